"""Whether a qubit is back in state 0 when the next shot begins, and a longer wait where it is not.

The points of a batch take turns, shot by shot. So a point that plays nothing reads a share of what
the point before it left. That share is exp(-reset_time / T1), unless something resets the qubit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.routine import Options, Routine, Target
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.measured import rows_of
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.runs.batches import BATCH_SECONDS, start_apart
from qeed_lab.runs.measurement import Measurement, believed_qubit, scope_of
from qeed_lab.runs.player import Plan
from qeed_lab.runs.scope import Scope
from qeed_lab.units import show

# In units of T1: the least wait, which leaves a lifetime 1% too long, and the one that is chosen.
_LEAST, _CHOSEN = 4, 6
_SEEN_SIGMAS, _REFUTED_SIGMAS = 4, 3
# A share with a larger error says nothing, and a larger share no longer gives T1.
_VAGUE, _MOST_SHARE = 0.15, 0.8
_LONGEST_UNASKED = 20e-3
_KEY, _WANTED = "reset_time", "reset_time_needed"


def is_in_doubt(target: Target) -> bool:
    """Whether a plan should spend reference points on finding out."""
    return target.qubit.reset_time < _LEAST * (target.qubit.t1 or math.inf)


def judged_by_reset(fit: Fit, measurement: Measurement) -> Fit:
    """Rejected, with the wait that it needs, if each shot began with a part of the last one."""
    if not (share := _carried_share(fit, measurement)) or share.error > _VAGUE:
        is_exposed = {"t1", "t2"} & fit.values.keys() or "cal0" in measurement.columns.get(
            "kind", ()
        )
        if not (fit.ok and is_exposed) or believed_qubit(measurement).prepare:
            return fit
        share = Estimate(0.0, math.inf)  # neither seen nor refuted, so the wait alone decides
    qubit, wait = believed_qubit(measurement), _wait(measurement)
    t1 = fit.values["t1"].value if fit.ok and "t1" in fit.values else qubit.t1 or 0.0
    expected, harmless = math.exp(-wait / t1) if t1 else 0.0, math.exp(-_LEAST)
    is_seen = share.value > max(_SEEN_SIGMAS * share.error, harmless)
    # A point that is played alone follows only itself, so it shows nothing.
    is_alone = start_apart(measurement.setup) or 2 * measurement.shots * wait >= BATCH_SECONDS
    is_refuted = expected - share.value > _REFUTED_SIGMAS * share.error
    is_refuted &= bool(qubit.prepare) or not is_alone
    if not is_seen and (expected < harmless or is_refuted):
        return fit
    if is_seen and expected < share.value - _REFUTED_SIGMAS * share.error:
        t1 = max(wait, 1e-6) / -math.log(min(share.value + share.error, _MOST_SHARE))
    wanted = float(f"{_CHOSEN * t1:.2g}")
    reason = Rejection(
        f"a reset_time of {show(wait, 's')} is too brief, so each shot begins with a part of "
        "the last one",
        f"Raise it to {show(wanted, 's')}",
    )
    values = {**fit.values, _WANTED: Estimate(wanted, 0.0, "s")}
    return rejected(replace(fit, values=values, remedy=""), reason)


def with_longer_reset(routine: Routine[Options], fit: Fit) -> Routine[Options] | None:
    """The routine to repeat `fit` with, if a longer wait is all that it needs."""
    if _WANTED not in fit.values or (wanted := fit.values[_WANTED].value) > _LONGEST_UNASKED:
        return None

    def plan(target: Target, options: Options) -> Plan:
        own = routine.plan(target, options)
        settings = {**own.settings.get(target.name, {}), _KEY: wanted}
        return replace(
            own,
            settings={**own.settings, target.name: settings},
            options={**own.options, **Scope(lengthened_reset_time=wanted).to_data()},
        )

    return replace(routine, plan=plan)


def reset_update(fit: Fit, measurement: Measurement) -> dict[str, Any]:
    """A longer wait is kept with the result that it led to.

    A qubit that was played with a slower one had that one's wait, and now gets its own.
    """
    wanted, qubit = scope_of(measurement).lengthened_reset_time, believed_qubit(measurement)
    if fit.routine == "t1" and not (wanted or qubit.prepare):
        t1 = fit.values["t1"].value
        if qubit.reset_time < _LEAST * t1 <= _wait(measurement):
            wanted = min(float(f"{_CHOSEN * t1:.2g}"), _LONGEST_UNASKED)
    return {_KEY: wanted} if wanted else {}


def why_longer(update: Mapping[str, Any]) -> str:
    """For a step's remark, from what `reset_update` gave."""
    cause = "reset_time is lengthened to {}, or each shot would begin with a part of the last one."
    return cause.format(show(update[_KEY], "s")) if update else ""


def _wait(measurement: Measurement) -> float:
    longest = max(qubit.reset_time for qubit in measurement.setup.qubits.values())
    return longest if (played := scope_of(measurement).played_reset_time) is None else played


def _carried_share(fit: Fit, measurement: Measurement) -> Estimate | None:
    """The slope of the points of state 0 against the points before them."""
    kinds = measurement.columns.get("kind", np.zeros(0, str))
    rows = np.flatnonzero(kinds == "cal0")
    if len(rows) < 2 or not measurement.complete:
        return None
    data = rows_of(measurement)
    before, own = (each - each.mean() for each in (data.y[rows - 1], data.y[rows]))
    if not (lever := math.sqrt(before @ before)):
        return None
    slope = float(before @ own) / lever**2
    if data.has_errors:
        noise = math.sqrt(np.mean(data.noise(data.y)[rows] ** 2))
    elif fit.solution:  # whose points may each be the mean of several rows
        each = fit.solution.noise
        noise = math.sqrt(np.mean(each**2) * max(np.sum(kinds == "data") / len(each), 1))
    elif len(rows) > 5:
        noise = float(np.std(own - slope * before, ddof=2))
    else:
        return None
    return Estimate(slope, noise / lever)
