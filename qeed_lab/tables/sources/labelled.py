"""Data that carry their own labels: xarray's and pandas's objects, and QCoDeS's data sets."""

import re
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources import sheets
from qeed_lab.tables.sources.sheets import Sheets, Variable, of_arrays, table_of_variables

_QUADRATURES = re.compile(r"re(al)?_?im(ag)?|i_?q|complex", re.IGNORECASE)


def of_object(data: Any) -> Sheets:
    """Each kind is known by its methods, so that none of their packages must be loaded."""
    if hasattr(data, "get_parameter_data"):
        return _of_data_set(f"run {data.run_id}", data)
    if hasattr(data, "coords"):
        whole = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "signal")
        return _of_xarray("the xarray object", {"": whole})
    if hasattr(data, "reset_index"):
        return _of_frame(data if hasattr(data, "columns") else data.to_frame(data.name or "signal"))
    if isinstance(data, Mapping):
        return of_arrays("the dict", data)
    if isinstance(data, list | tuple) and 0 < len(data) <= 3:
        return Sheets("the arrays", [sheets.table_of_bare("the arrays", data)])
    if isinstance(data, np.ndarray | list | tuple):
        return of_arrays("the array", {"array": np.asarray(data)})
    raise InputError(
        f"cannot fit {quoted(data)}. Give a path, a run, a DataFrame, an xarray object, a QCoDeS "
        "data set, or arrays."
    )


def read_netcdf(path: str, engine: str = "scipy", groups: Iterable[str] = ("/",)) -> Sheets:
    import xarray

    as_saved: dict[str, Any] = {"engine": engine, "decode_times": False, "decode_timedelta": False}
    names = sorted(group.strip("/") for group in groups)
    found = {name: xarray.load_dataset(path, group=name or None, **as_saved) for name in names}
    return _of_xarray(path, found)


def read_database(
    path: PathLike, run_id: int | None, sheet: str | None = None
) -> tuple[Table, dict[str, Any]]:
    """A data set, by default the newest, and its metadata. The file is not changed."""
    from qcodes import dataset
    from qcodes.dataset.sqlite.queries import get_last_run

    try:
        with closing(dataset.connect(str(path), read_only=True)) as connection:
            found = dataset.load_by_id(run_id or get_last_run(connection) or 0, conn=connection)
            return _of_data_set(f"{path}, run {found.run_id}", found).chosen(sheet), found.metadata
    except InputError:
        raise
    except (OSError, sqlite3.Error, RuntimeError, ValueError) as error:
        raise InputError(f"cannot read a data set from {path}: {error}.") from error


def _of_data_set(source: str, data: Any) -> Sheets:
    """Parameters that were measured at the same setpoints share a table."""
    sweeps: dict[Any, dict[str, Variable]] = {}
    for measured, tree in data.get_parameter_data().items():
        points = tuple((name, each.tobytes()) for name, each in tree.items() if name != measured)
        for name in sorted(tree, key=lambda name: name == measured):
            spec = data.paramspecs[name]
            own = Variable(name, tree[name].ravel(), spec.unit, name != measured, spec.label)
            sweeps.setdefault((points, tree[measured].size), {})[name] = own
    found = [list(each.values()) for each in sweeps.values()] or [[]]
    return Sheets(source, [table_of_variables(source, each) for each in found])


def _of_xarray(source: str, groups: Mapping[str, Any]) -> Sheets:
    """A table for each grid that is not a part of a larger one."""
    tables, left_out = [], []
    for group, saved in groups.items():
        data = _unpacked(saved)
        grids = {frozenset(each.dims): each.dims for each in data.data_vars.values() if each.ndim}
        for name, each in data.variables.items():
            if not each.ndim or not any(set(each.dims) <= grid for grid in grids):
                left_out.append(str(name))
        for dims in (v for k, v in grids.items() if not any(k < other for other in grids)):
            table = table_of_variables(source, list(_variables(data, dims)), [*map(str, dims)])
            tables.append(replace(table, name=f"{group} {table.name}".strip()))
    return Sheets(source, tables or [table_of_variables(source, [])], left_out)


def _unpacked(data: Any) -> Any:
    """QCoDeS compresses points off a grid, and netCDF keeps complex values along an axis."""
    for name in [name for name, each in data.coords.items() if "compress" in each.attrs]:
        axes = data[name].attrs["compress"].split()
        places = np.unravel_index(data[name].values, [data.sizes[axis] for axis in axes])
        for axis, place in zip(axes, places, strict=True):
            data = data.assign_coords({axis: (name, data[axis].values[place], data[axis].attrs)})
        data = data.drop_vars(name)
    pairs = [k for k, size in data.sizes.items() if size == 2 and _QUADRATURES.fullmatch(f"{k}")]
    for axis in pairs:
        is_swapped = str(data[axis].values[0]).lower().startswith(("q", "im"))
        real, imag = (data.isel({axis: int(k)}, drop=True) for k in (is_swapped, not is_swapped))
        paired = [name for name, each in data.data_vars.items() if axis in each.dims]
        data = real.assign({k: real[k].copy(data=real[k] + 1j * imag[k]) for k in paired})
    return data


def _variables(data: Any, dims: tuple[Any, ...]) -> Iterator[Variable]:
    """Quantify calls its variables x0 and y0, and has their real names among the attributes."""
    for name, each in (*data.coords.items(), *data.data_vars.items()):
        if each.ndim and set(each.dims) <= set(dims) and not isinstance(each.values.flat[0], tuple):
            title, alias = str(name), str(each.attrs.get("long_name", ""))
            if alias and "name" in each.attrs and title[1:].isdigit():
                title, alias = alias, title
            unit = str(each.attrs.get("units", each.attrs.get("unit", "")))
            values = each.variable.set_dims(dims).values
            yield Variable(title, values, unit, name in data.coords, alias)


def _of_frame(frame: Any) -> Sheets:
    """An index counts as swept unless it only numbers the rows."""
    variables = [
        Variable(str(name or "axis"), frame.index.get_level_values(k).to_numpy(), swept=True)
        for k, name in enumerate(frame.index.names)
        if name or frame.index.dtype.kind in "fm"
    ]
    variables += [Variable(str(name), column.to_numpy()) for name, column in frame.items()]
    return Sheets("the DataFrame", [table_of_variables("the DataFrame", variables)])
