"""Text in whatever encoding it was saved, and writes that are whole or absent."""

import codecs
import glob
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qeed_lab.errors import InputError

MAX_TEXT_BYTES = 100_000_000
DEFAULT_DATA_DIR = "qeed-data"
HDF5_SIGNATURE, SQLITE_SIGNATURE = b"\x89HDF", b"SQLite format 3"

PathLike = str | os.PathLike[str]

_BUNDLED = {"sequences": "a Sequence", "instruments": "a Station, as `with open_station` gives it"}
_ABANDONED_SECONDS = 60
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_UTF8_SIGN_OR_ACCENT = re.compile("µ|μ|°|".encode() + rb"\xc3[\x80-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_file(path: PathLike) -> bool:
    """False, rather than an error, for text that cannot be a path at all."""
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


def starts_with(path: PathLike, signature: bytes) -> bool:
    with suppress(OSError, ValueError), Path(path).open("rb") as file:
        return file.read(len(signature)) == signature
    return False


def read_text(path: PathLike) -> str:
    """The file's text with `\\n` line ends: UTF-8, UTF-16, UTF-32 or Windows code page 1252."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_TEXT_BYTES
            raw = b"" if too_large else file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if too_large or len(raw) > MAX_TEXT_BYTES:
        raise _too_large(path)
    text = _decode(raw)
    if text is None or "\0" in text:
        raise InputError(
            f"{path} is not a text file in an encoding that we know. Save it as UTF-8 text."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def check_data_size(path: PathLike) -> None:
    """Refuse oversized text without reading it. Runs and databases may be of any size."""
    binary = starts_with(path, HDF5_SIGNATURE) or starts_with(path, SQLITE_SIGNATURE)
    if is_file(path) and not binary and Path(path).stat().st_size > MAX_TEXT_BYTES:
        raise _too_large(path)


def _too_large(path: PathLike) -> InputError:
    return InputError(f"{path} is larger than 100 MB, the limit for a text file. Split it.")


def _decode(raw: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    if not encodings and _UTF8_SIGN_OR_ACCENT.search(raw):
        # A few Windows bytes pasted into UTF-8 must not garble every unit and name.
        return _STRAY_BYTES.sub(
            lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
            raw.decode("utf-8", "surrogateescape"),
        )
    for encoding in encodings or ["utf-8", "cp1252"]:
        with suppress(UnicodeDecodeError):
            return raw.decode(encoding).lstrip("\ufeff")
    return None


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
