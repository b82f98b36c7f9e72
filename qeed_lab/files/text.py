"""Text in whatever encoding it was saved, and writes that are whole or absent."""

import glob
import math
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import charset_normalizer

from qeed_lab.errors import InputError

MAX_TEXT_BYTES = 100_000_000
DEFAULT_DATA_DIR = "qeed-data"
HDF5_SIGNATURE, SQLITE_SIGNATURE = b"\x89HDF", b"SQLite format 3"

PathLike = str | os.PathLike[str]

_BUNDLED = {"sequences": "a Sequence", "instruments": "a Station, as `with open_station` gives it"}
_ABANDONED_SECONDS = 60

is_file = os.path.isfile  # unlike Path.is_file, never an error for text that cannot be a path


def starts_with(path: PathLike, *signatures: bytes) -> bool:
    with suppress(OSError, ValueError), Path(path).open("rb") as file:
        return file.read(max(map(len, signatures))).startswith(signatures)
    return False


def read_text(path: PathLike) -> str:
    """The file's text with `\\n` line ends: UTF-8, UTF-16 with its mark, or Windows's cp1252."""
    check_data_size(path)
    try:
        with Path(path).open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    check_data_size(path, len(raw))  # a pipe states no size
    # Numbers are no language, so nothing is judged by how much it looks like one.
    best = charset_normalizer.from_bytes(
        raw,
        cp_isolation=["utf_8", "utf_16", "cp1252"],
        steps=1,
        chunk_size=1,
        threshold=math.inf,
        preemptive_behaviour=False,
    ).best()
    if best is None or "\0" in (text := str(best)):
        raise InputError(
            f"{path} is not a text file in an encoding that we know. Save it as UTF-8 text."
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_data_size(path: PathLike, read: int = 0) -> None:
    """Refuse oversized text without reading it. Runs and databases may be of any size."""
    size = max(read, Path(path).stat().st_size if is_file(path) else 0)
    if size > MAX_TEXT_BYTES and (read or not starts_with(path, HDF5_SIGNATURE, SQLITE_SIGNATURE)):
        raise InputError(f"{path} is larger than 100 MB, the limit for a text file. Split it.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_scratch(target.parent, glob.escape(target.name))
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write {target}: {reason}. Choose another path.") from error
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def remove_scratch(folder: Path, name: str = "*", older_than: float = _ABANDONED_SECONDS) -> None:
    """What `replacing` left when its process was killed. A newer file may still be written to."""
    for scratch in folder.glob(f".{name}.{'[0-9a-f]' * 8}.tmp"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > older_than:
                scratch.unlink()


def write_text(path: PathLike, text: str) -> Path:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return Path(path)


def bundled_files(folder: str) -> dict[str, Path]:
    package = Path(__file__).parents[1]
    in_wheel = package / "bundled" / folder
    files = (in_wheel if in_wheel.is_dir() else package.parent / folder).glob("*.yaml")
    return {file.stem: file for file in sorted(files)}


def resolve_bundled(name: PathLike, folder: str) -> Path:
    """A file of the user's, or else the station or sequence of that name that we ship."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"received a {type(name).__name__}, but needs {_BUNDLED[folder]}, its file or its "
            "name. Check the order of the arguments."
        )
    if is_file(name):
        return Path(name)
    shipped = bundled_files(folder)
    if str(name) in shipped:
        return shipped[str(name)]
    raise InputError(
        f"{str(name)!r} is neither a file nor a bundled name. "
        f"Give a path, or one of: {', '.join(shipped)}."
    )
