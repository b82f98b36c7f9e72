"""A check of a few thousand shots: how far the frequency and the gain have moved."""

import math
from typing import Any

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.drift import DriftPulses, fit_drift
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.rotations import least_error
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# The longest wait, in gates and in T2*, and the longest train.
_WAIT_IN_GATES, _WAIT_IN_T2_STAR, _MOST_FLIPS = 50, 0.5, 30
# Each wait as a share of the longest, and the quarter turns of the last pulse's phase after it.
_FRINGES = ((0, (0, 2)), (0.04, (1, 3)), (0.2, (0, 1, 3)), (1, (0, 1, 3, 1, 3)))
_MOVED_SIGMAS = 3


class Options(RoutineOptions):
    shots: Shots = 150


def plan(target: Target, options: Options) -> Plan:
    """Fringes and trains of plain pulses, each of a few lengths so that whole turns are told."""
    qubit, name = target.qubit, target.name
    quarter, half = target.cosine("X90"), target.cosine("X180")
    longest = min(_WAIT_IN_GATES * half.duration, _WAIT_IN_T2_STAR * (qubit.t2_star or math.inf))
    most = round(min(max(0.1 / max(least_error(half, qubit), 1e-9), 6), _MOST_FLIPS))
    tipped, flip = (Sequence().play(pulse, qubit=name) for pulse in (quarter, half))
    cases: list[Case] = []
    for share, phases in _FRINGES:
        (delay,) = target.on_grid(share * longest)
        for k in phases:
            steps = tipped.then(target.wait(delay)).play(quarter, qubit=name, phase=k * math.pi / 2)
            cases.append((steps, {"delay": delay, "repeats": 0, "quadrature": k}))
    middle = most // 4 + 2
    for k, counts in enumerate(([middle, most], [1, 2, middle, middle + 1, *[most, most + 1] * 2])):
        start = tipped if k else Sequence()
        cases += [
            (start.repeat(n, flip), {"delay": 0.0, "repeats": n, "quadrature": k}) for n in counts
        ]
    rows = [(steps, {**row, "check": number}) for number, (steps, row) in enumerate(cases, 1)]
    facts = DriftPulses(pulses=(quarter, half)).to_data()
    return plan_of(
        target, rows, options.shots, references=False, units={"delay": "s"}, options=facts
    )


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """Only what has moved."""
    then, offset, gain = (
        believed_qubit(measurement),
        fit.values["frequency_offset"],
        fit.values["gain"],
    )
    changes = {"frequency": offset.plus(then.frequency)} if _has_moved(offset, 0) else {}
    return changes | (
        {"rabi_per_volt": gain.times(then.rabi_per_volt)} if _has_moved(gain, 1) else {}
    )


def _has_moved(found: Estimate, usual: float) -> bool:
    return abs(found.value - usual) > _MOVED_SIGMAS * found.error


ROUTINE = Routine("drift", Options, plan, fit_drift, update)
