"""Splitting a sweep into programs that each fit the AWG and finish soon."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from qeed_lab.errors import CapacityError, InputError
from qeed_lab.instruments import Awg
from qeed_lab.sequences import Compiled
from qeed_lab.sequences.schedule import Schedule
from qeed_lab.sequences.scheduler import Scheduler

# Data reach the disk batch by batch, so this is the most that an interruption can cost.
_LONGEST_BATCH_SECONDS = 10.0
_MOST_SAMPLES_IN_BATCH = 8_000_000
_MOST_SAMPLES_KEPT = 20_000_000


@dataclass(frozen=True)
class Batch:
    """Consecutive points. `program` is None, though checked, if keeping it would cost memory."""

    points: range
    program: Compiled | None


def whole_program(scheduler: Scheduler, awg: Awg, points: range | None = None) -> Compiled:
    schedules = map(scheduler.schedule, points or range(scheduler.points))
    program = awg.compile(schedules, scheduler.setup)
    return replace(program, notes=(*scheduler.notes, *program.notes))


def plan_batches(
    scheduler: Scheduler, awg: Awg, shots: int, max_points: int, first: int = 0
) -> list[Batch]:
    """Compile every point from `first` on, so that any fault shows before a byte goes out."""
    batches, kept = list[Batch](), 0
    for group in _groups(scheduler, shots, max_points, first):
        for count, program in _fitting(group, scheduler, awg):
            kept += program.memory
            keep = kept <= _MOST_SAMPLES_KEPT or not batches
            batches.append(Batch(range(first, first + count), program if keep else None))
            first += count
    return batches


def _groups(
    scheduler: Scheduler, shots: int, max_points: int, first: int
) -> Iterator[list[Schedule]]:
    group: list[Schedule] = []
    seconds, samples = 0.0, 0
    measured = scheduler.schedule(0).measured
    for schedule in map(scheduler.schedule, range(first, scheduler.points)):
        if not measured or schedule.measured != measured:
            raise InputError("to be run, every point must end in the same `measure`. Add one.")
        group.append(schedule)
        seconds += shots * (schedule.length + schedule.reset) / scheduler.setup.sample_rate
        samples += sum(pulse.length for pulse in schedule.pulses)
        full = seconds >= _LONGEST_BATCH_SECONDS or samples >= _MOST_SAMPLES_IN_BATCH
        if full or len(group) == max_points:
            yield group
            group, seconds, samples = [], 0.0, 0
    if group:
        yield group


def _fitting(
    group: list[Schedule], scheduler: Scheduler, awg: Awg
) -> Iterator[tuple[int, Compiled]]:
    size = len(group)
    while group:
        try:
            program = awg.compile(group[:size], scheduler.setup)
        except CapacityError:
            if size == 1:
                raise
            size = (size + 1) // 2
        else:
            yield len(group[:size]), program
            group = group[size:]
