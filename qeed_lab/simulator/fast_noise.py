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


def mean_variance(qubit: TrueQubit, seconds: np.ndarray) -> np.ndarray:
    """Of the frequency's mean over shots this long, from static and 1/f noise together."""
    x = math.pi * np.multiply.outer([LOWEST, qubit.noise_cutoff], seconds)
    low, high = sici(2 * x)[1] - np.sin(x) ** 2 / (2 * x**2) - np.sin(2 * x) / (2 * x)
    return qubit.frequency_noise**2 + qubit.noise_at_1hz**2 * (high - low)


class Histories:
    """`count` sums of sine waves, each with one wave somewhere in every narrow band.

    Called with times up to `seconds`, it gives the cycles that each history has added by then.
    """

    def __init__(self, qubit: TrueQubit, seconds: float, count: int, seed: int) -> None:
        lowest = min(max(_STANDING / seconds, LOWEST), qubit.noise_cutoff)
        span = math.log(qubit.noise_cutoff / lowest)
        lines = max(math.ceil(_LINES_A_DECADE * span / math.log(10)), 1)
        places, phases = np.hsplit(qmc.Sobol(2 * lines, rng=seed).random(count), 2)
        turning = math.tau * lowest * np.exp((np.arange(lines) + places) * span / lines)
        sizes = qubit.noise_at_1hz * math.sqrt(2 * span / lines) / turning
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
