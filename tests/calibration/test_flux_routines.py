"""The sweet spot, the arc, the crosstalk and the line, against errors planted in the bench."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from flux_arcs import as_believed, fit_of, pulls_of, template, true_phases
from flux_chips import known_chip

from qeed_lab import InputError, calibrate, open_station, track
from qeed_lab.calibration.procedures.robust_gates import ROBUST_GATES
from qeed_lab.calibration.procedures.tune_up import TUNE_UP
from qeed_lab.calibration.request import Request
from qeed_lab.calibration.stages import stages_of
from qeed_lab.fitting.causes import Cause
from qeed_lab.instruments.station import Bench

QUBITS, LINES = ("q0", "q1", "q2"), ("Z0", "Z1", "Z2")
planned = cache(template)


def true_matrix(station):
    gates = (station.sim.submodules[name].settings.record for name in LINES)
    return np.array([[each.feels.get(name, 1) for name in LINES] for each in gates])


def off_the_sweet_spots(station):
    """In volts at each SQUID, from the levels at which the lines rest."""
    levels = [station.components[name].idle_voltage() for name in LINES]
    truths = [station.sim.submodules[name] for name in QUBITS]
    return true_matrix(station) @ levels + [q.flux_offset() - q.sweet_spot() for q in truths]


def assert_found(found, truth, finer_than):
    assert abs(found.value - truth) < 3.5 * found.error < 3.5 * finer_than


def test_a_qubit_is_parked_and_its_neighbours_stay_where_they_are():
    with known_chip() as station:
        top = station.q0.frequency()
        station.sim.q0.flux_offset(-0.012)
        station.q0.frequency(top - 1.2e6)
        result = calibrate(station, "sweet_spot", qubit="q0")
        assert result.ok
        assert_found(result.fits[0].values["sweet_spot"], 0.012, 3e-4)
        assert off_the_sweet_spots(station) == pytest.approx(0, abs=1.5e-4)
        assert station.q0.frequency() == pytest.approx(top, abs=20e3)


def test_a_qubit_that_rests_elsewhere_only_learns_where_its_sweet_spot_is():
    with known_chip() as station:
        station.sim.q0.flux_offset(0.005)
        station.q0.park(False)
        assert list(calibrate(station, "sweet_spot", qubit="q0").changes) == ["q0.sweet_spot"]
        assert station.q0.sweet_spot() == pytest.approx(-0.005, abs=1e-4)


@pytest.mark.slow
def test_parking_that_one_port_cannot_take_moves_none():
    with known_chip() as station:
        station.sim.q0.flux_offset(0.005)
        station.Z2.bias_tee(1e-3), station.Z2.idle_voltage(0)
        result = calibrate(station, "sweet_spot", qubit="q0")
        assert "park: false" in result.reason
        assert list(result.changes) == ["q0.sweet_spot"]


def test_tracking_mends_an_offset_that_the_frequency_does_not_show():
    with known_chip() as station:
        station.sim.q2.flux_offset(7e-4)  # which is 4 kHz
        result = track(station, qubit="q2")
        assert result.ok
        assert "Z2.idle_voltage" in result.changes
        assert "idle_voltage" in result.checks[0].repaired
        assert off_the_sweet_spots(station) == pytest.approx(0, abs=1.2e-4)


def test_a_wrong_row_of_the_matrix_is_mended_and_a_right_one_is_left():
    with known_chip() as station:
        matrix = station.flux_matrix.matrix()
        assert not calibrate(station, "flux_crosstalk", qubit="q1").changes
        station.flux_matrix.matrix(matrix | {"vZ1": {"Z1": 1, "Z2": -0.08}})
        assert calibrate(station, "flux_crosstalk", qubit="q1").ok
        found = station.flux_matrix.matrix()
        assert found["vZ1"] == pytest.approx(matrix["vZ1"], abs=4e-3)
        assert (found["vZ0"], found["vZ2"]) == (matrix["vZ0"], matrix["vZ2"])


def test_the_arc_is_followed_through_a_neighbour():
    with known_chip() as station:
        right = station.q0.settings.arc
        station.q0.configure(flux_period=1.25, asymmetry=0.1)
        (fit,) = calibrate(station, "flux_arc", qubit="q0", span=900e6).fits
        assert fit.ok
        assert fit.values["furthest_shift"].value < station.q1.frequency() - right.frequency
        assert station.q0.asymmetry() == pytest.approx(0.33, abs=0.02)
        assert station.q0.settings.arc.shift_at(0.23) == pytest.approx(right.shift_at(0.23), 1e-3)


def test_two_tails_and_the_rise_time_come_from_one_qubits_phase():
    with known_chip() as station:
        period = station.q0.flux_period()
        station.sim.q0.flux_rise_time(2e-9)
        station.sim.q0.flux_settling([[-0.04, 12e-9], [0.015, 130e-9]])
        (fit,) = calibrate(station, "flux_line", qubit="q0").fits
        assert_found(fit.values["rise_time"], 2e-9, 0.2e-9)
        fast, slow = sorted(station.q0.flux_settling(), key=lambda tail: tail[1])
        assert fast == pytest.approx((-0.04, 12e-9), rel=0.3, abs=0)
        assert slow == pytest.approx((0.015, 130e-9), rel=0.15, abs=0)
        assert station.q0.flux_period() == pytest.approx(period, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("routine", ["sweet_spot", "flux_crosstalk", "flux_line"])
def test_a_dead_flux_line_changes_nothing(routine):
    with known_chip() as station:
        station.sim.q0.flux_period(150)
        station.sim.q0.frequency(station.q0.frequency())
        result = calibrate(station, routine, qubit="q0", shots=20)
        assert "flux line's cable" in result.reason
        assert not result.changes


def test_a_defect_is_left_out_and_phases_of_no_arc_are_rejected():
    measurement, random = planned("flux_arc"), np.random.default_rng(0)
    truth = replace(as_believed(measurement), sweet_spot=1e-3)
    phases, volts = true_phases(measurement, truth, random), measurement.columns["volts"]
    at_a_defect = volts == np.unique(volts)[-3]
    fit = fit_of(measurement, phases + 2 * at_a_defect, random)
    assert fit.ok
    assert_found(fit.values["asymmetry"], truth.asymmetry, 0.01)
    for _ in range(20):
        others = random.uniform(0, 7, len(volts))[np.unique(volts, return_inverse=True)[1]]
        assert (
            fit_of(measurement, phases + others * (abs(volts) > 0.1), random).cause is Cause.MISFIT
        )


@pytest.mark.slow
@pytest.mark.parametrize("routine", ["sweet_spot", "flux_crosstalk", "flux_arc", "flux_line"])
def test_error_bars_cover_the_truth_of_a_closed_form(routine):
    pulls = np.array(list(pulls_of(routine, 25).values()))
    assert pulls.shape[1] == 25
    assert 0.55 < np.mean(abs(pulls) < 1) < 0.9
    assert abs(pulls).max() < 4


@pytest.mark.parametrize("routine", ["sweet_spot", "flux_arc", "flux_crosstalk"])
def test_a_qubit_with_no_flux_line_is_told_what_to_state(routine):
    with pytest.raises(InputError, match=r"q0: .*`flux_port`"):
        calibrate("sim_ideal", routine)


def test_tasks_bring_along_what_their_chip_needs():
    def names(station, *tasks, whole_chip):
        request = Request(tasks, {"robust": True}, None, None)
        stages = stages_of(request, Bench.of(station), whole_chip=whole_chip)
        return " ".join(f"{each.task.name}:{len(each.subjects)}" for each in stages)

    with open_station("sim_dot_array") as station:
        assert names(station, TUNE_UP, ROBUST_GATES, whole_chip=True) == (
            "tune_up:4 zz:3 crosstalk:4 stark_phases:4 heating:4 tune_up_pair:2 robust_gates:4 "
            "tune_up_pair:3 state_tomography:3"
        )
        station.c12.phases({"CZ": (0, 0.1, 0.2)})
        assert names(station, ROBUST_GATES, whole_chip=False) == "robust_gates:4 tune_up_pair:1"


@pytest.mark.slow
def test_the_tune_up_parks_a_chip_once_though_it_is_interrupted():
    def stop_after_parking(doing, done, total):
        if doing.startswith("flux_crosstalk of q1"):
            raise KeyboardInterrupt

    with open_station("sim_flux_chip") as station, pytest.raises(KeyboardInterrupt):
        station.q1.park(False)
        calibrate(station, "tune_up", progress=stop_after_parking)
    with open_station("sim_flux_chip") as station:
        station.q1.park(False)
        result = calibrate(station, "tune_up", resume=True)
        assert result.ok
        first, rests, last = off_the_sweet_spots(station)
        assert (first, last) == pytest.approx((0, 0), abs=1.5e-4)
        assert (rests, station.Z1.idle_voltage()) == pytest.approx((0.031, 0), abs=1e-3)
        assert station.q1.sweet_spot() == pytest.approx(-rests, rel=0.05)
        assert station.flux_matrix.settings.array == pytest.approx(true_matrix(station), abs=5e-3)
        for name in QUBITS:
            truth = station.sim.truth(name).frequency
            assert station.components[name].frequency() == pytest.approx(truth, abs=20e3)
        runs = (each for each in result.run.measurements if "volts" in each.columns)
        assert sum(each.shots_played for each in runs if "turn" in each.columns) < 70_000
