"""Any file of measured data as a table. Each library is loaded only for its own format."""

import re
import zipfile

from qeed_lab.errors import InputError, QeedError
from qeed_lab.files.table_text import read_table
from qeed_lab.files.tables import Table
from qeed_lab.files.text import HDF5_SIGNATURE, PathLike, read_text, starts_with
from qeed_lab.tables.sources import formats
from qeed_lab.tables.sources.arrays import refuse_expansion
from qeed_lab.tables.sources.labelled import read_netcdf
from qeed_lab.tables.sources.sheets import Sheets

__all__: list[str] = []

_UNPACK, _SAVE = "Unpack it first", "Save its columns as CSV, .xlsx, .npz or netCDF"
_REFUSED = {
    ("an xz, bzip2 or gzip archive", _UNPACK): [b"\xfd7zXZ", b"BZh9", b"\x1f\x8b"],
    ("an .xls, Parquet, TDMS or Origin file", _SAVE): [b"\xd0\xcf\x11", b"PAR1", b"TDSm", b"CPYA"],
    ("a picture or a PDF", "Give the data that it shows"): [b"\x89PNG", b"%PDF"],
    ("a pickle, which could run any code", _SAVE): [bytes([0x80, k]) for k in range(2, 6)],
}
_TOUCHSTONE = re.compile(r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syzgh][ \t]+(ma|db|ri)\b", re.I | re.M)
_TOUCHSTONE_ENDING = re.compile(r"\.(s\dp|ts)$", re.IGNORECASE)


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
        return formats.read_matlab(path)
    if starts_with(path, b"CDF\x01", b"CDF\x02"):
        return read_netcdf(path)
    if starts_with(path, b"\x93NUMPY"):
        return formats.read_numpy(path)
    if starts_with(path, b"PK\x03\x04"):
        return _read_zip(path)
    text = read_text(path)
    if _TOUCHSTONE.search(text) or _TOUCHSTONE_ENDING.search(path):
        return formats.read_touchstone(path, text)
    return Sheets(path, [read_table(path, text=text)])


def _read_zip(path: str) -> Sheets:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        refuse_expansion(path, sum(each.file_size for each in archive.infolist()))
    if "xl/workbook.xml" in names:
        return formats.read_workbook(path)
    if names and all(name.endswith(".npy") for name in names):
        return formats.read_numpy(path)
    raise InputError(f"{path} is a zip archive, but neither .xlsx nor .npz. {_UNPACK}.")
