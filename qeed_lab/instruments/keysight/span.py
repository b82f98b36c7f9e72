"""Scaling a channel's data to span the DAC, so that the amplitude has one meaning.

The vendor's guide takes VOLTage as the peak to peak of the data, and not of the DAC. The two are
the same only where the lowest sample is the DAC's lowest word, and the highest its highest.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.program import Entry, Output, Waveform

FULL_SCALE = 32767
LOWEST_AMPLITUDE = 1e-3
_FINEST_OFFSET = 1e-5


class Span(NamedTuple):
    """A channel's levels, and its waveforms in DAC words by the digests of those compiled."""

    amplitude: float
    offset: float
    waveforms: dict[str, Waveform]


def spanning(entries: Sequence[Entry], channel: int, output: Output) -> Span:
    waves = {entry.waveforms[channel].digest: entry.waveforms[channel] for entry in entries}
    lowest = min(int(wave.codes.min()) for wave in waves.values())
    highest = max(int(wave.codes.max()) for wave in waves.values())
    code = output.amplitude / 2 / output.top_code
    low, high = output.offset + lowest * code, output.offset + highest * code
    if lowest == highest:
        level = min(_settable(low), key=lambda each: abs(each - low))
        flat = {
            d: Waveform(np.zeros_like(w.codes), FULL_SCALE, w.markers) for d, w in waves.items()
        }
        return Span(LOWEST_AMPLITUDE, level, flat)
    amplitude, offset = _levels(low, high, code / 2)
    words = {}
    for digest, wave in waves.items():
        exact = (output.volts(wave.codes) - offset) * (2 * FULL_SCALE / amplitude)
        words[digest] = np.rint(exact).clip(-FULL_SCALE, FULL_SCALE).astype(np.int16)
    plays: Counter[str] = Counter()
    for entry in entries:
        plays[entry.waveforms[channel].digest] += entry.repeats
    # The levels have four digits, so one sample at each end may have to go the rest of the way.
    for end, word in (lowest, -FULL_SCALE), (highest, FULL_SCALE):
        digest = min((d for d, wave in waves.items() if end in wave.codes), key=plays.__getitem__)
        words[digest][np.argmax(waves[digest].codes == end)] = word
    scaled = {d: Waveform(words[d], FULL_SCALE, wave.markers) for d, wave in waves.items()}
    return Span(amplitude, offset, scaled)


def _levels(low: float, high: float, slack: float) -> tuple[float, float]:
    """The amplitude and offset whose ends are nearest, without passing the largest volts asked."""

    def cost(levels: tuple[float, float]) -> tuple[bool, float]:
        half, offset = levels[0] / 2, levels[1]
        passes = abs(offset) + half > max(-low, high) + slack
        return passes, max(abs(offset - half - low), abs(offset + half - high))

    half = max(high - low, LOWEST_AMPLITUDE) / 2
    middles = (low + high) / 2, low + half, high - half
    choices = [
        (max(amplitude, LOWEST_AMPLITUDE), offset)
        for offset in sorted({each for middle in middles for each in _settable(middle)})
        for reach in (half, high - offset, offset - low)
        for amplitude in _settable(2 * reach, finest=1e-6)
    ]
    return min(choices, key=cost)


def _settable(volts: float, finest: float = _FINEST_OFFSET) -> tuple[float, float]:
    """The values of four digits on either side."""
    step = max(10 ** (math.floor(math.log10(abs(volts) or finest)) - 3), finest)
    steps = round(volts / step, 6)
    return round(math.floor(steps) * step, 6), round(math.ceil(steps) * step, 6)
