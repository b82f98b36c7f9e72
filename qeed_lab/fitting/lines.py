"""A line in a spectrum, and on evidence a slope and other lines beside it."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.units import show

_OTHERS = ("_2", "_3", "_4")
# Another line is searched for at every place and width, so noise alone gains about 15.
_ANOTHER_SHOWS = 35
_FEWEST_POINTS = 3


def _profile(x: np.ndarray, centre: float, width: float, tails: float) -> np.ndarray:
    """Half height at +-width / 2. `tails` runs from near 0, a Gaussian, to 1, a Lorentzian."""
    return np.exp(
        -np.log1p(math.expm1(tails * math.log(2)) * (2 * (x - centre) / width) ** 2) / tails
    )


def _lines(values: Values, sweep: Sweep) -> np.ndarray:
    total = values.get("slope", 0.0) * (sweep.x - values["centre"])
    for k in ("", *_OTHERS):
        if f"centre{k}" in values:
            own = _profile(sweep.x, values[f"centre{k}"], values[f"width{k}"], values["tails"])
            total = total + values.get(f"height{k}", 1.0) * own
    return total


def fit_line(sweep: Sweep, name: str, *, alone: bool = True) -> Fit:
    """Unless it is `alone`, it may lie on a slope, and is the one of the largest area."""
    curves.require_points(sweep, 5)
    step, (low, high) = curves.finest_step(sweep.x), sweep.x[[0, -1]]
    place, size = Free(0, step, low, high), Free(0, step, step / 2, 2 * (high - low))
    free = {"centre": place, "width": size, "tails": Free(0.3, 0.2, 1e-3, 2)}
    trials = [
        {"centre": centre, "width": width}
        for width in np.geomspace(1.5 * step, (high - low) / 2, 7)
        for centre in np.linspace(low, high, min(int(3 * (high - low) / width) + 2, 2000))
    ]
    solution = curves.fit_shape(_lines, sweep, free, trials)
    solution = solution if alone else _with_more(sweep, solution, free, trials)
    found = sorted(
        (k for k in ("", *_OTHERS) if f"centre{k}" in solution.values),
        key=lambda k: -abs(solution.values.get(f"height{k}", 1) * solution.values[f"width{k}"]),
    )
    values = {}
    for k, shown in zip(found, ("", *_OTHERS), strict=False):
        values[name + shown] = solution.estimate(f"centre{k}", "Hz")
        values["width" + shown] = solution.estimate(f"width{k}", "Hz")
    centre, width = values[name].value, values["width"].value
    cut_off = min(centre - low, high - centre) < width / 2
    reasons = [
        too_short("the line is at its edge", "Widen the span") if cut_off else "",
        Rejection("the line is narrower than the steps", "Take more points")
        if np.sum(np.abs(sweep.x - centre) < width) < _FEWEST_POINTS
        else "",
    ]
    marks = [values[name + k].value for k in ("", *_OTHERS)[: len(found)]]
    others = " and ".join(show(mark, "Hz", 5) for mark in marks[1:])
    return curves.verdict(
        solution,
        sweep,
        _lines,
        values,
        reasons=reasons,
        warnings=[
            others and f"there is also a line at {others}; that of the largest area was taken"
        ],
        bounded=[f"width{found[0]}"],
        marks=marks,
    )


def _with_more(
    sweep: Sweep, best: Solution, free: dict[str, Free], trials: list[dict[str, float]]
) -> Solution:
    span = float(np.ptp(sweep.x))
    tilt = np.polyval(
        ramp := np.polyfit((sweep.x - sweep.x[0]) / span, sweep.y, 1), (sweep.x - sweep.x[0]) / span
    )
    level = curves.fit_shape(
        _lines,
        replace(sweep, data=replace(sweep.data, y=sweep.y - tilt + tilt.mean())),
        free,
        trials,
    )
    start = ramp[0] / span / (level.values["amplitude"] or 1)
    sloping = curves.fit_shape(
        _lines, sweep, curves.restarted(level, slope=Free(start, 0.1 / span))
    )
    best = sloping if curves.is_better(sloping, best) else best
    for k in _OTHERS:
        left, tails = sweep.y - best.fitted, best.values["tails"]
        shapes = (_profile(sweep.x, each["centre"], each["width"], tails) for each in trials)
        overlaps = np.array([(own @ left, own @ own + 1e-9) for own in shapes]).T
        pick = int(np.argmax(overlaps[0] ** 2 / overlaps[1]))
        more = {key + k: replace(free[key], start=value) for key, value in trials[pick].items()}
        more[f"height{k}"] = Free(
            overlaps[0, pick] / overlaps[1, pick] / (best.values["amplitude"] or 1), 0.1
        )
        if best.freedom < 12 or overlaps[0, pick] ** 2 / overlaps[1, pick] < 12 * np.mean(left**2):
            break
        richer = curves.fit_shape(_lines, sweep, curves.restarted(best, **more))
        centre, width = richer.values[f"centre{k}"], richer.values[f"width{k}"]
        # One point is an outlier, and one line's shoulder is no second line.
        near = np.abs(sweep.x - centre) < max(width, 1.5 * free["centre"].scale)
        raised = (
            best.residuals * np.sign(richer.values[f"height{k}"] * richer.values["amplitude"])
        )[near]
        is_resolved = (
            np.sum(raised * best.noise[near] > 2 * richer.noise[near]) > 1 and width < span
        )
        is_apart = abs(centre - richer.values["centre"]) > min(width, richer.values["width"]) / 2
        if not (is_resolved and is_apart and best.excess_over(richer) > _ANOTHER_SHOWS):
            break
        best = richer
    return best
