"""Eigenstates that are named after the bare states which they are nearest."""

import numpy as np
from scipy.optimize import linear_sum_assignment

# In Hz: in a rotating frame, this keeps states of unlike numbers of quanta from mixing.
_BETWEEN_QUANTA = 1e11


def dressed(hamiltonian: np.ndarray, quanta: np.ndarray | int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The energies and states, as columns, of a real Hamiltonian that keeps the `quanta`."""
    _, vectors = np.linalg.eigh(hamiltonian + _BETWEEN_QUANTA * np.eye(len(hamiltonian)) * quanta)
    vectors = vectors[:, linear_sum_assignment(vectors**2, maximize=True)[1]]
    vectors *= np.where(vectors.diagonal() < 0, -1, 1)
    return (vectors * (hamiltonian @ vectors)).sum(axis=0), vectors
