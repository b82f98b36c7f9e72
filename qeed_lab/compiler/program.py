"""A compiled sequence for an AWG that plays stored samples."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from qeed_lab.device.ports import Line
from qeed_lab.errors import CapacityError, unknown
from qeed_lab.files.schema import Measured
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import PEAK_TO_PEAK, SKEW, VOLTAGE, show


class ChannelSettings(Line):
    amplitude: Annotated[float, Measured(PEAK_TO_PEAK)] = 0.5
    """Peak to peak: full scale is offset +- amplitude / 2."""
    offset: Annotated[float, Measured(VOLTAGE)] = 0.0
    """The output at DAC code 0."""
    delay: Annotated[float, Measured(SKEW)] = 0.0
    """Plays this channel and its markers later, to match a shorter cable."""


@dataclass(frozen=True)
class AwgLimits:
    """Lengths are in samples; `memory` is for each channel. Markers may cost a DAC bit each."""

    min_length: int
    max_length: int
    granularity: int
    memory: int
    max_steps: int
    max_repeats: int
    bits: int
    markers: int
    markers_cost_bits: bool = True


@dataclass(frozen=True)
class Output:
    """How one channel turns DAC codes into volts."""

    amplitude: float
    offset: float
    bits: int

    @property
    def top_code(self) -> int:
        return int(2 ** (self.bits - 1) - 1)

    def volts(self, codes: NDArray[np.int16]) -> NDArray[np.float64]:
        return self.offset + codes * (self.amplitude / 2 / self.top_code)


@dataclass(frozen=True, eq=False)
class Waveform:
    """DAC codes, and markers with marker 1 in bit 0 (None if all are low)."""

    codes: NDArray[np.int16]
    top_code: int
    markers: NDArray[np.uint8] | None = None

    @cached_property
    def digest(self) -> str:
        """Equal for equal contents, so that a waveform is stored and sent once."""
        content = hashlib.sha256(f"{self.top_code} {len(self.codes)}".encode())
        content.update(self.codes.data)
        content.update(b"" if self.markers is None else self.markers.data)
        return content.hexdigest()

    def fractions(self) -> NDArray[np.float32]:
        """The samples with full scale at +-1."""
        return self.codes.astype("<f4") / np.float32(self.top_code)


@dataclass(frozen=True)
class Entry:
    """One line of the AWG's sequence table: a waveform for each channel, played some times.

    With `waits`, the AWG first waits for its trigger. Such a line is played once, and begins with
    a sample at rest.
    """

    waveforms: Mapping[int, Waveform]
    repeats: int = 1
    waits: bool = False

    @property
    def length(self) -> int:
        return len(next(iter(self.waveforms.values())).codes)


@dataclass(frozen=True)
class Shot:
    """One point of the sweep. Only padding and the reset come after `length` samples."""

    entries: tuple[Entry, ...]
    length: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Compiled(ABC):
    """Every point's shot in turn, which the AWG plays round and round until it is stopped.

    `notes` say what is not played exactly as it was asked for.
    """

    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def memory(self) -> int:
        """Samples stored for the fullest channel."""

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """`points`, `waveforms`, and whatever else this AWG has a limited number of."""

    def __repr__(self) -> str:
        sizes = ", ".join(f"{count:,} {name}" for name, count in self.sizes.items())
        return f"<{type(self).__name__}: {sizes}, {self.memory:,} samples>"


@dataclass(frozen=True, repr=False)
class Program(Compiled):
    """For an AWG that plays stored samples just as they are.

    The `held` channels have their idle level as their offset, and stay on during a pause. Each
    shot lasts a multiple of `period_step` samples, which keeps it in step with other clocks.
    """

    sample_rate: float
    outputs: Mapping[int, Output]
    shots: tuple[Shot, ...]
    held: frozenset[int] = field(default=frozenset(), kw_only=True)
    period_step: int = field(default=1, kw_only=True)

    @property
    def sizes(self) -> dict[str, int]:
        return {
            "points": len(self.shots),
            "waveforms": len(self.waveforms),
            "steps": len(self.entries),
        }

    @cached_property
    def entries(self) -> tuple[Entry, ...]:
        return tuple(entry for shot in self.shots for entry in shot.entries)

    @cached_property
    def waveforms(self) -> dict[str, Waveform]:
        """The distinct waveforms, by digest."""
        return {wave.digest: wave for entry in self.entries for wave in entry.waveforms.values()}

    @property
    def memory(self) -> int:
        """Samples stored for the fullest channel."""
        return max(
            sum({e.waveforms[channel].digest: e.length for e in self.entries}.values())
            for channel in self.outputs
        )

    def volts(self, channel: int, point: int = 0) -> NDArray[np.float64]:
        """What a channel puts out during one point's shot, without the wait that follows."""
        pieces = self._pieces(channel, point)
        return self.outputs[channel].volts(np.concatenate([w.codes[:n] for w, n in pieces]))

    def markers(self, channel: int, point: int = 0) -> NDArray[np.uint8]:
        """The markers beside `volts`, with marker 1 in bit 0."""
        return np.concatenate(
            [
                np.zeros(count, np.uint8) if wave.markers is None else wave.markers[:count]
                for wave, count in self._pieces(channel, point)
            ]
        )

    def _pieces(self, channel: int, point: int) -> list[tuple[Waveform, int]]:
        shot = self.shots[point]
        pieces, left = [], shot.length
        for entry in shot.entries:
            for _ in range(min(entry.repeats, -(-left // entry.length))):
                pieces.append((entry.waveforms[channel], min(left, entry.length)))
                left -= pieces[-1][1]
        return pieces or [(shot.entries[0].waveforms[channel], 0)]


@dataclass(frozen=True, repr=False)
class Programs(Compiled):
    """For a station with several AWGs: `programs["gates"]` is the program of the AWG `gates`."""

    by_awg: Mapping[str, Compiled]

    def __getitem__(self, awg: str) -> Compiled:
        if awg not in self.by_awg:
            raise unknown("AWG", awg, self.by_awg)
        return self.by_awg[awg]

    @property
    def memory(self) -> int:
        return max(program.memory for program in self.by_awg.values())

    @property
    def sizes(self) -> dict[str, int]:
        """The largest of each, over the AWGs."""
        each = [program.sizes for program in self.by_awg.values()]
        return {key: max(own.get(key, 0) for own in each) for sizes in each for key in sizes}


def check_capacity(needed: int, available: int, what: str) -> None:
    if needed > available:
        raise CapacityError(
            f"the sequence needs at least {needed:,} {what}, but the AWG has room for "
            f"{available:,}. Use fewer points or shorter shots; a run splits a sweep by itself."
        )


def played_delays(
    channels: Mapping[int, ChannelSettings], rate: float
) -> tuple[dict[int, int], tuple[str, ...]]:
    """Each channel's delay in samples after the earliest, and a note for each that is rounded."""
    delays = {number: whole_samples(channel.delay, rate) for number, channel in channels.items()}
    notes = tuple(
        f"channel {number}'s delay plays as {show(delay / rate, 's', 6)}"
        for number, delay in delays.items()
        if abs(delay - channels[number].delay * rate) > 1e-4
    )
    return {number: delay - min(delays.values()) for number, delay in delays.items()}, notes
