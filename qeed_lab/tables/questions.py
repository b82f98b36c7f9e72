"""What a file leaves open, asked with a whole call or command for each way to read it."""

import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qeed_lab.errors import InputError

Answer = Mapping[str, Any]


class Question(InputError):
    """Each of `answers` holds the options of `fit` for one way to read the data.

    `parts` has a table for each channel or sweep, where those are what is asked about.
    """

    def __init__(self, text: str, answers: Iterable[Answer] = (), parts: Any = ()) -> None:
        super().__init__(text)
        self.text, self.answers, self.parts = text, [dict(each) for each in answers], dict(parts)

    def keep(self, given: Answer) -> None:
        """Add the options that were given already to each answer."""
        before = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in given.items()}
        for answer in self.answers:
            for name in {"by", "pool"} & {*answer} & {k for k in given if given[k]}:
                old, new = given[name], answer[name]
                answer[name] = f"{old},{new}" if isinstance(old, str) else [*old, new]
            if stated := answer.get("columns"):
                answer["columns"] = columns = dict(given.get("columns", {}))
                for key, meaning in stated.items():
                    old, new = columns.pop(key, "").partition(":"), meaning.partition(":")
                    columns[key] = f"{new[0] or old[0]}:{new[2] or old[2]}".removesuffix(":")
        self.answers = [before | each for each in self.answers]

    def show(self, written: Callable[[Answer], str]) -> None:
        lead = "Use the one that is right:" if len(self.answers) > 1 else "If that is right:"
        lines = [lead, *(f"  {written(each)}" for each in self.answers)]
        self.args = ("\n".join([self.text, *lines * bool(self.answers)]),)


def as_call(start: str, options: Answer) -> str:
    """An object, such as a pulse, stands as a variable of its option's name."""
    words = (f"{k}={v!r}" if _is_literal(v) else f"{k}={k}" for k, v in options.items())
    return f"qeed_lab.fit({', '.join([start, *words])})"


def as_command(start: Iterable[str], options: Answer) -> str:
    words = ["qeed", "fit", *start]
    for name, value in options.items():
        flag = "--column" if name == "columns" else f"--{name.replace('_', '-')}"
        values = [f"{k}={v}" for k, v in value.items()] if name == "columns" else value
        for each in values if isinstance(values, list) else [values]:
            words += [flag] if each is True else [flag, str(each)]
    if os.name == "nt":
        return " ".join(w if re.fullmatch(r"[\w.=:-]+", w) else f'"{w}"' for w in words)
    return shlex.join(words)


def _is_literal(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return all(map(_is_literal, value))
    return type(value) in (str, int, float, bool)
