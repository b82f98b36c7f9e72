"""The role of each column, by the user's word or else by its name and unit. All names are here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os.path import commonprefix
from typing import Any

from qeed_lab.files.tables import Column, Table, column_of
from qeed_lab.tables.options import CHANNEL, SWEEP, TableOptions
from qeed_lab.tables.questions import Answer, Question

TIMES = ("delay", "wait", "tau", "t", "time", "delays", "times", "wait_time", "delay_time")
DURATIONS = ("duration", "length", "pulse_length", "pulse_duration", "width", "plateau", *TIMES)
AMPLITUDES = ("amplitude", "amp", "gain", "amplitudes", "amps")
SCALES = ("amplitude_scale", "scale", "drive_amplitude", "rabi_frequency", "rabi")
FREQUENCIES = ("drive_offset", "drive_frequency", "frequency", "freq", "f", "frequencies", "freqs")
DETUNINGS = ("detuning", "delta", "det")
DRAGS = ("drag", "beta", "motzoi")
LENGTHS = ("n_cliffords", "cliffords", "length", "m", "depth")
PREPARED = ("prepared", "state", "prepared_state")
ANY_AXIS = ("x", "x_pts", "xpts", "axis")
STATES = {"0": 0, "g": 0, "ground": 0, "1": 1, "e": 1, "excited": 1, "2": 2, "f": 2}
REPEAT = "rep|repeat|repetition|trial|shot|seed|sweep|scan|run"
ERROR = "stderr|errors?|err|stdev|std|sigma|sem"
OF_A_QUBIT = r"p_?[01e]|prob\w*|pop\w*|q(b|ubit)?_?\d+|ref\w*|interleaved|fidelity"

# Whole names. The first that matches counts.
_NAMES = {
    "index": r"|unnamed:?_?\d*|index|idx|#|no\.?|nr|row|point|level_0",
    "repeat": REPEAT,
    "qubit": r"(qubit|qb)(_?(id|name|index|label|no|number))?|channel",
    "error": rf"(.*_)?({ERROR})(_.+)?|.*(err|std)",
    "counts": "counts|counts_1|ones|n1|excited|survived",
    "zeros": "counts_0|zeros|n0|ground",
    "shots": "shots",
    "p1": "p_?1",
    "signal": r"signal|state|outcome|(.+_)?(p_?[01]|prob(ability)?|pop(ulation)?)(_.+)?",
    "aside": r"(.+_)?(temp|temperature|timestamp|time_stamp|date|clock|comments?|notes?)(_.+)?",
}
# Words within a name, and units. The two parts of one signal differ only in these.
_PARTS = {
    "i": "i|re|real|w0|avgi",
    "q": "q|im|imag|imaginary|w1|avgq",
    "magnitude": "magnitude|magn|mag|amplitude|amp|abs|r|logmag|dbm?",
    "phase": r"phase|pha|angle|ang|arg|theta|deg|degrees?|rad|radians?|°",
}
PARTS = tuple(_PARTS)
READINGS = ("signal", "p1", "counts", "fidelity", *PARTS)
_PARTS |= {"x": "x", "y": "y"}  # a lock-in's quadratures, once the axis is known


Channel = dict[str, Column]
"""The columns of one signal, by their roles."""


def stems(column: Column, part: str) -> set[str]:
    """What is left of its name without the word for this part. Empty if it is no such part."""
    if column.role not in ("", part):
        return set()
    name = re.sub(r"_dbm?$", "", column.name)
    words = re.finditer(rf"(^|[_/:])({_PARTS[part]})(?=\d*($|[_:]))", name)
    found = {(name[: w.start()] + name[w.end() :]).strip("_") for w in words}
    unit = column.unit.lower() or column.name[len(name) + 1 :]
    found = found or ({name} if re.fullmatch(_PARTS[part], unit) else set())
    return found | {""} if column.role else found


def qubit_of(column: Column) -> str:
    """The part of its name that numbers a qubit, if any."""
    return "".join(re.findall(r"(?<![^_])q(?:b|ubit)?_?\d+(?![^_])", column.name)[:1])


def changed(table: Table, changes: Mapping[Column, Mapping[str, Any]]) -> Table:
    columns = (replace(each, **changes.get(each, {})) for each in table.columns)
    return replace(table, columns=tuple(columns))


def ask(table: Table, text: str, answers: Iterable[Answer]) -> Question:
    found = "; ".join(f"{c.key} = {c.cells[0][:24]}, ..." for c in table.columns[:24])
    return Question(f"{table.source}: {text}\nIts columns: {found}", answers)


def stating(meanings: Mapping[Column, str]) -> Answer:
    return {"columns": {column.key: meaning for column, meaning in meanings.items()}}


def with_roles(table: Table, options: TableOptions) -> Table:
    """Roles that its columns have already are kept."""
    if table.columns[0].key:
        return table
    headers = [each.header for each in table.columns]
    columns = []
    for number, each in enumerate(table.columns, 1):
        is_safe = re.fullmatch(r'[^\s"]([^"\n\r\t]{0,98}[^\s"])?', each.header)
        key = each.header if is_safe and headers.count(each.header) == 1 else f"column {number}"
        name = "" if table.has_header and each.name == "column_1" else each.name
        role = next((k for k, v in _NAMES.items() if re.fullmatch(v, name[:200])), "")
        columns.append(replace(each, key=key, role=role))
    table = replace(table, columns=tuple(columns))
    said = [(options.x, "axis")] if options.x else []
    said += [(n, "repeat") for n in options.pool if n not in (CHANNEL, SWEEP) or table.find(n)]
    changes: dict[Column, dict[str, Any]] = {each: {} for each in columns}
    for name, meaning in (*said, *options.columns.items()):
        role, _, unit = meaning.partition(":")
        own = changes[table.require(name)]
        if role[-1:].isdigit() and role != "p1":  # a column for each prepared state
            own |= {"name": role, "role": ""}
        elif role:
            own |= {"role": role, "is_stated": True}
        own |= {"unit": unit, "has_stated_unit": True} if unit else {}
    for each in _chosen(table, options.y):
        changes[each]["is_chosen"] = True
    return changed(table, changes)


def _chosen(table: Table, names: Sequence[str]) -> list[Column]:
    """A name may hold a comma, and that of a signal stands for both its parts."""

    def matching(name: str) -> list[Column]:
        stem, columns = column_of(name).name, table.columns
        exact = [each for each in columns if each.key == name]
        return exact or [c for c in columns if c.is_named({stem, f"{stem}_i", f"{stem}_q"} - {""})]

    whole = matching(", ".join(names)) or matching(",".join(names))
    return whole or [each for name in names for each in matching(name) or [table.require(name)]]


def channels_of(columns: Sequence[Column]) -> dict[str, Channel]:
    """By their titles. A magnitude and a phase beside I and Q are the same signal again."""
    channels, left, seen = dict[str, Channel](), list(columns), set[str]()
    for first, second in ("i", "q"), ("x", "y"), ("magnitude", "phase"):
        for one in [each for each in left if stems(each, first)]:
            partners = [c for c in left if c is not one and stems(one, first) & stems(c, second)]
            partners = [c for c in partners if qubit_of(c) == qubit_of(one)] or partners
            if one in left and len(partners) == 1:
                other = partners[0]
                shared = stems(one, first) & stems(other, second)
                start = commonprefix([one.key, other.key]).strip(" _-(")  # noqa: RUF071
                is_own = start and column_of(start).name in shared - {c.name for c in left}
                pair = {"i": one, "q": other} if first == "x" else {first: one, second: other}
                if seen.isdisjoint(shared) or one.is_stated or other.is_stated:
                    channels[start if is_own else f"{one.key} and {other.key}"] = pair
                seen |= shared
                left = [each for each in left if each not in (one, other)]
    phases = [each for each in left if stems(each, "phase")]
    if len(left) == 2 and len(phases) == 1:
        size = left[left[0] is phases[0]]
        if stems(size, "magnitude") or size.name == "signal" or size.is_chosen:
            return channels | {size.key: {"magnitude": size, "phase": phases[0]}}
    return channels | {c.key: {c.role if c.role in READINGS else "signal": c} for c in left}


def stacked(table: Table, groups: Mapping[str, Channel], label: str, role: str) -> Table:
    """Columns that stood side by side follow each other, and `label` holds each row's group."""
    first, moved = next(iter(groups.values())), {c for g in groups.values() for c in g.values()}
    columns = []
    for part, one in first.items():
        alike = [own[part] for own in groups.values()]
        if (odd := [c for c in alike if c.unit != one.unit]) and not one.has_stated_unit:
            text = f"{one.header} and {odd[0].header} differ in unit, so cannot be joined."
            raise ask(table, text, [stating({one: ":a.u."})])
        cells = tuple(cell for each in alike for cell in each.cells)
        columns.append(replace(one, header=", ".join(each.header for each in alike), cells=cells))
    titles = tuple(title for title in groups for _ in table.lines)
    columns.append(Column(label, label, "", titles, key=label, role=role))
    others = [replace(c, cells=c.cells * len(groups)) for c in table.columns if c not in moved]
    return replace(table, columns=(*columns, *others), lines=table.lines * len(groups))
