"""The simulated qubit's true parameters, apart from what the station believes."""

import cmath
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.device.crosstalk import Crosstalk
from qeed_lab.device.flux_arcs import ArcSettings
from qeed_lab.device.ports import Attenuation, Channel, MarkerNumber, OnAwg
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, Record

Volts = Annotated[float, Measured(units.VOLTAGE)]
Time = Annotated[float, Measured(units.DURATION)]
GainChange = Annotated[float, Measured(units.NUMBER), Field(gt=-1, lt=1)]
_DWELL = replace(units.LAB_TIME, zero=False)
_SKEW = replace(units.DELAY, signed=True)


class TrueLine(OnAwg):
    """From an AWG to a gate."""

    channel: Channel
    """The AWG channel wired to the gate."""
    bias_tee: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The time constant of a high pass in its line."""

    @property
    def line(self) -> tuple[str | None, int]:
        return self.awg, self.channel


class TrueGate(TrueLine):
    """A dot array's gate, or a flux line. A coupler on its channel sees the volts at the sample."""

    attenuation: Attenuation = 0.0
    """The line's loss."""
    gain: Annotated[float, Measured(units.FACTOR)] = 1.0
    """A further factor on the line's volts."""
    feels: dict[str, Annotated[float, Measured(units.NUMBER)]] = Field(default_factory=dict)
    """By another gate's name, the share of that line's volts at the sample that acts here too."""
    noise: Annotated[float, Measured(units.VOLTAGE), Field(ge=0)] = 0.0
    """Charge noise on a barrier: the standard deviation of its volts from shot to shot."""

    @property
    def transmission(self) -> float:
        return float(self.gain * 10 ** (-self.attenuation / 20))


class TrueStages(Record):
    """The voltages at which spins are loaded and read. Each works within about `width`."""

    load: Volts
    """Here spins tunnel in, in state 0 but for their `thermal_population`."""
    read: Volts
    """Here a lone spin tunnels out of state 1, and a pair out of an odd state."""
    width: Annotated[float, Measured(units.VOLTAGE_SPAN)] = 4e-3
    """How far from each voltage it still works."""
    tunnel_time: Time = 500e-9
    """The mean time that loading or reading takes."""


class TruePlunger(TrueStages, TrueLine):
    """The gate of a lone spin's dot. Without a loading, a shot finds a random spin."""

    drive: Volts
    """Only here does the drive act."""
    read_time: Time = 4e-6
    """How long the readout listens after its trigger."""


class TrueSensor(TrueStages):
    """A pair of dots and its charge sensor. `load` and `read` are detunings."""

    qubits: tuple[str, str]
    """The pair's spins."""
    plungers: tuple[str, str]
    """Two of the bench's gates. The detuning is the first one's volts less the second one's."""
    blocked_time: Annotated[float, Measured(units.LIFETIME)] = 100e-6
    """How long an even state stays blocked at the read point, on average."""
    blocked: tuple[Volts, Volts] = (2e-3, 3e-3)
    """The sensor's I and Q while no electron has tunnelled."""
    unblocked: tuple[Volts, Volts] = (3.6e-3, 4.2e-3)
    """Its I and Q once one has."""
    noise: Annotated[float, Measured(units.VOLTAGE), Field(ge=0)] = 0.5e-3
    """White noise: the standard deviation of I or Q, averaged over 1 us."""

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if len({*self.qubits}) < 2 or len({*self.plungers}) < 2 or self.load == self.read:
            raise InputError(
                "a sensor needs two spins, two plungers, and `load` apart from `read`."
            )
        return self


class TrueFollower(Record):
    """A further emulated AWG, and the cable that brings it a trigger."""

    model: str
    """Such as AWG5014C."""
    trigger_awg: str | None = None
    """The follower whose marker triggers it, if that is not the bench's first AWG."""
    trigger_channel: Channel = 1
    """The channel of the marker that triggers it."""
    trigger_marker: MarkerNumber = 2
    """Which of that channel's markers it is."""
    trigger_latency: Annotated[float, Measured(units.DELAY)] = 0.0
    """From that marker's rising edge to its first sample."""
    clock_error: Annotated[float, Measured(units.NUMBER), Field(gt=-0.01, lt=0.01)] = 20e-6
    """How much faster its clock runs than the first AWG's, unless it is locked to the reference."""


class TrueMixer(OnAwg):
    """An I/Q mixer behind two channels, and its local oscillator."""

    lo_frequency: Annotated[float, Measured(units.CARRIER)] = 0.0
    """Of the local oscillator, where that is no `source`."""
    source: str | None = None
    """One of the bench's sources. Under 7 dBm the mixer weakens with it."""
    i_channel: Channel = 1
    """The AWG channel on the mixer's I port."""
    q_channel: Channel = 2
    """The AWG channel on the mixer's Q port."""
    mixer_gain: Annotated[float, Measured(units.FACTOR), Field(ge=0.5, le=2)] = 1.0
    """The gain on Q over that on I."""
    mixer_phase: Annotated[float, Measured(units.ANGLE)] = 0.0
    """The mixer puts out I cos(wt) - mixer_gain Q sin(wt + mixer_phase)."""
    leakage_i: Volts = 0.0
    """The LO's leakage, as the volts on I that would cause it."""
    leakage_q: Volts = 0.0
    """The LO's leakage, as volts on Q."""
    invert_q: bool = False
    """The mixer is wired the other way."""

    @model_validator(mode="before")
    @classmethod
    def _check_lo(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("lo_frequency") is None and not data.get("source"):
            raise InputError("the key 'lo_frequency' is missing. Add it, or name a `source`.")
        return data

    @property
    def lines(self) -> tuple[tuple[str | None, int], ...]:
        """The AWG and channel of I, and of Q."""
        return (self.awg, self.i_channel), (self.awg, self.q_channel)

    def mixed(self, i: Any, q: Any) -> Any:
        """The envelope on the LO, in volts."""
        weight = (-1j if self.invert_q else 1j) * self.mixer_gain * cmath.exp(1j * self.mixer_phase)
        return i + self.leakage_i + weight * (q + self.leakage_q)


class TrueFeedline(TrueMixer):
    """From the readout's mixer, past the resonators, to the digitiser. One LO serves both ends."""

    time_of_flight: Annotated[float, Measured(units.DELAY)] = 0.0
    """From the AWG to the digitiser."""
    gain: Annotated[float, Measured(units.FACTOR)] = 1.0
    """The digitiser's volts over the AWG's, away from any resonator."""
    noise: Annotated[float, Measured(units.VOLTAGE), Field(ge=0)] = 0.0
    """White noise at the digitiser: the standard deviation of I or Q, averaged over 1 us."""


class TrueQubit(ArcSettings, TrueMixer):
    frequency: Annotated[float, Measured(units.CARRIER)]
    """The mean 0-1 frequency, with every neighbour in state 0 and every barrier closed. For
    a qubit on an arc, it is that with every line at 0 V."""
    rabi_per_volt: Annotated[float, Measured(units.RABI_PER_VOLT)]
    """For a small drive at the qubit's frequency, after the line."""
    anharmonicity: Annotated[float | None, Measured(units.ANHARMONICITY)] = None
    """With it the qubit has three levels, and without it two."""
    t1: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The relaxation time."""
    t2: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The echo time, at most 2 T1."""
    frequency_noise: Annotated[float, Measured(units.WIDTH)] = 0.0
    """The standard deviation of the frequency from shot to shot."""
    noise_at_1hz: Annotated[float, Measured(units.WIDTH)] = 0.0
    """1/f noise from 10 Hz up: the frequency has the one-sided spectrum noise_at_1hz^2 / f."""
    noise_cutoff: Annotated[float, Measured(units.BANDWIDTH), Field(le=1e8)] = 10e6
    """Where that spectrum ends."""
    frequency_flicker: Annotated[float, Measured(units.WIDTH)] = 0.0
    """1/f noise in lab time: its standard deviation for each decade from 10 ms to a day."""
    frequency_jump: Annotated[float, Measured(units.OFFSET)] = 0.0
    """How far a telegraph fluctuator moves the frequency in its other state."""
    frequency_drift: Annotated[float, Measured(units.OFFSET)] = 0.0
    """In each hour."""
    gain_flicker: Annotated[float, Measured(units.FRACTION)] = 0.0
    """As `frequency_flicker`, for a share of `rabi_per_volt`."""
    gain_jump: GainChange = 0.0
    """As `frequency_jump`, for such a share."""
    gain_drift: GainChange = 0.0
    """As `frequency_drift`, for such a share."""
    jump_time: Annotated[float, Measured(_DWELL)] = 600.0
    """How long a fluctuator stays in one state, on average."""
    thermal_population: Annotated[float, Measured(units.FRACTION)] = 0.0
    """The chance that a shot starts in state 1."""
    readout_error_0: Annotated[float, Measured(units.FRACTION)] = 0.0
    """The chance that state 0 reads as 1."""
    readout_error_1: Annotated[float, Measured(units.FRACTION)] = 0.0
    """The chance that state 1 or 2 reads as 0."""
    line_bandwidth: Annotated[float | None, Measured(units.BANDWIDTH)] = None
    """The -3 dB point of one pole on I and Q."""
    gain_slope: Annotated[float, Measured(units.GAIN_SLOPE)] = 0.0
    """The share by which the line's gain grows for each Hz above the qubit, such as 0.8 %/MHz."""
    compression: Annotated[float, Measured(units.NUMBER)] = 0.0
    """In 1/V^2: the amplifier gives V (1 - compression V^2), up to saturation."""
    crosstalk: dict[str, Crosstalk] = Field(default_factory=dict)
    """By another qubit's name, the share and phase of its line's drive that reaches this one."""
    heat_shift: Annotated[float, Measured(units.OFFSET)] = 0.0
    """How far a lasting drive of 1 V would move the frequency. It grows with the power."""
    heat_time: Annotated[float, Measured(units.LIFETIME)] = 2e-6
    """The time constant with which that shift comes and goes."""
    flux_gate: str | None = None
    """The one of the bench's `gates` that tunes it along its arc."""
    flux_offset: Volts = 0.0
    """Stray flux, as the volts on that gate that would cause it."""
    flux_noise: Annotated[float, Measured(units.VOLTAGE), Field(ge=0)] = 0.0
    """The standard deviation of those volts from shot to shot."""
    flux_delay: Annotated[float, Measured(_SKEW), Field(ge=-20e-9, le=20e-9)] = 0.0
    """How much later that gate's volts arrive than the drive."""
    plunger: TruePlunger | None = None
    """For a spin that is loaded, driven and read only at the right voltages of a gate."""
    resonator_frequency: Annotated[float | None, Measured(units.CARRIER)] = None
    """Of its resonator beside the bench's feedline, with the qubit in state 0."""
    resonator_linewidth: Annotated[float, Measured(units.BANDWIDTH)] = 2e6
    """kappa / 2 pi, the full width at half power."""
    dispersive_shift: Annotated[float, Measured(units.OFFSET)] = -1e6
    """chi / 2 pi. State 1 moves the resonator by 2 chi, and state 2 by 3.6 chi."""
    resonator_depth: Annotated[float, Measured(units.FRACTION)] = 0.8
    """The part of the tone's amplitude that is missing on resonance."""
    critical_amplitude: Annotated[float | None, Measured(units.VOLTAGE_SPAN)] = None
    """The tone that, on resonance, fills it to where the qubit is thrown into other levels."""

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.t1 and self.t2 and self.t2 > 2 * self.t1:
            raise InputError("t2 cannot be longer than twice t1. Shorten it.")
        of_arcs = *ArcSettings.model_fields, "flux_gate", "flux_offset", "flux_noise", "flux_delay"
        for key in () if self.flux_gate and self.flux_period else of_arcs:
            if getattr(self, key):
                raise InputError(f"`{key}` needs both `flux_gate` and `flux_period`. Add them.")
        return self

    @property
    def frequency_wander(self) -> tuple[float, float, float]:
        return self.frequency_flicker, self.frequency_jump, self.frequency_drift

    @property
    def gain_wander(self) -> tuple[float, float, float]:
        return self.gain_flicker, self.gain_jump, self.gain_drift

    @property
    def thermal_mixture(self) -> np.ndarray:
        return np.array([1 - self.thermal_population, self.thermal_population, 0])[: self.levels]

    @property
    def carries_over(self) -> bool:
        """Whether nothing resets it between shots."""
        return bool(self.resonator_frequency and not self.plunger)

    @property
    def levels(self) -> int:
        return 2 if self.anharmonicity is None else 3
