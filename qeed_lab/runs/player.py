"""Playing a sweep on a station, and saving its data as they arrive."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

import numpy as np
from qcodes.utils import NumpyJSONEncoder

from qeed_lab.errors import InputError, InstrumentError, QeedError
from qeed_lab.instruments import Awg, Readout
from qeed_lab.instruments.linked_awg import warn_of_live_outputs
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress, silent
from qeed_lab.runs.batches import plan_batches, whole_program
from qeed_lab.runs.measurement import Measurement, setup_data, shots_taken
from qeed_lab.runs.run_file import RunWriter
from qeed_lab.sequences import Compiled, Sequence
from qeed_lab.sequences.scheduler import Scheduler
from qeed_lab.sequences.sequence import sequence_data

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """A sequence to measure. `columns`, if given, describe its points in place of its sweep.

    `settings` holds, by qubit or coupler, values that stand in for the station's own.
    """

    sequence: Sequence
    routine: str = "sequence"
    columns: Mapping[str, Any] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    settings: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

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


def checked_then_connected(bench: Bench, prepare: Callable[[], T]) -> T:
    """`prepare` before connecting, and again only if the instrument reports other limits."""
    assumed = bench.awg.limits
    prepared = prepare()
    bench.connect()
    return prepared if bench.awg.limits == assumed else prepare()


def measure(
    plan: Plan,
    bench: Bench,
    writer: RunWriter,
    progress: Progress | None = None,
    begun: Measurement | None = None,
) -> Measurement:
    """Play and read out. Whatever happens, our outputs end off and finished points are on disk.

    `begun` is the writer's last measurement. If it is this one, only the rest is played.
    """
    readout, sequence = bench.readout, plan.sequence
    if readout is None:
        raise InputError("the station has no readout. Add one to the station file.")
    scheduler = scheduler_for(plan, bench)
    measurement = empty_measurement(plan, bench, scheduler)
    carried_on = begun if begun and _same_experiment(begun, measurement) else None
    first = len(carried_on.readings) if carried_on else 0
    batches = checked_then_connected(
        bench,
        lambda: plan_batches(
            scheduler, bench.awg, sequence.shots, readout.settings.max_points, first
        ),
    )
    columns = {
        name: np.asarray(v) for name, v in (plan.columns or scheduler.played_values()).items()
    }
    if carried_on:
        measurement = carried_on
    else:
        notes = (*scheduler.notes, *(batches[0].program.notes if batches[0].program else ()))
        measurement = replace(
            measurement, notes=notes, columns={k: v[:0] for k, v in columns.items()}
        )
        writer.append(measurement)
    report = partial(
        progress or silent, sequence.name if plan.routine == "sequence" else plan.routine
    )
    for batch in batches:
        report(batch.points.start, scheduler.points)
        program = batch.program or whole_program(scheduler, bench.awg, batch.points)
        try:
            readings = _play(program, bench.awg, readout, measurement, len(batch.points))
            if batch.points.start:
                readings = np.concatenate([measurement.readings, readings])
            done = {name: values[: batch.points.stop] for name, values in columns.items()}
            measurement = _with_doubts(replace(measurement, readings=readings, columns=done))
            writer.update(measurement)
        except BaseException as error:
            try:
                bench.awg.stop()
            except InstrumentError as second:
                warn_of_live_outputs(error, bench.awg, second)
            raise
        bench.awg.stop()
    report(scheduler.points, scheduler.points)
    return measurement


def scheduler_for(plan: Plan, bench: Bench) -> Scheduler:
    def overridden(parts: Mapping[str, Any]) -> dict[str, Any]:
        return {name: part.changed(**plan.settings.get(name, {})) for name, part in parts.items()}

    setup = bench.setup
    setup = replace(setup, qubits=overridden(setup.qubits), couplers=overridden(setup.couplers))
    return Scheduler(plan.sequence, setup)


def _same_experiment(one: Measurement, other: Measurement) -> bool:
    return (one.sequence_json, setup_data(one.setup)) == (
        other.sequence_json,
        setup_data(other.setup),
    )


def empty_measurement(plan: Plan, bench: Bench, scheduler: Scheduler) -> Measurement:
    qubits = scheduler.schedule(0).measured
    snapshot = json.dumps(bench.station.snapshot(update=False), cls=NumpyJSONEncoder)
    return Measurement(
        routine=plan.routine,
        qubits=qubits,
        shots=plan.sequence.shots,
        planned_points=scheduler.points,
        columns={},
        units=plan.units if plan.columns else {axis.name: axis.unit for axis in scheduler.axes},
        readings=np.zeros((0, *[2] * len(qubits)), dtype=np.int64),
        started=datetime.now().astimezone().isoformat(timespec="seconds"),
        calibration_version=bench.station.metadata.get("calibration_version", 0),
        seed=plan.seed,
        options=plan.options,
        snapshot=json.loads(snapshot),
        sequence_json=json.dumps(sequence_data(plan.sequence)),
        setup=scheduler.setup,
    )


def _play(
    program: Compiled, awg: Awg, readout: Readout, measurement: Measurement, points: int
) -> np.ndarray:
    awg.upload(program)
    try:
        readout.arm(measurement.qubits, points, measurement.shots)
        awg.start()
        fetched = np.asarray(readout.fetch())
    except QeedError:
        raise
    except Exception as error:  # a lab's own readout may raise anything
        raise InstrumentError(f"{readout.name} failed: {error!r}.") from error
    return _as_readings(fetched, readout.name, points, len(measurement.qubits))


def _with_doubts(measurement: Measurement) -> Measurement:
    note = "the readout's counts add up to more than the shots. If they are I and Q, give I + 1j Q"
    excess = measurement.has_counts and shots_taken(measurement).max() > measurement.shots
    if excess and note not in measurement.notes:
        return replace(measurement, notes=(*measurement.notes, note))
    return measurement


def _as_readings(fetched: np.ndarray, name: str, points: int, qubits: int) -> np.ndarray:
    is_counts = fetched.dtype.kind in "iu" and fetched.ndim == qubits + 1
    if is_counts and len(fetched) == points and min(fetched.shape[1:]) >= 2:
        if fetched.min() < 0 or not fetched.reshape(points, -1).sum(axis=1).all():
            raise InstrumentError(
                f"{name} returned a negative count, or a point with none. Integers are taken as "
                "counts: give a signal as I + 1j Q."
            )
        return fetched.astype(np.int64)
    if fetched.dtype.kind in "fc" and fetched.size == points * qubits:
        if not np.isfinite(fetched).all():
            raise InstrumentError(f"{name} returned a signal that is not a finite number.")
        return fetched.reshape(points, qubits).astype(complex)
    raise InstrumentError(
        f"{name} returned {fetched.dtype} data shaped {fetched.shape} for {points} points. It must "
        f"give integer counts shaped {(points, *[2] * qubits)}, or signals shaped "
        f"{(points, qubits)}, each a float or I + 1j Q."
    )
