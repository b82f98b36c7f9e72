"""Finding the pattern in one input's trace, whatever its size, delay and speed."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from qeed_lab.calibration.procedures.loopback.pattern import DURATION, bumps
from qeed_lab.calibration.procedures.loopback.traces import Trace
from qeed_lab.errors import InputError
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

_STEP, _COARSEST = 8e-9, 40e-9
_STRETCHES = np.geomspace(0.4, 2.5, 121)
_LEAST_SIGMAS = 10


@dataclass(frozen=True, eq=False)
class Arrival:
    """The trace is `rest` plus `volts` @ bumps((t - `start`) / `stretch`), for I and for Q.

    `misfit` is what that leaves beyond the noise, as a part of the pattern's own size.
    """

    trace: Trace
    volts: Reals
    rest: float
    start: float
    stretch: float
    misfit: float
    volts_error: float
    start_error: float
    stretch_error: float

    @property
    def carries(self) -> int:
        """0 for I, 1 for Q."""
        return int(np.argmax(np.abs(self.volts)))


def arrival_in(trace: Trace, channels: int) -> Arrival | None:
    """None if the trace holds nothing like the pattern of a port with that many channels."""
    step = float(np.median(np.diff(trace.times))) if len(trace.times) > 1 else np.inf
    if step > _COARSEST or np.ptp(trace.times) < DURATION:
        raise InputError(
            f"{trace.name} needs a sample every {show(_COARSEST, 's')} or less, and must last "
            f"{show(DURATION, 's')} or more. Set it to record the first 4 us after its trigger."
        )
    whole = _binned(trace, binned := max(round(_STEP / step), 1))
    # A bin's mean rounds a peak off, as the mean of two points this far from its middle does.
    spread = step * np.sqrt((binned**2 - 1) / 12)
    start, stretch = _coarse(whole, channels)
    near = np.abs(whole.times - start - stretch * DURATION / 2) < (stretch + 1) * DURATION / 2
    times, volts = whole.times[near], whole.volts[near]

    def basis(x: Reals) -> Reals:
        since = times - start - x[0] * DURATION
        shapes = (bumps((since - spread) / x[1]) + bumps((since + spread) / x[1])) / 2
        return np.vstack([shapes[:channels], np.ones(len(times))]).T

    def left(x: Reals) -> Reals:
        return (volts - basis(x) @ np.linalg.lstsq(basis(x), volts)[0]) / (volts.std() or 1)

    found = optimize.least_squares(left, [0, stretch], bounds=([-1, 0.3], [1, 3]))
    *heights, rest = weights = np.linalg.lstsq(basis(found.x), volts)[0]
    fitted = basis(found.x) @ weights
    residuals, size = volts - fitted, np.linalg.norm(fitted - rest)
    if size <= _LEAST_SIGMAS * residuals.std() + 1e-9:
        return None
    # Each bump lasts many samples, so second differences hold the noise and little else.
    noise = np.diff(residuals, 2).std() / np.sqrt(6)
    excess = max(residuals.var() - noise**2 * (1 + 4 / np.sqrt(len(times))), 0)
    errors = np.sqrt(np.diag(np.linalg.pinv(found.jac.T @ found.jac))) * found.fun.std()
    return Arrival(
        Trace(trace.name, times, volts),
        np.array(heights),
        float(rest),
        start + found.x[0] * DURATION,
        float(found.x[1]),
        float(np.sqrt(excess * len(times)) / size),
        float(residuals.std() * np.linalg.norm(heights) / size),
        float(errors[0] * DURATION),
        float(errors[1]),
    )


def _binned(trace: Trace, size: int) -> Trace:
    count = len(trace.times) // size * size
    times, volts = (each[:count].reshape(-1, size).mean(axis=1) for each in trace[1:])
    return Trace(trace.name, times, volts)


def _coarse(trace: Trace, channels: int) -> tuple[float, float]:
    """The start and the stretch at which the pattern explains most of the trace."""
    step, volts = np.ptp(trace.times) / (len(trace.times) - 1), trace.volts - np.median(trace.volts)
    best = []
    for stretch in _STRETCHES:
        shapes = bumps(np.arange(0, stretch * DURATION, step) / stretch)[:channels]
        scores = sum(signal.correlate(volts, each) ** 2 / (each @ each) for each in shapes)
        first = int(np.argmax(scores)) - shapes.shape[1] + 1
        best.append((np.max(scores), trace.times[0] + first * step, stretch))
    return max(best)[1:]
