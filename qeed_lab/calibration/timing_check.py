"""Checking a trigger's latency before the first run that rests on it, and remembering that."""

import hashlib
import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import frame_timing
from qeed_lab.calibration.store.applying import data_dir_of
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike, write_text
from qeed_lab.fitting.results import Fit
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress
from qeed_lab.runs.player import Plan, Unrecorded, measure
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import outer_axes

# A signal of this many errors lets the check see the loss of a quarter of it.
_SHARP = 35
_FEWEST_SHOTS = 300
# The check itself, and routines that look for a qubit which cannot respond to it yet.
_UNCHECKED = ("frame_timing", "qubit_search", "line_check", "spectroscopy")


class TimingCheck:
    """To be called before each play. It gives notes, and refuses a latency that is wrong."""

    def __init__(
        self,
        sequence: Sequence,
        bench: Bench,
        data_dir: PathLike | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._sequence = sequence
        self._bench, self._data_dir, self._progress = bench, data_dir, progress
        # Until a qubit responds clearly, checks take no more shots than the plays between them.
        self._shots_to_wait = 0

    def __call__(self, scheduler: Scheduler) -> list[str]:
        sequence, setup = self._sequence, scheduler.setup
        if any(axis.parameter.endswith(".trigger_latency") for axis in outer_axes(sequence)):
            return []
        self._shots_to_wait -= scheduler.points * sequence.shots
        if self._shots_to_wait > 0:
            return []
        self._shots_to_wait = 0
        return [
            f"{qubit}: {note}"
            for qubit in scheduler.measured
            if (
                frame_timing.is_wanted(setup, qubit) or frame_timing.is_read_elsewhere(setup, qubit)
            )
            and not _mark(self._bench, qubit, self._data_dir).exists()
            and (peak := _peak(scheduler, qubit))
            for note in self._checked(qubit, peak).warnings
        ]

    def _checked(self, qubit: str, peak: float) -> Fit:
        shots = min(max(self._sequence.shots, _FEWEST_SHOTS), RoutineOptions().shots)
        fit = self._measured(qubit, peak, shots)
        if not fit.ok:  # the noise of signals is judged from few repeats, so chance could do this
            fit = self._measured(qubit, peak, shots)
        if fit.ok and not fit.warnings and _sigmas(fit) < _SHARP:
            fit = self._measured(qubit, peak, math.ceil(2 * shots * (_SHARP / _sigmas(fit)) ** 2))
        remember_timing(self._bench, qubit, fit, self._data_dir)
        if not fit.ok:
            raise InputError(f"{qubit}'s timing is wrong: {fit.reason}.")
        return fit

    def _measured(self, qubit: str, peak: float, shots: int) -> Fit:
        with located(f"checking {qubit}'s timing"):
            plan = frame_timing.plan(
                Target.on(self._bench, qubit), RoutineOptions(shots=shots), peak
            )
            plan = replace(plan, routine=frame_timing.ROUTINE.name)
            measurement = measure(plan, self._bench, Unrecorded(), self._progress)
        fit = frame_timing.fit(measurement)
        if fit.ok and _sigmas(fit) < _SHARP:
            self._shots_to_wait += measurement.shots_played
        return fit


def check_before(
    plan: Plan, bench: Bench, data_dir: PathLike, progress: Progress
) -> Callable[[Scheduler], list[str]]:
    """For a calibration's step. One through a frame has had `frame_timing` as a step of its own."""

    def check(scheduler: Scheduler) -> list[str]:
        is_framed = any(frame_timing.is_wanted(scheduler.setup, q) for q in scheduler.measured)
        if is_framed or plan.meter or plan.routine in _UNCHECKED:
            return []
        return TimingCheck(plan.sequence, bench, data_dir, progress)(scheduler)

    return check


def _sigmas(fit: Fit) -> float:
    signal = fit.values["signal"]
    return signal.value / max(signal.error, 1e-300)


def remember_timing(bench: Bench, qubit: str, fit: Fit, data_dir: PathLike | None) -> None:
    """A fit of `frame_timing` that saw too faint a signal changes nothing."""
    mark = _mark(bench, qubit, data_dir)
    if not fit.ok:
        mark.unlink(missing_ok=True)
    elif _sigmas(fit) >= _SHARP:
        with suppress(InputError):  # the only cost is another check
            write_text(mark, "")


def _mark(bench: Bench, qubit: str, data_dir: PathLike | None) -> Path:
    """An empty file, named after the station and everything that places the qubit's pulses.

    A latency is an AWG's, so one qubit's check serves the others on its AWG.
    """
    delays = {
        name: [bench.all_awgs[name].channel_settings(number).delay for number in sorted(numbers)]
        for name, numbers in bench.channels.items()
    }
    frames = bench.qubits[qubit].settings.model_dump(mode="json", include={"prepare", "measure"})
    clocks = {k: (v.sample_rate, v.trigger, v.latency) for k, v in bench.setup.timings.items()}
    station = [str(bench.station.metadata.get(key)) for key in ("name", "file")]
    facts = json.dumps([station, bench.setup.awg_of(qubit), frames, clocks, delays])
    name = hashlib.sha256(facts.encode()).hexdigest()[:16]
    return Path(data_dir_of(bench.station, data_dir)) / ".checked-timings" / name


def _peak(scheduler: Scheduler, qubit: str) -> float:
    """The strongest drive that was asked for, which a check that nobody asked for must not pass."""
    schedules = map(scheduler.schedule, range(scheduler.points))
    plays = (play for each in schedules for play in each.pulses if play.qubit == qubit)
    return max((abs(play.amplitude) * play.pulse.max_rabi for play in plays), default=0.0)
