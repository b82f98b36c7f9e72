"""A qubit behind a resonator, read again soon: it starts from the level in which it was found."""

from collections.abc import Sequence

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.simulator.lab_time import Moments
from qeed_lab.simulator.outcomes import Outcome
from qeed_lab.simulator.scene import Scene
from qeed_lab.simulator.transitions import Chain, walked

# In units of T1: a gap that lies within a shot, and one after which a new shot begins.
_SOON, _LATE = 0.5, 2


class RepeatedReadings:
    """Where gaps of both kinds occur, a trigger that is not late follows from the one before."""

    def __init__(
        self, outcome: Outcome, scene: Scene, moments: Moments, couplers: Sequence[CouplerLines]
    ) -> None:
        self._outcome, self._before = outcome, -1
        lives = [moments.mean[name].t1 or 0.0 for name in outcome.qubits] or [0.0]
        gaps, steady = np.subtract(scene.ends, scene.starts), scene.triggers.steady
        self._follows = gaps < _LATE * max(lives)
        if self._follows[steady].all() or not (gaps[steady] < _SOON * min(lives)).any():
            self._follows[:] = False
            return
        chain, own = Chain(moments, couplers, outcome.qubits), np.flatnonzero(self._follows)
        whole = scene.cut([*zip(scene.starts, scene.ends, strict=True)])
        self._matrices = np.zeros((len(gaps), chain.size, chain.size))
        self._matrices[own] = chain.played(whole, own, np.full(chain.size, 1 / chain.size))
        self._quanta = np.stack([chain.quanta[name] for name in outcome.qubits], axis=1)
        # What one quantum of each qubit adds to the number of the joint level.
        self._strides = (self._quanta == 1).argmax(axis=0)

    def drawn(self, windows: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """(triggers, qubits) levels, for the next triggers in their order."""
        states, waiting = self._outcome.drawn(windows, random), self._follows[windows]
        if not self._follows.any():
            return states
        levels = np.r_[self._before, states @ self._strides]
        waiting[0] &= self._before >= 0
        while len(due := np.flatnonzero(waiting & ~np.r_[False, waiting[:-1]])):
            levels[due + 1] = walked(self._matrices, windows[due, None], levels[due], random)[:, 0]
            waiting[due] = False
        self._before = levels[-1]
        return self._quanta[levels[1:]].astype(np.int8)
