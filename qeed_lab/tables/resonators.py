"""A lab's own table of a resonator's line, or of single shots."""

from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.fitting.resonators.clouds import fit_clouds
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.results import Fit
from qeed_lab.tables.fits import by_layout
from qeed_lab.tables.layout import Axis, Layout
from qeed_lab.tables.options import TableOptions
from qeed_lab.tables.readings import axis_values, magnitudes, phase_among, signals_of
from qeed_lab.units import NUMBER, OFFSET

_FREQUENCY = Axis(("frequency", "freq", "f"), (OFFSET,))
_PREPARED = Axis((), (NUMBER,), has_shots=True)


def _resonator(layout: Layout, options: TableOptions) -> Fit:
    """A table's line is taken to be in its steady state."""
    table, columns = layout.table, layout.signal
    x, signals, phase = (
        axis_values(table, layout.axis, _FREQUENCY)[0],
        signals_of(layout),
        phase_among(columns),
    )
    if phase and len(columns) == 1:
        raise InputError(f"{table.source}: a phase alone cannot be fitted. Add the magnitude.")
    if phase or len(columns) == 1:
        size = next(each for each in columns if each is not phase)
        sizes = magnitudes(table, size)
        table.refuse(size, sizes < 0, "a magnitude of 0 or more, or `(dB)` in the header,")
        signals = signals if phase else sizes
    order = np.lexsort((signals.real, x))
    return fit_spectrum(Spectrum(x[order], signals[order]))


def _shots(layout: Layout, options: TableOptions) -> Fit:
    table, states = layout.table, layout.table.numbers(layout.axis)
    table.refuse(layout.axis, ~np.isin(states, (0, 1, 2)), "0, 1 or 2")
    if missing := {0, 1} - set(states.tolist()):
        raise InputError(f"{table.source} has no shots of state {min(missing)}. It needs 0 and 1.")
    signals = signals_of(layout)
    return fit_clouds([signals[states == state] for state in range(int(states.max()) + 1)])[0]


def _readout(table: Table, options: TableOptions) -> Fit:
    """Single shots, with the state of each in the column `prepared`."""
    if not table.has_header:
        raise InputError(f"{table.source} has no header row. Add one, such as `prepared,i,q`.")
    column = options.x or table.require("prepared", "state").header
    return by_layout(_PREPARED, _shots)(table, replace(options, x=column))


TABLE_FITS = {"resonator": by_layout(_FREQUENCY, _resonator), "readout": _readout}
