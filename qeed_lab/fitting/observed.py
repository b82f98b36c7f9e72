"""Readings of any kind as one real number for each point, with what is known of its noise."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_LEAST_SHARE = 0.2
# Noise that is the same at every point, as a share of the largest projection noise.
_FLOORS = np.geomspace(0.003, 30, 13)[:, None]


class Averaged(NamedTuple):
    """Signals that are means of `shots`. They scatter most at `middle`, between the two states."""

    shots: int
    middle: float

    def noise(self, expected: np.ndarray, squares: np.ndarray) -> np.ndarray:
        less = (expected - self.middle) ** 2 / self.shots
        largest = squares.mean() + less.mean()
        return np.sqrt(np.maximum(largest - less, _LEAST_SHARE * largest))


class Photons:
    """Counts with no upper limit, whose variance grows with their number."""

    def noise(self, expected: np.ndarray, squares: np.ndarray) -> np.ndarray:
        shares = np.maximum(expected / (expected.mean() or 1), _LEAST_SHARE / 4)
        return np.sqrt(squares.mean() * shares)


class Fractions:
    """Populations from an unknown number of shots, which scatter least near 0 and 1.

    An averaged signal adds even noise, so each size of that counts by its likelihood.
    """

    def noise(self, expected: np.ndarray, squares: np.ndarray) -> np.ndarray:
        chance = np.clip(expected, 0, 1)
        variances = _FLOORS + 4 * chance * (1 - chance)
        variances *= np.mean(squares / variances, axis=1, keepdims=True)
        return np.sqrt(special.softmax(-np.log(variances).sum(axis=1) / 2) @ variances)


@dataclass(frozen=True, eq=False)
class Observed:
    """With `shots`, `y` is a fraction of them. With neither that nor `sigma`, the noise is unknown.

    `is_population` says that y is near 0 for state 0 and near 1 for state 1. `scatter` says how
    noise of unknown size varies from point to point, given the squared residuals.
    `is_trace` says that the points are a lab's trace, in which neighbours may share their noise.
    """

    y: np.ndarray
    shots: np.ndarray | None = None
    sigma: np.ndarray | None = None
    is_population: bool = False
    scatter: Averaged | Photons | Fractions | None = None
    is_trace: bool = False

    @property
    def has_errors(self) -> bool:
        return self.shots is not None or self.sigma is not None

    def noise(self, expected: np.ndarray) -> np.ndarray:
        """Each point's standard deviation; ones if that is unknown.

        Binomial noise comes from the model, since a lucky count must not earn a larger weight,
        and has a floor of half a count, so that 0 of 1,000 is not taken as exact.
        """
        if self.shots is None:
            return np.ones_like(self.y) if self.sigma is None else self.sigma
        chance = np.clip(expected, 0, 1)
        return np.sqrt((chance * (1 - chance) + 0.5 / self.shots) / self.shots)

    def __getitem__(self, rows: Any) -> "Observed":
        shots, sigma = (None if each is None else each[rows] for each in (self.shots, self.sigma))
        return replace(self, y=self.y[rows], shots=shots, sigma=sigma)
