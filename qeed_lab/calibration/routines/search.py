"""Looking for a qubit across the AWG's band, and telling its line from those that mimic it."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from scipy import ndimage, signal

from qeed_lab.calibration.options import FrequencySpan, RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.causes import Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.instruments.station import Bench
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import CARRIER, FACTOR, show

# With half or twice the gain that is believed, this still moves a quarter of the population.
_PROBE_DEGREES = 120
# The line of a cosine pulse is this wide over its duration, and gets about four points.
_WIDTH, _POINTS_IN_A_WIDTH = 1.44, 4
_USABLE_BAND, _WIDEST_IF, _MOST_STEPS = 0.4, 400e6, 500
_CLEAR_SIGMAS, _MOST_LINES = 6, 3
_CHECKED_WIDTHS = 3
# For equal areas, half the duration gives a two-photon line four times the height.
_TWO_PHOTON_RATIO = 2.0
_PROBES = ("long", "short", "mirror")

Frequency = Annotated[float | None, Measured(CARRIER)]


class ProbeOptions(RoutineOptions):
    shots: Shots = 400
    lo_frequency: Frequency = None
    """Where the port's source is put meanwhile. By default it stays."""
    probe_strength: Annotated[float, Measured(FACTOR)] = 1.0
    """Over that of the usual probe."""

    def check_for(self, target: Target) -> None:
        if self.lo_frequency is not None and not may_move_lo(target):
            raise InputError(
                f"{target.name}'s LO cannot be moved. That needs an IqPort with a `source` that "
                "serves no other qubit or port, and is not `fixed`."
            )


class SearchOptions(ProbeOptions):
    frequency: Frequency = None
    """The middle of the sweep. By default the LO."""
    span: FrequencySpan = None
    """How far it reaches either way. By default as far as the AWG's band."""


class CheckOptions(ProbeOptions):
    shots: Shots = 1000
    frequency: Frequency = None
    """Of the line. By default the qubit's."""


def may_move_lo(target: Target) -> bool:
    setup, name = target.setup, target.qubit.port
    sources = {key: getattr(port, "source", None) for key, port in setup.ports.items()}
    if not (own := sources.get(name or "")) or own.fixed:
        return False
    users = [port for each in setup.qubits.values() for port in (each.port, each.readout_port)]
    fed = [key for key, each in sources.items() if each and each.instrument == own.instrument]
    return users.count(name) == 1 and len(fed) == 1


def lo_can_be_set(bench: Bench, target: Target, lo: float) -> bool:
    if not may_move_lo(target):
        return False
    try:
        bench.sources[str(target.qubit.port)].check("frequency", lo)
    except InputError:
        return False
    return True


def line_width(target: Target) -> float:
    return _WIDTH / (2 * target.qubit.gate_duration)


def band(target: Target) -> float:
    """How far from the LO one search reaches."""
    step = line_width(target) / _POINTS_IN_A_WIDTH
    return min(_USABLE_BAND * target.sample_rate, _WIDEST_IF, _MOST_STEPS * step)


def plan_search(target: Target, options: SearchOptions) -> Plan:
    """Both sides of the LO, so that a line and its image are seen together."""
    lo = options.lo_frequency or target.qubit.lo_frequency
    step = line_width(target) / _POINTS_IN_A_WIDTH
    count = round(min(options.span or band(target), target.sample_rate, _MOST_STEPS * step) / step)
    swept = (options.frequency or lo) + step * np.arange(-count, count + 1)
    swept = swept[np.abs(swept - lo) < target.sample_rate / 2]
    return _plan(target, _cases(target, lo, swept, "long", options), lo, options.shots)


def plan_check(target: Target, options: CheckOptions) -> Plan:
    lo = options.lo_frequency or target.qubit.lo_frequency
    line = options.frequency or target.qubit.frequency
    reach = _CHECKED_WIDTHS * _POINTS_IN_A_WIDTH
    around = line + line_width(target) / _POINTS_IN_A_WIDTH * np.arange(-reach, reach + 1)
    middle = around[reach - _POINTS_IN_A_WIDTH : reach + _POINTS_IN_A_WIDTH + 1]
    cases = _cases(target, lo, around, "long", options) + _cases(
        target, lo, middle, "short", options
    )
    return _plan(target, cases + _cases(target, lo, middle, "mirror", options), lo, options.shots)


def _cases(
    target: Target, lo: float, frequencies: np.ndarray, probe: str, options: ProbeOptions
) -> list[Case]:
    duration = target.qubit.gate_duration * (1 if probe == "short" else 2)
    degrees = _PROBE_DEGREES * options.probe_strength
    most = 180 * target.max_rabi * target.qubit.gate_duration
    pulse = target.probe(min(degrees, most), duration)
    sign = -1 if probe == "mirror" else 1
    return [
        (
            Sequence().play(pulse, qubit=target.name, drive_offset=f"{sign * (f - lo)!r} Hz"),
            {"frequency": f, "probe": probe},
        )
        for f in frequencies.tolist()
    ]


def _plan(target: Target, cases: list[Case], lo: float, shots: int) -> Plan:
    """The qubit is taken to be at the LO, so that each drive offset is an IF."""
    facts = {"width": line_width(target), "lo_frequency": lo}
    plan = plan_of(target, cases, shots, references=False, units={"frequency": "Hz"}, options=facts)
    settings = {target.name: {"frequency": lo, "lo_frequency": lo}}
    if target.qubit.port and lo != target.qubit.lo_frequency:
        settings[target.qubit.port] = {"lo_frequency": lo}
    return replace(plan, settings=settings)


def _excitation(measurement: Measurement) -> tuple[Sweep, np.ndarray, float]:
    """Each point's height over the background, and the noise of one point."""
    sweep = sweep_of_measurement(measurement, "frequency")
    long = sweep.y[sweep.labels["probe"] == "long"]
    if len(long) <= 2 * _CHECKED_WIDTHS * _POINTS_IN_A_WIDTH:
        raise Unfittable(too_short("it does not reach past a line"))
    heights = sweep.y - np.median(long)
    noise = np.median(np.abs(np.diff(long, 3))) / (0.6745 * math.sqrt(20))
    if sweep.data.has_errors:
        noise = max(noise, float(np.median(sweep.data.noise(sweep.y))))
    return sweep, heights * (1 if heights.max() >= -heights.min() else -1), max(float(noise), 1e-30)


def _smoothed(heights: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    sigma = _POINTS_IN_A_WIDTH / 2.355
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
        np.pad(smooth, 1), height=_CLEAR_SIGMAS * blur, distance=2 * _POINTS_IN_A_WIDTH
    )
    peaks = sorted(found - 1, key=lambda peak: -smooth[peak])[:_MOST_LINES]
    lines = [_centre(sweep.x, smooth, peak) for peak in peaks]
    error = measurement.options["width"] / _POINTS_IN_A_WIDTH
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
    width, lo = measurement.options["width"], measurement.options["lo_frequency"]
    probes = sweep.labels["probe"]
    smooth, blur = _smoothed(heights[probes == "long"], noise)
    line = (
        _centre(sweep.x[probes == "long"], smooth, int(np.argmax(smooth)))
        if smooth.max() > 0
        else lo
    )
    near = np.abs(sweep.x - line) < width / 2
    long, short, mirror = (
        np.sum(heights[near & (probes == k)]) / _POINTS_IN_A_WIDTH for k in _PROBES
    )
    anharmonicity, step = believed_qubit(measurement).anharmonicity, width / _POINTS_IN_A_WIDTH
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


def update_check(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """A frequency that agrees with the line was probably measured more finely, so it stays."""
    line, lo = fit.values["frequency"], measurement.options["lo_frequency"]
    changes = {"frequency": line.value} if abs(line.value - now.frequency) > line.error else {}
    return changes | ({"lo_frequency": lo} if lo != now.lo_frequency else {})


SEARCH = Routine("qubit_search", SearchOptions, plan_search, fit_search)
CHECK = Routine("line_check", CheckOptions, plan_check, fit_check, update_check)
