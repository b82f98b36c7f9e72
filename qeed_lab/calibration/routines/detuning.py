"""A detuning looks like a wrong DRAG, so the DRAG routines measure it among their own points."""

import itertools
import math
from typing import Any

import numpy as np

from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.ramsey import fringe
from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, cut_short
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Estimate
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.runs.measurement import Measurement
from qeed_lab.units import show

NUDGE = 1e-3
_LONGEST_IN_GATES, _SHARES = 100, (0, 0.02, 0.08, 0.3, 1)
# In units of 1 / duration. Further off, the two errors no longer simply add.
_FURTHEST = 0.07
# The share of the correction that is not known, mostly since the gain is not.
_DOUBT = 0.02


def error_vector(
    target: Target, pulses: list[Pulse], changed: list[Pulse], detuning: float = 0.0
) -> np.ndarray:
    """The small extra rotation, in rad about x, y and z, that a change to some pulses makes."""
    products = []
    for each, offset in (pulses, 0.0), (changed, detuning):
        qubit, product = qubit_model(target.qubit.anharmonicity, detuning=offset), np.eye(2)
        for pulse in each:
            product = qubit.propagator(pulse)[:2, :2] @ product
        products.append(product)
    extra = Gate.from_unitary(np.linalg.solve(*products).astype(complex))
    return np.array(extra.axis) * extra.angle


def turn_per_drag(target: Target, pair: list[Pulse]) -> np.ndarray:
    nudged = [each.with_drag(each.drag + NUDGE, target.qubit.anharmonicity) for each in pair]
    return error_vector(target, pair, nudged) / NUDGE


def turn_per_hertz(target: Target, pair: list[Pulse]) -> np.ndarray:
    return error_vector(target, pair, pair, detuning=1e3) / 1e3


def with_fringes(
    target: Target, pulse: Pulse, cases: list[Case]
) -> tuple[list[Case], dict[str, Any]]:
    """The cases with Ramsey fringes spread among them, and what `without_detuning` must know."""
    qubit, pair = target.qubit, [pulse, pulse.with_phase(math.pi)]
    longest = min(_LONGEST_IN_GATES * qubit.gate_duration, (qubit.t2_star or math.inf) / 2)
    fringes = list(itertools.product(target.on_grid(longest * np.array(_SHARES)), range(4)))
    rows: list[Case] = [(steps, {**row, "fringe": 0}) for steps, row in cases]
    for number, (delay, quadrature) in enumerate(fringes, 1):
        row = {**cases[0][1], "fringe": number}
        place = number * len(cases) // (len(fringes) + 1) + number
        rows.insert(place, (fringe(target, delay, 0, quadrature), row))
    by_drag, by_hertz = turn_per_drag(target, pair)[1:], turn_per_hertz(target, pair)[1:]
    return rows, {
        "fringes": fringes,
        "drag_per_hertz": float(by_hertz @ by_drag / (by_drag @ by_drag)),
        "furthest": _FURTHEST / qubit.gate_duration,
    }


def own_rows(sweep: Sweep) -> Sweep:
    return sweep[sweep.labels["fringe"] == 0] if "fringe" in sweep.labels else sweep


def without_detuning(drag: Estimate, measurement: Measurement) -> tuple[dict[str, Estimate], str]:
    """The drag that is right on resonance, the detuning, and any reason to reject them."""
    facts = measurement.options
    if "fringes" not in facts:  # a run of an earlier release
        doubt = facts.get("doubt", 0) / facts.get("sensitivity", 1)
        return {"drag": Estimate(drag.value, math.hypot(drag.error, doubt))}, ""
    sweep = sweep_of_measurement(measurement, "fringe")
    sweep = sweep[sweep.x > 0]
    if len(sweep.x) < len(facts["fringes"]) or not np.ptp(sweep.y):
        return {"drag": drag}, cut_short("it needs every point")
    delays, quadratures = np.array(facts["fringes"]).T
    longest, furthest = delays.max(), facts["furthest"]

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        angle = math.tau * values["offset_hz"] * delays + values["phase"]
        return np.cos(angle + quadratures * math.pi / 2) * np.exp(-values["decay"] * delays)

    free = {
        "offset_hz": Free(0, 0.02 / longest),
        "phase": Free(0, 0.05),
        "decay": Free(0, 0.1 / longest, -0.3 / longest),
    }
    trials = (
        {"offset_hz": offset, "phase": math.tau * offset * _FURTHEST / furthest, "decay": decay}
        for offset in np.arange(-3 * furthest, 3 * furthest, 0.1 / longest)
        for decay in (0, 3 / longest)
    )
    solution = curves.fit_shape(shape, sweep, free, trials)
    offset, slope = solution.estimate("offset_hz", "Hz"), facts["drag_per_hertz"]
    shift = slope * offset.value
    error = math.hypot(drag.error, slope * offset.error, _DOUBT * shift)
    values = {"drag": Estimate(drag.value + shift, error), "frequency_offset": offset}
    if abs(offset.value) > furthest:
        return values, Rejection(
            f"the qubit is {show(offset.value, 'Hz', 2)} off", "Run `ramsey` first"
        )
    return values, curves.lacks_signal(solution) or ""
