"""The Hamiltonian of any number of coupled ladders, and its unitaries for held samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import expm

from qeed_lab.dynamics.ladder import (
    Parts,
    level_energies,
    parts_of,
    product,
    stacked,
    step_parts,
    step_polynomials,
)
from qeed_lab.dynamics.lindblad import Decay
from qeed_lab.dynamics.operators import Ladders
from qeed_lab.dynamics.precision import in_double_precision

LONGEST_STEP = 16
"""In samples."""
_TILE = 256
_SPLITTING_ERROR, _SLIGHT_SHIFT = 1e-5, 1e6


class Member(NamedTuple):
    """In Hz. A member that `is_classical` is never driven, so it is only a mixture of levels."""

    levels: int
    detuning: float
    anharmonicity: float
    decay: Decay
    is_classical: bool = False
    line_mates: tuple[float, ...] = ()
    """How far above it the other qubits on its line are."""
    bending: float = 0.0
    """How far each Hz of a shift moves its anharmonicity."""

    @property
    def energies(self) -> np.ndarray:
        """Shaped (levels, 1)."""
        return np.asarray(
            level_energies(np.array([self.detuning]), self.anharmonicity, self.levels)
        )


@dataclass(frozen=True, eq=False)
class Coupled:
    """Members with a `zz` between some, and `hops` that move quanta: (one, two, is an exchange).

    Controls have a row for each member's drive, then for each member's shift, then for each hop's
    g or J, all in Hz. The last two kinds are real. If they change within a sample, their imaginary
    parts are their first moments about its middle, in units of the `step`.
    """

    members: tuple[Member, ...]
    zz: tuple[tuple[int, int, float], ...]
    hops: tuple[tuple[int, int, bool], ...]
    step: float

    has_brief_pulses: ClassVar[bool] = False
    """Whether its shifts swap quanta within nanoseconds, which noise and decay must resolve."""

    def part(self, first: int, last: int) -> tuple["Coupled", list[int]]:
        """The members from `first` to before `last` alone, and the rows of their controls."""
        own, count = range(first, last), len(self.members)
        hops = {k: hop for k, hop in enumerate(self.hops) if hop[0] in own}
        alone = replace(
            self,
            members=self.members[first:last],
            zz=tuple((i - first, j - first, zz) for i, j, zz in self.zz if i in own and j in own),
            hops=tuple((i - first, j - first, kind) for i, j, kind in hops.values()),
        )
        return alone, [*own, *(count + k for k in own), *(2 * count + k for k in hops)]

    @cached_property
    def blocks(self) -> list[tuple[int, int]]:
        """The first member of each run that hops join, and the one after its last."""
        inside = {k for hop in self.hops for k in range(min(hop[:2]) + 1, max(hop[:2]) + 1)}
        return list(pairwise(k for k in range(len(self.members) + 1) if k not in inside))

    def zz_between_blocks(self, quanta: np.ndarray) -> np.ndarray:
        """In Hz, for each column of the members' levels."""
        firsts, total = [first for first, _ in self.blocks], np.zeros(quanta.shape[1])
        for i, j, zz in self.zz:
            if any(min(i, j) < first <= max(i, j) for first in firsts):
                total += zz * quanta[i] * quanta[j]
        return total

    @cached_property
    def ladders(self) -> Ladders:
        return Ladders(tuple(each.levels for each in self.members))

    def hamiltonians(self, controls: np.ndarray) -> np.ndarray:
        """(samples, n, n) for (rows, samples)."""
        count = len(self.members)
        raising = np.tensordot(controls[:count].T, self._raisings, 1)
        still = self._rest + np.tensordot(controls[count:].real.T, self._conserving, 1)
        return still + (raising + raising.conj().swapaxes(1, 2)) / 2

    def unitaries(self, controls: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """(steps, n, n) for (rows, steps, samples). Step k ends after `lengths[k]` samples."""
        played = np.arange(controls.shape[2]) < lengths[:, None]
        if len(self.members) == 1:
            found = self.own_steps(0, controls[0], lengths)
            if controls[1].any():
                shifts = (controls[1].real * played).sum(axis=1)
                found = _between(found, np.outer(shifts, self.ladders.quanta[0]) * self.step)
            return found
        size = self.ladders.size
        steps = np.tile(np.eye(size, dtype=complex), (*played.shape, 1, 1))
        steps[played] = self._sample_steps(controls[:, played])
        return reduce(lambda before, step: step @ before, steps.swapaxes(0, 1))

    @cached_property
    def diagonals(self) -> np.ndarray:
        """What 1 Hz of each shift and of each hop adds to each joint level's energy."""
        return self._conserving.diagonal(axis1=1, axis2=2)

    @cached_property
    def _raisings(self) -> np.ndarray:
        return np.array([self.ladders.lowering(k).T for k in range(len(self.members))])

    @cached_property
    def _conserving(self) -> np.ndarray:
        """What 1 Hz of each shift and of each hop adds."""
        hops = (self.ladders.coupling(i, j, exchange=kind) for i, j, kind in self.hops)
        each = zip(self.members, self.ladders.quanta, strict=True)
        shifts = (np.diag(n + member.bending * n * (n - 1) / 2) for member, n in each)
        return np.array([*shifts, *hops], dtype=float)

    @cached_property
    def _zz_energies(self) -> np.ndarray:
        n = self.ladders.quanta
        return sum((zz * n[i] * n[j] for i, j, zz in self.zz), np.zeros(self.ladders.size))

    @cached_property
    def _rest(self) -> np.ndarray:
        each = zip(self.members, self.ladders.quanta, strict=True)
        return np.diag(sum(member.energies[n, 0] for member, n in each) + self._zz_energies)

    @cached_property
    def _polynomials(self) -> list[np.ndarray]:
        return [_polynomials(math.tau * self.step * each.energies) for each in self.members]

    def own_steps(self, member: int, drive: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """One member's unitaries for (steps, samples) of its drive."""
        rows, width = (1, 8 * _TILE) if drive.shape[1] == 1 else (LONGEST_STEP, _TILE)
        found = []
        for first in range(0, len(drive), width):
            own = drive[first : first + width].T
            z, counts = np.zeros((2, rows, width)), np.zeros(width, int)
            z[:, : len(own), : own.shape[1]] = parts_of(own * (math.pi * self.step))
            counts[: own.shape[1]] = lengths[first : first + width]
            found.append(_stepped(self._polynomials[member], z, counts)[: own.shape[1]])
        return np.concatenate(found)

    def _sample_steps(self, controls: np.ndarray) -> np.ndarray:
        """While the coupling is weak, each member takes its own step, between halves of it."""
        count, turn, size = len(self.members), math.tau * self.step, self.ladders.size
        shifts, hops = controls[count : 2 * count].real, controls[2 * count :]
        drive, shift = np.abs(controls[:count]).sum(axis=0), np.abs(shifts).sum(axis=0)
        apart = np.ptp([each.detuning for each in self.members]) + drive
        zz = sum(abs(each[2]) for each in self.zz)
        error = np.abs(hops).sum(axis=0) * apart**2 + (zz + shift) * drive * apart
        idle = hops[:, np.argmin(shift)]
        weak = (shift < _SLIGHT_SHIFT) & (idle == hops.T).all(axis=1)
        weak &= turn**3 * error / 24 < _SPLITTING_ERROR
        unitaries = np.empty((controls.shape[1], size, size), dtype=complex)
        if weak.any():
            once = np.ones(weak.sum(), int)
            own = (self.own_steps(k, controls[k, weak, None], once) for k in range(count))
            between = np.tensordot(idle.real, self._conserving[count:], 1)
            half, every = expm(-0.5j * turn * (between + np.diag(self._zz_energies))), kron(own)
            unitaries[weak] = half @ (every.reshape(-1, size) @ half).reshape(every.shape)
            if shift[weak].any():
                cycles = shifts[:, weak].T @ self.ladders.quanta * self.step
                unitaries[weak] = _between(unitaries[weak], cycles)
        for samples, exact in (
            (~weak & (drive == 0), self.undriven),
            (~weak & (drive > 0), self._driven),
        ):
            if samples.any():
                unitaries[samples] = exact(controls[:, samples])
        return unitaries

    def _driven(self, controls: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(controls.T).view(float)
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        phases = math.tau * self.step * self.hamiltonians(distinct.view(complex).T)
        return _exponentials(phases)[which.ravel()]

    def undriven(self, controls: np.ndarray) -> np.ndarray:
        """States with the same number of quanta then move by themselves."""
        quanta, sizes = self.ladders.quanta.sum(axis=0), controls[len(self.members) :].T
        unitaries = np.zeros((len(sizes), *self._rest.shape), dtype=complex)
        turn = math.tau * self.step
        for count in np.unique(quanta):
            rows, columns = np.ix_(*[quanta == count] * 2)
            own = turn * self._conserving[:, rows, columns]
            block = turn * self._rest[rows, columns] + np.tensordot(sizes.real, own, 1)
            if sizes.imag.any():  # the second term of Magnus's series
                lean = np.tensordot(sizes.imag, own, 1)
                block = block + 1j * (block @ lean - lean @ block)
            unitaries[:, rows, columns] = _exponentials(block)
        return unitaries


def turned(cycles: np.ndarray, dtype: type = np.complex64) -> np.ndarray:
    """exp(-2 pi i cycles), which keeps its precision after many whole cycles."""
    found: np.ndarray = np.empty(cycles.shape, dtype)
    angles = (-math.tau * (cycles - np.rint(cycles))).astype(found.real.dtype, copy=False)
    found.real, found.imag = np.cos(angles), np.sin(angles)
    return found


def _between(unitaries: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """Each unitary between two halves of a diagonal phase."""
    half = np.exp(-1j * math.pi * cycles)
    return unitaries * half[:, :, None] * half[:, None]


def kron(unitaries: Iterable[np.ndarray], dtype: type = complex) -> np.ndarray:
    """The Kronecker product of each step's matrices. NumPy is fastest with the steps last."""
    if len(unitaries := list(unitaries)) == 1:
        return np.ascontiguousarray(unitaries[0], dtype)
    each: list[np.ndarray] = [np.ascontiguousarray(u.transpose(1, 2, 0), dtype) for u in unitaries]
    total, *others = each
    for other in others:
        size = len(total) * len(other)
        total = (total[:, None, :, None] * other[None, :, None]).reshape(size, size, -1)
    return np.ascontiguousarray(total.transpose(2, 0, 1))


def _exponentials(phases: np.ndarray) -> np.ndarray:
    energies, vectors = np.linalg.eigh(phases)
    return vectors * np.exp(-1j * energies)[:, None] @ vectors.conj().swapaxes(1, 2)


@in_double_precision
@jax.jit
def _polynomials(phases: Array) -> Array:
    return stacked(step_polynomials(phases))


@in_double_precision
@jax.jit
def _stepped(polynomials: Array, z: Array, lengths: Array) -> Array:
    def step(k: Array, before: Parts) -> Parts:
        real, imaginary = product(step_parts(polynomials, (z[0, k], z[1, k])), before)
        return jnp.where(k < lengths, real, before[0]), jnp.where(k < lengths, imaginary, before[1])

    one = jnp.eye(polynomials.shape[2])[..., None] * jnp.ones(len(lengths))
    found = jax.lax.fori_loop(0, lengths.max(), step, (one, 0 * one))
    return jax.lax.complex(*found).transpose(2, 0, 1)
