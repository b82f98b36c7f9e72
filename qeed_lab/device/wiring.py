"""All the ports of a station, with no two on one connector."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

from qeed_lab.device.line_maps import LineMap
from qeed_lab.device.ports import (
    BasebandPortSettings,
    MarkerPortSettings,
    Port,
    channels_of,
    type_name,
)
from qeed_lab.device.virtual_gates import VirtualGatesSettings
from qeed_lab.errors import InputError, located, unknown

P = TypeVar("P", bound=Port)

READOUT_MARKER = "readout.marker"


@dataclass(frozen=True)
class Wiring:
    """`aliases` lead from every name for a port to its key in `ports`, or to a virtual gate.

    A qubit's or a coupler's name stands for its port, and `NAME.detuning` for a coupler's second.
    `maps` has each VirtualGates, and each other port with attenuation, by name.
    """

    ports: Mapping[str, Port]
    aliases: Mapping[str, str]
    maps: Mapping[str, LineMap]

    @cached_property
    def ports_and_gates(self) -> dict[str, Port]:
        """A virtual gate stands here as a baseband port."""
        gates = {name: each.stand_in(name) for each in self.maps.values() for name in each.gates}
        return {**self.ports, **gates}

    @cached_property
    def mapped(self) -> dict[str, LineMap]:
        """The virtual gates and ports whose volts are not those of an AWG, each with its map."""
        return {name: each for each in self.maps.values() for name in each.sources}

    @cached_property
    def outputs(self) -> dict[str, Port]:
        """`ports`, with every voltage as the AWGs put it out."""
        return {
            name: port.at_output if isinstance(port, BasebandPortSettings) else port
            for name, port in self.ports.items()
        }

    def find(self, name: str, *kinds: type[P]) -> tuple[str, P]:
        """The port's key and settings. It must be of one of `kinds`."""
        ports = self.ports_and_gates
        if name not in self.aliases:
            raise unknown("port", name, (k for k, v in ports.items() if isinstance(v, kinds)))
        port = ports[self.aliases[name]]
        if not isinstance(port, kinds):
            needed = " or ".join(type_name(kind) for kind in kinds)
            raise InputError(
                f"the port {name} is of the type {type_name(type(port))}, but this needs {needed}."
            )
        return self.aliases[name], cast(P, port)

    def reach(
        self, name: str, ends: Mapping[str, tuple[float, float]] | None = None
    ) -> tuple[float, float]:
        """The lowest and highest volts at the sample, for a baseband port or gate that moves alone.

        `ends` are limits on the ports' outputs besides `max_voltage`, such as their full scale.
        """
        key, port = self.find(name, BasebandPortSettings)
        return (self.mapped.get(key) or LineMap.alone(key, port)).reach(key, ends)


def detuning_port(coupler: str) -> str:
    return f"{coupler}.detuning"


def wiring_of(
    uses: Mapping[str, str | Port],
    named: Container[str],
    matrices: Mapping[str, VirtualGatesSettings],
    rates: Mapping[str, float],
) -> Wiring:
    """Ports on the same connectors become one. If `rates` has only one AWG, every port is on it."""
    ports, aliases, owners = dict[str, Port](), dict[str, str](), dict[tuple[object, ...], str]()
    for name, gate in ((name, gate) for name, each in matrices.items() for gate in each.matrix):
        if gate in uses or gate in aliases or gate in matrices:
            raise InputError(f"{name}: the name {gate} is in use. Give the virtual gate another.")
        aliases[gate] = gate
    for name, port in uses.items():
        if isinstance(port, str):
            aliases[name] = aliases[port]
            continue
        if len(rates) == 1:
            port = port.model_copy(update={"awg": next(iter(rates))})
        elif port.awg is None:
            raise InputError(f"the station has several AWGs, so {name} needs `awg`. Name one.")
        bit = port.marker if isinstance(port, MarkerPortSettings) else None
        connectors = [(port.awg, number, bit) for number in channels_of(port)]
        other = next((owners[each] for each in connectors if each in owners), None)
        if other is None:
            owners |= dict.fromkeys(connectors, name)
        key = aliases[name] = other or name
        ports[key] = _merged(key, ports[key], name, port, name not in named) if other else port
    for name, key in aliases.items():
        if key == aliases.get(detuning_port(name)):
            raise InputError(f"{name} has its coupling and its detuning on one channel. Use two.")
    return Wiring(ports, aliases, _maps(ports, aliases, matrices, rates))


def _maps(
    ports: Mapping[str, Port],
    aliases: Mapping[str, str],
    matrices: Mapping[str, VirtualGatesSettings],
    rates: Mapping[str, float],
) -> dict[str, LineMap]:
    baseband = {k: port for k, port in ports.items() if isinstance(port, BasebandPortSettings)}
    maps, free = {}, dict(baseband)
    for name, settings in matrices.items():
        own = {}
        with located(name):
            for port in settings.ports:
                if (key := aliases.get(port, "")) not in baseband:
                    raise unknown("BasebandPort", port, baseband)
                if key not in free:
                    raise InputError(f"{port}'s channel is in a map already. Put it in one, once.")
                own[key] = free.pop(key)
        clock = min((port.awg or "" for port in own.values()), key=rates.__getitem__)
        maps[name] = LineMap.of(own, settings, clock)
    return maps | {k: LineMap.alone(k, port) for k, port in free.items() if port.attenuation}


def _merged(first: str, one: Port, second: str, other: Port, is_own: bool) -> Port:
    """A qubit's or a coupler's own max_voltage is what it can bear, so the lower one holds."""
    if type(one) is not type(other):
        difference = "is another kind of port"
    else:
        keys = [key for key, value in one if value != getattr(other, key)]
        if not keys:
            return one
        if is_own and keys == ["max_voltage"]:
            return min(one, other, key=lambda port: vars(port)["max_voltage"])
        difference = f"has another {' and '.join(keys)}"
    number = min({*channels_of(one)} & {*channels_of(other)})
    raise InputError(
        f"{second} shares channel {number} with {first}, but {difference}. Give it channels of "
        "its own, or make the two agree in everything."
    )
