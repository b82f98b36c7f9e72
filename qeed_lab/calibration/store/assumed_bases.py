"""What a stored value rests on, where its version does not say so."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qeed_lab.calibration.store.marks import read_marks
from qeed_lab.calibration.store.version_file import Version
from qeed_lab.calibration.store.versions import CalibrationStore, mark
from qeed_lab.errors import InputError
from qeed_lab.instruments.dependents import Basis, digest
from qeed_lab.runs.run_file import load_run

_TONE = {"readout_frequency", "readout_amplitude", "readout_duration", "time_of_flight"}


def known_bases(store: CalibrationStore, version: Version, name: str) -> dict[str, Basis]:
    """From the version, or an earlier opening, or else the run that measured the signals."""
    values, saved = version.settings[name], read_marks(store.folder).rests_on
    paths = {key.partition(" ")[0] for key in saved}
    known = {path: saved[key] for path in paths if (key := _key(version, name, path)) in saved}
    known |= version.rests_on.get(name, {})
    for signal in "signal_0", "signal_1":
        if values.get(signal) is not None and signal not in known:
            known[signal] = _tone_of(store, version, name, signal)
    return known


def keep_bases(
    store: CalibrationStore, version: Version, name: str, bases: Mapping[str, Basis]
) -> None:
    """So that an edit of the station after this opening is seen at the next."""
    saved, stated = read_marks(store.folder).rests_on, version.rests_on.get(name, {})
    assumed = {_key(version, name, k): basis for k, basis in bases.items() if k not in stated}
    if assumed.keys() - saved.keys():
        mark(store, lambda marks: {"rests_on": assumed | marks.rests_on})


def _key(version: Version, name: str, path: str) -> str:
    """By value, so that it holds after a rollback too."""
    return f"{path} of {name} {digest(version.settings[name].get(path.partition('.')[0]))}"


def _tone_of(store: CalibrationStore, version: Version, name: str, signal: str) -> dict[str, Any]:
    def has_it(each: Version) -> bool:
        return bool(each.settings.get(name, {}).get(signal) == version.settings[name][signal])

    # The oldest version that has this value is the one that measured it.
    first = next(filter(has_it, store.history()), version)
    with suppress(InputError, LookupError):
        setup = load_run(store.folder.parents[1] / first.run / "run.h5").measurements[0].setup
        then = setup.qubits[name].model_dump(mode="json") | first.settings[name]
        return {key: then[key] for key in _TONE}
    return {}
