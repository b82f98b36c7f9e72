"""The tone's amplitude and duration, each for the best assignment fidelity."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np

from qeed_lab.calibration.options import MAX_POINTS, TimeSpan
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import (
    GENTLE,
    Limit,
    ManyShots,
    Tone,
    ToneOptions,
    VoltageSpan,
    plan_tones,
    port_limit,
    safe_amplitude,
    shots_in,
)
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import whole
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.resonators.assignment import expected_errors
from qeed_lab.fitting.resonators.clouds import ALIKE, Split, is_clear
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.units import show

# A whole number of samples at every usual rate.
_GRID = 20e-9
_WEAKEST, _STEP, _SHORTER = 0.4, 1.26, (1, 0.55, 0.3)
_SHORTEST, _LONGEST = 0.25, 2.0
_NEGLIGIBLE, _MOST_GIVEN_UP = 5e-4, 1.5e-3
_ENDS = {"amplitude": ("weakest", "strongest"), "duration": ("shortest", "longest")}

Count = Annotated[int, whole(4, MAX_POINTS)]


class AmplitudeOptions(ToneOptions):
    needs: ClassVar[str] = "single shots"

    span: VoltageSpan = None
    """The strongest tone to try. The port's limit and the critical amplitude hold in any case."""
    points: Count | None = None
    """By default 5, and more if the sweep must reach further down to the present amplitude."""
    shots: ManyShots = 600


class DurationOptions(ToneOptions):
    needs: ClassVar[str] = "single shots"

    span: TimeSpan = None
    """The longest tone to try. By default, twice the present one, if the digitiser can."""
    points: Count = 9
    shots: ManyShots = 1500


def _durations(times: np.ndarray) -> list[float]:
    return sorted({round(max(round(time / _GRID), 1) * _GRID, 12) for time in times.tolist()})


def _strongest(target: Target, tone: Tone) -> float:
    return min(float(safe_amplitude(target.qubit, tone.frequency)), port_limit(target))


def _plan(
    target: Target, amplitudes: list[float], durations: list[float], shots: int, limit: float | None
) -> Plan:
    """`limit` is the most that the swept value can be, whatever the `span`."""
    rows = [
        {"amplitude": amplitude, "duration": duration, "state": state}
        for amplitude in amplitudes
        for duration in durations
        for state in (0, 1)
    ]
    return plan_tones(target, rows, shots, "shots", limit=limit)


def plan_amplitude(target: Target, options: AmplitudeOptions) -> Plan:
    """With shorter tones too: a stronger one often gains only by leaving less time to decay."""
    tone = Tone.checked(target, options)
    unknown = np.inf if target.qubit.critical_amplitude else tone.amplitude / GENTLE
    limit = _strongest(target, tone)
    top = min(limit, options.span or unknown)
    # With no critical amplitude to go by, every tone near the top may disturb the qubit.
    lowest = min(_WEAKEST * top, unknown * GENTLE / _STEP)
    points = options.points or 1 + round(math.log(top / lowest, _STEP))
    amplitudes = np.geomspace(lowest, top, points).tolist()
    durations = _durations(tone.duration * np.array(_SHORTER))
    return _plan(target, amplitudes, durations, options.shots, limit)


def plan_duration(target: Target, options: DurationOptions) -> Plan:
    tone = Tone.checked(target, options)
    longest = min(options.span or _LONGEST * tone.duration, target.longest_window or np.inf)
    durations = _durations(np.geomspace(longest * _SHORTEST / _LONGEST, longest, options.points))
    amplitudes = [min(tone.amplitude, _strongest(target, tone))]
    return _plan(target, amplitudes, durations, options.shots, target.longest_window)


def fit(measurement: Measurement, name: str, unit: str) -> Fit:
    """The least value of the column `name` that is within the noise of the best."""
    shots, columns = shots_in(measurement), {k: v[::2] for k, v in measurement.columns.items()}
    splits = [Split.of(zero, one) for zero, one in zip(shots[::2], shots[1::2], strict=True)]
    x, durations = columns[name], columns["duration"]
    errors, covariance = expected_errors(splits, durations)
    best, variances = int(errors.argmin()), np.diag(covariance)
    doubt = np.sqrt(np.abs(variances + variances[best] - 2 * covariance[best]))
    # A setting is not as good as the best for being badly measured.
    good = errors - errors[best] <= np.clip(doubt, _NEGLIGIBLE, _MOST_GIVEN_UP)
    # A better one may lie beyond either edge, unless the top is the most that can be played.
    is_limited = x.max() > 0.98 * (Limit.of(measurement).limit or np.inf)
    inside = (x > x.min()) & ((x < x.max()) | is_limited)
    pick = min(np.flatnonzero(good & inside), key=lambda k: (x[k], errors[k]), default=best)

    series = list[Points | Curve]()
    counted, noise = np.array([(1 - s.fidelity.value, s.fidelity.error) for s in splits]).T
    groups = durations if name == "amplitude" else np.zeros(len(x))
    for group in np.unique(groups):
        rows, label = groups == group, show(group, "s", 3) if group else ""
        series.append(Points(label, x[rows], counted[rows], noise[rows]))
        series.append(Curve(label, x[rows], errors[rows]))
    limits = (max(errors[best] / 3, 1e-5), 0.6)
    panel = Panel("", name, unit, "assignment error", tuple(series), log_y=True, y_range=limits)
    if not is_clear(splits[best].fidelity):
        return Fit(reason=ALIKE, panels=(panel,))
    if not inside[pick]:
        is_top = bool(x[pick] == x.max())
        span = float(2 * x.max() if is_top else _STEP**2 * x.min())
        reason = Rejection(
            f"the {_ENDS[name][is_top]} tone of the sweep was the best, so a better one may "
            "lie beyond it",
            f"Run this again with a `span` of {show(span, unit, 2)}",
        )
        return Fit(values={"next_span": Estimate(span, 0, unit)}, reason=reason, panels=(panel,))
    tried = np.unique(x)
    step = np.gradient(tried)[tried == x[pick]][0]
    values = {
        f"readout_{name}": Estimate(float(x[pick]), float(step) / 2, unit),
        "assignment_fidelity": Estimate(1 - float(errors[pick]), float(np.sqrt(variances[pick]))),
    }
    return Fit(values=values, panels=(replace(panel, marks=(float(x[pick]),)),))


def update(fit: Fit, measurement: Measurement, now: QubitSettings, key: str) -> dict[str, Any]:
    """The amplitude is never left above the strongest that was safe to try."""
    amplitude = min(now.readout_amplitude or 0, float(measurement.columns["amplitude"].max()))
    return {"readout_amplitude": amplitude, key: fit.values[key]}


AMPLITUDE = Routine(
    "readout_amplitude",
    AmplitudeOptions,
    plan_amplitude,
    partial(fit, name="amplitude", unit="V"),
    partial(update, key="readout_amplitude"),
    ignores_zz=True,
)
DURATION = Routine(
    "readout_duration",
    DurationOptions,
    plan_duration,
    partial(fit, name="duration", unit="s"),
    partial(update, key="readout_duration"),
    ignores_zz=True,
)
