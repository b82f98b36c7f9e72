"""How each routine fits a lab's own table."""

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
from qeed_lab.tables.readings import sweep_of
from qeed_lab.tables.slices import TableFit
from qeed_lab.units import DELAY, NUMBER, OFFSET, VOLTAGE

_TIME = Axis(roles.TIMES, (DELAY,))
_FRINGE = replace(_TIME, labels=("quadrature",))
_DRIVE = Axis((*roles.AMPLITUDES, *roles.DURATIONS), (VOLTAGE, DELAY))
FREQUENCY = Axis(roles.FREQUENCIES, (OFFSET,))
_DRAG = Axis(roles.DRAGS, (NUMBER,), ("sequence",))
_LENGTH = Axis(roles.LENGTHS, (NUMBER,), ("final",), extras=("sequence", "not_leaked"))
_LONGEST_SEQUENCE = 10**9


def by_layout(axis: Axis, fitter: Callable[[Layout, TableOptions], Fit]) -> TableFit:
    """The fit also says what it took for the axis and the signal, even if it could not begin."""

    def fit(table: Table, options: TableOptions) -> Fit:
        layout = layout_of(table, axis, options)
        try:
            found = fitter(layout, options)
        except Unfittable as error:
            found = Fit(reason=error.reason)
        warnings = tuple(dict.fromkeys((*layout.warnings, *found.warnings)))
        return replace(found, reading=layout.reading, warnings=warnings)

    return fit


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
    sweep = sweep_of(layout, FREQUENCY)
    is_offset = (
        "offset" in sweep.x_label or "detuning" in sweep.x_label or sweep.x.min(initial=1) <= 0
    )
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
    if np.any((sweep.x < 0) | (sweep.x > _LONGEST_SEQUENCE)):
        raise InputError(
            f"{table.source}: {sweep.x_label} runs from {sweep.x[0]:g} to {sweep.x[-1]:g}, but a "
            f"number of Cliffords is 0 to {_LONGEST_SEQUENCE:,}. Correct the column."
        )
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


TABLE_FITS = {
    "t1": by_layout(_TIME, partial(_decay, "t1")),
    "echo": by_layout(_TIME, partial(_decay, "t2")),
    "ramsey": by_layout(_FRINGE, _ramsey),
    "rabi": by_layout(_DRIVE, _rabi),
    "spectroscopy": by_layout(FREQUENCY, partial(_line, "")),
    "anharmonicity": by_layout(FREQUENCY, partial(_line, "anharmonicity")),
    "drag": by_layout(_DRAG, _drag),
    "rb": by_layout(_LENGTH, _benchmark),
    "leakage_rb": by_layout(_LENGTH, _benchmark),
}
