"""A sequencer that acquires: a window at each trigger, and a count of the sweep's passes."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from qeed_lab.compiler.modulation import check_below_nyquist
from qeed_lab.compiler.program import AwgLimits, check_capacity
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.errors import CapacityError, InputError
from qeed_lab.instruments.qblox.integration import (
    LONGEST_PLAIN,
    MOST_WEIGHTS,
    PLAIN_GRID,
    SCOPE_SAMPLES,
    STEPS_PER_HZ,
    WEIGHT_MEMORY,
    Window,
)
from qeed_lab.instruments.qblox.lanes import InputLane
from qeed_lab.instruments.qblox.models import RATE
from qeed_lab.instruments.qblox.q1asm import SHORTEST, program_text, timed
from qeed_lab.instruments.qblox.track import Inputs, Track
from qeed_lab.instruments.qblox.track_writer import Cue, Margins, TrackWriter
from qeed_lab.pulses.shapes import Reals

# Loops take the registers from R0 up.
_BIN, _WEIGHT, _PASSES = "R60", "R61", "R62"
# The oscillator is set this many ns early, so that it has settled when the window opens.
_SETTLING = 64
_LEAST_BETWEEN_ACQUISITIONS = 300
# The most that `track` adds to a program: its registers, the loop and the last wait.
_FRAME = 8
# The demodulator multiplies by the root of two, which the modulator took away.
_DEMODULATOR_GAIN = math.sqrt(2)


class InputWriter(TrackWriter[InputLane]):
    """With `for_scope`, a window only starts the scope, and its sum is of no use."""

    def __init__(
        self, lane: InputLane, margins: Margins, limits: AwgLimits, for_scope: bool = False
    ) -> None:
        super().__init__(lane, margins, limits)
        self._instructions += _FRAME
        self._for_scope = for_scope
        self._windows: list[Window | None] = []
        self._plain: int | None = None
        self._weights: list[Reals] = []
        self._factors: list[complex] = []

    def add_reading(self, schedule: Schedule, windows: Sequence[Mapping[str, Window]]) -> None:
        """A window would restart the scope while it records, so shots meanwhile have none."""
        self._windows = [row.get(self.lane.qubit) for row in windows]
        self.add_shot(schedule)
        self._windows = []
        for _ in range(self._margins.shots_in_a_trace(schedule) - 1 if self._for_scope else 0):
            self.add_shot(schedule)

    def track(self, held: frozenset[int], passes: int = 0, apart: bool = False) -> Track:
        """It ends after `passes` through the sweep, if any. With `apart`, each has its own bins."""
        registers = [f"move 0,{_BIN}", f"move {passes},{_PASSES}"]
        opening = [*timed(registers, "wait ", _SETTLING), *self._opening]
        ending = [f"loop {_PASSES},@sweep", f"wait {SCOPE_SAMPLES}"] if passes else None
        again = [] if apart else [f"move 0,{_BIN}"]
        text = program_text(opening, self._sweep, again, ending)
        bins = len(self._factors) * (passes if apart else 1)
        inputs = Inputs(tuple(self._weights), self._plain or PLAIN_GRID, bins, tuple(self._factors))
        return replace(super().track(held), text=text, inputs=inputs)

    def _cues(self, schedule: Schedule) -> list[Cue]:
        cues, ready, due = list[Cue](), -math.inf, -math.inf
        for (rise, fall), window in zip_longest(schedule.triggers, self._windows):
            own = self._at_trigger(rise, fall, window)
            opens = rise + window.first if window else math.inf
            if own and (short := max(ready - own[0].start, due - opens)) > 0:
                raise InputError(
                    f"two readings are too close: a sequencer is set {_SETTLING} ns before a "
                    "trigger, once the last echo's window has closed, and its windows open at "
                    f"least {_LEAST_BETWEEN_ACQUISITIONS} ns apart. Put a delay of {short:,.0f} ns "
                    "or more between them."
                )
            cues += own
            ready = cues[-1].start + SHORTEST if cues else ready
            if window:
                ready, due = max(ready, opens + window.samples), opens + _LEAST_BETWEEN_ACQUISITIONS
        return cues

    def _at_trigger(self, rise: int, fall: int, window: Window | None) -> list[Cue]:
        cues = dict[int, Cue]()
        opens = None if window is None else rise + window.first
        if window is not None and opens is not None:
            cues = {cue.start: cue for cue in self._acquiring(window, opens, rise)}

        def placed(edge: int) -> int:
            """No cable waits for this marker, so an edge gives way to the window."""
            return opens if opens is not None and abs(edge - opens) < SHORTEST else edge

        rise = placed(rise)
        edges = {rise: self.lane.marker_bit, placed(max(fall, rise + SHORTEST)): 0}
        for time, bits in edges.items() if self.lane.marker_bit else ():
            own = cues.get(time, Cue(time, (), "upd_param "))
            cues[time] = own._replace(settings=[f"set_mrk {bits}"])
        if window is not None:
            cues[max(cues) + SHORTEST] = Cue(
                max(cues) + SHORTEST, [f"add {_BIN},1,{_BIN}"], "wait "
            )
        return [cues[time] for time in sorted(cues)]

    def _acquiring(self, window: Window, opens: int, rise: int) -> list[Cue]:
        frequency, tuned = window.steps / STEPS_PER_HZ, rise - _SETTLING
        check_below_nyquist(frequency, RATE)
        settings, instruction = ["reset_ph", f"set_freq {window.steps}"], f"acquire 0,{_BIN},"
        if not self._for_scope and (weights := self._weights_of(window)) is not None:
            settings.append(f"move {self._stored(weights)},{_WEIGHT}")
            instruction = f"acquire_weighed 0,{_BIN},{_WEIGHT},{_WEIGHT},"
        early = cmath.exp(1j * math.tau * frequency * (opens - tuned) / RATE)
        share = (1, -1j * (len(window.parts) > 1))[self.lane.part]
        self._factors.append(share * window.turn * early / window.samples / _DEMODULATOR_GAIN)
        return [Cue(tuned, settings, "upd_param "), Cue(opens, (), instruction)]

    def _weights_of(self, window: Window) -> Reals | None:
        """A sequencer has one length for plain windows. Any other is made of weights of 1."""
        if self.lane.part < len(window.parts):
            return window.parts[self.lane.part]
        if self.lane.part:  # this point has no use for a second sequencer
            return np.zeros(SHORTEST)
        is_plain = not window.samples % PLAIN_GRID and window.samples <= LONGEST_PLAIN
        if is_plain and self._plain in (None, window.samples):
            self._plain = window.samples
            return None
        _check_length(window.samples)
        return np.ones(window.samples)

    def _stored(self, weights: Reals) -> int:
        _check_length(len(weights))
        weights = np.pad(np.clip(weights, -1, 1), (0, max(SHORTEST - len(weights), 0)))
        for index, known in enumerate(self._weights):
            if np.array_equal(known, weights):
                return index
        self._weights.append(weights)
        check_capacity(sum(map(len, self._weights)), WEIGHT_MEMORY, "samples of weights")
        check_capacity(len(self._weights), MOST_WEIGHTS, "sets of weights")
        return len(self._weights) - 1


def _check_length(samples: int) -> None:
    if samples > WEIGHT_MEMORY:
        raise CapacityError(
            f"a window of {samples:,} ns is longer than the {WEIGHT_MEMORY:,} weights that a "
            f"sequencer holds. A longer one has no weights, and lasts a multiple of {PLAIN_GRID} "
            "ns, up to 16 ms."
        )
