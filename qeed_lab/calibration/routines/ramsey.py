"""Ramsey fringes in two quadratures, which give the sign of the detuning."""

import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import PointCount, RoutineOptions, TimeSpan
from qeed_lab.calibration.planning import in_turns, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.decay import outdated_spectrum
from qeed_lab.calibration.routines.spectroscopy import update_frequency
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.fringes import Pulses, fit_fringes, t2_star_is_known
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Fit, at_most
from qeed_lab.fitting.rotations import fringe_kernel
from qeed_lab.pulses import Gate
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import OFFSET

_FRINGES = 4


class Options(RoutineOptions):
    span: TimeSpan = None
    points: PointCount = 41
    artificial_detuning: Annotated[float | None, Measured(OFFSET)] = None
    """By default, four fringes in the span."""


class Detuned(Facts):
    artificial_detuning: float
    instant_pulses: bool = False
    """The fit makes no allowance for what happens during the two pulses."""


def plan(target: Target, options: Options) -> Plan:
    """Delays up to `span`, unevenly spaced so that a fast fringe has no alias."""
    reach = options.span or 4e-6
    artificial = (
        _FRINGES / reach if options.artificial_detuning is None else options.artificial_detuning
    )
    delays = target.on_grid(reach * np.linspace(0, 1, options.points) ** 1.4)
    cases = [
        (fringe(target, t, artificial, quadrature), {"delay": t, "quadrature": quadrature})
        for t in in_turns(delays)
        for quadrature in (0, 1)
    ]
    facts = Detuned(artificial_detuning=artificial).to_data()
    return plan_of(
        target, cases, options.shots, references_first=True, units={"delay": "s"}, options=facts
    )


def fringe(target: Target, delay: float, artificial: float, quadrature: int) -> Sequence:
    """P1 = (1 + cos(2 pi (detuning + artificial) delay + quadrature pi / 2)) / 2."""
    turn = math.remainder(math.tau * artificial * delay + quadrature * math.pi / 2, math.tau)
    waited = target.gates("X90").then(target.wait(delay))
    return waited.rz(-turn, qubit=target.name).then(target.gates("X90"))


def fit(measurement: Measurement) -> Fit:
    sweep, qubit = sweep_of_measurement(measurement, "delay"), believed_qubit(measurement)
    facts = Detuned.of(measurement)
    pulses = Pulses(*fringe_kernel(qubit.gate_pulse(Gate.parse("X90"))[0]), qubit.t2)
    return fit_fringes(sweep, facts.artificial_detuning, None if facts.instant_pulses else pulses)


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    changes = update_frequency(fit, measurement, now)
    if t2_star_is_known(fit.values):
        changes["t2_star"] = at_most(fit.values["t2_star"], now.t2)
        changes |= outdated_spectrum(changes["t2_star"], now.t2_star, now)
    return changes


ROUTINE = Routine("ramsey", Options, plan, fit, update)
