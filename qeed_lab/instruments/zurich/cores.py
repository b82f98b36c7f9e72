"""Which AWG cores a station's ports use. Core n has the channels 2n + 1 and 2n + 2."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from qeed_lab.device.ports import MarkerPortSettings, Port, channels_of


class CoreUse(NamedTuple):
    """The channels of one core that have an analogue port, and those that have a marker port."""

    core: int
    analogue: tuple[int, ...]
    marked: tuple[int, ...]


def core_of(channel: int) -> int:
    return (channel - 1) // 2


def side_of(channel: int) -> int:
    return (channel - 1) % 2


def pair_of(core: int) -> tuple[int, int]:
    return 2 * core + 1, 2 * core + 2


def cores_used(ports: Mapping[str, Port]) -> list[CoreUse]:
    marked = {port.channel for port in ports.values() if isinstance(port, MarkerPortSettings)}
    analogue = analogue_channels(ports)
    return [
        CoreUse(core, _on_core(analogue, core), _on_core(marked, core))
        for core in sorted(set(map(core_of, analogue | marked)))
    ]


def analogue_channels(ports: Mapping[str, Port]) -> set[int]:
    analogue = (port for port in ports.values() if not isinstance(port, MarkerPortSettings))
    return {number for port in analogue for number in channels_of(port)}


def _on_core(channels: Iterable[int], core: int) -> tuple[int, ...]:
    return tuple(number for number in sorted(channels) if core_of(number) == core)
