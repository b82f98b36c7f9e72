"""What the columns of a pulse's file are: our own, Open Controls', or a Bruker shape's."""

import json
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.table_text import read_table
from qeed_lab.files.tables import Column, Table, table_of
from qeed_lab.files.text import PathLike, read_text
from qeed_lab.pulses.shapes import Complexes, Reals
from qeed_lab.units import ANGLE, DELAY, RABI

_NAMES = {
    "time": ("time", "t"),
    "duration": ("duration", "durations", "dt"),
    "x": ("omega_x", "amplitude_x", "x", "i"),
    "y": ("omega_y", "amplitude_y", "y", "q"),
    "size": ("omega", "amplitude", "amp", "rabi", "rabi_rate", "rabi_rates", "rabi_frequency"),
    "phase": ("phase", "phi", "azimuthal_angle", "azimuthal_angles"),
    "detuning": ("detuning", "detunings"),
    "peak": ("maximum_rabi_rate",),
    "z_before": ("z_before",),
    "z_after": ("z_after",),
}
_ALONG_Z = ("omega_z", "amplitude_z", "z", "delta", "offset", "frequency")
_OF_A_DRIVE = re.compile("hz|rad|deg", re.IGNORECASE)


class PulseTable(NamedTuple):
    """`drive` and `detuning` are in Hz for each row, unless the drive `is_relative` to its peak.

    `columns` are by role. `are_slots` says that the format's rows are steps of one length.
    """

    table: Table
    columns: dict[str, Column]
    drive: Complexes
    detuning: Reals
    is_relative: bool
    are_slots: bool


def read_pulse_table(path: PathLike, unit: str | None) -> PulseTable:
    """`unit` is that of bare amplitudes, and after a comma that of the column beside them."""
    text = read_text(path)
    is_bruker = bool(re.search(r"^\s*##\s*(JCAMP|XYPOINTS|NPOINTS)", text, re.MULTILINE | re.I))
    if is_bruker:
        table = _bruker_table(text, str(path))
    elif Path(path).suffix.lower() == ".json":
        table = _json_table(text, str(path))
    else:
        table = read_table(path)
    if table.find("difference"):
        raise InputError(f"{path} holds a gate for two qubits, which is read from its .yaml file.")
    units = [each.strip() for each in unit.split(",", 1)] if unit else ["%"] * is_bruker
    columns = _roles(table, units)
    drives = [role for role in ("x", "y", "size", "phase") if role in columns]
    if unit is not None and ("peak" in columns or all(columns[role].unit for role in drives)):
        raise InputError(
            f"{path}: `unit` is for bare columns of numbers, but the header says "
            f"{columns.get('peak', columns[drives[0]]).header!r}. Leave it out."
        )
    # Open Controls has shares of a peak, rates in rad/s, and the opposite sign of detuning.
    peak = table.numbers(columns["peak"]) / math.tau if "peak" in columns else None
    own = {"x": units[:1], "size": units[:1], "y": units[-1:], "phase": units[1:]}
    if peak is not None:
        own = {"phase": ["rad"], "detuning": ["rad/s"]}
    for role, column in columns.items():
        columns[role] = replace(column, unit=column.unit or "".join(own.get(role, [])))
    is_relative = all(columns[role].unit == "%" for role in drives if role != "phase")
    drive = np.zeros(len(table.lines), dtype=complex)
    for role, factor in ("x", 1), ("size", 1), ("y", 1j):
        if role in columns and peak is not None:
            drive += factor * table.between(columns[role], -1.001, 1.001) * peak
        elif role in columns:
            column = columns[role]
            drive += factor * (table.numbers(column) if is_relative else _in_hertz(table, column))
    if phase := columns.get("phase"):
        if not phase.unit:
            raise InputError(
                f"{path}: {phase.header!r} may be in degrees or radians. Name it phase_deg or "
                "phase_rad."
            )
        drive *= np.exp(1j * table.numbers(phase, ANGLE))
    detuning = np.zeros(len(drive))
    if "detuning" in columns:
        detuning = _in_hertz(table, columns["detuning"]) * (1 if peak is None else -1)
    return PulseTable(table, columns, drive, detuning, is_relative, is_bruker)


def _bruker_table(text: str, source: str) -> Table:
    """JCAMP-DX, with pairs of an amplitude in percent and a phase in degrees."""
    text = re.sub(r"\$\$.*", "", text)
    block = re.search(r"##\s*XYPOINTS\s*=.*\n([^#]*)", text, re.IGNORECASE)
    stated = re.search(r"##\s*NPOINTS\s*=\s*(\d{1,9})", text, re.IGNORECASE)
    cells = np.array(re.findall(r"[^\s,;]+", block[1]) if block else [], dtype=object)
    if not cells.size or cells.size % 2 or (stated and cells.size != 2 * int(stated[1])):
        raise InputError(
            f"{source}: a Bruker shape needs an amplitude and a phase under ##XYPOINTS for each of "
            f"its ##NPOINTS, but this has {cells.size} numbers there. Export it again."
        )
    return table_of(source, {"amplitude": cells[::2], "phase_deg": cells[1::2]})


def _json_table(text: str, source: str) -> Table:
    """A list for each column. A single number holds for every row."""
    try:
        data = {key: value for key, value in json.loads(text).items() if key != "name"}
        lists = np.broadcast_arrays(*(np.array(each, float, ndmin=1) for each in data.values()))
        if lists[0].ndim == 1:
            return table_of(source, dict(zip(data, lists, strict=True)))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: this is not valid JSON: {error.msg}. Correct it, or "
            "export it again."
        ) from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError):
        pass
    raise InputError(
        f"{source}: a pulse in JSON needs equally long lists of numbers by name, and no text but "
        "its `name`, as Open Controls writes them. Export it again, or save it as CSV."
    )


def _roles(table: Table, units: list[str]) -> dict[str, Column]:
    found = {role: column for role, names in _NAMES.items() if (column := table.find(*names))}
    if not table.has_header or (len(table.columns) == 1 and not found):
        return _bare_roles(table, units)
    is_cartesian = "x" in found or "y" in found
    if is_cartesian and "x" not in found and "size" in found:
        found["x"] = found.pop("size")
    copies = []
    if {"x", "y", "size"} <= found.keys():  # an amplitude and its phase only repeat x and y
        copies = [found.pop(role) for role in ("size", "phase") if role in found]
    elif {"x", "y"} <= found.keys():
        found.pop("phase", None)
    others = [column for column in table.columns if column not in found.values()]
    is_whole = {"x", "y"} <= found.keys() or {"size", "phase"} <= found.keys()
    is_lost = (
        c.name in (*_ALONG_Z, *_NAMES["phase"]) or _OF_A_DRIVE.search(c.unit) or not is_whole
        for c in others
        if c not in copies
    )
    if ("x" in found) == ("size" in found) or any(is_lost):
        raise InputError(
            f"{table.source}: found the columns {', '.join(c.header for c in table.columns)}, but "
            "a pulse needs time_s or duration_s, then omega_x_Hz and omega_y_Hz or amplitude_Hz "
            "and phase_deg, and may have detuning_Hz. Rename them, and remove any other rate or "
            "angle."
        )
    if others:
        names = ", ".join(column.header for column in others)
        warnings.warn(f"{table.source}: the pulse does not use {names}", stacklevel=2)
    return found


def _bare_roles(table: Table, units: list[str]) -> dict[str, Column]:
    columns, found = list(table.columns), {}
    if len(columns) > max(len(units), 1) and np.all(np.diff(table.numbers(columns[0])) > 0):
        found["time"] = columns.pop(0)
    if len(columns) > 2:
        raise InputError(f"{table.source}: too many columns. Keep a rising time, x and y.")
    if len(columns) == 2 and len(units) == 1:
        first, second = map(table.numbers, columns)
        reach, is_flat = np.abs(second).max(), len(set(first) - {0}) == 1
        is_like_one = reach > 89 or np.isclose(reach, math.pi, 1e-3) or (is_flat and np.ptp(second))
        if first.min() >= 0 and reach <= 360 and is_like_one:
            angle = "deg" if reach > 7 else "rad"
            raise InputError(
                f"{table.source}: {columns[1].header} may be a phase. If it is, give the `unit` "
                f"{units[0]},{angle}. If it is omega_y, give {units[0]},{units[0]}."
            )
    is_polar = len(units) == 2 and ANGLE.scale_of(units[1] or "?")
    return found | dict(zip(("size", "phase") if is_polar else "xy", columns, strict=False))


def _in_hertz(table: Table, column: Column) -> Reals:
    values, unit = table.numbers(column), column.unit
    if not unit and values.any():
        raise InputError(
            f"{table.source}: {column.header} has no unit. Give one, in the header or for "
            "amplitudes as `unit`: MHz, rad/ns, or % for a shape with no scale."
        )
    if unit.lower().startswith("rad/") and (seconds := DELAY.scale_of(unit[4:] or "?")):
        return values * (1 / (math.tau * seconds))
    if scale := RABI.scale_of(unit):
        return values * scale
    raise InputError(f"{table.source}: {unit!r} is no unit of Rabi frequency. Use MHz or rad/ns.")
