"""1/f noise within a shot, as a set of evenly spread histories of a qubit's frequency."""

import math

import numpy as np
from scipy.special import sici
from scipy.stats import qmc

from qeed_lab.simulator.truth import TrueQubit

LOWEST = 10.0
"""In Hz. What is slower belongs to the lab's time."""
_LINES_A_DECADE, _POINTS_A_CYCLE = 12, 8
# A line that turns by fewer cycles than this within a shot only adds to the mean.
_STANDING = 0.01
_CHUNK = 64
# A train of pulses passes a band of 1 / its length. It gets this many lines in each such band, as
# far as this many bands from its middle. A few pulses pass a band that has enough of them anyway.
_LINES_A_BAND, _REACH, _FEW_PULSES = 2, 2, 10


def mean_variance(qubit: TrueQubit, seconds: np.ndarray) -> np.ndarray:
    """Of the frequency's mean over shots this long, from static and 1/f noise together."""
    x = math.pi * np.multiply.outer([LOWEST, qubit.noise_cutoff], seconds)
    low, high = sici(2 * x)[1] - np.sin(x) ** 2 / (2 * x**2) - np.sin(2 * x) / (2 * x)
    return qubit.frequency_noise**2 + qubit.noise_at_1hz**2 * (high - low)


def _lines_for_trains(
    frequencies: np.ndarray, seconds: np.ndarray, pulses: np.ndarray
) -> np.ndarray:
    """For each factor of e in frequency."""
    needed = 0 * frequencies
    for length, flips in np.unique([seconds, pulses], axis=1).T:
        if flips > _FEW_PULSES:
            is_passed = np.abs(frequencies * length - flips / 2) < _REACH + 0.1 * flips
            needed = np.maximum(needed, is_passed * _LINES_A_BAND * frequencies * length)
    return needed


class Histories:
    """`count` sums of sine waves, each with one wave somewhere in every narrow band.

    They serve shots of these `seconds`, each with that many `pulses` spread over it. Called with
    times, it gives the cycles that each history has added by then.
    """

    def __init__(
        self, qubit: TrueQubit, seconds: np.ndarray, pulses: np.ndarray, count: int, seed: int
    ) -> None:
        lowest = min(max(_STANDING / seconds.max(), LOWEST), qubit.noise_cutoff)
        logs, step = np.linspace(math.log(lowest), math.log(qubit.noise_cutoff), 4000, retstep=True)
        needed = _lines_for_trains(np.exp(logs[1:]), seconds, pulses)
        below = np.cumsum(np.r_[0, step * np.maximum(needed, _LINES_A_DECADE / math.log(10))])
        lines = max(math.ceil(below[-1] - 1e-9), 1)
        edges = np.interp(np.linspace(0, below[-1], lines + 1), below, logs)
        passed = np.flatnonzero(np.interp(edges[1:], logs[1:], needed))
        drawn = qmc.Sobol(2 * lines + len(passed), rng=seed).random(count)
        places, phases, chances = np.hsplit(drawn, [lines, 2 * lines])
        turning = math.tau * np.exp(edges[:-1] + places * np.diff(edges))
        sizes = qubit.noise_at_1hz * np.sqrt(2 * np.diff(edges)) / turning
        # A train feels so few lines that they are Gaussian only if their sizes are random too.
        sizes[:, passed] *= np.sqrt(-np.log1p(-chances))
        self._waves = np.array([turning, math.tau * phases, sizes], np.float32)
        self._step = 1 / (_POINTS_A_CYCLE * qubit.noise_cutoff)
        self._known: dict[int, np.ndarray] = {}

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Straight between the points of a grid, which all windows share."""
        before, share = np.divmod(times / self._step, 1)
        points, which = np.unique([before, before + 1], return_inverse=True)
        wanted = points.astype(int).tolist()
        new, (turning, phases, sizes) = [k for k in wanted if k not in self._known], self._waves
        for first in range(0, len(new), _CHUNK):
            own = new[first : first + _CHUNK]
            angles = (np.array(own) * self._step).astype(np.float32)[:, None, None] * turning
            found = np.einsum("tkl,kl->tk", np.sin(angles + phases), sizes)
            self._known.update(zip(own, found, strict=True))
        low, high = np.array([self._known[k] for k in wanted])[which.reshape(2, *times.shape)]
        return low + share[..., None] * (high - low)
