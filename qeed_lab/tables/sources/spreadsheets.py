"""Excel's workbooks."""

import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import openpyxl

from qeed_lab.errors import InputError
from qeed_lab.files.table_text import table_of_rows
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources import refuse_expansion
from qeed_lab.tables.sources.blocks import FEWEST_ROWS, also

_LAST_ROW = 2**20


def read_spreadsheet(path: PathLike) -> Table:
    """A formula counts as the value that Excel last saved for it."""
    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions that it drops
        Path(path).open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        sheets, faults = [], []
        for each in book.worksheets:
            try:
                sheets.append(replace(_table(path, each), name=each.title))
            except InputError as error:
                faults.append(error)
    if not sheets:
        raise faults[0]
    notes = tuple(f"left out: {fault}" for fault in faults)
    blocks = tuple(replace(each, notes=notes + also(sheets, each)) for each in sheets)
    long = [each for each in blocks if len(each.lines) >= FEWEST_ROWS] or blocks
    return replace(
        long[0] if len(long) == 1 else Table(str(path), (), (), notes=notes), blocks=blocks
    )


def _table(path: PathLike, sheet: Any) -> Table:
    sheet.reset_dimensions()  # a stray format in a far corner would pad every row up to there
    filled, size = [], 0
    for number, values in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(f"{path} has a cell beyond row {_LAST_ROW:,}, the last of a sheet.")
        if values:
            refuse_expansion(path, size := size + 8 * len(values))
            filled.append((number, values))
    rows = [(number, list(map(_text, values))) for number, values in filled]
    return table_of_rows(f"{path}, sheet {sheet.title}", rows)


def _text(cell: Any) -> str:
    """What is shown as 96.5% is stored as 0.965, and a header may say % as well."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value).strip()
