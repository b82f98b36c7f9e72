"""How well each setting is known, so that a rough value never replaces a finer one."""

import math
from collections.abc import Collection, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from qeed_lab.fitting.results import Fit
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench

# By instrument, setting and value, so that a value which is put back has its error again.
_MEASURED = WeakKeyDictionary[Any, dict[str, dict[float, float]]]()
_FINER, _AGREEING_SIGMAS = 2, 3
# A setting that means something only beside another.
_COMPANIONS = {"drag": "gates", "rabi_per_volt": "compression"}


def errors_from(fit: Fit, settings: Mapping[str, Any]) -> dict[str, float]:
    """The standard deviation of each new setting that the fit has a value for."""
    errors = {name: fit.values[name].error for name in settings if name in fit.values}
    if "frequency" in settings and (offset := fit.values.get("frequency_offset")):
        errors["frequency"] = offset.error
    if "rabi_per_volt" in settings and (gain := fit.values.get("gain")):
        errors["rabi_per_volt"] = settings["rabi_per_volt"] * gain.error / gain.value
    return {
        name: float(error)
        for name, error in errors.items()
        if isinstance(settings[name], float) and 0 < error < math.inf
    }


def known_errors(bench: Bench, name: str) -> dict[str, float]:
    """Of the settings that hold values which were measured, on a basis that has not moved."""
    measured, now = _MEASURED.get(instrument := bench.tunable[name], {}), instrument.settings
    errors = {k: own[value] for k, own in measured.items() if (value := getattr(now, k)) in own}
    doubted = {each.place[:2] for each in dependents_of(bench).doubted}
    return {key: error for key, error in errors.items() if (name, key) not in doubted}


def remember_errors(bench: Bench, name: str, errors: Mapping[str, float]) -> None:
    measured = _MEASURED.setdefault(instrument := bench.tunable[name], {})
    for key, error in errors.items():
        if isinstance(value := getattr(instrument.settings, key), float):
            measured.setdefault(key, {})[value] = error


def finer_ones(
    bench: Bench, name: str, settings: Mapping[str, Any], errors: Mapping[str, float]
) -> list[str]:
    """The present settings that are much finer than the new ones, and agree with them."""
    now: Any = bench.tunable[name].settings
    finer = []
    for key, known in known_errors(bench, name).items():
        if key not in errors or errors[key] < _FINER * known:
            continue
        if key == "rabi_per_volt" and settings.get("compression", 0) and not now.compression:
            continue
        if abs(settings[key] - getattr(now, key)) < _AGREEING_SIGMAS * math.hypot(
            known, errors[key]
        ):
            finer.append(key)
    return finer


def without(settings: Mapping[str, Any], kept: Collection[str]) -> dict[str, Any]:
    dropped = {*kept, *map(_COMPANIONS.get, kept)}
    return {key: value for key, value in settings.items() if key not in dropped}
