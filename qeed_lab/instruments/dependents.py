"""Holding an open station's calibrated values to the rules in `dependencies`."""

import hashlib
import json
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from qcodes.station import Station

from qeed_lab.errors import InputError
from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.dependencies import (
    BY_SOURCE,
    RULES,
    Rule,
    Tolerances,
    between_lines,
    conditions,
)
from qeed_lab.instruments.station import Bench
from qeed_lab.units import computed

Basis = dict[str, Any]
"""The settings under which a value was measured. All but numbers are given by a digest."""

_BY_GATE = ("gates", "phases")


class Place(NamedTuple):
    """An instrument's setting, or one gate's entry in it."""

    instrument: str
    key: str
    gate: str = ""

    @property
    def path(self) -> str:
        return f"{self.key}.{self.gate}" if self.gate else self.key

    def within(self, values: Mapping[str, Any]) -> Any:
        return values[self.key].get(self.gate) if self.gate else values[self.key]


class Stale(NamedTuple):
    """A value whose `cause` has moved, and the routine that measures it again."""

    place: Place
    cause: str
    routine: str

    def __str__(self) -> str:
        name = f"{self.place.instrument}.{self.place.path}"
        cause = self.cause.replace("gate_set_next_to_it", "gate set on a neighbour")
        return f"{name} was measured with another {cause}"


class _Held(NamedTuple):
    rule: Rule
    value: Any
    basis: Basis
    stand_in: Any


class Dependents:
    """A value is dropped while its basis is moved, so a sweep that puts that back loses nothing."""

    def __init__(self) -> None:
        self._instruments: Mapping[str, Any] = {}
        self._awgs: Mapping[str, Awg] = {}
        self._is_paused = False
        # By value too, so that one which is put back has its basis again.
        self._held: dict[tuple[Place, str], _Held] = {}
        self._dropped: dict[Place, tuple[_Held, Stale]] = {}

    def follow(self, instruments: Mapping[str, Any], awgs: Mapping[str, Awg]) -> None:
        if (instruments, awgs) != (self._instruments, self._awgs):
            self._instruments, self._awgs = instruments, awgs
            self._dropped = {p: d for p, d in self._dropped.items() if p.instrument in instruments}
            for name, instrument in instruments.items():
                instrument._settings.on_change = partial(self._changed, name)
            for name, awg in awgs.items():
                awg._settings.on_change = partial(self._changed, name)
                for channel in awg._channels.values():
                    channel.settings.on_change = awg._settings.on_change
            self._refresh()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For changes that belong together. They are judged after the block."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False
            self._refresh()

    def hold(
        self,
        name: str,
        own: Mapping[str, Any],
        stored: Mapping[str, Basis] | None = None,
        assumed: Mapping[str, Any] | None = None,
    ) -> None:
        """The settings in `own`, which has the station's own values for them, are calibrated now.

        One that has no `stored` basis was measured under the present settings, or `assumed` ones.
        """
        now = conditions(self._instruments, self._awgs)[name]
        for rule, place, value in self._values(name, now):
            if place.key not in own or value == place.within(own):
                continue
            key, basis = (place, digest(value)), (stored or {}).get(place.path)
            if basis is None and place.gate and key in self._held:
                continue  # it only came along with another gate
            basis = _basis(rule, place, {**now, **(assumed or {}), **rule.needs}) | (basis or {})
            stand_in = None if rule.even_if_stated else place.within(own)
            self._held[key] = _Held(rule, value, basis, stand_in)

    def bases(self, name: str, settings: Mapping[str, Any]) -> dict[str, Basis]:
        """Of those of these values that have one."""
        found = self._values(name, settings) if name in self._instruments else ()
        held = {place.path: self._held.get((place, digest(value))) for _, place, value in found}
        return {path: each.basis for path, each in held.items() if each and each.basis}

    @property
    def dropped(self) -> list[Stale]:
        return [stale for _, stale in self._dropped.values()]

    def forget(self, dropped: Collection[Stale]) -> None:
        """These do not come back."""
        for each in dropped:
            self._dropped.pop(each.place, None)

    @property
    def doubted(self) -> list[Stale]:
        found = []
        for name, now in conditions(self._instruments, self._awgs).items() if self._held else ():
            for rule, place, value in self._values(name, now):
                held = self._held.get((place, digest(value)))
                if held and (cause := _moved(held, place, now, rule.doubted_by)):
                    found.append(Stale(place, cause, rule.routine))
        return found

    def _values(
        self, name: str, values: Mapping[str, Any], rules: Collection[Rule] = RULES
    ) -> Iterator[tuple[Rule, Place, Any]]:
        for rule in (each for each in rules if isinstance(self._instruments[name], each.on)):
            for key in (key for key in rule.settings if values.get(key) is not None):
                entries = values[key] if key in _BY_GATE else {"": values[key]}
                for gate, value in entries.items():
                    with suppress(KeyError, TypeError):  # a pulse that was written in by its name
                        if rule.only(value) and rule.of_cz == (gate == "CZ"):
                            yield rule, Place(name, key, gate), value

    def _changed(self, name: str, stated: Collection[str]) -> None:
        """What is `stated` now holds for the present settings, even if it was measured earlier."""
        for place in [each for each in self._dropped if each.instrument == name]:
            if place.key in stated:
                del self._dropped[place]
        self._refresh([(name, key) for key in stated])

    def _refresh(self, stated: Collection[tuple[str, str]] = ()) -> None:
        if self._is_paused:
            return
        self._is_paused = True
        try:
            with suppress(InputError):  # a port that is misnamed is refused when it is used
                now = conditions(self._instruments, self._awgs)
                for rule in RULES:
                    if self._apply(rule, now, stated):
                        now = conditions(self._instruments, self._awgs)
        finally:
            self._is_paused = False

    def _apply(
        self, rule: Rule, now: Mapping[str, Any], stated: Collection[tuple[str, str]]
    ) -> bool:
        """Whether a setting was changed."""
        changes = {}
        for place, (gone, _) in list(self._dropped.items()):
            own = now[place.instrument]
            if place.key in BY_SOURCE:  # judged by the lines that the dropped value names
                own = own | between_lines(now, place.instrument, place.key, gone.value, self._awgs)
            if place.within(own) != gone.stand_in:
                del self._dropped[place]
            elif gone.rule is rule and not _moved(gone, place, own, rule.dropped_by):
                changes[place] = self._dropped.pop(place)[0].value
        for name, own in now.items():
            for _, place, value in self._values(name, own, [rule]):
                key = place, digest(value)
                if not (held := self._held.get(key)):
                    if rule.even_if_stated:
                        self._held[key] = _Held(rule, value, _basis(rule, place, own), None)
                elif cause := _moved(held, place, own, rule.dropped_by):
                    if (name, place.key) in stated:
                        self._held[key] = held._replace(basis=_basis(rule, place, own))
                    else:
                        self._dropped[place] = held, Stale(place, cause, rule.routine)
                        changes[place] = held.stand_in
        dropped = dict(self._dropped)
        for place, value in changes.items():
            self._put(place, value)
        self._dropped = dropped
        return bool(changes)

    def _put(self, place: Place, value: Any) -> None:
        instrument = self._instruments[place.instrument]
        if place.gate:
            entries = {**getattr(instrument.settings, place.key), place.gate: value}
            value = {gate: each for gate, each in entries.items() if each is not None}
        with computed():
            instrument.configure(**{place.key: value})


_OF_STATION = WeakKeyDictionary[Station, Dependents]()


def dependents_of(bench: Bench) -> Dependents:
    """From the first call on, each change of a setting is followed."""
    known = _OF_STATION.setdefault(bench.station, Dependents())
    known.follow(bench.tunable, bench.all_awgs)
    return known


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def _basis(rule: Rule, place: Place, now: Mapping[str, Any]) -> Basis:
    known = {**now, "gate": now["gates"].get(place.gate)} if place.gate else now
    values = {key: known[key] for key in (*rule.dropped_by, *rule.doubted_by) if key in known}
    return {k: digest(v) if isinstance(v, dict | list) else v for k, v in values.items()}


def _moved(held: _Held, place: Place, now: Mapping[str, Any], tolerances: Tolerances) -> str:
    """The first setting that has. One that was unknown, as an LO may be, counts from now on."""
    for key, value in _basis(held.rule, place, now).items():
        then: Any = held.basis.setdefault(key, value)
        if key not in tolerances or then == value:
            continue
        are_numbers = isinstance(then, float) and isinstance(value, float)
        if not (are_numbers and math.isclose(then, value, rel_tol=1e-12, abs_tol=tolerances[key])):
            return key
    return ""
