"""The operators from which every Hamiltonian of coupled qubits is made."""

import math
from functools import reduce

import numpy as np

from qeed_lab.dynamics.ladder import lowering


class Ladders:
    """Operators of several ladders. The first ladder is the slowest index of a state."""

    def __init__(self, levels: tuple[int, ...]) -> None:
        self.levels, self.size = levels, math.prod(levels)
        self.quanta = np.indices(levels).reshape(len(levels), -1)

    def lowering(self, which: int) -> np.ndarray:
        each = (lowering(n) if k == which else np.eye(n) for k, n in enumerate(self.levels))
        return reduce(np.kron, each)

    def coupling(self, one: int, two: int, *, exchange: bool) -> np.ndarray:
        """a1^dag a2 + h.c., or for an `exchange`, S1 . S2 - 1/4."""
        hop = self.lowering(one).T @ self.lowering(two)
        unlike = np.diag((self.quanta[one] - self.quanta[two]) ** 2)
        return (hop + hop.T - unlike) / 2 if exchange else hop + hop.T


class PairOperators:
    """Those of two equal ladders, with the four computational states first."""

    def __init__(self, levels: int) -> None:
        both = Ladders((levels, levels))
        order = np.argsort(both.quanta.max(axis=0) > 1, kind="stable")
        self.n1, self.n2 = both.quanta[:, order]
        couplings = (both.coupling(0, 1, exchange=kind) for kind in (False, True))
        self.a2, self.hopping, self.heisenberg = (
            each[np.ix_(order, order)] for each in (both.lowering(1), *couplings)
        )
