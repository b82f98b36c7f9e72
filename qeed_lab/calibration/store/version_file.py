"""One version of a calibration as a file, and telling whether that file is whole."""

import json
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.ports import PORT_TYPES
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Record, check_format_version, kind_of
from qeed_lab.files.text import read_text, write_text
from qeed_lab.files.yaml_text import read_yaml, without, yaml_text
from qeed_lab.units import Kind, computed

CALIBRATION_FORMAT_VERSION = 3
# Most beginnings of a YAML file are valid YAML, so the first line promises the last.
_FIRST_LINE = "# A qeed-lab calibration. It is whole only if its last line is three dots.\n"
_LAST_LINE = "...\n"

ByInstrument = dict[str, dict[str, Any]]


class Step(Record):
    """One routine's part in a bring-up."""

    time: str
    cause: str
    settings: tuple[str, ...]
    measurement: int = 0
    """Its place in the run's `measurements`."""


class Version(Record):
    """All the calibrated settings at one time, by qubit or coupler."""

    number: int = 0
    time: str = ""
    cause: str = ""
    run: str = ""
    settings: ByInstrument = Field(default_factory=dict)
    replaces: ByInstrument = Field(default_factory=dict)
    """The station's own values that these stand in for."""
    errors: dict[str, dict[str, Annotated[float, Field(gt=0, allow_inf_nan=False)]]] = Field(
        default_factory=dict
    )
    """The standard deviations of the settings that were measured with one."""
    rests_on: dict[str, dict[str, dict[str, float | int | bool | str | None]]] = Field(
        default_factory=dict
    )
    """For each value that rests on other settings, what those were when it was measured."""
    steps: tuple[Step, ...] = ()
    """Of a bring-up, which is one version however many routines it takes."""

    def __repr__(self) -> str:
        origin = f"{self.cause} at {self.time}" if self.number else "the station file"
        return f"<Version {self.number}: {origin}, of {', '.join(self.settings) or 'nothing'}>"

    def changes_since(self, before: "Version") -> dict[str, tuple[Any, Any]]:
        """`qubit.setting`: (old, new) for what differs."""
        was = _flat(self.replaces) | _flat(before.settings)
        now = _flat(before.replaces) | _flat(self.settings)
        return {key: (was.get(key), now.get(key)) for key in now if was.get(key) != now.get(key)}


def write_version(path: Path, version: Version) -> None:
    data = {"format_version": CALIBRATION_FORMAT_VERSION, **version.model_dump(mode="json")}
    write_text(path, _FIRST_LINE + yaml_text(data) + _LAST_LINE)


def read_version(path: Path) -> Version:
    text, cut_short = read_text(path), InputError(f"{path} is cut short.")
    promises_its_end = _FIRST_LINE.startswith(text[: len(_FIRST_LINE)])
    if promises_its_end and f"\n{_LAST_LINE}" not in text:
        raise cut_short
    data = read_yaml(path)
    check_format_version(data, CALIBRATION_FORMAT_VERSION, str(path))
    version = Version.checked(without(data, "format_version"), str(path))
    if not promises_its_end and _stops_early(text, list(data), version):
        raise cut_short
    with located(str(path)):
        _check_values(version)
    return version


def _check_values(version: Version) -> None:
    """Refuse what no station could take. The rest is judged when a station is opened."""
    for name, value in (*_flat(version.settings).items(), *_flat(version.replaces).items()):
        try:
            json.dumps(value, allow_nan=False, default=str)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not made of finite numbers.") from None
    for name, value in _flat(version.settings).items():
        if value is not None and (kind := _kind_of_setting(name.rpartition(".")[2])):
            with located(name), computed():
                kind.parse(value)


@cache
def _kind_of_setting(key: str) -> Kind | None:
    """If it is the same for every instrument that has such a setting."""
    records = (QubitSettings, CouplerSettings, *PORT_TYPES.values())
    kinds = {kind_of(each.model_fields[key]) for each in records if key in each.model_fields}
    return kinds.pop() if len(kinds) == 1 else None


def _stops_early(text: str, keys: list[str], version: Version) -> bool:
    """Whether this is only the beginning of a file of the first release, which has no end mark."""
    usual = ["format_version", "number", "time", "cause", "run", "settings", "replaces"]
    if keys != usual[: len(keys)]:
        return False  # written by hand
    gates = [values.get("gates") for values in version.replaces.values()]
    pulses = [pulse for each in gates if isinstance(each, dict) for pulse in each.values()]
    return (
        keys != usual
        or not text.endswith("\n")
        or text.rstrip().endswith(":")
        or not _flat(version.settings).keys() <= _flat(version.replaces).keys()
        # That is the last key of a pulse.
        or any(isinstance(pulse, dict) and "designed_for" not in pulse for pulse in pulses)
    )


def _flat(settings: ByInstrument) -> dict[str, Any]:
    return {f"{qubit}.{k}": v for qubit, values in settings.items() for k, v in values.items()}
