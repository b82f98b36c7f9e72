"""What a step's pulse or time comes to on a station: worked out once, for all points."""

import math
import re
from functools import cached_property
from typing import Any, NamedTuple, cast

from qeed_lab.compiler.coupler_pulses import CouplerPulse
from qeed_lab.compiler.turns import Turns, turns_for, turns_in_layers
from qeed_lab.device.layer_clocks import layer_clocks, mismatched_sets, unknown_shifts
from qeed_lab.device.ports import MarkerSettings
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.composed_gates import ComposedGate, Part, decoupled_cz
from qeed_lab.pulses.gate_sets import GateSet, place_in_set
from qeed_lab.pulses.pair_gates import CZ, PAIR_GATES, PairGate
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.sequences.steps import Decoupling, Delay, Measure, PlayOnPort, PlayPulse, Step
from qeed_lab.units import show

_MORE_ROUNDED = "more times were rounded; the sweep's axes hold those played"
_ROUNDED = re.compile(r".* takes .* \(\d+ samples\)")
_MAX_NOTES = 8
_TOLERATED_ANHARMONICITY = 4e6
_TOLERATED_SWAP = 0.01
_SHAPING = ("gate", "duration", "max_rabi", "drag")


class Resolved(NamedTuple):
    """A pulse on its AWG's grid. In ticks, it lasts `length` and takes up `slot`."""

    pulse: Pulse
    phase: float
    samples: int
    length: int
    slot: int


class LayerGate(NamedTuple):
    """A gate of a set, driven `centre` above its qubit. Its layer turns the frame by `turn`."""

    pulse: Pulse | None
    phase: float
    samples: int
    length: int
    centre: float
    turn: float


def is_about_rounding(note: str) -> bool:
    """Whether a note only says that a time was rounded to whole samples."""
    return note == _MORE_ROUNDED or bool(_ROUNDED.fullmatch(note))


class Resolver:
    def __init__(self, setup: Setup, *, composes: bool = True) -> None:
        self.setup, self._composes = setup, composes
        self._notes: dict[str, None] = {}
        self._roundings: dict[str, None] = {}
        self._pulses: dict[tuple[Any, ...], Resolved] = {}
        self._on_couplers: dict[tuple[Any, ...], CouplerPulse] = {}
        self._parts: dict[tuple[Any, ...], tuple[Part, ...]] = {}
        self._turns: dict[tuple[str, Gate, bool], Turns] = {}
        self._layer_gates: dict[tuple[str, Gate], LayerGate] = {}
        self.layer_clocks = layer_clocks(setup)
        for note in (*mismatched_sets(setup), *unknown_shifts(setup)) if self.layer_clocks else ():
            self.note(note)

    @property
    def notes(self) -> tuple[str, ...]:
        more = (_MORE_ROUNDED,)
        rounded = tuple(self._roundings)
        return (*self._notes, *rounded[:_MAX_NOTES], *(more if rounded[_MAX_NOTES:] else ()))

    def note(self, text: str) -> None:
        self._notes[text] = None

    def awg_timing(self, step: Step) -> str:
        """The AWG to whose samples a step's time is rounded."""
        if isinstance(step, PlayOnPort):
            owner: str | None = step.port
        elif isinstance(step, PlayPulse) and step.qubits:
            owner = self.setup.coupler_between(step.qubits)
        elif isinstance(step, Measure):
            read = self.setup.qubits.get(step.measure or step.qubit or "")
            owner = (read or next(iter(self.setup.qubits.values()))).readout_port
        else:
            owner = step.qubit if isinstance(step, PlayPulse | Delay | Decoupling) else None
        known = owner is not None and owner in self.setup.wiring.aliases
        return self.setup.awg_of(str(owner)) if known else self.setup.default_awg

    def ticks(self, time: float, what: str, awg: str | None = None) -> int:
        """The time as whole samples of `awg`, by default of the first qubit's."""
        awg = self.setup.default_awg if awg is None else awg
        timing = self.setup.timings[awg]
        rate = timing.sample_rate
        count = timing.slot(whole_samples(time, rate))
        if abs(count - time * rate) > 1e-4 and len(self._roundings) <= _MAX_NOTES:
            asked, played = show(time, "s", 7), show(count / rate, "s", 7)
            self._roundings[f"{what} of {asked} takes {played} ({count} samples)"] = None
        return count * self.setup.timebase.per_sample[awg]

    @cached_property
    def reset(self) -> int:
        """In ticks: the longest that any qubit needs."""
        return self.setup.timebase.ticks(max(q.reset_time for q in self.setup.qubits.values()))

    @cached_property
    def readout_marker(self) -> tuple[int, int]:
        """In ticks: its delay, and how long it is high."""
        marker, awg = cast(MarkerSettings, self.setup.marker), self.setup.awg_of(READOUT_MARKER)
        least = self.setup.timings[awg].slot(1) * self.setup.timebase.per_sample[awg]
        delay = self.ticks(marker.marker_delay, "the marker's delay", awg)
        return delay, self.ticks(marker.marker_duration, "the marker", awg) or least

    @cached_property
    def has_shot_steps(self) -> bool:
        return any(qubit.prepare or qubit.measure for qubit in self.setup.qubits.values())

    def turns(self, qubit: str, gate: Gate, is_scaled: bool) -> Turns:
        """A gate as virtual Z and pulses. One whose amplitude is scaled stays a single pulse."""
        key = (qubit, gate, is_scaled)
        if key not in self._turns:
            settings = self.setup.qubits[qubit]
            self._turns[key], doubt = (
                (turns_in_layers(gate, is_scaled), "")
                if settings.gate_set
                else turns_for(gate, settings, self._composes and not is_scaled)
            )
            if doubt:
                self.note(f"on {qubit}, {doubt}")
        return self._turns[key]

    def drive(self, key: tuple[Any, ...]) -> Resolved:
        """For (qubit, gate), or for (qubit, pulse, gate, duration, max_rabi, drag)."""
        found = self._pulses.get(key)
        if found is None:
            qubit, source, *shaping = key
            settings = self.setup.qubits[qubit]
            if isinstance(source, Gate):
                pulse, phase = settings.gate_pulse(source)
            else:
                options = dict(zip(_SHAPING, shaping, strict=True))
                if options["drag"]:
                    options["anharmonicity"] = settings.anharmonicity
                pulse, phase = load_pulse(source, **options), 0.0
            found = self._pulses[key] = self._on_grid(pulse, phase, qubit)
        return found

    def layer_gate(self, qubit: str, gate: Gate) -> LayerGate:
        """I, or a quarter or half turn about an axis in the x-y plane, from the qubit's set."""
        found = self._layer_gates.get((qubit, gate))
        if found is None:
            own = cast(GateSet, self.setup.qubits[qubit].gate_set)
            name, phase = cast(tuple[str, float], place_in_set(gate))
            seconds = self.layer_clocks[qubit].ticks / self.setup.timebase.rate
            turn, pulse, samples, length = math.tau * own.centre * seconds, None, 0, 0
            if name in own.gates:
                pulse, _, samples, length, _ = self._on_grid(own.gates[name], 0.0, qubit)
                phase, turn = phase - pulse.z_before, turn + pulse.z_before + pulse.z_after
            found = LayerGate(pulse, phase, samples, length, own.centre, turn)
            self._layer_gates[qubit, gate] = found
        return found

    def envelope(self, port: str, source: Pulse, duration: float | None) -> Resolved:
        """With a peak of 1."""
        key = (port, source, duration)
        if key not in self._pulses:
            pulse = load_pulse(source, duration=duration)
            pulse = pulse.changed(in_volts=False) if pulse.in_volts else pulse
            found = self._on_grid(pulse, 0.0, port)
            if not (peak := found.pulse.max_rabi):
                raise InputError(f"{source.name} is zero throughout, so it has no peak to set.")
            scaled = found.pulse.changed(amplitude=found.pulse.amplitude / peak)
            self._pulses[key] = found._replace(pulse=scaled)
        return self._pulses[key]

    def parts(
        self, coupler: str, gate: ComposedGate, first: str, *, has_pulse: bool
    ) -> tuple[Part, ...]:
        """A gate as this pair's native ones and turns. The step names the qubit `first` first."""
        key, settings = (coupler, gate, first), self.setup.couplers[coupler]
        if has_pulse and not any(each.name == gate.name for each in settings.native_gates):
            raise InputError(f"{gate.name} is made of several pulses. Write `gate: {gate.name}`.")
        if key not in self._parts:
            before, *after = settings.phases.get(CZ.name, (0.0, 0.0, 0.0))
            phases = (after[0], after[1] + before)[:: 1 if first == settings.qubits[0] else -1]
            cz = decoupled_cz(phases) if settings.decoupled else (CZ,)
            self._parts[key] = tuple(gate.parts(settings.native_gates, cz))
        return self._parts[key]

    def coupler_pulse(self, coupler: str, gate: PairGate | None, *given: Any) -> CouplerPulse:
        """`given` is a pulse with its duration and max_rabi, or nothing for the gate's own."""
        key = (coupler, gate, *given)
        if key not in self._on_couplers:
            if gate and not given:
                pulse = self.setup.gate_pulse(coupler, gate)
            else:
                source, duration, max_rabi = given
                rotation = gate.rotation if gate else None
                pulse = load_pulse(source, gate=rotation, duration=duration, max_rabi=max_rabi)
            self.setup.couplers[coupler].check_pulse(pulse)
            self.ticks(pulse.duration, pulse.name, self.setup.awg_of(coupler))
            if pulse.pair:
                gate = self._check_shaped(coupler, pulse, gate)
            made = self._on_couplers[key] = CouplerPulse(self.setup, coupler, pulse, gate)
            if pulse.in_volts:
                if not gate and (cause := made.collision(1.0)):
                    self.note(cause)
            elif gate and made.is_diagonal:
                self._check_cz(coupler, pulse, made.unwanted_swap, bool(given))
            has_two_los = self.setup.lo_difference(coupler) and not made.is_diagonal
            if has_two_los and not self._is_led_from_outside():
                self.note(
                    f"{coupler}'s qubits have two LOs, whose phase difference stays from shot to "
                    "shot but not from one start of the AWG to the next. For its phases to hold, "
                    "trigger the AWG from a clock that is locked to both"
                )
            if gate and gate.name not in self.setup.couplers[coupler].phases:
                self.note(
                    f"{coupler}'s {gate.name} was never tuned up, so its angle and its phases may "
                    "be far off. Run `qeed calibrate tune_up_pair`"
                )
        return self._on_couplers[key]

    def _check_cz(self, coupler: str, pulse: Pulse, share: float, is_given: bool) -> None:
        settings = self.setup.couplers[coupler]
        if pulse.designed_for.get("form") == "decoupled" and not settings.decoupled:
            raise InputError(
                f"{pulse.name} was shaped for the decoupled CZ, and would need twice its J. Set "
                f"{coupler}'s `decoupled`, or shape a pulse for the direct form."
            )
        if share > _TOLERATED_SWAP:
            cause = (
                f"{coupler}'s spins are so close in frequency that its CZ would swap them in about "
                f"{share:.0%} of shots. Lower `max_rabi`, or shape the pulse with `qeed design CZ` "
                "or `qeed calibrate tune_up_pair`"
            )
            if not is_given and CZ.name not in settings.gates:
                raise InputError(f"{cause}.")
            self.note(cause)

    def _check_shaped(self, coupler: str, pulse: Pulse, gate: PairGate | None) -> PairGate:
        if gate not in (None, PAIR_GATES["iSWAP"]):
            raise InputError(f"{pulse.name} makes iSWAP, and no other gate.")
        for number, name in enumerate(self.setup.couplers[coupler].qubits, 1):
            own = self.setup.qubits[name].anharmonicity
            meant = pulse.designed_for.get(f"anharmonicity_{number}_Hz")
            if isinstance(meant, float) and abs(meant - (own or 0)) > _TOLERATED_ANHARMONICITY:
                raise InputError(
                    f"{pulse.name} was shaped for an anharmonicity of {show(meant, 'Hz')}, which "
                    f"is not {name}'s. Set {name}'s `anharmonicity`, or design the pulse for it."
                )
        return PAIR_GATES["iSWAP"]

    def _is_led_from_outside(self) -> bool:
        return next(iter(self.setup.timings.values())).trigger is not None

    def _on_grid(self, pulse: Pulse, phase: float, port: str) -> Resolved:
        awg = self.setup.awg_of(port)
        rate = self.setup.timings[awg].sample_rate
        least = pulse.designed_for.get("least_rate_Hz", 0.0)
        if isinstance(least, float) and rate < least:
            self.note(
                f"{pulse.name} is meant for {show(least, 'S/s', 3)} or more, and is "
                f"played at {show(rate, 'S/s')}. Design it for that rate"
            )
        played, samples = pulse.for_one_qubit().on_grid(rate), whole_samples(pulse.duration, rate)
        length = samples * self.setup.timebase.per_sample[awg]
        return Resolved(played, phase, samples, length, self.ticks(pulse.duration, pulse.name, awg))
