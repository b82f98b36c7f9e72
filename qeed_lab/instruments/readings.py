"""What a readout returns, as types that leave no doubt about what the numbers are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qeed_lab.errors import InstrumentError
from qeed_lab.instruments.outcomes import (
    MOST_JOINT_AXES,
    Outcomes,
    counts_by_qubit,
    joint_counts,
    outcomes_in,
    tallied,
)
from qeed_lab.instruments.slips import check_in_step

# No discriminator tells more states apart, so a longer axis is more likely one of shots.
_MOST_STATES = 4


class Checked(NamedTuple):
    """Counts or signals as a Measurement holds them, and single shots if there were any."""

    summary: NDArray[Any]
    single_shots: NDArray[Any] | None = None
    traces: tuple[NDArray[Any], NDArray[Any]] | None = None
    """Volts and their times, each shaped (points, samples)."""
    outcomes: Outcomes | None = None
    """For counts of more than two qubits, whose `summary` is shaped (points, qubits, states)."""
    by_shot: Mapping[str, NDArray[Any]] = MappingProxyType({})
    """Of a shot with several readings: `all_signals`, `all_states` and `kept`, by those names."""

    def of_qubits(self, axes: Sequence[int]) -> "Checked":
        """As if only the qubits at these places had been read, in this order."""
        summary, own, axes = self.summary, self.outcomes, list(axes)
        if summary.dtype.kind == "c":
            read = Checked(summary[:, axes])
        elif own and len(axes) == 1:
            read = Checked(summary[:, axes[0], : own.levels[axes[0]]].copy())
        else:
            own = own or outcomes_in(summary)
            levels = [own.levels[axis] for axis in axes]
            read = counted(
                tallied(own.points, own.states[:, axes], len(summary), levels, own.counts)
            )
        shots = None if self.single_shots is None else self.single_shots[:, :, axes]
        return read._replace(single_shots=shots, traces=self.traces, by_shot=self.by_shot)

    def of_points(self, start: int, stop: int | None = None) -> "Checked":
        """Only the points from `start` to before `stop`."""
        rows, own = slice(start, stop), self.outcomes
        if own:
            first, per_point = len(own.counts) - own.per_point[start:].sum(), own.per_point[rows]
            kept = slice(first, first + per_point.sum())
            own = replace(
                own, states=own.states[kept], counts=own.counts[kept], per_point=per_point
            )
        return Checked(
            self.summary[rows],
            None if self.single_shots is None else self.single_shots[rows],
            self.traces and (self.traces[0][rows], self.traces[1][rows]),
            own,
            {name: values[rows] for name, values in self.by_shot.items()},
        )


def counted(counts: Outcomes | NDArray[Any]) -> Checked:
    """Outcomes, or counts with an axis for each qubit, in the form that suits so many qubits."""
    if not isinstance(counts, Outcomes):
        is_few = counts.ndim - 1 <= MOST_JOINT_AXES
        return Checked(counts) if is_few else counted(outcomes_in(counts))
    if len(counts.levels) <= MOST_JOINT_AXES:
        return Checked(joint_counts(counts))
    return Checked(counts_by_qubit(counts), outcomes=counts)


def no_readings(qubits: int) -> Checked:
    """Those of a measurement before its first point."""
    return counted(tallied(np.zeros(0, int), np.zeros((0, qubits), int), 0, [2] * qubits))


@dataclass(frozen=True, eq=False, repr=False)
class _Readings:
    values: ArrayLike

    def __repr__(self) -> str:
        return f"<{type(self).__name__} shaped {np.shape(self.values)}>"


class Counts(_Readings):
    """How often each state was read: (points, states), with one more axis for each qubit."""

    def _checked(self, points: int, shots: int, qubits: int) -> Checked:
        values = np.asarray(self.values)
        if not _is_counts_shaped(values, points, qubits):
            raise _Unusable(f"counts shaped {values.shape}, but needs {(points, *[2] * qubits)}")
        if (states := max(values.shape[1:])) > _MOST_STATES:
            raise _Unusable(
                f"counts shaped {values.shape}, but no discriminator tells {states} states apart. "
                "If they are single shots, wrap them in Shots, from qeed_lab.instruments"
            )
        if values.dtype.kind not in "iuf" or not np.array_equal(values, np.rint(values)):
            raise _Unusable("counts that are not whole numbers. Give averages as Signals")
        if values.min() < 0 or not values.reshape(points, -1).sum(axis=1).all():
            raise _Unusable(
                "a negative count, or a point with none. Bare integers are taken as counts: give "
                "a signal as Signals, or as I + 1j Q"
            )
        return counted(values.astype(np.int64))


class Signals(_Readings):
    """Signals averaged over the shots, real or I + 1j Q: (points,) or (points, qubits)."""

    def _checked(self, points: int, shots: int, qubits: int) -> Checked:
        values = np.asarray(self.values)
        sizes, wanted = ([n for n in shape if n != 1] for shape in (values.shape, (points, qubits)))
        if sizes not in (wanted, [points * qubits]) or values.dtype.kind not in "iufc":
            raise _Unusable(
                f"{values.dtype} signals shaped {values.shape}, but needs {(points, qubits)}"
            )
        return Checked(_finite(values).reshape(points, qubits).astype(complex))


class Shots(_Readings):
    """Every shot, in the order taken: (points, shots) or (points, shots, qubits).

    Integers or booleans are the states that were read. Floats or complex numbers are signals.
    """

    def _checked(self, points: int, shots: int, qubits: int) -> Checked:
        values = np.asarray(self.values)
        values = values[..., None] if values.ndim == 2 else values
        if values.shape != (points, shots, qubits) or values.dtype.kind not in "biufc":
            raise _Unusable(
                f"{values.dtype} shots shaped {np.shape(self.values)}, but needs "
                f"{(points, shots, qubits)}"
            )
        check_in_step(_finite(values).swapaxes(0, 1))
        if values.dtype.kind in "fc":
            return Checked(values.mean(axis=1, dtype=complex), values.astype(complex))
        if values.min() < 0 or values.max() >= _MOST_STATES:
            raise _Unusable(
                f"shots from {values.min()} to {values.max()}. Integers are taken as the states "
                "read: give a digitiser's codes as floats"
            )
        states = values.astype(np.int8)
        return counted(Outcomes.of_shots(states))._replace(single_shots=states)


@dataclass(frozen=True, eq=False, repr=False)
class Traces(_Readings):
    """One point's input as I + 1j Q in volts, averaged over the shots.

    Its samples are 1 / `rate` apart, and the first is `start` seconds after the trigger.
    """

    rate: float
    start: float = 0.0

    def checked(self, readout: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """The volts, and the time of each."""
        values = np.squeeze(self.values)
        if values.ndim != 1 or values.dtype.kind not in "fc" or not np.isfinite(values).all():
            raise InstrumentError(
                f"{readout} returned a trace that is not one row of finite volts."
            )
        return values.astype(complex), self.start + np.arange(len(values)) / self.rate


Readings = Counts | Outcomes | Signals | Shots


class _Unusable(Exception):
    """Says what was returned, and what is needed."""


def checked_readings(fetched: Any, readout: str, points: int, shots: int, qubits: int) -> Checked:
    try:
        typed = fetched if isinstance(fetched, Readings) else _typed(fetched, points, shots, qubits)
        if isinstance(typed, Outcomes):
            return _checked_outcomes(typed, points, qubits)
        return typed._checked(points, shots, qubits)
    except (_Unusable, ValueError) as error:  # NumPy refuses rows of unequal length
        raise InstrumentError(f"{readout} returned {error}.") from None


def _checked_outcomes(outcomes: Outcomes, points: int, qubits: int) -> Checked:
    states, counts, per_point = outcomes.states, outcomes.counts, outcomes.per_point
    rows = int(per_point.sum())
    shapes = per_point.shape, states.shape, counts.shape, len(outcomes.levels)
    if shapes != ((points,), (rows, qubits), (rows,), qubits):
        raise _Unusable(f"{outcomes!r}, but needs those of {qubits} qubits at {points} points")
    if any(each.dtype.kind not in "iu" or each.min() < 1 for each in (per_point, counts)):
        raise _Unusable("outcomes whose counts are not whole and above 0, or a point with none")
    if max(outcomes.levels) > _MOST_STATES or states.min() < 0 or (states >= outcomes.levels).any():
        raise _Unusable(
            f"outcomes with states from {states.min()} to {states.max()}. They must be below "
            f"`levels`, which is at most {_MOST_STATES}"
        )
    return counted(outcomes)


def _typed(fetched: Any, points: int, shots: int, qubits: int) -> Readings:
    """Bare integers are counts, and bare floats are signals, unless they could be shots too."""
    values = np.asarray(fetched)
    if values.dtype.kind in "iu" and _is_counts_shaped(values, points, qubits):
        if max(values.shape[1:]) > _MOST_STATES:
            raise _Unusable(
                f"integers shaped {values.shape}, which is too long for one count of each state. "
                "If they are single shots, wrap them in Shots, from qeed_lab.instruments"
            )
        sums_right = (values.reshape(points, -1).sum(axis=1) == shots).all()
        has_shot_axis = shots in values.shape[1:] and (values.max() < _MOST_STATES or shots > 2)
        if has_shot_axis and (not sums_right or (shots > 2 and values.max() == 1)):
            raise _Unusable(
                f"integers shaped {values.shape}, which could be single shots or counts. Wrap "
                "them in Shots or in Counts, from qeed_lab.instruments"
            )
        return Counts(values)
    if values.dtype.kind in "fc" and values.size == points * qubits:
        return Signals(values)
    raise _Unusable(
        f"{values.dtype} data shaped {values.shape} for {points} points. It must give integer "
        f"counts shaped {(points, *[2] * qubits)}, or signals shaped {(points, qubits)}, each a "
        "float or I + 1j Q, or else Shots"
    )


def _is_counts_shaped(values: NDArray[Any], points: int, qubits: int) -> bool:
    return values.ndim == qubits + 1 and len(values) == points and min(values.shape[1:]) >= 2


def _finite(values: NDArray[Any]) -> NDArray[Any]:
    if not np.isfinite(values).all():
        raise _Unusable("a signal that is not a finite number")
    return values
