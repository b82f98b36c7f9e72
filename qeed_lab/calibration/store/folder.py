"""Which folder holds a station file's calibration. Each such folder names its owner."""

import hashlib
import logging
import os
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

from pydantic import BaseModel

from qeed_lab.errors import InputError
from qeed_lab.files.text import DEFAULT_DATA_DIR, bundled_files, is_file, read_text, write_text

logger = logging.getLogger(__name__)

_OWNER_FILE = "station.json"


class _Owner(BaseModel):
    """The relative path follows a project that moves whole, the absolute one a data folder that
    moves alone, and the digest a station file that does."""

    format_version: int = 1
    bundled: str = ""
    relative: str = ""
    absolute: str = ""
    sha256: str = ""

    def file(self, folder: Path) -> Path | None:
        if self.bundled:
            paths = [bundled_files("instruments").get(self.bundled, Path())]
        else:
            paths = [Path(os.path.normpath(folder.resolve() / self.relative)), Path(self.absolute)]
        return next((path.resolve() for path in paths if is_file(path)), None)


def folder_named(name: str, data_dir: Path) -> Path:
    return data_dir / "calibration" / re.sub(r"[^\w-]+", "_", name)


class StationFile:
    """Without a `data_dir`, a user's file has its calibration beside it, from any folder."""

    def __init__(self, given: Path, data_dir: Path | None) -> None:
        self.path, self._names = given.resolve(), (given.stem, given.resolve().stem)
        self._is_bundled = self.path in map(Path.resolve, bundled_files("instruments").values())
        self._digest = hashlib.sha256(self.path.read_bytes()).hexdigest()
        working = data_dir or Path.cwd() / DEFAULT_DATA_DIR
        self._home, self._searched = working, [working]
        if data_dir is None and not self._is_bundled:
            if os.access(self.path.parent, os.W_OK):
                self._home = self.path.parent / DEFAULT_DATA_DIR
            around = dict.fromkeys([*self.path.parents, *working.parents])
            self._searched = [each / DEFAULT_DATA_DIR for each in around]
        self._nearest = [self._home, working]

    def folder(self) -> Path:
        """The one that it owns, or else has a right to, or else a free one."""
        files = (
            file for data in self._searched for file in data.glob(f"calibration/*/{_OWNER_FILE}")
        )
        owners = {file.parent: owner for file in files if (owner := _owner_of(file.parent))}
        orphans = {folder: each for folder, each in owners.items() if not each.file(folder)}
        by_name = [folder_named(name, data) for data in self._nearest for name in self._names]
        found = (
            *(folder for folder, each in owners.items() if each.file(folder) == self.path),
            *(folder for folder, each in orphans.items() if each.sha256 == self._digest),
            *(folder for folder in by_name if folder not in owners and self._inherits(folder)),
        )
        if found:
            return found[0]
        for folder in (each for each in orphans if each.parents[1] in self._nearest):
            logger.warning(
                "%s holds the calibration of %s, which is gone. If that is now %s, name the folder "
                "%s and delete %s there",
                *(folder, orphans[folder].absolute, self.path, self.path.stem, _OWNER_FILE),
            )
        names = (self.path.stem + f"-{number}" * (number > 1) for number in count(1))
        return next(each for name in names if not (each := folder_named(name, self._home)).exists())

    def _inherits(self, folder: Path) -> bool:
        """A store that names no owner is that of the file beside its data folder, if one is."""
        beside = folder.parents[2].glob("*.y*ml")
        namesakes = [
            each for each in beside if folder_named(each.stem, folder.parents[1]) == folder
        ]
        return folder.is_dir() and (not namesakes or self.path in map(Path.resolve, namesakes))

    def owns(self, folder: Path) -> bool:
        owner = _owner_of(folder)
        return owner is not None and owner.file(folder) == self.path

    def claim(self, folder: Path) -> None:
        owner = _Owner(bundled=self.path.stem)
        if not self._is_bundled:
            owner = _Owner(absolute=str(self.path), sha256=self._digest)
            with suppress(ValueError):  # on another drive
                owner.relative = Path(os.path.relpath(self.path, folder.resolve())).as_posix()
        earlier, data_dir = _owner_of(folder), folder.absolute().parents[1]
        is_apart = data_dir != self._home and data_dir.resolve().parent not in self.path.parents
        if is_apart and not earlier:
            logger.warning(
                "%s is found only from this working folder and those below it. Move it to %s",
                *(folder, folder_named(folder.name, self._home)),
            )
        if owner != earlier:
            write_text(folder / _OWNER_FILE, owner.model_dump_json(indent=2) + "\n")


def has_owner(folder: Path) -> bool:
    return _owner_of(folder) is not None


def _owner_of(folder: Path) -> _Owner | None:
    try:
        return _Owner.model_validate_json(read_text(folder / _OWNER_FILE))
    except (InputError, ValueError):
        return None
