"""Arrays, with names or without, as a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Column, Table, column_of, table_of_columns
from qeed_lab.tables.sources import refuse_expansion
from qeed_lab.tables.sources.blocks import joined, listed

_MOST_BARE_COLUMNS = 3

Arrays = dict[str, np.ndarray]


class Variable(NamedTuple):
    """Values that broadcast to the shape of all the others'."""

    name: str
    values: Any
    unit: str = ""
    swept: bool | None = None
    alias: str = ""


def table_of_variables(source: str, variables: list[Variable], dims: Sequence[str] = ()) -> Table:
    """A row for each point of the grid. Complex values become two columns.

    Of several `dims`, one that has no axis is numbered.
    """
    try:
        shape = np.broadcast_shapes(*(np.shape(each.values) for each in variables))
    except ValueError:
        raise _no_table(source, {each.name: each.values for each in variables}) from None
    refuse_expansion(source, 8 * len(variables) * int(np.prod(shape, dtype=float)))
    for axis, numbers in enumerate(np.ix_(*map(np.arange, shape)) if len(dims) > 1 else ()):
        if not any(each.swept and each.values.shape[axis] > 1 for each in variables):
            variables = [*variables, Variable(dims[axis], numbers, swept=True)]
    columns: list[Column] = []
    for name, values, unit, swept, alias in variables:
        flat = np.broadcast_to(values, shape).ravel()
        if flat.dtype.kind in "mM":
            unit = "s" if flat.dtype.kind == "m" else ""
            flat = flat / np.timedelta64(1, "s") if unit else np.datetime_as_string(flat)
        flat = flat.astype(int) if flat.dtype.kind == "b" else flat
        flat = np.char.decode(flat, errors="replace") if flat.dtype.kind == "S" else flat
        parts = {"_i": flat.real, "_q": flat.imag} if np.iscomplexobj(flat) else {"": flat}
        for ending, part in parts.items():
            own = column_of(f"{name} ({unit})" if unit else name, part)
            if ending:
                header = f"{name if unit else own.name}{ending} ({own.unit})".removesuffix(" ()")
                own = replace(column_of(header), cells=own.cells)
            columns.append(replace(own, swept=swept, alias=alias and alias + ending))
    name = " ".join([each.name for each in variables if not each.swept][:2])
    return replace(table_of_columns(source, columns), name=name)


def table_of_arrays(source: str, given: Mapping[str, Any]) -> Table:
    """Arrays of one shape make a table, with any axes of their rows and columns.

    Each group is taken alone if that leaves every sweep with an axis.
    """
    every = dict(_flattened("", given))
    arrays = {name: each for name, each in every.items() if each.size > 1}
    if len(arrays) == 1 or (arrays and all(each.dtype.names for each in arrays.values())):
        return joined(source, [_of_whole(source, arrays)], sorted(every.keys() - arrays))
    groups: dict[str, Arrays] = {}
    for name, each in arrays.items():
        groups.setdefault(_group_of(name), {})[name] = each
    sweeps = [sweep for group in groups.values() for sweep in _sweeps(group)]
    whole = _sweeps(arrays)
    has_axes = all(any(map(_is_ordered, sweep.values())) for sweep in sweeps)
    if not has_axes or sum(map(len, sweeps)) < sum(map(len, whole)):
        sweeps = whole
    if not sweeps:
        raise _no_table(source, every)
    left_out = [name for name in every if not any(name in sweep for sweep in sweeps)]
    return joined(source, [_of_sweep(source, sweep) for sweep in sweeps], left_out)


def _flattened(path: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """A struct's fields are a group's, and MATLAB's cells are numbered."""
    is_cells = isinstance(value, np.ndarray) and value.dtype == object
    cells = value.ravel() if is_cells else value if isinstance(value, list) else ()
    if isinstance(value, Mapping):
        for name, each in value.items():
            yield from _flattened(f"{path}/{name}".lstrip("/"), each)
    elif any(isinstance(each, (Mapping, np.ndarray) if is_cells else Mapping) for each in cells):
        for k, each in enumerate(cells, 1):
            yield from _flattened(f"{path}_{k}", each)
    else:
        yield path, np.squeeze(value)


def _group_of(name: str) -> str:
    """A slash may also stand before a unit, or inside one: `t/us`, `rate (rad/s)`."""
    return column_of(name).name.rpartition("/")[0]


def _sweeps(arrays: Arrays) -> list[Arrays]:
    found, left = [], dict(arrays)
    while left:
        shape = max((each.shape for each in left.values()), key=len)
        fitting = [shape, *((length,) for length in shape)]
        found.append({name: left.pop(name) for name in list(left) if left[name].shape in fitting})
    return [each for each in found if len(each) > 1 or any(map(_is_table, each.values()))]


def _is_table(array: np.ndarray) -> bool:
    return bool(array.dtype.names) or (array.ndim == 2 and min(array.shape) <= _MOST_BARE_COLUMNS)


def _is_ordered(values: np.ndarray) -> bool:
    is_row = values.ndim == 1 and values.dtype.kind in "iuf"
    return is_row and bool(all(values[1:] > values[:-1]) or all(values[1:] < values[:-1]))


def _of_sweep(source: str, arrays: Arrays) -> Table:
    if len(arrays) == 1:
        return replace(_of_whole(source, arrays), name=min(arrays))
    shape = max((each.shape for each in arrays.values()), key=len)
    short = [name.split("/", _group_of(name).count("/") + 1)[-1] for name in arrays]
    # Readings are neither in order nor, mostly, ever the same twice.
    maybe_set = [v for v in arrays.values() if _is_ordered(v) or len(set(v.flat)) < v.size]
    variables = []
    for own, (path, each) in zip(short, arrays.items(), strict=True):
        name = own if _group_of(path) and short.count(own) == 1 else path
        if each.shape == shape:
            is_axis = len(maybe_set) == 1 and _is_ordered(each) and np.ptp(each) != each.size - 1
            variables.append(Variable(name, each, swept=bool(is_axis) or None))
        elif shape.count(each.size) == 1:
            along = each.reshape([n if n == each.size else 1 for n in shape])
            variables.append(Variable(name, along, swept=True))
        else:
            raise _no_table(source, arrays)
    group, *others = set(map(_group_of, arrays))
    is_grid = any(each.shape != shape for each in arrays.values())
    table = table_of_variables(source, variables, ["slice"] * len(shape) * is_grid)
    return replace(table, name=group) if group and not others else table


def table_of_bare(source: str, matrix: np.ndarray) -> Table:
    """The axis first, and then one or two signals, in rows or in columns."""
    if matrix.ndim != 2 or not 1 < min(matrix.shape) <= _MOST_BARE_COLUMNS:
        raise InputError(
            f"{source} holds one array of shape {matrix.shape}, which does not say what was swept. "
            "Give the axis and the signal as its two columns, or by name in a .npz or a dict."
        )
    rows = matrix if len(matrix) <= _MOST_BARE_COLUMNS else matrix.T
    return table_of_rows_of(source, [rows[0].real, *rows[1:]])


def table_of_rows_of(source: str, arrays: list[Any]) -> Table:
    named = [Variable(f"column {k}", np.asarray(each)) for k, each in enumerate(arrays, 1)]
    if {each.values.shape for each in named} != {(named[0].values.size,)}:
        raise _no_table(source, {each.name: each.values for each in named})
    return replace(table_of_variables(source, named), has_header=False)


def _of_whole(source: str, arrays: Mapping[str, np.ndarray]) -> Table:
    """Arrays that are each a table. Like records, as Qibocal saves for each qubit, are joined."""
    fields, *others = {each.dtype.names for each in arrays.values()}
    if others:
        raise _no_table(source, arrays)
    if not fields:
        return table_of_bare(source, *arrays.values())
    rows = np.concatenate([each.ravel() for each in arrays.values()])
    variables = [Variable(name, rows[name]) for name in fields]
    names = np.repeat(list(arrays), [each.size for each in arrays.values()])
    return table_of_variables(
        source, variables + [Variable("array", names, swept=True)] * (len(arrays) > 1)
    )


def _no_table(source: str, arrays: Mapping[str, Any]) -> InputError:
    shapes = listed(f"{name} {np.shape(each)}" for name, each in arrays.items())
    return InputError(
        f"{source}: its arrays do not make one table in only one way: {shapes}. Load it yourself, "
        "and give `fit` those that you need."
    )
