"""A sequence as OpenQASM 3 with OpenPulse."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from qeed_lab.compiler.modulation import envelope_volts
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import MAX_TEXT_BYTES, PathLike, write_text
from qeed_lab.pulses import Pulse
from qeed_lab.units import show

OPENPULSE_FORMAT_VERSION = 1
_ROUNDING = 1e-12
_LEAST_BYTES_PER_SAMPLE = 12


def write_openpulse(scheduler: Scheduler, path: PathLike, instead: str = ".h5") -> Path:
    """One shot of every sweep point in turn, each a `defcal` on frames at the qubits' frequencies.

    Samples are fractions of the qubit's `max_voltage`, without IF or mixer corrections.
    `instead` names the formats to offer for a sequence that has no export.
    """
    export, values = _Export(scheduler), scheduler.played_values()
    for index in range(scheduler.points):
        schedule = scheduler.schedule(index)
        if obstacle := obstacle_to_export(schedule, scheduler.setup):
            raise InputError(f"{path}: {obstacle}. Write {instead}.")
        with located(schedule.label):
            export.add(schedule, {name: column[index].item() for name, column in values.items()})
    return write_text(path, "\n".join(export.lines()) + "\n")


def obstacle_to_export(schedule: Schedule, setup: Setup) -> str | None:
    if schedule.couplings:
        return "two-qubit gates have no OpenPulse export"
    if any(play.cancels for play in schedule.pulses):
        return "tones that cancel crosstalk have no OpenPulse export, so set `leave_crosstalk`"
    if len(schedule.triggers) > 1 or any(window.keep for window in schedule.windows):
        return "several readings in a shot, and `keep`, have no OpenPulse export"
    reading = (schedule.marker or (schedule.length,))[0]
    for event in schedule.events:
        is_drive = isinstance(event, Play) and event.qubit in setup.qubits
        if not is_drive and event.port != setup.wiring.aliases.get(READOUT_MARKER):
            return "steps on a port have no OpenPulse export"
        if is_drive and event.start + event.length > reading:
            return "in OpenPulse, no pulse can run into or follow `measure`"
    if len(setup.timings) > 1:
        return "OpenPulse is exported from a station with one AWG"
    return None


class _Export:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._setup = scheduler, scheduler.setup.on(scheduler.setup.default_awg)
        self._numbers = {name: number for number, name in enumerate(self._setup.qubits)}
        self._waveforms: dict[tuple[str, Pulse, float, tuple[complex, ...]], tuple[str, float]] = {}
        self._names: dict[bytes, str] = {}
        self._declarations: list[str] = []
        self._definitions: list[str] = []
        self._calls: list[str] = []
        self._points = self._readings = self._size = 0

    def add(self, schedule: Schedule, values: dict[str, object]) -> None:
        qubits = ", ".join(f"${number}" for number in self._numbers.values())
        point, end = f"point_{self._points}", (schedule.marker or (schedule.length,))[0]
        self._points += 1
        steps = [f"  {step}" for name in self._numbers for step in self._steps(name, schedule, end)]
        comment = [f"// {json.dumps(values)}"] if values else []
        self._keep(self._definitions, *comment, f"defcal {point} {qubits} {{", *steps, "}")
        self._keep(self._calls, f"{point} {qubits};")
        for name in schedule.measured:
            self._keep(self._calls, f"readings[{self._readings}] = measure ${self._numbers[name]};")
            self._readings += 1
        self._keep(self._calls, f"delay[{schedule.length - end + schedule.reset}dt] {qubits};")

    def lines(self) -> Iterator[str]:
        yield "OPENQASM 3.0;"
        yield 'defcalgrammar "openpulse";'
        yield f"// qeed-lab OpenPulse export, format version {OPENPULSE_FORMAT_VERSION}"
        yield f"// sample rate: {float(self._setup.sample_rate)!r} S/s; one dt is one sample"
        yield "// A port carries Re(sample * exp(i * frame phase)), in units of its full scale."
        yield from (f"// note: {json.dumps(note)}" for note in self._scheduler.notes)
        # Names stay outside the block, where the parser would count braces even in a comment.
        yield from (f"// ${n} is {json.dumps(name)}" for name, n in self._numbers.items())
        yield "cal {"
        yield "  extern scale(waveform, float) -> waveform;"
        for name, qubit in self._setup.qubits.items():
            port, frame = self._named("drive", name), self._named("xy", name)
            yield f"  port {port};  // full scale: {float(qubit.max_voltage)!r} V"
            yield f"  frame {frame} = newframe({port}, {float(qubit.frequency)!r}, 0.0);"
        yield from self._declarations
        yield "}"
        yield from self._definitions
        if self._readings:
            yield f"bit[{self._readings}] readings;"
        yield from self._calls

    def _named(self, role: str, qubit: str) -> str:
        return _identifier(role, self._numbers[qubit], qubit)

    def _steps(self, qubit: str, schedule: Schedule, end: int) -> Iterator[str]:
        frame, clock, phase = self._named("xy", qubit), 0, 0.0
        for timed in (timed for timed in schedule.pulses if timed.qubit == qubit):
            if timed.start > clock:
                yield f"delay[{timed.start - clock}dt] {frame};"
            # A frame turns as exp(+i w t), against the qubit, so phases change sign.
            if abs(turn := math.remainder(-timed.phase - phase, math.tau)) > _ROUNDING:
                yield f"shift_phase({frame}, {turn!r});"
                phase = -timed.phase
            play = f"play({frame}, {self._played(timed)});"
            if offset := float(timed.drive_offset):
                yield f"shift_frequency({frame}, {offset!r});"
                yield play
                yield f"shift_frequency({frame}, {-offset!r});"
                phase += math.tau * offset * timed.length / self._setup.sample_rate
            else:
                yield play
            clock = timed.start + timed.length
        if end > clock:
            yield f"delay[{end - clock}dt] {frame};"
        # Frames outlive a defcal, and no point may depend on the one before it.
        if abs(turn := math.remainder(-phase, math.tau)) > _ROUNDING:
            yield f"shift_phase({frame}, {turn!r});"

    def _played(self, timed: Play) -> str:
        qubit = self._setup.qubits[timed.qubit]
        # Undoing compression changes the shape with the amplitude, so scaling would not do.
        stored, factor = (timed.amplitude, 1.0) if qubit.compression else (1.0, timed.amplitude)
        key = (timed.qubit, timed.pulse, stored, timed.bend)
        if key not in self._waveforms:
            self._check_size(timed.length * _LEAST_BYTES_PER_SAMPLE)
            samples = timed.bent(timed.pulse.sample(self._setup.sample_rate))
            volts = envelope_volts(stored * samples, qubit)
            name = self._declared(timed.pulse.name, volts / qubit.max_voltage)
            self._waveforms[key] = name, float(np.abs(volts).max())
        name, peak = self._waveforms[key]
        if not abs(factor) * peak <= qubit.max_voltage * (1 + _ROUNDING):
            raise InputError(
                f"{timed.pulse.name} on {timed.qubit} peaks at {show(abs(factor) * peak, 'V')}, "
                f"over the station's max_voltage of {show(qubit.max_voltage, 'V')}. "
                "Use a weaker pulse."
            )
        return name if factor == 1 else f"scale({name}, {float(factor)!r})"

    def _declared(self, label: str, samples: np.ndarray) -> str:
        content = samples.tobytes()
        if content not in self._names:
            name = self._names[content] = _identifier("wave", len(self._names), label)
            numbers = ", ".join(
                f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}im"
                for z in samples.tolist()
            )
            self._keep(self._declarations, f"  waveform {name} = {{{numbers}}};")
        return self._names[content]

    def _keep(self, section: list[str], *lines: str) -> None:
        self._size += sum(map(len, lines)) + len(lines)
        self._check_size()
        section += lines

    def _check_size(self, coming: int = 0) -> None:
        if self._size + coming > MAX_TEXT_BYTES:
            raise InputError(
                "the OpenQASM text would pass 100 MB, the limit for a text file. "
                "Use fewer points or shorter pulses."
            )


def _identifier(role: str, number: int, name: str) -> str:
    """The prefix keeps a user's name apart from keywords and from every other name."""
    return f"{role}{number}_{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}"
