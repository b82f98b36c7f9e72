"""Noise that is correlated along a trace, as a choice among spectra.

The cosine transform of such noise has nearly independent terms. So each spectrum's likelihood is a
weighted sum of squares, and the spectra are averaged by their likelihoods.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

# Longer traces share a variance between neighbouring terms.
_BANDS = 400
# How far a parameter of a curve may move the trace, in units of the noise.
_REACH = 30.0
# The odds, before the data are seen, of white noise, a short memory and slow drift beside a curve.
_BESIDE_A_CURVE = (0.6, 0.39, 0.01)
# A random walk less a curve looks like correlated noise, so a curve in doubt gets less of that.
_BESIDE_A_DOUBTFUL_CURVE = (0.92, 0.079, 0.001)
_WITHOUT_A_CURVE = (0.15, 0.15, 0.7)


class Spectra(NamedTuple):
    """A row of variances for each spectrum, with a column for each band of terms."""

    starts: np.ndarray
    widths: np.ndarray
    variances: np.ndarray
    kinds: np.ndarray
    """0 for white noise, 1 for a memory of up to three points, 2 for slow drift."""

    def prior(self, odds: tuple[float, float, float]) -> np.ndarray:
        return np.log(np.array(odds) / np.bincount(self.kinds))[self.kinds]


@lru_cache(maxsize=16)
def _spectra(count: int) -> Spectra:
    edges = np.unique(np.round(count * np.linspace(0, 1, _BANDS + 1) ** 2)).astype(int)
    widths, turns = np.diff(edges), math.pi * (edges[:-1] + edges[1:] - 1) / 2 / count
    lags = np.arange(1, min(count, 30))
    filtered = [share**lags for share in (0.2, 0.35, 0.5, 0.62, 0.72)]
    averaged = [np.maximum(1 - lags / points, 0) for points in (2, 3)]
    memories = np.array([0 * lags, *(s * m for m in filtered + averaged for s in (0.98, 0.7))])
    short = 1 + 2 * (memories * (1 - lags / count)) @ np.cos(np.outer(lags, turns))
    # The steps of a random walk are white, and 1/f noise lies half way to it.
    walk = 1 / (2 - 2 * np.cos(np.maximum(turns, math.pi / 2 / count)))
    slow = [size * walk for size in np.geomspace(10 / count**2, 10, 9)]
    slow += [size * np.sqrt(walk) for size in (0.3, 1, 10)]
    floors = short[[0, 0, 0, 5, -4, -2]]  # mostly white
    variances = np.vstack([short, *(floors + each for each in slow)])
    # The unit of noise is the part of a point that its predecessors do not foretell.
    variances /= np.exp(np.log(variances) @ widths / count)[:, None]
    kinds = np.repeat([0, 1, 2], [1, len(short) - 1, len(variances) - len(short)])
    return Spectra(edges[:-1], widths, variances, kinds)


def _terms(values: np.ndarray) -> np.ndarray:
    return fft.dct(values, norm="ortho", axis=0)


def _likelihoods(trace: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's log likelihood and size, if `trace` is noise and a random sum of `shapes`.

    A column of `shapes` is one standard deviation of its part, in units of the noise.
    """
    spectra, terms = _spectra(len(trace)), _terms(np.column_stack([shapes, trace]))
    size = terms.shape[1]
    products = np.hstack([np.add.reduceat(terms * c[:, None], spectra.starts) for c in terms.T])
    sums = ((1 / spectra.variances) @ products).reshape(-1, size, size)
    sums += np.diag([*[1.0] * (size - 1), 1e-12 * (trace @ trace) + 1e-200])
    pivots = np.diagonal(np.linalg.cholesky(sums), axis1=1, axis2=2)
    logs = np.log(pivots)
    return -len(trace) * logs[:, -1] - logs[:, :-1].sum(axis=1), pivots[:, -1] ** 2


def _free(basis: np.ndarray) -> np.ndarray:
    return _REACH * math.sqrt(len(basis)) * basis


class Colour(NamedTuple):
    """A trace's noise, relative to white noise that would leave the same residuals."""

    variances: np.ndarray
    """Of each term of the cosine transform."""
    chance_of_short: float
    """That the residuals have a short memory or none."""

    def covariance(self, shapes: np.ndarray) -> np.ndarray:
        """Of the noise's projections on the columns of `shapes`."""
        terms = _terms(shapes)
        return (terms.T * self.variances) @ terms

    def along(self, shape: np.ndarray) -> float:
        """How much more chi squared the noise gives to `shape` than white noise would."""
        return float(self.covariance(shape) / (shape @ shape)) if shape @ shape else 1.0


def colour_of(residuals: np.ndarray, basis: np.ndarray) -> Colour:
    """`basis` is orthonormal, and spans what the fit took out of the residuals."""
    spectra = _spectra(len(residuals))
    logs, sizes = _likelihoods(residuals, _free(basis))
    chances = special.softmax(logs + spectra.prior(_BESIDE_A_CURVE))
    variances = np.exp(chances @ np.log(spectra.variances * (sizes / sizes[0])[:, None]))
    return Colour(np.repeat(variances, spectra.widths), float(chances[spectra.kinds < 2].sum()))


def evidence_of_curve(residuals: np.ndarray, basis: np.ndarray, *, in_doubt: bool = False) -> float:
    """The log likelihood of a fitted curve, whatever its noise."""
    logs = _likelihoods(residuals, _free(basis))[0]
    odds = _BESIDE_A_DOUBTFUL_CURVE if in_doubt else _BESIDE_A_CURVE
    return float(np.logaddexp.reduce(logs + _spectra(len(basis)).prior(odds)))


def evidence_of_drift(trace: np.ndarray, shapes: np.ndarray) -> float:
    """The log likelihood of noise on a random sum of `shapes`, at any level."""
    level = np.full(len(trace), _REACH)
    logs = _likelihoods(trace - trace.mean(), np.column_stack([level, shapes]))[0]
    return float(np.logaddexp.reduce(logs + _spectra(len(trace)).prior(_WITHOUT_A_CURVE)))
