"""DRAG from one curve with a minimum, or from two that cross."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, no_signal, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.results import Fit, rejected, warned
from qeed_lab.fitting.sweep import Sweep


def _dip(values: Values, sweep: Sweep) -> np.ndarray:
    return np.sin(math.pi * values["rate"] * (sweep.x - values["drag"])) ** 2


def fit_minimum(sweep: Sweep) -> Fit:
    curves.require_points(sweep, 4)
    (low, high), step = sweep.x[[0, -1]], curves.finest_step(sweep.x)
    span, middle = high - low, (low + high) / 2
    trials = (
        {"rate": rate, "drag": middle + shift / rate}
        for rate in np.arange(0.3 / span, min(0.4 / step, 101 / span), 0.1 / span)[:1000]
        for shift in np.arange(8) / 16
    )
    free = {"drag": Free(0, step), "rate": Free(0, 0.1 / span, 0.05 / span, 0.5 / step)}
    solution = curves.fit_shape(_dip, sweep, free, trials)
    rate, half = solution.values["rate"], 0.5 * (solution.values["amplitude"] < 0)
    turns = round((middle - solution.values["drag"]) * rate - half) + half
    drag = solution.derived(lambda v: v["drag"] + turns / v["rate"])
    others = [x for x in drag.value + np.array([-1, 1]) / rate if low <= x <= high]
    warnings, reasons = [], []
    if others:
        warnings.append(
            f"there is another minimum at {' and '.join(f'{x:.3g}' for x in others)}; the one "
            "nearest the middle of the sweep was chosen"
        )
    if not sweep.data.is_population:
        reasons.append(
            Rejection(
                "nothing says whether state 0 reads low or high, so a minimum cannot be told "
                "from a maximum",
                "Give the signal as P1, or add reference points",
            )
        )
    if not low < drag.value < high:
        reasons.append(too_short("the minimum lies outside it"))
    return curves.verdict(
        solution,
        sweep,
        _dip,
        {"drag": drag},
        reasons=reasons,
        warnings=warnings,
        marks=[drag.value],
    )


def fit_crossing(sweep: Sweep) -> Fit:
    """Two straight lines, or two parabolas if the data curve."""
    curves.require_points(sweep, 3)
    sweep = sweep[np.argsort(sweep.labels["sequence"], kind="stable")]
    low, high, first = sweep.x.min(), sweep.x.max(), sweep.labels["sequence"][0]

    def lines(values: Values, rows: Sweep) -> np.ndarray:
        x, own = (rows.x - values["drag"]) / (high - low), rows.labels["sequence"] == first
        both = (values[f"slope_{k}"] * x + values.get(f"bend_{k}", 0) * x**2 for k in (1, 2))
        return values["level"] + np.where(own, *both)

    def solved(free: dict[str, Free]) -> Solution:
        return solve(lambda values: lines(values, sweep), free, sweep.data)

    size, own = float(np.ptp(sweep.data.y)) / 5, sweep.labels["sequence"] == first
    if min(len(np.unique(sweep.x[rows])) for rows in (own, ~own)) < 4:
        raise curves.Unfittable(too_short("each sequence needs four points"))
    one, two = (np.polyfit(sweep.x[rows], sweep.data.y[rows], 1) for rows in (own, ~own))
    start = float(np.clip((two[1] - one[1]) / (one[0] - two[0] or 1), low, high))
    straight = solved(
        {"drag": Free(start, (high - low) / 10), "level": Free(float(np.polyval(one, start)), size)}
        | {f"slope_{k}": Free(line[0] * (high - low), size) for k, line in enumerate((one, two), 1)}
    )
    bent = solved(curves.restarted(straight, bend_1=Free(0, size), bend_2=Free(0, size)))
    solution = bent if curves.is_better(bent, straight) else straight
    drag, apart = solution.estimate("drag"), solution.derived(lambda v: v["slope_1"] - v["slope_2"])
    beyond = max(low - drag.value, drag.value - high) / (high - low)
    fit = rejected(
        judged("drag", solution, {"drag": drag}),
        curves.lacks_signal(solution),
        no_signal("the two curves do not cross") if not abs(apart.value) > 5 * apart.error else "",
        too_short("the curves cross outside it") if beyond > 0 else "",
    )
    panel = curves.sweep_panel(
        solution, sweep, lambda rows: lines(solution.values, rows), "sequence"
    )
    fit = replace(fit, panels=(replace(panel, marks=(drag.value,) if fit.ok else ()),))
    return warned(fit, *sweep.warnings)
