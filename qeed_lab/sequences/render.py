"""Schedules to samples within an AWG's limits."""

import cmath
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.line_response import load_line_response
from qeed_lab.pulses.shapes import Complexes, Reals
from qeed_lab.sequences.modulation import check_below_nyquist, envelope_volts, mixer_ports
from qeed_lab.sequences.predistortion import Inverse, inverse_of
from qeed_lab.sequences.program import (
    AwgLimits,
    ChannelSettings,
    Entry,
    Output,
    Program,
    Shot,
    Waveform,
    check_capacity,
    played_delays,
)
from qeed_lab.sequences.schedule import Schedule, TimedPulse
from qeed_lab.sequences.settings import Setup
from qeed_lab.sequences.swaps import TimedCoupling, baseband_volts
from qeed_lab.units import show

_SHORTEST_IDLE = 1024
# A shorter wait is cheaper as samples than as two more lines of the sequence table.
_FEWEST_IDLE_REPEATS = 4
_ROUNDING = 1 + 1e-12


class _Block(NamedTuple):
    """A stretch that is stored as samples, and how many idle waveforms follow it."""

    start: int
    end: int
    pulses: list[TimedPulse | TimedCoupling]
    idles: int


def render(
    schedules: Iterable[Schedule],
    setup: Setup,
    channels: Mapping[int, ChannelSettings],
    limits: AwgLimits,
) -> Program:
    """Modulate, correct, check and quantise. Long waits become repeats of one idle waveform."""
    renderer = _Renderer(setup, channels, limits)
    shots, lines = [], 0
    for schedule in schedules:
        with located(schedule.label):
            shots.append(renderer.shot(schedule))
        lines += len(shots[-1].entries)
        check_capacity(lines, limits.max_steps, "sequence steps")
    return Program(setup.sample_rate, renderer.outputs, tuple(shots), notes=renderer.notes)


def quantise(
    volts: Reals, output: Output, limit: float, start: float, rate: float
) -> NDArray[np.int16]:
    """DAC codes. A sample that is not finite, over `limit` or over full scale is refused."""
    half = output.amplitude / 2
    low = max(-limit * _ROUNDING, output.offset - half * _ROUNDING)
    high = min(limit * _ROUNDING, output.offset + half * _ROUNDING)
    if not low <= volts.min() <= volts.max() <= high:
        worst = int(np.argmax(np.maximum(low - volts, volts - high)))
        value = float(volts[worst])
        if not math.isfinite(value):
            fault = "which is not a finite number. Check the pulse"
        elif abs(value) > limit:
            fault = f"over the station's max_voltage of {show(limit, 'V')}. Use a weaker pulse"
        else:
            fault = (
                f"outside its full scale of {show(output.offset, 'V')} +- {show(half, 'V')}. "
                "Use a weaker pulse, or raise the channel's amplitude"
            )
        when = show(start + worst / rate, "s", 6)
        raise InputError(f"at {when} it would put out {show(value, 'V', 6)}, {fault}.")
    return np.rint((volts - output.offset) * (output.top_code / half)).astype(np.int16)


class _Renderer:
    def __init__(
        self, setup: Setup, channels: Mapping[int, ChannelSettings], limits: AwgLimits
    ) -> None:
        self._setup, self._limits, self._rate = setup, limits, setup.sample_rate
        self._rest, self._voltage_limits = _resting_levels(setup)
        self.outputs = {number: self._output(number, channels) for number in sorted(self._rest)}
        delays, self.notes = played_delays({n: channels[n] for n in self.outputs}, self._rate)
        self._inverses = {
            n: self._inverse(n, channels[n]) for n in self.outputs if channels[n].line_response
        }
        # Every channel waits for the filter that needs to start earliest.
        lead = max((inverse.lead for inverse in self._inverses.values()), default=0)
        tail = max((inverse.tail for inverse in self._inverses.values()), default=0)
        self._delays = {n: lead + delay for n, delay in delays.items()}
        self._skew = max(self._delays.values()) + tail
        self._tones: dict[tuple[str, Pulse, float, float], Complexes] = {}
        self._known: dict[str, Waveform] = {}
        self._stored: dict[int, set[str]] = {number: set() for number in self.outputs}
        self._used = dict.fromkeys(self.outputs, 0)
        self._idle_length = self._padded(_SHORTEST_IDLE)
        self._idle: dict[int, Waveform] = {}

    def shot(self, schedule: Schedule) -> Shot:
        entries = []
        for block in self._blocks(schedule):
            entries.append(Entry(self._waveforms(block, schedule.marker)))
            if block.idles and not self._idle:
                self._idle = self._waveforms(_Block(0, self._idle_length, [], 0), None)
            full, rest = divmod(block.idles, self._limits.max_repeats)
            entries += [Entry(self._idle, self._limits.max_repeats)] * full
            entries += [Entry(self._idle, rest)] if rest else []
        return Shot(tuple(entries), schedule.length + self._skew)

    def _inverse(self, number: int, channel: ChannelSettings) -> Inverse:
        with located(f"channel {number}: line_response"):
            line = load_line_response(channel.line_response)
        inverse = inverse_of(line, self._rate, channel.max_boost)
        if inverse.bounded_above is not None:
            above = show(inverse.bounded_above, "Hz", 3)
            self.notes += (
                f"max_boost keeps channel {number}'s line from being undone above {above}",
            )
        return inverse

    def _output(self, number: int, channels: Mapping[int, ChannelSettings]) -> Output:
        marker = self._setup.marker
        markers = marker.marker if marker and marker.marker_channel == number else 0
        if number not in channels or markers > self._limits.markers:
            raise InputError(
                f"the station uses channel {number}{f', marker {markers}' if markers else ''}, but "
                f"the AWG has {len(channels)} channels with {self._limits.markers} markers each."
            )
        bits = self._limits.bits - markers * self._limits.markers_cost_bits
        return Output(channels[number].amplitude, channels[number].offset, bits)

    def _padded(self, length: int) -> int:
        step = self._limits.granularity
        return -(-max(length, self._limits.min_length, 1) // step) * step

    def _blocks(self, schedule: Schedule) -> Iterator[_Block]:
        busy: list[tuple[int, int, TimedPulse | TimedCoupling | None]] = [
            *((timed.start, timed.start + timed.length, timed) for timed in schedule.pulses),
            *((timed.start, timed.end, timed) for timed in schedule.couplings),
        ]
        busy.sort(key=lambda each: each[0])
        if schedule.marker:  # one sample longer, so that it falls before the next shot
            busy.append((schedule.marker[0], schedule.marker[1] + 1, None))
        start, busy_until, pulses = 0, 0, list[TimedPulse | TimedCoupling]()
        worth_cutting = _FEWEST_IDLE_REPEATS * self._idle_length
        for begins, ends, pulse in busy:
            if begins - busy_until >= worth_cutting:
                end = start + self._padded(busy_until - start)
                idles = (begins - end) // self._idle_length
                yield _Block(start, end, pulses, idles)
                start, pulses = end + idles * self._idle_length, []
            busy_until = max(busy_until, ends + self._skew)
            pulses += [pulse] if pulse else []
        end = start + self._padded(busy_until - start)
        left = schedule.length + self._skew + schedule.reset - end
        yield _Block(start, end, pulses, max(0, -(-left // self._idle_length)))

    def _waveforms(self, block: _Block, marker: tuple[int, int] | None) -> dict[int, Waveform]:
        length = block.end - block.start
        check_capacity(length, min(self._limits.max_length, self._limits.memory), "samples")
        volts = {number: np.full(length, level) for number, level in self._rest.items()}
        for name, qubit in self._setup.qubits.items():
            wanted = self._modulated(name, block, length - self._skew)
            ports = mixer_ports(wanted, qubit)
            for number, port in zip((qubit.i_channel, qubit.q_channel), ports, strict=True):
                volts[number][self._delays[number] :][: len(port)] += port
        for timed in block.pulses:
            if isinstance(timed, TimedCoupling):
                for number, values in baseband_volts(timed, self._setup).items():
                    first = timed.start - block.start + self._delays[number]
                    volts[number][first : first + len(values)] = values
        for number, inverse in self._inverses.items():
            volts[number] = self._rest[number] + inverse.applied(volts[number] - self._rest[number])
        waveforms = {}
        for number, output in self.outputs.items():
            with located(f"channel {number}"):
                limit, start = self._voltage_limits.get(number, math.inf), block.start / self._rate
                codes = quantise(volts[number], output, limit, start, self._rate)
            markers = self._markers(number, block, marker)
            waveforms[number] = self._store(number, Waveform(codes, output.top_code, markers))
        return waveforms

    def _modulated(self, name: str, block: _Block, length: int) -> Complexes:
        mine = [
            timed for timed in block.pulses if isinstance(timed, TimedPulse) and timed.qubit == name
        ]
        reach = max((timed.start + timed.length - block.start for timed in mine), default=0)
        wanted = np.zeros(min(reach, max(length, 0)), dtype=complex)
        turn = math.tau * self._setup.qubits[name].if_frequency / self._rate
        for timed in mine:
            first = timed.start - block.start
            carrier = cmath.exp(1j * (turn * timed.start - timed.phase))
            np.multiply(self._tone(timed), carrier, out=wanted[first : first + timed.length])
        return wanted

    def _tone(self, timed: TimedPulse) -> Complexes:
        """The pulse on its IF as if it began at time zero; later starts only turn its phase."""
        key = (timed.qubit, timed.pulse, timed.amplitude, timed.drive_offset)
        if key not in self._tones:
            qubit = self._setup.qubits[timed.qubit]
            frequency = qubit.if_frequency + timed.drive_offset
            check_below_nyquist(frequency, self._rate)
            volts = envelope_volts(timed.amplitude * timed.pulse.sample(self._rate), qubit)
            middles = (np.arange(timed.length) + 0.5) / self._rate
            if len(self._tones) > 256:
                self._tones.clear()
            self._tones[key] = volts * np.exp(1j * math.tau * frequency * middles)
        return self._tones[key]

    def _markers(
        self, number: int, block: _Block, span: tuple[int, int] | None
    ) -> NDArray[np.uint8] | None:
        marker = self._setup.marker
        if not (span and marker and marker.marker_channel == number):
            return None
        if not block.start <= span[0] < block.end:
            return None
        shift = self._delays[number] - block.start
        markers = np.zeros(block.end - block.start, dtype=np.uint8)
        markers[span[0] + shift : span[1] + shift] = 1 << (marker.marker - 1)
        return markers

    def _store(self, number: int, waveform: Waveform) -> Waveform:
        if waveform.digest not in self._stored[number]:
            self._stored[number].add(waveform.digest)
            self._used[number] += len(waveform.codes)
            check_capacity(self._used[number], self._limits.memory, "samples of memory")
        return self._known.setdefault(waveform.digest, waveform)


def _resting_levels(setup: Setup) -> tuple[dict[int, float], dict[int, float]]:
    """By channel: the volts between pulses, and the tightest voltage limit."""
    levels: dict[int, float] = {}
    limits: dict[int, float] = {}
    for name, qubit in setup.qubits.items():
        ports = (qubit.i_channel, qubit.mixer_offset_i), (qubit.q_channel, qubit.mixer_offset_q)
        for number, level in ports:
            if levels.setdefault(number, level) != level:
                raise InputError(
                    f"{name} shares channel {number} but gives it another mixer offset. "
                    "Qubits on one mixer need the same offsets."
                )
            limits[number] = min(limits.get(number, math.inf), qubit.max_voltage)
    for name, coupler in setup.couplers.items():
        for number, level in (
            (coupler.channel, coupler.idle_voltage),
            (coupler.detuning_channel, 0.0),
        ):
            if number in levels:
                raise InputError(f"{name} needs channel {number} for itself. Give it a free one.")
            levels[number], limits[number] = level, coupler.max_voltage
    if setup.marker:
        levels.setdefault(setup.marker.marker_channel, 0.0)
    return levels, limits
