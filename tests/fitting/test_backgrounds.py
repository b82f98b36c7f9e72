"""Lines on backgrounds that slope, bend or ripple. benchmarks/line_backgrounds.py has many more."""

import numpy as np
import pytest
from rippled_lines import KINDS, misses, tells_two, trial

from qeed_lab.fitting.backgrounds import STRAIGHT, Backgrounds
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.resonators.response import mean_field

X = np.linspace(6e9, 6.1e9, 201)
RIPPLE = 1 + 0.2 * np.exp(2j * np.pi * X / 35e6)


def noise(count, size):
    return size * np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j]


@pytest.mark.parametrize("kind", KINDS)
def test_a_line_on_an_uneven_background_is_found_within_its_errors(kind):
    fits = [trial(kind, 1, seed) for seed in range(13, 21)]
    assert [fit.reason for fit, _ in fits if not fit.ok or tells_two(fit)] == []
    off = np.array([misses(fit, *truth[0]) for fit, truth in fits])
    assert off.max() < 3.5 and 0.6 < np.sqrt(np.mean(off**2)) < 1.5


@pytest.mark.parametrize("kind", KINDS)
def test_a_background_alone_is_no_line(kind):
    assert not any(trial(kind, 0, seed)[0].ok for seed in (1, 2, 3, 6, 7))


@pytest.mark.parametrize("kind", KINDS)
def test_a_second_line_is_not_taken_for_background(kind):
    assert all(tells_two(trial(kind, 2, seed)[0]) for seed in (1, 2, 3))


@pytest.mark.parametrize("taken", [0.7, 1.6], ids=["dip", "through zero"])
@pytest.mark.parametrize("read", [np.asarray, np.abs], ids=["quadratures", "magnitude"])
def test_the_ring_up_is_allowed_for_on_a_ripple(taken, read):
    line = 1 - taken * mean_field(X - 6.04e9, 3e6, 400e-9)
    fit = fit_spectrum(Spectrum(X, read(RIPPLE * line + noise(201, 0.005)), 400e-9))
    assert fit.ok and max(misses(fit, 6.04e9, 3e6)) < 3.5
    assert fit.values["linewidth"].error < 0.6e6


def test_a_long_sweep_without_noise_is_fitted_and_its_plot_follows_the_ripple():
    x = np.linspace(6e9, 6.1e9, 2001)
    signals = (1 + 0.2 * np.exp(2j * np.pi * x / 35e6)) * (1 - 0.7 / (1 + 1j * (x - 6.04e9) / 1e6))
    fit = fit_spectrum(Spectrum(x, signals.conj()))
    assert fit.ok and fit.values["linewidth"].value == pytest.approx(2e6, rel=1e-3)
    for panel in fit.panels:
        assert panel.series[0].fitted == pytest.approx(panel.series[0].y, abs=1e-3)


def test_white_noise_on_a_slope_needs_no_background():
    y, trend = X / 1e8 + noise(201, 0.01).real, np.vander(X - X.mean(), 2)
    assert Backgrounds(X).scores(y, trend).argmin() == STRAIGHT
    assert Backgrounds(X).scores(y + RIPPLE.real / 10, trend).argmin() != STRAIGHT
