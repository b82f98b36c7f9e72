"""The shots of several sweeps as one, so that they share an upload, a readout and a reset."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from qeed_lab.compiler.schedule import Event, Level, Marker, Play, Schedule
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.compiler.shares import shares_of
from qeed_lab.device.setup import Setup


class MergedSweeps:
    """Point k plays point k of each member, delayed so that all reach the readout together.

    A member with fewer points begins again. Members have their own qubits, and play no marker but
    the readout's. They have the same `prepare` steps, which are played once. `reset_time` stands
    in for the longest of the station's.
    """

    def __init__(
        self, members: Sequence[Scheduler], setup: Setup, reset_time: float | None = None
    ) -> None:
        self.members, self.setup = members, setup
        self.points = max(member.points for member in members)
        self._reset = None if reset_time is None else setup.timebase.ticks(reset_time)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        read = {qubit for member in self.members for qubit in member.measured}
        return tuple(name for name in self.setup.qubits if name in read)

    def shares(self, index: int) -> dict[str, Schedule]:
        """What each AWG plays of one point."""
        shots = [member.schedule(index % member.points) for member in self.members]
        whole = self._merged(shots) if len(shots) > 1 else shots[0]
        if self._reset is not None:
            whole = replace(whole, reset=self._reset)
        return shares_of(whole, self.setup)

    def _merged(self, shots: list[Schedule]) -> Schedule:
        rises = [(shot.marker or (0, 0))[0] for shot in shots]
        longest = shots[rises.index(max(rises))]
        length = max(rises) + max(
            shot.length - rise for shot, rise in zip(shots, rises, strict=True)
        )
        events, last = list[Event](), list[Event]()
        for shot, rise in sorted(zip(shots, rises, strict=True), key=lambda e: e[0] is not longest):
            for event in shot.events if shot is longest else after_prepare(shot, longest):
                if is_last_level(event, shot):  # another member may still be using that gate
                    last.append(event._replace(start=length))
                elif shot is longest:
                    events.append(event)
                elif not isinstance(event, Marker):
                    events.append(self._later(event, max(rises) - rise))
        return replace(longest, events=(*events, *last), length=length, measured=self.measured)

    def _later(self, event: Event, ticks: int) -> Event:
        """A pulse keeps its samples, and so its phase against those on other carriers."""
        if not isinstance(event, Play):
            return event._replace(start=event.start + ticks)
        turns = event.carrier.frequency * ticks / self.setup.timebase.rate % 1
        return event._replace(start=event.start + ticks, phase=event.phase + math.tau * turns)


def after_prepare(shot: Schedule, other: Schedule) -> list[Event]:
    """Its own events. `other` has the same `prepare`, whose last levels may take no time."""
    common = [e for e in other.events if isinstance(e, Level) and e.start == other.prepared > 0]
    return [
        each
        for each in shot.events
        if each.start >= shot.prepared and not (isinstance(each, Level) and each in common)
    ]


def is_last_level(event: Event, shot: Schedule) -> bool:
    """Every gate goes back to idle as the shot ends."""
    return isinstance(event, Level) and event.start == shot.length


Sweeps = Scheduler | MergedSweeps
