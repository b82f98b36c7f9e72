"""Commas that were meant inside a number. In brackets, YAML reads `1,5 MHz` as 1 and 5 MHz."""

import re
from collections.abc import Sequence
from typing import Any

# The digits before and after a comma, and what follows them, such as an exponent or a unit.
SPLIT_NUMBER = re.compile(r"([+−-]?\d+),(\d++)(?!\.)(.*)")
_EXPONENT = re.compile(r"(?:[eE][+-]?\d+)?")
# Keys whose lists hold only whole numbers, and keys whose numbers never reach 100.
_INDICES, _COEFFICIENTS = ("cliffords",), ("cos", "sin")


def unspaced(left: Any, right: Any) -> str:
    """Two of the parser's events as they were typed, if only a comma stands between them."""
    end, start = left.end_mark, right.start_mark
    if start.column != end.column + 1 or start.line != end.line:
        return ""
    return ",".join("" if getattr(each, "style", True) else each.value for each in (left, right))


def doubtful(commas: Sequence[str], key: Any) -> int | None:
    """Which comma in the list of `key`. Where none is followed by a space, most only separate."""
    splits = {k: match for k, text in enumerate(commas) if (match := SPLIT_NUMBER.fullmatch(text))}
    if not splits or key in _INDICES or (key is None and len(commas) == 1):  # a pair is a point
        return None
    # No number has two decimal commas, nor one after its unit or its point.
    separates = sum(map(bool, commas)) > len(splits) or any(k - 1 in splits for k in splits)
    has_spaces = not all(commas)
    for index, split in splits.items():
        whole, digits, rest = split.groups()
        starts_at_zero = separates and len(splits) == 1 and whole == "0"
        if (
            (has_spaces and not separates)
            or (len(digits) > 1 and digits.startswith("0"))
            or not (starts_at_zero or _EXPONENT.fullmatch(rest))
            or ";" in rest
            or (key in _COEFFICIENTS and len(digits) > 2)
        ):
            return index
    return None
