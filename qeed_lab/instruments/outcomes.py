"""The joint outcomes of a readout, as a list of those that occurred. N qubits have 2^N in all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MOST_JOINT_AXES = 2
"""Up to this many qubits, a measurement's counts have an axis for each."""
_LARGEST_KEY = 2**55


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """Counts of many qubits. `states[k]` has a state for each qubit, and came `counts[k]` times.

    The rows are in the order of the points, and point p has `per_point[p]` of them. `levels` is the
    number of states that each qubit's readout tells apart.
    """

    states: NDArray[Any]
    counts: NDArray[Any]
    per_point: NDArray[Any]
    levels: tuple[int, ...]

    @classmethod
    def of_shots(cls, states: ArrayLike) -> "Outcomes":
        """Count the states that were read, shaped (points, shots, qubits)."""
        read = np.asarray(states)
        points, shots, qubits = read.shape
        if read.dtype.kind not in "biu" or read.min() < 0:
            raise ValueError("shots that are not states. Give each as a whole number from 0")
        levels = (max(int(read.max()) + 1, 2),) * qubits
        return tallied(
            np.repeat(np.arange(points), shots), read.reshape(-1, qubits), points, levels
        )

    @property
    def points(self) -> NDArray[Any]:
        """The point of each row."""
        return np.repeat(np.arange(len(self.per_point)), self.per_point)

    def __repr__(self) -> str:
        sizes = f"{len(self.levels)} qubits at {len(self.per_point):,} points"
        return f"<Outcomes of {sizes}: {len(self.counts):,} occurred>"


def tallied(
    point: NDArray[Any],
    states: NDArray[Any],
    points: int,
    levels: Sequence[int],
    counts: NDArray[Any] | None = None,
) -> Outcomes:
    """Rows of a point and its states, in any order, with the equal ones added up."""
    key = point.astype(np.int64)
    for column, level in zip(states.T, levels, strict=True):
        if key.max(initial=0) > _LARGEST_KEY:  # ranks keep the order, and cannot overflow
            key = np.unique(key, return_inverse=True)[1]
        key = key * level + column.astype(np.int64)
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    return Outcomes(
        states[first].astype(np.int8),
        np.bincount(same, counts).astype(np.int64),
        np.bincount(point[first], minlength=points),
        tuple(levels),
    )


def pooled(parts: Sequence[Outcomes]) -> Outcomes:
    """Further shots of the same points, added up."""
    point, states, counts = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("points", "states", "counts")
    )
    return tallied(point, states, len(parts[0].per_point), parts[0].levels, counts)


def outcomes_in(counts: NDArray[Any]) -> Outcomes:
    """Of counts that have an axis for the points, and then one for each qubit."""
    point, *states = cells = np.nonzero(counts)
    return tallied(point, np.stack(states, axis=1), len(counts), counts.shape[1:], counts[cells])


def joint_counts(outcomes: Outcomes) -> NDArray[np.int64]:
    """With an axis for the points, and then one for each qubit."""
    counts = np.zeros((len(outcomes.per_point), *outcomes.levels), np.int64)
    np.add.at(counts, (outcomes.points, *outcomes.states.T), outcomes.counts)
    return counts


def counts_by_qubit(outcomes: Outcomes) -> NDArray[np.int64]:
    """Shaped (points, qubits, states)."""
    points, states = len(outcomes.per_point), max(outcomes.levels)
    first = outcomes.points * states
    each = [np.bincount(first + own, outcomes.counts, points * states) for own in outcomes.states.T]
    return np.stack([own.reshape(points, states) for own in each], axis=1).astype(np.int64)
