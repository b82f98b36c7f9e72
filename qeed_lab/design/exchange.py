"""What an exchange g between two transmons adds to their ZZ, in their dressed states.

Each drive reaches the other qubit, by a share that depends on the driven one's state. Its own
strength depends on the other's state. And the higher levels have a ZZ of their own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qeed_lab.dynamics.dressing import dressed
from qeed_lab.dynamics.ladder import lowering
from qeed_lab.dynamics.zz_pairs import qubit_states_first, step_unitaries
from qeed_lab.pulses.shapes import Complexes, Reals

# Between the two carriers. Any can occur, and these three give the mean over all.
_PHASES = math.tau * np.arange(3) / 3
_LEVELS, _SEARCH_LEVELS = 7, 3
_FIRST_GUESS, _ROUNDS = 1e6, 12


@dataclass(frozen=True, eq=False)
class Exchange:
    """From values as they are measured, in Hz. The second qubit lies `apart` above the first."""

    apart: float
    anharmonicities: tuple[float, float]
    zz: float
    stated: float | None
    """g, if it is known. Otherwise it is the one that gives a ZZ of this size."""

    @cached_property
    def _dressed(self) -> tuple[float, Reals, Reals]:
        """g, the (first's level, second's level) energies, and the states."""
        m, n = np.indices((_LEVELS, _LEVELS)).reshape(2, -1)
        swap = np.kron(lowering(_LEVELS), lowering(_LEVELS).T)
        bare = measured = np.array([self.apart, *self.anharmonicities])
        g = guess = self.stated or _FIRST_GUESS
        for _ in range(_ROUNDS):
            g, levels = guess, bare @ [n, m * (m - 1) / 2, n * (n - 1) / 2]
            energies, states = dressed(np.diag(levels) + g * (swap + swap.T), m + n)
            e = energies.reshape(_LEVELS, _LEVELS)
            bare = bare + measured
            bare -= [e[0, 1] - e[1, 0], e[2, 0] - 2 * e[1, 0], e[0, 2] - 2 * e[0, 1]]
            if not self.stated:  # an exchange keeps the two qubits at least 2 g apart
                zz = max(abs(e[1, 1] - e[1, 0] - e[0, 1]), 1e-3)
                guess = min(g * math.sqrt(abs(self.zz) / zz), 0.45 * abs(self.apart))
        return g, e, states

    @property
    def coupling(self) -> float:
        return self._dressed[0]

    @cached_property
    def _added(self) -> tuple[Reals, Reals]:
        """To the energies, and to each drive's raising operator."""
        _, e, states = self._dressed
        n, up, one = np.arange(_LEVELS), lowering(_LEVELS).T, np.eye(_LEVELS)
        joint = e - e[:, :1] - e[:1]
        bare = np.array([np.kron(up, one), np.kron(one, up)])
        raising = states.T @ bare @ states
        # A drive is calibrated with the neighbour in state 0.
        raising /= raising[[0, 1], [_LEVELS, 1], 0][:, None, None]
        return (joint - joint[1, 1] * np.outer(n, n)).ravel(), raising - bare

    @property
    def share(self) -> float:
        """Of the first qubit's drive that reaches the second, in the worse of its two states."""
        return float(np.abs(self._added[1][0, [1, _LEVELS + 1], [0, _LEVELS]]).max())

    @property
    def fastest(self) -> float:
        """How far from a drive the neighbour's lines may lie."""
        return abs(self.apart) + max(map(abs, self.anharmonicities))

    def terms(self, levels: tuple[int, int], angles: Reals) -> tuple[Reals, Complexes]:
        """The added energies, and (drive, *angles, states, states) raising operators.

        Each qubit is in its drive's frame, and the second's carrier is ahead by `angles`.
        """
        m, n = np.indices(levels).reshape(2, -1)
        kept, (energies, raising) = m * _LEVELS + n, self._added
        turns = np.exp(1j * angles[..., None] * n)
        turns = turns[..., None] * turns.conj()[..., None, :]
        first, second = raising[:, kept][:, :, kept]
        back = np.exp(-1j * angles)[..., None, None]
        return energies[kept], np.array([first * turns, second * turns * back])


class ExchangeErrors:
    """For the search: the first order of what an exchange adds to two qubits' gates."""

    def __init__(self, exchange: Exchange, duration: float, bases: Sequence[Complexes]) -> None:
        """Each qubit's (steps, size) basis gives its drive in rad per duration."""
        self._bases, steps, size = bases, len(bases[0]), _SEARCH_LEVELS
        step, n = math.tau * duration / steps, np.arange(size)[:, None]
        self._phases = [step * each * n * (n - 1) / 2 for each in exchange.anharmonicities]
        angles = _PHASES[:, None] + exchange.apart * step * np.arange(0.5, steps)
        energies, raising = exchange.terms((size, size), angles)
        up, one = lowering(size).T, np.eye(size)
        self._energies, self._raising = step * energies[:, None], raising / (2 * steps)
        self._own = np.array([np.kron(up, one), np.kron(one, up)]) / (2 * steps)
        self._order = qubit_states_first(size, size)

    def __call__(self, first: Reals, second: Reals) -> list[tuple[Reals, Reals, Reals]]:
        """For each pair of gates: the error vector, and its slopes for each one's coefficients."""
        drives = [own @ basis.T for own, basis in zip((first, second), self._bases, strict=True)]
        one, two = (_running(*each) for each in zip(self._phases, drives, strict=True))
        return [
            self._of_pair(np.einsum("tij,tkl->tikjl", u, v), np.array([a, b]))
            for u, a in zip(one, drives[0], strict=True)
            for v, b in zip(two, drives[1], strict=True)
        ]

    def _of_pair(self, running: Complexes, drives: Complexes) -> tuple[Reals, Reals, Reals]:
        running = running.reshape(self._raising.shape[2:])[..., self._order]
        back = running.conj().mT
        raising = back @ self._raising @ running
        added = np.einsum("qt,qptij->ptij", drives, raising)
        added += added.conj().mT + back @ (self._energies * running)
        # A change of drive acts through the exchange, and turns all that is added after it.
        whole = added.sum(axis=1)
        later = whole[:, None] - added.cumsum(axis=1) + added / 2
        slopes = []
        for basis, direct, own in zip(self._bases, raising, self._own, strict=True):
            turn = 1j * back @ own @ running
            by_step = (direct + turn @ later - later @ turn).reshape(len(_PHASES), len(basis), -1)
            moved = (basis.T @ by_step).swapaxes(0, 1).reshape(-1, *whole.shape)
            slopes.append(_as_vector(moved + moved.conj().mT).T)
        return _as_vector(whole), slopes[0], slopes[1]


def _running(phases: Reals, drives: Complexes) -> Complexes:
    """(gates, steps, levels, levels): U in the middle of each step."""
    halves = step_unitaries(phases / 2, drives[..., None] / (4 * drives.shape[1]))[:, :, 0]
    running = halves.copy()
    running[:, 1:] = halves[:, 1:] @ halves[:, :-1]
    for index in range(1, drives.shape[1]):
        running[:, index] = running[:, index] @ running[:, index - 1]
    return running


def _as_vector(generators: Complexes) -> Reals:
    """Its squared length is the process infidelity, as a mean over the phases."""
    columns = generators[..., :4]
    mean = np.einsum("...ii", columns[..., :4, :])[..., None, None] / 4
    parts = (columns - mean * np.eye(*columns.shape[-2:])).reshape(*columns.shape[:-3], -1)
    return np.concatenate([parts.real, parts.imag], axis=-1) / math.sqrt(4 * len(_PHASES))
