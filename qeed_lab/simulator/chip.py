"""One model of a chip: lines, crosstalk, each cluster's Hamiltonian, noise and carry-over."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.dynamics.coupled import Coupled
from qeed_lab.errors import InputError
from qeed_lab.simulator import carry_over
from qeed_lab.simulator.cluster_model import member_of, model_of, whole_job
from qeed_lab.simulator.cluster_physics import joint_populations
from qeed_lab.simulator.clusters import Graph, Job, Rest, alike
from qeed_lab.simulator.feed import Feed, lines_of
from qeed_lab.simulator.lab_time import Moments, Truths
from qeed_lab.simulator.outcomes import Factor, Outcome
from qeed_lab.simulator.qubit_physics import excitation, populations
from qeed_lab.simulator.scene import Scene
from qeed_lab.simulator.slow_noise import joint_count
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit

# For exact results and for shots: the amplitudes under which a qubit counts as not driven, and as
# not touched at all; the least share of a shot that is carried over, and how well that must settle.
_UNDRIVEN, _UNTOUCHED = (1e-6, 0.03), (0, 0.01)
_CARRIED, _SETTLED = (1e-4, 2e-3), (1e-6, 3e-3)
_MOST_ROUNDS = 20
# For shots, an exchange at rest is taken as a ZZ if it is under this part of the detuning.
_SLIGHT_EXCHANGE = 0.012
# Entries of a density matrix: those of six transmons, or of ten spins.
_MOST_ENTRIES = 2**20
# Amplitudes of a state vector: the same.
_MOST_AMPLITUDES = 2**10
# In cycles of ZZ within a window: up to here, a qubit hardly feels its second neighbours.
_SHALLOW = 0.25
# State vectors: the most for a whole cluster, and for each of many neighbourhoods.
_VECTORS, _FEW_VECTORS = 2048, 128
# In entries times steps: what the density matrix of one circuit may cost, and that of a sweep.
_CIRCUIT_BUDGET, _BATCH_BUDGET = 1e9, 2e7


def outcome_of(
    scene: Scene,
    qubits: Sequence[str],
    moments: Moments,
    couplers: Sequence[CouplerLines],
    *,
    is_exact: bool,
) -> Outcome:
    """Unless it `is_exact`, it need only be good enough to draw shots from."""
    whole, factors = Graph(couplers, moments.mean, [(0, 0)] * len(couplers)), []
    for names in dict.fromkeys(tuple(whole.component(name)) for name in qubits):
        own = [each for each in couplers if each.qubits[0] in names]
        kind = _TunedCluster if scene.tuning.moves(names) else _Cluster
        cluster = kind(scene, names, moments, own, is_exact or len(names) <= 2)
        factors += cluster.factors([name for name in qubits if name in names])
    return Outcome(factors, qubits, len(scene.ends))


class _Start:
    """How one qubit enters each window, and what becomes of it after the drive."""

    def __init__(
        self, name: str, truth: TrueQubit, feed: Feed | None, scene: Scene, is_exact: bool
    ) -> None:
        self.truth, fresh = truth, truth.thermal_mixture
        self.fixed, self.after = np.tile(fresh, (len(scene.ends), 1)), None
        share = carry_over.share(truth, feed.waits, scene.triggers) if feed else 0.0
        self.carries = share >= _CARRIED[not is_exact]
        self.left = self.fixed
        """At the trigger before each window."""
        if truth.plunger and feed:
            loaded, kept = np.array(feed.loadings[name]).T[..., None]
            self.fixed = loaded * fresh + (1 - loaded) * np.array([0.5, 0.5, 0])[: truth.levels]
            self.after = kept[..., None] * np.eye(truth.levels) + ((1 - kept) * fresh)[..., None]

    def populations(self, windows: np.ndarray, waits: np.ndarray) -> np.ndarray:
        if not self.carries:
            return self.fixed[windows]
        relaxed = carry_over.relaxations(self.truth, waits) @ self.left[windows, :, None]
        return np.round(relaxed[..., 0], 9)


class _Cluster:
    """Qubits that couplings connect.

    Each is first followed alone. That is the result for a lone qubit, and for one that is not
    driven. It also says who is driven, and gives a first estimate of what each shot leaves behind.
    """

    def __init__(
        self,
        scene: Scene,
        names: Sequence[str],
        moments: Moments,
        couplers: Sequence[CouplerLines],
        is_exact: bool,
    ) -> None:
        self._scene, self._names, self._moments, self._couplers = scene, names, moments, couplers
        self._truths, self._is_exact, self._all = moments.mean, is_exact, np.arange(len(scene.ends))
        self._starts: dict[str, _Start] = {}
        # By qubit and window: the way from the last trigger to this one if it were alone, whether
        # it is driven beside others, and its `_work_of`.
        self._maps: dict[str, np.ndarray] = {}
        self._driven = {name: np.zeros(len(self._all), bool) for name in names}
        self._work: dict[str, np.ndarray] = {}

    def factors(self, wanted: Sequence[str]) -> list[Factor]:
        for name in self._names:
            self._follow_alone(name)
        carried = {name: start for name, start in self._starts.items() if start.carries}
        jobs = self._jobs(sorted({*wanted, *carried}))
        maps, found = dict(self._maps), list[Factor]()
        for _ in range(_MOST_ROUNDS):
            change = max((self._carry(name, maps[name]) for name in carried), default=0)
            if found and change < _SETTLED[not self._is_exact]:
                break
            found = [self._run(job, windows) for job, windows in jobs.items()]
            found += [own for name in self._names if len((own := self._rest(name, jobs)).windows)]
            for name, start in carried.items():
                # What the neighbours changed is added to what the qubit would do alone.
                together = Outcome(found, [name], len(self._all)).joint()[..., None]
                maps[name] = self._maps[name] + together - self._maps[name] @ start.left[..., None]
        after = {n: start.after for n, start in self._starts.items() if start.after is not None}
        return [each.mapped(after) for each in found]

    def _follow_alone(self, name: str) -> None:
        maps = []
        groups = [(1.0, self._truths)] if self._couplers else self._moments.groups([name])
        for share, truths in groups:
            truth = truths[name]
            feed = Feed(self._scene, truths, {name: truth.lo_frequency}, [name], [], self._all)
            start = self._starts[name] = _Start(name, truth, feed, self._scene, self._is_exact)
            needed = self._weigh(name, feed) if self._couplers else self._all
            alone = partial(self._alone, truths, name, feed)
            if start.carries:
                relaxed = carry_over.relaxations(truth, feed.waits)
                # Level 2 is left out if the waits empty it.
                count = 2 + bool(relaxed[self._scene.triggers.steady, 2:].max(initial=0) > 1e-6)
                levels = (np.tile(row, (len(self._all), 1)) for row in np.eye(truth.levels)[:count])
                each = np.stack([alone(own, self._all) for own in levels], 2)
                maps.append(share * each[..., np.minimum(range(truth.levels), count - 1)] @ relaxed)
            else:
                each = start.fixed.copy()
                each[needed] = alone(start.fixed, needed)
                maps.append(share * np.repeat(each[..., None], truth.levels, axis=2))
        self._maps[name] = np.sum(maps, axis=0)

    def _weigh(self, name: str, feed: Feed) -> np.ndarray:
        """Note where it is driven. Returns the other windows in which anything happens to it."""
        truth, own = self._truths[name], [each for each in self._couplers if name in each.qubits]
        spread = sum(abs(each.zz) + each.residual for each in own) + 3 * truth.frequency_noise
        amplitudes = [excitation(truth, each, feed.rate, spread) for each in feed.stages]
        moved, rough = np.array(amplitudes)[feed.copies], not self._is_exact
        self._driven[name] = moved > _UNDRIVEN[rough]
        self._work[name] = np.array([_work_of(own, feed.rate) for own in feed.stages])[feed.copies]
        return np.flatnonzero(~self._driven[name] & (moved >= _UNTOUCHED[rough]))

    def _alone(
        self, truths: Truths, name: str, feed: Feed, starts: np.ndarray, windows: np.ndarray
    ) -> np.ndarray:
        truth = truths[name]
        first, which = _distinct(feed.copies[windows], [starts[windows]])
        lanes, starts = (
            [feed.stages[k] for k in feed.copies[windows[first]]],
            starts[windows[first]],
        )
        if self._couplers:
            truth = truth.model_copy(update={"frequency_noise": 0.0})
        elif truth.noise_at_1hz or truth.heat_shift or name in self._scene.shifts:
            member = member_of(truths, name, truth.lo_frequency, True)
            model = Coupled((member,), (), (), 1 / feed.rate)
            return joint_populations(model, [truth], lanes, [starts], is_exact=True)[which]
        return populations(truth, lanes, feed.rate, starts)[which]

    def _carry(self, name: str, maps: np.ndarray) -> float:
        """Find what each shot leaves behind. Returns how far that moves the results."""
        start = self._starts[name]
        before, start.left = (
            start.left,
            carry_over.left_behind(start.truth, maps, self._scene.triggers),
        )
        return float(np.abs(self._maps[name] @ (start.left - before)[..., None]).max())

    def _rest(self, name: str, jobs: dict[Job, np.ndarray]) -> Factor:
        """In the windows that no job gives this qubit for."""
        done = [windows for job, windows in jobs.items() if name in job.kept]
        windows = np.setdiff1d(self._all, np.concatenate([self._all[:0], *done]))
        found = self._maps[name][windows] @ self._starts[name].left[windows, :, None]
        return Factor(windows, (name,), found[..., 0])

    @cached_property
    def _graphs(self) -> list[tuple[Graph, np.ndarray]]:
        driven = np.array([self._driven[name] for name in self._names]).T
        rests = zip(*map(self._rests, self._couplers), strict=True)
        kinds = alike(zip(map(tuple, driven.tolist()), rests, strict=True))
        return [
            (Graph(self._couplers, np.array(self._names)[list(flags)].tolist(), own), windows)
            for (flags, own), windows in kinds.items()
        ]

    def _rests(self, coupler: CouplerLines) -> list[Rest]:
        """For each window."""
        one, two = (self._truths[name].frequency for name in coupler.qubits)
        lines, rests = lines_of(coupler), list[Rest]()
        wired = [line for line in lines if line]
        volts: Iterable[np.ndarray] = [np.zeros((1, 1))] * len(self._all)
        if wired:
            volts = (runs.values for runs in self._scene.runs(wired, self._all))
        may_rest = coupler.kind == "exchange" and not self._is_exact
        for own in volts:
            first = own[:, 0] if own.size else np.zeros(2)
            size, shift = (
                float(coupler.coupling_at(first[0])),
                coupler.detuning_per_volt * first[-1],
            )
            is_slight = abs(size) <= may_rest * _SLIGHT_EXCHANGE * abs(two + shift - one)
            rests.append((size, float(shift)) if is_slight and (own.T[:1] == own.T).all() else None)
        return rests

    def _jobs(self, wanted: Sequence[str]) -> dict[Job, np.ndarray]:
        if not self._couplers:
            return {}
        together: dict[Job, list[tuple[Graph, np.ndarray]]] = defaultdict(list)
        for graph, windows in self._graphs:
            if self._is_exact:
                causes = graph.causes(wanted)
                parts = [graph.linked(name, causes) for name in causes if name in graph.driven]
            else:
                parts = [graph.component(name) for name in wanted if name in graph.driven]
            for part in dict.fromkeys(map(tuple, parts)):
                together[graph.job(part)].append((graph, windows))
        jobs = defaultdict(list)
        for whole, kinds in together.items():
            windows = np.concatenate([own for _, own in kinds])
            each = (
                [(whole, windows)]
                if self._is_exact
                else self._cheapest(whole, kinds[0][0], windows)
            )
            for job, own in each:
                if len(own) and not set(job.kept).isdisjoint(wanted):
                    jobs[job].append(own)
        return {job: np.sort(np.concatenate(own)) for job, own in jobs.items()}

    def _cheapest(
        self, whole: Job, graph: Graph, windows: np.ndarray
    ) -> Iterator[tuple[Job, np.ndarray]]:
        """The whole, which keeps all correlations, or else each block in its neighbourhood."""
        samples, seconds, driving = np.max([self._work[n][windows] for n in whole.driven], axis=0).T
        truths = [self._truths[name] for name in whole.kept]
        size, sampled = self._size(whole), whole._replace(vectors=_VECTORS)
        may_sample = self._size(sampled) <= _MOST_AMPLITUDES
        # 1/f noise needs histories anyway, and without decay a state vector is all there is to one.
        is_pure = all(each.noise_at_1hz and not (each.t1 or each.t2) for each in truths)
        points = len({*self._scene.triggers.steady} or self._all)
        cost = size * joint_count(truths, seconds.mean()) * samples.sum() / 4
        is_cheap = size <= _MOST_ENTRIES and cost <= (
            _BATCH_BUDGET if points > 1 else _CIRCUIT_BUDGET
        )
        is_least = graph.job(graph.block(whole.kept[0])) == whole or len(whole.kept) <= 2
        if may_sample and (is_pure or not (is_cheap or is_least)):
            yield sampled, windows
        elif is_cheap or (is_least and size <= _MOST_ENTRIES):
            yield whole, windows
        else:
            strongest = max(abs(each.zz) + each.residual for each in self._couplers)
            for block in dict.fromkeys(tuple(graph.block(name)) for name in whole.kept):
                wide = graph.job(graph.around(block))._replace(kept=block, vectors=_FEW_VECTORS)
                is_deep = (driving * strongest > _SHALLOW) & (self._size(wide) <= _MOST_AMPLITUDES)
                yield from ((graph.job(block), windows[~is_deep]), (wide, windows[is_deep]))

    def _levels(self, job: Job) -> dict[str, int]:
        """A neighbour that is not driven needs only the levels in which it can start."""
        levels = {name: self._truths[name].levels for name in job.members}
        for name in levels.keys() - {*job.driven, *job.kept}:
            if not (start := self._starts[name]).carries:
                is_warm = start.truth.thermal_population or start.fixed[:, 1].any()
                levels[name] = 2 if is_warm else 1
        return levels

    def _size(self, job: Job) -> int:
        return job.size(self._levels(job))

    def _run(self, job: Job, windows: np.ndarray) -> Factor:
        if self._size(job) > _MOST_ENTRIES:
            raise InputError(
                f"{', '.join(job.members)} act on each other, and are too many to simulate "
                "exactly. Drive fewer of them, or take shots with `run`."
            )
        job = job._replace(members=tuple(n for n, count in self._levels(job).items() if count > 1))
        total = sum(
            share * self._together(job, truths, windows)
            for share, truths in self._moments.groups(job.kept)
        )
        return Factor(windows, job.members, np.asarray(total)).of(job.kept)

    def _together(self, job: Job, truths: Truths, windows: np.ndarray) -> np.ndarray:
        levels = self._levels(job)
        model, feed = model_of(self._scene, job, truths, self._couplers, levels, windows)
        starts = [
            self._starts[n].populations(windows, feed.waits)[:, : levels[n]] for n in job.members
        ]
        first, which = _distinct(feed.copies, starts)
        # Histories of noise serve all members at once, but each static noise multiplies the nodes.
        wanders = job.vectors or any(truths[name].noise_at_1hz for name in job.kept)
        noisy = [
            truths[n] if n in job.driven and (wanders or n in job.kept) else None
            for n in job.members
        ]
        lanes = [feed.stages[k] for k in feed.copies[first]], [each[first] for each in starts]
        found = joint_populations(
            model, noisy, *lanes, is_exact=self._is_exact, vectors=job.vectors
        )
        return found[which]


class _TunedCluster(_Cluster):
    """A flux pulse moves all of them, and may bring any two together. They are followed whole."""

    def _follow_alone(self, name: str) -> None:
        truth = self._truths[name]
        if truth.carries_over or truth.plunger:
            super()._follow_alone(name)
        else:
            start = self._starts[name] = _Start(name, truth, None, self._scene, self._is_exact)
            self._maps[name] = np.repeat(start.fixed[..., None], truth.levels, axis=2)

    def _jobs(self, wanted: Sequence[str]) -> dict[Job, np.ndarray]:
        return {whole_job(self._couplers, self._truths, self._names): self._all}


def _work_of(stages: list[Stage], rate: float) -> tuple[int, float, float]:
    """The samples to step through, the seconds in all, and those before a last plain wait."""
    length = sum(stage.length for stage in stages)
    waited = sum(last.held for last in stages[-1:] if not last.samples.size)
    return sum(s.samples.shape[1] + 100 for s in stages), length / rate, (length - waited) / rate


def _distinct(copies: np.ndarray, starts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One window of each kind, and each window's kind."""
    keys = np.column_stack([copies, *starts])
    _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first, which.ravel()
