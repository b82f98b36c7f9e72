"""A pulse as equal steps of constant drive, which is what every propagator here takes."""

import math

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals, Steps

MAX_INTEGRATION_STEPS = 2_000_000

_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 3


def gauss_points(starts: Reals, widths: Reals) -> Reals:
    """The two Gauss points of each interval, in order."""
    return (starts[:, None] + _NODES * widths[:, None]).ravel()


def node_times(duration: float, steps: int) -> Reals:
    """The two Gauss points of each pair of steps."""
    return ((np.arange(steps // 2)[:, None] + _NODES) * (2 * duration / steps)).ravel()


def fourth_order(at_nodes: np.ndarray) -> np.ndarray:
    """Constant drives that match a smooth one to fourth order (commutator-free Magnus).

    `at_nodes` holds the drive at `node_times` along its first axis.
    """
    pairs = at_nodes.reshape(-1, 2, *at_nodes.shape[1:])
    return np.einsum("ij,kj...->ki...", _MIXING, pairs).reshape(at_nodes.shape)


def steps_for(pulse: Pulse, fastest: float) -> int:
    """Enough steps for about 1e-8 in U, when nothing but the drive is faster than `fastest` Hz."""
    turning = math.tau * pulse.duration * (3 * pulse.max_rabi + fastest / 3)
    steps = 128 * math.ceil(max(16 * turning, 2 * pulse.shape.pieces, 256) / 128)
    if steps > MAX_INTEGRATION_STEPS:
        raise InputError(
            f"{pulse.name} spans {turning:.3g} rad of the fastest motion, too many to integrate. "
            "Check the units of the duration and the frequencies."
        )
    return steps


def smooth_drive(pulse: Pulse, steps: int) -> Complexes:
    if isinstance(pulse.shape, Steps):  # an edge between two nodes would be misplaced
        return pulse.sample(steps / pulse.duration)
    return fourth_order(pulse.envelope(node_times(pulse.duration, steps)))
