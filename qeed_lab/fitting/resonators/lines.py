"""Fitting a resonator's line: a peak, a dip or any shape between, on any smooth background."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qeed_lab.fitting.backgrounds import STRAIGHT, length_of, stands_out
from qeed_lab.fitting.causes import Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.curves import require_points
from qeed_lab.fitting.least_squares import Free, judged
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.line_models import (
    Line,
    Spectrum,
    continued,
    fit_magnitude,
    fit_quadratures,
    likely_delay,
    thinned,
)
from qeed_lab.fitting.resonators.response import mean_field
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.units import show

__all__ = ["Spectrum", "fit_spectrum"]

# Noise alone, searched over all places, widths and shapes, gains about 25.
_LINE_CHI2, _RIVAL_CHI2 = 60, 45
_CURVE_POINTS = 600
# The phase is used unless it leaves this much more scatter than the magnitude alone.
_PHASE_SCATTER = 2.0
_HINT_CHI2, _SECOND_CHI2 = 4, 20
# The share of a second line that is worth a warning, and one that may be another resonator.
_WARM, _RIVAL = 0.15, 0.35
# A misfit below this share of the signal's range, and a change of the width above this share.
_SLIGHT, _RESHAPED = 0.04, 0.25


def fit_spectrum(spectrum: Spectrum) -> Fit:
    """`frequency` and `linewidth`, from I and Q together unless the phase is of no use."""
    sizes = np.abs(spectrum.signals)
    require_points(Sweep(spectrum.x, Observed(sizes + spectrum.signals.real), "", ""), 7)
    line, hint = fit_magnitude(spectrum)
    if has_phase := np.iscomplexobj(spectrum.signals):
        whole, richer = _with_second(fit_quadratures(spectrum))
        if whole.solution.noise[0] < _PHASE_SCATTER * line.solution.noise[0]:
            line, hint = whole, richer
    fault = _fault(spectrum, line)
    if plain := None if fault else _misshapen(line):
        line, hint = plain, line
    values = {}
    for name in ("frequency", "linewidth"):
        value = line.solution.values[name]
        error = math.hypot(line.solution.error(name), hint.solution.values[name] - value)
        values[name] = Estimate(value, error, "Hz")
    fit = rejected(judged("", line.solution, values), fault)
    is_flipped = np.array_equal(line.model.spectrum.signals, spectrum.signals.conj())
    curve = (lambda x: line.curve(x).conj()) if is_flipped else line.curve
    fit = replace(fit, panels=_panels(spectrum, curve, fit))
    if fit.ok and has_phase and "delay" not in line.solution.values:
        return warned(
            fit, "the phase does not follow a resonator, so the magnitude alone is fitted"
        )
    if fit.ok and (share := line.solution.values.get("share", 0)) > _WARM:
        apart = show(line.solution.values["shift"], "Hz", 3)
        return warned(fit, f"a second line, {apart} away, has {share:.0%} of the weight")
    return fit


def _misshapen(line: Line) -> Line | None:
    """The fit on a straight background, if the supple one may only be mending the line's shape.

    A strong tone bends a line slightly, and a background that is finer than the line would follow
    the bend at the cost of the width. The data cannot decide, so the errors span both fits.
    """
    spectrum, width = line.model.spectrum, line.solution.values["linewidth"]
    if length_of(line.choice) * spectrum.span > 2 * width:
        return None
    plain = line.model.fit(continued(line.solution), STRAIGHT, rounds=1)
    own = plain.solution.values["linewidth"]
    is_slight = plain.solution.noise[0] < _SLIGHT * np.ptp(np.abs(spectrum.signals))
    is_finer = length_of(line.choice) * spectrum.span < own
    return plain if is_slight and is_finer and 1 - width / own > _RESHAPED else None


def _shows(line: Line) -> bool:
    """Whether the line stands out from the noise, and from all that a background could be."""
    model, v = line.model, line.solution.values
    delays = (v["delay"], likely_delay(thinned(model.spectrum))) if "delay" in v else (0.0,)
    alone = [model.without_line({"delay": delay}) for delay in delays]
    gain = alone[0][line.choice] - line.score
    share = v["linewidth"] / model.spectrum.span
    return gain > _LINE_CHI2 and stands_out(np.min(alone) - line.score, gain, line.choice, share)


def _with_second(single: Line) -> tuple[Line, Line]:
    """With the line of a qubit in state 1 if the data call for it; and a fit that they hint at."""
    if not _shows(single):
        return single, single
    model, v = single.model, single.solution.values
    x, width = model.spectrum.x, v["linewidth"]
    # A flank at the sweep's edge is left to the background.
    ends = x[[0, -1]] + [width / 2, -width / 2] - v["frequency"]
    shifts = np.linspace(ends[0], ends[1], min(int(3 * np.ptp(x) / width) + 2, 400))
    if ends[0] > ends[1] or not len(shifts := shifts[np.abs(shifts) > width / 2]):
        return single, single
    fields = mean_field(x[:, None] - v["frequency"] - shifts, width, model.spectrum.window)
    scores = model.backgrounds.scores(model.data(v), model.loose(v), fields)
    choice, k = np.unravel_index(scores.argmin(), scores.shape)
    low, high = sorted((math.copysign(width / 4, shifts[k]), ends[int(shifts[k] > 0)]))
    second = {"share": Free(0.03, 0.02, 0, 0.7), "shift": Free(shifts[k], width / 2, low, high)}
    double = model.fit(continued(single.solution, **second), int(choice))
    gain = single.score - double.score
    return double if gain > _SECOND_CHI2 else single, double if gain > _HINT_CHI2 else single


def _rival(line: Line) -> float | None:
    """The frequency of another line that is about as strong, of any width and shape."""
    model, v = line.model, line.solution.values
    if v.get("share", 0) > _RIVAL:
        return v["frequency"] + v["shift"]
    few = thinned(model.spectrum)
    model = model.of(few)
    free, _, score = model.search(v)
    centre, width = free["frequency"].start, free["linewidth"].start
    gain = model.backgrounds.scores(model.data(v), model.loose(v)).min() - score
    if gain < _RIVAL_CHI2 or abs(centre - v["frequency"]) < max(width, v["linewidth"]):
        return None

    def swing(at: float, across: float) -> float:
        near = few.signals[np.abs(few.x - at) <= across]
        return float(np.ptp(np.abs(near))) if len(near) else 0.0

    is_strong = swing(centre, width) > _RIVAL * swing(v["frequency"], v["linewidth"])
    return centre if is_strong and few.x[0] + width / 2 < centre < few.x[-1] - width / 2 else None


def _fault(spectrum: Spectrum, line: Line) -> str | None:
    x, (centre, width) = spectrum.x, map(line.solution.estimate, ("frequency", "linewidth"))
    if not _shows(line):
        return no_signal(
            "a smooth background describes the data as well as a resonator does",
            "Widen the span, or take more shots",
        )
    if min(centre.value - x[0], x[-1] - centre.value) < width.value / 2:
        return too_short("the line is at its edge, or beyond it", "Widen the span")
    if (other := _rival(line)) is not None:
        return Rejection(
            f"there are two lines, at {show(centre.value, 'Hz', 6)} and {show(other, 'Hz', 6)}",
            "Sweep a smaller span about this qubit's",
        )
    if np.sum(np.abs(x - centre.value) < max(width.value, 1 / (spectrum.window or np.inf))) < 3:
        return Rejection(
            "the line is narrower than the steps", "Take more points, or a smaller span"
        )
    if line.solution.at_bound("linewidth") or width.error > width.value / 3:
        if line.solution.misfit()[0] > 3:
            return Rejection(
                "one line does not describe the data",
                "If there are several, sweep a smaller span",
                cause=Cause.MISFIT,
            )
        return Rejection(
            "the line's width is not resolved", "Take more shots and points, or a longer tone"
        )
    return None


def _panels(
    spectrum: Spectrum, curve: Callable[[np.ndarray], np.ndarray], fit: Fit
) -> tuple[Panel, ...]:
    x, signals = spectrum.x, spectrum.signals
    grid = np.linspace(x[0], x[-1], _CURVE_POINTS)
    marks = (fit.values["frequency"].value,) if fit.ok else ()
    sizes = (
        Points("", x, np.abs(signals), None, np.abs(curve(x))),
        Curve("", grid, np.abs(curve(grid))),
    )
    panels = [Panel("", "frequency", "Hz", "magnitude", sizes, spectrum.unit, marks=marks)]
    if np.iscomplexobj(curve(x)):
        smooth = np.unwrap(np.angle(curve(grid)))
        near = np.interp(x, grid, smooth)
        phase, fitted = (near + np.angle(s * np.exp(-1j * near)) for s in (signals, curve(x)))
        series = (Points("", x, phase, None, fitted), Curve("", grid, smooth))
        panels.append(Panel("", "frequency", "Hz", "phase", series, "rad", marks=marks))
    return tuple(panels)
