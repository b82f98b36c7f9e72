"""From the volts on a coupler's two lines to its coupling and the second qubit's shift."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.simulator.stages import Stage

_FINER = 8
_TAIL_TIMES = 12


class TrueFluxLines:
    """Each step of the volts arrives as a Gaussian edge, followed on the detuning by its tails.

    An edge is centred on its step, since a lab lines its cables up. So it begins `lead` samples
    early, and it is over after `settling`.
    """

    def __init__(self, coupler: CouplerLines, rate: float) -> None:
        self._coupler, self._rate = coupler, rate
        self._width = coupler.rise_time / (2 * ndtri(0.9))
        reach = 5 * self._width + abs(coupler.detuning_delay)
        self.lead = math.ceil(reach * rate + 0.25) if reach or coupler.settling else 0
        longest = max((time for _, time in coupler.settling), default=0)
        self.settling = self.lead + math.ceil(_TAIL_TIMES * longest * rate)

    def felt(self, volts: Stage) -> Stage:
        """Rows of g or J and of the shift, in Hz. A sample is its mean + i its first moment."""
        coupler, (on_coupling, on_detuning) = self._coupler, volts.samples
        level = np.array(
            [coupler.coupling_at(volts.level[0]), coupler.detuning_per_volt * volts.level[1]]
        )
        if not (self.settling and len(on_coupling)):
            rows = coupler.coupling_at(on_coupling), coupler.detuning_per_volt * on_detuning
            return Stage(level, volts.held, np.array(rows))
        fine = self._edges(on_coupling, volts.level[0], 0.0)
        shifts = _summed_up(self._edges(on_detuning, volts.level[1], coupler.detuning_delay))
        steps = np.diff(shifts.real, prepend=volts.level[1])
        for share, time in coupler.settling:
            kept = math.exp(-1 / (time * self._rate))
            tail = share * time * self._rate * (1 - kept) * steps
            for reach in 2 ** np.arange(self.settling.bit_length()):
                tail[reach:] += kept**reach * tail[:-reach]
            shifts = shifts + tail
        couplings = _summed_up(coupler.coupling_at(fine))
        couplings[(fine == volts.level[0]).all(axis=1)] = level[0]
        return Stage(level, volts.held, np.array([couplings, coupler.detuning_per_volt * shifts]))

    def _edges(self, volts: np.ndarray, level: float, delay: float) -> np.ndarray:
        """(samples, moments within each)."""
        ages = np.arange(-self.lead, self.lead + 1)[:, None] + (np.arange(_FINER) + 0.5) / _FINER
        # Even a perfect edge is spread over one moment, so that no part of a delay is lost.
        risen = ndtr((ages - delay * self._rate) / max(self._width * self._rate, 0.5 / _FINER))
        steps = np.diff(volts, prepend=level)
        missing = [
            np.convolve(steps, each)[self.lead :][: len(volts)] for each in (risen - (ages > 0)).T
        ]
        return volts[:, None] + np.transpose(missing)


def _summed_up(fine: np.ndarray) -> np.ndarray:
    from_the_middle = (np.arange(_FINER) + 0.5) / _FINER - 0.5
    return fine @ (1 + 1j * from_the_middle) / _FINER
