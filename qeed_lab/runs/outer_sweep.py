"""Stepping QCoDeS parameters between plays of a sequence, and putting them back."""

import itertools
import math
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from qcodes.parameters import Parameter, ParameterBase
from qcodes.station import Station

from qeed_lab.errors import (
    InputError,
    InstrumentError,
    QeedError,
    as_instrument_error,
    located,
    quoted,
)
from qeed_lab.files.schema import kind_of
from qeed_lab.instruments.configured import ConfiguredInstrument
from qeed_lab.instruments.lookup import parameter_named
from qeed_lab.instruments.parameters import record_behind
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.outer import OuterAxis
from qeed_lab.sequences.sequence import outer_axes
from qeed_lab.unit_text import number_and_unit
from qeed_lab.units import RATE, Kind, computed, parse_in

_UNKNOWN = object()


@dataclass(frozen=True)
class _Stepped:
    axis: OuterAxis
    parameter: ParameterBase
    values: list[Any]

    @property
    def is_only_a_setting(self) -> bool:
        """Setting it talks to no hardware, but may change what is compiled."""
        owner = self.parameter.root_instrument
        ours = type(owner).__module__.startswith("qeed_lab.instruments")
        return isinstance(owner, ConfiguredInstrument) and ours and "lo_" not in self.parameter.name

    def set(self, value: Any) -> None:
        with as_instrument_error(f"{self.axis.parameter} could not be set to {value}"), computed():
            self.parameter.set(value)

    @property
    def takes_none(self) -> bool:
        """With no validator to ask, None is risked only where it cannot reach any hardware."""
        if not self.parameter.validators:
            return getattr(self.parameter.set_raw, "__module__", "") == Parameter.__module__
        try:
            self.parameter.validate(None)
        except (TypeError, ValueError):
            return False
        return True

    def present(self) -> Any:
        try:
            if self.parameter.gettable:
                return self.parameter.get()
            cache = self.parameter.cache
            return cache.get(get_if_invalid=False) if cache.valid else _UNKNOWN
        except Exception as error:
            raise InstrumentError(f"{self.axis.parameter} could not be read: {error!r}.") from error


class OuterSweep:
    """Every value is checked by its parameter's validators before any is set."""

    def __init__(self, sequence: Sequence, station: Station) -> None:
        self._stepped = [_resolved(axis, station) for axis in outer_axes(sequence)]
        if len({id(each.parameter) for each in self._stepped}) < len(self._stepped):
            raise InputError("two outer sweeps set the same parameter. Remove one.")
        self.points = math.prod(len(each.values) for each in self._stepped)
        self.units = {each.axis.name: _unit(each.parameter) for each in self._stepped}
        self.notes: list[str] = []

    def rehearsal(self) -> Generator[None, None, None]:
        """Stop at each point of those parameters that are only our settings, to compile there."""
        own = [each for each in self._stepped if each.is_only_a_setting]
        if own:
            with self._restoring(own):
                for values in itertools.product(*(each.values for each in own)):
                    for each, value in zip(own, values, strict=True):
                        each.set(value)
                    yield

    @contextmanager
    def stepping(self) -> Iterator[Iterator[dict[str, Any]]]:
        """Gives the points, each once it is set. Whatever happens, the parameters are put back."""
        with self._restoring(self._stepped):
            yield self._points()

    def _points(self) -> Iterator[dict[str, Any]]:
        last: tuple[int, ...] = (-1,) * len(self._stepped)
        for indices in itertools.product(*(range(len(each.values)) for each in self._stepped)):
            for each, index, before in zip(self._stepped, indices, last, strict=True):
                if index != before:
                    each.set(each.values[index])
                    time.sleep(each.axis.settle)
            last = indices
            yield {s.axis.name: s.values[k] for s, k in zip(self._stepped, indices, strict=True)}

    @contextmanager
    def _restoring(self, stepped: list[_Stepped]) -> Iterator[None]:
        found = []
        for each in stepped:
            name, value = each.axis.parameter, each.present()
            if value is _UNKNOWN:
                self.notes.append(f"{name} cannot be read, so it is not put back")
            elif value is None and not each.takes_none:
                self.notes.append(f"{name} had no value before the sweep, so it is not put back")
            else:
                found.append((each, value))
        try:
            yield
        except BaseException as error:
            _put_back(found, error)
            raise
        _put_back(found, None)


def _put_back(found: list[tuple[_Stepped, Any]], cause: BaseException | None) -> None:
    first = cause
    for each, value in reversed(found):
        try:
            each.set(value)
        except QeedError as error:
            first = first or error
            first.add_note(f"{each.axis.parameter} was not put back to {value}. Set it by hand.")
    if first is not None and first is not cause:
        raise first


def _unit(parameter: ParameterBase) -> str:
    return str(getattr(parameter, "unit", "") or "")


def _resolved(axis: OuterAxis, station: Station) -> _Stepped:
    with located(f"sweep {axis.name!r}"):
        parameter = axis.target
        if parameter is None:
            parameter = parameter_named(axis.parameter, "its parameter", station.components)
        if not parameter.settable:
            raise InputError(f"{axis.parameter} cannot be set, so it cannot be swept.")
        values = [_value(each, parameter, bool(axis.points)) for each in axis.given]
        # A bare number may be a slip, so the parameter judges it as it stands.
        bare = [v for v, each in zip(values, axis.given, strict=True) if not _has_unit(each)]
        if axis.points:
            spread = np.linspace(values[0], values[1], axis.points)
            whole = all(isinstance(each, int) for each in values) and not (spread % 1).any()
            values = (spread.astype(int) if whole else spread).tolist()
        if len({isinstance(value, str) for value in values}) > 1:
            raise InputError("its values mix numbers and words. Keep one kind.")
        _validate(axis, parameter, bare)
        with computed():
            _validate(axis, parameter, values)
    return _Stepped(axis, parameter, values)


def _validate(axis: OuterAxis, parameter: ParameterBase, values: list[Any]) -> None:
    for value in values:
        try:
            parameter.validate(value)
        except (TypeError, ValueError) as error:
            raise InputError(f"{axis.parameter} refuses {quoted(value)}: {error}") from error


def _has_unit(given: Any) -> bool:
    parts = number_and_unit(given, is_angle=True)
    return bool(parts and parts[1])


def _kind(parameter: ParameterBase) -> Kind | None:
    if record := record_behind(parameter):
        return kind_of(record.model_fields[parameter.name])
    return RATE if _unit(parameter) in ("S/s", "Sa/s") else None


def _value(given: Any, parameter: ParameterBase, is_end: bool) -> Any:
    """Words stay as they are where the parameter has no unit, as for a mode or a switch."""
    if isinstance(given, int):
        return given
    if _has_unit(given) and (kind := _kind(parameter)):
        return kind.parse(given)
    unit = _unit(parameter)
    try:
        return parse_in(given, unit)
    except InputError:
        if unit or is_end or not isinstance(given, str):
            raise
        return given
