"""What the circuits of two-qubit tomography read, when every part of them has errors.

A circuit is a row of words. `13` is a layer: virtual Z by one and by three quarter turns on the two
qubits, and then X90 on both. `CZ` is that gate. The last word has only its virtual Z, and both
qubits are then read. Virtual Z is exact, so there is one kind of layer whose errors must be learnt.

States are their 16 Pauli expectations, with the first qubit's letter as the slower index.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from qeed_lab.pulses.gates import PAULI, Gate

NAMES = ["".join(pair) for pair in itertools.product("ixyz", repeat=2)]
PAULIS = np.array([np.kron(a, b) for a, b in itertools.product([np.eye(2), *PAULI], repeat=2)])
READ = [NAMES.index(name) for name in ("zi", "iz", "zz")]
"""A point's three numbers: the mean sign of each bit, and of their product."""
SIGNS = PAULIS[READ].diagonal(axis1=1, axis2=2).real
"""Their values for the outcomes 00, 01, 10 and 11."""
FELT = [NAMES.index(name) for name in ("ii", "zi", "iz", "zz", "xx", "xy", "yx", "yy")]
"""What a readout depends on. The last four outlast a parity reading, for a bad CNOT to see."""

# A pulse that is symmetric in time has a real error in its middle. This also settles what no
# measurement can: how much of a layer's phase error comes before it, and how much after it.
_LAYER_TURNS = "zi", "iz", "xi", "ix", "zz", "yy", "xx", "xz", "zx"
_CZ_TURNS = NAMES[1:]
TURNS = [f"layer_{name}" for name in _LAYER_TURNS] + [f"cz_{name}" for name in _CZ_TURNS]
LOSSES = [f"{kind}_{k}" for kind in ("layer_loss", "cz_loss", "cz_dephasing") for k in (0, 1)]
_STEP = 0.05
_EVERY_AXIS, _ACROSS_Z = np.array([0, 1, 1, 1]), np.array([0, 1, 1, 0])


def expectations(ket: np.ndarray) -> np.ndarray:
    return np.einsum("i,kij,j->k", ket.conj(), PAULIS, ket).real


def _transfer(unitary: np.ndarray) -> np.ndarray:
    turned = (unitary @ PAULIS @ unitary.conj().T).reshape(16, 16)
    return (PAULIS.reshape(16, 16).conj() @ turned.T).real / 4


def _on_both(first: str, second: str) -> np.ndarray:
    return _transfer(np.kron(Gate.parse(first).unitary, Gate.parse(second).unitary))


def _turned(names: Sequence[str], angles: Sequence[float]) -> np.ndarray:
    generator = np.tensordot(angles, PAULIS[[NAMES.index(name) for name in names]], 1)
    phases, states = np.linalg.eigh(generator / 2)
    return _transfer(states * np.exp(-1j * phases) @ states.conj().T)


_WORDS = ["".join(pair) for pair in itertools.product("0123", repeat=2)]
_VIRTUAL_Z = np.array([_turned(("zi", "iz"), [np.pi / 2 * int(k) for k in w]) for w in _WORDS])
_HALF_LAYER, _CZ = _on_both("X45", "X45"), _transfer(np.diag([1, 1, 1, -1]))
BASIS = np.array([expectations(ket) for ket in np.eye(4)])


def _gates(errors: Mapping[str, float], detunings: Sequence[float] = (0, 0)) -> np.ndarray:
    """The transfer matrix of each of the 16 layers, and of CZ."""

    def halved(**axes: np.ndarray) -> np.ndarray:
        own = [sum(errors[f"{kind}_{k}"] * on for kind, on in axes.items()) for k in (0, 1)]
        return np.diag(np.exp(-np.add.outer(*own).ravel() / 2))

    angles = np.array([errors[name] for name in TURNS])
    angles[:2] += detunings
    loss = halved(layer_loss=_EVERY_AXIS)
    layer = loss @ _HALF_LAYER @ _turned(_LAYER_TURNS, angles[:9].tolist()) @ _HALF_LAYER @ loss
    loss = halved(cz_loss=_EVERY_AXIS, cz_dephasing=_ACROSS_Z)
    cz = loss @ _CZ @ _turned(_CZ_TURNS, angles[9:].tolist()) @ loss
    return np.concatenate([layer @ _VIRTUAL_Z, cz[None]])


_PERFECT = _gates(dict.fromkeys(TURNS + LOSSES, 0.0))


def perfect(words: Sequence[str]) -> np.ndarray:
    """The transfer matrix of these layers and gates without errors."""
    matrix = np.eye(16)
    for word in words:
        matrix = _PERFECT[[*_WORDS, "CZ"].index(word)] @ matrix
    return matrix.round()


class Circuits:
    def __init__(self, circuits: Sequence[str]) -> None:
        rows = [[[*_WORDS, "CZ"].index(word) for word in each.split()] for each in circuits]
        self._ends = _VIRTUAL_Z[[row.pop() for row in rows]][:, FELT]
        backwards = itertools.zip_longest(*(row[::-1] for row in rows), fillvalue=-1)
        self._backwards = np.array(list(backwards))
        self.seen = lru_cache(maxsize=32)(self._seen)

    def _seen(self, errors: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the readout feels of a state before each circuit, shaped (circuits, 8, 16).

        `errors` are TURNS and LOSSES. Then come, for each qubit, its slope by the qubit's detuning
        and its slope by the variance of that. A detuning counts in rad for each layer.
        """
        named = dict(zip(TURNS + LOSSES, errors, strict=True))
        shifts = _STEP * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])
        gates = np.array([_gates(named, shift) for shift in shifts])
        seen = np.repeat(self._ends[None], len(shifts), axis=0)
        for words in self._backwards:
            seen[:, words >= 0] @= gates[:, words[words >= 0]]
        steady, up, down = seen[0], seen[1:3], seen[3:]
        return steady, (up - down) / (2 * _STEP), (up + down - 2 * steady) / (2 * _STEP**2)
