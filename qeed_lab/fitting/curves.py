"""What the fits of one curve share: finding a start, choosing a model, and the verdict."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import ALL_THE_SAME, Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged, solve
from qeed_lab.fitting.results import Estimate, Fit, Remedy, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.units import show

# A function of the parameters and of some rows of a sweep.
Shape = Callable[[Values, Sweep], np.ndarray]

# Noise alone, searched over many frequencies or places, gains about 20.
_SIGNAL_CHI2 = 45
_BETTER_CHI2 = 16
_SPARE_POINTS = 3
_CURVE_POINTS = 400
_MOST_SEARCHED = 4000
_MOST_STEPS = 1e13


class Unfittable(Exception):
    """Raised by a fit that cannot even begin. It becomes a rejected fit with this reason."""

    def __init__(self, reason: Rejection) -> None:
        super().__init__(reason)
        self.reason = reason


def fit_or_rejection(routine: str, fitter: Callable[..., Fit], *data: object) -> Fit:
    try:
        return replace(fitter(*data), routine=routine)
    except Unfittable as error:
        return Fit(routine=routine, reason=error.reason)


def require_points(sweep: Sweep, parameters: int) -> None:
    count, needed = len(np.unique(sweep.x)), parameters + _SPARE_POINTS
    if count < needed:
        raise Unfittable(too_short(f"it has {count} points, and needs {needed}"))
    if np.abs(sweep.x).max() > _MOST_STEPS * finest_step(sweep.x):
        raise Unfittable(
            Rejection("some points lie absurdly far from the rest", "Check the swept column")
        )
    if not np.ptp(sweep.data.y):
        raise Unfittable(ALL_THE_SAME)


def fit_curve(
    sweep: Sweep, model: Callable[..., np.ndarray], guesses: Mapping[str, Estimate]
) -> Fit:
    """Fit `model(x, **parameters)` to a sweep, weighted by its shot noise.

    Each guess has a parameter's starting value, roughly how far off that may be, and its unit. The
    fit has a plot, and is rejected for too few points, no signal, or a model that misses the data.

    Args:
        sweep: from `sweep_of_measurement`.
        model: a function of the swept values, in SI, and of each parameter by name.
        guesses: an `Estimate` for each parameter.

    For instance:
        fit_curve(sweep, lambda t, t1: np.exp(-t / t1), {"t1": Estimate(50e-6, 20e-6, "s")})
    """
    for name, guess in guesses.items():
        if not 0 < guess.error < np.inf:
            raise InputError(f"the guess for {name} needs an error above 0: how far off it may be.")
    try:
        require_points(sweep, len(guesses))
    except Unfittable as error:
        return Fit(reason=error.reason)
    free = {name: Free(guess.value, guess.error) for name, guess in guesses.items()}
    solution = solve(lambda values: model(sweep.x, **values), free, sweep.data)
    values = {name: solution.estimate(name, guess.unit) for name, guess in guesses.items()}
    panel = sweep_panel(solution, sweep, lambda rows: model(rows.x, **solution.values), None)
    fit = rejected(judged("", solution, values), lacks_signal(solution))
    return replace(fit, panels=(panel,))


def fit_shape(
    shape: Shape,
    sweep: Sweep,
    free: Mapping[str, Free],
    trials: Iterable[Values] = ({},),
    offset: float | None = None,
) -> Solution:
    """offset + amplitude * shape, started from the best of `trials` for the shape's parameters.

    `offset` is given where the measurement fixes it.
    """
    few = sweep
    if len(sweep.x) > _MOST_SEARCHED:
        few = sweep[
            np.sort(np.random.default_rng(0).choice(len(sweep.x), _MOST_SEARCHED, replace=False))
        ]
    y, best, start = few.data.y, -1.0, {name: each.start for name, each in free.items()}
    weights = few.data.noise(np.clip(y, 0.05, 0.95)) ** -2.0
    weights, linear, chosen = weights / weights.sum(), (0.0, 0.0), start
    for trial in trials:
        values = shape({**start, **trial}, few)
        centred = values - weights @ values
        amplitude = (weights * centred) @ y / (weights @ centred**2 + 1e-6)
        if (explained := amplitude * (weights * centred) @ y) > best:
            best, chosen = explained, {**start, **trial}
            linear = weights @ (y - amplitude * values), amplitude
    size = float(np.ptp(y)) / 10
    parameters = {name: replace(each, start=chosen[name]) for name, each in free.items()}
    parameters |= {"offset": Free(linear[0], size), "amplitude": Free(linear[1], size)}
    if offset is not None:
        parameters["offset"] = Free(offset, 1e-3 * size, known=(offset, 1e-3 * size))
    return solve(lambda values: scaled(shape, values, sweep), parameters, sweep.data)


def scaled(shape: Shape, values: Values, sweep: Sweep) -> np.ndarray:
    return values["offset"] + values["amplitude"] * shape(values, sweep)


def restarted(solution: Solution, **more: Free) -> dict[str, Free]:
    """A shape's parameters from where a fit ended, and some more."""
    own = (name for name in solution.free if name not in ("offset", "amplitude"))
    return {name: replace(solution.free[name], start=solution.values[name]) for name in own} | more


def is_better(richer: Solution, simple: Solution, *, is_harmless: bool = False) -> bool:
    """Whether extra parameters gain far more than chance would give them.

    Harmless ones, which only widen the errors if taken in vain, need not beat correlated noise.
    """
    richer = replace(richer, colour=None) if is_harmless else richer
    extra = len(richer.values) - len(simple.values)
    caution = 1 + 12 / richer.freedom * (not richer.data.has_errors)
    return simple.excess_over(richer) > (_BETTER_CHI2 + 4 * (extra - 1)) * caution


def lacks_signal(solution: Solution) -> Rejection | None:
    data = solution.data
    flat = np.average(data.y, weights=solution.noise**-2.0)
    constant = replace(solution, fitted=np.full(len(data.y), flat))
    caution = 1 + 30 / solution.freedom * (not data.has_errors)
    # What a too simple model leaves looks like correlated noise, and must not hide the signal.
    if constant.excess_over(replace(solution, colour=None)) > _SIGNAL_CHI2 * caution:
        return None
    return no_signal("a constant describes the data as well as the model does", is_flat=True)


def verdict(
    solution: Solution,
    sweep: Sweep,
    shape: Shape,
    values: Mapping[str, Estimate],
    *,
    reasons: Sequence[str | None] = (),
    warnings: Sequence[str | None] = (),
    bounded: Sequence[str] = (),
    by: str | None = None,
    marks: Sequence[float] = (),
    remedy: Remedy = "",
) -> Fit:
    """The fit with its plot. `bounded` must not end at a bound; `by` labels separate curves."""
    fit = judged("", solution, values)
    stuck = [
        Rejection(f"{name} ran to the bound of its range", cause=Cause.AT_A_BOUND)
        for name in bounded
        if solution.at_bound(name)
    ]
    fit = rejected(fit, lacks_signal(solution), *reasons, *stuck)
    panel = sweep_panel(solution, sweep, lambda rows: scaled(shape, solution.values, rows), by)
    fit = replace(
        fit, panels=(replace(panel, marks=tuple(marks) if fit.ok else ()),), remedy=remedy
    )
    return warned(fit, *sweep.warnings, *(warnings if fit.ok else ()))


def sweep_panel(
    solution: Solution,
    sweep: Sweep,
    model: Callable[[Sweep], np.ndarray] | None,
    by: str | None,
    unit: str = "",
) -> Panel:
    """Without `model`, the line joins the fitted points. `unit` is that of the label `by`."""
    groups = sweep.labels.get(by or "", np.full(len(sweep.x), ""))
    series: list[Points | Curve] = []
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        label = show(group, unit, 3) if unit else f"{by} {group}" if group != "" else ""
        x, fitted = sweep.x[rows], solution.fitted[rows]
        series.append(Points(label, x, sweep.data.y[rows], solution.noise[rows], fitted))
        if model:
            x = np.linspace(x[0], x[-1], _CURVE_POINTS)
            fitted = model(replace(sweep[np.full(_CURVE_POINTS, rows[0])], x=x))
        series.append(Curve(label, x, fitted))
    return Panel("", sweep.x_label, sweep.x_unit, sweep.y_label, tuple(series))


def finest_step(x: np.ndarray) -> float:
    """The spacing that sets the highest frequency which a sweep can show."""
    return float(np.quantile(np.diff(np.unique(x)), 0.25))
