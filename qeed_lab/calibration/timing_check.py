"""Checking a trigger's latency before the first run that rests on it, and remembering that."""

import hashlib
import json
import math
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
from qeed_lab.instruments.holds import holding
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress
from qeed_lab.runs.player import Check, Part, Plan, Playback, Unrecorded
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
        if _sweeps_latency(sequence := self._sequence):
            return []
        self._shots_to_wait -= scheduler.points * sequence.shots
        if self._shots_to_wait > 0:
            return []
        self._shots_to_wait = 0
        return self.together([scheduler])[0]

    def together(self, sweeps: list[Scheduler]) -> list[list[str]]:
        """For sweeps that share their batches. Their checks do too, with one qubit for each AWG."""
        notes: list[list[str]] = [[] for _ in sweeps]
        left = [
            (k, qubit)
            for k, each in enumerate(sweeps)
            for qubit in each.measured
            if frame_timing.is_wanted(each.setup, qubit)
            or frame_timing.is_read_elsewhere(each.setup, qubit)
        ]
        while left:
            peaks, places, marks = dict[str, float](), dict[str, int](), set[Path]()
            for k, qubit in list(left):
                mark = _mark(self._bench, qubit, self._data_dir)
                if mark not in marks and k not in places.values():
                    left.remove((k, qubit))
                    if not mark.exists() and (peak := _peak(sweeps[k], qubit)):
                        peaks[qubit], places[qubit] = peak, k
                        marks.add(mark)
            for qubit, fit in self._checked(peaks).items():
                notes[places[qubit]] += [f"{qubit}: {note}" for note in fit.warnings]
        return notes

    def _checked(self, peaks: dict[str, float]) -> dict[str, Fit]:
        shots = min(max(self._sequence.shots, _FEWEST_SHOTS), RoutineOptions().shots)
        fits = self._measured(peaks, shots)
        # The noise of signals is judged from few repeats, so chance could reject a fit.
        fits |= self._measured({q: peaks[q] for q, fit in fits.items() if not fit.ok}, shots)
        faint = {q: _sigmas(fit) for q, fit in fits.items() if fit.ok and not fit.warnings}
        if faint := {qubit: sigmas for qubit, sigmas in faint.items() if sigmas < _SHARP}:
            more = math.ceil(2 * shots * (_SHARP / min(faint.values())) ** 2)
            fits |= self._measured({qubit: peaks[qubit] for qubit in faint}, more)
        for qubit, fit in fits.items():
            remember_timing(self._bench, qubit, fit, self._data_dir)
            if not fit.ok:
                raise InputError(f"{qubit}'s timing is wrong: {fit.reason}.")
        return fits

    def _measured(self, peaks: dict[str, float], shots: int) -> dict[str, Fit]:
        if not peaks:
            return {}
        with located(f"checking {' and '.join(peaks)}'s timing"), holding():
            plans = (
                frame_timing.plan(Target.on(self._bench, qubit), RoutineOptions(shots=shots), peak)
                for qubit, peak in peaks.items()
            )
            parts = [Part(replace(plan, routine=frame_timing.ROUTINE.name)) for plan in plans]
            saved = Playback(parts, self._bench).play(Unrecorded(), self._progress)
        fits = {q: frame_timing.fit(each.measurement) for q, each in zip(peaks, saved, strict=True)}
        if any(fit.ok and _sigmas(fit) < _SHARP for fit in fits.values()):
            self._shots_to_wait += saved[0].measurement.shots_played
        return fits


def check_before(plans: list[Plan], bench: Bench, data_dir: PathLike, progress: Progress) -> Check:
    """For a calibration's steps. One with shot steps has had `frame_timing` as a step already."""

    def check(sweeps: list[Scheduler]) -> list[list[str]]:
        due = {
            k: each
            for k, (plan, each) in enumerate(zip(plans, sweeps, strict=True))
            if not (plan.meter or plan.routine in _UNCHECKED or _sweeps_latency(plan.sequence))
            and not any(frame_timing.is_wanted(each.setup, qubit) for qubit in each.measured)
        }
        timing = TimingCheck(plans[0].sequence, bench, data_dir, progress)
        notes = dict(zip(due, timing.together(list(due.values())), strict=True))
        return [notes.get(k, []) for k in range(len(sweeps))]

    return check


def _sweeps_latency(sequence: Sequence) -> bool:
    return any(axis.parameter.endswith(".trigger_latency") for axis in outer_axes(sequence))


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
