"""From the envelope that the qubit should see to the volts on a mixer's ports."""

import math

import numpy as np

from qeed_lab.device.ports import Carrier, Mixer
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.pulses.shapes import Complexes, Reals
from qeed_lab.units import show


def envelope_volts(envelope: Complexes, line: Carrier | QubitSettings) -> Complexes:
    """conj(xi) over the Rabi frequency per volt, raised to undo the amplifier's compression."""
    linear = envelope.conj() / line.rabi_per_volt
    if not line.compression:
        return linear
    squeeze = line.compression * np.abs(linear) ** 2
    if squeeze.max() >= 4 / 27:
        reach = line.rabi_per_volt * math.sqrt(4 / 27 / line.compression)
        raise InputError(
            f"a Rabi frequency of {show(np.abs(envelope).max(), 'Hz')} is beyond the "
            f"{show(reach, 'Hz')} at which the line saturates. Use a longer pulse."
        )
    # The root near 1 of boost (1 - squeeze boost^2) = 1, in a form that holds for either sign.
    root = np.sqrt(3 * squeeze + 1e-30 + 0j)
    return linear * (2 * np.sin(np.arcsin(1.5 * root) / 3) / root).real


def check_below_nyquist(frequency: float, sample_rate: float) -> None:
    if abs(frequency) >= sample_rate / 2:
        raise InputError(
            f"an IF of {show(frequency, 'Hz')} is not below half the sample rate of "
            f"{show(sample_rate, 'S/s')}. Bring lo_frequency nearer to the drive."
        )


def mixer_ports(wanted: Complexes, mixer: Mixer) -> tuple[Reals, Reals]:
    """I and Q, without DC, that make this mixer put out Re(wanted exp(i w_LO t))."""
    in_phase = wanted.real
    if mixer.mixer_phase:
        in_phase = in_phase + math.tan(mixer.mixer_phase) * wanted.imag
    sign = -1 if mixer.invert_q else 1
    return in_phase, wanted.imag * (sign / (mixer.mixer_gain * math.cos(mixer.mixer_phase)))
