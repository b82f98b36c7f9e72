"""Two transmons under a coupling and a frequency difference, with derivatives for both.

Neither control changes the number of quanta. So 01 and 10 move by themselves, and so do 11, 02 and
20. The frame is that of the first qubit.
"""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.dynamics.operators import PairOperators
from qeed_lab.pulses.shapes import Complexes, Reals

_PAIR = PairOperators(3)
# For one quantum and for two: what 1 Hz of g adds, and what 1 Hz of difference adds.
_CONTROLS = [
    np.array([_PAIR.hopping, np.diag(_PAIR.n2)])[:, states][:, :, states]
    for states in (_PAIR.n1 + _PAIR.n2 == quanta for quanta in (1, 2))
]


class Swapping(NamedTuple):
    """`one` acts on (01, 10), and `two` on (11, 02, 20). Lanes come first."""

    one: Complexes
    two: Complexes

    def columns(self) -> Complexes:
        """(6, 4, lanes): where 00, 01, 10 and 11 go. The last two rows have leaked."""
        columns = np.zeros((6, 4, len(self.one)), dtype=complex)
        columns[0, 0], columns[1:3, 1:3], columns[3:, 3] = (
            1,
            self.one.transpose(1, 2, 0),
            self.two[..., 0].T,
        )
        return columns


def swapping(controls: Reals, levels: Reals, step: float) -> tuple[Swapping, Swapping]:
    """U, and dU for each control's every step as (lanes, 2 x steps, n, n).

    `controls` is (lanes, 2, steps) of g and the difference. `levels` is (lanes, 3): the ZZ at
    rest, and the anharmonicities of the second qubit and the first. All are in Hz.
    """
    one, two = (np.einsum("lkt,kij->ltij", controls, each) for each in _CONTROLS)
    two = two + (levels[..., None] * np.eye(3))[:, None]
    found = [_evolved(*each, math.tau * step) for each in zip((one, two), _CONTROLS, strict=True)]
    return Swapping(found[0][0], found[1][0]), Swapping(found[0][1], found[1][1])


def _evolved(hamiltonians: Reals, operators: Reals, turn: float) -> tuple[np.ndarray, np.ndarray]:
    energies, vectors = np.linalg.eigh(hamiltonians)
    halves, back = np.exp(-0.5j * turn * energies)[..., None], vectors.swapaxes(-1, -2)
    steps = vectors @ (halves**2 * back)
    before, total = np.empty_like(steps), np.eye(steps.shape[-1]) + 0j
    for k in range(steps.shape[1]):
        before[:, k], total = total, steps[:, k] @ total
    # From the start to the middle of each step, in that step's own basis.
    into = halves * (back @ before)
    out = total[:, None] @ into.conj().swapaxes(-1, -2)
    blur = -1j * turn * np.sinc(turn * (energies[..., None] - energies[..., None, :]) / math.tau)
    slopes = [out @ (blur * (back @ operator @ vectors)) @ into for operator in operators]
    return total, np.concatenate(slopes, axis=1)
