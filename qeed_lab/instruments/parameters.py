"""QCoDeS parameters for the fields of a settings record, so that each is declared once."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from qcodes.instrument import InstrumentBase
from qcodes.parameters import ParameterBase
from qcodes.validators import Validator

from qeed_lab.errors import InputError
from qeed_lab.files.schema import Record, kind_of

R = TypeVar("R", bound=Record)
INSTRUMENT_ARGUMENTS = ("metadata", "label")
_RECORDS: WeakKeyDictionary[InstrumentBase, list[type[Record]]] = WeakKeyDictionary()


class Settings(Generic[R]):
    """An immutable record, shown on an instrument as one parameter for each field."""

    def __init__(self, instrument: InstrumentBase, record: R) -> None:
        self._record, self._instrument = record, instrument
        # Called after each change, with the names of the settings that the user stated.
        self.on_change: Callable[[Collection[str]], None] = lambda stated: None
        _RECORDS.setdefault(instrument, []).append(type(record))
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

    @property
    def record(self) -> R:
        return self._record

    @record.setter
    def record(self, record: R) -> None:
        before, self._record = self._record, record
        if record != before:
            self.on_change(())

    def checked(self, changes: Mapping[str, Any]) -> R:
        """The record with these changes, if the lab's own validators and `limits` allow them."""
        record = self.record.changed(**changes)
        for name, value in record.model_dump(mode="json", include=set(changes)).items():
            parameter: Any = self._instrument.parameters[name]
            if isinstance(value, int | float) and (parameter.scale or parameter.offset):
                value = (value - (parameter.offset or 0)) / (parameter.scale or 1)
            try:
                for validator in parameter.validators:
                    if not isinstance(validator, _FieldValidator):
                        validator.validate(value)
            except (TypeError, ValueError) as error:
                reason = str(error).rstrip("; .")
                raise InputError(f"{name} is outside the station's limits: {reason}.") from error
        return record

    def replace(self, record: R, stated: Collection[str] = ()) -> None:
        """Take another record, and bring the values that a snapshot shows up to date."""
        before, self._record = self._record, record
        for name, value in record.field_values().items():
            if value != getattr(before, name):
                self._instrument.parameters[name].get()
        self.on_change(stated)

    def _get(self, name: str) -> Any:
        return self.record.model_dump(mode="json", include={name})[name]

    def _set(self, name: str, value: Any) -> None:
        self._record = self._record.changed(**{name: value})
        self.on_change([name])


def record_behind(parameter: ParameterBase) -> type[Record] | None:
    """The type of record that has this parameter as a field, if it shows that field unscaled."""
    if parameter.instrument is None or parameter.scale or parameter.offset:
        return None
    records = _RECORDS.get(parameter.instrument, ())
    return next((each for each in records if parameter.name in each.model_fields), None)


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
