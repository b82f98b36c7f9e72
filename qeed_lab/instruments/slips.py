"""Seeing a lost trigger in the shots themselves, for a digitiser that has no timestamps.

After the loss, each point's shots are those of its neighbour. So the rounds are summed in blocks,
and the later blocks are compared with the earlier ones, both as they are and moved by a point.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InstrumentError

_BLOCKS = 16
# Points by which the shots move: a stray trigger, or up to three that are lost together.
_MOVES = (-1, 1, 2, 3)
# Blocks to each side. The short reaches see one loss among several.
_REACHES = (2, 4, 2 * _BLOCKS)
# In chi squared, beyond its own scatter. A run ends on this, so chance must never reach it.
_LEAST_GAIN, _SIGMAS = 60, 5
# A drift explains the rounds only roughly as a move, and leaves more than this share.
_MOST_LEFT = 0.05


class SlipCheck:
    """Takes the signals or states of a batch in the order of their triggers."""

    def __init__(self, points: int, rounds: int, qubits: int) -> None:
        # Short blocks at first, since an early loss moves the most shots.
        early = 2 ** np.arange(max(rounds // _BLOCKS, 1).bit_length() - 1)
        self._edges = np.union1d(np.arange(_BLOCKS + 1) * rounds // _BLOCKS, early)
        self._sums = np.zeros((len(self._edges) - 1, points, qubits), complex)
        self._squares, self._largest = np.zeros(qubits), np.zeros(qubits)
        self._first, self._taken = np.zeros(qubits, complex), 0

    def add(self, values: NDArray[Any]) -> None:
        """Those of the next triggers, shaped (triggers, qubits)."""
        if not len(values):
            return
        self._first = self._first if self._taken else values[0].astype(complex)
        rounds, points = np.divmod(self._taken + np.arange(len(values)), self._sums.shape[1])
        values, self._taken = values - self._first, self._taken + len(values)
        np.add.at(self._sums, (np.searchsorted(self._edges, rounds, "right") - 1, points), values)
        squares = np.abs(values) ** 2
        self._squares += squares.sum(axis=0)
        self._largest = np.maximum(self._largest, squares.max(axis=0))

    def check(self) -> None:
        """Raise InstrumentError if the later rounds repeat the earlier ones at other points."""
        sizes, (blocks, points, _) = np.diff(self._edges), self._sums.shape
        if points < 2 or self._taken < points * sizes.sum() or sizes.max() < 2:
            return
        between = np.sum(np.abs(self._sums) ** 2 / sizes[:, None, None], axis=(0, 1))
        noise = np.maximum(self._squares - between, 0) / (self._taken - blocks * points)
        # The second term keeps a few rare events from passing for a pattern.
        variance = noise + self._largest / 32 + 1e-300
        sums, usual = self._sums / np.sqrt(variance), points * float(np.sum(noise / variance))
        numbers, middles = np.arange(blocks), self._edges[:-1] + sizes / 2
        for block, reach in product(range(1, blocks - 1), _REACHES):
            # The block itself is left out, since the loss falls somewhere within it.
            near = (abs(numbers - block) <= reach) & (numbers != block)
            if _has_moved(sums[near], sizes[near], middles[near] - middles[block], usual):
                raise InstrumentError(
                    "a trigger was missed, or a stray one came: from about round "
                    f"{self._edges[block] + 1:,} on, each point reads as another did before. This "
                    "batch is dropped. Check the marker's cable, and that the trigger level is "
                    "half of its height."
                )


def _has_moved(sums: NDArray[Any], sizes: NDArray[Any], times: NDArray[Any], usual: float) -> bool:
    """Whether a move at time 0 explains the blocks, far better than no change or a steady drift.

    `sums` are in units of a shot's noise, which adds `usual` to chi squared for each block.
    """
    before, after = sums[times < 0].sum(axis=0), sums[times > 0].sum(axis=0)
    same, *moved = (
        np.sum(np.abs(before + np.roll(after, move, axis=0)) ** 2) / sizes.sum()
        for move in (0, *_MOVES)
    )
    gain, scatter = max(moved) - same, np.sqrt(2 * usual)
    if gain < _LEAST_GAIN + _SIGMAS * scatter:
        return False
    times = times - np.average(times, weights=sizes)
    by_drift = np.sum(np.abs(np.tensordot(times, sums, 1)) ** 2) / (sizes @ times**2) - usual
    left = np.sum(np.abs(sums) ** 2 / sizes[:, None, None]) - max(moved) - usual * (len(sizes) - 1)
    is_explained = left < _MOST_LEFT * gain + 2 * scatter * np.sqrt(len(sizes))
    return bool(is_explained and gain - by_drift > _MOST_LEFT * gain + 3 * scatter)


def check_in_step(values: NDArray[Any]) -> None:
    """For a whole batch, shaped (rounds, points, qubits)."""
    rounds, points, qubits = values.shape
    slips = SlipCheck(points, rounds, qubits)
    for part in np.array_split(values, -(-values.size // 2**20)):
        slips.add(part.reshape(-1, qubits))
    slips.check()
