"""The amplitude at which the resonator's response stops being linear."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import PointCount, Shots
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import (
    GENTLE,
    Tone,
    ToneOptions,
    VoltageSpan,
    plan_tones,
    port_limit,
    signals_in,
)
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.units import show

_RANGE, _REPEATS, _SILENT = 20, 2, 3
# The response is linear while it is within this part of the line's full signal.
_BENT, _SIGMAS = 0.05, 4
_FEWEST_LINEAR = 3
_LINEWIDTHS_AWAY = 5


class Options(ToneOptions):
    span: VoltageSpan = None
    """The strongest tone. By default, the most that the port can play."""
    points: PointCount = 24
    shots: Shots = 200

    def check_for(self, target: Any) -> None:
        super().check_for(target)
        if self.span and self.span > (limit := port_limit(target)):
            raise InputError(
                f"`span` is beyond the readout port's {show(limit, 'V', 3)}. Lower it."
            )


def plan(target: Target, options: Options) -> Plan:
    """Rising amplitudes on resonance, after a tone off resonance and some of next to nothing.

    The first shows the full signal, of which a dip leaves little, and the others show the offset.
    """
    tone, qubit = Tone.checked(target, options), target.qubit
    centre, top = qubit.resonator_frequency or tone.frequency, options.span or port_limit(target)
    away = math.copysign(_LINEWIDTHS_AWAY * (qubit.resonator_linewidth or 2e6), centre - tone.lo)
    amplitudes = np.geomspace(min(top / _RANGE, tone.amplitude / 3), top, options.points).tolist()
    tones = [(centre + away, min(tone.amplitude, top)), *[(centre, 1e-6)] * _SILENT]
    tones += [(centre, each) for each in amplitudes]
    rows = [{"frequency": f, "amplitude": a} for f, a in tones for _ in range(_REPEATS)]
    return plan_tones(target, rows, options.shots, "signals")


def fit(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    repeats = signals_in(measurement).reshape(-1, _REPEATS)
    amplitudes, signals = measurement.columns["amplitude"][::_REPEATS], repeats.mean(axis=1)
    # The median, since a disturbed qubit adds scatter of its own.
    scatter = np.median(np.abs(repeats[:, 0] - repeats[:, 1])) / math.sqrt(math.log(2))
    noise = max(float(scatter) / 2, 1e-9 * float(np.abs(signals).max()), 1e-60)
    signals = signals - signals[1 : 1 + _SILENT].mean()
    passing = abs(signals[0]) / amplitudes[0]
    return fit_onset(amplitudes[1 + _SILENT :], signals[1 + _SILENT :], noise, passing)


def fit_onset(amplitudes: np.ndarray, signals: np.ndarray, noise: float, passing: float) -> Fit:
    """`noise` is a complex signal's, `passing` the gain off resonance, and the offset is gone.

    Each point is compared with the straight line through the weaker ones.
    """
    basis = np.stack([amplitudes, np.ones(len(amplitudes))], axis=1)

    def departures(count: int) -> tuple[np.ndarray, np.ndarray]:
        """From the line through the first `count`, with their errors."""
        inverse = np.linalg.pinv(np.vstack([basis[:count], [[0, 1]] * _SILENT]))
        line = inverse[:, :count] @ signals[:count]
        full = max(abs(line[0]), passing, 1e-60)
        errors = noise * np.sqrt(1 + np.sum((basis @ inverse) ** 2, axis=1))
        return np.abs(signals - basis @ line) / full / amplitudes, errors / full / amplitudes

    def weaker(part: float, point: int) -> int:
        return max(int(np.sum(amplitudes < part * amplitudes[point])), _FEWEST_LINEAR)

    count, onset = len(amplitudes), None
    for k in range(_FEWEST_LINEAR, len(amplitudes)):
        bent, errors = departures(weaker(0.7, k))
        if np.all((bent > np.maximum(_BENT, _SIGMAS * errors / math.sqrt(2)))[k : k + 2]):
            # The line ends well below the point, so that it cannot follow a slow bend.
            count, onset = weaker(0.45, k), k
            break
    bent, errors = departures(count)
    series = (
        Points("", amplitudes, bent, errors / math.sqrt(2)),
        Curve("limit", amplitudes[[0, -1]], np.full(2, _BENT), dashed=True),
    )
    top = max(4 * _BENT, 1.1 * float(bent[len(bent) // 2 :].max()))
    panels: tuple[Panel, ...] = (
        Panel("", "amplitude", "V", "magnitude", (Points("", amplitudes, np.abs(signals)),), "V"),
        Panel("", "amplitude", "V", "departure from linear", series, log_x=True, y_range=(0, top)),
    )
    last = len(amplitudes) - 1 if onset is None else onset
    if errors[last] > (_BENT if onset is None else 4 * _BENT):
        reason = no_signal("the response is too noisy to show a bend", "Take more shots")
        return Fit(reason=reason, panels=panels)
    if onset is None:
        return Fit(values={"linear_up_to": Estimate(amplitudes[-1], 0.0, "V")}, panels=panels)
    if onset == _FEWEST_LINEAR:
        reason = Rejection(
            "even the weakest tones are not linear", "Give a smaller `span` and readout_amplitude"
        )
        return Fit(reason=reason, panels=panels)
    # Noise may have hidden the first points that were bent.
    while onset > count and bent[onset - 1] > max(_BENT, 2 * errors[onset - 1]):
        onset -= 1
    (low, high), rise = amplitudes[onset - 1 : onset + 1], bent[onset] - bent[onset - 1]
    part = float(np.clip((_BENT - bent[onset - 1]) / max(rise, 1e-9), 0, 1))
    error = (high - low) * math.hypot(1 / 3, min(errors[onset] / max(rise, 1e-9), 3))
    critical = Estimate(float(low + part * (high - low)), float(error), "V")
    panels = tuple(replace(panel, marks=(critical.value,)) for panel in panels)
    fit = Fit(values={"critical_amplitude": critical}, panels=panels)
    return warned(fit, "the bend is faint. Take more shots" * (critical.error > critical.value / 5))


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    if critical := fit.values.get("critical_amplitude"):
        return {"critical_amplitude": critical, "readout_amplitude": GENTLE * critical.value}
    linear, before = fit.values["linear_up_to"].value, now.critical_amplitude
    kept = before if before and before > linear else None
    return {"critical_amplitude": kept, "readout_amplitude": GENTLE * linear}


ROUTINE = Routine("resonator_power", Options, plan, fit, update)
