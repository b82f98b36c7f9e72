"""The bench where its steps and its lines of noise could keep time with the drive."""

import numpy as np
import pytest
from small_chips import chip
from support import exact_p1

import qeed_lab
from qeed_lab import Sequence


def test_a_long_train_decays_as_its_filter_function_says(sim_ideal):
    flips, time, size = 81, 20e-6, 118e3
    sim_ideal.sim.q0.noise_at_1hz(size)
    sim_ideal.sim.q0.noise_cutoff(10e6)
    steps = Sequence().gate("X90").cpmg(flips, time).gate("X-90").measure()
    frequencies = np.arange(0.05, 240, 0.1) / time
    edges = np.r_[0, np.arange(flips) + 0.5, flips] * time / flips
    waves = np.diff(np.exp(2j * np.pi * np.outer(frequencies, edges))) @ (-1) ** np.arange(82)
    wanted = np.trapezoid(size**2 / frequencies**3 * np.abs(waves) ** 2, frequencies) / 2
    found = -np.log(np.abs(1 - 2 * exact_p1(steps, sim_ideal)))
    assert found == pytest.approx(wanted, rel=0.1)


def test_a_heated_spin_is_not_flipped_by_a_far_tone_on_its_line():
    """A step of 16 ns would keep time with this tone, which is smooth enough to flip nothing."""
    heat = {"heat_shift": 50e6, "heat_time": 150e-9}
    steps = Sequence().play("cosine", gate="X1800", duration=1e-6, qubit="q1").measure()
    with chip((50e6, 112.10e6), [0, 0], {}, {"q0": heat}) as station:
        qeed_lab.upload(steps, station, start=True)
        assert station.sim.populations("q0")[0, 1] < 1e-5
