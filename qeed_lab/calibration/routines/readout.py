"""Readout reference points: what states 0 and 1 read as, in signals or as a confusion matrix."""

import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import PointCount, RoutineOptions
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.causes import no_signal, too_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.measured import observed_in
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.runs import Measurement
from qeed_lab.runs.measurement import shots_taken
from qeed_lab.runs.player import Plan
from qeed_lab.runs.readout_correction import wrong_readings

_CLEAR_SIGMAS, _AGREEING_SIGMAS = 8, 4


class Options(RoutineOptions):
    points: PointCount = 20


def plan(target: Target, options: Options) -> Plan:
    # State 0 follows each state in turn, which shows a reset that is too short.
    states = [(k + 1) // 2 % 2 for k in range(options.points // 2 * 2)]
    cases = [(target.gates(("I", "X180")[k]), {"state": k, "kind": f"cal{k}"}) for k in states]
    return plan_of(target, cases, options.shots, references=False)


def fit(measurement: Measurement) -> Fit:
    states = measurement.columns["state"]
    if len(states) < 6:
        raise Unfittable(too_short("it needs three points for each state"))
    if measurement.has_counts:
        data = observed_in(measurement)
        zero, one = (_mean(data.y[states == k], data[states == k].shots) for k in (0, 1))
        values = {"error_0": zero, "error_1": Estimate(1 - one.value, one.error)}
        apart, blur = one.value - zero.value, math.hypot(zero.error, one.error)
        index = np.arange(len(states))
        series = [Points(f"state {k}", index[states == k], data.y[states == k]) for k in (0, 1)]
        panel = Panel("", "point", "", "P1", tuple(series))
    else:
        clouds = [measurement.readings[states == k, 0] for k in (0, 1)]
        values = {
            f"signal_{k}_{name}": _mean(part)
            for k, cloud in enumerate(clouds)
            for name, part in (("i", cloud.real), ("q", cloud.imag))
        }
        apart = abs(clouds[1].mean() - clouds[0].mean())
        blur = math.hypot(*(each.error for each in values.values()))
        series = [Points(f"state {k}", cloud.real, cloud.imag) for k, cloud in enumerate(clouds)]
        panel = Panel("", "I", "", "Q", tuple(series))
    return Fit(
        routine="readout",
        values=values,
        reason=no_signal("both states read alike") if not abs(apart) > _CLEAR_SIGMAS * blur else "",
        warnings=("the readout is inverted: state 0 reads as 1",) if apart < 0 else (),
        panels=(panel,),
    )


def _mean(values: np.ndarray, shots: np.ndarray | None = None) -> Estimate:
    mean = float(values.mean())
    if shots is None:
        return Estimate(mean, float(values.std(ddof=1)) / math.sqrt(len(values)))
    return Estimate(mean, math.sqrt((mean * (1 - mean) + 0.5 / shots.sum()) / shots.sum()))


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    if measurement.has_counts:
        return {} if now.partner else _confusion(fit, measurement, now)
    return {f"signal_{k}": [fit.values[f"signal_{k}_{p}"].value for p in "iq"] for k in (0, 1)}


def _confusion(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """A stored matrix that agrees stays, if it has more shots or has state 2."""
    zero, one = errors = fit.values["error_0"], fit.values["error_1"]
    shots = int(shots_taken(measurement).sum()) // 2
    if (stored := wrong_readings(now)) and now.confusion and (earlier := now.confusion_shots):
        blur = _AGREEING_SIGMAS * math.sqrt(1 + shots / earlier)
        agrees = all(abs(e.value - p) < blur * e.error for e, p in zip(errors, stored, strict=True))
        if agrees and (earlier > shots or len(now.confusion) > 2):
            return {}
    rows = [[1 - zero.value, zero.value], [one.value, 1 - one.value]]
    return {"confusion": rows, "confusion_shots": shots}


ROUTINE = Routine("readout", Options, plan, fit, update)
