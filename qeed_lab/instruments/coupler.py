"""A fixed coupling, a coupler or an exchange as a QCoDeS instrument."""

from typing import ClassVar

from qcodes.parameters import Parameter

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.instruments.ports import BasebandPort, PortUse, PortUser


class Coupler(PortUser[CouplerSettings]):
    """What the station believes about the coupling of two qubits. It talks to no hardware."""

    settings_type = CouplerSettings
    port_uses: ClassVar = {
        "port": PortUse(
            BasebandPort,
            {key: key for key in ("awg", "channel", "idle_voltage", "max_voltage")},
            {"channel": 1, "max_voltage": 1},
        ),
        "detuning_port": PortUse(
            BasebandPort, {"detuning_channel": "channel"}, {"detuning_channel": 1}
        ),
    }

    qubits: Parameter
    port: Parameter
    detuning_port: Parameter
    awg: Parameter
    kind: Parameter
    channel: Parameter
    detuning_channel: Parameter
    detuning_per_volt: Parameter
    detuning_gain: Parameter
    transfer: Parameter
    residual: Parameter
    e_fold: Parameter
    coupling: Parameter
    zz: Parameter
    shift_per_volt: Parameter
    rise_time: Parameter
    detuning_delay: Parameter
    settling: Parameter
    max_voltage: Parameter
    max_rabi: Parameter
    idle_voltage: Parameter
    alignment_time: Parameter
    gates: Parameter
    phases: Parameter
    spectator_phases: Parameter
    decoupled: Parameter
