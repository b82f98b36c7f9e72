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
from qeed_lab.runs.measurement import Measurement

_MOST_AXES = 2


class DatabaseWriter:
    """One data set for each measurement. `target` is a database file or an open experiment."""

    def __init__(self, target: Experiment | PathLike) -> None:
        self._saving, self._open = ExitStack(), ExitStack()
        self._saver: Any = None
        self._written = 0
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

    def begin(self) -> None:
        self._saving.close()
        self._saver, self._written = None, 0

    def add(self, measurement: Measurement, run: Path, number: int) -> None:
        """Write the points that are new. The first of them show what the readout gives."""
        if len(measurement.readings) == self._written:
            return
        own, readings = _axes(measurement), _readings(measurement)
        # SQLite ignores the case of a column's name, and QCoDeS keeps `id` for itself.
        taken = [name for name in own if name.lower() in {"id", *map(str.lower, readings)}]
        names = sweep_names(own, taken)
        axes = {names[name]: values for name, values in own.items()}
        if self._saver is None:
            units = {names[name]: measurement.units.get(name, "") for name in own}
            self._saver = self._start(measurement.routine, units, axes, readings)
            self._saver.dataset.add_metadata("qeed_run", str(run.resolve()))
            self._saver.dataset.add_metadata("qeed_measurement", number)
        for row in range(self._written, len(measurement.readings)):
            self._saver.add_result(*((k, v[row].item()) for k, v in (axes | readings).items()))
        self._saver.flush_data_to_database()
        self._written = len(measurement.readings)

    def close(self) -> None:
        self._saving.close()
        self._open.close()

    def _start(
        self, routine: str, units: dict[str, str], axes: dict[str, Any], readings: dict[str, Any]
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
            return self._saving.enter_context(recorder.run())


def _axes(measurement: Measurement) -> dict[str, np.ndarray]:
    """QCoDeS plots at most two axes, so a richer sweep goes by its point number."""
    columns = dict(measurement.columns)
    plain = measurement.routine == "sequence" and 0 < len(columns) <= _MOST_AXES
    if plain or len(columns) == 1:
        return columns
    numeric = [name for name, values in columns.items() if values.dtype.kind == "f"]
    if measurement.routine != "sequence" and len(numeric) == 1:
        return {numeric[0]: columns[numeric[0]]}
    return {"point": np.arange(len(measurement.readings))}


def _readings(measurement: Measurement) -> dict[str, np.ndarray]:
    readings = {}
    for index, qubit in enumerate(measurement.qubits):
        suffix = f"_{qubit}" if len(measurement.qubits) > 1 else ""
        if measurement.has_counts:
            readings[f"p1{suffix}"] = measurement.p1[qubit]
        else:
            signal = measurement.readings[:, index]
            readings |= {f"signal_i{suffix}": signal.real, f"signal_q{suffix}": signal.imag}
    return readings
