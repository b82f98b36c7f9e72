"""The shots of several sweeps as one, so that they share an upload, a readout and a reset."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from qeed_lab.compiler.schedule import Event, Marker, Play, Schedule
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.compiler.shares import shares_of
from qeed_lab.device.setup import Setup


class MergedSweeps:
    """Point k plays point k of each member, delayed so that all reach the readout together.

    A member with fewer points begins again. Members have their own qubits, and play no marker but
    the readout's. `reset_time` stands in for the longest of the station's.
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
        events, length = list(longest.events), longest.length
        for shot, rise in zip(shots, rises, strict=True):
            if shot is not longest:
                delay = max(rises) - rise
                events += [self._later(e, delay) for e in shot.events if not isinstance(e, Marker)]
                length = max(length, shot.length + delay)
        return replace(longest, events=tuple(events), length=length, measured=self.measured)

    def _later(self, event: Event, ticks: int) -> Event:
        """A pulse keeps its samples, and so its phase against those on other carriers."""
        if not isinstance(event, Play):
            return event._replace(start=event.start + ticks)
        turns = event.carrier.frequency * ticks / self.setup.timebase.rate % 1
        return event._replace(start=event.start + ticks, phase=event.phase + math.tau * turns)


Sweeps = Scheduler | MergedSweeps
