"""What some channels put out before a trigger, as long holds and busy stretches in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InstrumentError
from qeed_lab.simulator.triggers import Piece, Window

_SHORTEST_HOLD = 256
_MOST_SAMPLES = 200_000_000


class Stage(NamedTuple):
    """A level that is held for `held` samples, and the changing samples that follow."""

    level: np.ndarray
    held: int
    samples: np.ndarray

    @property
    def length(self) -> int:
        return self.held + self.samples.shape[-1]

    def finer(self, parts: int) -> "Stage":
        """With each sample cut into equal parts."""
        return Stage(self.level, self.held * parts, np.repeat(self.samples, parts, axis=-1))


class Runs(NamedTuple):
    """Volts with a row for each line, and how many samples each column lasts.

    With `follows_readout`, they begin with the wait since the last trigger.
    """

    values: np.ndarray
    counts: np.ndarray
    follows_readout: bool = True


def runs_of(window: Window, channels: Sequence[int]) -> Runs:
    runs = [_runs(piece, channels) for piece in window if piece.end > piece.start]
    if not runs:
        return Runs(np.zeros((len(channels), 0)), np.zeros(0, dtype=int))
    values, counts = (np.concatenate(parts, axis=-1) for parts in zip(*runs, strict=True))
    return Runs(values, counts, bool(window[0].start))


def stages_of(runs: Runs, settling: int) -> list[Stage]:
    """A hold leaves its first `settling` samples busy.

    Qubits are prepared just before the output first changes, so the first hold is empty.
    """
    if not len(runs.counts):
        return []
    changes = _changes(runs.values)
    values, counts = runs.values.take(changes, axis=1), np.add.reduceat(runs.counts, changes)
    holds = np.flatnonzero(counts >= _SHORTEST_HOLD + settling).tolist()
    level, held, start, stages = values[:, 0], 0, 0, []
    if holds and holds[0] == 0 and runs.follows_readout:
        holds, start = holds[1:], 1
    for index in [*holds, len(counts)]:
        lengths = counts[start : index + 1].copy()
        lengths[index - start :] = settling
        stages.append(Stage(level, held, np.repeat(values[:, start : index + 1], lengths, axis=1)))
        if index < len(counts):
            level, held, start = values[:, index], counts[index] - settling, index + 1
    return stages


def _changes(values: np.ndarray) -> np.ndarray:
    differs = np.zeros(values.shape[1], dtype=bool)
    for row in values:
        differs[1:] |= row[1:] != row[:-1]
    differs[:1] = True
    return np.flatnonzero(differs)


def _runs(piece: Piece, channels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Values, and how many samples each lasts."""
    length, traces = piece.end - piece.start, map(piece.segment.traces.get, channels)
    volts = np.array([t.volts[piece.start : piece.end] if t else np.zeros(length) for t in traces])
    starts = _changes(volts)
    values, counts = volts.take(starts, axis=1), np.append(starts[1:], length) - starts
    if len(starts) == 1 or piece.repeats == 1:
        return values, counts * piece.repeats
    if len(starts) * piece.repeats > _MOST_SAMPLES:
        raise InstrumentError(f"the simulator takes {_MOST_SAMPLES:,} samples a shot at most.")
    return np.tile(values, piece.repeats), np.tile(counts, piece.repeats)
