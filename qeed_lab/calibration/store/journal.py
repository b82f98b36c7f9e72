"""The steps of a bring-up that is under way, as lines beside its version's file.

Writing the whole version after each step would cost the square of the qubits.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from qeed_lab.calibration.store.version_file import Step, Version, write_version
from qeed_lab.errors import InputError

Parts = dict[str, dict[str, Any]]
"""By field of a version, and then by instrument."""


class _Line(BaseModel):
    format_version: Literal[1] = 1
    earlier_steps: int
    step: Step
    parts: Parts


def journal_of(path: Path) -> Path:
    return path.with_suffix(".steps.jsonl")


def add_step(path: Path, version: Version, step: Step, parts: Parts) -> Version:
    """`parts` may hold every instrument. Only those that differ from `version` are written."""
    new = {
        field: {k: v for k, v in own.items() if v != getattr(version, field).get(k)}
        for field, own in parts.items()
    }
    line = _Line(earlier_steps=len(version.steps), step=step, parts=new)
    try:
        with journal_of(path).open("a", encoding="utf-8") as file:
            file.write(f"\n{line.model_dump_json()}")  # a kill may have cut the last line short
            file.flush()
            os.fsync(file.fileno())  # a resumed run takes the steps that it has passed as stored
    except OSError as error:
        raise InputError(f"cannot write {journal_of(path)}: {error.strerror}.") from error
    return _after(version, line)


def journal_lines(path: Path) -> list[bytes]:
    """As bytes, since a power cut may leave anything at the end."""
    try:
        return journal_of(path).read_bytes().splitlines()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {journal_of(path)}: {error.strerror}.") from error


def with_journal(lines: list[bytes], version: Version) -> Version:
    for text in lines:
        with suppress(ValidationError):
            if (line := _Line.model_validate_json(text)).earlier_steps == len(version.steps):
                version = _after(version, line)
    return version


def fold_journal(path: Path, version: Version) -> None:
    """If this fails, the journal is still read."""
    with suppress(InputError, OSError):
        write_version(path, version)
        journal_of(path).unlink()


def _after(version: Version, line: _Line) -> Version:
    parts = {field: getattr(version, field) | own for field, own in line.parts.items()}
    steps = (*version.steps, line.step)
    return version.model_copy(update={**parts, "steps": steps, "time": line.step.time})
