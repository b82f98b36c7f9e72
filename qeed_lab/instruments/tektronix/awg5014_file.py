"""The AWG5014C's sample words, and the .awg setup file that holds a whole program."""

import struct
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.program import Program, Waveform
from qeed_lab.files.text import PathLike, replacing
from qeed_lab.instruments.scpi.awg import waits_for_triggers
from qeed_lab.instruments.tektronix.awg5014_table import as_sequenced, loop_start
from qeed_lab.instruments.tektronix.driver import DEFAULT_PREFIX, waveform_name

_ZERO_LEVEL = 8191
_LEVEL_BITS = 14
_FIRST_WAVEFORM_NUMBER = 21
_SEQUENCE_MODE = 4
_INTEGER_TYPE = 1
_AMPLITUDE_AND_OFFSET = 1
# The numbers of these choices are those that QCoDeS's AWG5014 driver writes.
_REFERENCES = {"internal": 1, "external": 2}
_FIXED = _TEN_MEGAHERTZ = _EXTERNAL_TRIGGER = _FIFTY_OHM = _RISING = _FIRST_SAMPLE = 1

_SHORT, _LONG, _DOUBLE = (struct.Struct(code).pack for code in ("<h", "<l", "<d"))


def sample_words(waveform: Waveform) -> NDArray[np.uint16]:
    """The level in bits 0 to 13, marker 1 in bit 14 and marker 2 in bit 15."""
    words = (waveform.codes + _ZERO_LEVEL).astype("<u2")
    if waveform.markers is not None:
        words |= waveform.markers.astype("<u2") << _LEVEL_BITS
    return words


def write_awg(
    program: Program,
    path: PathLike,
    *,
    trigger_level: float = 0.5,
    reference_clock: str | None = None,
) -> Path:
    """Loading it leaves the outputs off, and resets every setting that it does not hold."""
    records = _records(as_sequenced(program), trigger_level, reference_clock)
    with replacing(path) as scratch, scratch.open("wb") as file:
        for name, data in records:
            label = _text(name)
            file.writelines((struct.pack("<II", len(label), len(data)), label, data))
    return Path(path)


def _text(text: str) -> bytes:
    return text.encode("ascii") + b"\0"


def _records(
    program: Program, trigger_level: float, reference_clock: str | None
) -> Iterator[tuple[str, bytes]]:
    yield "MAGIC", _SHORT(5000)
    yield "VERSION", _SHORT(1)
    yield "SAMPLING_RATE", _DOUBLE(program.sample_rate)
    if reference_clock:
        yield "REFERENCE_SOURCE", _SHORT(_REFERENCES[reference_clock])
        yield "EXTERNAL_REFERENCE_TYPE", _SHORT(_FIXED)
        yield "REFERENCE_CLOCK_FREQUENCY_SELECTION", _SHORT(_TEN_MEGAHERTZ)
    if waits_for_triggers(program):
        yield "TRIGGER_SOURCE", _SHORT(_EXTERNAL_TRIGGER)
        yield "TRIGGER_INPUT_IMPEDANCE", _SHORT(_FIFTY_OHM)
        yield "TRIGGER_INPUT_SLOPE", _SHORT(_RISING)
        yield "TRIGGER_INPUT_THRESHOLD", _DOUBLE(trigger_level)
        yield "WAIT_VALUE", _SHORT(_FIRST_SAMPLE)
    yield "RUN_MODE", _SHORT(_SEQUENCE_MODE)
    yield "RUN_STATE", _SHORT(0)
    for channel, output in program.outputs.items():
        yield f"CHANNEL_STATE_{channel}", _SHORT(0)
        yield f"ANALOG_METHOD_{channel}", _SHORT(_AMPLITUDE_AND_OFFSET)
        yield f"ANALOG_AMPLITUDE_{channel}", _DOUBLE(output.amplitude)
        yield f"ANALOG_OFFSET_{channel}", _DOUBLE(output.offset)
    now = time.localtime()
    # A Windows SYSTEMTIME, whose week starts on Sunday.
    timestamp = struct.pack("<8H", *now[:2], (now.tm_wday + 1) % 7, *now[2:6], 0)
    for number, waveform in enumerate(program.waveforms.values(), _FIRST_WAVEFORM_NUMBER):
        yield f"WAVEFORM_NAME_{number}", _text(waveform_name(DEFAULT_PREFIX, waveform))
        yield f"WAVEFORM_TYPE_{number}", _SHORT(_INTEGER_TYPE)
        yield f"WAVEFORM_LENGTH_{number}", _LONG(len(waveform.codes))
        yield f"WAVEFORM_TIMESTAMP_{number}", timestamp
        yield f"WAVEFORM_DATA_{number}", sample_words(waveform).tobytes()
    for step, entry in enumerate(program.entries, 1):
        yield f"SEQUENCE_WAIT_{step}", _SHORT(entry.waits)
        yield f"SEQUENCE_LOOP_{step}", _LONG(entry.repeats)
        yield f"SEQUENCE_JUMP_{step}", _SHORT(0)
        yield (
            f"SEQUENCE_GOTO_{step}",
            _SHORT(loop_start(program) if step == len(program.entries) else 0),
        )
        for channel, waveform in entry.waveforms.items():
            name = waveform_name(DEFAULT_PREFIX, waveform)
            yield f"SEQUENCE_WAVEFORM_NAME_CH_{channel}_{step}", _text(name)
