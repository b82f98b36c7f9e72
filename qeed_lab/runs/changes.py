"""The station as each measurement found it, stored as what changed since the one before.

A run has a measurement for each qubit, so a whole copy in each would grow with their square.
"""

from collections.abc import Iterator
from typing import Any

from qeed_lab.device.setup import Setup
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.setup_data import setup_data, setup_from_data

Change = tuple[list[str], Any]
"""The keys that lead to a value, and the new value."""


class StationChanges:
    """Follows the `snapshot` and the `setup` through a run, while it is written or read."""

    def __init__(self) -> None:
        self.data: dict[str, Any] = {"snapshot": None, "setup": None}
        self._setup: Setup | None = None

    def to(self, measurement: Measurement) -> list[Change]:
        """Go on to this measurement's station, and give what differs."""
        is_same = measurement.setup is self._setup
        setup = self.data["setup"] if is_same else setup_data(measurement.setup)
        before, self.data = self.data, {"snapshot": measurement.snapshot, "setup": setup}
        self._setup = measurement.setup
        return list(_changes(before, self.data, []))

    def after(self, changes: list[Change]) -> dict[str, Any]:
        """Apply the changes, and give the two fields of a Measurement."""
        before = self.data["setup"]
        for keys, value in changes:
            self.data = _changed(self.data, keys, value)
        if self.data["setup"] is not before:
            self._setup = setup_from_data(self.data["setup"])
        return {"snapshot": self.data["snapshot"], "setup": self._setup}


def _changes(old: Any, new: Any, keys: list[str]) -> Iterator[Change]:
    if old is new or old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict) and list(old) == list(new):
        for key in new:
            yield from _changes(old[key], new[key], [*keys, key])
    else:
        yield keys, new


def _changed(data: Any, keys: list[str], value: Any) -> Any:
    """A copy that shares all that is unchanged."""
    return {**data, keys[0]: _changed(data[keys[0]], keys[1:], value)} if keys else value
