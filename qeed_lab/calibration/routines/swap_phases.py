"""The single-qubit phases of a two-qubit gate, and the conditional phase that is left."""

import itertools
import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import AnyPulse, PairGateOptions
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.pairs.phases import GATE_PHASES, PhasedGate, fit_phases, quarter_time
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Pulse
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_STARTS = [*itertools.product(("I", "X180", "Y90"), repeat=2), ("Y90", "X90")]
_ENDS = ("I", "Y90", "X90")
# With a wait in place of the gate, these show the detunings and the ZZ that the pulses meet.
_AT_REST = (("Y90", "I"), ("Y90", "X180"), ("I", "Y90"), ("X180", "Y90"))
_REST_IN_PULSES = (0, 3)


class Options(PairGateOptions):
    pulse: AnyPulse = None
    """To measure in place of the pair's own. Nothing is stored for it."""


def plan(pair: Pair, options: Options) -> Plan:
    named = pair.swap(options.gate)
    gate = Sequence().gate(named.name, qubits=pair.names)
    if options.pulse:
        gate = Sequence().play(options.pulse, gate=named.name, qubits=pair.names)
    waits = pair.first.on_grid(
        quarter_time([pair.first.qubit, pair.second.qubit]) * np.array(_REST_IN_PULSES)
    )
    cases: list[Case] = []
    for (one, two), end, wait in (
        *itertools.product(_STARTS, _ENDS, [None]),
        *itertools.product(_AT_REST, _ENDS[1:], waits),
    ):
        between = (
            gate if wait is None else Sequence().barrier().then(pair.first.wait(wait)).barrier()
        )
        steps = pair.first.gates(one).then(pair.second.gates(two), between)
        row = {
            "first": one,
            "second": two,
            "end": end,
            "gates": int(wait is None),
            "wait": wait or 0.0,
        }
        cases.append((steps.then(pair.first.gates(end), pair.second.gates(end)), row))
    is_shaped = bool((options.pulse or pair.coupler.gate_pulse(named)).pair)
    facts = PhasedGate(gate=named.name, is_own=not options.pulse, is_shaped=is_shaped).to_data()
    return plan_of(
        pair,
        cases,
        options.shots,
        references=False,
        settings=pair.being_tuned(named),
        units={"wait": "s"},
        options=facts,
    )


def with_phases(pulse: Pulse, fit: Fit) -> Pulse:
    """A shaped gate carries its own phases."""
    assert pulse.pair
    each = zip(pulse.pair.phases, GATE_PHASES[1:], strict=True)
    phases = [math.remainder(own + fit.values[name].value, math.tau) for own, name in each]
    return pulse.changed(pair=pulse.pair.changed(phases=phases))


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    played, then = PhasedGate.of(measurement), believed_coupler(measurement)
    gate = played.gate
    if not played.is_own:
        return {}
    if played.is_shaped:
        gates = {**now.gates, gate: with_phases(then.gates[gate], fit)}
        return {"gates": gates, "phases": {**then.phases, **now.phases}}
    found = [fit.values[name].value if name in fit.values else 0.0 for name in GATE_PHASES]
    total = [
        math.remainder(a + b, math.tau)
        for a, b in zip(then.phases.get(gate, (0, 0, 0)), found, strict=True)
    ]
    return {"phases": {**now.phases, gate: total}}


ROUTINE = Routine("swap_phases", Options, plan, fit_phases, update, on_pair=True)
