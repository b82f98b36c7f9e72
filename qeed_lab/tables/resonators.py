"""A lab's own table of a resonator's line, or of single shots."""

import re
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.fitting.resonators.clouds import fit_clouds
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.results import Fit
from qeed_lab.tables import roles
from qeed_lab.tables.fits import FREQUENCY, by_layout
from qeed_lab.tables.layout import Axis, Layout
from qeed_lab.tables.options import TableOptions
from qeed_lab.tables.readings import axis_values, require_alike, signals_of
from qeed_lab.units import NUMBER

_PREPARED = Axis(roles.PREPARED, (NUMBER,), has_shots=True)
_OF_A_STATE = re.compile(rf"(?:(.*)_|(i|q|re|im)|)({'|'.join(roles.STATES)})(?:_(.*))?")


def _resonator(layout: Layout, options: TableOptions) -> Fit:
    """A table's line is taken to be in its steady state."""
    table, (first, *more) = layout.table, layout.signal.values()
    own = first if first.is_stated else replace(first, role="")
    if not more and any(map(own.stems, ("i", "q", "phase"))) and not own.stems("magnitude"):
        text = f"a phase or a quadrature alone cannot be fitted, unless {own.key} is a magnitude."
        raise roles.ask(table, text, [roles.stating({first: "magnitude"})])
    x, signals = axis_values(layout, FREQUENCY)[0], signals_of(layout, is_magnitude=True)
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
    columns = [c for c in roles.columns_of(table) if c.role not in ("ignore", "by", "index")]
    for each in roles.columns_of(table):
        if found := _OF_A_STATE.fullmatch(each.name):
            part = "_".join(filter(None, found.group(1, 2, 4))) or "signal"
            states.setdefault(str(roles.STATES[found[3]]), {})[part] = each
    named = [c for name in roles.PREPARED for c in columns if c.name == name and not c.is_stated]
    if named := [each for each in columns if each.role == "axis"] or named:
        table = roles.changed(table, {named[0]: {"role": "axis"}})
    elif parts := [k for k in states.get("0", ()) if k in states.get("1", ())]:
        groups = {n: {k: v[k] for k in parts} for n, v in states.items() if v.keys() >= {*parts}}
        table = roles.stacked(table, dict(sorted(groups.items())), "prepared", "axis")
        joined = zip(roles.columns_of(table), parts, strict=False)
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
    return by_layout(_PREPARED, _shots)(table, options)


TABLE_FITS = {"resonator": by_layout(FREQUENCY, _resonator), "readout": _readout}
