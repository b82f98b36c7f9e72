"""A table's axis, signal and labels. What their roles leave open is asked."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from qeed_lab.files.tables import Column, Table
from qeed_lab.tables import roles
from qeed_lab.tables.options import CHANNEL, SWEEP, TableOptions
from qeed_lab.tables.questions import Answer, Question
from qeed_lab.tables.roles import READINGS, Channel, ask, changed, stating, stems
from qeed_lab.units import Kind

_BESIDE = ("shots", "zeros", "error")
_OF_TWO = ("i q", "magnitude:dB phase:deg", "magnitude phase", "phase magnitude", "signal error")
_FEWEST_IN_A_SLICE, _MOST_OFFERED = 3, 8
_UNORDERED, _SORTED, _EVEN = range(3)


@dataclass(frozen=True)
class Axis:
    """What a routine sweeps: its usual names, and the columns that its fit tells apart itself."""

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    labels: tuple[str, ...] = ()
    has_shots: bool = False
    """Each row is one shot, so that none is a copy."""
    extras: tuple[str, ...] = ()
    """Further columns that it knows, which do not make two rows different points."""


@dataclass(frozen=True)
class Layout:
    """Each role's columns, in a table without gaps. `reading` says all that in words.

    `signal` starts with the reading itself, before its shots or its errors.
    `repeats` tell sweeps apart that must prove alike. It is None if the user has pooled them.
    """

    table: Table
    axis: Column
    signal: Channel
    labels: Mapping[str, Column]
    repeats: tuple[Column, ...] | None
    reading: tuple[str, ...]
    warnings: tuple[str, ...]


def layout_of(table: Table, axis: Axis, options: TableOptions) -> Layout:
    table = _with_labels(roles.with_roles(table, options), axis)
    swept = _only(table, "axis") or _axis(table, axis)
    unit = {"unit": options.x_unit, "has_stated_unit": True} if options.x_unit else {}
    table = changed(table, {swept: {"role": "axis", **({} if swept.has_stated_unit else unit)}})
    if options.split == SWEEP:
        turns = turns_of(swept)
        rows = {str(turn): np.flatnonzero(turns == turn) for turn in np.unique(turns)}
        raise Question("", parts={turn: table.only(own) for turn, own in rows.items()})
    _require_one_sweep(table, axis)
    table, warnings = _tidied(_with_signal(table, options), axis)
    columns, swept = table.columns, _having(table, "axis")[0]
    signal = {k: c for k in (*READINGS, *_BESIDE) for c in _having(table, k) if c.is_chosen}
    labels = {k: c for k in ("kind", *axis.labels, *axis.extras) if (c := _only(table, k))}
    repeats = [each for each in _having(table, "repeat") if each.varies]
    used = [swept, *signal.values(), *labels.values(), *repeats, *_having(table, "by")]
    listed = {
        "axis": [swept],
        "signal": signal.values(),
        "a fit for each": _having(table, "by"),
        "pooled as repeats": repeats,
        "columns left out": [each for each in columns if each not in used],
    }
    shown = {c: c.header + f" in {c.unit}" * c.has_stated_unit for c in columns}
    reading = [f"{k}: {', '.join(shown[c] for c in v)}" for k, v in listed.items() if v]
    is_pooled = bool(options.pool) or any(each.is_stated for each in repeats)
    doubtful = None if is_pooled else tuple(repeats)
    return Layout(table, swept, signal, labels, doubtful, (*reading, *table.notes), warnings)


def _having(table: Table, *wanted: str) -> list[Column]:
    return [each for each in table.columns if each.role in wanted]


def _only(table: Table, role: str) -> Column | None:
    """A column that was given the role goes before those that are named for it."""
    found = _having(table, role)
    found = [each for each in found if each.is_stated] or found
    if len(found) > 1:
        answers = (stating(dict.fromkeys(found, "ignore") | {each: role}) for each in found)
        raise ask(table, f"several columns have the role `{role}`.", answers)
    return found[0] if found else None


def _with_labels(table: Table, axis: Axis) -> Table:
    labels = ("kind", *axis.labels, *axis.extras)
    usable = ("axis", "repeat", "ignore", "by", *READINGS, *_BESIDE, *labels)
    for each in table.columns:
        if each.is_stated and each.role not in usable:
            text = f"this fit has no use for the role `{each.role}` of {each.key}."
            raise ask(table, text, [stating({each: "ignore"})])
    free = [each for each in table.columns if not each.is_stated]
    return changed(table, {c: {"role": k} for k in labels for c in free if c.is_named([k])})


def _order(column: Column) -> int:
    """No reading steps evenly, since it has noise."""
    values = column.values[~np.isnan(column.values)].clip(-1e300, 1e300)
    distinct, counts = np.unique(values, return_counts=True)
    steps = np.diff(distinct)
    if len(steps) > 3 and np.ptp(counts) < 2 and np.ptp(steps) < 0.02 * steps[0]:
        return _EVEN
    return _SORTED if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all() else _UNORDERED


def _axis(table: Table, axis: Axis) -> Column:
    """Among those that were swept: by its name, by its unit, or because no other can be it."""
    open_ = [c for c in table.columns if not (c.is_stated or c.is_chosen) and c.is_numeric]
    free = [each for each in open_ if _may_be_axis(each, axis)]
    free = [each for each in free if each.swept] or free
    free = list({c.cells: c for c in sorted(free, key=lambda c: c.is_named(axis.names))}.values())
    free = [each for each in free if each.varies] or free
    suits = [c for c in free if any(kind.scale_of(c.unit) for kind in axis.kinds)]
    # A signal may be called `amplitude`, and be in volts.
    is_pair = len(free) == 2 == len([c for c in open_ if c.varies])
    has_even = any(_order(each) == _EVEN for each in free)
    noisy = [c for c in free if has_even and stems(c, "magnitude") and not (c.swept or _order(c))]
    # Without a header the axis comes first, unless another column looks more like one.
    is_first = not table.has_header and all(_order(c) <= bool(_order(free[0])) for c in free[1:])
    tiers = [
        [each for each in free if is_pair and _order(each) == _EVEN],
        [each for each in suits if each.is_named(axis.names) and each not in noisy],
        [c for c in suits if c.unit and (c.unit[-1] != "V" or c.swept or _order(c) == _EVEN)],
        [each for each in free if each.is_named(roles.ANY_AXIS) and _order(each)],
        free[:1] if is_first else free,
    ]
    found = next(filter(None, tiers), [])
    if len(found) == 1:
        return found[0]
    offered = sorted(found or free or open_, key=_order, reverse=True)[:_MOST_OFFERED]
    usual = " or ".join(axis.names[:3])
    text = f"cannot tell which column is the axis, which is often named {usual}."
    raise ask(table, text, [stating({each: "axis"}) for each in offered])


def _may_be_axis(column: Column, axis: Axis) -> bool:
    is_part = column.unit[-1:] != "s" and any(stems(column, k) for k in roles.PARTS)
    is_set = column.swept or column.unit.endswith("Hz") or not is_part
    is_free = not column.role and (is_set or _order(column) == _EVEN)
    return is_free or column.is_named(axis.names)


def _require_one_sweep(table: Table, axis: Axis) -> None:
    """Ask about any column that tells several sweeps apart."""
    telling = _having(table, "axis", "kind", *axis.labels)
    telling += [each for each in _having(table, "repeat") if each.is_stated]
    keys = list(zip(*(each.cells for each in telling), strict=True))
    others = [c for c in _having(table, "", "qubit", "aside") if not c.is_chosen and c.varies]
    readings = [c for c in _having(table, "", *READINGS) if c.is_numeric and not c.swept]
    for each in sorted(others, key=lambda column: len(set(column.cells))):
        if readings != [each] and _is_second_axis(each, keys):
            name = shortest_name(table, each)
            text = (
                f"it holds a sweep for each {each.header}, and one fit would pool them. Fit each "
                f"with `by` {name}, or if they only repeat, say `pool`."
            )
            raise ask(table, text, [{"by": name}, {"pool": name}])


def _is_second_axis(column: Column, keys: Sequence[tuple[str, ...]]) -> bool:
    """`keys` tell the rows apart so far. Each qubit may have been swept over values of its own."""
    points, joint = len(set(keys)), set(zip(column.cells, keys, strict=True))
    sizes = Counter(value for value, _ in joint)
    most = len(keys) / _FEWEST_IN_A_SLICE
    is_stepped = sum(map(str.__ne__, column.cells, column.cells[1:])) < most
    if len(joint) == points:
        is_text = not (column.role or column.is_numeric or "" in sizes)  # remarks leave gaps
        is_label = column.swept or column.role == "qubit" or is_text
        return bool(is_label) and len(sizes) <= most and len({key[0] for key in keys}) > len(sizes)
    # A reading may happen to repeat, but not for most of the sweep.
    is_grid = np.median(list(sizes.values())) >= max(_FEWEST_IN_A_SLICE, points / 2)
    return bool(column.swept or column.role == "qubit" or is_stepped or is_grid)


def shortest_name(table: Table, column: Column) -> str:
    """For `by` and `pool`, in which a comma parts two names."""
    is_alone = sum(each.is_named([column.name]) for each in table.columns) == 1
    if is_alone and re.fullmatch(r"\w+", column.name):
        return column.name
    return f"column {table.columns.index(column) + 1}" if "," in column.key else column.key


def turns_of(column: Column) -> np.ndarray:
    """For each row, how often its value has come so far."""
    counters = defaultdict[str, Iterator[int]](lambda: count(1))
    return np.array([next(counters[cell]) for cell in column.cells])


def _with_signal(table: Table, options: TableOptions) -> Table:
    """The columns of one signal become the chosen ones, each with its role."""
    channels = _channels(table)
    if not channels:
        raise ask(table, "no column is left to hold the readings. Give one the role `signal`.", ())
    if options.split == CHANNEL:
        raise Question("", parts={k: _chosen(table, v) for k, v in channels.items()})
    columns = [each for channel in channels.values() for each in channel.values()]
    is_repeated = all(re.fullmatch(rf"(.+_)?({roles.REPEAT})_?\d+", c.name) for c in columns)
    is_alike = len({tuple(each) for each in channels.values()}) == 1
    if len(channels) > 1 and is_alike and (is_repeated or CHANNEL in options.pool):
        table = roles.stacked(table, channels, CHANNEL, "repeat")
        parts = next(iter(channels.values()))
        return _chosen(table, dict(zip(parts, table.columns, strict=False)))
    if len(channels) == len(columns) == 2 and all(each.is_chosen for each in columns):
        return _chosen(table, dict(zip("iq", columns, strict=True)))
    if len(best := _best(list(channels.values()))) == 1:
        return _chosen(table, best[0])
    text = (
        f"cannot tell which columns hold the readings. `by` {CHANNEL} fits each of: "
        f"{'; '.join(list(channels)[:20])}. Columns may also be given the roles `i` and `q`, or "
        "`magnitude` and `phase`."
    )
    question = ask(table, text, _readings_of(table, best))
    if all(map(_rank, channels.values())):
        question.parts = {title: _chosen(table, each) for title, each in channels.items()}
    raise question


def _channels(table: Table) -> dict[str, Channel]:
    columns = [c for c in _having(table, "", "aside", *READINGS) if c.is_stated or not c.swept]
    stated = [each for each in columns if each.is_stated]
    chosen = [each for each in table.columns if each.is_chosen and each.role != "axis"]
    chosen = [each for each in chosen if each.role not in _BESIDE] or chosen[:1]
    if chosen or len(stated) > 1:
        return roles.channels_of(chosen or stated)
    if stated:  # one part of a signal finds the other by its name
        found = roles.channels_of(columns if stated[0].role in roles.PARTS else stated)
        return {title: each for title, each in found.items() if stated[0] in each.values()}
    columns = [c for c in columns if c.is_numeric] or columns
    columns = [c for c in columns if c.varies] or columns
    columns = [c for c in columns if c.role != "aside"] or columns
    columns = [c for c in columns if c.role or _order(c) != _EVEN] or columns
    return roles.channels_of(columns)


def _rank(channel: Channel) -> int:
    """Counts and P1 go before the raw signal that they came from, and `signal` before no name."""
    (role, column), *more = channel.items()
    if role in ("fidelity", "counts", "p1"):
        return 3 + ("p1", "counts", "fidelity").index(role)
    return 2 if more else int(column.role in READINGS)


def _best(channels: list[Channel]) -> list[Channel]:
    """No column goes before one that may be of another qubit or curve."""
    names = {c.name for each in channels for c in each.values()} - {"p0", "p1", "fidelity"}
    top = max(map(_rank, channels))
    if top < 5 and any(re.search(rf"(^|_)({roles.OF_A_QUBIT})($|_)", name) for name in names):
        return channels
    return [each for each in channels if _rank(each) == top]


def _chosen(table: Table, channel: Channel) -> Table:
    """A single column also takes its shots and its errors."""
    first, signal = next(iter(channel.values())), dict(channel)
    if len(channel) == 1:
        signal |= {role: each for role in _BESIDE[:2] if (each := _only(table, role))}
        errors = _having(table, "error")
        own = [c for c in errors if c.is_stated or c.is_chosen]
        stems = {c: re.sub(rf"_?({roles.ERROR})", "", c.name).strip("_") for c in errors}
        own += [c for name in (first.name, "") for c in errors if stems[c] == name]
        signal |= {"error": own[0]} if own else {}
        signal = {role: c for role, c in signal.items() if c is not first or role in channel}
    changes = {each: {"is_chosen": False} for each in table.columns}
    return changed(table, changes | {c: {"role": k, "is_chosen": True} for k, c in signal.items()})


def _readings_of(table: Table, channels: list[Channel]) -> Iterator[Answer]:
    columns = [each for channel in channels for each in channel.values()]
    # Columns whose names differ only in the qubit share their role.
    alike = defaultdict[str, list[Column]](list)
    for each in columns:
        qubit = roles.qubit_of(each)
        alike[each.name.replace(qubit, "") if qubit else each.key].append(each)
    groups = [] if any(map(_rank, channels)) else list(alike.values())
    if len(groups) == 2:
        for meanings in map(str.split, _OF_TWO):
            yield stating({c: m for own, m in zip(groups, meanings, strict=True) for c in own})
    if 1 + (len(columns) == 2) < len(groups) <= _MOST_OFFERED:
        yield from (stating(dict.fromkeys(own, "ignore")) for own in groups)
    for channel in channels[:_MOST_OFFERED]:
        others = {c: "ignore" for c in columns if c.is_stated}
        yield stating(others | {column: role for role, column in channel.items()})
    yield {"by": CHANNEL}
    strays = {c: "ignore" for each in channels if not _rank(each) for c in each.values()}
    if 0 < len(strays) < len(channels) - 1:
        yield {"by": CHANNEL, **stating(strays)}
    if len({tuple(each) for each in channels}) == 1:
        yield {"pool": CHANNEL}


def _tidied(table: Table, axis: Axis) -> tuple[Table, tuple[str, ...]]:
    """Equal rows are data where the table has true repeats, unless they have many digits."""
    signal = [each for each in _having(table, *READINGS) if each.is_chosen]
    whole = table.without_gaps([*_having(table, "axis"), *signal])
    distinct = whole.without_repeats() if table.delimiter and not axis.has_shots else whole
    telling = _having(distinct, "axis", "repeat", "kind", *axis.labels, *axis.extras)
    keys = list(zip(*(each.cells for each in telling), strict=True))
    is_precise = np.median([len(cell) for cell in signal[0].cells[:99]]) > 8
    is_shots = set(signal[0].cells) <= {"0", "1"}
    distinct = distinct if is_precise or (len(set(keys)) == len(keys) and not is_shots) else whole
    gaps, copies = len(table.lines) - len(whole.lines), len(whole.lines) - len(distinct.lines)
    counts = {"with NaN or an empty cell": gaps, "repeating another exactly": copies}
    words = {True: "{} row {} was left out", False: "{} rows {} were left out"}
    return distinct, tuple(words[n == 1].format(n, which) for which, n in counts.items() if n)
