"""How each routine fits a lab's own table."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.fitting.benchmarking import judged_decays, with_leakage
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.decay import fit_decay
from qeed_lab.fitting.drag import fit_crossing, fit_minimum
from qeed_lab.fitting.fringes import fit_fringes
from qeed_lab.fitting.lines import fit_line
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rabi import fit_amplitudes, fit_durations
from qeed_lab.fitting.rb_decays import fit_rb_decays
from qeed_lab.fitting.results import Fit, not_negative
from qeed_lab.fitting.screening import screened
from qeed_lab.tables import roles
from qeed_lab.tables.layout import Axis, Layout, layout_of
from qeed_lab.tables.options import TableOptions
from qeed_lab.tables.readings import axis_values, require_alike, signals_of, sweep_of
from qeed_lab.tables.slices import TableFit
from qeed_lab.units import DELAY, NUMBER, OFFSET, VOLTAGE

_TIME = Axis(roles.TIMES, (DELAY,))
_FRINGE = replace(_TIME, labels=("quadrature",))
_DRIVE = Axis((*roles.AMPLITUDES, *roles.DURATIONS), (VOLTAGE, DELAY))
_FREQUENCY = Axis(roles.FREQUENCIES, (OFFSET,))
_DRAG = Axis(roles.DRAGS, (NUMBER,), ("sequence",))
_LENGTH = Axis(roles.LENGTHS, (NUMBER,), ("final",), extras=("sequence", "not_leaked"))
_PREPARED = Axis(roles.PREPARED, (NUMBER,), has_shots=True)
_OF_A_STATE = re.compile(rf"(?:(.*)_|(i|q|re|im)|)({'|'.join(roles.STATES)})(?:_(.*))?")
_LONGEST_SEQUENCE = 10**9


def _fit(axis: Axis, fitter: Callable[..., Fit], table: Table, options: TableOptions) -> Fit:
    """The fit also says what it took for the axis and the signal, even if it could not begin."""
    layout = layout_of(table, axis, options)
    try:
        found = fitter(layout, options)
    except Unfittable as error:
        found = Fit(reason=error.reason)
    warnings = tuple(dict.fromkeys((*layout.warnings, *found.warnings)))
    return replace(found, reading=layout.reading, warnings=warnings)


def _decay(name: str, layout: Layout, options: TableOptions) -> Fit:
    return screened(partial(fit_decay, name=name), sweep_of(layout, _TIME))


def _ramsey(layout: Layout, options: TableOptions) -> Fit:
    table = layout.table
    if quadrature := layout.labels.get("quadrature"):
        table.refuse(quadrature, ~np.isin(table.numbers(quadrature), range(4)), "0, 1, 2 or 3")
    fitter = partial(fit_fringes, artificial=options.artificial_detuning, keeps_vague=False)
    return screened(fitter, sweep_of(layout, _FRINGE))


def _rabi(layout: Layout, options: TableOptions) -> Fit:
    column = layout.axis
    is_time = DELAY.scale_of(column.unit) and (column.unit or column.is_named(roles.DURATIONS))
    sweep = sweep_of(layout, replace(_DRIVE, kinds=(DELAY,)) if is_time else _DRIVE)
    return screened(fit_durations if is_time else fit_amplitudes, sweep)


def _line(name: str, layout: Layout, options: TableOptions) -> Fit:
    """The line's place is a `frequency` if the sweep is of absolute frequencies."""
    sweep = sweep_of(layout, _FREQUENCY)
    is_offset = re.search("offset|detuning", sweep.x_label) or sweep.x.min(initial=1) <= 0
    name = name or ("frequency_offset" if is_offset else "frequency")
    return screened(partial(fit_line, name=name, alone=False), sweep)


def _drag(layout: Layout, options: TableOptions) -> Fit:
    """Two curves that cross, told apart by a column `sequence`; or one curve with a minimum."""
    sweep = sweep_of(layout, _DRAG)
    names = set(sweep.labels.get("sequence", ()))
    if len(names) > 2:
        raise InputError(f"{layout.table.source}: `sequence` has {len(names)} values. Keep two.")
    return fit_crossing(sweep) if len(names) == 2 else screened(fit_minimum, sweep)


def _benchmark(layout: Layout, options: TableOptions) -> Fit:
    """With a column `not_leaked` beside `shots`, the leakage is fitted too."""
    table, sweep = layout.table, sweep_of(layout, _LENGTH)
    if final := layout.labels.get("final"):
        table.refuse(final, ~np.isin(table.numbers(final), (0, 1)), "0 or 1")
    table.between(layout.axis, 0, _LONGEST_SEQUENCE)
    decays = fit_rb_decays(sweep)
    found = judged_decays(decays, {"error_per_clifford": not_negative(decays.error(0))}, [""])
    if not (column := layout.labels.get("not_leaked")) or not found.ok:
        return found
    if "shots" not in layout.signal:
        text = f"{column.header} needs a column with the role `shots`."
        raise roles.ask(table, text, [roles.stating({column: "ignore"})])
    shots, kept = table.between(layout.signal["shots"], 1, 1e15), table.numbers(column)
    table.refuse(column, (kept < 0) | (kept > shots), "a count between 0 and the shots")
    lengths, group = np.unique(table.numbers(layout.axis), return_inverse=True)
    total = np.bincount(group, shots)
    return with_leakage(found, lengths, Observed(1 - np.bincount(group, kept) / total, shots=total))


def _resonator(layout: Layout, options: TableOptions) -> Fit:
    """A table's line is taken to be in its steady state."""
    from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum

    table, (first, *more) = layout.table, layout.signal.values()
    own = first if first.is_stated else replace(first, role="")
    parts = {part for part in roles.PARTS if roles.stems(own, part)}
    if not more and parts and "magnitude" not in parts:
        text = f"a phase or a quadrature alone cannot be fitted, unless {own.key} is a magnitude."
        raise roles.ask(table, text, [roles.stating({first: "magnitude"})])
    x, signals = axis_values(layout, _FREQUENCY)[0], signals_of(layout, is_magnitude=True)
    require_alike(layout, x, np.abs(signals))
    order = np.lexsort((signals.real, x))
    found = fit_spectrum(Spectrum(x[order], signals[order]))
    size = layout.signal.get("magnitude")
    if size and not size.unit and more and not _has_phase(found) and np.abs(signals).max() < 200:
        stated = {**layout.signal, "magnitude": replace(size, unit="dB")}
        other = _resonator(replace(layout, signal=stated), options)
        if other.ok and _has_phase(other):
            text = f"{size.header} has no unit, and suits its phase only if it is in dB."
            raise roles.ask(table, text, [roles.stating({size: k}) for k in (":dB", ":linear")])
    return found


def _has_phase(fit: Fit) -> bool:
    return fit.solution is not None and "delay" in fit.solution.values


def _shots(layout: Layout, options: TableOptions) -> Fit:
    from qeed_lab.fitting.resonators.clouds import fit_clouds

    table = layout.table
    cells = tuple(str(roles.STATES.get(cell.lower(), cell)) for cell in layout.axis.cells)
    states = table.numbers(replace(layout.axis, cells=cells))
    table.refuse(layout.axis, ~np.isin(states, (0, 1, 2)), "0, 1 or 2")
    if missing := {0, 1} - set(states.tolist()):
        raise InputError(f"{table.source} has no shots of state {min(missing)}. It needs 0 and 1.")
    signals = signals_of(layout)
    return fit_clouds([signals[states == state] for state in range(int(states.max()) + 1)])[0]


def _readout(table: Table, options: TableOptions) -> Fit:
    """Single shots, with the state of each in a column, or in the names of the columns."""
    table, states = roles.with_roles(table, options), dict[str, roles.Channel]()
    columns = [c for c in table.columns if c.role not in ("ignore", "by", "index")]
    for each in table.columns:
        if found := _OF_A_STATE.fullmatch(each.name):
            part = "_".join(filter(None, found.group(1, 2, 4))) or "signal"
            states.setdefault(str(roles.STATES[found[3]]), {})[part] = each
    named = [c for name in roles.PREPARED for c in columns if c.name == name and not c.is_stated]
    if named := [each for each in columns if each.role == "axis"] or named:
        table = roles.changed(table, {named[0]: {"role": "axis"}})
    elif parts := [k for k in states.get("0", ()) if k in states.get("1", ())]:
        groups = {n: {k: v[k] for k in parts} for n, v in states.items() if v.keys() >= {*parts}}
        table = roles.stacked(table, dict(sorted(groups.items())), "prepared", "axis")
        joined = zip(table.columns, parts, strict=False)
        names = {c: {"name": part, "role": c.role * c.is_stated} for c, part in joined}
        table = roles.changed(table, names)
    else:
        few = [c for c in columns if len(set(c.cells)) <= 3]
        answers = [roles.stating({each: "prepared"}) for each in few]
        for own in ("signal",), ("i", "q"):
            if not few and len(columns) in (2 * len(own), 3 * len(own)):
                meanings = (f"{part}_{state}" for state in "012" for part in own)
                answers.append(roles.stating(dict(zip(columns, meanings, strict=False))))
        raise roles.ask(table, "no column is named `prepared`, or for a state, as `I_g`.", answers)
    return _fit(_PREPARED, _shots, table, options)


TABLE_FITS: dict[str, TableFit] = {
    "t1": partial(_fit, _TIME, partial(_decay, "t1")),
    "echo": partial(_fit, _TIME, partial(_decay, "t2")),
    "ramsey": partial(_fit, _FRINGE, _ramsey),
    "rabi": partial(_fit, _DRIVE, _rabi),
    "spectroscopy": partial(_fit, _FREQUENCY, partial(_line, "")),
    "anharmonicity": partial(_fit, _FREQUENCY, partial(_line, "anharmonicity")),
    "drag": partial(_fit, _DRAG, _drag),
    "rb": partial(_fit, _LENGTH, _benchmark),
    "leakage_rb": partial(_fit, _LENGTH, _benchmark),
    "resonator": partial(_fit, _FREQUENCY, _resonator),
    "readout": _readout,
}
