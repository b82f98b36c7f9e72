"""Pulses from columns of numbers."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from qeed_lab.errors import InputError, located
from qeed_lab.files.table_text import read_table
from qeed_lab.files.tables import Column, Table
from qeed_lab.files.text import PathLike
from qeed_lab.pulses.gates import PAULI, Gate, ordered_product
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.shapes import Reals, Spline, Steps
from qeed_lab.units import ANGLE, DELAY, DURATION, RABI, computed

# Published coefficients have few digits, so their pulses miss the gate by about this much.
_NAMED_GATE_INFIDELITY = 2e-4
_MOST_STEPS_BEFORE = 1.5
# A second difference over the peak. A cosine of seven rows has less, and a turn by 30 deg more.
_SHARPEST_CURVE = 0.45
# Jumps over the peak: between blocks, more than rounding; between rows, more than a coarse curve's.
_LEAST_BLOCK_JUMP, _LEAST_ROW_JUMP = 0.25, 0.85
_VIRTUAL_Z = ("z_before", "z_after")


def read_sampled_pulse(path: PathLike, duration: float | None, unit: str | None) -> Pulse:
    """Rows are segments with a `duration`, or samples from 0 to first + last time.

    Bare rows span `duration`. Samples are points of a smooth curve, unless they are plainly steps.
    """
    table = read_table(path)
    if table.find("difference"):
        raise InputError(f"{path} holds a gate for two qubits, which is read from its .yaml file.")
    if table.find("rabi_rates"):
        return _of_segments(table, _open_controls(table))
    time, quadratures = _choose_columns(table)
    if unit is not None and all(column.unit for column in quadratures):
        raise InputError(
            f"{path}: `unit` is for bare columns of numbers, but the header says "
            f"{quadratures[0].header!r}. Leave it out."
        )
    values = np.asarray(
        sum(
            factor * table.numbers(column) * _hertz_per(column.unit or unit, table)
            for factor, column in zip((1, 1j), quadratures, strict=False)
        )
    )
    if time is not None and time.name == "duration":
        return _of_segments(table, values)
    if time is not None and table.has_header:
        times = table.numbers(time, DELAY)
    elif duration is None:
        raise InputError(f"{path}: bare columns carry no time unit. Give the pulse's duration.")
    else:
        times = np.arange(len(table.lines), dtype=float) if time is None else table.numbers(time)
        times = times * duration / ((times.min() + times.max()) or 1)
    times, values = _in_order(times, values, table)
    if times[0] > _MOST_STEPS_BEFORE * np.diff(times).max():
        raise InputError(
            f"{path}: its first row is at {DELAY.show(times[0])}, long after 0, where a pulse "
            "begins. Count the times from the pulse's start."
        )
    if not _are_steps(values):
        return _pulse(table, times, values, times[0] + times[-1])
    if time is None:
        return _pulse(table, np.linspace(0, times[-1], len(times) + 1), values)
    if times[0]:  # the steps' middles
        return _pulse(table, np.r_[0, (times[1:] + times[:-1]) / 2, times[0] + times[-1]], values)
    if _marks_the_end(table, times, values):
        return _pulse(table, times, values[:-1])
    edges = np.r_[times, times[-1] + times[1]]
    return _pulse(table, edges * (1 if table.has_header else times[-1] / edges[-1]), values)


def _are_steps(values: np.ndarray) -> bool:
    """Whether there is a large jump, and the rows form blocks or turn too sharply for a curve."""
    changes, peak = np.diff(values) != 0, np.abs(values).max()
    jump = np.abs(np.diff(np.r_[0, values, 0])).max()
    if len(values) > 3 * changes.sum() and not np.any(changes[1:] & changes[:-1]):
        return bool(jump > _LEAST_BLOCK_JUMP * peak)
    sharpest = np.abs(np.diff(values, 2)).max(initial=0)
    return bool(sharpest > _SHARPEST_CURVE * peak and jump > _LEAST_ROW_JUMP * peak)


def _marks_the_end(table: Table, times: Reals, values: np.ndarray) -> bool:
    """Whether the last of the steps' left edges begins no step. The drive's size has no say."""
    repeats = values[-1] == values[-2]
    is_even = np.allclose(np.diff(times), times[1], rtol=0.05, atol=0)
    if not values[-1] or (repeats and (len(times) == 2 or not is_even)):
        return True
    if not is_even:
        raise InputError(
            f"{table.source}: uneven times do not say how long the last step is. Add a row of 0 "
            "at the pulse's end."
        )
    # The rounder length has more zeros at its end, in ps.
    ends = (str(round(end * 1e12)) for end in (times[-1], times[-1] + times[1]))
    here, later = (len(end) - len(end.rstrip("0")) for end in ends)
    return bool(repeats and (here > later or (here == later and not np.diff(values).any())))


def _of_segments(table: Table, values: np.ndarray) -> Pulse:
    lengths = table.numbers(column := table.require("duration"), DELAY)
    table.refuse(column, lengths <= 0, "a time above 0")
    return _pulse(table, np.r_[0, np.cumsum(lengths)], values)


def _open_controls(table: Table) -> np.ndarray:
    """Q-CTRL's cylindrical columns: shares of a peak in rad/s, and phases in rad."""
    if detuning := table.find("detuning", "detunings"):
        table.refuse(detuning, table.numbers(detuning) != 0, "0")
    share, peak, phase = (
        table.numbers(table.require(name))
        for name in ("rabi_rates", "maximum_rabi_rate", "azimuthal_angles")
    )
    return share * peak / math.tau * np.exp(1j * phase)


def _pulse(table: Table, times: Reals, values: np.ndarray, end: float | None = None) -> Pulse:
    """A curve through `times` that lasts until `end`, or else steps with those edges."""
    with located(f"{table.source}: first + last time"):
        length = DURATION.parse(float(f"{times[-1] if end is None else end:.15g}"))
    shape = (
        Steps.between(times / times[-1], values * math.tau * length)
        if end is None
        else Spline.through(np.minimum(times / length, 1), values * math.tau * length)
    )
    fields = {"name": Path(table.source).stem, "gate": "I", "duration": length, "shape": shape}
    fields |= _virtual_z(table)
    with computed():
        pulse = Pulse.checked(fields, table.source)
    if not 1e-3 < pulse.max_rabi * length < 1e4:
        raise InputError(
            f"{table.source}: a peak of {RABI.show(pulse.max_rabi)} over {DURATION.show(length)} "
            "is absurd for a gate. Check the units of time and amplitude."
        )
    return pulse.changed(gate=gate_made_by(pulse))


@cache
def _round_gates() -> list[Gate]:
    names = [f"{axis}{degrees}" for axis in "XYZ" for degrees in range(180, -180, -15)]
    return list(map(Gate.parse, [*names, "H"]))


def gate_made_by(pulse: Pulse, tolerance: float = _NAMED_GATE_INFIDELITY) -> Gate:
    """What the pulse does to two levels on resonance, as a round gate if it is very near one."""
    count = max(8192, 4 * pulse.shape.pieces)
    turns = math.tau * pulse.sample(count / pulse.duration) * pulse.duration / count
    angles = np.abs(turns)[:, None, None]
    generators = np.tensordot(np.stack([turns.real, turns.imag], 1), PAULI[:2], 1)
    steps = np.cos(angles / 2) * np.eye(2) - 0.5j * np.sinc(angles / math.tau) * generators
    before, after = (Gate((0, 0, 1), angle).unitary for angle in pulse.virtual_z)
    made = Gate.from_unitary(after @ ordered_product(steps) @ before)
    nearest = min(_round_gates(), key=lambda gate: round(made.distance(gate), 14))
    return nearest if made.distance(nearest) < tolerance else made


def _virtual_z(table: Table) -> dict[str, float]:
    angles = {}
    for column in (each for each in table.columns if each.name in _VIRTUAL_Z):
        values = table.numbers(column, ANGLE)
        if np.ptp(values):
            raise InputError(f"{table.source}: {column.header} must be the same in every row.")
        angles[column.name] = float(values[0])
    return angles


def _choose_columns(table: Table) -> tuple[Column | None, list[Column]]:
    columns = [each for each in table.columns if each.name not in _VIRTUAL_Z]
    if table.has_header:
        time = table.find("time", "t", "duration")
        x, y = table.find("omega_x", "omega", "x", "i"), table.find("omega_y", "y", "q")
        others = [column.header for column in columns if column not in (time, x, y)]
        if time and x and (y or not others):
            return time, [x, y] if y else [x]
        if len(columns) > 1 or time:
            raise InputError(
                f"{table.source}: found the columns {', '.join(c.header for c in columns)}, but a "
                "pulse needs time_s, omega_x_Hz and omega_y_Hz. Rename them."
            )
    rising = len(columns) > 1 and bool(np.all(np.diff(table.numbers(columns[0])) > 0))
    time = columns.pop(0) if rising else None
    if len(columns) > 2:
        raise InputError(f"{table.source}: too many columns. Keep a rising time, x and y.")
    return time, columns


def _hertz_per(unit: str | None, table: Table) -> float:
    if not unit:
        raise InputError(f"{table.source}: the amplitudes have no unit. Give one: MHz or rad/ns.")
    if unit.lower().startswith("rad/") and (seconds := DELAY.scale_of(unit[4:] or "?")):
        return 1 / (math.tau * seconds)
    if scale := RABI.scale_of(unit):
        return scale
    raise InputError(f"{table.source}: {unit!r} is no unit of Rabi frequency. Use MHz or rad/ns.")


def _in_order(times: Reals, values: np.ndarray, table: Table) -> tuple[Reals, np.ndarray]:
    distinct, first, group = np.unique(times, return_index=True, return_inverse=True)
    clashes = np.flatnonzero(values != values[first][group])
    if clashes.size:
        raise InputError(
            f"{table.source}, line {table.lines[clashes[0]]}: this time already has another "
            "value. Keep one row for each time."
        )
    if len(distinct) < 2 or distinct[0] < 0:
        raise InputError(f"{table.source}: a pulse needs at least two rows, and no negative time.")
    return distinct, values[first]
