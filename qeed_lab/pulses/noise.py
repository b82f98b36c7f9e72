"""The noise in a qubit's frequency, as a spectrum."""

import math
from dataclasses import replace
from typing import Annotated, Literal, Self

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

EchoExponent = Annotated[Annotated[float, Field(gt=0, le=5)] | None, Measured(units.NUMBER)]
Fitted = Literal["static", "drift", "at_1hz", "exponent", "white", "lowest"]


class NoiseSpectrum(Record):
    """The one-sided spectrum S(f) = at_1hz^2 / f^exponent + white, beside a static spread.

    Example:
        print(qeed_lab.pulses.NoiseSpectrum(at_1hz="14 kHz").density(1e6))
    """

    static: Annotated[float, Measured(_SIZE)] = 0.0
    """The standard deviation from shot to shot, beyond what the power law gives."""
    drift: Annotated[float, Measured(_SIZE)] = 0.0
    """The standard deviation from one measurement to the next, which T2* does not show."""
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
    errors: dict[Fitted, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    """The standard deviation of each value that was measured."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cutoff and self.cutoff <= self.lowest:
            raise InputError("a spectrum's `cutoff` must be above its `lowest`. Raise it.")
        return self

    @classmethod
    def from_times(
        cls,
        t1: float | None = None,
        t2: float | None = None,
        t2_star: float | None = None,
        t2_exponent: float | None = None,
    ) -> Self:
        """The spectrum that gives this echo time and this Ramsey time.

        What T1 leaves of the echo's decay is put down to 1/f noise, unless there is evidence of
        white noise: a `t2_exponent` under 2, or a T2* too near T2 for 1/f noise. Static noise
        makes up the rest of the Ramsey decay.
        """
        rate, spectrum = 0.5 / t1 if t1 else 0.0, cls()
        if t2 and (dephasing := 1 - rate * t2) > 0:
            # The echo falls as exp(-(1 - share) t / T2 - share (t / T2)^2).
            share = min(max((t2_exponent or 2) - 1, 0), dephasing)
            whole = cls(at_1hz=1 / (math.pi * t2 * math.sqrt(2 * math.log(2))))
            # Measured times are rough, so half of the slow part of 1/f noise may be missing.
            if t2_star and (more := whole.ramsey_decay(t2_star) / 2 - t2_star / t2) > 0:
                share = min(share, max(1 - t2_star / t2, 0) / more)
            white = (dephasing - share) / t2 / math.pi**2
            spectrum = cls(at_1hz=math.sqrt(share) * whole.at_1hz, white=white)
        if not t2_star:
            return spectrum
        gaussian = max(1 - (rate + spectrum.dephasing_rate) * t2_star, 0)
        return spectrum.with_spread(math.sqrt(2 * gaussian) / (math.tau * t2_star), t2_star)

    @property
    def summary(self) -> str:
        """`static 7.9 kHz +- 530 Hz, white 419 +- 54 Hz^2/Hz`: the terms that are not 0."""

        def shown(key: Fitted, unit: str) -> str:
            value, error = getattr(self, key), self.errors.get(key)
            return units.show_with_error(value, error, unit) if error else units.show(value, unit)

        terms = [f"static {shown('static', 'Hz')}"] * bool(self.static)
        terms += [f"drift {shown('drift', 'Hz')}"] * bool(self.drift)
        terms += [f"({shown('at_1hz', 'Hz')})^2 / f^{self.exponent:.3g}"] * bool(self.at_1hz)
        terms += [f"white {shown('white', '')} Hz^2/Hz"] * bool(self.white)
        return ", ".join(terms) or "no noise"

    @property
    def dephasing_rate(self) -> float:
        """From the white noise, in 1/s."""
        return math.pi**2 * self.white

    def spread(self, duration: float) -> float:
        """The standard deviation of the frequency's mean over this time, white noise aside."""
        frequencies, variances = self.lines(duration, 8)
        return math.sqrt(variances @ np.sinc(frequencies * duration) ** 2)

    def with_spread(self, spread: float, duration: float) -> Self:
        """With static noise added, or the slowest of the power law left out, to have this one."""
        bare = self.model_copy(update={"static": 0.0, "drift": 0.0})
        if (missing := spread**2 - bare.spread(duration) ** 2) >= 0:
            return self.changed(static=math.sqrt(missing))
        frequencies, variances = bare.lines(duration, 8)
        lowest = np.interp(-missing, (np.cumsum(variances) - variances / 2)[1:], frequencies[1:])
        return self.changed(static=0.0, lowest=float(lowest))

    def ramsey_decay(self, duration: float) -> float:
        """-ln of the coherence that this noise leaves after a wait."""
        phase = math.tau * self.spread(duration) * duration
        return phase**2 / 2 + self.dephasing_rate * duration

    def density(self, frequencies: ArrayLike) -> Reals:
        """S(f) in Hz^2/Hz."""
        f = np.asarray(frequencies, dtype=float)
        within = (f >= self.lowest) & (f <= (self.cutoff or math.inf))
        return within * self.at_1hz**2 / np.maximum(f, self.lowest) ** self.exponent + self.white

    def lines(self, duration: float, cycles: float = 64) -> tuple[Reals, Reals]:
        """Frequencies and variances that stand for all but the white noise, over this time.

        They reach up to `cycles` in that time. The first is the static noise with the drift.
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
        return np.r_[0, low * np.exp(span / 2)], np.r_[self.static**2 + self.drift**2, variances]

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


def decay_error(duration: float, t1: float | None, spectrum: NoiseSpectrum) -> float:
    """The 1 - F that relaxation and white noise give any short gate on two levels."""
    return duration * ((1 / t1 if t1 else 0.0) + spectrum.dephasing_rate) / 3
