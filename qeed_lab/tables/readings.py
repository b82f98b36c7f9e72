"""A table's numbers, in SI and with their noise, once it is known what its columns mean."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, special

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Column, Table
from qeed_lab.fitting.observed import Fractions, Observed, Photons
from qeed_lab.fitting.sweep import Sweep, oriented, projected
from qeed_lab.tables.layout import (
    COUNTS,
    ZEROS,
    Axis,
    Layout,
    SeveralChannels,
    are_parts,
    is_error,
)
from qeed_lab.units import ANGLE, NUMBER, Kind

_MOST_SHOTS = 1e15
_LEAST_BARE_FREQUENCY = 1e5
_CLEAR_SIGMAS, _SLOW_TERMS = 4, 4
_MOST_COMPARED = 100


def sweep_of(layout: Layout, axis: Axis) -> Sweep:
    table = layout.table
    labels = {name: np.char.lower(column.cells) for name, column in layout.labels.items()}
    kinds = labels.pop("kind", None)
    if kinds is not None and (odd := set(kinds) - {"data", "cal0", "cal1"}):
        raise InputError(f"{table.source}: `kind` holds {min(odd)!r}. Use data, cal0 or cal1.")
    x, unit = axis_values(table, layout.axis, axis)
    label = layout.axis.name.replace("_", " ")
    if layout.is_repeated:
        return _stacked(layout, Sweep(x, Observed(x), label, unit, labels), kinds)
    sweep = Sweep(
        x, _with_scatter(_readings(layout, x, kinds)), label, unit, labels, layout.warnings
    )
    for column in layout.repeats:
        _require_alike(table, sweep, np.array(column.cells), f"`by` {column.name}")
    order = np.lexsort((sweep.y, sweep.x))
    sweep = sweep[order if kinds is None else order[kinds[order] == "data"]]
    if not labels and not layout.repeats and kinds is None:
        sweep = _repeats_joined(table, sweep, order)
    return sweep


def axis_values(table: Table, column: Column, axis: Axis) -> tuple[np.ndarray, str]:
    """An amplitude may come with no unit, as a fraction of full scale."""
    kind = next((each for each in axis.kinds if each.scale_of(column.unit)), axis.kinds[0])
    if kind.unit == "V" and column.unit.lower() in ("", "%", "a.u.", "au", "arb", "arb. units"):
        return table.numbers(column) * (0.01 if column.unit == "%" else 1), ""
    values = table.numbers(column, kind)
    if not column.unit and _is_absurd(float(np.abs(values).max()), kind):
        raise InputError(
            f"{table.source}: column {column.header!r} has no unit, and {np.abs(values).max():g} "
            f"{kind.unit} is absurd. Put the unit in the header, as in `{column.header} "
            f"({kind.likely_units[0]})`, or give `x_unit`."
        )
    if not kind.signed and values.min() < 0:
        raise InputError(f"{table.source}: column {column.header!r} must not be negative.")
    return values, kind.unit


def _is_absurd(size: float, kind: Kind) -> bool:
    return size > kind.largest_bare or (kind.unit == "Hz" and size < _LEAST_BARE_FREQUENCY)


def _readings(layout: Layout, x: np.ndarray, kinds: np.ndarray | None) -> Observed:
    table, (first, *more) = layout.table, layout.signal
    shots, zeros = table.find("shots"), table.find(*ZEROS)
    errors = [each for each in table.columns if is_error(each) and each not in layout.signal]
    own = [each for each in errors if each.name.startswith(first.name) or "_" not in each.name]
    error = more[0] if len(more) == 1 and is_error(more[0]) else next(iter(own), None)
    if more and more[0] is not error and more[0] not in (shots, zeros):
        return projected(_paired(layout, x), kinds)
    if first.name in COUNTS and (shots or zeros):
        return oriented(_counted(table, first, shots, zeros), kinds)
    y = table.numbers(first, NUMBER if first.name == "p1" or first.unit == "%" else None)
    sigma = table.errors(error) if error else None
    if first.name == "p1":
        if np.abs(y - 0.5).max() > 1.5:
            raise InputError(f"{table.source}: p1 must be about 0 to 1. Head percentages `p1 (%)`.")
        number = table.between(shots, 1, _MOST_SHOTS) if shots and sigma is None else None
        return Observed(y, number, sigma, is_population=True)
    if sigma is not None:
        return Observed(y, sigma=sigma)
    if "count" in first.name and y.min() >= 0 and kinds is None:
        return Observed(y, scatter=Photons())
    return projected(y + 0j, kinds)


def _with_scatter(data: Observed) -> Observed:
    """Whatever their name, readings that fill much of 0 to 1 may be fractions of shots."""
    is_like_one = data.y.min() >= 0 and data.y.max() <= 1 and np.ptp(data.y) > 0.5
    if data.has_errors or data.scatter or not (data.is_population or is_like_one):
        return data
    return replace(data, scatter=Fractions())


def _counted(table: Table, counted: Column, shots: Column | None, zeros: Column | None) -> Observed:
    ones = table.numbers(counted)
    total = table.numbers(shots) if shots else ones + table.numbers(zeros or counted)
    if np.any(bad := (ones < 0) | (ones > total) | (total < 1) | (total > _MOST_SHOTS)):
        line = table.lines[np.argmax(bad)]
        raise InputError(f"{table.source}, line {line}: counts must lie between 0 and the shots.")
    fractions = 1 - ones / total if counted.name == "survived" else ones / total
    return Observed(fractions, shots=total, is_population=True)


def _paired(layout: Layout, x: np.ndarray) -> np.ndarray:
    """Two columns that are not named as parts of one signal must at least move together."""
    signals = signals_of(layout)
    if not are_parts(*layout.signal) and not layout.is_stated:
        centred = (signals - signals.mean())[np.argsort(x, kind="stable")]
        across = (centred * np.exp(-0.5j * np.angle((centred**2).sum()))).imag
        if (_is_smooth(across) or _is_bent(across)) and np.ptp(across) > 1e-4 * np.ptp(
            centred.real
        ):
            raise SeveralChannels(
                layout.table.source, {c.header: (c.header,) for c in layout.signal}
            )
    return signals


def signals_of(layout: Layout) -> np.ndarray:
    """One real column, or I + 1j Q from two quadratures or from a magnitude and a phase."""
    table, columns = layout.table, layout.signal
    if len(columns) > 2:
        raise InputError(f"{table.source}: `y` names {len(columns)} columns. Name one, or two.")
    if len(columns) == 1:
        return table.numbers(columns[0])
    if phase := phase_among(columns):
        if not phase.unit:
            raise InputError(f"{table.source}: head the phase `phase (deg)` or `phase (rad)`.")
        size = columns[columns[0] is phase]
        return magnitudes(table, size) * np.exp(1j * table.numbers(phase, ANGLE))
    if columns[0].unit.lower() != columns[1].unit.lower():
        raise InputError(
            f"{table.source}: {columns[0].header} and {columns[1].header} differ in unit, so they "
            "are not two quadratures. Name the signal with the option `y`."
        )
    return table.numbers(columns[0]) + 1j * table.numbers(columns[1])


def phase_among(columns: tuple[Column, ...]) -> Column | None:
    return next((c for c in columns if "phase" in c.name or c.unit in ("deg", "rad")), None)


def magnitudes(table: Table, column: Column) -> np.ndarray:
    in_decibels = "db" in column.unit.lower() or column.name.endswith(("_db", "_dbm"))
    return table.from_decibels(column) if in_decibels else table.numbers(column)


def _stacked(layout: Layout, sweep: Sweep, kinds: np.ndarray | None) -> Sweep:
    """A column for each repetition. One that was interrupted is shorter."""
    table, rows, parts = layout.table, list[np.ndarray](), []
    for place in map(table.columns.index, layout.signal):
        own = table.without_gaps([table.columns[place]])
        rows.append(np.flatnonzero(np.isin(table.lines, own.lines)))
        parts.append(own.numbers(own.columns[place]))
    every, groups = np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))
    kinds = None if kinds is None else kinds[every]
    gaps = len(table.lines) * len(rows) - len(every)
    warnings = (
        *layout.warnings,
        *[f"{gaps} cells that are empty or NaN were left out"] * bool(gaps),
    )
    whole = replace(
        sweep[every],
        data=_with_scatter(projected(np.concatenate(parts) + 0j, kinds)),
        warnings=warnings,
    )
    _require_alike(table, whole, groups, "`by` channel")
    order = np.lexsort((whole.y, whole.x))
    return whole[order if kinds is None else order[kinds[order] == "data"]]


def _repeats_joined(table: Table, sweep: Sweep, rows: np.ndarray) -> Sweep:
    """Single shots become counts. Whole sweeps that follow each other must be alike."""
    x, group, count = np.unique(sweep.x, return_inverse=True, return_counts=True)
    if count.min() < 2:
        return sweep
    if set(np.unique(sweep.y)) == {0, 1} and not sweep.data.has_errors:
        data = Observed(np.bincount(group, sweep.y) / count, count * 1.0, is_population=True)
        return replace(sweep, x=x, data=data)
    if count.max() <= _MOST_COMPARED and len(x) > 2 * _CLEAR_SIGMAS:
        turn = np.empty(len(rows), dtype=int)
        turn[np.lexsort((rows, group))] = np.arange(len(rows)) - np.repeat(
            np.cumsum(count) - count, count
        )
        _require_alike(table, sweep, turn, "`by`, after adding a column that tells them apart")
    return sweep


def _require_alike(table: Table, sweep: Sweep, groups: np.ndarray, how: str) -> None:
    """Repeats differ from their mean by noise, which is not smooth. An offset does no harm."""
    _, point = np.unique(sweep.x, return_inverse=True)
    apart = sweep.y - (np.bincount(point, sweep.y) / np.bincount(point))[point]
    _, group = np.unique(groups, return_inverse=True)
    apart -= (np.bincount(group, apart) / np.bincount(group))[group]
    is_large = np.std(apart) > 0.01 * np.ptp(sweep.y)
    if is_large and _is_smooth(apart[np.lexsort((sweep.x, group))], 1 - 1 / (group.max() + 1)):
        raise InputError(
            f"{table.source}: its repeated sweeps differ by more than their noise, so one fit "
            f"would pool unlike data. Fit each with {how}."
        )


def _is_smooth(values: np.ndarray, independent: float = 1.0) -> bool:
    """Whether neighbours are more alike than noise would make them."""
    products = values[1:] * values[:-1]
    return bool(
        products.sum() * math.sqrt(independent)
        > _CLEAR_SIGMAS * (values @ values) / math.sqrt(len(values))
    )


def _is_bent(values: np.ndarray) -> bool:
    """Whether the slowest few cosines hold more than their share of noise."""
    power = fft.dct(values, norm="ortho")[1:] ** 2
    slow, rest = power[:_SLOW_TERMS], power[_SLOW_TERMS:]
    return (
        len(rest) > 1
        and special.fdtrc(len(slow), len(rest), slow.mean() / (rest.mean() or 1)) < 1e-3
    )
