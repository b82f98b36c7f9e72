"""Finding a qubit among the lines that mimic it, and a whole first day on sim_lab."""

import re

import pytest
from cold_start import best_fidelity, one_bench, true_fidelity
from support import ROOT, assert_runs, write
from tune_up import true_errors

import qeed_lab
from qeed_lab import InputError, calibrate, open_station
from qeed_lab.calibration import CalibrationStore

COUNTING = """  readout:
    type: qeed_lab.simulator.SimulatedReadout
    init: {bench: sim, port: digitiser_trigger}
"""


def counting_lab(*edits):
    """sim_lab with a readout that needs no traces, which is quicker."""
    text = (ROOT / "instruments" / "sim_lab.yaml").read_text()
    text = text[: re.search(r"^      readout_port", text, re.MULTILINE).start()] + COUNTING
    for old, new in (
        ("reset_time: 500 us", "reset_time: 50 us"),
        ("t1: 50 us", "t1: 5 us"),
        ("t2: 60", "t2: 6"),
        *edits,
    ):
        assert old in text
        text = text.replace(old, new, 1)
    return write("lab.yaml", text)


@pytest.fixture
def skewed(sim_transmon):
    """With a strong drive and a bad mixer, under which the false lines are plain to see."""
    sim_transmon.sim.q0.rabi_per_volt(700e6)
    sim_transmon.sim.q0.mixer_gain(0.7)
    sim_transmon.sim.q0.frequency(5.1e9)
    return sim_transmon


@pytest.mark.parametrize(("line", "words"), [(4.9e9, "image"), (4.97e9, "two-photon")])
def test_a_false_line_is_named_and_points_to_the_qubit(skewed, line, words):
    result = calibrate(skewed, "line_check", frequency=line, shots=20_000)
    assert (words in result.reason, result.changes) == (True, {})
    assert result.fits[0].values["try_instead"].value == pytest.approx(5.1e9, abs=10e6)


def test_a_line_on_the_lo_is_not_taken(skewed):
    skewed.sim.q0.frequency(5.004e9)
    result = calibrate(skewed, "find_qubit")
    assert "cannot be told from the LO" in result.reason
    assert not result.changes


def test_without_a_source_it_searches_the_band_and_moves_nothing(skewed):
    skewed.sim.q0.frequency(4.73e9)
    assert set(calibrate(skewed, "find_qubit").changes) == {"q0.frequency"}
    assert skewed.q0.frequency() == pytest.approx(4.73e9, abs=4e6)
    with pytest.raises(InputError, match="LO cannot be moved"):
        calibrate(skewed, "qubit_search", lo_frequency="5.3 GHz")


@pytest.mark.parametrize("frequency", [5.2e9, 4.69e9])
def test_the_lo_follows_a_qubit_that_lay_on_it_or_beyond_its_band(frequency):
    file = counting_lab(("frequency: 5.037 GHz", f"frequency: {frequency}"))
    assert calibrate(file, "find_qubit").ok
    with open_station(file) as station:
        assert station.q0.frequency() == pytest.approx(frequency, abs=4e6)
        assert station.drive_lo.frequency() == 1e9  # opening a station sets nothing
        qeed_lab.upload("rabi", station)
        assert station.drive_lo.frequency() == pytest.approx(frequency + 100e6, abs=25e6)


@pytest.mark.parametrize("edits", [(), (("switch: status}", "switch: status, fixed: true}"),)])
def test_a_search_that_finds_nothing_says_where_it_looked_and_leaves_the_lo(edits):
    with open_station(counting_lab(("5.037 GHz", "3.9 GHz"), *edits)) as station:
        result = calibrate(station, "find_qubit", span="400 MHz")
        assert (
            f"no line from {'4.8 GHz to 5.6' if edits else '4.5 GHz to 5.9'} GHz" in result.reason
        )
        assert (station.drive_lo.frequency(), result.changes) == (5.2e9, {})


def test_the_tutorials_cold_start_ends_with_good_gates_and_a_good_readout():
    names = {}
    assert_runs(ROOT / "docs" / "tutorials" / "transmon.md", names)
    result, store = names["result"], CalibrationStore("sim_lab")
    assert "is kept" in names["robust"].notes[0]
    store.rollback(names["robust"].run.measurements[0].calibration_version)
    with open_station("sim_lab") as station:
        assert true_errors(station).max() < 5e-5
        assert true_fidelity(station, 10_000) > best_fidelity(station) - 0.01
    report = result.report.read_text(encoding="utf-8")
    assert all(f"{name} of q0" in report for name in ("resonator", "discriminator"))


@pytest.mark.slow
def test_a_leaking_lo_does_not_pass_for_a_wrong_latency():
    is_good, _ = one_bench(1)
    assert is_good
