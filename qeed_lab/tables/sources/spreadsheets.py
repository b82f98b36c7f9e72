"""Excel's workbooks."""

import warnings
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import openpyxl

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.table_text import table_of_rows
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources import refuse_expansion

_FEWEST_ROWS, _LAST_ROW = 3, 2**20


def read_spreadsheet(path: PathLike, sheet: str | None) -> Table:
    """A formula counts as the value that Excel last saved for it."""
    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions that it drops
        Path(path).open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets = {each.title: each for each in book.worksheets}
        if sheet is not None and sheet not in sheets:
            raise unknown("sheet", sheet, sheets)
        if sheet is not None or len(sheets) == 1:
            return _table(path, sheets[sheet or next(iter(sheets))])
        tables = {}
        for name, each in sheets.items():
            with suppress(InputError):
                if len((table := _table(path, each)).lines) >= _FEWEST_ROWS:
                    tables[name] = table
    if len(tables) != 1:
        raise InputError(
            f"{path} has the sheets {', '.join(tables or sheets)}. Name one with `sheet`."
        )
    return next(iter(tables.values()))


def _table(path: PathLike, sheet: Any) -> Table:
    sheet.reset_dimensions()  # a stray format in a far corner would pad every row up to there
    filled, size = [], 0
    for number, values in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(f"{path} has a cell beyond row {_LAST_ROW:,}, the last of a sheet.")
        if values:
            refuse_expansion(path, size := size + 8 * len(values))
            filled.append((number, values))
    rows = []
    for number, values in filled:
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
    return table_of_rows(f"{path}, sheet {sheet.title}", rows)


def _text(cell: Any) -> str:
    """What is shown as 96.5% is stored as 0.965, and a header may say % as well."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value).strip()
