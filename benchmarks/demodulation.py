"""Whether the Alazar readout keeps up with its card on one core, and whether its memory is level.

python benchmarks/demodulation.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import ctypes
import sys
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from typing import Any

import numpy as np
from qcodes.instrument_drivers.AlazarTech import AlazarTechATS9360

from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.instruments import Acquisition, AlazarReadout
from qeed_lab.instruments.digitiser import Pace
from qeed_lab.simulator.emulators.alazar.api import api_for
from qeed_lab.simulator.emulators.alazar.card import Card

WINDOW, DUTY_CYCLE, POINTS, HEIGHT = 1.5e-6, 0.1, 100, 0.05
GAP = WINDOW / DUTY_CYCLE
STATES = Discriminator(centres=[0j, HEIGHT + 0j])


class ReadyCard(Card):
    """Each buffer keeps its first records, and gets only new footers, as if filled by DMA."""

    def __init__(self) -> None:
        super().__init__(noisy_tone)
        self._ready: set[int] = set()
        self._records = 0
        self.filling_seconds = 0.0

    def call(self, function: str, *arguments: Any) -> int | None:
        if function == "AlazarBeforeAsyncRead":
            self._ready, self._records, self._size = set(), 0, arguments[3:5]
        if function == "AlazarPostAsyncBuffer" and arguments[1] in self._ready:
            return None
        if function != "AlazarWaitAsyncBufferComplete":
            return super().call(function, *arguments)
        start, address, (samples, rows) = time.thread_time(), arguments[1], self._size
        if address not in self._ready:
            super().call(function, *arguments)
            self._ready.add(address)
        words = np.ctypeslib.as_array(
            (ctypes.c_uint16 * (2 * samples) * rows).from_address(address)
        )
        numbers = self._records + np.arange(rows)
        footers = np.stack([numbers * round(GAP * 1e9) // 8 << 16, numbers], axis=1)
        words[:, -8:] = footers.view(np.uint16)[:, [0, 4, 1, 5, 2, 6, 3, 7]]
        self._records += rows
        self.filling_seconds += time.thread_time() - start
        return None


def noisy_tone(rate: float, delay: int, samples: int) -> Iterator[Any]:
    noise = np.random.default_rng(1).normal(0, 0.03, (100, samples, 2)) @ [1, 1j]
    volts = noise + HEIGHT * np.exp(2j * np.pi * 50e6 * (delay + np.arange(samples)) / rate)
    volts = volts.astype(np.complex64)
    return ((GAP * (100 * block + np.arange(100)), volts) for block in count())


@contextmanager
def readout_on(card: Card) -> Iterator[AlazarReadout]:
    with (
        closing(AlazarTechATS9360("card", api=api_for(card))) as driver,
        closing(AlazarReadout("readout", driver)) as readout,
    ):
        yield readout


def asking(records: int, tones: int = 1, swept: float = 0.0, keeps: Any = "mean") -> Acquisition:
    points = 1 if keeps == "traces" else POINTS
    window = WINDOW - 1e-6 * (keeps == "traces")  # a trace goes on for 1 us after its window
    echoes = tuple(
        tuple(ReadoutWindow(50e6 + 20e6 * k + swept * point, 0.0, window) for k in range(tones))
        for point in range(points)
    )
    qubits, states = tuple(f"q{k}" for k in range(tones)), (STATES,) * tones * (keeps == "mean")
    return Acquisition(qubits, records // points, echoes, keeps, states, Pace((GAP,) * points))


def processor_seconds(readout: AlazarReadout, asked: Acquisition) -> float:
    start = time.process_time()
    readout.load(asked)
    readout.arm(asked.qubits, asked.points, asked.shots)
    found = np.asarray(readout.fetch().values)
    spent = time.process_time() - start
    if asked.discriminators:
        assert found[0, 1].sum() == asked.shots, "the tone was not found in every shot"
    return spent


def main() -> int:
    card, records, ratios, peaks = ReadyCard(), 200_000, [], []
    cases = {
        "one tone, as counts": asking(records),
        "one tone, single shots": asking(records, keeps="shots"),
        "another tone at each point": asking(records, swept=1e3),
        "five tones": asking(records, tones=5),
        "an averaged trace": asking(records, keeps="traces"),
    }
    print(f"Two inputs at 1 GS/s, {WINDOW * 1e6:g} us in every {GAP * 1e6:g} us")
    with readout_on(card) as readout:
        for name, asked in cases.items():
            card.filling_seconds = 0.0
            each = (processor_seconds(readout, asked) - card.filling_seconds) / records
            ratios.append(each / GAP)
            print(f"{name:28}{each * 1e6:5.2f} us a shot, {ratios[-1]:.2f} of the card's time")
    for shots in 10**5, 10**6:
        with readout_on(ReadyCard()) as readout:
            tracemalloc.start()
            processor_seconds(readout, asking(shots))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        print(f"{shots:9,} shots as counts: {peaks[-1] / 1e6:.1f} MB at the peak")
    with readout_on(Card(noisy_tone)) as readout:
        processor_seconds(readout, asking(records // 10))
        each = processor_seconds(readout, asking(records)) / records
        print(f"With the emulated card's own work: {each * 1e6:.2f} us a shot")
    return int(max(ratios) >= 1 or peaks[1] > 1.05 * peaks[0])


if __name__ == "__main__":
    sys.exit(main())
