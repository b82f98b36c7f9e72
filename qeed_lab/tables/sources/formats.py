"""NumPy's, MATLAB's, Excel's and Touchstone files, each by its library. Nothing is unpickled."""

import io
import re
import struct
import warnings
import zlib
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.table_text import table_of_rows
from qeed_lab.files.tables import Table
from qeed_lab.tables.sources.arrays import Variable, of_arrays, refuse_expansion, table_of_variables
from qeed_lab.tables.sources.sheets import Sheets

_MATLAB_HEADER, _COMPRESSED, _LAST_ROW, _NOISE_COLUMNS = 128, 15, 2**20, 5


def read_numpy(path: str) -> Sheets:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            refuse_expansion(path, loaded.nbytes)
            return of_arrays(path, {"array": np.array(loaded)})
        with loaded:
            return of_arrays(path, loaded)
    except ValueError as error:
        if isinstance(error, InputError) or "object" not in str(error).lower():
            raise
        raise InputError(
            f"{path} holds pickled objects, which could run any code. Save plain arrays."
        ) from error


def read_matlab(path: str) -> Sheets:
    from scipy.io import loadmat

    # SciPy would unpack each variable whole, and the file does not state their sizes.
    refuse_expansion(path, size := Path(path).stat().st_size)
    raw = Path(path).read_bytes()
    layout, place = "<II" if raw[126:128] == b"IM" else ">II", _MATLAB_HEADER
    while place + 8 <= len(raw):
        kind, length = struct.unpack_from(layout, raw, place)
        unpacker, left = zlib.decompressobj(), raw[place + 8 : place + 8 + length]
        while kind == _COMPRESSED and left:
            refuse_expansion(path, size := size + len(unpacker.decompress(left, 2**20)))
            left = unpacker.unconsumed_tail
        place += 8 + length
    variables = loadmat(path, simplify_cells=True)
    return of_arrays(path, {name: each for name, each in variables.items() if name[0] != "_"})


def read_workbook(path: str) -> Sheets:
    """A formula counts as the value that Excel last saved for it. Sheets are never joined."""
    import openpyxl

    tables, faults = [], []
    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions that it drops
        Path(path).open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            try:
                tables.append(_of_worksheet(path, sheet))
            except InputError as error:
                faults.append(error)
    if not tables:
        raise faults[0]
    return Sheets(path, tables, list(map(str, faults)), lambda long: long if len(long) == 1 else [])


def _of_worksheet(path: str, sheet: Any) -> Table:
    sheet.reset_dimensions()  # a stray format in a far corner would pad every row up to there
    filled, size = [], 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(f"{path} has a cell beyond row {_LAST_ROW:,}, the last of a sheet.")
        if cells:
            refuse_expansion(path, size := size + 8 * len(cells))
            filled.append((number, cells))
    rows = [(number, list(map(_text, cells))) for number, cells in filled]
    return replace(table_of_rows(f"{path}, sheet {sheet.title}", rows), name=sheet.title)


def _text(cell: Any) -> str:
    """What is shown as 96.5% is stored as 0.965, and a header may say % as well."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value).strip()


def read_touchstone(source: str, text: str) -> Sheets:
    # Only the parser of text: skrf.Network would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    if not re.search(r"^[ \t]*#", text, re.MULTILINE):
        raise InputError(f"{source} does not say its units. Add a line such as `# Hz S DB R 50`.")
    first = re.search(r"^[ \t]*(\.?\d[^!\n]*)", text, re.MULTILINE)
    ending = re.search(r"\.s([2-9])p$", source, re.IGNORECASE)
    ports = 1 if first and len(first[1].split()) == 3 else int(ending[1]) if ending else 2
    for stated in re.findall(r"(?i)\[number of ports\]\s*\+?(\d+)", text):
        if float(stated) > len(text) ** 0.5:
            raise InputError(f"{source} is too short for {stated} ports. Export it again.")
    stream = io.StringIO(text)
    stream.name = f"data.s{ports}p"  # the only way to tell it the number of ports
    try:
        with np.errstate(all="ignore"):
            file = Touchstone(stream)
        frequency, values = file.get_sparameter_arrays()
        if file.noise is not None and file.noise.shape[1] != _NOISE_COLUMNS:
            raise ValueError("its frequencies must rise from row to row")
    except (ValueError, LookupError) as error:
        raise InputError(
            f"cannot read {source} as Touchstone: {str(error).strip()}. Check for a row that is "
            "cut short, and write decimals after a point."
        ) from error
    axis, tables = Variable("frequency", frequency, "Hz", True), []
    for row, column in np.ndindex(values.shape[1:]):
        own = Variable(f"S{row + 1}{column + 1}", values[:, row, column], swept=False)
        tables.append(table_of_variables(source, [axis, own]))
    noise = ["the noise parameters"] * (file.noise is not None)
    return Sheets(source, tables, noise, _transmission)


def _transmission(parameters: Sequence[Table]) -> Sequence[Table]:
    """S21 if it was measured, and else the first parameter that was."""
    return [max(parameters, key=lambda s: (len(set(s.columns[1].cells)) > 1, s.name == "S21"))]
