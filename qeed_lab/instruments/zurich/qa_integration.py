"""An acquisition in a QA channel's terms: weights, one common window, and the logger's sizes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.errors import InputError
from qeed_lab.instruments.digitiser import Acquisition, Tally
from qeed_lab.instruments.readings import Readings, Signals
from qeed_lab.instruments.slips import check_in_step
from qeed_lab.instruments.zurich.lowering import GRID
from qeed_lab.instruments.zurich.qa_program import LONGEST
from qeed_lab.instruments.zurich.shf import RATE
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.units import show

MOST_RESULTS = 2**19
OWN_DELAY = 212e-9
"""From `startQA` until a tone that is looped back reaches the integrators, as LabOne Q has it."""
PEAK_PER_RMS = math.sqrt(2)
_MOST_AVERAGES = 2**15
_MOST_SCOPE_AVERAGES = 2**16
_LONGEST_TRACE = 2**15
_DELAY_STEP = 4
_LONGEST_DELAY = 131e-6 - OWN_DELAY


@dataclass(frozen=True)
class Integration:
    """The integrator `units[point, k]` holds the signal of qubit k, once multiplied by its scale.

    The window opens `delay` samples after the first tone begins. The logger takes `length`
    results in turn, `averages` times over. A trace, if there is one, has `trace_length` samples.
    """

    acquisition: Acquisition
    weights: tuple[Complexes, ...]
    scales: tuple[float, ...]
    units: NDArray[np.intp]
    delay: int
    averages: int
    length: int
    trace_length: int

    @classmethod
    def of(cls, acquisition: Acquisition) -> Self:
        """Refuses what a QA channel cannot record."""
        known: dict[ReadoutWindow, int] = {}
        units = [
            [known.setdefault(echo, len(known)) for echo in _from_first_tone(point)]
            for point in acquisition.echoes
        ]
        delay, times = _window(list(known))
        kernels = [echo.kernel(times) for echo in known]
        sizes = [float(np.abs(kernel).max()) or 1.0 for kernel in kernels]
        averages = _averages(acquisition)
        length = acquisition.points * acquisition.shots // averages
        if length > MOST_RESULTS:
            raise InputError(
                f"{acquisition.shots:,} shots need {length:,} results, but a QA channel holds "
                f"{MOST_RESULTS:,}. Use fewer shots."
            )
        return cls(
            acquisition,
            tuple(kernel / size for kernel, size in zip(kernels, sizes, strict=True)),
            tuple(PEAK_PER_RMS * size for size in sizes),
            np.array(units),
            delay,
            averages,
            length,
            _trace_length(acquisition),
        )

    @property
    def triggers(self) -> int:
        return self.length * self.averages

    @property
    def first_sent(self) -> float:
        return min(echo.sent for echo in self.acquisition.echoes[0])

    def readings(self, results: list[Complexes]) -> Readings:
        """From each integrator's results."""
        asked, rounds = self.acquisition, self.length // self.acquisition.points
        volts = np.array(results).T * self.scales
        signals = np.take_along_axis(volts, np.tile(self.units, (rounds, 1)), axis=1)
        if self.averages > 1:
            by_round = signals.reshape(rounds, asked.points, -1)
            check_in_step(by_round)
            return Signals(by_round.mean(axis=0))
        tally = Tally(asked)
        tally.add(signals)
        return tally.readings()


def _from_first_tone(echoes: tuple[ReadoutWindow, ...]) -> list[ReadoutWindow]:
    """With only what decides the weights, so that equal weights share an integrator."""
    if not all(echo.carrier for echo in echoes):
        raise InputError("a QA channel reads only its own tones. Give each qubit a `readout_port`.")
    first = min(echo.sent for echo in echoes)
    return [
        ReadoutWindow(e.frequency, round(e.start - first, 13), e.duration, weights=e.weights)
        for e in echoes
    ]


def _window(echoes: list[ReadoutWindow]) -> tuple[int, NDArray[np.float64]]:
    """Its delay in samples, and the time of each of its samples."""
    start, end = min(echo.start for echo in echoes), max(echo.end for echo in echoes)
    if start > _LONGEST_DELAY:
        raise InputError(
            f"`time_of_flight` is {show(start, 's')}, but a QA channel waits at most "
            f"{show(_LONGEST_DELAY, 's', 3)}. Correct it."
        )
    delay = math.ceil(start * RATE - 1e-3) // _DELAY_STEP * _DELAY_STEP
    samples = math.ceil(end * RATE - 1e-3) - delay
    if samples > LONGEST:
        raise InputError(
            f"the qubits' windows span {show(samples / RATE, 's')}, but a QA channel integrates "
            f"for at most {show(LONGEST / RATE, 's')}. Use a shorter `readout_duration`."
        )
    return delay, (delay + np.arange(samples + -samples % GRID)) / RATE


def _averages(acquisition: Acquisition) -> int:
    """Older firmware rounds down to a power of two, so the logger averages over such a factor."""
    if acquisition.keeps == "shots" or acquisition.discriminators:
        return 1
    return math.gcd(acquisition.shots, _MOST_AVERAGES)


def _trace_length(acquisition: Acquisition) -> int:
    if acquisition.keeps != "traces":
        return 0
    first = min(echo.sent for echo in acquisition.echoes[0])
    samples = math.ceil((acquisition.span[1] - first) * RATE / GRID) * GRID
    if samples > _LONGEST_TRACE or acquisition.shots > _MOST_SCOPE_AVERAGES:
        raise InputError(
            f"the scope averages at most {_MOST_SCOPE_AVERAGES:,} traces of "
            f"{show(_LONGEST_TRACE / RATE, 's')}, but this needs {acquisition.shots:,} of "
            f"{show(samples / RATE, 's')}. Use fewer shots, or correct `time_of_flight`."
        )
    return samples
