"""Any file of measured data as a table. Each reader is loaded only for its own format."""

import codecs
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from qeed_lab.errors import InputError, QeedError
from qeed_lab.files.table_text import read_table
from qeed_lab.files.tables import Table
from qeed_lab.files.text import HDF5_SIGNATURE, MAX_TEXT_BYTES, PathLike, is_file, starts_with

__all__: list[str] = []

_READERS = {
    HDF5_SIGNATURE: "hdf5.read_hdf5",
    b"MATLAB 7.3": "hdf5.read_hdf5",
    b"MATLAB 5.0": "array_files.read_matlab",
    b"\x93NUMPY": "array_files.read_numpy",
    b"CDF\x01": "labelled.read_netcdf_3",
    b"CDF\x02": "labelled.read_netcdf_3",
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


def read_data(path: PathLike, sheet: str | None = None) -> Table:
    """By its content, whatever its ending. `sheet` is for a spreadsheet."""
    for signature, (kind, way_out) in _OTHERS.items():
        if starts_with(path, signature):
            raise InputError(f"{path} is {kind}. It is not read. {way_out}.")
    if starts_with(path, b"PK\x03\x04"):
        return _guarded(path, lambda: _read_zip(path, sheet))
    if sheet is not None:
        raise InputError(f"{path} is not a spreadsheet, so it has no sheet.")
    for signature, reader in _READERS.items():
        if starts_with(path, signature):
            return _guarded(path, lambda reader=reader: _loaded(reader)(path))  # type: ignore[misc]
    if is_file(path) and _is_binary(path):
        raise InputError(f"{path} is in no format that we know. {_SAVE}.")
    return read_table(path)


def refuse_expansion(source: object, size: int) -> None:
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{source} expands to more than 100 MB, the limit for data. Split it.")


def _is_binary(path: PathLike) -> bool:
    """Text in UTF-16 or UTF-32 has zeros too, but then begins with its mark or a Latin letter."""
    with Path(path).open("rb") as file:
        start = file.read(1000)
    has_mark = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    is_latin = start[:2].count(0) == 1 and max(start[:2]) >= ord("\t")
    return b"\0" in start and not (has_mark or is_latin)


def _loaded(reader: str) -> Callable[..., Table]:
    module, name = reader.split(".")
    return getattr(import_module(f"{__name__}.{module}"), name)


def _read_zip(path: PathLike, sheet: str | None) -> Table:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        refuse_expansion(path, sum(each.file_size for each in archive.infolist()))
    if "xl/workbook.xml" in names:
        return _loaded("spreadsheets.read_spreadsheet")(path, sheet)
    if names and all(name.endswith(".npy") for name in names):
        return _loaded("array_files.read_numpy")(path)
    raise InputError(f"{path} is a zip archive, but neither .xlsx nor .npz. {_UNPACK}.")


def _guarded(path: PathLike, read: Callable[[], Table]) -> Table:
    try:
        return read()
    except QeedError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise InputError(
            f"cannot read {path}: {error!r}. It may be damaged or cut short."
        ) from error
