"""The Magnus terms of a gate's error, found by expanding its logarithm in the noise."""

import numpy as np
from scipy.linalg import expm

from qeed_lab.dynamics.stepping import fourth_order, gauss_points, steps_for
from qeed_lab.errors import located
from qeed_lab.geometry.motion import field_of, grid_of, noise_direction
from qeed_lab.pulses import load_pulse
from qeed_lab.pulses.gates import PAULI, ordered_product
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import OFFSET, whole_number


def magnus_terms(
    pulse: PulseLike, noise: str = "z", *, order: int = 4, detuning: float | str = 0.0
) -> Reals:
    """Rows A_1 to A_order, with U0^dag U = exp(-i sum of e^n A_n . sigma).

    For H = H0 + delta sigma_j, e is delta T in rad. For `amplitude`, it is half the relative error.
    A_1 is the error curve's end, and A_2 its `area`.

    Args:
        pulse: a `Pulse`, a library name or a pulse file.
        noise: `z` for a detuning, `x` or `y` for an added drive, or `amplitude`.
        order: how many terms.
        detuning: the working point, in Hz: the qubit's frequency less the drive's.

    Example:
        print(qeed_lab.geometry.magnus_terms("R2_pi"))
    """
    pulse = load_pulse(pulse)
    with located("order"):
        size = whole_number(order, 1, 8) + 1
    with located("detuning"):
        offset = OFFSET.parse_typed(detuning)
    grid = grid_of(pulse, steps_for(pulse, 9 * abs(offset)))
    widths = np.diff(grid).ravel()
    field = fourth_order(field_of(pulse, offset, gauss_points(grid[:, :-1].ravel(), widths)))
    # A series in e, cut off at this order, multiplies like a matrix with e below the diagonal.
    ideal = np.kron(np.eye(size)[None], np.tensordot(field, PAULI, 1) / 2)
    noisy = np.kron(np.eye(size, k=-1)[None], np.tensordot(noise_direction(noise, field), PAULI, 1))
    product = ordered_product(expm(-1j * (ideal + noisy) * np.repeat(widths / 2, 2)[:, None, None]))
    error = np.kron(np.eye(size), product[:2, :2].conj().T) @ product - np.eye(2 * size)
    logarithm = -np.sum([np.linalg.matrix_power(-error, n) / n for n in range(1, size)], axis=0)
    return np.einsum("kij,nji->nk", PAULI, 1j * logarithm[2:, :2].reshape(-1, 2, 2)).real / 2
