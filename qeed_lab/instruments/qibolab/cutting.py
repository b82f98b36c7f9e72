"""Cutting a channel's tones into waveforms that start and end on a controller's grid."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qeed_lab.pulses.shapes import Complexes

# A tone of more samples is cut into blocks, so that a flat one takes the memory of a few.
_LONG_TONE, _BLOCK = 1024, 256


class Tone(NamedTuple):
    """I + iQ in the stack's amplitude from the sample `start`, at the stack's `phase` in rad."""

    start: int
    samples: Complexes
    phase: float

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def on_grid(tones: Sequence[Tone], step: int, shortest: int, sense: int = 1) -> list[Tone]:
    """The same signal, as tones that do not overlap and whose ends are multiples of `step`.

    No tone, and no gap between two, is under `shortest`. A tone that starts off the grid gets
    zeros in front, or the tail of the tone before it, so a train needs only a few waveforms.
    The controller turns I + iQ by `sense` times the phase.
    """
    groups: list[tuple[int, list[Tone]]] = []
    for tone in sorted((each for each in tones if len(each.samples)), key=lambda t: t.start):
        start = tone.start // step * step
        if not groups or start >= groups[-1][0] + shortest:
            groups.append((start, []))
        groups[-1][1].append(tone)
    pieces: list[Tone] = []
    sounding: list[Tone] = []
    for number, (start, begun) in enumerate(groups):
        sounding = [tone for tone in sounding if tone.end > start] + begun
        end = max(start + shortest, -(-max(tone.end for tone in sounding) // step) * step)
        if number + 1 < len(groups) and groups[number + 1][0] < end + shortest:
            end = groups[number + 1][0]
        samples, phase = np.zeros(end - start, dtype=complex), begun[0].phase
        for tone in sounding:
            first, last = max(start, tone.start), min(end, tone.end)
            part = tone.samples[first - tone.start : last - tone.start]
            turn = np.exp(1j * sense * (tone.phase - phase))
            samples[first - start : last - start] += turn * part
        pieces.append(Tone(start, samples, phase))
    return pieces


def in_blocks(tone: Tone) -> Iterator[Tone]:
    """Each block has a phase of its own, so a flat tone's blocks are equal at any detuning."""
    if len(tone.samples) <= _LONG_TONE:
        yield tone
        return
    cuts = [*range(0, len(tone.samples) - _BLOCK + 1, _BLOCK), len(tone.samples)]
    for first, last in pairwise(cuts):
        block = tone.samples[first:last]
        middle = block[len(block) // 2]
        angle = math.atan2(middle.imag, middle.real)
        yield Tone(tone.start + first, block * np.exp(-1j * angle), tone.phase + angle)
