"""Validated, immutable records, whose errors name the file and line."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
)
from pydantic.fields import FieldInfo

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.yaml_text import place_of
from qeed_lab.units import ANGLE, Kind, computed, whole_number


class Measured(BeforeValidator):
    """Marks a field as a quantity: `duration: Annotated[float, Measured(DURATION)]`."""

    kind: Kind

    def __init__(self, kind: Kind) -> None:
        def parse(value: Any, info: ValidationInfo) -> float | None:
            is_kept = info.context and value is info.context.get(info.field_name)
            with computed() if is_kept else nullcontext():
                return None if value is None else kind.parse(value)

        super().__init__(parse)
        object.__setattr__(self, "kind", kind)


# An angle that people write in files too, so it is saved with its unit where it would be doubted.
SavedAngle = Annotated[
    float, Measured(ANGLE), PlainSerializer(ANGLE.written, return_type=Any, when_used="json")
]


def kind_of(field: FieldInfo) -> Kind | None:
    return next((mark.kind for mark in field.metadata if isinstance(mark, Measured)), None)


def whole(smallest: int, largest: int) -> BeforeValidator:
    return BeforeValidator(
        lambda value: None if value is None else whole_number(value, smallest, largest)
    )


class Record(BaseModel):
    """Base of everything that is read from a file. Unknown keys are refused."""

    model_config: ClassVar[ConfigDict] = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @classmethod
    def checked(cls, data: Any, source: str = "", kept: Mapping[str, Any] | None = None) -> Self:
        """Validate `data`, and report its first fault as an InputError.

        `kept` has those of its values that a record held already, which nobody typed anew.
        """
        try:
            return cls.model_validate(data, context=kept)
        except ValidationError as error:
            # A misspelt key also leaves the right one missing: the misspelling is the cause.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            for key in fault["loc"]:  # to the deepest entry that exists
                if place := place_of(data, key):
                    source, data = place, data[key]
            raise cls._explained(source, fault["loc"], fault) from error

    @classmethod
    def _explained(cls, place: str, path: Iterable[Any], fault: Mapping[str, Any]) -> InputError:
        keys, kind = list(map(str, path)), fault["type"]
        if kind == "extra_forbidden" and len(keys) == 1:
            reason = str(unknown("key", keys.pop(), cls.model_fields))
        elif kind == "extra_forbidden":
            reason = f"unknown key {keys.pop()!r}. Remove or correct it."
        elif kind == "missing":
            reason = f"the key {keys.pop()!r} is missing. Add it."
        elif kind == "value_error":
            reason = str(fault["ctx"]["error"])
        elif kind == "union_tag_invalid":
            kinds = [each.strip(" '") for each in fault["ctx"]["expected_tags"].split(",")]
            reason = str(unknown("kind", fault["ctx"]["tag"], kinds))
        elif kind == "model_type":
            reason = f"received {quoted(fault['input'])}, but needs `key: value` lines."
        else:
            reason = f"received {quoted(fault['input'])}. {fault['msg']}."
        return InputError(": ".join(filter(None, [place, ".".join(keys), reason])))

    @classmethod
    def check_field(cls, name: str, value: Any) -> None:
        """Validate one field alone, as a person typed it."""
        field = cls.model_fields[name]
        if value is not None and (kind := kind_of(field)):
            with located(name):
                kind.parse_typed(value)
        try:
            TypeAdapter(field.rebuild_annotation()).validate_python(value)
        except ValidationError as error:
            fault = error.errors()[0]
            raise cls._explained("", (name, *fault["loc"]), fault) from error

    def changed(self, **changes: Any) -> Self:
        """A validated copy with some fields replaced."""
        kept = {name: value for name, value in self.field_values().items() if name not in changes}
        return self.checked(kept | changes, "", kept)

    def field_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}


def check_format_version(data: Any, newest: int, source: str) -> None:
    """Refuse a file from a later release instead of reading half of it."""
    version = data.get("format_version", 1) if isinstance(data, dict) else 1
    known = [form for number in range(1, newest + 1) for form in (number, str(number))]
    if isinstance(version, bool) or version not in known:
        raise InputError(
            f"{place_of(data, 'format_version', source)}: format_version is {quoted(version)}, "
            f"but this release reads up to {newest}. Upgrade qeed-lab."
        )
