"""One shot as typed events on ports: what every driver compiles from."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qeed_lab.device.ports import Carrier
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals

CANCELLING = ".cancelling"


class Play(NamedTuple):
    """An envelope on a carrier. Plays that overlap on one port add up.

    In the carrier's frame it is amplitude exp(i phase) xi(t) exp(-2 pi i drive_offset t), with t
    counted from its own start. Virtual Z rotations are already in `phase`. A `bend` multiplies
    it by exp(b(t)), where b runs in straight lines through these values, evenly from start to end.
    """

    carrier: Carrier
    start: int
    length: int
    pulse: Pulse
    phase: float
    amplitude: float
    drive_offset: float
    bend: tuple[complex, ...] = ()

    def bend_at(self, shares: Reals) -> Complexes:
        """At these shares of its length."""
        corners = np.array(self.bend, dtype=complex)
        return np.interp(shares * (len(corners) - 1), np.arange(len(corners)), corners)

    def bent(self, samples: Complexes, *, as_volts: bool = False) -> Complexes:
        """Its samples with the bend. Volts turn the other way than xi."""
        if not self.bend:
            return samples
        factors = np.exp(self.bend_at((np.arange(len(samples)) + 0.5) / len(samples)))
        return samples * (factors.conj() if as_volts else factors)

    @property
    def port(self) -> str:
        return self.carrier.port

    @property
    def qubit(self) -> str:
        """The carrier's name: that of its qubit, or of its port if it drives none."""
        return self.carrier.name

    @property
    def cancels(self) -> bool:
        """Whether it only cancels the crosstalk of another line's pulse."""
        return self.carrier.name.endswith(CANCELLING)


class Envelope(NamedTuple):
    """Samples that are added to a baseband port's level."""

    port: str
    start: int
    length: int
    volts: Reals
    place: str = ""


class Level(NamedTuple):
    """A baseband port moves to `volts` along a straight ramp of `length`, and stays there.

    `place` is that of its step, for messages.
    """

    port: str
    start: int
    length: int
    volts: float
    place: str = ""


class Marker(NamedTuple):
    """A marker port is high for `length`."""

    port: str
    start: int
    length: int


class Acquire(NamedTuple):
    """The window in which qubits are read. An AWG plays only the Marker that triggers it.

    `keep` holds qubits, each with the state that it must give for the shot to count.
    """

    port: str
    start: int
    length: int
    qubits: tuple[str, ...]
    name: str = ""
    keep: tuple[tuple[str, int], ...] = ()
    in_prepare: bool = False


Event = Play | Envelope | Level | Marker | Acquire


class Reading(NamedTuple):
    """What one qubit gives at the shot's trigger with this number."""

    name: str
    qubit: str
    trigger: int
    keep: int | None = None
    in_prepare: bool = False

    @property
    def key(self) -> tuple[str, str]:
        return self.name, self.qubit


def result_name(readings: Iterable[Acquire | Reading]) -> str:
    """The reading with no name is a shot's result. Failing that, it is the sequence's last."""
    names = [each.name for each in readings if not each.in_prepare]
    return names[-1] if names and all(names) else ""


class Decoding(NamedTuple):
    """The qubit's state is the XOR of `flipped` and these readings, each a name and a qubit."""

    qubit: str
    readings: tuple[tuple[str, str], ...]
    flipped: bool = False


class Coupling(NamedTuple):
    """For fits and plots: amplitude x pulse is added to a coupler's 2 g or J from `start`.

    A pulse in volts is added to the flux port of the pair's upper qubit instead.
    """

    coupler: str
    start: int
    pulse: Pulse
    amplitude: float


@dataclass(frozen=True)
class Schedule:
    """One shot. An AWG gets its own events, timed in its own samples; the whole is in ticks.

    `reset` is the least wait after `length`, by when every level is back at idle. `marker` says
    when the trigger of the shot's result rises and falls, and `measured` whose result that is.
    The `prepare` steps end at `prepared`.
    """

    events: tuple[Event, ...]
    marker: tuple[int, int] | None
    measured: tuple[str, ...]
    length: int
    reset: int
    label: str = ""
    couplings: tuple[Coupling, ...] = ()
    prepared: int = 0
    decoding: tuple[Decoding, ...] = ()

    @cached_property
    def windows(self) -> tuple[Acquire, ...]:
        """In order of time. Of the AWGs' shares, only that with the readout's marker has any."""
        found = [event for event in self.events if isinstance(event, Acquire)]
        return tuple(sorted(found, key=lambda window: window.start))

    @cached_property
    def triggers(self) -> tuple[tuple[int, int], ...]:
        """When each of the readout's triggers rises and falls."""
        if len(self.windows) < 2 and self.marker:
            return (self.marker,)
        ports = {window.port for window in self.windows}
        own = (e for e in self.events if isinstance(e, Marker) and e.port in ports)
        return tuple(sorted({(each.start, each.start + each.length) for each in own}))

    def trigger_of(self, window: Acquire) -> int:
        due = window.start + self.triggers[0][0] - self.windows[0].start
        return min(range(len(self.triggers)), key=lambda k: abs(self.triggers[k][0] - due))

    @cached_property
    def readings(self) -> tuple[Reading, ...]:
        return tuple(
            Reading(each.name, qubit, number, dict(each.keep).get(qubit), each.in_prepare)
            for each, number in zip(self.windows, map(self.trigger_of, self.windows), strict=True)
            for qubit in each.qubits
        )

    @cached_property
    def pulses(self) -> tuple[Play, ...]:
        return tuple(event for event in self.events if isinstance(event, Play))

    def envelope(self, qubit: str, rate: float, ticks: int = 1) -> Complexes:
        """xi in Hz, in the qubit's frame, up to the end of its last pulse. A sample has `ticks`."""
        own = [(each.start // ticks, each) for each in self.pulses if each.qubit == qubit]
        end = max((start + each.length // ticks for start, each in own), default=0)
        envelope = np.zeros(end, dtype=complex)
        for start, each in own:
            samples = each.bent(each.pulse.sample(rate))
            turns = each.drive_offset * (np.arange(len(samples)) + 0.5) / rate
            turned = each.amplitude * np.exp(1j * (each.phase - math.tau * turns))
            envelope[start : start + len(samples)] = samples * turned
        return envelope
