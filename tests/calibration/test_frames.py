"""Calibrating a spin through two AWGs, with the frame right and wrong."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import edited_station

import qeed_lab
from qeed_lab import open_station
from qeed_lab.cli import main

ADVICE = "Check the levels in q0's prepare and measure steps, and the trigger_latency of gates"
FLIP = qeed_lab.Sequence(shots=200).gate("X180").measure()


@pytest.mark.slow
def test_the_planted_frequency_and_gain_are_recovered():
    arguments = "calibrate ramsey rabi plateau --station sim_spin"
    assert main(arguments.split()) == 0
    with open_station("sim_spin") as station:
        assert station.q0.frequency() == pytest.approx(station.sim.q0.frequency(), abs=8e3)
        assert station.q0.rabi_per_volt() == pytest.approx(13e6, rel=4e-3)


def test_the_check_is_in_the_report_but_not_among_the_results(sim_spin):
    result = qeed_lab.calibrate(sim_spin, ["readout", "rabi"], shots=300)
    assert [fit.routine for fit in result.fits] == ["readout", "rabi"]
    assert set(result.changes) == {"q0.rabi_per_volt", "q0.confusion", "q0.confusion_shots"}
    assert result.report.read_text(encoding="utf-8").count("frame_timing of q0</h2>") == 1
    again = qeed_lab.calibrate(sim_spin, ["readout", "rabi"], resume=True)
    assert "nothing was measured" in again.notes[0]


@pytest.mark.parametrize(("stated", "frame"), [("450 ns", "prepare"), ("750 ns", "measure")])
def test_a_wrong_latency_stops_it_before_anything_is_stored(sim_spin, stated, frame):
    sim_spin.gates.trigger_latency(stated)
    result = qeed_lab.calibrate(sim_spin, "rabi")
    assert f"overlaps the {frame} steps. Check the trigger_latency of gates" in result.reason
    assert not result.changes


def test_relaxation_in_the_waits_is_not_taken_for_bad_timing(sim_spin):
    sim_spin.sim.q0.t2("4 us")
    sim_spin.sim.q0.t1("2 us")
    assert qeed_lab.calibrate(sim_spin, "frame_timing", shots=100_000).ok


def test_the_check_waits_for_a_signal(sim_spin):
    sim_spin.q0.frequency("16.1 GHz")
    fit = qeed_lab.calibrate(sim_spin, "frame_timing").fits[0]
    assert (fit.ok, "could not be checked" in fit.warnings[0]) == (True, True)


@pytest.mark.parametrize("edit", [("level: -20 mV", "level: -5 mV"), ("level: 10", "level: 30")])
def test_a_wrong_level_gives_no_signal_and_the_run_says_so(edit):
    result = qeed_lab.calibrate(edited_station("sim_spin", edit), "ramsey", shots=300)
    assert ("no signal" in result.reason, ADVICE in result.reason) == (True, True)


@pytest.mark.parametrize("edit", [("level: 10", "level: 14.8"), ("level: -20", "level: -17")])
def test_a_level_that_is_a_little_wrong_gives_a_warning(edit):
    station = edited_station("sim_spin", edit)
    result = qeed_lab.calibrate(station, "rabi")
    assert 0.2 < np.ptp(result.run.measurements[-1].p1["q0"]) < 0.8
    assert any("a weak signal" in each and ADVICE in each for each in result.fits[0].warnings)


def test_the_idle_level_stays_between_routines(sim_spin):
    stops, stop = [], sim_spin.gates.stop
    sim_spin.gates.stop = lambda: stops.append(stop())
    qeed_lab.calibrate(sim_spin, ["readout", "readout"], shots=100)
    assert len(stops) == 1


def test_the_notes_of_a_calibrations_measurements_are_shown_once(qeed):
    edits = ("clock: external", "clock: internal"), ("delay: 50 ns", "delay: 50.7 ns")
    file = edited_station("sim_spin", *edits)
    out = qeed("calibrate rabi --points 12 --shots 200 --station", file)[1]
    report = next(Path("qeed-data").glob("2*/report.html")).read_text()
    for text in out, report:
        assert text.count("gates is not known to share") == 1
    assert ("samples)" in out, "samples)" in report) == (False, True)


def checks_among(steps):
    return sum(doing == "frame_timing" and not done for doing, done, _ in steps)


# The last two are further off than one and than two of the check's short waits.
@pytest.mark.parametrize(
    ("stated", "true"), [("300", "600"), ("900", "600"), ("100", "1700"), ("100", "3000")]
)
def test_a_run_is_refused_under_a_wrong_latency(stated, true):
    file = edited_station(
        "sim_spin",
        ("      trigger_latency: 600 ns", f"      trigger_latency: {stated} ns"),
        ("trigger_latency: 600 ns}", f"trigger_latency: {true} ns}}"),
    )
    with open_station(file) as station:
        with pytest.raises(qeed_lab.InputError, match="Check the trigger_latency of gates"):
            qeed_lab.run("rabi", station)
        assert not list(Path("qeed-data").glob("*rabi"))
        with pytest.raises(qeed_lab.InputError, match="Check the trigger_latency of gates"):
            qeed_lab.as_parameter(FLIP, station).get()


def test_a_latency_is_checked_once_and_again_after_an_edit():
    steps = []
    for is_first in True, False:
        steps.clear()
        qeed_lab.run(FLIP, "sim_spin", progress=lambda *step: steps.append(step))
        assert bool(checks_among(steps)) == is_first
    with open_station("sim_spin") as station:
        station.gates.trigger_latency("300 ns")
        with pytest.raises(qeed_lab.InputError, match="trigger_latency"):
            qeed_lab.run(FLIP, station)


def test_a_calibrations_verdict_on_the_latency_holds_for_runs():
    steps = []
    assert qeed_lab.calibrate("sim_spin", "frame_timing").ok
    with open_station("sim_spin") as station:
        qeed_lab.run(FLIP, station, progress=lambda *step: steps.append(step))
        assert not checks_among(steps)
        station.q0.frequency("16.1 GHz")
        assert qeed_lab.calibrate(station, "frame_timing").ok  # with no signal, so no verdict
        qeed_lab.run(FLIP, station, progress=lambda *step: steps.append(step))
        assert not checks_among(steps)


def test_a_qubit_that_does_not_respond_yet_leaves_the_latency_unchecked(sim_spin):
    sim_spin.gates.trigger_latency("300 ns")
    with sim_spin.q0.frequency.set_to("16.1 GHz"):
        assert "could not be checked" in " ".join(
            qeed_lab.run(FLIP, sim_spin).measurements[0].notes
        )
    with pytest.raises(qeed_lab.InputError, match="trigger_latency"):
        qeed_lab.run(FLIP, sim_spin)


def test_no_check_is_played_for_a_refused_sequence_or_one_that_needs_none(sim_spin):
    steps = []
    sim_spin.gates.trigger_latency("300 ns")
    watched = partial(qeed_lab.run, station=sim_spin, progress=lambda *step: steps.append(step))
    with pytest.raises(qeed_lab.InputError, match="V"):
        watched(qeed_lab.Sequence().gate("X180", amplitude=9).measure())
    watched(qeed_lab.Sequence(shots=10).measure())
    search = {"parameter": "gates.trigger_latency", "values": ["300 ns", "600 ns"]}
    early, right = watched(FLIP.sweep(latency=search)).p1["q0"]
    assert (checks_among(steps), early < 0.6, right > 0.8) == (0, True, True)
