"""One round of nulling a mixer's LO leakage or its image, by a power meter or by the qubit."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, get_args

from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.mixers import by_meter, by_qubit
from qeed_lab.calibration.routines.mixers.lines import Fault, Options, Round, line_of
from qeed_lab.device.ports import Mixer
from qeed_lab.fitting.results import Fit, warned
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan

# A round is right to about a tenth of its step, so one this small needs no other.
_SMALL_STEP = {"leakage": 1e-3, "image": 0.008}
_SIGMAS = 3
# What a round leaves in each correction, as a share of its step. An image is half an imbalance.
_LEFT = {"leakage": 0.1, "image": 0.2}


def _plan(fault: Fault, target: Target, options: Options) -> Plan:
    line = line_of(target, options)
    if line.meter:
        return by_meter.plan(fault, target, line, line.meter)
    return by_qubit.plan(fault, target, line, options)


def fit_round(fault: Fault, measurement: Measurement) -> Fit:
    return (by_meter if Round.of(measurement).meter else by_qubit).fit(fault, measurement)


def is_settled(fault: Fault, fit: Fit) -> bool:
    step = fit.values[fault]
    return step.value < max(_SMALL_STEP[fault], _SIGMAS * step.error)


def _fit_alone(fault: Fault, measurement: Measurement) -> Fit:
    fit = fit_round(fault, measurement)
    if not fit.ok or is_settled(fault, fit):
        return fit
    left = _LEFT[fault] * fit.values[fault].value
    wider = {
        key: replace(fit.values[key], error=math.hypot(fit.values[key].error, left))
        for key in corrections(fit)
    }
    fit = replace(fit, values={**fit.values, **wider})
    return warned(fit, f"so large a step leaves some {fault}. Repeat it, or run `mixer`")


def corrections(fit: Fit, *_: object) -> dict[str, Any]:
    return {key: each.value for key, each in fit.values.items() if key in Mixer.model_fields}


def _routine(fault: Fault) -> Routine[Options]:
    stages = partial(_plan, fault), partial(_fit_alone, fault), corrections
    return Routine(f"mixer_{fault}", Options, *stages)


ROUNDS: dict[Fault, Routine[Options]] = {fault: _routine(fault) for fault in get_args(Fault)}
