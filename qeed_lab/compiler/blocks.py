"""Cutting a shot into stretches that are stored as samples, with repeated holds between them."""

import math
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import NamedTuple

from qeed_lab.compiler.baseband import Change, changes_on
from qeed_lab.compiler.program import AwgLimits
from qeed_lab.compiler.schedule import Event, Marker, Play, Schedule
from qeed_lab.device.ports import BasebandPortSettings, MarkerPortSettings
from qeed_lab.device.setup import AwgView

SHORTEST_IDLE = 1024
# A shorter wait is cheaper as samples than as two more lines of the sequence table.
_FEWEST_IDLE_REPEATS = 4
SHORTEST_HOLD = _FEWEST_IDLE_REPEATS * SHORTEST_IDLE


class MarkerEdge(NamedTuple):
    """At `start`, this bit of the channel's markers flips."""

    channel: int
    start: int
    bit: int


class State(NamedTuple):
    """What stays between events, as pairs by channel: baseband volts, and high marker bits."""

    levels: tuple[tuple[int, float], ...]
    markers: tuple[tuple[int, int], ...]


Item = Play | Change | MarkerEdge


class Block(NamedTuple):
    """A stretch that is stored as samples, and how many holds of its last state follow it."""

    start: int
    end: int
    before: State
    items: list[Item]
    after: State
    idles: int


def high_spans(port: str, events: Iterable[Event]) -> list[tuple[int, int]]:
    """When a marker rises and falls, in order. Pulses that touch or overlap are one."""
    spans: list[tuple[int, int]] = []
    for _, start, length in sorted(e for e in events if isinstance(e, Marker) and e.port == port):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], start + length)
        else:
            spans.append((start, start + length))
    return spans


class BlockCutter:
    """`skew` is how many samples after an event the last channel has settled."""

    def __init__(self, setup: AwgView, limits: AwgLimits, skew: int) -> None:
        self._setup, self._limits, self._skew = setup, limits, skew
        ports = setup.own_ports.items()
        self._baseband = {k: p for k, p in ports if isinstance(p, BasebandPortSettings)}
        self._markers = {k: p for k, p in ports if isinstance(p, MarkerPortSettings)}
        self.idle_length = self._padded(SHORTEST_IDLE)

    def blocks(self, schedule: Schedule) -> Iterator[Block]:
        levels = {port.channel: port.idle_voltage for port in self._baseband.values()}
        markers = {port.channel: 0 for port in self._markers.values()}

        def state() -> State:
            return State(tuple(levels.items()), tuple(markers.items()))

        start, busy_until, before = 0, 0, state()
        items: list[Item] = []
        worth_cutting = _FEWEST_IDLE_REPEATS * self.idle_length
        for begins, ends, item in sorted(self._busy(schedule), key=itemgetter(0)):
            if begins - busy_until >= worth_cutting:
                end = start + self._padded(busy_until - start)
                idles = (begins - end) // self.idle_length
                yield Block(start, end, before, items, before := state(), idles)
                start, items = end + idles * self.idle_length, []
            busy_until = max(busy_until, ends + self._skew)
            items.append(item)
            if isinstance(item, Change):
                levels[self._baseband[item.port].channel] = item.level
            elif isinstance(item, MarkerEdge):
                markers[item.channel] ^= item.bit
        # An AWG that waits may hold its last sample, which must then be at rest.
        end = start + self._padded(busy_until + self._setup.triggered - start)
        left = schedule.length + self._skew + schedule.reset - end
        idles = max(0, -(-left // self.idle_length))
        step = math.lcm(self._setup.period_step, self._limits.granularity)
        end += -(end + idles * self.idle_length) % step
        yield Block(start, end, before, items, state(), idles)

    def _busy(self, schedule: Schedule) -> list[tuple[int, int, Item]]:
        """An edge takes a sample, so that the last one is played before the next shot begins."""
        busy: list[tuple[int, int, Item]] = []
        others: list[Event] = []
        for event in schedule.events:
            if isinstance(event, Play):
                busy.append((event.start, event.start + event.length, event))
            else:
                others.append(event)
        for name, baseband in self._baseband.items():
            changes = changes_on(name, others, baseband.idle_voltage)
            busy += [(each.start, max(each.end, each.start + 1), each) for each in changes]
        for name, port in self._markers.items():
            for span in high_spans(name, others):
                for k in span:
                    busy.append((k, k + 1, MarkerEdge(port.channel, k, 1 << port.marker - 1)))
        return busy

    def _padded(self, length: int) -> int:
        step = self._limits.granularity
        return -(-max(length, self._limits.min_length, 1) // step) * step
