"""What the traces of a pattern say of the volts, the timing, the I/Q order and the marker."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qeed_lab.calibration.procedures.loopback.arrival import Arrival, arrival_in
from qeed_lab.calibration.procedures.loopback.pattern import DURATION, PERIOD, Pattern, bumps
from qeed_lab.calibration.procedures.loopback.traces import Trace
from qeed_lab.plots.panels import Curve, Panel
from qeed_lab.units import show, show_with_error

FAILED = "FAILED: "
# Each allows for a scope's own accuracy and a few metres of cable.
_GAIN, _REST, _MISFIT, _RATE = 0.05, 10e-3, 0.1, 2e-3
_SKEW, _TIMING, _UNSTATED_DELAY = 3e-9, 10e-9, 300e-9
_LOWEST_MARKER = 0.1
_SIGMAS = 4

Finding = tuple[str, bool, str]


def judged(
    pattern: Pattern, inputs: Sequence[Trace], marker: Trace | None, delay: float | None
) -> tuple[dict[str, str], list[Panel]]:
    """`inputs` are those cabled to I and to Q. `delay` is that of the cables and the input."""
    edges = _edges(marker) if marker else None
    zero = edges[0] if edges else 0.0
    inputs = [_around(each, zero) for each in inputs]
    found = {k: arrival_in(trace, len(pattern.rests)) for k, trace in enumerate(inputs)}
    arrivals = {k: each for k, each in found.items() if each}
    findings = [*_judged(pattern, arrivals, delay)] if arrivals else [_nothing(inputs)]
    if marker and pattern.marker:
        findings.append(_marker_pulse(pattern.marker, marker, edges))
    texts = {name: text if ok else FAILED + text for name, ok, text in findings}
    return texts, [_panel(pattern, k, trace, found[k]) for k, trace in enumerate(inputs)]


def _around(trace: Trace, zero: float) -> Trace:
    """One period of a long trace."""
    first = max(trace.times[0], zero - PERIOD / 10)
    kept = (trace.times >= first) & (trace.times < first + PERIOD + 3 * DURATION)
    return Trace(trace.name, trace.times[kept] - zero, trace.volts[kept])


def _nothing(inputs: Sequence[Trace]) -> Finding:
    spans = " and ".join(f"{each.name} spans {show(np.ptp(each.volts), 'V', 2)}" for each in inputs)
    advice = "Check the cables, and that the trace covers the first 4 us after the marker"
    return "pattern", False, f"it is not in the trace: {spans}. {advice}."


def _judged(
    pattern: Pattern, arrivals: dict[int, Arrival], delay: float | None
) -> Iterator[Finding]:
    numbers = list(pattern.rests)
    for arrival in arrivals.values():
        yield _volts(pattern, numbers[arrival.carries], arrival)
    if len(numbers) > 1:
        yield _order(pattern, arrivals)
    worst = max(arrivals.values(), key=lambda each: each.misfit)
    cause = "Look for clipping, a filter or AC coupling, in the AWG or at the input."
    shape = f"{worst.misfit:.1%} off the pattern's"
    yield "shape", worst.misfit < _MISFIT, shape if worst.misfit < _MISFIT else f"{shape}. {cause}"
    clearest = min(arrivals.values(), key=lambda each: each.stretch_error)
    yield _sample_rate(clearest)
    late = {k: each.start - pattern.starts[numbers[each.carries]] for k, each in arrivals.items()}
    error = max(each.start_error for each in arrivals.values())
    if len(late) > 1:
        yield _skew(arrivals[0], arrivals[1], late[1] - late[0])
    if pattern.marker:
        yield _marker_timing(float(np.mean([*late.values()])), error, delay)
    else:
        yield "marker", True, "not checked, since the station has no readout"


def _volts(pattern: Pattern, number: int, arrival: Arrival) -> Finding:
    name, peak = f"volts at {arrival.trace.name}", float(np.linalg.norm(arrival.volts))
    gain, error = peak / pattern.peak, arrival.volts_error / pattern.peak
    text = f"{show_with_error(peak, arrival.volts_error, 'V')} for {show(pattern.peak, 'V')}"
    if pattern.is_microwave:
        return name, True, f"{text}, which depends on the receiver and is not judged"
    rest = pattern.rests[number]
    text = f"channel {number} gives {text}, a factor of {gain:.3f}, and rests at "
    text += f"{show(round(arrival.rest, 4), 'V')} for {show(rest, 'V')}"
    if abs(gain - 1) > _GAIN + _SIGMAS * error:
        load = " An input of 1 Mohm in place of 50 ohm doubles it." * bool(abs(gain - 2) < 0.2)
        return name, False, f"{text}.{load} Keep this output from the sample until you know why."
    if error > _GAIN / 2:
        return name, False, f"{text}, but that is too noisy to prove it. Average more traces."
    if arrival.volts[arrival.carries] < 0:
        return name, False, f"{text}, but it is inverted. Check its polarity."
    if abs(arrival.rest - rest) > _REST + _GAIN * abs(rest):
        return name, False, f"{text}. Look for an offset or AC coupling, here or at the input."
    return name, True, text


def _order(pattern: Pattern, arrivals: dict[int, Arrival]) -> Finding:
    name, (i, q) = "I/Q order", pattern.rests
    if pattern.is_microwave:
        # The receiver's LO turns the plane, so only a mirror image can be told.
        if len(arrivals) < 2:
            return name, True, "not checked, since that needs both of the receiver's quadratures"
        is_right = bool(np.linalg.det([arrivals[0].volts, arrivals[1].volts]) > 0)
        return name, is_right, "right" if is_right else "mirrored: a tone is on the wrong side."
    carried = "; ".join(
        f"{each.trace.name} is channel {(i, q)[each.carries]}, the port's {'IQ'[each.carries]}"
        for each in arrivals.values()
    )
    if any(np.abs(each.volts).min() > 0.2 * np.abs(each.volts).max() for each in arrivals.values()):
        return name, False, "I and Q are mixed. Look for a mixer in the path, or for modulation."
    if any(k != each.carries for k, each in arrivals.items()):
        return name, False, f"swapped: {carried}. Check the cables, `i_channel` and `q_channel`."
    return name, True, f"right: {carried}" + ("; the other was not seen" * (len(arrivals) < 2))


def _sample_rate(arrival: Arrival) -> Finding:
    text = f"{show_with_error(1 / arrival.stretch, arrival.stretch_error, '')} of the stated one"
    if abs(arrival.stretch - 1) < _RATE + _SIGMAS * arrival.stretch_error:
        return "sample rate", True, text
    return "sample rate", False, f"{text}. Check the clocks of the AWG and of the input."


def _skew(first: Arrival, second: Arrival, apart: float) -> Finding:
    error = math.hypot(first.start_error, second.start_error)
    text = f"{second.trace.name} lags {first.trace.name} by {_nanoseconds(apart)}"
    if abs(apart) < _SKEW + _SIGMAS * error:
        return "skew", True, text
    return "skew", False, f"{text}. With equal cables, the two channels do not start together."


def _marker_timing(late: float, error: float, delay: float | None) -> Finding:
    """`late` is the pattern's, so a marker that is late makes it negative."""
    room, beyond = _TIMING + _SIGMAS * error, late - (delay or 0)
    advice = "Check the cables' lengths, the marker's own delay and any `trigger_latency`."
    if beyond < -room:
        return "marker", False, f"{_nanoseconds(-beyond)} late against the pulses. {advice}"
    if abs(beyond) <= room:
        return "marker", True, f"on time: the pulses lag it by {_nanoseconds(late)}"
    if delay is None and late < _UNSTATED_DELAY:
        cause = "which is taken for the delay of the input. State that `delay` for a closer check"
        return "marker", True, f"the pulses lag it by {_nanoseconds(late)}, {cause}"
    return "marker", False, f"{_nanoseconds(beyond)} early against the pulses. {advice}"


def _edges(marker: Trace) -> tuple[float, float] | None:
    """The rise that is nearest to the trigger, and the next fall."""
    low, high = marker.volts.min(), marker.volts.max()
    steps = np.diff((marker.volts > (low + high) / 2).astype(int))
    middles = (marker.times[1:] + marker.times[:-1]) / 2
    rises, falls = middles[steps > 0], middles[steps < 0]
    if high - low < _LOWEST_MARKER or not len(rises):
        return None
    rise = rises[np.argmin(np.abs(rises))]
    return float(rise), float(falls[falls > rise].min(initial=np.inf))


def _marker_pulse(length: float, marker: Trace, edges: tuple[float, float] | None) -> Finding:
    if edges is None:
        return "marker pulse", False, f"{marker.name} shows no rising edge. Record before it too."
    inside = (marker.times > edges[0]) & (marker.times < edges[1])
    levels = (show(round(np.median(marker.volts[each]), 2), "V") for each in (~inside, inside))
    high = min(edges[1], marker.times[-1]) - edges[0]
    text = f"{' to '.join(levels)}, for {_nanoseconds(high)} of {_nanoseconds(length)}"
    return "marker pulse", abs(high - length) < _TIMING + np.diff(marker.times).max(), text


def _nanoseconds(seconds: float) -> str:
    return f"{round(seconds * 1e9, 1) + 0.0:,} ns"


def _panel(pattern: Pattern, row: int, whole: Trace, arrival: Arrival | None) -> Panel:
    trace = arrival.trace if arrival else whole
    series = [Curve("recorded", trace.times, trace.volts)]
    for number, rest in list(pattern.rests.items())[row : row + 1]:
        start = pattern.starts[number] if pattern.marker or not arrival else arrival.start
        times = np.linspace(-0.1, 1.1, 400) * DURATION
        asked = rest + pattern.peak * bumps(times)[row]
        series.append(Curve(f"asked of channel {number}", start + times, asked, dashed=True))
    return Panel(trace.name, "time after the marker", "s", "voltage", tuple(series), "V")
