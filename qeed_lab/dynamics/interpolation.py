"""A long sweep of detuning from a few propagators.

Over a time T, U is a sum of waves in the detuning that turn no faster than (levels - 1) T. So a
Chebyshev series with a few more terms than that reproduces it to rounding error.
"""

import math

import numpy as np


def chebyshev_count(half_range: float, duration: float, levels: int) -> int:
    """Enough nodes for 1e-14: the series' terms fall like the Bessel functions J_n(turning)."""
    turning = math.pi * half_range * duration * (levels - 1)
    return math.ceil(turning + 10 * turning ** (1 / 3) + 6)


def chebyshev_nodes(count: int) -> np.ndarray:
    return np.cos(math.pi * (np.arange(count) + 0.5) / count)


def interpolated(at_nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """From values along the last axis at `chebyshev_nodes`, those at each x in [-1, 1]."""
    count = at_nodes.shape[-1]
    basis = np.polynomial.chebyshev.chebvander
    weights = np.r_[1, np.full(count - 1, 2)] / count
    series = at_nodes @ (basis(chebyshev_nodes(count), count - 1) * weights)
    wanted = basis(x, count - 1).T
    return series.real @ wanted + 1j * (series.imag @ wanted)
