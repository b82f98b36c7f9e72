"""Data with a second axis or several channels, fitted slice by slice."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import NUMBER_CELL, NoRows, Table
from qeed_lab.fitting.causes import no_signal
from qeed_lab.fitting.results import Fit, warned
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.tables.layout import Several
from qeed_lab.tables.options import CHANNEL, SWEEP, TableOptions
from qeed_lab.tables.roles import changed, named, with_roles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TableFit = Callable[[Table, TableOptions], Fit]

_MOST_SLICES, _MOST_NAMED = 10_000, 8
# A channel that follows the driven one by crosstalk or through a shared line has far less signal.
_FAINT = 0.25


@dataclass(frozen=True)
class Fits:
    """A fit for each of `values` of the column `by`, which are in its own `unit`."""

    by: str
    unit: str
    values: tuple[float | str, ...]
    fits: tuple[Fit, ...]

    @property
    def ok(self) -> bool:
        return all(fit.ok for fit in self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: int) -> Fit:
        return self.fits[index]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for fit in self.fits if fit.ok for name in fit.values))

    def rows(self) -> list[list[str]]:
        """The results as text, with a header row."""
        names, title = self.names, f"{self.by} ({self.unit})".removesuffix(" ()")
        return [[title, *names, "Verdict"]] + [
            [
                value if isinstance(value, str) else f"{value:.10g}",
                *(str(fit.values.get(name, "")) if fit.ok else "" for name in names),
                "; ".join(fit.warnings) or "accepted" if fit.ok else f"REJECTED, {fit.reason}",
            ]
            for value, fit in zip(self.values, self.fits, strict=True)
        ]

    def figure(self) -> "Figure":
        """Each value that was fitted, against the column."""
        from qeed_lab.plots.drawing import figure_of

        if not self.names:
            raise InputError("no fit was accepted, so there is nothing to draw.")
        return figure_of(list(map(self._panel, self.names)))

    def _panel(self, name: str) -> Panel:
        rows = [k for k, fit in enumerate(self.fits) if fit.ok and name in fit.values]
        found = [self.fits[k].values[name] for k in rows]
        y, error = np.array([(each.value, each.error) for each in found]).T
        if isinstance(self.values[0], str):
            each = zip(rows, y[:, None], error[:, None], strict=True)
            series = tuple(Points(str(self.values[k]), np.array([k + 1]), *own) for k, *own in each)
        else:
            series = (Points("", np.array(self.values)[rows], y, error),)
        return Panel("", self.rows()[0][0], "", name, series, found[0].unit)

    def to_data(self) -> dict[str, Any]:
        fits = zip(self.values, self.fits, strict=True)
        own = [{self.by: value, **fit.to_data(), "at": value} for value, fit in fits]
        return {
            "routine": self.fits[0].routine,
            "ok": self.ok,
            "by": self.by,
            "unit": self.unit,
            "fits": own,
        }

    def __repr__(self) -> str:
        accepted = sum(fit.ok for fit in self.fits)
        return f"<Fits {self.fits[0].routine} by {self.by}: {accepted} of {len(self)} accepted>"


def fit_by(fitter: TableFit, table: Table, options: TableOptions, by: str) -> Fits:
    """`by` may name several columns, parted by commas."""
    table = with_roles(table, options)
    names = (
        [by]
        if by in [each.header for each in table.columns]
        else [each.strip() for each in by.split(",")]
    )
    # Columns go first, since the channels are only known once a table has one sweep.
    first, *more = sorted(names, key=lambda name: _is_virtual(table, name))
    parts = _parts(fitter, table, options, first)
    for name in more:
        split = {key: _parts(fitter, whole, options, name) for key, whole in parts.items()}
        parts = {f"{key}, {k}": part for key, own in split.items() for k, part in own.items()}
    title, unit = ", ".join([first, *more]), ""
    if not (more or _is_virtual(table, by)):
        title, unit = named(table, by).name, named(table, by).unit
    fits = (_of_slice(fitter, part, options) for part in parts.values())
    return Fits(title, unit, tuple(parts), tuple(fits))


def _is_virtual(table: Table, name: str) -> bool:
    return name in (CHANNEL, SWEEP) and not table.find(name)


def _parts(fitter: TableFit, table: Table, options: TableOptions, by: str) -> Mapping[Any, Table]:
    if _is_virtual(table, by):
        try:
            fitter(table, replace(options, split=by))
        except Several as several:
            return several.parts
        raise InputError(f"{table.source} has no column {by}, which this routine's fit needs.")
    table = changed(table, {named(table, by): {"role": "by", "is_stated": True}})
    table = table.without_gaps([named(table, by)])
    column, groups = named(table, by), dict[Any, list[int]]()
    is_numeric = all(map(NUMBER_CELL.fullmatch, column.cells))
    for row, value in enumerate(table.numbers(column).tolist() if is_numeric else column.cells):
        groups.setdefault(value, []).append(row)
    if len(groups) > min(_MOST_SLICES, len(table.lines) / 3):
        raise InputError(
            f"{table.source}: {column.header} has {len(groups):,} values in {len(table.lines):,} "
            f"rows. Name a column that stays the same in each of at most {_MOST_SLICES:,} sweeps."
        )
    return {k: table.only(groups[k]) for k in (sorted(groups) if is_numeric else groups)}


def fit_whole(fitter: TableFit, table: Table, options: TableOptions) -> Fit:
    """Of several named channels, one is taken only if no other has a signal to speak of."""
    try:
        return fitter(table, options)
    except Several as several:
        if not 0 < len(several.parts) <= 2 * _MOST_NAMED:
            raise
        try:
            fits = {k: _of_slice(fitter, part, options) for k, part in several.parts.items()}
        except InputError:
            raise several from None
        name = max(fits, key=lambda name: _signal(fits[name]))
        is_alone = all(_follows(fit, fits[name]) for key, fit in fits.items() if key != name)
        if not (fits[name].ok and is_alone):
            raise
        text = f"of {len(fits)} channels, only {name} has a clear signal. `by` {CHANNEL} fits each"
        return warned(fits[name], text)


def _follows(faint: Fit, clear: Fit) -> bool:
    """A channel with a result of its own is of another qubit, however faint."""
    pairs = list(zip(faint.values.values(), clear.values.values(), strict=False))[: faint.ok]
    is_other = any(abs(a.value - b.value) > 5 * math.hypot(a.error, b.error) for a, b in pairs)
    return faint.rejection.is_flat or (_signal(faint) < _FAINT * _signal(clear) and not is_other)


def _signal(fit: Fit) -> float:
    """The curve's own spread over the noise. Without a curve, it may be anything."""
    if not fit.solution:
        return 0.0 if fit.rejection.is_flat else math.inf
    noise = np.std(np.diff(fit.solution.data.y - fit.solution.fitted)) / math.sqrt(2)
    return float(np.std(fit.solution.fitted) / (noise or 1e-300))


def _of_slice(fitter: TableFit, table: Table, options: TableOptions) -> Fit:
    """A sweep that was never begun is rejected, and does not stop the others."""
    try:
        return fit_whole(fitter, table, options)
    except NoRows:
        return Fit(reason=no_signal("every reading is NaN", is_flat=True))
