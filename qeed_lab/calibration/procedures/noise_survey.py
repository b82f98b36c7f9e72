"""Measuring all that moves a qubit from shot to shot, for gates to be designed against."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.procedures.coherence_tuning import find_lifetimes
from qeed_lab.calibration.routine import no_update
from qeed_lab.calibration.routines import cpmg, drift
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.noise_spectra import spectrum_of
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.fitting.rotations import slow_noise
from qeed_lab.plots.panels import Panel, Points

_CHECKS, _FEWEST_CHECKS = 6, 4
_CLEAR_SIGMAS = 2
_SHOTS = 300
_NO_ECHO = Fit(
    reason=Rejection("the echo shows no decay to take a spectrum from", "Run `echo` to see why")
)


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


def noise_spectrum(session: Session, qubit: str, options: RoutineOptions) -> None:
    tuner = Tuner(session, qubit, options)
    known = tuner.target.qubit
    find_lifetimes(tuner, [name for name in ("t2", "t2_star") if not getattr(known, name)])
    survey(tuner, needs_spectrum=True)


def survey(tuner: Tuner, *, needs_spectrum: bool = False) -> Noise:
    """Noise within a batch shows in Ramsey and CPMG, and what is slower shows between checks."""
    check, checks, decays = replace(drift.ROUTINE, update=no_update), [], _NO_ECHO
    for number in range(_CHECKS):
        if number == _CHECKS // 2 and tuner.target.qubit.t2:  # so the checks span more time
            decays = _decays(tuner)
        checks.append(tuner.measure(check, 150))
        tuner.session.amend(is_unasked=True)
    values = dict(decays.values) if decays.ok else {"frequency_noise": _within_a_batch(tuner)}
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
    fit = Fit(routine="noise", values=values, panels=(*decays.panels, *panels))
    fit = warned(fit, None if panels else "the checks of drift failed, so none is allowed for")
    if needs_spectrum:
        fit = replace(fit, routine="noise_spectrum", reason=decays.reason)
    elif not decays.ok and tuner.target.qubit.t2:
        fit = warned(fit, f"T2 and T2* stand in for the spectrum, since {decays.finding}")
    slower, settings = values.get("frequency_drift"), {}
    if decays.ok:
        spectrum = spectrum_of(decays)
        if slower:
            known = spectrum.errors | {"drift": slower.error}
            spectrum = spectrum.changed(drift=_clear(slower), errors=known)
        settings = {"noise_spectrum": spectrum}
    tuner.session.conclude(StepResult(tuner.qubit, fit), settings, fit.routine)
    return Noise(slow_noise(tuner.target.qubit), _clear(slower), _clear(values.get("gain_drift")))


def _decays(tuner: Tuner) -> Fit:
    """If it fails, the times that the delays were chosen by may be stale."""
    fit = tuner.measure(cpmg.ROUTINE, _SHOTS)
    tuner.session.amend(is_unasked=True)
    if not fit.ok:
        find_lifetimes(tuner, ("t2", "t2_star"))
        fit = tuner.measure(cpmg.ROUTINE, 3 * _SHOTS)
        tuner.session.amend(is_unasked=True)
    return fit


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


def _clear(found: Estimate | None) -> float:
    return abs(found.value) if found and abs(found.value) > _CLEAR_SIGMAS * found.error else 0.0


NOISE_SPECTRUM = Procedure("noise_spectrum", RoutineOptions, noise_spectrum)
