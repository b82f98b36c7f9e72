"""What every sequencer's program has: its opening, the waits around a shot, and its memory."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qeed_lab.compiler.program import AwgLimits, check_capacity
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.instruments.qblox.integration import SCOPE_SAMPLES
from qeed_lab.instruments.qblox.lanes import Lane
from qeed_lab.instruments.qblox.models import FULL_SCALE
from qeed_lab.instruments.qblox.q1asm import (
    SHORTEST,
    Node,
    check_pace,
    folded,
    instruction_count,
    program_text,
    timed,
    wait_trigger,
)
from qeed_lab.instruments.qblox.track import Track
from qeed_lab.pulses.shapes import Reals

_MOST_WAVEFORMS = 1024
# These ns before and after each shot let the processor get ahead of the output.
_LEAST_BEFORE, _AFTER = 256, 64

L = TypeVar("L", bound=Lane)


class Cue(NamedTuple):
    """Settings and the instruction that applies them, at `start` ns from the shot's sample 0."""

    start: int
    settings: Sequence[str]
    instruction: str


class Margins(NamedTuple):
    """The waits around every shot. `skew` is how long ports and echoes may go on after its end.

    `before` is the same in all shots, so that each shot's own reset and period lie between its
    sample 0 and the next one.
    """

    before: int
    skew: int
    period_step: int
    trigger_address: int | None

    @classmethod
    def around(cls, first: Schedule, skew: int, step: int, address: int | None) -> "Margins":
        """A follower spends part of the least wait in `wait_trigger`."""
        if address:
            return cls(_LEAST_BEFORE - _AFTER, skew, 1, address)
        return cls(max(first.reset - _AFTER, _LEAST_BEFORE), skew, step, None)

    def end(self, schedule: Schedule) -> int:
        end = schedule.length + self.skew + max(schedule.reset - self.before, _AFTER)
        return end + -(self.before + end) % self.period_step

    def least_period(self, schedule: Schedule) -> int:
        return self.before + self.end(schedule)

    def shots_in_a_trace(self, schedule: Schedule) -> int:
        """How many go by until the scope has surely ended its record."""
        return SCOPE_SAMPLES // self.least_period(schedule) + 1


class TrackWriter(ABC, Generic[L]):
    """Gathers one sequencer's shots and waveforms."""

    def __init__(self, lane: L, margins: Margins, limits: AwgLimits) -> None:
        self.lane, self._margins, self._limits = lane, margins, limits
        self._waveforms: list[Reals] = []
        self._indices: dict[bytes, int] = {}
        self._samples = 0
        self._silence = self._store(np.zeros(SHORTEST))
        # The lane's delay is waited for once, unless each trigger starts the count again.
        address, delayed = margins.trigger_address, _AFTER + lane.delay
        self._waiting = timed([], wait_trigger(address), delayed) if address else []
        self._opening = [
            *timed(["set_mrk 0", "set_awg_offs 0,0"], "upd_param ", SHORTEST),
            *timed([], "wait_sync ", SHORTEST),
            *timed([f"set_mrk {lane.held_bits}"], "upd_param ", _AFTER if address else delayed),
        ]
        self._sweep: list[Node] = []
        self._instructions = instruction_count(self._opening) + 2

    def add_shot(self, schedule: Schedule) -> None:
        cues, nodes = self._cues(schedule), list(self._waiting)
        if not cues or cues[0].start > -self._margins.before:
            cues.insert(0, Cue(-self._margins.before, (), "wait "))
        ends = [*(cue.start for cue in cues[1:]), self._margins.end(schedule)]
        for (start, settings, instruction), end in zip(cues, ends, strict=True):
            nodes += timed(settings, instruction, end - start)
        shot = folded(nodes)
        check_pace(shot)
        self._sweep += shot
        self._instructions += instruction_count(shot)
        check_capacity(self._instructions, self._limits.max_steps, "instructions")

    def track(self, held: frozenset[int]) -> Track:
        text = program_text(self._opening, self._sweep)
        sweep = text.partition("sweep:")[2]
        latches = "set_awg_offs" in sweep or "set_mrk" in sweep
        return Track(text, tuple(self._waveforms), self._instructions, latches, held)

    @abstractmethod
    def _cues(self, schedule: Schedule) -> list[Cue]:
        """In order of time, and at least 4 ns apart."""

    def _store(self, samples: Reals) -> int:
        """The index of these samples, which have full scale at +-1."""
        codes = np.trim_zeros(np.rint(samples * FULL_SCALE).astype(np.int32), "b")
        codes = np.pad(codes, (0, max(SHORTEST - len(codes), 0)))
        index = self._indices.setdefault(codes.tobytes(), len(self._waveforms))
        if index == len(self._waveforms):
            self._waveforms.append(codes / FULL_SCALE)
            self._samples += len(codes)
            check_capacity(self._samples, self._limits.memory, "samples of memory")
            check_capacity(len(self._waveforms), _MOST_WAVEFORMS, "waveforms")
        return index
