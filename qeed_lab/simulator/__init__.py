"""Emulated AWGs, and the drive line, qubit and readout behind them."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.simulator.bench import SimulatedBench
    from qeed_lab.simulator.emulators.alazar import SimulatedAlazar
    from qeed_lab.simulator.emulators.qblox.cluster import SimulatedCluster as SimulatedCluster
    from qeed_lab.simulator.power_meter import SimulatedPowerMeter
    from qeed_lab.simulator.readout import SimulatedReadout
    from qeed_lab.simulator.source import SimulatedSGS100A

# SimulatedCluster needs the extra `qblox-sim`, so `import *` leaves it out.
__all__ = [
    "SimulatedAlazar",
    "SimulatedBench",
    "SimulatedPowerMeter",
    "SimulatedReadout",
    "SimulatedSGS100A",
]
# pytest imports our fixtures in every project that has us installed, and must not wait for QCoDeS.
__getattr__, __dir__ = exports(
    __name__,
    {
        "SimulatedAlazar": "emulators.alazar",
        "SimulatedBench": "bench",
        "SimulatedCluster": "emulators.qblox.cluster",
        "SimulatedPowerMeter": "power_meter",
        "SimulatedReadout": "readout",
        "SimulatedSGS100A": "source",
    },
)
