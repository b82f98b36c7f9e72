"""A decay: exponential, or on evidence stretched or Gaussian."""

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged
from qeed_lab.fitting.results import Fit, Remedy
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.units import show

_LARGEST_RELATIVE_ERROR = 0.3
# Missing a true exponent costs more than fitting one in vain, which only widens the error.
# Most of all where the sweep ends early, since the time then rests on the shape.
_EXPONENT_SHOWS = {False: 8, True: 3}


def decay_shape(values: Values, sweep: Sweep) -> np.ndarray:
    if "exponent" in values:
        return np.exp(-((sweep.x / values["time"]) ** values["exponent"]))
    return np.exp(-(sweep.x - sweep.x.min()) / values["time"])


def solve_decay(sweep: Sweep, ends_at: float | None = None) -> Solution:
    span, step = float(np.ptp(sweep.x)), curves.finest_step(sweep.x)
    times, free = (
        np.geomspace(step / 2, 5 * span, 30),
        {"time": Free(0, span / 20, step / 20, 50 * span)},
    )
    plain = curves.fit_shape(decay_shape, sweep, free, ({"time": time} for time in times), ends_at)
    if plain.freedom < 6 or curves.lacks_signal(plain):
        return plain
    free["exponent"] = Free(1, 0.2, 0.3, 4.5)
    trials = ({"time": time, "exponent": n} for time in times[::2] for n in (0.7, 1.4, 2.5))
    stretched = curves.fit_shape(decay_shape, sweep, free, trials, ends_at)
    is_unfinished = plain.values["time"] > span / 2 and stretched.values["exponent"] > 1
    return stretched if plain.excess_over(stretched) > _EXPONENT_SHOWS[is_unfinished] else plain


def fit_decay(sweep: Sweep, name: str, *, ends_at: float | None = None) -> Fit:
    """`name` is that of the time in which it falls to 1 / e. `ends_at` is a known asymptote."""
    curves.require_points(sweep, 3)
    solution, span = solve_decay(sweep, ends_at), float(np.ptp(sweep.x))
    time, reasons = solution.estimate("time", "s"), []
    vague = not time.error < _LARGEST_RELATIVE_ERROR * time.value
    is_too_fast = np.sum(np.unique(sweep.x) - sweep.x[0] < 2 * time.value) < 3
    if is_cut_off := time.value > span or (vague and time.value > span / 3):
        end = show(sweep.x[-1], "s")
        reasons.append(too_short(f"it ends at {end}, before the decay does"))
    if is_too_fast:
        reasons.append(Rejection("the decay is over within the first points", "Shorten the span"))
    if vague and judged(name, solution, {}).ok:  # more shots do not mend a wrong model
        reasons.append(Rejection(f"too noisy: {name} comes out as {time}", "Take more shots"))
    values = {name: time}
    if "exponent" in solution.values:
        values["exponent"] = solution.estimate("exponent")
    is_too_slow = is_cut_off or curves.lacks_signal(solution)
    remedy: Remedy = "widen" if is_too_slow else "narrow" if is_too_fast else ""
    bounded = list(solution.values)[:-2]
    return curves.verdict(
        solution, sweep, decay_shape, values, reasons=reasons, bounded=bounded, remedy=remedy
    )
