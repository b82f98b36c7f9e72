"""The contract of a readout that demodulates the tones of a schedule by itself."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qcodes.parameters import Parameter

from qeed_lab.compiler.readout_windows import ReadoutWindow
from qeed_lab.device.readout_tone import Discriminator
from qeed_lab.instruments.outcomes import MOST_JOINT_AXES, Outcomes, joint_counts, pooled, tallied
from qeed_lab.instruments.readings import Counts, Readings, Shots, Signals
from qeed_lab.instruments.readout import Readout, ReadoutSettings
from qeed_lab.instruments.slips import SlipCheck

# A trace goes on for this long after the last window, so that it shows an unknown time of flight.
_TRACE_TAIL = 1e-6
_MOST_UNPOOLED = 32


class Pace(NamedTuple):
    """`gaps[point]` is the least time in s from that point's trigger to the next trigger.

    The last gap is lengthened, so that a round that began at another point shows. If the leading
    AWG `waits` for a trigger from outside, the gaps may be any amount longer, but for those
    between the `readings` of one shot.
    """

    gaps: tuple[float, ...]
    waits: bool = False
    readings: int = 1


@dataclass(frozen=True)
class Acquisition:
    """One batch of a sweep. Trigger k belongs to point k mod `points`.

    `echoes[point][k]` is the tone and the window of `qubits[k]`. With `discriminators`, which are
    by qubit too, each shot is turned into states. `keeps` is `mean` for `Counts`, `Outcomes` or
    `Signals`, `shots` for `Shots`, and `traces` for the `Traces` of a single point. `pace` is given
    to a digitiser that `needs_pace`. If a shot has several `readings`, each counts as a point.
    """

    qubits: tuple[str, ...]
    shots: int
    echoes: tuple[tuple[ReadoutWindow, ...], ...]
    keeps: Literal["mean", "shots", "traces"] = "mean"
    discriminators: tuple[Discriminator, ...] = ()
    pace: Pace | None = None
    readings: int = 1

    @property
    def points(self) -> int:
        """How many the batch has."""
        return len(self.echoes)

    @property
    def span(self) -> tuple[float, float]:
        """What has to be recorded, in s after each trigger."""
        every = [echo for point in self.echoes for echo in point]
        last = max(echo.end for echo in every)
        if self.keeps == "traces":
            return 0.0, last + _TRACE_TAIL
        return min(echo.start for echo in every), last


class Tally:
    """Sums up an acquisition's shots as they come, and keeps only what was asked for.

    It refuses a batch whose shots show a lost trigger. `in_step` says that none can have been lost.
    """

    def __init__(self, acquisition: Acquisition, *, in_step: bool = False) -> None:
        self._acquisition, self.taken = acquisition, 0
        points, qubits = acquisition.points, len(acquisition.qubits)
        is_watched = not in_step and acquisition.keeps != "shots"  # `Shots` check themselves
        self._slips = SlipCheck(points, acquisition.shots, qubits) if is_watched else None
        self._states = tuple(len(each.centres) for each in acquisition.discriminators)
        self._outcomes: list[Outcomes] = []
        if acquisition.keeps == "shots":
            kind = np.int8 if self._states else np.complex64
            self._kept: NDArray[Any] = np.zeros((points * acquisition.shots, qubits), kind)
        else:
            self._kept = np.zeros((points, qubits), complex)

    def add(self, signals: NDArray[Any]) -> None:
        """The signals of the next triggers, shaped (triggers, qubits). Any surplus is dropped."""
        acquisition = self._acquisition
        signals = signals[: acquisition.points * acquisition.shots - self.taken]
        first, self.taken = self.taken, self.taken + len(signals)
        if self._slips:
            self._slips.add(signals)
        points = np.arange(first, self.taken) % acquisition.points
        states = [each.states(signals[:, k]) for k, each in enumerate(acquisition.discriminators)]
        if acquisition.keeps == "shots":
            self._kept[first : self.taken] = np.stack(states, axis=1) if states else signals
        elif states:
            read = tallied(points, np.stack(states, axis=1), acquisition.points, self._states)
            self._outcomes.append(read)
            if len(self._outcomes) > _MOST_UNPOOLED:
                self._outcomes = [pooled(self._outcomes)]
        else:
            np.add.at(self._kept, points, signals)

    def readings(self) -> Readings:
        """What has been gathered, in the form that was asked for."""
        points, shots = self._acquisition.points, self._acquisition.shots
        if self._slips:
            self._slips.check()
        if self._acquisition.keeps == "shots":
            return Shots(self._kept.reshape(shots, points, -1).swapaxes(0, 1))
        if self._states:
            outcomes = pooled(self._outcomes)
            is_few = len(self._states) <= MOST_JOINT_AXES
            return Counts(joint_counts(outcomes)) if is_few else outcomes
        return Signals(self._kept / shots)


class DigitiserSettings(ReadoutSettings):
    single_shots: bool = False
    """Keep every shot of a run, and not only the counts or the mean."""


class Digitiser(Readout):
    """A readout that is told each batch's tones and windows, and so serves the readout routines.

    For each batch come `load`, once the AWGs are loaded and before any is started, then `arm`,
    the leading AWG's start, and `fetch`. After any failure comes `abort`.
    """

    settings_type: ClassVar[type[Any]] = DigitiserSettings
    gives_shots = True
    needs_pace: ClassVar[bool] = False
    """Whether it checks when its triggers come."""
    longest_window: ClassVar[float | None] = None
    """In s, the longest tone that it can integrate. The routines try no longer one by default."""
    most_shots: ClassVar[int | None] = None
    """The most points x shots that it can keep. A run then makes its batches that small."""

    single_shots: Parameter

    def connect(self) -> None:
        """Identify the instrument and ask its limits. Changes no setting."""
        return

    def check(self, acquisition: Acquisition) -> None:
        """Raise InputError for what it cannot record. It is asked before anything is connected."""
        return

    @abstractmethod
    def load(self, acquisition: Acquisition) -> None:
        """Set up for this batch. `fetch` must then give what the acquisition `keeps`."""
