"""The digitiser of the simulated bench's charge sensors."""

from typing import Any

import numpy as np

from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.digitiser import Acquisition, Digitiser, Tally
from qeed_lab.instruments.readings import Readings
from qeed_lab.simulator.bench import SimulatedBench


class SimulatedSensors(Digitiser):
    """Integrates the `sensors` of the simulated bench named `bench`, over each `acquire` window.

    Both spins of a pair give the signal of that pair's sensor.
    """

    def __init__(self, name: str, bench: str, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._bench = bench
        self._loaded: Acquisition | None = None

    def check(self, acquisition: Acquisition) -> None:
        if acquisition.keeps == "traces":
            raise InputError(f"{self.name} gives one signal for each reading, and no traces.")

    def load(self, acquisition: Acquisition) -> None:
        self._loaded = acquisition

    def arm(self, qubits: Any, points: int, shots: int) -> None:
        return

    def abort(self) -> None:
        self._loaded = None

    def fetch(self) -> Readings:
        if self._loaded is None:
            raise InstrumentError(f"{self.name} has no acquisition. Call load before fetch.")
        acquisition, self._loaded = self._loaded, None
        bench: SimulatedBench = sibling(self._bench, f"{self.name}'s bench")
        times = np.array([[(each.start, each.end) for each in row] for row in acquisition.echoes])
        tally = Tally(acquisition, in_step=True)
        signals = bench._sensed(acquisition.qubits, times, acquisition.shots)
        tally.add(signals.reshape(-1, len(acquisition.qubits)))
        return tally.readings()
