"""Writing runs to a QCoDeS database as they arrive."""

import io
import sqlite3
from contextlib import ExitStack, closing, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from qcodes import dataset
from qcodes.dataset.experiment_container import Experiment

from qeed_lab.errors import InputError
from qeed_lab.files.text import SQLITE_SIGNATURE, PathLike, is_file, starts_with
from qeed_lab.runs.labelled import sweep_names
from qeed_lab.runs.measurement import Measurement, points_from

_MOST_AXES = 2


class DatabaseWriter:
    """One data set for each measurement. `target` is a database file or an open experiment."""

    def __init__(self, target: Experiment | PathLike) -> None:
        self._open = ExitStack()
        # By measurement: its saver while it is in progress, and the number of points written.
        self._saving: dict[int, tuple[Any, ExitStack]] = {}
        self._written: dict[int, int] = {}
        if isinstance(target, Experiment):
            self._experiment = target
            return
        if (
            is_file(target)
            and Path(target).stat().st_size
            and not starts_with(target, SQLITE_SIGNATURE)
        ):
            raise InputError(f"{target} is not a QCoDeS database. Name one, or a new file.")
        try:
            Path(target).parent.mkdir(parents=True, exist_ok=True)
            connection = self._open.enter_context(closing(dataset.connect(str(target))))
            self._experiment = dataset.load_or_create_experiment(
                "qeed-lab", "qubits", conn=connection
            )
        except (OSError, sqlite3.Error, RuntimeError) as error:
            self._open.close()
            raise InputError(f"cannot open the database {target}: {error}.") from error

    def add(self, measurement: Measurement, run: Path, number: int) -> None:
        """Write the points that are new. The first of them show what the readout gives."""
        first = self._written.get(number, 0)
        if len(measurement.readings) == first:
            return
        new = points_from(measurement, first)
        own, readings = _axes(new, first), _readings(new)
        # SQLite ignores the case of a column's name, and QCoDeS keeps `id` for itself.
        taken = [name for name in own if name.lower() in {"id", *map(str.lower, readings)}]
        names = sweep_names(own, taken)
        axes = {names[name]: values for name, values in own.items()}
        if number not in self._saving:
            units = {names[name]: measurement.units.get(name, "") for name in own}
            stack = self._open.enter_context(ExitStack())
            saver = self._start(stack, measurement.routine, units, axes, readings)
            saver.dataset.add_metadata("qeed_run", str(run.resolve()))
            saver.dataset.add_metadata("qeed_measurement", number)
            self._saving[number] = saver, stack
        saver, stack = self._saving[number]
        for row in range(len(new.readings)):
            saver.add_result(*((k, v[row].item()) for k, v in (axes | readings).items()))
        saver.flush_data_to_database()
        self._written[number] = len(measurement.readings)
        if measurement.complete:
            stack.close()
            del self._saving[number]

    def close(self) -> None:
        self._open.close()

    def _start(
        self,
        stack: ExitStack,
        routine: str,
        units: dict[str, str],
        axes: dict[str, Any],
        readings: dict[str, Any],
    ) -> Any:
        recorder = dataset.Measurement(self._experiment, name=routine)
        for name, values in (axes | readings).items():
            recorder.register_custom_parameter(
                name,
                unit=units.get(name, ""),
                setpoints=None if name in axes else list(axes),
                paramtype="text" if values.dtype.kind == "U" else "numeric",
            )
        with redirect_stdout(io.StringIO()):  # QCoDeS announces each run, which would spoil --json
            return stack.enter_context(recorder.run())


def _axes(measurement: Measurement, first: int) -> dict[str, np.ndarray]:
    """QCoDeS plots at most two axes, so a richer sweep goes by its point number."""
    columns = dict(measurement.columns)
    plain = measurement.routine == "sequence" and 0 < len(columns) <= _MOST_AXES
    if plain or len(columns) == 1:
        return columns
    numeric = [name for name, values in columns.items() if values.dtype.kind == "f"]
    if measurement.routine != "sequence" and len(numeric) == 1:
        return {numeric[0]: columns[numeric[0]]}
    return {"point": first + np.arange(len(measurement.readings))}


def _readings(measurement: Measurement) -> dict[str, np.ndarray]:
    readings = {}
    for index, qubit in enumerate(measurement.qubits):
        suffix = f"_{qubit}" if len(measurement.qubits) > 1 else ""
        if measurement.has_counts:
            readings[f"p1{suffix}"] = measurement.p1[qubit]
        else:
            signal = measurement.readings[:, index]
            readings |= {f"signal_i{suffix}": signal.real, f"signal_q{suffix}": signal.imag}
    if measurement.kept is not None:
        readings["kept_share"] = measurement.kept_share
    return readings
