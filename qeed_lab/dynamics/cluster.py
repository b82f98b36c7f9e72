"""The density matrix of coupled ladders, stepped through their samples.

Members that a hop joins form a block, and each block takes its own exact step of a few samples.
What is slow comes between those steps: decay, noise, and the ZZ between blocks, which is diagonal.
So no matrix is as large as the cluster. States are shaped (lanes, noise nodes, entries), and a
classical member has only the entries of its diagonal.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qeed_lab.dynamics.coupled import Coupled, Member
from qeed_lab.dynamics.ladder import lowering

Wander = Mapping[int, Callable[[np.ndarray], np.ndarray]]
"""By member: for times in s, the cycles that its noise has added by then, with nodes last."""

# So many steps, of all lanes together, are made ready at a time.
_SLAB = 2048


def entries_of(member: Member) -> np.ndarray:
    """Which entries of its own density matrix, flattened by rows, a member has."""
    return np.arange(0, member.levels**2, member.levels + 1 if member.is_classical else 1)


class _Block:
    def __init__(self, whole: Coupled, first: int, last: int, longest: int, dtype: type) -> None:
        self.model, self.rows = whole.part(first, last)
        members, ladders = self.model.members, self.model.ladders
        self.is_classical = members[0].is_classical
        kept = entries_of(members[0]) if self.is_classical else np.arange(ladders.size**2)
        self.quanta = ladders.quanta[:, np.array(np.divmod(kept, ladders.size))]
        self.size, self._kept, self._longest, self._dtype = len(kept), kept, longest, dtype

    @cached_property
    def _halves(self) -> np.ndarray:
        """By the samples in a step: half of that step's decay."""
        model, kept = self.model, np.ix_(self._kept, self._kept)
        rates = sum(
            each.decay.generator(model.ladders.lowering(k))[kept]
            for k, each in enumerate(model.members)
        )
        halves, once = [np.eye(self.size)], expm(rates * model.step / 2)
        for _ in range(self._longest):
            halves.append(halves[-1] @ once)
        return np.array(halves, self._dtype)

    @cached_property
    def _only_dephases(self) -> bool:
        return not any(each.decay.relaxation for each in self.model.members)

    def steps(self, controls: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """What `stepped` takes, for (rows, steps, samples) of the whole cluster's controls."""
        if self.is_classical:
            return (self._halves @ self._halves)[lengths]
        unitaries: np.ndarray = self.model.unitaries(controls[self.rows], lengths).astype(
            self._dtype
        )
        if len(self.model.members) > 1:
            return unitaries
        both = unitaries[:, :, None, :, None] * unitaries.conj()[:, None, :, None, :]
        halves = self._halves[lengths]
        return halves @ both.reshape(halves.shape) @ halves

    def stepped(self, state: np.ndarray, steps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Act on the last axis of each lane's state, and move that axis to the front."""
        lanes, state = len(state), state.reshape(len(state), -1, self.size)
        if len(self.model.members) == 1:
            return steps @ state.swapaxes(1, 2)
        halves = self._halves[lengths[0] if lengths.min() == lengths.max() else lengths]
        factors = np.diagonal(halves, axis1=-2, axis2=-1)[..., None]
        state = state.swapaxes(1, 2)
        state = (factors * state if self._only_dephases else halves @ state).swapaxes(1, 2)
        for matrices in steps.conj(), steps:
            state = matrices @ state.reshape(lanes, -1, steps.shape[1]).swapaxes(1, 2)
        state = state.reshape(lanes, self.size, -1)
        return factors * state if self._only_dephases else halves @ state


class Cluster:
    """`model` must have the members of each block side by side. A step is `samples` long."""

    def __init__(self, model: Coupled, samples: int, dtype: type = complex) -> None:
        self.model, self.samples, self.dtype = model, samples, dtype
        self._blocks = [_Block(model, *each, samples, dtype) for each in model.blocks]
        places = np.indices([each.size for each in self._blocks]).reshape(len(self._blocks), -1)
        both = [each.quanta[:, :, own] for each, own in zip(self._blocks, places, strict=True)]
        # For each member and entry: the level of its row, and of its column.
        self.rows, self.columns = m, n = np.concatenate(both).swapaxes(0, 1)
        self.size, self.orders = places.shape[1], m - n
        self._zz = model.zz_between_blocks(m) - model.zz_between_blocks(n)

    def dissipator(self, member: int) -> np.ndarray:
        """On that member's own density matrix, flattened by rows."""
        own = self.model.members[member]
        return own.decay.generator(lowering(own.levels))

    def mixture(self, starts: Sequence[np.ndarray], nodes: int) -> np.ndarray:
        """The state in which each member has its own (lanes, levels) populations."""
        each = [own[:, m] for own, m in zip(starts, self.rows, strict=True)]
        state = np.prod(each, axis=0) * ~self.orders.any(axis=0)
        return np.repeat(state[:, None], nodes, axis=1).astype(self.dtype)

    def populations(self, state: np.ndarray) -> np.ndarray:
        """With the last axis for the members' joint levels."""
        return state[..., ~self.orders.any(axis=0)].real

    def turned(self, state: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """After each member has turned about z by its (lanes, nodes, members) cycles."""
        for member in np.flatnonzero(cycles.any(axis=(0, 1))).tolist():
            state = state * self._phases(member, cycles[..., member], -1)
        return state

    def play(
        self,
        state: np.ndarray,
        controls: Sequence[np.ndarray],
        noise: tuple[np.ndarray, Wander, np.ndarray],
    ) -> np.ndarray:
        """Each lane after its own (rows, samples) of controls.

        `noise` has (lanes, nodes, members) static shifts, what wanders, and the lanes' times.
        """
        shifts, wander, times = noise
        counts, rests = np.divmod([each.shape[1] for each in controls], self.samples)
        ends, state = counts * self.samples, state.copy()
        whole = [own[:, :end] for own, end in zip(controls, ends, strict=True)]
        last = [np.zeros((len(own), self.samples), complex) for own in controls]
        for padded, own, end in zip(last, controls, ends, strict=True):
            padded[:, : own.shape[1] - end] = own[:, end:]
        for part, steps, lengths, begins in (
            (whole, counts, np.full(len(ends), self.samples), times),
            (last, np.sign(rests), rests, times + ends * self.model.step),
        ):
            lanes = np.argsort(-steps, kind="stable")[: np.count_nonzero(steps)]
            if len(lanes):
                played = [part[lane] for lane in lanes], steps[lanes], lengths[lanes]
                noise = shifts[lanes], wander, begins[lanes]
                state[lanes] = self._steps(state[lanes], *played, noise)
        return state

    def _phases(self, member: int, cycles: np.ndarray, axis: int) -> np.ndarray:
        """The factor on each entry, along a new axis at -1 or -2."""
        top = self.model.members[member].levels - 1
        angles = (-math.tau * cycles).astype(np.finfo(self.dtype).dtype)
        once = np.cos(angles) + 1j * np.sin(angles)
        powers = [once**k for k in range(1, top + 1)]
        table = [*(each.conj() for each in powers[::-1]), np.ones_like(once), *powers]
        return np.stack(table, axis=axis).take(self.orders[member] + top, axis=axis)

    def _slow(self, state: np.ndarray, shifts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """After ZZ and static noise have acted on each lane for that long."""
        if self._zz.any():
            state = state * np.exp(-1j * math.tau * np.outer(seconds, self._zz))[:, None]
        return self.turned(state, seconds[:, None, None] * shifts).astype(self.dtype, copy=False)

    def _steps(
        self,
        state: np.ndarray,
        controls: list[np.ndarray],
        counts: np.ndarray,
        lengths: np.ndarray,
        noise: tuple[np.ndarray, Wander, np.ndarray],
    ) -> np.ndarray:
        """Lanes come in falling order of their `counts` of steps, each of `lengths` samples."""
        (shifts, wander, times), nodes = noise, state.shape[1]
        spans = lengths * self.model.step
        seconds = spans[:1] if lengths.min() == lengths.max() else spans
        slow = self._slow(np.ones_like(state), shifts, seconds)
        state = self._slow(state, shifts, seconds / 2)
        for member, cycles in wander.items():
            state *= self._phases(member, cycles(times + spans / 2) - cycles(times), -1)
        first = 0
        while first < counts[0]:
            most = max(_SLAB // int((counts > first).sum()), 1)
            numbers = np.arange(first, min(first + most, counts[0]))
            played = numbers[:, None] < counts
            steps = self._slab(controls, played, lengths, first)
            middles = np.minimum(np.r_[numbers, numbers[-1] + 1][:, None] + 0.5, counts)
            turns = {k: np.diff(of(times + middles * spans), axis=0) for k, of in wander.items()}
            going = played.sum(axis=1)
            for k, (lanes, end) in enumerate(zip(going, np.cumsum(going), strict=True)):
                own = state[:lanes]
                for block, matrices in steps:
                    own = block.stepped(own, matrices[end - lanes : end], lengths[:lanes])
                own = own.reshape(lanes, self.size, nodes)
                for member, turn in turns.items():
                    own *= self._phases(member, turn[k, :lanes], -2)
                np.multiply(own.swapaxes(1, 2), slow[:lanes], out=state[:lanes])
            first += most
        return self._slow(state, shifts, -seconds / 2)

    def _slab(
        self, controls: list[np.ndarray], played: np.ndarray, lengths: np.ndarray, first: int
    ) -> list[tuple[_Block, np.ndarray]]:
        """From the last block to the first, the matrices of all that is `played`, step by step."""
        rows, places = len(controls[0]), np.cumsum(played).reshape(played.shape) - 1
        slab = np.empty((rows, played.sum(), self.samples), complex)
        for lane, count in enumerate(played.sum(axis=0)[played[0]]):
            own = controls[lane][:, first * self.samples : (first + count) * self.samples]
            slab[:, places[:count, lane]] = own.reshape(rows, count, -1)
        each = lengths[np.nonzero(played)[1]]
        return [(block, block.steps(slab, each)) for block in self._blocks[::-1]]
