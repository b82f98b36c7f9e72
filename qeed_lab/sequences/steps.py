"""The steps of a sequence: what each may hold, and their form as plain data."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.text import is_file
from qeed_lab.files.yaml_text import MAX_NESTING, item_name, place_of
from qeed_lab.pulses import Gate, Pulse, load_pulse, pulse_names
from qeed_lab.pulses.pair_gates import pair_gate
from qeed_lab.sequences.cliffords import CLIFFORDS
from qeed_lab.units import ANGLE, DELAY, DURATION, NUMBER, OFFSET, RABI, Kind, whole_number

MAX_STEPS = 10_000_000
VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")

QUANTITIES: dict[str, Kind] = {
    "delay": DELAY,
    "rz": ANGLE,
    "duration": DURATION,
    "max_rabi": RABI,
    "drag": NUMBER,
    "phase": ANGLE,
    "amplitude": NUMBER,
    "drive_offset": OFFSET,
}
_DRIVE_OPTIONS = ("qubit", "qubits", "phase", "amplitude", "drive_offset")
# `play` comes first: it may carry `gate` as an option.
_OPTIONS = {
    "play": (*_DRIVE_OPTIONS, "gate", "duration", "max_rabi", "drag", "unit", "printed"),
    "gate": _DRIVE_OPTIONS,
    "delay": ("qubit",),
    "rz": ("qubit",),
    "repeat": ("steps",),
    "choose": ("cases",),
    "cliffords": ("qubit", "interleave"),
    "parallel": (),
    "barrier": (),
    "measure": ("qubit",),
}


@dataclass(frozen=True)
class Variable:
    """`$name`: stands for the value that a sweep gives it."""

    name: str


@dataclass(frozen=True, eq=False, slots=True)
class Step:
    """One step. `values` holds the parsed value of each key, the step's own (`kind`) included."""

    kind: str
    values: Mapping[str, Any]
    blocks: tuple[tuple["Step", ...], ...] = ()
    place: str = ""
    depth: int = field(init=False)

    def __post_init__(self) -> None:
        below = max((step.depth for block in self.blocks for step in block), default=0)
        object.__setattr__(self, "depth", below + bool(self.blocks))
        if self.depth > MAX_NESTING:
            raise InputError(f"steps are nested deeper than the limit of {MAX_NESTING} levels.")

    def value(self, key: str, point: Mapping[str, Any], default: Any = None) -> Any:
        found = self.values.get(key, default)
        return point[found.name] if isinstance(found, Variable) else found


Steps = tuple[Step, ...]


class StepReader:
    """Turns plain data into steps. Pulse files are looked for in `folder` first."""

    def __init__(self, folder: Path = Path(), pulses: Mapping[str, Pulse] | None = None) -> None:
        self._folder = folder
        self._named = dict(pulses or {})
        self._loaded: dict[tuple[Any, ...], Pulse] = {}
        # Aliases share one list: reading it once keeps a small file quick however far it expands.
        self._blocks: dict[int, tuple[Any, Steps]] = {}
        self._steps: dict[int, tuple[Any, Step]] = {}

    def block(self, data: Any, place: str = "") -> Steps:
        if isinstance(data, tuple):
            return data
        if not isinstance(data, list):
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

    def _step(self, data: Any, place: str) -> Step:
        with located(place):
            kind = _kind_of(data)
        values = {}
        for key, raw in data.items():
            with located(place_of(data, key, place)):
                if key != kind and key not in _OPTIONS[kind]:
                    raise unknown(f"key for `{kind}`", key, _OPTIONS[kind])
                if key not in ("steps", "cases", "interleave", "parallel", "unit", "printed"):
                    with located(key):
                        values[key] = self._value(key, raw, data)
        blocks = self._blocks_of(kind, data, place)
        with located(place):
            return Step(kind, values, blocks, place)

    def convert(self, key: str, raw: Any, step: Mapping[str, Any] | None = None) -> Any:
        """The parsed value of one key; sweeps use it for their values too."""
        if key in QUANTITIES:
            return QUANTITIES[key].parse(raw)
        if key in ("repeat", "choose"):
            return whole_number(raw, 0, MAX_STEPS)
        if key == "gate":
            return pair_gate(raw) or Gate.parse(raw)
        if key in ("qubits", "barrier"):
            return _qubit_names(key, raw)
        if key == "cliffords":
            return _clifford_indices(raw)
        if key == "play":
            return self._pulse(raw, step or {})
        if not isinstance(raw, str) and (key, raw) != ("measure", None):
            raise InputError(f"received {quoted(raw)}, but a qubit's name is needed.")
        return raw

    def _value(self, key: str, raw: Any, step: Mapping[str, Any]) -> Any:
        if (
            isinstance(raw, str)
            and raw.startswith("$")
            and key not in ("qubit", "qubits", "barrier", "measure", "cliffords")
        ):
            return Variable(raw[1:])
        return self.convert(key, raw, step)

    def _blocks_of(self, kind: str, data: Mapping[str, Any], place: str) -> tuple[Steps, ...]:
        if kind == "repeat":
            return (self.block(data.get("steps"), place_of(data, "steps", place)),)
        if kind == "parallel":
            return self._branches(data[kind], place)
        if "interleave" in data:
            return (self.block(data["interleave"], place_of(data, "interleave", place)),)
        if kind != "choose":
            return ()
        if not isinstance(data.get("cases"), list):
            with located(place):
                raise InputError("`choose` needs `cases`, a list of lists of steps.")
        return tuple(self.block(case, place) for case in data["cases"])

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
        if not isinstance(source, str):
            return load_pulse(source)
        if source in self._named:
            return self._named[source]
        if source not in pulse_names() and is_file(self._folder / source):
            source = str(self._folder / source)
        unit, printed = step.get("unit"), step.get("printed", False)
        if not isinstance(unit, str | None) or not isinstance(printed, bool):
            raise InputError("`unit` must be text such as rad/ns, and `printed` true or false.")
        # Bare columns have no duration of their own.
        duration = step.get("duration") if unit else None
        if isinstance(duration, str) and duration.startswith("$"):
            raise InputError("bare columns need a fixed duration. Save them as a pulse file first.")
        key = (source, unit, printed, str(duration))
        if key not in self._loaded:
            self._loaded[key] = load_pulse(source, unit=unit, printed=printed, duration=duration)
        return self._loaded[key]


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


def _qubit_names(key: str, raw: Any) -> tuple[str, ...] | None:
    if key == "barrier" and raw is None:
        return None
    names = isinstance(raw, list | tuple) and all(isinstance(name, str) for name in raw)
    if not names or not raw or (key == "qubits" and (len(raw) != 2 or raw[0] == raw[1])):
        raise InputError(f"received {quoted(raw)}, but a list such as [q0, q1] is needed.")
    return tuple(raw)


def _kind_of(data: Any) -> str:
    if not isinstance(data, dict) or not data:
        raise InputError(f"received {quoted(data)}, but a step such as `gate: X90` is needed.")
    for kind in _OPTIONS:
        if kind in data:
            return kind
    raise unknown("step", next(iter(data)), _OPTIONS)


def distinct_steps(steps: Steps, seen: set[int] | None = None) -> Iterator[Step]:
    """Every step object once, however often repeats and aliases reach it."""
    seen = set() if seen is None else seen
    for step in steps:
        if id(step) not in seen:
            seen.add(id(step))
            yield step
            for block in step.blocks:
                if id(block) not in seen:
                    seen.add(id(block))
                    yield from distinct_steps(block, seen)


def expanded_size(steps: Steps, largest: Mapping[str, Any], known: dict[int, int]) -> int:
    """The most steps that one shot plays, given each variable's largest value."""
    if id(steps) not in known:
        total = 0
        for step in steps:
            sizes = [expanded_size(block, largest, known) for block in step.blocks]
            inner = sum(sizes) if step.kind == "parallel" else max(sizes, default=1)
            total += max(inner, 1) * max(
                step.value("repeat", largest, 1), len(step.values.get("cliffords", ())), 1
            )
        known[id(steps)] = total
    return known[id(steps)]


def written_size(steps: Steps, known: dict[int, int]) -> int:
    """The steps that a run file holds: aliases expanded, with every case of a `choose`."""
    if id(steps) not in known:
        known[id(steps)] = sum(
            1 + sum(written_size(block, known) for block in step.blocks) for step in steps
        )
    return known[id(steps)]


def steps_data(steps: Sequence[Step], plain: Callable[[Any], Any]) -> list[Any]:
    """The inverse of `StepReader.block`. `plain` gives the file's form of each value."""
    result: list[Any] = []
    for step in steps:
        data = {key: plain(value) for key, value in step.values.items()}
        if step.kind == "repeat":
            data["steps"] = steps_data(step.blocks[0], plain)
        elif step.kind == "cliffords" and step.blocks:
            data["interleave"] = steps_data(step.blocks[0], plain)
        elif step.kind == "parallel":
            data["parallel"] = [steps_data(block, plain) for block in step.blocks]
        elif step.kind == "choose":
            data["cases"] = [steps_data(block, plain) for block in step.blocks]
        result.append(step.kind if data == {step.kind: None} else data)
    return result
