"""The phase that each other qubit's gates leave on a qubit, beyond that of ZZ or exchange."""

import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import Shots, SourceOptions, stated_shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.crosstalk import is_seen, qubits_near
from qeed_lab.compiler.stark_phases import dressed_shift, phase_per_shift
from qeed_lab.device.crosstalk import REFERENCE_RABI, StarkShift
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.errors import InputError
from qeed_lab.fitting.crosstalk import fit_stark_phases
from qeed_lab.fitting.results import Fit, is_outweighed
from qeed_lab.pulses import Gate
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_FEWEST_PAIRS, _MOST_PAIRS = 4, 16
# On a shared line the phases are tens of degrees a gate, and each point is worth this long.
_SECONDS, _FEWEST_SHOTS, _MOST_SHOTS = 0.5, 500, 5000


class Options(SourceOptions):
    shots: Shots = 60
    """For each point. By default 500 to 5000 if the qubit shares its line, as its reset allows."""


def sources_of(setup: Setup, name: str, options: Options) -> list[str]:
    """The other qubits on its line, and those near it."""
    others = *_on_its_line(setup, name), *qubits_near(setup, name)
    return [other for other in others if other not in options.without]


def _on_its_line(setup: Setup, name: str) -> list[str]:
    line = setup.carriers[name].port
    return [k for k, carrier in setup.carriers.items() if carrier.port == line and k != name]


def plan(target: Target, options: Options) -> Plan:
    """An echo, with two X180 on the other qubit in one half and a train of them in the other.

    The other qubit spends half of each in state 1, so the phase of their coupling cancels.
    """
    setup, name, cases = target.setup, target.name, list[Case]()
    if not (sources := target.sources):
        left = " that `without` leaves" if options.without else ""
        raise InputError(f"{name} is the only qubit{left}, so no other's gates can turn it.")
    shared = _on_its_line(setup, name)
    for source in sources:
        timing = setup.timings[setup.awg_of(source)]
        pulse = setup.qubits[source].gate_pulse(Gate.parse("X180"))[0].on_grid(timing.sample_rate)
        slot, flip = timing.played(pulse.duration), Sequence().gate("X180", qubit=source)
        both, most = Sequence().barrier(name, source), _most_pairs(target, source, slot)
        row = {
            "source": source,
            "phase_per_shift": phase_per_shift(setup, name, source, pulse)[-1],
            "expected": _expected(target, setup.qubits[source]) if source in shared else 0.0,
        }
        for pairs in 2, max(most // 3, 3), most:
            wait = Sequence().delay((pairs - 1) * slot, qubit=source)
            echo = target.gates("X90").then(both, flip, wait, flip, wait, both)
            echo = echo.then(target.gates("Y180"), both).repeat(2 * pairs, flip).then(both)
            for degrees in 0, 90, 180, 270:
                steps = echo.rz(f"{degrees} deg", qubit=name).then(target.gates("X90"))
                cases.append((steps, {**row, "extra_gates": 2 * pairs - 2, "turn": degrees}))
    shots = options.shots
    if shared and not stated_shots(options):
        reset = max(each.reset_time for each in setup.qubits.values())
        shots = max(round(_SECONDS / max(reset, _SECONDS / _MOST_SHOTS)), _FEWEST_SHOTS)
    return plan_of(target, cases, shots, by_parity=True, settings={"stark_shifts": {}})


def _most_pairs(target: Target, source: str, slot: float) -> int:
    """The echo must last, and ZZ must not turn the train by so much that it reads the qubit."""
    couplers = (c for c in target.setup.couplers.values() if {target.name, source} == {*c.qubits})
    slip = math.tau * slot * sum(abs(each.expected_zz) for each in couplers)
    most = min((target.qubit.t2 or math.inf) / (6 * slot), 6 / (slip**2 or 1e-9), _MOST_PAIRS)
    return max(int(most), _FEWEST_PAIRS)


def _expected(target: Target, source: QubitSettings) -> float:
    """On a shared line. It tells how many whole turns a train's phase has."""
    qubit = target.qubit
    rabi = np.array([REFERENCE_RABI * qubit.rabi_per_volt / source.rabi_per_volt])
    return float(dressed_shift(qubit.frequency - source.frequency, qubit.anharmonicity, rabi)[0])


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    shared, shifts = _on_its_line(measurement.setup, measurement.subject), dict(now.stark_shifts)
    for source in dict.fromkeys(measurement.columns["source"].tolist()):
        found, known = fit.values[f"{source}_shift"], shifts.get(source)
        if known and is_outweighed(found.plus(-known.shift), known.error):
            continue
        shifts.pop(source, None)
        if source in shared or is_seen(found, measurement):
            shifts[source] = StarkShift(shift=found.value, error=found.error)
    return {"stark_shifts": shifts}


ROUTINE = Routine("stark_phases", Options, plan, fit_stark_phases, update, sources=sources_of)
