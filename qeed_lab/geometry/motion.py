"""The noiseless motion of two levels under a pulse, in units of the pulse's duration."""

import math
from dataclasses import dataclass

import numpy as np

from qeed_lab.dynamics.stepping import gauss_points, steps_for
from qeed_lab.errors import located, unknown
from qeed_lab.pulses import Pulse, load_pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.rotations import last_matrix, running_product
from qeed_lab.pulses.shapes import Complexes, Reals, Steps
from qeed_lab.units import OFFSET

NOISES = ("x", "y", "z", "amplitude")


@dataclass(frozen=True, eq=False)
class Motion:
    """On a grid of u = t / T: H T = field . sigma / 2, and U = [[a, -b*], [b, a*]].

    Each row of `grid` is even, and has no jump of the drive inside it. `u` joins the rows.
    """

    pulse: Pulse
    detuning: float
    grid: Reals
    field: Reals
    a: Complexes
    b: Complexes

    @classmethod
    def of(cls, source: PulseLike, detuning: float | str = 0.0) -> "Motion":
        pulse = load_pulse(source).for_one_qubit()
        with located("detuning"):
            offset = OFFSET.parse_typed(detuning)
        grid = grid_of(pulse, max(1024, 2 * steps_for(pulse, 9 * abs(offset))))
        u, widths = grid.ravel(), np.diff(grid.ravel())[:, None]
        nodes = field_of(pulse, offset, gauss_points(u[:-1], widths[:, 0]))
        early, late = nodes[::2], nodes[1::2]
        turns = (early + late) / 2 + math.sqrt(3) / 12 * np.cross(late, early) * widths
        # At an edge, each row takes the drive from its own side.
        inside = grid + (len(grid) > 1) * 1e-8 * (grid.mean(axis=1, keepdims=True) - grid)
        field = field_of(pulse, offset, inside.ravel())
        return cls(pulse, offset, grid, field, *running_product(turns * widths))

    @property
    def u(self) -> Reals:
        return self.grid.ravel()

    @property
    def final(self) -> Complexes:
        return last_matrix(self.a, self.b)

    def integral(self, vectors: Reals) -> Reals:
        """From 0 to each point, to fourth order."""
        values = vectors.reshape(*self.grid.shape, 3).swapaxes(0, 1)
        steps = np.zeros_like(values)
        steps[2:-1] = 13 * (values[1:-2] + values[2:-1]) - values[:-3] - values[3:]
        steps[1] = np.tensordot([9, 19, -5, 1], values[:4], 1)
        steps[-1] = np.tensordot([1, -5, 19, 9], values[-4:], 1)
        widths = np.diff(self.u, prepend=0)[:, None]
        return np.cumsum(steps.swapaxes(0, 1).reshape(-1, 3) * widths, axis=0) / 24

    def toggled(self, vectors: Reals) -> Reals:
        """w, with w . sigma = U^dag (v . sigma) U, for each point's v."""
        axis = np.stack([self.b.imag, -self.b.real, self.a.imag], axis=1)
        swing = 2 * np.cross(axis, vectors)
        return vectors + self.a.real[:, None] * swing + np.cross(axis, swing)

    def noise(self, name: str) -> Reals:
        return noise_direction(name, self.field)


def grid_of(pulse: Pulse, steps: int) -> Reals:
    """Rows of even points, `steps` or more intervals in all. Every edge of the pulse ends a row."""
    if not isinstance(pulse.shape, Steps):
        return np.linspace(0, 1, steps + 1)[None]
    edges = pulse.shape.edges
    rows = np.r_[0, np.cumsum(np.ceil(np.diff(edges) * steps / 8))]
    ends = np.interp(np.arange(rows[-1] + 1), rows, edges)
    return np.linspace(ends[:-1], ends[1:], 9, axis=1)


def field_of(pulse: Pulse, detuning: float, u: Reals) -> Reals:
    drive = pulse.envelope(u * pulse.duration)
    parts = [drive.real, drive.imag, np.full(len(u), -detuning)]
    return math.tau * pulse.duration * np.stack(parts, axis=1)


def noise_direction(name: str, field: Reals) -> Reals:
    """What one unit of the noise adds to the field at each point."""
    if name not in NOISES:
        raise unknown("noise", name, NOISES)
    if name == "amplitude":
        return field * [1, 1, 0]
    return np.broadcast_to(np.eye(3)[NOISES.index(name)], field.shape)
