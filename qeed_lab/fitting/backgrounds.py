"""The smooth background under a spectrum's lines: a bend, or the ripple of a standing wave.

A background is a Gaussian process. Its length and its size come from a grid, by their likelihood,
so it is as supple as the data demand. A line is fitted to residuals that are whitened for it, and
the line's errors then allow for all that the background could be.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from qeed_lab.fitting.curves import finest_step

STRAIGHT = 0
"""The choice of no background beyond the columns that the caller gives."""

# As shares of the span. The shortest follows about 15 periods of a ripple.
_LENGTHS = 0.6 / 1.55 ** np.arange(8)
_FEWEST_STEPS = 2.5
# The variance of the strongest mode over that of the noise.
_SIZES = np.geomspace(3, 3e10, 11)
# In chi squared, for the freedom to choose a length and a size.
_CHOICE = 3
_MOST_PLACES = 400
MOST_ROUNDS = 4
"""Of fitting the lines and choosing the background in turns."""


def searched_rows(x: np.ndarray) -> slice:
    """Few enough points to search through."""
    return slice(None, None, math.ceil(len(x) / (2 * _MOST_PLACES)))


def places(x: np.ndarray) -> np.ndarray:
    """A row of centres and a row of widths, for a search for a line."""
    span = np.ptp(x)
    return np.transpose(
        [
            (centre, width)
            for width in np.geomspace(2 * finest_step(x), span / 2, 6)
            for centre in np.linspace(x[0], x[-1], min(int(2 * span / width) + 3, _MOST_PLACES))
        ]
    )


def length_of(choice: int) -> float:
    """The share of the span over which a background changes."""
    return float(_LENGTHS[(choice - 1) // len(_SIZES)]) if choice else math.inf


def stands_out(lead: float, gain: float, choice: int, share: float) -> bool:
    """Whether a line's `lead` in score over the best background alone pays for its parameters.

    They cost more the better they are known, which goes with the `gain` over its own background.
    A line whose width is a large `share` of the span may be one more bend of a bent background.
    """
    return lead > 8 + 3 * math.log(max(gain, 1)) and (choice == STRAIGHT or share < 0.5)


class Backgrounds:
    """Every background that may lie under points at `x`. A `choice` is the number of one.

    Data and columns are given with each row already multiplied by its weight.
    """

    def __init__(self, x: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        u, modes, ratios = (x - x.min()) / np.ptp(x), [], []
        for length in _LENGTHS[: max(np.sum(_LENGTHS * len(np.unique(x)) > _FEWEST_STEPS), 1)]:
            centres = np.arange(-2 * length, 1 + 2.5 * length, 0.7 * length)
            bumps = (np.exp(-np.minimum(((u - centres[:, None]) / length) ** 2, 50)) * weights).T
            own, strengths, _ = np.linalg.svd(bumps, full_matrices=False)
            modes.append(own)
            ratios.append(np.outer(_SIZES, (strengths / strengths[0]) ** 2))
        self._modes = np.hstack(modes)
        self._ratios = np.pad(linalg.block_diag(*ratios), ((1, 0), (0, 0)))

    def whitener(self, choice: int) -> Callable[[np.ndarray], np.ndarray]:
        """A linear map that shrinks each mode of the background to the size of the noise."""
        used = self._ratios[choice] > 0
        modes = self._modes[:, used] * np.sqrt(1 - (1 + self._ratios[choice, used]) ** -0.5)
        return lambda values: values - modes @ (modes.T @ values)

    def under(self, choice: int, left: np.ndarray) -> np.ndarray:
        """The likeliest background in what the lines leave."""
        whiten = self.whitener(choice)
        return left - whiten(whiten(left))

    def scores(self, y: np.ndarray, known: np.ndarray, *tried: np.ndarray) -> np.ndarray:
        """Minus twice the log likelihood, with a row for each choice and a column for each trial.

        `y` is a sum of the `known` columns, of the trial's column of each of `tried`, of the
        background, and of noise of unknown size.
        """
        known = linalg.orth(known / (np.linalg.norm(known, axis=0) + 1e-300), 1e-9)
        rest = y - known @ (known.conj().T @ y)
        vectors = [*known.T[:, :, None], *tried, rest[:, None]]
        parts, shares = (
            [_times(self._modes.T, v) for v in vectors],
            self._ratios / (1 + self._ratios),
        )
        plain, gram = {}, {}
        for i, j in itertools.combinations_with_replacement(range(len(vectors)), 2):
            plain[i, j] = np.sum(vectors[i].conj() * vectors[j], axis=0)
            gram[i, j] = plain[i, j] - _times(shares, parts[i].conj() * parts[j])
        # Gaussian elimination, for all choices and trials at once.
        logs = []
        for k in range(len(vectors)):
            pivot = np.maximum(gram[k, k].real, 1e-12 * plain[k, k].real + 1e-200)
            logs.append(np.log(pivot))
            for i, j in itertools.combinations_with_replacement(range(k + 1, len(vectors)), 2):
                gram[i, j] = gram[i, j] - gram[k, i].conj() / pivot * gram[k, j]
        volume = sum(logs[:-1], np.log1p(self._ratios).sum(axis=1, keepdims=True))
        scores = len(y) * logs[-1] + volume - volume[STRAIGHT]
        return (1 + np.iscomplexobj(y)) * scores + _CHOICE * shares.any(axis=1, keepdims=True)


def _times(real: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A matrix product that does not make `real` complex, which would double the work."""
    return (real @ np.ascontiguousarray(other).view(float)).view(other.dtype)
