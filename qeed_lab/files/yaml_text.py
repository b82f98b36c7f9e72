"""YAML as plain data that remembers its line numbers, with limits on depth and on aliases."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, cast

from ruamel.yaml import YAML, YAMLError, events

from qeed_lab.errors import InputError, quoted
from qeed_lab.files.text import PathLike, read_text
from qeed_lab.files.yaml_scanner import QuickScanner, Stretch, TooDeep

MAX_NESTING = 32
_TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING} levels."

_NUMBER = re.compile(
    r"(?P<whole>[+-]?[0-9]{1,30}+)|[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
)
_WORDS = {
    **dict.fromkeys(("", "~", "null"), None),
    "true": True,
    "false": False,
    ".nan": float("nan"),
    ".inf": float("inf"),
    "-.inf": float("-inf"),
}
_NO_KEY = object()
# No file name can hold these, and no file can be written with a lone surrogate in it.
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_LARGEST = 1e100
_MAX_MERGED_KEYS = 1_000_000


class _Mapping(dict[str, Any]):
    source: str
    lines: dict[Any, int]


class _List(list[Any]):
    source: str
    lines: list[int]


def place_of(container: Any, key: Any, default: str = "") -> str:
    """`file, line N` of an entry, for data that came from a file; else `default`."""
    if isinstance(container, _Mapping):
        known = key in container.lines
    else:
        known = isinstance(container, _List) and key in range(len(container))
    return f"{container.source}, line {container.lines[key]}" if known else str(default)


def item_name(items: Any, index: int) -> str:
    """`item 3`, with its line if the list came from a file."""
    return f"item {index + 1}" + (
        f", line {items.lines[index]}" if isinstance(items, _List) else ""
    )


def place_of_path(data: Any, keys: Iterable[Any], default: str) -> str:
    """The place of the deepest entry that exists along `keys`."""
    for key in keys:
        if place := place_of(data, key):
            default, data = place, data[key]
    return default


def without(data: Any, *keys: str) -> Any:
    """A mapping less some keys, with its line numbers kept."""
    if not isinstance(data, dict):
        return data
    rest = _Mapping({key: value for key, value in data.items() if key not in keys})
    rest.source = getattr(data, "source", "")
    rest.lines = {key: line for key, line in getattr(data, "lines", {}).items() if key in rest}
    return rest


def read_yaml(path: PathLike, *, max_depth: int = MAX_NESTING, max_values: int = 5_000_000) -> Any:
    """Parse one YAML 1.2 document. `max_values` counts with every alias expanded."""
    text = read_text(path).replace("\xa0", " ")
    try:
        yaml = YAML(typ="safe", pure=True)
        yaml.Scanner = QuickScanner
        stream = yaml.parse(text)
        return _TreeBuilder(str(path), max_depth, max_values).build(stream)
    except TooDeep as error:
        raise InputError(f"{path}, line {error}: {_TOO_DEEP}") from error
    except InputError:
        raise
    # ruamel asserts on an unknown %YAML version, and does not check an escape such as \UFFFFFFFF.
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        remedy = "Indent with spaces, not tabs" if "\\t" in problem else "Check indents and quotes"
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path}{line}: this is not valid YAML: {problem}. {remedy}.") from error


def yaml_text(data: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = None
    yaml.width = 100
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    text = io.StringIO()
    yaml.dump(data, text)
    return text.getvalue()


@dataclass
class _Open:
    """A container whose end has not been read yet."""

    container: _Mapping | _List
    anchor: str | None
    line: int
    values_before: int
    key: Any = _NO_KEY
    key_line: int = 0
    height: int = 0


class _TreeBuilder:
    """Builds from parser events without recursion; an alias shares its anchor's object."""

    def __init__(self, source: str, max_depth: int, max_values: int) -> None:
        self._source, self._max_depth, self._max_values = source, max_depth, max_values
        self._stack: list[_Open] = []
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._documents: list[Any] = []
        self._values = self._keys = 0

    def build(self, stream: Iterator[Any]) -> Any:
        for event in stream:
            self._take(event, event.start_mark.line + 1)
        documents = [document for document in self._documents if document is not None]
        if len(documents) != 1:
            raise InputError(f"{self._source}: holds {len(documents)} YAML documents, not one.")
        return documents[0]

    def _take(self, event: Any, line: int) -> None:
        if getattr(event, "tag", None):
            raise self._refusal(line, f"the tag {event.tag} is not allowed. Write plain data.")
        if isinstance(event, events.CollectionStartEvent):
            self._check_depth(1, line)
            is_mapping = isinstance(event, events.MappingStartEvent)
            container: Any = _Mapping() if is_mapping else _List()
            container.source, container.lines = self._source, {} if is_mapping else []
            self._stack.append(_Open(container, event.anchor, line, self._values))
        elif isinstance(event, events.CollectionEndEvent):
            done = self._stack.pop()
            size = self._values - done.values_before + 1
            self._values = done.values_before
            self._merge(done)
            self._add(done.container, size, done.height + 1, done.line, done.anchor)
        elif isinstance(event, events.ScalarEvent) and isinstance(event.value, Stretch):
            self._extend(event.value)
        elif isinstance(event, events.ScalarEvent):
            self._add(self._scalar(event, line), 1, 0, line, event.anchor)
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refusal(line, f"*{event.anchor} is undefined or contains itself.")
            value, size, height = self._anchors[event.anchor]
            self._check_depth(height, line)
            self._add(value, size, height, line, None)

    def _scalar(self, event: Any, line: int) -> Any:
        if event.style == '"' and _NOT_TEXT.search(event.value):
            raise self._refusal(
                line, f"{quoted(event.value)} holds an escape. Put it in single quotes."
            )
        return event.value if event.style else self._typed(event.value, line)

    def _typed(self, text: str, line: int) -> Any:
        number = _NUMBER.fullmatch(text)
        if number is None:
            return _WORDS.get(text.lower(), text)
        if number.lastgroup:
            return int(text)
        if _LARGEST < abs(value := float(text)) < math.inf:
            raise self._refusal(line, f"{value:g} is too large for any quantity. Correct it.")
        return value

    def _merge(self, done: _Open) -> None:
        """Apply `<<: *defaults`. Unlike a plain alias it makes a copy, which takes memory."""
        mapping = done.container
        if not isinstance(mapping, _Mapping) or not isinstance(mapping.get("<<"), _Mapping):
            return
        defaults = mapping.pop("<<")
        del mapping.lines["<<"]
        self._keys += len(defaults)
        if self._keys > _MAX_MERGED_KEYS:
            raise self._refusal(
                done.line,
                f"`<<` passes the limit of {_MAX_MERGED_KEYS:,} copied keys. "
                "Make the file smaller.",
            )
        for key in [key for key in defaults if key not in mapping]:
            mapping[key], mapping.lines[key] = defaults[key], defaults.lines[key]

    def _check_depth(self, extra: int, line: int) -> None:
        if len(self._stack) + extra > self._max_depth:
            raise self._refusal(line, _TOO_DEEP)

    def _count(self, size: int, line: int) -> None:
        self._values += size
        if self._values > self._max_values:
            raise self._refusal(
                line,
                "with its aliases expanded the file passes the limit of "
                f"{self._max_values:,} values. Make it smaller.",
            )

    def _extend(self, stretch: Stretch) -> None:
        self._count(len(stretch.words), stretch.lines[0])
        items = cast(_List, self._stack[-1].container)
        items.extend(map(self._typed, *stretch))
        items.lines += stretch.lines

    def _add(self, value: Any, size: int, height: int, line: int, anchor: str | None) -> None:
        self._count(size, line)
        if anchor:
            self._anchors[anchor] = (value, size, height)
        if not self._stack:
            self._documents.append(value)
            return
        parent = self._stack[-1]
        parent.height = max(parent.height, height)
        if isinstance(parent.container, _List):
            parent.container.lines.append(line)
            parent.container.append(value)
        elif parent.key is not _NO_KEY:
            parent.container[parent.key] = value
            parent.container.lines[parent.key] = parent.key_line
            parent.key = _NO_KEY
        elif isinstance(value, dict | list) or value in parent.container:
            raise self._refusal(line, f"the key {quoted(value)} is repeated, or is not a name.")
        else:
            parent.key, parent.key_line = value, line

    def _refusal(self, line: int, reason: str) -> InputError:
        return InputError(f"{self._source}, line {line}: {reason}")
