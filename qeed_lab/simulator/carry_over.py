"""A qubit that nothing resets: each shot starts with what the last one left, after its wait."""

import numpy as np
from scipy.linalg import expm

from qeed_lab.simulator.triggers import Triggers
from qeed_lab.simulator.truth import TrueQubit


def relaxations(qubit: TrueQubit, waits: np.ndarray) -> np.ndarray:
    """(windows, levels after, levels before) for each window's wait in s."""
    thermal, levels = qubit.thermal_population, qubit.levels
    rates = np.array([[-thermal, 1 - thermal, 0], [thermal, thermal - 1, 2], [0, 0, -2]])
    lives, which = np.unique(np.minimum(waits / (qubit.t1 or 1e-12), 50), return_inverse=True)
    return expm(rates[:levels, :levels] * lives[:, None, None])[which]


def share(qubit: TrueQubit, waits: np.ndarray, triggers: Triggers) -> float:
    """The most that any shot finds of the last one."""
    later = sorted({*triggers.first[1:], *triggers.steady})
    if not (qubit.carries_over and qubit.t1 and later):
        return 0.0
    return float(np.exp(-waits[later].min() / qubit.t1))


def left_behind(qubit: TrueQubit, maps: np.ndarray, triggers: Triggers) -> np.ndarray:
    """(windows, levels) at the trigger before each, once the loop has gone round for long.

    `maps` lead from there to the window's own trigger.
    """
    levels, state = qubit.levels, qubit.thermal_mixture
    before = np.tile(state, (len(maps), 1))
    for window in triggers.first:
        before[window], state = state, maps[window] @ state
    whole = np.eye(levels)
    for window in triggers.steady:
        whole = maps[window] @ whole
    equations = np.vstack([whole - np.eye(levels), np.ones(levels)])
    state = np.linalg.lstsq(equations, np.eye(levels + 1)[-1])[0]
    for window in triggers.steady:
        before[window], state = state, maps[window] @ state
    return np.maximum(before, 0)
