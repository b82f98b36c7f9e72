"""Changed settings as text."""

from collections.abc import Iterator, Mapping
from typing import Any

from qeed_lab import units
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.crosstalk import Crosstalk, StarkShift
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.files.schema import kind_of
from qeed_lab.pulses import NoiseSpectrum, Pulse
from qeed_lab.pulses.gate_sets import GateSet

_LONGEST_LIST = 12


def change_rows(changes: Mapping[str, tuple[Any, Any]]) -> list[list[str]]:
    """(before, after) values as the text of a table, with a header row.

    A value that went back to where it was, as `sweet_spot` does on parking, has no row.
    """
    rows = (row for k, (old, new) in changes.items() if old != new for row in _rows(k, old, new))
    return [["Setting", "Before", "After"], *rows]


def _rows(name: str, old: Any, new: Any) -> Iterator[list[str]]:
    """Of two sets of gates, or two values that would look alike, only the parts that differ."""
    texts = [_shown(name, old), _shown(name, new)]
    are_alike = texts[0] == texts[1]
    if name.rpartition(".")[2] == "gate_set" and isinstance(old, dict) and isinstance(new, dict):
        moved = [key for key, gate in new["gates"].items() if gate != old["gates"].get(key)]
        tuned = f"; {', '.join(moved)} retuned" * bool(moved)
        yield [
            name,
            texts[0],
            texts[1] + (tuned if old.get("design") == new.get("design") else "; another design"),
        ]
    elif (
        isinstance(old, dict) and isinstance(new, dict) and (are_alike or _are_comparable(old, new))
    ):
        for key in (key for key in old | new if old.get(key) != new.get(key)):
            yield from _rows(f"{name}.{key}", old.get(key), new.get(key))
    elif are_alike and isinstance(old, list) and isinstance(new, list) and old != new:
        first = next(k for k, (a, b) in enumerate(zip(old, new, strict=True)) if a != b)
        yield from _rows(f"{name}[{first}]", old[first], new[first])
    else:
        yield [name, *(map(str, (old, new)) if are_alike else texts)]


def _are_comparable(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Weights, discriminators and spectra are only summed up, as is a pulse with a new name."""
    is_summed_up = "made_for" in old or "at_1hz" in old or _of_source(old)
    return not is_summed_up and old.get("name") == new.get("name")


def _of_source(entry: dict[str, Any]) -> str:
    """A crosstalk entry or a Stark shift with its errors, or nothing for any other mapping."""

    def number(key: str, error_key: str, unit: str, scale: float = 1) -> str:
        value, error = scale * entry[key], scale * (entry.get(error_key) or 0)
        return units.show_with_error(value, error, unit) if error else units.show(value, unit, 5)

    known = {key for key, value in entry.items() if value is not None}
    if not all(isinstance(entry[key], int | float) for key in known):
        return ""
    if "shift" in known and known <= StarkShift.model_fields.keys():
        return number("shift", "error", "Hz")
    if "share" in known and known <= Crosstalk.model_fields.keys():
        phase = f" at {number('phase', 'phase_error', 'rad')}" if "phase" in known else ""
        return number("share", "share_error", "%", 100) + phase
    return ""


def _shown(name: str, value: Any) -> str:
    """A qubit's setting, given as plain data and named `q0.frequency` or `frequency`, as text."""
    key = name.rpartition(".")[2]
    known = QubitSettings.model_fields.get(key) or CouplerSettings.model_fields.get(key)
    known = known or Pulse.model_fields.get(key)
    known = known or Crosstalk.model_fields.get(key) or StarkShift.model_fields.get(key)
    kind = units.ANGLE if key == "phase_error" else kind_of(known) if known else None
    if kind and isinstance(value, int | float):
        return units.show(value, kind.unit, 10 if kind is units.CARRIER else 5)
    if "shift_per_volt" in name.split(".")[-2:] and isinstance(value, int | float):
        return f"{units.show(value, 'Hz', 5)}/V"
    if isinstance(value, dict) and (text := _of_source(value)):
        return text
    if key == "gate_set" and isinstance(value, dict):
        return GateSet.checked(value).summary
    if key == "noise_spectrum" and isinstance(value, dict):
        return NoiseSpectrum.checked(value).summary
    if isinstance(value, dict) and "shape" in value:
        return f"{value.get('name')} x {value.get('amplitude', 1):.5g}"
    if isinstance(value, dict) and "made_for" in value:
        count = len(value.get("centres") or value["values"])
        return f"{count} {'states' if 'centres' in value else 'steps'}"
    if isinstance(value, dict):
        return ", ".join(f"{k}: {_shown(k, each)}" for k, each in value.items()) or "the default"
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"{len(value)} values"
    if isinstance(value, list):
        return "[" + ", ".join(_shown("", part) for part in value) + "]"
    if isinstance(value, float):
        return f"{value:.5g}"
    return "not set" if value is None else str(value)
