"""A chip's couplings, from a table with a row for each."""

from typing import Any

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.table_text import read_table
from qeed_lab.files.text import PathLike
from qeed_lab.units import OFFSET

_FIRST = ("first", "qubit_1", "qubit1", "qubit_a", "qubit")
_SECOND = ("second", "qubit_2", "qubit2", "qubit_b", "neighbour", "neighbor")
_NOTES = ("name", "note", "notes", "comment", "comments", "remark", "remarks")


def read_couplings(path: PathLike) -> dict[tuple[str, str], Any]:
    """The ZZ of each pair, from the columns `first`, `second` and `zz`, and any `coupling`."""
    table = read_table(path, _FIRST).without_repeats()
    first, second = table.require(*_FIRST), table.require(*_SECOND)
    sizes = {"zz": table.require("zz")}
    sizes |= {"coupling": column} if (column := table.find("coupling")) else {}
    for column in table.columns:
        is_used = any(column is each for each in (first, second, *sizes.values()))
        if column.name not in _NOTES and not is_used:
            known = ["first", "second", "zz", "coupling"]
            raise InputError(f"{path}: {unknown('column', column.name, known)}")
    for key, column in sizes.items():
        if not column.unit:
            raise InputError(
                f"{path}: column {column.header!r} has no unit. Head it as in `{key} (kHz)`."
            )
    found: dict[tuple[str, str], Any] = {}
    texts = (map(OFFSET.written, table.numbers(each, OFFSET).tolist()) for each in sizes.values())
    for line, one, two, *own in zip(table.lines, first.cells, second.cells, *texts, strict=True):
        place = f"{path}, line {line}"
        text = dict(zip(sizes, own, strict=True)) if own[1:] else own[0]
        if not one or not two or one == two:
            raise InputError(f"{place}: a coupling needs two different qubits. Name both.")
        if found.setdefault((two, one) if (two, one) in found else (one, two), text) != text:
            raise InputError(f"{place}: {one} and {two} have another ZZ or g above. Keep one row.")
    return found
