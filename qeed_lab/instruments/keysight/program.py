"""Programs for Keysight Trueform generators, whose Sync output can rise only as a step begins."""

import base64
import hashlib
import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from qeed_lab.compiler.program import AwgLimits, Entry, Program, Shot, Waveform, check_capacity
from qeed_lab.errors import InputError
from qeed_lab.instruments.keysight.pieces import other_repeats, rest_after
from qeed_lab.instruments.keysight.span import Span, spanning
from qeed_lab.instruments.keysight.steps import MARKER_MARGIN, as_steps
from qeed_lab.units import show

_ALLOCATION = 128
_REST_LENGTH = 1024
_NAME_START = "QD"


@dataclass(frozen=True)
class TrueformProgram(Program):
    """Each marker begins an entry. `lead_in` is a rest that opens every pass through the shots.

    Unless it follows a trigger, it has an `opening`: a short rest, after which the channels wait
    to be started together.
    """

    lead_in: tuple[Entry, ...] = ()
    opening: tuple[Entry, ...] = ()

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        return (*self.lead_in, *(entry for shot in self.shots for entry in shot.entries))

    @property
    def memory(self) -> int:
        """Samples taken from the fullest channel, which hands them out in blocks."""
        return max(sum(map(allocated, self._distinct(n).values())) for n in self.outputs)

    @cached_property
    def marker_channel(self) -> int | None:
        return min(_marked_channels(self), default=None)

    @cached_property
    def spans(self) -> dict[int, Span]:
        steps = *self.opening, *self.entries
        return {n: spanning(steps, n, output) for n, output in self.outputs.items()}

    def stored(self, channel: int) -> dict[str, Waveform]:
        """A channel's distinct waveforms in DAC words, by their names on the instrument."""
        return {_name_for(wave.digest): wave for wave in self.spans[channel].waveforms.values()}

    def _distinct(self, channel: int) -> dict[str, Waveform]:
        steps = *self.opening, *self.entries
        return {step.waveforms[channel].digest: step.waveforms[channel] for step in steps}

    def sequence(self, channel: int) -> tuple[str, bytes]:
        """The name of a channel's sequence, and the block that defines it.

        A step waits after it has played. So a follower's last step, which is rest, goes first.
        """

        def step(entry: Entry, then_waits: bool) -> str:
            words = self.spans[channel].waveforms[entry.waveforms[channel].digest]
            return _step(words, entry.repeats, then_waits=then_waits)

        lines = [step(entry, True) for entry in self.opening]
        lines += [step(a, b.waits) for a, b in pairwise((*self.entries, self.entries[0]))]
        steps = ",".join([lines[-1], *lines[:-1]] if self.entries[0].waits else lines)
        name = _name_for(steps)
        return name, f'"{name}",{steps}'.encode()


def for_trueform(program: Program, limits: AwgLimits, lead_in: float) -> TrueformProgram:
    _check_markers(program)
    shots, step = [], program.period_step
    for point, shot in enumerate(program.shots, 1):
        is_last = point == len(program.shots)
        then_waits = program.shots[0 if is_last else point].entries[0].waits
        cut = as_steps(shot, limits, step, ends_in_rest=is_last and then_waits)
        shots.append(_ready_to_wait(cut) if then_waits else cut)
    parts = {field.name: getattr(program, field.name) for field in fields(Program)}
    result = TrueformProgram(**{**parts, "shots": tuple(shots)})
    if any(new.length > old.length for new, old in zip(shots, program.shots, strict=True)):
        note = f"a shot is padded in front so that {limits.min_length} samples precede its marker"
        result = replace(result, notes=(*result.notes, note))
    if not result.entries[0].waits:
        opening = rest_after(shots[0].entries[-1], -(-limits.min_length // step) * step)
        result = replace(result, opening=(opening,))
    if lead_in and result.opening and len(result.outputs) > 1:
        length = -(-_REST_LENGTH // step) * step
        repeats = math.ceil(lead_in * program.sample_rate / length)
        rest = replace(rest_after(shots[0].entries[-1], length), repeats=repeats)
        note = f"each pass through the points begins with a lead_in of {show(lead_in, 's')}"
        result = replace(result, lead_in=(rest,), notes=(*result.notes, note))
    check_capacity(len(result.opening) + len(result.entries), limits.max_steps, "sequence steps")
    check_capacity(result.memory, limits.memory, "samples of memory")
    return result


def allocated(waveform: Waveform) -> int:
    return -(-len(waveform.codes) // _ALLOCATION) * _ALLOCATION


def dac_words(stored: Waveform, *, swapped: bool) -> bytes:
    """Both models take 16-bit words, whatever their resolution."""
    return stored.codes.astype("<i2" if swapped else ">i2").tobytes()


def is_our_name(name: str) -> bool:
    return name.startswith(_NAME_START) and name == _sealed(name[:10])


def _name_for(content: str) -> str:
    return _sealed(_NAME_START + _letters(content)[:8])


def _sealed(stem: str) -> str:
    """Twelve characters. The last two are a check, so that a user's name is not taken for ours."""
    return stem + _letters(stem)[:2]


def _letters(text: str) -> str:
    return base64.b32encode(hashlib.sha256(text.encode()).digest()).decode()


def _step(waveform: Waveform, repeats: int, *, then_waits: bool) -> str:
    high = 0 if waveform.markers is None else int(np.count_nonzero(waveform.markers))
    if 0 < high < len(waveform.codes):
        sync = f"highAtStartGoLow,{high}"
    else:
        sync = f"{'highAtStart' if high else 'lowAtStart'},{MARKER_MARGIN}"
    play = "onceWaitTrig" if then_waits else "repeat" if repeats > 1 else "once"
    return f'"{_name_for(waveform.digest)}",{repeats},{play},{sync}'


def _check_markers(program: Program) -> None:
    if len(_marked_channels(program)) > 1:
        raise InputError(
            "there are markers on both channels, but the instrument has one Sync output. "
            "Put them on one channel, or one of them on another AWG."
        )
    if any(w.markers is not None and w.markers.max() > 1 for w in program.waveforms.values()):
        raise InputError("the Sync output is the only marker, so use only marker 1.")


def _marked_channels(program: Program) -> set[int]:
    waveforms = {pair for entry in program.entries for pair in entry.waveforms.items()}
    return {
        n for n, wave in waveforms if wave.markers is not None and np.count_nonzero(wave.markers)
    }


def _ready_to_wait(shot: Shot) -> Shot:
    """A step can wait only after it has played once, so the last repeat becomes a step."""
    *others, last = shot.entries
    return replace(shot, entries=(*others, *other_repeats(last), replace(last, repeats=1)))
