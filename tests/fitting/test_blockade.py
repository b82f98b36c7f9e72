"""The fits of a readout point, on shots that are drawn one by one from a pair that decays."""

import numpy as np
import pytest
from scipy.special import expit

from qeed_lab.fitting.blockade import Clouds, fit_duration, fit_window
from qeed_lab.fitting.curves import Unfittable

LEVELS = np.linspace(15e-3, 45e-3, 41)
WINDOWS = 2e-6 * 4 ** np.linspace(-1, 1, 9)


def shots(random, odd, count, window=2e-6, noise=0.2, t1=40e-6):
    lasted = np.minimum(random.exponential(t1, count) / window, 1)
    blocked = np.where(random.random(count) < odd, 0, lasted)
    scatter = noise * (2e-6 / window) ** 0.5 * random.normal(size=(count, 2)) @ [1, 1j]
    return (3 + 2j) * 1e-3 + (0.6 - 0.8j) * 1e-3 * (blocked + scatter)


def window_between(start, end):
    """The gate also pulls on the sensor itself."""
    random = np.random.default_rng(1)

    def row(level, odd):
        odd = odd * expit((level - start) / 0.3e-3)
        return shots(random, odd + (1 - odd) * expit((level - end) / 0.3e-3), 200) + 0.01 * level

    return fit_window(LEVELS, *(np.array([row(k, odd) for k in LEVELS]) for odd in (0.05, 0.8)))


@pytest.mark.parametrize(("noise", "stirred"), [(0.2, 0.9), (0.3, 0.4), (0.05, 0.9)])
def test_the_fidelity_is_that_of_known_states_although_the_pulse_is_poor(noise, stirred):
    random = np.random.default_rng(2)
    clouds = Clouds.of(*(shots(random, odd, 10_000, noise=noise) for odd in (0.05, stirred)))
    even, odd = (shots(random, k, 200_000, noise=noise) for k in (0, 1))
    wrong = clouds.discriminator.states(even).mean() + 1 - clouds.discriminator.states(odd).mean()
    fit = clouds.fit()
    found = fit.values["parity_fidelity"]
    assert fit.ok
    assert found.value == pytest.approx(1 - wrong / 2, abs=3 * found.error)
    along = [np.sort(np.real(each / (0.8j - 0.6))) for each in (even, odd)]
    below = [np.searchsorted(each, along[1][::50]) / len(each) for each in along]
    assert wrong == pytest.approx(np.min(1 - below[0] + below[1]), abs=0.002)


def test_clouds_that_do_not_part_give_no_threshold():
    random = np.random.default_rng(3)
    assert not Clouds.of(*(shots(random, k, 10_000, noise=1.2) for k in (0.05, 0.9))).fit().ok
    with pytest.raises(Unfittable, match="no signal"):
        Clouds.of(*(shots(random, 0.05, 10_000) for _ in range(2)))


def test_the_window_in_detuning_and_its_middle_are_found():
    fit = window_between(25e-3, 31e-3)
    assert fit.ok
    for key, truth in ("blockade_start", 25), ("blockade_end", 31), ("readout_level", 28):
        assert fit.values[key].value == pytest.approx(truth * 1e-3, abs=3 * fit.values[key].error)
        assert fit.values[key].error < 0.2e-3


@pytest.mark.parametrize(
    ("start", "end", "why"),
    [
        (40e-3, 50e-3, "edge"),
        (10e-3, 19e-3, "edge"),
        (0.06, 0.07, "no signal"),
        (0.03, 0.031, "four"),
    ],
)
def test_a_window_that_the_sweep_does_not_show_is_rejected(start, end, why):
    assert why in window_between(start, end).reason


@pytest.mark.parametrize(
    ("noise", "t1", "best"), [(0.2, 40e-6, 2.8e-6), (0.04, 4e-6, None), (0.6, 400e-6, None)]
)
def test_the_integration_is_as_long_as_pays_and_not_at_the_sweeps_edge(noise, t1, best):
    random = np.random.default_rng(4)
    rows = ([shots(random, odd, 5000, each, noise, t1) for each in WINDOWS] for odd in (0.05, 0.8))
    fit = fit_duration(WINDOWS, *map(np.array, rows))
    if best:
        assert fit.ok
        assert best / 1.5 < fit.values["readout_window"].value < best * 1.5
    else:
        assert "edge" in fit.reason
