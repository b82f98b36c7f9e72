"""A qubit that nothing resets, and a wait after each shot that is too short for it."""

import pytest
from support import edited_station

from qeed_lab import calibrate, open_station
from qeed_lab.calibration.routines import decay
from qeed_lab.calibration.verdicts import fit_measurement


def lab_with(t1):
    """A simulated qubit with a resonator is never reset. The wait is the default, 200 us."""
    truth = f"t1: {t1} s, t2: {t1} s, thermal_population: 1%, resonator_frequency: 7 GHz"
    lines = "".join(f"          {line}\n" for line in truth.split(", "))
    return open_station(edited_station("sim_ideal", ("        q0:\n", "        q0:\n" + lines)))


def assert_near(estimate, truth):
    assert estimate.value == pytest.approx(truth, abs=3 * estimate.error)
    assert estimate.error < 0.06 * truth


@pytest.mark.parametrize(
    ("routine", "name", "truth"),
    [
        ("t1", "t1", 150e-6),
        ("echo", "t2", 150e-6),
        ("rabi", "rabi_per_volt", 400e6),
        ("readout", "error_0", 0.01),
    ],
)
def test_a_routine_is_repeated_with_a_longer_wait_which_is_kept(routine, name, truth):
    with lab_with(150e-6) as station:
        result = calibrate(station, routine, shots=3000)
        (fit,) = result.fits
        assert fit.ok, fit.reason
        assert_near(fit.values[name], truth)
        assert 4 * 150e-6 < station.q0.reset_time() < 12 * 150e-6
        assert "q0.reset_time" in result.changes
        assert any("a part of the last one" in note for note in result.notes)


def test_the_first_attempt_is_rejected_when_it_is_fitted_again():
    with lab_with(150e-6) as station:
        first, second = calibrate(station, "t1").run.measurements
    assert "reset_time of 200 us is too brief" in fit_measurement(decay.T1, first).reason
    assert fit_measurement(decay.T1, second).ok


def test_the_points_that_check_the_reset_stay_out_of_a_benchmark_under_noise(sim_spin):
    sim_spin.q0.configure(frequency=16.00015e9, rabi_per_volt=13e6, t2_star=2e-6, t1=None)
    result = calibrate(sim_spin, "rb", span=30, sequences=4, points=4)
    assert "cal0" in result.run.measurements[-1].columns["kind"]
    assert result.fits[0].values["error_per_clifford"].value < 0.05


def test_a_wait_that_would_take_hours_is_left_to_the_user():
    with lab_with(8e-3) as station:
        station.q0.configure(reset_time=5e-3, t1=8e-3)
        result = calibrate(station, "t1")
    assert ("Raise it to" in result.reason, result.changes) == (True, {})


def test_a_qubit_that_something_else_resets_keeps_its_short_wait(sim_ideal):
    sim_ideal.sim.q0.t1(150e-6)
    sim_ideal.q0.reset_time(5e-6)
    result = calibrate(sim_ideal, "t1")
    assert (list(result.changes), len(result.run.measurements)) == (["q0.t1"], 1)


@pytest.mark.slow
@pytest.mark.parametrize("t1", [150e-6, 600e-6])
def test_the_tune_up_finds_long_lifetimes_from_the_default_wait(t1):
    with lab_with(t1) as station:
        result = calibrate(station)
        assert result.ok, result.reason
        assert [station.q0.t1(), station.q0.t2()] == pytest.approx([t1, t1], rel=0.12)
        assert station.q0.reset_time() > 4 * t1


@pytest.mark.slow
def test_a_cold_start_with_the_default_wait_finds_t1():
    edits = ("t1: 50 us", "t1: 150 us"), ("      reset_time: 500 us\n", "")
    with open_station(edited_station("sim_lab", *edits)) as station:
        assert calibrate(station).ok
        assert station.q0.t1() == pytest.approx(150e-6, rel=0.07)
        station.q0.reset_time(200e-6)
        assert_near(calibrate(station, "t1").fits[0].values["t1"], 150e-6)
