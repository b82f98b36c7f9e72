"""Rabi oscillation against amplitude, with the amplifier's compression if the data show any."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import PointCount, RoutineOptions
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.reset import is_in_doubt
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.rabi import KnownPulse, fit_amplitudes
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.fitting.rotations import cosine_flip
from qeed_lab.pulses import Gate
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import VOLTAGE_SPAN, show

_STRETCH, _OVER_THE_GATE = 3, 1.5
# A cosine envelope feels this share of the compression at its peak.
_COSINE_SHARE = 5 / 8
_RESTS_AFTER = (0.68, 0.45, 0.32, 0.23, 0.1, 0.01)


class Options(RoutineOptions):
    span: Annotated[float | None, Measured(VOLTAGE_SPAN)] = None
    points: PointCount = 61


class _Probe(Facts):
    duration: float
    most_volts: float


def usual_span(target: Target) -> float:
    at_pi = 1 / (target.qubit.gate_duration * target.qubit.rabi_per_volt)
    return min(_OVER_THE_GATE * at_pi, target.max_volts)


def plan(target: Target, options: Options) -> Plan:
    """A long pulse, up to `span` volts at its peak: several turns, at the gates' own amplitude."""
    pulse = target.cosine("X180", _STRETCH * target.qubit.gate_duration)
    at_pi = 1 / (pulse.duration * target.qubit.rabi_per_volt)
    reach = options.span or usual_span(target)
    rows = [(volts, "data") for volts in np.linspace(0, reach, options.points).tolist()]
    if is_in_doubt(target):  # there is no X180 yet, so state 0 follows several of the points
        for share in _RESTS_AFTER:
            rows.insert(math.ceil(share * options.points), (0.0, "cal0"))
    cases = [
        (
            Sequence().play(pulse, qubit=target.name, amplitude=volts / at_pi),
            {"amplitude": volts, "kind": kind},
        )
        for volts, kind in rows
    ]
    return plan_of(
        target,
        cases,
        options.shots,
        references=False,
        settings={"compression": 0.0},
        units={"amplitude": "V"},
        options=_Probe(duration=pulse.duration, most_volts=target.max_volts).to_data(),
    )


def fit(measurement: Measurement) -> Fit:
    qubit, probe = believed_qubit(measurement), _Probe.of(measurement)
    duration = probe.duration
    # A transmon turns a little slower under a strong drive, which is not the amplifier's doing.
    slowing = 1 / (8 * (duration * qubit.anharmonicity) ** 2) if qubit.anharmonicity else 0.0
    pulse = KnownPulse(duration, _COSINE_SHARE, slowing, cosine_flip, measurement.shots)
    found = fit_amplitudes(sweep_of_measurement(measurement, "amplitude"), pulse)
    if not found.ok:
        return found
    needed, most = 1 / qubit.gate_duration, probe.most_volts
    squeeze = found.values.get("compression", Estimate(0, 0)).value
    volts = min(most, (3 * squeeze) ** -0.5) if squeeze > 0 else most
    reach = found.values["rabi_per_volt"].value * volts * (1 - squeeze * volts**2)
    beyond = Rejection(
        f"an X180 of {show(qubit.gate_duration, 's')} is beyond full scale",
        f"Raise gate_duration to {show(1.2 / reach, 's', 2)}",
        cause=Cause.OUT_OF_REACH,
    )
    peak = qubit.gate_pulse(Gate.parse("X180"))[0].with_drag(0).max_rabi

    def volts_of_x180(values: Values) -> float:
        linear = peak * duration / values["rate"]
        boosts = np.roots([-values.get("compression", 0.0) * linear**2, 0, 1, -1])
        return linear * float(boosts[np.argmin(np.abs(boosts - 1))].real)

    # The probe is longer than the qubit's X180, and so flips it with fewer volts.
    values = {**found.values, "pi_amplitude": found.solution.derived(volts_of_x180, "V")}
    return rejected(replace(found, values=values), beyond if needed > reach else "")


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    compression = fit.values.get("compression", 0.0)
    return {"rabi_per_volt": fit.values["rabi_per_volt"], "compression": compression}


ROUTINE = Routine("rabi", Options, plan, fit, update)
