"""Rabi oscillation against amplitude, and against duration."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, too_short
from qeed_lab.fitting.fringes import decay_rate, likely_frequencies
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.units import show

_MOST_SQUEEZE = 1 / 3
# Slow noise damps the turns. It is assumed in a pulse this long, and looked for in so poor a fit.
_LONG_PULSE, _POOR_FIT, _BLUR_SHOWS = 250e-9, 0.05, 6


class KnownPulse(NamedTuple):
    """The cosine pulse of a run. `flip` gives P1 from its angle and the noise times its duration.

    It feels the `share` of the compression at its peak, and a transmon turns less by `slowing`.
    """

    duration: float
    share: float
    slowing: float
    flip: Callable[[np.ndarray, float], np.ndarray]
    shots: int


def fit_amplitudes(sweep: Sweep, pulse: KnownPulse | None = None) -> Fit:
    """Without `pulse`, the angle grows as a (1 - compression a^2), and the turns may be damped."""
    duration, share, slowing = pulse[:3] if pulse else (0.0, 1.0, 0.0)
    curves.require_points(sweep, 4)
    reach, step = float(np.abs(sweep.x).max()), curves.finest_step(sweep.x)

    def squeeze(values: Values) -> float:
        return share * (values.get("compression", 0.0) + slowing * values["rate"] ** 2)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        angles = math.pi * values["rate"] * rows.x * (1 - squeeze(values) * rows.x**2)
        if pulse and "blur" in values:
            return pulse.flip(angles, values["blur"])
        size = np.abs(rows.x) / reach
        kept = np.exp(-values.get("damping", 0) * size - values.get("spread", 0) * size**2)
        return (1 - kept * np.cos(angles)) / 2

    def pi_amplitude(values: Values) -> float:
        roots = np.roots([-squeeze(values) * reach**2, 0, 1, -1 / (values["rate"] * reach)])
        real = roots[(np.abs(roots.imag) < 1e-9) & (roots.real > 0)].real
        return reach * float(real.min(initial=1e3))

    rates = np.arange(0.3 / reach, min(0.8 / step, 301 / reach), 0.1 / reach)[:3000]
    free = {"rate": Free(0, 0.1 / reach, 0.05 / reach, 1 / step)}
    solution = curves.fit_shape(shape, sweep, free, ({"rate": rate} for rate in rates))
    if duration and (duration > _LONG_PULSE or solution.misfit()[1] < _POOR_FIT):
        blurred = curves.fit_shape(
            shape,
            sweep,
            free | {"blur": Free(0, 0.05, 0.01, 1.3)},
            ({"rate": r, "blur": b} for r in rates[rates * reach < 24] for b in (0.15, 0.4, 0.8)),
        )
        least = -_BLUR_SHOWS if duration > _LONG_PULSE else _BLUR_SHOWS
        solution = blurred if solution.excess_over(blurred) > least else solution
    if not pulse and solution.freedom > 10:
        more = {"damping": Free(0.1, 0.1, 0, 20), "spread": Free(0.1, 0.1, 0, 100)}
        damped = curves.fit_shape(shape, sweep, curves.restarted(solution, **more))
        solution = damped if curves.is_better(damped, solution, is_harmless=True) else solution
    free, unit = curves.restarted(solution), 1 / (share * reach**2)
    free["compression"] = Free(0, 0.02 * unit, -_MOST_SQUEEZE * unit, _MOST_SQUEEZE * unit)
    trials = (
        {"rate": solution.values["rate"] * faster, "compression": part * unit}
        for part in np.linspace(-0.1, 0.32, 22)
        for faster in np.linspace(0.9, 1.35, 46)
    )
    compressed = curves.fit_shape(shape, sweep, free, trials)
    # Unless the noise is known, a modest gain could come from any drift or distortion.
    is_large = sweep.data.has_errors or compressed.cost < solution.cost / 4
    clear = is_large and curves.is_better(compressed, solution)
    hinted = curves.is_better(compressed, solution, is_harmless=True)
    solution = compressed if clear else solution
    other = show(pi_amplitude(compressed.values), sweep.x_unit)
    hint = f"the data hint at compression, with which pi_amplitude would be {other}"
    values = {"pi_amplitude": solution.derived(pi_amplitude, sweep.x_unit)}
    if duration:
        values["rabi_per_volt"] = solution.derived(lambda v: v["rate"] / duration, "Hz")
    if pulse and solution.values["amplitude"]:
        loudest = float(solution.noise.max()) * math.sqrt(pulse.shots)
        values["shot_noise"] = solution.derived(lambda v: loudest / abs(v["amplitude"]))
    if solution is compressed:
        values["compression"] = solution.estimate("compression")
    return curves.verdict(
        solution,
        sweep,
        shape,
        values,
        reasons=_reasons(solution, values["pi_amplitude"], reach, step),
        warnings=[hint if hinted and not clear else ""],
        bounded=[name for name in ("rate", "compression") if name in solution.values],
        remedy="widen" if values["pi_amplitude"].value > reach else "",
        marks=[values["pi_amplitude"].value],
    )


def _reasons(solution: Solution, at_pi: Estimate, reach: float, step: float) -> list[str]:
    short = too_short(f"the pi amplitude lies beyond its end at {show(reach, at_pi.unit)}")
    coarse = Rejection("a turn takes under four points, so it may be an alias", "Take more points")
    return [
        short if at_pi.value > reach else "",
        coarse if solution.values["rate"] * step > 0.5 else "",
    ]


def _damped(values: Values, sweep: Sweep) -> np.ndarray:
    t = sweep.x
    kept = np.exp(-values["decay"] * t - values.get("spread", 0) * t**2)
    wave = -np.cos(math.tau * values["rabi_frequency"] * t + values["phase"]) * kept
    return wave + values.get("slope", 0) * t


def fit_durations(sweep: Sweep) -> Fit:
    """`pi_time` is half a period. With the pulse's edges, the qubit flips at `first_flip`."""
    curves.require_points(sweep, 5)
    span, step = float(np.ptp(sweep.x)), curves.finest_step(sweep.x)
    grid = np.arange(0.3 / span, 0.5 / step, max(0.15 / span, 0.5 / step / 4000))
    free = {
        "rabi_frequency": Free(0, 0.1 / span, 0.1 / span, 0.6 / step),
        "phase": Free(0, 0.2),
        "decay": Free(0, 0.3 / span, 0, 2 / step),
    }
    trials = (
        {"rabi_frequency": f, "phase": phase, "decay": decay / span}
        for f in likely_frequencies(sweep, sweep.y, grid)
        for phase in np.arange(-2, 2) * math.pi / 4
        for decay in (0.3, 2, 6)
    )
    solution = curves.fit_shape(_damped, sweep, free, trials)
    for more in {"spread": Free(0.1 / span**2, 0.3 / span**2, 0)}, {"slope": Free(0, 0.1 / span)}:
        richer = curves.fit_shape(_damped, sweep, curves.restarted(solution, **more))
        solution = richer if curves.is_better(richer, solution, is_harmless=True) else solution
    frequency = solution.estimate("rabi_frequency", "Hz")
    values = {
        "rabi_frequency": frequency,
        "pi_time": solution.derived(lambda v: 0.5 / v["rabi_frequency"], "s"),
        "first_flip": solution.derived(
            lambda v: (0.5 - math.remainder(v["phase"], math.pi) / math.tau) / v["rabi_frequency"],
            "s",
        ),
    }
    if (rate := solution.derived(decay_rate)).value > max(3 * rate.error, 0.3 / span):
        values["decay_time"] = solution.derived(lambda v: 1 / decay_rate(v), "s")
    seen = frequency.value * min(span, 2 / max(rate.value, 1 / span))
    reasons = [
        too_short("it shows under three quarters of a turn") if seen < 0.75 else "",
        Rejection("a turn takes under three points, so it may be an alias", "Take more points")
        if frequency.value * step > 1 / 3
        else "",
    ]
    return curves.verdict(
        solution, sweep, _damped, values, reasons=reasons, marks=[values["first_flip"].value]
    )
