"""The steps of a sequence. A step's fields are its keys in a file, and the first one names it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any, ClassVar, TypeVar, dataclass_transform

from qeed_lab import units
from qeed_lab.errors import InputError
from qeed_lab.files.yaml_text import MAX_NESTING
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.composed_gates import ComposedGate
from qeed_lab.pulses.pair_gates import PairGate

MAX_STEPS = 10_000_000

T = TypeVar("T")
Point = Mapping[str, Any]


class Holds(Enum):
    """What a key holds, if that is not a quantity."""

    COUNT = auto()
    STATE = auto()
    GATE = auto()
    PULSE = auto()
    NAME = auto()
    NAMES = auto()
    PAIR = auto()
    CLIFFORDS = auto()
    STEPS = auto()
    CASES = auto()
    BRANCHES = auto()


Content = units.Kind | Holds


@dataclass(frozen=True)
class Variable:
    """`$name`: stands for the value that a sweep gives it."""

    name: str


Quantity = float | Variable
Steps = tuple["Step", ...]


def at(value: T | Variable, point: Point) -> T:
    """What a field is at one point of the sweep."""
    return point[value.name] if isinstance(value, Variable) else value


def _key(content: Content, **default: Any) -> Any:
    return field(metadata={"content": content}, **default)


def _option(content: Content) -> Any:
    return _key(content, default=None)


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True)
def _step(kind: type[T]) -> type[T]:
    return dataclass(frozen=True, eq=False, kw_only=True, slots=True)(kind)


@_step
class Step:
    """`place` is its file and line. `depth` counts the levels of steps inside it."""

    place: str = ""
    depth: int = field(init=False, default=0)

    def __post_init__(self) -> None:
        below = max((step.depth for block in self.blocks for step in block), default=0)
        object.__setattr__(self, "depth", below + bool(self.blocks))
        if self.depth > MAX_NESTING:
            raise InputError(f"steps are nested deeper than the limit of {MAX_NESTING} levels.")

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return ()

    def size(self, of_blocks: list[int], largest: Point) -> int:
        """The most steps that it plays, given its blocks' sizes and each variable's largest."""
        return max([1, *of_blocks])


@_step
class ApplyGate(Step):
    gate: Gate | PairGate | ComposedGate | Variable = _key(Holds.GATE)
    qubit: str | None = _option(Holds.NAME)
    qubits: tuple[str, str] | None = _option(Holds.PAIR)
    phase: Quantity | None = _option(units.ANGLE)
    amplitude: Quantity | None = _option(units.NUMBER)
    drive_offset: Quantity | None = _option(units.OFFSET)


@_step
class PlayPulse(Step):
    play: Pulse | Variable = _key(Holds.PULSE)
    qubit: str | None = _option(Holds.NAME)
    qubits: tuple[str, str] | None = _option(Holds.PAIR)
    gate: Gate | PairGate | Variable | None = _option(Holds.GATE)
    duration: Quantity | None = _option(units.DURATION)
    max_rabi: Quantity | None = _option(units.RABI)
    drag: Quantity | None = _option(units.NUMBER)
    phase: Quantity | None = _option(units.ANGLE)
    amplitude: Quantity | None = _option(units.NUMBER)
    drive_offset: Quantity | None = _option(units.OFFSET)


@_step
class PlayOnPort(Step):
    """`amplitude` is the envelope's peak in volts."""

    play: Pulse | Variable = _key(Holds.PULSE)
    port: str = _key(Holds.NAME)
    amplitude: Quantity = _key(units.VOLTAGE)
    duration: Quantity | None = _option(units.DURATION)
    frequency: Quantity | None = _option(units.CARRIER)
    phase: Quantity | None = _option(units.ANGLE)


@_step
class MoveToLevel(Step):
    level: Quantity = _key(units.VOLTAGE)
    port: str = _key(Holds.NAME)
    ramp: Quantity | None = _option(units.DELAY)


@_step
class RaiseMarker(Step):
    marker: Quantity = _key(units.DELAY)
    port: str = _key(Holds.NAME)


@_step
class Delay(Step):
    delay: Quantity = _key(units.DELAY)
    qubit: str | None = _option(Holds.NAME)


@_step
class VirtualZ(Step):
    rz: Quantity = _key(units.ANGLE)
    qubit: str | None = _option(Holds.NAME)


@_step
class Repeat(Step):
    repeat: int | Variable = _key(Holds.COUNT)
    steps: Steps = _key(Holds.STEPS)

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return (self.steps,)

    def size(self, of_blocks: list[int], largest: Point) -> int:
        return max(of_blocks[0], 1) * max(at(self.repeat, largest), 1)


@_step
class Choose(Step):
    choose: int | Variable = _key(Holds.COUNT)
    cases: tuple[Steps, ...] = _key(Holds.CASES)

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return self.cases


@_step
class Cliffords(Step):
    cliffords: tuple[int, ...] = _key(Holds.CLIFFORDS)
    qubit: str | None = _option(Holds.NAME)
    interleave: Steps | None = _option(Holds.STEPS)

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return () if self.interleave is None else (self.interleave,)

    def size(self, of_blocks: list[int], largest: Point) -> int:
        return max([1, *of_blocks]) * max(len(self.cliffords), 1)


@_step
class Decoupling(Step):
    """A train of flips about `axes` in turn. `time` includes them."""

    time: Quantity = _key(units.DELAY)
    qubit: str | None = _option(Holds.NAME)
    phase: Quantity | None = _option(units.ANGLE)
    axes: ClassVar[str]

    def flips(self, point: Point) -> int:
        """The key that names the step counts the rounds of `axes`."""
        return len(self.axes) * at(getattr(self, next(iter(KEYS[type(self)]))), point)

    def size(self, of_blocks: list[int], largest: Point) -> int:
        return 3 * self.flips(largest) + 1


@_step
class Cpmg(Decoupling):
    cpmg: int | Variable = _key(Holds.COUNT)
    axes: ClassVar = "Y"


@_step
class Xy8(Decoupling):
    xy8: int | Variable = _key(Holds.COUNT)
    axes: ClassVar = "XYXYYXYX"


@_step
class Parallel(Step):
    parallel: tuple[Steps, ...] = _key(Holds.BRANCHES)

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return self.parallel

    def size(self, of_blocks: list[int], largest: Point) -> int:
        return max(sum(of_blocks), 1)


@_step
class Circuit(Step):
    """Only its unitary counts, so gates may be merged and waits filled."""

    circuit: Steps = _key(Holds.STEPS)

    @property
    def blocks(self) -> tuple[Steps, ...]:
        return (self.circuit,)


@_step
class Barrier(Step):
    barrier: tuple[str, ...] | None = _option(Holds.NAMES)


def _check_reading(step: "Measure | AcquireWindow") -> None:
    if step.name == "":
        raise InputError("a reading's `name` cannot be empty. Write one, or leave the key out.")
    if step.keep is not None and step.name is None:
        raise InputError("`keep` selects shots by a reading that has a `name`. Add one.")


@_step
class Measure(Step):
    """`frequency`, `amplitude` and `duration` stand in for those of the qubit's readout tone."""

    measure: str | None = _option(Holds.NAME)
    qubit: str | None = _option(Holds.NAME)
    frequency: Quantity | None = _option(units.CARRIER)
    amplitude: Quantity | None = _option(units.VOLTAGE)
    duration: Quantity | None = _option(units.DURATION)
    parity_with: str | None = _option(Holds.NAME)
    name: str | None = _option(Holds.NAME)
    keep: int | None = _option(Holds.STATE)

    def __post_init__(self) -> None:
        _check_reading(self)

    @property
    def tone(self) -> tuple[Quantity | None, ...]:
        return self.frequency, self.amplitude, self.duration


@_step
class AcquireWindow(Step):
    acquire: Quantity = _key(units.DELAY)
    qubit: str | None = _option(Holds.NAME)
    name: str | None = _option(Holds.NAME)
    keep: int | None = _option(Holds.STATE)

    def __post_init__(self) -> None:
        _check_reading(self)


# In the order in which a step's keys are tried: `play` may carry `gate` as an option.
STEP_TYPES: tuple[type[Step], ...] = (
    PlayPulse,
    ApplyGate,
    Delay,
    VirtualZ,
    Repeat,
    Choose,
    Cliffords,
    Cpmg,
    Xy8,
    Parallel,
    Circuit,
    Barrier,
    Measure,
    MoveToLevel,
    RaiseMarker,
    AcquireWindow,
)


# By type of step: what each of its keys holds. Its own keys go before those that it inherits.
KEYS: dict[type[Step], dict[str, Content]] = {
    kind: {
        each.name: each.metadata["content"]
        for each in sorted(fields(kind), key=lambda each: each.name not in kind.__annotations__)
        if each.metadata
    }
    for kind in (*STEP_TYPES, PlayOnPort)
}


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


def rewritten(steps: Steps, change: Callable[[Step], Step], known: dict[int, Steps]) -> Steps:
    """With `change` made to each step, however deep. Aliases stay shared."""

    def inside(step: Step) -> Step:
        changes: dict[str, Any] = {}
        for key, content in KEYS[type(step)].items():
            if (value := getattr(step, key)) and content is Holds.STEPS:
                changes[key] = rewritten(value, change, known)
            elif content in (Holds.CASES, Holds.BRANCHES):
                changes[key] = tuple(rewritten(block, change, known) for block in value)
        return replace(step, **changes) if changes else step

    if id(steps) not in known:
        known[id(steps)] = tuple(change(inside(step)) for step in steps)
    return known[id(steps)]


def on_qubit(steps: Steps, qubit: str, known: dict[int, Steps]) -> Steps:
    """With `qubit` in each step that needs one and names none."""

    def moved(step: Step) -> Step:
        if not isinstance(step, ApplyGate | PlayPulse | VirtualZ | Cliffords | Decoupling):
            return step
        return step if step.qubit or getattr(step, "qubits", None) else replace(step, qubit=qubit)

    return rewritten(steps, moved, known)


def variables_in(steps: Steps) -> Iterator[tuple[str, Step, str]]:
    """Each use of a variable: its name, the step, and the key that reads it."""
    for step in distinct_steps(steps):
        for key in KEYS[type(step)]:
            if isinstance(value := getattr(step, key), Variable):
                yield value.name, step, key


def expanded_size(steps: Steps, largest: Point, known: dict[int, int]) -> int:
    """The most steps that one shot plays, given each variable's largest value."""
    if id(steps) not in known:
        known[id(steps)] = sum(
            step.size([expanded_size(block, largest, known) for block in step.blocks], largest)
            for step in steps
        )
    return known[id(steps)]


def written_size(steps: Steps, known: dict[int, int]) -> int:
    """The steps that a run file holds: aliases expanded, with every case of a `choose`."""
    if id(steps) not in known:
        known[id(steps)] = sum(
            1 + sum(written_size(block, known) for block in step.blocks) for step in steps
        )
    return known[id(steps)]
