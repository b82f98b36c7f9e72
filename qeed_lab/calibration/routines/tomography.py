"""Process tomography of one gate. Readout errors are taken out; those of preparation are not."""

import itertools

from qeed_lab.calibration.options import GateOptions, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.states import CARDINAL_STATES, prepared, returned
from qeed_lab.fitting.tomography import Intended, fit_process
from qeed_lab.pulses import Gate
from qeed_lab.runs.player import Plan

_REFERENCE_REPEATS = 6


class Options(GateOptions):
    shots: Shots = 4000


def plan(target: Target, options: Options) -> Plan:
    played, identity = target.pulse(options.gate, options.pulse), Gate.parse("I")
    cases: list[Case] = [
        (
            prepared(state, target.name)
            .play(played, qubit=target.name)
            .then(returned(seen, identity, target.name)),
            {"state": state, "measured": seen, "gated": 1},
        )
        for state, seen in itertools.product(CARDINAL_STATES, repeat=2)
    ]
    for state in ["+z", "-z"] * _REFERENCE_REPEATS:
        cases.append((prepared(state, target.name), {"state": state, "measured": "+z", "gated": 0}))
    facts = Intended(gate=played.gate.name).to_data()
    return plan_of(target, cases, options.shots, references=False, options=facts)


ROUTINE = Routine("tomography", Options, plan, fit_process)
