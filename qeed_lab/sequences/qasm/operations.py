"""A circuit's gates as single-qubit turns and our two-qubit gates, and what modifiers do."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from qeed_lab.errors import InputError
from qeed_lab.pulses.composed_gates import COMPOSED_GATES
from qeed_lab.pulses.gates import PAULI
from qeed_lab.pulses.shapes import Complexes

_SAME = 1e-7
_SWAP = COMPOSED_GATES["SWAP"].unitary
_X, _, _Z = PAULI
_TWO_READINGS = (
    "{} shows the global phase of U, u2 or u3, which is not the same in the OpenQASM 3 "
    "specification as in Qiskit and Braket. Build the gate from x, h, rx, ry, rz, p or cu instead."
)


class Wait(NamedTuple):
    """A delay on one qubit, or without `seconds` a barrier."""

    seconds: float | None = None


class Operation(NamedTuple):
    """A matrix on one qubit, the name of a gate on two that undoes itself, or a wait.

    A matrix on no qubit is a global phase. Matrices are Qiskit's and Braket's. In the OpenQASM 3
    specification, this one has `spec_phase` more.
    """

    action: np.ndarray | str | Wait
    qubits: tuple[int, ...]
    spec_phase: float = 0.0


Operations = list[Operation]


def on(qubits: tuple[int, ...], operations: Operations) -> Operations:
    return [Operation(what, tuple(qubits[k] for k in own), rest) for what, own, rest in operations]


def simplified(operations: Operations, qubits: int) -> Operations:
    """One gate as few pulses: exporters spell out even an iSWAP in CNOTs."""
    if any(isinstance(each.action, Wait) for each in operations):
        return operations
    if qubits == 1:
        return [_merged(operations)]
    if qubits == 2:
        matrix = _matrix_of(operations, 2)
        for short in _SHORT_FORMS:
            if _phase_between(_matrix_of(short, 2), matrix) is not None:
                return short
    return operations


def inverse(operations: Operations) -> Operations:
    return [
        Operation(action.conj().T if isinstance(action, np.ndarray) else action, own, -spec_phase)
        for action, own, spec_phase in reversed(operations)
    ]


def power(operations: Operations, exponent: float) -> Operations:
    """Of a gate on one qubit. A root depends on the global phase, through its branch."""

    def raised(matrix: np.ndarray) -> np.ndarray:
        phases, vectors = _diagonalised(matrix)
        return vectors * np.exp(1j * exponent * phases) @ vectors.conj().T

    matrix, _, spec_phase = _merged(operations)
    ours, theirs = (raised(np.asarray(matrix) * cmath.exp(1j * k)) for k in (0, spec_phase))
    if (apart := _phase_between(ours, theirs)) is None:
        raise InputError(_TWO_READINGS.format("a power"))
    return single(ours, apart)


def controlled_phase(operations: Operations, is_negated: bool = False) -> Operations:
    """A global phase under a control, which is a turn of that control."""
    factor = np.asarray(_merged(operations).action)[0, 0]
    return single(np.diag([factor, 1] if is_negated else [1, factor]))


def controlled(operations: Operations, is_negated: bool = False) -> Operations:
    """The first qubit controls. In the matrix's own basis, that is a conditional phase."""
    matrix, _, spec_phase = _merged(operations)
    if abs(math.remainder(spec_phase, math.tau)) > _SAME:
        raise InputError(_TWO_READINGS.format("a control"))
    (first, second), vectors = _diagonalised(np.asarray(matrix))
    angle = math.remainder(second - first, math.tau)
    halves = [Operation(phase(angle / 2), (k,)) for k in (0, 1)]
    between = [Operation("CZ", (0, 1))] if math.pi - abs(angle) < _SAME else halves + zz(-angle / 2)
    flip = single(_X) if is_negated else []
    return [
        *flip,
        Operation(phase(first), (0,)),
        Operation(vectors.conj().T, (1,)),
        *(between if abs(angle) > _SAME else []),
        Operation(vectors, (1,)),
        *flip,
    ]


def _merged(operations: Operations) -> Operation:
    """Of a gate on one qubit."""
    return Operation(_matrix_of(operations, 1), (0,), sum(each.spec_phase for each in operations))


def _matrix_of(operations: Operations, qubits: int) -> Complexes:
    """For one qubit or two."""
    total = np.eye(2**qubits, dtype=complex)
    for action, own, _ in operations:
        if isinstance(action, Wait):
            if action.seconds:
                raise InputError("a gate with a delay takes no control or power. Write it out.")
        elif qubits == 1:
            total = np.asarray(action) @ total
        else:
            both = (
                COMPOSED_GATES[action].unitary
                if isinstance(action, str)
                else np.kron(action, np.eye(2))
            )
            total = (_SWAP @ both @ _SWAP if own[:1] == (1,) else both) @ total
    return total


def _phase_between(one: np.ndarray, other: np.ndarray) -> float | None:
    """None if they differ by more than a global phase."""
    overlap = one.conj().T @ other
    is_same = np.abs(overlap - overlap[0, 0] * np.eye(len(one))).max() < _SAME
    return cmath.phase(overlap[0, 0]) if is_same else None


def _diagonalised(matrix: Complexes) -> tuple[np.ndarray, Complexes]:
    """Phases lie in (-pi, pi], so that the root of X is SX."""
    diagonal, vectors = schur(matrix, output="complex")
    phases = np.angle(np.diag(diagonal))
    return np.where(phases < _SAME - math.pi, math.pi, phases), vectors


def single(matrix: np.ndarray, spec_phase: float = 0.0) -> Operations:
    return [Operation(matrix, (0,), spec_phase)]


def phase(angle: float) -> Complexes:
    return np.diag([1, cmath.exp(1j * angle)])


def about(axis: Complexes, angle: float) -> Complexes:
    return math.cos(angle / 2) * np.eye(2) - 1j * math.sin(angle / 2) * axis


def zz(angle: float, *bases: Complexes) -> Operations:
    """With `bases`, about the axis of each qubit that its basis turns into z."""
    flip = Operation("CNOT", (0, 1))
    into = [Operation(basis, (k,)) for k, basis in enumerate(bases)]
    return [*into, flip, Operation(about(_Z, angle), (1,)), flip, *inverse(into)]


def iswap(sense: int) -> Operations:
    turns = [Operation(phase(sense * math.pi / 2), (k,)) for k in (0, 1)]
    return [Operation("fSWAP", (0, 1)), *turns]


_SHORT_FORMS = [
    *([Operation(name, (0, 1))] for name in COMPOSED_GATES),
    [Operation("CNOT", (1, 0))],
    iswap(1),
    iswap(-1),
]
