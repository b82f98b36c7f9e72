"""The edges and the settling of a coupler's lines, with the swap itself as the probe.

A qubit's own Ramsey fringes see only the area of a detuning pulse. Two quarter swaps see the
frequency difference between them, while the pulse is on.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.chevron import resonance_update, square
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.pairs.flux_line import ROOM, TAILS, fit_flux_line
from qeed_lab.fitting.results import Fit
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_AS_THEY_ARE = {"alignment_time": 0, "settling": ()}
# In units of 1 / max_rabi: the latest probe, and the probes' lengths.
_SPAN, _WAITS = 6.0, (0.3, 1.5)
_SHOWS_SIGMAS = 2


class Options(RoutineOptions):
    span: TimeSpan = None
    """The latest time after the step at which it is probed."""
    shots: Shots = 3000


def plan(pair: Pair, options: Options) -> Plan:
    pair.swap()
    coupler, unit = pair.coupler, 1 / pair.coupler.max_rabi
    level, apart = 0.8 * coupler.max_rabi, pair.second.qubit.frequency - pair.first.qubit.frequency

    def played(*parts: tuple[float, float, float]) -> Sequence:
        """Each part has 2 g, a time and a drive offset. One of -apart leaves the qubits apart."""
        idle, squares = (
            pair.first.wait(pair.first.on_grid(ROOM * unit)[0]),
            (square(pair, *p) for p in parts),
        )
        return pair.first.gates("X180").then(idle, *squares, idle)

    wait, cases = (0.0, ROOM * unit, 0.0), list[Case]()
    # While they are apart, the coupling makes a small ripple. Whole cycles of it hide an edge.
    for cycles in math.floor(abs(apart) * ROOM * unit) + np.array([0.2, 0.35, 0.5, 0.65, 0.8]):
        coupled = (level, min(cycles / (abs(apart) or 1), unit), -apart)
        sides = (coupled, wait), (wait, coupled), (coupled, coupled)
        for (first, last), turns in itertools.product(sides, (0.25, 0.75)):
            steps = played(first, (level, turns / level, 0.0), last)
            cases.append((steps, {"probe": "edges", "delay": 0.0}))
    for turns in 0.25, 0.5, 0.75, 1.25, 1.75:
        steps = played(wait, (level, turns / level, 0.0), wait)
        cases.append((steps, {"probe": "gain", "delay": 0.0}))
    latest = options.span or _SPAN * unit
    for delay in pair.first.on_grid(np.geomspace(ROOM * unit / 2, latest, 9)):
        for between, sense in itertools.product(_WAITS, (-1, 1)):
            offset = sense / (4 * (between * unit + 0.3 / level))
            kick = (level, 0.25 / level, offset)
            steps = played((0, delay, offset), kick, (0, between * unit, offset), kick, wait)
            cases.append((steps, {"probe": "settling", "delay": delay}))
    cases += [(pair.first.gates("X180"), {"probe": "edges", "delay": 0.0})] * 2
    numbered = [(steps, {"point": k, **row}) for k, (steps, row) in enumerate(cases)]
    return plan_of(
        pair, numbered, options.shots, references=False, settings=_AS_THEY_ARE, units={"delay": "s"}
    )


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    values = fit.values
    edges = {
        name: each if abs(each.value) > _SHOWS_SIGMAS * each.error else replace(each, value=0.0)
        for name, each in values.items()
        if name in ("rise_time", "detuning_delay")
    }
    settling = [[values[size].value, values[time].value] for size, time in TAILS if size in values]
    resonance = resonance_update(measurement, values["frequency_difference"].value)
    return {**edges, "settling": settling, **resonance}


ROUTINE = Routine("flux_line", Options, plan, fit_flux_line, update, on_pair=True)
