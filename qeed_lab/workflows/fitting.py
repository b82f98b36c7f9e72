"""Fitting saved data."""

from collections.abc import Sequence
from typing import Any

from qeed_lab.calibration import Fit
from qeed_lab.calibration.plateaus.fitting import fit_scans
from qeed_lab.calibration.plateaus.model import USUALLY_FREE
from qeed_lab.calibration.plateaus.scans import scan_of_measurement, scan_of_table
from qeed_lab.calibration.results import warned
from qeed_lab.calibration.routines import routine_named
from qeed_lab.calibration.routines.plateau_rb import scan_of_benchmark
from qeed_lab.calibration.session import fit_measurement, guarded
from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table, read_table
from qeed_lab.files.text import SQLITE_SIGNATURE, PathLike, starts_with
from qeed_lab.pulses import load_pulse
from qeed_lab.runs import Measurement, Run, load_run
from qeed_lab.runs.run_file import is_run
from qeed_lab.workflows.calibrating import check_options

_SCANS = {"plateau": scan_of_measurement, "plateau_rb": scan_of_benchmark}


def fit(
    routine: str,
    data: Run | PathLike,
    *more: Run | PathLike,
    run_id: int | None = None,
    **options: Any,
) -> Fit:
    """Fit a run, a table or a QCoDeS database, with no instrument and no change to any store.

    Plateaus are fitted jointly: every one in all the data given. For any other routine, a run's
    last measurement of it is taken. `run_id` picks a database's data set; by default the newest.
    """
    stages = routine_named(routine)
    wanted = tuple(_SCANS) if routine == "plateau" else (routine,)
    paths = [each.path if isinstance(each, Run) else each for each in (data, *more)]
    found = [each for source in paths for each in _read(source, wanted, run_id)]
    if routine == "plateau":
        check_options(options, [_fit_plateaus], "plateaus")
        return guarded(routine, _fit_plateaus, found, **options)
    if more:
        raise InputError(f"{routine} is fitted to one set of data at a time. Give only one.")
    if isinstance(found[-1], Measurement):
        check_options(options, [stages.fit], f"a {routine} run")
        several = f"the run has {len(found)} {routine} measurements; this is the last"
        return warned(fit_measurement(found[-1], **options), several if len(found) > 1 else "")
    if stages.fit_table is None:
        raise InputError(f"{paths[0]} is not a run, and {routine} cannot be fitted from a table.")
    check_options(options, [stages.fit_table], f"a {routine} table")
    return guarded(routine, stages.fit_table, found[-1], **options)


def _read(
    source: PathLike, routines: Sequence[str], run_id: int | None
) -> Sequence[Measurement | Table]:
    if starts_with(source, SQLITE_SIGNATURE):
        from qeed_lab.runs.database import read_database

        table, metadata = read_database(source, run_id)
        ours = metadata.get("qeed_run")
        if ours and is_run(ours):  # the run file says what was played, which a table cannot
            measurement = load_run(ours).measurements[metadata["qeed_measurement"] - 1]
            return [measurement if measurement.routine in routines else table]
        return [table]
    if run_id is not None:
        raise InputError(f"{source} is not a QCoDeS database, so it has no run_id.")
    if not is_run(source):
        return [read_table(source)]
    measurements = load_run(source).measurements
    if found := [each for each in measurements if each.routine in routines]:
        return found
    if measurements[0].routine == "sequence":
        return [measurements[0].as_table(str(source))]
    held = ", ".join(dict.fromkeys(each.routine for each in measurements))
    raise InputError(f"{source} holds no {routines[0]} measurement, only: {held}.")


def _fit_plateaus(
    found: Sequence[Measurement | Table],
    *,
    pulse: Any = None,
    free: Sequence[str] | str = USUALLY_FREE,
) -> Fit:
    tables = [each for each in found if isinstance(each, Table)]
    pulses = list(pulse) if isinstance(pulse, list | tuple) else [] if pulse is None else [pulse]
    if tables and not pulses:
        raise InputError(f"{tables[0].source} does not say which pulse was played. Give the pulse.")
    if len(pulses) not in (bool(tables), len(tables)):
        raise InputError("give one pulse for all tables, or one for each. A run knows its own.")
    loaded = iter([load_pulse(each) for each in pulses] * len(tables))
    scans = [
        scan_of_table(each, next(loaded)) if isinstance(each, Table) else _SCANS[each.routine](each)
        for each in found
        if isinstance(each, Table) or len(each.readings)
    ]
    if not scans:
        return Fit(routine="plateau", reason="the run was interrupted before its first point")
    partial = any(isinstance(each, Measurement) and not each.complete for each in found)
    return warned(
        fit_scans(scans, free), "a run was interrupted, and is partial" if partial else ""
    )
