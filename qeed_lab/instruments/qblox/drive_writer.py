"""Pulses on a carrier: shapes in the waveform memory, all else on the oscillator and the gain."""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.modulation import check_below_nyquist, envelope_volts
from qeed_lab.compiler.program import AwgLimits
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.device.ports import Carrier
from qeed_lab.errors import InputError
from qeed_lab.instruments.qblox.flats import flat_runs
from qeed_lab.instruments.qblox.integration import STEPS_PER_HZ
from qeed_lab.instruments.qblox.lanes import DriveLane
from qeed_lab.instruments.qblox.models import FULL_SCALE, RATE
from qeed_lab.instruments.qblox.q1asm import SHORTEST
from qeed_lab.instruments.qblox.track_writer import Cue, Margins, TrackWriter
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import show

_STEPS_PER_TURN = 10**9
# A tone's top is an offset if it is flat for this long. Its two ends are always waveforms.
_LEAST_FLAT, _LEAST_END = 256, 16


class _Flat(NamedTuple):
    """From `start` to `end` a shape stays at `sample`. The instruction `rest` then finishes it."""

    start: int
    end: int
    sample: complex
    rest: str


class _Shape(NamedTuple):
    """A stored pulse: how to play it, and its gain and peak volts at an amplitude of 1."""

    instruction: str
    gain: int
    peak: float
    flat: _Flat | None


class Burst(NamedTuple):
    start: int
    end: int
    peak: float


def tone_voices(schedule: Schedule, carriers: set[Carrier]) -> dict[str, list[list[Play]]]:
    """By port, the plays on none of `carriers`, in the fewest lists in which none overlap."""
    voices: dict[str, list[list[Play]]] = {}
    tones = (play for play in schedule.pulses if play.carrier not in carriers)
    for tone in sorted(tones, key=lambda play: play.start):
        own = voices.setdefault(tone.port, [])
        free = (v for v in own if v[-1].start + max(v[-1].length, SHORTEST) <= tone.start)
        if voice := next(free, None):
            voice.append(tone)
        else:
            own.append([tone])
    return voices


def _pieces(play: Play) -> list[tuple[int, float, float]]:
    """From which sample on the oscillator is how far above the carrier, and the factor on the gain.

    So a bend needs no memory. The gain is rounded, since each change takes an instruction.
    """
    if not play.bend:
        return [(play.start, play.drive_offset, 1.0)]
    edges = np.linspace(0, play.length, len(play.bend)).round()
    bend = play.bend_at(edges / play.length)
    offsets = play.drive_offset - np.diff(bend.imag) / np.diff(edges) * RATE / math.tau
    factors = np.exp((bend.real[1:] + bend.real[:-1]) / 2).round(3)
    starts = play.start + edges[:-1].astype(int)
    return list(zip(starts.tolist(), offsets.tolist(), factors.tolist(), strict=True))


class DriveWriter(TrackWriter[DriveLane]):
    """`carriers` are those that are no tones.

    A carrier that `meets_nothing`, such as a swap or a tone, has nothing to be in phase with. It
    then counts from the start of the reset and not from sample 0, which saves an instruction.
    """

    def __init__(
        self,
        lane: DriveLane,
        margins: Margins,
        limits: AwgLimits,
        full_scale: float,
        carriers: set[Carrier],
        meets_nothing: bool,
    ) -> None:
        super().__init__(lane, margins, limits)
        # The modulator divides by the root of two, so that no pair of paths can overflow it.
        self._reach = full_scale / math.sqrt(2)
        self._carriers, self._meets_nothing = carriers, meets_nothing
        self._shapes: dict[tuple[Pulse, float, bool], _Shape] = {}

    def bursts(self, schedule: Schedule) -> list[Burst]:
        found = []
        for play in self._own(schedule):
            shape, scale = self._shape(play)
            scale *= max(factor for *_, factor in _pieces(play))
            found.append(Burst(play.start, play.start + play.length, shape.peak * abs(scale)))
        return found

    def _own(self, schedule: Schedule) -> list[Play]:
        carrier, voice = self.lane.carrier, self.lane.voice
        if voice is None:
            own = (play for play in schedule.pulses if play.carrier == carrier)
            return sorted(own, key=lambda play: play.start)
        voices = tone_voices(schedule, self._carriers).get(carrier.port, [])
        return voices[voice] if voice < len(voices) else []

    def _cues(self, schedule: Schedule) -> list[Cue]:
        """Phases go as differences, so that the rounds of a repeat come out alike.

        After a drive offset the oscillator stays moved until the next pulse, whose phase step
        takes back what it has gained. A sample stands for the middle of its nanosecond.
        """
        centre, before = self.lane.carrier.frequency, self._margins.before
        check_below_nyquist(centre, RATE)
        gain, frequency = None, round(centre * STEPS_PER_HZ)
        cues = [Cue(-before, ["reset_ph", f"set_freq {frequency}"], "upd_param ")]
        # How far the oscillator is ahead of the carrier, as of the sample `since`.
        turns = (frequency / STEPS_PER_HZ * before - centre / 2) / RATE
        turns = 0.0 if self._meets_nothing else turns
        since, moved = 0, 0.0
        for play in self._own(schedule):
            shape, scale = self._shape(play)
            turns += moved * (play.start - since) / RATE
            settings, ((_, offset, factor), *later) = [], _pieces(play)
            if gain != (gain := self._gain(shape, scale * factor)):
                settings.append(f"set_awg_gain {gain},{gain}")
            if frequency != (frequency := round((centre + offset) * STEPS_PER_HZ)):
                check_below_nyquist(centre + offset, RATE)
                settings.append(f"set_freq {frequency}")
            wanted = play.drive_offset / RATE / 2 - play.phase / math.tau
            if step := round((wanted - turns) % 1 * _STEPS_PER_TURN) % _STEPS_PER_TURN:
                settings.append(f"set_ph_delta {step}")
            turns, since, moved = wanted, play.start, frequency / STEPS_PER_HZ - centre
            cues.append(Cue(play.start, settings, shape.instruction))
            for start, offset, factor in later:
                turns += moved * (start - since) / RATE
                frequency = round((centre + offset) * STEPS_PER_HZ)
                since, moved = start, frequency / STEPS_PER_HZ - centre
                settings = [f"set_freq {frequency}"]
                if gain != (gain := self._gain(shape, scale * factor)):
                    settings.append(f"set_awg_gain {gain},{gain}")
                cues.append(Cue(start, settings, "upd_param "))
            if flat := shape.flat:
                top = flat.sample * gain
                offsets = f"set_awg_offs {round(top.real)},{round(top.imag)}"
                cues.append(Cue(play.start + flat.start, [offsets], "upd_param "))
                cues.append(Cue(play.start + flat.end, ["set_awg_offs 0,0"], flat.rest))
        return cues

    def _gain(self, shape: _Shape, scale: float) -> int:
        gain = round(shape.gain * scale)
        if abs(gain) >= FULL_SCALE:
            raise InputError(
                f"a pulse of {show(shape.peak * abs(scale), 'V', 6)} is beyond the "
                f"{show(self._reach, 'V')} that the modulator reaches. Use a weaker pulse."
            )
        return gain

    def _shape(self, play: Play) -> tuple[_Shape, float]:
        """The stored shape, and what to multiply it by."""
        size, scale = 1.0, play.amplitude
        # Undoing compression bends the shape, so then each amplitude is stored.
        if play.carrier.compression:
            size, scale = abs(scale), math.copysign(1, scale)
        key = play.pulse, size, bool(play.bend)
        if key not in self._shapes:
            volts = self.lane.factor * envelope_volts(size * play.pulse.sample(RATE), play.carrier)
            peak = float(np.abs(volts).max())
            if not math.isfinite(peak):
                raise InputError(f"{play.pulse.name} has a sample that is not a finite number.")
            # The samples take up the gain's rounding, so an amplitude of 1 is exact.
            gain = math.floor(peak / self._reach * FULL_SCALE) + 1
            samples = volts * (FULL_SCALE / gain / self._reach)
            self._shapes[key] = self._stored(samples, gain, peak, bool(play.bend))
        return self._shapes[key], scale

    def _stored(self, samples: Complexes, gain: int, peak: float, is_bent: bool) -> _Shape:
        is_tone = self.lane.voice is not None and not is_bent
        runs = flat_runs(samples[_LEAST_END:-_LEAST_END], _LEAST_FLAT) if is_tone else []
        if not runs:
            return _Shape(self._play(samples), gain, peak, None)
        start, end = (_LEAST_END + edge for edge in max(runs, key=lambda run: run[1] - run[0]))
        flat = _Flat(start, end, complex(samples[start]), self._play(samples[end:]))
        return _Shape(self._play(samples[:start]), gain, peak, flat)

    def _play(self, samples: Complexes) -> str:
        return f"play {self._store(samples.real)},{self._store(samples.imag)},"
