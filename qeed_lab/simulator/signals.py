"""One connector's volts through all time, with long levels left unexpanded."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.simulator.playback import Playback
from qeed_lab.simulator.stages import runs_of
from qeed_lab.simulator.triggers import Piece

# A level behind a bias tee droops in pieces of this part of its time constant, up to a number.
_DROOP_STEP, _MOST_DROOP_STEPS = 2e-3, 32


def merged(each: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """For starts and volts that begin together: all their starts, and a row of volts for each."""
    starts = np.concatenate([own for own, _ in each])
    # Each is sorted already, which a stable sort makes use of.
    order = starts.argsort(kind="stable")
    starts, places = starts[order], np.empty_like(order)
    is_new = np.ones(len(starts), bool)
    is_new[1:] = starts[1:] != starts[:-1]
    places[order] = is_new.cumsum() - 1
    edges, first = starts[is_new], 0
    counts, values = np.empty_like(places), np.empty((len(each), len(edges)))
    counts[:-1] = places[1:] - places[:-1]
    for row, (_, volts) in zip(values, each, strict=True):
        last = first + len(volts) - 1
        counts[last] = len(edges) - places[last]
        row[:], first = volts.repeat(counts[first : last + 1]), last + 1
    return edges, values


@dataclass(frozen=True, eq=False)
class Signal:
    """`volts` hold from the samples `starts`. From `loop` to `end` repeats, if that is any."""

    rate: float
    starts: np.ndarray
    volts: np.ndarray
    loop: int
    end: int

    @classmethod
    def of(cls, playback: Playback, channel: int) -> "Signal":
        pieces = (Piece(s, 0, s.length, s.repeats) for s in (*playback.lead_in, *playback.loop))
        (volts,), counts, _ = runs_of(tuple(pieces), [channel])
        lead_in, loop = playback.lengths
        return cls(playback.sample_rate, np.cumsum(counts) - counts, volts, lead_in, lead_in + loop)

    def between(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """The starts and volts that cover these samples. After its end, an AWG gives 0 V."""
        period, parts = self.end - self.loop, [(np.array([first]), np.zeros(1))]
        is_level = self.loop >= self.starts[-1:].max(initial=0)
        while first < last and (period or first < self.end):
            shift = (first - self.loop) // period * period if first >= self.end else 0
            stop = last if is_level and period else min(last, self.end + shift)
            low = int(self.starts.searchsorted(first - shift, "right")) - 1
            high = self.starts.searchsorted(stop - shift)
            parts.append((np.maximum(self.starts[low:high] + shift, first), self.volts[low:high]))
            first = stop
        if len(parts) == 2 and first >= last:
            return parts[1]
        parts = parts[1:] + ([(np.array([first]), np.zeros(1))] if first < last else []) or parts
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])

    def repeats_from(self, period: float) -> float:
        """The time from which it repeats with this period, both in s."""
        shift, own = round(period * self.rate), self.end - self.loop
        is_level = self.loop >= self.starts[-1:].max(initial=0)
        if not is_level and (abs(period * self.rate - shift) > 1e-3 or not own or shift % own):
            return math.inf
        (starts, volts), later = self.between(0, self.loop), self.between(shift, shift + self.loop)
        edges, (now, then) = merged([(starts, volts), (later[0] - shift, later[1])])
        differs = now != then
        return float(np.r_[edges[1:], self.loop][differs].max(initial=0)) / self.rate

    def on_grid(self, rate: float, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """The same for samples of another clock, each of which gets the mean over its time."""
        if rate == self.rate:
            return self.between(first, last)
        ratio = rate / self.rate
        starts, volts = self.between(math.floor(first / ratio), math.ceil(last / ratio) + 1)
        edges = np.clip(np.round(starts * ratio - first, 6), 0, last - first)
        edges[0] = 0
        cuts = np.unique(np.r_[np.floor(edges), np.ceil(edges), last - first])
        knots = np.r_[edges, last - first]
        areas = np.interp(cuts, knots, np.r_[0, np.cumsum(volts * np.diff(knots))])
        low, high = np.searchsorted(edges, cuts[:-1], "right"), np.searchsorted(edges, cuts[1:])
        means = np.where(low == high, volts[low - 1], np.diff(areas) / np.diff(cuts))
        return first + cuts[:-1].astype(np.int64), means

    def high_passed(self, time_constant: float) -> "Signal":
        """Behind a bias tee that the loop has charged for long."""
        tau, counts = time_constant * self.rate, np.diff(self.starts, append=self.end)
        pieces = np.clip(np.minimum(counts // (_DROOP_STEP * tau), counts), 1, _MOST_DROOP_STEPS)
        pieces = pieces.astype(int)
        run = np.repeat(np.arange(len(counts)), pieces)
        part = np.arange(len(run)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        starts, volts = self.starts[run] + counts[run] * part // pieces[run], self.volts[run]
        times = np.diff(starts, append=self.end) / tau
        gained = -np.expm1(-times)
        steady = starts >= self.loop
        left = np.exp(-(self.end - starts) / tau + times)
        whole = -math.expm1(-(self.end - self.loop) / tau)
        charge = float((volts * gained * left)[steady].sum() / whole) if whole else 0.0
        charges = np.full(len(volts), charge)
        # Each piece keeps a part of the charge and adds to it. Doubling the reach sums them all.
        kept, added = (1 - gained)[steady][:-1], (volts * gained)[steady][:-1]
        for reach in 2 ** np.arange(len(kept).bit_length()):
            added[reach:] += kept[reach:] * added[:-reach]
            kept[reach:] = kept[reach:] * kept[:-reach]
        charges[len(charges) - len(kept) :] = kept * charge + added
        return replace(self, starts=starts, volts=(volts - charges) * gained / times)
