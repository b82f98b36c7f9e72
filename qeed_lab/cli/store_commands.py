"""Commands for the calibration store."""

import os
import re
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qeed_lab.cli import options as opt
from qeed_lab.cli.output import print_changes, print_json, print_table
from qeed_lab.errors import InputError, quoted
from qeed_lab.files.text import DEFAULT_DATA_DIR, resolve_bundled

if TYPE_CHECKING:
    from qeed_lab.calibration import CalibrationStore

commands = typer.Typer()


@commands.command()
def history(
    station: opt.Station,
    steps: Annotated[
        bool, typer.Option("--steps", help="Also list the steps inside each version.")
    ] = False,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
) -> None:
    """List the versions of a station's calibration."""
    from qeed_lab.calibration.store.version_file import Version
    from qeed_lab.calibration.store.versions import Unusable, entries_of

    store = _store(station, data_dir)
    entries = list(entries_of(store))
    if as_json:
        versions = [each.model_dump() for each in entries if isinstance(each, Version)]
        unusable = [each._asdict() for each in entries if isinstance(each, Unusable)]
        return print_json({"versions": versions, "unusable": unusable})
    rows, before = [], Version()
    for each in entries:
        if isinstance(each, Unusable):
            reason = each.reason.replace(f"{store.folder}{os.sep}", "")
            rows.append([str(each.number), "", f"({each.state})", reason])
        else:
            changed, before = list(each.changes_since(before)), each
            shown = ", ".join(changed)
            if len(each.steps) > 1:
                owners = ", ".join(dict.fromkeys(key.rpartition(".")[0] for key in changed))
                shown = f"{len(changed)} settings of {owners}, in {len(each.steps)} steps"
            rows.append([str(each.number), each.time, each.cause, shown])
            rows += [["", s.time, s.cause, ", ".join(s.settings)] for s in each.steps if steps]
    print_table([["Version", "Time", "Cause", "Changed"], *rows])
    return print(f"In {store.folder}" if rows else f"No calibration in {store.folder}")


@commands.command()
def diff(
    station: opt.Station,
    old: Annotated[
        opt.Text, typer.Argument(help="A version or a date. By default, the version before NEW.")
    ] = None,
    new: Annotated[
        opt.Text, typer.Argument(help="A version or a date. By default, the newest version.")
    ] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
) -> None:
    """Compare two versions of a calibration. Version 0 is the station file.

    A date or a time, such as 2027-01-02 or 2027-01-02T14:30, names the version that was in use
    then. A date means its first moment, in local time.
    """
    store, ends = _store(station, data_dir), (_when("OLD", old), _when("NEW", new))
    changes = store.diff(*ends)
    if as_json:
        return print_json({"changes": changes_data(changes)})
    for end in (each for each in ends if isinstance(each, datetime)):
        print(f"At {end:%Y-%m-%d %H:%M}, version {store.version(end).number} was in use.")
    return print_changes(changes) if changes else print("No difference.")


@commands.command()
def rollback(
    station: opt.Station,
    version: Annotated[
        opt.Text, typer.Argument(help="A version or a date. By default, the previous version.")
    ] = None,
    only: Annotated[
        list[str] | None, opt.text_option("NAME", "Just this qubit or coupler; may be repeated.")
    ] = None,
    data_dir: opt.DataDir = DEFAULT_DATA_DIR,
    as_json: opt.Json = False,
) -> None:
    """Go back to an earlier calibration, by its number or a date. No version is deleted."""
    store = _store(station, data_dir)
    added = store.rollback(_when("VERSION", version), only=only or ())
    if as_json:
        return print_json({"version": added.number, "cause": added.cause})
    print_changes(store.diff())
    return print(f"Version {added.number} is a {added.cause}.")


def changes_data(changes: Mapping[str, tuple[Any, Any]]) -> dict[str, dict[str, Any]]:
    return {key: {"before": old, "after": new} for key, (old, new) in changes.items()}


def _when(name: str, given: str | None) -> int | datetime | None:
    if given is None or not re.search(r"^\D+$|\d[-/:]\d|\d\.\d+\.\d", given):
        return opt.whole(name, given)
    try:
        return datetime.fromisoformat(given)
    except ValueError:
        raise InputError(
            f"{name}: {quoted(given)} is no version's number and no date. Write a date as "
            "2027-01-02 or 2027-01-02T14:30."
        ) from None


def _store(station: str, data_dir: str) -> "CalibrationStore":
    from qeed_lab.calibration import CalibrationStore

    # A store may also be named by its folder, as errors do.
    store = CalibrationStore(station, data_dir)
    if not (store.folder.name == station and store.folder.is_dir()):
        resolve_bundled(station, "instruments")
    return store
