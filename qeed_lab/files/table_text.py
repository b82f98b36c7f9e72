"""Finding the table in text, or in a spreadsheet's rows, as people and programs save them."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from qeed_lab.errors import InputError
from qeed_lab.files.tables import NUMBER_CELL, UNIT, Column, Table, base_unit, column_of, scaled
from qeed_lab.files.text import PathLike, read_text

_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_UNIT_CELL = re.compile(rf"[(\[]?({UNIT}|dbm?)[)\]]?", re.IGNORECASE)
_NO_UNIT_CELL = re.compile(r"[(\[]?(?:-*|a\.?u\.?|arb\.?(?: ?units?)?|1|none)[)\]]?", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"({NUMBER_CELL.pattern}) ?({UNIT}|dbm?)", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[(+-]?[.,]?\d[\d.,' ]*+(?:[eE][+-]?\d++)?[)%-]?")
_THOUSANDS = re.compile(
    r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:(?:\1\d{3})++|(?:\1\d{3})*+(?!\1)[.,]\d++)"
)
_COMMENT = ("#", "%", "//", "```")
_HEADER_ROWS = 6

Row = tuple[int, list[str]]
"""A line's number, and its cells."""


def read_table(path: PathLike, named_by: Sequence[str] = (), text: str | None = None) -> Table:
    """Skips titles, comments and empty rows, and finds the delimiter.

    Under a column that has one of the names `named_by`, each row with a name is data.
    `text` is the file's, if that has been read already.
    """
    text = (text or read_text(path)).replace("\xa0", " ").replace("−", "-")
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    body = [line for _, line in lines if not line.lstrip('"').startswith(_COMMENT)]
    delimiter = _delimiter(body[-200:])
    rows = []
    for number, line in lines:  # one by one, so that a stray quote in a title swallows no rows
        line = re.sub("^# ", "## ", line)  # before a space, `#` is no column's name
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: cannot be read as CSV: {error}.") from error
        rows.append((number, [cell.strip() for cell in cells]))
    return replace(table_of_rows(str(path), rows, named_by), delimiter=delimiter)


def table_of_rows(source: str, rows: Sequence[Row], named_by: Sequence[str] = ()) -> Table:
    rows = [(number, cells) for number, cells in rows if any(cells)]
    for _, cells in rows:
        while not cells[-1]:
            cells.pop()
    texts = [cells for _, cells in rows]
    first = min(_first_data_row(texts), _first_named_row(texts, named_by))
    if first == len(rows):
        raise InputError(f"{source}: holds no rows of numbers. Save it as CSV with a header row.")
    data = [(number, cells) for number, cells in rows[first:] if not _is_comment(cells)]
    data = [row for row in data if row[1] != ["END"]]  # as Keysight closes a trace
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    above = _header_rows(texts[:first], width)
    if above:
        data = [(number, cells) for number, cells in data if cells not in above]
        width = len(above[0])
    for number, cells in data:
        if len(cells) > width or (len(cells) < width and not above):
            raise InputError(
                f"{source}, line {number}: {len(cells)} cells, but the table has {width} columns. "
                "With decimal commas, separate the columns by semicolons."
            )
    titles = list(map(column_of, above[0] if above else (f"column {n + 1}" for n in range(width))))
    for k, cell in enumerate(above[1][:width] if above[1:] else ()):  # units, as Origin writes them
        if match := _UNIT_CELL.fullmatch(cell):
            titles[k] = _with_unit(titles[k], match[1], source)
    columns = [
        _with_cells(title, [cells[k] if k < len(cells) else "" for _, cells in data], source)
        for k, title in enumerate(titles)
        if title.header  # a nameless column is a data frame's row index, or an empty margin
    ]
    if not columns or not data:
        raise InputError(f"{source}: holds no named column of numbers. Give it a header row.")
    return Table(source, tuple(columns), tuple(number for number, _ in data), bool(above))


def _delimiter(lines: Sequence[str]) -> str:
    for candidate in "\t;|":
        if sum(candidate in line for line in lines) > len(lines) / 2:
            return candidate
    spaced = sum(bool(re.search(r"[\dszV%] +[+-]?([\d.]|nan)", line)) for line in lines)
    has_commas = any(re.search(r", |[a-z%],", line, re.IGNORECASE) for line in lines[-3:])
    return " " if spaced > len(lines) / 2 and not has_commas else ","


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith(_COMMENT) and not cells[0].startswith(("#N", "#DIV", "#VALUE"))


def _is_data(cells: Sequence[str]) -> bool:
    """Mostly numbers. A label may come first only before several: `shots, 1000` is a title."""
    kinds = NUMBER_CELL, _NOT_FINITE, _WITH_UNIT, _THOUSANDS
    numeric = [any(kind.fullmatch(cell) for kind in kinds) for cell in cells if cell]
    enough = 2 * sum(numeric) >= len(numeric) and (numeric[0] or sum(numeric) > 1)
    return enough and not _is_comment(cells)


def _first_data_row(rows: list[list[str]]) -> int:
    """Damaged rows just under the header count as data, so that they are reported, not skipped."""
    first = top = next((i for i, cells in enumerate(rows) if _is_data(cells)), len(rows))
    # `t_us,1,2,3` above rows of numbers is a header, unless there is one above it.
    if first + 1 < len(rows) and NUMBER_CELL.fullmatch(rows[first + 1][0]):
        first += rows[first][0][:1].isalpha() and not _NOT_FINITE.fullmatch(rows[first][0])
    while top and any(map(_LIKE_A_NUMBER.fullmatch, rows[top - 1])):
        top -= 1
    if not top or any(map(_is_comment, rows[top - 1 : first])):
        return first
    widths = [len(cells) for cells in rows[top : first + 1]]
    return top if len(rows[top - 1]) >= max([2, *widths]) else first


def _first_named_row(rows: list[list[str]], named_by: Sequence[str]) -> int:
    """A named row whose numbers are damaged would otherwise pass for a part of the header."""
    headers = [
        (-len(cells), row, place)
        for row, cells in enumerate(rows if named_by else ())
        for place, cell in enumerate(cells)
        if column_of(cell).name in named_by and not _is_comment(cells)
    ]
    _, header, place = min(headers, default=(0, len(rows), 0))
    for row, cells in enumerate(rows[header + 1 :], header + 1):
        is_units = row == header + 1 and _is_unit_row(cells) and not _is_data(cells)
        if any(cells[place : place + 1]) and not is_units and not _is_comment(cells):
            return row
    return len(rows)


def _header_rows(rows: list[list[str]], width: int) -> list[list[str]]:
    """The row of names, and those of units, labels or remarks under it.

    NumPy and QCoDeS write them as comments. A column of row numbers may be named `#`.
    """
    plain = [c for c in rows if not _is_comment(c) or (c[0], len(c)) == ("#", width)]
    plain = plain[-_HEADER_ROWS:]
    if not any(len(cells) >= width for cells in plain) and not (plain and len(plain[-1]) > 1):
        commented = (_uncommented(row, width) for row in rows[-_HEADER_ROWS:] if _is_comment(row))
        plain = [cells for cells in commented if len(cells) == width and not _is_data(cells)]
    wide = [k for k, cells in enumerate(plain) if len(cells) >= width] or [len(plain) - 1]
    for k, cells in enumerate(plain):
        if k - 1 in wide and _is_unit_row(cells):
            return plain[k - 1 :]
    with_units = [k for k in wide if plain and any(column_of(cell).unit for cell in plain[k])]
    return plain[(with_units or wide)[-1] :]


def _uncommented(cells: list[str], width: int) -> list[str]:
    """Between spaces, `Pulse length (us)` is three cells that name one column."""
    joined = list(filter(None, [cells[0].lstrip("#%/ ").strip('"'), *cells[1:]]))
    if len(cells) > width:
        joined = re.sub(r"\n(?=[(\[])", " ", "\n".join(joined)).split("\n")
    words = len(joined) - width + 1
    first = " ".join(joined[:words])
    is_one = words > 1 and first.endswith((")", "]")) and first.count("(") <= 1
    return [first, *joined[words:]] if is_one else joined


def _is_unit_row(cells: Sequence[str]) -> bool:
    return any(map(_UNIT_CELL.fullmatch, cells)) or all(map(_NO_UNIT_CELL.fullmatch, cells))


def _with_unit(title: Column, unit: str, source: str) -> Column:
    if title.unit not in ("", unit):
        raise InputError(f"{source}: column {title.header!r} has {unit!r} under it. Keep one.")
    return title if title.unit or not title.header else column_of(title.header, unit=unit)


def _with_cells(title: Column, cells: list[str], source: str) -> Column:
    """Cells such as `37 MHz` give their unit to the column, if every one but a 0 has one."""
    mark = next((found[1] for found in map(_THOUSANDS.fullmatch, cells) if found), "")
    if mark and not re.search(rf"(?<!\d)0[{mark}]|[{mark}](?!\d{{3}}\b)", " ".join(cells)):
        cells = [cell.replace(mark, "") for cell in cells]
    if not any(map(_WITH_UNIT.fullmatch, cells[:3])):
        return replace(title, cells=tuple(cells))
    matches = [_WITH_UNIT.fullmatch(cell) for cell in cells]
    units = {match[2] for match in matches if match}
    bases = {base_unit(unit)[1] for unit in units}
    bare = (cell for cell, match in zip(cells, matches, strict=True) if not match)
    if len(bases) > 1 or any(NUMBER_CELL.fullmatch(c) and c.strip("0.,") for c in bare):
        return replace(title, cells=tuple(cells))  # whoever needs it names the first bad cell
    unit = min(bases if len(set(map(base_unit, units))) > 1 else units)
    own = (scaled(m[1], m[2], unit) if m else cell for cell, m in zip(cells, matches, strict=True))
    return replace(_with_unit(title, unit, source), cells=tuple(own))
