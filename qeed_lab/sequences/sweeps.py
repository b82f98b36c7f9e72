"""Sweeps: each variable takes its meaning, and so its unit, from the steps that use it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.yaml_text import item_name, place_of
from qeed_lab.sequences.steps import (
    QUANTITIES,
    VARIABLE_NAME,
    StepReader,
    Steps,
    Variable,
    distinct_steps,
)
from qeed_lab.units import whole_number

MAX_POINTS = 1_000_000
_RANGE_KEYS = ("start", "stop", "points")
_COUNTING = ("repeat", "choose")


@dataclass(frozen=True)
class Axis:
    """A swept variable. `role` is the step key that reads it, such as `delay`."""

    name: str
    role: str
    values: tuple[Any, ...]
    used: bool = True

    @property
    def unit(self) -> str:
        return QUANTITIES[self.role].unit if self.role in QUANTITIES else ""


def read_axes(sweep: Mapping[str, Any], steps: Steps, reader: StepReader) -> tuple[Axis, ...]:
    roles = _roles(sweep, steps)
    points = 1
    for name, spec in sweep.items():
        with located(place_of(sweep, name)), located(f"sweep {quoted(name)}"):
            if not isinstance(name, str) or not VARIABLE_NAME.fullmatch(name):
                raise InputError("a name is made of letters, digits and underscores.")
            points *= _length(spec)
            if points > MAX_POINTS:
                raise InputError(f"the sweep passes the limit of {MAX_POINTS:,} points. Split it.")
    axes = []
    for name, spec in sweep.items():
        with located(place_of(sweep, name)), located(f"sweep {name!r}"):
            if name not in roles:
                axes.append(_unused_axis(name, spec, reader))
                continue
            by_role = [Axis(name, role, _values(spec, role, reader)) for role in roles[name]]
            if len({axis.unit for axis in by_role}) > 1:
                raise InputError(f"it is used as {' and as '.join(roles[name])}. Use two names.")
        axes.append(by_role[0])
    return tuple(axes)


def _unused_axis(name: str, spec: Any, reader: StepReader) -> Axis:
    """With plain numbers, it simply repeats the measurement."""
    try:
        return Axis(name, "amplitude", _values(spec, "amplitude", reader), used=False)
    except InputError as error:
        raise InputError(f"no step uses it. Write ${name} in one, or remove it.") from error


def _roles(sweep: Mapping[str, Any], steps: Steps) -> dict[str, list[str]]:
    roles: dict[str, list[str]] = {}
    for step in distinct_steps(steps):
        for key, value in step.values.items():
            if isinstance(value, Variable):
                if value.name not in sweep:
                    with located(step.place):
                        raise unknown("sweep variable", value.name, map(str, sweep))
                if key not in roles.setdefault(value.name, []):
                    roles[value.name].append(key)
    return {
        name: sorted(keys, key=lambda key: key not in _COUNTING) for name, keys in roles.items()
    }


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


def _values(spec: Any, role: str, reader: StepReader) -> tuple[Any, ...]:
    if not isinstance(spec, dict):
        listed: list[Any] = []
        try:
            for value in spec:
                listed.append(reader.convert(role, value))
        except InputError:
            with located(item_name(spec, len(listed))):
                raise
        return tuple(listed)
    if role not in QUANTITIES and role not in _COUNTING:
        raise InputError(f"values for `{role}` are names. List them.")
    start, stop = reader.convert(role, spec["start"]), reader.convert(role, spec["stop"])
    values = np.linspace(start, stop, _length(spec))
    if role in QUANTITIES:
        return tuple(values.tolist())
    counts = np.rint(values)
    for between in values[np.abs(values - counts) > 5e-7][:1]:
        reader.convert(role, round(float(between), 7))  # refuses it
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
