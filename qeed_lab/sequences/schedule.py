"""One shot on the sample grid: what every driver compiles from."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qeed_lab.pulses import Pulse
from qeed_lab.sequences.swaps import TimedCoupling


class TimedPulse(NamedTuple):
    """A pulse on the sample grid.

    In the qubit's frame it plays amplitude exp(i phase) xi(t) exp(-2 pi i drive_offset t), with t
    counted from its own start. Virtual Z rotations are already in `phase`.
    """

    qubit: str
    start: int
    length: int
    pulse: Pulse
    phase: float
    amplitude: float
    drive_offset: float


@dataclass(frozen=True)
class Schedule:
    """One shot, with times in samples. `reset` is the least wait after `length`."""

    pulses: tuple[TimedPulse, ...]
    marker: tuple[int, int] | None
    measured: tuple[str, ...]
    length: int
    reset: int
    label: str = ""
    couplings: tuple[TimedCoupling, ...] = ()

    def envelope(self, qubit: str, rate: float) -> NDArray[np.complex128]:
        """xi in Hz, in the qubit's frame, up to the end of its last pulse."""
        own = [timed for timed in self.pulses if timed.qubit == qubit]
        envelope = np.zeros(max((t.start + t.length for t in own), default=0), dtype=complex)
        for timed in own:
            turns = timed.drive_offset * (np.arange(timed.length) + 0.5) / rate
            turned = timed.amplitude * np.exp(1j * (timed.phase - math.tau * turns))
            envelope[timed.start : timed.start + timed.length] = timed.pulse.sample(rate) * turned
        return envelope
