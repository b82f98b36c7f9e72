"""Running routines on a station: acquire, save, fit, update."""

import json
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from qcodes.utils import NumpyJSONEncoder

from qeed_lab.calibration.jobs import Job, SampleRates, at_sample_rates, play
from qeed_lab.calibration.lanes import Lane, Lanes
from qeed_lab.calibration.options import RoutineOptions, SetOptions
from qeed_lab.calibration.replay import Replay
from qeed_lab.calibration.reset import reset_update, why_longer, with_longer_reset
from qeed_lab.calibration.routine import Options, Routine, Subjects, Target, qubits_of, target_on
from qeed_lab.calibration.routines import blockade, frame_timing, idle
from qeed_lab.calibration.store import precision
from qeed_lab.calibration.store.applying import Changes, apply_changes, differences, follow_store
from qeed_lab.calibration.store.versions import CalibrationStore, was_stored
from qeed_lab.calibration.timing_check import remember_timing
from qeed_lab.calibration.verdicts import fit_measurement, unplayable, with_advice, within_limits
from qeed_lab.device.blockade import OF_THE_PAIR
from qeed_lab.errors import CapacityError, InputError
from qeed_lab.fitting.results import Fit
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress, as_progress, doing
from qeed_lab.runs import Measurement
from qeed_lab.runs.measurement import scope_of
from qeed_lab.runs.player import Saved
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.runs.scope import Scope
from qeed_lab.units import computed

T = TypeVar("T")


@dataclass(frozen=True)
class StepResult:
    """A fit on one qubit or coupler, and (old, new) for each setting that it changed.

    A tune-up goes on past a step that is rejected but not `needed`. A check that nobody asked
    for, or an attempt that another replaced, is in the report but not among the results. `text`
    is for the summary, and `remark` for the step's own part of the report. `of_set` has the
    qubits of a routine that runs once on a whole set.
    """

    qubit: str
    fit: Fit
    changes: Changes = field(default_factory=dict)
    measurement: Measurement | None = None
    needed: bool = True
    text: str = ""
    is_unasked: bool = False
    remark: str = ""
    of_set: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        return ",".join(self.of_set) or self.qubit


class Brought(NamedTuple):
    """A task that a procedure brings along: `before` it, `after` it, or `last` of the whole run.

    One that would come after it is left out where the run has that task anyway.
    """

    task: "Routine[Any] | Procedure[Any]"
    when: Literal["before", "after", "last"]
    subjects: Subjects | None = None
    is_needed: bool = True
    only_on_whole_chip: bool = True


@dataclass(frozen=True)
class Procedure(Generic[Options]):
    """Several routines in turn: `run(session, qubit or coupler, options)` takes the steps.

    With `on_groups`, it gets a list of qubits that act on each other in place of one.
    """

    name: str
    options: type[Options]
    run: Callable[["Session", Any, Options], None]
    on_pair: bool = False
    on_groups: bool = False
    subjects: Subjects | None = None
    brings: tuple[Brought, ...] = ()


class NeededFitRejected(Exception):
    """A fit that later steps rest on was rejected."""


class Session:
    """The steps of one run. Without a store, only the open station is changed.

    If the writer holds an interrupted run, steps that it finished are taken from it. `preamble`
    is saved among the options of a new run's first measurement. In `each`, every subject has a
    copy of the session, whose `steps` end with its own.
    """

    def __init__(
        self,
        bench: Bench,
        writer: RunWriter,
        store: CalibrationStore | None,
        progress: Progress | bool | None = None,
        preamble: Mapping[str, Any] | None = None,
    ) -> None:
        self.bench, self.writer, self._store = bench, writer, store
        self.progress, self._preamble = as_progress(progress), _as_saved(preamble or {})
        self.steps: list[StepResult] = []
        # By instrument, values that are not stored yet, and that other subjects' steps play too.
        self.trials: dict[str, Mapping[str, Any]] = {}
        # Subjects that a needed step has stopped. No routine takes them as its sources.
        self.failed: set[str] = set()
        self._last: dict[str, tuple[Routine[Any], RoutineOptions]] = {}
        self._earlier = Replay(writer.run.measurements)
        self._replayed: Measurement | None = None
        self._is_followed, self._number = False, 0
        self._well_timed: set[str] = set()
        self._measured: set[str] = set()
        self._lane: Lane | None = None
        self._refused: tuple[str, InputError] | None = None

    def each(self, subjects: Iterable[str], work: Callable[["Session", str], object]) -> list[str]:
        """Take `work(session, subject)` forward for all the subjects together.

        One that fails does not stop the others. Returns those that failed.
        """
        own, failed, first = {name: copy(self) for name in subjects}, set[str](), len(self.steps)

        def run(subject: str, lane: Lane | None = None) -> None:
            session = own[subject]
            session._lane = lane
            try:
                with session.failing_alone(subject):
                    work(session, subject)
            except NeededFitRejected:
                failed.add(subject)

        for session in own.values():
            session.steps = list(self.steps)
        try:
            if len(own) == 1:
                run(next(iter(own)))
            else:
                order = self.bench.setup.along_couplings(own)
                Lanes({name: partial(run, name) for name in order}).run(self._play)
        finally:
            self.steps += [step for session in own.values() for step in session.steps[first:]]
        return [name for name in own if name in failed]

    @contextmanager
    def failing_alone(self, subject: str) -> Iterator[None]:
        """Among other subjects, a plan that is refused in mid-run counts as a rejected fit."""
        try:
            yield
        except InputError as error:
            routine, refusal = self._refused or ("", None)
            if error is not refusal or not (self.writer.started and self._has_company(subject)):
                raise
            self.steps.append(StepResult(subject, unplayable(routine, error)))
            raise NeededFitRejected from error

    def once(self, name: Hashable, sharers: Collection[str], work: Callable[[], T]) -> T:
        """For what belongs to a port or a coupling that the qubits `sharers` have in common.

        They wait for each other here. The first does `work`, and all get its result. If that is
        false, or if it fails, the next one tries.
        """
        return self._lane.once(name, sharers, work) if self._lane else work()

    def step(
        self,
        routine: Routine[Options],
        subject: str,
        options: Options,
        *,
        needed: bool = True,
        sample_rates: SampleRates | None = None,
    ) -> StepResult:
        """Measure, fit and conclude. `sample_rates`, by AWG, hold for this step alone."""
        if routine is not frame_timing.ROUTINE and routine not in blockade.ROUTINES:
            self._check_timing(subject, options)
        name, rates = routine.name, sample_rates or {}
        if name in idle.LONG_WAITS and idle.is_near_the_lo(self.bench.qubits[subject].settings):
            check = self.step(idle.ROUTINE, subject, idle.options_before(options), needed=needed)
            if not check.fit.ok:
                return check
            self.amend(is_unasked=True)
        self._take_repeats(subject, name)
        self._last[subject], sources = (routine, options), self.sources(routine, subject, options)
        earlier = self._earlier.finished(name, subject, needed=needed, sources=sources)
        self._replayed = earlier.measurement if earlier else None
        self._is_followed = self._earlier.has_more(subject)
        try:
            self._number, measurement = earlier or self._new(routine, subject, options, rates)
        except InputError as error:
            # Such as a long wait, on an AWG that must store it.
            if needed or not (isinstance(error, CapacityError) and self.writer.started):
                raise
            return self.conclude(
                StepResult(subject, unplayable(name, error), needed=False), {}, name
            )
        fitting = f"fitting {doing(name, measurement.qubits, self.bench.qubits)}"
        self.progress(fitting, 0, 1)
        fit = with_advice(fit_measurement(routine, measurement), measurement)
        self.progress(fitting, 1, 1)
        if routine is frame_timing.ROUTINE and not self._replayed:
            remember_timing(self.bench, subject, fit, self.writer.data_dir)
        # A mixer's corrections belong to its port.
        owner, found, longer = scope_of(measurement).updates or subject, {}, {}
        if fit.ok:
            now, longer = (
                precision.settings_as_known(self.bench, owner),
                reset_update(fit, measurement),
            )
            found = {**routine.update(fit, measurement, now), **longer}
            fit = within_limits(self.bench, fit, owner, precision.values_of(found))
        if not self._replayed:
            measurement = replace(measurement, fit=fit.to_data())
            self.writer.update(measurement, self._number)
        of_set = options.qubits or () if isinstance(options, SetOptions) else ()
        step = StepResult(owner, fit, {}, measurement, needed, of_set=of_set)
        if again := with_longer_reset(routine, fit):
            self.steps.append(replace(step, needed=False, is_unasked=True))
            return self.step(again, subject, options, needed=needed, sample_rates=rates)
        return self.conclude(replace(step, remark=why_longer(longer)), found, name)

    def sources(self, routine: Routine[Options], subject: str, options: Options) -> tuple[str, ...]:
        stated = routine.sources(self.bench.setup, subject, options) if routine.sources else ()
        return tuple(name for name in stated if name not in self.failed)

    def _take_repeats(self, subject: str, following: str) -> None:
        """A resumed procedure starts from better values, so it may ask for fewer attempts."""
        routine, options = self._last.get(subject, (None, None))
        while (
            routine and routine.name != following and self._earlier.repeats(routine.name, subject)
        ):
            self.set_aside(self.step(routine, subject, options, needed=False))

    def conclude(self, step: StepResult, update: Mapping[str, Any], cause: str) -> StepResult:
        """Record a step, and apply its settings unless it is rejected.

        Raises NeededFitRejected, after recording it, if it is rejected and `needed`.
        """
        settings, errors = precision.values_of(update), precision.errors_from(step.fit, update)
        step = replace(step, fit=within_limits(self.bench, step.fit, step.qubit, settings))
        # A step that a resumed run has behind it is not judged by what came after it.
        is_past = self.was_replayed and self._is_followed
        if (
            step.fit.ok
            and not is_past
            and (finer := precision.finer_ones(self.bench, step.qubit, settings, errors))
        ):
            settings, errors = precision.without(settings, finer), precision.without(errors, finer)
            stays = f"{' and '.join(finer)} had been measured more finely and agreed, so stayed."
            step = replace(step, remark=f"{step.remark} {stays}".strip())
        # Recorded first, so that the report shows the fit even if the store cannot be written.
        self.steps.append(step)
        if step.fit.ok:
            self.steps[-1] = replace(step, changes=self._change(step, settings, errors, cause))
            self._give_to_partner(
                step, {k: v for k, v in update.items() if k in OF_THE_PAIR}, cause
            )
        elif step.needed:
            raise NeededFitRejected
        return self.steps[-1]

    def _give_to_partner(self, step: StepResult, update: Mapping[str, Any], cause: str) -> None:
        """Its record goes before the step's own, which procedures look for at the end."""
        own = self.bench.qubits.get(step.qubit)
        if update and own and (partner := own.settings.partner):
            fit = replace(step.fit, panels=())
            shared = StepResult(partner, fit, is_unasked=True, remark=f"As for {step.qubit}.")
            now = {key: getattr(own.settings, key) for key in update}
            changes = self._change(shared, now, precision.errors_from(fit, update), cause)
            self.steps.insert(-1, replace(shared, changes=changes))

    def amend(self, **changes: Any) -> StepResult:
        """Change the record of the last step."""
        self.steps[-1] = replace(self.steps[-1], **changes)
        return self.steps[-1]

    def set_aside(self, step: StepResult) -> None:
        """It stays in the report. If it was rejected, it is not among the results."""
        self.steps[:] = [
            replace(each, is_unasked=True) if each is step and not step.fit.ok else each
            for each in self.steps
        ]

    @property
    def was_replayed(self) -> bool:
        """The last step was taken from the run that is being resumed."""
        return self._replayed is not None

    @property
    def measured_nothing(self) -> bool:
        """Every step so far was taken from that run."""
        return bool(self.steps) and not self._measured

    def _has_company(self, subject: str) -> bool:
        return bool(self._lane) or any(
            step.qubit != subject
            for step in self.steps
            if step.qubit in self.bench.qubits and step.needed
        )

    def _check_timing(self, subject: str, options: RoutineOptions) -> None:
        """It is repeated until there is a signal to judge by."""
        setup = self.bench.setup
        for qubit in qubits_of(self.bench, subject):
            if qubit not in self._well_timed and frame_timing.is_wanted(setup, qubit):
                check = self.step(frame_timing.ROUTINE, qubit, RoutineOptions(shots=options.shots))
                self.amend(is_unasked=True)
                if not check.fit.warnings:
                    self._well_timed.add(qubit)

    def _change(
        self, step: StepResult, settings: Mapping[str, Any], errors: Mapping[str, float], cause: str
    ) -> Changes:
        run, changes = self.writer.run.path.parent.name, {}
        if not self._stored_before(run, cause):
            changes = apply_changes(
                self.bench, step.qubit, settings, self._store, cause, run, errors, self._number
            )
        if not (self._replayed and step.measurement):
            return changes
        setup = self._replayed.setup
        then: Any = {**setup.ports, **setup.qubits, **setup.couplers}[step.qubit]
        with computed():
            return differences(then, then.changed(**settings))

    def _stored_before(self, run: str, cause: str) -> bool:
        """What was stored once is not stored again, since it may have been rolled back."""
        if not (self._replayed and self._store):
            return False
        # Of finished steps, only the last can have been cut off before it reached the store.
        since = self._replayed.calibration_version
        return self._is_followed or was_stored(self._store, run, cause, self._number, since)

    def _new(
        self, routine: Routine[Options], subject: str, options: Options, rates: SampleRates
    ) -> Saved:
        """A plan is made again if another subject's step changes what it was made from."""
        begun, sources = self._earlier.begun(subject), self.sources(routine, subject, options)
        self._measured.add(subject)
        while True:
            if self._store:
                follow_store(self.bench)
            with self._refusing(routine.name), at_sample_rates(self.bench, rates):
                target = target_on(self.bench, subject)
                if isinstance(target, Target):
                    target = replace(target, sources=sources)
                plan = routine.plan(target, options)
            saved = _as_saved(plan.options) | Scope(source_qubits=sources).to_data()
            plan = replace(plan, routine=routine.name, options=saved)
            job = Job(plan, self.bench, routine.ignores_zz, rates, begun)
            if not self._lane:
                self._play([job])
            with self._refusing(routine.name):
                if self._lane:
                    self._lane.submit(job)
                if job.refusal:
                    raise job.refusal
            if job.result:
                return job.result

    @contextmanager
    def _refusing(self, routine: str) -> Iterator[None]:
        """An InputError in here is about one subject's plan, and not about the whole run."""
        try:
            yield
        except InputError as error:
            self._refused = routine, error
            raise

    def _play(self, group: Sequence[Job]) -> None:
        play(group, self.writer, self.progress, self._preamble, self.trials)


def _as_saved(options: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(dict(options), cls=NumpyJSONEncoder))
