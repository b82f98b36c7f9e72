"""Finding the 0-1 and the 1-2 transition with a long, weak pulse."""

import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, PointCount, RoutineOptions
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.lines import fit_line
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import FACTOR, OFFSET

# A line is then five points wide, and a drive 50% too strong still gives one clean peak.
_DURATION_TIMES_STEP, _PROBE_DEGREES = 0.25, 90
USUAL_ANHARMONICITY, UNKNOWN_SPAN = -250e6, 130e6
_USUAL_SPAN = 40e6
_BAND = 0.495


class Options(RoutineOptions):
    span: FrequencySpan = None
    points: PointCount = 81
    centre: Annotated[float | None, Measured(OFFSET)] = None
    """The drive offset in the middle of the sweep. By default, where the line is believed to be."""
    probe_strength: Annotated[float, Measured(FACTOR)] = 1.0
    """Over that of the usual probe, which makes a quarter turn."""


def plan_qubit(target: Target, options: Options) -> Plan:
    """Drive offsets within +-`span`. For slow gates that is less, as the line is narrow."""
    resolved = _DURATION_TIMES_STEP / target.qubit.gate_duration * (options.points - 1) / 2
    reach = options.span or min(_USUAL_SPAN, resolved, _clear_of_partner(target))
    return _plan(target, options.centre or 0.0, reach, _PROBE_DEGREES, Sequence(), options)


def _clear_of_partner(target: Target) -> float:
    """A parity shows the partner's line as well."""
    other = target.setup.qubits.get(target.qubit.partner or "")
    return (other and abs(other.frequency - target.qubit.frequency) / 2) or math.inf


def plan_anharmonicity(target: Target, options: Options) -> Plan:
    """The probe sits between two X180, so only what it moves to state 2 fails to come back."""
    known = target.qubit.anharmonicity
    reach = options.span or (abs(known) / 4 if known else UNKNOWN_SPAN)
    centre, degrees = options.centre or known or USUAL_ANHARMONICITY, _PROBE_DEGREES / math.sqrt(2)
    # A line near the edge of the AWG's band is still looked for, on the side that can be played.
    edge = -_BAND * target.sample_rate - target.qubit.if_frequency
    if centre - reach < edge < centre:
        centre, reach = (centre + reach + edge) / 2, (centre + reach - edge) / 2
    return _plan(target, centre, reach, degrees, target.gates("X180"), options)


def _plan(
    target: Target, centre: float, reach: float, degrees: float, around: Sequence, options: Options
) -> Plan:
    offsets = centre + reach * np.linspace(-1, 1, options.points)
    duration = max(_DURATION_TIMES_STEP / (offsets[1] - offsets[0]), target.qubit.gate_duration)
    probe = target.probe(degrees * options.probe_strength, duration)
    cases = [
        (
            around.play(probe, qubit=target.name, drive_offset=f).then(around),
            {"drive_offset": f},
        )
        for f in offsets.tolist()
    ]
    return plan_of(target, cases, options.shots, references=False, units={"drive_offset": "Hz"})


def update_frequency(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    then = believed_qubit(measurement)
    return {"frequency": fit.values["frequency_offset"].plus(then.frequency)}


QUBIT = Routine(
    "spectroscopy",
    Options,
    plan_qubit,
    lambda run: fit_line(sweep_of_measurement(run, "drive_offset"), "frequency_offset"),
    update_frequency,
)
ANHARMONICITY = Routine(
    "anharmonicity",
    Options,
    plan_anharmonicity,
    lambda run: fit_line(sweep_of_measurement(run, "drive_offset"), "anharmonicity"),
    lambda fit, run, now: {"anharmonicity": fit.values["anharmonicity"]},
)
