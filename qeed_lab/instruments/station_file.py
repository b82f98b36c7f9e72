"""Opening a QCoDeS station file."""

import importlib
import inspect
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Self

from qcodes.instrument import Instrument
from qcodes.station import Station, ValidationWarning

from qeed_lab.errors import InputError, InstrumentError, QeedError, located, quoted, unknown
from qeed_lab.files.text import PathLike, is_file, resolve_bundled
from qeed_lab.files.yaml_text import place_of, read_yaml, refuse_decimal_commas, yaml_text
from qeed_lab.instruments.configured import ConfiguredInstrument
from qeed_lab.instruments.parameters import INSTRUMENT_ARGUMENTS

_WITH_PULSES = ("gates", "gate_set", "prepare", "measure")
_ENTRY_KEYS = (
    "type",
    "address",
    "port",
    "init",
    "parameters",
    "add_parameters",
    "enable_forced_reconnect",
)


class FileStation(Station):
    """A station that we opened from a file. As a `with` block, it closes its instruments."""

    entries: dict[str, Any]
    is_in_block = False

    def load_config_files(self, *filenames: str) -> None:
        """QCoDeS would read the file again for each instrument, in the platform's encoding."""

    def close(self) -> None:
        """Close the instruments. An AWG that was started goes on playing."""
        # Ours go first: they may be using the connection of one of the others.
        parts = self.components.values()
        for part in sorted(parts, key=lambda part: not isinstance(part, ConfiguredInstrument)):
            if isinstance(part, Instrument) and Instrument.is_valid(part):
                part.close()

    def __enter__(self) -> Self:
        self.is_in_block = True
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Station {self.metadata['name']}: {', '.join(self.components)}>"


def station_from_file(
    source: PathLike,
    *,
    only_ours: bool = False,
    with_pulses: bool = True,
    make_room: Callable[[Iterable[str]], None] = lambda names: None,
) -> FileStation:
    """Load a station's instruments, after `make_room` was told their names.

    With `only_ours`, a lab's other instruments, which would connect, are not loaded. One that an
    AWG or a port names is loaded only when it is needed, so never for a compile.
    """
    path = resolve_bundled(source, "instruments")
    entries = _read_entries(path)
    for entry in () if with_pulses else entries.values():
        for key in _WITH_PULSES if isinstance(entry.get("init"), dict) else ():
            entry["init"].pop(key, None)
    station = FileStation(default=False, use_monitor=False)
    station.entries = entries
    station.metadata.update(name=path.stem, file=str(path.absolute()), calibration_version=0)
    with warnings.catch_warnings(action="error", category=ValidationWarning):
        try:
            station.load_config(
                yaml_text({"instruments": {k: _plain(v, path.parent) for k, v in entries.items()}})
            )
        except ValidationWarning as error:
            raise InputError(f"{path}: QCoDeS refuses it: {str(error).splitlines()[0]}") from error
    make_room(entries)
    try:
        for name, entry in entries.items():
            with located(place_of(entry, "type")):
                kind = _class_named(entry["type"])
            if issubclass(kind, ConfiguredInstrument):
                refuse_decimal_commas(entry)
                _check_settings(kind, entry, place_of(entries, name), path.parent)
            if not only_ours or issubclass(kind, ConfiguredInstrument):
                with located(place_of(entries, name)):
                    _load(station, name)
    except BaseException:
        station.close()
        raise
    return station


def _read_entries(path: Path) -> dict[str, Any]:
    data = read_yaml(path, max_values=1_000_000, as_qcodes=True)
    for key in data.keys() - {"instruments"} if isinstance(data, dict) else ():
        raise InputError(f"{place_of(data, key)}: {unknown('key', key, ['instruments'])}")
    if not isinstance(data, dict) or not isinstance(data.get("instruments"), dict):
        raise InputError(f"{path}: a station file starts with `instruments:`, and names each one.")
    entries: dict[str, Any] = data["instruments"]
    for name, entry in entries.items():
        if not isinstance(entry, dict) or not isinstance(entry.get("type"), str):
            raise InputError(f"{place_of(entries, name)}: {quoted(name)} needs a `type:` line.")
        if not isinstance(name, str):
            raise InputError(f"{place_of(entries, name)}: {quoted(name)} is no name. Use letters.")
        if not isinstance(entry.get("address", ""), str):
            raise InputError(f"{place_of(entry, 'address')}: `address` needs text. Fill it in.")
        for key in entry.keys() - _ENTRY_KEYS:
            raise InputError(f"{place_of(entry, key)}: {unknown('key', key, _ENTRY_KEYS)}")
    return entries


def _plain(data: Any, folder: Path, key: Any = None, in_gates: bool = False) -> Any:
    """Plain containers, with the paths of pulses and responses taken from the station's folder."""
    if isinstance(data, dict):
        inside = in_gates or key == "gates"
        return {name: _plain(value, folder, name, inside) for name, value in data.items()}
    if isinstance(data, list):
        return [_plain(value, folder) for value in data]
    is_path = (
        (in_gates or key in ("line_response", "play", "gate_set"))
        and isinstance(data, str)
        and Path(data).suffix
    )
    beside = is_path and is_file(folder / data)
    return str(folder / data) if beside else data


def _class_named(dotted: str) -> type[Instrument]:
    module, _, name = dotted.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot import the type {dotted!r}: {error}. Check its name. A module of your own "
            "must be installed, or lie in a folder on PYTHONPATH."
        ) from error
    if (
        not isinstance(found, type)
        or not issubclass(found, Instrument)
        or inspect.isabstract(found)
    ):
        raise InputError(f"the type {dotted!r} is not a complete QCoDeS instrument.")
    return found


def _check_settings(kind: Any, entry: dict[str, Any], place: str, folder: Path) -> None:
    """Validate while the line numbers are still known, which QCoDeS does not pass on."""
    given = entry.get("init")
    if not isinstance(given, dict):
        return
    arguments = {
        parameter.name
        for base in kind.__mro__
        if issubclass(base, ConfiguredInstrument)
        for parameter in inspect.signature(base.__init__).parameters.values()
        if parameter.kind is not parameter.VAR_KEYWORD
    } - {"self", "name"}
    fields = kind.settings_type.model_fields
    for key, value in given.items():
        with located(place_of(given, key, place)):
            if key in fields and key != "gates":
                kind.settings_type.check_field(key, _plain(value, folder, key))
            elif key not in {*fields, *arguments, *INSTRUMENT_ARGUMENTS}:
                raise unknown("key", key, [*fields, *sorted(arguments)])


def load_borrowed_instrument(station: Station, awg: Instrument) -> None:
    """Load the instrument whose connection `awg` borrows."""
    entry = station.entries.get(awg.name, {}) if isinstance(station, FileStation) else {}
    load_if_left_out(station, (entry.get("init") or {}).get("instrument"))


def load_if_left_out(station: Station, name: Any) -> None:
    """Load one of the file's instruments that `only_ours` left out."""
    entries = station.entries if isinstance(station, FileStation) else {}
    if isinstance(name, str) and name in entries and not Instrument.exist(name):
        with located(place_of(entries, name)):
            _load(station, name)


def _load(station: Station, name: str) -> None:
    if Instrument.exist(name):
        raise InputError(
            f"an instrument named {name!r} is already open. Close it, or pass the open station "
            "instead of its file. A `with open_station(...)` block closes its own at the end."
        )
    try:
        station.load_instrument(name)
    except BaseException as error:
        if Instrument.exist(name):
            Instrument.find_instrument(name).close()
        if isinstance(error, QeedError) or not isinstance(error, Exception):
            raise
        mistake = isinstance(error, TypeError | ValueError | KeyError | AttributeError)
        raise (InputError if mistake else InstrumentError)(
            f"cannot load {name}: {error}"
        ) from error
