"""A qubit's readout tone, and what turns its echo into a state."""

from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, Record, whole

_MOST_WEIGHTS = 10_000


def _signal(value: Any) -> complex | None:
    if value is None or isinstance(value, complex):
        return value
    pair = value if isinstance(value, list | tuple) and len(value) == 2 else (value, 0)
    return complex(*map(units.NUMBER.parse, pair))


_AS_PAIR = PlainSerializer(lambda value: None if value is None else [value.real, value.imag])
Signal = Annotated[complex | None, PlainValidator(_signal), _AS_PAIR]
Complex = Annotated[complex, PlainValidator(lambda value: _signal(value) or 0j), _AS_PAIR]
Number = Annotated[float, Measured(units.NUMBER)]


class _ForOneTone(Record):
    made_for: dict[str, Number] = Field(default_factory=dict)
    """The settings under which it was measured. It is not used under any others."""

    def suits(self, settings: dict[str, float]) -> bool:
        return all(
            abs(settings.get(key, np.inf) - value) <= 1e-9 * abs(value)
            for key, value in self.made_for.items()
        )


class Weights(_ForOneTone):
    """In equal steps across the window. The trace is multiplied by their conjugate."""

    values: tuple[Complex, ...] = Field(min_length=1, max_length=_MOST_WEIGHTS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 < max(map(abs, self.values)) <= 1 + 1e-9:
            raise InputError("the largest weight must have a size above 0, and of 1 at most.")
        return self


class Discriminator(_ForOneTone):
    """A shot reads as the state k with the least |signal - centres[k]|^2 - biases[k]."""

    centres: tuple[Complex, ...] = Field(min_length=2, max_length=3)
    biases: tuple[Number, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.centres)) < len(self.centres):
            raise InputError("two states have the same centre, so they cannot be told apart.")
        if self.biases and len(self.biases) != len(self.centres):
            raise InputError("`biases` needs one number for each of the `centres`.")
        return self

    def states(self, signals: NDArray[Any]) -> NDArray[np.int8]:
        distances = np.abs(np.asarray(signals)[..., None] - np.array(self.centres)) ** 2
        return np.argmin(distances - (self.biases or 0), axis=-1).astype(np.int8)


class ToneSettings(Record):
    """The keys of a qubit that is read through a resonator."""

    readout_port: str | None = None
    """The IqPort on which `measure` plays a square tone for this qubit."""
    readout_frequency: Annotated[float | None, Measured(units.CARRIER)] = None
    """Of that tone."""
    readout_amplitude: Annotated[float | None, Measured(units.VOLTAGE_SPAN)] = None
    """Its |I + iQ|."""
    readout_duration: Annotated[float | None, Measured(units.DURATION)] = None
    """Of the tone, and of the window over which it is integrated."""
    time_of_flight: Annotated[float, Measured(units.DELAY)] = 0.0
    """From the AWG to the digitiser. The window opens this long after the tone begins."""
    readout_weights: Weights | None = None
    """Without them, the whole window counts alike."""
    discriminator: Discriminator | None = None
    """With it a digitiser gives states, and without it signals."""
    confusion: tuple[tuple[Number, ...], ...] | None = None
    """By the state prepared, the chance of reading each state. Readout correction uses it."""
    confusion_shots: Annotated[int | None, whole(1, 10**15)] = None
    """The shots behind each of its rows. Without this, the matrix counts as exact."""
    thermal_population: Annotated[float | None, Measured(units.FRACTION)] = None
    """The chance that a shot starts in state 1."""
    resonator_frequency: Annotated[float | None, Measured(units.CARRIER)] = None
    """With the qubit in state 0."""
    resonator_linewidth: Annotated[float | None, Measured(units.WIDTH)] = None
    """kappa / 2 pi, the full width at half power."""
    dispersive_shift: Annotated[float | None, Measured(units.OFFSET)] = None
    """chi / 2 pi. State 1 moves the resonator by twice this."""
    critical_amplitude: Annotated[float | None, Measured(units.VOLTAGE_SPAN)] = None
    """The tone on resonance past which the resonator's response is no longer linear."""

    @model_validator(mode="after")
    def _check_tone(self) -> Self:
        keys = ("readout_port", "readout_frequency", "readout_amplitude", "readout_duration")
        missing = [key for key in keys if getattr(self, key) is None]
        if 0 < len(missing) < len(keys):
            raise InputError(f"a readout tone needs {' and '.join(missing)} too. Add that.")
        rows = self.confusion or ()
        if len(rows) == 1 or any(len(r) != len(rows) or abs(sum(r) - 1) > 0.01 for r in rows):
            raise InputError(
                "`confusion` needs a row for each state prepared, with the chance of reading each "
                "state. Make it square, with rows that add up to 1."
            )
        return self
