"""Finding our instruments in a QCoDeS station."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from qcodes.instrument import Instrument
from qcodes.station import Station

from qeed_lab.device.ports import BasebandPortSettings, channels_of
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import AwgTiming
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.coupler import Coupler
from qeed_lab.instruments.digitiser import Digitiser
from qeed_lab.instruments.holds import take, visa_names, watch
from qeed_lab.instruments.outputs import Outputs
from qeed_lab.instruments.ports import AnyPort, IqPort
from qeed_lab.instruments.qubit import Qubit
from qeed_lab.instruments.readout import Readout
from qeed_lab.instruments.source import Source
from qeed_lab.instruments.station_file import load_borrowed_instrument, load_if_left_out
from qeed_lab.instruments.triggering import with_timings


@dataclass(frozen=True)
class Bench:
    """The instruments of a station that take part in a run. An AWG with no port takes none."""

    station: Station
    all_awgs: dict[str, Awg]
    qubits: dict[str, Qubit]
    readout: Readout | None
    couplers: dict[str, Coupler]
    ports: dict[str, AnyPort]

    @classmethod
    def of(cls, station: Station) -> "Bench":
        parts = station.components.values()
        if not all(Instrument.is_valid(part) for part in parts if isinstance(part, Awg | Qubit)):
            raise InputError("the station has been closed. Open it again.")

        def all_of(kind: Any) -> dict[str, Any]:
            found = sorted(station.components.items())
            return {name: part for name, part in found if isinstance(part, kind)}

        awgs, qubits, readouts = all_of(Awg), all_of(Qubit), all_of(Readout)
        readouts |= {own.name: own for awg in awgs.values() if (own := awg.own_readout)}
        if len(awgs) > 1 and (stacks := [name for name, awg in awgs.items() if awg.is_a_stack]):
            raise InputError(f"{stacks[0]} cannot keep time with another AWG. Remove the others.")
        if not awgs or not qubits or len(readouts) > 1:
            raise InputError(
                f"the station has {len(awgs)} AWGs, {len(qubits)} qubits and {len(readouts)} "
                "readouts from qeed_lab.instruments. It needs an AWG or more, a qubit or more, "
                "and at most one readout."
            )
        readout = next(iter(readouts.values()), None)
        return cls(station, awgs, qubits, readout, all_of(Coupler), all_of(AnyPort))

    @property
    def awgs(self) -> dict[str, Awg]:
        """Those that play, each before those that it triggers."""
        return {name: self.all_awgs[name] for name in self.setup.timings}

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.awgs, list(self.sources.values()), self.hold_names)

    def hold_names(self) -> dict[str, set[str]]:
        """For each wired AWG, each source and a digitiser's card, as far as is known yet."""
        names = {
            each.names.instrument: visa_names(each.names.instrument.partition(".")[0])
            for each in self.sources.values()
        }
        # Any other digitiser is a part of one of the AWGs.
        if isinstance(self.readout, Digitiser) and (card := self._card(self.readout.name)):
            names[self.readout.name] = {card}
        for name in (name for name, wired in self.channels.items() if wired):
            own = self.all_awgs[name].hold_names()
            names[name] = {self._name_by_the_file(name)} if own is None else own
        return names

    def _name_by_the_file(self, awg: str) -> str:
        address = self._stated(awg).get("address") or awg
        return f"{type(self.all_awgs[awg]).__name__} {address}{self._where}"

    def _card(self, digitiser: str) -> str:
        if not isinstance(card := self._stated(digitiser).get("instrument"), str):
            return ""
        own = self._stated(card)
        slot = f"{own.get('system_id', 1)}.{own.get('board_id', 1)}"
        return f"card {card if self._where else own.get('address') or slot}{self._where}"

    def _stated(self, name: str) -> dict[str, Any]:
        config: Any = self.station.config or {}
        entry = config.get("instruments", {}).get(name, {})
        return {**(entry.get("init") or {}), **entry}

    @property
    def simulated_file(self) -> set[str]:
        """Each process has a simulated bench of its own, so `stop` finds them by their file."""
        file = self.station.metadata.get("file")
        return {str(file)} if file and self._where else set()

    @property
    def _where(self) -> str:
        is_emulated = any(hasattr(part, "emulator") for part in self.station.components.values())
        return f" in process {os.getpid()}" if is_emulated else ""

    @property
    def sources(self) -> dict[str, Source]:
        """By port."""
        ports = (each for each in self.ports.values() if isinstance(each, IqPort))
        return {port.name: source for port in ports if (source := port.lo_source)}

    def read_sources(self, *, load: bool = True) -> None:
        """Without `load`, a source that is not open stays so, as for a compile."""
        for port in self.ports.values():
            if isinstance(port, IqPort) and (source := port.lo_source):
                if load:
                    load_if_left_out(self.station, source.names.instrument.partition(".")[0])
                port.read_lo()

    def connect(self) -> None:
        """Identify the AWGs, hold them by what they say too, and then set the ports' sources."""
        for awg in self.awgs.values():
            load_borrowed_instrument(self.station, awg)
            awg.connect()
        take(self.hold_names())
        for name in self.simulated_file:
            watch(name)
        if isinstance(self.readout, Digitiser):
            load_borrowed_instrument(self.station, self.readout)
            self.readout.connect()
        for port in self.ports.values():
            if isinstance(port, IqPort):
                port.send_lo()

    @contextmanager
    def los_moved(self, settings: Mapping[str, Mapping[str, Any]]) -> Iterator[None]:
        """The sources of those ports whose `lo_frequency` is among these settings, meanwhile."""
        with ExitStack() as stack:
            for name in settings.keys() & self.sources.keys():
                if (frequency := settings[name].get("lo_frequency")) is not None:
                    stack.enter_context(
                        self.ports[name].parameters["lo_frequency"].set_to(frequency)
                    )
            yield

    @property
    def tunable(self) -> dict[str, Any]:
        """The instruments whose settings a calibration may change."""
        return {**self.qubits, **self.couplers, **self.ports}

    @property
    def channels(self) -> dict[str, set[int]]:
        """By AWG, those that the station is wired to. Wiring that is wrong does not matter here."""
        ports = (port for port in self._unchecked.port_uses.values() if not isinstance(port, str))
        wired = [(port.awg, channels_of(port)) for port in ports]
        only = len(self.all_awgs) == 1
        return {
            name: {
                n for on, ns in wired for n in ns if (only or on == name) and n <= awg.channel_count
            }
            for name, awg in self.all_awgs.items()
        }

    @property
    def compiler_inputs(self) -> list[Any]:
        """While these stay equal, so do the programs."""
        awgs = self.all_awgs.values()
        channels = [[a.channel_settings(n + 1) for n in range(a.channel_count)] for a in awgs]
        batch = self.readout and self.readout.settings
        return [self.setup, batch, channels, [(awg.settings, awg.limits) for awg in awgs]]

    @property
    def _unchecked(self) -> Setup:
        clocks = {
            name: AwgTiming(awg.settings.sample_rate, awg.step_grid, awg.shortest_step)
            for name, awg in self.all_awgs.items()
        }
        qubits = {name: qubit.settings for name, qubit in self.qubits.items()}
        couplers = {name: coupler.settings for name, coupler in self.couplers.items()}
        ports = {name: port.settings for name, port in self.ports.items()}
        marker = self.readout.settings if self.readout else None
        return Setup(clocks, qubits, marker, couplers, ports)

    @property
    def setup(self) -> Setup:
        setup = self._unchecked
        qubits, couplers, ports = setup.qubits, setup.couplers, setup.ports
        parts: dict[str, Any] = {**ports, **qubits, **couplers, "the readout": setup.marker}
        gates = {gate: None for each in setup.virtual_gates.values() for gate in each.matrix}
        lines = {k: port for k, port in ports.items() if k not in setup.virtual_gates} | gates
        for name, part in parts.items():
            with located(name):
                _check_names("AWG", self.all_awgs, getattr(part, "awg", None))
                keys = "port", "detuning_port", "readout_port", "flux_port"
                _check_names("port", lines, *(getattr(part, key, None) for key in keys))
                flux_port = getattr(part, "flux_port", None)
                if not isinstance(lines.get(flux_port or ""), BasebandPortSettings | None):
                    raise InputError(
                        f"its `flux_port`, {flux_port}, is not a BasebandPort or a virtual gate. "
                        "Name the port of its flux line."
                    )
        self.check_couplings()
        return with_timings(setup, self.all_awgs)

    def check_couplings(self, place: Callable[[str, str], str] = lambda name, key: name) -> None:
        """What qubits and couplers say of each other. `place` says where a setting was given."""
        records = {name: each._settings.record for name, each in self.tunable.items()}
        keys = "qubits", "crosstalk", "stark_shifts", "shift_per_volt", "spectator_phases"
        for name, key in product(records, keys):
            if named := getattr(records[name], key, ()):
                with located(place(name, key)):
                    _check_names("qubit", self.qubits, *named)
        tuned: dict[str, str] = {}
        for name in (name for name in self.qubits if records[name].flux_port):
            if (other := tuned.setdefault(records[name].flux_port, name)) != name:
                raise InputError(
                    f"{other} and {name} have the same `flux_port`. Give each its own."
                )
        joined: dict[frozenset[str], str] = {}
        for name in self.couplers:
            if (other := joined.setdefault(frozenset(records[name].qubits), name)) != name:
                raise InputError(f"{other} and {name} couple the same two qubits. Remove one.")
            for qubit in (each for each in records[name].qubits if records[each].isolated):
                raise InputError(
                    f"{place(qubit, 'isolated')}: it says `isolated`, but {name} couples it. "
                    "Remove one of the two."
                )
            own, second = records[name], records[name].qubits[1]
            if own.swaps_through_arc and own.detuning_port != records[second].flux_port:
                raise InputError(
                    f"{place(name, 'detuning_port')}: {own.detuning_port} is not the `flux_port` "
                    f"of its second qubit, {second}. Name that, or give `detuning_per_volt`."
                )


def _check_names(what: str, known: Mapping[str, Any], *names: str | None) -> None:
    for name in names:
        if name is not None and name not in known:
            raise unknown(what, name, known)
