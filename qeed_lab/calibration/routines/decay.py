"""Relaxation, and the Hahn echo."""

from typing import Any

import numpy as np

from qeed_lab.calibration.options import PointCount, RoutineOptions, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.decay import fit_decay
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, at_most
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan

_LIFETIMES, _UNKNOWN_SPAN = 4, 400e-6
_CYCLE = ("Y180", "X180", "Y-180", "X-180")
# A pulse that lasts this share of T2* leaves a part of the signal that it does not refocus.
_POOR_PULSES, _USUAL_T2_STAR = 0.02, 10e-6
_POINTS_FOR_A_SHAPE, _CLEAR_SIGMAS, _MOVED = 10, 2.5, 0.3


class Options(RoutineOptions):
    span: TimeSpan = None
    points: PointCount = 41


class EchoOptions(Options):
    cycled: bool | None = None
    """Four phases of the refocusing pulse at each delay. By default, where pulses may be poor."""


def usual_span(target: Target, name: str) -> float:
    known = getattr(target.qubit, name) or target.qubit.t1
    return _LIFETIMES * known if known else _UNKNOWN_SPAN


def _halves(target: Target, name: str, options: Options) -> list[float]:
    """The delays crowd towards zero, so that a much shorter time is caught too."""
    reach = options.span or usual_span(target, name)
    return target.on_grid(reach / 2 * np.linspace(0, 1, options.points) ** 2)


def plan_t1(target: Target, options: Options) -> Plan:
    cases = [
        (target.gates("X180").then(target.wait(2 * half)), {"delay": 2 * half})
        for half in _halves(target, "t1", options)
    ]
    return plan_of(target, cases, options.shots, references_first=True, units={"delay": "s"})


def fit_t1(measurement: Measurement) -> Fit:
    return fit_decay(sweep_of_measurement(measurement, "delay"), "t1")


def plan_echo(target: Target, options: EchoOptions) -> Plan:
    qubit, cases = target.qubit, list[Case]()
    is_poor = qubit.gate_duration > _POOR_PULSES * (qubit.t2_star or _USUAL_T2_STAR)
    cycled = is_poor if options.cycled is None else options.cycled
    for half in _halves(target, "t2", options):
        for step, flip in enumerate(_CYCLE if cycled else _CYCLE[:1]):
            wait, row = target.wait(half), {"delay": 2 * half} | ({"step": step} if cycled else {})
            cases.append(
                (target.gates("X90").then(wait, target.gates(flip), wait, target.gates("X90")), row)
            )
    return plan_of(target, cases, options.shots, references_first=True, units={"delay": "s"})


def fit_echo(measurement: Measurement) -> Fit:
    sweep = sweep_of_measurement(measurement, "delay")
    if "step" not in sweep.labels:
        return fit_decay(sweep, "t2")
    return fit_decay(_refocused(sweep), "t2", ends_at=0.0)


def _refocused(sweep: Sweep) -> Sweep:
    """Only the part that the pulse refocused changes sign at each step of its phase."""
    delays, group, count = np.unique(sweep.x, return_inverse=True, return_counts=True)
    echoes = np.bincount(group, sweep.y * (-1.0) ** sweep.labels["step"]) / 2
    sigma = None
    if sweep.data.has_errors:
        # From the mean of opposite steps, so that a lucky count does not earn much weight.
        _, pair = np.unique(2 * group + sweep.labels["step"] % 2, return_inverse=True)
        means = (np.bincount(pair, sweep.y) / np.bincount(pair))[pair]
        sigma = np.sqrt(np.bincount(group, sweep.data.noise(means) ** 2)) / 2
    return Sweep(delays, Observed(echoes, sigma=sigma), sweep.x_label, "s")[count == len(_CYCLE)]


def update_t1(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Estimate]:
    return {"t1": fit.values["t1"]}


def update_echo(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    t2 = at_most(fit.values["t2"], now.t1 and 2 * now.t1)
    changes = {"t2": t2, **outdated_spectrum(t2, now.t2, now)}
    if not (found := fit.values.get("exponent")):
        had_a_say = len(np.unique(measurement.columns["delay"])) >= _POINTS_FOR_A_SHAPE
        return changes | ({"t2_exponent": 1.0} if had_a_say else {})
    # A little white noise costs a gate more than all the rest, so it must show clearly.
    gaussian = 2 - t2.value / (2 * now.t1) if now.t1 else 2
    is_slow = found.value > max(gaussian - _CLEAR_SIGMAS * found.error, 1)
    return changes | {"t2_exponent": max(found.value, 2.0) if is_slow else found.value}


def outdated_spectrum(new: Estimate, old: float | None, now: QubitSettings) -> dict[str, None]:
    """A measured spectrum goes once a coherence time has clearly moved."""
    has_moved = old and abs(new.value - old) > max(_MOVED * old, _CLEAR_SIGMAS * new.error)
    return {"noise_spectrum": None} if now.noise_spectrum and has_moved else {}


T1 = Routine("t1", Options, plan_t1, fit_t1, update_t1, ignores_zz=True)
ECHO = Routine("echo", EchoOptions, plan_echo, fit_echo, update_echo)
