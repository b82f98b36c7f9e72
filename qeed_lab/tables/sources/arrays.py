"""Arrays, with names or without, as a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Column, Table, column_of, table_of_columns
from qeed_lab.tables.sources import refuse_expansion

_MOST_BARE_COLUMNS = 3


class Variable(NamedTuple):
    """Values that broadcast to the shape of all the others'."""

    name: str
    values: Any
    unit: str = ""
    swept: bool | None = None
    alias: str = ""


def table_of_variables(source: str, variables: list[Variable]) -> Table:
    """A row for each point of the grid. Complex values become two columns."""
    try:
        shape = np.broadcast_shapes(*(np.shape(each.values) for each in variables))
    except ValueError:
        raise _no_table(source, {each.name: each.values for each in variables}) from None
    refuse_expansion(source, 8 * len(variables) * int(np.prod(shape, dtype=float)))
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
            own = column_of(f"{name} ({unit})" if unit else name)
            header = (
                f"{name if unit else own.name}{ending} ({own.unit})".removesuffix(" ()")
                if ending
                else own.header
            )
            columns.append(
                replace(column_of(header, part), swept=swept, alias=alias and alias + ending)
            )
    return table_of_columns(source, columns)


def table_of_arrays(source: str, given: Mapping[str, Any]) -> Table:
    """Rows of equal length; or a matrix beside the axes of its rows and columns."""
    arrays = {name: np.squeeze(each) for name, each in given.items() if np.size(each) > 1}
    if arrays and all(each.dtype.names for each in arrays.values()):
        return _of_records(source, arrays)
    if len(arrays) == 1:
        return table_of_bare(source, *arrays.values())
    shape = max((each.shape for each in arrays.values()), key=len, default=(0,))
    variables = []
    for name, each in arrays.items():
        if each.shape != shape and (each.ndim > 1 or shape.count(len(each)) != 1):
            raise _no_table(source, arrays)
        own = (
            each
            if each.shape == shape
            else each.reshape([n if n == len(each) else 1 for n in shape])
        )
        variables.append(Variable(name, own, swept=True if each.shape != shape else None))
    for axis, length in enumerate(shape if len(shape) > 1 else ()):
        if any(v.swept for v in variables) and not any(
            v.swept and v.values.shape[axis] > 1 for v in variables
        ):
            numbers = np.arange(length).reshape([-1 if k == axis else 1 for k in range(len(shape))])
            variables.append(Variable("slice", numbers, swept=True))
    return table_of_variables(source, variables)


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


def _of_records(source: str, arrays: Mapping[str, np.ndarray]) -> Table:
    """Several with the same fields, as Qibocal saves one for each qubit, follow each other."""
    if len({each.dtype.names for each in arrays.values()}) > 1:
        raise _no_table(source, arrays)
    joined = np.concatenate([each.ravel() for each in arrays.values()])
    variables = [Variable(name, joined[name]) for name in joined.dtype.names or ()]
    names = np.repeat(list(arrays), [each.size for each in arrays.values()])
    return table_of_variables(
        source, variables + [Variable("array", names, swept=True)] * (len(arrays) > 1)
    )


def _no_table(source: str, arrays: Mapping[str, Any]) -> InputError:
    shapes = ", ".join(f"{name} {np.shape(each)}" for name, each in list(arrays.items())[:12])
    return InputError(
        f"{source}: its arrays do not make one table in only one way: {shapes}. Load it yourself, "
        "and give `fit` those that you need."
    )
