"""The edges and the settling of flux lines: a qubit's own, or the two of a tunable coupler.

On an arc, a qubit's phase shows the shape of a pulse. Where the detuning is linear in the volts,
the phase shows only their area, so two quarter swaps probe the detuning while the pulse is on.
"""

import itertools
import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots, TimeSpan, stated_shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine, Target, couplers_of
from qeed_lab.calibration.routines import flux
from qeed_lab.calibration.routines.chevron import resonance_update, square
from qeed_lab.device.setup import Setup
from qeed_lab.fitting.flux.line import fit_qubit_line
from qeed_lab.fitting.flux.settling import if_it_shows, settling_to_store
from qeed_lab.fitting.pairs.flux_line import ROOM, fit_flux_line
from qeed_lab.fitting.results import Fit
from qeed_lab.runs.measurement import Measurement, scope_of
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_AS_THEY_ARE = {"alignment_time": 0, "settling": ()}
# In units of 1 / max_rabi: the latest probe, and the probes' lengths.
_SPAN, _WAITS = 6.0, (0.3, 1.5)
_SHOTS_FOR_A_QUBIT = 100


class Options(RoutineOptions):
    span: TimeSpan = None
    """The latest time after the step at which it is probed."""
    shots: Shots = 3000
    """For each point. On a qubit's own line the default is 100."""


def plan(target: Target | Pair, options: Options) -> Plan:
    if isinstance(target, Pair):
        return _plan_swaps(target, options)
    shots = stated_shots(options).get("shots", _SHOTS_FOR_A_QUBIT)
    return flux.plan_line(target, options.span, shots)


def _plan_swaps(pair: Pair, options: Options) -> Plan:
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


def fit(measurement: Measurement) -> Fit:
    return (fit_flux_line if scope_of(measurement).coupler else fit_qubit_line)(measurement)


def update(fit: Fit, measurement: Measurement, now: Any) -> dict[str, Any]:
    if not scope_of(measurement).coupler:
        return flux.update_line(fit, measurement)
    edges = {name: if_it_shows(fit.values[name]) for name in ("rise_time", "detuning_delay")}
    resonance = resonance_update(measurement, fit.values["frequency_difference"].value)
    return {**edges, "settling": settling_to_store(fit.values), **resonance}


def _lines(setup: Setup, qubits: list[str]) -> list[str]:
    """A swap measures the line of the qubit that it moves. With no line, a coupler says so."""
    couplers = couplers_of(setup, qubits)
    swapping = [name for name in couplers if setup.couplers[name].has_swaps]
    moved = {setup.couplers[name].qubits[1] for name in swapping}
    return [k for k in flux.with_flux(setup, qubits) if k not in moved] + swapping or couplers


ROUTINE = Routine("flux_line", Options, plan, fit, update, on_pair=True, subjects=_lines)
