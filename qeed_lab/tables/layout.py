"""What a table's columns mean. It guesses only what cannot be otherwise, and else it asks."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import NUMBER_CELL, Column, Table
from qeed_lab.tables.options import TableOptions
from qeed_lab.units import Kind

CHANNEL = "channel"
COUNTS = ("counts", "counts_1", "ones", "n1", "excited", "survived")
ZEROS = ("counts_0", "zeros", "n0", "ground")

_INDEX = re.compile(r"unnamed:?_?\d*|index|idx|#|no\.?|nr|row|point|level_0")
_REPEAT = r"rep|repeat|repetition|trial|shot|seed|sweep|scan|run"
_POPULATION = re.compile(r"p_?[1e]|prob(ability)?|pop(ulation)?")
_OF_A_QUBIT = re.compile(
    r"(^|_)(p_?[01e]|prob\w*|pop\w*|q(b|ubit)?_?\d+|ref\w*|interleaved|fidelity)($|_)"
)
_QUBIT_NAME = re.compile(r"(qubit|qb)(_?(id|name|index|label|no|number))?")
_MAGNITUDE = "magnitude|magn|mag|amplitude|amp|abs"
_PARTS = (("i|re|real", "q|im|imag|imaginary"), (_MAGNITUDE, "phase|angle|arg"), ("w0", "w1"))
_SIGNAL = re.compile(rf"signal|((.+_)?({_MAGNITUDE})(_dbm?)?)")
_BYSTANDER = re.compile(
    r"(.+_)?(temp|temperature|timestamp|time_stamp|date|clock|comments?|notes?)(_.+)?"
)
_FEWEST_IN_A_SLICE = 3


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


class SeveralChannels(InputError):
    """`channels` has the headers of each one's columns."""

    def __init__(self, source: str, channels: Mapping[str, tuple[str, ...]]) -> None:
        self.channels = channels
        super().__init__(
            f"{source}: cannot tell which columns hold the readings (found: "
            f"{'; '.join(list(channels)[:20]) or 'none'}). Name one, or two quadratures, with `y`. "
            f"`by` {CHANNEL} fits each."
        )


@dataclass(frozen=True)
class Layout:
    """Each role's columns, in a table without gaps. `reading` says all that in words.

    With `is_repeated`, each column of `signal` is the same measurement again.
    """

    table: Table
    axis: Column
    signal: tuple[Column, ...]
    labels: Mapping[str, Column]
    repeats: tuple[Column, ...]
    is_repeated: bool
    is_stated: bool
    reading: tuple[str, ...]
    warnings: tuple[str, ...]


def layout_of(table: Table, axis: Axis, options: TableOptions) -> Layout:
    known = ("kind", *axis.labels, *axis.extras)
    labels = {name: column for name in known if (column := table.find(name))}
    rest = [each for each in table.columns if each not in labels.values()]
    rest = rest[1:] if _counts_rows(rest, axis) else rest
    chosen = _named(table, options.y)
    swept = (
        table.require(options.x)
        if options.x
        else _axis(table, axis, [c for c in rest if c not in chosen])
    )
    rest = [
        each for each in rest if each is not swept and each not in chosen and not _is_index(each)
    ]
    pooled = _named(table, options.pool)
    telling = [column for name, column in labels.items() if name not in axis.extras]
    outer = _outer_axes(swept, telling, rest, bool(chosen))
    for each in outer:
        if each not in pooled and not re.fullmatch(_REPEAT, each.name):
            raise InputError(
                f"{table.source} holds a sweep of {swept.header} for each {each.header}, and one "
                "fit "
                f"would pool them. Fit each with `by` {each.name}, or if they only repeat, say "
                "`pool`."
            )
    rest = [each for each in rest if each not in outer and not each.swept]
    signal = chosen or _signal(table, rest, options.as_channels)
    is_repeated = _are_repeats(signal)
    beside = (
        [c for c in rest if c.name in ("shots", *ZEROS) or is_error(c)] if len(signal) == 1 else []
    )
    used = [swept, *signal, *labels.values(), *outer, *beside]
    whole, warnings = _tidied(
        table, swept, signal[:0] if is_repeated else signal, [*labels.values(), *outer], axis
    )
    own = dict(zip(table.columns, whole.columns, strict=True))
    unused = [each.header for each in table.columns if each not in used]
    reading = [
        f"axis: {swept.header}",
        f"signal: {', '.join(c.header for c in (*signal, *beside))}",
    ]
    is_guess = len(signal) == 2 and not (chosen or is_repeated or are_parts(*signal))
    warnings += (
        "the two columns of signal move together, so were taken as quadratures",
    ) * is_guess
    reading += ["those columns are pooled as repeats"] * is_repeated
    reading += [f"pooled as repeats: {each.header}" for each in outer]
    reading += [f"columns left out: {', '.join(unused)}"] if unused else []
    return Layout(
        whole,
        replace(own[swept], unit=_unit(table, swept, options)),
        tuple(own[each] for each in signal),
        {name: own[each] for name, each in labels.items()},
        tuple(own[each] for each in outer if each not in pooled),
        is_repeated,
        bool(chosen),
        tuple(reading),
        warnings,
    )


def is_error(column: Column) -> bool:
    return column.name.endswith(("err", "error", "errors", "std", "sigma", "sem", "stdev"))


def _named(table: Table, names: Sequence[str]) -> list[Column]:
    """A name may hold a comma, and that of a complex signal stands for both its parts."""
    for each in (", ".join(names), *names[:1]) if names else ():
        parts = [table.find(f"{each}_{part}") for part in "iq"]
        if not table.find(each) and parts[0] and parts[1] and (each != names[0] or len(names) == 1):
            return [parts[0], parts[1]]
    whole = table.find(", ".join(names)) if names else None
    return [whole] if whole else [table.require(name) for name in names]


def _unit(table: Table, swept: Column, options: TableOptions) -> str:
    if options.x_unit and swept.unit not in ("", options.x_unit):
        raise InputError(
            f"{table.source}: {swept.header!r} has its unit already. Leave out `x_unit`."
        )
    return options.x_unit or swept.unit


def _is_index(column: Column) -> bool:
    return bool(_INDEX.fullmatch(column.name)) and not column.unit


def _counts_rows(columns: list[Column], axis: Axis) -> bool:
    """Whether the first is 0, 1, 2 ... by any name, beside a column that was stepped evenly."""
    if len(columns) < 3 or columns[0].unit or columns[0].swept or columns[0].name in axis.names:
        return False
    cells = columns[0].cells
    if cells[0] not in ("0", "1") or cells != tuple(
        map(str, range(int(cells[0]), int(cells[0]) + len(cells)))
    ):
        return False
    for column in (each for each in columns[1:] if all(map(NUMBER_CELL.fullmatch, each.cells[:8]))):
        steps = np.diff([float(cell.replace(",", ".")) for cell in column.cells[:8]])
        if len(steps) > 3 and np.ptp(steps) < 0.02 * abs(steps[0]):
            return True
    return False


def _varies(column: Column) -> bool:
    return any(cell != column.cells[0] for cell in column.cells)


def _is_numeric(column: Column) -> bool:
    return any(map(NUMBER_CELL.fullmatch, column.cells))


def _axis(table: Table, axis: Axis, columns: list[Column]) -> Column:
    """Among those that were swept: by its name, or else by its unit, or else the first."""
    columns = [each for each in columns if not _is_index(each) and _is_numeric(each)] or columns
    columns = [each for each in columns if _varies(each)] or columns or list(table.columns)
    columns = [each for each in columns if each.swept] or columns
    suits = [c for c in columns if any(kind.scale_of(c.unit) for kind in axis.kinds)]
    for name in axis.names:
        found = [each for each in suits if name in (each.name, each.alias.lower())]
        if len(found) > 1:
            raise InputError(f"{table.source}: several columns are named {name!r}. Keep one.")
        # `amplitude` may be the signal beside a time.
        if found and (
            found[0] is columns[0]
            or found[0].swept
            or not _SIGNAL.fullmatch(name)
            or found[0] is not columns[-1]
        ):
            return found[0]
    with_unit = [each for each in suits if each.unit and each is not columns[-1]]
    return columns[0] if columns[0] in suits and columns[0].unit else (with_unit or columns)[0]


def _outer_axes(
    swept: Column, labels: list[Column], rest: list[Column], has_signal: bool
) -> list[Column]:
    """The columns that tell apart rows with the same value of the axis."""
    keys = list(zip(swept.cells, *(each.cells for each in labels), strict=True))
    # Each qubit may have been swept over values of its own.
    outer = [each for each in rest if _QUBIT_NAME.fullmatch(each.name) and _varies(each)]
    rest = [each for each in rest if each not in outer]
    measured = [each for each in rest if not each.swept and _is_numeric(each)]
    for column in rest if len(set(keys)) < len(keys) else ():
        sizes = Counter(column.cells)
        is_last = not has_signal and [each for each in measured if each not in outer] == [column]
        if len(sizes) < 2 or column.swept is False or is_last or _is_reading(column):
            continue
        joint = Counter(zip(column.cells, keys, strict=True))
        points = Counter(value for value, _ in joint)
        # A reading may happen to repeat, but not for most of the sweep.
        is_grid = np.median(list(points.values())) >= max(_FEWEST_IN_A_SLICE, len(set(keys)) / 2)
        is_stepped = (
            sum(map(str.__ne__, column.cells, column.cells[1:])) < len(keys) / _FEWEST_IN_A_SLICE
        )
        if len(joint) > len(set(keys)) and (column.swept or is_grid or is_stepped):
            outer.append(column)
    return outer


def _is_reading(column: Column) -> bool:
    named = column.name in (*COUNTS, *ZEROS, "shots", "state", "outcome", "signal")
    return named or is_error(column) or bool(_POPULATION.fullmatch(column.name))


def _signal(table: Table, columns: list[Column], as_channels: bool) -> list[Column]:
    columns = [c for c in columns if not is_error(c) and c.name not in ("shots", *ZEROS)]
    for is_wanted in (_is_numeric, _varies, lambda c: not _BYSTANDER.fullmatch(c.name)):
        columns = list(filter(is_wanted, columns)) or columns
    if as_channels or not columns:
        raise SeveralChannels(table.source, _headers(_channels(columns)))
    for names in (COUNTS, ("p1",)):
        found = [each for each in columns if each.name in names]
        if len(found) == 1 and not any(
            _OF_A_QUBIT.search(c.name) for c in columns if c.name not in (*COUNTS, "p0", "p1")
        ):
            return found
    if _are_repeats(columns):
        return columns
    channels = _channels(columns)
    pairs = [each for each in channels.values() if len(each) == 2]
    plain = [
        each for each in channels.values() if _SIGNAL.fullmatch(each[0].name) and len(each) == 1
    ]
    others = any(_OF_A_QUBIT.search(each.name) for each in columns)
    if len(channels) == 1:
        return next(iter(channels.values()))
    if not others and (len(pairs) == 1 or (not pairs and len(plain) == 1)):
        return (pairs or plain)[0]
    if not others and len(columns) == 2:
        return columns  # they are taken as quadratures only if the data then agree
    raise SeveralChannels(table.source, _headers(channels))


def _are_repeats(columns: Sequence[Column]) -> bool:
    """By their names. Three that are merely numbered count too, if their data then agree."""
    stems = {re.sub(r"_?\d+$", "", each.name) for each in columns if each.name[-1:].isdigit()}
    if len(stems) != 1 or len(columns) < 2 or not all(c.name[-1:].isdigit() for c in columns):
        return False
    (stem,) = stems
    is_of_a_line = re.search(r"(^|_)(q|qb|qubit|ch|channel|column|arr)$|\.$", stem)
    return bool(re.fullmatch(rf"(.+_)?({_REPEAT})", stem)) or (
        len(columns) > 2 and not is_of_a_line
    )


def _headers(channels: Mapping[str, Sequence[Column]]) -> dict[str, tuple[str, ...]]:
    return {name: tuple(each.header for each in own) for name, own in channels.items()}


def _channels(columns: list[Column]) -> dict[str, list[Column]]:
    """Two parts of one signal differ only in the word for the part."""
    channels, left, known = {}, list(columns), set[str]()
    for first, second in _PARTS:
        for one in list(left):
            partners = [c for c in left if c is not one and _stems(first, one) & _stems(second, c)]
            if one in left and len(partners) == 1:
                # A magnitude and a phase beside I and Q are the same signal again.
                if known.isdisjoint(stem := _stems(first, one) & _stems(second, partners[0])):
                    channels[_shared(one, partners[0])] = [one, *partners]
                known |= stem
                left = [each for each in left if each not in (one, *partners)]
    phases = [each for each in left if "phase" in each.name]
    if len(left) == 2 and len(phases) == 1:
        return channels | {left[0].name: sorted(left, key=phases.__contains__)}
    return channels | {each.header: [each] for each in left}


def _shared(one: Column, other: Column) -> str:
    same = takewhile(lambda pair: pair[0] == pair[1], zip(one.header, other.header, strict=False))
    start = "".join(letter for letter, _ in same).strip(" _-(")
    return start if len(start) > 1 else f"{one.header} and {other.header}"


def _stems(words: str, column: Column) -> set[str]:
    """What is left of its name without one of these words."""
    name, found = column.name, re.finditer(rf"(^|_)({words})(_dbm?)?(?=\d*($|_))", column.name)
    return {(name[: each.start()] + name[each.end() :]).strip("_") for each in found}


def are_parts(one: Column, other: Column) -> bool:
    return len(_channels([one, other])) == 1


def _tidied(
    table: Table, swept: Column, signal: Sequence[Column], labels: Sequence[Column], axis: Axis
) -> tuple[Table, tuple[str, ...]]:
    """Equal rows are data where the table has true repeats, unless they have many digits."""
    whole = table.without_gaps([swept, *signal])
    places = [table.columns.index(each) for each in (swept, *labels)]
    distinct = whole.without_repeats() if table.delimiter and not axis.has_shots else whole
    keys = list(zip(*(distinct.columns[k].cells for k in places), strict=True))
    is_precise = bool(signal) and np.median([len(cell) for cell in signal[0].cells[:99]]) > 8
    is_shots = bool(signal) and set(signal[0].cells) <= {"0", "1"}
    distinct = distinct if is_precise or (len(set(keys)) == len(keys) and not is_shots) else whole
    gaps, copies = len(table.lines) - len(whole.lines), len(whole.lines) - len(distinct.lines)
    warnings = [f"{gaps} rows with NaN or an empty cell were left out"] * bool(gaps)
    return distinct, (
        *warnings,
        *[f"{copies} rows that repeat another exactly were left out"] * bool(copies),
    )
