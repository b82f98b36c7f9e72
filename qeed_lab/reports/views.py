"""Panels that show a shot's pulses and the programs that play them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from qeed_lab.compiler.program import Compiled, Program
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.ports import Port, channels_of
from qeed_lab.errors import InputError
from qeed_lab.plots.panels import Curve, Panel

_MOST_SAMPLES = 20_000_000


def sequence_panels(scheduler: Scheduler, programs: Mapping[str, Compiled]) -> Iterator[Panel]:
    """The first and the last point: what each qubit should feel, and each AWG's samples."""
    setup = scheduler.setup
    for point in sorted({0, scheduler.points - 1}):
        schedule = scheduler.schedule(point)
        title = f", point {point + 1} of {scheduler.points}" if scheduler.axes else ""
        if (samples := schedule.length // min(setup.timebase.per_sample.values())) > _MOST_SAMPLES:
            raise InputError(f"a shot of {samples:,} samples is too long to draw.")
        series, in_volts = list[Curve](), list[Curve]()
        for qubit in dict.fromkeys(p.qubit for p in schedule.pulses if p.qubit in setup.qubits):
            rate = setup.timings[setup.awg_of(qubit)].sample_rate
            envelope = np.pad(scheduler.envelope(point, qubit), (0, 1))
            series.append(_corners(qubit, envelope.real, rate))
            series.append(replace(_corners(qubit, envelope.imag, rate), dashed=True))
        for coupler, start, pulse, amplitude in schedule.couplings:
            rate = setup.timings[setup.awg_of(coupler)].sample_rate
            values = np.pad(amplitude * pulse.sample(rate).real, 1)
            times = start / setup.timebase.rate + (np.arange(len(values)) - 0.5) / rate
            (in_volts if pulse.in_volts else series).append(Curve(coupler, times, values))
        marks = tuple(rise / setup.timebase.rate for rise, _ in schedule.triggers)
        label = "Rabi frequency: x solid, y dashed"
        if series:
            yield Panel(f"Pulses{title}", "time", "s", label, tuple(series), "Hz", marks=marks)
        if in_volts:
            yield Panel(f"Flux pulses{title}", "time", "s", "from idle", tuple(in_volts), "V")
        for name, program in programs.items():
            if isinstance(program, Program):
                named = {k: v for k, v in setup.on(name).own_ports.items() if k in setup.ports}
                heading = f"{'AWG' if setup.has_one_free_awg else name} output{title}"
                panel = program_panel(program, point, heading, named)
                lead = setup.timebase.leads[name] / setup.timebase.rate
                yield replace(panel, series=tuple(replace(s, x=s.x - lead) for s in panel.series))


def program_panel(
    program: Program,
    point: int = 0,
    title: str = "AWG output",
    ports: Mapping[str, Port] | None = None,
) -> Panel:
    """Markers are drawn just above the largest sample. Each line is named after its port."""
    names = {
        (number, getattr(port, "marker", None)): f"{name}: "
        for name, port in (ports or {}).items()
        for number in channels_of(port)
    }
    series, rate = [], program.sample_rate
    for channel in program.outputs:
        label = f"{names.get((channel, None), '')}channel {channel}"
        series.append(_corners(label, program.volts(channel, point), rate))
    height = 1.1 * max(np.abs(curve.y).max(initial=0) for curve in series) or 1.0
    for channel in program.outputs:
        markers = program.markers(channel, point)
        for bit in range(int(markers.max(initial=0)).bit_length()):
            if (high := markers >> bit & 1).any():
                label = f"{names.get((channel, bit + 1), '')}marker {bit + 1} on {channel}"
                series.append(_corners(label, high * height, rate))
    return Panel(title, "time", "s", "output", tuple(series), "V")


def _corners(label: str, values: np.ndarray, rate: float) -> Curve:
    """Without the inside of flat stretches, which can be millions of samples long."""
    moves = np.r_[True, values[1:] != values[:-1], True]
    kept = np.flatnonzero((moves[1:] | moves[:-1])[: len(values)])
    return Curve(label, (kept + 0.5) / rate, values[kept])
