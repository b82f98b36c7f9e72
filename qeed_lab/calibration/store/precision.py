"""How well each setting is known, so that a rough value never replaces a finer one."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from qeed_lab.fitting.results import Estimate, Fit, is_outweighed
from qeed_lab.instruments.configured import errors_of
from qeed_lab.instruments.dependencies import BY_SOURCE
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench

# A setting that means something only beside another.
_COMPANIONS = {
    "drag": "gates",
    "rabi_per_volt": "compression",
    "e_fold": "residual",
    "residual": "e_fold",
}


def values_of(update: Mapping[str, Any]) -> dict[str, Any]:
    """An update's new settings, each without its error."""
    return {key: new.value if isinstance(new, Estimate) else new for key, new in update.items()}


def errors_from(fit: Fit, update: Mapping[str, Any]) -> dict[str, float]:
    """The standard deviation of each new setting that has one."""
    found = {k: _inferred(fit, k, v) if isinstance(v, float) else v for k, v in update.items()}
    return {
        key: float(each.error)
        for key, each in found.items()
        if isinstance(each, Estimate) and 0 < each.error < math.inf
    }


def _inferred(fit: Fit, key: str, value: float) -> Estimate | None:
    """Without this, a rough result that is given as a plain number would replace any finer one."""
    if key == "rabi_per_volt" and (gain := fit.values.get("gain")):
        return gain.times(value / gain.value)
    return fit.values.get(f"{key}_offset") or fit.values.get(key)


def known_errors(bench: Bench, name: str) -> dict[str, float]:
    """Of the settings that hold values which were measured, on a basis that has not moved."""
    doubted = {each.place[:2] for each in dependents_of(bench).doubted}
    return {k: v for k, v in errors_of(bench.tunable[name]).items() if (name, k) not in doubted}


def settings_as_known(bench: Bench, name: str) -> Any:
    """Crosstalk and Stark shifts hold their own errors, which do not count while in doubt."""
    now: Any = bench.tunable[name].settings
    if not any(getattr(now, key, None) for key in BY_SOURCE):
        return now
    doubted = {each.place[:2] for each in dependents_of(bench).doubted}
    bare = {
        key: {source: entry.without_errors() for source, entry in getattr(now, key).items()}
        for key in BY_SOURCE
        if (name, key) in doubted
    }
    return now.model_copy(update=bare)


def finer_ones(
    bench: Bench, name: str, settings: Mapping[str, Any], errors: Mapping[str, float]
) -> list[str]:
    """The present settings that are much finer than the new ones, and agree with them."""
    now: Any = bench.tunable[name].settings
    finer = []
    for key, known in known_errors(bench, name).items():
        if key not in errors:
            continue
        if key == "rabi_per_volt" and settings.get("compression", 0) and not now.compression:
            continue
        if is_outweighed(Estimate(settings[key] - getattr(now, key), errors[key]), known):
            finer.append(key)
    return finer


def without(settings: Mapping[str, Any], kept: Collection[str]) -> dict[str, Any]:
    dropped = {*kept, *map(_COMPANIONS.get, kept)}
    return {key: value for key, value in settings.items() if key not in dropped}
