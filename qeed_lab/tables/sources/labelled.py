"""Data that carry their own labels: xarray's and pandas's objects, and QCoDeS's data sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, quoted
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources.arrays import (
    Variable,
    table_of_arrays,
    table_of_bare,
    table_of_rows_of,
    table_of_variables,
)


def table_of_object(data: Any) -> Table:
    """Each kind is known by its methods, so that none of their packages must be loaded."""
    if hasattr(data, "get_parameter_data"):
        return table_of_data_set(f"run {data.run_id}", data)
    if hasattr(data, "coords"):
        whole = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "signal")
        return _of_xarray("the xarray object", whole)
    if hasattr(data, "reset_index"):
        return _of_frame(data if hasattr(data, "columns") else data.to_frame(data.name or "signal"))
    if isinstance(data, Mapping):
        return table_of_arrays("the dict", {str(key): np.asarray(v) for key, v in data.items()})
    if isinstance(data, np.ndarray):
        return table_of_arrays("the array", {"array": data})
    if isinstance(data, list | tuple) and data:
        is_of_columns = len(data) <= 3
        return (
            table_of_rows_of("the arrays", list(data))
            if is_of_columns
            else table_of_bare("the list", np.array(data))
        )
    raise InputError(
        f"cannot fit {quoted(data)}. Give a path, a run, a DataFrame, an xarray object, a QCoDeS "
        "data set, or arrays."
    )


def read_netcdf(path: PathLike, engine: str) -> Table:
    import xarray

    with xarray.open_dataset(
        path, engine=engine, decode_times=False, decode_timedelta=False
    ) as data:
        return _of_xarray(str(path), data)


def read_netcdf_3(path: PathLike) -> Table:
    return read_netcdf(path, "scipy")


def table_of_data_set(source: str, data: Any) -> Table:
    variables: dict[str, Variable] = {}
    for measured, tree in data.get_parameter_data().items():
        for name in sorted(tree, key=lambda name: name == measured):
            spec = data.paramspecs[name]
            own = Variable(name, tree[name].ravel(), spec.unit, name != measured, spec.label)
            variables.setdefault(name, own)
    return table_of_variables(source, list(variables.values()))


def _of_xarray(source: str, data: Any) -> Table:
    """Quantify calls its variables x0 and y0, and has their real names among the attributes."""
    for name in [name for name, each in data.coords.items() if "compress" in each.attrs]:
        axes = data[name].attrs["compress"].split()  # how QCoDeS exports points off a grid
        places = np.unravel_index(data[name].values, [data.sizes[axis] for axis in axes])
        own = {
            a: (name, data[a].values[k], data[a].attrs) for a, k in zip(axes, places, strict=True)
        }
        data = data.drop_vars([name, *axes]).assign_coords(own)
    widest = max((each.dims for each in data.data_vars.values()), key=len, default=())
    variables = []
    for name, each in (*data.coords.items(), *data.data_vars.items()):
        if (
            each.ndim
            and set(each.dims) <= set(widest)
            and not isinstance(each.values.flat[0], tuple)
        ):
            values = each.variable.set_dims(widest).values
            label = str(each.attrs.get("long_name", ""))
            title, alias = (
                (label, name)
                if label and "name" in each.attrs and name[1:].isdigit()
                else (name, label)
            )
            unit = str(each.attrs.get("units", each.attrs.get("unit", "")))
            variables.append(Variable(str(title), values, unit, name in data.coords, str(alias)))
    for axis, name in enumerate(widest if len(widest) > 1 else ()):
        if not any(each.swept and each.values.shape[axis] > 1 for each in variables):
            numbers = np.arange(data.sizes[name]).reshape([-1 if k == name else 1 for k in widest])
            variables.append(Variable(str(name), numbers, swept=True))
    return table_of_variables(source, variables)


def _of_frame(frame: Any) -> Table:
    """An index counts as swept unless it only numbers the rows."""
    variables = [
        Variable(str(name or "axis"), frame.index.get_level_values(k).to_numpy(), swept=True)
        for k, name in enumerate(frame.index.names)
        if name or frame.index.dtype.kind in "fm"
    ]
    for name, column in frame.items():
        is_optional = hasattr(column.dtype, "numpy_dtype")  # pandas's own kind of gap
        values = column.to_numpy(float, na_value=np.nan) if is_optional else column.to_numpy()
        variables.append(Variable(str(name), values))
    return table_of_variables("the DataFrame", variables)
