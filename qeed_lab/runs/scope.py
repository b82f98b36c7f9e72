"""Whose a measurement is, and how it was played: the framework's part of its `options`."""

from typing import Any, ClassVar

from pydantic import ConfigDict

from qeed_lab.files.schema import Record


class Scope(Record):
    """Only what applies is saved. The other keys of `options` are the routine's."""

    model_config: ClassVar[ConfigDict] = ConfigDict(extra="ignore")

    own_qubit: str | None = None
    """Where further qubits are read beside it."""
    coupler: str = ""
    pair: tuple[str, ...] = ()
    updates: str | None = None
    """The port that gets the result, in place of the qubit."""
    source_qubits: tuple[str, ...] = ()
    """The other qubits whose effect was measured."""
    played_reset_time: float | None = None
    """On a chip whose qubits have different ones."""
    lengthened_reset_time: float | None = None
    """Where the qubit's own had proved too brief."""

    def to_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)
