"""From the volts on baseband lines to the couplings and shifts that they cause."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.pulses.flux_line import FluxLines
from qeed_lab.simulator.arcs import TrueArc
from qeed_lab.simulator.stages import Stage

_FINER = 8
_TAIL_TIMES = 12
# In volts: beside smaller steps, a sample is as good as its mean.
_SHARP = 1e-3


class _Wire:
    """Each step of the volts arrives as a Gaussian edge, followed by its tails.

    An edge is centred on its step, since a lab lines its cables up. So it begins `lead` samples
    early, and it is over after `settling`.
    """

    def __init__(self, line: FluxLines, delay: float, rate: float) -> None:
        self._tails, self._rate = line.settling, rate
        self._width = line.rise_time / (2 * ndtri(0.9))
        reach = 5 * self._width + abs(delay)
        self.lead = math.ceil(reach * rate + 0.25) if reach or line.settling else 0
        longest = max((time for _, time in line.settling), default=0)
        self.settling = self.lead + math.ceil(_TAIL_TIMES * longest * rate)

    def _missing(self, delay: float) -> np.ndarray:
        """(samples around a step, moments within each): what its edge differs from it."""
        ages = np.arange(-self.lead, self.lead + 1)[:, None] + (np.arange(_FINER) + 0.5) / _FINER
        # Even a perfect edge is spread over one moment, so that no part of a delay is lost.
        risen = ndtr((ages - delay * self._rate) / max(self._width * self._rate, 0.5 / _FINER))
        return risen - (ages > 0)

    def _around(self, volts: np.ndarray, level: float) -> np.ndarray:
        """For each sample, the steps whose edges reach it, from the latest to the earliest."""
        steps = np.zeros(len(volts) + 2 * self.lead)
        steps[self.lead :][: len(volts)] = np.diff(volts, prepend=level)
        return sliding_window_view(steps, 2 * self.lead + 1)[:, ::-1]

    def _overshoot(self, volts: np.ndarray, level: float) -> np.ndarray:
        """The mean of the tails in each sample."""
        steps, total = np.diff(volts, prepend=level), np.zeros(len(volts))
        for share, time in self._tails:
            kept = math.exp(-1 / (time * self._rate))
            total += lfilter([share * time * self._rate * (1 - kept)], [1, -kept], steps)
        return total


class TrueFluxLines(_Wire):
    """A coupler's two lines. Only the one that detunes has tails."""

    def __init__(self, coupler: CouplerLines, rate: float) -> None:
        super().__init__(coupler, coupler.detuning_delay, rate)
        self._coupler = coupler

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
        shifts += self._overshoot(shifts.real, volts.level[1])
        couplings = _summed_up(coupler.coupling_at(fine))
        couplings[(fine == volts.level[0]).all(axis=1)] = level[0]
        return Stage(level, volts.held, np.array([couplings, coupler.detuning_per_volt * shifts]))

    def _edges(self, volts: np.ndarray, level: float, delay: float) -> np.ndarray:
        """(samples, moments within each)."""
        return volts[:, None] + self._around(volts, level) @ self._missing(delay)


class TrueArcLine(_Wire):
    """A transmon's flux line. Its edges and tails act on the volts, before the `arc` does."""

    def __init__(self, arc: TrueArc, resting: float, rate: float) -> None:
        super().__init__(arc.qubit.flux_line, arc.qubit.flux_delay, rate)
        self._arc, self._at_rest = arc, arc.at(resting)[0]
        self._edge = self._missing(arc.qubit.flux_delay)

    def felt(self, volts: Stage) -> Stage:
        """Rows of the shift from rest, and of what flux noise adds to it, as `TrueFluxLines`."""
        level, held, samples = volts
        found = np.zeros((2, len(samples)), complex)
        if self.settling and len(samples):
            steps, own = np.diff(samples, prepend=level), slice(self.lead, self.lead + len(samples))
            means = samples + np.convolve(steps, self._edge.mean(axis=1))[own]
            means += self._overshoot(means, float(level))
            found[:] = self._arc.at(means)
            sharp = np.convolve(np.abs(steps), np.ones(len(self._edge)))[own] > _SHARP
            within = self._edge - self._edge.mean(axis=1, keepdims=True)
            within *= 1 + sum(share for share, _ in self._tails)
            fine = self._around(samples, float(level))[sharp] @ within + means[sharp, None]
            found[0, sharp] = _summed_up(self._arc.at(fine)[0])
        else:
            found[:] = self._arc.at(samples)
        found[0] -= self._at_rest
        return Stage(np.subtract(self._arc.at(level), [self._at_rest, 0]), held, found)


def _summed_up(fine: np.ndarray) -> np.ndarray:
    from_the_middle = (np.arange(_FINER) + 0.5) / _FINER - 0.5
    return fine @ (1 + 1j * from_the_middle) / _FINER
