"""Saving a run as it is measured: to its journal after each batch, and to run.h5 at the end."""

import logging
import os
import re
import tempfile
import time
import weakref
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from qeed_lab.errors import InputError
from qeed_lab.files.text import PathLike, is_file, replacing
from qeed_lab.interrupts import uninterrupted
from qeed_lab.runs.changes import StationChanges
from qeed_lab.runs.hdf5 import read_run, write_run
from qeed_lab.runs.journal import journal_of, read_journal, record_of
from qeed_lab.runs.measurement import Measurement, points_from
from qeed_lab.runs.run import Run

logger = logging.getLogger(__name__)


class RunWriter:
    """Makes the run's folder when there is first something to save. `close` it at the end.

    Any number of measurements may be in progress at once. The run keeps the first `snapshot` that
    it is given, so later measurements need none.
    """

    def __init__(self, data_dir: PathLike, name: str, database: Any = None) -> None:
        self.data_dir, self._name = Path(data_dir), name
        self._began = time.monotonic()
        self._database: Any = None
        if database is not None:
            from qeed_lab.runs.database import DatabaseWriter  # slow to import

            self._database = DatabaseWriter(database)
        self.snapshot: Mapping[str, Any] = {}
        self._path: Path | None = None
        self._measurements: list[Measurement] = []
        self._journal: BinaryIO | None = None
        self._is_unfinished = False
        self._station, self._open = StationChanges(), ExitStack()
        weakref.finalize(self, self._open.close)

    @property
    def started(self) -> bool:
        return self._path is not None

    @property
    def run(self) -> Run:
        return Run(self._path or Path(), tuple(self._measurements), time.monotonic() - self._began)

    def reopen(self, station: str | None) -> None:
        """Carry on the newest run that has this name and is of this station."""
        for folder in sorted(self.data_dir.glob(f"*_{_label(self._name)}"), reverse=True):
            if folder.name.partition("_")[2] != _label(self._name) or not is_run(folder):
                continue
            run = load_run(folder)
            if run.measurements[0].snapshot.get("metadata", {}).get("name") == station:
                self._path, self._measurements = run.path, list(run.measurements)
                self._is_unfinished = journal_of(run.path).exists()
                return
        raise InputError(f"{self.data_dir} holds no {self._name} run of {station} to resume.")

    def append(self, measurement: Measurement) -> int:
        """Save a new measurement. Returns its number, which is its place in `run.measurements`."""
        self.snapshot = self.snapshot or measurement.snapshot
        self._save(len(self._measurements), None, replace(measurement, snapshot=self.snapshot))
        return len(self._measurements) - 1

    def update(self, measurement: Measurement, number: int = -1) -> None:
        """Save what a measurement has gained, such as further points or its fit."""
        before = self._measurements[number]
        now = replace(measurement, snapshot=before.snapshot)
        self._save(number % len(self._measurements), before, now)

    def close(self) -> None:
        """Write run.h5, and delete the journal. If that fails, the journal still holds the run."""
        with uninterrupted(), ExitStack() as stack:
            if self._database:
                stack.callback(self._database.close)
            self._close_journal()
            if not (self._path and self._is_unfinished):
                return
            try:
                _write_or_spare(self._path, self._measurements)
            except InputError as error:
                logger.warning(
                    "cannot write %s: %s. All the data are in %s, where `load_run` finds them.",
                    *(self._path, _reason(error), journal_of(self._path).name),
                )
                return
            self._is_unfinished = False
            with suppress(OSError):
                journal_of(self._path).unlink()

    def _save(self, number: int, before: Measurement | None, now: Measurement) -> None:
        is_new = self._path is None
        self._path = self._path or _new_folder(self.data_dir, self._name) / "run.h5"
        self._measurements[number : number + 1] = [now]
        try:
            if is_new:
                write_run(self._path, [points_from(now, len(now.readings))], in_progress=True)
            if self._journal:
                self._journal.write(record_of(number, before, now, self._station))
                self._journal.flush()
                os.fsync(self._journal.fileno())
            else:
                self._start_journal(journal_of(self._path))
        except (InputError, OSError) as error:
            self._close_journal()  # nothing may follow a record that was cut short
            self._is_unfinished = False
            saved = [*self._measurements[:number], before, *self._measurements[number + 1 :]]
            raise self._rescued(self._path, error, list(filter(None, saved))) from error
        if self._database:
            self._database.add(now, self._path, number + 1)

    def _start_journal(self, path: Path) -> None:
        """It holds the whole run, with what was measured before a run was resumed."""
        self._station = StationChanges()
        with replacing(path) as scratch, scratch.open("wb") as file:
            for number, measurement in enumerate(self._measurements):
                file.write(record_of(number, None, measurement, self._station))
        # It stays open, so that no other program on Windows can lock us out of it.
        self._journal, self._is_unfinished = self._open.enter_context(path.open("ab")), True

    def _close_journal(self) -> None:
        self._journal = None
        with suppress(OSError):
            self._open.close()

    def _rescued(self, path: Path, error: Exception, saved: list[Measurement]) -> InputError:
        """The error that ends the run, after a copy has been made wherever one fits."""
        held = f"It holds only {_extent(saved)}" if saved else "It holds nothing"
        copy, whole = Path(tempfile.gettempdir()) / f"{path.parent.name}.h5", self._measurements
        try:
            write_run(copy, whole)
            rest = f"All the data, {_extent(whole)}, are in {copy}"
        except InputError:
            rest = f"{_extent(whole)} had been measured, and the rest is not saved"
        return InputError(
            f"cannot write to the run {path.parent}: {_reason(error)}. {held}. {rest}. Free some "
            "space, or choose another data directory."
        )


def is_run(path: PathLike) -> bool:
    return is_file(Path(path) / "run.h5") or (is_file(path) and h5py.is_hdf5(path))


def load_run(path: PathLike) -> Run:
    """Read a run from its folder or its run.h5. It may be in progress, or have been killed.

    Args:
        path: the folder or the file.

    Example:
        saved = qeed_lab.run("robust_x180", "sim_ideal").path
        print(qeed_lab.load_run(saved).to_xarray())
    """
    path = Path(path) / "run.h5" if Path(path).is_dir() else Path(path)
    try:
        # The journal comes first, since it is deleted only once run.h5 is complete.
        if measurements := read_journal(journal_of(path)):
            return Run(path, tuple(measurements))
        candidates = [file for file in (_spare(path), path) if file.is_file()] or [path]
        newest = max(candidates, key=lambda file: file.stat().st_mtime_ns)
        return Run(path, tuple(read_run(newest)))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read the run {path}: {error}. Check the path.") from error


def _spare(path: Path) -> Path:
    return path.with_suffix(".newer.h5")


def _write_or_spare(path: Path, measurements: list[Measurement]) -> None:
    try:
        write_run(path, measurements)
    except InputError:  # on Windows, a viewer that has the file open blocks the replacement
        write_run(_spare(path), measurements)
    else:
        with suppress(OSError):
            _spare(path).unlink(missing_ok=True)


def _reason(error: Exception) -> object:
    cause = error.__cause__ or error
    return getattr(cause, "strerror", None) or cause


def _extent(measurements: list[Measurement]) -> str:
    done = sum(len(each.readings) for each in measurements)
    points = f"{done:,} of {sum(each.planned_points for each in measurements):,} points"
    return f"{points} in {len(measurements)} measurements" if measurements[1:] else points


def _label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:40]


def _new_folder(data_dir: Path, name: str) -> Path:
    """Names sort in the order taken, even within one second."""
    stamp = datetime.now().strftime("%Y%m%d-%H%M%S")
    number = len(list(data_dir.glob(f"{stamp}-*")))
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        while True:
            number += 1
            with suppress(FileExistsError):
                (folder := data_dir / f"{stamp}-{number:03d}_{_label(name)}").mkdir()
                return folder
    except OSError as error:
        raise InputError(
            f"cannot make a folder in {data_dir}: {error.strerror}. Choose another data directory."
        ) from error
