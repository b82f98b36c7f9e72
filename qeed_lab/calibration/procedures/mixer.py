"""Nulling a mixer's leakage and image, in rounds, until what is left no longer matters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.routine import Routine, Target, no_update
from qeed_lab.calibration.routines import mixers
from qeed_lab.calibration.routines.mixers.lines import Fault, Line, Options, headroom, line_of
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned
from qeed_lab.runs.batches import plan_batches
from qeed_lab.runs.player import Plan, scheduler_for
from qeed_lab.units import show

T = TypeVar("T")

_MOST_ROUNDS = 6
_WANTED_ERRORS = {
    "mixer_offset_i": 0.1e-3,
    "mixer_offset_q": 0.1e-3,
    "mixer_gain": 0.0015,
    "mixer_phase": math.radians(0.1),
}
# With this many times those errors, a result may be worse than none.
_USELESS = 10
# A corrected mixer may take more of an AWG than a balanced one.
_ANY_CORRECTION = {"mixer_phase": 1e-3}


def null_mixers(session: Session, qubit: str, options: RoutineOptions) -> None:
    """With no port or meter named: the drive's mixer, and the readout's if that has a meter."""
    own = options if isinstance(options, Options) else Options(shots=options.shots)
    target, each_mixer = Target.on(session.bench, qubit), [own]
    wiring, port = target.setup.wiring, target.qubit.readout_port
    is_open = not (own.port or own.power_meter) and port != wiring.aliases[qubit]
    if port and is_open and wiring.find(port, IqPortSettings)[1].power_meter:
        each_mixer.append(own.changed(port=port))
    for each in each_mixer:
        each.check_for(target)
    for each in each_mixer:
        once_for_port(
            session, target, line_of(target, each).name, partial(null, session, qubit, each)
        )


def once_for_port(session: Session, target: Target, port: str, work: Callable[[], T]) -> T:
    """For all the qubits that the port drives or reads."""
    aliases = target.setup.wiring.aliases
    sharers = [
        name
        for name, qubit in target.setup.qubits.items()
        if aliases[port] in (aliases[name], qubit.readout_port)
    ]
    return session.once(aliases[port], sharers, work)


def null(session: Session, qubit: str, options: Options) -> bool:
    """The rounds play trial values, so the station changes only once all have converged.

    Other qubits' rounds play them too. Through crosstalk, they would take this mixer's leakage for
    a part of their own.
    """
    line = line_of(Target.on(session.bench, qubit), options)
    try:
        _converge(session, qubit, line, options)
    finally:
        session.trials.pop(line.name, None)
    return True


def _converge(session: Session, qubit: str, line: Line, options: Options) -> None:
    trial, values, reason = dict[str, float](), dict[str, Estimate](), ""
    left_out = None
    for fault in mixers.ROUNDS:
        if trial:  # an AWG with too few oscillators for the image keeps its nulled leakage
            corrected = _trying(fault, line.name, {**trial, **_ANY_CORRECTION})
            if cause := unplayable(session, qubit, options, corrected):
                left_out = f"the image was not nulled, since its tones cannot be played: {cause}"
                break
        for done in range(_MOST_ROUNDS):
            own = options.changed(rough=options.rough or not (done or line.meter))
            fit = session.step(_trying(fault, line.name, trial), qubit, own).fit
            trial = session.trials[line.name] = trial | mixers.corrections(fit)
            if own == options and mixers.is_settled(fault, fit):
                break
        else:
            reason = Rejection(
                f"it did not converge: after {_MOST_ROUNDS} rounds the {fault} still moved by "
                f"{fit.values[fault]}",
                "Check for drift",
            )
            break
        values |= {key: each for key, each in fit.values.items() if key != fault}
    result = rejected(Fit(routine="mixer", values=values), reason, *_doubts(values, _USELESS))
    result = warned(result, left_out, *fit.warnings, *(_doubts(values, 1) if result.ok else ()))
    session.conclude(StepResult(line.name, result), trial, f"mixer of {line.name}")


def unplayable(
    session: Session, qubit: str, options: RoutineOptions, routine: Routine[Any]
) -> str | None:
    bench = session.bench
    try:
        plan = routine.plan(Target.on(bench, qubit), options)
        plan_batches(scheduler_for(plan, bench), bench.awgs, 1, 1)
    except InputError as error:
        return str(error).rstrip(".")
    return None


def _doubts(values: Mapping[str, Estimate], factor: float) -> list[str]:
    return [
        f"{key} is known only to {show(each.error, each.unit, 2)}"
        for key, each in values.items()
        if each.error > factor * _WANTED_ERRORS.get(key, math.inf)
    ]


def _trying(fault: Fault, name: str, trial: Mapping[str, float]) -> Routine[Options]:
    routine = mixers.ROUNDS[fault]

    def plan(target: Target, options: Options) -> Plan:
        made = routine.plan(_with_trial(target, name, trial), options)
        own = {**made.settings.get(name, {}), **trial}
        return replace(made, settings={**made.settings, name: own})

    return replace(routine, plan=plan, fit=partial(mixers.fit_round, fault), update=no_update)


def _with_trial(target: Target, name: str, trial: Mapping[str, float]) -> Target:
    setup, before = target.setup, target.setup.wiring.find(name, IqPortSettings)[1]
    after = before.changed(**trial)
    moved = max(abs(after.resting[channel] - volts) for channel, volts in before.resting.items())
    room = (target.max_volts / headroom(before) - moved) * headroom(after)
    if name in setup.ports:
        setup = replace(setup, ports={**setup.ports, name: after})
    else:
        setup = replace(setup, qubits={**setup.qubits, name: target.qubit.changed(**trial)})
    return replace(target, setup=setup, max_volts=room)


MIXER = Procedure("mixer", Options, null_mixers)
