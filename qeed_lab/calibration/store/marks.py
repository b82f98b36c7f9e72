"""What a store remembers beside its versions and its checks, which are never changed."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from qeed_lab.errors import InputError
from qeed_lab.files.text import read_text, write_text

_FILE = "marks.json"


class Marks(BaseModel):
    """The first two numbers show that a file, or the end of one, has been lost."""

    format_version: Literal[1] = 1
    newest: int = Field(default=0, ge=0, lt=10**9)
    checks_length: int = 0
    rests_on: dict[str, dict[str, float | int | bool | str | None]] = Field(default_factory=dict)
    """For the values whose versions do not say so."""


def read_marks(folder: Path) -> Marks:
    try:
        return Marks.model_validate_json(read_text(folder / _FILE))
    except (InputError, ValueError):
        return Marks()


def write_marks(folder: Path, marks: Marks) -> None:
    write_text(folder / _FILE, marks.model_dump_json(indent=2) + "\n")
