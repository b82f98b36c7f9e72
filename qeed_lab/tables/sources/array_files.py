"""NumPy's and MATLAB's files. Nothing in them is ever unpickled."""

import struct
import zlib
from pathlib import Path

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources import refuse_expansion
from qeed_lab.tables.sources.arrays import table_of_arrays

_MATLAB_HEADER, _COMPRESSED, _PIECE = 128, 15, 2**20


def read_numpy(path: PathLike) -> Table:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            refuse_expansion(path, loaded.nbytes)
            return table_of_arrays(str(path), {"array": np.array(loaded)})
        with loaded:
            return table_of_arrays(str(path), dict(loaded))
    except ValueError as error:
        if isinstance(error, InputError) or "object" not in str(error).lower():
            raise
        raise InputError(
            f"{path} holds pickled objects, which could run any code. Save plain arrays."
        ) from error


def read_matlab(path: PathLike) -> Table:
    from scipy.io import loadmat

    _check_expansion(path)
    variables = {k: v for k, v in loadmat(path, simplify_cells=True).items() if k[0] != "_"}
    return table_of_arrays(str(path), variables)


def _check_expansion(path: PathLike) -> None:
    """SciPy would unpack each variable whole, and the file does not state their sizes."""
    refuse_expansion(path, size := Path(path).stat().st_size)
    raw = Path(path).read_bytes()
    layout, place = "<II" if raw[126:128] == b"IM" else ">II", _MATLAB_HEADER
    while place + 8 <= len(raw):
        kind, length = struct.unpack_from(layout, raw, place)
        unpacker, left = zlib.decompressobj(), raw[place + 8 : place + 8 + length]
        while kind == _COMPRESSED and left:
            refuse_expansion(path, size := size + len(unpacker.decompress(left, _PIECE)))
            left = unpacker.unconsumed_tail
        place += 8 + length
