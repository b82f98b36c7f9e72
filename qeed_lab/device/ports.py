"""A port is one cable into the fridge. These are its settings, as the compiler sees them."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from qeed_lab import units
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, Record, whole

Channel = Annotated[int, whole(1, 64)]
MarkerNumber = Annotated[int, whole(1, 4)]

POWER = units.Kind("a power", "dBm", "13 dBm", largest=150)
_TIME_CONSTANT = units.Kind(
    "a time constant",
    "s",
    "1 ms",
    1e-8,
    1e4,
    signed=False,
    zero=False,
    largest_bare=10,
    likely_units=("us", "ms"),
)


class _Attenuation(units.Kind):
    """Labs write 20 for decibels and 0.1 for the factor, and each would pass for the other."""

    def _without_unit(self, number: float) -> InputError:
        as_factor = abs(20 * math.log10(number))
        return InputError(
            f"{number:g} may be decibels or a factor. Write '{number:g} dB', or '{as_factor:.6g} "
            f"dB' if the volts at the sample are {min(number, 1 / number):.4g} of the AWG's."
        )

    def _refusal(self, value: Any, need: str) -> InputError:
        return super()._refusal(value, f"{need}. It is the line's loss in decibels")


_ATTENUATION = _Attenuation("an attenuation", "dB", "20 dB", 0, 100, signed=False, largest_bare=0)
Attenuation = Annotated[
    float,
    Measured(_ATTENUATION),
    PlainSerializer(_ATTENUATION.written, return_type=Any, when_used="json"),
]


class OnAwg(Record):
    awg: str | None = None
    """The name of its AWG, which may be left out where the station has only one."""


class Mixer(OnAwg):
    """What belongs to an I/Q line, whether a port holds it or a qubit that has the line alone."""

    i_channel: Channel = 1
    """The AWG channel wired to the mixer's I port."""
    q_channel: Channel = 2
    """The AWG channel wired to the mixer's Q port."""
    lo_frequency: Annotated[float, Measured(units.CARRIER)]
    """Of the mixer's local oscillator. A tone's IF is its frequency less this."""
    max_voltage: Annotated[float, Measured(units.VOLTAGE_SPAN)]
    """No sample or offset on I or Q may be further from 0 V."""
    mixer_gain: Annotated[float, Measured(units.FACTOR), Field(ge=0.5, le=2)] = 1.0
    """The mixer's gain on Q over that on I."""
    mixer_phase: Annotated[float, Measured(units.ANGLE), Field(ge=-0.8, le=0.8)] = 0.0
    """The mixer puts out I cos(wt) - mixer_gain Q sin(wt + mixer_phase)."""
    mixer_offset_i: Annotated[float, Measured(units.VOLTAGE)] = 0.0
    """Added to I at all times, to null the LO's leakage."""
    mixer_offset_q: Annotated[float, Measured(units.VOLTAGE)] = 0.0
    """Added to Q at all times."""
    invert_q: bool = False
    """For a mixer wired the other way, which puts out I cos + Q sin."""

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.i_channel == self.q_channel:
            raise InputError(
                f"i_channel and q_channel are both {self.i_channel}. Use two channels."
            )
        return self


class Line(Record):
    line_response: str | float | None = None
    """To be undone: a table of the line's step or frequency response, or one pole's bandwidth."""
    max_boost: Annotated[float, Measured(units.FACTOR), Field(ge=2, le=100)] = 4.0
    """The most gain that undoing it may have at any frequency."""


class SourceNames(Record):
    """A lab's own QCoDeS source, and what its driver calls each parameter."""

    instrument: str
    """Its name in the station."""
    frequency: str = "frequency"
    """The name of its frequency parameter."""
    power: str | None = None
    """The name of its power parameter, if we are to set that."""
    switch: str | None = None
    """The name of the parameter that switches its output, if we are to do that."""
    fixed: bool = False
    """Keeps a calibration from moving it, as for a source that others use too."""
    settings: dict[str, bool | int | float | str | None] = Field(default_factory=dict)
    """Further parameters, set before each run. Modulation, gating or an external reference is
    refused unless it is stated here. `null` leaves one unread."""


class PowerMeterNames(Record):
    """The dotted names of a lab's own QCoDeS parameters, which measure what a mixer puts out."""

    parameter: str
    """Takes a new reading, in dBm or W."""
    frequency: str | None = None
    """Tunes an analyser. A diode has none."""
    settle: Annotated[float, Measured(units.DELAY)] = 0.0
    """The wait before each reading."""


def _meter_names(given: Any) -> Any:
    return {"parameter": given} if isinstance(given, str) else given


PowerMeterEntry = Annotated[PowerMeterNames | None, BeforeValidator(_meter_names)]


class IqPortSettings(Line, Mixer):
    source: SourceNames | None = None
    """The instrument that makes the LO, with the names of its frequency, power and switch."""
    lo_power: Annotated[float | None, Measured(POWER)] = None
    """Of that source."""
    power_meter: PowerMeterEntry = None
    """What the routine `mixer` reads. Without it, the qubit itself serves."""

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.lo_power is not None and not (self.source and self.source.power):
            raise InputError("`lo_power` needs a `source` that names its `power` parameter.")
        return self

    @property
    def resting(self) -> dict[int, float]:
        """By channel, the volts between pulses."""
        return {self.i_channel: self.mixer_offset_i, self.q_channel: self.mixer_offset_q}


class BasebandPortSettings(Line, OnAwg):
    channel: Channel
    """The AWG channel wired to it."""
    max_voltage: Annotated[float, Measured(units.VOLTAGE_SPAN)]
    """No sample or offset may be further from 0 V, at the AWG's connector."""
    attenuation: Attenuation = 0.0
    """The line's loss. Every voltage but `max_voltage` is then that at the sample."""
    idle_voltage: Annotated[float, Measured(units.VOLTAGE)] = 0.0
    """The level at which each shot begins, and which stays between shots and between batches."""
    bias_tee: Annotated[float | None, Measured(_TIME_CONSTANT)] = None
    """The time constant of a bias tee in the line, which is then undone. It blocks idle levels."""
    compensation_voltage: Annotated[float | None, Measured(units.VOLTAGE_SPAN)] = None
    """The height of the pulse that discharges it. By default, the shot's own highest level."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.compensation_voltage and not self.bias_tee:
            raise InputError("`compensation_voltage` needs `bias_tee`. Add it, or remove this.")
        return self

    @property
    def resting(self) -> dict[int, float]:
        return {self.channel: self.idle_voltage / self.gain}

    @property
    def gain(self) -> float:
        """The volts at the sample for 1 V at the AWG."""
        return float(10 ** (-self.attenuation / 20))

    @property
    def at_output(self) -> Self:
        """The same port with every voltage as its AWG puts it out."""
        if not self.attenuation:
            return self
        height = self.compensation_voltage and self.compensation_voltage / self.gain
        volts = {"idle_voltage": self.idle_voltage / self.gain, "compensation_voltage": height}
        return self.model_copy(update={"attenuation": 0.0, **volts})


class MarkerPortSettings(OnAwg):
    channel: Channel
    """The AWG channel that carries the marker."""
    marker: MarkerNumber = 1
    """Which of that channel's markers it is."""


class MarkerSettings(OnAwg):
    """The marker that triggers the readout."""

    port: str | None = None
    """The MarkerPort that triggers it, in place of `awg`, `marker_channel` and `marker`."""
    marker_channel: Channel = 1
    """The AWG channel that carries the marker."""
    marker: MarkerNumber = 1
    """Which of that channel's markers it is."""
    marker_duration: Annotated[float, Measured(units.DURATION)] = 100e-9
    """How long it stays high."""
    marker_delay: Annotated[float, Measured(units.DELAY)] = 0.0
    """The wait between the start of the acquisition and its rising edge."""


class Carrier(NamedTuple):
    """An oscillator at the IF `frequency` on an I/Q port, whose phase is 0 as the program begins.

    An envelope of `rabi_per_volt` takes 1 V, or more under `compression`.
    """

    name: str
    port: str
    frequency: float
    rabi_per_volt: float = 1.0
    compression: float = 0.0


AnaloguePort = IqPortSettings | BasebandPortSettings
Port = AnaloguePort | MarkerPortSettings
PORT_TYPES: Mapping[str, type[Port | VirtualGatesSettings]] = {
    "IqPort": IqPortSettings,
    "BasebandPort": BasebandPortSettings,
    "MarkerPort": MarkerPortSettings,
    "VirtualGates": VirtualGatesSettings,
}


def type_name(kind: type) -> str:
    """As a station file has it."""
    return next(name for name, each in PORT_TYPES.items() if each is kind)


def channels_of(port: Port) -> tuple[int, ...]:
    return (port.channel,) if isinstance(port, MarkerPortSettings) else tuple(port.resting)
