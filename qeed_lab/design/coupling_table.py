"""A chip's couplings, from a table with a row for each."""

from qeed_lab.errors import InputError, unknown
from qeed_lab.files.table_text import read_table
from qeed_lab.files.text import PathLike
from qeed_lab.units import OFFSET

_FIRST = ("first", "qubit_1", "qubit1", "qubit_a", "qubit")
_SECOND = ("second", "qubit_2", "qubit2", "qubit_b", "neighbour", "neighbor")
_NOTES = ("name", "note", "notes", "comment", "comments", "remark", "remarks")


def read_couplings(path: PathLike) -> dict[tuple[str, str], float | str]:
    """The ZZ of each pair, from the columns `first`, `second` and `zz`."""
    table = read_table(path, _FIRST).without_repeats()
    used = first, second, zz = table.require(*_FIRST), table.require(*_SECOND), table.require("zz")
    for column in table.columns:
        if column.name not in _NOTES and not any(column is each for each in used):
            raise InputError(f"{path}: {unknown('column', column.name, ['first', 'second', 'zz'])}")
    if not zz.unit:
        raise InputError(f"{path}: column {zz.header!r} has no unit. Head it as in `zz (kHz)`.")
    found: dict[tuple[str, str], float | str] = {}
    rows = table.lines, first.cells, second.cells, table.numbers(zz, OFFSET).tolist()
    for line, one, two, size in zip(*rows, strict=True):
        place, text = f"{path}, line {line}", OFFSET.written(size)
        if not one or not two or one == two:
            raise InputError(f"{place}: a coupling needs two different qubits. Name both.")
        if found.setdefault((two, one) if (two, one) in found else (one, two), text) != text:
            raise InputError(f"{place}: {one} and {two} have another ZZ above. Keep one row.")
    return found
