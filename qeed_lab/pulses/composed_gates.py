"""Two-qubit gates that are made of the pair's native gate and single-qubit gates."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.pair_gates import CZ, HALF_OF_CZ, PAIR_GATES, PairGate
from qeed_lab.pulses.shapes import Complexes

Part = PairGate | tuple[int, Gate]

# The second flip turns back, so that an error of amplitude cancels.
_DECOUPLED_CZ = "half 0:X180 1:X180 half 0:X-180 1:X-180 0:Z-90 1:Z-90"
_ONE_PULSE = {**PAIR_GATES, "half": HALF_OF_CZ}


class ComposedGate(NamedTuple):
    """A recipe lists gates in the order of time. `0:X90` is for the first of the two qubits."""

    name: str
    rows: tuple[int, ...]
    sign_of_11: int
    by_coupler: str
    by_exchange: str
    by_cz: str

    @property
    def unitary(self) -> Complexes:
        return np.diag([1, 1, 1, self.sign_of_11 + 0j])[list(self.rows)]

    def parts(self, natives: Sequence[PairGate], cz: Sequence[Part] = (CZ,)) -> Iterator[Part]:
        """From the first of the pair's native gates. `cz` is how it plays a native CZ."""
        if self.name == CZ.name and CZ in natives:
            yield from cz
            return
        recipe = self.by_exchange if natives[0].by_exchange else self.by_coupler
        for word in (self.by_cz if natives[0].is_diagonal else recipe).split():
            if word in COMPOSED_GATES:
                yield from COMPOSED_GATES[word].parts(natives, cz)
            else:
                yield _part(word)


def _part(word: str) -> Part:
    return _ONE_PULSE.get(word) or (int(word[0]), Gate.parse(word[2:]))


def decoupled_cz(phases: Sequence[float]) -> tuple[Part, ...]:
    """The flips echo out any phase of a half, so the whole gate's `phases` are undone last."""
    undone = ((k, Gate((0, 0, 1), -angle)) for k, angle in enumerate(phases))
    return (*map(_part, _DECOUPLED_CZ.split()), *undone)


COMPOSED_GATES = {
    gate.name: gate
    for gate in (
        ComposedGate(
            "CZ",
            (0, 1, 2, 3),
            -1,
            "1:X90 iSWAP 0:X90 iSWAP 0:Z90 1:X90 1:Z90",
            "sqrt_SWAP 0:Z180 sqrt_SWAP 0:Z90 1:Z-90",
            "CZ",
        ),
        ComposedGate(
            "CNOT",
            (0, 1, 3, 2),
            1,
            "1:X90 1:Z90 iSWAP 0:X90 iSWAP 0:Z-90 1:Z90",
            "1:Y-90 CZ 1:Y90",
            "1:Y-90 CZ 1:Y90",
        ),
        ComposedGate("SWAP", (0, 2, 1, 3), 1, "CZ fSWAP", "sqrt_SWAP sqrt_SWAP", "CZ fSWAP"),
        ComposedGate(
            "fSWAP",
            (0, 2, 1, 3),
            -1,
            "iSWAP 0:Z-90 1:Z-90",
            "CZ SWAP",
            "0:H 1:H CZ 0:H 1:H CZ 0:H 1:H",
        ),
    )
}
_BY_LOWER_CASE = {name.lower(): gate for name, gate in COMPOSED_GATES.items()}


def composed_gate(name: Any) -> ComposedGate | None:
    if isinstance(name, ComposedGate):
        return name
    wanted = name.lower() if isinstance(name, str) else ""
    return _BY_LOWER_CASE.get("cnot" if wanted == "cx" else wanted)
