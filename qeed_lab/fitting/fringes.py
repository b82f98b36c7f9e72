"""Ramsey fringes: one tone or two, under an envelope that may be Gaussian."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import too_short
from qeed_lab.fitting.decay import fit_decay, solve_decay
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.units import show

_FEWEST_POINTS_PER_FRINGE = 5
_LARGEST_RELATIVE_ERROR = 0.3
# Pulses that last this share of T2* hide the start of the envelope, and with it its shape.
_LONG_PULSES = 0.1
_FRINGES_SHOW, _NEAR_A_HALF = 20, 0.12
_T2_DOUBT, _SHOWS_CHI2 = 0.2, 6
# In rad. Known pulses leave little phase, which fixes even a fringe of no frequency.
_PHASE_DOUBT = 0.3


class Pulses(NamedTuple):
    """What the two quarter turns add to each wait, and the qubit's echo time if that is known."""

    lags: np.ndarray
    weights: np.ndarray
    t2: float | None


@dataclass(frozen=True, eq=False)
class _Fringes:
    """The sum of fringes at each delay + lag, which is what pulses of some length give."""

    lags: np.ndarray = field(default_factory=lambda: np.zeros(1))
    weights: np.ndarray = field(default_factory=lambda: np.ones(1))
    artificial: float = 0.0

    @property
    def mean_lag(self) -> float:
        return float((self.weights @ self.lags).real)

    def __call__(self, values: Values, sweep: Sweep) -> np.ndarray:
        t, quadrature = sweep.x, sweep.labels.get("quadrature", np.zeros(1)).astype(float)
        blurred = np.exp(-values.get("spread", 0) * np.add.outer(t, self.lags) ** 2) * self.weights
        turned = np.exp(1j * (values["phase"] + quadrature * math.pi / 2))

        def tone(frequency: float, decay: float) -> np.ndarray:
            pulses = blurred @ np.exp(1j * math.tau * (frequency - self.artificial) * self.lags)
            return (pulses * turned * np.exp((1j * math.tau * frequency - decay) * t)).real

        wave = tone(values["frequency"], values["decay"]) + values.get("slope", 0) * t
        if "frequency_2" not in values:
            return wave
        second = tone(values["frequency_2"], values["decay_2"])
        return (1 - values["share_2"]) * wave + values["share_2"] * second


def fit_fringes(
    sweep: Sweep,
    artificial: float | None,
    pulses: Pulses | None = None,
    *,
    keeps_vague: bool = True,
) -> Fit:
    """With one quadrature the fringe has no sign, so only a run gives `frequency_offset`.

    With `pulses`, T2* is that of the wait alone, and is given only if seen. One that is not
    reliable is left out, unless `keeps_vague`, as for a tune-up that plans its next sweep by it.
    """
    curves.require_points(sweep, 5)
    span, step = float(np.ptp(sweep.x)), curves.finest_step(sweep.x)
    signed, shape = len(set(sweep.labels.get("quadrature", ()))) > 1, _Fringes()
    if pulses:
        shape = _Fringes(pulses.lags, pulses.weights, artificial or 0)
    solution = _best_solution(shape, sweep, signed, pulses, artificial or 0)
    if not pulses and not signed and not curves.lacks_signal(solution):
        plain = solve_decay(sweep)
        # A population that ends far from a half is still on its first fringe.
        is_turning = sweep.is_population and abs(
            plain.values["offset"] - 0.5
        ) > _NEAR_A_HALF + 2 * plain.error("offset")
        is_over = plain.values["time"] < span / 3
        if plain.excess_over(solution) < _FRINGES_SHOW and (is_over or not is_turning):
            doubt = "there are no fringes, so a small detuning may have shortened t2_star"
            return warned(found := fit_decay(sweep, "t2_star"), doubt if found.ok else None)
    frequency, beating = solution.estimate("frequency", "Hz"), "frequency_2" in solution.values
    values = {"frequency": Estimate(abs(frequency.value), frequency.error, "Hz")}
    warnings = []
    if beating:
        second = solution.estimate("frequency_2", "Hz")
        values["frequency_2"] = Estimate(abs(second.value), second.error, "Hz")
        pair = f"{show(abs(frequency.value), 'Hz')} and {show(abs(second.value), 'Hz')}"
        warnings.append(f"beating: the fringes hold two frequencies, {pair}")
    if signed and artificial is not None:
        values["frequency_offset"] = solution.derived(
            lambda v: (v["frequency"] + v.get("frequency_2", v["frequency"])) / 2 - artificial, "Hz"
        )
    fringes = abs(frequency.value) * span
    if decay_rate(solution.values) > (1 / (span + shape.mean_lag) if pulses else 0):
        values["t2_star"] = solution.derived(lambda v: 1 / decay_rate(v), "s")
    is_doubtful = not t2_star_is_known(values) or (fringes < 1 and not signed)
    if is_doubtful and ("t2_star" in values or not pulses):
        warnings.append(
            f"t2_star is not reliable: the sweep holds {fringes:.2g} fringes and too little decay"
        )
        if not keeps_vague:
            values.pop("t2_star", None)
    if not signed and abs(frequency.value) * step > 1 / _FEWEST_POINTS_PER_FRINGE:
        alias = show(abs(1 / step - abs(frequency.value)), "Hz")
        warnings.append(f"possible aliasing: at these steps, {alias} would look the same")
    reasons = []
    if fringes < 1 / 3 and not signed:
        reasons.append(too_short("it holds under a third of a fringe"))
    return curves.verdict(
        solution, sweep, shape, values, reasons=reasons, warnings=warnings, by="quadrature"
    )


def decay_rate(values: Values) -> float:
    """1 / the time at which the envelope has fallen to 1 / e."""
    return values["decay"] / 2 + math.sqrt(values["decay"] ** 2 / 4 + values.get("spread", 0)) * (
        1 if "spread" in values or values["decay"] > 0 else -1
    )


def _one_tone(
    shape: _Fringes, sweep: Sweep, signed: bool, pulses: Pulses | None, grid: np.ndarray
) -> Solution:
    span, step = float(np.ptp(sweep.x)), curves.finest_step(sweep.x)
    free = {
        "frequency": Free(0, 0.1 / span, -math.inf if signed else 0),
        "phase": Free(0, 0.2, known=(0, _PHASE_DOUBT) if pulses else None),
        "decay": Free(0, 0.3 / span, 0 if pulses else -0.5 / span, 2 / step),
    }
    trials = (
        {"frequency": f, "phase": phase, "decay": decay / span}
        for f in likely_frequencies(sweep, sweep.data.y, grid)
        for phase in np.arange(-2, 2) * math.pi / 4
        for decay in (0.3, 2, 6)
    )
    return curves.fit_shape(shape, sweep, free, trials)


def _best_solution(
    shape: _Fringes, sweep: Sweep, signed: bool, pulses: Pulses | None, expected: float
) -> Solution:
    """Even steps have aliases, of which the one nearest to `expected` is taken."""
    span, nyquist = float(np.ptp(sweep.x)), 0.5 / curves.finest_step(sweep.x)
    spacing = max(0.15 / span, nyquist * (3 if signed else 1) / 4000)
    if signed:
        grid = expected + np.arange(-3 * nyquist, 3 * nyquist, spacing)
    else:
        grid = abs(expected) // nyquist * nyquist + np.arange(0.15 / span, nyquist, spacing)
    simple, near = _one_tone(shape, sweep, signed, pulses, grid), abs(grid - expected) <= nyquist
    if signed and abs(simple.values["frequency"] - expected) > nyquist:
        nearer = _one_tone(shape, sweep, signed, pulses, grid[near])
        simple = simple if curves.is_better(simple, nearer) else nearer
    if signed and abs(simple.values["frequency"] - expected) <= nyquist:
        grid = grid[near]
    best = _with_slow_noise(shape, sweep, simple, pulses)
    if not pulses and abs(best.values["frequency"]) * span > 2:
        tilted = curves.fit_shape(shape, sweep, curves.restarted(best, slope=Free(0, 0.1 / span)))
        best = tilted if curves.is_better(tilted, best) else best
    if len(sweep.x) < 24 or curves.lacks_signal(simple):
        return best
    beating = _two_tones(shape, sweep, best, grid)
    apart = abs(beating.values["frequency"] - beating.values["frequency_2"]) * span
    slower = min(abs(beating.values[name]) for name in ("frequency", "frequency_2")) * span
    # Without quadratures, a tone of under one fringe is a drifting baseline.
    distinct = apart > 0.5 and (signed or slower > 1) and 0.1 < beating.values["share_2"] < 0.9
    return beating if distinct and curves.is_better(beating, best) else best


def _with_slow_noise(
    shape: _Fringes, sweep: Sweep, simple: Solution, pulses: Pulses | None
) -> Solution:
    """It makes the envelope Gaussian. A table is taken to be exponential unless it shows that."""
    rate = max(simple.values["decay"], 0.5 / float(np.ptp(sweep.x)))
    free = curves.restarted(simple, spread=Free(0, rate**2 / 4, 0))
    trials = [
        {"decay": (1 - share) * simple.values["decay"], "spread": share * rate**2 * size}
        for share in (0.1, 0.5, 1)
        for size in (0.1, 0.3, 1)
    ]
    both = curves.fit_shape(shape, sweep, free, trials)
    if not pulses:
        return both if curves.is_better(both, simple) else simple
    if shape.mean_lag * decay_rate(both.values) < _LONG_PULSES:
        return both
    known = (1 / pulses.t2, _T2_DOUBT / pulses.t2) if pulses.t2 else (0.0, rate / 20)
    free["decay"] = replace(free["decay"], start=known[0], known=known)
    by_echo = curves.fit_shape(shape, sweep, free, ({"spread": each["spread"]} for each in trials))
    return both if by_echo.excess_over(both) > _SHOWS_CHI2 else by_echo


def _two_tones(shape: _Fringes, sweep: Sweep, simple: Solution, grid: np.ndarray) -> Solution:
    span = float(np.ptp(sweep.x))
    decay, centre = simple.free["decay"], simple.values["frequency"]
    more = {
        "frequency_2": simple.free["frequency"],
        "decay_2": decay,
        "share_2": Free(0.5, 0.1, 0, 1),
    }
    pairs = [(centre + gap / span, centre - gap / span) for gap in np.arange(0.2, 2.1, 0.1)]
    pairs += [(centre, f) for f in likely_frequencies(sweep, sweep.data.y - simple.fitted, grid)]
    trials = (
        {"frequency": one, "frequency_2": two, "decay": rate, "decay_2": rate, "share_2": share}
        for one, two in pairs
        for rate in simple.values["decay"] * np.array([0.3, 1])
        for share in (0.25, 0.5, 0.75)
    )
    return curves.fit_shape(shape, sweep, curves.restarted(simple, **more), trials)


def likely_frequencies(sweep: Sweep, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    turned = (y - y.mean()) * np.exp(
        -0.5j * math.pi * sweep.labels.get("quadrature", np.zeros(1)).astype(float)
    )
    rows = np.random.default_rng(0).permutation(len(y))[:4000]  # enough to find a start
    x, turned = sweep.x[rows], turned[rows]
    power = [abs(np.exp(-1j * math.tau * f * x) @ turned) for f in grid]
    return grid[np.argsort(power)[-24:]]


def t2_star_is_known(values: Mapping[str, Estimate]) -> bool:
    return (
        "t2_star" in values
        and values["t2_star"].error < _LARGEST_RELATIVE_ERROR * values["t2_star"].value
    )
