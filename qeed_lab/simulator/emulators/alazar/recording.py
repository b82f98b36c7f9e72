"""Which triggers an emulated card takes, and the codes that it writes for them."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.simulator.emulators.alazar import state as codes
from qeed_lab.simulator.emulators.alazar.state import Board, State, Transfer

Block = tuple[NDArray[np.float64], NDArray[np.complex64]]
"""The times of some triggers, and I + 1j Q after each."""
Source = Callable[[float, int, int], Iterator[Block]]
"""Given the rate, the delay and the samples. It yields nothing while there is no trigger."""

_REARM_SAMPLES = 64
_BLOCK_VALUES = 100_000
_FILTER_BANDWIDTH = 20e6
# The counter of timestamps is not at 0 when the first trigger comes.
_FIRST_TICK = 2**32 - 100_003


@dataclass
class Trigger:
    """The marker at the card. `lost` counts its pulses from 0, at the AWG's start."""

    height: float = 1.0
    duration: float = 100e-9
    lost: Collection[int] = ()
    is_stamped_in_samples: bool = True
    """False if a footer counts cycles of the timestamp clock. The sources differ on this."""


class Recording:
    """From the start of a capture to its abort."""

    def __init__(
        self, source: Source, trigger: Trigger, board: Board, state: State, transfer: Transfer
    ) -> None:
        self._source, self._trigger, self._board = source, trigger, board
        self._state, self._transfer = state, transfer
        self.word = np.uint16 if board.bits > 8 else np.uint8
        self._inputs = [state.inputs[channel] for channel in transfer.channels]
        width = transfer.samples * len(self._inputs)
        self._scratch = np.empty((max(1, _BLOCK_VALUES // width), width), np.float32)
        self._top = (2**board.bits - 1) * (step := 2 ** (-board.bits % 8))
        self._middle = (self._top + step) / 2
        # An input that does not end the cable in 50 ohms sees twice the voltage.
        gains = [(1 + (each.impedance == codes.MEGAOHM)) / each.full_scale for each in self._inputs]
        self._gains: Any = np.float32(gains[0] * self._top / 2)
        if len(set(gains)) > 1:
            self._gains = np.tile(np.array(gains, np.float32) * self._top / 2, transfer.samples)
        self._blocks: Iterator[Block] = iter(())
        self._waiting: Block = np.zeros(0), np.zeros((0, 0), np.complex64)
        self._pulses, self._written, self._busy_until = 0, 0, -np.inf
        # The first pulses of an AWG that already runs came before the card was armed.
        self._missed = len(next(self._opened(), self._waiting)[0][:1])

    def fill(self, buffer: NDArray[Any]) -> bool:
        """Write what has come since. Returns whether the buffer is now full."""
        size, inputs = self._transfer.per_buffer, len(self._inputs)
        if self._board.streams or self._transfer.flags & codes.INTERLEAVED:
            records = buffer.reshape(size, -1, inputs)
        else:
            records = buffer.reshape(inputs, size, -1).transpose(1, 2, 0)
        while len(self._waiting[0]) or self._receive():
            (times, volts), first = self._waiting, self._written % size
            taken = min(len(times), size - first)
            self._digitise(volts[:taken], records[first : first + taken])
            if self._board.has_footers and self._transfer.flags & codes.FOOTERS:
                self._write_footers(times[:taken], records[first : first + taken])
            self._waiting = times[taken:], volts[taken:]
            self._written += taken
            if first + taken == size:
                return True
        return False

    def _opened(self) -> Iterator[Block]:
        state, height = self._state, self._trigger.height
        slopes = [
            each.slope
            for each in state.engines
            if each.source == codes.EXTERNAL
            and 0 < (each.level - 128) / 127 * state.trigger_range < height
        ]
        if state.aux_mode == codes.TRIGGER_ENABLE:
            return iter(())
        if not slopes:
            return self._own_triggers() if state.timeout_ticks else iter(())
        delay = state.delay - state.delay % self._transfer.samples_per_clock
        delay += 0 if codes.RISING in slopes else round(self._trigger.duration * state.rate)
        return self._source(state.rate, delay, self._transfer.samples)

    def _own_triggers(self) -> Iterator[Block]:
        samples = self._transfer.samples
        period = self._state.timeout_ticks * 1e-5 + (self._state.delay + samples) / self._state.rate
        return ((np.array([k * period]), np.zeros((1, samples), np.complex64)) for k in count())

    def _receive(self) -> bool:
        """Whether the next block of pulses had any that trigger a record."""
        if not self._pulses:
            self._blocks = self._opened()
        times, volts = next(self._blocks, self._waiting)
        numbers = self._pulses + np.arange(len(times))
        self._pulses += len(times)
        if self._trigger.lost or (numbers[:1] < self._missed).any():
            seen = (numbers >= self._missed) & ~np.isin(numbers, list(self._trigger.lost))
            times, volts = times[seen], volts[seen]
        if not len(times):
            return False
        state = self._state
        busy = (state.delay + self._transfer.samples + _REARM_SAMPLES) / state.rate
        if times[0] < self._busy_until or (np.diff(times) < busy).any():
            times, volts = self._while_free(times, volts.copy(), busy)
        else:
            self._busy_until = times[-1] + busy
        self._waiting = times, volts
        return len(times) > 0

    def _while_free(self, times: NDArray[Any], volts: NDArray[Any], busy: float) -> Block:
        taken: list[int] = []
        for k, time in enumerate(times):
            if time >= self._busy_until:
                taken.append(k)
                self._busy_until = time + busy
            elif taken and self._board.streams and not self._state.holds_off:
                volts[taken[-1]] = volts[k]  # without hold-off, the record is corrupted
        return times[taken], volts[taken]

    def _digitise(self, volts: NDArray[Any], records: NDArray[Any]) -> None:
        pairs = np.ascontiguousarray(volts, np.complex64).view(np.float32)
        if len(self._inputs) == 1:
            pairs = pairs[:, self._transfer.channels[0] - 1 :: 2]
        rows = len(self._scratch)
        for first in range(0, len(pairs), rows):
            words = records[first : first + rows]
            levels = self._scratch[: len(words)]
            np.multiply(pairs[first : first + rows], self._gains, out=levels)
            by_input = levels.reshape(words.shape)
            self._filter(by_input)
            levels += self._middle
            levels.clip(0, self._top, out=levels)
            np.copyto(words, by_input, casting="unsafe")
            words &= self._top
            if self._state.is_signed:
                words ^= int(self._middle)
            if self._state.is_packed and self._board.streams:
                words >>= 8

    def _filter(self, levels: NDArray[Any]) -> None:
        for k, each in enumerate(self._inputs):
            own = levels[:, :, k]
            if each.coupling == codes.AC:
                own -= own.mean(axis=1, keepdims=True)
            if each.is_filtered:
                frequencies = np.fft.rfftfreq(own.shape[1], 1 / self._state.rate)
                own[:] = np.fft.irfft(np.fft.rfft(own) / (1 + 1j * frequencies / _FILTER_BANDWIDTH))

    def _write_footers(self, times: NDArray[Any], records: NDArray[Any]) -> None:
        tick = 1 if self._trigger.is_stamped_in_samples else self._transfer.samples_per_clock
        ticks = (times * self._state.rate / tick).astype(np.int64)
        footers = np.zeros((len(times), 2), "<u8")
        footers[:, 0] = (_FIRST_TICK + ticks) << 16
        footers[:, 1] = self._written + 1 + np.arange(len(times))
        by_input = footers.view("<u2").reshape(len(times), len(self._inputs), -1)
        records[:, -by_input.shape[2] :] = by_input.swapaxes(1, 2)
