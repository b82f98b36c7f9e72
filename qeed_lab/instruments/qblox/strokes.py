"""Cutting baseband outputs into strokes, each of which one instruction can play."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.baseband import Change
from qeed_lab.instruments.qblox.flats import flat_runs
from qeed_lab.pulses.shapes import Reals

# A stroke takes up to three instructions of 4 ns, and a loop around some needs time to spare.
_SHORTEST_STROKE = 16
_LEAST_FLAT = 2 * _SHORTEST_STROKE
# A straight line of this length becomes stairs. Those are a power of two long, so that all ramps
# share a few sloping waveforms, and there are about `_STAIRS` of them.
_LEAST_STRAIGHT, _SHORTEST_STAIR, _LONGEST_STAIR, _STAIRS = 256, 64, 2048, 8
_STRAIGHT_WITHIN = 0.25


class Part(NamedTuple):
    """One path's output in codes: `level`, plus `wave` until that ends or the next one begins."""

    level: float
    wave: Reals | None = None


class Stroke(NamedTuple):
    start: int
    parts: list[Part]


def strokes(paths: Sequence[list[Change]]) -> Iterator[Stroke]:
    """Each path's changes are in codes, and it is at 0 before them. Times are exact."""
    cuts, starts = _cuts(paths), [[change.start for change in path] for path in paths]
    for start, end in pairwise([*cuts, cuts[-1] + _SHORTEST_STROKE] if cuts else []):
        parts = [_between(*each, start, end) for each in zip(paths, starts, strict=True)]
        yield from _simplified(start, end - start, parts)


def _cuts(paths: Sequence[list[Change]]) -> list[int]:
    """One at each edge, but an edge that comes too soon after a cut goes into the samples."""
    edges = set[int]()
    for change in (change for path in paths for change in path):
        edges |= {change.start, change.end}
        if len(change.samples) > _LEAST_FLAT:
            runs = flat_runs(change.samples, _LEAST_FLAT)
            edges.update(change.start + edge for run in runs for edge in run)
    cuts: list[int] = []
    for edge in sorted(edges):
        if not cuts or edge > cuts[-1]:
            cuts.append(max(edge, cuts[-1] + _SHORTEST_STROKE) if cuts else edge)
    return cuts


def _between(changes: list[Change], starts: list[int], start: int, end: int) -> Part:
    """Counted from the level that follows, so that a shape is the same on any level."""
    first, last = bisect_right(starts, start), bisect_right(starts, end - 1)
    level = changes[first - 1].level if first else 0.0
    if first == last and (not first or changes[first - 1].end <= start):
        return Part(level)
    samples = np.full(end - start, level)
    for change in changes[max(first - 1, 0) : last]:
        at, level = max(change.start - start, 0), change.level
        own = change.samples[max(start - change.start, 0) : end - change.start]
        samples[at:] = level
        samples[at : at + len(own)] = own
    return Part(level, samples - level) if np.ptp(samples) else Part(float(samples[0]))


def _simplified(start: int, length: int, parts: list[Part]) -> Iterator[Stroke]:
    """A long wave is halved until its pieces are straight or short."""
    waves = [part.wave for part in parts if part.wave is not None]
    if waves and length >= _LEAST_STRAIGHT and all(map(_is_straight, waves)):
        yield from _stairs(start, length, parts)
    elif waves and length >= 2 * _LEAST_STRAIGHT:
        for first, last in pairwise((0, length // 2, length)):
            half = [
                Part(level, wave if wave is None else wave[first:last]) for level, wave in parts
            ]
            yield from _simplified(start + first, last - first, half)
    else:
        yield Stroke(start, parts)


def _is_straight(wave: Reals) -> bool:
    return bool(np.abs(wave - np.linspace(wave[0], wave[-1], len(wave))).max() < _STRAIGHT_WITHIN)


def _stairs(start: int, length: int, parts: list[Part]) -> Iterator[Stroke]:
    """The last stair is whole. Those that are not come first, where the next cuts them short."""
    stair = min(max(1 << (length // _STAIRS).bit_length(), _SHORTEST_STAIR), _LONGEST_STAIR)
    firsts = [0, *range(length % stair or stair, length, stair)]
    if firsts[1] < _SHORTEST_STROKE:
        firsts[1] = firsts[2] // 2
    slope = (np.arange(stair) + 1 - stair) / (length - 1)
    for first in firsts:
        share = (first + stair - 1) / (length - 1)
        stepped = []
        for level, wave in parts:
            if wave is None:
                stepped.append(Part(level))
            else:
                rise = wave[-1] - wave[0]
                stepped.append(Part(level + wave[0] + rise * share, rise * slope))
        yield Stroke(start + first, stepped)
