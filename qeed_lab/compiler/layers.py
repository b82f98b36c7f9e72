"""Playing the gates of qubits that have a gate set in layers, and filling the idle slots."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.schedule import Event, Play, Schedule
from qeed_lab.pulses.gate_sets import SET_GATES
from qeed_lab.pulses.shapes import Reals

Gained = Callable[[str, ArrayLike], Reals]
"""From a qubit and times in ticks to the phase that it has gained by then, in rad."""

Postponed = Mapping[tuple[str, int], int]
"""By a clock's first qubit and the number of a layer on it: the ticks to leave free before it."""

_OFF_THE_CLOCK = (
    "delays of different lengths put some gates off their neighbours' clock, and those are not "
    "robust against ZZ. Make the delays equal, or multiples of the gate set's duration"
)


@dataclass
class _Layer:
    """`exact` are those of its `qubits` whose gate follows a delay, so that it cannot move.

    In a pause, pairs play their diagonal gates and the other qubits wait.
    """

    number: int
    end: int
    is_pause: bool = False
    qubits: set[str] = field(default_factory=set)
    exact: set[str] = field(default_factory=set)

    def leaves_idle(self, qubit: str) -> bool:
        return not self.is_pause and qubit not in self.qubits


class Layers:
    """The layers of one shot, in ticks. A gate takes the first layer that it can reach.

    A gate after a delay starts exactly when the delay ends. If a layer is under way by then, this
    notes in `to_postpone` how much later that layer must begin, and the shot is walked again.
    """

    def __init__(self, resolver: Resolver, postponed: Postponed | None = None) -> None:
        self._resolver, self._postponed = resolver, postponed
        self.to_postpone: dict[tuple[str, int], int] = {}
        self._starts: dict[str, list[int]] = {}
        self._layers: dict[str, dict[int, _Layer]] = {}
        # Where a qubit is not idle, though in no layer.
        self.busy: list[tuple[str, int, float]] = []
        self._due: dict[str, int] = {}

    def place(self, qubit: str, ready: int) -> int:
        """When a gate starts on a qubit that is free from `ready` on."""
        group, length = self._resolver.layer_clocks[qubit]
        starts = self._starts.setdefault(group[0], [])
        layers, is_exact = self._layers.setdefault(group[0], {}), self._due.get(qubit) == ready
        start = ready
        while start not in layers or layers[start].is_pause:
            later = bisect_left(starts, ready)
            last = layers[starts[later - 1]] if later else _Layer(0, ready)
            free = max(ready, last.end)
            if self._postponed and not is_exact:
                free += self._postponed.get((group[0], len(layers)), 0)
            fits = later == len(starts) or free + length <= starts[later]
            if fits and (free == ready or not is_exact):
                starts.insert(later, start := free)
                layers[start] = _Layer(len(layers), start + length)
            elif not is_exact:
                start = starts[later]
                if layers[start].is_pause:
                    start = ready = layers[start].end
            elif free > ready and self._postponed is None and not (last.exact or last.is_pause):
                start = starts[later - 1]
                self.to_postpone[group[0], last.number] = ready - start
            else:
                if not self.to_postpone:
                    self._resolver.note(_OFF_THE_CLOCK)
                self.hold([qubit], ready, ready + length)
                return ready
        layers[start].qubits.add(qubit)
        if is_exact:
            layers[start].exact.add(qubit)
        return start

    def pause(self, qubits: Iterable[str], ready: int, length: int, awg: str) -> int:
        """When a diagonal gate starts on qubits that are free from `ready` on.

        It lies between layers. Inside one, its qubits would sit out the rest with no I.
        """
        clocks, edge = self._resolver.layer_clocks, self._resolver.setup.timebase.next_edge
        first = next((clocks[name].qubits[0] for name in qubits if name in clocks), None)
        if first is None:
            return ready
        starts, layers = self._starts.setdefault(first, []), self._layers.setdefault(first, {})
        free, place = ready, max(bisect_left(starts, ready) - 1, 0)
        while place < len(starts) and free + length > (start := starts[place]):
            place += 1
            has_room = place == len(starts) or start + length <= starts[place]
            if layers[start].is_pause and has_room and ready <= start == edge(awg, start):
                layers[start].end = max(layers[start].end, start + length)
                return start
            free = max(free, edge(awg, layers[start].end))
        starts.insert(place, free)
        layers[free] = _Layer(len(layers), free + length, is_pause=True)
        return free

    def hold(self, qubits: Iterable[str], start: int, end: float = math.inf) -> None:
        """Keep the set's I off these qubits for this time."""
        self.busy += [(name, start, end) for name in qubits if name in self._resolver.layer_clocks]

    def wait(self, qubit: str, start: int, end: int) -> None:
        """A delay: nothing plays in it, and a gate that follows starts as it ends."""
        self._due[qubit] = end
        if end > start:
            self.hold([qubit], start, end)

    def release(self, since: int, but: Collection[str]) -> None:
        """A delay that names no qubit holds only those that its branch of `parallel` uses."""
        self.busy[since:] = [each for each in self.busy[since:] if each[0] in but]

    def idle_slots(self) -> "IdleSlots":
        for qubit, start, end in self.busy:
            group, length = self._resolver.layer_clocks[qubit]
            starts = self._starts.get(group[0], [])
            for taken in starts[bisect_right(starts, start - length) : bisect_left(starts, end)]:
                self._layers[group[0]][taken].qubits.add(qubit)
        idle = {
            qubit: [start for start in starts if self._layers[first][start].leaves_idle(qubit)]
            for first, starts in self._starts.items()
            for qubit in self._resolver.layer_clocks[first].qubits
        }
        return IdleSlots(self._resolver, {qubit: own for qubit, own in idle.items() if own})


class IdleSlots:
    """They are known only once all of a shot's gates are, so filling them is a pass of its own."""

    def __init__(self, resolver: Resolver, starts: Mapping[str, list[int]]) -> None:
        self._carriers, self._starts = resolver.setup.carriers, starts
        self._idles = {qubit: resolver.layer_gate(qubit, SET_GATES["I"]) for qubit in starts}

    def __bool__(self) -> bool:
        return bool(self._starts)

    def gained(self, qubit: str, ticks: ArrayLike) -> Reals:
        """How far the idle slots that begin before each time have turned the qubit's frame."""
        turn = self._idles[qubit].turn if qubit in self._idles else 0.0
        return np.multiply(turn, np.searchsorted(self._starts.get(qubit, []), ticks), dtype=float)

    def filled(self, shot: Schedule) -> Schedule:
        """An I is right at any phase, so it need not follow the sequence's own virtual Z."""
        turned: list[Event] = []
        for event in shot.events:
            if isinstance(event, Play) and (idle := self._idles.get(event.qubit)):
                count = bisect_left(self._starts[event.qubit], event.start)
                event = event._replace(phase=event.phase - count * idle.turn)
            turned.append(event)
        for qubit, (pulse, phase, _, length, centre, turn) in self._idles.items():
            if pulse:
                turned += (
                    Play(self._carriers[qubit], start, length, pulse, phase - k * turn, 1.0, centre)
                    for k, start in enumerate(self._starts[qubit])
                )
        return replace(shot, events=tuple(sorted(turned, key=attrgetter("start"))))
