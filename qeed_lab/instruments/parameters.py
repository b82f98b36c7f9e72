"""QCoDeS parameters for the fields of a settings record, so that each is declared once."""

from functools import partial
from typing import Any, Generic, TypeVar

from qcodes.instrument import InstrumentBase
from qcodes.validators import Validator

from qeed_lab.files.schema import Record, kind_of

R = TypeVar("R", bound=Record)
INSTRUMENT_ARGUMENTS = ("metadata", "label")


class Settings(Generic[R]):
    """An immutable record, shown on an instrument as one parameter for each field."""

    def __init__(self, instrument: InstrumentBase, record: R) -> None:
        self.record = record
        for name, field in type(record).model_fields.items():
            kind = kind_of(field)
            instrument.add_parameter(
                name,
                label=name.replace("_", " ").capitalize(),
                unit=kind.unit if kind else "",
                docstring=field.description,
                vals=_FieldValidator(self, name),
                get_cmd=partial(self._get, name),
                set_cmd=partial(self._set, name),
            )

    def _get(self, name: str) -> Any:
        return self.record.model_dump(mode="json", include={name})[name]

    def _set(self, name: str, value: Any) -> None:
        self.record = self.record.changed(**{name: value})


def take_instrument_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the arguments that belong to QCoDeS rather than to a record."""
    return {key: arguments.pop(key) for key in INSTRUMENT_ARGUMENTS if key in arguments}


class _FieldValidator(Validator[Any]):
    def __init__(self, settings: Settings[Any], name: str) -> None:
        self._settings, self._name = settings, name
        self._valid_values = (getattr(settings.record, name),)

    def validate(self, value: Any, context: str = "") -> None:
        self._settings.record.changed(**{self._name: value})

    def __repr__(self) -> str:
        return f"<{self._name}>"
