"""What every connector carries before each readout trigger, on one clock."""

import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qeed_lab.errors import InstrumentError, unknown
from qeed_lab.simulator.arcs import Tuning
from qeed_lab.simulator.playback import Playback
from qeed_lab.simulator.signals import Signal, merged
from qeed_lab.simulator.stages import Runs, runs_of
from qeed_lab.simulator.triggers import Triggers, Window, find_triggers
from qeed_lab.simulator.truth import TrueGate

Line = tuple[str | None, int]
"""An AWG, with None for the first, and its channel."""

# Two LOs that meet the passes in ever new phases are sampled in this many.
_MOST_PASSES = 8
# In volts at the sample: finer changes are dropped, so that a slight droop leaves a hold whole.
_RESOLUTION = 2e-6
MEMORY = 20e-6
"""In s: nothing looks further back from a trigger than this, or than the last trigger."""


class NoTrigger(InstrumentError):
    """The readout's marker never rises."""


class Scene:
    """`marker` is the AWG, channel and marker that trigger the readout. `beats` are between LOs.

    On one AWG, equal windows are simulated once. Otherwise what a window holds depends on its
    time, and so does it with `is_timed` or `gates`. `shifts` says how far each qubit is moved by
    a volt on some lines.
    """

    def __init__(
        self,
        playbacks: Mapping[str | None, Playback],
        marker: tuple[str | None, int, int],
        beats: Sequence[float] = (),
        is_timed: bool = False,
        gates: Mapping[str, TrueGate] | None = None,
        shifts: Mapping[str, Mapping[Line, float]] | None = None,
    ) -> None:
        self.gates, self.shifts, self._is_cut = gates or {}, shifts or {}, False
        self.tuning = Tuning({}, [], {}, [])
        """The bench sets it, since it rests on this scene's volts."""
        self._on_line = {gate.line: gate for gate in self.gates.values()}
        self._behind_tees: dict[Line, Signal] = {}
        awg, channel, bit = marker
        self._playbacks, self._signals = playbacks, dict[Line, Signal]()
        self._is_timed = is_timed or len(playbacks) > 1 or any(beats) or bool(gates)
        own = self._playback(awg) if playbacks else None
        found = own and find_triggers(self._unrolled(own, beats), channel, bit)
        if not own or not found or not found.first:
            raise NoTrigger(
                f"the readout got no trigger from marker {bit} of channel {channel}. Check that "
                "the AWG runs, and the readout's marker."
            )
        self.triggers, self._windows = found, found.windows
        self._marker, self._found, self._own = (channel, bit), found, own
        self.starts = self.ends = [0.0] * len(found.windows)
        if self._is_timed:
            self._time(found, own.sample_rate, may_repeat=not any(beats))

    @property
    def interval(self) -> float:
        """The mean time from one trigger to the next."""
        times, steady = self._found.times() / self._own.sample_rate, len(self._found.steady)
        return float(
            (times[-1] - times[-1 - steady]) / steady if steady else times[-1] / len(times)
        )

    def rate(self, awg: str | None) -> float:
        return self._playback(awg).sample_rate

    def signal(self, line: Line) -> Signal:
        if line not in self._signals:
            self._signals[line] = Signal.of(self._playback(line[0]), line[1])
        return self._signals[line]

    def noise(self, line: Line | None) -> float:
        """From shot to shot, in volts at the sample."""
        return self._on_line[line].noise if line in self._on_line else 0.0

    def resting(self, gate: str) -> tuple[float, bool]:
        """The volts at which a gate is left after the last shot, and whether they ever change."""
        parts = self._parts(self.gates[gate].line)
        volts = sum(weight * each.volts[-1] for each, weight in parts.items())
        moves = any(weight and np.ptp(each.volts) for each, weight in parts.items())
        return float(np.rint(volts / _RESOLUTION) * _RESOLUTION), moves

    def cut(self, spans: Sequence[tuple[float, float]]) -> "Scene":
        """With these times for its windows, of which nothing is left out. It must be timed."""
        scene = copy.copy(self)
        scene.starts, scene.ends = [own[0] for own in spans], [own[1] for own in spans]
        scene._is_cut = True
        return scene

    def runs(
        self, lines: Sequence[Line | Signal], windows: Iterable[int], *, resets: bool = False
    ) -> Iterator[Runs]:
        """For each of these windows, in the samples of the first line's AWG.

        A gate's line gives the volts that act at the sample.
        With `resets`, a window leaves out the rest of the waveform in which the last trigger fell,
        since what is played after a reading belongs to the shot that was read.
        """
        if not self._is_timed:
            channels = [line[1] for line in lines if isinstance(line, tuple)]
            cut = self._after_last_shot if resets else runs_of
            return (cut(self._windows[k], channels) for k in windows)
        parts, starts = [self._parts(each) for each in lines], self.starts
        if resets and not self._is_cut and isinstance(lines[0], tuple):
            starts = _waveform_ends(self._playback(lines[0][0]), self.starts, self.ends)
        signals = list(dict.fromkeys(each for own in parts for each in own))
        weights = np.array([[own.get(each, 0.0) for each in signals] for own in parts])
        gates = [k for k, line in enumerate(lines) if line in self._on_line]

        def runs(window: int) -> Runs:
            found = _together(signals, starts[window], self.ends[window])
            found = found._replace(follows_readout=not self._is_cut)
            if len(signals) == len(lines) and not gates:
                return found
            volts = weights @ found.values
            volts[gates] = np.rint(volts[gates] / _RESOLUTION) * _RESOLUTION
            return found._replace(values=volts)

        return map(runs, windows)

    def _parts(self, line: Line | Signal) -> dict[Signal, float]:
        """The signals that add up to a line's volts, with its own first."""
        if isinstance(line, Signal) or line not in self._on_line:
            return {line if isinstance(line, Signal) else self.signal(line): 1.0}
        own = self._on_line[line]
        felt = [(own, 1.0), *((self.gates[name], share) for name, share in own.feels.items())]
        for gate, _ in felt:
            if gate.line not in self._behind_tees:
                raw, tee = self.signal(gate.line), gate.bias_tee
                self._behind_tees[gate.line] = raw.high_passed(tee) if tee else raw
        return {self._behind_tees[gate.line]: share * gate.transmission for gate, share in felt}

    def trigger_blocks(self, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Every trigger in turn, up to `size` at a time: its time in s, and its window."""
        first, steady = len(self.triggers.first), len(self.triggers.steady)
        samples, windows = self._found.times(), np.array(self.triggers.first + self.triggers.steady)
        period = samples[-1] - samples[first - 1]
        for start in itertools.count(0, size) if steady else range(0, first, size):
            number = np.arange(start, start + size if steady else min(start + size, first))
            passes = np.maximum(number - first, 0) // max(steady, 1)
            own = number - passes * steady
            yield (samples[own] + passes * period) / self._own.sample_rate, windows[own]

    def _after_last_shot(self, window: Window, channels: Sequence[int]) -> Runs:
        (channel, bit), (segment, start, end, _) = self._marker, window[0]
        trace = segment.traces.get(channel)
        is_read = trace is not None and start < end and trace.markers[start] >> bit - 1 & 1
        if is_read and window[1:] and len(runs_of(window[:1], channels).counts) > 1:
            return runs_of(window[1:], channels)._replace(follows_readout=True)
        return runs_of(window, channels)

    def _playback(self, awg: str | None) -> Playback:
        if awg not in self._playbacks:
            raise unknown("follower", awg, filter(None, self._playbacks))
        return self._playbacks[awg]

    def _unrolled(self, own: Playback, beats: Sequence[float]) -> Playback:
        """With a loop as long as it takes every AWG, and each beat, to come round."""
        begins, period = (length / own.sample_rate for length in own.lengths)
        if not self._is_timed or not period:
            return own
        others = [np.array(each.lengths) / each.sample_rate for each in self._playbacks.values()]
        latest, longest = np.max(others, axis=0)
        passes = max(round(longest / period), 1)
        for beat in beats:
            cycles = Fraction(beat * period % 1).limit_denominator(1000)
            passes = math.lcm(passes, min(cycles.denominator, _MOST_PASSES))
        before = max(math.ceil((latest - begins) / period - 1e-6), 0)
        return replace(own, lead_in=own.lead_in + own.loop * before, loop=own.loop * passes)

    def _time(self, found: Triggers, rate: float, *, may_repeat: bool) -> None:
        """A window for each trigger, but those that the steady passes repeat are kept once."""
        samples, count, steady = found.times(), len(found.first), len(found.steady)
        ends, numbers = samples / rate, np.arange(count + steady)
        starts = np.r_[0.0, ends[:-1]]
        if may_repeat and steady:
            settled = self._settled((samples[-1] - samples[count - 1]) / rate)
            twins, lengths = count + (numbers - count) % steady, np.diff(samples, prepend=0)
            repeats = (numbers > 0) & (lengths == lengths[twins])
            repeats &= np.minimum(starts, ends - MEMORY * bool(settled)) >= settled
            numbers = np.where(repeats, twins, numbers)
        kept, numbers = np.unique(numbers, return_inverse=True)
        self.starts, self.ends = starts[kept].tolist(), ends[kept].tolist()
        self.triggers = Triggers([], numbers[:count].tolist(), numbers[count:].tolist())

    def _settled(self, period: float) -> float:
        """The time from which every channel repeats with this period."""
        lines = [
            (awg, channel)
            for awg, own in self._playbacks.items()
            if own.lead_in or not math.isclose(own.lengths[1], period * own.sample_rate)
            for channel in {n for segment in (*own.lead_in, *own.loop) for n in segment.traces}
        ]
        return max((self.signal(line).repeats_from(period) for line in lines), default=0.0)


def _waveform_ends(playback: Playback, starts: list[float], ends: list[float]) -> list[float]:
    """For each window, the end of the waveform in which it starts, if that comes within it."""
    (lead_in, period), rate = playback.lengths, playback.sample_rate
    segments = (*playback.lead_in, *playback.loop)
    edges = np.cumsum([0, *(each.length * each.repeats for each in segments)])
    moved = []
    for start, end in zip(starts, ends, strict=True):
        sample = round(start * rate)
        shift = max(sample - lead_in, 0) // period * period if period else 0
        index = min(int(np.searchsorted(edges, sample - shift, "right")), len(segments))
        edge = (edges[index] + shift) / rate
        moved.append(edge if 0 < start < edge < end and segments[index - 1].repeats == 1 else start)
    return moved


def _together(signals: list[Signal], start: float, end: float) -> Runs:
    rate = signals[0].rate
    first, last = round(start * rate), round(end * rate)
    edges, values = merged([signal.on_grid(rate, first, last) for signal in signals])
    return Runs(values, np.diff(edges, append=last))
