"""The error that a noise spectrum leaves on a gate, and the spectrum that coherence times imply."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import qeed_lab
from qeed_lab import Gate, Sequence, load_pulse
from qeed_lab.fitting.noise_spectra import sequence_filter
from qeed_lab.geometry.spectra import incoherent_error
from qeed_lab.pulses import NoiseSpectrum
from qeed_lab.simulator import true_shots

PINK = NoiseSpectrum(at_1hz=2e8**0.5, cutoff=10e6)


def test_an_echo_time_is_not_white_noise_unless_its_decay_says_so():
    pulse = load_pulse("cosine", gate="X180", duration=200e-9)
    slow, white = (
        qeed_lab.inspect_pulse(pulse, t2="19 us", t2_exponent=n).decoherence for n in (None, 1)
    )
    assert slow == pytest.approx(incoherent_error(pulse, None, PINK), rel=0.03)
    assert slow < 2e-4
    assert white == pytest.approx(200 / 19e3 / 3)
    design = qeed_lab.design_pulse("X180", max_rabi=5e6, duration=200e-9, t2=19e-6)
    assert design.plain_expected_error == pytest.approx(slow, rel=0.03)


@pytest.mark.parametrize(
    ("t1", "t2_star", "exponent"),
    [
        (None, 7e-6, None),
        (None, 2e-6, 1.5),
        (30e-6, 9e-6, None),
        (30e-6, 3e-6, 1),
        (1e-3, 19e-6, 2),
    ],
)
def test_the_implied_spectrum_gives_the_times_back(t1, t2_star, exponent):
    spectrum = NoiseSpectrum.from_times(t1, 20e-6, t2_star, exponent)
    rate = (0.5 / t1 if t1 else 0) + math.pi**2 * spectrum.white
    echo = rate * 20e-6 + (math.tau * spectrum.at_1hz * 20e-6) ** 2 * math.log(2) / 2
    logs = math.log(spectrum.lowest), math.log(20 / t2_star)
    slow = quad(lambda u: np.sinc(math.exp(u) * t2_star) ** 2, *logs, limit=200)[0]
    variance = spectrum.static**2 + spectrum.at_1hz**2 * slow
    ramsey = rate * t2_star + (math.tau * t2_star) ** 2 * variance / 2
    assert (echo, ramsey) == pytest.approx((1, 1), rel=0.01)


def test_the_filter_of_a_train_has_its_closed_forms():
    brief, time = load_pulse("cosine", gate="X180", duration=1e-10), 1e-4
    f, variances = NoiseSpectrum(at_1hz=1.0, lowest=1e-3).lines(time, 400)
    echo = variances @ sequence_filter(f, 1, time, brief, brief)
    assert echo == pytest.approx((math.tau * time) ** 2 * math.log(2) / 2, rel=0.005)
    z = math.tau * f[1:] * time
    even = 16 * np.sin(z / 32) ** 4 * np.sin(z / 2) ** 2 / np.cos(z / 16) ** 2 / (2 * f[1:] ** 2)
    assert sequence_filter(f[1:], 8, time, brief, brief) == pytest.approx(
        even, abs=1e-3 * even.max()
    )
    # White noise dephases during the pulses as well.
    long, f = load_pulse("cosine", gate="X180", duration=1e-5), np.arange(0.5, 4000) * 1e3
    white = 1e3 * sequence_filter(f, 5, time, brief, long).sum()
    assert white == pytest.approx(math.pi**2 * time, rel=0.01)


def test_the_modes_add_up_to_the_filter_function():
    pulse = load_pulse("cosine", gate="X180", duration=200e-9)
    u = (np.arange(400) + 0.5) / 400
    tangent = np.exp(1j * math.pi * (u - np.sin(math.tau * u) / math.tau))
    angles = math.tau * 200e-9 * np.abs(PINK.modes(200e-9, u * 200e-9) @ tangent) / 400
    assert angles @ angles / 6 == pytest.approx(incoherent_error(pulse, None, PINK), rel=0.01)


@pytest.mark.parametrize(("name", "gate"), [("cosine", "X90"), ("R1_pi", "X180")])
def test_the_error_is_that_which_the_bench_gives(sim_ideal, name, gate):
    pulse = load_pulse(name, gate=gate, duration=200e-9)
    sim_ideal.sim.q0.noise_at_1hz(PINK.at_1hz)
    sim_ideal.sim.q0.noise_cutoff(100e6)
    sequence = Sequence().play(pulse).measure()
    qeed_lab.upload(sequence, sim_ideal, start=True)
    true = true_shots(sim_ideal, sequence)[0].gate_errors(Gate.parse(gate).unitary).average
    assert incoherent_error(pulse, None, PINK.changed(cutoff=100e6)) == pytest.approx(true, rel=0.1)
