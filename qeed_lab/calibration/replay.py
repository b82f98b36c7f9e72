"""The measurements of an interrupted run, for the steps that take it up again."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable

from qeed_lab.runs import Measurement
from qeed_lab.runs.measurement import scope_of
from qeed_lab.runs.player import Saved


class Replay:
    """Each qubit and each coupling has its own, in the order in which they were taken."""

    def __init__(self, measurements: Iterable[Measurement]) -> None:
        self._left = defaultdict[str, deque[Saved]](deque)
        for number, each in enumerate(measurements):
            self._left[scope_of(each).coupler or each.subject].append(Saved(number, each))

    def finished(
        self, routine: str, subject: str, *, needed: bool, sources: Collection[str]
    ) -> Saved | None:
        """A rejection that had stopped the subject is not taken, so that it is measured again.

        Nor is a measurement that lacks one of `sources`, which has been mended since.
        """
        left = self._left[subject]
        while left and (earlier := left[0].measurement).routine == routine:
            if set(sources) - set(scope_of(earlier).source_qubits):
                # What followed it goes too, up to where an earlier resumption took it again.
                left.popleft()
                while left and left[0].measurement.routine != routine:
                    left.popleft()
                continue
            if earlier.fit is None and len(left) == 1:
                return None
            saved = left.popleft()
            if earlier.fit and (earlier.fit["ok"] or not needed):
                return saved
        left.clear()
        return None

    def repeats(self, routine: str, subject: str) -> bool:
        """Whether the next is a finished one of this routine."""
        left = self._left[subject]
        return bool(left and left[0].measurement.fit) and left[0].measurement.routine == routine

    def begun(self, subject: str) -> Saved | None:
        """After `finished` has found none: the measurement that was cut short, if any."""
        return self._left[subject].pop() if self._left[subject] else None

    def has_more(self, subject: str) -> bool:
        return bool(self._left[subject])
