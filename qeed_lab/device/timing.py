"""How the AWGs of a station keep time with each other."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from qeed_lab.pulses.pulse import whole_samples

EXTERNAL, SYNC = "external", "sync"
TRIGGER_DURATION = 100e-9
# Clocks that meet more rarely than this are not worth waiting for.
LONGEST_COMMON_PERIOD = 100e-6


@dataclass(frozen=True)
class AwgTiming:
    """One AWG's clock, and what it waits for before each shot.

    An AWG that times each pulse itself may need every step to last a multiple of `grid` samples,
    and at least `shortest`. The schedule then holds that padding, so fits and axes know of it.
    """

    sample_rate: float
    grid: int = 1
    shortest: int = 0
    trigger: str | None = None
    """`external`, or a marker port."""
    leader: str | None = None
    """The AWG that has that port."""
    latency: float = 0.0
    """From the trigger, or a start that it shares, to its first sample, with channels' delays."""
    recovery: float = 0.0
    """From its last event until it is sure to be waiting again."""
    trigger_grid: int = 1
    """It looks for a trigger once in this many samples."""

    def slot(self, samples: int) -> int:
        """How many samples a pulse or a wait of this many takes up."""
        return -(-max(samples, self.shortest) // self.grid) * self.grid if samples else 0

    def played(self, wait: float) -> float:
        return self.slot(whole_samples(wait, self.sample_rate)) / self.sample_rate


class Timebase:
    """Time in ticks, of which a sample of any AWG has a whole number. One AWG ticks in samples.

    A shot begins at tick 0. An AWG's own program begins `leads` ticks earlier, so that its
    followers have had their triggers by then.
    """

    def __init__(self, awgs: Mapping[str, AwgTiming]) -> None:
        self._awgs = awgs
        rates = {name: round(each.sample_rate) for name, each in awgs.items()}
        common = math.lcm(*rates.values())
        self.per_sample = {name: common // rate for name, rate in rates.items()}
        self.rate = float(common) if len(awgs) > 1 else next(iter(awgs.values())).sample_rate
        self.starts = {name: self._start(name) for name in awgs}
        origin = max(self.starts[name] + self.first_event(name) for name in awgs)
        leading = min(awgs, key=lambda name: awgs[name].leader is not None)
        origin += -(origin - self.starts[leading]) % self.per_sample[leading]
        self.leads = {name: origin - start for name, start in self.starts.items()}

    def ticks(self, time: float) -> int:
        return whole_samples(time, self.rate)

    def first_event(self, awg: str) -> int:
        """In ticks from its program's start. An AWG that waits holds its first sample."""
        return self.per_sample[awg] if self._awgs[awg].trigger else 0

    def sample_at(self, awg: str, tick: int) -> int:
        """The nearest sample, counted in that AWG's own program."""
        size = self.per_sample[awg]
        return (tick + self.leads[awg] + size // 2) // size

    def next_edge(self, awg: str, tick: int) -> int:
        """The first tick from this one on at which a sample of that AWG begins."""
        return tick + -(tick + self.leads[awg]) % self.per_sample[awg]

    def _start(self, awg: str) -> int:
        timing = self._awgs[awg]
        if timing.leader is None:
            return self.ticks(timing.latency)
        sent = self._start(timing.leader) + self.first_event(timing.leader)
        return sent + self.ticks(timing.latency)


def together(awgs: Mapping[str, AwgTiming]) -> list[str]:
    """Those that start at one moment and then run free, side by side. One alone is none."""
    free = [name for name, timing in awgs.items() if not timing.trigger and not timing.leader]
    return free if len(free) > 1 else []


def period_step(rate: float, frequencies: Iterable[float | Fraction]) -> int | None:
    """The fewest samples in which each frequency makes whole cycles; None if that is too long."""
    exact = (each if isinstance(each, Fraction) else round(each) for each in frequencies)
    samples = math.lcm(*((Fraction(each) / round(rate)).denominator for each in exact))
    return samples if samples <= max(LONGEST_COMMON_PERIOD * rate, 1) else None
