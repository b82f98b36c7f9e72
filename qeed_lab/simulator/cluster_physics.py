"""The joint populations of coupled qubits at each readout trigger, averaged over their noise."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qeed_lab.dynamics.cluster import Cluster, Wander
from qeed_lab.dynamics.cluster_holds import Hold
from qeed_lab.dynamics.coupled import LONGEST_STEP, Coupled
from qeed_lab.dynamics.ladder import parts_per_sample
from qeed_lab.simulator.fast_noise import Histories, static_width
from qeed_lab.simulator.slow_noise import Nodes, joint_nodes, scattered_nodes
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit

# Entries of all the states that are stepped together, which then stay in the processor's cache.
_TILE = 2**16
# In samples: a train of gates this long refocuses static noise, and is worth a longer step.
_LONG_TRAIN = 4000
# For exact results and for shots: the errors that are allowed.
_STEP_ERRORS, _HOLD_ERRORS, _NOISE_ERRORS = (2e-5, 1e-3), (1e-6, 1e-3), (1e-4, 2e-3)
# In s: decay is applied this often while quanta swap.
_SWAPPING_STEP = 1.7e-9
_HISTORIES, _HISTORIES_IN_A_TRAIN = 256, 64


def joint_populations(
    model: Coupled,
    noisy: Sequence[TrueQubit | None],
    lanes: list[list[Stage]],
    starts: Sequence[np.ndarray],
    *,
    is_exact: bool,
) -> np.ndarray:
    """(lanes, levels, ...) from each member's (lanes, levels) `starts`.

    `noisy` has the truth of each member whose noise counts.
    """
    count, rough = len(model.members), not is_exact
    samples = [stage.samples[:count] for stages in lanes for stage in stages]
    loudest = max((np.abs(each).max(initial=0) for each in samples), default=0)
    turn = math.tau * model.step
    parts = max(parts_per_sample(turn / 2 * loudest, turn * m.energies) for m in model.members)
    if parts > 1:
        model = replace(model, step=model.step / parts)
        lanes = [[stage.finer(parts) for stage in stages] for stages in lanes]
    spans = [sum(stage.length for stage in stages) * model.step for stages in lanes]
    longest, wanders = max(spans), any(each and each.noise_at_1hz for each in noisy)
    widths = tuple(static_width(each, longest) if each else 0.0 for each in noisy)
    groups = defaultdict(list)
    for lane, (stages, span) in enumerate(zip(lanes, spans, strict=True)):
        is_train = sum(stage.samples.shape[1] for stage in stages) > _LONG_TRAIN * parts
        # Lanes of about one length share their nodes.
        octave = math.ceil(2 * math.log2(max(span, 1e-9))) / 2
        groups[is_train, 2**octave if any(widths) and not wanders else 0.0].append(lane)
    found = np.zeros((len(lanes), model.ladders.size))

    @cache
    def stepper(is_train: bool) -> _Stepper:
        if model.hops and not wanders:
            return _Stepper(model, int(np.clip(_SWAPPING_STEP / model.step, 1, 4)), rough)
        limits = loudest, max(widths), _STEP_ERRORS[rough], rough and is_train
        return _Stepper(model, _samples_a_step(model, *limits), rough)

    for (is_train, span), members in groups.items():
        left, wander = np.array(members), dict[int, Histories]()
        rules = joint_nodes(widths, span, is_train)
        if wanders:
            number = _HISTORIES_IN_A_TRAIN if is_train and rough else _HISTORIES * (1 + is_exact)
            rules = iter([scattered_nodes(widths, number)])
            each = ((k, own) for k, own in enumerate(noisy) if own and own.noise_at_1hz)
            wander = {k: Histories(own, longest, number, seed=k) for k, own in each}
        while len(left):
            nodes = next(rules)
            played = [lanes[lane] for lane in left], [own[left] for own in starts]
            by_node = stepper(is_train).populations(*played, nodes, wander)
            found[left] = by_node @ nodes.weights
            misses = 0 * found[left] if nodes.top is None else np.abs(by_node @ nodes.top)
            left = left[misses.max(axis=1) > _NOISE_ERRORS[rough]]
    found = np.maximum(found, 0)
    return (found / found.sum(axis=1, keepdims=True)).reshape(-1, *model.ladders.levels)


class _Stepper:
    def __init__(self, model: Coupled, samples: int, rough: bool) -> None:
        self._cluster = Cluster(model, samples, np.complex64 if rough else complex)
        self._tolerance, self._holds = _HOLD_ERRORS[rough], dict[bytes, Hold]()

    def populations(
        self, lanes: list[list[Stage]], starts: list[np.ndarray], nodes: Nodes, wander: Wander
    ) -> np.ndarray:
        """(lanes, joint levels, nodes)."""
        cluster, count = self._cluster, len(nodes.shifts)
        found = np.empty((len(lanes), cluster.model.ladders.size, count))
        width = min(max(_TILE // cluster.size, 1), count)
        size = max(_TILE // (cluster.size * width), 1)
        order = np.argsort([-sum(stage.samples.shape[1] for stage in each) for each in lanes])
        for tile in np.split(order, range(size, len(order), size)):
            for own in (slice(first, first + width) for first in range(0, count, width)):
                shifts = nodes.shifts[own]
                state = cluster.mixture([each[tile] for each in starts], len(shifts))
                mine = {k: lambda t, of=of, own=own: of(t)[..., own] for k, of in wander.items()}
                state = self._final(state, [lanes[lane] for lane in tile], shifts, mine)
                found[tile, :, own] = cluster.populations(state).swapaxes(1, 2)
        return found

    def _final(
        self, state: np.ndarray, lanes: list[list[Stage]], shifts: np.ndarray, wander: Wander
    ) -> np.ndarray:
        cluster, times, count = self._cluster, np.zeros(len(lanes)), shifts.shape[1]
        step, moving = cluster.model.step, slice(count, 2 * count)
        for depth in range(max(map(len, lanes))):
            stages = {k: each[depth] for k, each in enumerate(lanes) if len(each) > depth}
            holding = defaultdict(list)
            for lane, stage in stages.items():
                if stage.held:
                    level = stage.level.copy()
                    level[moving] = 0
                    if (key := level.tobytes()) not in self._holds:
                        self._holds[key] = Hold(cluster, level, self._tolerance)
                    holding[key].append(lane)
            for key, own in holding.items():
                held = np.array([stages[lane].held for lane in own])
                means = shifts + np.array([stages[k].level[moving].real for k in own])[:, None]
                for member, cycles in wander.items():
                    added = cycles(times[own] + held * step) - cycles(times[own])
                    means[..., member] += added / (held * step)[:, None]
                state[own] = self._holds[key].after(state[own], held, means)
                times[own] += held * step
            going, controls = list(stages), [stage.samples for stage in stages.values()]
            state[going] = cluster.play(state[going], controls, (shifts, wander, times[going]))
            times[going] += [each.shape[1] * step for each in controls]
        return state


def _samples_a_step(
    model: Coupled, loudest: float, noise: float, error: float, may_skip: bool
) -> int:
    """The slow terms are sampled once a step, which must not pass a fast beat off as a slow one.

    With `may_skip`, a step may span whole turns of a beat, if it stays far from keeping time.
    """
    driven = [each for each in model.members if not each.is_classical]
    beats = np.abs([each.anharmonicity for each in driven if each.levels > 2] + [0.0])
    if not may_skip or not beats.any():
        beats = np.r_[beats, np.ptp([each.detuning for each in driven])]
    slow = sum(abs(zz) for *_, zz in model.zz) + 3 * noise + 1e4
    for samples in range(LONGEST_STEP, 1, -1):
        step = samples * model.step
        multiples = np.maximum(np.rint(beats * step), 1) if may_skip else 1
        margin = np.abs(multiples / step - beats) if may_skip else 1 / step - 1.3 * beats
        # The trapezoid rule misses this much at a sharp edge of the drive.
        at_an_edge = (math.tau * step) ** 2 * slow * loudest / 24
        if margin.min() > (2 if may_skip else 4) * loudest and (may_skip or at_an_edge < error):
            return samples
    return 1
