"""From a mixer's envelope to the drive that a qubit feels, in the LO's frame."""

import math

import numpy as np

from qeed_lab.dynamics.line import pole, response
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit


class DriveLine:
    """A one-pole filter, a sloping gain and an amplifier that compresses, for one LO's signals."""

    def __init__(self, qubit: TrueQubit, rate: float, lo: float) -> None:
        self._qubit, self.lo = qubit, lo
        self._pole = pole(qubit.line_bandwidth, rate) if qubit.line_bandwidth else 0.0
        # A qubit beyond the band feels only the weak aliases of the held samples.
        own = min(abs(qubit.frequency - lo), rate / 2)
        self._gain = abs(response(own, self._pole, rate))
        self.settling = math.ceil(-20 / math.log(self._pole)) if self._pole else 0
        # At f above the qubit, the gain is 1 + gain_slope f while f is far under the rate.
        turn = np.exp(1j * math.tau * (qubit.frequency - lo) / rate)
        side = qubit.gain_slope * rate / (2j * math.tau)
        self._taps = np.array([side, turn, -side * turn**2])
        self.settling += 2 * bool(side)

    def felt(self, volts: Stage) -> Stage:
        """The drive in Hz, for a stage of the envelope that the mixers put out."""
        level, _, samples = volts
        if self._pole and len(samples):
            # The filter's memory is short, so doubling its reach a few times sums all of it.
            samples = (1 - self._pole) * (samples - level)
            for reach in 2 ** np.arange(self.settling.bit_length()):
                samples[reach:] += self._pole**reach * samples[:-reach]
            samples += level
        if self._qubit.gain_slope:
            if len(samples):
                samples = np.convolve(np.r_[level, level, samples], self._taps, "valid")
            level = level * self._taps.sum()
        return Stage(self._amplified(level), volts.held, self._amplified(samples))

    def _amplified(self, volts: np.ndarray) -> np.ndarray:
        volts = volts / self._gain
        if self._qubit.compression:
            squeeze = self._qubit.compression * np.abs(volts) ** 2
            saturated = 2 / 3 / np.sqrt(3 * np.maximum(squeeze, 1 / 3))
            volts = volts * np.where(squeeze < 1 / 3, 1 - squeeze, saturated)
        return self._qubit.rabi_per_volt * volts.conj()
