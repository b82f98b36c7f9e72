"""Pairs of spins that are loaded, and read by Pauli blockade, within windows of their detuning."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.simulator.lab_time import Moments
from qeed_lab.simulator.outcomes import Factor
from qeed_lab.simulator.plungers import nearness
from qeed_lab.simulator.scene import Scene
from qeed_lab.simulator.transitions import Chain, settled, walked
from qeed_lab.simulator.truth import TrueSensor

# In widths from the read point: there even states tunnel as fast as odd ones.
_LIFTED = 2.7
# In tunnel times: after such a stay at the load point, nothing that came before counts.
_FORGOTTEN = 7
# The spins are followed from this long before anything moves them until this long after, in s.
_MARGIN = 24e-9
# What moves them: a drive of so many volts, or an exchange of this part of their detuning.
_WEAKEST_DRIVE, _SLIGHT_EXCHANGE = 2e-5, 0.015


class _Stays(NamedTuple):
    """For each sensor, sums from a window's start up to each of the `times`."""

    times: np.ndarray
    sums: np.ndarray
    """(kinds, sensors, times): the mean number of loadings, of tunnellings from an even and from an
    odd state, and the seconds for which an electron that has tunnelled is seen."""

    def at(self, time: float) -> np.ndarray:
        k = int(np.clip(self.times.searchsorted(time), 1, len(self.times) - 1))
        share = np.clip((time - self.times[k - 1]) / (self.times[k] - self.times[k - 1]), 0, 1)
        return self.sums[..., k - 1] * (1 - share) + self.sums[..., k] * share


class Blockade:
    """What becomes of the spins in each window. The sensors `listen` that long after a trigger.

    At the load and read points only populations change, so those stages cost next to nothing.
    """

    def __init__(
        self,
        scene: Scene,
        moments: Moments,
        couplers: Sequence[CouplerLines],
        sensors: Sequence[TrueSensor],
        listen: float = 0.0,
        *,
        is_exact: bool = False,
    ) -> None:
        self._scene, self._sensors, self._truths = scene, sensors, moments.mean
        self._barriers = [each for each in couplers if each.channel]
        self._chain = chain = Chain(moments, couplers, moments.mean)
        self._stays, spans = zip(*self._windows(listen), strict=True)
        before, whole = (
            np.array([own.at(time) for own, time in zip(self._stays, times, strict=True)])
            for times in ([begin for begin, _ in spans], scene.ends)
        )
        self._unblocking = before[:, 1]
        self._matrices = self._loading(before[:, 0])
        busy = [k for k, (begin, end) in enumerate(spans) if begin < end]
        if busy:
            likely = self._likely(set(busy))[busy]
            played = chain.played(scene.cut(spans), np.array(busy), likely, is_exact=is_exact)
            self._matrices[busy] = played @ self._matrices[busy]
        self._matrices = self._loading(whole[:, 0] - before[:, 0]) @ self._matrices
        pairs = [[chain.quanta[name] for name in each.qubits] for each in sensors]
        self._is_odd = np.array([one != two for one, two in pairs])
        # The levels in which an even pair comes back after tunnelling: either spin is flipped.
        bits = {name: chain.size >> k + 1 for k, name in enumerate(chain.qubits)}
        self._flips = np.array([[bits[name] for name in each.qubits] for each in sensors])

    def populations(self) -> Factor:
        """At each trigger, whatever the earlier readings gave."""
        levels, matrices = np.arange(self._chain.size), self._matrices
        same = np.eye(len(levels))
        for is_odd, flips, means in zip(self._is_odd, self._flips, self._unblocking.T, strict=True):
            change = (same[levels ^ flips[:, None]].mean(axis=0) - same) * ~is_odd
            matrices = matrices @ (same - np.expm1(-means)[:, None, None] * change)
        found = settled(matrices, self._scene.triggers)
        shape = -1, *[2] * len(self._chain.qubits)
        return Factor(np.arange(len(found)), self._chain.qubits, found.reshape(shape))

    def shots(
        self, windows: np.ndarray, listening: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """(shots, triggers, sensors) signals, for the (shots, triggers) `windows` in turn.

        `listening` is (triggers, sensors, 2): when each integration begins and ends.
        """
        count, sensors = len(windows), np.arange(len(self._sensors))
        # An electron tunnels once the mean number of tunnellings since the trigger passes this.
        patience = random.standard_exponential((*windows.shape, len(sensors)), np.float32)
        following = np.roll(windows, -1, axis=1)

        def relaxed(k: int, levels: np.ndarray) -> np.ndarray:
            gone = (patience[:, k] < self._unblocking[following[:, k]]) & ~self._is_odd.T[levels]
            flips = self._flips[sensors, random.integers(2, size=gone.shape)]
            return levels ^ (gone * flips).sum(axis=1)

        last = self.populations().populations[windows[-1, -1]].ravel().clip(0)
        starts = random.choice(len(last), count, p=last / last.sum())
        is_odd = self._is_odd.T[walked(self._matrices, windows, starts, random, relaxed)]
        signals = np.empty(patience.shape, np.complex64)
        for k, (own, times) in enumerate(zip(windows.T, listening, strict=True)):
            kinds, which = np.unique(own, return_inverse=True)
            sums = np.array([self._since_trigger(window, times) for window in kinds])[which]
            first, last = np.where(is_odd[:, k, :, None], sums[:, 2], sums[:, 1]).transpose(2, 0, 1)
            share = np.clip((last - patience[:, k]) / (last - first + 1e-30), 0, 1)
            signals[:, k] = share * np.diff(sums[:, 3])[..., 0] / np.diff(times)[:, 0]
        blocked, unblocked, noise = np.array(
            [(complex(*s.blocked), complex(*s.unblocked), s.noise) for s in self._sensors]
        ).T
        widths = noise.real * np.sqrt(1e-6 / np.diff(listening)[..., 0])
        scatter = random.standard_normal((*signals.shape, 2), np.float32).view(np.complex64)
        return blocked + (unblocked - blocked) * signals + widths * scatter[..., 0]

    def _since_trigger(self, window: int, times: np.ndarray) -> np.ndarray:
        """(kinds, sensors, 2) sums up to each sensor's own two times."""
        stays, trigger = self._stays[window], self._scene.ends[window]
        sums = {time: stays.at(trigger + time) for time in {0.0, *times.ravel().tolist()}}
        own = [[sums[t][:, k] - sums[0.0][:, k] for t in each] for k, each in enumerate(times)]
        return np.transpose(own, (2, 0, 1))

    def _loading(self, means: np.ndarray) -> np.ndarray:
        """A matrix for each row of the sensors' mean numbers of loadings."""
        same = found = np.eye(self._chain.size)
        for sensor, own in zip(self._sensors, means.T, strict=True):
            change = self._chain.reset(sensor.qubits) - same
            found = (same - np.expm1(-own)[:, None, None] * change) @ found
        return found

    def _likely(self, busy: set[int]) -> np.ndarray:
        """Roughly, the levels in which the spins begin to be driven: after a drive, any."""
        triggers, size = self._scene.triggers, self._chain.size
        state = anything = np.full(size, 1 / size)
        found = np.zeros((len(self._matrices), size))
        for window in (*triggers.first, *triggers.steady):
            state = self._matrices[window] @ state
            found[window] = np.maximum(found[window], state)
            state = anything if window in busy else state
        return found

    def _windows(self, listen: float) -> Iterator[tuple[_Stays, tuple[float, float]]]:
        """Each with the times between which the spins are moved, or twice its end."""
        scene, count = self._scene, 2 * len(self._sensors)
        lines = [scene.gates[name].line for each in self._sensors for name in each.plungers]
        lines += [(each.awg, each.channel or 0) for each in self._barriers]
        rate, spans = scene.rate(lines[0][0]), list(zip(scene.starts, scene.ends, strict=True))
        longer = scene.cut([(start, end + listen + 2 / rate) for start, end in spans])
        for (start, end), runs in zip(spans, longer.runs(lines, range(len(spans))), strict=True):
            volts, times = (
                runs.values,
                (round(start * rate) + np.r_[0, runs.counts.cumsum()]) / rate,
            )
            detunings = volts[0:count:2] - volts[1:count:2]
            rates = np.stack(list(map(_rates, self._sensors, detunings)), axis=1)
            sums = np.zeros((*rates.shape[:2], len(times)))
            np.cumsum(rates * (runs.counts / rate), axis=2, out=sums[..., 1:])
            stays = _Stays(times, sums)
            to_come = stays.at(end)[0][:, None] - sums[0]
            since = times[(to_come > _FORGOTTEN).all(axis=0)].max(initial=start)
            is_open = self._is_open(volts[count:]) & (times[1:] > since) & (times[:-1] < end)
            edges = np.r_[times[:-1][is_open], times[1:][is_open], self._drives(since, end)]
            if len(edges):
                yield stays, (max(edges.min() - _MARGIN, since), min(edges.max() + _MARGIN, end))
            else:
                yield stays, (end, end)

    def _is_open(self, volts: np.ndarray) -> np.ndarray:
        found = np.zeros(volts.shape[1], bool)
        for coupler, own in zip(self._barriers, volts, strict=True):
            one, two = (self._truths[name].frequency for name in coupler.qubits)
            found |= np.abs(coupler.coupling_at(own)) > _SLIGHT_EXCHANGE * abs(one - two)
        return found

    def _drives(self, start: float, end: float) -> list[float]:
        """When each mixer's input first and last differs from what nulls it."""
        found = []
        inputs = {
            line: leakage
            for each in self._truths.values()
            for line, leakage in zip(each.lines, (each.leakage_i, each.leakage_q), strict=True)
        }
        for line, leakage in inputs.items():
            signal = self._scene.signal(line)
            last = round(end * signal.rate)
            starts, volts = signal.between(round(start * signal.rate), last)
            if len(loud := np.flatnonzero(np.abs(volts + leakage) > _WEAKEST_DRIVE)):
                found += list(np.append(starts, last)[[loud[0], loud[-1] + 1]] / signal.rate)
        return found


def _rates(sensor: TrueSensor, detuning: np.ndarray) -> np.ndarray:
    """Of what `_Stays` sums up. Beyond the window, the excited orbital lifts the blockade."""
    past = (detuning - sensor.read) * np.sign(sensor.read - sensor.load)
    opened, lifted = (
        nearness(sensor, np.minimum(past, edge), edge) for edge in (0, _LIFTED * sensor.width)
    )
    loading, fast = nearness(sensor, detuning, sensor.load), 1 / sensor.tunnel_time
    even = lifted * fast + opened / sensor.blocked_time
    return np.array([loading * fast, even, opened * fast, opened > 1e-3])
