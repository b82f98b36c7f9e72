"""Between the store and a station's qubits."""

import logging
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from qcodes.station import Station

from qeed_lab.calibration.store.assumed_bases import keep_bases, known_bases
from qeed_lab.calibration.store.folder import has_owner
from qeed_lab.calibration.store.version_file import ByInstrument, Version
from qeed_lab.calibration.store.versions import (
    CalibrationStore,
    rollback_command,
    take_up,
    version_in_use,
)
from qeed_lab.errors import InputError, located
from qeed_lab.files.schema import Record
from qeed_lab.files.text import DEFAULT_DATA_DIR, PathLike
from qeed_lab.instruments.as_loaded import is_left_to_source, loaded_values
from qeed_lab.instruments.configured import checked_settings, note_errors
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.ports import sources_untouched
from qeed_lab.instruments.station import Bench
from qeed_lab.units import computed

logger = logging.getLogger(__name__)

Changes = dict[str, tuple[Any, Any]]
UNNAMED = "station"

_STORES = WeakKeyDictionary[Station, dict[tuple[str, Path], CalibrationStore]]()
_APPLIED = WeakKeyDictionary[Station, tuple[CalibrationStore, Version]]()


def data_dir_of(station: Station | PathLike, data_dir: PathLike | None) -> PathLike:
    """`data_dir` if it is given, or else the folder that the station was opened with."""
    if data_dir is not None:
        return data_dir
    metadata = station.metadata if isinstance(station, Station) else {}
    return metadata.get("data_dir", DEFAULT_DATA_DIR)


def store_of(bench: Bench, data_dir: PathLike | None = None) -> CalibrationStore:
    """That of the station's file, unless the station has none or was given another name."""
    metadata, data_dir = bench.station.metadata, data_dir_of(bench.station, data_dir)
    name, file = str(metadata.get("name", UNNAMED)), Path(metadata.get("file", ""))
    stores, key = _STORES.setdefault(bench.station, {}), (name, Path(data_dir).absolute())
    if key not in stores:
        if "name" not in metadata and has_owner(CalibrationStore(name, data_dir).folder):
            name = "unnamed"
        stores[key] = CalibrationStore(file if file.stem == name else name, data_dir)
    return stores[key]


def apply_stored(bench: Bench, store: CalibrationStore) -> None:
    """Use the newest calibration, but for settings that were edited in the station since.

    Nothing is changed unless all of it can be used, and nothing is sent to a source yet. Of a
    store that was applied before, only what has changed since is taken.
    """
    followed, earlier = _APPLIED.get(bench.station, (None, Version()))
    if followed is not store:
        earlier = Version()
        if store.folder.is_dir():
            with suppress(InputError):  # one that cannot be written to is still read
                take_up(store)
    elif store.version() == earlier:
        return
    to_use = partial(_settings_to_use, bench, store, is_fresh=followed is None)
    version = version_in_use(store, to_use)
    before, after = to_use(earlier), to_use(version)
    dependents = dependents_of(bench)
    with dependents.paused(), sources_untouched(bench.ports.values()):
        taken = {
            name: _take(bench, name, before.get(name, {}), after.get(name, {}))
            for name in before | after
        }
        for name, used in after.items():
            edited = {k: v for k, v in version.settings[name].items() if k not in used}
            for key in sorted(edited):
                logger.warning(
                    "%s.%s was edited in the station, so its calibration is unused", name, key
                )
            errors = version.errors.get(name, {})
            note_errors(bench.tunable[name], {k: errors[k] for k in taken[name] if k in errors})
            own = loaded_values(bench, name, taken[name])
            dependents.hold(name, own, known_bases(store, version, name), edited)
            keep_bases(store, version, name, dependents.bases(name, version.settings[name]))
    _note_applied(bench, store, version)


def follow_store(bench: Bench) -> None:
    """Take what another process has stored or rolled back, so that a run names what it plays."""
    if bench.station in _APPLIED:
        apply_stored(bench, _APPLIED[bench.station][0])


def _note_applied(bench: Bench, store: CalibrationStore, version: Version) -> None:
    _APPLIED[bench.station] = store, version
    bench.station.metadata["calibration_version"] = version.number


def _take(bench: Bench, name: str, before: Mapping[str, Any], after: Mapping[str, Any]) -> set[str]:
    """Go from one version's values to another's. Returns the names of those that are new."""
    instrument = bench.tunable[name]
    new = {key: value for key, value in after.items() if key not in before or before[key] != value}
    own = loaded_values(bench, name, before.keys() - after.keys())
    own = {k: v for k, v in own.items() if v is not None or not k.startswith("lo_")}
    with computed():
        instrument.configure(**own, **new)
    return set(new)


def _settings_to_use(
    bench: Bench, store: CalibrationStore, version: Version, *, is_fresh: bool
) -> ByInstrument:
    if absent := [name for name in version.settings if name not in bench.tunable]:
        raise InputError(
            f"it calibrates {', '.join(absent)}, which the station lacks. If that is on purpose, "
            f"{rollback_command(store, 0, only=absent)} keeps the calibration of all the others."
        )
    settings = {}
    for name, values in version.settings.items():
        instrument, replaced = bench.tunable[name], version.replaces.get(name, {})
        own = instrument.settings.model_dump(mode="json")
        if not is_fresh:
            own = loaded_values(bench, name, replaced.keys() & own.keys())
        edited = [
            key
            for key in replaced.keys() & own.keys()
            if own[key] != replaced[key] and not is_left_to_source(instrument, key)
        ]
        used = settings[name] = {key: value for key, value in values.items() if key not in edited}
        with located(name):
            with computed():
                record = checked_settings(instrument, used)
            # A value that replaces none was written by hand, so its bare number may be a slip.
            record.changed(**{key: value for key, value in used.items() if key not in replaced})
    return settings


def apply_changes(
    bench: Bench,
    qubit: str,
    settings: Mapping[str, Any],
    store: CalibrationStore | None,
    cause: str,
    run: str,
    errors: Mapping[str, float],
    measurement: int = 0,
) -> Changes:
    """Change a qubit's settings, and drop what rests on them. Returns its (old, new) values.

    If the store cannot take the result, the station is left as it was.
    """
    instrument, dependents = bench.tunable[qubit], dependents_of(bench)
    before = {name: each.settings for name, each in bench.tunable.items()}
    with computed():
        changes = differences(before[qubit], checked_settings(instrument, settings))
    dropped_before = dependents.dropped
    with ExitStack() as on_failure:
        old = {key: getattr(before[qubit], key) for key in changes}
        on_failure.callback(computed()(instrument.configure), **old)
        with dependents.paused(), computed():
            instrument.configure(**settings)
            dependents.hold(qubit, loaded_values(bench, qubit, settings))
        dropped = [each for each in dependents.dropped if each not in dropped_before]
        keys = {qubit: set(changes)}
        for each in dropped:
            keys.setdefault(each.place.instrument, set()).add(each.place.key)
        if store and changes:
            with located(
                f"the result of {cause} was not stored, and {qubit} is as it was before it"
            ):
                others = {name: _over_own(bench, name, own) for name, own in keys.items()}
                known = {key: error for key, error in errors.items() if key in changes}
                version = store._record(
                    qubit,
                    others.pop(qubit),
                    cause,
                    run,
                    known,
                    others,
                    dependents.bases,
                    measurement,
                )
        on_failure.pop_all()
    dependents.forget(dropped)
    note_errors(instrument, errors)
    changes = differences(before[qubit], instrument.settings)
    for each in dropped:
        if each.place.instrument != qubit:
            logger.warning("%s, so it is dropped. Run `%s` again", each, each.routine)
    if store and keys[qubit]:
        followed, last = _APPLIED.get(bench.station, (store, Version()))
        if followed is not store or not _follows(version, last):
            # The version also holds what others stored meanwhile, and runs will name it.
            _APPLIED[bench.station] = store, last if followed is store else Version()
            apply_stored(bench, store)
        else:
            _note_applied(bench, store, version)
    return changes


def _follows(version: Version, last: Version) -> bool:
    """Whether it is the next version, or the same one with a further step."""
    if len(version.steps) > 1:
        return (version.number, len(version.steps)) == (last.number, len(last.steps) + 1)
    return version.number == last.number + 1


def _over_own(bench: Bench, name: str, keys: set[str]) -> Changes:
    """The station's own value of each setting, and the present one."""
    now = bench.tunable[name].settings.model_dump(mode="json", include=keys)
    own = loaded_values(bench, name, now)
    return {key: (own[key], value) for key, value in now.items()}


def differences(before: Record, after: Record) -> Changes:
    old, new = before.model_dump(mode="json"), after.model_dump(mode="json")
    return {key: (old[key], new[key]) for key in new if old[key] != new[key]}
