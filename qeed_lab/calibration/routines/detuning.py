"""A detuning looks like a wrong DRAG, so the DRAG routines measure it among their own points."""

import itertools
import math
from typing import Any

import numpy as np

from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines.ramsey import fringe
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.fitting.drag_pairs import FURTHEST, Fringes
from qeed_lab.pulses import Gate, Pulse

NUDGE = 1e-3
_LONGEST_IN_GATES, _SHARES = 100, (0, 0.02, 0.08, 0.3, 1)


def error_vector(
    qubit: QubitSettings, pulses: list[Pulse], changed: list[Pulse], detuning: float = 0.0
) -> np.ndarray:
    """The small extra rotation, in rad about x, y and z, that a change to some pulses makes."""
    products = []
    for each, offset in (pulses, 0.0), (changed, detuning):
        model, product = qubit_model(qubit.anharmonicity, detuning=offset), np.eye(2)
        for pulse in each:
            product = model.propagator(pulse)[:2, :2] @ product
        products.append(product)
    extra = Gate.from_unitary(np.linalg.solve(*products).astype(complex))
    return np.array(extra.axis) * extra.angle


def turn_per_drag(qubit: QubitSettings, pair: list[Pulse]) -> np.ndarray:
    nudged = [each.with_drag(each.drag + NUDGE, qubit.anharmonicity) for each in pair]
    return error_vector(qubit, pair, nudged) / NUDGE


def turn_per_hertz(qubit: QubitSettings, pair: list[Pulse]) -> np.ndarray:
    return error_vector(qubit, pair, pair, detuning=1e3) / 1e3


def with_fringes(
    target: Target, pulse: Pulse, cases: list[Case]
) -> tuple[list[Case], dict[str, Any]]:
    """The cases with Ramsey fringes spread among them, and what `without_detuning` must know."""
    qubit, pair = target.qubit, [pulse, pulse.with_phase(math.pi)]
    longest = min(_LONGEST_IN_GATES * qubit.gate_duration, (qubit.t2_star or math.inf) / 2)
    fringes = list(itertools.product(target.on_grid(longest * np.array(_SHARES)), range(4)))
    rows: list[Case] = [(steps, {**row, "fringe": 0}) for steps, row in cases]
    for number, (delay, quadrature) in enumerate(fringes, 1):
        row = {**cases[0][1], "fringe": number}
        place = number * len(cases) // (len(fringes) + 1) + number
        rows.insert(place, (fringe(target, delay, 0, quadrature), row))
    by_drag, by_hertz = turn_per_drag(qubit, pair)[1:], turn_per_hertz(qubit, pair)[1:]
    slope, furthest = by_hertz @ by_drag / (by_drag @ by_drag), FURTHEST / qubit.gate_duration
    return rows, Fringes(fringes=fringes, drag_per_hertz=slope, furthest=furthest).to_data()
