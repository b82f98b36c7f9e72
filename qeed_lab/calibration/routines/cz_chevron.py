"""The chevron of a fixed coupling: 11 swaps with 20, against the upper qubit's volts and time."""

import itertools
import math
from typing import Any

import numpy as np

from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Pair
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses.flux_pulses import flux_pulse
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# In units of the rate at which the two states swap, and of its period.
_DETUNING, _STEP, _SPAN = 1.5, 0.3, 1.6
_MOST_LEVELS = 61


def usual_detuning(pair: Pair) -> float:
    return _DETUNING / pair.first.setup.crossing(pair.name).swap_time


def plan(pair: Pair, shots: int, points: int, span: float | None, detuning: float | None) -> Plan:
    """About the volts that the present gate takes for the crossing."""
    setup, cases = pair.first.setup, list[Case]()
    crossing = setup.crossing(pair.name)
    rate, arc = setup.timings[setup.awg_of(pair.name)].sample_rate, crossing.arc
    margin = crossing.line.margin(rate)
    amplitude = gate.amplitude if (gate := pair.coupler.gates.get(CZ.name)) else 1.0
    reach = detuning or usual_detuning(pair)
    count = min(2 * math.ceil(reach * crossing.swap_time / _STEP - 1e-9) + 1, _MOST_LEVELS)
    shifts = crossing.shift + np.linspace(-reach, reach, count)
    shifts = shifts[(shifts < 0) & (arc.frequency + shifts > arc.bottom)]
    longest = (span or _SPAN * crossing.swap_time) * rate
    lengths = np.unique(np.ceil(np.linspace(0, longest, points + 1)[1:]).astype(int))
    both = pair.first.gates("X180").then(pair.second.gates("X180")).barrier()
    for side, shift, length in itertools.product((-1, 1), shifts.tolist(), lengths.tolist()):
        volts = amplitude * arc.volts_for(shift, side)
        square = flux_pulse(np.pad(np.full(length, volts), margin), rate)
        steps = both.then(Sequence().play(square, qubits=pair.names)).barrier()
        row = {"duration": length / rate, "volts": volts, "side": side}
        cases.append((steps.measure(crossing.lower), row))
    units = {"duration": "s", "volts": "V"}
    return plan_of(pair, in_turns(cases), shots, measures=False, units=units)


def update(fit: Fit, now: CouplerSettings) -> dict[str, Any]:
    changes: dict[str, Any] = {"coupling": fit.values["coupling"]}
    if gate := now.gates.get(CZ.name):
        scaled = gate.changed(amplitude=fit.values["amplitude"].value)
        changes["gates"] = {**now.gates, CZ.name: scaled}
    return changes
