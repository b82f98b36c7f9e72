"""A cluster under constant controls, for any length of time."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from qeed_lab.dynamics.cluster import Cluster, entries_of
from qeed_lab.dynamics.ladder import lowering

# In entries of the density matrix: the most whose generator is always cheap, and ever affordable.
_SMALL, _LARGE = 81, 1024
_SHORT_HOLD, _PIECES = 4096, 16
_MOST_FLOPS = 3e8
# Where nothing better is affordable, this error is taken rather than stepping through a long hold.
_ROUGH = 3e-3
_TILTED = 0.1


class Hold:
    """Under one column of controls, without the shifts. The error is about `tolerance` at most."""

    def __init__(self, cluster: Cluster, level: np.ndarray, tolerance: float) -> None:
        self._cluster, self._level, self._tolerance = cluster, level, tolerance
        self._members = cluster.model.members

    def after(self, state: np.ndarray, samples: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Each lane after its own `samples`, with its own (nodes, members) mean shifts."""
        cluster, error = self._cluster, self._error(np.abs(shifts).max(axis=(0, 1)))
        seconds, is_small = samples * cluster.model.step, cluster.size <= _SMALL
        is_short = samples.max() <= _SHORT_HOLD
        if error < self._tolerance or (error < _ROUGH and not is_small and not is_short):
            return self._dressed_apart(state, seconds, shifts)
        is_dense = is_small or (cluster.size <= _LARGE and not is_short)
        each = self._by_generator if is_dense else self._by_steps
        return np.array([each(*lane) for lane in zip(state, samples, shifts, strict=True)])

    @property
    def is_driven(self) -> bool:
        """Whether the drive is near enough to some member to tilt its states well away from z."""
        return any(np.abs(np.triu(n, 1)).max() > _TILTED for *_, n in self._dressed)

    @cached_property
    def _dressed(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each member under its own drive: energies, eigenvectors, and n between those."""
        found = []
        for member, drive in zip(self._members, self._level, strict=False):
            energies, vectors = member.energies[:, 0], np.eye(member.levels)
            if drive:
                raising = drive / 2 * lowering(member.levels).T
                energies, vectors = np.linalg.eigh(np.diag(energies) + raising + raising.conj().T)
            found.append((energies, vectors, vectors.conj().T * range(member.levels) @ vectors))
        return found

    def _error(self, shifts: np.ndarray) -> float:
        """The amplitude of what `_dressed_apart` leaves out."""
        if self._level[2 * len(self._members) :].any():
            return math.inf
        error = 0.0
        for k, (member, (energies, _, n)) in enumerate(
            zip(self._members, self._dressed, strict=True)
        ):
            rate = (member.decay.relaxation + member.decay.dephasing) / math.tau
            zz = sum(abs(each[2]) for each in self._cluster.model.zz if k in each[:2])
            gaps = np.abs(energies[:, None] - energies) + 1e-9
            error += (zz + shifts[k] + rate) * (np.abs(np.triu(n, 1)) / gaps).max()
            if member.levels > 2 and not member.is_classical:
                # Decay passes a coherence of 1 and 2, which is small, on to 0 and 1.
                error += 0.1 * member.decay.relaxation / math.tau / abs(member.anharmonicity)
        return error

    def _dressed_apart(
        self, state: np.ndarray, seconds: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        """In each member's dressed states, where whatever turns fast averages out.

        Each coherence then only turns and fades. A member's populations relax among themselves,
        while they turn its neighbours' coherences, and that is one small matrix for each of those.
        """
        order, shape = self._by_member
        own = state[..., order].reshape(*state.shape[:2], *shape)
        rates, bases, weights, relaxing = self._secular
        times = seconds.reshape(-1, *[1] * (own.ndim - 1))
        for axis, basis in bases.items():
            own = np.moveaxis(np.moveaxis(own, axis, -1) @ basis.conj(), -1, axis)
        own = own * np.exp(rates * times)
        for k in np.flatnonzero(shifts.any(axis=(0, 1))):
            cycles = shifts[..., k].reshape(*shifts.shape[:2], *[1] * len(shape)) * times
            own *= np.exp(-1j * math.tau * cycles * weights[k])
        for axis, (places, values, vectors, inverse) in relaxing.items():
            maps = vectors * np.exp(values * times[..., None])[..., None, :] @ inverse
            before = [own.take([place], axis=axis) for place in places]
            for row, place in enumerate(places):
                after = sum(maps[..., row, column] * each for column, each in enumerate(before))
                own[(slice(None),) * axis + (slice(place, place + 1),)] = after
        for axis, basis in bases.items():
            own = np.moveaxis(np.moveaxis(own, axis, -1) @ basis.T, -1, axis)
        return own.reshape(state.shape)[..., np.argsort(order)]

    @cached_property
    def _own_entries(self) -> np.ndarray:
        """For each member and entry of the cluster: the entry of that member's own matrix."""
        levels = np.array([[each.levels] for each in self._members])
        return self._cluster.rows * levels + self._cluster.columns

    @cached_property
    def _by_member(self) -> tuple[np.ndarray, list[int]]:
        """The order of the entries that gives each member an axis, and the lengths of those."""
        return np.lexsort(self._own_entries[::-1]), [len(entries_of(m)) for m in self._members]

    @cached_property
    def _secular(
        self,
    ) -> tuple[np.ndarray, dict[int, np.ndarray], list[np.ndarray], dict[int, tuple]]:
        count, zz = len(self._members), self._cluster.model.zz
        rates, bases, relaxations = np.zeros(self._by_member[1], complex), {}, []
        above, below, coherent = [], [], []
        for k, (member, (energies, vectors, n)) in enumerate(
            zip(self._members, self._dressed, strict=True)
        ):
            kept = entries_of(member)
            rows, columns = np.divmod(kept.reshape(-1, *[1] * (count - 1 - k)), member.levels)
            basis = np.kron(vectors, vectors.conj())
            decay = (basis.conj().T @ self._cluster.dissipator(k) @ basis)[np.ix_(kept, kept)]
            if self._level[k]:
                bases[k + 2] = basis
            coherent.append(rows != columns)
            above.append(n.diagonal().real[rows])
            below.append(n.diagonal().real[columns])
            rates += decay.diagonal().reshape(rows.shape) * coherent[k]
            rates -= 1j * math.tau * (energies[rows] - energies[columns])
            places = np.flatnonzero(~coherent[k])
            relaxations.append((places, decay[np.ix_(places, places)].real, n.diagonal().real))
        for i, j, size in zz:
            both = (above[i] * above[j] - below[i] * below[j]) * coherent[i] * coherent[j]
            rates -= 1j * math.tau * size * both
        weights, relaxing = [a - b for a, b in zip(above, below, strict=True)], {}
        for k, (places, relaxation, quanta) in enumerate(relaxations):
            pulls = (size * weights[i + j - k] for i, j, size in zz if k in (i, j))
            turning = math.tau * sum(pulls, np.zeros([1] * count))[..., None, None]
            values, vectors = np.linalg.eig(relaxation - 1j * turning * np.diag(quanta))
            relaxing[k + 2] = places, values, vectors, np.linalg.inv(vectors)
        return rates, bases, weights, relaxing

    @cached_property
    def _generator(self) -> np.ndarray:
        cluster, own = self._cluster, self._own_entries
        hamiltonian = cluster.model.hamiltonians(self._level[:, None])[0]
        m, n = (
            np.ravel_multi_index(each, cluster.model.ladders.levels)
            for each in (cluster.rows, cluster.columns)
        )
        left = hamiltonian[np.ix_(m, m)] * (n[:, None] == n)
        total = -1j * math.tau * (left - hamiltonian.T[np.ix_(n, n)] * (m[:, None] == m))
        differs = own[:, :, None] != own[:, None]
        for k, entries in enumerate(own):
            others_agree = differs.sum(axis=0) == differs[k]
            total += cluster.dissipator(k)[np.ix_(entries, entries)] * others_agree
        return total

    def _by_generator(self, state: np.ndarray, samples: int, shifts: np.ndarray) -> np.ndarray:
        cluster, seconds = self._cluster, samples * self._cluster.model.step
        turning = -1j * math.tau * shifts @ cluster.orders
        if len(state) == 1 or len(state) * cluster.size**3 < _MOST_FLOPS:
            each = zip(state, turning, strict=True)
            return np.array([expm((self._generator + np.diag(t)) * seconds) @ s for s, t in each])
        # Noise nearly commutes with the rest, so many nodes can share one exponential.
        piece = expm((self._generator + np.diag(turning.mean(axis=0))) * seconds / _PIECES).T
        half = np.exp((turning - turning.mean(axis=0)) * seconds / _PIECES / 2)
        for _ in range(_PIECES):
            state = (state * half) @ piece * half
        return state

    def _by_steps(self, state: np.ndarray, samples: int, shifts: np.ndarray) -> np.ndarray:
        controls = np.broadcast_to(self._level[:, None], (len(self._level), samples))
        return self._cluster.play(state[None], [controls], (shifts[None], {}, np.zeros(1)))[0]
