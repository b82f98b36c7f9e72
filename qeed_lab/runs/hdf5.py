"""run.h5: netCDF-4 flavoured HDF5, so that xarray opens it.

The first measurement is the root group, and later ones are `measurement_2` and so on. The root
holds the station's `snapshot` and `setup`, and each later group only its `station_changes`.
"""

import io
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.schema import check_format_version
from qeed_lab.files.text import replacing
from qeed_lab.instruments.outcomes import Outcomes
from qeed_lab.instruments.readings import Checked, counted
from qeed_lab.runs.changes import StationChanges
from qeed_lab.runs.measurement import RUN_FORMAT_VERSION, Measurement
from qeed_lab.version import __version__

logger = logging.getLogger(__name__)

_FORMAT = "qeed-lab run"
_OUR_VARIABLES = re.compile(
    r"point|qubit|p1|(qubit_)?counts|signal_[iq]|shot|single_shots(_[iq])?|outcome(_.*|s_per_point)?"
    r"|sample|trace_(i|q|time)|state(_.*)?|sweep_.*|measurement_\d+"
    r"|reading|all_(states|signals(_[iq])?)|kept(_share)?"
)
_OF_SHOTS = {
    "single_shots": ("qubit",),
    "all_states": ("reading",),
    "all_signals": ("reading",),
    "kept": (),
}
_PLAIN = ("routine", "shots", "planned_points", "started", "calibration_version", "seed")
_JSON = ("qubits", "notes", "options", "fit")
_IN_PROGRESS = "The data are in run.journal until the run ends. qeed_lab.load_run reads them."


def read_run(path: Path) -> list[Measurement]:
    """The file is closed at once, so that a run in progress can replace it."""
    with h5py.File(io.BytesIO(path.read_bytes())) as file:
        if _attribute(file, "format", None) != _FORMAT:
            raise InputError(f"{path} is not a qeed-lab run. Give a run's folder or run.h5.")
        version = {"format_version": _attribute(file, "format_version")}
        check_format_version(version, RUN_FORMAT_VERSION, str(path))
        if "note" in file.attrs:
            logger.warning("%s holds no data without the run.journal of its folder.", path)
        groups, station = [file], StationChanges()
        while isinstance(group := file.get(f"measurement_{len(groups) + 1}"), h5py.Group):
            groups.append(group)
        found = [_read_measurement(group, station) for group in groups]
    return list(map(_from_format_1, found)) if int(version["format_version"]) == 1 else found


def _from_format_1(measurement: Measurement) -> Measurement:
    """Its stored fit of `ramsey` took the pulses as instant, and a new one is to agree with it."""
    facts = {"instant_pulses": True} if measurement.routine == "ramsey" else {}
    return replace(measurement, options={**measurement.options, **facts})


def write_run(
    path: Path, measurements: Sequence[Measurement], *, in_progress: bool = False
) -> None:
    """The file is made in memory, since HDF5 does not recover from a full disk."""
    image, station = io.BytesIO(), StationChanges()
    with h5netcdf.File(image, "w") as file:
        file.attrs["format"], file.attrs["format_version"] = _FORMAT, RUN_FORMAT_VERSION
        file.attrs["qeed_lab_version"] = __version__
        if in_progress:
            file.attrs["note"] = _IN_PROGRESS
        for number, measurement in enumerate(measurements, 1):
            changes = station.to(measurement)
            group = file.create_group(f"measurement_{number}") if number > 1 else file
            _write_measurement(group, measurement)
            stored = {"station_changes": changes} if number > 1 else station.data
            group.attrs.update({key: json.dumps(value) for key, value in stored.items()})
    with replacing(path) as scratch:
        scratch.write_bytes(image.getbuffer())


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
    group.dimensions = {"point": len(readings), "qubit": len(qubits)}
    variable("qubit", ("qubit",), np.array(qubits))
    stored = {
        name: f"sweep_{name}" if _OUR_VARIABLES.fullmatch(name) else name
        for name in measurement.columns
    }
    for name, values in measurement.columns.items():
        variable(stored[name], ("point",), values, measurement.units.get(name, ""))
    data = [variable("p1", ("qubit", "point"), np.array(list(measurement.p1.values())))]
    if outcomes := measurement.outcomes:
        group.dimensions["state"] = readings.shape[2]
        group.dimensions["outcome"] = len(outcomes.counts)
        data.append(variable("qubit_counts", ("point", "qubit", "state"), readings))
        variable("outcome_states", ("outcome", "qubit"), outcomes.states)
        variable("outcome_counts", ("outcome",), outcomes.counts)
        variable("outcomes_per_point", ("point",), outcomes.per_point)
        group.attrs["levels"] = json.dumps(outcomes.levels)
    elif measurement.has_counts:
        states = {f"state_{q}": n for q, n in zip(qubits, readings.shape[1:], strict=True)}
        group.dimensions.update(states)
        data.append(variable("counts", ("point", *states), readings))
    else:
        data.append(variable("signal_i", ("point", "qubit"), readings.real))
        data.append(variable("signal_q", ("point", "qubit"), readings.imag))
    if measurement.single_shots is not None:
        group.dimensions["shot"] = measurement.single_shots.shape[1]
    if names := measurement.reading_names:
        group.dimensions["reading"], group.attrs["reading_names"] = len(names), json.dumps(names)
    for name, last in _OF_SHOTS.items():
        if (shots := getattr(measurement, name)) is not None:
            shots = shots.astype(np.int8) if name == "kept" else shots  # netCDF has no booleans
            parts = {"_i": shots.real, "_q": shots.imag} if np.iscomplexobj(shots) else {"": shots}
            data += [variable(name + k, ("point", "shot", *last), v) for k, v in parts.items()]
    if measurement.kept is not None:
        data.append(variable("kept_share", ("point",), measurement.kept_share))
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


def _attribute(holder: Any, key: str, *default: Any) -> Any:
    value = holder.attrs.get(key, *default) if default else holder.attrs[key]
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _read_measurement(group: Any, station: StationChanges) -> Measurement:
    def values(dataset: Any) -> np.ndarray:
        return dataset.asstr()[...].astype(str) if dataset.dtype == object else dataset[...]

    parsed = {key: json.loads(_attribute(group, key)) for key in (*_JSON, "columns")}
    if "station_changes" in group.attrs:
        changes = json.loads(_attribute(group, "station_changes"))
    else:
        changes = [([key], json.loads(_attribute(group, key))) for key in station.data]
    columns = {name: group[stored] for name, stored in parsed.pop("columns").items()}
    if "qubit_counts" in group:
        names = "outcome_states", "outcome_counts", "outcomes_per_point"
        states, counts, per_point = (values(group[name]) for name in names)
        outcomes = Outcomes(states, counts, per_point, tuple(json.loads(group.attrs["levels"])))
        read = Checked(values(group["qubit_counts"]), outcomes=outcomes)
    elif "counts" in group:
        read = counted(values(group["counts"]))
    else:
        read = Checked(values(group["signal_i"]) + 1j * values(group["signal_q"]))
    # Earlier files may hold a swept variable under one of these names.
    own = set(group) - {each.name.rpartition("/")[2] for each in columns.values()}
    shots: dict[str, Any] = {name: values(group[name]) for name in _OF_SHOTS if name in own}
    for name in (name for name in _OF_SHOTS if f"{name}_i" in own):
        shots[name] = values(group[f"{name}_i"]) + 1j * values(group[f"{name}_q"])
    if "kept" in shots:
        shots["kept"] = shots["kept"].astype(bool)
    has_traces = "trace_time" in group
    return Measurement(
        **shots,
        reading_names=tuple(map(tuple, json.loads(_attribute(group, "reading_names", "[]")))),
        traces=values(group["trace_i"]) + 1j * values(group["trace_q"]) if has_traces else None,
        trace_times=values(group["trace_time"]) if has_traces else None,
        **{key: _attribute(group, key) for key in _PLAIN},
        seconds=_attribute(group, "seconds", 0.0),
        qubits=tuple(parsed.pop("qubits")),
        notes=tuple(parsed.pop("notes")),
        **station.after(changes),
        columns={name: values(dataset) for name, dataset in columns.items()},
        units={name: _attribute(dataset, "units", "") for name, dataset in columns.items()},
        readings=read.summary,
        outcomes=read.outcomes,
        sequence_json=_attribute(group, "sequence"),
        **parsed,
    )
