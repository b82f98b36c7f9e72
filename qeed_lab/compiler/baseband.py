"""A baseband port's output through one shot, with long levels left unexpanded."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.schedule import Envelope, Event, Level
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


def changes_on(port: str, events: Iterable[Event], idle: float) -> list[Change]:
    """In order of time, and none overlapping the next. Events are timed in samples."""
    own = [each for each in events if isinstance(each, Level | Envelope) and each.port == port]
    changes, level = [], idle
    for start, end, group in _overlapping(own):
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


def _overlapping(
    events: list[Level | Envelope],
) -> Iterator[tuple[int, int, list[Level | Envelope]]]:
    start, end, group = 0, 0, list[Level | Envelope]()
    for event in sorted(events, key=lambda each: each.start):
        if group and event.start >= end and event.start > start:
            yield start, end, group
            group = []
        start = start if group else event.start
        end = max(end, event.start + event.length)
        group.append(event)
    if group:
        yield start, end, group
