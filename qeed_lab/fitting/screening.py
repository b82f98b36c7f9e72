"""What a lab's sweep may hold beside its curve: odd points, a jump, or nothing but drift."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.correlated_noise import evidence_of_curve, evidence_of_drift
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Solution
from qeed_lab.fitting.results import Fit, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Points
from qeed_lab.units import show

Fitter = Callable[[Sweep], Fit]

# The chance that a good sweep loses a point, and the residual from which one is looked at.
_FALSE_ALARM, _SUSPECT = 1e-3, 3.0
_MOST_ODD_SHARE, _MOST_ROUNDS, _FEWEST_POINTS = 0.1, 3, 12
_REFERENCE_POINTS = 4
# Odds are natural logarithms. A step within `_ENDS` points of an end is left to the outliers.
_JUMP_ODDS, _SHARP_ODDS, _JUMP_CHI2, _JUMP_SHARE, _ENDS = 9, 1, 30, 0.1, 3
# The odds that a curve needs against drift, which has many ways to look like a line or a wave.
# An exponent moves a decay by far less than the likelihood charges a parameter for.
_ODDS_OF_A_CURVE, _ODDS_OF_A_DECAY, _ODDS_OF_AN_EXPONENT = 2.0, -0.6, -2.5
# The sizes of a drift's slope and bend in units of the noise, and the chance of each pair.
_TRENDS = (((3, 0.1), 0.3), ((3, 3), 0.1), ((12, 0.1), 0.3), ((40, 0.1), 0.3))
_REACH_OF_A_STEP, _BEYOND_DRIFT = 10.0, 0.4
_RICHER = ("exponent", "frequency_2", "compression")


def screened(fitter: Fitter, sweep: Sweep) -> Fit:
    """The fit without the points that are far from what all the others say."""
    is_trace = len(np.unique(sweep.x)) == len(sweep.x)
    sweep = replace(sweep, data=replace(sweep.data, is_trace=is_trace))
    kept, fit, notes = np.arange(len(sweep.x)), fitter(sweep), list[str]()
    for _ in range(_MOST_ROUNDS):
        if not (found := _odd_rows(fitter, sweep[kept], fit)):
            break
        rows, better = found
        if len(rows) == 2 and rows[0]:  # they come in fours, of which two may lie on the curve
            rows = np.arange(len(kept) - _REFERENCE_POINTS, len(kept))
            better = fitter(sweep[kept[: rows[0]]])
        is_end = len(rows) > 1
        if not is_end and len(sweep.x) - len(kept) + 1 > _MOST_ODD_SHARE * len(
            sweep.x
        ) + _REFERENCE_POINTS * bool(notes):
            break
        places = ", ".join(show(x, sweep.x_unit) for x in sweep.x[kept[rows]])
        notes.append(
            f"the points at {places} look like reference points, and were left out"
            if is_end
            else f"the point at {places} is an outlier, and was left out"
        )
        kept, fit = np.delete(kept, rows), better
    if fit.solution and fit.cause is not Cause.NO_SIGNAL:
        fit = rejected(
            fit, _jump(sweep[kept], fit.solution), _drift(fit.solution) if fit.ok else None
        )
    odd = sweep[np.setdiff1d(np.arange(len(sweep.x)), kept)]
    if notes and fit.panels:
        first, *others = fit.panels
        fit = replace(
            fit,
            panels=(
                replace(first, series=(*first.series, Points("left out", odd.x, odd.y))),
                *others,
            ),
        )
    return warned(fit, *notes)


def _odd_rows(fitter: Fitter, sweep: Sweep, fit: Fit) -> tuple[np.ndarray, Fit] | None:
    """Each suspect is tried by a new fit without it, since it may have bent the present one."""
    whole, best, most = fit.solution, None, 0.0
    if not whole or len(sweep.x) < _FEWEST_POINTS:
        return None
    for rows in _suspects(sweep, fit, whole):
        try:
            trial = fitter(sweep[np.delete(np.arange(len(sweep.x)), rows)])
        except Unfittable:
            continue
        if (rest := trial.solution) and (surplus := _surplus(whole, rest, rows)) > most:
            best, most = (rows, trial), surplus
    return best


def _surplus(whole: Solution, rest: Solution, rows: np.ndarray) -> float:
    """By how much chi squared the fit gains more than chance and its own freedom would give."""
    kept = np.delete(np.arange(len(whole.fitted)), rows)
    noise = np.interp(np.arange(len(whole.fitted)), kept, rest.noise)
    before = np.sum(((whole.data.y - whole.fitted) / noise) ** 2)
    # Other odd points must not hide this one.
    usual = (1.4826 * np.median(np.abs(rest.residuals))) ** 2
    scatter = max(min(rest.reduced_chi2, 3 * usual), rest.data.has_errors, 1e-6)
    gain = (before - rest.residuals @ rest.residuals) / scatter + 8 * (
        len(whole.values) - len(rest.values)
    )
    # Where the noise is not known, it may be half as large again at some points as on average.
    least = special.stdtrit(rest.freedom, _FALSE_ALARM / 2 / len(kept)) ** 2
    least *= 1 if whole.data.has_errors else 1.3
    return float(gain - least * math.sqrt(len(rows)) * (1 + (len(rows) > 1) / 2))


def _suspects(sweep: Sweep, fit: Fit, whole: Solution) -> Iterator[np.ndarray]:
    count, left = len(sweep.x), whole.residuals
    # A point that the fit leans on shows less than its miss.
    leaning = np.sum(np.linalg.qr(whole.slopes[:count])[0] ** 2, axis=1)
    misses = np.abs(left) / np.sqrt(np.maximum(1 - leaning, 1e-3))
    misses /= max(1.4826 * np.median(np.abs(left)), 0.7 if sweep.data.has_errors else 1e-9)
    limit = max(_SUSPECT, -special.ndtri(0.05 / count))
    is_doubtful = (
        not fit.ok or whole.misfit()[1] < 0.01 or any(name in fit.values for name in _RICHER)
    )
    singles = {int(np.argmax(misses))} if misses.max() > limit else set()
    if is_doubtful or singles:
        spikes = np.abs(np.diff(sweep.y, 2))
        spikes /= 1.4826 * np.median(spikes) or 1
        singles |= {int(np.argmax(spikes)) + 1} if spikes[1:-1].max() > limit else set()
        singles |= {end for end, near in ((0, 0), (count - 1, -1)) if spikes[near] > limit / 2}
        for size in (2, _REFERENCE_POINTS) if count > 4 * _REFERENCE_POINTS else ():
            ends = (
                (np.arange(size), spikes[: size + 1]),
                (np.arange(-size, 0) + count, spikes[-size - 1 :]),
            )
            yield from (
                rows for rows, near in ends if near.max() > limit and _are_references(sweep.y, rows)
            )
    yield from (np.array([row]) for row in sorted(singles))


def _are_references(y: np.ndarray, rows: np.ndarray) -> bool:
    """They come in equal pairs: side by side, or in turns."""
    own, near = y[rows], 4 * 1.4826 * np.median(np.abs(np.diff(y, 3))) / math.sqrt(10)
    near = min(near, 0.2 * np.ptp(y))
    in_turns = len(own) > 2 and np.abs(own[:2] - own[2:]).max() < near
    return bool(in_turns or np.abs(own[::2] - own[1::2]).max() < near)


def _likeliest_step(trace: np.ndarray, basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The step, from 0 to 1, that best explains what `basis` leaves of a weighted trace."""

    def after(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[::-1], axis=0)[::-1][_ENDS : 1 - _ENDS]

    left = trace - basis @ (basis.T @ trace)
    room = after(weights**2) - np.sum(after(basis * weights[:, None]) ** 2, axis=1)
    gains = after(left * weights) ** 2 / np.maximum(room, 1e-9 * (weights @ weights))
    return 1.0 * (np.arange(len(trace)) >= np.argmax(gains) + _ENDS)


def _basis(*columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(np.column_stack(columns))[0]


def _jump(sweep: Sweep, solution: Solution) -> str | None:
    """Whether the curve with a large step is more likely than with noise or a gradual change."""
    count, left, weights = len(sweep.x), solution.residuals, 1 / solution.noise
    if count < _FEWEST_POINTS or not sweep.data.is_trace:
        return None
    basis = _basis(solution.slopes[:count])
    step = _likeliest_step(left, basis, weights)
    k = int(np.argmax(step)) - 1

    def with_also(*shapes: np.ndarray) -> tuple[float, float]:
        wider = _basis(basis, *(shape * weights for shape in shapes))
        rest = left - wider @ (wider.T @ left)
        return evidence_of_curve(rest, wider), float(rest @ rest)

    size = np.linalg.lstsq(np.column_stack([basis, step * weights]), left)[0][-1]
    if abs(size) < _JUMP_SHARE * np.ptp(sweep.y):
        return None
    (plain, before), (sharp, after) = with_also(), with_also(step)
    gradual, _ = with_also(np.tanh((np.arange(count) - k - 0.5) / 1.5))
    is_within_errors = sweep.data.has_errors and before - after < _JUMP_CHI2
    if sharp > max(plain + _JUMP_ODDS, gradual + _SHARP_ODDS) and not is_within_errors:
        return Rejection(
            f"the signal jumps between {show(sweep.x[k], sweep.x_unit)} and the next point"
        )
    return None


def _odds_against_drift(solution: Solution) -> float:
    """The log odds of the curve against noise on a slope, a bend and up to two steps."""
    y, count = solution.data.y, len(solution.fitted)
    trends = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), 2)
    steps, rivals = np.zeros((count, 0)), list[float]()
    for taken in range(3 if count >= _FEWEST_POINTS else 1):
        if taken:
            step = _likeliest_step(y, _basis(trends[:, :2], steps), np.ones(count))
            steps = np.column_stack([steps, step - step.mean()])
        rivals += [
            evidence_of_drift(y, np.column_stack([trends[:, 1:] * sizes, _REACH_OF_A_STEP * steps]))
            + math.log(chance / count**taken)
            for sizes, chance in _TRENDS
        ]
    basis = _basis(solution.slopes[:count] * solution.noise[:, None])
    curve = evidence_of_curve(y - solution.fitted, basis, in_doubt=True)
    return curve - float(np.logaddexp.reduce(rivals))


def _drift(solution: Solution) -> str | None:
    if solution.data.is_population and np.ptp(solution.fitted) > _BEYOND_DRIFT:
        return None
    least = _ODDS_OF_A_DECAY if "time" in solution.values else _ODDS_OF_A_CURVE
    if _odds_against_drift(solution) > least + _ODDS_OF_AN_EXPONENT * (
        "exponent" in solution.values
    ):
        return None
    return Rejection(
        "no signal: drift or a jump describes the data about as well as the model does",
        cause=Cause.DRIFT,
    )
