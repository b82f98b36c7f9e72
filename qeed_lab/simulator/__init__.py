"""Emulated AWGs, and the drive line, qubit and readout behind them."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.simulator.bench import SimulatedBench as SimulatedBench
    from qeed_lab.simulator.emulators.alazar import SimulatedAlazar as SimulatedAlazar
    from qeed_lab.simulator.emulators.qblox.cluster import SimulatedCluster as SimulatedCluster
    from qeed_lab.simulator.exact_shots import true_shots as true_shots
    from qeed_lab.simulator.power_meter import SimulatedPowerMeter as SimulatedPowerMeter
    from qeed_lab.simulator.readout import SimulatedReadout as SimulatedReadout
    from qeed_lab.simulator.sensors import SimulatedSensors as SimulatedSensors
    from qeed_lab.simulator.source import SimulatedSGS100A as SimulatedSGS100A

# pytest imports our fixtures in every project that has us installed, and must not wait for QCoDeS.
__getattr__, __dir__, __all__ = exports(__name__, __file__, needing_extras=["SimulatedCluster"])
