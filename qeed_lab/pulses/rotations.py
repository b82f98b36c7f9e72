"""Products of many rotations of two levels, each held as the first column (a, b) of its matrix."""

import math

import numpy as np
from numpy.typing import NDArray

Turns = NDArray[np.complex128]

_LARGEST_PHASE_STEP = 0.3


def running_product(vectors: NDArray[np.float64]) -> tuple[Turns, Turns]:
    """U = [[a, -b*], [b, a*]] at the start, and after each of these rotation vectors in rad."""
    half = np.linalg.norm(vectors, axis=1) / 2
    x, y, z = vectors.T / 2 * np.sinc(half / math.pi)
    a, b = np.r_[1, np.cos(half) - 1j * z], np.r_[0, y - 1j * x]
    for reach in 2 ** np.arange(len(vectors).bit_length()):  # by doubling
        (a1, b1), (a0, b0) = (a[reach:], b[reach:]), (a[:-reach], b[:-reach])
        a[reach:], b[reach:] = a1 * a0 - b1.conj() * b0, b1 * a0 + a1.conj() * b0
    return a, b


def last_matrix(a: Turns, b: Turns) -> Turns:
    return np.array([[a[-1], -b[-1].conjugate()], [b[-1], a[-1].conjugate()]])


def in_plane(turns: Turns) -> NDArray[np.float64]:
    """The rotation vectors of drives x + i y."""
    return np.stack([turns.real, turns.imag, np.zeros(len(turns))], axis=1)


def steered_to(target: Turns, turns: Turns) -> tuple[Turns, float]:
    """`turns` with the least changes of phase that make them `target`, and the miss in rad.

    Only phases change, so that no sample exceeds the pulse's peak.
    """
    best = turns, math.inf
    for _ in range(20):
        a, b = running_product(in_plane(turns))
        along, across = (last_matrix(a, b).conj().T @ target)[:, 0]
        miss = math.copysign(2, along.real) * np.array([-across.imag, across.real, -along.imag])
        if (size := float(np.linalg.norm(miss))) < best[1]:
            best = turns, size
        if size < 1e-9 or not turns.any():
            break
        # A step's phase turns the result about the change that the step makes to U^dag sigma_z U.
        tilt = -2 * a * b
        levers = np.diff([tilt.real, tilt.imag, np.abs(a) ** 2 - np.abs(b) ** 2])
        phases = np.linalg.lstsq(levers, miss, rcond=1e-4)[0]
        turns = turns * np.exp(1j * phases / max(np.abs(phases).max() / _LARGEST_PHASE_STEP, 1))
    return best
