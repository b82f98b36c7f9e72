"""Traces whose neighbouring points share their noise, beside drift that only looks like a curve."""

import numpy as np
import pytest
import table_verdicts

from qeed_lab import fit
from qeed_lab.fitting.least_squares import Free, solve
from qeed_lab.fitting.observed import Observed


def error_of_a_slope(y, **more):
    x = np.linspace(-1, 1, len(y))
    free = {"level": Free(0, 1), "slope": Free(0, 1)}
    return solve(lambda v: v["level"] + v["slope"] * x, free, Observed(y, **more)).error("slope")


@pytest.mark.parametrize("count", [150, 3000])
@pytest.mark.parametrize("points", [1, 2, 3])
def test_errors_are_those_of_the_true_covariance(points, count):
    random, kernel = np.random.default_rng(points), np.ones(points) / points
    x = np.linspace(-1, 1, count)
    truth = np.linalg.norm(np.convolve(x / (x @ x), kernel))
    traces = (
        np.convolve(random.normal(size=count + points - 1), kernel, "valid") for _ in range(9)
    )
    errors = [error_of_a_slope(y, is_trace=True) for y in traces]
    assert np.median(errors) == pytest.approx(truth, rel=0.12)


def test_counts_that_scatter_as_their_shots_say_keep_their_errors():
    y, shots = np.random.default_rng(0).binomial(500, 0.4, 40) / 500, np.full(40, 500.0)
    assert error_of_a_slope(y, shots=shots, is_trace=True) == error_of_a_slope(y, shots=shots)


def test_good_traces_with_correlated_noise_are_accepted():
    misses = np.array([table_verdicts.good_miss(seed, is_correlated=True) for seed in range(30)])
    assert misses.max() < 4
    assert 0.5 < np.mean(misses < 1) < 0.85


def test_no_kind_of_drift_is_accepted():
    assert not any(map(table_verdicts.is_drift_taken_for_a_qubit, range(24)))


@pytest.mark.parametrize("lag", [15, 25, 40])
def test_a_slow_start_is_no_jump(lag):
    t = np.arange(0, 800, 4.0)
    y = 0.2 * np.cos(2 * np.pi * 0.012 * (t - lag * (1 - np.exp(-t / lag))))
    noise = np.random.default_rng(lag).normal(0, 0.03, len(t))
    result = fit("rabi", {"duration (ns)": t, "signal": y + noise})
    assert result.ok, result.reason
    assert result.values["rabi_frequency"].value == pytest.approx(12e6, rel=0.015)
