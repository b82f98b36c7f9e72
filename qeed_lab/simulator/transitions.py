"""Qubits that keep their state through a reading: a Markov chain over their joint levels.

A reading leaves no coherence. So all that a window does is in the chance with which it takes each
joint level to each other one.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.dynamics.operators import Ladders
from qeed_lab.dynamics.spin_steps import QuickSpins
from qeed_lab.errors import InputError
from qeed_lab.simulator.cluster_model import model_of, whole_job
from qeed_lab.simulator.cluster_physics import transfers
from qeed_lab.simulator.lab_time import Moments
from qeed_lab.simulator.scene import Scene
from qeed_lab.simulator.triggers import Triggers

_MOST_LEVELS = 81


class Chain:
    """Of some `qubits`, and all that affect them. Matrices are (..., level after, level before)."""

    def __init__(
        self, moments: Moments, couplers: Sequence[CouplerLines], qubits: Iterable[str]
    ) -> None:
        self._moments, self._couplers, self._truths = moments, couplers, moments.mean
        self._job = whole_job(couplers, self._truths, qubits)
        self.qubits = self._job.members
        self._levels = {name: self._truths[name].levels for name in self.qubits}
        if self._job._replace(vectors=1).size(self._levels) > _MOST_LEVELS:
            raise InputError(
                "the bench follows at most six spins or four transmons from one reading to the "
                "next. Simulate fewer qubits."
            )
        ladders = Ladders(tuple(self._levels.values()))
        self.size, self.quanta = ladders.size, dict(zip(self.qubits, ladders.quanta, strict=True))

    def reset(self, qubits: Sequence[str]) -> np.ndarray:
        """The matrix that puts these qubits in their thermal mixtures."""
        each = (
            np.outer(self._truths[n].thermal_mixture, np.ones(k)) if n in qubits else np.eye(k)
            for n, k in self._levels.items()
        )
        return reduce(np.kron, each)

    def played(
        self, scene: Scene, windows: np.ndarray, likely: np.ndarray, *, is_exact: bool = False
    ) -> np.ndarray:
        """A matrix for each window. Most care goes to the levels in which it `likely` starts."""
        job, total = self._job, np.zeros(1)
        for share, truths in self._moments.groups(self.qubits):
            model, feed = model_of(scene, job, truths, self._couplers, self._levels, windows)
            are_spins = self.size == 2 ** len(self.qubits) and all(each[2] for each in model.hops)
            if are_spins and not is_exact:
                model = QuickSpins(model.members, model.zz, model.hops, model.step)
            most = np.zeros((len(feed.stages), self.size))
            np.maximum.at(most, feed.copies, likely)
            own = [truths[name] for name in self.qubits]
            found = transfers(model, own, feed.stages, most, feed.swings, is_exact=is_exact)
            total = total + share * found[feed.copies]
        return total

    def shots(self, scene: Scene, windows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The level at each of the (shots, readings) `windows`. Each shot starts afresh."""
        first, later = np.unique(windows[:, 0]), np.unique(windows[:, 1:])
        fresh, whole = (
            self.reset(self.qubits),
            scene.cut([*zip(scene.starts, scene.ends, strict=True)]),
        )
        matrices = np.zeros((len(scene.ends), self.size, self.size))
        matrices[first] = self.played(scene, first, fresh[:, 0]) @ fresh
        matrices[later] = self.played(whole, later, np.full(self.size, 1 / self.size))
        return walked(matrices, windows, np.zeros(len(windows), int), random)


def settled(matrices: np.ndarray, triggers: Triggers) -> np.ndarray:
    """(windows, levels) at each trigger, from random levels, and in a loop after many passes."""
    size = matrices.shape[1]
    found, state = np.zeros((len(matrices), size)), np.full(size, 1 / size)
    for window in triggers.first:
        found[window] = state = matrices[window] @ state
    whole = reduce(lambda before, k: matrices[k] @ before, triggers.steady, np.eye(size))
    state = np.linalg.matrix_power(whole, 1024) @ state
    for window in triggers.steady:
        found[window] = state = matrices[window] @ state
    return found / found.sum(axis=1, keepdims=True)


def walked(
    matrices: np.ndarray,
    windows: np.ndarray,
    starts: np.ndarray,
    random: np.random.Generator,
    disturbed: Callable[[int, np.ndarray], np.ndarray] = lambda _, levels: levels,
) -> np.ndarray:
    """The level at each of the (shots, triggers) `windows`. Each shot has its own start.

    `disturbed` takes a trigger's number and its levels, and gives what that reading leaves.
    """
    odds = np.cumsum(matrices, axis=1).swapaxes(1, 2)[..., :-1].astype(np.float32)
    found, levels = np.empty(windows.shape, np.intp), starts
    for k, own in enumerate(windows.T):
        chance = random.random((len(own), 1), np.float32)
        found[:, k] = (odds[own, levels] <= chance).sum(axis=1)
        levels = disturbed(k, found[:, k])
    return found
