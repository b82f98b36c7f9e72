"""What qubits are found in at each trigger, as independent factors: never one array for all."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Factor(NamedTuple):
    """The joint (windows, levels, ...) populations of some `qubits`, in some `windows`."""

    windows: np.ndarray
    qubits: tuple[str, ...]
    populations: np.ndarray

    def of(self, qubits: Sequence[str]) -> "Factor":
        """Only for those of `qubits` that it has, in their order."""
        kept = tuple(name for name in qubits if name in self.qubits)
        axes = [0, *(self.qubits.index(name) + 1 for name in kept)]
        found = np.einsum(self.populations, range(self.populations.ndim), axes)
        return Factor(self.windows, kept, found)

    def mapped(self, maps: Mapping[str, np.ndarray]) -> "Factor":
        """With some qubits passed through their own (all windows, after, before) chances."""
        found = self.populations
        for axis, name in enumerate(self.qubits, 1):
            if name in maps:
                own = maps[name][self.windows], np.moveaxis(found, axis, -1)
                found = np.moveaxis(np.einsum("wab,w...b->w...a", *own), -1, axis)
        return self._replace(populations=found)


class Outcome:
    """Of `qubits` in so many `windows`. Each qubit is in exactly one factor for each window."""

    def __init__(self, factors: Sequence[Factor], qubits: Sequence[str], windows: int) -> None:
        self.qubits, self.windows = tuple(qubits), windows
        self._factors = [own for each in factors if (own := each.of(qubits)).qubits]

    def mapped(self, maps: Mapping[str, np.ndarray]) -> "Outcome":
        return Outcome([each.mapped(maps) for each in self._factors], self.qubits, self.windows)

    def joint(self) -> np.ndarray:
        """(windows, levels, ...), with an axis for each qubit."""
        levels = {
            name: size
            for each in self._factors
            for name, size in zip(each.qubits, each.populations.shape[1:], strict=True)
        }
        joint = np.ones((self.windows, *(levels[name] for name in self.qubits)))
        for windows, qubits, populations in self._factors:
            shape = [levels[name] if name in qubits else 1 for name in self.qubits]
            joint[windows] *= populations.reshape(-1, *shape)
        return joint

    def drawn(self, windows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """(shots, qubits) levels, for one shot of each of these windows."""
        states = np.zeros((len(windows), len(self.qubits)), np.int8)
        for own, qubits, populations in self._factors:
            row = np.full(self.windows, -1)
            row[own] = np.arange(len(own))
            shots = np.flatnonzero(row[windows] >= 0)
            rows, size = row[windows[shots]], populations[0].size
            # With each row raised by its number, one search serves them all.
            odds = np.minimum(np.cumsum(populations.reshape(-1, size), axis=1), 1)
            raised = (odds + np.arange(len(own))[:, None]).ravel()
            found = np.searchsorted(raised, random.random(len(shots)) + rows) - rows * size
            levels = np.unravel_index(np.clip(found, 0, size - 1), populations.shape[1:])
            for name, level in zip(qubits, levels, strict=True):
                states[shots, self.qubits.index(name)] = level
        return states
