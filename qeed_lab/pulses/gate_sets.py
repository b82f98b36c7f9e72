"""A qubit's gates of one duration, made to be played together with its neighbours'."""

import math
import os
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import model_validator

from qeed_lab import units
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.files.schema import Measured, Record, check_format_version
from qeed_lab.files.text import PathLike, write_text
from qeed_lab.files.yaml_text import read_yaml, without, yaml_text
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.loading import pulse_from_entry
from qeed_lab.pulses.pulse import Pulse

GATE_SET_FORMAT_VERSION = 1
SET_GATES = {name: Gate.parse(name) for name in ("I", "X90", "X180")}


class GateSet(Record):
    """With virtual Z, these make every single-qubit gate. A layer lasts `duration`."""

    gates: dict[str, Pulse]
    """X90, X180 and I. Without an I, an idle slot is a plain wait."""
    centre: Annotated[float, Measured(units.OFFSET)] = 0.0
    """How far above the qubit's `frequency` they are driven. Its frame turns with them."""
    design: str = ""
    """Sets that were made for each other have the same text here."""

    @model_validator(mode="before")
    @classmethod
    def _load_gates(cls, data: Any) -> Any:
        if isinstance(data, str | os.PathLike):
            return load_gate_set(data).field_values()
        if not isinstance(data, dict) or not isinstance(data.get("gates"), dict):
            return data
        gates = {}
        for name, entry in data["gates"].items():
            if name not in SET_GATES:
                raise unknown("gate of a set", name, SET_GATES)
            with located(f"gates: {name}"):
                gates[name] = pulse_from_entry(SET_GATES[name], entry, None)
        return {**data, "gates": gates}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not {"X90", "X180"} <= self.gates.keys():
            raise InputError("a gate set needs both X90 and X180. Add the missing one.")
        if not all(math.isclose(each.duration, self.duration) for each in self.gates.values()):
            raise InputError("the gates of a set must have one duration. Design them together.")
        return self

    @property
    def duration(self) -> float:
        return self.gates["X180"].duration

    @property
    def summary(self) -> str:
        """`I, X90, X180 in 65 ns, peak 45 MHz, centre -500 kHz`."""
        peak = max(pulse.max_rabi for pulse in self.gates.values())
        return (
            f"{', '.join(name for name in SET_GATES if name in self.gates)} in "
            f"{units.DURATION.show(self.duration)}, peak {units.RABI.show(peak)}, "
            f"centre {units.OFFSET.show(self.centre)}"
        )

    def save(self, path: PathLike) -> Path:
        """Write it as .yaml, which a qubit's `gate_set` can name."""
        fields = self.model_dump(mode="json", exclude_none=True)
        return write_text(path, yaml_text({"format_version": GATE_SET_FORMAT_VERSION, **fields}))


@units.computed(False)
def load_gate_set(path: PathLike) -> GateSet:
    """Read one qubit's gate set, as `GateSet.save` and `qeed design-chip` write it.

    Args:
        path: its .yaml file.

    For instance:
        station.q0.gate_set(qeed_lab.load_gate_set("sets/q0.yaml"))
    """
    data = read_yaml(path)
    if not isinstance(data, dict) or "gates" not in data:
        raise InputError(f"{path} is no gate set. Name a qubit's file from `qeed design-chip`.")
    check_format_version(data, GATE_SET_FORMAT_VERSION, str(path))
    return GateSet.checked(without(data, "format_version"), str(path))


@lru_cache(256)
def place_in_set(gate: Gate) -> tuple[str, float] | None:
    """Which of a set's gates makes this turn about an axis in the x-y plane, and at what phase."""
    if not gate.angle:
        return "I", 0.0
    for name in "X90", "X180":
        # X-180 is X180 too, but it is played the other way round so that their errors cancel.
        if math.isclose(abs(gate.angle), SET_GATES[name].angle):
            return name, gate.azimuth + math.pi * (gate.angle < 0)
        if (phase := SET_GATES[name].phase_to(gate)) is not None:
            return name, phase
    return None
