"""A filter that undoes a line's response, as far as a bound on its gain allows."""

from typing import NamedTuple

import numpy as np

from qeed_lab.pulses.line_response import LineResponse
from qeed_lab.pulses.shapes import Reals

_POINTS = 1 << 15
_LEAD = 40
_NEGLIGIBLE = 1e-4
# Towards half the sample rate nothing can be undone, and trying to would only ring.
_TAPER_FROM = 0.25


class Inverse(NamedTuple):
    """Taps, of which the first `lead` come before the sample that they stand for."""

    taps: Reals
    lead: int
    bounded_above: float | None
    """The frequency from which the gain is held at its bound."""

    @property
    def tail(self) -> int:
        return len(self.taps) - 1 - self.lead

    def applied(self, volts: Reals) -> Reals:
        """`volts` must be zero for `lead` samples at the start, and level for `tail` at the end."""
        continued = np.pad(volts, (0, self.lead), mode="edge")
        return np.convolve(continued, self.taps)[self.lead : self.lead + len(volts)]


def inverse_of(line: LineResponse, rate: float, most_gain: float) -> Inverse:
    fractions = np.fft.rfftfreq(_POINTS)
    response = line.at(fractions * rate)
    wanted = 1 / np.maximum(np.abs(response), 1e-12)
    # A soft knee: a sharp one would make the filter long.
    gain = wanted / (1 + (wanted / most_gain) ** 16) ** (1 / 16)
    undone = np.cos(np.pi / 2 * np.clip((fractions - _TAPER_FROM) / (0.5 - _TAPER_FROM), 0, 1)) ** 2
    spectrum = 1 + undone * (gain * np.exp(-1j * np.angle(response)) - 1)
    taps = np.fft.fftshift(np.fft.irfft(spectrum))
    # Anything earlier than this, or later than the table's resolution can tell, is its noise.
    peak = int(np.argmax(np.abs(taps)))
    first = min(peak, _POINTS // 2) - _LEAD
    known = (
        max(peak, _POINTS // 2)
        + _LEAD
        + int(min(rate / (2 * np.diff(line.frequencies).min()), _POINTS / 4))
    )
    left = np.abs(np.cumsum(taps[:known][::-1]))
    kept = taps[first : max(known - int(np.argmax(left > _NEGLIGIBLE)), _POINTS // 2 + 1)]
    limited = (wanted > most_gain) & (fractions < _TAPER_FROM)
    start = float(fractions[np.argmax(limited)] * rate) if limited.any() else None
    return Inverse(kept, _POINTS // 2 - first, start)
