"""Calibrating a station."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qcodes.station import Station

from qeed_lab.calibration import Fit
from qeed_lab.calibration.applying import store_of
from qeed_lab.calibration.robust_gates import robust_gates, stated_noise
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.session import Session, Stopped, options_of
from qeed_lab.calibration.tune_up import tune_up, tune_up_pair
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.text import DEFAULT_DATA_DIR, PathLike
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress
from qeed_lab.reports.run_report import write_calibration_report
from qeed_lab.runs import Run
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.workflows.stations import StationLike, bench_of

_PROCEDURES: dict[str, Callable[..., None]] = {
    "tune_up": tune_up,
    "tune_up_pair": tune_up_pair,
    "robust_gates": robust_gates,
}
_NOISE = ("detuning", "frequency_noise")


@dataclass(frozen=True)
class Calibration:
    """`changes` holds (before, after) by `qubit.setting`. `reason` says why it stopped short."""

    run: Run
    fits: tuple[Fit, ...]
    changes: Mapping[str, tuple[Any, Any]]
    reason: str = ""
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.reason

    @property
    def report(self) -> Path:
        return self.run.report


def calibrate(
    station: StationLike,
    routines: str | Iterable[str] = (),
    *,
    qubit: str | None = None,
    resume: bool = False,
    data_dir: PathLike = DEFAULT_DATA_DIR,
    db: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Calibration:
    """Measure, fit, and store what is accepted. A rejected fit changes nothing, and stops it.

    With no `routines` this is the tune-up, followed by `robust_gates` if a `detuning` or a
    `frequency_noise` is given. With no `qubit`, each is taken in turn, then each coupler.

    Args:
        resume: carry on the last run of these routines on this station.
        db: a QCoDeS database file or experiment, which gets the data as well.
        options: such as `shots`; each goes to the routines that take it.
    """
    if isinstance(routines, Station):
        raise InputError("the station comes first, and then the routines. Swap them.")
    names = [routines] if isinstance(routines, str) else list(routines)
    by_default = not names
    names = names or (["tune_up", "robust_gates"] if options.keys() & _NOISE else ["tune_up"])
    stages = {name: _stage(name) for name in names}
    check_options(options, stages.values(), " and ".join(stages))
    if "robust_gates" in names:
        stated_noise(*map(options.get, _NOISE))
    with bench_of(station, data_dir) as bench:
        work = [(name, part) for name in names for part in _parts(bench, name, qubit)]
        if by_default and qubit is None:
            work += [("tune_up_pair", coupler) for coupler in bench.couplers]
        store = store_of(bench, data_dir)
        with closing(RunWriter(data_dir, "-".join(names), db)) as writer:
            if resume:
                writer.reopen(bench.station.metadata.get("name"))
            session = Session(bench, writer, store, progress)
            try:
                with suppress(Stopped):
                    _run_all(session, work, options)
            finally:
                if writer.started:
                    write_calibration_report(writer.run, session.steps, changes_of(session))
    return outcome_of(session)


def _stage(name: str) -> Callable[..., Any]:
    if name not in _PROCEDURES and name not in ROUTINES:
        raise unknown("routine", name, [*ROUTINES, *_PROCEDURES])
    return _PROCEDURES.get(name) or ROUTINES[name].plan


def _parts(bench: Bench, name: str, qubit: str | None) -> list[str]:
    """The qubits that a routine is to run on, or the couplers."""
    qubits = list(bench.qubits) if qubit is None else [bench.setup.qubit_named(qubit)]
    if name != "tune_up_pair" and not (name in ROUTINES and ROUTINES[name].on_pair):
        return qubits
    couplers = [key for key, each in bench.setup.couplers.items() if set(each.qubits) & set(qubits)]
    if not couplers:
        raise InputError(f"{name} needs two coupled qubits. Add a Coupler to the station file.")
    return couplers


def _run_all(session: Session, work: list[tuple[str, str]], options: Mapping[str, Any]) -> None:
    for name, part in work:
        own = {key: options[key] for key in options_of(_stage(name)) if key in options}
        if name in _PROCEDURES:
            _PROCEDURES[name](session, part, **own)
        else:
            session.step(name, part, **own)


def changes_of(session: Session) -> dict[str, tuple[Any, Any]]:
    changes: dict[str, tuple[Any, Any]] = {}
    for step in session.steps:
        for name, (old, new) in step.changes.items():
            key = f"{step.qubit}.{name}"
            changes[key] = changes.get(key, (old, new))[0], new
    return changes


def outcome_of(session: Session) -> Calibration:
    failed = [step.fit for step in session.steps if step.needed and not step.fit.ok]
    notes = [step.text for step in session.steps if step.text]
    if session.measured_nothing:
        notes.append("That run was complete, so nothing was measured. These are its results.")
    return Calibration(
        session.writer.run,
        tuple(step.fit for step in session.steps),
        changes_of(session),
        f"{failed[0].routine}: {failed[0].reason}" if failed else "",
        tuple(notes),
    )


def check_options(options: Iterable[str], stages: Iterable[Callable[..., Any]], what: str) -> None:
    known = list(dict.fromkeys(name for stage in stages for name in options_of(stage)))
    for name in options:
        if name not in known:
            raise InputError(
                f"`{name}` does not apply to {what}. Its options: {', '.join(known) or 'none'}."
            )
