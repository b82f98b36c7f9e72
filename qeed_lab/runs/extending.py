"""Adding a batch's points to a measurement, at a cost that does not grow with the points before."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InstrumentError
from qeed_lab.instruments.outcomes import Outcomes
from qeed_lab.instruments.readings import Checked
from qeed_lab.runs.doubts import doubts_about
from qeed_lab.runs.measurement import BY_SHOT, Measurement, with_readings


def extended(
    measurement: Measurement, read: Checked, rows: Mapping[str, NDArray[Any]], readout: str
) -> Measurement:
    """With the points that `readout` has just read. `rows` holds their swept values."""
    batch = replace(with_readings(measurement, read), columns=rows)
    if len(measurement.readings) and _kind(measurement) != _kind(batch):
        raise InstrumentError(f"{readout} returned another kind of readings than before.")
    longer = joined(measurement, batch)
    return noted(longer, doubts_about(longer if longer.complete else batch))


def noted(measurement: Measurement, notes: list[str]) -> Measurement:
    every = tuple(dict.fromkeys([*measurement.notes, *notes]))
    return measurement if every == measurement.notes else replace(measurement, notes=every)


def _kind(measurement: Measurement) -> list[bool]:
    lacks = (getattr(measurement, name) is None for name in ("single_shots", *BY_SHOT))
    return [measurement.has_counts, *lacks]


def joined(before: Measurement, batch: Measurement) -> Measurement:
    """The points of both. All else is that of `batch`."""
    if not len(before.readings):
        return batch
    arrays: dict[str, Any] = {
        name: _stacked(getattr(before, name), getattr(batch, name))
        for name in ("readings", "single_shots", "traces", "trace_times", *BY_SHOT)
        if getattr(batch, name) is not None
    }
    if (old := before.outcomes) and (new := batch.outcomes):
        arrays["outcomes"] = Outcomes(
            _stacked(old.states, new.states),
            _stacked(old.counts, new.counts),
            _stacked(old.per_point, new.per_point),
            tuple(map(max, old.levels, new.levels)),
        )
    columns = {name: _stacked(before.columns[name], rows) for name, rows in batch.columns.items()}
    return replace(batch, columns=columns, **arrays)


class _Room(np.ndarray[Any, Any]):
    """Memory with spare rows, of which the first `used` belong to a measurement."""

    used = 0


def _stacked(before: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """The new rows go into the spare room behind the old, so that those are rarely copied.

    A state that was never read in one batch may turn up in the next, and traces differ in length.
    So short rows are filled up: counts with 0, and traces with NaN.
    """
    shape = tuple(map(max, before.shape[1:], rows.shape[1:]))
    kind, length, room = np.result_type(before, rows), len(before) + len(rows), before.base
    if not (
        isinstance(room, _Room)
        and room.used == len(before)
        and length <= len(room)
        and (room.shape[1:], room.dtype, room.strides) == (shape, kind, before.strides)
    ):
        room = _Room((2 * length, *shape), kind)
        _put(before, room)
    _put(rows, room)
    return np.ndarray((length, *shape), kind, room)


def _put(rows: NDArray[Any], room: _Room) -> None:
    place = room[room.used : room.used + len(rows)]
    if place.shape != rows.shape:
        place[...] = 0 if room.dtype.kind == "i" else np.nan
    place[tuple(map(slice, rows.shape))] = rows
    room.used += len(rows)
