"""The amplitude from which a resonator's response bends away from a straight line."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.plots.panels import Curve, Panel, Points

# The number of tones of next to nothing, whose mean is the offset.
SILENT = 3
# The response is linear while it is within this part of the line's full signal.
_BENT, _SIGMAS = 0.05, 4
_FEWEST_LINEAR = 3


def fit_onset(amplitudes: np.ndarray, signals: np.ndarray, noise: float, passing: float) -> Fit:
    """`noise` is a complex signal's, `passing` the gain off resonance, and the offset is gone.

    Each point is compared with the straight line through the weaker ones.
    """
    basis = np.stack([amplitudes, np.ones(len(amplitudes))], axis=1)

    def departures(count: int) -> tuple[np.ndarray, np.ndarray]:
        """From the line through the first `count`, with their errors."""
        inverse = np.linalg.pinv(np.vstack([basis[:count], [[0, 1]] * SILENT]))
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
