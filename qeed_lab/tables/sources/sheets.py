"""The tables of one source, and the choice among them: sweeps, groups, or a workbook's sheets."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.tables import Column, Table, base_unit, column_of, scaled, table_of_columns
from qeed_lab.tables.questions import Question

_FEWEST_ROWS = 4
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
        notes = _note("left out", self.left_out)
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
        others = [each.name for each in self.tables if each not in taken]
        notes += _note("left out, unless named with `sheet`", others)
        notes += _note("each is a channel and a `sheet`", [t.name for t in taken if t is not table])
        return replace(table, notes=notes)


def listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:12]) + f" and {len(every) - 12} more" * (len(every) > 12)


def _note(lead: str, names: Sequence[str]) -> tuple[str, ...]:
    return (f"{lead}: {listed(names)}",) if names else ()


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
