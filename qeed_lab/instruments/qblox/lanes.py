"""The jobs that a sequencer can have."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qeed_lab.device.ports import BasebandPortSettings, Carrier


@dataclass(frozen=True, kw_only=True)
class Lane:
    """One sequencer's settings. It plays `delay` ns late, with `held_bits` high throughout."""

    parameters: Mapping[str, Any]
    connections: Mapping[str, str] = field(default_factory=dict)
    delay: int = 0
    held_bits: int = 0

    @property
    def skew(self) -> int:
        """How much later than `delay` the last of its ports plays."""
        return 0


@dataclass(frozen=True, kw_only=True)
class DriveLane(Lane):
    """Plays `factor` times I + iQ. Tones that overlap on a port each have a `voice` of their own.

    A lane for tones has a `carrier` at an IF of 0. Any other has no `voice`.
    """

    carrier: Carrier
    voice: int | None
    channels: tuple[int, ...]
    factor: complex = 1


class LevelPath(NamedTuple):
    name: str
    port: BasebandPortSettings
    skew: int


@dataclass(frozen=True, kw_only=True)
class LevelLane(Lane):
    """Plays one or two baseband ports, on top of the module's offsets, up to `reach` volts."""

    paths: tuple[LevelPath, ...]
    reach: float

    @property
    def skew(self) -> int:
        return max(path.skew for path in self.paths)


@dataclass(frozen=True, kw_only=True)
class InputLane(Lane):
    """Integrates a qubit's echo under one `part` of its weights. One raises the marker too."""

    qubit: str
    part: int
    marker_bit: int


class MarkerBit(NamedTuple):
    name: str
    bit: int
    skew: int


@dataclass(frozen=True, kw_only=True)
class MarkerLane(Lane):
    markers: tuple[MarkerBit, ...]

    @property
    def skew(self) -> int:
        return max((marker.skew for marker in self.markers), default=0)
