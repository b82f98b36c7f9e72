"""Checking by the records' footers that each trigger was the one that was due."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InstrumentError
from qeed_lab.instruments.alazar.layout import FOOTER_BYTES
from qeed_lab.instruments.digitiser import Pace
from qeed_lab.units import show

# The counter has 40 bits on some cards, and the footer has room for 48.
_COUNTER = 2**40
_CLOCK_ERROR = 1e-4
_JITTER = 100e-9


def read_footers(records: NDArray[Any], inputs: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each record's timestamp in ticks, and its number.

    A footer takes the place of the last samples: its first half in A, and its second half in B.
    """
    tails = records[:, -FOOTER_BYTES // 2 :].reshape(len(records), -1, inputs)
    words = tails.swapaxes(1, 2).reshape(len(records), -1).astype(np.int64)
    return words[:, 1] | words[:, 2] << 16 | words[:, 3] << 32, words[:, 4] | words[:, 5] << 16


class TriggerCheck:
    """A lost trigger adds a whole gap to the one before it, and a stray one cuts a gap short."""

    def __init__(self, pace: Pace | None, inputs: int) -> None:
        self._pace, self._inputs = pace, inputs
        self._least = np.array(pace.gaps if pace else [0.0])
        self._first_round = np.zeros(len(self._least))
        self._taken = 0
        self._last = np.zeros((2, 0), np.int64)
        self._ruled_out: set[float] = set()

    def add(self, records: NDArray[Any], ticks: set[float]) -> None:
        """The next records. Their timestamps count in steps of one of `ticks`, in seconds.

        The candidates differ eightfold or more, so the wrong one cannot hide a lost trigger.
        """
        footers = np.concatenate([self._last, read_footers(records, self._inputs)], axis=1)
        steps, numbers = np.diff(footers)
        self._taken += len(records)
        self._last = footers[:, -1:]
        before = np.arange(self._taken - 1 - len(steps), self._taken - 1)
        if len(wrong := before[numbers % 2**32 != 1]):
            raise InstrumentError(
                f"the footer of record {wrong[0] + 2:,} does not follow the one before it, so "
                "records were lost or the card writes no footers. Update its firmware, or set "
                "`check_triggers: false` to do without them."
            )
        if not self._pace:
            return
        faults = {
            tick: self._first_fault(steps % _COUNTER, before, tick)
            for tick in ticks - self._ruled_out
        }
        self._ruled_out |= {tick for tick, fault in faults.items() if fault}
        if self._ruled_out >= ticks:
            number, gap, due = max(
                filter(None, faults.values()), key=lambda f: (f[0], -abs(f[1] - f[2]) / sum(f[1:]))
            )
            advice = "Check the marker's cable, and that trigger_level is half of its height."
            if self._pace.waits:
                advice += " If the outside trigger is not steady, set max_points to "
                advice += f"{self._pace.readings}."
            raise InstrumentError(
                f"a trigger was missed, or a stray one came: trigger {number:,} came "
                f"{show(gap, 's')} after the one before it, and was due after {show(due, 's')}. "
                f"This batch is dropped, since its shots could belong to other points. {advice}"
            )

    def _first_fault(
        self, steps: NDArray[Any], before: NDArray[Any], tick: float
    ) -> tuple[int, float, float] | None:
        """The trigger's number, the gap before it, and the gap that was due."""
        assert self._pace is not None
        gaps, points = steps * tick, before % len(self._least)
        due = self._least[points]
        slack = _JITTER + 2 * tick + _CLOCK_ERROR * due
        early = gaps < due - slack
        late = gaps > due + np.maximum(self._least.min() - slack, slack)
        if self._pace.waits:
            # Only the first round tells the pace of an outside trigger.
            is_first = before == points
            self._first_round[points[is_first]] = steps[is_first]
            step, usual = self._pace.readings, tick * self._first_round[points]
            half = tick * self._first_round[step - 1 :: step].min() / 2
            is_in_shot = (points + 1) % step > 0
            late = np.where(
                is_in_shot, late, (abs(gaps - usual) > half) & (len(self._least) > step)
            )
            due = np.where(early | is_in_shot, due, usual)
        return next(((before[k] + 2, gaps[k], due[k]) for k in np.flatnonzero(early | late)), None)
