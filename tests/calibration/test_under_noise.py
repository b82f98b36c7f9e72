"""Qubits that are noisy, slow, hot or behind a poor line, with each truth planted in the bench."""

import math

import awkward_devices
import numpy as np
import pytest
from support import edited_station
from tune_up import true_totals

import qeed_lab
from qeed_lab import calibrate, open_station
from qeed_lab.calibration import CalibrationStore
from qeed_lab.dynamics import TwoLevel
from qeed_lab.fitting.rotations import Response, cosine_flip, fringe_kernel

TUNED = {"frequency": 5.1012e9, "rabi_per_volt": 364e6, "drag": 0.54}
TIMES = {"t1": 80e-6, "t2": 90e-6}
SPIN = {"frequency": 16.00015e9, "rabi_per_volt": 13e6}


def near(estimate, truth, within):
    assert estimate.error < within
    assert estimate.value == pytest.approx(truth, abs=3.5 * estimate.error)


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr("qeed_lab.workflows.calibrating.write_calibration_report", lambda *_: None)


def test_the_quick_models_agree_with_the_propagator(sim_ideal):
    quarter, half = (qeed_lab.load_pulse("cosine", gate=g, duration=1e-6) for g in ("X90", "X180"))
    detunings = np.linspace(-1.2e6, 1.2e6, 49)
    exact = TwoLevel(detuning=detunings).propagator(quarter)
    quick = Response(quarter, sim_ideal.q0.settings)(detunings)
    np.testing.assert_allclose(quick.p1, np.abs(exact[:, 1, 0]) ** 2, atol=1e-6)
    (lags, weights), wait = fringe_kernel(quarter), 0.7e-6
    waited = np.exp(-1j * math.tau * np.outer(detunings, [0, wait]))
    both = [np.abs((exact * waited[:, None] * [1, s] @ exact)[:, 1, 0]) ** 2 for s in (1, -1)]
    fringe = np.exp(1j * math.tau * np.outer(detunings, wait + lags)) @ weights
    np.testing.assert_allclose(fringe.real, both[0] - both[1], atol=5e-3)
    chances = np.exp(-((detunings / 0.25e6) ** 2) / 2)
    flipped = np.abs(TwoLevel(detuning=detunings, gain=3).propagator(half)[:, 1, 0]) ** 2
    mean = flipped @ chances / chances.sum()
    assert cosine_flip(np.array([3 * math.pi]), 0.25) == pytest.approx(mean, abs=2e-3)


def test_a_slow_spin_gives_its_true_times_and_gain(sim_spin):
    ramsey, echo = calibrate(sim_spin, ["ramsey", "echo"]).fits
    near(ramsey.values["t2_star"], 1.96e-6, 0.06e-6)
    near(echo.values["t2"], 40e-6, 1e-6)
    sim_spin.q0.configure(**SPIN, t2_star=None)
    result = calibrate(sim_spin, "fine_amplitude", gate="X90")
    near(result.fits[0].values["gain"], 1, 2e-3)
    assert result.changes == {}


def test_interleaved_rb_on_a_noisy_spin_gives_the_mean_error(sim_spin):
    sim_spin.q0.configure(**SPIN, t2=40e-6, t2_star=1.96e-6)
    values = calibrate(sim_spin, "interleaved_rb", drive_offset=[0, 2e5]).fits[0].values
    noise, pulse = np.linspace(-5, 5, 41), qeed_lab.load_pulse("cosine", duration=500e-9)
    for offset, found in zip([0, 2e5], values.values(), strict=False):
        errors = TwoLevel(detuning=112e3 * noise - offset).infidelity(pulse)
        near(found, np.average(errors, weights=np.exp(-(noise**2) / 2)) + 500e-9 / 120e-6, 1e-3)


def test_without_t2_star_no_error_is_negative(sim_spin):
    sim_spin.q0.configure(**SPIN)
    offsets = [-2e5, 0, 2e5]
    fit = calibrate(sim_spin, "interleaved_rb", drive_offset=offsets, span=30, sequences=4).fits[0]
    assert min(each.value for each in fit.values.values()) >= 0


def test_averaged_signals_show_slow_noise_as_one_tone():
    path = edited_station(
        "sim_transmon", ("bench: sim", "bench: sim\n      averaged: true"), ("10 kHz", "110 kHz")
    )
    (fit,) = calibrate(path, "ramsey").fits
    assert fit.warnings == ()
    near(fit.values["t2_star"], 2.02e-6, 0.05e-6)


def test_drag_is_found_behind_a_slow_line(sim_transmon):
    sim_transmon.q0.configure(**TUNED)
    sim_transmon.sim.q0.line_bandwidth(80e6)
    assert calibrate(sim_transmon, "drag").fits[0].values["drag"].value == pytest.approx(
        2.06, abs=0.03
    )


def test_a_hot_qubits_plateau_has_the_true_gain(sim_transmon):
    sim_transmon.q0.configure(**TUNED)
    sim_transmon.sim.q0.thermal_population(0.2)
    near(calibrate(sim_transmon, "plateau", points=15).fits[0].values["gain"], 1, 2.5e-3)


def test_a_rough_value_replaces_a_finer_one_only_if_they_clash():
    fine = calibrate("sim_transmon", "ramsey").changes["q0.frequency"][1]
    result = calibrate("sim_transmon", "spectroscopy")
    assert (result.changes, "measured more finely" in result.notes[0]) == ({}, True)
    assert CalibrationStore("sim_transmon").version().errors["q0"]["frequency"] < 1e3
    with open_station("sim_transmon") as station:
        station.sim.q0.frequency(fine + 1e6)
        assert calibrate(station, "spectroscopy").changes["q0.frequency"][1] > fine + 0.7e6
        station.q0.frequency(fine + 1e6)  # by hand, so of no known precision
        assert calibrate(station, "spectroscopy").changes


@pytest.mark.parametrize("seed", [1035, 1042, 1049])
@pytest.mark.slow
def test_a_device_with_several_troubles_is_tuned_up(seed):
    outcome = awkward_devices.trial(seed)
    assert (outcome.result.reason, outcome.missing, outcome.wrong) == ("", [], [])
    assert outcome.excess < 1


def test_a_leaking_lo_is_nulled_before_the_frequency_is_stored(sim_transmon):
    sim_transmon.sim.q0.leakage_i(21e-3)
    sim_transmon.sim.q0.t2(8e-6)
    assert calibrate(sim_transmon).ok
    assert sim_transmon.q0.mixer_offset_i() == pytest.approx(-21e-3, abs=0.5e-3)
    assert sim_transmon.q0.frequency() == pytest.approx(5.1012e9, abs=20e3)


@pytest.mark.slow
def test_under_1_mhz_of_noise_the_loop_beats_the_plain_gate_threefold(sim_transmon):
    sim_transmon.q0.configure(**TUNED, **TIMES)
    sim_transmon.sim.q0.frequency_noise(1e6)
    plain = true_totals(sim_transmon)[0]
    result = calibrate(sim_transmon, "robust_gates", robust=True, gate="X180")
    noise, verdict = next(fit for fit in result.fits if fit.routine == "noise"), result.fits[-1]
    robust = true_totals(sim_transmon)[0]
    assert robust < plain / 3
    near(noise.values["frequency_noise"], 1e6, 6e4)
    near(verdict.values["robust_error"], robust, 2e-4)
    near(verdict.values["plain_error"], plain, 2.5e-4)


def test_the_survey_finds_what_moves_between_checks(sim_spin_pair, monkeypatch):
    designed_for = []
    monkeypatch.setattr(
        "qeed_lab.calibration.procedures.robust_gates.choose_sets",
        lambda *given: designed_for.append(given[2]["q0"]),
    )
    sim_spin_pair.q0.configure(t1=1e-3, t2=1e-4, t2_star=1e-4)
    sim_spin_pair.q0.configure(frequency=sim_spin_pair.sim.q0.frequency() - 30e3)
    sim_spin_pair.sim.upload_time("10 min")
    sim_spin_pair.sim.q0.gain_flicker(0.005)
    result = calibrate(sim_spin_pair, "robust_gates", robust=True, qubit="q0")
    near(next(fit for fit in result.fits if fit.routine == "zz").values["zz"], 60e3, 10e3)
    assert 0.004 < designed_for[0].gain < 0.03
