"""Labelled columns with units, which every source of data becomes."""

import csv
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.files.text import PathLike, replacing
from qeed_lab.unit_text import PREFIXES
from qeed_lab.units import Kind

NUMBER_CELL = re.compile(r"[+-]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][+-]?\d++)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_BRACKETED_UNIT = re.compile(r"(.*?)[\s_]*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
UNIT = r"[pnuµμmkg]?(?:s|hz|v|rad)|deg|%|rad/[nuµμm]?s"
_TRAILING_UNIT = re.compile(rf"(.+?)(?:\s*/\s*|[_\s]+)({UNIT})", re.IGNORECASE)
_PREFIXED = re.compile(r"([pnuµμmkMG]?)(s|Hz|V)")
_NO_UNITS = frozenset({"NA", "N/A", "n/a", "none", "None", "-"})  # but nA is a current
_GAPS = frozenset({"", "nan", "-nan", "NaN", "NAN", "#N/A", "<NA>"})
# Beyond these, a fit's squares and weights overflow. Meters report an overload as 9.9e37.
_SMALLEST, _LARGEST, _MOST_DECIBELS = 1e-60, 1e30, 300


class NoRows(InputError):
    """Nothing is left of a table once its gaps are taken out."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column. `name` is the header in lower case without its unit: `Delay (ns)` is `delay`.

    `swept` says whether it was set or measured, where the source knows. `alias` is a second name.
    A fit fills in the rest. `key` names it, and no other, in an option.
    """

    header: str
    name: str
    unit: str
    cells: tuple[str, ...] = ()
    swept: bool | None = None
    alias: str = ""
    key: str = ""
    role: str = ""
    is_stated: bool = False
    has_stated_unit: bool = False
    is_chosen: bool = False

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """NaN where a cell holds no number."""
        cells = (c.replace(",", ".") if NUMBER_CELL.fullmatch(c) else "nan" for c in self.cells)
        return np.fromiter(map(float, cells), float)

    @property
    def varies(self) -> bool:
        return any(cell != self.cells[0] for cell in self.cells)

    @property
    def is_numeric(self) -> bool:
        return any(map(NUMBER_CELL.fullmatch, self.cells))

    def is_named(self, names: Iterable[str]) -> bool:
        """Also by its second name, or by the end of its path in an HDF5 file."""
        return not {self.name.rpartition("/")[2], column_of(self.alias).name}.isdisjoint(names)


@dataclass(frozen=True)
class Table:
    source: str
    columns: tuple[Column, ...]
    lines: tuple[int, ...]
    has_header: bool = True
    delimiter: str = ""
    """Of text. Without one, the numbers were never typed, and `lines` count rows."""
    notes: tuple[str, ...] = ()
    """What the source holds besides, in words."""
    name: str = ""
    """Among the several tables of a source."""

    def find(self, *names: str) -> Column | None:
        """The column with the first of `names` that occurs, whatever its case and unit."""
        for name in names:
            plain, lower = _plain(name), name.lower()
            known = (c for c in self.columns if plain in (c.name, _plain(c.alias)))
            found = list({*known, *(c for c in self.columns if c.header.lower() == lower)})
            if len(found) > 1:
                raise InputError(f"{self.source}: several columns are named {name!r}. Keep one.")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> Column:
        """Also by its key, or as `column 3`."""
        places = {f"column {number}": each for number, each in enumerate(self.columns, 1)}
        column = (places | {c.key: c for c in self.columns}).get(names[0]) or self.find(*names)
        if column is None:
            error = unknown("column", names[0], (column.header for column in self.columns))
            raise InputError(" ".join([f"{self.source}: {error}", *self.notes]))
        return column

    def numbers(self, column: Column, kind: Kind | None = None) -> NDArray[np.float64]:
        """The column as finite numbers; in SI, by the header's unit, when `kind` is given."""
        values = column.values.copy()
        self.refuse(column, ~np.isfinite(values), "a finite number")
        self.refuse(column, np.abs(values) > _LARGEST, f"a size of at most {_LARGEST:g}")
        values[np.abs(values) < _SMALLEST] = 0
        self._refuse_thousands_separators(column)
        scale = kind.scale_of(column.unit) if kind else 1.0
        if kind and scale is None:
            raise InputError(
                f"{self.source}: column {column.header!r} must hold {kind.name}, but its unit is "
                f"{column.unit!r}: {kind.why_not_in(column.unit)}. "
                f"Put a unit such as {kind.unit or '%'} in the header."
            )
        return values * (scale or 1.0)

    def refuse(self, column: Column, bad: NDArray[np.bool_], need: str) -> None:
        """Report the first of the `bad` rows, if there is one."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"{self.source}, line {self.lines[row]}: column {column.header!r} holds "
                f"{quoted(column.cells[row])}, but {need} is needed. Correct or delete the row."
            )

    def between(self, column: Column, low: float, high: float) -> NDArray[np.float64]:
        values = self.numbers(column)
        self.refuse(column, (values < low) | (values > high), f"a number from {low:g} to {high:g}")
        return values

    def from_decibels(self, column: Column) -> NDArray[np.float64]:
        return 10 ** (self.between(column, -_MOST_DECIBELS, _MOST_DECIBELS) / 20)

    def only(self, rows: Iterable[int]) -> "Table":
        kept = list(rows)
        if len(kept) == len(self.lines):
            return self
        columns = (replace(c, cells=tuple(c.cells[k] for k in kept)) for c in self.columns)
        return replace(self, columns=tuple(columns), lines=tuple(self.lines[k] for k in kept))

    def without_repeats(self) -> "Table":
        """Less any row that is a copy of an earlier one."""
        rows = zip(*(column.cells for column in self.columns), strict=True)
        first: dict[tuple[str, ...], int] = {}
        return self.only(k for k, row in enumerate(rows) if first.setdefault(row, k) == k)

    def without_gaps(self, columns: Iterable[Column]) -> "Table":
        """Less the rows in which one of these columns is empty or NaN."""
        rows = zip(*(column.cells for column in columns), strict=True)
        whole = self.only(k for k, row in enumerate(rows) if _GAPS.isdisjoint(row))
        if not whole.lines:
            raise NoRows(f"{self.source}: every row has an empty cell or NaN where it counts.")
        return whole

    def _refuse_thousands_separators(self, column: Column) -> None:
        """If each mark in the column has three digits after it, it is decimal only on evidence."""
        for mark, other in (",.", ".,") if self.delimiter else ():
            marked = [cell for cell in column.cells if mark in cell]
            if not marked or not all(_GROUPED.fullmatch(cell) for cell in marked):
                continue
            cells = [cell for c in self.columns for cell in c.cells if NUMBER_CELL.fullmatch(cell)]
            # No format writes both 500 and 5.000 as decimals.
            is_padded = len(marked) < len(column.cells) and any(cell[-1] == "0" for cell in marked)
            is_shown = any(mark in cell and not _GROUPED.fullmatch(cell) for cell in cells)
            is_usual = mark == "." and self.delimiter != ";"
            is_mixed = any(other in cell for cell in cells)
            if is_mixed or (not is_shown and (is_padded or not is_usual)):
                raise InputError(
                    f"{self.source}: {marked[0]!r} in column {column.header!r} may hold a "
                    "thousands separator or a decimal mark. Save it without thousands separators."
                )


def table_of(source: str, columns: Mapping[str, NDArray[np.generic]]) -> Table:
    """A table of values that are in memory, with units in the headers as a file has them."""
    return table_of_columns(source, [column_of(header, v) for header, v in columns.items()])


def table_of_columns(source: str, columns: list[Column]) -> Table:
    if not columns or not columns[0].cells:
        raise InputError(f"{source} holds no points.")
    return Table(source, tuple(columns), tuple(range(1, len(columns[0].cells) + 1)))


def write_table(path: PathLike, columns: Mapping[str, NDArray[np.generic]]) -> Path:
    """Write numbers with every digit, so that reading them back changes nothing."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
    return Path(path)


def column_of(header: str, values: NDArray[np.generic] | None = None, unit: str = "") -> Column:
    header += f" ({unit})" if unit else ""
    text = header[:200].replace("\uff08", "(").replace("\uff09", ")")  # East Asian keyboards
    match = _BRACKETED_UNIT.fullmatch(text) or _TRAILING_UNIT.fullmatch(text)
    name, unit = match.groups() if match else (header, "")
    unit = "" if unit in _NO_UNITS else unit
    cells = () if values is None else tuple(map(str, values.tolist()))
    return Column(header, _plain(name), unit, cells)


def base_unit(unit: str) -> tuple[float, str]:
    """1e-6 and `s` of `us`."""
    match = _PREFIXED.fullmatch(unit)
    return (PREFIXES[re.sub("[µμ]", "u", match[1])], match[2]) if match else (1.0, unit)


def scaled(cell: str, unit: str, wanted: str) -> str:
    """A number in another prefix of its unit."""
    if unit == wanted or not NUMBER_CELL.fullmatch(cell):
        return cell
    return f"{float(cell.replace(',', '.')) * base_unit(unit)[0] / base_unit(wanted)[0]:.15g}"


def _plain(name: str) -> str:
    """`Pe` and `P_excited` are other spellings of `p1`."""
    plain = re.sub(r"[\s_-]+", "_", name.strip().lower())
    return re.sub(r"^p_?(e|excited)(?=_|$)", "p1", plain)
