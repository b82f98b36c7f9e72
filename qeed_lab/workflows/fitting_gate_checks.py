"""Reading the counts of a gate check, which a lab has played on its own stack."""

import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.exports.gate_check import COUNTS, PLAN, read_gate_check
from qeed_lab.files.table_text import read_table
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.files.yaml_text import read_yaml
from qeed_lab.fitting.gate_check import GateCheckFit, fit_gate_check
from qeed_lab.fitting.observed import Observed
from qeed_lab.units import whole_number

# Qiskit's bit strings, its raw keys, and its integer outcomes. A third level reads as 1.
_OUTCOMES = {"0": 0, "0x0": 0, "1": 1, "0x1": 1, "2": 1}

Reading = tuple[str, str, float, float]
"""Where it stands, its sequence, its ones and its shots."""


def folder_of(path: Any) -> Path:
    """A check is given by its folder, or by any file in that."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"received {quoted(path)}, but the check's folder must come first.")
    return Path(path).parent if Path(path).is_file() else Path(path)


def fit_counts(sources: Sequence[Any], as_table: Callable[[Any], Table]) -> GateCheckFit:
    """`sources` is the check's folder and then any counts, which are added up."""
    folder = folder_of(sources[0])
    check = read_gate_check(folder)
    names = [each.name for each in check.sequences]
    is_counts = Path(sources[0]) not in (folder, folder / PLAN)
    totals = np.zeros((2, len(names)))
    for source in sources[not is_counts :] or [folder / COUNTS]:
        seen = set()
        for place, name, ones, shots in _readings(source, names, check.shots, as_table):
            if name not in names:
                raise InputError(f"{place}: {unknown('sequence', name, names)}")
            if name in seen:
                raise InputError(f"{place}: {name} has counts already. Add them up in one row.")
            seen.add(name)
            totals[:, names.index(name)] += ones, shots
    rows = np.flatnonzero(totals[1])
    ones, shots = totals[:, rows]
    return fit_gate_check(check, rows, Observed(ones / shots, shots, is_population=True))


def _readings(
    source: Any, names: list[str], shots: int, as_table: Callable[[Any], Table]
) -> list[Reading]:
    place = "the counts"
    if isinstance(source, str | os.PathLike):
        place, suffix = str(source), Path(source).suffix.lower()
        if suffix == ".json":
            source = read_yaml(source)
        elif suffix in (".csv", ".tsv", ".txt"):
            return _of_table(read_table(source, named_by=["sequence"]))
        elif suffix == ".npy":
            source = _loaded(source)
    if isinstance(source, np.ndarray) and source.dtype.kind in "biuf":
        return _of_array(place, source, names, shots)
    if isinstance(source, list | tuple) and source and all(isinstance(n, Real) for n in source):
        return _of_array(place, np.array(source), names, shots)
    if isinstance(source, list | tuple):
        if len(source) != len(names):
            raise InputError(
                f"{place}: the list has {len(source)} items, and the check has {len(names)} "
                "sequences. Give one for each in order, or a dictionary by their names."
            )
        source = dict(zip(names, source, strict=True))
    if isinstance(source, Mapping) and "sequence" not in source:
        return [
            (place, name, *_of_outcomes(f"{place}: {name}", each)) for name, each in source.items()
        ]
    return _of_table(as_table(source))


def _loaded(path: PathLike) -> np.ndarray:
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, EOFError, TokenError) as error:
        raise InputError(f"{path} cannot be read as an array of numbers: {error}") from error


def _of_array(place: str, values: np.ndarray, names: list[str], shots: int) -> list[Reading]:
    """In the sequences' order: single shots, or the share or number of ones in the check's."""
    if values.ndim > 2 or values.shape.count(len(names)) != 1:
        raise InputError(
            f"{place}: the array has the shape {values.shape}, and the check has {len(names)} "
            "sequences. One of its axes must have that length, and any other holds single shots."
        )
    if values.ndim == 2:
        values = values if len(values) == len(names) else values.T
        if not (values.size and np.isin(values, (0, 1, 2)).all()):
            raise InputError(f"{place}: single shots must be states, 0 or 1. Threshold them.")
        ones, shots = np.count_nonzero(values, axis=1), values.shape[1]
    elif np.all((values >= 0) & (values <= 1)):
        ones = values.astype(float) * shots
    elif np.all((values >= 0) & (values <= shots) & (values == values.round())):
        ones = values
    else:
        raise InputError(
            f"{place}: each value must be P1, from 0 to 1, or the number of ones in the check's "
            f"{shots} shots. For other shots, give a table of sequence, shots and ones."
        )
    return [(place, name, float(n), shots) for name, n in zip(names, ones, strict=True)]


def _of_outcomes(place: str, counts: Any) -> tuple[int, int]:
    if not isinstance(counts, Mapping) or not _OUTCOMES.keys() >= set(map(str, counts)):
        raise InputError(
            f"{place}: received {quoted(counts)}, but one qubit's counts are needed, such as "
            '{"0": 1200, "1": 800}. Give P1 in a table with the columns sequence, shots and p1.'
        )
    with located(place):
        found = [(_OUTCOMES[str(k)], whole_number(n, 0, 10**12)) for k, n in counts.items()]
    return sum(state * n for state, n in found), sum(n for _, n in found)


def _of_table(table: Table) -> list[Reading]:
    filled = [
        column
        for column in (table.find("ones"), table.find("p1"))
        if column and any(cell not in ("", "nan") for cell in column.cells)
    ]
    if len(filled) != 1:
        raise InputError(
            f"{table.source} must have either a column `ones`, filled with the number of shots "
            "that read 1, or a column `p1`, filled with their share."
        )
    table = table.without_gaps(filled)
    column, of_shots = table.require(filled[0].header), table.require("shots")
    values, shots = table.numbers(column), table.numbers(of_shots)
    table.refuse(of_shots, (shots < 1) | (shots % 1 != 0), "a whole number above 0")
    if column.name == "p1":
        values = values * shots * (0.01 if column.unit == "%" else 1)
    else:
        table.refuse(column, values % 1 != 0, "a whole number (a share belongs under `p1`)")
    table.refuse(column, (values < 0) | (values > shots), "a part of the row's shots")
    places = [f"{table.source}, line {line}" for line in table.lines]
    names = [cell.lower() for cell in table.require("sequence").cells]
    return list(zip(places, names, values, shots, strict=True))
