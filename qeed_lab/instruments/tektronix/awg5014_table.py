"""The AWG5014C's sequence table. Stopped or waiting, it puts out the next step's first sample."""

from dataclasses import dataclass, fields

import numpy as np

from qeed_lab.compiler.program import Entry, Program, Shot, Waveform
from qeed_lab.errors import InputError

SHORTEST_WAVEFORM = 250
LEVEL_STEP = 1e-3


@dataclass(frozen=True)
class _OpenedProgram(Program):
    """Its first shot is one step of rest, which plays only once."""


def as_sequenced(program: Program) -> Program:
    """With a rest in front, if a stopped AWG would raise a marker or leave an idle level."""
    if any(entry.waits and _begins_high(entry) for entry in program.entries):
        raise InputError(
            "a marker is high at the first sample of a shot, which the AWG5014C puts out while it "
            "waits for its trigger. Put a delay before the marker."
        )
    first = program.entries[0]
    if not _begins_high(first) and all(_begins_idle(program, n) for n in program.held):
        return program
    length = -(-SHORTEST_WAVEFORM // program.period_step) * program.period_step
    rest = {
        number: Waveform(np.full(length, wave.codes[-1], np.int16), wave.top_code)
        for number, wave in program.entries[-1].waveforms.items()
    }
    parts = {field.name: getattr(program, field.name) for field in fields(Program)}
    return _OpenedProgram(**{**parts, "shots": (Shot((Entry(rest),), 0), *program.shots)})


def loop_start(program: Program) -> int:
    """The step, counting from 1, that follows the last."""
    return 2 if isinstance(program, _OpenedProgram) else 1


def _begins_high(entry: Entry) -> bool:
    return any(wave.markers is not None and wave.markers[0] for wave in entry.waveforms.values())


def _begins_idle(program: Program, channel: int) -> bool:
    output, first = program.outputs[channel], program.entries[0].waveforms[channel]
    return bool(abs(output.volts(first.codes[:1])[0] - output.offset) <= LEVEL_STEP)
