"""State vectors of coupled ladders, whose mean over random histories is the density matrix.

Five transmons have 243 amplitudes, and a density matrix of 59,049 entries. Steps are split as in
`cluster`. Relaxation is by quantum jumps, and dephasing is a random walk of each member's phase.
States are shaped (amplitudes, histories), in single precision.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from scipy.special import ndtri

from qeed_lab.dynamics.cluster import Wander
from qeed_lab.dynamics.coupled import Coupled, kron, turned
from qeed_lab.dynamics.ladder import lowering

# In amplitudes: the largest matrix for a step. Tiny matrices would leave the processor idle.
_WIDEST = 27
# In numbers: the steps' matrices, and the kicks' phases, that are made ready at a time.
_SLAB = 2**18
# The most that may relax before the next check for jumps: under a drive, and in a hold.
_DRIVEN_DECAY, _HELD_DECAY = 5e-4, 0.02
# A hold is stepped through if one of its eigenstates has less than this of a bare state.
_BARE = 0.98
# In cycles between two kicks: noise of a closed barrier's J that does less is left out.
_LEAST_SWING = 1e-4
# In Hz: keeps the eigenstates of equal members apart.
_APART = 1e-3
# In Hz: a shift that brings no coupled members together.
_SLIGHT_SHIFT = 1e6


class Trajectories:
    """`model` must have the members of each block side by side.

    A step is `samples` long, and noise kicks the phases once in `steps` of them. With `haste`,
    jumps come that many times too often and count for less, so that rare ones are sampled well.
    """

    def __init__(
        self, model: Coupled, samples: int, steps: int, haste: float = 1.0, seed: int = 0
    ) -> None:
        self._model, self._samples, self._steps, self._haste = model, samples, steps, haste
        self._quanta, size = model.ladders.quanta, model.ladders.size
        self._zz = model.zz_between_blocks(self._quanta)
        # Blocks are joined into groups of about equal size, each of which takes its step at once.
        enough = size ** (1 / math.ceil(math.log(size, _WIDEST) - 1e-9)) - 1e-6
        self._groups: list[list[tuple[Coupled, list[int]]]] = []
        self._sizes: list[int] = []
        for first, last in model.blocks:
            if not self._sizes or self._sizes[-1] >= enough:
                self._groups.append([])
                self._sizes.append(1)
            self._groups[-1].append(block := model.part(first, last))
            self._sizes[-1] *= block[0].ladders.size
        losses = [each.decay.losses(each.levels) for each in model.members]
        self._losses = np.array([own[n] for own, n in zip(losses, self._quanta, strict=True)])
        self._relaxation = max(each.decay.relaxation for each in model.members)
        self._dephasing = np.array([each.decay.dephasing for each in model.members])
        self._random = np.random.default_rng(seed)
        self._eigenstates: dict[bytes, tuple[np.ndarray, np.ndarray] | None] = {}

    def populations(
        self,
        stages: Iterable[tuple[np.ndarray, int, np.ndarray]],
        starts: Sequence[np.ndarray],
        shifts: np.ndarray,
        wander: Wander,
    ) -> np.ndarray:
        """The mean over histories, each with its row of the (histories, members) static `shifts`.

        A stage is a column of controls, the samples that it is held for, and then changing ones.
        Each member `starts` with its own populations.
        """
        self._begin(shifts, wander)
        # A mixture is a superposition with a random phase.
        phases = np.exp(1j * math.tau * self._spread())
        each = zip(starts, phases, self._quanta, strict=True)
        amplitudes = (
            (np.sqrt(own)[:, None] * phase ** np.arange(len(own))[:, None]).astype(np.complex64)[n]
            for own, phase, n in each
        )
        return (np.abs(self._final(reduce(np.multiply, amplitudes), stages)) ** 2).sum(axis=1)

    def states(
        self,
        stages: Iterable[tuple[np.ndarray, int, np.ndarray]],
        starts: np.ndarray,
        shifts: np.ndarray,
        wander: Wander,
    ) -> np.ndarray:
        """Each history from its own state. The square of a result's norm is its share of all.

        `shifts` may go on with a column for each hop: the share by which its J is off.
        """
        self._begin(shifts, wander)
        return self._final(starts.astype(np.complex64), stages)

    def _begin(self, shifts: np.ndarray, wander: Wander) -> None:
        self._shifts, self._swings = np.split(shifts.T, [len(self._quanta)])
        self._wander, self._now, self._unrelaxed = wander, 0.0, 0.0
        # A member jumps when its luck runs out.
        self._luck, self._shares = -np.log(self._spread()), np.ones(len(shifts))

    def _final(
        self, state: np.ndarray, stages: Iterable[tuple[np.ndarray, int, np.ndarray]]
    ) -> np.ndarray:
        for level, held, samples in stages:
            state = self._played(self._held(state, level, held) if held else state, samples)
        state = self._relaxed(state, self._unrelaxed).astype(complex)
        return state / np.linalg.norm(state, axis=0) * np.sqrt(self._shares / self._shares.sum())

    def _spread(self) -> np.ndarray:
        """(members, histories) numbers between 0 and 1, each row in even steps and shuffled."""
        ranks = self._random.permuted(np.indices(self._shifts.shape)[1], axis=1)
        return (ranks + self._random.uniform(1e-6, 1 - 1e-6, ranks.shape)) / ranks.shape[1]

    def _cycles(self, times: np.ndarray) -> np.ndarray:
        """(intervals, members, histories): what static and 1/f noise add between these times."""
        cycles = np.diff(times)[:, None, None] * self._shifts
        for member, added in self._wander.items():
            cycles[:, member] += np.diff(added(times), axis=0)
        return cycles

    def _walk(self, seconds: np.ndarray) -> np.ndarray:
        """(intervals, members, 1): in cycles, how far dephasing spreads the phase."""
        return np.sqrt(2 * np.outer(seconds, self._dephasing))[..., None] / math.tau

    def _played(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        kick, widest = self._samples * self._steps, max(self._sizes)
        kicks = min(_SLAB // widest**2 // self._steps, 4 * _SLAB // (widest * state.shape[1]))
        size = max(kicks, 1) * kick
        for first in range(0, controls.shape[1], size):
            state = self._slab(state, controls[:, first : first + size])
        return state

    def _slab(self, state: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Each kick, and the ZZ after each step, stands for the time on both sides of it."""
        count, kick, step = controls.shape[1], self._samples * self._steps, self._model.step
        lengths = np.clip(count - np.arange(0, count + -count % kick, self._samples), 0, None)
        lengths = np.minimum(lengths, self._samples)
        padded = np.pad(controls, ((0, 0), (0, -count % kick)))
        padded = padded.reshape(len(controls), len(lengths), self._samples)
        matrices = [
            kron((block.unitaries(padded[rows], lengths) for block, rows in group), np.complex64)
            for group in self._groups
        ]
        spans, which = np.unique(np.r_[0, lengths] + np.r_[lengths, 0], return_inverse=True)
        zz = turned(np.outer(spans * step / 2, self._zz))[..., None]
        seconds = lengths.reshape(-1, self._steps).sum(axis=1) * step
        kicks = self._kicks(seconds)
        hops = padded[2 * len(self._quanta) :].real
        areas = hops.reshape(len(hops), len(seconds), kick).sum(axis=2).T * step
        is_swung = self._is_swung(areas)
        state = _kicked(state * zz[which[0]], kicks, 0)
        if is_whole := len(matrices) == 1:
            whole = matrices[0] * zz[which[1:]] if self._zz.any() else matrices[0]
            whole = whole.reshape(len(seconds), -1, len(state), len(state))
            matrices = [reduce(lambda before, after: after @ before, whole.swapaxes(0, 1))]
        for number, span in enumerate(seconds.tolist()):
            if is_whole:
                state = matrices[0][number] @ state
            else:
                for k in range(number * self._steps, (number + 1) * self._steps):
                    state = _stepped(state, [each[k] for each in matrices])
                    state *= zz[which[k + 1]]
            state = _kicked(state, kicks, number + 1)
            if is_swung[number]:
                state *= self._swung(areas[number])
            self._unrelaxed += span
            if self._model.has_brief_pulses or self._unrelaxed * self._relaxation > _DRIVEN_DECAY:
                state, self._unrelaxed = self._relaxed(state, self._unrelaxed), 0.0
        return state

    def _is_swung(self, areas: np.ndarray) -> list[bool]:
        if not self._swings.any():
            return [False] * len(areas)
        least = 0 if self._model.has_brief_pulses else _LEAST_SWING
        return (np.abs(areas) @ self._swings.std(axis=1) > least).tolist()

    def _swung(self, areas: np.ndarray) -> np.ndarray:
        """The factors by which each history's error of J shows, for the hops' areas in cycles."""
        return turned(self._model.diagonals[len(self._quanta) :].T * areas @ self._swings)

    def _kicks(self, seconds: np.ndarray) -> list[np.ndarray]:
        """For each group, the (kicks, amplitudes, histories) factors around these intervals."""
        ends = self._now + np.cumsum(seconds)
        times, self._now = np.r_[self._now, ends - seconds / 2, ends[-1]], ends[-1]
        cycles = self._cycles(times).astype(np.float32)
        if self._dephasing.any():
            # Histories come in opposite pairs, so that what is linear in the noise cancels.
            half = self._random.standard_normal(cycles[..., ::2].shape, np.float32)
            cycles += self._walk(np.diff(times)) * np.concatenate([half, -half], axis=2)
        phases, kicks = iter(turned(cycles).swapaxes(0, 1)), []
        for group in self._groups:
            own = np.ones_like(cycles[:, :1], np.complex64)
            for member in (each for block, _ in group for each in block.members):
                once, powers = next(phases)[:, None], [own]
                for _ in range(member.levels - 1):
                    powers.append(powers[-1] * once)
                own = np.stack(powers, axis=2).reshape(len(own), -1, own.shape[2])
            kicks.append(own)
        return kicks

    def _held(self, state: np.ndarray, level: np.ndarray, samples: int) -> np.ndarray:
        moving = slice(len(self._shifts), 2 * len(self._shifts))
        steady, seconds = level.copy(), samples * self._model.step
        steady[moving] = 0
        if (key := steady.tobytes()) not in self._eigenstates:
            self._eigenstates[key] = self._nearly_bare(steady)
        may_swap = self._model.has_brief_pulses and np.abs(level[moving]).max() > _SLIGHT_SHIFT
        if (found := self._eigenstates[key]) is None or may_swap:
            return self._played(state, np.broadcast_to(level[:, None], (len(level), samples)))
        energies, vectors = found[0] + level[moving].real @ self._quanta, found[1]
        # Noise only turns each member about z here, so it may all come first.
        cycles = self._cycles(self._now + np.array([0, seconds]))[0]
        cycles += self._walk(np.array([seconds]))[0] * ndtri(self._spread())
        state = vectors.conj().T @ state * turned(self._quanta.T @ cycles)
        if self._swings.any():
            state *= self._swung(level[moving.stop :].real * seconds)
        pieces, self._now = int(seconds * self._relaxation / _HELD_DECAY) + 1, self._now + seconds
        turn = turned(energies * seconds / pieces)[:, None]
        for _ in range(pieces):
            state = self._relaxed(state * turn, seconds / pieces, energies)
        return vectors @ state

    def _nearly_bare(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The energies and eigenstates under these controls, in the bare states' order."""
        hamiltonian = self._model.hamiltonians(level[:, None])[0]
        apart = _APART * np.arange(len(hamiltonian))
        energies, vectors = np.linalg.eigh(hamiltonian + np.diag(apart))
        order = np.abs(vectors).argmax(axis=1)
        own = vectors[:, order].diagonal()
        if np.abs(own).min() ** 2 < _BARE:
            return None
        return energies[order] - apart, (vectors[:, order] * np.abs(own) / own).astype(np.complex64)

    def _relaxed(
        self, state: np.ndarray, seconds: float, energies: np.ndarray | None = None
    ) -> np.ndarray:
        """With the `energies` of a hold, each jump is put at its own time within the `seconds`."""
        if not self._relaxation:
            return state
        weights, lost = np.abs(state) ** 2, -np.expm1(-seconds * self._losses).astype(np.float32)
        norms = weights.sum(axis=0)
        hazards = -np.log1p(-lost @ weights / norms)
        hastened = self._haste * hazards
        self._luck -= hastened
        if self._haste != 1:
            jumping = np.expm1(-hazards - 1e-30) / np.expm1(-hastened - 1e-30)
            self._shares *= np.where(self._luck < 0, jumping, np.exp(hastened - hazards)).prod(0)
        state *= np.sqrt(np.outer((1 - lost).prod(axis=0), 1 / norms))
        for member in np.flatnonzero(self._luck.min(axis=1) < 0).tolist():
            own = np.flatnonzero(self._luck[member] < 0)
            since = -self._luck[member, own] / hastened[member, own] * seconds
            turn = 1 if energies is None else turned(np.outer(energies, since))
            state[:, own] = turn * self._jumped(state[:, own] / turn, member)
            self._luck[member, own] = self._random.exponential(size=len(own))
        return state

    def _jumped(self, state: np.ndarray, member: int) -> np.ndarray:
        own, levels = self._model.members[member], self._model.ladders.levels
        shaped = state.reshape(math.prod(levels[:member]), own.levels, -1)
        down, up = (
            (jump @ shaped).reshape(state.shape) for jump in own.decay.jumps(lowering(own.levels))
        )
        falls, rises = (np.linalg.norm(each, axis=0) ** 2 for each in (down, up))
        rose = self._random.random(len(rises)) * (falls + rises) < rises
        # Another member's jump in the same step may have taken the only quantum.
        norms = np.sqrt(np.where(rose, rises, falls))
        return np.divide(np.where(rose, up, down), norms, out=state.copy(), where=norms > 0)


def _stepped(state: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    before, shape = 1, state.shape
    for matrix in matrices:
        state, before = matrix @ state.reshape(before, len(matrix), -1), before * len(matrix)
    return state.reshape(shape)


def _kicked(state: np.ndarray, kicks: list[np.ndarray], number: int) -> np.ndarray:
    before = 1
    for own in kicks:
        shaped = state.reshape(before, own.shape[1], -1, state.shape[1])
        shaped *= own[number, :, None]
        before *= own.shape[1]
    return shaped.reshape(state.shape)
