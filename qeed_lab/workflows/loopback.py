"""Proving an AWG's driver with a cable."""

import sys
import time
from collections.abc import Callable, Sequence

from qcodes.parameters import ParameterBase

from qeed_lab.calibration.procedures.loopback.findings import FAILED, judged
from qeed_lab.calibration.procedures.loopback.pattern import Pattern, pattern_for
from qeed_lab.calibration.procedures.loopback.traces import Trace, TraceParameter, split
from qeed_lab.compiler.readout_windows import readout_windows_of
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike
from qeed_lab.instruments import Digitiser
from qeed_lab.instruments.holds import holding
from qeed_lab.instruments.lookup import parameter_named
from qeed_lab.instruments.station import Bench
from qeed_lab.plots.drawing import check_picture_path, figure_of, save_figure
from qeed_lab.runs.batches import programs_for
from qeed_lab.runs.player import Unrecorded, checked_then_connected, measure, scheduler_for
from qeed_lab.units import DELAY, RATE, show
from qeed_lab.workflows.checking import Check
from qeed_lab.workflows.stations import StationLike, bench_of

Named = ParameterBase | str
# For a scope that runs by itself to replace what it showed before the start.
_SETTLING_SECONDS = 0.2


@holding()
def check_loopback(
    station: StationLike,
    *,
    port: str | None = None,
    trace: Named | Sequence[Named] = (),
    marker_trace: Named | None = None,
    trace_rate: float | str | None = None,
    delay: float | str | None = None,
    confirm: bool | Callable[[str], bool] = True,
    plot: PathLike | None = None,
    data_dir: PathLike | None = None,
) -> Check:
    """Play a weak pattern into a cable, and report its true volts, timing, I/Q order and marker.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        port: the one that is cabled. By default, the first qubit's.
        trace: a parameter that gives a trace, or one for I and one for Q. The readout's marker
            should trigger it. By default, the station's digitiser records.
        marker_trace: a further one, which records that marker.
        trace_rate: in samples a second, for parameters that give no times. Their first sample is at
            the trigger.
        delay: in s, that of the cables and of the input against its trigger, if you know it.
        confirm: True asks on the terminal before any output is switched on, and False does not. A
            function is given the question, and returns the answer.
        plot: a picture of the traces beside the pattern.
        data_dir: the folder of runs and calibrations; by default the station's own.

    Example:
        print(qeed_lab.check_loopback("sim_loopback", confirm=False))
    """
    with located("trace_rate"):
        rate = None if trace_rate is None else RATE.parse(trace_rate)
    with located("delay"):
        known = None if delay is None else DELAY.parse(delay)
    if plot is not None:
        check_picture_path(plot)
    with bench_of(station, data_dir) as bench, bench.outputs.held():
        named = [trace] if isinstance(trace, Named) else list(trace)
        inputs = [_parameter(each, bench, rate) for each in named]
        marker = None if marker_trace is None else _parameter(marker_trace, bench, rate)
        _check_recorder(bench, inputs, has_options=bool(marker or rate))
        bench.read_sources()
        pattern = pattern_for(bench, port)
        programs_for(scheduler_for(pattern.plan, bench), bench.awgs)
        ask = _ask_on_terminal if confirm is True else confirm
        if ask and not ask(_question(pattern, bench, inputs)):
            return Check({"loopback": "not run, and no output was switched on"}, False)
        traces, marked = _play(pattern, bench, inputs, marker)
    findings, panels = judged(pattern, traces[:2], marked, known)
    if plot is not None:
        save_figure(figure_of(panels), plot)
    return Check(findings, not any(text.startswith(FAILED) for text in findings.values()))


def _parameter(named: Named, bench: Bench, rate: float | None) -> TraceParameter:
    if isinstance(named, str):
        named = parameter_named(named, "the trace", bench.station.components)
    if not isinstance(named, ParameterBase):
        raise InputError("a trace needs a QCoDeS parameter, or its dotted name.")
    return TraceParameter(named, rate)


def _check_recorder(bench: Bench, inputs: list[TraceParameter], *, has_options: bool) -> None:
    if len(inputs) > 2:
        raise InputError("give one `trace` for I and one for Q, and the marker as `marker_trace`.")
    if not inputs and not isinstance(bench.readout, Digitiser):
        raise InputError("the station has no digitiser. Name a parameter that gives a `trace`.")
    if not inputs and has_options:
        raise InputError("`marker_trace` and `trace_rate` need a `trace`. Add it, or remove them.")


def _question(pattern: Pattern, bench: Bench, inputs: list[TraceParameter]) -> str:
    switched = [f"{_channels(sorted(bench.channels[k]))} of {k}" for k in bench.awgs]
    switched += [each.names.instrument for each in bench.sources.values() if each.names.switch]
    recorder = " and ".join(each.name for each in inputs) or "the digitiser"
    return (
        f"This switches on {'; '.join(switched)}. Pulses of {show(pattern.peak, 'V')} play on "
        f"{_channels([*pattern.rests])} of {pattern.awg}, and any others rest at their idle "
        f"levels. Will the pulses go to {recorder}, and not to the sample?"
    )


def _channels(numbers: list[int]) -> str:
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def _ask_on_terminal(question: str) -> bool:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        raise InputError(
            "nobody answered, so no output was switched on. In a script, give --yes, or "
            "confirm=False."
        ) from None


def _play(
    pattern: Pattern, bench: Bench, inputs: list[TraceParameter], marker: TraceParameter | None
) -> tuple[list[Trace], Trace | None]:
    if not inputs:
        taken = measure(pattern.plan, bench, Unrecorded())
        assert taken.traces is not None and taken.trace_times is not None
        # A measurement's times count from where its window opens, not from the marker.
        (echo,) = readout_windows_of(scheduler_for(pattern.plan, bench).shares(0), taken.setup)
        return split("the digitiser", taken.trace_times[0] + echo.sent, taken.traces[0]), None
    programs = checked_then_connected(
        bench, lambda: programs_for(scheduler_for(pattern.plan, bench), bench.awgs)
    )
    with bench.outputs.playing():
        bench.outputs.upload(programs)
        bench.outputs.start()
        time.sleep(_SETTLING_SECONDS)
        traces = [trace for each in inputs for trace in each.read()]
        return traces, marker.read()[0] if marker else None
