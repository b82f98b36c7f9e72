"""A line's settling tails as a fit's parameters, whichever probe saw them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.results import Estimate
from qeed_lab.plots.panels import Curve, Panel

# The names of each tail's share and of its time, whose logarithm is fitted.
TAILS = tuple((f"{k}overshoot", f"{k}settling_time") for k in ("", "second_", "third_"))
_SHOWS_SIGMAS = 2


def settling_of(values: Values) -> list[tuple[float, float]]:
    return [(values[share], math.exp(values[time])) for share, time in TAILS if share in values]


def with_tails(
    solution: Solution,
    refitted: Callable[[dict[str, Free], str, str], Solution],
    tails: Iterable[tuple[str, str]],
    scale: float,
    times: tuple[float, float],
) -> Solution:
    """One more tail for as long as the data call for it, each lasting between the two `times`.

    `refitted` gets the parameters, and the names of the new tail's two, for which it finds a start.
    """
    low, high = np.log(np.clip(times, 1.001e-9, 1.999e-6)).tolist()
    for share, time in tails:
        more = {share: Free(0, scale, -0.3, 0.3), time: Free((low + high) / 2, 0.1, low, high)}
        richer = refitted(curves.restarted(solution, **more), share, time)
        if not curves.is_better(richer, solution):
            break
        solution = richer
    return solution


def tails_in(solution: Solution) -> dict[str, Estimate]:
    values = {}
    for share, time in (each for each in TAILS if each[0] in solution.values):
        seconds = math.exp(solution.values[time])
        values[share] = solution.estimate(share)
        values[time] = Estimate(seconds, seconds * solution.error(time), "s")
    return values


def cut_off(solution: Solution) -> Rejection | None:
    """At its lower bound a time is only too short to matter."""
    for name in {"rise_time", *(time for _, time in TAILS)} & solution.values.keys():
        if solution.free[name].high - solution.values[name] < solution.free[name].scale / 10:
            return too_short("the line's response outlasts it", "Give a larger `span`")
    return None


def step_panel(title: str, solution: Solution, latest: float) -> Panel:
    times = np.linspace(0, latest, 200)
    excess = sum((a * np.exp(-times / tau) for a, tau in settling_of(solution.values)), 0 * times)
    return Panel(title, "time", "s", "overshoot", (Curve("", times, excess),))


def settling_to_store(values: Mapping[str, Estimate]) -> list[list[float]]:
    return [[values[share].value, values[time].value] for share, time in TAILS if share in values]


def if_it_shows(time: Estimate) -> Estimate:
    """A rise time or a delay to store: 0 unless it stands out of its error."""
    return time if abs(time.value) > _SHOWS_SIGMAS * time.error else replace(time, value=0.0)
