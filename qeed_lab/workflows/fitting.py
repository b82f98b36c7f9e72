"""Fitting saved data. QCoDeS is loaded only for a run or a database, and JAX for a plateau too."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.files.text import HDF5_SIGNATURE, SQLITE_SIGNATURE, is_file, starts_with
from qeed_lab.fitting.results import Fit, warned
from qeed_lab.tables.fits import TABLE_FITS
from qeed_lab.tables.options import TableOptions, applicable
from qeed_lab.tables.questions import Question, as_call
from qeed_lab.tables.slices import Fits, TableFit, fit_by, fit_whole
from qeed_lab.tables.sources.formats import read_data

if TYPE_CHECKING:
    from qeed_lab.calibration.routines import RoutineLike


@overload
def fit(routine: "RoutineLike", data: Any, *more: Any, by: str, **options: Any) -> Fits: ...
@overload
def fit(routine: "RoutineLike", data: Any, *more: Any, **options: Any) -> Fit: ...
def fit(
    routine: "RoutineLike",
    data: Any,
    *more: Any,
    run_id: int | None = None,
    by: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Fit | Fits:
    """Fit saved data, with no instrument and no change to any store.

    `data` is a run, a file, a DataFrame, an xarray object, a QCoDeS data set, a dict of arrays, or
    the axis with the signal after it. Plateaus are fitted jointly: every one in all the data given.
    For any other routine, a run's last measurement of it is taken. A lab's own routine is given as
    a `Routine` or as `module.NAME`. For `gate_check`, `data` is the folder that `write_gate_check`
    wrote, and `more` any counts that are not in its counts.csv.

    Args:
        routine: such as `t1`, `ramsey`, `rabi`, `rb` or `plateau`.
        data, more: the data, as above. A bare number is SI.
        run_id: picks a database's data set; by default the newest.
        by: a column, `channel` or `sweep`. The result then has a fit for each of its values.
        sheet: one of several tables in the data: a sheet, an HDF5 group or an S parameter.
        options: `columns` states roles and units, and overrules the file, as in
            `{"t": "axis:us", "mag": "magnitude:dB"}`. In short, `x` and `y` name a table's axis and
            signal, `x_unit` the axis's unit, and `pool` columns whose values only repeat the
            measurement. A plateau also takes `pulse`, `free`, `slope`, `detuning_sign` and
            `nominal_amplitude`.

    Example:
        t = np.linspace(0, 100e-6, 41)
        p1 = np.exp(-t / 20e-6) + np.random.default_rng(0).normal(0, 0.01, 41)
        print(qeed_lab.fit("t1", t, p1).values["t1"])
    """
    try:
        return _fit(routine, data, more, run_id, by, sheet, options)
    except Question as question:
        given = {"run_id": run_id, "by": by, "sheet": sheet, **options}
        question.keep({name: value for name, value in given.items() if value is not None})
        start = [repr(routine) if isinstance(routine, str) else "routine"]
        if all(isinstance(each, str | os.PathLike) for each in (data, *more)):
            start += [repr(os.fspath(each)) for each in (data, *more)]
        else:
            start.append("*data" if more else "data")
        question.show(partial(as_call, ", ".join(start)))
        raise


def _fit(
    routine: "RoutineLike",
    data: Any,
    more: tuple[Any, ...],
    run_id: int | None,
    by: str | None,
    sheet: str | None,
    options: dict[str, Any],
) -> Fit | Fits:
    if routine in ("gate_check", "gate-check"):
        from qeed_lab.workflows.fitting_gate_checks import fit_counts

        given = {"run_id": run_id, "by": by, **options}
        applicable({k: v for k, v in given.items() if v is not None}, [], "a gate check")
        return fit_counts([data, *more], lambda source: table_from(source, sheet))
    sources = (
        [(data, *more)] if more and not _is_saved(data) and _is_vector(data) else [data, *more]
    )
    fitter = TABLE_FITS.get(routine) if isinstance(routine, str) else None
    doubts: list[str] = []
    is_a_table = len(sources) == 1 and run_id is None and not _is_ours(sources[0])
    if is_a_table and routine == "plateau":
        from qeed_lab.workflows.fitting_plateaus import PlateauOptions

        own, options = PlateauOptions.beside_others(options)
        fitter = own.fit_table
    if is_a_table and fitter:
        name, table = str(routine), table_from(sources[0], sheet)
    else:
        from qeed_lab.calibration.routines import find_routine
        from qeed_lab.workflows import fitting_runs

        chosen = find_routine(routine)
        asked = fitting_runs.Asked(
            run_id, by, lambda source: table_from(source, sheet), doubts, [], sheet
        )
        found = fitting_runs.fit_or_table(chosen, sources, asked, options)
        if isinstance(found, Fit):
            return found
        name, table, fitter = chosen.name, found, chosen.fit_table or TABLE_FITS.get(chosen.name)
        fitter = asked.judged(fitter) if fitter else None
    if fitter is None:
        raise InputError(f"{table.source} is not a run, and {name} cannot be fitted from a table.")
    return _fitted(name, fitter, table, by, options, doubts)


def table_from(source: Any, sheet: str | None = None) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_data(source, sheet)
    from qeed_lab.tables.sources.labelled import of_object

    try:
        return of_object(source).chosen(sheet)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError) as error:  # such as rows of unequal length
        raise InputError(f"cannot make a table of the data: {error}") from error


def _fitted(
    name: str,
    fitter: TableFit,
    table: Table,
    by: str | None,
    given: Mapping[str, Any],
    doubts: list[str],
) -> Fit | Fits:
    options = TableOptions.of(name, given)
    if by is None:
        return replace(warned(fit_whole(fitter, table, options), *doubts), routine=name)
    found = fit_by(fitter, table, options, by)
    return replace(
        found, fits=tuple(replace(warned(each, *doubts), routine=name) for each in found)
    )


def _is_saved(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "measurements")


def _is_vector(source: Any) -> bool:
    return isinstance(source, list | tuple | range) or getattr(source, "ndim", 0) == 1


def _is_ours(source: Any) -> bool:
    """A run, or a database, which may point to one."""
    if not isinstance(source, str | os.PathLike):
        return _is_saved(source)
    if starts_with(source, HDF5_SIGNATURE):
        from qeed_lab.tables.sources.hdf5 import format_of

        return format_of(source) == "qeed-lab run"
    return is_file(Path(source, "run.h5")) or starts_with(source, SQLITE_SIGNATURE)
