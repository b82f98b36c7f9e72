"""Pulses from rows of numbers, which are steps or the points of a smooth curve."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError, located, unknown
from qeed_lab.files.text import PathLike
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.pulse_tables import PulseTable, read_pulse_table
from qeed_lab.pulses.rotations import in_plane, last_matrix, running_product
from qeed_lab.pulses.shapes import Complexes, Reals, Spline, Steps
from qeed_lab.units import ANGLE, DELAY, DURATION, RABI, computed

ROWS = {
    "points": "points of a smooth curve",
    "starts": "steps that start at their times",
    "edges": "such steps, with a last row that only marks the end",
    "middles": "steps with their times in the middle",
    "ends": "steps that end at their times",
}
# Published coefficients have few digits, so their pulses miss the gate by about this much.
_NAMED_GATE_INFIDELITY = 2e-4
_MOST_STEPS_BEFORE = 1.5
# A second difference over the peak. A cosine of seven rows has less, and a turn by 30 deg more.
_SHARPEST_CURVE = 0.45
# Jumps over the peak: between blocks, more than rounding; between rows, more than a coarse curve's.
_LEAST_BLOCK_JUMP, _LEAST_ROW_JUMP = 0.25, 0.85


class Stated(NamedTuple):
    """What the user says of a file, where the file may not."""

    gate: Gate | None
    duration: float | None
    max_rabi: float | None
    unit: str | None
    rows: str | None


def read_sampled_pulse(path: PathLike, stated: Stated) -> Pulse:
    """Rows with a duration are segments. Others are read as stated, or as their times show."""
    if stated.rows not in (None, *ROWS):
        raise unknown("kind of rows", stated.rows, ROWS)
    read = read_pulse_table(path, stated.unit)
    if "duration" in read.columns:
        return _pulse(read, stated, _segment_edges(read, stated))
    times, read = _in_order(read)
    readings = _readings(times, "time" in read.columns)
    if read.detuning.any():
        del readings["points"]

    def pulse_of(rows: str) -> Pulse:
        if rows not in readings:
            raise InputError(f"{path}: its rows cannot be {ROWS[rows]}. Check its times.")
        return _pulse(read, stated, readings[rows], is_smooth=rows == "points")

    if rows := stated.rows or ("starts" if read.are_slots else None):
        return pulse_of(rows)
    rows, is_plain = _likely_rows(read, times, readings)
    pulse = pulse_of(rows)
    others = [each for each in readings if each != rows and each != "points"]
    for other in map(pulse_of, others if len(times) > 2 else ()):
        # A gate never chooses the reading, but one that looks designed is a reason to ask.
        if pulse.gate.distance(other.gate) > _NAMED_GATE_INFIDELITY and (
            _is_usual(other.gate) + (not is_plain) > _is_usual(pulse.gate)
        ):
            lines = [f"  --rows {k}: {ROWS[k]} ({pulse_of(k).summary})" for k in (rows, *others)]
            question = f"{path}: its rows can be read in several ways. Say which, with `rows`:"
            raise InputError("\n".join([question, *lines]))
    return pulse


def _segment_edges(read: PulseTable, stated: Stated) -> Reals:
    table, column = read.table, read.columns["duration"]
    if stated.rows:
        raise InputError(f"{table.source}: its rows have durations, so leave `rows` out.")
    lengths = table.numbers(column, DELAY)
    table.refuse(column, lengths <= 0, "a time above 0")
    edges = np.r_[0, np.cumsum(lengths)]
    if time := read.columns.get("time"):
        into = (table.numbers(time, DELAY) - edges[:-1]) / lengths
        table.refuse(time, np.abs(into - into[0]) > 0.05, "a time that follows from the durations")
    return edges


def _in_order(read: PulseTable) -> tuple[Reals, PulseTable]:
    table, time = read.table, read.columns.get("time")
    times = table.numbers(time, DELAY) if time else np.arange(len(table.lines), dtype=float)
    distinct, first, group = np.unique(times, return_index=True, return_inverse=True)
    values = np.c_[read.drive, read.detuning]
    for row in np.flatnonzero((values != values[first][group]).any(axis=1))[:1]:
        raise InputError(
            f"{table.source}, line {table.lines[row]}: this time already has another "
            "value. Keep one row for each time."
        )
    if len(distinct) < 2 or distinct[0] < 0:
        raise InputError(f"{table.source}: a pulse needs at least two rows, and no negative time.")
    if distinct[0] > _MOST_STEPS_BEFORE * np.diff(distinct).max():
        raise InputError(
            f"{table.source}: its first row is at {DELAY.show(distinct[0])}, long after 0, where a "
            "pulse begins. Count the times from the pulse's start."
        )
    return distinct, read._replace(drive=read.drive[first], detuning=read.detuning[first])


def _readings(times: Reals, are_given: bool) -> dict[str, Reals]:
    """The kinds of rows that these times allow, each with its points or its steps' edges."""
    found, step = {"points": times}, np.ptp(times) / (len(times) - 1)
    is_even = np.allclose(np.diff(times), step, rtol=0.05, atol=0)
    if not times[0]:
        found |= {"starts": np.r_[times, times[-1] + step]} if is_even else {}
        return found | ({"edges": times} if are_given else {})
    if is_even and abs(times[0] / step - 0.5) < 0.05:
        return found | {"middles": np.r_[0, (times[1:] + times[:-1]) / 2, times[0] + times[-1]]}
    signs = (-1) ** np.arange(len(times))
    edges = np.r_[0, 2 * signs * np.cumsum(signs * times)]  # each mirrors the last about a middle
    found |= {"middles": edges} if np.diff(edges).min() > 0.05 * np.diff(times).min() else {}
    return found | {"ends": np.r_[0, times]}


def _likely_rows(read: PulseTable, times: Reals, readings: dict[str, Reals]) -> tuple[str, bool]:
    """The likeliest kind of rows, and whether the table itself speaks for it."""
    drive, are_steps = read.drive, "points" not in readings or _are_steps(read.drive)
    if times[0]:
        steps = "ends" if "ends" in readings else "middles"
        return (steps, steps == "middles") if are_steps else ("points", False)
    # A pulse's length tends to be round: to have more zeros at its end, in ps, than the next time.
    ends = (str(round(end * 1e12)) for end in (times[-1], readings.get("starts", times)[-1]))
    here, later = (len(end) - len(end.rstrip("0")) for end in ends)
    if not are_steps:
        is_closed = np.abs(drive[[0, -1]]).max() < 0.01 * np.abs(drive).max()
        return "points", bool(here > later or is_closed or "starts" not in readings)
    if "edges" not in readings:
        return "starts", True
    repeats = drive[-1] == drive[-2] and read.detuning[-1] == read.detuning[-2]
    is_last = len(times) == 2 or "starts" not in readings or here > later
    if not (drive[-1] or read.detuning[-1]) or (repeats and is_last):
        return "edges", True
    if "starts" not in readings:
        raise InputError(
            f"{read.table.source}: uneven times do not say how long the last step is. Add a row of "
            "0 at the pulse's end."
        )
    if repeats and here == later:
        return "starts" if np.diff(drive).any() else "edges", False
    return "starts", True


def _are_steps(values: Complexes) -> bool:
    """Whether there is a large jump, and the rows form blocks or turn too sharply for a curve."""
    changes, peak = np.diff(values) != 0, np.abs(values).max()
    jump = np.abs(np.diff(np.r_[0, values, 0])).max()
    if len(values) > 3 * changes.sum() and not np.any(changes[1:] & changes[:-1]):
        return bool(jump > _LEAST_BLOCK_JUMP * peak)
    sharpest = np.abs(np.diff(values, 2)).max(initial=0)
    return bool(sharpest > _SHARPEST_CURVE * peak and jump > _LEAST_ROW_JUMP * peak)


def _pulse(read: PulseTable, stated: Stated, times: Reals, *, is_smooth: bool = False) -> Pulse:
    """A curve through `times` from 0 to first + last time, or else steps with those edges."""
    source, end = read.table.source, times[0] + times[-1]
    is_timed = read.table.has_header and not read.columns.keys().isdisjoint({"time", "duration"})
    with located(f"{source}: first + last time"):
        length = DURATION.parse(float(f"{end:.15g}")) if is_timed else stated.duration
    u, count, drive = np.minimum(times / end, 1), len(times) - 1, read.drive
    if read.is_relative:
        unscaled = Spline.through(u, drive) if is_smooth else Steps.between(u, drive[:count])
        length, drive = _scaled(read, stated, unscaled, length)
    if length is None:
        raise InputError(f"{source}: bare columns carry no time unit. Give the pulse's duration.")
    fields = {"name": Path(source).stem, "gate": "I", "duration": length, **_virtual_z(read)}
    if is_smooth:
        shape: Spline | Steps = Spline.through(u, drive * math.tau * length)
    else:
        ramps = read.detuning[:count] * math.tau * length
        turned = np.r_[0, np.cumsum(ramps * np.diff(u))]
        starts = drive[:count] * math.tau * length * np.exp(1j * turned[:-1])
        shape = Steps.between(u, starts, ramps)
        fields["z_after"] = math.remainder(
            _virtual_z(read).get("z_after", 0) - turned[-1], math.tau
        )
    with computed():
        pulse = Pulse.checked(fields | {"shape": shape}, source)
    if not 1e-3 < (fastest := max(pulse.max_rabi, np.abs(read.detuning).max())) * length < 1e4:
        raise InputError(
            f"{source}: a peak of {RABI.show(fastest)} over {DURATION.show(length)} "
            "is absurd for a gate. Check the units of time and amplitude."
        )
    return pulse.changed(gate=gate_made_by(pulse))


def _scaled(
    read: PulseTable, stated: Stated, shape: Spline | Steps, length: float | None
) -> tuple[float, Complexes]:
    """The length, and the drive in Hz, of a shape whose amplitudes are relative."""
    probe, peak = Pulse(gate=Gate.parse("I"), duration=1e-6, shape=shape), stated.max_rabi
    height = probe.max_rabi * math.tau * probe.duration
    # About one axis, the area is the gate's angle.
    largest = read.drive[np.argmax(np.abs(read.drive))]
    is_straight = np.abs((read.drive * largest.conjugate()).imag).max() <= 1e-4 * abs(largest) ** 2
    has_area = is_straight and not read.detuning.any() and abs(probe.area) > 1e-3 * height
    if has_area and stated.gate and not stated.gate.axis[2] and stated.gate.angle:
        cycles = abs(stated.gate.angle / probe.area) * height / math.tau
        length, peak = length or (peak and cycles / peak), peak or (length and cycles / length)
    if not (length and peak):
        raise InputError(
            f"{read.table.source}: its amplitudes are relative, so it does not say how far it "
            "turns. Give its `duration` and `max_rabi`"
            + (", or one of them and its `gate`." if has_area else ".")
        )
    return length, read.drive * peak / (height or 1)


def _virtual_z(read: PulseTable) -> dict[str, float]:
    angles = {}
    for name in read.columns.keys() & {"z_before", "z_after"}:
        values = read.table.numbers(column := read.columns[name], ANGLE)
        read.table.refuse(column, values != values[0], "the same angle in every row")
        angles[name] = float(values[0])
    return angles


@cache
def _round_gates(degrees_apart: int) -> list[Gate]:
    names = [f"{axis}{degrees}" for axis in "XYZ" for degrees in range(180, -180, -degrees_apart)]
    return list(map(Gate.parse, [*names, "H"]))


def _is_usual(gate: Gate) -> bool:
    return gate in _round_gates(90)


def gate_made_by(pulse: Pulse, tolerance: float = _NAMED_GATE_INFIDELITY) -> Gate:
    """What the pulse does to two levels on resonance, as a round gate if it is very near one."""
    count = max(8192, 4 * pulse.shape.pieces)
    turns = math.tau * pulse.sample(count / pulse.duration) * pulse.duration / count
    before, after = (Gate((0, 0, 1), angle).unitary for angle in pulse.virtual_z)
    made = Gate.from_unitary(after @ last_matrix(*running_product(in_plane(turns))) @ before)
    nearest = min(_round_gates(15), key=lambda gate: round(made.distance(gate), 14))
    return nearest if made.distance(nearest) < tolerance else made
