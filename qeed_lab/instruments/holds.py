"""One process at a time holds an instrument, and any other can ask it to end.

A hold is a lock on a file for each name that the instrument goes by, such as its address and its
serial number. The system frees the lock when its process dies. Beside it, one file says who the
holder is, another asks the holder to end, and a third says when the last `stop` was.
"""

import hashlib
import json
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from functools import cache
from pathlib import Path

import pyvisa
from filelock import BaseFileLock, FileLock, Timeout
from pyvisa import rname
from qcodes.instrument import Instrument

from qeed_lab.errors import InputError
from qeed_lab.files.text import read_text, replacing
from qeed_lab.interrupts import call_began, end_if_interrupted, ending_on, uninterrupted

# `stop` takes a lock for a moment, to see whether it is free.
_PATIENCE_SECONDS, _POLL_SECONDS = 0.2, 0.02


class _Held(threading.local):
    """What this thread holds, and how to let it go."""

    def __init__(self) -> None:
        self.releases: ExitStack | None = None
        self.locks: list[Path] = []
        self.instruments: set[str] = set()
        self.watched: dict[Path, str] = {}


_held = _Held()
# By instrument, when it was opened or a `stop` last ended a call. An earlier `stop` is over.
_clear_since: dict[str, float] = {}


def forget_stops(instruments: Iterable[str]) -> None:
    _clear_since.update(dict.fromkeys(instruments, time.time()))


@contextmanager
def holding() -> Iterator[None]:
    """What is taken in this block or function is held until the outermost one ends.

    A signal ends it, and so does `end_holders`.
    """
    if _held.releases is not None:
        yield
        return
    locks, instruments, watched = list[Path](), set[str](), dict[Path, str]()

    def is_asked_to_end() -> bool:
        if is_asked := any(os.path.lexists(path.with_suffix(".stop")) for path in locks):
            forget_stops(tuple(instruments))
        return is_asked or any(_last_stop(path) != seen for path, seen in list(watched.items()))

    with ending_on(is_asked_to_end), ExitStack() as releases:
        releases.callback(vars(_held).update, releases=None, locks=[])
        _held.releases, _held.locks, _held.instruments = releases, locks, instruments
        _held.watched = watched
        yield


def take(names_by_instrument: Mapping[str, Set[str]]) -> None:
    """Inside `holding`. Raises InputError if someone else has one of them.

    A `stop` that found no holder ends the call here.
    """
    _held.instruments.update(names_by_instrument)
    for instrument, names in names_by_instrument.items():
        for path in map(_lock_path, sorted(names)):
            if path in _held.locks:
                continue
            try:
                _take(path)
            except Timeout:
                raise InputError(
                    f"{instrument} is in use by {_holder_of(path)}. Wait for that to end, or end "
                    "it with `qeed stop`."
                ) from None
            except OSError as error:
                raise InputError(
                    f"cannot hold {instrument}, since {path.parent} cannot be written: "
                    f"{error.strerror}. Let every user write there, or set QEED_HOLDS to a folder "
                    "that they all can write to."
                ) from error
            if _was_stopped(instrument, path):
                _ask_to_end(path)
                end_if_interrupted()


def watch(name: str) -> None:
    """Inside `holding`. A later `stop` of this name ends the call, though nothing is locked."""
    _held.watched.setdefault(path := _lock_path(name), _last_stop(path))


def note_stop(names: Iterable[str], when: float) -> None:
    """For the programs that are between two calls, or are still opening their station."""
    for path in map(_lock_path, names):
        with suppress(InputError, OSError):
            note = {"format_version": 1, "time": when, "process": os.getpid()}
            _write_for_all(path.with_suffix(".stopped"), json.dumps(note))


def end_holders(names: Iterable[str], seconds: float) -> str | None:
    """Ask whoever holds them to end, and wait for that. Returns who is still there, if anyone."""
    deadline = time.monotonic() + seconds
    paths = [path for path in map(_lock_path, names) if os.path.lexists(path)]
    while held := [path for path in paths if _is_held(path)]:
        # Asked anew each time: a holder that is just beginning clears an earlier one's request.
        for path in held:
            _ask_to_end(path)
        if not (others := [path for path in held if path not in _held.locks]):
            break
        if time.monotonic() > deadline:
            return _holder_of(others[0])
        time.sleep(_POLL_SECONDS)
    return None


@cache
def visa_name(address: str) -> str:
    """The same for each spelling of a VISA address, and of the host in it."""
    with suppress(rname.InvalidResourceName):
        address = rname.to_canonical_name(address.upper())
    parts = address.lower().split("::")
    if parts[0].startswith("tcpip") and parts[1:]:
        with suppress(OSError, UnicodeError):
            parts[:2] = "tcpip", socket.gethostbyname(parts[1])
    return "::".join(parts)


def visa_names(instrument: str) -> set[str]:
    """Of a lab's own QCoDeS instrument by this name, if that is open and talks VISA."""
    with suppress(KeyError, AttributeError, pyvisa.Error):
        handle = Instrument.find_instrument(instrument).visa_handle
        return {visa_name(handle.resource_name)}
    return set()


def serial_names(identity: Mapping[str, str | None]) -> set[str]:
    """None for what stands in where there is no number, such as `0` or `EMULATED`."""
    serial = str(identity.get("serial"))
    return {f"{identity.get('vendor')} {serial}"} if re.search("[1-9]", serial) else set()


def _lock_path(name: str) -> Path:
    """The folder must be the same for all users, which their own temporary ones need not be."""
    shared = os.environ.get("PUBLIC", "C:/Users/Public") if sys.platform == "win32" else "/tmp"
    folder = Path(os.environ.get("QEED_HOLDS") or Path(shared, "qeed-lab-holds")).absolute()
    digest = hashlib.sha256(name.lower().encode(errors="replace")).hexdigest()
    return folder / f"{digest[:20]}.lock"


def _lock(path: Path, seconds: float) -> BaseFileLock:
    return FileLock(path, timeout=seconds, mode=0o666)


def _make_folder(path: Path) -> None:
    with suppress(FileExistsError):
        path.parent.mkdir(parents=True)
        path.parent.chmod(0o777)


def _write_for_all(path: Path, text: str) -> None:
    _make_folder(path)
    with replacing(path) as scratch:
        scratch.write_text(text, "utf-8", "replace")
        scratch.chmod(0o666)


def _ask_to_end(path: Path) -> None:
    with suppress(OSError):
        os.close(os.open(path.with_suffix(".stop"), os.O_CREAT | os.O_EXCL, 0o666))


def _last_stop(path: Path) -> str:
    with suppress(InputError):
        return read_text(path.with_suffix(".stopped"))
    return ""


def _was_stopped(instrument: str, path: Path) -> bool:
    """A program's own `stop` ends only the calls that had begun."""
    with suppress(ValueError, LookupError, TypeError):
        note, since = json.loads(_last_stop(path)), call_began()
        if note["process"] != os.getpid():
            since = min(since, _clear_since.get(instrument, since))
        return bool(since < note["time"] <= time.time())
    return False


@uninterrupted()
def _take(path: Path) -> None:
    assert _held.releases is not None
    _make_folder(path)
    _held.releases.enter_context(_lock(path, _PATIENCE_SECONDS))
    path.with_suffix(".stop").unlink(missing_ok=True)
    _held.locks.append(path)
    program = " ".join([Path(sys.argv[0]).name, *sys.argv[1:2]])
    holder = f"process {os.getpid()} ({program}), since {datetime.now():%Y-%m-%d %H:%M}"
    _write_for_all(path.with_suffix(".holder"), holder)
    _held.releases.callback(_tidy_up, path)


def _tidy_up(path: Path) -> None:
    with suppress(OSError):
        path.with_suffix(".holder").unlink()


def _is_held(path: Path) -> bool:
    try:
        with _lock(path, 0):
            return False
    except OSError as error:
        return isinstance(error, Timeout)


def _holder_of(path: Path) -> str:
    with suppress(OSError):
        return path.with_suffix(".holder").read_text("utf-8", "replace")
    return "another process"
