"""A shot's acquisition windows, their tones, and the markers that trigger the readout."""

import math
from collections.abc import Sequence
from functools import cache
from typing import cast

from qeed_lab.compiler.readout_windows import readout_carrier
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.schedule import Acquire, Marker, Play, result_name
from qeed_lab.device.ports import Carrier, IqPortSettings
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse, load_pulse
from qeed_lab.units import show

# As a share of a window, which leaves room for rounding to two AWGs' samples.
_MOST_APART = 0.02
# In s. Between two triggers the marker stays low for this long, and for two samples.
_LEAST_LOW = 10e-9
_LAG_STEP = 100e-9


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
        self.in_prepare = False
        self._asked: set[tuple[str, str]] = set()
        # The reading that is being taken: its name, and the states to keep.
        self._name, self._keep = "", dict[str, int]()

    def qubits_since(self, first: int) -> set[str]:
        return {qubit for window in self.opened[first:] for qubit in window.qubits}

    @property
    def name(self) -> str:
        return self._name

    def ask(self, qubits: Sequence[str], name: str | None, keep: int | None) -> None:
        """The windows that open next are of this reading."""
        if self._setup.marker is None:
            raise InputError("`measure` needs a readout. Add one to the station file.")
        self._name = name or ""
        asked = {(self._name, qubit) for qubit in qubits}
        if twice := asked & self._asked:
            raise InputError(
                f"the reading {name!r} reads {min(twice)[1]} twice. Give each its own `name`."
                if name
                else "a shot reads each qubit once. Remove one `measure`, or give it a `name`."
            )
        self._asked |= asked
        self._keep |= {} if keep is None else dict.fromkeys(qubits, keep)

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
        keep = tuple((name, self._keep.pop(name)) for name in qubits if name in self._keep)
        port = self._setup.wiring.aliases[READOUT_MARKER]
        self.opened.append(Acquire(port, start, length, qubits, self._name, keep, self.in_prepare))
        lag = self._lag(qubits) if self._name else 0
        return max(length + lag, sum(self._resolver.readout_marker))

    def _lag(self, qubits: Sequence[str]) -> int:
        """An AWG that plays its tones at the readout's trigger is late, and must then recover."""
        ports = filter(None, (self._setup.qubits[name].readout_port for name in qubits))
        own = (self._setup.timings[self._setup.awg_of(port)] for port in ports)
        lags = [each.recovery for each in own if each.leader and not each.trigger]
        return (
            self._resolver.ticks(math.ceil(max(lags) / _LAG_STEP) * _LAG_STEP, "a delay")
            if lags
            else 0
        )

    def _add_tone(self, name: str, start: int) -> int:
        qubit = self._setup.qubits[name]
        own = qubit.readout_frequency, qubit.readout_amplitude, qubit.readout_duration
        frequency, amplitude, duration = (
            cast(float, usual if given is None else given)
            for usual, given in zip(own, self._changed.pop(name, own), strict=True)
        )
        key, port = self._setup.wiring.find(str(qubit.readout_port), IqPortSettings)
        found = self._resolver.envelope(key, _square(), duration)
        carrier, offset = Carrier(readout_carrier(name), key, 0.0), frequency - port.lo_frequency
        self.tones.append(Play(carrier, start, found.length, found.pulse, 0.0, amplitude, offset))
        return found.slot

    def closed(self) -> tuple[list[Marker], tuple[int, int] | None, tuple[str, ...]]:
        """Every trigger, the edges of the result's, and the qubits that the result holds.

        Windows that open together share a trigger, however many qubits they read.
        """
        if not self.opened:
            return [], None, ()
        windows = sorted(self.opened, key=lambda window: window.start)
        (delay, high), result = self._resolver.readout_marker, result_name(windows)
        markers, edges, read, first = list[Marker](), None, set[str](), windows[0]
        for window in windows:
            is_apart = window.start - first.start > _MOST_APART * max(first.length, delay + high)
            if is_apart or not markers:
                if edges and window.name == result == "":
                    raise InputError(
                        "the readout gets one trigger for each shot, but the qubits are read one "
                        "after the other. Measure them together, or give each reading a `name`."
                    )
                if markers:
                    self._check_apart(windows[: windows.index(window)], first, window)
                first = window
                markers.append(Marker(first.port, first.start + delay, high))
            if window.name == result:
                edges = markers[-1].start, markers[-1].start + high
                read.update(window.qubits)
        return markers, edges, tuple(name for name in self._setup.qubits if name in read)

    def _check_apart(self, earlier: list[Acquire], first: Acquire, second: Acquire) -> None:
        time, high = self._setup.timebase, self._resolver.readout_marker[1]
        low = max(time.ticks(_LEAST_LOW), 2 * time.per_sample[self._setup.awg_of(READOUT_MARKER)])
        ends = (each.start + each.length + self._lag(each.qubits) for each in earlier)
        if (short := max(first.start + high + low, *ends) - second.start) > 0:
            raise InputError(
                "two readings come too close for the readout to tell their triggers and windows "
                f"apart. Put a delay of {show(short / time.rate, 's')} or more between them."
            )
