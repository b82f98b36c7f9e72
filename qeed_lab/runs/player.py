"""Playing a sweep on a station, and saving its data as they arrive."""

import json
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from qcodes.utils import NumpyJSONEncoder

from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.ports import PowerMeterNames
from qeed_lab.errors import InputError, InstrumentError, QeedError
from qeed_lab.instruments import Acquisition, Digitiser, Readout
from qeed_lab.instruments.holds import holding, take
from qeed_lab.instruments.power_meter import PowerMeter
from qeed_lab.instruments.readings import Checked, checked_readings, no_readings
from qeed_lab.instruments.station import Bench
from qeed_lab.interrupts import uninterrupted
from qeed_lab.progress import Progress, silent
from qeed_lab.runs.acquiring import Asker, Wanted, demodulated, most_points
from qeed_lab.runs.batches import Batch, ByAwg, notes_on, plan_batches, programs_for, start_apart
from qeed_lab.runs.extending import extended
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.outer_sweep import OuterSweep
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
    def append(self, measurement: Measurement) -> int:
        """Returns the measurement's number."""

    def update(self, measurement: Measurement, number: int = -1) -> None:
        """In place of the one with this number."""


class Unrecorded:
    """The Recorder of a measurement that needs no file."""

    def append(self, measurement: Measurement) -> int:
        return 0

    def update(self, measurement: Measurement, number: int = -1) -> None:
        return


class _Prepared(NamedTuple):
    """The batches, and what they were compiled from."""

    inputs: list[Any]
    scheduler: Scheduler
    batches: list[Batch]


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
    begun: Measurement | None = None,
    check: Callable[[Scheduler], list[str]] = lambda _: [],
) -> Measurement:
    """Play and read out. Whatever happens, our outputs end off and finished points are on disk.

    `begun` is the writer's last measurement. If it is this one, only the rest is played.
    `check` may play something first, once the plan is known to be playable. It gives notes.
    """
    if bench.readout is None:
        raise InputError("the station has no readout. Add one to the station file.")
    readout, sequence = PowerMeter(plan.meter) if plan.meter else bench.readout, plan.sequence
    outer, asker = (
        OuterSweep(sequence, bench.station),
        Asker(readout, sequence.shots, plan.readings),
    )

    def prepare() -> _Prepared:
        scheduler = scheduler_for(plan, bench)
        first = len(begun.readings) if begun and _is_same(begun, sequence, scheduler) else 0
        most = most_points(readout, plan.readings, sequence.shots)
        is_told = isinstance(readout, Digitiser)
        paced = isinstance(readout, Digitiser) and readout.needs_pace
        batches = plan_batches(
            scheduler, bench.awgs, sequence.shots, most, first, with_echoes=is_told, paced=paced
        )
        asker.consider(scheduler, [(batch.echoes, batch.pace) for batch in batches])
        return _Prepared(bench.compiler_inputs, scheduler, batches)

    def prepare_all() -> _Prepared:
        with closing(outer.rehearsal()) as points:
            for _ in points:
                prepare()
        return prepare()

    prepared = checked_then_connected(bench, prepare_all)
    report = partial(
        progress or silent, sequence.name if plan.routine == "sequence" else plan.routine
    )
    with bench.los_moved(plan.settings), outer.stepping() as settings, bench.outputs.playing():
        if begun and _is_same(begun, sequence, prepared.scheduler):
            measurement = begun
        else:
            notes = asker.notes + check(prepared.scheduler)
            measurement = _opened(plan, bench, prepared, outer, notes)
            with uninterrupted():
                writer.append(measurement)
        for values in settings:
            if values:
                bench.read_sources()
                prepared = prepared if bench.compiler_inputs == prepared.inputs else prepare()
                setup = for_outer_point(measurement.setup, prepared.scheduler.setup)
                measurement = replace(measurement, setup=setup)
            columns = _columns(plan, prepared.scheduler, values)
            for points, programs, echoes, pace, seconds in prepared.batches:
                report(len(measurement.readings), measurement.planned_points)
                programs = programs or programs_for(
                    prepared.scheduler, bench.awgs, points, paced=bool(pace)
                )
                asked = asker.acquisition(prepared.scheduler, echoes, pace)
                read = _play(programs, bench, readout, measurement, len(points), asked)
                bench.outputs.check_played()
                rows = {name: each[points.start : points.stop] for name, each in columns.items()}
                with uninterrupted():
                    measurement = extended(measurement, read, rows, readout.name)
                    measurement = replace(measurement, seconds=measurement.seconds + seconds)
                    writer.update(measurement)
                bench.outputs.pause()
    report(measurement.planned_points, measurement.planned_points)
    return measurement


def scheduler_for(plan: Plan, bench: Bench) -> Scheduler:
    def overridden(parts: Mapping[str, Any]) -> dict[str, Any]:
        return {
            name: part.changed(**plan.settings[name]) if name in plan.settings else part
            for name, part in parts.items()
        }

    setup = bench.setup
    parts = {key: overridden(getattr(setup, key)) for key in ("qubits", "couplers", "ports")}
    return Scheduler(plan.sequence, replace(setup, **parts))  # type: ignore[arg-type]


def _is_same(begun: Measurement, sequence: Sequence, scheduler: Scheduler) -> bool:
    now = json.loads(json.dumps([sequence_data(sequence), setup_data(scheduler.setup)]))
    return now == json.loads(f"[{begun.sequence_json}, {json.dumps(setup_data(begun.setup))}]")


def empty_measurement(plan: Plan, bench: Bench, scheduler: Scheduler) -> Measurement:
    qubits = scheduler.measured
    nothing = no_readings(len(qubits))
    snapshot = json.dumps(bench.station.snapshot(update=False), cls=NumpyJSONEncoder)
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
        snapshot=json.loads(snapshot),
        sequence_json=json.dumps(sequence_data(plan.sequence)),
        setup=scheduler.setup if plan.columns else for_sequence(scheduler.setup, plan.sequence),
    )


def _opened(
    plan: Plan, bench: Bench, prepared: _Prepared, outer: OuterSweep, more: list[str]
) -> Measurement:
    scheduler = prepared.scheduler
    empty = empty_measurement(plan, bench, scheduler)
    notes = [
        *notes_on(prepared.batches[0].programs or {}, scheduler, bench.awgs),
        *outer.notes,
        *more,
    ]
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


def _play(
    programs: ByAwg,
    bench: Bench,
    readout: Readout | PowerMeter,
    measurement: Measurement,
    points: int,
    acquisition: Acquisition | None,
) -> Checked:
    qubits, shots = measurement.qubits, measurement.shots
    bench.outputs.upload(programs)
    try:
        if acquisition and isinstance(readout, Digitiser):
            readout.load(acquisition)
        bench.outputs.start(partial(readout.arm, qubits, points, shots))
        fetched = readout.fetch()
    except BaseException as error:
        try:
            readout.abort()
        except Exception as second:
            error.add_note(f"{readout.name} could not be aborted: {second!r}.")
        if isinstance(error, QeedError) or not isinstance(error, Exception):
            raise
        # A lab's own readout may raise anything.
        failure = InstrumentError(f"{readout.name} failed: {error!r}.")
        for note in getattr(error, "__notes__", ()):
            failure.add_note(note)
        raise failure from error
    if acquisition and acquisition.keeps == "traces":
        return demodulated(fetched, acquisition, readout.name)
    return checked_readings(fetched, readout.name, points, shots, len(qubits))
