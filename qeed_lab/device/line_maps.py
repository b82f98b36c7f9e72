"""What the AWGs must put out for 1 V at the sample, through a map and the lines' attenuation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from qeed_lab import units
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.virtual_gates import VirtualGatesSettings

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class LineMap:
    """Ports whose outputs are worked out together. One with attenuation alone has no `gates`.

    `weights` are volts at each port's AWG for 1 V at the sample, with a column for each of
    `sources`. The gates are timed in the samples of `clock`, the slowest of the ports' AWGs.
    """

    ports: Mapping[str, BasebandPortSettings]
    gates: Mapping[str, float]
    """The idle level of each."""
    weights: np.ndarray
    clock: str

    @classmethod
    def of(
        cls, ports: Mapping[str, BasebandPortSettings], settings: VirtualGatesSettings, clock: str
    ) -> Self:
        """`ports` are in the order of the settings' own."""
        array, gains = settings.array, np.array([[port.gain] for port in ports.values()])
        inverse = np.linalg.inv(array)
        inverse[np.abs(inverse) < _ROUNDING] = 0
        idle = (array @ [port.idle_voltage for port in ports.values()]).tolist()
        weights = np.c_[inverse, np.eye(len(ports))] / gains
        return cls(ports, dict(zip(settings.matrix, idle, strict=True)), weights, clock)

    @classmethod
    def alone(cls, name: str, port: BasebandPortSettings) -> Self:
        return cls({name: port}, {}, np.array([[1 / port.gain]]), port.awg or "")

    @property
    def sources(self) -> dict[str, float]:
        """What a step can move, with its idle level: the gates, and then the ports themselves."""
        return {**self.gates, **{name: port.idle_voltage for name, port in self.ports.items()}}

    def reach(
        self, source: str, ends: Mapping[str, tuple[float, float]] | None = None
    ) -> tuple[float, float]:
        """Its lowest and highest volts at the sample, while the other sources stay at idle.

        `ends` are further limits on the ports' outputs.
        """
        sources, low, high = self.sources, -np.inf, np.inf
        column = self.weights[:, list(sources).index(source)].tolist()
        for (name, port), weight in zip(self.ports.items(), column, strict=True):
            if weight:
                limit, rest = port.max_voltage, port.resting[port.channel]
                allowed = (ends or {}).get(name, (-limit, limit))
                down, up = sorted((min(max(k, -limit), limit) - rest) / weight for k in allowed)
                low, high = max(low, down), min(high, up)
        return sources[source] + low, sources[source] + high

    def stand_in(self, gate: str) -> BasebandPortSettings:
        """A virtual gate as steps and couplers see it, on the channel that it moves most."""
        column = self.weights[:, list(self.gates).index(gate)]
        main = list(self.ports.values())[int(np.abs(column).argmax())]
        return BasebandPortSettings.model_construct(
            awg=self.clock,
            channel=main.channel,
            idle_voltage=self.gates[gate],
            max_voltage=min(max(map(abs, self.reach(gate))), units.VOLTAGE.largest),
        )
