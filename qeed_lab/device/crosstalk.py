"""What a pulse does to the qubits that it is not meant for."""

import cmath
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.files.schema import Measured, Record, SavedAngle

REFERENCE_RABI = 1e6
_SHIFT = units.Kind("a Stark shift", "Hz", "16.7 kHz", 0, 1e7)


class Crosstalk(Record):
    """A qubit gets `share` exp(i `phase`) of another line's I + iQ, on that line's LO."""

    share: Annotated[float, Measured(units.FRACTION)]
    """Volts on the qubit's own line that would drive it as 1 V on the other line does."""
    phase: SavedAngle | None = 0.0
    """Of what arrives, ahead of the same I + iQ on the qubit's own line. `null` if unknown."""
    share_error: Annotated[float | None, Measured(units.FRACTION)] = None
    """One standard deviation, where it was measured."""
    phase_error: SavedAngle | None = None
    """The same for the phase."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_share(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | Crosstalk) else {"share": data}

    @property
    def factor(self) -> complex:
        return cmath.rect(self.share, self.phase or 0.0)

    def without_errors(self) -> "Crosstalk":
        return self.model_copy(update={"share_error": None, "phase_error": None})


class StarkShift(Record):
    """How far a qubit moves while another is driven at a Rabi frequency of 1 MHz."""

    shift: Annotated[float, Measured(_SHIFT)]
    """It grows with the square of the Rabi frequency."""
    error: Annotated[float | None, Measured(_SHIFT)] = None
    """One standard deviation, where it was measured."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_shift(cls, data: Any) -> Any:
        return data if isinstance(data, Mapping | StarkShift) else {"shift": data}

    def without_errors(self) -> "StarkShift":
        return self.model_copy(update={"error": None})


def _by_qubit(example: str) -> BeforeValidator:
    def check(given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise InputError(
                f"received {quoted(given)}, but needs a value for each qubit that it comes from, "
                f"such as {example}."
            )
        return given

    return BeforeValidator(check)


CrosstalkByQubit = Annotated[dict[str, Crosstalk], _by_qubit("{q1: {share: 2%, phase: 30 deg}}")]
StarkShiftByQubit = Annotated[dict[str, StarkShift], _by_qubit("{q1: 16.7 kHz}")]


def factors_by_line(
    qubit: str, crosstalk: Mapping[str, Crosstalk], lines: Mapping[str, Any]
) -> dict[Any, complex]:
    """What reaches `qubit` of each line but its own. `lines` has the line of every qubit."""
    factors: dict[Any, complex] = {}
    with located(f"{qubit}: crosstalk"):
        for name, entry in crosstalk.items():
            if name not in lines:
                raise unknown("qubit", name, lines.keys() - {qubit})
            if lines[name] == lines[qubit]:
                raise InputError(
                    f"{name} is on {qubit}'s own line, which it gets whole. Remove it."
                )
            if lines[name] in factors:
                raise InputError(f"{name}'s line is named twice. Keep one of its qubits.")
            factors[lines[name]] = entry.factor
    return factors
