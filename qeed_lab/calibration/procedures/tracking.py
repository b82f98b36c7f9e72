"""One round of tracking: a cheap check, and only as much repair as it calls for."""

import logging
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

from qeed_lab.calibration.limits import groups_of
from qeed_lab.calibration.procedures import (
    coherence_tuning,
    cz_tuning,
    flux_tuning,
    gate_tuning,
    mixer,
    pair_checks,
    rough_tuning,
)
from qeed_lab.calibration.routines import ROUTINES, drift, fine_gate_set
from qeed_lab.calibration.session import NeededFitRejected
from qeed_lab.calibration.store.applying import differences
from qeed_lab.calibration.store.check_log import Check
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.instruments.dependents import Stale, dependents_of
from qeed_lab.pulses.pair_gates import CZ

logger = logging.getLogger(__name__)

_SHOTS, _MORE_SHOTS, _SHOTS_FOR_A_SET = 150, 4, 60


def check_qubit(tuner: Tuner) -> Check:
    steps, before, recorded = tuner.session.steps, tuner.target.qubit, _recorder(tuner)
    try:
        with tuner.session.failing_alone(tuner.qubit):
            fit, believed = _checked(tuner)
    except NeededFitRejected:  # by the check of the shot's timing, or for a plan that is refused
        fit, believed = steps[-1].fit, before
    if not fit.ok:
        return recorded(fit.reason, {})
    reason = _keep_parked(tuner) if believed.flux_period else ""
    _recheck(tuner)
    if tuner.target.qubit.gate_set:
        reason = _tune_gate_set(tuner) or reason
    offset, gain = fit.values["frequency_offset"], fit.values["gain"]
    found = {
        "frequency": offset.plus(believed.frequency),
        "rabi_per_volt": gain.times(believed.rabi_per_volt),
    }
    return recorded(reason, found)


def check_coupler(tuner: Tuner) -> Check | None:
    """None if nothing of it is known yet. Its qubits have been checked."""
    before, recorded = tuner.session.bench.couplers[tuner.qubit].settings, _recorder(tuner)
    has_gates = bool(pair_checks.calibrated_gates(before))
    found, reason = dict[str, Estimate | None](), ""
    if not (before.zz or has_gates):
        return None
    try:
        if before.zz:
            found["zz"] = pair_checks.check_zz(tuner)
        if has_gates:
            found["gate_angle"], reason = pair_checks.check_gates(tuner)
        _recheck_one(tuner, tuner.qubit)
    except NeededFitRejected:
        last = tuner.session.steps[-1].fit
        reason = f"{last.routine}: {last.reason}"
    except InputError as error:  # such as a gain that has fallen, so that a gate needs more volts
        reason = f"it cannot be played: {str(error).rstrip('.')}"
    return recorded(reason, found)


def _recorder(tuner: Tuner) -> Callable[[str, Mapping[str, Estimate | None]], Check]:
    """Gives the function that ends a check which begins now."""
    steps, instrument = tuner.session.steps, tuner.session.bench.tunable[tuner.qubit]
    first, began, before = len(steps), datetime.now().astimezone(), instrument.settings

    def recorded(reason: str, estimates: Mapping[str, Estimate | None]) -> Check:
        found = {key: each for key, each in estimates.items() if each}
        measurements = [step.measurement for step in steps[first:] if step.measurement]
        was_parked = any(step.fit.routine == "parking" and step.fit.ok for step in steps[first:])
        return Check(
            time=began.isoformat(timespec="milliseconds"),
            qubit=tuner.qubit,
            shots=sum(each.shots_played for each in measurements),
            instrument_time_s=sum(each.seconds for each in measurements),
            repaired=[*differences(before, instrument.settings), *["idle_voltage"] * was_parked],
            reason=reason,
            believed={key: getattr(before, key) for key in found if hasattr(before, key)},
            **{key: each.value for key, each in found.items()},
            **{f"{key}_error": each.error for key, each in found.items()},
        )

    return recorded


def _checked(tuner: Tuner) -> tuple[Fit, QubitSettings]:
    """The check itself mends a small move. After the repair of a large one, it is taken again."""
    repairs: list[Callable[[Tuner], bool]] = [_frequency, _from_the_start]
    for shots in _SHOTS, _MORE_SHOTS * _SHOTS:  # the readout may only be too noisy
        believed, fit = tuner.target.qubit, tuner.measure(drift.ROUTINE, shots)
        if fit.ok:
            break
    while not fit.ok and repairs:
        if repairs.pop(0)(tuner):
            believed, fit = tuner.target.qubit, tuner.measure(drift.ROUTINE, shots)
    return fit, believed


def _keep_parked(tuner: Tuner) -> str:
    """At the sweet spot, an offset of the flux hardly shows in the frequency."""
    try:
        with tuner.session.failing_alone(tuner.qubit):
            flux_tuning.keep_parked(tuner)
    except NeededFitRejected:
        last = tuner.session.steps[-1].fit
        return f"{last.routine}: {last.reason}"
    return ""


def _tune_gate_set(tuner: Tuner) -> str:
    """Gives the reason if that fails. Its neighbours play too, so their own repairs come first."""
    session, setup = tuner.session, tuner.target.setup
    group = next(each for each in groups_of(setup) if tuner.qubit in each)
    session.once(("checked", *group), [k for k in group if setup.qubits[k].gate_set], lambda: True)
    try:
        for shots in _SHOTS_FOR_A_SET, _MORE_SHOTS * _SHOTS_FOR_A_SET:
            # New random gates each time, or their luck would be taken for the same error again.
            seed = session.bench.station.metadata.get("calibration_version", 0) + len(session.steps)
            if (fit := tuner.measure(fine_gate_set.ROUTINE, shots, seed=seed)).ok:
                return ""
    except InputError as error:  # such as a gain that has fallen, so that the set needs more volts
        return f"its gate set cannot be played: {str(error).rstrip('.')}. Or run `robust_gates`"
    return f"its gate set is not tuned: {fit.reason}"


def _recheck(tuner: Tuner) -> None:
    """Measure again, once each, the doubted values of the qubit and of its ports."""
    session, target = tuner.session, tuner.target
    for port in dict.fromkeys(filter(None, [target.qubit.readout_port, target.qubit.port])):
        mixer.once_for_port(session, target, port, partial(_recheck_one, tuner, port))
    _recheck_one(tuner, tuner.qubit)


def _recheck_one(tuner: Tuner, name: str) -> bool:
    tried = {("robust_gates", "")}  # a gate set is tuned below, and only a person replaces it
    while doubted := [
        each
        for each in dependents_of(tuner.session.bench).doubted
        if each.place.instrument == name and (each.routine, each.place.gate) not in tried
    ]:
        tried.add((doubted[0].routine, doubted[0].place.gate))
        try:
            _measure_again(tuner, doubted[0])
        except (InputError, NeededFitRejected) as error:  # the check itself still counts
            logger.warning("%s, and cannot be measured again: %s", doubted[0], error)
    return True


def _measure_again(tuner: Tuner, stale: Stale) -> None:
    name, _, gate = stale.place
    own: dict[str, object] = {"gate": gate} if gate else {}
    if stale.routine == mixer.MIXER.name:
        port = {} if name == tuner.qubit else {"port": name}
        mixer.null(tuner.session, tuner.qubit, mixer.Options.checked(port))
        return
    if gate == CZ.name:
        cz_tuning.tune_phases(tuner)
        return
    routine = ROUTINES[stale.routine]
    if not routine.on_pair and name == tuner.qubit:
        takes_a_pulse = "pulse" in routine.options.model_fields
        own = {"pulse": tuner.target.cosine("X180")} if takes_a_pulse else {}
    tuner.session.step(routine, name, routine.options.checked(own))


def _frequency(tuner: Tuner) -> bool:
    return coherence_tuning.find_frequency(tuner).ok


def _from_the_start(tuner: Tuner) -> bool:
    return (
        rough_tuning.find_line_and_gain(tuner).ok
        and _frequency(tuner)
        and gate_tuning.tune_amplitude(tuner, None).ok
    )
