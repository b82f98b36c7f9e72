"""A source that holds several tables: sweeps on axes of their own, groups, or sheets."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.tables import Column, Table, column_of, in_base_unit, table_of_columns
from qeed_lab.tables.questions import Question

FEWEST_ROWS = 4
_DERIVED = re.compile(r"(^|[/_ ])(analysis|fit|fits|fitted)\d*($|[/_ ,])", re.IGNORECASE)


def joined(source: str, tables: Sequence[Table], left_out: Iterable[str] = ()) -> Table:
    """Like sweeps follow each other, each as a `channel`. Of unlike ones, none is chosen yet."""
    blocks = [each for each in tables if len(each.lines) >= FEWEST_ROWS] or list(tables)
    lost = [*left_out, *(c.header for each in tables if each not in blocks for c in each.columns)]
    notes = (f"left out, as part of no sweep: {listed(lost)}",) * bool(lost)
    raw = [each for each in blocks if not _DERIVED.search(each.name)] or blocks
    if len(blocks) == 1:
        return replace(blocks[0], notes=notes)
    whole = raw[0] if len(raw) == 1 else _stacked(source, raw)
    others = [each.name for each in blocks if each not in raw and whole.columns]
    named = tuple(replace(each, notes=notes + also(blocks, each)) for each in blocks)
    return replace(whole, notes=notes + _holds(others), blocks=named)


def chosen(table: Table, sheet: str | None) -> Table:
    blocks = {each.name: each for each in table.blocks}
    if sheet is not None and not blocks:
        raise InputError(f"{table.source} holds only one table. Leave out `sheet`.")
    if sheet is not None and sheet not in blocks:
        raise InputError(" ".join([str(unknown("sheet", sheet, blocks)), *table.notes]))
    if sheet is None and not table.columns:
        held = (f"{k} ({listed(c.header for c in v.columns)})" for k, v in blocks.items())
        text = f"{table.source} has the sheets {listed(held)}. Name one with `sheet`."
        raise Question(text, ({"sheet": name} for name in blocks))
    return table if sheet is None else blocks[sheet]


def also(blocks: Iterable[Table], taken: Table) -> tuple[str, ...]:
    return _holds([each.name for each in blocks if each is not taken])


def listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:12]) + f" and {len(every) - 12} more" * (len(every) > 12)


def _holds(names: list[str]) -> tuple[str, ...]:
    return (f"left out, unless named with `sheet`: {listed(names)}",) * bool(names)


def _stacked(source: str, blocks: list[Table]) -> Table:
    unlike = Table(source, (), ())
    if len({len(each.columns) for each in blocks}) > 1:
        return unlike
    columns = []
    ordered = (sorted(each.columns, key=lambda c: (not c.swept, c.name)) for each in blocks)
    for alike in zip(*ordered, strict=True):
        if len({each.unit for each in alike}) > 1:
            alike = tuple(map(in_base_unit, alike))
        name, first = _shared_name(alike), alike[0]
        if not name and len(blocks[0].columns) == 2 and first.swept is not None:
            name = "axis" if first.swept else "signal"
        if not name or len({(each.unit, each.swept) for each in alike}) > 1:
            return unlike
        cells = tuple(cell for each in alike for cell in each.cells)
        title = column_of(f"{name} ({first.unit})".removesuffix(" ()"))
        columns.append(replace(title, cells=cells, swept=first.swept))
    names = np.repeat([each.name for each in blocks], [len(each.lines) for each in blocks])
    return table_of_columns(source, [*columns, replace(column_of("channel", names), swept=True)])


def _shared_name(columns: Sequence[Column]) -> str:
    """`p1` of `p1_a` and `p1_b`, and `delay` of `delayq0` and `delayq1`."""
    words = zip(*(each.name.split("_") for each in columns), strict=False)
    shared = "_".join(same[0] for same in words if len(set(same)) == 1)
    stems = {re.sub(r"(?<=.)q?\d+$", "", each.name) for each in columns}
    return shared or (min(stems) if len(stems) == 1 else "")
