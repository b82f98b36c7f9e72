"""The Frenet frame of an error curve, continuous through zeros of its curvature."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from qeed_lab.errors import unknown
from qeed_lab.geometry.motion import Motion
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.shapes import Reals


@dataclass(frozen=True, eq=False)
class FrenetFrame:
    """dT/dt = curvature N, and dB/dt = -torsion N, both in rad/s.

    For the z curve on resonance, they are the signed angular Rabi frequency and the phase's slope.
    """

    times: Reals
    tangent: Reals
    normal: Reals
    binormal: Reals
    curvature: Reals
    torsion: Reals


def frenet_frame(pulse: PulseLike, noise: str = "z", *, detuning: float | str = 0.0) -> FrenetFrame:
    """The moving frame of an error curve, with its curvature and torsion.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        noise: `x`, `y` or `z`.
        detuning: the working point, in Hz: the qubit's frequency less the drive's.

    Example:
        print(qeed_lab.geometry.frenet_frame("space_eight").curvature.max())
    """
    if noise not in ("x", "y", "z"):
        raise unknown("axis", noise, "xyz")
    motion = Motion.of(pulse, detuning)
    along, first, second = np.roll(np.eye(3), -"xyz".index(noise), axis=0)
    bending = motion.field @ (first + 1j * second)
    phase, chirp = _continuous_phase(motion.grid, bending, float(np.abs(motion.field).max()))
    normal = np.outer(np.cos(phase), second) - np.outer(np.sin(phase), first)
    duration = motion.pulse.duration
    return FrenetFrame(
        motion.u * duration,
        motion.toggled(motion.noise(noise)),
        motion.toggled(normal),
        motion.toggled(np.cross(along, normal)),
        (bending * np.exp(-1j * phase)).real / duration,
        (chirp - motion.field @ along) / duration,
    )


def _continuous_phase(grid: Reals, values: np.ndarray, size: float) -> tuple[Reals, Reals]:
    """A change of sign goes to the curvature, and the phase is bridged across each zero."""
    u, clear = grid.ravel(), np.abs(values) > 1e-6 * size
    if clear.sum() < 4:
        return np.zeros_like(u), np.zeros_like(u)
    known = np.unwrap(np.angle(values[clear] ** 2)) / 2
    if len(grid) > 1:  # steps: the frame jumps at an edge, which no finite torsion describes
        rows = np.interp(np.arange(len(u)), np.flatnonzero(clear), known).reshape(grid.shape)
        slopes = np.gradient(rows, axis=1, edge_order=2) / np.gradient(grid, axis=1)
        return rows.ravel(), slopes.ravel() * clear
    phase = CubicSpline(u[clear], known)
    return phase(u), phase(u, 1)
