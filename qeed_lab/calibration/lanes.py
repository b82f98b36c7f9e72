"""Taking the procedures of several qubits forward together.

A procedure is plain code for one qubit. It runs as a coroutine, its lane, which pauses where it has
a plan to play. When all have paused, the plans that go together are played as one. All of it
happens in one thread and in a fixed order, so a seed repeats it, and holds and signals work as
for one qubit.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextvars import copy_context
from typing import Any, TypeVar

from greenlet import greenlet

from qeed_lab.calibration.jobs import Job, next_group

T = TypeVar("T")

_ARRIVED, _PASSED = 1, 2


class Lane:
    """One subject's procedure. While it is paused, it has a `job` or something to wait `until`."""

    def __init__(self, lanes: "Lanes", subject: str, work: Callable[["Lane"], None]) -> None:
        self.subject, self._lanes = subject, lanes
        self.coroutine = greenlet(lambda: work(self))
        self.coroutine.gr_context = copy_context()
        self.job: Job | None = None
        self.inputs: list[Any] = []
        self.until: Callable[[], bool] | None = None
        # The newest routine that it has reached, the changes of routine since, and the repeats.
        self.stage = (-1, 0, 0)
        self._routine = ""
        self._calls: dict[Hashable, int] = {}
        self._marks: dict[Hashable, int] = {}

    def submit(self, job: Job) -> None:
        """Returns once it is played or refused, or once its plan must be made again."""
        ranks, routine = self._lanes.ranks, job.plan.routine
        rank, (newest, changes, repeats) = ranks.setdefault(routine, len(ranks)), self.stage
        if rank > newest:
            self.stage = rank, 0, 0
        elif routine != self._routine:
            self.stage = newest, changes + 1, 0
        else:
            self.stage = newest, changes, repeats + 1
        self._routine, self.inputs = routine, job.inputs(self.subject)
        self.job = job
        self._lanes.runner.switch()

    def once(self, name: Hashable, sharers: Collection[str], work: Callable[[], T]) -> T:
        """See `Session.once`."""
        self._calls[name] = self._calls.get(name, 0) + 1
        key, results = (name, self._calls[name]), self._lanes.results
        others = [lane for lane in self._lanes.all if lane is self or lane.subject in sharers]
        self._marks[key] = _ARRIVED
        self._wait(lambda: _have(others, key, _ARRIVED))
        self._wait(lambda: _have(others[: others.index(self)], key, _PASSED))
        try:
            results[key] = results.get(key) or work()
        finally:
            self._marks[key] = _PASSED
        self._wait(lambda: bool(results[key]) or _have(others, key, _PASSED))
        return results[key]

    def _wait(self, until: Callable[[], bool]) -> None:
        if not until():
            self.until = until
            self._lanes.runner.switch()

    def is_free(self) -> bool:
        if not (job := self.job):
            return not self.until or self.until()
        return bool(job.result or job.refusal) or job.inputs(self.subject) != self.inputs

    def go_on(self) -> None:
        self.job = self.until = None
        self.coroutine.switch()


def _have(lanes: Sequence[Lane], key: Hashable, mark: int) -> bool:
    return all(lane.coroutine.dead or lane._marks.get(key, 0) >= mark for lane in lanes)


class Lanes:
    """The lane that is furthest behind plays first, so that the same steps meet in one batch.

    Routines are ranked in the order in which any lane first asked for them.
    """

    def __init__(self, works: Mapping[str, Callable[[Lane], None]]) -> None:
        self.runner = greenlet.getcurrent()
        self.all = [Lane(self, subject, work) for subject, work in works.items()]
        self.ranks: dict[str, int] = {}
        self.results: dict[Hashable, Any] = {}

    def run(self, play: Callable[[Sequence[Job]], None]) -> None:
        """Until every lane has ended. An error in one, or a signal, unwinds all the others."""
        try:
            while alive := [lane for lane in self.all if not lane.coroutine.dead]:
                if free := [lane for lane in alive if lane.is_free()]:
                    for lane in free:
                        lane.go_on()
                elif jobs := {lane.job: lane.stage for lane in alive if lane.job}:
                    order = sorted(jobs, key=lambda job: (not job.begun, jobs[job]))
                    steps = [(not job.begun, jobs[job][:2]) for job in order]
                    level = sum(bool(job.begun) for job in order) or steps.count(steps[0])
                    play(next_group(order, level))
                else:  # they came to their shared steps in different orders
                    alive[0].go_on()
        finally:
            for lane in self.all:
                lane.coroutine.throw()
