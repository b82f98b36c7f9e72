"""Transmons with fixed couplings, whose frequencies are moved by hundreds of MHz.

States are written in the dressed basis at rest, and each drive acts on its own dressed ladder.
Shifts and couplings keep the number of quanta, and are integrated sample by sample. A step is the
first half of that, then all that the drives do in the frame of their qubits, then the second half.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from qeed_lab.dynamics.coupled import Coupled, kron, turned
from qeed_lab.dynamics.dressing import dressed
from qeed_lab.dynamics.ladder import parts_per_sample

# In Hz, for exact results and for shots. Shifts under the first only turn the dressed states.
# Samples, and stretches of samples, that agree within the others share one unitary.
_SLIGHT, _SAMPLE_GRAIN, _STRETCH_GRAIN = (1e6, 5e6), (1e4, 1e6), (1e2, 2.5e5)
_HOP_GRAIN = 1e2


@dataclass(frozen=True, eq=False)
class Tuned(Coupled):
    """`members` and `zz` are those of the dressed states, and `hops` are the couplings with lines.

    `bare` is the same before it is dressed, and its last hops are the fixed `couplings`. Each of
    those grows with the root of its two members' `frequencies`. Controls end with a further row
    for each member: the Hz by which one standard deviation of its flux noise moves it.
    """

    bare: Coupled
    couplings: tuple[float, ...]
    frequencies: tuple[float, ...]
    is_rough: bool = False

    has_brief_pulses: ClassVar[bool] = True

    @cached_property
    def blocks(self) -> list[tuple[int, int]]:
        return [(0, len(self.members))]

    def part(self, first: int, last: int) -> tuple[Coupled, list[int]]:
        return self, list(range(3 * len(self.members) + len(self.hops)))

    @cached_property
    def diagonals(self) -> np.ndarray:
        count, (_, vectors) = len(self.members), self._dressed
        each = self.bare.diagonals[: count + len(self.hops)] @ vectors**2
        return np.r_[each, each[:count]]

    def is_moved(self, controls: np.ndarray) -> np.ndarray:
        """For each sample, whether its shifts and hops do more than turn the dressed states."""
        count = len(self.members)
        shifted = np.abs(controls[count : 2 * count].real) > _SLIGHT[self.is_rough]
        return shifted.any(axis=0) | controls[2 * count : -count].any(axis=0)

    def hamiltonians(self, controls: np.ndarray) -> np.ndarray:
        count, (_, vectors) = len(self.members), self._dressed
        raising = np.tensordot(controls[:count].T, self._raisings, 1)
        still = self.bare.hamiltonians(self._for_bare(controls[count:-count]))
        return vectors.T @ still @ vectors + (raising + raising.conj().swapaxes(1, 2)) / 2

    def unitaries(self, controls: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """A step may be twice as long as that of any other model."""
        count, steps, dtype = len(self.members), len(lengths), self.dtype
        # The first halves of all steps, and then the second halves.
        sizes, places = np.r_[lengths // 2, (lengths + 1) // 2], np.arange(controls.shape[2] + 1)
        places = places[: len(places) // 2]
        own = np.minimum(np.r_[0 * lengths, lengths // 2][:, None] + places, controls.shape[2] - 1)
        halves = controls[:, np.tile(np.arange(steps), 2)[:, None], own] * (places < sizes[:, None])
        found = kron((self._drives(k, halves, sizes) for k in range(count)), dtype)
        is_moved, cycles = self.is_moved(halves).any(axis=1), np.empty((2, len(sizes), count))
        cycles[:] = halves[count : 2 * count].real.sum(axis=2).T * self.step / 2
        table, which = found[:0], np.zeros(len(sizes), int)
        if is_moved.any():
            moved = halves[count:-count, is_moved], sizes[is_moved]
            table, which[is_moved], cycles[:, is_moved] = self._stretches(*moved)
        resting = np.outer(sizes * ~is_moved * self.step / 2, self._dressed[0])
        (early, after), (before, late) = (
            np.split(turned(each @ self.diagonals[:count] + resting, dtype), 2) for each in cycles
        )
        found *= after[:, :, None]
        found *= before[:, None]
        first, second = (np.flatnonzero(each) for each in np.split(is_moved, 2))
        found[first] = found[first] @ table[which[first]]
        found[second] = table[which[steps + second]] @ found[second]
        found *= late[:, :, None]
        found *= early[:, None]
        return found

    @property
    def dtype(self) -> type[np.complexfloating]:
        return np.complex64 if self.is_rough else np.complex128

    @cached_property
    def _dressed(self) -> tuple[np.ndarray, np.ndarray]:
        """The energies at rest, and their states as columns, in the order of the bare states."""
        still = np.zeros((len(self.members) + len(self.hops), 1))
        hamiltonian = self.bare.hamiltonians(self._for_bare(still))[0].real
        return dressed(hamiltonian, self.ladders.quanta.sum(axis=0))

    def _for_bare(self, moved: np.ndarray) -> np.ndarray:
        """The bare model's controls, for rows of shifts and of hops."""
        count = len(self.members)
        shares = np.sqrt(np.abs(1 + moved[:count].real.T / self.frequencies)).T
        fixed = zip(self.bare.hops[len(self.hops) :], self.couplings, strict=True)
        couplings = [size * shares[i] * shares[j] for (i, j, _), size in fixed]
        return np.vstack([0 * moved[:count], moved, *couplings])

    def _drives(self, member: int, halves: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For each step, what one member's drive does, as seen from that step's middle."""
        own, steps, step = self.members[member], len(sizes) // 2, self.step
        found = np.tile(np.eye(own.levels, dtype=complex), (steps, 1, 1))
        if not len(driven := np.flatnonzero(halves[member].reshape(2, steps, -1).any(axis=(0, 2)))):
            return found
        both = np.r_[driven, steps + driven]
        shifts, sizes = halves[len(self.members) + member, both].real, sizes[both]
        cycles = (shifts.cumsum(axis=1) - shifts / 2) * step
        cycles[: len(driven)] -= shifts[: len(driven)].sum(axis=1, keepdims=True) * step
        # A held sample is weaker the further the qubit is from the LO.
        droop = np.sinc((own.detuning + shifts) * step) / np.sinc(own.detuning * step)
        drive = halves[member, both] * droop * turned(-cycles, complex)
        turn = math.tau * step
        parts = parts_per_sample(turn / 2 * np.abs(drive).max(), turn * own.energies)
        alone = self._finer(parts)
        pieces = np.repeat(drive, parts, axis=1).reshape(len(both), parts, -1).swapaxes(0, 1)
        each = (
            alone.own_steps(member, own, np.clip(parts * sizes - k * own.shape[1], 0, own.shape[1]))
            for k, own in enumerate(pieces)
        )
        first, second = np.split(reduce(lambda before, after: after @ before, each), 2)
        early, late = np.split(turned(-np.outer(sizes * step, own.energies), complex), 2)
        found[driven] = late[:, :, None] * (second @ first) * early[:, None]
        return found

    def _finer(self, parts: int) -> Coupled:
        return self if parts == 1 else Coupled(self.members, (), (), self.step / parts)

    def _stretches(self, moved: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """For (rows, stretches, samples): some unitaries, which of them each stretch is nearest,
        and the (2, stretches, members) cycles that make up the difference before and after it.
        """
        count = len(self.members)
        first, which = self._alike(moved, _STRETCH_GRAIN[self.is_rough], sizes)
        left = (moved[:count] - moved[:count, first[which]]) * self.step
        share = (np.arange(moved.shape[2]) + 0.5) / sizes[:, None]
        after = (left.real * share + left.imag / sizes[:, None]).sum(axis=2).T
        vectors = self._dressed[1].astype(self.dtype)
        table = vectors.T @ self._products(moved[:, first], sizes[first]) @ vectors
        return table, which, np.array([left.real.sum(axis=2).T - after, after])

    def _products(self, moved: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """In the bare basis. What a sample differs from its like, and its first moment, are
        phases on both sides of it.
        """
        count, played = len(self.members), np.arange(moved.shape[2]) < sizes[:, None]
        samples = moved.swapaxes(1, 2)[:, played.T]
        means = np.r_[samples[:count].real, samples[count:]]
        first, which = self._alike(
            means[..., None], _SAMPLE_GRAIN[self.is_rough], 0 * means[0].real
        )
        table = self.bare.undriven(self._for_bare(means[:, first])).astype(self.dtype)
        left = (samples[:count] - means[:count, first[which]]).T * self.step
        before, after = (
            turned((left.real / 2 + sign * left.imag) @ self.bare.diagonals[:count], self.dtype)
            for sign in (-1, 1)
        )
        found = np.tile(np.eye(self.ladders.size, dtype=self.dtype), (len(sizes), 1, 1))
        for going, end in zip(played.T, played.sum(axis=0).cumsum(), strict=True):
            now = slice(end - going.sum(), end)
            steps = after[now, :, None] * table[which[now]] * before[now, None]
            found[going] = steps @ found[going]
        return found

    def _alike(self, moved: np.ndarray, grain: float, kinds: np.ndarray) -> tuple[np.ndarray, ...]:
        """One stretch of each sort, and each stretch's sort."""
        count = len(self.members)
        hops = moved[count:] / _HOP_GRAIN
        rows = np.rint(np.r_[moved[:count].real / grain, hops.real, hops.imag]).astype(np.int64)
        keys = np.c_[rows.swapaxes(0, 1).reshape(len(kinds), -1), kinds.astype(np.int64)]
        whole = np.ascontiguousarray(keys).view(f"V{keys.shape[1] * keys.itemsize}")
        return np.unique(whole.ravel(), return_index=True, return_inverse=True)[1:]
