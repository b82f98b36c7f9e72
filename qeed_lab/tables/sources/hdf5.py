"""HDF5 files: Labber's, PycQED's, netCDF as xarray writes it, and plain ones."""

import ast
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources import sheets
from qeed_lab.tables.sources.labelled import read_netcdf
from qeed_lab.tables.sources.sheets import Sheets, Variable, of_arrays, table_of_variables


def read_hdf5(path: str) -> Sheets:
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        found = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        sheets.refuse_expansion(path, sum(each.nbytes for each in found.values() if each.shape))
        if any(each.external or each.is_virtual for each in found.values()):
            raise InputError(f"{path} keeps its data in other files. Copy them into one.")
        if "Data/Channel names" in found:
            return Sheets(path, [table_of_variables(path, _labber(found))])
        if "Experimental Data/Data" in found:
            return Sheets(path, [table_of_variables(path, _pycqed(file["Experimental Data"]))])
        groups = {each.parent.name for each in found.values() if "DIMENSION_LIST" in each.attrs}
        return read_netcdf(path, "h5netcdf", groups) if groups else of_arrays(path, _plain(found))


def format_of(path: PathLike) -> str:
    """What the file calls itself, if anything."""
    with suppress(OSError, RuntimeError, KeyError, TypeError), h5py.File(path, "r") as file:
        return _text(np.ravel(file.attrs["format"])[0])
    return ""


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _plain(found: dict[str, Any]) -> dict[str, Any]:
    groups: dict[str, Any] = {}
    for path, each in found.items():
        group, _, name = path.rpartition("/")
        unit = _text(each.attrs.get("units", each.attrs.get("unit", "")))
        if not path.startswith("#"):  # where MATLAB keeps what its cells point to
            groups.setdefault(group, {})[name + f" ({unit})" * bool(unit)] = _values(each)
    return groups


def _values(data: Any, is_cell: bool = False) -> Any:
    if not getattr(data, "shape", None) or _text(data.attrs.get("MATLAB_class", "")) == "char":
        return ""
    if h5py.check_ref_dtype(data.dtype) is h5py.Reference and not is_cell:
        cells = [data.file[each] for each in data[()].flat]
        size = sum(getattr(each, "nbytes", 0) for each in cells)
        sheets.refuse_expansion(data.file.filename, size)
        return np.fromiter((_values(each, is_cell=True) for each in cells), dtype=object)
    values = data.asstr(errors="replace")[()] if h5py.check_string_dtype(data.dtype) else data[()]
    is_complex = values.dtype.names == ("real", "imag")  # as MATLAB saves them
    return values["real"] + 1j * values["imag"] if is_complex else values


def _pycqed(group: Any) -> list[Variable]:
    def listed(key: str) -> list[str]:
        value = group.attrs[key]
        is_written = isinstance(value, str) and value.startswith("[")
        return list(map(_text, ast.literal_eval(value) if is_written else np.ravel(value)))

    swept = listed("sweep_parameter_names")
    names = swept + listed("value_names")
    units = listed("sweep_parameter_units") + listed("value_units")
    return [
        Variable(name, values, unit, k < len(swept))
        for k, (name, unit, values) in enumerate(
            zip(names, units, group["Data"][()].T, strict=True)
        )
    ]


def _labber(found: dict[str, Any]) -> list[Variable]:
    """`Data` is by innermost step, channel and all outer steps. A vector channel is in `Traces`."""
    units = {_text(row["name"]): _text(row["unitPhys"]) for row in found["Channels"][()]}
    logged = {_text(row[0]) for row in found["Log list"][()]}
    data, parts = found["Data/Data"][()].astype(float), dict[str, Any]()
    for k, (name, part) in enumerate(found["Data/Channel names"][()].tolist()):
        values = data[:, k].T.reshape(-1, 1) * (1j if _text(part) == "Imaginary" else 1)
        parts[_text(name)] = parts.get(_text(name), 0) + values
    traces = [name for name in sorted(logged) if f"Traces/{name}" in found]
    count = min((found[f"Traces/{name}"].shape[2] for name in traces), default=None)
    variables = [
        Variable(k, v[:count], units.get(k, ""), k not in logged) for k, v in parts.items()
    ]
    for name in traces:
        trace = found[f"Traces/{name}"]
        values = trace[:, :, :count].T
        is_complex, (start, step) = trace.attrs.get("complex"), found[f"Traces/{name}_t0dt"][0]
        if name == traces[0]:
            steps = start + step * np.arange(len(trace))
            axis = values[:, -1] if values.shape[1] > 1 + bool(is_complex) else steps
            label, unit = (_text(trace.attrs.get(f"x, {key}", "")) for key in ("name", "unit"))
            variables.insert(0, Variable(label or "x", axis, unit, True))
        signal = values[:, 0] + 1j * values[:, 1] if is_complex else values[:, 0]
        variables.append(Variable(name, signal, units.get(name, ""), False))
    return variables
