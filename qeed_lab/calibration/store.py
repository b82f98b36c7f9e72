"""The calibration store: one readable file for each version, and none is ever changed."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import Field

from qeed_lab.errors import InputError, quoted
from qeed_lab.files.schema import Record, check_format_version
from qeed_lab.files.text import DEFAULT_DATA_DIR, PathLike, write_text
from qeed_lab.files.yaml_text import read_yaml, without, yaml_text

CALIBRATION_FORMAT_VERSION = 1
_LOCK_SECONDS = 30

ByInstrument = dict[str, dict[str, Any]]


class Version(Record):
    """All the calibrated settings at one time, by qubit or coupler."""

    number: int = 0
    time: str = ""
    cause: str = ""
    run: str = ""
    settings: ByInstrument = Field(default_factory=dict)
    replaces: ByInstrument = Field(default_factory=dict)
    """The station's own values that these stand in for."""


class CalibrationStore:
    """The calibrations of the station named `station`, under `data_dir`. Version 0 is empty."""

    def __init__(self, station: str, data_dir: PathLike = DEFAULT_DATA_DIR) -> None:
        self.folder = Path(data_dir) / "calibration" / re.sub(r"[^\w-]+", "_", station)

    def history(self) -> list[Version]:
        """Every version, oldest first."""
        return [self.version(number) for number in self._numbers()]

    def version(self, number: int | None = None) -> Version:
        """One version; by default the newest, which is the one in use."""
        numbers = self._numbers()
        number = max(numbers, default=0) if number is None else number
        if number == 0:
            return Version()
        if number not in numbers:
            raise InputError(
                f"{self.folder} has no version {quoted(number)}. "
                f"Choose from 0 to {max(numbers, default=0)}."
            )
        data = read_yaml(self._path(number))
        check_format_version(data, CALIBRATION_FORMAT_VERSION, str(self._path(number)))
        found = Version.checked(without(data, "format_version"), str(self._path(number)))
        return found.changed(number=number)

    def diff(self, old: int | None = None, new: int | None = None) -> dict[str, tuple[Any, Any]]:
        """`qubit.setting`: (old, new) for what differs; by default in the last change."""
        after = self.version(new)
        before = self.version(max(after.number - 1, 0) if old is None else old)
        was = _flat(after.replaces) | _flat(before.settings)
        now = _flat(before.replaces) | _flat(after.settings)
        return {key: (was.get(key), now.get(key)) for key in now if was.get(key) != now.get(key)}

    def rollback(self, number: int | None = None) -> Version:
        """Make a copy of an earlier version the newest; by default the one before the newest."""
        if not self._numbers():
            raise InputError(f"{self.folder} holds no calibration, so there is none to roll back.")
        with self._locked():
            earlier = self.version(self.version().number - 1 if number is None else number)
            return self._add(earlier.changed(cause=f"rollback to {earlier.number}", run=""))

    def _record(
        self, qubit: str, changes: Mapping[str, tuple[Any, Any]], cause: str, run: str
    ) -> Version:
        """Add a version with one qubit's (old, new) values changed."""
        with self._locked():
            last = self.version()
            values = dict(last.settings.get(qubit, {}))
            replaced = dict(last.replaces.get(qubit, {}))
            for name, (old, new) in changes.items():
                values[name], replaced[name] = new, old
            return self._add(
                Version(
                    cause=cause,
                    run=run,
                    settings={**last.settings, qubit: values},
                    replaces={**last.replaces, qubit: replaced},
                )
            )

    def _add(self, version: Version) -> Version:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        version = version.changed(number=max(self._numbers(), default=0) + 1, time=now)
        data = {"format_version": CALIBRATION_FORMAT_VERSION, **version.model_dump()}
        write_text(self._path(version.number), yaml_text(data))
        return version

    def _numbers(self) -> list[int]:
        names = (path.stem for path in self.folder.glob("*.yaml"))
        return sorted(int(name) for name in names if re.fullmatch(r"[0-9]{4,9}", name))

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:04d}.yaml"

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.folder / ".lock", timeout=_LOCK_SECONDS)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except (Timeout, OSError) as error:
            raise InputError(f"cannot write to {self.folder}: {error}") from error
        try:
            yield
        finally:
            lock.release()


def _flat(settings: ByInstrument) -> dict[str, Any]:
    return {f"{qubit}.{k}": v for qubit, values in settings.items() for k, v in values.items()}
