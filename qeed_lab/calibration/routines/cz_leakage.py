"""The leakage of a flux CZ, amplified by trains of gates, and the change of pulse that nulls it."""

import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.diagonal_gates import check_has_cz, nudged_gates
from qeed_lab.design.flux_cz import nudged
from qeed_lab.design.flux_pair import FluxPair
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.pairs.leakage_trains import Trains, fit_leakage
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# Gates in a train, and how many spacings it is played at. The short one tells a large amplitude.
_TRAINS = {3: 4, 8: 12}
# The long train then leaks by about a third, where its signal is steep.
_PROBE = 0.08
_PROBES = {"none": 0j, "+": 1, "+i": 1j, "-": -1, "-i": -1j}
_LONGEST_WAIT, _FEWEST_WAITS = 4e-9, 5


class Options(RoutineOptions):
    shots: Shots = 300

    def check_for(self, target: Any) -> None:
        check_has_cz(target)
        if not target.coupler.has_flux_cz:
            raise InputError(
                f"{target.name}'s CZ does not pass through state 2, so it has no leakage to tune. "
                "Run `conditional_phase` and `gate_phases`."
            )


def _waits(phase: float, apart: float, rate: float) -> tuple[float, ...]:
    """Waits in each of which 20 gains about `phase` on 11.

    One sample may be half a cycle, so each wait makes up for the rounding of those before it.
    """
    choices = np.arange(max(round(_LONGEST_WAIT * rate), _FEWEST_WAITS)) / rate
    waits, owed = [], 0.0
    for _ in range(max(_TRAINS) - 1):
        left = np.angle(np.exp(1j * (owed + phase + math.tau * apart * choices)))
        best = np.argmin(np.abs(left))
        waits.append(float(choices[best]))
        owed = left[best]
    return tuple(waits)


def plan(pair: Pair, options: Options) -> Plan:
    options.check_for(pair)
    setup, cases = pair.first.setup, list[Case]()
    crossing, model = setup.crossing(pair.name), FluxPair.believed(setup, pair.name)
    rate, gate = setup.timings[setup.awg_of(pair.name)].sample_rate, pair.coupler.gate_pulse(CZ)
    both = pair.first.gates("X180").then(pair.second.gates("X180")).barrier()
    apart = -crossing.shift - 2 * pair.coupler.zz
    probes, waits = dict[str, tuple[float, float, float]](), list[tuple[float, ...]]()
    for name, way in _PROBES.items():
        pulse = nudged(setup, pair.name, gate, leakage=_PROBE * way) if way else gate
        turned = float(model.outcome(pulse.changed(amplitude=1)).turn)
        probes[name] = _PROBE * way.real, _PROBE * way.imag, turned
        once = Sequence().play(pulse, qubits=pair.names)
        for repeats, spacings in _TRAINS.items():
            for turn in (360 * (np.arange(spacings) / spacings - 0.5)).tolist():
                waits.append(_waits(math.radians(turn) - turned, apart, rate))
                rest = (pair.first.wait(wait).then(once) for wait in waits[-1][: repeats - 1])
                row = {"repeats": repeats, "probe": name, "turn": turn, "spacing": len(cases)}
                cases.append((both.then(once, *rest).barrier().measure(crossing.lower), row))
    facts = Trains(watched=crossing.lower, probes=probes, apart=apart, waits=tuple(waits))
    return plan_of(pair, in_turns(cases), options.shots, measures=False, options=facts.to_data())


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    amplitude = complex(fit.values["real"].value, fit.values["imaginary"].value)
    return nudged_gates(measurement, now, leakage=-amplitude)


ROUTINE = Routine("cz_leakage", Options, plan, fit_leakage, update, on_pair=True)
