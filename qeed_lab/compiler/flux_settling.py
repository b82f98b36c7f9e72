"""Undoing the settling of each qubit's flux line, for all that a shot plays on it.

The line is linear in its volts, so each event is predistorted alone and the tails add up.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter

import numpy as np

from qeed_lab.compiler.baseband import in_samples
from qeed_lab.compiler.schedule import Envelope, Event, Level, Schedule
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.pulses.flux_line import FluxLines
from qeed_lab.pulses.shapes import Reals


def with_settling_undone(whole: Schedule, setup: Setup) -> Schedule:
    """The shot then lasts until the last tail ends."""
    for qubit in (each for each in setup.qubits.values() if each.flux_settling):
        port = setup.wiring.aliases[qubit.flux_port or ""]
        own = [e for e in whole.events if isinstance(e, Level | Envelope) and e.port == port]
        if own:
            played = list(_undone(own, port, qubit.flux_line, setup))
            others = (each for each in whole.events if each.port != port)
            length = max(whole.length, *(each.start + each.length for each in played))
            whole = replace(whole, events=(*others, *played), length=length)
    return whole


def _undone(
    events: Iterable[Level | Envelope], port: str, line: FluxLines, setup: Setup
) -> Iterator[Event]:
    awg, level = setup.awg_of(port), setup.wiring.find(port, BasebandPortSettings)[1].idle_voltage
    rate, size = setup.timings[awg].sample_rate, setup.timebase.per_sample[awg]
    for event in sorted(events, key=attrgetter("start")):
        if isinstance(event, Envelope):
            volts = _settled(line, np.asarray(event.volts, dtype=float).tobytes(), rate)
            yield event._replace(length=len(volts) * size, volts=volts)
            continue
        yield event
        if step := event.volts - level:
            volts = step * _added_to_ramp(line, in_samples(event, setup.timebase, awg).length, rate)
            yield Envelope(port, event.start, len(volts) * size, volts, "undoing `flux_settling`")
        level = event.volts


@lru_cache(64)
def _settled(line: FluxLines, volts: bytes, rate: float) -> Reals:
    return line.settled(np.frombuffer(volts), rate)


@lru_cache(8)
def _added_to_ramp(line: FluxLines, samples: int, rate: float) -> Reals:
    """For a level that rises by 1 V over so many samples."""
    ramp = np.r_[(np.arange(samples) + 0.5) / max(samples, 1), 1]
    undone = np.cumsum(line.settled(np.diff(ramp, prepend=0), rate))
    return undone - np.pad(ramp, (0, len(undone) - len(ramp)), mode="edge")
