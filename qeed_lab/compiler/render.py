"""Schedules to samples within an AWG's limits."""

import cmath
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.baseband import Change
from qeed_lab.compiler.blocks import Block, BlockCutter, MarkerEdge, State
from qeed_lab.compiler.channels import ChannelPlan
from qeed_lab.compiler.modulation import check_below_nyquist, envelope_volts, mixer_ports
from qeed_lab.compiler.program import (
    AwgLimits,
    ChannelSettings,
    Entry,
    Output,
    Program,
    Shot,
    Waveform,
    check_capacity,
)
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.device.ports import BasebandPortSettings, Carrier, IqPortSettings
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals
from qeed_lab.units import show

_ROUNDING = 1 + 1e-12


def render(
    schedules: Iterable[Schedule],
    setup: AwgView,
    channels: Mapping[int, ChannelSettings],
    limits: AwgLimits,
    offset_step: float | None = None,
) -> Program:
    """Modulate, correct, check and quantise. Long waits and levels become repeats of one waveform.

    With an `offset_step`, the idle level of each named baseband port becomes its channel's offset.
    """
    plan = ChannelPlan(setup, channels, limits, offset_step)
    renderer, shots, lines = _Renderer(setup, plan, limits), [], 0
    for schedule in schedules:
        with located(schedule.label):
            shots.append(renderer.shot(schedule))
        lines += len(shots[-1].entries)
        check_capacity(lines, limits.max_steps, "sequence steps")
    return Program(
        setup.sample_rate,
        plan.outputs,
        tuple(shots),
        held=plan.held,
        period_step=setup.period_step,
        notes=plan.notes,
    )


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
    codes = (volts - output.offset if output.offset else volts) * (output.top_code / half)
    return np.rint(codes, out=codes).astype(np.int16)


def _oscillation(rate: float, frequency: float, length: int) -> Complexes:
    return np.exp(1j * math.tau * frequency * ((np.arange(length) + 0.5) / rate))


class _Renderer:
    def __init__(self, setup: AwgView, plan: ChannelPlan, limits: AwgLimits) -> None:
        self._setup, self._plan, self._limits = setup, plan, limits
        self._rate, self._ports = setup.sample_rate, setup.own_ports
        self._cutter = BlockCutter(setup, limits, plan.skew)
        self._tones: dict[tuple[str, Pulse, float, float], Complexes] = {}
        # A sweep changes either a pulse's height or its frequency, so each factor is kept too.
        self._samples = lru_cache(8)(partial(Pulse.sample, rate=self._rate))
        self._oscillation = lru_cache(8)(partial(_oscillation, self._rate))
        self._known: dict[str, Waveform] = {}
        self._stored: dict[int, set[str]] = {number: set() for number in plan.outputs}
        self._used = dict.fromkeys(plan.outputs, 0)
        self._holds: dict[State, dict[int, Waveform]] = {}

    def shot(self, schedule: Schedule) -> Shot:
        entries: list[Entry] = []
        for block in self._cutter.blocks(schedule):
            waits = self._setup.triggered and not entries
            entries.append(Entry(self._waveforms(block), waits=waits))
            if block.idles:
                full, rest = divmod(block.idles, self._limits.max_repeats)
                entries += [Entry(self._hold(block), self._limits.max_repeats)] * full
                entries += [Entry(self._hold(block), rest)] if rest else []
        return Shot(tuple(entries), schedule.length + self._plan.skew)

    def _hold(self, block: Block) -> dict[int, Waveform]:
        """The waveforms that keep every output as the block leaves it."""
        if block.after not in self._holds:
            end = block.end + self._cutter.idle_length
            still = Block(block.end, end, block.after, [], block.after, 0)
            self._holds[block.after] = self._waveforms(still)
        return self._holds[block.after]

    def _waveforms(self, block: Block) -> dict[int, Waveform]:
        plan, length = self._plan, block.end - block.start
        check_capacity(length, min(self._limits.max_length, self._limits.memory), "samples")
        levels = {**plan.resting, **dict(block.before.levels)}
        volts = {number: np.full(length, level) for number, level in levels.items()}
        self._add_tones(volts, block)
        if block.before.levels:
            self._set_levels(volts, block, dict(levels))
        for number, inverse in plan.inverses.items():
            volts[number] = levels[number] + inverse.applied(volts[number] - levels[number])
        waveforms = {}
        for number, output in plan.outputs.items():
            limit, start = plan.voltage_limits.get(number, math.inf), block.start / self._rate
            try:
                codes = quantise(volts[number], output, limit, start, self._rate)
            except InputError as error:  # quicker than `located`, and this runs for every waveform
                raise InputError(f"{plan.labels[number]}: {error}") from error
            markers = self._markers(number, block)
            waveforms[number] = self._store(number, Waveform(codes, output.top_code, markers))
        return waveforms

    def _add_tones(self, volts: dict[int, Reals], block: Block) -> None:
        by_carrier: dict[Carrier, list[Play]] = {}
        for item in block.items:
            if isinstance(item, Play):
                by_carrier.setdefault(item.carrier, []).append(item)
        for carrier, plays in by_carrier.items():
            wanted = np.zeros(max(p.start + p.length for p in plays) - block.start, dtype=complex)
            turn, done = math.tau * carrier.frequency / self._rate, 0
            for play in plays:
                part = wanted[play.start - block.start :][: play.length]
                phase = cmath.exp(1j * (turn * play.start - play.phase))
                if play.start < done:
                    part += self._tone(play) * phase
                else:
                    np.multiply(self._tone(play), phase, out=part)
                done = max(done, play.start + play.length)
            port = cast(IqPortSettings, self._ports[carrier.port])
            for number, samples in zip(port.resting, mixer_ports(wanted, port), strict=True):
                volts[number][self._plan.delays[number] :][: len(samples)] += samples

    def _tone(self, play: Play) -> Complexes:
        """The pulse on its IF as if it began at time zero; later starts only turn its phase."""
        key = (play.carrier.name, play.pulse, play.amplitude, play.drive_offset)
        if key not in self._tones:
            frequency = play.carrier.frequency + play.drive_offset
            check_below_nyquist(frequency, self._rate)
            volts = envelope_volts(play.amplitude * self._samples(play.pulse), play.carrier)
            if len(self._tones) > 256:
                self._tones.clear()
            self._tones[key] = volts * self._oscillation(frequency, play.length)
        return play.bent(self._tones[key], as_volts=True)

    def _set_levels(self, volts: dict[int, Reals], block: Block, levels: dict[int, float]) -> None:
        done: dict[int, int] = {}
        for item in block.items:
            if isinstance(item, Change):
                number = cast(BasebandPortSettings, self._ports[item.port]).channel
                first = item.start - block.start + self._plan.delays[number]
                volts[number][done.get(number, 0) : first] = levels[number]
                done[number], levels[number] = first + len(item.samples), item.level
                volts[number][first : done[number]] = item.samples
        for number, first in done.items():
            volts[number][first:] = levels[number]

    def _markers(self, number: int, block: Block) -> NDArray[np.uint8] | None:
        edges = [e for e in block.items if isinstance(e, MarkerEdge) and e.channel == number]
        high = dict(block.before.markers).get(number, 0)
        if not edges and not high:
            return None
        markers, shift = np.zeros(block.end - block.start, np.uint8), self._plan.delays[number]
        done, is_low = 0, True
        for at, bit in [
            *((e.start - block.start + shift, e.bit) for e in edges),
            (len(markers), 0),
        ]:
            if high and at > done:
                markers[done:at], is_low = high, False
            done, high = at, high ^ bit
        return None if is_low else markers

    def _store(self, number: int, waveform: Waveform) -> Waveform:
        digest = waveform.digest
        if digest not in self._stored[number]:
            self._stored[number].add(digest)
            self._used[number] += len(waveform.codes)
            check_capacity(self._used[number], self._limits.memory, "samples of memory")
        return self._known.setdefault(digest, waveform)
