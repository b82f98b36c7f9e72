"""run.h5: netCDF-4 flavoured HDF5, so that xarray opens it.

The first measurement is the root group, and later ones are `measurement_2` and so on. The file is
replaced whole after each batch, so a crash or a viewer can never leave it half written.
"""

import io
import json
import re
import tempfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.schema import check_format_version
from qeed_lab.files.text import PathLike, is_file, replacing
from qeed_lab.runs.measurement import Measurement, Run
from qeed_lab.runs.setup_data import setup_data, setup_from_data
from qeed_lab.version import __version__

RUN_FORMAT_VERSION = 3
_FORMAT = "qeed-lab run"
_OUR_VARIABLES = re.compile(
    r"point|qubit|p1|counts|signal_[iq]|shot|single_shots(_[iq])?"
    r"|sample|trace_(i|q|time)|state_.*|sweep_.*|measurement_\d+"
)
_PLAIN = ("routine", "shots", "planned_points", "started", "calibration_version", "seed")
_JSON = ("qubits", "notes", "options", "fit", "snapshot")


class RunWriter:
    """Makes the run's folder when there is first something to save."""

    def __init__(self, data_dir: PathLike, name: str, database: Any = None) -> None:
        self.data_dir, self._name = Path(data_dir), name
        self._database: Any = None
        if database is not None:
            from qeed_lab.runs.database import DatabaseWriter  # slow to import

            self._database = DatabaseWriter(database)
        self._path: Path | None = None
        self._measurements: list[Measurement] = []
        # The file's bytes without the last measurement, and with it.
        self._earlier = self._image = b""
        self._saved = ""

    @property
    def started(self) -> bool:
        return self._path is not None

    @property
    def run(self) -> Run:
        return Run(self._path or Path(), tuple(self._measurements))

    def reopen(self, station: str | None) -> None:
        """Carry on the newest run that has this name and is of this station."""
        for folder in sorted(self.data_dir.glob(f"*_{_label(self._name)}"), reverse=True):
            if folder.name.partition("_")[2] != _label(self._name) or not is_run(folder):
                continue
            run = load_run(folder)
            if run.measurements[0].snapshot.get("metadata", {}).get("name") == station:
                self._path, self._measurements = run.path, list(run.measurements)
                for number, measurement in enumerate(run.measurements, 1):
                    self._earlier = self._image
                    self._image = _with_measurement(self._earlier, number, measurement)
                self._saved = _extent(self._measurements)
                return
        raise InputError(f"{self.data_dir} holds no {self._name} run of {station} to resume.")

    def close(self) -> None:
        if self._database:
            self._database.close()

    def append(self, measurement: Measurement) -> None:
        if self._database:
            self._database.begin()
        self._earlier = self._image
        self._measurements.append(measurement)
        self.update(measurement)

    def update(self, measurement: Measurement) -> None:
        """Save `measurement` in place of the last one."""
        self._measurements[-1] = measurement
        self._path = self._path or _new_folder(self.data_dir, self._name) / "run.h5"
        self._image = _with_measurement(self._earlier, len(self._measurements), measurement)
        try:
            _write(self._path, self._image)
        except InputError:  # on Windows, a viewer that has the file open blocks the replacement
            self._save_elsewhere(self._path)
        else:
            with suppress(OSError):
                _spare(self._path).unlink(missing_ok=True)
        self._saved = _extent(self._measurements)
        if self._database:
            self._database.add(measurement, self._path, len(self._measurements))

    def _save_elsewhere(self, path: Path) -> None:
        """Beside `path` the run goes on. Failing that it ends, with a copy wherever one fits."""
        try:
            _write(_spare(path), self._image)
        except InputError as error:
            reason = getattr(error.__cause__, "strerror", None) or error.__cause__
            held = f"It holds only {self._saved}" if self._saved else "It does not exist"
            rescued = Path(tempfile.gettempdir()) / f"{path.parent.name}.h5"
            try:
                _write(rescued, self._image)
                rest = f"All the data, {_extent(self._measurements)}, are in {rescued}"
            except InputError:
                rest = f"{_extent(self._measurements)} had been measured, and the rest is not saved"
            raise InputError(
                f"cannot write {path}: {reason}. {held}. {rest}. Free some space, or choose "
                "another data directory."
            ) from error


def is_run(path: PathLike) -> bool:
    return is_file(Path(path) / "run.h5") or (is_file(path) and h5py.is_hdf5(path))


def load_run(path: PathLike) -> Run:
    """Read a run from its folder or its run.h5.

    Args:
        path: the folder or the file.

    Example:
        saved = qeed_lab.run("robust_x180", "sim_ideal").path
        print(qeed_lab.load_run(saved).to_xarray())
    """
    path = Path(path) / "run.h5" if Path(path).is_dir() else Path(path)
    candidates = [file for file in (_spare(path), path) if file.is_file()] or [path]
    try:
        newest = max(candidates, key=lambda file: file.stat().st_mtime_ns)
        with h5py.File(io.BytesIO(newest.read_bytes())) as file:
            if _attribute(file, "format", None) != _FORMAT:
                raise InputError(f"{path} is not a qeed-lab run. Give a run's folder or run.h5.")
            version = {"format_version": _attribute(file, "format_version")}
            check_format_version(version, RUN_FORMAT_VERSION, str(path))
            groups = [file]
            while isinstance(group := file.get(f"measurement_{len(groups) + 1}"), h5py.Group):
                groups.append(group)
            return Run(path, tuple(_read_measurement(group) for group in groups))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read the run {path}: {error}. Check the path.") from error


def _extent(measurements: list[Measurement]) -> str:
    *earlier, last = measurements
    points = f"{len(last.readings):,} of {last.planned_points:,} points"
    return f"{len(earlier)} measurements and {points} of {last.routine}" if earlier else points


def _spare(path: Path) -> Path:
    return path.with_suffix(".newer.h5")


def _write(path: Path, image: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(image)


def _label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:40]


def _new_folder(data_dir: Path, name: str) -> Path:
    """Names sort in the order taken, even within one second."""
    stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
    number = len(list(data_dir.glob(f"{stamp}-*")))
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        while True:
            number += 1
            with suppress(FileExistsError):
                (folder := data_dir / f"{stamp}-{number:03d}_{_label(name)}").mkdir()
                return folder
    except OSError as error:
        raise InputError(
            f"cannot make a folder in {data_dir}: {error.strerror}. Choose another data directory."
        ) from error


def _with_measurement(image: bytes, number: int, measurement: Measurement) -> bytes:
    buffer = io.BytesIO(image)
    with h5netcdf.File(buffer, "a" if image else "w") as file:
        if number == 1:
            file.attrs["format"], file.attrs["format_version"] = _FORMAT, RUN_FORMAT_VERSION
            file.attrs["qeed_lab_version"] = __version__
        _write_measurement(
            file.create_group(f"measurement_{number}") if image else file, measurement
        )
    return buffer.getvalue()


def _write_measurement(group: Any, measurement: Measurement) -> None:
    def variable(name: str, dimensions: tuple[str, ...], values: np.ndarray, unit: str = "") -> Any:
        text = values.dtype.kind == "U"
        made = group.create_variable(
            name, dimensions, h5py.string_dtype() if text else values.dtype
        )
        if values.size:
            made[...] = values.astype(object) if text else values
        if unit:
            made.attrs["units"] = unit
        return made

    readings, qubits = measurement.readings, measurement.qubits
    states = [f"state_{qubit}" for qubit in qubits] if measurement.has_counts else []
    group.dimensions = {
        "point": len(readings),
        "qubit": len(qubits),
        **dict(zip(states, readings.shape[1:], strict=False)),
    }
    variable("qubit", ("qubit",), np.array(qubits))
    stored = {
        name: f"sweep_{name}" if _OUR_VARIABLES.fullmatch(name) else name
        for name in measurement.columns
    }
    for name, values in measurement.columns.items():
        variable(stored[name], ("point",), values, measurement.units.get(name, ""))
    data = [variable("p1", ("qubit", "point"), np.array(list(measurement.p1.values())))]
    if states:
        data.append(variable("counts", ("point", *states), readings))
    else:
        data.append(variable("signal_i", ("point", "qubit"), readings.real))
        data.append(variable("signal_q", ("point", "qubit"), readings.imag))
    if (shots := measurement.single_shots) is not None:
        group.dimensions["shot"] = shots.shape[1]
        parts = {"_i": shots.real, "_q": shots.imag} if np.iscomplexobj(shots) else {"": shots}
        data += [
            variable(f"single_shots{k}", ("point", "shot", "qubit"), v) for k, v in parts.items()
        ]
    if (traces := measurement.traces) is not None and measurement.trace_times is not None:
        group.dimensions["sample"] = traces.shape[1]
        parts = {"i": traces.real, "q": traces.imag, "time": measurement.trace_times}
        for name, values in parts.items():
            variable(f"trace_{name}", ("point", "sample"), values, "s" if name == "time" else "V")
    for each in data if stored else ():
        each.attrs["coordinates"] = " ".join(stored.values())
    group.attrs.update({key: getattr(measurement, key) for key in _PLAIN})
    group.attrs.update({key: json.dumps(getattr(measurement, key)) for key in _JSON})
    group.attrs["seconds"] = measurement.seconds
    group.attrs["status"] = "complete" if measurement.complete else "partial"
    group.attrs["columns"] = json.dumps(stored)
    group.attrs["sequence"] = measurement.sequence_json
    group.attrs["setup"] = json.dumps(setup_data(measurement.setup))


def _attribute(holder: Any, key: str, *default: Any) -> Any:
    value = holder.attrs.get(key, *default) if default else holder.attrs[key]
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _read_measurement(group: Any) -> Measurement:
    def values(dataset: Any) -> np.ndarray:
        return dataset.asstr()[...].astype(str) if dataset.dtype == object else dataset[...]

    parsed = {key: json.loads(_attribute(group, key)) for key in (*_JSON, "columns", "setup")}
    columns = {name: group[stored] for name, stored in parsed.pop("columns").items()}
    if "counts" in group:
        readings = values(group["counts"])
    else:
        readings = values(group["signal_i"]) + 1j * values(group["signal_q"])
    single_shots = values(group["single_shots"]) if "single_shots" in group else None
    if "single_shots_i" in group:
        single_shots = values(group["single_shots_i"]) + 1j * values(group["single_shots_q"])
    has_traces = "trace_time" in group
    return Measurement(
        single_shots=single_shots,
        traces=values(group["trace_i"]) + 1j * values(group["trace_q"]) if has_traces else None,
        trace_times=values(group["trace_time"]) if has_traces else None,
        **{key: _attribute(group, key) for key in _PLAIN},
        seconds=_attribute(group, "seconds", 0.0),
        qubits=tuple(parsed.pop("qubits")),
        notes=tuple(parsed.pop("notes")),
        setup=setup_from_data(parsed.pop("setup")),
        columns={name: values(dataset) for name, dataset in columns.items()},
        units={name: _attribute(dataset, "units", "") for name, dataset in columns.items()},
        readings=readings,
        sequence_json=_attribute(group, "sequence"),
        **parsed,
    )
