"""Steps to a timed schedule. Nothing here depends on how an AWG stores or modulates pulses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.pair_gates import PairGate
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.sequences.cliffords import CLIFFORDS
from qeed_lab.sequences.schedule import Schedule, TimedPulse
from qeed_lab.sequences.sequence import Sequence, contents
from qeed_lab.sequences.settings import Setup
from qeed_lab.sequences.steps import Step, Steps
from qeed_lab.sequences.swaps import Swap, TimedCoupling
from qeed_lab.sequences.sweeps import count_points, point_at
from qeed_lab.units import show

MAX_PULSED_SAMPLES = 100_000_000
_SHAPING = ("gate", "duration", "max_rabi", "drag")
_MAX_NOTES = 8


@dataclass
class _Shot:
    clocks: dict[str, int]
    frames: dict[str, float]
    pulses: list[TimedPulse] = field(default_factory=list)
    couplings: list[TimedCoupling] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    pulsed_samples: int = 0

    def count(self, samples: int) -> None:
        self.pulsed_samples += samples
        _check_pulsed(self.pulsed_samples)


def _check_pulsed(samples: int) -> None:
    if samples > MAX_PULSED_SAMPLES:
        raise InputError(
            f"the pulses of one shot pass the limit of {MAX_PULSED_SAMPLES:,} samples. "
            "Shorten the sequence, or lower the sample rate."
        )


class Scheduler:
    """Gives the schedule of each point of a sequence, and notes any time that it had to round."""

    def __init__(self, sequence: Sequence, setup: Setup) -> None:
        self.setup = setup
        self._steps, self.axes = contents(sequence)
        self.points = count_points(self.axes)
        unused = (axis.name for axis in self.axes if not axis.used)
        self._notes = dict.fromkeys(f"no step uses ${name}, so it only repeats" for name in unused)
        self._swaps: dict[tuple[Any, ...], Swap] = {}
        self._resolved: dict[tuple[Any, ...], tuple[Pulse, int, float]] = {}

    @property
    def notes(self) -> tuple[str, ...]:
        notes = tuple(self._notes)
        more = ("more times were rounded; the sweep's axes hold those played",)
        return notes[:_MAX_NOTES] + (more if len(notes) > _MAX_NOTES else ())

    def played_values(self) -> dict[str, NDArray[Any]]:
        """Each variable's value at every point, with times as they are really played."""
        rate = self.setup.sample_rate
        columns = []
        for axis in self.axes:
            if axis.role == "delay":
                columns.append(np.array([self.setup.played(t) for t in axis.values]))
            elif axis.unit == "s":
                columns.append(np.array([whole_samples(t, rate) / rate for t in axis.values]))
            else:
                columns.append(np.array([getattr(value, "name", value) for value in axis.values]))
        grids = np.meshgrid(*columns, indexing="ij")
        return {axis.name: grid.ravel() for axis, grid in zip(self.axes, grids, strict=True)}

    def schedule(self, index: int) -> Schedule:
        point = point_at(self.axes, index)
        qubits = self.setup.qubits
        shot = _Shot(dict.fromkeys(qubits, 0), dict.fromkeys(qubits, 0.0))
        self._walk(self._steps, point, shot)
        end, marker = max(shot.clocks.values()), None
        if shot.measured and self.setup.marker:
            start = end + self._samples(self.setup.marker.marker_delay, "the marker's delay")
            high = self._samples(self.setup.marker.marker_duration, "the marker")
            end = start + (high or self.setup.slot(1))
            marker = start, end
        reset = max(qubit.reset_time for qubit in qubits.values())
        return Schedule(
            tuple(shot.pulses),
            marker,
            tuple(name for name in qubits if name in shot.measured),
            end,
            whole_samples(reset, self.setup.sample_rate),
            f"sweep point {index + 1} of {self.points}" if self.axes else "",
            tuple(shot.couplings),
        )

    def _walk(self, steps: Steps, point: Mapping[str, Any], shot: _Shot) -> None:
        for step in steps:
            if step.kind == "repeat":
                self._repeat(step, point, shot)
            elif step.kind == "choose":
                self._walk(step.blocks[step.value("choose", point)], point, shot)
            elif step.kind == "parallel":
                self._parallel(step, point, shot)
            else:
                try:
                    self._take(step, point, shot)
                except InputError:
                    with located(step.place):  # entered only on failure: this loop is hot
                        raise

    def _repeat(self, step: Step, point: Mapping[str, Any], shot: _Shot) -> None:
        count, before = step.value("repeat", point), shot.pulsed_samples
        for done in range(1, count + 1):
            self._walk(step.blocks[0], point, shot)
            if done == 1:  # the first pass shows whether all of them will fit
                with located(step.place):
                    _check_pulsed(before + count * (shot.pulsed_samples - before))

    def _parallel(self, step: Step, point: Mapping[str, Any], shot: _Shot) -> None:
        start = max(shot.clocks.values())
        shot.clocks, busy = dict.fromkeys(shot.clocks, start), set[str]()
        for branch in step.blocks:
            before = {name: (shot.clocks[name], shot.frames[name]) for name in shot.clocks}
            self._walk(branch, point, shot)
            used = {
                name for name in before if (shot.clocks[name], shot.frames[name]) != before[name]
            }
            if used & busy:
                with located(step.place):
                    raise InputError(
                        f"two branches of `parallel` use {min(used & busy)}. Join them."
                    )
            busy |= used
        shot.clocks = dict.fromkeys(shot.clocks, max(shot.clocks.values()))

    def _couple(self, step: Step, point: Mapping[str, Any], shot: _Shot) -> None:
        name = self.setup.coupler_between(step.values.get("qubits"))
        gate = step.value("gate", point)
        if isinstance(gate, Gate) or step.values.keys() & {"qubit", "phase", "drag"}:
            raise InputError(
                "a step on `qubits` takes a two-qubit gate, and no qubit, phase or drag."
            )
        key = (name, gate, *(step.value(each, point) for each in ("play", "duration", "max_rabi")))
        if key not in self._swaps:
            if step.kind == "play":
                pulse = load_pulse(
                    key[2], gate=gate and gate.rotation, duration=key[3], max_rabi=key[4]
                )
            else:
                pulse = self.setup.couplers[name].gate_pulse(gate)
            self._samples(pulse.duration, pulse.name)
            self._swaps[key] = Swap(self.setup, name, pulse, gate)
        first, second = self.setup.couplers[name].qubits
        timed, (shot.frames[first], shot.frames[second]) = self._swaps[key].played(
            max(shot.clocks[first], shot.clocks[second]),
            (shot.frames[first], shot.frames[second]),
            step.value("amplitude", point, 1.0),
            step.value("drive_offset", point, 0.0),
        )
        shot.couplings.append(timed)
        shot.clocks[first] = shot.clocks[second] = timed.end
        shot.count(timed.length)

    def _take(self, step: Step, point: Mapping[str, Any], shot: _Shot) -> None:
        named = step.values.get("qubit") or step.values.get("measure")
        if step.kind == "measure":
            self._measure([self.setup.qubit_named(named)] if named else list(shot.clocks), shot)
        elif step.kind == "delay":
            wait = self._samples(step.value("delay", point), "a delay")
            for qubit in [self.setup.qubit_named(named)] if named else shot.clocks:
                shot.clocks[qubit] += wait
            if shot.measured:
                raise InputError("`measure` ends a shot. To wait after it, raise reset_time.")
        elif shot.measured:
            raise InputError("`measure` ends a shot: no gate or pulse can follow it.")
        elif step.kind == "barrier":
            names = [self.setup.qubit_named(name) for name in step.values["barrier"] or shot.clocks]
            shot.clocks |= dict.fromkeys(names, max(shot.clocks[name] for name in names))
        elif "qubits" in step.values or isinstance(step.value("gate", point), PairGate):
            self._couple(step, point, shot)
        elif step.kind == "rz":
            shot.frames[self.setup.qubit_named(named)] -= step.value("rz", point)
        elif step.kind == "cliffords":
            self._cliffords(step, self.setup.qubit_named(named), point, shot)
        else:
            self._drive(step, self.setup.qubit_named(named), point, shot)

    def _cliffords(self, step: Step, qubit: str, point: Mapping[str, Any], shot: _Shot) -> None:
        for position, index in enumerate(step.values["cliffords"]):
            if position and step.blocks:
                self._walk(step.blocks[0], point, shot)
            before, gate, after = CLIFFORDS[index]
            shot.frames[qubit] -= before
            if gate.angle:
                self._play((qubit, gate), 0.0, 1.0, 0.0, shot)
            shot.frames[qubit] = math.remainder(shot.frames[qubit] - after, math.tau)

    def _measure(self, qubits: list[str], shot: _Shot) -> None:
        if self.setup.marker is None:
            raise InputError("`measure` needs a readout. Add one to the station file.")
        if set(qubits) & set(shot.measured):
            raise InputError("a shot reads each qubit once. Remove one `measure`.")
        shot.measured += qubits

    def _drive(self, step: Step, qubit: str, point: Mapping[str, Any], shot: _Shot) -> None:
        phase, offset = step.value("phase", point, 0.0), step.value("drive_offset", point, 0.0)
        amplitude = step.value("amplitude", point, 1.0)
        if step.kind == "play":
            shaping = (step.value(key, point) for key in _SHAPING)
            return self._play(
                (qubit, step.value("play", point), *shaping), phase, amplitude, offset, shot
            )
        gate: Gate = step.value("gate", point)
        before = after = 0.0
        if gate.axis[2] == 1 or not self.setup.qubits[qubit].has_pulse_for(gate):
            before, gate, after = gate.euler()
        shot.frames[qubit] -= before
        if gate.angle:
            self._play((qubit, gate), phase, amplitude, offset, shot)
        shot.frames[qubit] -= after
        return None

    def _play(
        self, key: tuple[Any, ...], phase: float, amplitude: float, offset: float, shot: _Shot
    ) -> None:
        qubit, resolved = key[0], self._resolved.get(key)
        if resolved is None:
            resolved = self._resolved[key] = self._resolve(*key)
        pulse, length, own_phase = resolved
        phase += own_phase + shot.frames[qubit]
        shot.pulses.append(
            TimedPulse(qubit, shot.clocks[qubit], length, pulse, phase, amplitude, offset)
        )
        shot.clocks[qubit] += self.setup.slot(length)
        # The phase that the moved drive has gained stays in the frame, so there is no jump.
        shot.frames[qubit] -= math.tau * offset * length / self.setup.sample_rate
        shot.count(length)

    def _resolve(self, qubit: str, source: Gate | Pulse, *shaping: Any) -> tuple[Pulse, int, float]:
        settings = self.setup.qubits[qubit]
        if isinstance(source, Gate):
            pulse, phase = settings.gate_pulse(source)
        else:
            options = dict(zip(_SHAPING, shaping, strict=True))
            if options["drag"]:
                options["anharmonicity"] = settings.anharmonicity
            pulse, phase = load_pulse(source, **options), 0.0
        played = pulse.on_grid(self.setup.sample_rate)
        self._samples(pulse.duration, pulse.name)
        return played, whole_samples(pulse.duration, self.setup.sample_rate), phase

    def _samples(self, time: float, what: str) -> int:
        rate = self.setup.sample_rate
        count = self.setup.slot(whole_samples(time, rate))
        if abs(count - time * rate) > 1e-4 and len(self._notes) <= _MAX_NOTES:
            asked, played = show(time, "s", 7), show(count / rate, "s", 7)
            self._notes[f"{what} of {asked} takes {played} ({count} samples)"] = None
        return count
