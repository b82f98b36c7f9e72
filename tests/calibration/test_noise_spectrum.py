"""Measuring the spectrum that is planted in the bench."""

from dataclasses import replace

import numpy as np
import pytest
from noise_spectra import CASES, prepare, pulls

from qeed_lab import InputError, calibrate, open_station
from qeed_lab.calibration.routines import cpmg
from qeed_lab.calibration.verdicts import fit_measurement
from qeed_lab.fitting.noise_spectra import spectrum_of
from qeed_lab.fitting.rotations import least_error
from qeed_lab.pulses import Gate


@pytest.mark.parametrize(
    "case",
    [
        "spin, 1/f",
        "transmon, static and white",
        pytest.param("spin, static and white", marks=pytest.mark.slow),
        pytest.param("transmon, all three", marks=pytest.mark.slow),
    ],
)
def test_the_planted_spectrum_is_found_and_stored(case):
    with open_station(CASES[case][0]) as station:
        prepare(station, case)
        (fit,) = calibrate(station, "cpmg").fits
        assert fit.ok
        assert max(map(abs, pulls(fit, station.sim.q0).values())) < 3
        truth = station.sim.q0.noise_at_1hz(), station.sim.q0.t2()
    with open_station(CASES[case][0]) as station:
        stored = station.q0.settings.noise
    assert (bool(stored.at_1hz), bool(stored.white)) == tuple(map(bool, truth))
    assert stored.errors["white"] == fit.values["white"].error
    assert len(fit.panels[0].series[0].x) > 8


@pytest.mark.parametrize("exponent", [0.6, 1.6])
def test_another_slope_is_found_in_decays_from_the_closed_form(sim_ideal, exponent):
    sim_ideal.q0.configure(t2=20e-6, t2_exponent=1 + exponent, t2_star=2e-6, gate_duration=20e-9)
    measurement = calibrate(sim_ideal, "cpmg", shots=2000).run.measurements[0]
    f, columns = np.geomspace(1e3, 2e7, 20_000), measurement.columns

    def decay(flips, time):
        edges = time * np.r_[0, (np.arange(flips) + 0.5) / flips, 1]
        waves = np.diff(np.exp(2j * np.pi * np.outer(f, edges))) @ (-1) ** np.arange(flips + 1)
        return np.trapezoid(np.abs(waves) ** 2 / f ** (2 + exponent), f) / 2

    power, p1 = 1 / decay(1, 20e-6), measurement.p1["q0"].copy()
    for row in np.flatnonzero((columns["tipped"] == 1) & (columns["kind"] == "data")):
        flips, time = columns["flips"][row], columns["delay"][row]
        left = np.exp(-power * decay(flips, time) if flips else -((time / 2e-6) ** 2))
        p1[row] = (1 + left * np.cos(np.pi / 2 * columns["quadrature"][row])) / 2
    ones = np.random.default_rng(0).binomial(2000, p1)
    fit = fit_measurement(cpmg.ROUTINE, replace(measurement, readings=np.c_[2000 - ones, ones]))
    assert fit.values["exponent"].value == pytest.approx(exponent, abs=0.08)
    assert spectrum_of(fit).density(1e5) == pytest.approx(power / 1e5**exponent, rel=0.08)


def test_what_the_decays_cannot_support_is_rejected(sim_transmon):
    with pytest.raises(InputError, match="Run `noise_spectrum`"):
        calibrate(sim_transmon, "cpmg")
    prepare(sim_transmon, "transmon, static and white")
    measurement = calibrate(sim_transmon, "cpmg", update=False).run.measurements[0]
    # A line in the spectrum ruins the trains of one spacing, and spares the others.
    readings, hit = measurement.readings.copy(), measurement.columns["flips"] == 9
    readings[hit] = measurement.shots // 2
    assert (
        "does not describe"
        in fit_measurement(cpmg.ROUTINE, replace(measurement, readings=readings)).reason
    )
    assert not calibrate(sim_transmon, "cpmg", shots=4).ok
    sim_transmon.sim.q0.t2("4 us")
    assert not calibrate(sim_transmon, "cpmg").ok
    assert sim_transmon.q0.noise_spectrum() is None


@pytest.mark.parametrize(
    ("case", "error"), [("spin, 1/f", 7.6e-4), ("spin, static and white", 8e-3)]
)
def test_the_echo_tells_slow_noise_from_white(sim_spin, case, error):
    prepare(sim_spin, case)
    sim_spin.q0.configure(noise_spectrum={"white": 1e5}, t2=CASES[case][1]["t2"] / 2)
    assert calibrate(sim_spin, "echo", points=15, shots=300, cycled=True).ok
    qubit = sim_spin.q0.settings
    assert qubit.noise_spectrum is None  # its T2 has moved
    half = qubit.gate_pulse(Gate.parse("X180"))[0]
    assert least_error(half, qubit) == pytest.approx(error, rel=0.25)


@pytest.mark.slow
def test_repeated_ramsey_adds_the_drift_and_stale_times_are_measured_anew(sim_transmon):
    prepare(sim_transmon, "transmon, static and white")
    sim_transmon.sim.upload_time("1 min")
    sim_transmon.sim.q0.t2(5e-6)
    sim_transmon.sim.q0.frequency_drift(600e3)
    result = calibrate(sim_transmon, "noise_spectrum")
    spectrum = sim_transmon.q0.settings.noise_spectrum
    assert result.ok
    assert spectrum.dephasing_rate == pytest.approx(1 / 5e-6 - 0.5 / 80e-6, rel=0.15)
    assert 30e3 < spectrum.drift < 200e3
