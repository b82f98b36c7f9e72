"""Plans that wait to be played: which of them go together, and playing those."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from qeed_lab.calibration.footprints import Footprint, footprint_of, may_join
from qeed_lab.calibration.timing_check import check_before
from qeed_lab.errors import InputError
from qeed_lab.instruments.configured import settings_restored
from qeed_lab.instruments.holds import holding
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress
from qeed_lab.runs.played_setup import overridden
from qeed_lab.runs.player import Part, Plan, Playback, Saved
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.runs.scope import Scope
from qeed_lab.sequences.sequence import contents, with_shots
from qeed_lab.sequences.sweeps import count_points

# A plan of a later step goes along if it makes a batch longer by no more than this.
_RIDE = 1.1

SampleRates = Mapping[str, float]


@contextmanager
def at_sample_rates(bench: Bench, rates: SampleRates) -> Iterator[None]:
    with settings_restored(bench.all_awgs[name] for name in rates):
        for name, rate in rates.items():
            bench.all_awgs[name].configure(sample_rate=rate)
        yield


@dataclass(eq=False)
class Job:
    """One step's plan. `sample_rates`, by AWG, stand in for the station's own while it plays.

    `begun` is what an interrupted run holds of it. In the end it has a `result` or a `refusal`.
    """

    plan: Plan
    bench: Bench
    ignores_zz: bool = False
    sample_rates: SampleRates = field(default_factory=dict)
    begun: Saved | None = None
    result: Saved | None = None
    refusal: InputError | None = None

    @cached_property
    def footprint(self) -> Footprint:
        with at_sample_rates(self.bench, self.sample_rates):
            return footprint_of(self.plan, self.bench, ignores_zz=self.ignores_zz)

    @cached_property
    def points(self) -> int:
        return count_points(contents(self.plan.sequence)[1])

    def inputs(self, subject: str) -> list[Any]:
        """The settings that the plan was made from, which another qubit's step may change."""
        names, tunable = self.footprint.qubits | self.footprint.ports, self.bench.tunable
        return [tunable[name].settings for name in sorted({subject, *names} & tunable.keys())]


def next_group(jobs: Sequence[Job], level: int) -> list[Job]:
    """The first job, and those that can go with it. The first `level` jobs are at the same step.

    All get as many points and shots as the one that asks for most. So a job at the same step joins
    if that beats playing it afterwards. A later one may yet find better company, and joins only
    if it costs next to nothing.
    """
    group, bench = [jobs[0]], jobs[0].bench
    setup = bench.setup
    for place, job in enumerate(jobs[1:], 1):
        most = _shots(group) + _shots([job]) if place < level else _RIDE * _shots(group)
        if (
            _shots([*group, job]) <= most
            and all(_rates_agree(job.sample_rates, each.sample_rates) for each in group)
            and may_join(job.footprint, [each.footprint for each in group], bench, setup)
        ):
            group.append(job)
    return group


def _shots(group: Sequence[Job]) -> int:
    return max(job.points for job in group) * max(job.plan.sequence.shots for job in group)


def _rates_agree(one: SampleRates, other: SampleRates) -> bool:
    return bool(one) == bool(other) and all(other.get(k, rate) == rate for k, rate in one.items())


@holding()
def play(
    group: Sequence[Job],
    writer: RunWriter,
    progress: Progress,
    preamble: Mapping[str, Any],
    trials: Mapping[str, Mapping[str, Any]],
) -> None:
    """At least the first job gets its result or its refusal.

    If the instruments cannot take the whole group, such as for want of oscillators, they get half.
    """
    bench, rates = group[0].bench, {k: v for job in group for k, v in job.sample_rates.items()}
    reset_time, shots = _reset_time(group), max(job.plan.sequence.shots for job in group)
    parts = list[Part]()
    for job in group:
        options = {**job.plan.options, **({} if writer.started or parts else preamble)}
        options |= Scope(played_reset_time=reset_time).to_data()
        plan = replace(job.plan, sequence=with_shots(job.plan.sequence, shots), options=options)
        parts.append(Part(plan, job.begun))
    check = check_before([part.plan for part in parts], bench, writer.data_dir, progress)
    with at_sample_rates(bench, rates):
        try:
            playback = Playback(parts, bench, reset_time, trials)
        except InputError as error:
            refusal = error
        else:
            for job, saved in zip(group, playback.play(writer, progress, check), strict=True):
                job.result = saved
            return
    if len(group) > 1:
        play(group[: len(group) // 2], writer, progress, preamble, trials)
    else:
        group[0].refusal = refusal


def _reset_time(group: Sequence[Job]) -> float | None:
    """The longest of the qubits that take part, or None on a chip where that changes nothing."""
    settings = {name: own for job in group for name, own in job.plan.settings.items()}
    qubits = overridden(group[0].bench.setup, settings).qubits
    if len({qubit.reset_time for qubit in qubits.values()}) == 1:
        return None
    return max(qubits[name].reset_time for job in group for name in job.footprint.qubits)
