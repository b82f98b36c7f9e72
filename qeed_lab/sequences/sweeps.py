"""Sweeps: each variable takes its meaning, and so its unit, from the steps that use it."""

import math
import re
from collections.abc import Iterable, Mapping, Set
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.yaml_text import item_name, place_of
from qeed_lab.sequences.outer import OuterAxis, is_outer, read_outer_axis
from qeed_lab.sequences.step_reader import StepReader
from qeed_lab.sequences.steps import (
    KEYS,
    MAX_STEPS,
    Choose,
    Content,
    Holds,
    Step,
    Steps,
    at,
    distinct_steps,
    expanded_size,
    variables_in,
    written_size,
)
from qeed_lab.units import NUMBER, Kind, whole_number

MAX_POINTS = 1_000_000
_MOST_STEPS_IN_SWEEP = 100_000_000
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_RANGE_KEYS = ("start", "stop", "points")


@dataclass(frozen=True)
class Axis:
    """A swept variable, which `step` reads as its `key`. With no step it only repeats."""

    name: str
    content: Content
    values: tuple[Any, ...]
    step: Step | None = None
    key: str = ""

    @property
    def unit(self) -> str:
        return self.content.unit if isinstance(self.content, Kind) else ""


def own_copy(spec: Any) -> Any:
    """An endless iterator is cut just past the limit, at which the sweep is refused."""
    if is_outer(spec):
        return {key: own_copy(each) if key == "values" else each for key, each in spec.items()}
    if isinstance(spec, np.ndarray):
        return spec.tolist()
    if isinstance(spec, Iterable) and not isinstance(spec, str | bytes | Mapping | Set | range):
        return list(islice(spec, MAX_POINTS + 1))
    return copy(spec)


def read_axes(
    sweep: Mapping[str, Any], steps: Steps, reader: StepReader
) -> tuple[tuple[Axis, ...], tuple[OuterAxis, ...]]:
    """The axes that the AWG plays, and the outer ones."""
    uses, outer, points = _uses(sweep, steps), [], 1
    for name, spec in sweep.items():
        with located(place_of(sweep, name)), located(f"sweep {quoted(name)}"):
            if not isinstance(name, str) or not _NAME.fullmatch(name):
                raise InputError("a name is made of letters, digits and underscores.")
            if is_outer(spec):
                outer.append(read_outer_axis(name, spec))
                if name in uses:
                    raise InputError("it sets a parameter, so no step can use it. Use two names.")
            points *= len(outer[-1]) if is_outer(spec) else _length(spec)
            if points > MAX_POINTS:
                raise InputError(f"the sweep passes the limit of {MAX_POINTS:,} points. Split it.")
    axes = []
    for name, spec in sweep.items():
        with located(place_of(sweep, name)), located(f"sweep {name!r}"):
            if not is_outer(spec):
                axes.append(_axis(name, spec, uses.get(name, {}), reader))
    return tuple(axes), tuple(outer)


def _axis(
    name: str, spec: Any, uses: Mapping[tuple[str, Content], Step], reader: StepReader
) -> Axis:
    if not uses:
        try:
            return Axis(name, NUMBER, _values(spec, "", NUMBER, reader))
        except InputError as error:
            raise InputError(f"no step uses it. Write ${name} in one, or remove it.") from error
    readings = [
        Axis(name, content, _values(spec, key, content, reader), step, key)
        for (key, content), step in uses.items()
    ]
    if len({axis.unit for axis in readings}) > 1:
        raise InputError(f"it is used as {' and as '.join(key for key, _ in uses)}. Use two names.")
    return min(readings, key=lambda axis: axis.content is not Holds.COUNT)


def _uses(sweep: Mapping[str, Any], steps: Steps) -> dict[str, dict[tuple[str, Content], Step]]:
    """By variable: each way in which it is read, with the first step that does so."""
    uses: dict[str, dict[tuple[str, Content], Step]] = {}
    for name, step, key in variables_in(steps):
        if name not in sweep:
            with located(step.place):
                raise unknown("sweep variable", name, map(str, sweep))
        uses.setdefault(name, {}).setdefault((key, KEYS[type(step)][key]), step)
    return uses


def _length(spec: Any) -> int:
    if isinstance(spec, dict):
        for key in spec.keys() - _RANGE_KEYS:
            raise unknown("key", key, _RANGE_KEYS)
        if len(spec) == len(_RANGE_KEYS):
            with located("points"):
                return whole_number(spec["points"], 1, MAX_POINTS)
    elif isinstance(spec, list | tuple | range) and len(spec):
        return len(spec)
    raise InputError(f"received {quoted(spec)}, but needs some values, or start, stop and points.")


def _values(spec: Any, key: str, content: Content, reader: StepReader) -> tuple[Any, ...]:
    if isinstance(content, Kind) and isinstance(spec, dict):
        return content.parse_range(spec["start"], spec["stop"], _length(spec))
    if isinstance(content, Kind):
        return content.parse_all(spec, partial(item_name, spec), typed=reader.typed)
    if not isinstance(spec, dict):
        listed: list[Any] = []
        try:
            for value in spec:
                listed.append(reader.convert(content, value))
        except InputError:
            with located(item_name(spec, len(listed))):
                raise
        return tuple(listed)
    if content is not Holds.COUNT:
        raise InputError(f"values for `{key}` are names. List them.")
    start, stop = reader.convert(content, spec["start"]), reader.convert(content, spec["stop"])
    values = np.linspace(start, stop, _length(spec))
    counts = np.rint(values)
    for between in values[np.abs(values - counts) > 5e-7][:1]:
        reader.convert(content, round(float(between), 7))  # refuses it
    return tuple(counts.astype(int).tolist())


def point_at(axes: tuple[Axis, ...], index: int) -> dict[str, Any]:
    """The variables at a flat index into the grid; the last one named runs fastest."""
    point = {}
    for axis in reversed(axes):
        index, position = divmod(index, len(axis.values))
        point[axis.name] = axis.values[position]
    return dict(reversed(point.items()))


def count_points(axes: tuple[Axis, ...]) -> int:
    return math.prod(len(axis.values) for axis in axes)


def check_sizes(steps: Steps, axes: tuple[Axis, ...], name: str) -> None:
    """Of the sequence `name`, with each count at its largest."""
    largest = {a.name: max(a.values) for a in axes if a.content is Holds.COUNT}
    for step in distinct_steps(steps):
        if isinstance(step, Choose) and at(step.choose, largest) >= len(step.cases):
            with located(step.place):
                raise InputError(
                    f"`choose` reaches case {at(step.choose, largest)}, but there are "
                    f"{len(step.cases)}, counted from 0."
                )
    size = expanded_size(steps, largest, {})
    if not 0 < size <= MAX_STEPS:
        with located(steps[0].place if steps else name):
            raise InputError(
                f"a shot has {size:,} steps once repeats are expanded; "
                f"1 to {MAX_STEPS:,} are possible."
            )
    if size * (points := count_points(axes)) > _MOST_STEPS_IN_SWEEP:
        with located(steps[0].place):
            raise InputError(
                f"{points:,} points of up to {size:,} steps each pass the limit of "
                f"{_MOST_STEPS_IN_SWEEP:,} steps in a sweep. Split it."
            )
    if (size := written_size(steps, {})) > MAX_STEPS:
        with located(steps[0].place):
            raise InputError(
                f"with aliases expanded, all the cases together have {size:,} steps; "
                f"up to {MAX_STEPS:,} are possible."
            )
