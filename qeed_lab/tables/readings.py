"""A table's numbers, in SI and with their noise, once it is known what its columns mean."""

import math
import re
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Column, base_unit
from qeed_lab.fitting.observed import Fractions, Observed, Photons
from qeed_lab.fitting.sweep import Sweep, oriented, projected
from qeed_lab.tables.layout import Axis, Layout, shortest_name, turns_of
from qeed_lab.tables.options import SWEEP
from qeed_lab.tables.roles import ask, stating
from qeed_lab.units import ANGLE, Kind

_MOST_SHOTS = 1e15
_CLEAR_SIGMAS = 4
_FEWEST_COMPARED, _MOST_COMPARED = 8, 100
_ARBITRARY = ("", "a.u.", "au", "arb", "arb. unit", "arb. units")
_UNITS = {"s": ("us", "ns", "ms", "s"), "Hz": ("GHz", "MHz", "kHz", "Hz"), "V": ("V", "mV")}
# How far a sweep may reach: with no unit, with the file's, and with the user's.
_REACH = {
    "s": ((1e-11, 0.1), (1e-11, 100), (1e-15, 1e6)),
    "Hz": ((1e5, 1e11), (100, 1e11), (1e-3, 1e15)),
    "V": ((0, math.inf), (1e-7, 20), (1e-12, 1e5)),
}


def sweep_of(layout: Layout, axis: Axis) -> Sweep:
    x, unit = axis_values(layout, axis)
    rows, data = readings_of(layout, x)
    labels = {k: np.char.lower(c.cells)[rows] for k, c in layout.labels.items() if k != "kind"}
    return Sweep(x[rows], data, layout.axis.name.replace("_", " "), unit, labels, layout.warnings)


def readings_of(layout: Layout, x: np.ndarray) -> tuple[np.ndarray, Observed]:
    """The rows that hold data, in order of `x`, and their readings. Single shots become counts."""
    table, column = layout.table, layout.labels.get("kind")
    kinds = np.char.lower(column.cells) if column else None
    if column and (odd := set(map(str.lower, column.cells)) - {"data", "cal0", "cal1"}):
        answers = [{"by": shortest_name(table, column)}, stating({column: "ignore"})]
        raise ask(table, f"`kind` holds {min(odd)!r}. Use data, cal0 or cal1.", answers)
    data = _readings(layout, kinds)
    # Whatever their name, readings that fill much of 0 to 1 may be fractions of shots.
    is_like_one = data.y.min() >= 0 and data.y.max() <= 1 and np.ptp(data.y) > 0.5
    if (data.is_population or is_like_one) and not (data.has_errors or data.scatter):
        data = replace(data, scatter=Fractions())
    require_alike(layout, x, data.y)
    if set(np.unique(data.y)) == {0, 1} and not data.has_errors:
        keys = np.rec.fromarrays([x, *(each.cells for each in layout.labels.values())])
        _, rows, group, count = np.unique(keys, True, True, True)
        if count.min() > 1 and not column:
            shares = np.bincount(group, data.y) / count
            return rows, Observed(shares, count * 1.0, is_population=True)
    rows = np.lexsort((data.y, x))
    rows = rows if kinds is None else rows[kinds[rows] == "data"]
    return rows, data[rows]


def axis_values(layout: Layout, axis: Axis) -> tuple[np.ndarray, str]:
    """An amplitude may come with no unit, as a fraction of full scale."""
    table, column = layout.table, layout.axis
    kind = next((each for each in axis.kinds if each.scale_of(column.unit)), axis.kinds[0])
    values = table.numbers(column)
    if kind.unit in ("V", "") and column.unit.lower() in (*_ARBITRARY, "%"):
        return values * (0.01 if column.unit == "%" else 1), ""
    size, scale = float(np.abs(values).max()), kind.scale_of(column.unit)
    if not scale:
        doubt = f"must hold {kind.name}, but {kind.why_not_in(column.unit)}"
    elif not _is_within(size * scale, kind, bool(column.unit) + column.has_stated_unit):
        doubt = "" if column.unit else "has no unit, and "
        doubt += f"reaches {size * scale:g} {kind.unit}, which is absurd"
    elif not kind.signed and values.min() < 0:
        raise InputError(f"{table.source}: column {column.header!r} must not be negative.")
    else:
        return values * scale, kind.unit
    units = ["a.u."] * (kind.unit in ("V", "")) + [
        unit
        for each in axis.kinds
        for unit in _UNITS.get(each.unit, ())
        if _is_within(size * (each.scale_of(unit) or 1), each, 1 + (unit == column.unit))
    ]
    answers = [stating({column: f":{unit}"}) for unit in units]
    if not column.is_stated and any(c.is_numeric and c.role == "" for c in table.columns):
        answers.append(stating({column: "ignore"}))
    raise ask(table, f"column {column.header!r} {doubt}. State its true unit.", answers)


def _is_within(size: float, kind: Kind, trust: int) -> bool:
    low, high = _REACH[kind.unit][trust] if kind.unit in _REACH else (0, math.inf)
    return not size or low <= size <= high


def _readings(layout: Layout, kinds: np.ndarray | None) -> Observed:
    table, signal, (first, *_) = layout.table, layout.signal, layout.signal.values()
    shots, zeros, error = map(signal.get, ("shots", "zeros", "error"))
    if (counted := signal.get("counts")) and (other := shots or zeros):
        ones = table.numbers(counted)
        total = table.between(other, 0, _MOST_SHOTS) + (0 if shots else ones)
        is_bad = (ones < 0) | (ones > total) | (total < 1) | (total > _MOST_SHOTS)
        table.refuse(counted, is_bad, "a count between 0 and the shots")
        shares = 1 - ones / total if counted.name == "survived" else ones / total
        return oriented(Observed(shares, shots=total, is_population=True), kinds)
    y, sigma = signals_of(layout), None
    if error and (stated := table.between(error, 0, math.inf)).any():
        own = replace(error, unit=error.unit or first.unit)
        scale = (0.01 if own.unit == "%" else 1) * (_ratio(own, first) or 1)
        # An error of zero, from a count of zero, is not infinite knowledge.
        sigma = scale * np.where(stated > 0, stated, stated[stated > 0].min())
    if first.role in ("p1", "fidelity") and np.abs(y - 0.5).max() > 1.5:
        text = f"{first.header} must be about 0 to 1, unless it holds percentages."
        raise ask(table, text, [stating({first: ":%"}), stating({first: "signal"})])
    if first.role == "p1":
        number = table.between(shots, 1, _MOST_SHOTS) if shots and sigma is None else None
        return Observed(y, number, sigma, is_population=True)
    if first.role == "fidelity":
        return Observed(1 - y, sigma=sigma)
    if sigma is not None:  # an error in decibels is a share of its reading
        return Observed(y, sigma=sigma * y * math.log(10) / 20 if _in_decibels(first) else sigma)
    if (counted or "count" in first.name) and np.isrealobj(y) and y.min() >= 0 and kinds is None:
        return Observed(y, scatter=Photons())
    return projected(y + 0j, kinds)


def signals_of(layout: Layout, *, is_magnitude: bool = False) -> np.ndarray:
    """One real column, or I + 1j Q from two quadratures or from a magnitude and a phase."""
    table, (first, *_) = layout.table, layout.signal.values()
    if "q" in layout.signal and "i" in layout.signal:
        i, q = layout.signal["i"], layout.signal["q"]
        if not (ratio := _ratio(q, i) or float(q.unit.lower() in ("im", "imag"))):
            text = f"{i.header} and {q.header} differ in unit, so they are not two quadratures."
            meanings = {q: "ignore"}, {i: "ignore"}, {i: ":a.u.", q: ":a.u."}
            raise ask(table, text, map(stating, meanings))
        return table.numbers(i) + 1j * ratio * table.numbers(q)
    phase = layout.signal.get("phase") if "magnitude" in layout.signal else None
    scale = 0.01 if first.unit == "%" else 1
    sizes = table.from_decibels(first) if _in_decibels(first) else scale * table.numbers(first)
    units = [":dB"] if sizes.min() < 0 or _in_decibels(first) else [":linear", ":dB"]
    if phase and not phase.unit and (word := re.match(r"(deg|rad)(_|$)", phase.name)):
        phase = replace(phase, unit=word[1])
    if phase and not (phase.unit and ANGLE.scale_of(phase.unit)):
        angles = [":deg", ":rad"][:: 1 if np.abs(table.numbers(phase)).max() > math.tau else -1]
        answers = [stating({first: size, phase: angle}) for size in units for angle in angles]
        raise ask(table, f"{phase.header} is in neither deg nor rad. State the units.", answers)
    if (phase or is_magnitude) and sizes.min() < 0:
        text = f"{first.header} is below 0, as only a magnitude in dB can be."
        raise ask(table, text, [stating({first: ":dB"})])
    if (phase or is_magnitude) and re.fullmatch(".?W", first.unit):
        sizes = np.sqrt(sizes)
    return sizes * np.exp(1j * table.numbers(phase, ANGLE)) if phase else sizes


def _in_decibels(column: Column) -> bool:
    words = r"db|decibel" if column.unit else r"(^|_)(dbm?|log_?mag\w*)($|[_:])"
    return bool(re.search(words, column.unit.lower() or column.name))


def _ratio(one: Column, other: Column) -> float:
    """Of their units, or 0 if they measure different things."""
    (size, unit), (other_size, other_unit) = base_unit(one.unit), base_unit(other.unit)
    return size / other_size * (unit.lower() == other_unit.lower())


def require_alike(layout: Layout, x: np.ndarray, y: np.ndarray) -> None:
    """Repeats differ from their mean by noise, which is not smooth. An offset does no harm."""
    _, point, count = np.unique(x, return_inverse=True, return_counts=True)
    repeats = {shortest_name(layout.table, c): np.array(c.cells) for c in layout.repeats or ()}
    is_repeated = 1 < count.min() <= count.max() <= _MOST_COMPARED and len(count) > _FEWEST_COMPARED
    if is_repeated and layout.repeats == () and not layout.labels:
        repeats = {SWEEP: turns_of(layout.axis)}
    for by, groups in repeats.items():
        _, group = np.unique(groups, return_inverse=True)
        apart = y - (np.bincount(point, y) / count)[point]
        apart -= (np.bincount(group, apart) / np.bincount(group))[group]
        apart = apart[np.lexsort((x, group))]
        alike = apart[1:] @ apart[:-1] * math.sqrt(len(apart) * (1 - 1 / (group.max() + 1)))
        if np.std(apart) > 0.01 * np.ptp(y) and alike > _CLEAR_SIGMAS * (apart @ apart):
            text = f"its repeated sweeps differ by more than their noise. Fit each with `by` {by}."
            raise ask(layout.table, text, [{"by": by}, {"pool": by}])
