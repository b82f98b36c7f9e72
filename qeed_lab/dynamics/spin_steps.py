"""Quick steps for spins whose exchange is slight except while a barrier is open."""

import math

import numpy as np

from qeed_lab.dynamics.coupled import Coupled, kron

# An exchange under this part of the spins' detuning acts as a ZZ.
_SLIGHT = 0.015


class QuickSpins(Coupled):
    """For two-level members whose hops are all exchanges. Good enough to draw shots from.

    Each spin takes its own step, between halves of all that is diagonal. An open barrier adds the
    exact swap of its pair, as if nothing else acted on that pair within the step.
    """

    def unitaries(self, controls: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        count = len(self.members)
        played = np.arange(controls.shape[2]) < lengths[:, None]
        sizes = controls[count:].real * played
        detunings = np.array([each.detuning for each in self.members])[:, None, None] * played
        a, b = self._rotations(controls[:count].conj() * played, -detunings)
        # Leaving out the phase that all levels share.
        own = np.array([[a, b], [-b.conj(), a.conj()]]).transpose(2, 3, 0, 1)
        found = kron(own, np.complex64)
        for (i, j, _), exchange in zip(self.hops, sizes[count:], strict=True):
            apart = self.members[j].detuning - self.members[i].detuning
            steps = np.flatnonzero(np.abs(exchange).max(axis=1) > _SLIGHT * abs(apart))
            if len(steps):
                moved = sizes[j, steps] - sizes[i, steps]
                stays, swaps = self._swap(exchange[steps], apart * played[steps], moved)
                n = self.ladders.quanta
                side = n[j] - n[i]
                other = np.arange(len(side)) + side * (2 ** (count - 1 - i) - 2 ** (count - 1 - j))
                same = np.stack([1 + 0 * stays, stays, stays.conj()], axis=1)[:, side, None]
                across = np.stack([0 * swaps, swaps, -swaps.conj()], axis=1)[:, side, None]
                before = found[steps]
                found[steps] = same * before + across * before[:, other]
        cycles = sizes.sum(axis=2).T @ self.diagonals + np.outer(lengths, self._zz_energies)
        angles = (-math.pi * self.step * cycles).astype(np.float32)
        half = np.cos(angles) + 1j * np.sin(angles)
        found *= half[:, :, None]
        found *= half[:, None]
        return found

    def _swap(
        self, exchange: np.ndarray, apart: np.ndarray, moved: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row of 01 in the pair's unitary, less what the spins' own steps and shifts do."""
        stays, swaps = self._rotations(exchange, apart + moved)
        stays *= np.exp(1j * math.pi * self.step * (apart + moved).sum(axis=1))
        swaps *= np.exp(-1j * math.pi * self.step * apart.sum(axis=1))
        return stays, swaps

    def _rotations(self, across: np.ndarray, apart: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first row of the unitary of [[apart, across], [across*, -apart]] / 2.

        Both are in Hz, with a step's samples along the last axis.
        """
        turn = math.pi * self.step
        x = np.moveaxis(turn * across, -1, 0).astype(np.complex64, order="C")
        z = np.moveaxis(turn * apart, -1, 0).astype(np.float32, order="C")
        angle = np.sqrt(x.real**2 + x.imag**2 + z**2 + 1e-20)
        sine = np.sin(angle) / angle
        (stays, swaps), *later = zip(np.cos(angle) - 1j * (z * sine), -1j * x * sine, strict=True)
        for a, b in later:
            stays, swaps = a * stays - b * swaps.conj(), a * swaps + b * stays.conj()
        return stays, swaps
