"""Randomised benchmarking, standard and for leakage."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from qeed_lab.calibration.options import MAX_POINTS, Shots
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.rb_plans import (
    RbCurve,
    RbOptions,
    expected_error,
    on_each,
    plan_rb,
)
from qeed_lab.files.schema import whole
from qeed_lab.fitting.benchmarking import judged_decays, state_2_weights, with_leakage
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.noisy_decays import fit_noisy_decays, noise_matters
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rb_decays import RbDecays, fit_rb_decays
from qeed_lab.fitting.results import Estimate, Fit, not_negative
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences.cliffords import PULSES_PER_CLIFFORD


class LeakageOptions(RbOptions):
    sequences: Annotated[int, whole(2, MAX_POINTS)] = 8
    shots: Shots = 2000


def plan(target: Target, options: RbOptions, *, both_ends: bool = False) -> Plan:
    """`sequences` at each of `points` lengths. Length m plays m + 1 Cliffords."""
    curve = RbCurve(on_each(target.name), expected_error(target.qubit))
    return plan_rb(target, [curve], options, both_ends=both_ends, in_layers=True)


def plan_leakage(target: Target, options: LeakageOptions) -> Plan:
    """Each sequence is played to end in 0 and in 1. What reads as 0 in neither has leaked."""
    return plan(target, options, both_ends=True)


def decays_in(measurement: Measurement) -> RbDecays:
    if noise_matters(believed_qubit(measurement)):
        return fit_noisy_decays(measurement)
    return fit_rb_decays(sweep_of_measurement(measurement, "n_cliffords"))


def _fit_standard(decays: RbDecays, ours: bool) -> Fit:
    values = {"error_per_clifford": (each := not_negative(decays.error(0)))}
    if ours:
        values["error_per_gate"] = Estimate(
            each.value / PULSES_PER_CLIFFORD, each.error / PULSES_PER_CLIFFORD
        )
    return judged_decays(decays, values, [""])


def fit(measurement: Measurement) -> Fit:
    return _fit_standard(decays_in(measurement), True)


def fit_leakage(measurement: Measurement) -> Fit:
    sweep = sweep_of_measurement(measurement, "n_cliffords")
    sweep = sweep[np.lexsort((sweep.labels["final"], sweep.labels["sequence"], sweep.x))]
    require_every_point(measurement, "leakage needs all its points")
    if leaked := _in_state_2(measurement):
        # Leaked shots never read as 0, which would tilt the asymptote that the decay is fitted to.
        tilt = leaked.y[np.unique(sweep.x, return_inverse=True)[1]] / 2
        sigma = sweep.data.noise(sweep.y)
        sweep = replace(sweep, data=Observed(sweep.y - tilt, sigma=sigma, is_population=True))
    # One sequence's two ends share their coherent error, so only one of them counts here.
    decays = fit_rb_decays(sweep[sweep.labels["final"] == sweep.labels["sequence"] % 2])
    found = _fit_standard(decays, True)
    # Leakage is what is asked for here, so gates too good to decay are no reason to refuse.
    found = replace(found, reason="") if found.cause is Cause.TOO_SHORT else found
    if not found.ok:
        return found
    lost = leaked or _in_neither(sweep, 2 * decays.solution.values["amplitude"])
    return with_leakage(found, np.unique(sweep.x), lost)


def _in_state_2(measurement: Measurement) -> Observed | None:
    """By length, the share in state 2, if that was read and the readout's confusion is known."""
    counts = measurement.readings
    worth = state_2_weights(believed_qubit(measurement), counts.shape[-1])
    if worth is None or not measurement.has_counts or counts.ndim > 2:
        return None
    shares = counts @ worth / counts.sum(axis=1)
    means, errors = [], []
    for length in np.unique(measurement.columns["n_cliffords"]):
        rows = measurement.columns["n_cliffords"] == length
        rows &= measurement.columns.get("kind", "data") == "data"
        total = counts[rows].sum(axis=0) + 0.5
        by_shots = (
            total @ worth**2 / total.sum() - (total @ worth / total.sum()) ** 2
        ) / total.sum()
        # A sequence's two ends share their coherent leakage, so they count as one.
        pairs = np.bincount(measurement.columns["sequence"][rows], shares[rows]) / 2
        means.append(pairs.mean())
        errors.append(max(by_shots, pairs.var(ddof=1) / len(pairs)) ** 0.5)
    return Observed(np.array(means), sigma=np.array(errors))


def _in_neither(sweep: Sweep, contrast: float) -> Observed:
    """By length, the share that reads as 0 at neither end of a sequence."""
    _, group = np.unique(sweep.x, return_inverse=True)
    rows = np.bincount(group)
    lost = 2 * np.bincount(group, sweep.data.y) / rows / contrast
    noise = sweep.data.noise(sweep.data.y) if sweep.data.has_errors else None
    sigma = (
        None if noise is None else 2 * np.sqrt(np.bincount(group, noise**2)) / rows / abs(contrast)
    )
    return Observed(lost - lost[0], sigma=sigma)


STANDARD = Routine("rb", RbOptions, plan, fit)
LEAKAGE = Routine("leakage_rb", LeakageOptions, plan_leakage, fit_leakage)
