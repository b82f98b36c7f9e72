"""The phase that something repeated within an echo leaves on one qubit.

Each count of repeats is played twice with the same pulses at the same times, so that the wanted
phase enters once with each `sign`. Whatever else turns the qubit, such as heat or a Stark shift,
keeps its sign and is fitted apart. A last quarter turn follows a virtual Z by `turn`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.units import show

# In rad: what the pulses alone may leave, and how far that may change with the echo's length.
_OF_PULSES, _WITH_LENGTH = 0.7, 0.15
# In P1: ZZ at rest spoils the echo's own pulses by about this, however many shots are taken.
_UNMODELLED = 0.02
# The true exchange is searched within this factor of the believed one.
_REACH = 8.0
# In rad. An edge of a flux pulse that is a nanosecond slower than believed does about this.
_REACH_BY_FLUX = 2.5
_COSINE = np.sin(math.pi * (np.arange(32) + 0.5) / 32) ** 2


class Echoes(Facts):
    watched: str
    unit: float = 0.0
    """How long each repeat waits, in s."""


def _solved(
    sweep: Sweep,
    phase: Callable[[Values, Sweep], np.ndarray],
    free: Mapping[str, Free],
    trials: Iterable[Values],
) -> tuple[Solution, curves.Shape]:
    """Rows at x = 0 measure what the coupling at rest adds during the pulses."""
    lengths = np.unique(sweep.x)
    moves = [f"moved_{k}" for k in range(len(lengths))]

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        signed = rows.labels["sign"] * (phase(values, rows) + values.get("at_rest", 0.0))
        common = values["common"] + np.interp(rows.x, lengths, [values[k] for k in moves])
        fading = np.exp(-values["fading"] * (rows.x / lengths[-1]) ** 2)
        return -fading * np.cos(np.radians(rows.labels["turn"]) + common + signed) / 2

    free = {
        **free,
        "common": Free(0, 0.1, known=(0, _OF_PULSES)),
        "fading": Free(0.05, 0.1, -0.5, 3),
        **dict.fromkeys(moves, Free(0, 0.1, known=(0, _WITH_LENGTH))),
    }
    if not lengths[0]:
        rows = sweep[sweep.x == 0]
        fringe = (rows.y - rows.y.mean()) * np.exp(-1j * np.radians(rows.labels["turn"]))
        plus, minus = (fringe[rows.labels["sign"] == sign].sum() for sign in (1, -1))
        # The readout's polarity leaves half a turn open, which a negative amplitude takes up.
        at_rest = float(np.angle(plus * minus.conj())) / 2
        common = math.remainder(np.angle(plus * minus) / 2, math.pi)
        free |= {"at_rest": Free(at_rest, 0.1), "common": Free(common, 0.1)}
    return curves.fit_shape(shape, sweep, free, trials), shape


def _sweep(measurement: Measurement, column: str) -> Sweep:
    require_every_point(measurement)
    sweep = sweep_of_measurement(measurement, column, Echoes.of(measurement).watched)
    return sweep.allowing(_UNMODELLED)


def _verdict(
    solved: tuple[Solution, curves.Shape],
    sweep: Sweep,
    values: Mapping[str, Estimate],
    phases: Panel,
    *bounded: str,
) -> Fit:
    """Beside the phases are the raw echoes, with no curves, which would be a tangle of fringes."""
    fit = curves.verdict(solved[0], sweep, solved[1], values, bounded=bounded, by="turn")
    (raw,) = fit.panels
    points = tuple(
        replace(each, label=f"{each.label} deg") for each in raw.series if isinstance(each, Points)
    )
    return replace(fit, panels=(phases, replace(raw, series=points)))


def _phase_panel(solution: Solution, sweep: Sweep, modelled: np.ndarray, label: str) -> Panel:
    """The phase that each echo's own fringes give, on the turn nearest to the `modelled` one."""
    turned = np.exp(-1j * np.radians(sweep.labels["turn"]))
    peaks = sweep.labels.get("peak", np.zeros(len(sweep.x)))

    def point(rows: np.ndarray) -> tuple[float, float, float]:
        model, off, variance = modelled[rows][0], 0.0, 0.0
        for sign in 1, -1:
            own = rows & (sweep.labels["sign"] == sign)
            seen, fitted = sweep.y[own] @ turned[own], solution.fitted[own] @ turned[own]
            off += sign * float(np.angle(seen * fitted.conjugate())) / 2
            variance += np.sum(solution.noise[own] ** 2) / 8 / max(abs(fitted) ** 2, 1e-18)
        return model + off, min(math.sqrt(variance), math.pi), model

    series: list[Points | Curve] = []
    for peak in np.unique(peaks):
        x = np.unique(sweep.x[peaks == peak])
        y, error, fitted = np.degrees([point((peaks == peak) & (sweep.x == at)) for at in x]).T
        name = f"believed J {show(peak, 'Hz', 3)}" if peak else ""
        series += [Points(name, x, y, error, fitted), Curve(name, x, fitted)]
    return Panel("", sweep.x_label, sweep.x_unit, f"{label} (deg)", tuple(series))


def _fit_repeats(
    measurement: Measurement,
    name: str,
    label: str,
    expected: float,
    value: Callable[[Estimate], Estimate],
) -> Fit:
    """`value` gets the phase of one repeat, less the `expected` one, within half a turn of 0."""
    sweep = _sweep(measurement, "repeats")
    longest = float(sweep.x.max())
    solved = _solved(
        sweep,
        lambda values, rows: (expected + values["excess"]) * rows.x,
        {"excess": Free(0, 0.1 / longest)},
        ({"excess": each} for each in np.arange(-math.pi, math.pi, 0.3 / longest)),
    )
    found = solved[0].estimate("excess")
    excess = Estimate(math.remainder(found.value, math.tau), found.error, "rad")
    phases = _phase_panel(solved[0], sweep, excess.value * sweep.x, label)
    return _verdict(solved, sweep, {name: value(excess)}, phases)


def fit_gate_phase(measurement: Measurement) -> Fit:
    """The z rotation that one gate leaves, beyond what the compiler already takes out."""
    label = f"phase left on {Echoes.of(measurement).watched}"
    fit = _fit_repeats(measurement, "phase", label, 0.0, lambda excess: excess)
    return replace(fit, reading=(f"the {label} by each gate",))


def fit_conditional_phase(measurement: Measurement) -> Fit:
    """The phase of state 11 against the other three, less pi.

    No phase at all looks like twice too much, and a barrier that does nothing must not be raised.
    """
    label = "error of the conditional phase"
    fit = _fit_repeats(measurement, "phase_error", label, math.pi, lambda excess: excess)
    by_flux = believed_coupler(measurement).has_flux_cz
    reach = _REACH_BY_FLUX if by_flux else math.pi / 2
    if not fit.ok or abs(error := fit.values["phase_error"].value) < reach:
        return fit
    finding = f"the conditional phase is {abs(error):.2f} rad from pi, past the bound of its range"
    line = "flux line" if by_flux else "barrier"
    remedy = f"Check the {line}'s cable, and run `tune_up_pair`"
    return rejected(fit, Rejection(finding, remedy, Cause.AT_A_BOUND))


def fit_zz_echo(measurement: Measurement) -> Fit:
    believed = believed_coupler(measurement).expected_zz
    per_hertz = -math.tau * Echoes.of(measurement).unit

    def zz(excess: Estimate) -> Estimate:
        return Estimate(believed + excess.value / per_hertz, -excess.error / per_hertz, "Hz")

    return _fit_repeats(measurement, "zz", "phase beyond the believed ZZ", per_hertz * believed, zz)


def true_exchange(believed: np.ndarray | float, values: Values, top: float) -> np.ndarray:
    """`gain` is true over believed at `top`, and `steepness` the ratio of the slopes of log J."""
    return values["gain"] * top * (np.maximum(believed, 0) / top) ** values["steepness"]


def top_exchange(measurement: Measurement) -> float:
    return believed_coupler(measurement).idle_rabi + float(measurement.columns["peak"].max())


def fit_exchange(measurement: Measurement) -> Fit:
    """Each half has a cosine pulse of a `duration`, whose believed `peak` counts from J at rest."""
    sweep, coupler = _sweep(measurement, "duration"), believed_coupler(measurement)
    top = top_exchange(measurement)

    def phase(values: Values, rows: Sweep) -> np.ndarray:
        believed = coupler.idle_rabi + np.outer(rows.labels["peak"], _COSINE)
        return -math.tau * true_exchange(believed, values, top).mean(axis=1) * rows.x

    solved = _solved(
        sweep,
        phase,
        {"gain": Free(1, 0.01, 1 / _REACH, _REACH), "steepness": Free(1, 0.01, 0.4, 2.5)},
        (
            {"gain": gain, "steepness": steepness}
            for gain in np.geomspace(1 / _REACH, _REACH, 85)
            for steepness in np.geomspace(0.55, 1.8, 9)
        ),
    )
    solution = solved[0]
    values = {name: solution.estimate(name) for name in ("gain", "steepness")}
    values |= _curve(solution, coupler, top)
    phases = _phase_panel(solution, sweep, phase(solution.values, sweep), "conditional phase")
    return _verdict(solved, sweep, values, phases, "gain", "steepness")


def _curve(solution: Solution, coupler: CouplerSettings, top: float) -> dict[str, Estimate]:
    if coupler.transfer:
        return {}
    return {
        "residual": solution.derived(
            lambda v: float(true_exchange(coupler.residual, v, top)), "Hz"
        ),
        "e_fold": solution.derived(lambda values: coupler.e_fold / values["steepness"], "V"),
    }
