"""Lines in a wide sweep, and whether one of them is the qubit's own."""

import math

import numpy as np
from scipy import ndimage, signal

from qeed_lab.fitting.causes import Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.units import show

_CLEAR_SIGMAS, _MOST_LINES = 6, 3
POINTS_IN_A_WIDTH, CHECKED_WIDTHS = 4, 3
# For equal areas, half the duration gives a two-photon line four times the height.
_TWO_PHOTON_RATIO = 2.0
_PROBES = ("long", "short", "mirror")


class Probed(Facts):
    width: float
    """Of the line that the long probe gives."""
    lo_frequency: float


def _excitation(measurement: Measurement) -> tuple[Sweep, np.ndarray, float]:
    """Each point's height over the background, and the noise of one point."""
    sweep = sweep_of_measurement(measurement, "frequency")
    long = sweep.y[sweep.labels["probe"] == "long"]
    if len(long) <= 2 * CHECKED_WIDTHS * POINTS_IN_A_WIDTH:
        raise Unfittable(too_short("it does not reach past a line"))
    heights = sweep.y - np.median(long)
    noise = np.median(np.abs(np.diff(long, 3))) / (0.6745 * math.sqrt(20))
    if sweep.data.has_errors:
        noise = max(noise, float(np.median(sweep.data.noise(sweep.y))))
    return sweep, heights * (1 if heights.max() >= -heights.min() else -1), max(float(noise), 1e-30)


def _smoothed(heights: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    sigma = POINTS_IN_A_WIDTH / 2.355
    smooth = ndimage.gaussian_filter1d(heights, sigma, mode="constant")
    return smooth, noise / math.sqrt(2 * math.sqrt(math.pi) * sigma)


def _centre(frequencies: np.ndarray, smooth: np.ndarray, peak: int) -> float:
    """Of all that rises above half the peak, which a strong drive may have split in two."""
    groups, _ = ndimage.label(smooth > smooth[peak] / 2)
    return float(np.average(frequencies, weights=smooth * (groups == groups[peak])))


def _panel(sweep: Sweep, marks: list[float]) -> Panel:
    probes = sweep.labels["probe"]
    names = {"long": "probe", "short": "half as long", "mirror": "at the mirror frequency"}
    series = [
        Points(names[k] if len(set(probes)) > 1 else "", sweep.x[probes == k], sweep.y[probes == k])
        for k in _PROBES
        if k in probes
    ]
    return Panel("", "frequency", "Hz", sweep.y_label, tuple(series), marks=tuple(marks))


def fit_search(measurement: Measurement) -> Fit:
    """The strongest lines, as `frequency`, `frequency_2` and `frequency_3`."""
    sweep, heights, noise = _excitation(measurement)
    smooth, blur = _smoothed(heights, noise)
    found, _ = signal.find_peaks(
        np.pad(smooth, 1), height=_CLEAR_SIGMAS * blur, distance=2 * POINTS_IN_A_WIDTH
    )
    peaks = sorted(found - 1, key=lambda peak: -smooth[peak])[:_MOST_LINES]
    lines = [_centre(sweep.x, smooth, peak) for peak in peaks]
    error = Probed.of(measurement).width / POINTS_IN_A_WIDTH
    names = ("frequency", "frequency_2", "frequency_3")
    reach = f"{show(sweep.x[0], 'Hz')} to {show(sweep.x[-1], 'Hz')}"
    reason = "" if lines else no_signal(f"there is no line from {reach}")
    if lines and min(lines[0] - sweep.x[0], sweep.x[-1] - lines[0]) < 2 * error:
        reason = too_short(f"the strongest line is at the edge of {reach}", "Move the LO")
    return Fit(
        values={k: Estimate(f, error, "Hz") for k, f in zip(names, lines, strict=False)},
        reason=reason,
        panels=(_panel(sweep, lines),),
    )


def fit_check(measurement: Measurement) -> Fit:
    """A line that is not the qubit's is rejected, with `try_instead` where that may be."""
    require_every_point(measurement)
    sweep, heights, noise = _excitation(measurement)
    facts, probes = Probed.of(measurement), sweep.labels["probe"]
    width, lo = facts.width, facts.lo_frequency
    smooth, blur = _smoothed(heights[probes == "long"], noise)
    line = (
        _centre(sweep.x[probes == "long"], smooth, int(np.argmax(smooth)))
        if smooth.max() > 0
        else lo
    )
    near = np.abs(sweep.x - line) < width / 2
    long, short, mirror = (
        np.sum(heights[near & (probes == k)]) / POINTS_IN_A_WIDTH for k in _PROBES
    )
    anharmonicity, step = believed_qubit(measurement).anharmonicity, width / POINTS_IN_A_WIDTH
    reason, instead, where = "", None, f"the line at {show(line, 'Hz', 5)}"
    if smooth.max() < _CLEAR_SIGMAS * blur:
        reason = no_signal(f"there is no line near {show(np.median(sweep.x), 'Hz', 5)}")
    elif abs(line - lo) < width:
        reason = Rejection(f"{where} cannot be told from the LO", "Move the LO away from it")
    elif mirror > long:
        reason, instead = (
            Rejection(f"{where} is the mixer's image of one across the LO", cause=Cause.IMAGE),
            2 * lo - line,
        )
    elif anharmonicity and short > _TWO_PHOTON_RATIO * long + 2 * noise:
        reason, instead = Rejection(f"{where} is a two-photon line"), line - anharmonicity / 2
    elif abs(line - np.median(sweep.x)) > width:
        reason, instead = Rejection(f"{where} is too far off to be checked"), line
    values = {"frequency": Estimate(line, step, "Hz")}
    values |= {"try_instead": Estimate(instead, step, "Hz")} if instead else {}
    return Fit(values=values, reason=reason, panels=(_panel(sweep, [] if reason else [line]),))
