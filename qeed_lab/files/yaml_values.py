"""Plain data from a YAML parser's events, within limits that count every alias as expanded."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ruamel.yaml import YAML, YAMLError, events, nodes

from qeed_lab.errors import InputError, quoted
from qeed_lab.unit_text import POINT_FOR_THOUSANDS, PointedNumber

MAX_NESTING = 32
STANDARD = "tag:yaml.org,2002:"

_LARGEST, _MAX_MERGED_KEYS = 1e100, 1_000_000
_KINDS = {
    events.ScalarEvent: ("null", "bool", "int", "float", "str", "binary", "timestamp"),
    events.SequenceStartEvent: ("seq", "omap"),
    events.MappingStartEvent: ("map", "set"),
}
# Most of a large file, and the same in every version of YAML.
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(\.[0-9]+(?:e[+-][0-9]+)?)?")
# No file name can hold these, and no file can be written with a lone surrogate in it.
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_LIKE_A_NAME = re.compile(r"\d+(?:_\d+)*?_(?:\d{1,2}|\d{4,})(?:_\d+)*+|\d{4,}_[\d_]+")
# In brackets, YAML reads `1,5 MHz` as 1 and 5 MHz. After the digits may come an exponent or a unit.
_SPLIT_NUMBER = re.compile(r"([+−-]?\d+),(\d++)(?!\.)(.*)")
_EXPONENT = re.compile(r"(?:[eE][+-]?\d+)?")
# Keys whose lists hold only whole numbers, and keys whose numbers never reach 100.
_INDICES, _COEFFICIENTS = ("cliffords",), ("cos", "sin")


class Placed:
    """A list or a mapping that remembers its file, and the line of each entry.

    It has the first `comma_doubt` of anything inside it. `size` and `height` expand every alias.
    """

    source: str
    lines: Any
    size: int
    height: int
    comma_doubt = ""


class PlacedMapping(Placed, dict[Any, Any]):
    def __init__(self) -> None:
        self.lines = {}


class PlacedList(Placed, list[Any]): ...


class Builder:
    """Makes the values of one file. An alias gives the same object as its anchor."""

    def __init__(self, source: str, max_depth: int, max_values: int, as_qcodes: bool) -> None:
        self._source, self._as_qcodes = source, as_qcodes
        self._max_depth, self._max_values = max_depth, max_values
        self._values = self._merged_keys = 0
        self._anchors: dict[str, list[Any]] = {}
        self._known: dict[tuple[str, str | None], Any] = {}
        self._yaml = YAML(typ="safe", pure=True)

    def documents(self, stream: Iterator[Any]) -> Iterator[Any]:
        self._stream = stream
        for event in stream:
            self._last: Any = event
            if isinstance(event, events.DocumentStartEvent):
                self._yaml.version = event.version if self._as_qcodes else None
                yield self._value(next(stream), 0)

    def _fault(self, event: Any, reason: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {reason}")

    def _doubt(self, line: int, typed: str) -> str:
        return (
            f"{self._source}, line {line}: the comma in {quoted(typed)} makes two values of it. "
            "Write decimals after a point and thousands with no mark, or a space after the comma."
        )

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._values += size
        if depth > self._max_depth:
            raise self._fault(event, f"nested deeper than the limit of {MAX_NESTING} levels.")
        if self._values > self._max_values:
            raise self._fault(
                event,
                f"with its aliases expanded the file passes the limit of {self._max_values:,} "
                "values. Make it smaller.",
            )

    def _value(self, event: Any, depth: int, key: Any = None) -> Any:
        self._last, kind = event, type(event)
        if kind is events.AliasEvent:
            if not (found := self._anchors.get(event.anchor)):
                raise self._fault(event, f"*{event.anchor} is undefined or contains itself.")
            self._count(event, getattr(found[0], "size", 1), depth + getattr(found[0], "height", 0))
            return found[0]
        if event.tag and event.tag not in [STANDARD + each for each in _KINDS[kind]]:
            raise self._fault(event, f"the tag {event.tag} is not allowed here. Write plain data.")
        slot: list[Any] = []  # empty until the value is whole
        if event.anchor:
            self._anchors[event.anchor] = slot
        self._count(event, 1, depth + (kind is not events.ScalarEvent))
        if kind is events.ScalarEvent:
            slot.append(self._scalar(event))
            return slot[0]
        before, is_list = self._values - 1, kind is events.SequenceStartEvent
        value = self._list(event, depth + 1, key) if is_list else self._mapping(depth + 1)
        if event.tag == STANDARD + "omap":
            value = self._merged(PlacedMapping(), list(value), event)
        parts = value.values() if isinstance(value, dict) else value
        inner = [each for each in parts if isinstance(each, Placed)]
        value.source, value.size = self._source, self._values - before
        value.height = 1 + max((each.height for each in inner), default=0)
        value.comma_doubt = next((k.comma_doubt for k in (value, *inner) if k.comma_doubt), "")
        slot.append(set(value) if event.tag == STANDARD + "set" else value)
        return slot[0]

    def _list(self, start: Any, depth: int, key: Any) -> PlacedList:
        items, commas = PlacedList(), list[str]()
        items.lines = []
        while type(event := next(self._stream)) is not events.SequenceEndEvent:
            if items and start.flow_style:
                commas.append(_unspaced(self._last, event))
            items.lines.append(event.start_mark.line + 1)
            items.append(self._value(event, depth))
        self._last = event
        if (index := _doubtful(commas, key)) is not None:
            items.comma_doubt = self._doubt(items.lines[index + 1], commas[index])
        return items

    def _mapping(self, depth: int) -> PlacedMapping:
        mapping, merge = PlacedMapping(), None
        while type(event := next(self._stream)) is not events.MappingEndEvent:
            comma, key = _unspaced(self._last, event), self._value(event, depth)
            is_merge = key == "<<" and not getattr(event, "style", None)
            value = self._value(next(self._stream), depth, key)
            # `{start: 1,5 MHz}` has a key `5 MHz` with no value.
            line, is_split = event.start_mark.line + 1, value is None and _SPLIT_NUMBER.match(comma)
            own = self._doubt(line, comma) if is_split else ""
            mapping.comma_doubt = mapping.comma_doubt or own
            if isinstance(key, Placed) or (merge if is_merge else key in mapping):
                reason = f"the key {quoted(key)} is repeated, or is not a name."
                raise InputError(own) if own else self._fault(event, reason)
            if is_merge:
                merge = value if isinstance(value, list) else [value], event
            else:
                mapping[key], mapping.lines[key] = value, line
        self._last = event
        return self._merged(mapping, *merge) if merge else mapping

    def _merged(self, mapping: PlacedMapping, others: list[Any], event: Any) -> PlacedMapping:
        """Unlike a plain alias, `<<: *defaults` makes a copy, which takes memory."""
        for other in others:
            if not isinstance(other, PlacedMapping):
                raise self._fault(event, f"`<<` and `!!omap` need mappings, not {quoted(other)}.")
            self._merged_keys += len(other)
            if self._merged_keys > _MAX_MERGED_KEYS:
                limit = f"the limit of {_MAX_MERGED_KEYS:,} copied keys"
                raise self._fault(event, f"`<<` passes {limit}. Make the file smaller.")
            mapping.comma_doubt = mapping.comma_doubt or other.comma_doubt
            for key in [key for key in other if key not in mapping]:
                mapping[key], mapping.lines[key] = other[key], other.lines[key]
        return mapping

    def _scalar(self, event: Any) -> Any:
        text = event.value
        if event.style == '"' and _NOT_TEXT.search(text):
            raise self._fault(event, f"{quoted(text)} holds an escape. Put it in single quotes.")
        if event.style and not event.tag:
            return text
        if not event.tag and (match := _DECIMAL.fullmatch(text)):
            value: Any = float(text) if match[1] else int(text)
        elif (value := self._known.get((text, event.tag))) is None:
            value = self._known[text, event.tag] = self._constructed(event)
        if type(value) is float and _LARGEST < abs(value) < math.inf:
            raise self._fault(event, f"{value:g} is too large for any quantity. Correct it.")
        is_pointed = type(value) is float and POINT_FOR_THOUSANDS.fullmatch(text)
        return PointedNumber(value) if is_pointed else value

    def _constructed(self, event: Any) -> Any:
        """Our own files have no dates, but may have a name that looks like one."""
        text = event.value
        tag = event.tag or str(self._yaml.resolver.resolve(nodes.ScalarNode, text, (True, False)))
        kind = tag.removeprefix(STANDARD)
        if kind == "int" and len(text) > math.log10(_LARGEST):
            raise self._fault(event, f"{quoted(text)} is too large for any quantity. Correct it.")
        is_name = kind == "timestamp" or (kind == "int" and _LIKE_A_NAME.fullmatch(text))
        if kind in ("str", "merge", "value") or (is_name and not self._as_qcodes):
            return text
        with suppress(YAMLError, ValueError, LookupError):  # such as the 13th month
            return self._yaml.constructor.construct_document(nodes.ScalarNode(tag, text))
        raise self._fault(
            event, f"{quoted(text)} is no valid {kind}. Correct it, or put it in quotes."
        )


def _unspaced(left: Any, right: Any) -> str:
    """Two of the parser's events as they were typed, if only a comma stands between them."""
    end, start = left.end_mark, right.start_mark
    if start.column != end.column + 1 or start.line != end.line:
        return ""
    return ",".join("" if getattr(each, "style", True) else each.value for each in (left, right))


def _doubtful(commas: Sequence[str], key: Any) -> int | None:
    """Which comma in the list of `key`. Where none is followed by a space, most only separate."""
    splits = {k: match for k, text in enumerate(commas) if (match := _SPLIT_NUMBER.fullmatch(text))}
    if not splits or key in _INDICES or (key is None and len(commas) == 1):  # a pair is a point
        return None
    # No number has two decimal commas, nor one after its unit or its point.
    separates = sum(map(bool, commas)) > len(splits) or any(k - 1 in splits for k in splits)
    for index, split in splits.items():
        whole, digits, rest = split.groups()
        starts_at_zero = separates and len(splits) == 1 and whole == "0"
        if (
            not (separates or all(commas))
            or (len(digits) > 1 and digits.startswith("0"))
            or not (starts_at_zero or _EXPONENT.fullmatch(rest))
            or ";" in rest
            or (key in _COEFFICIENTS and len(digits) > 2)
        ):
            return index
    return None
