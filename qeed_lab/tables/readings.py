"""A table's numbers, in SI and with their noise, once it is known what its columns mean."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.fitting.observed import Fractions, Observed, Photons
from qeed_lab.fitting.sweep import Sweep, in_order, oriented, projected
from qeed_lab.tables.layout import Axis, Layout, polar_units, shortest_name, turns_of
from qeed_lab.tables.options import SWEEP
from qeed_lab.tables.roles import READINGS, Known, ask, columns_of, stating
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
    table = layout.table
    labels = {name: np.char.lower(column.cells) for name, column in layout.labels.items()}
    kinds = labels.pop("kind", None)
    if kinds is not None and (odd := set(kinds) - {"data", "cal0", "cal1"}):
        column, text = layout.labels["kind"], f"`kind` holds {str(min(odd))!r}."
        answers = [{"by": shortest_name(table, column)}, stating({column: "ignore"})]
        raise ask(table, f"{text} Use data, cal0 or cal1 to mark reference points.", answers)
    x, unit = axis_values(table, layout.axis, axis)
    label = layout.axis.name.replace("_", " ")
    sweep = Sweep(x, _with_scatter(_readings(layout, kinds)), label, unit, labels, layout.warnings)
    require_alike(layout, x, sweep.y)
    if not layout.labels and set(np.unique(sweep.y)) == {0, 1} and not sweep.data.has_errors:
        x, group, count = np.unique(x, return_inverse=True, return_counts=True)
        if count.min() > 1:  # single shots become counts
            data = Observed(np.bincount(group, sweep.y) / count, count * 1.0, is_population=True)
            return replace(sweep, x=x, data=data)
    return in_order(sweep, kinds)


def axis_values(table: Table, column: Known, axis: Axis) -> tuple[np.ndarray, str]:
    """An amplitude may come with no unit, as a fraction of full scale."""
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
    if not column.is_stated and any(c.is_numeric and c.role == "" for c in columns_of(table)):
        answers.append(stating({column: "ignore"}))
    raise ask(table, f"column {column.header!r} {doubt}. State its true unit.", answers)


def _is_within(size: float, kind: Kind, trust: int) -> bool:
    low, high = _REACH[kind.unit][trust] if kind.unit in _REACH else (0, math.inf)
    return not size or low <= size <= high


def _readings(layout: Layout, kinds: np.ndarray | None) -> Observed:
    table, signal = layout.table, layout.signal
    shots, zeros, error = map(signal.get, ("shots", "zeros", "error"))
    if (counted := signal.get("counts")) and (shots or zeros):
        return oriented(_counted(table, counted, shots, zeros), kinds)
    sigma = table.errors(error) if error else None
    if p1 := signal.get("p1"):
        y = table.numbers(p1) * (0.01 if p1.unit == "%" else 1)
        if np.abs(y - 0.5).max() > 1.5:
            text = f"{p1.header} must be about 0 to 1, unless it holds percentages."
            raise ask(table, text, [stating({p1: ":%"}), stating({p1: "signal"})])
        number = table.between(shots, 1, _MOST_SHOTS) if shots and sigma is None else None
        return Observed(y, number, sigma, is_population=True)
    y, first = signals_of(layout), _first(layout)
    if sigma is not None:  # an error in decibels is a share of its reading
        return Observed(y, sigma=sigma * y * math.log(10) / 20 if _in_decibels(first) else sigma)
    if (counted or "count" in first.name) and np.isrealobj(y) and y.min() >= 0 and kinds is None:
        return Observed(y, scatter=Photons())
    return projected(y + 0j, kinds)


def _with_scatter(data: Observed) -> Observed:
    """Whatever their name, readings that fill much of 0 to 1 may be fractions of shots."""
    is_like_one = data.y.min() >= 0 and data.y.max() <= 1 and np.ptp(data.y) > 0.5
    if data.has_errors or data.scatter or not (data.is_population or is_like_one):
        return data
    return replace(data, scatter=Fractions())


def _counted(table: Table, counted: Known, shots: Known | None, zeros: Known | None) -> Observed:
    ones = table.numbers(counted)
    total = table.numbers(shots) if shots else ones + table.numbers(zeros or counted)
    if np.any(bad := (ones < 0) | (ones > total) | (total < 1) | (total > _MOST_SHOTS)):
        line = table.lines[np.argmax(bad)]
        raise InputError(f"{table.source}, line {line}: counts must lie between 0 and the shots.")
    fractions = 1 - ones / total if counted.name == "survived" else ones / total
    return Observed(fractions, shots=total, is_population=True)


def signals_of(layout: Layout, *, is_magnitude: bool = False) -> np.ndarray:
    """One real column, or I + 1j Q from two quadratures or from a magnitude and a phase."""
    table, first = layout.table, _first(layout)
    if "q" in layout.signal and "i" in layout.signal:
        i, q = layout.signal["i"], layout.signal["q"]
        if i.unit.lower() != q.unit.lower():
            text = f"{i.header} and {q.header} differ in unit, so they are not two quadratures."
            answers = [stating({i: "ignore", q: "signal"}), stating({i: "signal", q: "ignore"})]
            raise ask(table, text, [*answers, stating({i: ":a.u.", q: ":a.u."})])
        return table.numbers(i) + 1j * table.numbers(q)
    phase = layout.signal.get("phase") if "magnitude" in layout.signal else None
    if _in_decibels(first):
        sizes = table.from_decibels(first)
    else:
        sizes = table.numbers(first) * (0.01 if first.unit == "%" else 1)
    is_negative = (phase or is_magnitude) and sizes.min() < 0
    has_no_unit = phase and not (phase.unit and ANGLE.scale_of(phase.unit))
    if is_negative or has_no_unit:
        doubts = [f"{first.header} is below 0, as only a magnitude in dB can be"] * bool(
            is_negative
        )
        doubts += [f"{phase.header} is in neither deg nor rad"] if phase and has_no_unit else []
        units = dict.fromkeys((a, b * bool(has_no_unit)) for a, b in polar_units(first, phase))
        answers = [
            stating({first: f":{size}"} | ({phase: f":{angle}"} if phase and angle else {}))
            for size, angle in units
        ]
        raise ask(table, f"{', and '.join(doubts)}. State the units.", answers)
    return sizes * np.exp(1j * table.numbers(phase, ANGLE)) if phase else sizes


def _first(layout: Layout) -> Known:
    return next(layout.signal[role] for role in READINGS if role in layout.signal)


def _in_decibels(column: Known) -> bool:
    return "db" in column.unit.lower() if column.unit else column.name.endswith(("_db", "_dbm"))


def require_alike(layout: Layout, x: np.ndarray, y: np.ndarray) -> None:
    """Repeats differ from their mean by noise, which is not smooth. An offset does no harm."""
    _, point, count = np.unique(x, return_inverse=True, return_counts=True)
    repeats = {shortest_name(layout.table, c): np.array(c.cells) for c in layout.repeats}
    is_repeated = 1 < count.min() <= count.max() <= _MOST_COMPARED and len(count) > _FEWEST_COMPARED
    if is_repeated and not (repeats or layout.labels or layout.is_pooled):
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
