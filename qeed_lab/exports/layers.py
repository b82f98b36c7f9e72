"""A chip's gate sets in another stack, and playing them there in layers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qeed_lab.errors import InputError, quoted, unknown
from qeed_lab.exports.gate_set import vendor_module
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.units import show

if TYPE_CHECKING:
    from qeed_lab.design import ChipDesign


@dataclass(frozen=True, kw_only=True, repr=False)
class Layers:
    """Gate sets as `add_gate_sets` gave them to a stack. Play them with `play` or `sequence`.

    A layer names a gate for some qubits, as in `{"q0": "x90", "q1": "-y180"}`. All others play I.
    """

    sets: dict[Any, GateSet]
    """By qubit. Save them to add the same gates another day."""
    design: "ChipDesign | None"
    """With the checked errors, if the sets were designed in that call."""
    channels: dict[Any, str]
    """Each qubit's element, or its drive channel."""
    operations: dict[Any, dict[str, Any]]
    """By qubit and gate: the name of the QUA operation, or the Qibolab pulse."""
    frames: dict[Any, dict[str, float]]
    """By qubit and gate: the angle in rad by which the frame must turn after it."""

    @property
    def duration(self) -> float:
        """Of one layer."""
        return next(iter(self.sets.values())).duration

    def play(self, *layers: Mapping[Any, str]) -> None:
        """Play these layers at this point of a QUA program."""
        steps = list(self._steps(layers, is_qua=True))
        qua = vendor_module("qm.qua", "qm-qua")
        qua.align(*self.channels.values())
        for element, operation, frame in steps:
            qua.play(operation, element)
            if frame:
                qua.frame_rotation_2pi(frame / math.tau, element)

    def sequence(self, *layers: Mapping[Any, str]) -> Any:
        """These layers as a Qibolab `PulseSequence`. Join it to others with `|`."""
        steps = list(self._steps(layers, is_qua=False))
        qibolab, events = vendor_module("qibolab", "qibolab"), []
        for channel, pulse, frame in steps:
            events.append((channel, pulse))
            if frame:
                events.append((channel, qibolab.VirtualZ(phase=frame)))
        return qibolab.PulseSequence(events)

    def _steps(self, layers: Any, is_qua: bool) -> Iterator[tuple[str, Any, float]]:
        if isinstance(next(iter(self.operations.values()))["I"], str) != is_qua:
            raise InputError(
                "`play` is for QUA and QuAM, and `sequence` for Qibolab. Use the other."
            )
        for layer in layers:
            if not isinstance(layer, Mapping):
                raise InputError(
                    f"a layer is a gate by qubit, such as {{'q0': 'x90'}}, but received "
                    f"{quoted(layer)}. Give each layer as an argument of its own."
                )
            for qubit in layer.keys() - self.sets.keys():
                raise unknown("qubit", qubit, map(repr, self.sets))
            for qubit, own in self.operations.items():
                if (gate := layer.get(qubit, "I")) not in own:
                    raise unknown("gate of a set", gate, own)
                yield self.channels[qubit], own[gate], self.frames[qubit][gate]

    def __repr__(self) -> str:
        qubits = ", ".join(map(str, self.sets))
        error = f", worst 1 - F = {self.design.errors.worst:.2g}" if self.design else ""
        return f"<Layers of {show(self.duration, 's')} on {qubits}{error}>"
