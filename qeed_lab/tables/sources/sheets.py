"""The tables of one source: how its arrays make them, and which of them is fitted."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.tables import Column, Table, base_unit, column_of, scaled, table_of_columns
from qeed_lab.files.text import MAX_TEXT_BYTES
from qeed_lab.tables.questions import Question

_FEWEST_ROWS, _MOST_BARE_COLUMNS = 4, 3
_DERIVED = re.compile(r"(^|[/_ ])(analysis|fit|fits|fitted)\d*($|[/_ ,])", re.IGNORECASE)


def _raw(tables: Sequence[Table]) -> Sequence[Table]:
    return [each for each in tables if not _DERIVED.search(each.name)] or tables


class Sheets(NamedTuple):
    """`left_out` is in none of the tables. `usual` gives those that are taken unasked."""

    source: str
    tables: Sequence[Table]
    left_out: Sequence[str] = ()
    usual: Callable[[Sequence[Table]], Sequence[Table]] = _raw

    def chosen(self, sheet: str | None) -> Table:
        """Like sweeps follow each other, each as a `channel`. Unlike ones are asked about."""
        named = {each.name: each for each in self.tables}
        notes = [f"left out: {listed(self.left_out)}"] if self.left_out else []
        if sheet is not None and sheet not in named:
            if len(named) == 1 and not notes:
                raise InputError(f"{self.source} holds only one table. Leave out `sheet`.")
            raise InputError(" ".join([str(unknown("sheet", sheet, named)), *notes]))
        long = [each for each in self.tables if len(each.lines) >= _FEWEST_ROWS] or self.tables
        taken = self.usual(long) if sheet is None else [named[sheet]]
        table = taken[0] if len(taken) == 1 else _stacked(self.source, taken)
        if table is None:
            held = (f"{each.name} ({listed(c.header for c in each.columns)})" for each in long)
            text = f"{self.source} has the sheets {listed(held)}. Name one with `sheet`."
            raise Question(text, ({"sheet": each.name} for each in long))
        if others := [each.name for each in self.tables if each not in taken]:
            notes.append(f"left out, unless named with `sheet`: {listed(others)}")
        if len(taken) > 1:
            notes.append(f"each is a channel and a `sheet`: {listed(t.name for t in taken)}")
        return replace(table, notes=tuple(notes))


def listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:12]) + f" and {len(every) - 12} more" * (len(every) > 12)


def _stacked(source: str, tables: Sequence[Table]) -> Table | None:
    if len({len(each.columns) for each in tables}) != 1:
        return None
    columns = []
    ordered = (sorted(each.columns, key=lambda c: (not c.swept, c.name)) for each in tables)
    for alike in zip(*ordered, strict=True):
        name, unit, swept = _shared_name(alike), alike[0].unit, alike[0].swept
        if not name and len(tables[0].columns) == 2 and swept is not None:
            name = "axis" if swept else "signal"
        if not name or len({(base_unit(each.unit)[1], each.swept) for each in alike}) > 1:
            return None
        cells = tuple(scaled(cell, each.unit, unit) for each in alike for cell in each.cells)
        columns.append(replace(column_of(name, unit=unit), cells=cells, swept=swept))
    names = np.repeat([each.name for each in tables], [len(each.lines) for each in tables])
    return table_of_columns(source, [*columns, replace(column_of("channel", names), swept=True)])


def _shared_name(columns: Sequence[Column]) -> str:
    """`p1` of `p1_a` and `p1_b`, and `delay` of `delayq0` and `delayq1`."""
    words = zip(*(each.name.split("_") for each in columns), strict=False)
    shared = "_".join(same[0] for same in words if len(set(same)) == 1)
    stems = {re.sub(r"(?<=.)q?\d+$", "", each.name) for each in columns}
    return shared or (min(stems) if len(stems) == 1 else "")


class Variable(NamedTuple):
    """Values that broadcast to the shape of all the others'."""

    name: str
    values: Any
    unit: str = ""
    swept: bool | None = None
    alias: str = ""
    group: str = ""

    @property
    def path(self) -> str:
        return f"{self.group}/{self.name}".strip("/")


def refuse_expansion(source: str, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{source} expands to more than 100 MB, the limit for data. Split it.")


def table_of_variables(source: str, variables: list[Variable], dims: Sequence[str] = ()) -> Table:
    """A row for each point of the grid. Complex values become two columns.

    Of several `dims`, one that has no axis is numbered.
    """
    shape = np.broadcast_shapes(*(each.values.shape for each in variables))
    refuse_expansion(source, 8 * len(variables) * int(np.prod(shape, dtype=float)))
    for axis, numbers in enumerate(np.ix_(*map(np.arange, shape)) if len(dims) > 1 else ()):
        if not any(each.swept and each.values.shape[axis] > 1 for each in variables):
            variables = [*variables, Variable(dims[axis], numbers, swept=True)]
    columns: list[Column] = []
    for name, values, unit, swept, alias, _ in variables:
        flat = np.broadcast_to(values, shape).ravel()
        if flat.dtype.kind == "m":
            flat, unit = flat / np.timedelta64(1, "s"), "s"
        flat = np.char.decode(flat, errors="replace") if flat.dtype.kind == "S" else flat
        flat = flat.astype({"b": int, "M": str}.get(flat.dtype.kind, flat.dtype))
        parts = {"_i": flat.real, "_q": flat.imag} if np.iscomplexobj(flat) else {"": flat}
        if "" not in parts and not unit:  # a unit in the name must stay at its end
            name, unit = column_of(name).name, column_of(name).unit
        for ending, part in parts.items():
            own = column_of(name + ending, part, unit)
            columns.append(replace(own, swept=swept, alias=alias and alias + ending))
    name = listed(each.name for each in variables if not each.swept)
    return replace(table_of_columns(source, columns), name=name)


def of_arrays(source: str, given: Mapping[str, Any]) -> Sheets:
    """Arrays of one shape make a table, with any axes of their rows and columns.

    Each group is taken alone if that leaves every sweep with an axis.
    """
    every = list(_flattened("", "", given))
    arrays = [each for each in every if each.values.size > 1]
    groups = dict.fromkeys(each.group for each in arrays)
    sweeps = [own for name in groups for own in _sweeps([v for v in arrays if v.group == name])]
    whole = _sweeps(arrays)
    has_axes = all(any(map(_may_be_swept, sweep)) for sweep in sweeps)
    if not has_axes or sum(map(len, sweeps)) < sum(map(len, whole)):
        sweeps = whole
    if not sweeps:
        raise _no_table(source, every)
    used = {each.path for sweep in sweeps for each in sweep}
    tables, homes = [], [{each.group for each in sweep} for sweep in sweeps]
    for sweep, home in zip(sweeps, homes, strict=True):
        table, is_alone = _of_sweep(source, sweep), len(home) == 1 == homes.count(home)
        name = (is_alone and min(home)) or listed(each.path for each in sweep)
        tables.append(replace(table, name=name))
    return Sheets(source, tables, [each.path for each in every if each.path not in used])


def table_of_bare(source: str, arrays: Any) -> Table:
    """Columns that have no names."""
    named = [Variable(f"column {k}", np.asarray(each)) for k, each in enumerate(arrays, 1)]
    if {each.values.shape for each in named} != {(named[0].values.size,)}:
        raise _no_table(source, named)
    return replace(table_of_variables(source, named), has_header=False)


def _flattened(group: str, name: str, value: Any) -> Iterator[Variable]:
    """The fields of a struct or of records are a group's, and MATLAB's cells are numbered."""
    is_cells = isinstance(value, np.ndarray) and value.dtype == object
    cells = value.ravel() if is_cells else value if isinstance(value, list) else ()
    if isinstance(value, Mapping) or (isinstance(value, np.ndarray) and value.dtype.names):
        for key in value if isinstance(value, Mapping) else value.dtype.names:
            yield from _flattened(f"{group}/{name}".strip("/"), str(key), value[key])
    elif any(isinstance(each, (Mapping, np.ndarray) if is_cells else Mapping) for each in cells):
        for k, each in enumerate(cells, 1):
            yield from _flattened(group, f"{name}_{k}", each)
    else:
        yield Variable(name, np.squeeze(value), group=group)


def _sweeps(arrays: list[Variable]) -> list[list[Variable]]:
    """An array with no other beside it is a sweep only if it has an axis and a signal or two."""
    found = []
    while arrays:
        shape = max((each.values.shape for each in arrays), key=len)
        fitting = [shape, *((length,) for length in shape)]
        own = [each for each in arrays if each.values.shape in fitting]
        arrays = [each for each in arrays if each.values.shape not in fitting]
        if len(own) > 1 or (len(shape) == 2 and min(shape) <= _MOST_BARE_COLUMNS):
            found.append(own)
    return found


def _may_be_swept(variable: Variable) -> bool:
    """Its values first come in order, as they do along each axis of a grid."""
    if variable.values.ndim > 1 or variable.values.dtype.kind not in "iuf":
        return False
    distinct, firsts = np.unique(variable.values, return_index=True)
    return len(distinct) > 1 and len(set(np.sign(np.diff(firsts)))) == 1


def _of_sweep(source: str, arrays: list[Variable]) -> Table:
    shape = max((each.values.shape for each in arrays), key=len)
    if len(arrays) == 1:
        rows = arrays[0].values if shape[0] <= _MOST_BARE_COLUMNS else arrays[0].values.T
        return table_of_bare(source, [rows[0].real, *rows[1:]])
    names, variables = [each.name for each in arrays], []
    for each in arrays:
        own = each._replace(name=each.name if names.count(each.name) == 1 else each.path)
        if each.values.shape != shape:
            if shape.count(size := each.values.size) > 1:
                raise _no_table(source, arrays)
            along = each.values.reshape([n if n == size else 1 for n in shape])
            own = own._replace(values=along, swept=True)
        variables.append(own)
    is_grid = any(each.swept for each in variables)
    return table_of_variables(source, variables, ["slice"] * len(shape) * is_grid)


def _no_table(source: str, arrays: list[Variable]) -> InputError:
    shapes = listed(f"{each.path} {each.values.shape}" for each in arrays)
    return InputError(
        f"{source}: its arrays do not make one table in only one way: {shapes}. Load it yourself, "
        "and give `fit` the axis and the signal."
    )
