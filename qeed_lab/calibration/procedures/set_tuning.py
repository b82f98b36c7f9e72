"""Fine-tuning the gate sets of a group before any of them is stored."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

from qeed_lab.calibration.limits import close_to, peak_of
from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.planning import trying
from qeed_lab.calibration.routines import fine_gate_set
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.device.setup import Setup
from qeed_lab.fitting.layer_trains import angles_in, fit_layer_trains
from qeed_lab.pulses.gate_sets import GateSet

_MOST_ROUNDS, _SHOTS, _MORE_SHOTS = 3, 100, 3
# In rad: a correction this large is checked by another round.
_LARGE_STEP = 0.03


def fine_tuned(
    session: Session,
    options: RoutineOptions,
    label: str,
    given: Mapping[str, GateSet],
    limits: Mapping[str, float],
) -> dict[str, GateSet]:
    """No correction takes a set's peak over its qubit's limit."""
    sets, setup, left, shots = dict(given), session.bench.setup, list(given), _SHOTS
    for done in range(_MOST_ROUNDS):
        turns, left = list(_turns(setup, left)), []
        for first, *others in turns:
            routine = replace(
                fine_gate_set.ROUTINE,
                plan=partial(fine_gate_set.plan, also=others),
                fit=fit_layer_trains,
            )
            routine = trying(routine, {name: {"gate_set": own} for name, own in sets.items()})
            fit = Tuner(session, first, options).measure(routine, shots, seed=done)
            session.amend(is_unasked=True, remark=f"Of the {label} gates.")
            if not fit.ok:
                left, shots = [*left, first, *others], _MORE_SHOTS * _SHOTS
                continue
            for name in first, *others:
                qubit = setup.qubits[name].model_copy(update={"gate_set": sets[name]})
                new = fine_gate_set.corrected(qubit, name, fit)
                if new and peak_of(new) <= limits[name]:
                    sets[name] = new
                    angles = (a.value for each in angles_in(fit, name).values() for a in each)
                    left += [name] if max(map(abs, angles)) > _LARGE_STEP else []
    return sets


def _turns(setup: Setup, names: list[str]) -> Iterator[list[str]]:
    """Lists of qubits that are not close to each other."""
    left = setup.along_couplings(names)
    while left:
        turn = list[str]()
        for name in left:
            turn += [name] if close_to(setup, name).isdisjoint(turn) else []
        left = [name for name in left if name not in turn]
        yield turn
