"""The closed loop for qubits that act on each other: gate sets, judged with all of them driven."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qeed_lab.calibration.limits import on_line_of, volts_in_use
from qeed_lab.calibration.options import RoutineOptions, stated_shots
from qeed_lab.calibration.procedures.comparison import conditions
from qeed_lab.calibration.procedures.noise_survey import Noise
from qeed_lab.calibration.procedures.set_candidates import Candidate, Candidates
from qeed_lab.calibration.procedures.set_trials import (
    CLEAR_SIGMAS,
    Condition,
    Rival,
    Trials,
    harm_is_open,
    harm_of,
    sigmas_better,
    typical,
)
from qeed_lab.calibration.procedures.set_tuning import fine_tuned
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.session import Session, StepResult
from qeed_lab.errors import InputError
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.interrupts import uninterrupted
from qeed_lab.plots.envelopes import envelope_panel
from qeed_lab.plots.panels import Bars, Panel
from qeed_lab.units import computed, show

_MOST_ROUNDS = 3
# The winner gets a second round if a qubit's error is known more roughly than to this share.
_PRECISION = 0.12
# Noise that adds less than this share to the plain gates' error is not put into the comparison.
_SLIGHT = 0.1
_NAME = "robust_gates"


@dataclass(frozen=True)
class Verdict:
    """`kept` is None where the station's gates stay. `text` says why."""

    kept: Rival | None
    text: str


def measure_surroundings(session: Session, asked: list[str], options: RoutineOptions) -> None:
    """The ZZ, and what the compiler must know to follow each qubit during its pulses.

    Nothing that this run has measured is taken again.
    """
    setup, done = session.bench.setup, {(s.fit.routine, s.qubit) for s in session.steps}
    couplers = [
        name
        for name, each in setup.couplers.items()
        if set(each.qubits) & set(asked) and session.failed.isdisjoint(each.qubits)
    ]
    sharing = [
        k for k in asked if len(on_line_of(setup, k)) > 1 and not setup.qubits[k].stark_shifts
    ]
    spins = [k for k in asked if not setup.qubits[k].anharmonicity]
    for name, subjects in ("zz", couplers), ("stark_phases", sharing), ("heating", spins):
        routine, left = ROUTINES[name], [k for k in subjects if (name, k) not in done]
        own = routine.options(**stated_shots(options))
        session.each(left, partial(_optional_step, routine, own))


def _optional_step(
    routine: Routine[Any], options: RoutineOptions, session: Session, name: str
) -> None:
    if not routine.sources or session.sources(routine, name, options):
        session.step(routine, name, options, needed=False)


@computed()
def choose_sets(
    session: Session,
    group: list[str],
    noise: Mapping[str, Noise],
    options: RoutineOptions,
    sequences: int,
    seed: int,
) -> None:
    """All of `group` are driven and judged. Only the qubits in `noise` may get new gates."""
    targets = [Target.on(session.bench, name) for name in group]
    candidates = Candidates(targets, noise)
    plain = candidates.plain()
    if plain is None:
        raise InputError(
            f"no gates of {' and '.join(noise)} fit the ports in the duration of the neighbours' "
            "gate sets. Leave out `qubit`, so that all of them get new gates."
        )
    robust = candidates.robust(plain, session.progress)

    def rival(label: str, candidate: Candidate) -> Rival:
        sets = fine_tuned(session, options, label, candidate.sets, candidates.limits)
        own = np.maximum(list(candidate.errors.qubits.values()), 1e-9)
        overlap = max(candidate.errors.layer, 1e-9 * len(own)) / own.sum()
        couplings = {
            targets[0].setup.neighbours(one)[two]: float(np.mean(list(errors.values())))
            for (one, two), errors in candidate.errors.pairs.items()
            if {one, two} <= sets.keys()
        }
        return Rival(label, sets, typical(own), overlap, couplings)

    rivals = {k: rival(k, each) for k, each in (("plain", plain), ("robust", robust)) if each}
    if _play_together(targets):
        has_sets = any(each.qubit.gate_set for each in targets)
        expected = (
            min(each.expected for each in rivals.values())
            if has_sets
            else 2 * rivals["plain"].expected
        )
        is_designed = any(
            (own := each.qubit.gate_set) and own.design != "plain" for each in targets
        )
        rivals["present"] = Rival("present", {}, expected, is_designed=is_designed)
    put_in = _conditions(noise, plain)
    is_range = any(each.is_range for each in noise.values())
    trials = Trials(session, options, group, put_in, is_range, sequences, seed)
    to_measure = list(rivals.values())
    while to_measure:
        for each in to_measure:
            trials.measure(each)
        to_measure = _in_doubt(rivals)
    _conclude(session, group, rivals, _verdict(rivals))


def _play_together(targets: list[Target]) -> bool:
    """Whether the ports have the voltage for the present gates on all qubits at once."""
    qubits = targets[0].setup.qubits
    return all(
        len(line) == 1 or sum(volts_in_use(qubits[name]) for name in line) <= 1.01 * each.max_volts
        for each in targets
        for line in [on_line_of(each.setup, each.name)]
    )


def _conditions(noise: Mapping[str, Noise], plain: Candidate) -> list[Condition]:
    """Every qubit is moved by the same share of its own noise."""
    least = {name: _SLIGHT * plain.errors.qubits[name] for name in noise}
    # The errors of a cosine, roughly.
    matters = any(
        each.is_range or 3.5 * (each.frequency * plain.duration) ** 2 > least[name]
        for name, each in noise.items()
    )
    gain = max(each.gain * (0.6 * each.gain**2 > least[name]) for name, each in noise.items())
    unit = replace(next(iter(noise.values())), present=0.0, frequency=float(matters), gain=gain)
    return [
        Condition(weight, {name: share * each.frequency for name, each in noise.items()}, scale)
        for (share, scale), weight in conditions(unit).items()
    ]


def _challengers(rivals: Mapping[str, Rival]) -> list[Rival]:
    """The best first. Robust gates count only if they clearly beat the plain ones."""
    plain, robust = rivals["plain"], rivals.get("robust")
    wins = robust and sigmas_better(robust.layer, plain.layer) > CLEAR_SIGMAS
    return [robust, plain] if robust and wins else [plain]


def _in_doubt(rivals: Mapping[str, Rival]) -> list[Rival]:
    """Those that have rounds left, and whose data leave the verdict or its figures in doubt."""

    def unfinished(*pair: Rival) -> list[Rival]:
        return [each for each in pair if len(each.rounds) < _MOST_ROUNDS]

    plain, robust, present = rivals["plain"], rivals.get("robust"), rivals.get("present")
    is_close = robust and 0 < sigmas_better(robust.layer, plain.layer) < CLEAR_SIGMAS
    if robust and is_close and (left := unfinished(plain, robust)):
        return left
    best = _challengers(rivals)[0]
    if len(best.rounds) == 1 and any(e.error > _PRECISION * e.value for e in best.errors.values()):
        return [best]
    if not present:
        return []
    for each in _challengers(rivals):
        gain = sigmas_better(each.mean, present.mean)
        is_open = gain > 0 and (gain < CLEAR_SIGMAS or harm_is_open(each, present))
        if is_open and (left := unfinished(each, present)):
            return left
        if gain > CLEAR_SIGMAS and not harm_of(each, present):
            break
    return []


def _verdict(rivals: Mapping[str, Rival]) -> Verdict:
    plain, robust, present = rivals["plain"], rivals.get("robust"), rivals.get("present")
    challengers = _challengers(rivals)
    best = challengers[0]
    if present and present.is_designed and sigmas_better(present.mean, best.mean) > CLEAR_SIGMAS:
        return Verdict(
            None,
            f"The gate sets in use win: with all driven, a qubit's mean error is {present.mean} "
            f"with them, and {best.mean} with new {best.label} gates. They stay as they were.",
        )
    if not robust:
        text = (
            f"Plain gates win: with all driven, a layer of them has an error of {plain.layer}, "
            "and by the model it leaves robust ones little to gain."
        )
    else:
        text = (
            f"{challengers[0].label.capitalize()} gates win: with all driven, a layer has an error "
            f"of {robust.layer} with robust gates, and of {plain.layer} with the best plain ones."
        )
    for each in challengers:
        if harm := harm_of(each, present):
            clear = [name for name in harm if harm[name]]
            worse = f"would make {_listed(clear)}" if clear else f"may make {_listed(list(harm))}"
            text += f" The {each.label} ones are not kept: they {worse} worse."
        elif present and sigmas_better(each.mean, present.mean) < CLEAR_SIGMAS:
            text += f" The {each.label} ones are not clearly better than those in use."
        else:
            return Verdict(each, f"{text} {_kept(each, present)}")
    return Verdict(None, f"{text} The gates stay as they were.")


def _kept(new: Rival, present: Rival | None) -> str:
    names, duration = _listed(list(new.sets)), show(next(iter(new.sets.values())).duration, "s", 4)
    text = f"The {new.label} ones are kept for {names}, in layers of {duration}."
    if not present:
        return f"{text} The port had no room for the earlier gates on all at once."
    return f"{text} A qubit's mean error falls from {present.mean} to {new.mean}."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _conclude(
    session: Session, group: list[str], rivals: Mapping[str, Rival], verdict: Verdict
) -> None:
    """A step for each qubit, with what it now plays, and then one for the whole group."""
    kept, values = verdict.kept, {f"{k}_layer_error": r.layer for k, r in rivals.items() if r.sets}
    now = kept or rivals["present"]
    with uninterrupted():  # sets are right only together
        for name in group:
            values |= {f"{name}_{label}_error": each.errors[name] for label, each in rivals.items()}
            fit = Fit(routine="gate_set", values={"error_per_layer": now.errors[name]})
            settings = {}
            if kept and name in kept.sets:
                settings = {"gate_set": kept.sets[name]}
                fit = replace(fit, panels=(envelope_panel(kept.sets[name].gates, name),))
            session.conclude(StepResult(name, fit), settings, _NAME)
    values |= {f"{k}_modelled_error": Estimate(e, 0.0) for k, e in now.couplings.items()}
    fit = Fit(routine=_NAME, values=values, panels=(_panel(group, rivals),))
    text = f"{_listed(group)}: {verdict.text}"
    session.conclude(StepResult(group[0], fit, text=text, of_set=tuple(group)), {}, _NAME)


def _panel(group: list[str], rivals: Mapping[str, Rival]) -> Panel:
    series = []
    for label, each in rivals.items():
        y, error = np.array([(each.errors[k].value, each.errors[k].error) for k in group]).T
        series.append(Bars(f"{label} gates", tuple(group), y, error))
    return Panel("All driven at once", "qubit", "", "error per layer", tuple(series), log_y=True)
