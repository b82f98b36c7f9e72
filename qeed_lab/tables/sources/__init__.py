"""Any file of measured data as a table. Each reader is loaded only for its own format."""

import re
import zipfile
from importlib import import_module

from qeed_lab.errors import InputError, QeedError
from qeed_lab.files.table_text import table_of_text
from qeed_lab.files.tables import Table
from qeed_lab.files.text import HDF5_SIGNATURE, MAX_TEXT_BYTES, PathLike, read_text, starts_with
from qeed_lab.tables.sources.blocks import chosen

__all__: list[str] = []

_READERS = {
    HDF5_SIGNATURE: "hdf5.read_hdf5",
    b"MATLAB 7.3": "hdf5.read_hdf5",
    b"MATLAB 5.0": "array_files.read_matlab",
    b"\x93NUMPY": "array_files.read_numpy",
    b"CDF\x01": "labelled.read_netcdf",
    b"CDF\x02": "labelled.read_netcdf",
}
_UNPACK, _SAVE = "Unpack it first", "Save its columns as CSV, .npz or netCDF"
_OTHERS = {
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"\xd0\xcf\x11\xe0": ("an Excel file of the old kind", "Save it as .xlsx or CSV"),
    b"PAR1": ("a Parquet file", "Read it with pandas, and give `fit` the DataFrame"),
    b"TDSm": ("a TDMS file", _SAVE),
    b"CPYA": ("an Origin project", "Export the worksheet as CSV"),
    b"\x89PNG": ("a picture", "Give the data that it shows"),
    b"%PDF": ("a PDF", "Give the data that it shows"),
    **{bytes([0x80, k]): ("a pickle, which could run any code", _SAVE) for k in range(2, 6)},
}
_TOUCHSTONE = re.compile(r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(ma|db|ri)\b", re.I | re.M)
_TOUCHSTONE_ENDING = re.compile(r"\.(s\dp|ts)$", re.IGNORECASE)


def read_data(path: PathLike, sheet: str | None = None) -> Table:
    """By its content, whatever its ending. `sheet` picks one of several tables."""
    try:
        return chosen(_read(path), sheet)
    except QeedError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"cannot read {path}: {error!r}. It may be damaged or cut short."
        ) from error


def refuse_expansion(source: object, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{source} expands to more than 100 MB, the limit for data. Split it.")


def _read(path: PathLike) -> Table:
    for signature, (kind, way_out) in _OTHERS.items():
        if starts_with(path, signature):
            raise InputError(f"{path} is {kind}. It is not read. {way_out}.")
    if starts_with(path, b"PK\x03\x04"):
        return _by(_reader_of_zip(path), path)
    for signature, reader in _READERS.items():
        if starts_with(path, signature):
            return _by(reader, path)
    text = read_text(path)
    if _TOUCHSTONE.search(text) or _TOUCHSTONE_ENDING.search(str(path)):
        return _by("touchstone.read_touchstone", str(path), text)
    return table_of_text(str(path), text)


def _by(reader: str, *given: object) -> Table:
    module, name = reader.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)(*given)


def _reader_of_zip(path: PathLike) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        refuse_expansion(path, sum(each.file_size for each in archive.infolist()))
    if "xl/workbook.xml" in names:
        return "spreadsheets.read_spreadsheet"
    if names and all(name.endswith(".npy") for name in names):
        return "array_files.read_numpy"
    raise InputError(f"{path} is a zip archive, but neither .xlsx nor .npz. {_UNPACK}.")
