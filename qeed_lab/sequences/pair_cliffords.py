"""The 11,520 Cliffords of two qubits, as layers of single-qubit ones between CZs or iSWAPs."""

import itertools
from functools import cache, reduce

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.pulses.pair_gates import CZ, PAIR_GATES
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.sequences.cliffords import CLIFFORDS, clifford_unitaries
from qeed_lab.sequences.sequence import Sequence

# A layer has one Clifford for each qubit. The layers are the first elements of the group.
_LAYERS = list(itertools.product(range(len(CLIFFORDS)), repeat=2))
_PAULIS = [_LAYERS.index(each) for each in itertools.product((0, 2, 4, 6), repeat=2)]
_ENDS = _LAYERS.index((0, 4)), _LAYERS.index((4, 0))
# X180 on one qubit, or on one after the other.
_FLIPS = _ENDS[:1], _ENDS[1:], _ENDS, _ENDS[::-1]
_SIGNS = [_LAYERS.index(each) for each in itertools.product((0, 2), repeat=2)]
_SIZE = 11_520


class PairCliffords:
    """Each has the fewest two-qubit gates that can make it: up to 3, and 1.5 on average."""

    def __init__(self, gate: str) -> None:
        singles = clifford_unitaries()
        self._gate = gate
        self._entangler = (CZ if gate == CZ.name else PAIR_GATES[gate]).unitary
        layers = np.array([np.kron(singles[a], singles[b]) for a, b in _LAYERS])
        self.unitaries: Complexes = layers
        self._indices = {key: index for index, key in enumerate(_keys(layers))}
        # An element is any first layer and then a tail: the layers that each follow one gate.
        self._tails: list[tuple[int, ...]] = [()]
        for number in itertools.takewhile(lambda _: len(self._indices) < _SIZE, itertools.count()):
            longer = layers @ self._entangler @ self.unitaries[number * len(layers)]
            for last, key in enumerate(_keys(longer)):
                if key not in self._indices:
                    self._tails.append((*self._tails[number], last))
                    self.unitaries = np.concatenate([self.unitaries, new := longer[last] @ layers])
                    self._indices.update(zip(_keys(new), itertools.count(len(self._indices))))

    def index_of(self, unitary: Complexes) -> int:
        if (index := self._indices.get(_keys(unitary[None])[0])) is None:
            raise InputError("that is not a Clifford gate, so it cannot be interleaved.")
        return index

    def random(
        self, random: np.random.Generator, length: int, final: int, interleaved: Complexes
    ) -> list[int]:
        """`length` random ones, and one more that takes 00 to 01, or to 10 if `final` is 1."""
        table, total = self.unitaries, np.eye(4) + 0j
        indices = random.integers(len(table), size=length).tolist()
        for index in indices:
            total = interleaved @ table[index] @ total
        return [*indices, self.index_of(table[_ENDS[final]] @ total.conj().T)]

    def layers(self, index: int, random: np.random.Generator) -> list[tuple[int, ...]]:
        """Those of one element, with a gate between any two.

        Each gate stands between a random Pauli and its inverse, which are merged into the layers.
        So a gate's coherent error cannot add in amplitude to that of an interleaved gate.
        """
        tail, first = divmod(index, len(_LAYERS))
        table, gate, layers = self.unitaries, self._entangler, [first]
        for after in self._tails[tail]:
            pauli = table[_PAULIS[random.integers(len(_PAULIS))]]
            layers[-1] = self.index_of(pauli @ table[layers[-1]])
            layers.append(self.index_of(table[after] @ gate @ pauli @ gate.conj().T))
        return [_LAYERS[each] for each in layers]

    def steps(self, index: int, qubits: tuple[str, str], random: np.random.Generator) -> Sequence:
        """They end in a barrier, so that an interleaved gate adds no wait to the Cliffords."""
        gate, barrier = _between(self._gate, qubits)
        parts = [
            part for each in self.layers(index, random) for part in (gate, _layer(each, qubits))
        ]
        return Sequence().then(*parts[1:], barrier)

    def flipped_steps(
        self, index: int, qubits: tuple[str, str], random: np.random.Generator
    ) -> Sequence:
        """The same element, which begins and ends with random flips.

        The layers beside an interleaved gate suffer from detunings and ZZ, as the gate does, and
        those errors would add in amplitude. A flip reverses them as the gate sees them. Over these
        four choices the mean ZZ is zero, and a detuning falls 20 times with cosine pulses: flipping
        a qubit in 3 of 4 cases makes up for its waiting while the other one is flipped. A
        random virtual Z at each end does the same for errors about x and y.
        """
        flips, signs = random.integers(4, size=(2, 2))
        before, after = (_SIGNS[signs[0]], *_FLIPS[flips[0]]), (*_FLIPS[flips[1]], _SIGNS[signs[1]])
        table, barrier = self.unitaries, _between(self._gate, qubits)[1]
        rest = self.index_of(reduce(np.matmul, table[[*after, index, *before]]))
        first, last = (
            [part for each in end for part in (_layer(_LAYERS[each], qubits), barrier)]
            for end in (before, after)
        )
        return Sequence().then(*first, self.steps(rest, qubits, random), *last)


@cache
def made_of(gate: str) -> PairCliffords:
    """From `CZ` or from `iSWAP`."""
    return PairCliffords(gate)


@cache
def _between(gate: str, qubits: tuple[str, str]) -> tuple[Sequence, Sequence]:
    return Sequence().gate(gate, qubits=qubits), Sequence().barrier(*qubits)


@cache
def _layer(indices: tuple[int, ...], qubits: tuple[str, str]) -> Sequence:
    own = zip(indices, qubits, strict=True)
    return Sequence().then(*(Sequence().cliffords([k], qubit=name) for k, name in own if k))


def _keys(unitaries: Complexes) -> list[bytes]:
    """The same whatever the global phase."""
    flat = unitaries.reshape(len(unitaries), -1)
    turned = 8 * flat / flat[np.arange(len(flat)), np.argmax(np.abs(flat) > 0.1, axis=1), None]
    return [row.tobytes() for row in np.rint(turned.view(float)).astype(np.int8)]
