"""Calibrating a station."""

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from qcodes.station import Station

from qeed_lab.calibration import Fit
from qeed_lab.calibration.limits import groups_of
from qeed_lab.calibration.options import RoutineOptions, SetOptions
from qeed_lab.calibration.procedures.robust_gates import ROBUST_GATES
from qeed_lab.calibration.procedures.tune_up import TUNE_UP
from qeed_lab.calibration.request import Request, SavedRequest, Task, find_task
from qeed_lab.calibration.routine import Routine, qubits_of
from qeed_lab.calibration.routines import RoutineLike
from qeed_lab.calibration.session import Procedure, Session
from qeed_lab.calibration.stages import Stage, stages_of
from qeed_lab.calibration.store.applying import Changes, data_dir_of, store_of
from qeed_lab.calibration.store.versions import CalibrationStore, one_version
from qeed_lab.device.layer_clocks import mismatched_sets
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike, is_file
from qeed_lab.instruments.configured import settings_restored
from qeed_lab.instruments.holds import holding
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress
from qeed_lab.reports.run_report import reported, write_calibration_report
from qeed_lab.runs import Run
from qeed_lab.runs.measurement import distinct_notes
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.workflows.stations import StationLike, bench_of

OWN_ARGUMENTS = ("station", "routines", "qubit", "resume", "update", "data_dir", "db", "progress")
_CLOSED_LOOP = (TUNE_UP, ROBUST_GATES)
_NOT_STORED = "Nothing was stored: the changes shown are only proposed."


@dataclass(frozen=True)
class Calibration:
    """`changes` holds (before, after) by `qubit.setting`. `reason` says why it stopped short.

    `subjects` names the qubit, coupler or port of each fit, or its set as `q0,q1`. `failed` has the
    reason of each one that stopped. After `update=False`, `changes` is empty and `proposed` holds
    what would have changed.
    """

    run: Run
    fits: tuple[Fit, ...]
    changes: Mapping[str, tuple[Any, Any]]
    reason: str = ""
    notes: tuple[str, ...] = ()
    proposed: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    subjects: tuple[str, ...] = ()
    failed: Mapping[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.reason

    @property
    def shots(self) -> int:
        return self.run.shots

    @property
    def instrument_time(self) -> float:
        return self.run.instrument_time

    @property
    def elapsed_time(self) -> float | None:
        return self.run.elapsed_time

    @property
    def report(self) -> Path:
        return self.run.report

    def __repr__(self) -> str:
        accepted = f"{sum(fit.ok for fit in self.fits)} of {len(self.fits)} fits accepted"
        settings = ", ".join(self.proposed or self.changes) or "nothing"
        lines = [
            f"<Calibration: {accepted}" + ("" if self.ok else f", stopped at {self.reason}"),
            f"{'proposed' if self.proposed else 'changed'}: {settings}",
            f"report: {self.report}>",
        ]
        return "\n  ".join(lines)


@holding()
def calibrate(
    station: StationLike,
    routines: RoutineLike | Iterable[RoutineLike] = (),
    *,
    qubit: str | None = None,
    resume: bool = False,
    update: bool | None = None,
    data_dir: PathLike | None = None,
    db: Any = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Calibration:
    """Measure, fit, and store what is accepted. A rejected fit stops only its own qubit.

    With no `routines` this is the tune-up, followed by `robust_gates` if `robust=True`, a
    `detuning` or a `frequency_noise` is given. With no `qubit`, all are calibrated together, and
    the tune-up goes on to the couplings, the crosstalk and the two-qubit gates.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        routines: our routines by name; a lab's own as a `Routine` or as `module.NAME`.
        qubit: the only one to calibrate. Its robust gates are still judged on its neighbours too.
        resume: carry on the last run of these routines on this station, as it was begun.
        update: if False, nothing is stored and the station ends as it was.
        data_dir: by default the folder that the station was opened with.
        db: a QCoDeS database file or experiment, which gets the data as well.
        progress: True for a bar, or a function of (doing, done, total).
        options: such as `shots`; each goes to the routines that take it. Quantities are SI numbers,
            or text with a unit.

    Example:
        result = qeed_lab.calibrate("sim_transmon", "ramsey", shots=200)
        print(result.ok, result.fits[0].values["frequency_offset"], result.changes)
    """
    if isinstance(routines, Station):
        raise InputError("the station comes first, and then the routines. Swap them.")
    named = tuple(map(find_task, [routines] if isinstance(routines, str | Routine) else routines))
    if options.get("robust") is False:
        del options["robust"]
    states_noise = options.keys() & {"robust", "detuning", "frequency_noise"}
    tasks = named or (_CLOSED_LOOP if states_noise else (TUNE_UP,))
    request = Request(tasks, options, qubit, None if update is None else bool(update))
    request = request if resume else request.checked()
    data_dir = data_dir_of(station, data_dir)
    with bench_of(station, data_dir) as bench:
        name = bench.station.metadata.get("name")
        if resume and not named and not states_noise and _last_was_closed_loop(data_dir, name):
            request = replace(request, tasks=_CLOSED_LOOP)
        with closing(RunWriter(data_dir, _run_name(request.tasks), db)) as writer:
            if resume:
                writer.reopen(name)
                request = _resumed(request, writer.run, bench)
            work = stages_of(request, bench, whole_chip=not named and request.qubit is None)
            stores = request.update is not False
            store = store_of(bench, data_dir) if stores else None
            if store:
                store.version()  # a damaged store must show before the measuring, not after it
            session = Session(bench, writer, store, progress, request.to_save())
            with (
                one_version(None if named else store, _run_name(request.tasks)),
                reported(writer, partial(_write_report, session, stores)),
                bench.outputs.playing(),
                settings_restored(() if stores else bench.tunable.values()),
            ):
                _do(work, session, store if named else None)
        result = outcome_of(session)
    if stores:
        return result
    return replace(result, changes={}, proposed=result.changes, notes=(_NOT_STORED, *result.notes))


def _run_name(tasks: Iterable[Task]) -> str:
    return "-".join(task.name for task in tasks)


def _last_was_closed_loop(data_dir: PathLike, station: str | None) -> bool:
    """Of the two runs that need no routine named. The loop must have saved its noise."""
    plain, loop = (RunWriter(data_dir, _run_name(tasks)) for tasks in ([TUNE_UP], _CLOSED_LOOP))
    with suppress(InputError):
        loop.reopen(station)
        plain.reopen(station)
    return loop.started and loop.run.path > plain.run.path and bool(SavedRequest.of(loop.run))


def _resumed(request: Request, run: Run, bench: Bench) -> Request:
    saved = SavedRequest.of(run)
    with located(f"cannot resume {run.path.parent}"):
        then = run.measurements[0].snapshot.get("metadata", {}).get("file", "")
        now = bench.station.metadata.get("file", "")
        if is_file(then) and is_file(now) and not Path(then).samefile(now):
            raise InputError(f"it is of another station, {then}. Start a new run.")
        return request.resuming(saved, list(bench.qubits)) if saved else request.checked()


def _do(work: list[Stage], session: Session, store: CalibrationStore | None) -> None:
    """A qubit that fails is left out of the later stages, and so are its couplings.

    In `store`, a stage is one version, so that a rollback undoes all of it.
    """
    bench, failed = session.bench, session.failed
    for task, subjects, options, is_optional, is_needed in work:
        of_set = options.qubits or () if isinstance(options, SetOptions) else ()
        left = [
            name for name in subjects if failed.isdisjoint([name, *qubits_of(bench, name), *of_set])
        ]
        if isinstance(task, Routine) and task.sources and (failed or is_optional):
            left = [name for name in left if session.sources(task, name, options)]
        has_parts = len(left) > 1 or isinstance(task, Procedure)
        cause = f"{task.name} of {left[0]}" if len(left) == 1 else task.name
        with one_version(store if has_parts else None, cause):
            given: dict[str, Any] = {name: name for name in left}
            if isinstance(task, Procedure) and task.on_groups:
                parts = ([k for k in group if k in left] for group in groups_of(bench.setup))
                given = {part[0]: part for part in parts if part}
            failed.update(session.each(given, partial(_take, task, options, given, is_needed)))


def _take(
    task: Task,
    options: RoutineOptions,
    given: Mapping[str, Any],
    is_needed: bool,
    session: Session,
    subject: str,
) -> None:
    if isinstance(task, Routine):
        session.step(task, subject, options, needed=is_needed)
    else:
        task.run(session, given[subject], options)


def _write_report(session: Session, stores: bool) -> None:
    changes, remark = changes_of(session), "" if stores else _NOT_STORED
    try:
        write_calibration_report(session.writer.run, session.steps, changes, remark)
    except InputError as error:
        stored = ", ".join(changes if stores else ()) or "nothing"
        raise InputError(f"{error} Stored in the calibration: {stored}.") from error


def changes_of(session: Session, earlier: Changes | None = None) -> Changes:
    changes = dict(earlier or {})
    for step in session.steps:
        for name, (old, new) in step.changes.items():
            key = f"{step.qubit}.{name}"
            changes[key] = changes.get(key, (old, new))[0], new
    return changes


def outcome_of(session: Session) -> Calibration:
    failed = {
        step.subject: f"{step.fit.routine}: {step.fit.reason}"
        for step in session.steps
        if step.needed and not step.fit.ok
    }
    results = [step for step in session.steps if not step.is_unasked]
    is_one = len(session.bench.qubits) == 1
    notes = [step.text for step in session.steps if step.text]
    for remark in dict.fromkeys(step.remark for step in results if step.remark):
        qubits = dict.fromkeys(step.qubit for step in results if step.remark == remark)
        notes.append(f"{', '.join(qubits)}: {remark}")
    measurements = session.writer.run.measurements
    # Sets that were only on trial, or have been replaced, are no longer anyone's concern.
    past = {note for each in measurements for note in mismatched_sets(each.setup)}
    past -= set(mismatched_sets(session.bench.setup))
    notes += [note for note in distinct_notes(measurements) if note not in past]
    if session.measured_nothing:
        notes.append("That run was complete, so nothing was measured. These are its results.")
    return Calibration(
        session.writer.run,
        tuple(step.fit for step in results),
        changes_of(session),
        "; ".join(reason if is_one else f"{name}'s {reason}" for name, reason in failed.items()),
        tuple(notes),
        subjects=tuple(step.subject for step in results),
        failed=failed,
    )
