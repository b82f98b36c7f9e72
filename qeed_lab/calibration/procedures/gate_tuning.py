"""The steps of a tune-up that take each gate as near to its limit as matters."""

import math
from contextlib import suppress
from typing import Any

from qeed_lab.calibration.routines import drag, fine
from qeed_lab.calibration.tuning import Changes, Tuner, more_for
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.rotations import least_error
from qeed_lab.pulses import Gate, Pulse

# One standard deviation of each angle may add this share of a gate's error, and this much more.
_SHARE, _FLOOR = 0.002, 2e-7
_POINTS, _FEWEST_REPEATS, _MOST_REPEATS = 12, 11, 60
# In rad: a correction this large is checked by another round.
_LARGE_STEP = 0.08


def wanted_angle(tuner: Tuner, pulse: Pulse) -> float:
    """The error in a gate's angle, in rad, that is small beside what no calibration removes."""
    return math.sqrt(6 * (_SHARE * least_error(pulse, tuner.target.qubit) + _FLOOR))


def find_drag(tuner: Tuner) -> None:
    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        if fit.remedy == "widen" and "span" not in options:
            return {"span": 6.0, "points": 41}
        return None if fit.ok else more_for(fit, "drag", math.inf)

    tuner.persist(drag.ROUTINE, 60, then, points=21)


def tune_gates(tuner: Tuner) -> Fit:
    """Gives the fit for the plain X180, which sets the scale of every pulse."""
    if tuner.target.qubit.anharmonicity:
        _tune_phase(tuner)
    plain = tune_amplitude(tuner, None)
    for gate in dict.fromkeys(["X90", *tuner.target.qubit.gates]) if plain.ok else ():
        with suppress(fine.Untunable):
            tune_amplitude(tuner, Gate.parse(gate))
    return plain


def tune_amplitude(tuner: Tuner, gate: Gate | None, pulse: Pulse | None = None) -> Fit:
    """Of one of the qubit's gates, of a pulse, or with neither of the plain X180."""
    target = tuner.target
    own = {"gate": gate} if gate else {"pulse": pulse or target.cosine("X180")}
    played = target.pulse(gate, own.get("pulse"))  # type: ignore[arg-type]
    wanted, error = wanted_angle(tuner, played), least_error(played, target.qubit)
    repeats = round(min(max(0.25 / max(error, 1e-9), _FEWEST_REPEATS), _MOST_REPEATS))

    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        if fit.ok and abs(fit.values["angle_error"].value) > _LARGE_STEP and not pulse:
            return {"repeats": options["repeats"] + 1}
        if not fit.ok and options["repeats"] > _FEWEST_REPEATS:
            return {"repeats": max(options["repeats"] // 3, _FEWEST_REPEATS), "more": 2}
        return more_for(fit, "angle_error", wanted)

    shots = min(max(0.6 / (wanted * repeats) ** 2, 60), 300)
    return tuner.persist(fine.AMPLITUDE, shots, then, points=_POINTS, repeats=repeats, **own)


def _tune_phase(tuner: Tuner) -> None:
    wanted = 2 * wanted_angle(tuner, tuner.target.cosine("X180"))

    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        changes = more_for(fit, "phase_error", wanted)
        if changes or (fit.ok and abs(fit.values["phase_error"].value) > _LARGE_STEP):
            return {**(changes or {}), "pulse": tuner.target.cosine("X180")}
        return None

    tuner.persist(fine.PHASE, 60, then, points=_POINTS, pulse=tuner.target.cosine("X180"))
