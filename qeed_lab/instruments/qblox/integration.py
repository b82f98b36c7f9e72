"""An echo as a sequencer integrates it, and the limits on that."""

import cmath
import math
from typing import Annotated, NamedTuple

import numpy as np

from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.instruments.digitiser import Acquisition, DigitiserSettings
from qeed_lab.instruments.qblox.models import RATE
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

STEPS_PER_HZ = 4
WEIGHT_MEMORY, MOST_WEIGHTS, MOST_BINS, SCOPE_SAMPLES = 16384, 32, 3_000_000, 16384
# A window with no weights lasts a multiple of this many samples.
PLAIN_GRID, LONGEST_PLAIN = 4, 16_777_212
# The scope adds up codes of 12 bits in 32.
_MOST_TRACES = 2**20


class QbloxReadoutSettings(DigitiserSettings):
    input_gain: Annotated[int, whole(-30, 26)] = 0
    """In dB. A QRM takes -6 to 26. A QRM-RF only attenuates, and takes -30 to 0 in steps of 2."""


class Window(NamedTuple):
    """`samples` from the sample `first` after the readout's marker, at `steps` of the oscillator.

    A sequencer's weights are real, so complex ones take two: the sum under the `parts` (a, b) is
    that under a + ib. No parts means that all samples count alike.
    """

    first: int
    samples: int
    steps: int
    parts: tuple[Reals, ...]
    turn: complex
    """Takes a sum with the phase 0 at `first`, and gives one with the echo's own phase."""

    @classmethod
    def of(cls, echo: ReadoutWindow) -> "Window":
        first, end = (math.ceil(time * RATE - 1e-4) for time in (echo.start, echo.end))
        if first < 0:
            raise InputError(
                "a window would open before the readout's marker rises. Take `marker_delay` out: "
                "a QRM needs none."
            )
        parts: tuple[Reals, ...] = ()
        if echo.weights:
            envelope = echo._replace(frequency=0.0).kernel(np.arange(first, end) / RATE)
            weights = np.conj(envelope) * (end - first)
            parts = (weights.real, weights.imag)[: sequencers_for(echo)]
        turn = cmath.exp(-1j * math.tau * echo.frequency * (first / RATE - echo.start))
        return cls(first, end - first, round(echo.frequency * STEPS_PER_HZ), parts, turn)


def sequencers_for(echo: ReadoutWindow) -> int:
    return 1 + any(weight.imag for weight in echo.weights)


def reading_module(setup: Setup) -> str | None:
    """The name of the module that a QbloxReadout acquires on, if the station has one."""
    return setup.awg_of(READOUT_MARKER) if isinstance(setup.marker, QbloxReadoutSettings) else None


def trace_window(acquisition: Acquisition) -> Window:
    """From the marker on. The scope may cut off what follows the last echo's window."""
    needed = max(each.first + each.samples for each in map(Window.of, acquisition.echoes[0]))
    if needed > SCOPE_SAMPLES:
        raise InputError(
            f"a trace would last {show(needed / RATE, 's')}, but the scope holds "
            f"{show(SCOPE_SAMPLES / RATE, 's', 5)}. Shorten the readout tone."
        )
    if acquisition.shots > _MOST_TRACES:
        raise InputError(f"the scope averages {_MOST_TRACES:,} shots at most. Take fewer.")
    return Window(0, min(round(acquisition.span[1] * RATE), SCOPE_SAMPLES), 0, (), 1)


def has_bin_for_each_shot(acquisition: Acquisition) -> bool:
    """States are told apart on our side, so that three of them and joint counts need no more."""
    return acquisition.keeps == "shots" or bool(acquisition.discriminators)


def bins_needed(acquisition: Acquisition) -> int:
    """In the whole module."""
    by_qubit = zip(*acquisition.echoes, strict=True)
    sequencers = sum(max(map(sequencers_for, own)) for own in by_qubit)
    return (
        sequencers
        * acquisition.points
        * (acquisition.shots if has_bin_for_each_shot(acquisition) else 1)
    )
