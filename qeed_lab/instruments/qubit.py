"""The qubit as a QCoDeS instrument."""

from typing import ClassVar

from qcodes.parameters import Parameter

from qeed_lab.device.ports import Mixer
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.instruments.ports import IqPort, PortUse, PortUser


class Qubit(PortUser[QubitSettings]):
    """What the station believes about a qubit and its drive line. It talks to no hardware."""

    settings_type = QubitSettings
    port_uses: ClassVar = {
        "port": PortUse(
            IqPort, {key: key for key in Mixer.model_fields}, {"lo_frequency": 0, "max_voltage": 1}
        )
    }

    port: Parameter
    awg: Parameter
    frequency: Parameter
    lo_frequency: Parameter
    rabi_per_volt: Parameter
    max_voltage: Parameter
    i_channel: Parameter
    q_channel: Parameter
    anharmonicity: Parameter
    flux_port: Parameter
    park: Parameter
    flux_period: Parameter
    asymmetry: Parameter
    sweet_spot: Parameter
    flux_rise_time: Parameter
    flux_settling: Parameter
    gate_duration: Parameter
    drag: Parameter
    gates: Parameter
    gate_set: Parameter
    reset_time: Parameter
    prepare: Parameter
    measure: Parameter
    partner: Parameter
    readout_level: Parameter
    readout_window: Parameter
    mixer_gain: Parameter
    mixer_phase: Parameter
    mixer_offset_i: Parameter
    mixer_offset_q: Parameter
    invert_q: Parameter
    compression: Parameter
    line_bandwidth: Parameter
    crosstalk: Parameter
    isolated: Parameter
    leave_crosstalk: Parameter
    stark_shifts: Parameter
    heat_shift: Parameter
    heat_time: Parameter
    t1: Parameter
    t2: Parameter
    t2_exponent: Parameter
    t2_star: Parameter
    noise_spectrum: Parameter
    signal_0: Parameter
    signal_1: Parameter
    contrast: Parameter
    readout_port: Parameter
    readout_frequency: Parameter
    readout_amplitude: Parameter
    readout_duration: Parameter
    time_of_flight: Parameter
    readout_weights: Parameter
    discriminator: Parameter
    confusion: Parameter
    confusion_shots: Parameter
    thermal_population: Parameter
    resonator_frequency: Parameter
    resonator_linewidth: Parameter
    dispersive_shift: Parameter
    critical_amplitude: Parameter
