"""Two driven qubits with a ZZ coupling. Each takes its own exact steps, with the ZZ between."""

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.dynamics.ladder import lowering
from qeed_lab.pulses.shapes import Complexes, Reals


def step_unitaries(phases: Reals, z: Complexes) -> Complexes:
    """exp(-i (phases + z a^dag + conj(z) a)), for (levels, conditions) phases."""
    levels = len(phases)
    coupling = lowering(levels) + lowering(levels).T
    sizes = phases.T[..., None] * np.eye(levels) + np.abs(z)[..., None, None] * coupling
    energies, vectors = np.linalg.eigh(sizes)
    vectors = np.exp(1j * np.angle(z)[..., None] * np.arange(levels))[..., None] * vectors
    return np.asarray(vectors * np.exp(-1j * energies)[..., None, :] @ vectors.conj().mT)


def pair_columns(first: Complexes, second: Complexes, phases: ArrayLike) -> Complexes:
    """What becomes of the four qubit states, for every case of `first` with every one of `second`.

    Both are (steps, cases, levels, levels) unitaries, driven at the middle of the ZZ range.
    `phases` are 2 pi times some ZZ times the duration. The result's axes are the two cases, the
    pair's state with the qubit states first, the starting state, and the phase.
    """
    (_, a, m, _), (_, b, n, _), phases = first.shape, second.shape, np.ravel(phases)
    quanta = np.outer(np.arange(m) - 0.5, np.arange(n) - 0.5)[:, None, None, None]
    half = np.exp(-0.5j * quanta * phases[:, None, None] / len(first))
    # The axes are the first's case and level, the start, the phase, and the second's two.
    state = np.zeros(shape := (a, m, 4, len(phases), b, n), dtype=complex)
    for column in range(4):
        state[:, column // 2, column, :, :, column % 2] = 1
    for left, right in zip(first, second, strict=True):
        state = left @ (half * state).reshape(a, m, -1)
        state = state.reshape(-1, b, n).swapaxes(0, 1) @ right.mT
        state = half * state.swapaxes(0, 1).reshape(shape)
    columns = state.transpose(0, 4, 1, 5, 2, 3).reshape(a, b, m * n, 4, -1)
    return columns[:, :, qubit_states_first(m, n)]


def qubit_states_first(levels: int, other_levels: int) -> np.ndarray:
    """The order of a pair's states that begins with 00, 01, 10 and 11."""
    is_leaked = (np.indices((levels, other_levels)) > 1).any(axis=0)
    return np.argsort(is_leaked.ravel(), kind="stable")
