"""Rendered samples to SeqC: silence becomes playZero, and the rest command-table entries."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qeed_lab.compiler.blocks import SHORTEST_IDLE
from qeed_lab.compiler.program import Entry, Program, check_capacity
from qeed_lab.instruments.zurich.cores import CoreUse, pair_of
from qeed_lab.instruments.zurich.program import FORMAT_VERSION, CoreProgram, Wave

GRID = 16
SHORTEST = 32
SHOT_TRIGGER, START_TRIGGER = 0, 1
"""A core's two digital triggers, as its nodes count them. SeqC counts from 1."""
MARKER_BITS = (0, 2)
"""Marker 1 of a core's first output, and of its second."""
_SHORTEST_REPEATED_LEVEL = 4 * SHORTEST_IDLE
_FIRST_PAIR = CoreUse(0, pair_of(0), ())
_PAGE = 1024
_LONGEST_ZERO = 2**30
# A longer playZero loads a register first, which takes two more instructions.
_LONGEST_IMMEDIATE = 2**20 - 1
_LOOP_INSTRUCTIONS = 4
_WAIT_INSTRUCTIONS = 2
_PREFETCH_INSTRUCTIONS = 2
# For what the vendor's compiler puts around our loop.
_SPARE_INSTRUCTIONS = 256


@dataclass(frozen=True)
class Sequencer:
    """One core's room. Lengths are in samples."""

    instructions: int
    table_entries: int
    table_version: str
    cache: int
    """The memory that plays without gaps."""
    cached_length: int
    """How much of a waveform must be in the cache; the rest is streamed."""
    shortest_silence: int
    """A shorter wait between pulses is stored as samples."""
    starts_by_trigger: bool = False
    """Whether several cores get in step by waiting for their START_TRIGGER."""


class Lowering:
    """The SeqC, waveforms and command table that play exactly one core's share of `rendered`."""

    def __init__(
        self,
        rendered: Program,
        sequencer: Sequencer,
        use: CoreUse = _FIRST_PAIR,
        *,
        is_alone: bool = True,
    ) -> None:
        self._sequencer, self._use = sequencer, use
        self.waves: list[Wave] = []
        self.instructions = _SPARE_INSTRUCTIONS
        self._indices: dict[tuple[int, bytes], int] = {}
        self._lines: list[str] = []
        self._silence = 0
        if sequencer.starts_by_trigger and not is_alone:
            self._lines.append(f"waitDigTrigger({START_TRIGGER + 1});")
        self.resting = self._play_rest(rendered)
        self._lead_in, self._lines = self._lines, []
        for number, shot in enumerate(rendered.shots, 1):
            self._lines.append(f"// point {number}")
            for entry in shot.entries:
                self._add(entry)
            self._end_silence()
        check_capacity(self.instructions, sequencer.instructions, "sequencer instructions")
        check_capacity(len(self.waves), sequencer.table_entries, "command-table entries")
        cached = (min(len(wave), sequencer.cached_length) for wave in self.waves)
        check_capacity(_paged(cached), sequencer.cache, "samples of waveform cache")

    @property
    def program(self) -> CoreProgram:
        return CoreProgram(self.seqc, tuple(self.waves), self.command_table, self.instructions)

    @property
    def seqc(self) -> str:
        lines = [f"// qeed-lab Zurich program, format version {FORMAT_VERSION}"]
        for index, wave in enumerate(self.waves):
            marked = [(wave[:, 2:] >> bit & 1).any() for bit in MARKER_BITS]
            first, second = (
                f"placeholder({len(wave)}{', true, false' if m else ''})" for m in marked
            )
            lines.append(f"assignWaveIndex(1, {first}, 2, {second}, {index});")
        loop = ["while (true) {", *(f"  {text}" for text in self._lines), "}\n"]
        return "\n".join([*lines, *self._lead_in, *loop])

    @property
    def command_table(self) -> dict[str, Any]:
        return {
            "header": {"version": self._sequencer.table_version},
            "table": [{"index": k, "waveform": {"index": k}} for k in range(len(self.waves))],
        }

    def _play_rest(self, rendered: Program) -> set[int]:
        """Returns the channels that must keep their last sample while they wait for a trigger.

        Others fall to their offset, as a held channel should. The first wait needs a sample too.
        """
        if not any(entry.waits for entry in rendered.entries):
            return set()
        first = rendered.entries[0]
        resting = {n for n in self._use.analogue if first.waveforms[n].codes[0]} - rendered.held
        # On every core, or one would be ready for a trigger that the others miss.
        self._add_piece(np.tile(self._samples(first)[0], (SHORTEST, 1)), 1)
        self._end_silence()
        return resting

    def _samples(self, entry: Entry) -> Wave:
        samples = np.zeros((entry.length, 3), np.int16)
        for side, number in enumerate(pair_of(self._use.core)):
            if number in self._use.analogue:
                samples[:, side] = entry.waveforms[number].codes
        for bit, number in zip(MARKER_BITS, self._use.marked, strict=False):
            if (markers := entry.waveforms[number].markers) is not None:
                samples[:, 2] |= markers << bit
        return samples

    def _add(self, entry: Entry) -> None:
        if entry.waits:
            self._end_silence()
            # The sequencer runs ahead of the output, and would take a trigger in mid-shot.
            self._lines += ["waitWave();", f"waitDigTrigger({SHOT_TRIGGER + 1});"]
            self.instructions += _WAIT_INSTRUCTIONS
        samples = self._samples(entry)
        if entry.repeats > 1:
            self._add_piece(samples, entry.repeats)
            return
        for piece in _pieces(samples, self._sequencer.shortest_silence):
            for part, repeats in _with_levels_repeated(piece):
                self._add_piece(part, repeats)

    def _add_piece(self, piece: Wave, repeats: int) -> None:
        if piece.any():
            self._play(piece if piece[:, 2].any() else piece[:, :2], repeats)
        else:
            self._silence += len(piece) * repeats

    def _play(self, wave: Wave, repeats: int) -> None:
        self._end_silence()
        index = self._indices.setdefault((len(wave), wave.tobytes()), len(self.waves))
        if index == len(self.waves):
            self.waves.append(wave.copy())
            self.instructions += _PREFETCH_INSTRUCTIONS
        play = f"executeTableEntry({index});"
        self._lines.append(f"repeat ({repeats}) {{ {play} }}" if repeats > 1 else play)
        self.instructions += 1 + _LOOP_INSTRUCTIONS * (repeats > 1)

    def _end_silence(self) -> None:
        while self._silence:
            length = self._silence if self._silence <= _LONGEST_ZERO else _LONGEST_ZERO // 2
            self._lines.append(f"playZero({length});")
            self.instructions += 1 if length <= _LONGEST_IMMEDIATE else 3
            self._silence -= length


def _pieces(samples: Wave, shortest_silence: int) -> Iterator[Wave]:
    """Cut around silences, and before the marker, which then is the same in every shot.

    No piece is off the grid or too short, since the vendor's compiler would lengthen it.
    """
    blocks = np.asarray(samples.reshape(-1, GRID, samples.shape[1]).any(axis=1))
    edges = GRID * np.flatnonzero(np.diff(np.r_[True, blocks.any(axis=1), True])).reshape(-1, 2)
    at_an_end = (edges[:, 0] == 0) | (edges[:, 1] == len(samples))
    silences = edges[at_an_end | (edges[:, 1] - edges[:, 0] >= shortest_silence)]
    rising = GRID * np.flatnonzero(blocks[:, 2:].any(axis=1))[:1]
    cuts = [0]
    for cut in np.union1d(silences, rising).tolist():
        if cuts[-1] + SHORTEST <= cut <= len(samples) - SHORTEST:
            cuts.append(cut)
    return (samples[start:end] for start, end in pairwise([*cuts, len(samples)]))


def _with_levels_repeated(samples: Wave) -> Iterator[tuple[Wave, int]]:
    """A core may sit at a level while another is busy, which the renderer stores as samples."""
    done = 0
    if len(samples) >= _SHORTEST_REPEATED_LEVEL and samples.any():
        changes = np.flatnonzero((samples[1:] != samples[:-1]).any(axis=1)) + 1
        edges = np.r_[0, changes, len(samples)]
        for run in np.flatnonzero(np.diff(edges) >= _SHORTEST_REPEATED_LEVEL).tolist():
            # What is left on either side must still be long enough to play.
            start = max(-(-int(edges[run]) // GRID) * GRID, done + SHORTEST)
            repeats = (int(edges[run + 1]) - SHORTEST - start) // SHORTEST_IDLE
            yield samples[done:start], 1
            yield samples[start : start + SHORTEST_IDLE], repeats
            done = start + repeats * SHORTEST_IDLE
    yield samples[done:], 1


def _paged(lengths: Iterable[int]) -> int:
    """The cache that waveforms fill. Short ones share a page, but do not cross into the next."""
    used = 0
    for length in lengths:
        left = -used % _PAGE
        used += length + (left if length > left else 0)
        if length > _PAGE:
            used += -used % _PAGE
    return used
