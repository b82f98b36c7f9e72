"""A qubit's gates of one duration, made to be played together with its neighbours'."""

import math
from typing import Annotated, Any, Self

from pydantic import model_validator

from qeed_lab import units
from qeed_lab.errors import InputError, located, unknown
from qeed_lab.files.schema import Measured, Record
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.loading import pulse_from_entry
from qeed_lab.pulses.pulse import Pulse

SET_GATES = {name: Gate.parse(name) for name in ("I", "X90", "X180")}


class GateSet(Record):
    """With virtual Z, these make every single-qubit gate. A layer lasts `duration`."""

    gates: dict[str, Pulse]
    """X90, X180 and I. Without an I, an idle slot is a plain wait."""
    centre: Annotated[float, Measured(units.OFFSET)] = 0.0
    """How far above the qubit's `frequency` they are driven. Its frame turns with them."""

    @model_validator(mode="before")
    @classmethod
    def _load_gates(cls, data: Any) -> Any:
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
