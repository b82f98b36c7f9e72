"""DRAG from pairs of opposite pulses, less what the detuning between them adds."""

import math

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, cut_short, too_short
from qeed_lab.fitting.drag import fit_minimum
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.runs.measurement import Measurement
from qeed_lab.units import show

# In units of 1 / duration. Further off, the two errors no longer simply add.
FURTHEST = 0.07
# The share of the correction that is not known, mostly since the gain is not.
_DOUBT = 0.02


class Fringes(Facts):
    """The delay and quadrature of each fringe, and the largest detuning that can be allowed for."""

    fringes: list[tuple[float, int]]
    drag_per_hertz: float
    furthest: float


class _WithoutFringes(Facts):
    """An earlier release measured no detuning, and saved its doubt instead."""

    doubt: float = 0.0
    sensitivity: float = 1.0


def own_rows(sweep: Sweep) -> Sweep:
    return sweep[sweep.labels["fringe"] == 0] if "fringe" in sweep.labels else sweep


def without_detuning(drag: Estimate, measurement: Measurement) -> tuple[dict[str, Estimate], str]:
    """The drag that is right on resonance, the detuning, and any reason to reject them."""
    if "fringe" not in measurement.columns:
        old = _WithoutFringes.of(measurement)
        return {
            "drag": Estimate(drag.value, math.hypot(drag.error, old.doubt / old.sensitivity))
        }, ""
    sweep, facts = sweep_of_measurement(measurement, "fringe"), Fringes.of(measurement)
    sweep = sweep[sweep.x > 0]
    if len(sweep.x) < len(facts.fringes) or not np.ptp(sweep.y):
        return {"drag": drag}, cut_short("it needs every point")
    delays, quadratures = np.array(facts.fringes).T
    longest, furthest = delays.max(), facts.furthest

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        angle = math.tau * values["offset_hz"] * delays + values["phase"]
        return np.cos(angle + quadratures * math.pi / 2) * np.exp(-values["decay"] * delays)

    free = {
        "offset_hz": Free(0, 0.02 / longest),
        "phase": Free(0, 0.05),
        "decay": Free(0, 0.1 / longest, -0.3 / longest),
    }
    trials = (
        {"offset_hz": offset, "phase": math.tau * offset * FURTHEST / furthest, "decay": decay}
        for offset in np.arange(-3 * furthest, 3 * furthest, 0.1 / longest)
        for decay in (0, 3 / longest)
    )
    solution = curves.fit_shape(shape, sweep, free, trials)
    offset, slope = solution.estimate("offset_hz", "Hz"), facts.drag_per_hertz
    shift = slope * offset.value
    error = math.hypot(drag.error, slope * offset.error, _DOUBT * shift)
    values = {"drag": Estimate(drag.value + shift, error), "frequency_offset": offset}
    if abs(offset.value) > furthest:
        return values, Rejection(
            f"the qubit is {show(offset.value, 'Hz', 2)} off", "Run `ramsey` first"
        )
    return values, curves.lacks_signal(solution) or ""


class DragPairs(Facts):
    slope: float
    """The angle by which a pair is expected to turn for each unit of drag."""


def fit_drag(measurement: Measurement) -> Fit:
    sweep = own_rows(sweep_of_measurement(measurement, "drag"))
    if "pairs" not in sweep.labels:  # a run of the first release
        return fit_minimum(sweep)
    curves.require_points(sweep, 4)
    (low, high), step, many = (
        sweep.x[[0, -1]],
        curves.finest_step(sweep.x),
        sweep.labels["pairs"].max(),
    )

    def dips(values: Values, rows: Sweep) -> np.ndarray:
        pairs, apart = rows.labels["pairs"], rows.x - values["drag"]
        wave = np.cos(pairs * values["slope"] * apart * (1 + values["bend"] * apart**2))
        return np.where(pairs == many, values["shift"] - values["kept"] * wave, -wave)

    slope = DragPairs.of(measurement).slope
    free = {
        "drag": Free(0, step),
        "slope": Free(slope, slope / 20, slope / 4, 4 * slope),
        "bend": Free(0, 0.02 * slope**2, known=(0, 0.1 * slope**2)),
        "kept": Free(0.8, 0.1, 0, 1.5),
        "shift": Free(0, 0.05),
    }
    trials = (
        {"drag": drag, "slope": slope * factor}
        for drag in np.linspace(1.25 * low - high / 4, 1.25 * high - low / 4, 150)
        for factor in np.geomspace(0.4, 2, 25)
    )
    solution = curves.fit_shape(dips, sweep, free, trials)
    drag = solution.estimate("drag")
    is_outside = not low < drag.value < high or solution.values["amplitude"] < 0
    values, reason = without_detuning(drag, measurement)
    return curves.verdict(
        solution,
        sweep,
        dips,
        values,
        reasons=[too_short("the minimum lies outside it") if is_outside else reason],
        bounded=["slope"],
        by="pairs",
        marks=[drag.value],
        remedy="widen" if is_outside else "",
    )
