"""How an acquisition is cut into the card's records and buffers, or why it cannot be."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.instruments.alazar.buffers import USUAL_BYTES
from qeed_lab.instruments.alazar.settings import AlazarSettings
from qeed_lab.instruments.digitiser import Acquisition
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

FOOTER_BYTES = 16
_SHORTEST_RECORD = 256
_LONGEST_RECORD = 4 * 2**20
_DELAY_STEP = 16
_LONGEST_DELAY = 9_999_999
_REARM_SAMPLES = 256
_MOST_KERNEL_BYTES = 2**30
# A buffer fills soon enough to show a fault.
_BUFFER_SECONDS = 0.05
# The card can run this far ahead of us.
_MOST_POSTED = 64
_POSTED_SECONDS = 1.0
_FEWEST_POSTED = 4
# An outside trigger is taken to be no slower than the mains.
_OUTSIDE_PERIOD = 0.02


class Layout(NamedTuple):
    """A record begins `delay` samples after its trigger. Of its `samples`, `used` are read.

    `records` count, and any more that fill the last buffer do not. `posted` buffers are with the
    card at a time, and one must fill within `patience` seconds.
    """

    rate: float
    delay: int
    samples: int
    used: int
    records: int
    per_buffer: int
    buffers: int
    posted: int
    patience: float

    @property
    def times(self) -> Reals:
        """Of the samples that are used, in s after the trigger."""
        return (self.delay + np.arange(self.used)) / self.rate


def layout_for(acquisition: Acquisition, settings: AlazarSettings) -> Layout:
    _check_echoes(acquisition, settings)
    rate, (start, end), pace = settings.sample_rate, acquisition.span, acquisition.pace
    delay = math.floor(start * rate + 1e-4) // _DELAY_STEP * _DELAY_STEP
    used = math.ceil(end * rate - 1e-4) - delay
    sample_bytes = len(settings.inputs) * math.ceil(settings.card.bits / 8)
    samples = used + settings.reads_footers * FOOTER_BYTES // sample_bytes
    samples = max(samples + -samples % settings.card.record_step, _SHORTEST_RECORD)
    _check_record(acquisition, settings, delay, samples)

    # One more trigger closes the last round, so that its gap is checked even with one shot.
    records = acquisition.points * acquisition.shots + settings.reads_footers
    gaps = np.array(pace.gaps if pace else [(delay + samples) / rate])
    record_bytes, gap = samples * sample_bytes, float(gaps.min())
    most = max(1, min(USUAL_BYTES // record_bytes, int(_BUFFER_SECONDS / gap)))
    buffers = math.ceil(records / most)
    per_buffer = math.ceil(records / buffers)
    ahead = min(_MOST_POSTED / math.ceil(record_bytes / USUAL_BYTES), _POSTED_SECONDS / gap / most)
    posted = min(buffers, max(_FEWEST_POSTED, int(ahead)))
    slowest = gaps if pace and not pace.waits else np.maximum(gaps, _OUTSIDE_PERIOD)
    filling = min(per_buffer * slowest.max(), math.ceil(per_buffer / len(gaps)) * slowest.sum())
    patience = settings.timeout + 2 * float(filling + slowest.max())
    return Layout(rate, delay, samples, used, records, per_buffer, buffers, posted, patience)


def _check_echoes(acquisition: Acquisition, settings: AlazarSettings) -> None:
    rate = settings.sample_rate
    for point in dict.fromkeys(acquisition.echoes):
        named = list(zip(acquisition.qubits, point, strict=True))
        for qubit, echo in named:
            if abs(echo.frequency) >= rate / 2:
                raise InputError(
                    f"{qubit}'s readout tone is {show(abs(echo.frequency), 'Hz')} from its LO, but "
                    f"{show(rate, 'S/s')} records only below {show(rate / 2, 'Hz')}. Move the LO, "
                    "or raise sample_rate."
                )
            if echo.start * rate < -1e-4:
                raise InputError(
                    f"{qubit}'s window begins {show(-echo.start, 's')} before the trigger, and the "
                    "card records only after it. Shorten marker_delay."
                )
            if echo.duration * rate < 1:
                raise InputError(
                    f"{qubit}'s window of {show(echo.duration, 's')} is shorter than a sample. "
                    "Lengthen it, or raise sample_rate."
                )
        for (first, a), (second, b) in combinations(named if len(settings.inputs) == 1 else (), 2):
            shared = min(a.end, b.end) - max(a.start, b.start)
            mirrored = a.frequency * b.frequency < 0 < shared
            if mirrored and abs(a.frequency + b.frequency) * shared < 1:
                raise InputError(
                    f"the tones of {first} and {second} are as far above the LO as below it, and "
                    "one input cannot tell them apart. Move the LO, or record both I and Q."
                )


def _check_record(
    acquisition: Acquisition, settings: AlazarSettings, delay: int, samples: int
) -> None:
    rate = settings.sample_rate
    if delay > _LONGEST_DELAY:
        raise InputError(
            f"the window begins {show(delay / rate, 's')} after the trigger, but the card waits "
            f"{show(_LONGEST_DELAY / rate, 's')} at most. Lengthen marker_delay."
        )
    if samples > _LONGEST_RECORD:
        raise InputError(
            f"a record needs {samples:,} samples, but holds {_LONGEST_RECORD:,} at most. Shorten "
            "the window, or lower sample_rate."
        )
    each_point = 8 * samples * len(settings.inputs) * len(acquisition.qubits)
    fitting = max(_MOST_KERNEL_BYTES // each_point, 1)
    if acquisition.points > fitting and len(set(acquisition.echoes)) > 1:
        raise InputError(
            f"{acquisition.points} points with their own tones, of {samples:,} samples each, need "
            f"too much memory. Set max_points to {fitting}."
        )
    busy = (delay + samples + _REARM_SAMPLES) / rate
    if acquisition.pace and (gap := min(acquisition.pace.gaps)) < busy:
        is_last = not (acquisition.pace.gaps.index(gap) + 1) % acquisition.readings
        wait = "reset_time" if is_last else "the delay between two readings"
        raise InputError(
            f"triggers come as little as {show(gap, 's')} apart, but the card is busy for "
            f"{show(busy, 's')} after each, and would miss some. Lengthen {wait} by "
            f"{show(busy - gap, 's')} or more."
        )
