"""Playing sweeps on a station, and saving their data as they arrive."""

import json
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from qcodes.utils import NumpyJSONEncoder

from qeed_lab.compiler.parity import parity_notes
from qeed_lab.compiler.readout_windows import qubits_read
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.ports import PowerMeterNames
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.instruments import Digitiser
from qeed_lab.instruments.holds import holding, take
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.instruments.readings import Checked, no_readings
from qeed_lab.instruments.station import Bench
from qeed_lab.interrupts import uninterrupted
from qeed_lab.progress import Progress, doing, silent
from qeed_lab.runs.acquiring import Asker, Wanted, most_points
from qeed_lab.runs.batches import Batch, notes_on, plan_batches, programs_for, start_apart
from qeed_lab.runs.doubts import unselected
from qeed_lab.runs.extending import extended, noted
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.merging import MergedSweeps
from qeed_lab.runs.outer_sweep import OuterSweep
from qeed_lab.runs.played_setup import (
    overridden,
    plays_in_layers,
    without_gate_sets,
    without_prepared_readings,
)
from qeed_lab.runs.recording import recorded
from qeed_lab.runs.setup_data import setup_data
from qeed_lab.runs.stale_signals import for_outer_point, for_sequence
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import sequence_data

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """A sequence to measure. `columns`, if given, describe its points in place of its sweep.

    `settings` holds, by qubit or coupler, values that stand in for the station's own.
    `readings` asks a digitiser for `signals`, `shots` or `traces`, with no discriminator.
    A `meter` is read in place of the readout, and its readings are in W.
    `in_layers` says whether gates come from the gate sets. By default only a user's do.
    A plan of traces that `tells_tones_apart` may be played with others on its feedline.
    """

    sequence: Sequence
    routine: str = "sequence"
    columns: Mapping[str, Any] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    readings: Wanted = None
    meter: PowerMeterNames | None = None
    in_layers: bool | None = None
    tells_tones_apart: bool = False

    @classmethod
    def of_cases(
        cls,
        header: Sequence,
        cases: list[Sequence],
        qubits: list[str],
        columns: Mapping[str, Any],
        **rest: Any,
    ) -> "Plan":
        """One point for each case. `header` gives the name and the shots."""
        sequence = header.sweep(case=range(len(cases))).choose("$case", cases)
        for qubit in qubits:
            sequence = sequence.measure(qubit)
        return cls(sequence, columns=columns, **rest)


class Recorder(Protocol):
    snapshot: Mapping[str, Any]
    """Of the station. Once it has one, later measurements need none."""

    def append(self, measurement: Measurement) -> int:
        """Returns the measurement's number."""

    def update(self, measurement: Measurement, number: int = -1) -> None:
        """In place of the one with this number."""


class Unrecorded:
    """The Recorder of a measurement that needs no file."""

    def __init__(self) -> None:
        self.snapshot: Mapping[str, Any] = {}

    def append(self, measurement: Measurement) -> int:
        return 0

    def update(self, measurement: Measurement, number: int = -1) -> None:
        return


class Saved(NamedTuple):
    """A measurement, and its number in its Recorder."""

    number: int
    measurement: Measurement


Check = Callable[[list[Scheduler]], list[list[str]]]
"""It may play something first, once the plans are known to be playable. It gives notes on each."""


class Part(NamedTuple):
    """One of the plans that are played together. If `begun` is of it, only the rest is played.

    An outer sweep of several points starts anew.
    """

    plan: Plan
    begun: Saved | None = None


class _Prepared(NamedTuple):
    """The batches, and what they were compiled from. `begun` is by part."""

    inputs: list[Any]
    sweeps: MergedSweeps
    batches: list[Batch]
    begun: list[Saved | None]


def checked_then_connected(bench: Bench, prepare: Callable[[], T]) -> T:
    """`prepare` before connecting, and again only if the instruments then report other values."""
    bench.read_sources()
    take(bench.hold_names())
    assumed = bench.compiler_inputs
    prepared = prepare()
    with bench.outputs.off_after_failure(unless_refused=True):
        bench.connect()
    return prepared if bench.compiler_inputs == assumed else prepare()


@holding()
def measure(
    plan: Plan,
    bench: Bench,
    writer: Recorder,
    progress: Progress | None = None,
    check: Callable[[Scheduler], list[str]] = lambda _: [],
) -> Measurement:
    """Play and read out. Whatever happens, our outputs end off and finished points are on disk."""
    playback = Playback([Part(plan)], bench)
    return playback.play(writer, progress, lambda sweeps: [check(*sweeps)])[0].measurement


class Playback:
    """Plans that share their batches, each with a measurement of its own. Use it in `holding`.

    Making it compiles every point and connects. The plans have the same shots and kind of readings,
    and one with a meter or an outer sweep is alone. `reset_time` stands in for the station's.
    `meanwhile` holds settings, as a plan's do, for instruments that no plan names.
    """

    def __init__(
        self,
        parts: list[Part],
        bench: Bench,
        reset_time: float | None = None,
        meanwhile: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        if bench.readout is None:
            raise InputError("the station has no readout. Add one to the station file.")
        self._parts, self._bench, self._reset_time = parts, bench, reset_time
        first = parts[0].plan
        self._shots, self._wanted = first.sequence.shots, first.readings
        self._settings = dict(meanwhile or {})
        self._settings |= {k: own for part in parts for k, own in part.plan.settings.items()}
        self._readout = PowerMeter(first.meter) if first.meter else bench.readout
        self._outer = OuterSweep(first.sequence, bench.station)
        self._asker = Asker(self._readout, self._shots, self._wanted)
        self._prepared = checked_then_connected(bench, self._rehearsed)

    def _rehearsed(self) -> _Prepared:
        with closing(self._outer.rehearsal()) as points:
            for _ in points:
                self._compiled()
        return self._compiled()

    def _compiled(self) -> _Prepared:
        bench, readout, setup = self._bench, self._readout, self._bench.setup
        members = [_scheduler(plan, setup) for plan, _ in self._parts]
        sweeps = MergedSweeps(members, overridden(setup, self._settings), self._reset_time)
        may_go_on = self._outer.points == 1
        begun = [
            saved
            if may_go_on and saved and _is_same(saved.measurement, plan.sequence, member)
            else None
            for (plan, saved), member in zip(self._parts, members, strict=True)
        ]
        done = [len(each.measurement.readings) if each else 0 for each in begun]
        left = [count for count, member in zip(done, members, strict=True) if count < member.points]
        batches = plan_batches(
            sweeps,
            bench.awgs,
            self._shots,
            most_points(readout, self._wanted, self._shots),
            min(left, default=sweeps.points),
            with_echoes=isinstance(readout, Digitiser),
            paced=isinstance(readout, Digitiser) and readout.needs_pace,
        )
        self._asker.consider(sweeps, batches, self._outer.points)
        for k, saved in enumerate(begun if batches else ()):
            own = saved.measurement if saved and not saved.measurement.complete else None
            if own and bool(own.reading_names) != self._asker.reads_every_shot:
                # It was begun beside other plans, and holds its shots in another form.
                self._parts = [*self._parts[:k], Part(self._parts[k].plan), *self._parts[k + 1 :]]
                return self._compiled()
        return _Prepared(bench.compiler_inputs, sweeps, batches, begun)

    def play(
        self, writer: Recorder, progress: Progress | None = None, check: Check | None = None
    ) -> list[Saved]:
        """Gives the measurement of each part."""
        bench, plans = self._bench, [part.plan for part in self._parts]
        name, sweeps = plans[0].sequence.name, self._prepared.sweeps
        if plans[0].routine != "sequence":
            routines = ", ".join(dict.fromkeys(plan.routine for plan in plans))
            name = doing(routines, sweeps.measured, sweeps.setup.qubits)
        report = partial(progress or silent, name)
        with (
            bench.los_moved(self._settings),
            self._outer.stepping() as settings,
            bench.outputs.playing(),
        ):
            saved = self._opened(writer, check)
            planned = max(each.measurement.planned_points for each in saved)
            for values in settings:
                if values:
                    saved = [self._at_outer_point(*saved)]
                members = self._prepared.sweeps.members
                columns = [_columns(*each, values) for each in zip(plans, members, strict=True)]
                for batch in self._prepared.batches:
                    report(max(len(each.measurement.readings) for each in saved), planned)
                    read = self._read(batch)
                    with uninterrupted():
                        self._share_out(read, batch, columns, saved, writer)
                    bench.outputs.pause()
                    self._asker.require_thresholds(read, batch, self._prepared.sweeps.setup)
        report(planned, planned)
        return saved

    def _opened(self, writer: Recorder, check: Check | None) -> list[Saved]:
        _, sweeps, batches, begun = self._prepared
        members, opened = list(sweeps.members), []
        checks = check(members) if check and not all(begun) else [[] for _ in members]
        for part, member, saved, checked in zip(self._parts, members, begun, checks, strict=True):
            if not saved:
                programs = batches[0].programs or {}
                notes = [*notes_on(programs, member, self._bench.awgs), *self._outer.notes]
                notes += [*self._asker.notes_on(member.measured), *checked]
                if part.plan.routine == "sequence":
                    notes += parity_notes(part.plan.sequence, member.setup)
                empty = empty_measurement(part.plan, self._bench, member, writer.snapshot)
                empty = _with_sweep(empty, part.plan, member, self._outer, notes)
                if self._asker.reads_every_shot:
                    names = tuple(each.key for each in member.schedule(0).readings)
                    empty = replace(empty, reading_names=names)
                with uninterrupted():
                    saved = Saved(writer.append(empty), empty)
            opened.append(saved)
        return opened

    def _at_outer_point(self, saved: Saved) -> Saved:
        self._bench.read_sources()
        if self._bench.compiler_inputs != self._prepared.inputs:
            self._prepared = self._compiled()
        setup = for_outer_point(saved.measurement.setup, self._prepared.sweeps.setup)
        return Saved(saved.number, replace(saved.measurement, setup=setup))

    def _read(self, batch: Batch) -> Checked:
        bench, sweeps = self._bench, self._prepared.sweeps
        programs = batch.programs or programs_for(
            sweeps, bench.awgs, batch.points, paced=bool(batch.pace)
        )
        asked = self._asker.acquisition(sweeps, batch)
        size = qubits_read(batch.readings, sweeps.setup), len(batch.points), self._shots
        triggers = batch.triggers if self._asker.reads_every_shot else None
        read = recorded(programs, bench, self._readout, size, asked, triggers)
        bench.outputs.check_played()
        return read

    def _share_out(
        self,
        read: Checked,
        batch: Batch,
        columns: list[dict[str, np.ndarray]],
        saved: list[Saved],
        writer: Recorder,
    ) -> None:
        """Each part gets its own qubits at the points that it lacks, and a share of the time."""
        sweeps, first = self._prepared.sweeps, batch.points.start
        wanted = {}
        for k, (member, begun) in enumerate(zip(sweeps.members, self._prepared.begun, strict=True)):
            start = max(first, len(begun.measurement.readings) if begun else 0)
            if start < (stop := min(batch.points.stop, member.points)):
                wanted[k] = start, stop
        for k, (start, stop) in wanted.items():
            own, (number, measurement) = read, saved[k]
            if self._asker.reads_every_shot:
                own = self._asker.sorted_out(read, batch, measurement, sweeps.setup).of_points(
                    start - first, stop - first
                )
            elif len(saved) > 1:
                axes = [sweeps.measured.index(qubit) for qubit in measurement.qubits]
                own = read.of_qubits(axes).of_points(start - first, stop - first)
            rows = {name: each[start:stop] for name, each in columns[k].items()}
            measurement = extended(measurement, own, rows, self._readout.name)
            if not self._wanted:
                measurement = noted(measurement, unselected(measurement, batch.readings))
            seconds = measurement.seconds + batch.seconds / len(wanted)
            saved[k] = Saved(number, replace(measurement, seconds=seconds))
            writer.update(saved[k].measurement, number)


def scheduler_for(plan: Plan, bench: Bench) -> Scheduler:
    return _scheduler(plan, bench.setup)


def _scheduler(plan: Plan, setup: Setup) -> Scheduler:
    in_layers = plays_in_layers(plan.routine, plan.settings, plan.in_layers)
    setup = overridden(setup, plan.settings)
    if plan.meter or plan.readings == "traces":
        setup = without_prepared_readings(setup)
    return Scheduler(plan.sequence, setup if in_layers else without_gate_sets(setup))


def _is_same(begun: Measurement, sequence: Sequence, scheduler: Scheduler) -> bool:
    now = json.loads(json.dumps([sequence_data(sequence), setup_data(scheduler.setup)]))
    return now == json.loads(f"[{begun.sequence_json}, {json.dumps(setup_data(begun.setup))}]")


def empty_measurement(
    plan: Plan, bench: Bench, scheduler: Scheduler, snapshot: Mapping[str, Any] | None = None
) -> Measurement:
    qubits = scheduler.measured
    nothing = no_readings(len(qubits))
    snapshot = snapshot or json.loads(
        json.dumps(bench.station.snapshot(update=False), cls=NumpyJSONEncoder)
    )
    return Measurement(
        routine=plan.routine,
        qubits=qubits,
        shots=plan.sequence.shots,
        planned_points=scheduler.points,
        columns={},
        units=plan.units if plan.columns else {axis.name: axis.unit for axis in scheduler.axes},
        readings=nothing.summary,
        outcomes=nothing.outcomes,
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        calibration_version=bench.station.metadata.get("calibration_version", 0),
        seed=plan.seed,
        options=plan.options,
        snapshot=snapshot,
        sequence_json=json.dumps(sequence_data(plan.sequence)),
        setup=scheduler.setup if plan.columns else for_sequence(scheduler.setup, plan.sequence),
    )


def _with_sweep(
    empty: Measurement, plan: Plan, scheduler: Scheduler, outer: OuterSweep, notes: list[str]
) -> Measurement:
    if start_apart(scheduler.setup):
        notes.append("several AWGs wait for an outside trigger, so each point is played alone")
    columns = _columns(plan, scheduler, dict.fromkeys(outer.units, 0.0))
    return replace(
        empty,
        planned_points=outer.points * scheduler.points,
        columns={name: values[:0] for name, values in columns.items()},
        units={**outer.units, **empty.units},
        notes=tuple(notes),
    )


def _columns(plan: Plan, scheduler: Scheduler, outer: Mapping[str, Any]) -> dict[str, np.ndarray]:
    own = plan.columns or scheduler.played_values()
    fixed = {name: np.full(scheduler.points, value) for name, value in outer.items()}
    return fixed | {name: np.asarray(values) for name, values in own.items()}
