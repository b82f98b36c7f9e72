"""A shot's acquisition windows, their tones, and the one marker that triggers the readout."""

from collections.abc import Sequence
from functools import cache
from typing import cast

from qeed_lab.compiler.readout_windows import readout_carrier
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.schedule import Acquire, Marker, Play
from qeed_lab.device.ports import Carrier, IqPortSettings
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse, load_pulse

# As a share of a window, which leaves room for rounding to two AWGs' samples.
_MOST_APART = 0.02


@cache
def _square() -> Pulse:
    return load_pulse("square")


class Windows:
    """Times are in ticks."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._setup = resolver, resolver.setup
        self.opened: list[Acquire] = []
        self.tones: list[Play] = []
        self._changed: dict[str, Sequence[float | None]] = {}

    @property
    def qubits(self) -> set[str]:
        return {qubit for window in self.opened for qubit in window.qubits}

    def change_tone(self, qubits: list[str], tone: Sequence[float | None]) -> None:
        """A frequency, an amplitude and a duration, each None to keep the qubit's own."""
        for name in qubits:
            if not self._setup.qubits[name].readout_port:
                raise InputError(
                    f"{name} has no readout tone to change. Give the qubit a `readout_port`."
                )
            self._changed[name] = tone

    def open(self, qubits: tuple[str, ...], start: int, length: int, *, with_tones: bool) -> int:
        """Returns how long the window, its tones and its marker take."""
        for name in qubits if with_tones else ():
            if self._setup.qubits[name].readout_port:
                with located(f"{name}'s readout tone"):
                    length = max(length, self._add_tone(name, start))
        self.opened.append(
            Acquire(self._setup.wiring.aliases[READOUT_MARKER], start, length, qubits)
        )
        return max(length, sum(self._resolver.readout_marker))

    def _add_tone(self, name: str, start: int) -> int:
        qubit = self._setup.qubits[name]
        own = qubit.readout_frequency, qubit.readout_amplitude, qubit.readout_duration
        frequency, amplitude, duration = (
            cast(float, usual if given is None else given)
            for usual, given in zip(own, self._changed.get(name, own), strict=True)
        )
        key, port = self._setup.wiring.find(str(qubit.readout_port), IqPortSettings)
        found = self._resolver.envelope(key, _square(), duration)
        carrier, offset = Carrier(readout_carrier(name), key, 0.0), frequency - port.lo_frequency
        self.tones.append(Play(carrier, start, found.length, found.pulse, 0.0, amplitude, offset))
        return found.slot

    def trigger(self) -> Marker | None:
        """A readout takes one trigger for each shot, however many qubits it reads."""
        if not self.opened:
            return None
        (delay, high), first = (
            self._resolver.readout_marker,
            min(self.opened, key=lambda w: w.start),
        )
        apart = max(window.start for window in self.opened) - first.start
        if apart > _MOST_APART * max(first.length, delay + high):
            raise InputError(
                "the readout gets one trigger for each shot, but the qubits are read one after "
                "the other. Measure them together."
            )
        return Marker(first.port, first.start + delay, high)
