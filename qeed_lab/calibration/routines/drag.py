"""The DRAG coefficient that removes the phase error."""

import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import PointCount, RoutineOptions
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import detuning
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.drag_pairs import DragPairs, fit_drag
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.rotations import fast_error, slow_noise
from qeed_lab.pulses import Pulse
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import FACTOR

# An X180, X-180 pair turns by this times peak / anharmonicity for each unit of drag.
_PAIR_ANGLE, _MOST_PAIRS = 3.7, 60
# The fewer pairs turn by about this at the ends of the sweep, and so have only one minimum.
_ANGLE_AT_THE_ENDS = 2.4
_USUAL_SPAN = 3.0
# A pair turns by this times its pulses' duration for each Hz of detuning.
_DETUNING_ANGLE = 6.9


class Options(RoutineOptions):
    span: Annotated[float | None, Measured(FACTOR)] = None
    points: PointCount = 41


def plan(target: Target, options: Options) -> Plan:
    """Pairs of X180 and X-180, which return to 0 only at the right drag, within 0.5 +- `span`.

    Many pairs give a sharp minimum, and a few tell it from its repeats.
    """
    if target.qubit.anharmonicity is None:
        raise InputError(f"DRAG needs {target.name}'s anharmonicity. Calibrate or set that first.")
    pulse = target.cosine("X180")
    slope = _PAIR_ANGLE * pulse.max_rabi / abs(target.qubit.anharmonicity)
    reach = options.span or min(_USUAL_SPAN, _ANGLE_AT_THE_ENDS / slope)
    few = min(max(round(_ANGLE_AT_THE_ENDS / (slope * reach)), 1), _MOST_PAIRS // 4)
    many = max(min(4 * few + 1, most_pairs(target, pulse)), few + 1)
    cases: list[Case] = []
    for drag in (0.5 + reach * np.linspace(-1, 1, options.points)).tolist():
        there = Sequence().play(pulse, qubit=target.name, drag=drag)
        both = there.play(pulse, qubit=target.name, drag=drag, phase=math.pi)
        cases += [(Sequence().repeat(n, both), {"drag": drag, "pairs": n}) for n in (few, many)]
    cases, facts = detuning.with_fringes(target, pulse, cases)
    facts |= DragPairs(slope=slope).to_data()
    return plan_of(target, cases, options.shots, references_first=True, options=facts)


def most_pairs(target: Target, pulse: Pulse) -> int:
    """That leave some signal, by what is known of slow noise and decoherence."""
    qubit = target.qubit
    blur = _DETUNING_ANGLE * pulse.duration * slow_noise(qubit)
    decay = 4 * fast_error(pulse, qubit)
    return max(round(1.5 / max(blur + decay, 1e-3)), 1)


def with_plain_drag(qubit: QubitSettings, drag: Estimate) -> dict[str, Any]:
    """The qubit's drag, and that of any cosine pulses among its gates."""
    gates = {
        key: each.with_drag(drag.value, qubit.anharmonicity)
        if each.shape.kind == "cosine"
        else each
        for key, each in qubit.gates.items()
    }
    return {"drag": drag, "gates": gates}


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    return with_plain_drag(now, fit.values["drag"])


ROUTINE = Routine("drag", Options, plan, fit_drag, update)
