"""A file of any format as a table. Each library is loaded only for its own. None may unpickle."""

import io
import re
import struct
import warnings
import zipfile
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qeed_lab.errors import InputError, QeedError
from qeed_lab.files.table_text import read_table, table_of_rows
from qeed_lab.files.tables import Table
from qeed_lab.files.text import HDF5_SIGNATURE, PathLike, read_text, starts_with
from qeed_lab.tables.sources import sheets
from qeed_lab.tables.sources.labelled import read_netcdf
from qeed_lab.tables.sources.sheets import Sheets, Variable, of_arrays, table_of_variables

_UNPACK, _SAVE = "Unpack it first", "Save its columns as CSV, .xlsx, .npz or netCDF"
_REFUSED = {
    ("an xz, bzip2 or gzip archive", _UNPACK): [b"\xfd7zXZ", b"BZh9", b"\x1f\x8b"],
    ("an .xls, Parquet, TDMS or Origin file", _SAVE): [b"\xd0\xcf\x11", b"PAR1", b"TDSm", b"CPYA"],
    ("a picture or a PDF", "Give the data that it shows"): [b"\x89PNG", b"%PDF"],
    ("a pickle, which could run any code", _SAVE): [bytes([0x80, k]) for k in range(2, 6)],
}
_TOUCHSTONE = re.compile(r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(ma|db|ri)\b", re.I | re.M)
_TOUCHSTONE_ENDING = re.compile(r"\.(s\dp|ts)$", re.IGNORECASE)
_MATLAB_HEADER, _COMPRESSED, _LAST_ROW, _NOISE_COLUMNS = 128, 15, 2**20, 5


def read_data(path: PathLike, sheet: str | None = None) -> Table:
    """By its content, whatever its ending. `sheet` picks one of several tables."""
    try:
        return _read(str(path)).chosen(sheet)
    except QeedError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"cannot read {path}: {error!r}. It may be damaged or cut short."
        ) from error


def _read(path: str) -> Sheets:
    for (kind, way_out), signatures in _REFUSED.items():
        if starts_with(path, *signatures):
            raise InputError(f"{path} is {kind}. It is not read. {way_out}.")
    if starts_with(path, HDF5_SIGNATURE, b"MATLAB 7.3"):
        from qeed_lab.tables.sources.hdf5 import read_hdf5

        return read_hdf5(path)
    if starts_with(path, b"MATLAB 5.0"):
        return _read_matlab(path)
    if starts_with(path, b"CDF\x01", b"CDF\x02"):
        return read_netcdf(path)
    if starts_with(path, b"\x93NUMPY"):
        return _read_numpy(path)
    if starts_with(path, b"PK\x03\x04"):
        return _read_zip(path)
    text = read_text(path)
    if _TOUCHSTONE.search(text) or _TOUCHSTONE_ENDING.search(path):
        return _read_touchstone(path, text)
    return Sheets(path, [read_table(path, text=text)])


def _read_zip(path: str) -> Sheets:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        sheets.refuse_expansion(path, sum(each.file_size for each in archive.infolist()))
    if "xl/workbook.xml" in names:
        return _read_workbook(path)
    if names and all(name.endswith(".npy") for name in names):
        return _read_numpy(path)
    raise InputError(f"{path} is a zip archive, but neither .xlsx nor .npz. {_UNPACK}.")


def _read_numpy(path: str) -> Sheets:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            sheets.refuse_expansion(path, loaded.nbytes)
            return of_arrays(path, {"array": np.array(loaded)})
        with loaded:
            return of_arrays(path, loaded)
    except ValueError as error:
        if isinstance(error, InputError) or "object" not in str(error).lower():
            raise
        raise InputError(
            f"{path} holds pickled objects, which could run any code. Save plain arrays."
        ) from error


def _read_matlab(path: str) -> Sheets:
    from scipy.io import loadmat

    # SciPy would unpack each variable whole, and the file does not state their sizes.
    sheets.refuse_expansion(path, size := Path(path).stat().st_size)
    raw = Path(path).read_bytes()
    layout, place = "<II" if raw[126:128] == b"IM" else ">II", _MATLAB_HEADER
    while place + 8 <= len(raw):
        kind, length = struct.unpack_from(layout, raw, place)
        unpacker, left = zlib.decompressobj(), raw[place + 8 : place + 8 + length]
        while kind == _COMPRESSED and left:
            sheets.refuse_expansion(path, size := size + len(unpacker.decompress(left, 2**20)))
            left = unpacker.unconsumed_tail
        place += 8 + length
    variables = loadmat(path, simplify_cells=True)
    return of_arrays(path, {name: each for name, each in variables.items() if name[0] != "_"})


def _read_workbook(path: str) -> Sheets:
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
            sheets.refuse_expansion(path, size := size + 8 * len(cells))
            filled.append((number, cells))
    rows = [(number, list(map(_text, cells))) for number, cells in filled]
    return replace(table_of_rows(f"{path}, sheet {sheet.title}", rows), name=sheet.title)


def _text(cell: Any) -> str:
    """What is shown as 96.5% is stored as 0.965, and a header may say % as well."""
    if isinstance(cell.value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * cell.value:.15g}%"
    return "" if cell.value is None else str(cell.value).strip()


def _read_touchstone(source: str, text: str) -> Sheets:
    """The transmission S21 is taken if it was measured, and else the first parameter that was."""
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
    best = max(tables, key=lambda each: (each.columns[1].varies, each.name == "S21"))
    noise = ["the noise parameters"] * (file.noise is not None)
    return Sheets(source, tables, noise, lambda _: [best])
