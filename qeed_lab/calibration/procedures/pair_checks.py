"""Tracking a coupler: cheap checks of its ZZ and its gates, and the repairs that they call for."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from qeed_lab.calibration.options import stated_shots
from qeed_lab.calibration.procedures import cz_tuning, pair_tuning
from qeed_lab.calibration.routine import Routine, no_update
from qeed_lab.calibration.routines import (
    cz_leakage,
    diagonal_gates,
    pair_echoes,
    spectator,
    swap_phases,
)
from qeed_lab.calibration.session import NeededFitRejected
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.pairs.phases import GATE_PHASES
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.pulses.pair_gates import CZ

_SHOTS, _SHOTS_TO_REPAIR = 200, 1000
_MOVED_SIGMAS = 4
# Smaller moves are left alone. A phase this large, in rad, is an error of 2e-4.
_LEAST_PHASE, _LEAST_ZZ = 0.03, 0.01
# An amplitude this large is a leakage of 6e-5.
_LEAST_OF_CZ = {"phase_error": _LEAST_PHASE, "phase": _LEAST_PHASE, "leakage_amplitude": 0.015}
# The fit of a swap takes the single-qubit gates around it as exact, so it is trusted less far.
_LEAST_OF_SWAPS = dict.fromkeys(GATE_PHASES, 0.06) | {"angle_error": 0.15}


class Found(NamedTuple):
    """The largest error in rad, if any was measured, and why the gates need a repair."""

    worst: Estimate | None
    fault: str


def calibrated_gates(coupler: CouplerSettings) -> list[str]:
    shaped = (name for name, pulse in coupler.gates.items() if pulse.pair)
    return list(dict.fromkeys([*coupler.phases, *shaped]))


def check_zz(tuner: Tuner) -> Estimate:
    """An echo finds a move. A finer one mends it, or else fringes, which reach further."""
    believed = _settings(tuner).zz
    fit = _checked(tuner, pair_echoes.ZZ)
    if fit.ok and not _has_moved(fit.values["zz"].plus(-believed), _LEAST_ZZ * abs(believed)):
        return fit.values["zz"]
    if not (fit.ok and (fit := tuner.measure(pair_echoes.ZZ, _SHOTS_TO_REPAIR)).ok):
        fit = tuner.measure(spectator.ZZ, None, needed=True)
    return fit.values["zz"]


def check_gates(tuner: Tuner) -> Found:
    """What the first check found, and any fault that outlasts the repairs."""
    session, name, gates = tuner.session, tuner.qubit, calibrated_gates(_settings(tuner))
    options = pair_tuning.Options(**stated_shots(tuner.options))
    whole, found = partial(pair_tuning.tune_up_pair, session, name, options), []
    if swaps := [gate for gate in gates if gate != CZ.name]:
        quick = partial(pair_tuning.tune_swaps, session, name, swaps, options.shots)
        found.append(_repaired(partial(_swaps, tuner, swaps), [quick, whole]))
    if CZ.name in gates:
        found.append(_repaired(partial(_cz, tuner), [partial(cz_tuning.retune, tuner), whole]))
    fault = next((each.fault for each in found if each.fault), "")
    return Found(_largest(each.worst for each in found), fault)


def _repaired(check: Callable[[], Found], repairs: list[Callable[[], None]]) -> Found:
    first = last = check()
    while last.fault and repairs:
        try:
            repairs.pop(0)()
        except NeededFitRejected:
            if not repairs:
                raise
        else:
            last = check()
    return Found(first.worst, last.fault)


def _cz(tuner: Tuner) -> Found:
    fits = {CZ.name: _checked(tuner, diagonal_gates.CONDITIONAL)}
    if _settings(tuner).has_flux_cz:
        fits[f"{CZ.name}'s leakage"] = _checked(tuner, cz_leakage.ROUTINE)
    for name in cz_tuning.reached_by(tuner):
        fits[f"{CZ.name} on {name}"] = _checked(tuner, diagonal_gates.PHASE, watched=name)
    return _judged(fits, _LEAST_OF_CZ)


def _swaps(tuner: Tuner, gates: list[str]) -> Found:
    fits = {gate: _checked(tuner, swap_phases.ROUTINE, gate=gate) for gate in gates}
    return _judged(fits, _LEAST_OF_SWAPS)


def _judged(fits: dict[str, Fit], least: dict[str, float]) -> Found:
    faults = [f"{name}: {fit.reason}" for name, fit in fits.items() if not fit.ok]
    angles = {
        (name, key): fit.values[key]
        for name, fit in fits.items()
        for key in least
        if fit.ok and key in fit.values
    }
    faults += [
        f"{name} has a {key} of {angle}. Run `tune_up_pair`, and look at its report"
        for (name, key), angle in angles.items()
        if _has_moved(angle, least[key])
    ]
    return Found(_largest(angles.values()), next(iter(faults), ""))


def _largest(angles: Iterable[Estimate | None]) -> Estimate | None:
    return max(filter(None, angles), key=lambda each: abs(each.value), default=None)


def _checked(tuner: Tuner, routine: Routine[Any], **options: Any) -> Fit:
    """It stores nothing."""
    return tuner.measure(replace(routine, update=no_update), _SHOTS, **options)


def _has_moved(change: Estimate, least: float) -> bool:
    return abs(change.value) > max(_MOVED_SIGMAS * change.error, least)


def _settings(tuner: Tuner) -> CouplerSettings:
    return tuner.session.bench.couplers[tuner.qubit].settings
