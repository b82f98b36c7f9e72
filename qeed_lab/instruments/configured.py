"""The base of our instruments: their settings live in the station file, not in any hardware."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, ClassVar, Generic

from qcodes.instrument import Instrument

from qeed_lab.errors import InputError, quoted
from qeed_lab.instruments.holds import forget_stops
from qeed_lab.instruments.parameters import R, Settings, take_instrument_arguments


class ConfiguredInstrument(Instrument, Generic[R]):
    """Takes the fields of `settings_type` as arguments, and offers each as a parameter."""

    settings_type: ClassVar[type[Any]]

    def __init__(self, name: str, **settings: Any) -> None:
        for_qcodes = take_instrument_arguments(settings)
        record = self.settings_type.checked(settings)
        super().__init__(name, **for_qcodes)
        self._settings: Settings[R] = Settings(self, record)
        self._as_made = record
        # The last measured value of a setting, and its standard deviation.
        self._measured: Mapping[str, tuple[float, float]] = {}
        forget_stops([name])

    @property
    def settings(self) -> R:
        """All the settings as they are now, as one immutable value."""
        return self._settings.record

    def configure(self, **changes: Any) -> None:
        """Change several settings at once: all of them, or none if one is refused."""
        self._settings.replace(self._settings.checked(changes), changes)

    def _restorer(self) -> Callable[[], None]:
        """What puts the settings back as they are now."""
        return partial(self._restore, self._settings.record, self._measured)

    def _restore(self, record: R, measured: Mapping[str, tuple[float, float]]) -> None:
        self._measured = measured
        self._settings.replace(record)

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": None, "model": type(self).__name__, "serial": None, "firmware": None}


def checked_settings(instrument: ConfiguredInstrument[R], changes: Mapping[str, Any]) -> R:
    """What `configure` would make of these changes. Nothing is changed."""
    instrument._settings.checked(changes)
    return instrument.settings.changed(**changes)


def errors_of(instrument: ConfiguredInstrument[Any]) -> dict[str, float]:
    """The standard deviation of each setting that holds the value which was last measured."""
    measured, now = instrument._measured, instrument.settings
    return {key: error for key, (value, error) in measured.items() if getattr(now, key) == value}


def note_errors(instrument: ConfiguredInstrument[Any], errors: Mapping[str, float]) -> None:
    """The present values of these settings were measured with these standard deviations."""
    new = {key: (getattr(instrument.settings, key), error) for key, error in errors.items()}
    numbers = {key: each for key, each in new.items() if isinstance(each[0], float)}
    instrument._measured = {**instrument._measured, **numbers}


@contextmanager
def settings_restored(instruments: Iterable[ConfiguredInstrument[Any]]) -> Iterator[None]:
    """Put every setting back after the block, however it ends."""
    with ExitStack() as stack:
        for instrument in instruments:
            stack.callback(instrument._restorer())
        yield


def sibling(name: str, role: str) -> Any:
    """Another instrument of the station. Looked up at first use: QCoDeS loads in any order."""
    try:
        return Instrument.find_instrument(name)
    except KeyError:
        raise InputError(f"{role} is {name!r}, but no instrument of that name is open.") from None


def refuse_placeholder(name: str, address: str, needed: str) -> str:
    if "REPLACE" in address:
        raise InputError(
            f"{name}: the address {quoted(address)} is a placeholder. Copy the station file, and "
            f"put in {needed}."
        )
    return address
