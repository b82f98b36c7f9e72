"""Plain data to typed steps."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.text import is_file
from qeed_lab.files.yaml_text import item_name, place_of
from qeed_lab.pulses import Gate, Pulse, load_pulse, pulse_names
from qeed_lab.pulses.composed_gates import composed_gate
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.pulses.pair_gates import pair_gate
from qeed_lab.sequences.cliffords import CLIFFORDS
from qeed_lab.sequences.steps import (
    KEYS,
    MAX_STEPS,
    STEP_TYPES,
    Content,
    Holds,
    PlayOnPort,
    PlayPulse,
    Step,
    Steps,
    Variable,
)
from qeed_lab.units import Kind, whole_number

_BY_NAME = {next(iter(KEYS[kind])): kind for kind in STEP_TYPES}
_REQUIRED = {kind: [f.name for f in fields(kind) if f.default is MISSING] for kind in KEYS}
_SWEEPABLE = (Holds.COUNT, Holds.GATE, Holds.PULSE)
# They say how to load a pulse, and are then in the pulse itself.
_LOADING = ("unit", "rows", "printed")


class StepReader:
    """Pulse files are looked for in `folder` first.

    `typed` says that a person wrote the numbers, so that a bare one may lack its unit.
    """

    def __init__(
        self, folder: Path = Path(), pulses: Mapping[str, Pulse] | None = None, typed: bool = True
    ) -> None:
        self._folder, self.typed = folder, typed
        self._named = dict(pulses or {})
        self._loaded: dict[tuple[Any, ...], Pulse] = {}
        # Aliases share one list: reading it once keeps a small file quick however far it expands.
        self._blocks: dict[int, tuple[Any, Steps]] = {}
        self._steps: dict[int, tuple[Any, Step]] = {}

    def block(self, data: Any, place: str = "") -> Steps:
        if isinstance(data, tuple) and all(isinstance(each, Step) for each in data[:1]):
            return data
        if not isinstance(data, list | tuple):
            with located(place):
                raise InputError(f"received {quoted(data)}, but a list of steps is needed.")
        if id(data) not in self._blocks:
            steps = [self.step(item, place_of(data, index)) for index, item in enumerate(data)]
            self._blocks[id(data)] = data, tuple(steps)
        return self._blocks[id(data)][1]

    def step(self, data: Any, place: str = "") -> Step:
        if isinstance(data, str):
            return self._step({data: None}, place)
        if id(data) not in self._steps:
            self._steps[id(data)] = data, self._step(data, place)
        return self._steps[id(data)][1]

    def convert(self, content: Content, raw: Any, step: Mapping[str, Any] | None = None) -> Any:
        """The parsed value of one key; sweeps use it for their values too."""
        if isinstance(content, Kind):
            return content.parse_typed(raw) if self.typed else content.parse(raw)
        return self._pulse(raw, step or {}) if content is Holds.PULSE else _PLAIN[content](raw)

    def _step(self, data: Any, place: str) -> Step:
        with located(place):
            kind = _type_of(data)
        keys, values = KEYS[kind], {}
        for key, raw in data.items():
            here = place_of(data, key, place)
            if keys.get(key) in _NESTED:
                values[key] = _NESTED[keys[key]](self, raw, here)
            elif key not in _LOADING or "play" not in keys:
                with located(here):
                    values[key] = self._value(kind, key, raw, data)
        with located(place):
            if missing := [key for key in _REQUIRED[kind] if key not in values]:
                raise InputError(f"`{next(iter(keys))}` needs `{missing[0]}` as well. Add it.")
            return kind(place=place, **values)

    def _value(self, kind: type[Step], key: Any, raw: Any, step: Mapping[str, Any]) -> Any:
        keys = KEYS[kind]
        if key not in keys:
            name, *options = [*keys, *_LOADING] if "play" in keys else keys
            on_port = " on a port" if kind is PlayOnPort else ""
            raise unknown(f"key for `{name}`{on_port}", key, options)
        content = keys[key]
        with located(key):
            if raw is None and key in ("measure", "barrier"):
                return None
            is_swept = isinstance(raw, str) and raw.startswith("$")
            if is_swept and content is Holds.PULSE:
                _refuse_loading_options(step)
            if is_swept and (isinstance(content, Kind) or content in _SWEEPABLE):
                return Variable(raw[1:])
            return self.convert(content, raw, step)

    def _cases(self, cases: Any, place: str) -> tuple[Steps, ...]:
        if not isinstance(cases, list):
            with located(place):
                raise InputError("`choose` needs `cases`, a list of lists of steps.")
        return tuple(self.block(case, place) for case in cases)

    def _branches(self, branches: Any, place: str) -> tuple[Steps, ...]:
        """Each is one step, or a list of them."""
        if not isinstance(branches, list):
            with located(place):
                raise InputError("`parallel` needs a list of steps, or of lists of steps.")
        return tuple(
            self.block(each, place)
            if isinstance(each, list | tuple)
            else (self.step(each, place_of(branches, k, place)),)
            for k, each in enumerate(branches)
        )

    def _pulse(self, source: Any, step: Mapping[str, Any]) -> Pulse:
        if not isinstance(source, str) or source in self._named:
            _refuse_loading_options(step)
            if isinstance(source, dict):
                return pulse_from_data(source)
            return self._named[source] if isinstance(source, str) else load_pulse(source)
        if source not in pulse_names() and is_file(self._folder / source):
            source = str(self._folder / source)
        unit, printed = step.get("unit"), step.get("printed", False)
        if not isinstance(unit, str | None) or not isinstance(printed, bool):
            raise InputError("`unit` must be text such as rad/ns, and `printed` true or false.")
        # Bare columns have no duration of their own, and a shape in percent no peak either.
        has_both = "duration" in step and "max_rabi" in step and source not in pulse_names()
        sizes = ["duration", "max_rabi"] if has_both else ["duration"] if unit else []
        stated = {name: step.get(name) for name in ("rows", *sizes)}
        if any(str(each).startswith("$") for each in stated.values()):
            raise InputError("bare columns need a fixed duration. Save them as a pulse file first.")
        key = (source, unit, printed, str(stated))
        if key not in self._loaded:
            self._loaded[key] = load_pulse(source, unit=unit, printed=printed, **stated)
        return self._loaded[key]


def _type_of(data: Any) -> type[Step]:
    if not isinstance(data, dict) or not data:
        raise InputError(f"received {quoted(data)}, but a step such as `gate: X90` is needed.")
    for name, kind in _BY_NAME.items():
        if name in data:
            return PlayOnPort if kind is PlayPulse and "port" in data else kind
    raise unknown("step", next(iter(data)), _BY_NAME)


def _refuse_loading_options(step: Mapping[str, Any]) -> None:
    for key in _LOADING:
        if step.get(key):
            raise InputError(f"`{key}` applies only to a library name or a file given here.")


def _clifford_indices(raw: Any) -> tuple[int, ...]:
    if not isinstance(raw, list | tuple):
        raise InputError(f"received {quoted(raw)}, but a list of whole numbers is needed.")
    numbers = range(len(CLIFFORDS))
    if set(map(type, raw)) <= {int} and set(raw) <= set(numbers):
        return tuple(raw)
    at = next(k for k, each in enumerate(raw) if type(each) is not int or each not in numbers)
    raise InputError(
        f"{item_name(raw, at)}: received {quoted(raw[at])}, but the Cliffords are numbered 0 to "
        f"{numbers[-1]}."
    )


def _name(raw: Any) -> str:
    if not isinstance(raw, str):
        raise InputError(f"received {quoted(raw)}, but a name is needed.")
    return raw


def _names(raw: Any, *, pair: bool = False) -> tuple[str, ...]:
    names = isinstance(raw, list | tuple) and all(isinstance(name, str) for name in raw)
    if not names or not raw or (pair and (len(raw) != 2 or raw[0] == raw[1])):
        raise InputError(f"received {quoted(raw)}, but a list such as [q0, q1] is needed.")
    return tuple(raw)


_PLAIN: dict[Holds, Callable[[Any], Any]] = {
    Holds.COUNT: lambda raw: whole_number(raw, 0, MAX_STEPS),
    Holds.STATE: lambda raw: whole_number(raw, 0, 2),
    Holds.GATE: lambda raw: composed_gate(raw) or pair_gate(raw) or Gate.parse(raw),
    Holds.NAME: _name,
    Holds.NAMES: _names,
    Holds.PAIR: lambda raw: _names(raw, pair=True),
    Holds.CLIFFORDS: _clifford_indices,
}
_NESTED: dict[Content, Callable[[StepReader, Any, str], Any]] = {
    Holds.STEPS: StepReader.block,
    Holds.CASES: StepReader._cases,
    Holds.BRANCHES: StepReader._branches,
}
