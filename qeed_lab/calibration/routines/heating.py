"""How far the heat of its line's drive moves a qubit, and how quickly."""

from typing import Any

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.heating import ENDINGS, TRAINS, fit_heating
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# In gates: the longest train.
_FEWEST, _USUAL, _MOST = 32, 96, 256
_SEEN = 3


class Options(RoutineOptions):
    shots: Shots = 1000
    """For each point."""


def plan(target: Target, options: Options) -> Plan:
    """Trains of strong and weak half turns, none stronger than the qubit's own X180.

    The drive is on resonance, so it gives no Stark shift that could pass for heat.
    """
    if target.qubit.anharmonicity:
        raise InputError(
            f"{target.name} has a third level, whose Stark shift would pass for heat. "
            "`heating` is for spins, so leave it out."
        )
    unit, cases = target.setup.played(target.qubit.gate_duration), list[Case]()
    volts = target.cosine("X180", unit).max_rabi / target.qubit.rabi_per_volt
    longest = min(max((target.qubit.t2 or _USUAL * unit) / unit, _FEWEST), _MOST)
    for name, train in TRAINS.items():
        once, most = Sequence(), int(longest // sum(map(abs, train)))
        for length in train:
            pulse = target.cosine("X180" if length > 0 else "X-180", abs(length) * unit)
            once = once.play(pulse, qubit=target.name)
        for rounds in sorted({1, max(most // 3, 1), most}):
            row = {"train": name, "rounds": rounds, "duration": unit, "volts": volts}
            steps = target.gates("Y90").repeat(rounds, once)
            cases += [(steps.then(target.gates(end)), {**row, "ending": end}) for end in ENDINGS]
    return plan_of(target, in_turns(cases), options.shots, units={"duration": "s", "volts": "V"})


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    shift = fit.values["heat_shift"]
    if abs(shift.value) < _SEEN * shift.error:
        may_stay = now.heat_shift and abs(shift.value - now.heat_shift) < _SEEN * shift.error
        return {} if may_stay else {"heat_shift": 0}
    return {"heat_shift": shift, "heat_time": fit.values["heat_time"]}


ROUTINE = Routine("heating", Options, plan, fit_heating, update)
