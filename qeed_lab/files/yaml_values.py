"""Plain data from a YAML parser's events, within limits that count every alias as expanded."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from ruamel.yaml import YAML, YAMLError, events, nodes

from qeed_lab.errors import InputError, quoted
from qeed_lab.files.decimal_commas import Split, comma_between, doubt_in_list
from qeed_lab.files.places import PlacedList, PlacedMapping
from qeed_lab.unit_text import POINT_FOR_THOUSANDS, PointedNumber

MAX_NESTING = 32
STANDARD = "tag:yaml.org,2002:"

_LARGEST, _MAX_MERGED_KEYS = 1e100, 1_000_000
_KINDS = {
    events.ScalarEvent: ("null", "bool", "int", "float", "str", "binary", "timestamp"),
    events.SequenceStartEvent: ("seq", "omap"),
    events.MappingStartEvent: ("map", "set"),
}
_TAGS = {event: {None, *(STANDARD + kind for kind in kinds)} for event, kinds in _KINDS.items()}
# Most of a large file, and the same in every version of YAML.
_DECIMAL = re.compile(r"-?(?:0|[1-9][0-9]{0,17})(\.[0-9]+(?:e[+-][0-9]+)?)?")
# No file name can hold these, and no file can be written with a lone surrogate in it.
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_LIKE_A_NAME = re.compile(r"\d+(?:_\d+)*?_(?:\d{1,2}|\d{4,})(?:_\d+)*+|\d{4,}_[\d_]+")


class _Anchored(NamedTuple):
    value: Any
    size: int
    height: int


class Builder:
    """Makes the values of one file. An alias gives the same object as its anchor.

    A list or a mapping has the first `comma_doubt` of anything inside it.
    """

    def __init__(self, source: str, max_depth: int, max_values: int, as_qcodes: bool) -> None:
        self._source, self._as_qcodes = source, as_qcodes
        self._max_depth, self._max_values = max_depth, max_values
        self._values = self._deepest = self._merged_keys = 0
        self._anchors: dict[str, _Anchored | None] = {}
        self._known: dict[tuple[str, Any], Any] = {}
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

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._values, self._deepest = self._values + size, max(self._deepest, depth)
        if depth > self._max_depth:
            raise self._fault(event, f"nested deeper than the limit of {MAX_NESTING} levels.")
        if self._values > self._max_values:
            raise self._fault(
                event,
                f"with its aliases expanded the file passes the limit of {self._max_values:,} "
                "values. Make it smaller.",
            )

    def _value(self, event: Any, depth: int, key: Any = None) -> Any:
        self._last, kind, anchor = event, type(event), event.anchor
        if kind is events.AliasEvent:
            if not (found := self._anchors.get(anchor)):
                raise self._fault(event, f"*{anchor} is undefined or contains itself.")
            self._count(event, found.size, depth + found.height)
            return found.value
        if (tag := event.tag) not in _TAGS[kind]:
            raise self._fault(event, f"the tag {tag} is not allowed here. Write plain data.")
        before, deepest, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth + (kind is not events.ScalarEvent))
        if anchor:
            self._anchors[anchor] = None
        if kind is events.ScalarEvent:
            value = self._scalar(event, tag)
        elif kind is events.MappingStartEvent:
            value = self._mapping(depth + 1)
            value = set(value) if tag == STANDARD + "set" else value
        else:
            value = self._list(event, depth + 1, key)
            value = (
                self._merged(self._placed(), value, event) if tag == STANDARD + "omap" else value
            )
        if anchor and not self._anchors[anchor]:  # one given again inside is the later, and counts
            self._anchors[anchor] = _Anchored(value, self._values - before, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _list(self, start: Any, depth: int, key: Any) -> PlacedList:
        items, commas, doubt = PlacedList(), list[Split | bool](), ""
        items.source, items.lines = self._source, []
        while type(event := next(self._stream)) is not events.SequenceEndEvent:
            if items and start.flow_style:
                commas.append(comma_between(self._last, event))
            items.lines.append(event.start_mark.line + 1)
            items.append(self._value(event, depth))
            doubt = doubt or getattr(items[-1], "comma_doubt", "")
        self._last, items.comma_doubt = event, doubt_in_list(self._source, commas, key) or doubt
        return items

    def _placed(self) -> PlacedMapping:
        mapping = PlacedMapping()
        mapping.source, mapping.lines = self._source, {}
        return mapping

    def _mapping(self, depth: int) -> PlacedMapping:
        mapping, merge = self._placed(), None
        while type(event := next(self._stream)) is not events.MappingEndEvent:
            comma, key = comma_between(self._last, event), self._value(event, depth)
            is_merge = key == "<<" and not getattr(event, "style", None)
            value = self._value(next(self._stream), depth, key)
            # `{start: 1,5 MHz}` has a key `5 MHz` with no value.
            own = comma.doubt(self._source) if isinstance(comma, Split) and value is None else ""
            mapping.comma_doubt = mapping.comma_doubt or own or getattr(value, "comma_doubt", "")
            if isinstance(key, list | dict | set) or (merge if is_merge else key in mapping):
                reason = f"the key {quoted(key)} is repeated, or is not a name."
                raise InputError(own) if own else self._fault(event, reason)
            if is_merge:
                merge = value if isinstance(value, list) else [value], event
            else:
                mapping[key], mapping.lines[key] = value, event.start_mark.line + 1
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
            for key in [key for key in other if key not in mapping]:
                mapping[key], mapping.lines[key] = other[key], other.lines[key]
        return mapping

    def _scalar(self, event: Any, tag: str | None) -> Any:
        text = event.value
        if event.style == '"' and _NOT_TEXT.search(text):
            raise self._fault(event, f"{quoted(text)} holds an escape. Put it in single quotes.")
        if event.style and not tag:
            return text
        if not tag and (match := _DECIMAL.fullmatch(text)):
            value = float(text) if match[1] else int(text)
        else:
            if (text, tag) not in self._known:
                self._known[text, tag] = self._constructed(event, tag)
            value = self._known[text, tag]
        if type(value) is float and _LARGEST < abs(value) < math.inf:
            raise self._fault(event, f"{value:g} is too large for any quantity. Correct it.")
        is_pointed = type(value) is float and POINT_FOR_THOUSANDS.fullmatch(text)
        return PointedNumber(value) if is_pointed else value

    def _constructed(self, event: Any, tag: str | None) -> Any:
        """Our own files have no dates, but may have a name that looks like one."""
        text = event.value
        tag = tag or str(self._yaml.resolver.resolve(nodes.ScalarNode, text, (True, False)))
        kind = tag.removeprefix(STANDARD)
        if kind == "int" and len(text) > math.log10(_LARGEST):
            raise self._fault(event, f"{quoted(text)} is too large for any quantity. Correct it.")
        is_name = kind == "timestamp" or (kind == "int" and _LIKE_A_NAME.fullmatch(text))
        if kind in ("str", "merge", "value") or (is_name and not self._as_qcodes):
            return text
        with suppress(YAMLError, ValueError, LookupError):  # `!!int five`, or the 13th month
            return self._yaml.constructor.construct_document(nodes.ScalarNode(tag, text))
        raise self._fault(
            event, f"{quoted(text)} is no valid {kind}. Correct it, or put it in quotes."
        )
