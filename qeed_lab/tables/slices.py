"""Data with a second axis or several channels, fitted slice by slice."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import NoRows, Table
from qeed_lab.fitting.causes import no_signal
from qeed_lab.fitting.results import Fit, warned
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.tables.options import CHANNEL, SWEEP, TableOptions
from qeed_lab.tables.questions import Question
from qeed_lab.tables.roles import changed, with_roles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TableFit = Callable[[Table, TableOptions], Fit]

_MOST_SLICES, _MOST_TRIED = 10_000, 16


@dataclass(frozen=True)
class Fits(Sequence[Fit]):
    """A fit for each of `values` of the column `by`, which are in its own `unit`."""

    by: str
    unit: str
    values: tuple[float | str, ...]
    fits: tuple[Fit, ...]

    @property
    def ok(self) -> bool:
        return all(fit.ok for fit in self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, index: Any) -> Any:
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
        shared = {name: getattr(self, name) for name in ("ok", "by", "unit")}
        return {"routine": self.fits[0].routine, **shared, "fits": own}

    def __repr__(self) -> str:
        accepted = sum(fit.ok for fit in self.fits)
        return f"<Fits {self.fits[0].routine} by {self.by}: {accepted} of {len(self)} accepted>"


def fit_by(fitter: TableFit, table: Table, options: TableOptions, by: str) -> Fits:
    """`by` may name several columns, parted by commas."""
    table = with_roles(table, options)
    is_one = by in [each.header for each in table.columns]
    names = [by] if is_one else [each.strip() for each in by.split(",")]
    # Columns go first, since the channels are only known once a table has one sweep.
    first, *more = sorted(names, key=lambda name: _is_virtual(table, name))
    parts = _parts(fitter, table, options, first)
    for name in more:
        split = {key: _parts(fitter, whole, options, name) for key, whole in parts.items()}
        parts = {f"{key}, {k}": part for key, own in split.items() for k, part in own.items()}
    title, unit = ", ".join([first, *more]), ""
    if not (more or _is_virtual(table, by)):
        title, unit = table.require(by).name, table.require(by).unit
    fits = (_of_slice(fitter, part, options) for part in parts.values())
    return Fits(title, unit, tuple(parts), tuple(fits))


def _is_virtual(table: Table, name: str) -> bool:
    return name in (CHANNEL, SWEEP) and not table.find(name)


def _parts(fitter: TableFit, table: Table, options: TableOptions, by: str) -> Mapping[Any, Table]:
    if _is_virtual(table, by):
        try:
            fitter(table, replace(options, split=by))
        except Question as question:
            if not question.parts:
                raise
            return question.parts
        raise InputError(f"{table.source} has no column {by}, which this routine's fit needs.")
    table = changed(table, {table.require(by): {"role": "by", "is_stated": True}})
    table = table.without_gaps([table.require(by)])
    column, groups = table.require(by), dict[Any, list[int]]()
    is_numeric = not np.isnan(column.values).any()
    for row, value in enumerate(table.numbers(column).tolist() if is_numeric else column.cells):
        groups.setdefault(value, []).append(row)
    if len(groups) > min(_MOST_SLICES, len(table.lines) / 3):
        raise InputError(
            f"{table.source}: {column.header} has {len(groups):,} values in {len(table.lines):,} "
            f"rows. Name a column that stays the same in each of at most {_MOST_SLICES:,} sweeps."
        )
    return {k: table.only(groups[k]) for k in (sorted(groups) if is_numeric else groups)}


def fit_whole(fitter: TableFit, table: Table, options: TableOptions) -> Fit:
    """Of several named channels, one is taken only if every other is flat."""
    try:
        return fitter(table, options)
    except Question as question:
        parts = question.parts if len(question.parts) <= _MOST_TRIED else {}
        with suppress(InputError):
            fits = {name: _of_slice(fitter, part, options) for name, part in parts.items()}
            clear = [name for name, fit in fits.items() if not fit.rejection.is_flat]
            if len(clear) == 1 and fits[name := clear[0]].ok:
                text = f"of {len(fits)} channels, only {name} has a clear signal"
                return warned(fits[name], f"{text}. `by` {CHANNEL} fits each")
        raise


def _of_slice(fitter: TableFit, table: Table, options: TableOptions) -> Fit:
    """A sweep that was never begun is rejected, and does not stop the others."""
    try:
        return fit_whole(fitter, table, options)
    except NoRows:
        return Fit(reason=no_signal("every reading is NaN", is_flat=True))
