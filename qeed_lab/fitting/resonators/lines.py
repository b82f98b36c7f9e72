"""Fitting a resonator's line: a peak, a dip or any shape between, on a sloping background."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.fitting.causes import Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.curves import finest_step, is_better, require_points
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.response import Mixed, mean_field, solve_mixed
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.units import show

# Noise alone, searched over all places, widths and shapes, gains about 25.
_LINE_CHI2 = 60
_MOST_SEARCHED, _CURVE_POINTS = 400, 600
# The phase is used unless it leaves this much more scatter than the magnitude alone.
_PHASE_SCATTER = 2.0
_HINT_CHI2 = 4
# The share of a second line that is worth a warning, and one that may be another resonator.
_WARM, _RIVAL = 0.15, 0.35


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Signals against rising frequency. Real ones are magnitudes.

    `window` is the length of a tone whose ring-up was integrated too, and `lo` its mixer's LO.
    """

    x: np.ndarray
    signals: np.ndarray
    window: float | None = None
    lo: float | None = None
    unit: str = ""

    @property
    def span(self) -> float:
        return float(np.ptp(self.x))

    def across(self, x: np.ndarray) -> np.ndarray:
        """From -1 to 1 over the sweep."""
        return (2 * x - self.x.min() - self.x.max()) / self.span

    def columns(self, x: np.ndarray, delay: float, *lines: np.ndarray) -> np.ndarray:
        """The lines, a sloping background, and what the window lets in of the LO's leakage."""
        across = self.across(x)
        turn = np.exp(-1j * math.pi * delay * self.span * across)
        columns = [each * turn for each in (*lines, 1, across)]
        if self.window and self.lo:
            cycles = (x - self.lo) * self.window
            columns.append(np.sinc(cycles) * np.exp(-1j * math.pi * cycles))
        return np.stack(columns, axis=1)

    def free(self, centre: float, width: float) -> dict[str, Free]:
        return {
            "frequency": Free(centre, width / 4, self.x.min(), self.x.max()),
            "linewidth": Free(width, width / 4, finest_step(self.x) / 4, 2 * self.span),
        }


@dataclass(frozen=True, eq=False)
class _Line:
    """`curve` is the model on `_grid`, and `gain` the chi squared that the line explains."""

    solution: Solution
    values: dict[str, Estimate]
    fitted: np.ndarray
    curve: np.ndarray
    gain: float


def fit_spectrum(spectrum: Spectrum) -> Fit:
    """`frequency` and `linewidth`, from I and Q together unless the phase is of no use."""
    sizes = np.abs(spectrum.signals)
    require_points(Sweep(spectrum.x, Observed(sizes + spectrum.signals.real), "", ""), 7)
    line, has_phase = _by_magnitude(spectrum), np.iscomplexobj(spectrum.signals)
    if has_phase:
        whole = _by_quadratures(spectrum)
        if whole.solution.noise[0] < _PHASE_SCATTER * line.solution.noise[0]:
            line = whole
    fit = judged("", line.solution, line.values)
    fit = rejected(fit, _fault(spectrum, line))
    fit = replace(fit, panels=_panels(spectrum, line, fit.ok))
    if fit.ok and has_phase and not np.iscomplexobj(line.fitted):
        return warned(
            fit, "the phase does not follow a resonator, so the magnitude alone is fitted"
        )
    if fit.ok and (share := line.solution.values.get("share", 0)) > _WARM:
        apart = show(line.solution.values["shift"], "Hz", 3)
        return warned(fit, f"a second line, {apart} away, has {share:.0%} of the weight")
    return fit


def _fault(spectrum: Spectrum, line: _Line) -> str | None:
    x, (centre, width) = spectrum.x, (line.values[k] for k in ("frequency", "linewidth"))
    if not line.gain > _LINE_CHI2 * (1 + 20 / line.solution.freedom):
        return no_signal(
            "a smooth background describes the data as well as a resonator does",
            "Widen the span, or take more shots",
        )
    if min(centre.value - x[0], x[-1] - centre.value) < width.value / 2:
        return too_short("the line is at its edge, or beyond it", "Widen the span")
    if line.solution.values.get("share", 0) > _RIVAL:
        both = (show(centre.value + k * line.solution.values["shift"], "Hz", 6) for k in (0, 1))
        return Rejection(
            f"there are two lines, at {' and '.join(both)}",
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


def _trials(spectrum: Spectrum) -> Iterator[tuple[np.ndarray, float, np.ndarray]]:
    """For each of several widths: centres, the width, and a column of fields for each centre."""
    x, span = spectrum.x, spectrum.span
    for width in np.geomspace(1.5 * finest_step(x), span / 2, 7).tolist():
        centres = np.linspace(x[0], x[-1], min(int(2 * span / width) + 3, _MOST_SEARCHED))
        yield centres, width, mean_field(x[:, None] - centres, width, spectrum.window)


def _thinned(spectrum: Spectrum) -> Spectrum:
    """Few enough points to search through."""
    step = math.ceil(len(spectrum.x) / (2 * _MOST_SEARCHED))
    return replace(spectrum, x=spectrum.x[::step], signals=spectrum.signals[::step])


def _off_background(spectrum: Spectrum, columns: np.ndarray, degree: int = 1) -> np.ndarray:
    basis = np.linalg.qr(np.vander(spectrum.across(spectrum.x), degree + 1))[0]
    return columns - basis @ (basis.T @ columns)


def _gain(spectrum: Spectrum, data: np.ndarray, solution: Solution) -> float:
    """Against a background that may bend, as that of any real line does."""
    smooth = np.sum(np.abs(_off_background(spectrum, data, 3)) ** 2)
    noise = max(solution.noise[0], 1e-6 * np.abs(data).max())
    return float(smooth - np.sum((solution.data.y - solution.fitted) ** 2)) / noise**2


def _grid(spectrum: Spectrum) -> np.ndarray:
    return np.linspace(spectrum.x[0], spectrum.x[-1], _CURVE_POINTS)


def _by_magnitude(spectrum: Spectrum) -> _Line:
    x, sizes, few = spectrum.x, np.abs(spectrum.signals), _thinned(spectrum)
    power, best = _off_background(few, np.abs(few.signals) ** 2), (-1.0, 0.0, 0.0)
    for centres, width, fields in _trials(few):
        # The power is linear in the field's two parts.
        parts = np.stack([_off_background(few, each).T for each in (fields.real, fields.imag)], 2)
        explained = np.sum((power @ np.linalg.qr(parts)[0]) ** 2, axis=1)
        best = max(best, (explained.max(), centres[explained.argmax()], width))
    _, centre, width = best

    def model(v: Values, at: np.ndarray = x) -> np.ndarray:
        field = mean_field(at - v["frequency"], v["linewidth"], spectrum.window)
        line = v["background"] + complex(v["even"], v["odd"]) * field
        return (1 + v["slope"] * spectrum.across(at)) * np.abs(line)

    ends, size = float(sizes[[0, 1, -2, -1]].mean()), float(sizes.max()) / 10
    depth = float(np.interp(centre, x, sizes)) - ends
    free = spectrum.free(centre, width) | {"background": Free(ends, size), "slope": Free(0, 0.05)}
    # With a ring-up, a dip that passes through zero differs from one that stops short of it.
    starts = [(depth, depth / 3), (depth, -depth / 3)]
    starts += [(-2 * ends - depth, 0.0)] * bool(spectrum.window)
    solutions = [
        solve(model, free | {"even": Free(even, size), "odd": Free(odd, size)}, Observed(sizes))
        for even, odd in starts
    ]
    solution = min(solutions, key=lambda each: each.cost)
    values = {name: solution.estimate(name, "Hz") for name in ("frequency", "linewidth")}
    curve = model(solution.values, _grid(spectrum))
    return _Line(solution, values, solution.fitted, curve, _gain(spectrum, sizes, solution))


def _likely_delay(spectrum: Spectrum) -> float:
    """The one that leaves the most of the signal in one phase."""
    x, reach = spectrum.x - spectrum.x[0], 0.5 / finest_step(spectrum.x)
    delays = np.linspace(-reach, reach, min(int(8 * reach * spectrum.span), 3000) | 1)
    sums = np.exp(1j * math.tau * np.outer(delays, x)) @ spectrum.signals
    return float(delays[np.abs(sums).argmax()])


def first_guess(spectrum: Spectrum) -> dict[str, Free]:
    """The line and the cable's delay, by a search."""
    few = _thinned(spectrum)
    delays = _likely_delay(few) + np.linspace(-1.5, 1.5, 31) / few.span
    turned = few.signals[:, None] * np.exp(1j * math.tau * np.outer(few.x - few.x[0], delays))
    turned = _off_background(few, turned)
    whole, best = np.sum(np.abs(turned) ** 2, axis=0), (math.inf, 0.0, 0.0, 0.0)
    for centres, width, fields in _trials(few):
        shapes = _off_background(few, fields)
        left = whole - np.abs((shapes / np.linalg.norm(shapes, axis=0)).conj().T @ turned) ** 2
        row, column = np.unravel_index(left.argmin(), left.shape)
        best = min(best, (left.min(), centres[row], width, float(delays[column])))
    return spectrum.free(best[1], best[2]) | {"delay": Free(best[3], 0.05 / few.span)}


def continued(solution: Solution, **more: Free) -> dict[str, Free]:
    """The parameters from where a fit ended, and some more."""
    return {k: replace(each, start=solution.values[k]) for k, each in solution.free.items()} | more


def _chosen(simple: Mixed, richer: Mixed, *names: str) -> tuple[Mixed, dict[str, Estimate]]:
    """The richer fit if the data call for it. A mere hint of it widens the simple fit's errors."""
    if is_better(richer.solution, simple.solution):
        return richer, {name: richer.solution.estimate(name, "Hz") for name in names}
    hinted = simple.solution.excess_over(richer.solution) > _HINT_CHI2
    values = {}
    for name in names:
        own = simple.solution.estimate(name, "Hz")
        doubt = hinted * (richer.solution.values[name] - own.value)
        values[name] = replace(own, error=math.hypot(own.error, doubt))
    return simple, values


def _by_quadratures(spectrum: Spectrum) -> _Line:
    """Labs differ in the sign of Q, so both are tried."""

    def columns(v: Values, x: np.ndarray = spectrum.x) -> np.ndarray:
        detuning = x - v["frequency"]
        field = mean_field(detuning, v["linewidth"], spectrum.window)
        if "share" in v:
            second = mean_field(detuning - v["shift"], v["linewidth"], spectrum.window)
            field = field + v["share"] * (second - field)
        return spectrum.columns(x, v["delay"], field)

    senses = [spectrum, replace(spectrum, signals=spectrum.signals.conj())]
    fits = [solve_mixed(columns, first_guess(each), each.signals) for each in senses]
    flipped = fits[1].solution.cost < fits[0].solution.cost
    single, signals = fits[flipped], senses[flipped].signals
    own = _likely_delay(_thinned(senses[flipped]))
    gain = min(
        _gain(spectrum, signals * np.exp(1j * math.tau * delay * spectrum.x), single.solution)
        for delay in (own, single.solution.values["delay"])
    )
    double = single
    if gain > _LINE_CHI2:
        free = continued(single.solution, **_second_line(spectrum, single, signals))
        double = solve_mixed(columns, free, signals)
    best, values = _chosen(single, double, "frequency", "linewidth")
    curve = columns(best.solution.values, _grid(spectrum)) @ best.coefficients
    fitted, curve = (each.conj() if flipped else each for each in (best.fitted, curve))
    return _Line(best.solution, values, fitted, curve, gain)


def _second_line(spectrum: Spectrum, single: Mixed, signals: np.ndarray) -> dict[str, Free]:
    """A start for the line of a qubit in state 1: where it would explain the most."""
    v, x = single.solution.values, spectrum.x
    width, detuning = v["linewidth"], x - v["frequency"]
    line = mean_field(detuning, width, spectrum.window)
    # The first line can still move and widen, which hides much of a second one that is near.
    slope = mean_field(detuning + width / 100, width, spectrum.window) - line
    basis = spectrum.columns(x, v["delay"], line, slope)
    reach = np.linspace(0.6 * width, spectrum.span, min(int(3 * spectrum.span / width) + 2, 200))
    shifts = np.outer([-1, 1], reach).ravel()
    lines = basis[:, 2:3] * mean_field(detuning[:, None] - shifts, width, spectrum.window)
    basis = np.linalg.qr(basis)[0]
    lines = single.coefficients[0] * (lines - basis @ (basis.conj().T @ lines))
    overlaps = (signals @ lines.conj()).real / np.linalg.norm(lines, axis=0)
    shift = float(shifts[overlaps.argmax()])
    low, high = sorted(math.copysign(each, shift) for each in (width / 4, 2 * spectrum.span))
    return {"share": Free(0.03, 0.02, 0, 0.7), "shift": Free(shift, width / 2, low, high)}


def _panels(spectrum: Spectrum, line: _Line, ok: bool) -> tuple[Panel, ...]:
    x, signals, grid = spectrum.x, spectrum.signals, _grid(spectrum)
    marks = (line.values["frequency"].value,) if ok else ()
    sizes = (
        Points("", x, np.abs(signals), None, np.abs(line.fitted)),
        Curve("", grid, np.abs(line.curve)),
    )
    panels = [Panel("", "frequency", "Hz", "magnitude", sizes, spectrum.unit, marks=marks)]
    if np.iscomplexobj(line.fitted):
        smooth = np.unwrap(np.angle(line.curve))
        near = np.interp(x, grid, smooth)
        phase, fitted = (near + np.angle(s * np.exp(-1j * near)) for s in (signals, line.fitted))
        series = (Points("", x, phase, None, fitted), Curve("", grid, smooth))
        panels.append(Panel("", "frequency", "Hz", "phase", series, "rad", marks=marks))
    return tuple(panels)
