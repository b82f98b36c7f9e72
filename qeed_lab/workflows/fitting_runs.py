"""Fitting our own runs, and plateaus from several sources at once."""

import json
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.calibration import Fit
from qeed_lab.calibration.reset import judged_by_reset
from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import plateau, plateau_rb
from qeed_lab.calibration.verdicts import fit_measurement
from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.files.text import SQLITE_SIGNATURE, PathLike, starts_with
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import fit_or_rejection
from qeed_lab.fitting.plateaus.scans import Scan, scan_of_measurement
from qeed_lab.fitting.results import warned
from qeed_lab.runs import Measurement, Run, load_run
from qeed_lab.runs.run_file import is_run
from qeed_lab.sequences.outer import is_outer
from qeed_lab.tables.options import TableOptions, applicable
from qeed_lab.tables.slices import TableFit
from qeed_lab.tables.sources.hdf5 import format_of
from qeed_lab.workflows.fitting_plateaus import FreeParameters, PlateauOptions

logger = logging.getLogger(__name__)

_SCANS = {
    "plateau": lambda each: [scan_of_measurement(each)],
    "plateau_rb": plateau_rb.scans_of_benchmark,
}
# Swept variables that a routine's fit tells apart by itself, so that they are not pooled.
_TOLD_APART = {"ramsey": {"quadrature"}, "drag": {"sequence"}, "rb": {"final", "sequence"}}


class Asked(NamedTuple):
    """`read` makes a table of any other source. `doubts` gathers what the fit should warn of."""

    run_id: int | None
    by: str | None
    read: Callable[[Any], Table]
    doubts: list[str]
    played: list[Measurement]
    sheet: str | None

    def judged(self, fitter: TableFit) -> TableFit:
        """A run that became a table still knows its wait between shots."""
        return lambda *given: reduce(judged_by_reset, self.played, fitter(*given))


def fit_or_table(
    routine: Routine[Any], sources: Sequence[Any], asked: Asked, options: Mapping[str, Any]
) -> Fit | Table:
    """A table is left to the caller, but for a plateau's."""
    name, jointly = routine.name, routine is plateau.ROUTINE
    paths = [each.path if isinstance(each, Run) else each for each in sources]
    wanted = tuple(_SCANS) if jointly else (name,)
    found = [each for source in paths for each in _read(source, wanted, asked)]
    for doubt in asked.doubts:
        logger.warning("%s", doubt)
    if asked.by is not None and (jointly or isinstance(found[-1], Measurement)):
        raise InputError(f"`by` does not apply to {'plateaus' if jointly else f'a {name} run'}.")
    if jointly:
        return warned(fit_or_rejection(name, _fit_plateaus, found, options), *asked.doubts)
    if len(sources) > 1:
        raise InputError(f"{name} is fitted to one set of data at a time. Give only one.")
    if isinstance(found[-1], Table):
        return found[-1]
    several = f"the run has {len(found)} {name} measurements; this is the last"
    fit = warned(_fit_run(routine, found[-1], options), several if len(found) > 1 else "")
    return replace(fit, reading=(f"the run's {name} of {found[-1].subject}, as it was played",))


def _fit_run(routine: Routine[Any], measurement: Measurement, options: Mapping[str, Any]) -> Fit:
    what = f"a {routine.name} run"
    if routine is plateau_rb.ROUTINE:
        free = FreeParameters.checked(applicable(options, ["free"], what)).free
        routine = replace(routine, fit=partial(plateau_rb.fit, free=free))
    else:
        applicable(options, (), what)
    return fit_measurement(routine, measurement)


def _read(source: Any, routines: Sequence[str], asked: Asked) -> Sequence[Measurement | Table]:
    is_path = isinstance(source, str | os.PathLike)
    if is_path and starts_with(source, SQLITE_SIGNATURE):
        from qeed_lab.tables.sources.labelled import read_database

        table, metadata = read_database(source, asked.run_id, asked.sheet)
        ours = metadata.get("qeed_run")
        if ours and is_run(ours):  # the run file says what was played, which a table cannot
            measurement = load_run(ours).measurements[metadata["qeed_measurement"] - 1]
            if measurement.routine == "sequence":
                asked.played.append(measurement)
                if idle := _idle_axes(measurement, routines[0], source, asked):
                    return [_table_without(idle, measurement, source)]
            return [measurement if measurement.routine in routines else table]
        return [table]
    if asked.run_id is not None:
        raise InputError(f"{source} is not a QCoDeS database, so it has no run_id.")
    if not (is_path and is_run(source) and (Path(source).is_dir() or format_of(source))):
        return [asked.read(source)]
    measurements = load_run(source).measurements
    if found := [each for each in measurements if each.routine in routines]:
        return found
    if measurements[0].routine == "sequence":
        asked.played.append(measurements[0])
        idle = _idle_axes(measurements[0], routines[0], source, asked)
        return [_table_without(idle, measurements[0], source)]
    held = ", ".join(dict.fromkeys(each.routine for each in measurements))
    raise InputError(f"{source} holds no {routines[0]} measurement, only: {held}.")


def _table_without(idle: set[str], measurement: Measurement, source: PathLike) -> Table:
    columns = {key: each for key, each in measurement.columns.items() if key not in idle}
    return replace(measurement, columns=columns).as_table(str(source))


def _idle_axes(measurement: Measurement, routine: str, source: PathLike, asked: Asked) -> set[str]:
    """Those beside the one axis to fit: they have one value, or only repeat the measurement."""
    saved = measurement.sequence_json
    sweep = json.loads(saved).get("sweep", {})
    outer = {name: spec["parameter"] for name, spec in sweep.items() if is_outer(spec)}
    repeating = {name for name in sweep.keys() - outer.keys() if f'"${name}"' not in saved}
    told_apart, doubts = _TOLD_APART.get(routine, set()) - outer.keys() | {asked.by}, asked.doubts
    columns = {k: v for k, v in measurement.columns.items() if k not in told_apart}
    varied = [name for name, values in columns.items() if len(np.unique(values)) > 1]
    swept = [name for name in varied if name not in repeating]
    stepped = [
        f"the outer axis {name}, which sets {outer[name]}" for name in swept if name in outer
    ]
    if len(swept) > 1:
        raise InputError(
            f"{source} sweeps {' and '.join(swept)}, and one fit would pool them. Fit each value "
            f"of {stepped[0] if stepped else 'one of them'} with `by`."
        )
    idle = columns.keys() - swept if swept else set()
    doubts += [f"the fit is against {axis}, since nothing else varies" for axis in stepped]
    doubts += [
        f"no step uses ${name}, so its values are fitted together as repeats"
        for name in varied
        if name in idle
    ]
    return idle


def _fit_plateaus(found: Sequence[Measurement | Table], given: Mapping[str, Any]) -> Fit:
    options, others = PlateauOptions.beside_others(given)
    sources = list[Scan | Table]()
    for each in found:
        if isinstance(each, Table):
            sources.append(each)
        elif len(each.readings):
            sources += _SCANS[each.routine](each)
    if not sources:
        return Fit(
            routine="plateau",
            reason=Rejection(
                "the run was interrupted before its first point", cause=Cause.INTERRUPTED
            ),
        )
    cut_off = any(isinstance(each, Measurement) and not each.complete for each in found)
    fit = options.fit(sources, TableOptions.of("plateau", others))
    return warned(fit, "a run was interrupted, and is partial" if cut_off else "")
