"""What the compiler needs to know of a station, as plain values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.crossings import Crossing, flux_port_of
from qeed_lab.device.detuning_lines import DetuningLine
from qeed_lab.device.line_maps import LineMap
from qeed_lab.device.ports import (
    BasebandPortSettings,
    Carrier,
    IqPortSettings,
    MarkerPortSettings,
    MarkerSettings,
    Mixer,
    Port,
)
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.timing import AwgTiming, Timebase, period_step
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.device.wiring import READOUT_MARKER, Wiring, detuning_port, wiring_of
from qeed_lab.errors import InputError, located, quoted
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import PairGate


@dataclass(frozen=True)
class Setup:
    """A station as the compiler sees it.

    `timings` lists the AWGs that play, each before those that it triggers. `ports` are those that
    the station names, with its maps of virtual gates, and `wiring` has every port.
    """

    timings: Mapping[str, AwgTiming]
    qubits: Mapping[str, QubitSettings]
    marker: MarkerSettings | None
    couplers: Mapping[str, CouplerSettings] = field(default_factory=dict)
    ports: Mapping[str, Port | VirtualGatesSettings] = field(default_factory=dict)

    def on(self, awg: str) -> "AwgView":
        """The station as one of its AWGs sees it."""
        view = AwgView(self.timings, self.qubits, self.marker, self.couplers, self.ports, awg=awg)
        # Found anew for each AWG, it would cost the square of the qubits.
        vars(view).update({key: each for key, each in vars(self).items() if key == "wiring"})
        return view

    @cached_property
    def default_awg(self) -> str:
        """The first qubit's. A time that names no line is rounded to its samples."""
        return self.awg_of(next(iter(self.qubits)))

    @cached_property
    def has_one_free_awg(self) -> bool:
        return [timing.trigger for timing in self.timings.values()] == [None]

    @cached_property
    def timebase(self) -> Timebase:
        return Timebase(self.timings)

    @cached_property
    def wiring(self) -> Wiring:
        rates = {name: timing.sample_rate for name, timing in self.timings.items()}
        return wiring_of(self.port_uses, self.ports, self.virtual_gates, rates)

    @property
    def virtual_gates(self) -> dict[str, VirtualGatesSettings]:
        return {k: each for k, each in self.ports.items() if isinstance(each, VirtualGatesSettings)}

    @property
    def port_uses(self) -> dict[str, str | Port]:
        """Each part's port, or its name. A part's own keys are a short form for a port."""
        uses: dict[str, str | Port] = {
            k: port for k, port in self.ports.items() if isinstance(port, Port)
        }
        for name, qubit in self.qubits.items():
            line = {key: getattr(qubit, key) for key in Mixer.model_fields}
            uses[name] = qubit.port or IqPortSettings(**line)
        for name, coupler in self.couplers.items():
            line = {"awg": coupler.awg, "max_voltage": coupler.max_voltage}
            if coupler.channel:
                uses[name] = coupler.port or BasebandPortSettings(
                    channel=coupler.channel, idle_voltage=coupler.idle_voltage, **line
                )
            if coupler.has_flux_cz:
                with located(name):
                    uses[name] = flux_port_of(coupler, self.qubits)
            if coupler.detuning_channel:
                uses[detuning_port(name)] = coupler.detuning_port or BasebandPortSettings(
                    channel=coupler.detuning_channel, **line
                )
        if marker := self.marker:
            uses[READOUT_MARKER] = marker.port or MarkerPortSettings(
                awg=marker.awg, channel=marker.marker_channel, marker=marker.marker
            )
        return uses

    @cached_property
    def carriers(self) -> dict[str, Carrier]:
        """The oscillator of each qubit, on whichever AWG."""
        carriers = {}
        for name, qubit in self.qubits.items():
            key, port = self.wiring.find(name, IqPortSettings)
            frequency = qubit.frequency - port.lo_frequency
            carriers[name] = Carrier(name, key, frequency, qubit.rabi_per_volt, qubit.compression)
        return carriers

    @property
    def beats(self) -> list[float]:
        """The LO differences that two-qubit gates must keep in step with."""
        return [self.lo_difference(name) for name, each in self.couplers.items() if each.has_swaps]

    @cached_property
    def _neighbours(self) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = {name: {} for name in self.qubits}
        for name, coupler in self.couplers.items():
            first, second = coupler.qubits
            found[first][second] = found[second][first] = name
        return found

    def neighbours(self, qubit: str) -> Mapping[str, str]:
        """The qubits that are coupled to this one, each with the name of its coupling."""
        return self._neighbours[qubit]

    def along_couplings(self, names: Iterable[str]) -> list[str]:
        """Qubits or couplers from one end of the chip to the other.

        Taken in this order, each into the first group that has room, a chain needs the fewest.
        """
        places: dict[str, int] = {}
        for start in sorted(self.qubits, key=lambda name: len(self.neighbours(name))):
            for name in (queue := [start]):
                if name not in places:
                    places[name] = len(places)
                    queue += self.neighbours(name)
        ends = {name: each.qubits for name, each in self.couplers.items()}
        return sorted(names, key=lambda name: sorted(places[k] for k in ends.get(name, [name])))

    def lo_difference(self, coupler: str) -> float:
        """The second qubit's LO less the first's."""
        qubits = self.couplers[coupler].qubits
        first, second = (self.wiring.find(name, IqPortSettings)[1] for name in qubits)
        return second.lo_frequency - first.lo_frequency

    def awg_of(self, port: str) -> str:
        """`port` may be a qubit's, a coupler's or a virtual gate's name too."""
        return self.wiring.ports_and_gates[self.wiring.aliases[port]].awg or ""

    def crossing(self, coupler: str) -> Crossing:
        with located(coupler):
            return Crossing.of(self.couplers[coupler], self.qubits)

    def detuning_line(self, coupler: str) -> DetuningLine:
        settings = self.couplers[coupler]
        first, second = (self.qubits[name] for name in settings.qubits)
        apart = second.frequency - first.frequency
        if not settings.swaps_through_arc:
            return DetuningLine(None, settings.detuning_per_volt, apart)
        with located(settings.qubits[1]):
            return DetuningLine(second.arc, settings.detuning_gain, apart)

    def gate_pulse(self, coupler: str, gate: PairGate) -> Pulse:
        """The pulse that plays one of a coupling's native gates."""
        settings = self.couplers[coupler]
        settings.check_gate(gate)
        if settings.has_flux_cz and gate.name not in settings.gates:
            rate = self.timings[self.awg_of(coupler)].sample_rate
            return self.crossing(coupler).square_pulse(rate)
        return settings.gate_pulse(gate)

    def parking(self, moves: Mapping[str, float]) -> dict[str, float]:
        """The real ports' `idle_voltage` that moves each qubit's flux port by so many volts."""
        levels: dict[str, float] = {}
        for qubit, volts in moves.items():
            key, port = self.wiring.find(self.qubits[qubit].flux_port or "", BasebandPortSettings)
            lines = self.wiring.mapped.get(key) or LineMap.alone(key, port)
            weights = lines.weights[:, list(lines.sources).index(key)].tolist()
            for (name, real), weight in zip(lines.ports.items(), weights, strict=True):
                if weight:
                    levels[name] = levels.get(name, real.idle_voltage) + volts * weight * real.gain
        return levels

    @cached_property
    def _by_name(self) -> list[str]:
        """Numbers count by their value, so q2 comes before q10."""
        return sorted(self.qubits, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))

    def qubit_named(self, name: str | None) -> str:
        """`name` if the station has it; the only qubit if `name` is None; the k-th for `#k`."""
        if name and name not in self.qubits and re.fullmatch(r"#[0-9]{1,9}", name):
            if int(name[1:]) >= len(self.qubits):
                have = ", ".join(self._by_name)
                raise InputError(f"qubit {name[1:]} is used, but the station has only {have}.")
            return self._by_name[int(name[1:])]
        if name is None and len(self.qubits) > 1:
            raise InputError(
                f"say which qubit: the station has {', '.join(self.qubits)}. Give the step a "
                "`qubit`, or all steps one with --qubit or `Sequence.on`."
            )
        if name and name in self.couplers:
            ends = " or ".join(self.couplers[name].qubits)
            raise InputError(f"{name} is a coupling. Name {ends}, which it couples.")
        if name is not None and name not in self.qubits:
            raise InputError(
                f"the station has no qubit {quoted(name)}. Choose from: {', '.join(self.qubits)}."
            )
        return name or next(iter(self.qubits))

    def coupler_between(self, qubits: tuple[str, ...] | None) -> str:
        """The coupler that plays gates on these qubits; the only one that can if they are None."""
        wanted = None if qubits is None else {self.qubit_named(name) for name in qubits}
        found = [name for name, each in self.couplers.items() if wanted in (None, set(each.qubits))]
        found = [name for name in found if self.couplers[name].has_gates] or found[:1]
        if len(found) != 1:
            have = "; ".join(" and ".join(each.qubits) for each in self.couplers.values()) or "none"
            raise InputError(f"`qubits` must name a coupled pair. The station has: {have}.")
        self.couplers[found[0]].check_has_gates()
        return found[0]


@dataclass(frozen=True, kw_only=True)
class AwgView(Setup):
    """A station as the AWG named `awg` sees it: what a driver compiles for."""

    awg: str

    @property
    def timing(self) -> AwgTiming:
        return self.timings[self.awg]

    @property
    def sample_rate(self) -> float:
        return self.timing.sample_rate

    @cached_property
    def own_ports(self) -> dict[str, Port]:
        """The ports on `awg`, by the names that events use, and in the volts that it puts out."""
        return {name: port for name, port in self.wiring.outputs.items() if port.awg == self.awg}

    @property
    def triggered(self) -> bool:
        """Whether `awg` waits for a trigger before each shot."""
        return self.timing.trigger is not None

    @cached_property
    def period_step(self) -> int:
        """Each shot of `awg` must last a multiple of this many samples.

        Then every shot finds the followers' sample clocks, and a pair's two LOs, in one phase.
        """
        if self.triggered:
            return 1
        clocks = [
            Fraction(round(each.sample_rate), each.trigger_grid) for each in self.timings.values()
        ]
        rate, beats = self.sample_rate, self.beats
        return period_step(rate, [*clocks, *beats]) or period_step(rate, beats) or 1

    def played(self, wait: float) -> float:
        return self.timing.played(wait)
