"""How the baseband lines of a coupler or a qubit fall short of their samples."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from qeed_lab import units
from qeed_lab.errors import InputError, quoted
from qeed_lab.files.schema import Measured, Record
from qeed_lab.pulses.shapes import Reals

# A Gaussian edge rises from 10% to 90% in this many standard deviations.
RISE_OVER_WIDTH = 2.5631
_ALIASES = np.arange(-8, 9)[:, None]
_SETTLED = 1e-5


def _check_tail(given: Any) -> Any:
    if isinstance(given, str | int | float):
        raise InputError(
            f"received {quoted(given)}, but needs a pair of a share and a time. "
            "One tail has double brackets too: [[2%, 20 ns]]."
        )
    return given


Tail = tuple[
    Annotated[float, Measured(units.NUMBER), Field(ge=-0.3, le=0.3)],
    Annotated[float, Measured(units.DURATION), Field(ge=1e-9, le=2e-6)],
]
Settling = Annotated[tuple[Annotated[Tail, BeforeValidator(_check_tail)], ...], Field(max_length=4)]
RiseTime = Annotated[float, Measured(units.DELAY), Field(le=20e-9)]


class FluxLines(Record):
    rise_time: RiseTime = 0.0
    """From 10% to 90% of a step, on both lines."""
    detuning_delay: Annotated[
        float, Measured(replace(units.DELAY, signed=True)), Field(ge=-20e-9, le=20e-9)
    ] = 0.0
    """How much later the detuning arrives than the coupling."""
    settling: Settling = ()
    """Pairs [share, time]: a step of the detuning is too high by share x exp(-t / time)."""

    def margin(self, rate: float) -> int:
        """The samples by which an edge reaches beyond its place."""
        return math.ceil((2 * self.rise_time + abs(self.detuning_delay)) * rate)

    def settled(self, shifts: Reals, rate: float) -> Reals:
        """The samples that give `shifts` in spite of `settling`. They go on for longer."""
        if not self.settling:
            return shifts
        longest = max(time * math.log(1 + abs(share) / _SETTLED) for share, time in self.settling)
        count = len(shifts) + math.ceil(longest * rate)
        gains = settling_gains(np.fft.rfftfreq(4 * count), self.settling, rate)
        return np.fft.irfft(np.fft.rfft(shifts, 4 * count) / gains)[:count]


def settling_gains(cycles: np.ndarray, settling: Any, rate: float) -> Any:
    """For frequencies in cycles per sample, from held samples to the means over each."""
    late, gains = np.exp(-1j * math.tau * cycles), 1.0
    for share, time in settling:
        kept = math.exp(-1 / (time * rate))
        gains = gains + share * time * rate * (1 - kept) * (1 - late) / (1 - kept * late)
    return gains


def edge_gains(cycles: np.ndarray, rise_time: float, delay: float, rate: float) -> Any:
    """The same for a rise time and a delay."""
    every = cycles + _ALIASES
    width, weights = rise_time * rate / RISE_OVER_WIDTH, np.sinc(every) ** 2
    gains = np.exp(-2 * (math.pi * width * every) ** 2 - 1j * math.tau * every * delay * rate)
    return 1 + (weights * (gains - 1)).sum(axis=0)


def through_edges(samples: Reals, rise_time: float, delay: float, rate: float) -> Reals:
    """Along the last axis, which must begin and end with enough zeros."""
    count = samples.shape[-1]
    gains = edge_gains(np.fft.rfftfreq(count), rise_time, delay, rate)
    return np.fft.irfft(np.fft.rfft(samples) * gains, count)
