"""From the card's codes to readings, one buffer at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.errors import InstrumentError
from qeed_lab.instruments.alazar.layout import Layout
from qeed_lab.instruments.alazar.settings import AlazarSettings
from qeed_lab.instruments.digitiser import Acquisition, Tally
from qeed_lab.instruments.readings import Readings, Traces
from qeed_lab.units import show

# As floats, this many values stay in the processor's cache between their conversion and their use.
_BLOCK_VALUES = 100_000
# Noise may touch full scale now and then, which changes no signal measurably.
_MOST_CLIPPED = 0.002


class Demodulator:
    """Records hold the inputs' samples in turn, as unsigned codes in the top bits of each word."""

    def __init__(self, acquisition: Acquisition, settings: AlazarSettings, layout: Layout) -> None:
        self._acquisition, self._settings, self._layout = acquisition, settings, layout
        bits, inputs = settings.card.bits, settings.inputs
        self._step = 2 ** (-bits % 8)
        self._top = (2**bits - 1) * self._step
        self._volts_per_word = 2 * settings.input_range / self._top
        # What a volt at each recorded input, A before B, adds to I + iQ.
        self._parts = np.array([1j ** inputs.index(each) for each in sorted(inputs)])
        self._width = layout.used * len(inputs)
        self._taken = 0
        if acquisition.keeps == "traces":
            self._sums = np.zeros(self._width, np.uint64)
            return
        self._tally = Tally(acquisition, in_step=settings.reads_footers)
        rows = max(1, min(_BLOCK_VALUES // self._width, layout.per_buffer))
        self._block = np.empty((rows, self._width), np.float32)
        kernels = {point: self._kernel(point) for point in dict.fromkeys(acquisition.echoes)}
        # Past the last point they begin again, so that those of any block lie side by side.
        count = acquisition.points + rows - 1 if len(kernels) > 1 else 1
        order = (acquisition.echoes[k % acquisition.points] for k in range(count))
        self._kernels = np.stack([kernels[point] for point in order])

    def add(self, records: NDArray[Any]) -> None:
        """The next records, a row each. Any surplus is dropped."""
        left = self._acquisition.points * self._acquisition.shots - self._taken
        words = records[:left, : self._width]
        if not len(words):
            return
        if words.min() < self._step or words.max() >= self._top:
            self._refuse_clipping(words)
        if self._acquisition.keeps == "traces":
            self._sums += words.sum(axis=0, dtype=np.uint32)
        else:
            self._tally.add(self._signals(words))
        self._taken += len(words)

    def readings(self) -> Readings | Traces:
        if self._acquisition.keeps != "traces":
            return self._tally.readings()
        volts = (self._sums / self._taken - self._top / 2) * self._volts_per_word
        trace = volts.reshape(-1, len(self._parts)) @ self._parts
        return Traces(trace, self._layout.rate, self._layout.delay / self._layout.rate)

    def _kernel(self, point: tuple[ReadoutWindow, ...]) -> NDArray[np.float32]:
        """Two rows for each qubit, which give its signal's real and imaginary part."""
        times, parts = self._layout.times, self._parts * self._volts_per_word
        each = (np.outer(echo.kernel(times), parts).ravel() for echo in point)
        return np.array([part for k in each for part in (k.real, k.imag)], np.float32)

    def _signals(self, words: NDArray[Any]) -> NDArray[np.complex64]:
        kernels, rows = self._kernels, len(self._block)
        signals = np.empty((len(words), kernels.shape[1]), np.float32)
        for first in range(0, len(words), rows):
            found = signals[first : first + rows]
            block = self._block[: len(found)]
            np.copyto(block, words[first : first + rows])
            block -= self._top / 2
            if kernels.shape[:2] == (1, 2):  # two products with a vector are quicker than one
                np.matmul(block, kernels[0, :, :, None], out=found.T[:, :, None])
            elif len(kernels) == 1:
                np.matmul(block, kernels[0].T, out=found)
            else:
                point = (self._taken + first) % self._acquisition.points
                own = kernels[point : point + len(block)]
                np.matmul(own, block[:, :, None], out=found[:, :, None])
        return signals.view(np.complex64)

    def _refuse_clipping(self, words: NDArray[Any]) -> None:
        settings = self._settings
        clipped = (words < self._step) | (words >= self._top)
        shares = clipped.reshape(len(words), -1, len(self._parts)).mean(axis=1)
        for record, index in np.argwhere(shares > _MOST_CLIPPED)[:1]:
            point = (self._taken + record) % self._acquisition.points
            can_widen = settings.input_range < max(settings.card.input_ranges)
            raise InstrumentError(
                f"input {sorted(settings.inputs)[index]} clipped at "
                f"+-{show(settings.input_range, 'V')} in {shares[record, index]:.1%} of a shot's "
                f"samples, at point {point + 1} of this batch. Lower readout_amplitude, or "
                f"{'raise input_range' if can_widen else 'attenuate the input'}."
            )
