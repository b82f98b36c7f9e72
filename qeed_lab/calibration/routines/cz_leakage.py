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


def _delays(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """Short delays on the drive's samples, and the waits that they make on the flux line's."""
    setup = pair.first.setup
    drive, flux = pair.first.sample_rate, setup.timings[setup.awg_of(pair.name)].sample_rate
    longest = max(_LONGEST_WAIT, _FEWEST_WAITS / min(drive, flux))
    delays = np.arange(round(longest * drive)) / drive
    return delays, np.ceil(delays * flux - 1e-9) / flux


def _picked(wanted: float, phases: np.ndarray) -> list[int]:
    """For each gap of a train, one of the `phases`, so that their mean is `wanted`.

    One sample may be half a cycle, so each gap makes up for the rounding of those before it.
    """
    picked, owed = [], 0.0
    for _ in range(max(_TRAINS) - 1):
        left = np.angle(np.exp(1j * (owed + wanted - phases)))
        picked.append(int(np.argmin(np.abs(left))))
        owed = left[picked[-1]]
    return picked


def plan(pair: Pair, options: Options) -> Plan:
    options.check_for(pair)
    setup, cases = pair.first.setup, list[Case]()
    crossing, model = setup.crossing(pair.name), FluxPair.believed(setup, pair.name)
    gate, (delays, gaps) = pair.coupler.gate_pulse(CZ), _delays(pair)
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
                picked = _picked(math.radians(turn) - turned, -math.tau * apart * gaps)
                waits.append(tuple(gaps[picked].tolist()))
                rest = (pair.first.wait(delays[k]).then(once) for k in picked[: repeats - 1])
                row = {"repeats": repeats, "probe": name, "turn": turn, "spacing": len(cases)}
                cases.append((both.then(once, *rest).barrier().measure(crossing.lower), row))
    facts = Trains(watched=crossing.lower, probes=probes, apart=apart, waits=tuple(waits))
    return plan_of(pair, in_turns(cases), options.shots, measures=False, options=facts.to_data())


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    amplitude = complex(fit.values["real"].value, fit.values["imaginary"].value)
    return nudged_gates(measurement, now, leakage=-amplitude)


ROUTINE = Routine("cz_leakage", Options, plan, fit_leakage, update, on_pair=True)
