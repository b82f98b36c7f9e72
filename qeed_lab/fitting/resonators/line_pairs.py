"""The resonator's line with the qubit prepared in state 0 and in state 1, fitted together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.fitting.causes import Rejection, no_signal, too_short
from qeed_lab.fitting.curves import is_better, require_points
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.line_models import Spectrum, continued, first_guess
from qeed_lab.fitting.resonators.response import mean_field, mean_field_decaying, solve_mixed
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points

_CLEAR_SIGMAS, _POOR_PULSE = 6, 0.3
# Shots in the wrong state usually hide about this much of the shift.
_HIDDEN = 0.1


@dataclass(frozen=True, eq=False)
class LinePair:
    """`gain` turns a difference of fields into one of signals."""

    fit: Fit
    solution: Solution
    gain: float


def fields(v: Values, x: np.ndarray, window: float) -> np.ndarray:
    """A row for each state as it is prepared: some shots start in the other, and some decay."""
    detuning, width = x - v["frequency"], v["linewidth"]
    zero = mean_field(detuning, width, window)
    one = mean_field_decaying(
        detuning, 2 * v["dispersive_shift"], width, window, v.get("decays", 0)
    )
    return zero + np.outer([v.get("thermal", 0), 1 - v.get("missed", 0)], one - zero)


def fit_pair(zero: Spectrum, one: Spectrum, t1: float | None) -> LinePair:
    """Both spectra have the same frequencies, and a window."""
    x, window, signals = zero.x, zero.window or 0.0, np.concatenate([zero.signals, one.signals])
    require_points(Sweep(x, Observed(np.abs(zero.signals)), "", ""), 7)
    known = {"decays": window / t1} if t1 else {}

    def columns(v: Values, at: np.ndarray = x) -> np.ndarray:
        return zero.columns(np.tile(at, 2), v["delay"], fields({**known, **v}, at, window).ravel())

    free = first_guess(zero)
    centre, width = free["frequency"].start, free["linewidth"].start
    shift = (first_guess(one)["frequency"].start - centre) / 2
    free["dispersive_shift"] = Free(shift or width / 50, width / 8, -zero.span, zero.span)
    ideal = solve_mixed(columns, free, signals)
    faults = {"thermal": Free(0.02, 0.02, 0, 0.45), "missed": Free(0.03, 0.02, 0, 0.9)}
    faults |= {} if t1 else {"decays": Free(0.03, 0.03, 0, 3)}
    real = solve_mixed(columns, continued(ideal.solution, **faults), signals)
    # Where the lines overlap closely, such shots cannot be told from a smaller shift.
    hidden = _HIDDEN * abs(ideal.solution.values["dispersive_shift"])
    is_told = real.solution.error("dispersive_shift") < hidden
    best = real if is_told or is_better(real.solution, ideal.solution) else ideal
    solution, values = best.solution, {}
    for name in ("dispersive_shift", "frequency", "linewidth"):
        error = math.hypot(solution.error(name), hidden * (best is ideal))
        values[name] = Estimate(solution.values[name], error, "Hz")
    fit = rejected(judged("", solution, values), _fault(zero, one, solution, values))
    if fit.ok and (missed := solution.values.get("missed", 0)) > _POOR_PULSE:
        fit = warned(fit, f"X180 leaves {missed:.0%} of the shots in state 0. Calibrate it again")
    grid = np.linspace(x[0], x[-1], 400)
    curves = (columns(solution.values, grid) @ best.coefficients).reshape(2, -1)
    sizes, circles = list[Points | Curve](), list[Points | Curve]()
    for k, (own, fitted) in enumerate(zip((zero, one), best.fitted.reshape(2, -1), strict=True)):
        label = f"state {k}"
        sizes.append(Points(label, x, np.abs(own.signals), None, np.abs(fitted)))
        sizes.append(Curve(label, grid, np.abs(curves[k])))
        circles.append(Points(label, own.signals.real, own.signals.imag))
        circles.append(Curve(label, curves[k].real, curves[k].imag))
    centre, shift = values["frequency"].value, values["dispersive_shift"].value
    marks = (centre, centre + 2 * shift) if fit.ok else ()
    panels = (
        Panel("", "frequency", "Hz", "magnitude", tuple(sizes), zero.unit, marks=marks),
        Panel("", "I", zero.unit, "Q", tuple(circles), zero.unit, is_plane=True),
    )
    return LinePair(replace(fit, panels=panels), solution, float(abs(best.coefficients[0])))


def _fault(
    zero: Spectrum, one: Spectrum, solution: Solution, values: dict[str, Estimate]
) -> str | None:
    # Were the states alike, each part of each difference would add 1 to this on average.
    apart = np.sum(np.abs(one.signals - zero.signals) ** 2) / (2 * solution.noise[0] ** 2)
    parts, shift = 2 * len(zero.x), values["dispersive_shift"]
    if not apart > parts + _CLEAR_SIGMAS * (2 * parts) ** 0.5:
        return no_signal(
            "the resonator looks the same in both states",
            "Check X180 and the resonator's frequency, or take more shots",
        )
    for centre in values["frequency"].value + np.array([0, 2 * shift.value]):
        if min(centre - zero.x[0], zero.x[-1] - centre) < values["linewidth"].value / 2:
            return too_short("one state's line is at its edge, or beyond it", "Widen the span")
    if shift.error > abs(shift.value) / 4:
        return Rejection("the shift is not resolved", "Take more shots")
    return None
