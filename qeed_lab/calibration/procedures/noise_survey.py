"""Measuring all that moves a qubit from shot to shot, for gates to be designed against."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.calibration.routine import no_update
from qeed_lab.calibration.routines import drift, spectator
from qeed_lab.calibration.session import StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.fitting.rotations import slow_noise
from qeed_lab.plots.panels import Panel, Points

_CHECKS, _FEWEST_CHECKS = 8, 4
_CLEAR_SIGMAS = 2


@dataclass(frozen=True)
class Noise:
    """Standard deviations. `present` is in every measurement, and the others must be put in.

    With `is_range`, `frequency` is instead the detuning within which the worst case counts.
    """

    present: float
    frequency: float = 0.0
    gain: float = 0.0
    is_range: bool = False

    @property
    def total(self) -> float:
        return math.hypot(self.present, self.frequency)


def survey(tuner: Tuner) -> Noise:
    """Noise within a batch shows in T2*, and what is slower shows between checks."""
    check, checks = replace(drift.ROUTINE, update=no_update), []
    for _ in range(_CHECKS):
        checks.append(tuner.measure(check, 150))
        tuner.session.amend(is_unasked=True)
    values = {"frequency_noise": _within_a_batch(tuner)}
    checks, panels, errors = [each for each in checks if each.ok], [], tuner.target.errors
    doubts = (
        errors.get("frequency", 0),
        errors.get("rabi_per_volt", 0) / tuner.target.qubit.rabi_per_volt,
    )
    for name, key, usual, doubt in (
        ("frequency_drift", "frequency_offset", 0, doubts[0]),
        ("gain_drift", "gain", 1, doubts[1]),
    ):
        if len(checks) >= _FEWEST_CHECKS:
            found = [each.values[key] for each in checks]
            y, sigma = np.array([(each.value, each.error) for each in found]).T
            values[name] = _scatter(y - usual, np.hypot(sigma, doubt), found[0].unit)
            series = (Points("", np.arange(1, len(y) + 1), y, sigma),)
            panels.append(Panel("", "check", "", key.replace("_", " "), series, found[0].unit))
    values |= (shifts := _static_zz(tuner))
    fit = Fit(routine="noise", values=values, panels=tuple(panels))
    fit = warned(fit, None if panels else "the checks of drift failed, so none is allowed for")
    tuner.session.conclude(StepResult(tuner.qubit, fit), {}, "noise")
    # The frequency was calibrated with each neighbour in 0, which is so for half the time.
    slower = [
        _clear(values.get("frequency_drift")),
        *(_clear(zz) / 2**0.5 for zz in shifts.values()),
    ]
    return Noise(
        values["frequency_noise"].value, math.hypot(*slower), _clear(values.get("gain_drift"))
    )


def _within_a_batch(tuner: Tuner) -> Estimate:
    target = tuner.target
    qubit, noise = target.qubit, slow_noise(target.qubit)
    moved = (
        slow_noise(qubit.model_copy(update={key: value + target.errors.get(key, 0)})) - noise
        for key, value in (("t2_star", qubit.t2_star), ("t2", qubit.t2))
        if value
    )
    return Estimate(noise, math.hypot(*moved), "Hz")


def _scatter(departures: np.ndarray, errors: np.ndarray, unit: str) -> Estimate:
    """The part of their root mean square that their errors do not explain."""
    square, noise = np.mean(departures**2), np.mean(errors**2)
    excess, doubt = max(square - noise, 0), max(square, noise) * math.sqrt(2 / len(errors))
    return Estimate(math.sqrt(excess), math.sqrt(excess + doubt) - math.sqrt(excess), unit)


def _static_zz(tuner: Tuner) -> dict[str, Estimate]:
    found = {}
    for name, coupler in tuner.session.bench.setup.couplers.items():
        if tuner.qubit in coupler.qubits:
            options = spectator.RamseyOptions(shots=tuner.shots(150))
            if (fit := tuner.session.step(spectator.ZZ, name, options, needed=False).fit).ok:
                found[f"zz of {name}"] = fit.values["zz"]
    return found


def _clear(found: Estimate | None) -> float:
    return abs(found.value) if found and abs(found.value) > _CLEAR_SIGMAS * found.error else 0.0
