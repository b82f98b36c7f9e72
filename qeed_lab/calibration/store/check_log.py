"""The history of a station's checks: a line of JSON for each, beside its calibrations."""

import json
import logging
from collections import deque
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from qeed_lab.calibration.store.marks import read_marks
from qeed_lab.calibration.store.versions import CalibrationStore, mark, take_up
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Record, check_format_version

logger = logging.getLogger(__name__)

_FORMAT_VERSION = 2
_MOST_READ = 20_000

Size = Annotated[float, Field(ge=0, lt=1e15)]
Signed = Annotated[float, Field(gt=-1e15, lt=1e15)]


def _with_zone(time: str) -> str:
    if datetime.fromisoformat(time).tzinfo is None:
        raise ValueError("it needs a time zone")
    return time


class Check(Record):
    """What one check of a qubit or a coupler found, in SI units. `reason` says why it was lost.

    `believed` has the settings as they were before it. `gate_angle` is the largest error that a
    coupler's gates had in any phase or angle, before their repair.
    """

    time: Annotated[str, AfterValidator(_with_zone)]
    qubit: str
    frequency: Size | None = None
    frequency_error: Size = 0.0
    rabi_per_volt: Size | None = None
    rabi_per_volt_error: Size = 0.0
    zz: Signed | None = None
    zz_error: Size = 0.0
    gate_angle: Signed | None = None
    gate_angle_error: Size = 0.0
    believed: dict[str, Signed] = Field(default_factory=dict)
    repaired: tuple[str, ...] = ()
    reason: str = ""
    shots: int = 0
    instrument_time_s: Size = 0.0


def log_of(store: CalibrationStore) -> Path:
    take_up(store)
    return store.folder / "checks.jsonl"


def add_check(store: CalibrationStore, check: Check) -> None:
    """Each begins a new line, so that one which a crash cut short spoils no other."""
    path = log_of(store)
    line = json.dumps({"format_version": _FORMAT_VERSION, **check.model_dump()})
    try:
        with path.open("ab") as file:
            file.write((f"\n{line}" if file.tell() else line).encode())
            length = file.tell()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Free some space.") from error
    mark(store, lambda _: {"checks_length": length})  # a cut between two lines looks whole


def read_checks(path: Path) -> list[Check]:
    """The newest. What cannot be read is passed over with a warning, since it is only history."""
    lines, length = deque[tuple[int, bytes]](maxlen=_MOST_READ), 0
    try:
        with suppress(FileNotFoundError), path.open("rb") as file:
            lines.extend(enumerate(file, 1))
            length = file.tell()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Move it aside.") from error
    if (lost := read_marks(path.parent).checks_length - length) > 0:
        logger.warning("%s has lost %d bytes since the last check", path, lost)
    checks, damaged = [], []
    for number, line in lines:
        try:
            data = json.loads(line)
            check_format_version(data, _FORMAT_VERSION, str(path))
            del data["format_version"]
            checks.append(Check.checked(data))
        except (InputError, ValueError, KeyError, TypeError, RecursionError):
            damaged += [number] if line.strip() else []
    if damaged:
        logger.warning("%s: %d lines are passed over, from line %d", path, len(damaged), damaged[0])
    return checks
