"""What a session adds to a routine's own verdict on its fit."""

from collections.abc import Mapping
from typing import Any

from qeed_lab.calibration.reset import judged_by_reset
from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import frame_timing
from qeed_lab.device.blockade import is_partners_line
from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import fit_or_rejection
from qeed_lab.fitting.results import Fit, advised, rejected, warned
from qeed_lab.instruments.configured import checked_settings
from qeed_lab.instruments.station import Bench
from qeed_lab.runs import Measurement
from qeed_lab.runs.doubts import frame_advice, nothing_kept, weak_signal
from qeed_lab.units import computed

# Routines that reach both states even on a qubit that is not calibrated yet.
_BOTH_STATES = ("rabi", "plateau")


def within_limits(bench: Bench, fit: Fit, qubit: str, settings: Mapping[str, Any]) -> Fit:
    line = settings.get("frequency")
    if fit.ok and line and is_partners_line(bench.setup.qubits, qubit, line):
        finding = "the line is nearer to the partner's frequency, whose flips read alike"
        return rejected(fit, Rejection(finding, "Correct both spins' `frequency`"))
    try:
        if fit.ok:
            with computed():
                checked_settings(bench.tunable[qubit], settings)
    except InputError as refusal:
        return rejected(
            fit,
            Rejection(
                f"{qubit} cannot take the result: {str(refusal).rstrip('.')}",
                cause=Cause.REFUSED,
            ),
        )
    return fit


def unplayable(routine: str, error: InputError) -> Fit:
    reason = Rejection(f"it cannot be played: {str(error).rstrip('.')}", cause=Cause.UNPLAYABLE)
    return Fit(routine=routine, reason=reason)


def with_advice(fit: Fit, measurement: Measurement) -> Fit:
    if fit.routine == frame_timing.ROUTINE.name:
        return fit
    if fit.ok:
        return warned(fit, weak_signal(measurement) if fit.routine in _BOTH_STATES else None)
    advice = frame_advice(measurement.setup, measurement.subject)
    return advised(fit, advice) if advice else fit


def fit_measurement(routine: Routine[Any], measurement: Measurement) -> Fit:
    done, planned = len(measurement.readings), measurement.planned_points
    partial = f"the run was interrupted after {done} of {planned} points"
    if not done:
        return Fit(routine=routine.name, reason=Rejection(partial, cause=Cause.INTERRUPTED))
    if empty := nothing_kept(measurement):
        return Fit(routine=routine.name, reason=Rejection(*empty))
    fit = judged_by_reset(fit_or_rejection(routine.name, routine.fit, measurement), measurement)
    return warned(fit, None if done == planned else partial)
