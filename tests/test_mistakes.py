"""Slips that a newcomer makes, and what they are told."""

import numpy as np
import pytest
from support import edited_station, write

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, load_sequence
from qeed_lab.instruments.configured import refuse_placeholder

FLIP = Sequence(shots=100).gate("X180").measure()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda station: qeed_lab.run(station, FLIP), "Station, but needs a Sequence"),
        (lambda station: qeed_lab.run(FLIP, qeed_lab.open_station("sim_ideal")), "with open_st"),
        (lambda station: qeed_lab.stop(station.awg), "needs a Station"),
        (lambda station: qeed_lab.calibrate("ramsey", station), "station comes first"),
    ],
)
def test_arguments_of_the_wrong_kind(sim_ideal, call, words):
    with pytest.raises(InputError, match=words):
        call(sim_ideal)


def test_a_station_that_was_closed():
    with qeed_lab.open_station("sim_ideal") as station:
        pass
    with pytest.raises(InputError, match="has been closed"):
        qeed_lab.run(FLIP, station)


def test_a_run_can_be_fitted_as_it_is(sim_ideal):
    result = qeed_lab.calibrate(sim_ideal, "rabi")
    assert qeed_lab.fit("rabi", result.run).values == result.fits[0].values


@pytest.mark.parametrize(
    ("text", "good", "bad"),
    [
        ("sweep:\n  t:\n{}steps: [delay: $t]", "5 ns", "43 nz"),
        ("steps:\n- cliffords:\n{}", "5", "1O"),
        ("steps:\n- cliffords:\n{}", "5", "24"),
    ],
)
def test_a_typo_in_a_long_list_is_named_with_its_line(text, good, bad):
    items = "".join(f"  - {bad if k == 436 else good}\n" for k in range(600))
    with pytest.raises(InputError, match=f"item 437, line 439: .*{bad}"):
        load_sequence(write("typo.yaml", text.format(items)))


def test_a_sweep_that_no_step_uses(sim_ideal):
    with pytest.raises(InputError, match=r"no step uses it. Write \$wait"):
        qeed_lab.compile_sequence(FLIP.sweep(wait=["0 ns", "4 us"]), sim_ideal)
    program = qeed_lab.compile_sequence(FLIP.sweep(again=range(3)), sim_ideal)
    assert program.notes == ("no step uses $again, so it only repeats",)


@pytest.mark.parametrize(
    ("fetched", "words"),
    [([[0.1, 0.2]], "integer counts"), ([[-5, 40]], "negative count"), ([np.nan], "not a finite")],
)
def test_a_readout_that_gives_the_wrong_thing(sim_ideal, monkeypatch, fetched, words):
    monkeypatch.setattr(type(sim_ideal.readout), "fetch", lambda _: fetched)
    with pytest.raises(InstrumentError, match=words):
        qeed_lab.run(FLIP, sim_ideal)


def test_a_digitisers_codes_that_pass_for_counts(sim_ideal, monkeypatch):
    assert not qeed_lab.run(FLIP, sim_ideal).measurements[0].notes
    monkeypatch.setattr(type(sim_ideal.readout), "fetch", lambda _: [[812, 40]])
    assert "more than the shots" in qeed_lab.run(FLIP, sim_ideal).measurements[0].notes[0]


def test_signals_are_shown_until_there_are_reference_points(qeed):
    averaged = edited_station("sim_ideal", ("bench: sim", "bench: sim\n      averaged: true"))
    status, out, err = qeed("run rabi --station", averaged)
    assert (status, "nan" in out, "I of q0" in out) == (0, False, True)
    assert "qeed calibrate readout" in err


def test_a_table_given_as_the_database_is_left_alone(qeed):
    status, _, err = qeed("run rabi --station sim_ideal --db", write("t1.csv", "t,p1\n"))
    assert (status, "is not a QCoDeS database" in err) == (2, True)


def test_an_impossible_t2_is_pointed_out():
    assert "twice t1" in qeed_lab.inspect_pulse("R1_pi", t1="10 us", t2="150 us").warnings[0]


def test_a_host_may_be_named_replacement():
    address = "TCPIP::awg-replacement::INSTR"
    assert refuse_placeholder("awg", address, "an address") == address
