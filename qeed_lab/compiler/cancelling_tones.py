"""Tones on other drive lines, which cancel what a pulse leaks to their qubits."""

import cmath
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qeed_lab.compiler.schedule import CANCELLING, Event, Play, Schedule
from qeed_lab.device.crosstalk import factors_by_line
from qeed_lab.device.ports import Carrier, IqPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pulse import whole_samples

_MOST_GAIN = 2.0
_on_grid = lru_cache(128)(Pulse.on_grid)


class CancellingTones:
    """Lines with two LOs get no tone, since the phase between those changes at each start."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._lines = lines = {name: carrier.port for name, carrier in setup.carriers.items()}
        self._leaks: dict[str, dict[str, complex]] = {}
        self._reached: dict[str, dict[str, None]] = {}
        for name, qubit in setup.qubits.items():
            factors = factors_by_line(name, qubit.crosstalk, lines)
            self._leaks[name] = {lines[name]: 1}
            for other in qubit.to_cancel:
                if share_an_lo(setup, name, other):
                    self._leaks[name][lines[other]] = factors[lines[other]]
                    self._reached.setdefault(lines[other], {})[lines[name]] = None
        self._drives = lru_cache(None)(self._solved)

    def added_to(self, shot: Schedule) -> Schedule:
        if not self._reached:
            return shot
        events: list[Event] = []
        for event in shot.events:
            if isinstance(event, Play) and event.qubit in self._lines:
                events += (self._on(*each, event) for each in self._drives(event.qubit).items())
            else:
                events.append(event)
        return replace(shot, events=tuple(events))

    def _solved(self, driven: str) -> dict[str, complex]:
        """By line, the factor on a pulse at which only `driven` gets it: the tones leak too.

        A line with several qubits can spare only one, and spares the nearest in frequency.
        """
        qubits, own = self._setup.qubits, self._lines[driven]
        spared = {own: driven}
        for line in self._reached.get(own, ()):
            nearest = min(
                (name for name, each in self._lines.items() if each == line),
                key=lambda name: abs(qubits[name].frequency - qubits[driven].frequency),
            )
            rate = self._setup.timings[self._setup.awg_of(line)].sample_rate
            if (
                own in self._leaks[nearest]
                and abs(self._setup.carriers[driven].frequency) < rate / 2
            ):
                spared[line] = nearest
        matrix = [[self._leaks[name].get(line, 0) for line in spared] for name in spared.values()]
        if np.linalg.svd(matrix, compute_uv=False)[-1] < 1 / _MOST_GAIN:
            raise InputError(
                f"the crosstalk among {', '.join(spared.values())} is too strong to cancel. Check "
                "the shares, or set `leave_crosstalk`."
            )
        return dict(zip(spared, np.linalg.inv(matrix)[:, 0].tolist(), strict=True))

    def _on(self, line: str, factor: complex, play: Play) -> Play:
        """A tone counts its phase from its own first sample, on whichever AWG that is."""
        phase, amplitude = play.phase - cmath.phase(factor), play.amplitude * abs(factor)
        if line == play.port:
            return play._replace(phase=phase, amplitude=amplitude)
        time, awg = self._setup.timebase, self._setup.awg_of(line)
        own, other = (
            (time.sample_at(each, play.start) * time.per_sample[each] - time.leads[each])
            / time.rate
            for each in (awg, self._setup.awg_of(play.port))
        )
        turns = play.carrier.frequency * own + play.drive_offset * (own - other)
        rate = self._setup.timings[awg].sample_rate
        return Play(
            Carrier(line + CANCELLING, line, 0.0),
            play.start,
            whole_samples(play.pulse.duration, rate) * time.per_sample[awg],
            _on_grid(play.pulse, rate),
            phase - math.tau * (turns % 1),
            amplitude / play.carrier.rabi_per_volt,
            play.carrier.frequency + play.drive_offset,
            play.bend,
        )


def share_an_lo(setup: Setup, first: str, second: str) -> bool:
    """Whether two qubits' lines keep their phase difference, as on one split LO."""
    one, other = (setup.wiring.find(name, IqPortSettings)[1] for name in (first, second))
    sources = {port.source and port.source.instrument for port in (one, other)}
    return one.lo_frequency == other.lo_frequency and len(sources) < 2
