"""The noise in a qubit's frequency, as a spectrum."""

import math
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, Record
from qeed_lab.pulses.shapes import Reals

_SIZE = replace(units.WIDTH, smallest=0.0, largest=1e14, smallest_bare=0.0)
_EDGE = replace(units.BANDWIDTH, name="a noise frequency", example="10 Hz", smallest=1e-6)
_LINES_A_DECADE, _LINES_A_CYCLE = 20, 4
_PIECES = 128


class NoiseSpectrum(Record):
    """The one-sided spectrum S(f) = at_1hz^2 / f^exponent + white, beside a static spread.

    Example:
        print(qeed_lab.pulses.NoiseSpectrum(at_1hz="14 kHz").density(1e6))
    """

    static: Annotated[float, Measured(_SIZE)] = 0.0
    """The standard deviation from shot to shot, beyond what the power law gives."""
    at_1hz: Annotated[float, Measured(_SIZE)] = 0.0
    """The root of the power law's value at 1 Hz."""
    exponent: Annotated[float, Measured(units.NUMBER), Field(ge=0.3, le=2.5)] = 1.0
    """1 for 1/f noise."""
    white: Annotated[float, Measured(units.NUMBER), Field(ge=0)] = 0.0
    """In Hz^2/Hz. It dephases at the rate pi^2 white, whatever is played."""
    lowest: Annotated[float, Measured(_EDGE)] = 10.0
    """Where the power law starts."""
    cutoff: Annotated[float | None, Measured(units.BANDWIDTH)] = None
    """Where it ends, if it does."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cutoff and self.cutoff <= self.lowest:
            raise InputError("a spectrum's `cutoff` must be above its `lowest`. Raise it.")
        return self

    def density(self, frequencies: ArrayLike) -> Reals:
        """S(f) in Hz^2/Hz."""
        f = np.asarray(frequencies, dtype=float)
        within = (f >= self.lowest) & (f <= (self.cutoff or math.inf))
        return within * self.at_1hz**2 / np.maximum(f, self.lowest) ** self.exponent + self.white

    def lines(self, duration: float, cycles: float = 64) -> tuple[Reals, Reals]:
        """Frequencies and variances that stand for all but the white noise, over this time.

        They reach up to `cycles` in that time. The first is the static noise.
        """
        knee = max(2 / duration, self.lowest)
        count = math.ceil(_LINES_A_DECADE * math.log10(knee / self.lowest))
        edges = np.r_[
            np.geomspace(self.lowest, knee, count, endpoint=False),
            knee + np.arange(cycles * _LINES_A_CYCLE) / (_LINES_A_CYCLE * duration),
        ]
        edges = np.unique(np.minimum(edges, self.cutoff or math.inf))
        low, span, power = edges[:-1], np.diff(np.log(edges)), 1 - self.exponent
        variances = (
            self.at_1hz**2 * low**power * (np.expm1(power * span) / power if power else span)
        )
        return np.r_[0, low * np.exp(span / 2)], np.r_[self.static**2, variances]

    def modes(self, duration: float, times: ArrayLike, count: int = 12) -> Reals:
        """(count, len(times)) detunings in Hz, whose first-order errors add up to the noise's.

        They are the Karhunen-Loeve modes over the gate, largest first, and mode k has k nodes.
        White noise is left out: it costs every pulse of this duration the same.
        """
        frequencies, variances = self.lines(duration)
        step = duration / _PIECES
        lags = step * np.arange(_PIECES)
        covariance = np.cos(math.tau * np.outer(lags, frequencies)) @ variances
        apart = np.abs(np.subtract.outer(range(_PIECES), range(_PIECES)))
        sizes, shapes = np.linalg.eigh(covariance[apart])
        largest = (shapes * np.sqrt(np.maximum(sizes, 0))).T[::-1][:count]
        at = np.asarray(times, dtype=float)
        return np.array([np.interp(at, lags + step / 2, mode) for mode in largest])
