"""Splitting a sweep into programs that each fit the AWGs and finish soon."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from qeed_lab.compiler.program import Compiled, Program, Programs
from qeed_lab.compiler.readout_windows import ReadoutWindow, windows_by_trigger
from qeed_lab.compiler.schedule import Decoding, Reading, Schedule
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import EXTERNAL
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.errors import CapacityError, InputError, located
from qeed_lab.instruments import Awg
from qeed_lab.instruments.digitiser import Pace
from qeed_lab.runs.merging import Sweeps
from qeed_lab.runs.pacing import pace_of, with_longer_end

# Data reach the disk batch by batch, so this is the most that an interruption can cost.
BATCH_SECONDS = 10.0
_MOST_SAMPLES_IN_BATCH = 8_000_000
_MOST_SAMPLES_KEPT = 20_000_000

ByAwg = Mapping[str, Compiled]
Shares = Mapping[str, Schedule]


class Batch(NamedTuple):
    """Consecutive points. `programs` is None, though checked, if keeping them would cost memory.

    `seconds` is how long all their shots play. All points have the same `readings`. `echoes` has a
    row for each trigger of each point.
    """

    points: range
    programs: ByAwg | None
    echoes: tuple[tuple[ReadoutWindow, ...], ...] = ()
    pace: Pace | None = None
    seconds: float = 0.0
    readings: tuple[Reading, ...] = ()
    decodings: tuple[tuple[Decoding, ...], ...] = ()

    @property
    def triggers(self) -> int:
        """In each shot."""
        return self.readings[-1].trigger + 1


def programs_for(
    scheduler: Sweeps,
    awgs: Mapping[str, Awg],
    points: range | None = None,
    *,
    paced: bool = False,
) -> ByAwg:
    shares = map(scheduler.shares, points or range(scheduler.points))
    if paced:
        return _compiled(with_longer_end(list(shares), scheduler.setup), scheduler.setup, awgs)
    return _compiled(shares if len(awgs) == 1 else list(shares), scheduler.setup, awgs)


def notes_on(programs: ByAwg, scheduler: Scheduler, awgs: Mapping[str, Awg]) -> tuple[str, ...]:
    notes = list(scheduler.notes)
    for name, program in programs.items():
        notes += [f"{name}: {note}" if len(programs) > 1 else note for note in program.notes]
        settings = awgs[name].settings
        follows = scheduler.setup.timings[name].trigger
        if len(programs) > 1 and follows and settings.reference_clock != "external":
            notes.append(
                f"{name} is not known to share its leader's clock, so the two may drift apart "
                "within a shot. Connect its reference input, and set `reference_clock: external`"
            )
    return tuple(notes)


def as_one(programs: ByAwg, scheduler: Scheduler, awgs: Mapping[str, Awg]) -> Compiled:
    """What a user is given: the only program, or all of them by AWG."""
    whole = next(iter(programs.values())) if len(programs) == 1 else Programs(programs)
    return replace(whole, notes=notes_on(programs, scheduler, awgs))


def start_apart(setup: Setup) -> bool:
    """AWGs that wait for one outside trigger are not armed at once, so cannot count its pulses."""
    return sum(timing.trigger == EXTERNAL for timing in setup.timings.values()) > 1


def plan_batches(
    scheduler: Sweeps,
    awgs: Mapping[str, Awg],
    shots: int,
    max_points: int,
    first: int = 0,
    *,
    with_echoes: bool = False,
    paced: bool = False,
) -> list[Batch]:
    """Compile every point from `first` on, so that any fault shows before a byte goes out."""
    batches, kept = list[Batch](), 0
    for group in _groups(
        scheduler, shots, 1 if start_apart(scheduler.setup) else max_points, first
    ):
        for part, programs in _fitting(group, scheduler.setup, awgs, paced=paced):
            count, pace = len(part), pace_of(part, programs, scheduler.setup) if paced else None
            kept += sum(program.memory for program in programs.values())
            keep = kept <= _MOST_SAMPLES_KEPT or not batches
            points = range(first, first + count)
            seconds = shots * _pass_seconds(part, programs, scheduler.setup)
            rows = [windows_by_trigger(each, scheduler.setup) for each in part if with_echoes]
            echoes = tuple(row for point in rows for row in point)
            marked = [each[scheduler.setup.awg_of(READOUT_MARKER)] for each in part]
            read = marked[0].readings, tuple(each.decoding for each in marked)
            batches.append(Batch(points, programs if keep else None, echoes, pace, seconds, *read))
            first += count
    return batches


def _pass_seconds(points: list[Shares], programs: ByAwg, setup: Setup) -> float:
    leader, timing = next(iter(setup.timings.items()))
    samples = sum(each[leader].length + each[leader].reset for each in points)
    if isinstance(program := programs[leader], Program):
        samples = max(samples, sum(entry.length * entry.repeats for entry in program.entries))
    return samples / timing.sample_rate


def _compiled(shares: Iterable[Shares], setup: Setup, awgs: Mapping[str, Awg]) -> ByAwg:
    programs = {}
    for name, awg in awgs.items():
        with located(name if len(awgs) > 1 else ""):
            programs[name] = awg.compile((each[name] for each in shares), setup.on(name))
    return programs


def _groups(scheduler: Sweeps, shots: int, max_points: int, first: int) -> Iterator[list[Shares]]:
    group: list[Shares] = []
    seconds, samples, readings = 0.0, 0, None
    leader, timing = next(iter(scheduler.setup.timings.items()))
    for shares in map(scheduler.shares, range(first, scheduler.points)):
        leading = shares[leader]
        if not leading.measured or leading.measured != scheduler.measured:
            raise InputError("to be run, every point must have the same `measure`. Add one.")
        marked = shares[scheduler.setup.awg_of(READOUT_MARKER)]
        if set(marked.readings) != (readings := readings or set(marked.readings)):
            raise InputError(
                f"{marked.label} has other readings than the points before. To be run, all must "
                "have the same names, order and `keep`."
            )
        group.append(shares)
        seconds += shots * (leading.length + leading.reset) / timing.sample_rate
        samples += sum(pulse.length for share in shares.values() for pulse in share.pulses)
        full = seconds >= BATCH_SECONDS or samples >= _MOST_SAMPLES_IN_BATCH
        if full or len(group) >= max_points // len(marked.triggers):
            yield group
            group, seconds, samples = [], 0.0, 0
    if group:
        yield group


def _fitting(
    group: list[Shares], setup: Setup, awgs: Mapping[str, Awg], *, paced: bool
) -> Iterator[tuple[list[Shares], ByAwg]]:
    size = len(group)
    while group:
        part = with_longer_end(group[:size], setup) if paced else group[:size]
        try:
            programs = _compiled(part, setup, awgs)
        except CapacityError:
            if size == 1:
                raise
            size = (size + 1) // 2
        else:
            yield part, programs
            group = group[size:]
