"""YAML as plain data that remembers its line numbers, with limits on depth and on aliases."""

import io
import re
import warnings
from copy import copy
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.representer import SafeRepresenter

from qeed_lab.errors import InputError
from qeed_lab.files.text import PathLike, read_text
from qeed_lab.files.yaml_values import (
    MAX_NESTING as MAX_NESTING,
    STANDARD,
    Builder,
    Placed,
    PlacedList,
)

_MARKDOWN_FENCE = re.compile(r"(\n*+)```[^\n]*+(\n.*\n)```", re.DOTALL)
_OTHER_IN_1_1 = re.compile(r"yes|no|on|off|[+-]?\d[\d_.]*:[\d_:.]+", re.IGNORECASE)


def read_yaml(
    path: PathLike,
    *,
    max_depth: int = MAX_NESTING,
    max_values: int = 5_000_000,
    as_qcodes: bool = False,
) -> Any:
    """Parse one YAML 1.2 document. `max_values` counts with every alias expanded.

    A station file, which describes other people's instruments too, is read `as_qcodes` does: a
    date is a date, and decimal commas are left for `refuse_decimal_commas` to find.
    """
    text = read_text(path).replace("\xa0", " ")
    if fenced := _MARKDOWN_FENCE.fullmatch(text.rstrip()):
        text = fenced[1] + fenced[2]
    builder = Builder(str(path), max_depth, max_values, as_qcodes)
    try:
        with warnings.catch_warnings(action="ignore"):  # about YAML 1.1's floats
            # The C core is faster, but stops at valid YAML such as `{address: TCPIP::awg}`.
            found = builder.documents(YAML(typ="safe", pure=True).parse(text))
            documents = [each for each in found if each is not None]
    except InputError:
        raise
    # It asserts on an unknown %YAML version, and does not check an escape such as \UFFFFFFFF.
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        raise _not_yaml(path, error) from error
    if len(documents) != 1:
        raise InputError(f"{path}: holds {len(documents)} YAML documents, not one.")
    if not as_qcodes:
        refuse_decimal_commas(documents[0])
    return documents[0]


def refuse_decimal_commas(data: Any) -> None:
    """Refuse the first such comma in data from `read_yaml`."""
    if isinstance(data, Placed) and data.comma_doubt:
        raise InputError(data.comma_doubt)


def place_of(container: Any, key: Any, default: str = "") -> str:
    """`file, line N` of an entry, for data that came from a file; else `default`."""
    keys = range(len(container)) if isinstance(container, PlacedList) else container
    known = isinstance(container, Placed) and key in keys
    return f"{container.source}, line {container.lines[key]}" if known else str(default)


def item_name(items: Any, index: int) -> str:
    """`item 3`, with its line if the list came from a file."""
    line = f", line {items.lines[index]}" if isinstance(items, PlacedList) else ""
    return f"item {index + 1}{line}"


def without(data: Any, key: str) -> Any:
    """A mapping less one key, with its line numbers kept."""
    if isinstance(data, dict):
        (data := copy(data)).pop(key, None)
    return data


def yaml_text(data: Any) -> str:
    yaml, stream = YAML(typ="safe"), io.StringIO()
    yaml.Representer, yaml.width = _Representer, 100
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.dump(data, stream)
    return stream.getvalue()


class _Representer(SafeRepresenter):
    """Writes what YAML 1.1, as other programs read it, and YAML 1.2 take alike."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, text: str) -> Any:
        style = "'" if _OTHER_IN_1_1.fullmatch(text) else None
        return self.represent_scalar(STANDARD + "str", text, style)

    def number(self, value: float) -> Any:
        node = self.represent_float(float(value))
        node.value = node.value if "." in node.value else node.value.replace("e", ".0e")
        return node


_Representer.add_representer(str, _Representer.text)
_Representer.add_representer(float, _Representer.number)
_Representer.add_multi_representer(float, _Representer.number)
_Representer.add_multi_representer(dict, _Representer.represent_dict)
_Representer.add_multi_representer(list, _Representer.represent_list)


def _not_yaml(path: PathLike, error: BaseException) -> InputError:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    remedy = "Indent with spaces, not tabs" if "\\t" in problem else "Check indents and quotes"
    line = f", line {mark.line + 1}" if mark else ""
    return InputError(f"{path}{line}: this is not valid YAML: {problem}. {remedy}.")
