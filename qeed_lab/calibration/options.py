"""The options of routines: their base, and the types that several of them share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from qeed_lab import units
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.schema import Measured, Record, whole
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.pulses.pair_gates import PAIR_GATES, pair_gate
from qeed_lab.sequences.sequence import MAX_SHOTS
from qeed_lab.unit_text import POINT_FOR_THOUSANDS

MAX_POINTS = 10_000
_KINDS = {
    "s": units.DELAY,
    "Hz": units.OFFSET,
    "V": units.VOLTAGE,
    "rad": units.ANGLE,
    "": units.NUMBER,
}


def measured_in(unit: str) -> Measured:
    """Marks an option as a quantity, so that `2 us` is read as 2e-6.

    pydantic's `Field` adds limits.

    Args:
        unit: `s`, `Hz`, `V`, `rad`, or empty for a plain number.

    For instance:
        delay: Annotated[float, measured_in("s")] = 1e-6
    """
    if unit not in _KINDS:
        raise unknown("unit", unit, _KINDS)
    return Measured(_KINDS[unit])


def as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple | set | frozenset) else (value,)


def _pulse(value: Any) -> Pulse | None:
    """A mapping is how a run records a pulse."""
    if isinstance(value, dict):
        return pulse_from_data(value)
    return None if value is None else load_pulse(value)


def _pair_gate_name(name: Any) -> str | None:
    gate = pair_gate(name)
    if gate is None and name:
        raise unknown("two-qubit gate", name, PAIR_GATES)
    return gate.name if gate else None


def _unless_none(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else function(value)


Shots = Annotated[int, whole(1, MAX_SHOTS)]
PointCount = Annotated[int, whole(8, MAX_POINTS)]
Seed = Annotated[int, whole(0, 2**53)]
# A span of None lets the routine choose one for the qubit.
TimeSpan = Annotated[float | None, Measured(replace(units.DELAY, zero=False))]
FrequencySpan = Annotated[float | None, Measured(replace(units.WIDTH, zero=False))]
AnyPulse = Annotated[
    Pulse | None, PlainValidator(_pulse), PlainSerializer(_unless_none(Pulse.to_data))
]
AnyGate = Annotated[
    Gate | None, PlainValidator(_unless_none(Gate.parse)), PlainSerializer(_unless_none(str))
]
SeveralPulses = Annotated[tuple[AnyPulse, ...], BeforeValidator(as_tuple)]


class RoutineOptions(Record):
    """The base of a routine's options, which is a frozen pydantic model.

    Each field is a keyword of `calibrate`. All are validated before anything is played.
    """

    model_config: ClassVar[ConfigDict] = ConfigDict(validate_default=True)

    shots: Shots = 1000
    """For each point."""

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_a_point_for_thousands(cls, value: Any, info: ValidationInfo) -> Any:
        """pydantic would read `1.000` as 1 for a lab's plain `int`."""
        is_count = cls.model_fields[info.field_name or ""].annotation in (int, int | None)
        if is_count and isinstance(value, str) and POINT_FOR_THOUSANDS.fullmatch(value):
            return units.whole_number(value, 0, 2**53)
        return value

    def check_for(self, target: Any) -> None:
        """Raise InputError if the options do not suit this target. Nothing was played yet."""


def stated_shots(options: RoutineOptions) -> dict[str, Any]:
    """For the steps of a procedure, each of which has its own default."""
    return {"shots": options.shots} if "shots" in options.model_fields_set else {}


def _names(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(","))
    return value


class SetOptions(RoutineOptions):
    """For a routine that runs once, on a whole set of qubits."""

    qubits: Annotated[tuple[str, ...] | None, BeforeValidator(_names)] = None
    """Two or more, such as `q0,q2,q3`. By default all, or a named `qubit` and its neighbours."""

    def chosen(self, setup: Setup) -> list[str]:
        """In the station's order."""
        given = setup.qubits if self.qubits is None else self.qubits
        names = {setup.qubit_named(name or "''") for name in given}
        if len(names) < max(len(given), 2):
            raise InputError(
                f"this needs two or more different qubits, but has {', '.join(given) or 'none'}. "
                "Name them in `qubits`."
            )
        return [name for name in setup.qubits if name in names]

    def placed(self, setup: Setup, qubit: str | None) -> tuple[str, Self]:
        """The routine's subject, and these options with every qubit named.

        A coupled pair is filed under its coupler, and any other set under its first qubit.
        """
        near = (qubit, *setup.neighbours(qubit)) if qubit and self.qubits is None else self.qubits
        names = self.changed(qubits=near).chosen(setup)
        if qubit and qubit not in names:
            raise InputError(f"`qubit` is {qubit}, which is not among `qubits`. Leave it out.")
        coupler = setup.neighbours(names[0]).get(names[1]) if len(names) == 2 else None
        return coupler or names[0], self.model_copy(update={"qubits": tuple(names)})


class SourceOptions(RoutineOptions):
    """For a routine that measures what other qubits' drives do to its own."""

    without: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    """Qubits that are not to be driven, such as `q2,q3`. Nor are those that failed in the run."""

    def check_for(self, target: Any) -> None:
        for name in self.without:
            if name not in target.setup.qubits:
                raise unknown("qubit in `without`", name, target.setup.qubits)


class GateOptions(RoutineOptions):
    """For a routine that measures one of the qubit's gates, or else a pulse that is given."""

    gate: AnyGate = None
    """By default X180."""
    pulse: AnyPulse = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_other_gate(self.gate, self.pulse)
        return self


def refuse_other_gate(gate: Gate | None, *pulses: Pulse | None) -> None:
    for pulse in pulses:
        if gate and pulse and pulse.gate.distance(gate) > 1e-9:
            raise InputError(
                f"`gate` is {gate}, but {pulse.name} makes {pulse.gate}. Leave `gate` out, or "
                "give it to `load_pulse`."
            )


class PairGateOptions(RoutineOptions):
    gate: Annotated[str | None, BeforeValidator(_pair_gate_name)] = None
    """By default iSWAP, or sqrt_SWAP under exchange."""

    def check_for(self, target: Any) -> None:
        target.swap(self.gate)
