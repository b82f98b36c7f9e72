"""Cutting the AWG's output at each rising edge of the readout marker."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qeed_lab.simulator.playback import Playback, Segment


class Piece(NamedTuple):
    """Samples start to end of a segment, played `repeats` times."""

    segment: Segment
    start: int
    end: int
    repeats: int


Window = tuple[Piece, ...]


@dataclass(frozen=True)
class Triggers:
    """What was played before each trigger, as indices into the distinct `windows`.

    The `first` ones come once, and the `steady` ones then come round and round.
    """

    windows: list[Window]
    first: list[int]
    steady: list[int]

    def times(self) -> np.ndarray:
        """The sample of each of the first triggers, and of one round of the steady ones."""
        lengths = [sum((p.end - p.start) * p.repeats for p in window) for window in self.windows]
        return np.cumsum([lengths[index] for index in (*self.first, *self.steady)], dtype=np.int64)

    def in_turn(self, points: int, shots: int) -> np.ndarray:
        """The (shots, points) window of each trigger."""
        first = np.array(self.first[: points * shots], int)
        later = np.resize(np.array(self.steady, int), points * shots - len(first))
        return np.r_[first, later].reshape(shots, points)

    def tally(self, points: int, shots: int) -> np.ndarray:
        """Rows of (point, window, count), with trigger k going to point k mod `points`."""
        total = points * shots
        first = np.array(self.first[:total], dtype=int)
        rows = [np.stack([np.arange(len(first)) % points, first, np.ones_like(first)], axis=1)]
        if left := total - len(first):
            period = int(np.lcm(points, len(self.steady)))
            k = np.arange(min(period, left))
            windows = np.array(self.steady)[k % len(self.steady)]
            counts = (left - k + period - 1) // period
            rows.append(np.stack([(len(first) + k) % points, windows, counts], axis=1))
        return np.concatenate(rows)


def find_triggers(playback: Playback, channel: int, marker: int) -> Triggers:
    cutter = _Cutter(channel, 1 << (marker - 1))
    first = cutter.cut((*playback.lead_in, *playback.loop))
    steady = cutter.cut(playback.loop)
    return Triggers(list(cutter.numbers), first, steady)


class _Cutter:
    def __init__(self, channel: int, bit: int) -> None:
        self._channel, self._bit = channel, bit
        self._high = False
        self._open: list[Piece] = []
        self._shapes: dict[int, tuple[bool, list[int], bool]] = {}
        self.numbers: dict[Window, int] = {}

    def cut(self, segments: Iterable[Segment]) -> list[int]:
        triggers = []
        for segment in segments:
            starts_high, edges, ends_high = self._marker_shape(segment)
            left = segment.repeats
            while left:
                rising = [0, *edges] if starts_high and not self._high else edges
                self._high = ends_high
                if not rising and starts_high == ends_high:
                    self._open.append(Piece(segment, 0, segment.length, left))
                    break
                start = 0
                for edge in rising:
                    window = (*self._open, Piece(segment, start, edge, 1))
                    triggers.append(self.numbers.setdefault(window, len(self.numbers)))
                    self._open, start = [], edge
                self._open.append(Piece(segment, start, segment.length, 1))
                left -= 1
        return triggers

    def _marker_shape(self, segment: Segment) -> tuple[bool, list[int], bool]:
        trace = segment.traces.get(self._channel)
        if trace is None:
            return False, [], False
        if id(trace) not in self._shapes:
            high = (trace.markers & self._bit) > 0
            edges = np.flatnonzero(high[1:] & ~high[:-1]) + 1
            self._shapes[id(trace)] = bool(high[0]), edges.tolist(), bool(high[-1])
        return self._shapes[id(trace)]
