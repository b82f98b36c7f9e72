"""A pulse's error curves."""

from dataclasses import dataclass, field

import numpy as np

from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.geometry.motion import Motion
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.shapes import Reals


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """r(t) . sigma is the integral of U^dag V U, for the noise V, on two levels.

    For V = sigma_x, sigma_y or sigma_z, r is in units of the duration, so the curve has length 1.
    For `amplitude`, V is the drive, and r is in rad. `infidelity` is the gate's without the noise.
    """

    noise: str
    times: Reals = field(repr=False)
    points: Reals = field(repr=False)
    tangents: Reals = field(repr=False)
    infidelity: float
    _area: Reals = field(repr=False)

    @property
    def distance(self) -> float:
        """How far the curve is from closing. Zero is robustness to first order."""
        return float(np.linalg.norm(self.points[-1]))

    @property
    def area(self) -> Reals:
        """The integral of dr x r: twice the net areas seen along x, y and z, clockwise.

        Zero, on a closed curve, is robustness to second order.
        """
        return self._area

    @property
    def commutes(self) -> bool:
        """The noise commutes with the control at all times, so the curve keeps to one line."""
        strengths = np.linalg.svd(self.tangents, compute_uv=False)
        return bool(strengths[1] <= 1e-7 * strengths[0])


def error_curve(pulse: PulseLike, noise: str = "z", *, detuning: float | str = 0.0) -> ErrorCurve:
    """The curve whose end, if it is not its start, is the gate's error to first order in a noise.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        noise: `z` for a detuning, `x` or `y` for an added drive, or `amplitude`.
        detuning: the working point, in Hz: the qubit's frequency less the drive's.

    Example:
        print(qeed_lab.geometry.error_curve("R1_pi", "z").distance)
    """
    return curve_of(Motion.of(pulse, detuning), noise)


def curve_of(motion: Motion, noise: str) -> ErrorCurve:
    tangents = motion.toggled(motion.noise(noise))
    loss = float(average_infidelity(motion.final[..., None], motion.pulse.envelope_unitary)[0])
    times = motion.u * motion.pulse.duration
    points = motion.integral(tangents)
    area = motion.integral(np.cross(tangents, points))[-1]
    return ErrorCurve(noise, times, points, tangents, loss, area)
