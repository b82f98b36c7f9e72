"""Keeping a calibrated station calibrated."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.procedures.tracking import check_coupler, check_qubit
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.store.applying import data_dir_of, store_of
from qeed_lab.calibration.store.check_log import Check, add_check, log_of, read_checks
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike
from qeed_lab.instruments.holds import holding
from qeed_lab.interrupts import uninterrupted, wait
from qeed_lab.progress import Progress
from qeed_lab.reports.track_report import history_panels, write_track_report
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.units import LAB_TIME, whole_number
from qeed_lab.workflows.calibrating import changes_of
from qeed_lab.workflows.stations import StationLike, bench_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A run stays in memory until it ends, so hours of checks are spread over many.
_STEPS_IN_A_RUN = 30
_USUAL_INTERVAL = 60.0


@dataclass(frozen=True)
class Tracking:
    """`checks` are those of this call, and `history` the station's last 20,000 with these.

    `changes` holds (before, after) by `qubit.setting`. `elapsed_time` is the seconds that the call
    took once its station was open, with uploads, fits and the waits between rounds.
    """

    checks: tuple[Check, ...]
    changes: Mapping[str, tuple[Any, Any]]
    report: Path
    history: tuple[Check, ...] = field(repr=False)
    elapsed_time: float = field(compare=False)

    @property
    def reason(self) -> str:
        """Why a qubit or a coupler was lost at its last check."""
        last = {each.qubit: each.reason for each in self.checks}
        return "; ".join(f"{qubit}: {reason}" for qubit, reason in last.items() if reason)

    @property
    def ok(self) -> bool:
        return not self.reason

    @property
    def shots(self) -> int:
        return sum(each.shots for each in self.checks)

    @property
    def instrument_time(self) -> float:
        return sum(each.instrument_time_s for each in self.checks)

    def figure(self) -> "Figure":
        """Each qubit's frequency and gain, and each coupler's ZZ and gates, over its history."""
        from qeed_lab.plots.drawing import figure_of

        qubits = dict.fromkeys(each.qubit for each in self.checks)
        histories = ([each for each in self.history if each.qubit == name] for name in qubits)
        if not (panels := [panel for own in histories for panel in history_panels(own)]):
            raise InputError("no check found its qubit, so there is nothing to draw.")
        return figure_of(panels)

    def __repr__(self) -> str:
        done = f"{len(self.checks)} checks of {self.shots:,} shots in all"
        lost = f", lost {self.reason}" if self.reason else ""
        repaired = ", ".join(self.changes) or "nothing"
        return f"<Tracking: {done}{lost}\n  repaired: {repaired}\n  report: {self.report}>"


@holding()
def track(
    station: StationLike,
    *,
    qubit: str | None = None,
    every: float | str | None = None,
    duration: float | str | None = None,
    rounds: int | None = None,
    shots: int | None = None,
    data_dir: PathLike | None = None,
    progress: Progress | bool | None = None,
    after_check: Callable[[Check], object] | None = None,
) -> Tracking:
    """Check the qubits and then their couplers, and store what has moved. By default, once.

    A qubit's check is of its frequency and gain, and a coupler's of its ZZ and calibrated gates.
    Those that do not disturb each other are checked together. Between rounds our outputs are
    off, and every check so far is saved and drawn.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        qubit: the only one to check, with its couplers.
        every: from the start of one round to that of the next, such as `5 min`. Alone, it goes on
            until it is interrupted.
        duration: how long to go on, such as `8 h`; by default with a round each minute.
        rounds: the most to take; by default with no wait between them.
        shots: for each point of a check.
        data_dir: the folder of runs and calibrations; by default the station's own.
        progress: True for a bar, or a function of (doing, done, total).
        after_check: gets each `Check` at the end of its round.

    Example:
        print(qeed_lab.track("sim_transmon").changes)
    """
    options = RoutineOptions.checked({} if shots is None else {"shots": shots})
    schedule = _rounds(*_schedule(every, duration, rounds))
    data_dir = data_dir_of(station, data_dir)
    with bench_of(station, data_dir) as bench, bench.outputs.held(), ExitStack() as open_run:
        qubits = list(bench.qubits) if qubit is None else [bench.setup.qubit_named(qubit)]
        store, changes = store_of(bench, data_dir), dict[str, tuple[Any, Any]]()
        store.version()  # a damaged store must show before the measuring
        history, report = read_checks(log_of(store)), store.folder / "tracking.html"
        first, session, began = len(history), None, time.monotonic()

        def check(own: Session, name: str) -> None:
            checked = check_coupler if name in bench.couplers else check_qubit
            if made := checked(Tuner(own, name, options)):
                with uninterrupted():
                    history.append(made)
                    add_check(store, made)

        for _ in schedule:
            if session is None or len(session.steps) >= _STEPS_IN_A_RUN * len(qubits):
                open_run.close()
                writer = open_run.enter_context(closing(RunWriter(data_dir, "track")))
                session = Session(bench, writer, store, progress)
            before = len(history)
            try:
                with bench.outputs.playing():
                    session.each(qubits, check)
                    lost = {each.qubit for each in history[before:] if each.reason}
                    session.each(_couplers(bench.setup, qubits, lost), check)
            finally:
                with uninterrupted():
                    if history[before:]:
                        elapsed = time.monotonic() - began
                        write_track_report(report, store.folder.name, history, first, elapsed)
            if after_check:
                for made in history[before:]:
                    after_check(made)
            changes = changes_of(session, changes)
    return Tracking(
        tuple(history[first:]), changes, report, tuple(history), time.monotonic() - began
    )


def _couplers(setup: Setup, checked: list[str], lost: set[str]) -> list[str]:
    return [
        name
        for name, each in setup.couplers.items()
        if set(each.qubits) & set(checked) and lost.isdisjoint(each.qubits)
    ]


def _schedule(every: Any, duration: Any, rounds: Any) -> tuple[float, float, float]:
    with located("every"):
        interval = LAB_TIME.parse(
            every if every is not None else _USUAL_INTERVAL * (duration is not None)
        )
    with located("duration"):
        seconds = math.inf if duration is None else LAB_TIME.parse(duration)
    with located("rounds"):
        endless = math.inf if (every, duration) != (None, None) else 1
        return interval, seconds, endless if rounds is None else whole_number(rounds, 1, 10**9)


def _rounds(interval: float, seconds: float, most: float) -> Iterator[None]:
    """A round that took too long delays the next, which does not then hurry to catch up."""
    began = time.monotonic()
    for done in count(1):
        due = time.monotonic() + interval
        yield
        if done >= most or max(due, time.monotonic()) - began > seconds:
            return
        wait(due - time.monotonic())
