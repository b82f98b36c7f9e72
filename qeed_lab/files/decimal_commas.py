"""Commas that were meant inside a number. In brackets, YAML reads `1,5 MHz` as 1 and 5 MHz."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from qeed_lab.errors import InputError, quoted

_WHOLE = re.compile(r"[+−-]?\d+")
# The digits after a comma, and what follows them, such as an exponent or a unit.
_DECIMALS = re.compile(r"(\d++)(?!\.)(.*)")
_EXPONENT = re.compile(r"(?:[eE][+-]?\d+)?")
# Keys whose lists hold only whole numbers, and keys whose numbers never reach 100.
_INDICES, _COEFFICIENTS = ("cliffords",), ("cos", "sin")


class Split(NamedTuple):
    """What would be one number, if its comma were a decimal one."""

    line: int
    whole: str
    digits: str
    rest: str

    def doubt(self, source: str) -> str:
        return (
            f"{source}, line {self.line}: the comma in "
            f"{quoted(f'{self.whole},{self.digits}{self.rest}')} makes two values of it. Write "
            "decimals after a point and thousands with no mark, or put a space after the comma."
        )


def comma_between(left: Any, right: Any) -> Split | bool:
    """Of two of the parser's events: a split number, or else whether the comma has no space."""
    end, start = left.end_mark, right.start_mark
    if start.column != end.column + 1 or start.line != end.line:
        return False
    whole, rest = ("" if getattr(k, "style", True) else k.value for k in (left, right))
    match = _WHOLE.fullmatch(whole) and _DECIMALS.fullmatch(rest)
    return Split(end.line + 1, whole, *match.groups()) if match else True


def doubt_in_list(source: str, commas: Sequence[Split | bool], key: Any) -> str:
    """`key` is the list's own. Commas that are never followed by a space are mostly separators."""
    splits = {index: each for index, each in enumerate(commas) if isinstance(each, Split)}
    if not splits or key in _INDICES or (key is None and len(commas) == 1):  # a pair is a point
        return ""
    # No number has two decimal commas, nor one after its unit or its point.
    separates = True in commas or any(index - 1 in splits for index in splits)
    for split in splits.values():
        starts_at_zero = separates and len(splits) == 1 and split.whole == "0"
        if (
            (not separates and not all(commas))
            or (len(split.digits) > 1 and split.digits.startswith("0"))
            or not (starts_at_zero or _EXPONENT.fullmatch(split.rest))
            or ";" in split.rest
            or (key in _COEFFICIENTS and len(split.digits) > 2)
        ):
            return split.doubt(source)
    return ""


def refuse_decimal_commas(data: Any) -> None:
    """Refuse the first such comma in data from `read_yaml`."""
    if doubt := getattr(data, "comma_doubt", ""):
        raise InputError(doubt)
