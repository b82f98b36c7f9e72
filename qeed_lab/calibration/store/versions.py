"""The calibration store: one readable file for each version, never changed once it is whole."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from qeed_lab.calibration.store.folder import StationFile, folder_named
from qeed_lab.calibration.store.journal import (
    add_step,
    fold_journal,
    journal_lines,
    journal_of,
    with_journal,
)
from qeed_lab.calibration.store.marks import Marks, read_marks, write_marks
from qeed_lab.calibration.store.version_file import (
    ByInstrument,
    Step,
    Version,
    read_version,
    write_version,
)
from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.files.text import (
    DEFAULT_DATA_DIR,
    PathLike,
    bundled_files,
    is_file,
    remove_scratch,
)

logger = logging.getLogger(__name__)

_LOCK_SECONDS = 30
_BY_INSTRUMENT = ("settings", "replaces", "errors", "rests_on")
_VERSION_NAME = re.compile(r"[0-9]{4,9}")

When = int | date
"""A version's number, or a time at which it was in use. A date means its first moment."""


class Unusable(NamedTuple):
    """A version that is `damaged`, or the first of some that are `missing`."""

    number: int
    state: str
    reason: str


class CalibrationStore:
    """The calibrations of a station file, or of the station of that name. Version 0 is empty.

    By default those of a user's file lie beside it, and all others in the working folder.
    """

    def __init__(self, station: PathLike, data_dir: PathLike = DEFAULT_DATA_DIR) -> None:
        data, file = Path(data_dir).absolute(), station
        self._folder, self._is_settled = folder_named(str(station), data), False
        self._bring_up, self._growing = "", -1
        self._last_read: tuple[object, Version] | None = None
        if not is_file(station):
            file = bundled_files("instruments").get(str(station), "")
        stated = None if Path(data_dir) == Path(DEFAULT_DATA_DIR) else data
        self._file = StationFile(Path(file), stated) if file else None
        if self._file:
            named, self._folder = self._folder, self._file.folder()
            if file != station and named.is_dir() and not self._folder.is_dir():
                self._file, self._folder = None, named  # of a user's file that has a bundled name

    @property
    def folder(self) -> Path:
        """Until a file owns a folder, another station may still take that one."""
        if self._file and not self._is_settled and self._folder.exists():
            self._folder = self._file.folder()
            self._is_settled = self._file.owns(self._folder)
        here = Path.cwd()
        return self._folder.relative_to(here) if here in self._folder.parents else self._folder

    def history(self) -> list[Version]:
        """Every usable version, oldest first. A warning is logged for each of the others."""
        return list(_usable(entries_of(self)))

    def version(self, number: When | None = None) -> Version:
        """One version, by its number or a date or time; by default the newest, which is in use."""
        if number is None:
            return version_in_use(self)
        if isinstance(number, date):
            moment = datetime.fromisoformat(number.isoformat()).astimezone()
            return [Version(), *(v for v in self.history() if _was_made_by(v, moment))][-1]
        numbers = self._numbers()
        if number not in numbers:
            raise InputError(
                f"{self.folder} has no version {quoted(number)}. "
                f"Choose from 0 to {numbers[-1]}, as `qeed history` lists them."
            )
        return self._read(number)

    def diff(self, old: When | None = None, new: When | None = None) -> dict[str, tuple[Any, Any]]:
        """`qubit.setting`: (old, new) for what differs; by default in the last usable change."""
        after = self._usable_before(self._numbers()[-1] + 1) if new is None else self.version(new)
        before = self._usable_before(after.number) if old is None else self.version(old)
        return after.changes_since(before)

    def rollback(self, number: When | None = None, *, only: str | Iterable[str] = ()) -> Version:
        """Make a copy of an earlier version the newest; by default the last usable one before it.

        With `only`, just these qubits or couplers go back, and the others stay as they are.
        """
        if not self._numbers()[-1]:
            raise InputError(f"{self.folder} holds no calibration, so there is none to roll back.")
        names = [only] if isinstance(only, str) else list(only)
        with self._locked():
            newest = self._numbers()[-1]
            earlier = self._usable_before(newest) if number is None else self.version(number)
            cause = f"rollback to {earlier.number}"
            if names:
                earlier = _with_parts_of(earlier, names, self.version())
                cause += f" of {', '.join(names)}"
            # An edit of the station file that a later version saw must not overrule this one.
            seen = self._usable_before(newest + 1).replaces
            replaces = {
                name: {key: seen.get(name, {}).get(key, value) for key, value in own.items()}
                for name, own in earlier.replaces.items()
            }
            return self._add(earlier.changed(cause=cause, run="", replaces=replaces, steps=()))

    def _record(
        self,
        qubit: str,
        changes: Mapping[str, tuple[Any, Any]],
        cause: str,
        run: str,
        errors: Mapping[str, float] | None = None,
        others: Mapping[str, Mapping[str, tuple[Any, Any]]] | None = None,
        bases_of: Callable[[str, Mapping[str, Any]], dict[str, Any]] = lambda *_: {},
        measurement: int = 0,
    ) -> Version:
        """Add a version with the (old, new) values of one qubit changed, and those of `others`."""
        with self._locked():
            newest, changed = self.version(), {**(others or {}), qubit: changes}
            last = newest.model_dump(include=set(_BY_INSTRUMENT))
            for name, own in changed.items():
                for part in "errors", "rests_on":
                    known = last[part].get(name, {}).items()
                    last[part][name] = {k: v for k, v in known if k.partition(".")[0] not in own}
                for key, (old, new) in own.items():
                    last["settings"].setdefault(name, {})[key] = new
                    last["replaces"].setdefault(name, {})[key] = old
            last["errors"][qubit] |= errors or {}
            for name, values in last["settings"].items():
                last["rests_on"][name] = bases_of(name, values) | last["rests_on"].get(name, {})
            if not self._bring_up:
                return self._add(Version(cause=cause, run=run, **last))
            keys = tuple(f"{name}.{key}" for name, own in changed.items() for key in own)
            step = Step(time=_now(), cause=cause, settings=keys, measurement=measurement)
            if newest.number != self._growing:
                first = self._add(Version(cause=self._bring_up, run=run, steps=(step,), **last))
                self._growing = first.number
                return first
            version = add_step(self._path(newest.number), newest, step, last)
            self._last_read = self._stamp(newest.number), version
            return version

    def _add(self, version: Version) -> Version:
        version = version.changed(number=self._numbers()[-1] + 1, time=_now())
        write_version(self._path(version.number), version)
        self._mark(newest=version.number)
        return version

    def _mark(self, **changes: Any) -> None:
        """Under the lock. A failure is no reason to end a call: on Windows a reader causes one."""
        marks = read_marks(self.folder)
        if (changed := marks.model_copy(update=changes)) != marks:
            with suppress(InputError):
                write_marks(self.folder, changed)

    def _read(self, number: int) -> Version:
        if not number:
            return Version()
        if not (path := self._path(number)).exists():
            raise InputError(f"{path} is missing.")
        if self._bring_up and self._last_read and self._last_read[0] == self._stamp(number):
            return self._last_read[1]
        # The journal comes first, since another process may fold it into the file meanwhile.
        return with_journal(journal_lines(path), read_version(path).changed(number=number))

    def _stamp(self, number: int) -> object:
        files = filter(Path.exists, [self._path(number), journal_of(self._path(number))])
        return [(each, each.stat().st_mtime_ns, each.stat().st_size) for each in files]

    def _fold_journals(self) -> None:
        """Under the lock."""
        for journal in self.folder.glob(journal_of(Path("*.yaml")).name):
            with suppress(InputError, ValueError):
                number = int(journal.name.partition(".")[0])
                fold_journal(self._path(number), self._read(number))

    def _entry(self, number: int) -> Version | Unusable:
        try:
            return self._read(number)
        except InputError as error:
            return Unusable(
                number, "damaged" if self._path(number).exists() else "missing", str(error)
            )

    def _gap(self, below: int, above: int) -> Iterator[Unusable]:
        if above - below > 1:
            rest = f", and so is each up to {above - 1}" if above - below > 2 else ""
            yield Unusable(below + 1, "missing", f"{self._path(below + 1)} is missing{rest}.")

    def _usable_before(self, number: int) -> Version:
        def backwards(above: int) -> Iterator[Version | Unusable]:
            for below in reversed([each for each in self._numbers() if each < number]):
                yield from self._gap(below, above)
                yield self._entry(above := below)

        return next(_usable(backwards(number)), Version())

    def _numbers(self) -> list[int]:
        """In rising order, from version 0, which has no file."""
        names = (path.stem for path in self.folder.glob("*.yaml"))
        found = (int(name) for name in names if _VERSION_NAME.fullmatch(name))
        return sorted({0, read_marks(self.folder).newest, *found})

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:04d}.yaml"

    @contextmanager
    def _locked(self) -> Iterator[None]:
        folder = self.folder
        lock = FileLock(folder / ".lock", timeout=_LOCK_SECONDS)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except (Timeout, OSError) as error:
            raise InputError(f"cannot write to {folder}: {error}") from error
        try:
            if self._file:
                self._file.claim(folder)
            remove_scratch(folder)
            remove_scratch(folder, "*.yaml", -math.inf)  # only the lock's holder writes those
            yield
        finally:
            lock.release()


def take_up(store: CalibrationStore) -> None:
    """Make the store's folder, name its owner and its newest version, and tidy it."""
    with store._locked():
        store._mark(newest=store._numbers()[-1])
        store._fold_journals()


@contextmanager
def one_version(store: CalibrationStore | None, cause: str) -> Iterator[None]:
    """What a run stores in this block becomes the steps of one version."""
    if store is None:
        yield
        return
    store._bring_up, store._growing = cause, -1
    try:
        yield
    finally:
        if store.folder.is_dir():
            with suppress(InputError):
                take_up(store)
        store._bring_up = ""


def was_stored(store: CalibrationStore, run: str, cause: str, measurement: int, since: int) -> bool:
    """Whether the result of a run's measurement, taken under the version `since`, was stored."""

    def holds_it(version: Version) -> bool:
        if version.steps:
            return any((s.cause, s.measurement) == (cause, measurement) for s in version.steps)
        return version.number > since and version.cause == cause

    return any(each.run == run and holds_it(each) for each in store.history())


def mark(store: CalibrationStore, changes: Callable[[Marks], dict[str, Any]]) -> None:
    """Change the store's marks, if it can be written."""
    with suppress(InputError), store._locked():
        store._mark(**changes(read_marks(store.folder)))


def entries_of(store: CalibrationStore) -> Iterator[Version | Unusable]:
    """Oldest first, with a mark in the place of what is damaged or missing."""
    for below, number in pairwise(store._numbers()):
        yield from store._gap(below, number)
        yield store._entry(number)


def version_in_use(
    store: CalibrationStore, check: Callable[[Version], object] = lambda _: None
) -> Version:
    """The newest. If it is damaged or `check` refuses it, the error names one that would do."""

    def checked(number: int) -> Version:
        version = store._read(number)
        check(version)
        return version

    *earlier, newest = store._numbers()
    try:
        return checked(newest)
    except InputError as error:
        way_back = 0
        for number in reversed(earlier):
            with suppress(InputError):
                way_back = checked(number).number
                break
        # The way back comes first, since the reason may end in a second remedy.
        raise InputError(
            f"cannot use {store._path(newest)}. {rollback_command(store, way_back)} goes back to "
            f"the last usable version. The cause: {error}"
        ) from error


def rollback_command(store: CalibrationStore, number: int, only: Iterable[str] = ()) -> str:
    words = ["qeed rollback", str(number), *(f"--only {name}" for name in only)]
    station, data_dir = store.folder.name, store.folder.parents[1]
    if store._file and CalibrationStore(station, data_dir).folder != store.folder:
        station = str(store._file.path)
    words.append(f"--station {_as_word(station)}")
    if data_dir != Path(DEFAULT_DATA_DIR):
        words.append(f"--data-dir {_as_word(str(data_dir))}")
    return f"`{' '.join(words)}`"


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _was_made_by(version: Version, moment: datetime) -> bool:
    with suppress(ValueError):  # one that was written by hand may have no time
        return datetime.fromisoformat(version.time).astimezone() <= moment
    return False


def _as_word(text: str) -> str:
    return f'"{text}"' if " " in text else text


def _usable(entries: Iterable[Version | Unusable]) -> Iterator[Version]:
    for entry in entries:
        if isinstance(entry, Version):
            yield entry
        else:
            logger.warning("version %d is passed over: %s", entry.number, entry.reason)


def _with_parts_of(earlier: Version, names: list[str], newest: Version) -> Version:
    known = newest.settings | earlier.settings
    for name in set(names) - known.keys():
        raise unknown("calibrated qubit or coupler", name, known)

    def mixed(old: ByInstrument, new: ByInstrument) -> ByInstrument:
        kept = {name: values for name, values in new.items() if name not in names}
        return kept | {name: old[name] for name in names if name in old}

    parts = {key: mixed(getattr(earlier, key), getattr(newest, key)) for key in _BY_INSTRUMENT}
    return Version.model_validate(parts)
