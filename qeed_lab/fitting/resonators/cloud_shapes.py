"""The shape of the noise in single shots, and a third cloud among those of states 0 and 1."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qeed_lab.device.readout_tone import Discriminator

# Of the squared distance in widths, for a Gaussian in a plane: its median, where a cloud's core
# ends, and the part of the variance that lies within that.
_MEDIAN, _CORE, _IN_CORE = 1.386, 9.0, 0.95
_SIGMAS = 4
# In widths. A third cloud lies this far from the others, and most of its shots lie within `_BODY`.
_APART, _BODY = 3.5, 1.5
_MOST_TRIED = 400


@dataclass(frozen=True, eq=False)
class Rounding:
    """A linear map of the signal's plane, about `origin`, that makes elliptical noise round."""

    origin: complex
    matrix: np.ndarray

    @classmethod
    def of(cls, zero: np.ndarray, one: np.ndarray) -> "Rounding":
        """It changes nothing unless state 0's cloud is clearly not round."""
        cores = _core(zero), _core(one)
        step = cores[1].centre - cores[0].centre
        own = np.linalg.eigvalsh(cores[0].covariance)
        if (
            not (step and zero.imag.any())
            or np.log(own[1] / own[0]) < 4 * _SIGMAS / len(zero) ** 0.5
        ):
            return cls(0j, np.eye(2))
        matrix = _inverse_root(cores[0].covariance + cores[1].covariance)
        along = matrix @ _pairs(step)
        # So that the signal along the line between the clouds keeps its scale.
        scale = np.linalg.norm(along) / np.linalg.norm(matrix @ along)
        return cls(cores[0].centre + step / 2, scale * matrix)

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        return self.origin + _pairs(signals - self.origin) @ self.matrix @ [1, 1j]

    def undone(self, rounded: Discriminator) -> Discriminator:
        """The discriminator that gives the same states from the signals as they come."""
        before = np.array(rounded.centres)
        after = self(before)
        gained = np.abs(after - self.origin) ** 2 - np.abs(before - self.origin) ** 2
        return Discriminator(centres=after.tolist(), biases=(rounded.biases + gained).tolist())


def in_third_cloud(zero: np.ndarray, one: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of each state's shots lie in a compact cloud of their own, apart from both states'."""
    origin, covariance = _core(zero)
    shots = _pairs(np.concatenate([zero, one]) - origin) @ _inverse_root(covariance)
    low, high = KDTree(shots[: len(zero)]), KDTree(shots[len(zero) :])
    tried = _some(high.data)
    excess = _count(high, tried, 2) / len(one) - _count(low, tried, 2) / len(zero)
    centres = np.array([[0, 0], _summit(high, tried[excess.argmax()])])
    distances = np.linalg.norm(shots[:, None] - centres, axis=2).min(axis=1)
    is_third = np.zeros(len(shots), bool)
    if np.any(distances > _APART):
        far = KDTree(shots[distances > _APART])
        tried = _some(far.data)
        third = _summit(far, tried[_count(far, tried, _BODY).argmax()])
        if _is_compact(far, third) and _stands_apart(KDTree(shots), third, centres):
            odds = np.log(len(shots) / 3 / _count(far, third, _BODY))
            is_third = np.sum((shots - third) ** 2, axis=1) + 2 * odds < distances**2
    return is_third[: len(zero)], is_third[len(zero) :]


def _is_compact(shots: KDTree, place: np.ndarray) -> bool:
    """Shots that decay leave a trail, with 44% of them in this ring. A cloud has 4% there."""
    around = _count(shots, place, 4.5)
    ring = around - _count(shots, place, 2.5)
    return bool(ring < min(0.15 * around, 0.44 * around - 1.2 * np.sqrt(around)))


def _stands_apart(shots: KDTree, place: np.ndarray, centres: np.ndarray) -> bool:
    """It lies well off the line from one centre to the other, or a valley parts it from both."""
    parts = np.linspace(0, 1, 41)[:, None]
    if np.linalg.norm(parts * centres[1] - place, axis=1).min() > _APART + 1:
        return True
    paths = place + parts[..., None] * (centres - place)
    peak, valley = _count(shots, place, 1), _count(shots, paths, 1).min(axis=0).max()
    return bool(peak - valley > max(2.5 * np.sqrt(peak + valley), peak / 3))


class _Core(NamedTuple):
    centre: complex
    covariance: np.ndarray


def _core(cloud: np.ndarray) -> _Core:
    """Of the Gaussian that holds most of the shots, whatever lies beside it."""
    shots = _pairs(_some(cloud, 20_000))
    # A digitiser's codes are no finer than their step, and one quadrature has no width in Q.
    step = np.diff(np.unique(cloud.real)).min(initial=np.ptp(cloud.real))
    least = step**2 / 2 + 1e-18 * np.abs(cloud).max() ** 2 + 1e-60
    centre, covariance = np.median(shots, axis=0), np.eye(2)
    for turn in range(16):
        far = np.sum(((shots - centre) @ _inverse_root(covariance)) ** 2, axis=1)
        # First the densest half, then all that lie within the core of that.
        reach = np.median(far) * (1 if turn < 8 else _CORE / _MEDIAN) if turn <= 8 else _CORE
        centre, covariance = shots[far <= reach].mean(axis=0), np.cov(shots[far <= reach].T)
        covariance = covariance / _IN_CORE + np.eye(2) * (least + 1e-4 * np.trace(covariance))
    return _Core(complex(*centre), covariance)


def _summit(tree: KDTree, place: np.ndarray) -> np.ndarray:
    for _ in range(10):
        place = tree.data[tree.query_ball_point(place, _BODY)].mean(axis=0)
    return place


def _count(tree: KDTree, places: np.ndarray, radius: float) -> np.ndarray:
    return tree.query_ball_point(places, radius, return_length=True)


def _some(shots: np.ndarray, most: int = _MOST_TRIED) -> np.ndarray:
    return shots[:: -(-len(shots) // most)]


def _pairs(signals: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(signals), np.imag(signals)], axis=-1)


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    return axes / np.sqrt(variances) @ axes.T
