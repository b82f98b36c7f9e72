"""Whether the LO's leakage drives a qubit that should be at rest.

An undriven qubit stays on its z axis, so opposite quarter turns read alike. A drive tilts it, and
then a wait measures the lifetimes and the frequency of the driven qubit instead.
"""

import math

import numpy as np
from scipy.special import fdtrc

from qeed_lab.calibration.options import RoutineOptions, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import decay
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.measured import require_every_point, rows_of
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import computed, show

LONG_WAITS = ("t1", "echo", "ramsey", "cpmg")
# The LO is near within the Rabi frequency of three times a bad mixer's leakage, up to an IF.
_NEAR_VOLTS, _NEAR_AT_MOST = 0.06, 30e6
_TURNS = ("X90", "X-90", "Y90", "Y-90")
_WAITS, _FEWEST_SHOTS = np.geomspace(1e-3, 0.6, 5), 1000
# A tilt in rad changes a lifetime by about its square.
_HARMLESS, _CHANCE = 0.1, 1e-3


class Options(RoutineOptions):
    span: TimeSpan = None


def is_near_the_lo(qubit: QubitSettings) -> bool:
    return abs(qubit.if_frequency) < min(_NEAR_VOLTS * qubit.rabi_per_volt, _NEAR_AT_MOST)


def options_before(options: RoutineOptions) -> Options:
    """For a check ahead of a routine that has these options."""
    with computed():
        span = getattr(options, "span", None) or None
        return Options.checked({"shots": max(options.shots, _FEWEST_SHOTS), "span": span})


def plan(target: Target, options: Options) -> Plan:
    """A pulse too weak to matter opens the wait, as one does in the routine that follows."""
    opening = Sequence().play(target.probe(1, target.qubit.gate_duration), qubit=target.name)
    cases: list[Case] = [
        (opening.then(target.wait(wait), target.gates(turn)), {"delay": wait, "turn": turn})
        for wait in target.on_grid((options.span or decay.usual_span(target, "t1")) * _WAITS)
        for turn in _TURNS
    ]
    return plan_of(target, cases, options.shots, references_first=True, units={"delay": "s"})


def fit(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    y, kinds = rows_of(measurement).y, measurement.columns["kind"]
    one, other = y[kinds == "data"].reshape(-1, 2).T
    # The sums do not depend on the tilt, so their scatter is the noise of the differences.
    seen, noise = np.mean((one - other) ** 2), np.var(one + other, ddof=1) + 1e-30
    contrast = abs(y[kinds == "cal1"].mean() - y[kinds == "cal0"].mean())
    tilt = math.atan2(math.sqrt(2 * max(seen - noise, 0)), contrast)
    is_driven = tilt > _HARMLESS and fdtrc(len(one), len(one) - 1, seen / noise) < _CHANCE
    apart = show(abs(believed_qubit(measurement).if_frequency), "Hz")
    reason = Rejection(
        f"the LO is {apart} from the qubit, and its leakage drives it in the waits",
        "Move the LO away, or null the mixer with a power meter",
    )
    delays, turns = (measurement.columns[key][kinds == "data"] for key in ("delay", "turn"))
    series = (Points(k, delays[turns == k], y[kinds == "data"][turns == k]) for k in _TURNS)
    return Fit(
        values={"tilt": Estimate(tilt, math.atan2(math.sqrt(noise / len(one)), contrast), "rad")},
        reason=reason if is_driven else "",
        panels=(Panel("", "delay", "s", "signal", tuple(series)),),
    )


ROUTINE = Routine("idle_check", Options, plan, fit)
