"""A baseband port's output through one shot, with long levels left unexpanded."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from qeed_lab.compiler.schedule import Envelope, Event, Level
from qeed_lab.device.timing import Timebase
from qeed_lab.pulses.shapes import Reals


class Change(NamedTuple):
    """From `start` the port plays `samples`, which may be none, and then stays at `level`."""

    port: str
    start: int
    samples: Reals
    level: float

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


class _Span(Protocol):
    @property
    def start(self) -> int: ...

    @property
    def length(self) -> int: ...


S = TypeVar("S", bound=_Span)


def in_samples(event: Level | Envelope, time: Timebase, awg: str) -> Level | Envelope:
    """An event that is timed in ticks, on the nearest samples of an AWG."""
    start = time.sample_at(awg, event.start)
    if isinstance(event, Envelope):
        return event._replace(start=start, length=event.length // time.per_sample[awg])
    length = time.sample_at(awg, event.start + event.length) - start
    return event._replace(start=start, length=length)


def changes_on(port: str, events: Iterable[Event], idle: float) -> list[Change]:
    """In order of time, and none overlapping the next. Events are timed in samples."""
    own = [each for each in events if isinstance(each, Level | Envelope) and each.port == port]
    changes, level = [], idle
    for start, end, group in overlapping(own):
        samples = np.full(end - start, level)
        for each in group:
            if isinstance(each, Level):
                first, rising = each.start - start, (np.arange(each.length) + 0.5)
                ramp = level + (each.volts - level) * rising / max(each.length, 1)
                samples[first:], level = each.volts, each.volts
                samples[first : first + each.length] = ramp
        for each in group:
            if isinstance(each, Envelope):
                samples[each.start - start :][: each.length] += each.volts
        changes.append(Change(port, start, samples, level))
    return changes


def overlapping(events: Iterable[S]) -> Iterator[tuple[int, int, list[S]]]:
    """The start and end of each group of events that overlap or begin together, in order."""
    start, end, group = 0, 0, list[S]()
    for event in sorted(events, key=lambda each: each.start):
        if group and event.start >= end and event.start > start:
            yield start, end, group
            group = []
        start = start if group else event.start
        end = max(end, event.start + event.length)
        group.append(event)
    if group:
        yield start, end, group
