"""A spin in a dot, which is loaded, driven and read only at the right voltages of its plunger."""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.simulator.scene import Scene
from qeed_lab.simulator.signals import Signal
from qeed_lab.simulator.truth import TruePlunger, TrueStages

# In volts: anything weaker is no pulse, but what is left of the LO.
_WEAKEST_DRIVE = 1e-3


class Loading(NamedTuple):
    """The shares of shots in which a spin was loaded before the drive, and then kept its effect."""

    loaded: float
    kept: float


def gate_of(plunger: TruePlunger, scene: Scene) -> Signal:
    gate = scene.signal(plunger.line)
    return gate.high_passed(plunger.bias_tee) if plunger.bias_tee else gate


def gated(
    plunger: TruePlunger, drives: np.ndarray, gate: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, Loading]:
    """What acts of some rows of drives, for the gate's volts and the time that each lasts."""
    # Beside the right voltage, the dot is in the right state in only some of the shots.
    near = np.round(nearness(plunger, gate, plunger.drive), 9)
    reached = near[np.abs(drives).max(axis=0) > _WEAKEST_DRIVE].max(initial=0)
    drives = drives * np.minimum(near / (reached or 1), 1)
    begins = int(np.argmax(np.r_[np.abs(drives).max(axis=0) > _WEAKEST_DRIVE, True]))
    loaded, reloaded = (
        _tunnelled(plunger, gate[part], plunger.load, seconds[part])
        for part in (slice(begins), slice(begins, None))
    )
    return drives, Loading(loaded, (1 - loaded * (1 - reached)) * (1 - reloaded))


def visibility(plunger: TruePlunger, scene: Scene) -> np.ndarray:
    """For each window, the chance that state 1 is seen after it."""
    gate, visible = gate_of(plunger, scene), []
    for end in scene.ends:
        first, last = (round(time * gate.rate) for time in (end, end + plunger.read_time))
        starts, volts = gate.between(first, last)
        seconds = np.diff(starts, append=last) / gate.rate
        visible.append(_tunnelled(plunger, volts, plunger.read, seconds))
    return np.array(visible)


def nearness(stages: TrueStages, volts: np.ndarray, target: float) -> np.ndarray:
    return np.exp(-(np.minimum(np.abs(volts - target) / stages.width, 5) ** 4))


def _tunnelled(
    plunger: TruePlunger, volts: np.ndarray, target: float, seconds: np.ndarray
) -> float:
    return -math.expm1(-float(nearness(plunger, volts, target) @ seconds) / plunger.tunnel_time)
