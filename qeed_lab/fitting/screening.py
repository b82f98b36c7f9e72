"""What a lab's sweep may hold beside its curve: odd points, a jump, or nothing but drift."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from qeed_lab.fitting.causes import Cause, Rejection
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
_JUMP_CHI2, _JUMP_SHARE = 30, 0.1
# A random walk seldom looks like a decay, but has many ways to look like a line or a wave.
_DRIFT_CHI2, _DRIFT_CHI2_OF_A_DECAY = 20, 10.5
_MOST_FOR_DRIFT, _BEYOND_DRIFT = 2000, 0.4
_RICHER = ("exponent", "frequency_2", "compression")


def screened(fitter: Fitter, sweep: Sweep) -> Fit:
    """The fit without the points that are far from what all the others say."""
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


def _jump(sweep: Sweep, solution: Solution) -> str | None:
    """A step, beyond what the model can follow, between two neighbours that show it themselves."""
    count, left = len(sweep.x), solution.residuals
    if count < _FEWEST_POINTS or len(np.unique(sweep.x)) < count:
        return None
    basis, weights = np.linalg.qr(solution.slopes[:count])[0], 1 / solution.noise

    def after(values: np.ndarray) -> np.ndarray:
        return np.cumsum(values[::-1], axis=0)[::-1][1:]

    room = np.maximum(
        after(weights**2) - np.sum(after(basis * weights[:, None]) ** 2, axis=1), 1e-300
    )
    sizes = after(left * weights) / room
    gains = (sizes**2 * room)[2:-2]
    k = int(np.argmax(gains)) + 2
    scatter = max((left @ left - gains.max()) / solution.freedom, sweep.data.has_errors, 1e-12)
    step = np.diff(solution.data.y - solution.fitted)[k] / sizes[k]
    is_large = abs(sizes[k]) > _JUMP_SHARE * np.ptp(solution.data.y)
    if gains.max() > _JUMP_CHI2 * scatter and is_large and step > 0.5:
        return Rejection(
            f"the signal jumps between {show(sweep.x[k], sweep.x_unit)} and the next point"
        )
    return None


def _drift(solution: Solution) -> str | None:
    """Whether white noise on a random walk and a slope is about as likely as the model."""
    if solution.data.is_population and np.ptp(solution.fitted) > _BEYOND_DRIFT:
        return None
    pieces = math.ceil(len(solution.fitted) / _MOST_FOR_DRIFT)
    y, left = (
        each[: len(each) // pieces * pieces].reshape(-1, pieces).mean(axis=1)
        for each in (solution.data.y, solution.data.y - solution.fitted)
    )
    count = len(y) - 1
    # The steps of such noise are independent in a basis of sines.
    turns = math.pi * np.arange(1, count + 1) / (count + 1)
    steps, ramp = (
        -np.fft.rfft(np.r_[0, each], 2 * count + 2).imag[1:-1]
        for each in (np.diff(y), np.ones(count))
    )
    variances = 2 - 2 * np.cos(turns) + np.r_[0, np.geomspace(1e-4, 100, 25)][:, None]
    slopes = (steps * ramp / variances).sum(axis=1) / (ramp**2 / variances).sum(axis=1)
    squares = ((steps - slopes[:, None] * ramp) ** 2 / variances).sum(axis=1) * 2 / (count + 1)
    walk = np.min(count * np.log(squares + 1e-300) + np.log(variances).sum(axis=1))
    model = count * math.log(left @ left + 1e-300) + math.log(count + 1)
    least = _DRIFT_CHI2_OF_A_DECAY if "time" in solution.values else _DRIFT_CHI2
    if walk - model < least + 3 * (len(solution.values) - 3):
        return Rejection(
            "no signal: drift or a jump describes the data about as well as the model does",
            cause=Cause.DRIFT,
        )
    return None
