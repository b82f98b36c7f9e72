"""A lab's own plateau scan: readings after a pulse, against drive offset, amplitude or both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Column, Table
from qeed_lab.fitting.plateaus.scans import RULERS, Ruler, Scan, scan_of_fidelities, scan_of_pulses
from qeed_lab.pulses import Pulse
from qeed_lab.tables import roles
from qeed_lab.tables.layout import Axis, Layout, layout_of
from qeed_lab.tables.options import TableOptions
from qeed_lab.tables.readings import axis_values, readings_of
from qeed_lab.tables.roles import ask, stating
from qeed_lab.units import NUMBER, OFFSET, RABI, parse_in, show

SIGNS = {"drive-qubit": 1, "qubit-drive": -1}

_OFFSETS = (*roles.FREQUENCIES[:2], *roles.DETUNINGS, *roles.FREQUENCIES[2:], "offset")
_FARTHEST, _NEAREST_CARRIER, _LARGEST_SCALE = 100, 10, 10


class Read(NamedTuple):
    """A table's scans, and in words how it was read.

    `sign` is that of the drive offset against the column `axis`. Offsets count from `centre`.
    """

    scans: list[Scan]
    reading: tuple[str, ...]
    warnings: tuple[str, ...]
    axis: Column | None
    sign: int
    centre: float

    @property
    def sign_is_open(self) -> bool:
        """Whether labs count a column of this name both ways."""
        return self.axis is not None and "offset" not in self.axis.name and not self.centre


def read_scans(
    table: Table,
    pulses: Sequence[Pulse],
    options: TableOptions,
    sign: int | None = None,
    nominal_amplitude: str | float | None = None,
) -> Read:
    """Without a `sign`, a detuning is the qubit's frequency less the drive's."""
    table = roles.with_roles(table, options)
    offset, scale = _axes(table, options)
    named = [c for c in table.columns if c.name == "fidelity" and not c.is_stated]
    axes = {scale: "amplitude_scale", offset or scale: "axis"}
    meanings = dict.fromkeys(named, "fidelity") | axes
    table = roles.changed(table, {c: {"role": role} for c, role in meanings.items() if c})
    axis = Axis((), (OFFSET,) if offset else (NUMBER,), ("amplitude_scale", "pulse"))
    layout = layout_of(table, axis, options)
    table, peak = layout.table, pulses[0].max_rabi
    names, played = _names(layout, pulses)
    offsets, scales, centre = np.zeros(len(names)), np.ones(len(names)), 0.0
    reading, (across, up) = list(layout.reading), RULERS
    if offset:
        offsets = axis_values(layout, axis)[0]
        if offsets.min() > _NEAREST_CARRIER * max(peak, np.ptp(offsets)):
            centre = float(offsets.min() + offsets.max()) / 2
            reading.append(f"offsets count from the middle of the scan, {show(centre, 'Hz', 10)}")
        is_detuning = any(word in offset.name.split("_") for word in roles.DETUNINGS) and not centre
        sign = sign or (-1 if is_detuning else 1)
        offsets = sign * (offsets - centre) + 0.0
        if np.abs(offsets).max() > _FARTHEST * peak:
            text = f"{offset.header} reaches absurdly far from the plateau, so check its unit."
            units = (u for u in ("MHz", "kHz", "Hz") if u != layout.axis.unit)
            raise ask(table, text, [stating({offset: f":{unit}"}) for unit in units])
        unit, header = layout.axis.unit, offset.header
        hertz = OFFSET.scale_of(unit) or 1.0
        label = header if unit in header else f"{header} ({unit})"
        across = Ruler(label, "", sign / hertz, centre / hertz)
    if scale:
        column = layout.labels["amplitude_scale"] if offset else layout.axis
        peaks = np.array([played[name].max_rabi for name in names])
        scales = _scales(table, column, peaks, nominal_amplitude)
        typed = table.numbers(column)
        factor = float(np.abs(typed).max() / (np.abs(scales).max() or 1))
        up = Ruler(scale.header, "", factor) if np.allclose(typed, factor * scales) else up
        reading[1:1] = [f"second axis: {scale.header}"] if offset else []
    rows, data = readings_of(layout, table.numbers(layout.axis))
    order = np.lexsort((data.y, (sign or 1) * offsets[rows], scales[rows], names[rows]))
    rows, data = rows[order], data[order]
    names, offsets, scales = names[rows], offsets[rows], scales[rows]
    if "fidelity" in layout.signal:  # a scan for each gate, where pulses would share a readout
        each = ((pulse, names == name) for name, pulse in played.items())
        scans = [scan_of_fidelities(pulse, offsets[k], scales[k], data[k]) for pulse, k in each]
    else:
        scans = [scan_of_pulses(played, names, offsets, scales, data)]
    scans = [replace(scan, rulers=(across, up)) for scan in scans]
    reading += [
        f"pulse: {name}, {show(pulse.duration, 's')} with a peak of {RABI.show(pulse.max_rabi)}"
        for name, pulse in played.items()
    ]
    return Read(scans, tuple(reading), layout.warnings, offset, sign or 1, centre)


def _axes(table: Table, options: TableOptions) -> tuple[Column | None, Column | None]:
    """The columns of the drive's frequency and of its amplitude."""
    columns = table.columns
    stated = {each.role: each for each in columns if each.is_stated}
    rest = [each for each in columns if not (each.is_stated or each.is_chosen)]
    offset, scale = stated.get("drive_offset"), stated.get("amplitude_scale")
    if (swept := stated.get("axis")) and not (offset and scale):
        unit = options.x_unit or swept.unit
        in_hertz = swept.is_named(_OFFSETS) or (unit and OFFSET.scale_of(unit))
        is_offset = scale or (in_hertz and not offset and not swept.is_named(roles.SCALES))
        offset, scale = (swept, scale) if is_offset else (offset, swept)
    scale = scale or next((c for name in roles.SCALES for c in rest if c.name == name), None)
    offset = offset or next((c for name in _OFFSETS for c in rest if c.name == name), None)
    hertz = [c for c in rest if c.unit and OFFSET.scale_of(c.unit) and c is not scale]
    offset = offset or (hertz[0] if len(hertz) == 1 else None)
    # A signal may have one of these names too, but does not keep to a few values.
    for column in (c for c in rest if c.name in roles.AMPLITUDES and not scale):
        is_stepped = 3 * len(set(column.cells)) <= len(column.cells)
        is_alone = offset is None or not offset.varies
        if column.swept or (column.swept is None and (is_stepped or is_alone)):
            return offset, column
    if not (offset or scale):
        text = "no column is named drive_offset, detuning, frequency or amplitude_scale."
        free = [each for each in rest if each.is_numeric and not each.role][:4]
        answers = (stating({c: k}) for c in free for k in ("drive_offset", "amplitude_scale"))
        raise ask(table, f"{text} Name the swept one.", answers)
    return offset, scale


def _scales(
    table: Table, column: Column, peaks: np.ndarray, nominal: str | float | None
) -> np.ndarray:
    if nominal is not None:
        if not (size := parse_in(nominal, column.unit)):
            raise InputError("`nominal_amplitude` must not be 0.")
        scales = table.numbers(column) / size
    elif column.unit and RABI.scale_of(column.unit):
        scales = table.numbers(column, RABI) / peaks
    elif NUMBER.scale_of(column.unit):
        scales = table.numbers(column, NUMBER)
    else:
        text = (
            f"{column.header} does not say how strong the pulse was. Give `nominal_amplitude`, "
            "the value that was meant to play the pulse as it is, such as the middle of the scan."
        )
        raise ask(table, text, [{"nominal_amplitude": float(np.median(table.numbers(column)))}])
    need = "a factor near 1, or a `nominal_amplitude`,"
    table.refuse(column, np.abs(scales) > _LARGEST_SCALE, need)
    return scales


def _names(layout: Layout, pulses: Sequence[Pulse]) -> tuple[np.ndarray, dict[str, Pulse]]:
    """Each row's pulse, and the pulses by name."""
    table, column = layout.table, layout.labels.get("pulse")
    used = list(dict.fromkeys(column.cells)) if column else []
    if len(pulses) == 1 and len(used) <= 1:
        return np.full(len(table.lines), pulses[0].name), {pulses[0].name: pulses[0]}
    if not column:
        raise InputError(
            f"{table.source} has no column `pulse` to say which of the {len(pulses)} pulses each "
            "row played. Add one, or give one pulse for each table."
        )
    given = [pulse.name.lower() for pulse in pulses]
    stems = {name: name.lower().removesuffix(".csv").removesuffix(".yaml") for name in used}
    if odd := [name for name in used if given.count(stems[name]) != 1]:
        raise InputError(
            f"{table.source}: the column `pulse` holds {odd[0]!r}, but the pulses given are "
            f"named {', '.join(each.name for each in pulses)}. Give one pulse of each name; a "
            "table of samples has its file's name."
        )
    order = sorted((given.index(stem), name) for name, stem in stems.items())
    return np.array(column.cells), {name: pulses[k].changed(name=name) for k, name in order}
