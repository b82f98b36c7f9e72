"""Baseband ports: levels on the sequencer's offsets, and shapes in its memory under a gain."""

import math

import numpy as np

from qeed_lab.compiler.baseband import Change, changes_on
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.qblox.lanes import LevelLane, LevelPath
from qeed_lab.instruments.qblox.models import FULL_SCALE, RATE
from qeed_lab.instruments.qblox.strokes import Part, strokes
from qeed_lab.instruments.qblox.track_writer import Cue, TrackWriter
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

_TOP = FULL_SCALE - 1
_ROUNDING = 1 + 1e-12


class LevelWriter(TrackWriter[LevelLane]):
    def _cues(self, schedule: Schedule) -> list[Cue]:
        paths = [_in_codes(path, schedule, self.lane.reach) for path in self.lane.paths]
        cues, offsets, gains = list[Cue](), (0, 0), None
        for start, parts in strokes([*paths, []][:2]):
            levels, sizes, indices = zip(*map(self._stored, parts), strict=True)
            settings = []
            if offsets != (offsets := levels):
                settings.append("set_awg_offs {},{}".format(*offsets))
            if any(sizes):
                if gains != (gains := sizes):
                    settings.append("set_awg_gain {},{}".format(*gains))
                cues.append(Cue(start, settings, "play {},{},".format(*indices)))
            elif settings:
                cues.append(Cue(start, settings, "upd_param "))
        return cues

    def _stored(self, part: Part) -> tuple[int, int, int]:
        """An offset, a gain and a waveform. Each wave is stored with its first peak at the top."""
        level, wave = part
        if wave is not None and np.abs(wave).max() > _TOP - 1:  # more than one gain can span
            middle = (wave.max() + wave.min()) / 2
            level, wave = level + middle, wave - middle
        offset = min(round(level), _TOP)
        if wave is None or (peak := np.abs(wave).max()) < 0.5:
            return offset, 0, self._silence
        peak = math.copysign(peak, wave[np.argmax(np.abs(wave) >= peak * (1 - 1e-9))])
        codes = np.rint(wave * (_TOP / peak))
        gain = max(-_TOP, min(round(peak * FULL_SCALE / _TOP), _TOP))
        # At the very ends of the range, rounding must not carry the sum past them.
        played = np.floor(codes * gain / FULL_SCALE)
        offset = max(min(offset, _TOP - int(played.max())), -FULL_SCALE - int(played.min()))
        return offset, gain, self._store(codes / FULL_SCALE)


def _in_codes(path: LevelPath, schedule: Schedule, reach: float) -> list[Change]:
    """Checked, delayed, and counted from the idle level, which is the output's own offset."""
    idle, scale, found = path.port.idle_voltage, FULL_SCALE / reach, []
    for change in changes_on(path.name, schedule.events, idle):
        with located(f"channel {path.port.channel} ({path.name})"):
            _check_volts(np.append(change.samples, change.level), change.start, path.port, reach)
        samples, level = (change.samples - idle) * scale, (change.level - idle) * scale
        found.append(Change(path.name, change.start + path.skew, samples, level))
    return found


def _check_volts(volts: Reals, start: int, port: BasebandPortSettings, reach: float) -> None:
    for size, most, fault in (
        (np.abs(volts), port.max_voltage, "over the station's max_voltage of {}"),
        (np.abs(volts), reach, "over its full scale of {}"),
        (np.abs(volts - port.idle_voltage), reach, "more than {} from its idle level"),
    ):
        worst = int(size.argmax())
        if not math.isfinite(size[worst]):
            raise InputError("a sample is not a finite number. Check the pulse.")
        if size[worst] > most * _ROUNDING:
            when, value = show((start + worst) / RATE, "s", 6), show(float(volts[worst]), "V", 6)
            raise InputError(
                f"at {when} it would put out {value}, {fault.format(show(most, 'V'))}. "
                "Use a weaker pulse or level."
            )
