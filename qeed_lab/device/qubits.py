"""What the compiler needs to know of a qubit."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.device.blockade import BlockadeSettings, ReadoutPoint
from qeed_lab.device.crosstalk import Crosstalk, CrosstalkByQubit, StarkShiftByQubit
from qeed_lab.device.flux_arcs import FluxSettings
from qeed_lab.device.ports import Mixer
from qeed_lab.device.readout_tone import Signal, ToneSettings
from qeed_lab.device.shot_steps import MeasureSteps, PrepareSteps, ShotSteps
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Measured
from qeed_lab.pulses import Gate, NoiseSpectrum, Pulse
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.pulses.loading import pulse_from_entry
from qeed_lab.pulses.noise import EchoExponent


class QubitSettings(FluxSettings, BlockadeSettings, ToneSettings, Mixer):
    """What the station believes about one qubit and its drive line."""

    port: str | None = None
    """The IqPort that drives it, which then holds the channels, the LO and the mixer's keys."""
    frequency: Annotated[float, Measured(units.CARRIER)]
    """The 0-1 frequency, at which the qubit is driven."""
    rabi_per_volt: Annotated[float, Measured(units.RABI_PER_VOLT)]
    """The Rabi frequency for 1 V of |I + iQ| at this IF, before compression."""
    anharmonicity: Annotated[float | None, Measured(units.ANHARMONICITY)] = None
    """f12 - f01. Leave it out for a two-level qubit."""
    gate_duration: Annotated[float, Measured(units.DURATION)] = 40e-9
    """Of the cosine pulse that plays any gate not listed in `gates`."""
    drag: Annotated[float, Measured(units.NUMBER)] = 0.0
    """Of that cosine pulse."""
    gates: dict[str, Pulse] = Field(default_factory=dict)
    """Pulses by gate name. One pulse serves every axis in the x-y plane, and both senses."""
    gate_set: GateSet | None = None
    """Gates that are played in layers with the neighbours', in place of all others: a file from
    `qeed design-chip`, or `gates` and `centre`."""
    reset_time: Annotated[float, Measured(units.DELAY)] = 200e-6
    """The least wait after each shot."""
    prepare: PrepareSteps = Field(default_factory=ShotSteps)
    """The steps that open every shot."""
    measure: MeasureSteps = Field(default_factory=ShotSteps)
    """The steps that `measure` plays, with one `acquire` among them."""
    compression: Annotated[float, Measured(units.NUMBER)] = 0.0
    """In 1/V^2: the Rabi frequency is rabi_per_volt V (1 - compression V^2)."""
    line_bandwidth: Annotated[float | None, Measured(units.BANDWIDTH)] = None
    """The -3 dB point of the I and Q lines, taken as one pole. Fits allow for it."""
    crosstalk: CrosstalkByQubit = Field(default_factory=dict)
    """By qubit, the share and phase of that qubit's line that reach this one."""
    isolated: bool = False
    """It is coupled to no other qubit. Say so on a station that has no `Coupler` at all."""
    leave_crosstalk: bool = False
    """Keeps the tones that would cancel `crosstalk` off this qubit's line."""
    stark_shifts: StarkShiftByQubit = Field(default_factory=dict)
    """By qubit, how far this one moves while that is driven at a Rabi frequency of 1 MHz."""
    heat_shift: Annotated[float | None, Measured(units.OFFSET)] = None
    """How far a lasting drive of 1 V on its line would move it by heat. Gate sets follow that."""
    heat_time: Annotated[float, Measured(units.LIFETIME)] = 2e-6
    """The time constant with which that shift comes and goes."""
    t1: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The relaxation time."""
    t2: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The echo time."""
    t2_exponent: EchoExponent = None
    """n in the echo's exp(-(t / T2)^n): 1 for white noise, and by default 2, for 1/f noise."""
    t2_star: Annotated[float | None, Measured(units.LIFETIME)] = None
    """The Ramsey time."""
    noise_spectrum: NoiseSpectrum | None = None
    """Of its frequency. Without one, the spectrum is worked out from the times above."""
    contrast: Annotated[float | None, Measured(units.FRACTION)] = None
    """How far P1 usually differs between the two states. A calibration warns of much less."""
    signal_0: Signal = None
    """What an averaging readout gives for state 0: a number, or [I, Q]."""
    signal_1: Signal = None
    """What it gives for state 1."""

    @model_validator(mode="before")
    @classmethod
    def _load_gates(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("gates"), dict):
            return data
        gates = {}
        for name, entry in data["gates"].items():
            with located(f"gates: {name}"):
                gate = Gate.parse(name)
                gates[gate.name] = pulse_from_entry(gate, entry, data.get("anharmonicity"))
        return {**data, "gates": gates}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.drag and self.anharmonicity is None:
            raise InputError("`drag` needs `anharmonicity`. Add it, or remove `drag`.")
        if (self.readout_level, self.readout_window) != (None, None) and not self.readout_point:
            raise InputError(
                "`readout_level` and `readout_window` need `measure` steps with a `level` and then "
                "an `acquire`. Add those, or remove the two keys."
            )
        return self

    @property
    def if_frequency(self) -> float:
        return self.frequency - self.lo_frequency

    @property
    def readout_point(self) -> ReadoutPoint | None:
        """Where its `measure` steps read it, with any level and window that were calibrated."""
        return ReadoutPoint.of(self.as_played(self.measure))

    def as_played(self, steps: ShotSteps) -> ShotSteps:
        """Its `prepare` or `measure` steps, with `readout_level` and `readout_window` put in."""
        stated = self.readout_level, self.readout_window
        written = None if stated == (None, None) else ReadoutPoint.of(self.measure)
        return ShotSteps(written.moved(steps.steps, *stated)) if written else steps

    @property
    def noise(self) -> NoiseSpectrum:
        """The spectrum that was measured, or else the one that its coherence times imply."""
        times = self.t1, self.t2, self.t2_star, self.t2_exponent
        return self.noise_spectrum or NoiseSpectrum.from_times(*times)

    @property
    def to_cancel(self) -> dict[str, Crosstalk]:
        """The part of `crosstalk` that is known well enough to cancel, unless it is to be left."""
        known = {k: c for k, c in self.crosstalk.items() if c.share and c.phase is not None}
        return {} if self.leave_crosstalk else known

    def gates_with(self, pulse: Pulse) -> dict[str, Pulse]:
        """`gates`, with `pulse` in place of any that made its gate."""
        others = {k: p for k, p in self.gates.items() if p.gate.phase_to(pulse.gate) is None}
        return {**others, pulse.gate.name: pulse}

    def has_pulse_for(self, gate: Gate) -> bool:
        """Whether one of `gates` makes it, at some phase."""
        return any(pulse.gate.phase_to(gate) is not None for pulse in self.gates.values())

    def gate_pulse(self, gate: Gate) -> tuple[Pulse, float]:
        """The pulse for a gate about an axis in the x-y plane, and the phase to play it with."""
        if gate.name in self.gates:
            return self.gates[gate.name], 0.0
        for pulse in self.gates.values():
            if (phase := pulse.gate.phase_to(gate)) is not None:
                return pulse, phase
        if gate.axis[2]:
            raise InputError(f"the qubit has no pulse for {gate}. Add one to its `gates`.")
        about_x = plain_pulse("cosine", Gate((1, 0, 0), abs(gate.angle)), self.gate_duration)
        phase = gate.azimuth + (math.pi if gate.angle < 0 else 0)
        return about_x.with_drag(self.drag, self.anharmonicity), phase
