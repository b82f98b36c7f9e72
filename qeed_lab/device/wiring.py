"""All the ports of a station, with no two on one connector."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import TypeVar, cast

from qeed_lab.device.ports import (
    MarkerPortSettings,
    Port,
    channels_of,
    type_name,
)
from qeed_lab.errors import InputError, unknown

P = TypeVar("P", bound=Port)

READOUT_MARKER = "readout.marker"


@dataclass(frozen=True)
class Wiring:
    """`aliases` lead from every name for a port to its key in `ports`.

    A qubit's or a coupler's name stands for its port, and `NAME.detuning` for a coupler's second.
    """

    ports: Mapping[str, Port]
    aliases: Mapping[str, str]

    def find(self, name: str, *kinds: type[P]) -> tuple[str, P]:
        """The port's key and settings. It must be of one of `kinds`."""
        if name not in self.aliases:
            raise unknown("port", name, (k for k, v in self.ports.items() if isinstance(v, kinds)))
        port = self.ports[self.aliases[name]]
        if not isinstance(port, kinds):
            needed = " or ".join(type_name(kind) for kind in kinds)
            raise InputError(
                f"the port {name} is of the type {type_name(type(port))}, but this needs {needed}."
            )
        return self.aliases[name], cast(P, port)


def detuning_port(coupler: str) -> str:
    return f"{coupler}.detuning"


def wiring_of(uses: Mapping[str, str | Port], named: Container[str], only: str | None) -> Wiring:
    """Ports on the same connectors become one. If there is an `only` AWG, every port is on it."""
    ports, aliases, owners = dict[str, Port](), dict[str, str](), dict[tuple[object, ...], str]()
    for name, port in uses.items():
        if isinstance(port, str):
            aliases[name] = aliases[port]
            continue
        if only is not None:
            port = port.model_copy(update={"awg": only})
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
    return Wiring(ports, aliases)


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
