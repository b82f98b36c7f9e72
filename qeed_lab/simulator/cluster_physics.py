"""The joint populations of coupled qubits at each readout trigger, averaged over their noise."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qeed_lab.dynamics.cluster import Cluster, Wander
from qeed_lab.dynamics.cluster_holds import Hold
from qeed_lab.dynamics.coupled import LONGEST_STEP, Coupled
from qeed_lab.dynamics.ladder import parts_per_sample
from qeed_lab.dynamics.trajectories import Trajectories
from qeed_lab.dynamics.tuned import Tuned
from qeed_lab.dynamics.tuned_states import populations_after
from qeed_lab.simulator.fast_noise import Histories, mean_variance
from qeed_lab.simulator.slow_noise import joint_nodes, scattered, tuned_nodes
from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit

# Entries of all the states that are stepped together, which then stay in the processor's cache.
_TILE = 2**16
# In samples: a train of gates this long refocuses static noise, and is worth a longer step.
_LONG_TRAIN = 4000
# For exact results and for shots: the errors that are allowed.
_STEP_ERRORS, _HOLD_ERRORS, _NOISE_ERRORS = (5e-5, 2e-3), (1e-6, 1e-3), (1e-4, 2e-3)
# In s: decay is applied this often while quanta swap.
_SWAPPING_STEP = 1.7e-9
# Of 1/f noise, for exact results and for shots: the fewest histories, and the entries times steps
# that more of them may cost. Making a history costs about as much as stepping 25 entries.
_FEWEST, _BUDGET, _HISTORY_COST, _MOST_HISTORIES = (256, 64), (3e8, 1e8), 25, 2048
# Static noise is spread evenly, but an echo takes that out. So it gets this many times as many.
_FOR_AN_ECHO = 64
# The amplitudes of all state vectors that are followed together, and the most steps between kicks.
_MOST_AMPLITUDES, _MOST_STEPS = 2**17, 16
# Of a drive's spectrum: its bins, and the share of its power from which a tone counts as played.
_BINS, _AUDIBLE = 4096, 5e-3


def joint_populations(
    model: Coupled,
    noisy: Sequence[TrueQubit | None],
    lanes: list[list[Stage]],
    starts: Sequence[np.ndarray],
    *,
    is_exact: bool,
    vectors: int = 0,
) -> np.ndarray:
    """(lanes, levels, ...) from each member's (lanes, levels) `starts`.

    `noisy` has the truth of each member whose noise counts. With `vectors`, the result is a mean
    over at most that many state vectors, and not that of a density matrix.
    """
    rough = not is_exact
    if isinstance(model, Tuned):
        return _tuned_populations(replace(model, is_rough=rough), noisy, lanes, starts)
    model, lanes, parts, loudest = _fine_enough(model, lanes, rough)
    spans = np.array([max(sum(stage.length for stage in own), 1) for own in lanes]) * model.step
    wanders = any(each and each.noise_at_1hz for each in noisy)
    widths = tuple(each.frequency_noise if each else 0.0 for each in noisy)
    groups, has_nodes = defaultdict(list), any(widths) and not wanders and not vectors
    for lane, (stages, span) in enumerate(zip(lanes, spans, strict=True)):
        is_train = sum(stage.samples.shape[1] for stage in stages) > _LONG_TRAIN * parts
        # Lanes of about one length share their nodes, and so do all trains.
        octave = math.log2(spans.max()) if is_train else math.ceil(math.log2(span))
        groups[is_train, 2**octave if has_nodes else 0.0].append(lane)
    found = np.zeros((len(lanes), model.ladders.size))

    def samples_a_step(is_train: bool) -> int:
        if model.hops and not wanders:
            return int(np.clip(_SWAPPING_STEP / model.step, 1, 4))
        limits = loudest, max(widths), _STEP_ERRORS[rough], rough and is_train
        return _samples_a_step(model, lanes, parts, *limits)

    @cache
    def stepper(is_train: bool) -> _Stepper:
        return _Stepper(model, samples_a_step(is_train), rough)

    for (is_train, span), members in groups.items():
        left = np.array(members)
        played = [lanes[lane] for lane in left], [own[left] for own in starts]
        busy = sum(stage.samples.shape[1] for stages in played[0] for stage in stages)
        if vectors:
            step = samples_a_step(is_train)
            steps = _steps_a_kick(step * model.step, noisy, loudest)
            size, cluster = model.ladders.size, Trajectories(model, step, steps)
            number = min(_affordable(size, busy / step, rough), _MOST_AMPLITUDES // size, vectors)
            shifts, wander = _histories(noisy, played[0], spans[left], 2 ** int(math.log2(number)))
            for lane, own in zip(left, shifts, strict=True):
                begins = [each[lane] for each in starts]
                found[lane] = cluster.populations(lanes[lane], begins, own, wander)
            continue
        if wanders:
            whole = stepper(is_train).cluster
            number = _affordable(whole.size, busy / whole.samples, rough)
            noise = _histories(noisy, played[0], spans[left], number)
            found[left] = stepper(is_train).populations(*played, *noise).mean(axis=2)
            continue
        rules = joint_nodes(widths, span, is_train, is_exact)
        while len(left):
            shifts, weights, top = next(rules)
            played = [lanes[lane] for lane in left], [own[left] for own in starts]
            by_node = stepper(is_train).populations(*played, np.array([shifts] * len(left)), {})
            found[left] = by_node @ weights
            misses = 0 * found[left] if top is None else np.abs(by_node @ top)
            left = left[misses.max(axis=1) > _NOISE_ERRORS[rough]]
    found = np.maximum(found, 0)
    return (found / found.sum(axis=1, keepdims=True)).reshape(-1, *model.ladders.levels)


def _tuned_populations(
    model: Tuned,
    noisy: Sequence[TrueQubit | None],
    lanes: list[list[Stage]],
    starts: Sequence[np.ndarray],
) -> np.ndarray:
    count, widths = len(noisy), np.array([n.frequency_noise if n else 0.0 for n in noisy])
    wander: Wander = {}
    if any(each and each.noise_at_1hz for each in noisy):
        spans = np.array([max(sum(s.length for s in own), 1) for own in lanes]) * model.step
        number = _FEWEST[model.is_rough]
        shifts, wander = _histories(noisy, lanes, spans, number)
        flux, even = scattered(2 * count, number)[:, count:], np.full(number, 1 / number)
        nodes = [(np.c_[own, flux], even) for own in shifts]
    else:
        nodes = [tuned_nodes(widths, own, model.step, not model.is_rough)[:2] for own in lanes]
    found = np.maximum(populations_after(model, lanes, starts, nodes, wander), 0)
    return (found / found.sum(axis=1, keepdims=True)).reshape(-1, *model.ladders.levels)


def final_states(
    model: Coupled,
    truths: Sequence[TrueQubit],
    swings: Sequence[float],
    controls: np.ndarray,
    starts: np.ndarray,
    seed: int,
) -> np.ndarray:
    """What becomes of (amplitudes, histories) `starts`, as `Trajectories.states` gives it."""
    model, (stages,), parts, loudest = _fine_enough(model, [[Stage(controls[:, 0], 0, controls)]])
    seconds, widest = stages[0].length * model.step, max(each.frequency_noise for each in truths)
    step = _samples_a_step(model, [stages], parts, loudest, widest, _STEP_ERRORS[False], False)
    relaxed = seconds * sum(each.decay.relaxation for each in model.members)
    steps, haste = _steps_a_kick(step * model.step, truths, loudest), max(1 / (relaxed or 1), 1)
    if model.has_brief_pulses:
        step, steps = int(np.clip(_SWAPPING_STEP / model.step + 1, 1, step)), 1
    (shifts,), wander = _histories(truths, [stages], np.array([seconds]), starts.shape[1], seed)
    shifts = np.c_[
        shifts, scattered(len(truths) + len(swings), len(shifts))[:, len(truths) :] * swings
    ]
    return Trajectories(model, step, steps, haste, seed).states(stages, starts, shifts, wander)


def transfers(
    model: Coupled,
    truths: Sequence[TrueQubit],
    lanes: list[list[Stage]],
    likely: np.ndarray,
    swings: Sequence[float],
    *,
    is_exact: bool,
) -> np.ndarray:
    """(lanes, joint level after, joint level before) chances.

    For shots, the histories are shared out by how `likely` each lane is to start in each level.
    `swings` has the share by which each hop's J varies from shot to shot.
    """
    size, members, rough = model.ladders.size, len(truths), not is_exact
    wanders = any(swings) or any(each.noise_at_1hz for each in truths)
    is_noisy = wanders or any(each.frequency_noise or each.t1 or each.t2 for each in truths)
    if is_exact and is_noisy and not wanders:
        each = zip(model.members, model.ladders.quanta, strict=True)
        starts = [np.eye(member.levels)[np.tile(n, len(lanes))] for member, n in each]
        every = [own for own in lanes for _ in range(size)]
        found = joint_populations(model, truths, every, starts, is_exact=True)
        return found.reshape(-1, size, size).swapaxes(1, 2)
    model, lanes, parts, loudest = _fine_enough(model, lanes, rough)
    spans = np.array([max(sum(stage.length for stage in own), 1) for own in lanes]) * model.step
    widest = max(each.frequency_noise for each in truths)
    step = _samples_a_step(model, lanes, parts, loudest, widest, _STEP_ERRORS[rough], False)
    cluster = Trajectories(model, step, _steps_a_kick(step * model.step, truths, loudest))
    busy = sum(stage.samples.shape[1] for stages in lanes for stage in stages)
    work = busy / step / (_FOR_AN_ECHO if any(map(_is_an_echo, lanes)) else 1)
    number = _affordable(size * (1 if rough else size), work, rough) if is_noisy else 2
    shifts, wander = _histories(truths, lanes, spans, number)
    widths = np.sqrt([mean_variance(each, spans) for each in truths]).T
    wanted = np.clip(2 * number * likely if rough else number + 0 * likely, 2, number)
    found = np.empty((len(lanes), size, size))
    for lane, counts in enumerate(2 ** np.rint(np.log2(wanted)).astype(int)):
        # Each start has its own evenly spread static noise, and the first of the same histories.
        which = np.concatenate([np.arange(count) for count in counts])
        x = np.concatenate([scattered(members + len(swings), n) for n in counts.tolist()])
        own = x * np.r_[widths[lane], swings]
        own[:, :members] += (shifts[lane] - widths[lane] * scattered(members, number))[which]
        mine = {k: lambda t, of=of, which=which: of(t)[..., which] for k, of in wander.items()}
        final = cluster.states(lanes[lane], np.repeat(np.eye(size), counts, axis=1), own, mine)
        found[lane] = np.add.reduceat(np.abs(final) ** 2, counts.cumsum() - counts, axis=1)
    return found / found.sum(axis=1, keepdims=True)


def _is_an_echo(stages: list[Stage]) -> bool:
    """Whether pulses lie between long waits, so that the result rests on the noise's histories."""
    pulses = [each.samples.shape[1] for each in stages if each.samples[0].any()]
    return len(pulses) > 2 and sum(each.held for each in stages) > 20 * sum(pulses)


def _fine_enough(
    model: Coupled, lanes: list[list[Stage]], rough: bool = False
) -> tuple[Coupled, list[list[Stage]], int, float]:
    """Both with each sample cut into parts; the number of those, and the loudest drive."""
    count = len(model.members)
    samples = [stage.samples[:count] for stages in lanes for stage in stages]
    loudest = max((np.abs(each).max(initial=0) for each in samples), default=0)
    if isinstance(model, Tuned):  # which cuts its drives by itself
        return replace(model, is_rough=rough), lanes, 1, loudest
    turn = math.tau * model.step
    parts = max(parts_per_sample(turn / 2 * loudest, turn * m.energies) for m in model.members)
    zz = max((abs(size) for *_, size in model.zz), default=0)
    # Held samples make a state ripple, and a ZZ that acted only at their edges would misjudge it.
    ripple = turn**2 * zz * max(abs(each.detuning) for each in model.members) / 4
    if not model.hops and ripple > _STEP_ERRORS[rough]:
        parts = max(parts, 3)
    if parts > 1:
        model = replace(model, step=model.step / parts)
        lanes = [[stage.finer(parts) for stage in stages] for stages in lanes]
    return model, lanes, parts, loudest


def _steps_a_kick(step: float, noisy: Sequence[TrueQubit | None], loudest: float) -> int:
    """Kicks come often enough that no part of the noise keeps time with the drive."""
    fastest = 3 * loudest + 4 * max(n.noise_cutoff * bool(n.noise_at_1hz) for n in noisy if n)
    return int(np.clip(1 / (step * fastest + 1e-9), 1, _MOST_STEPS))


def _bursts(drive: np.ndarray) -> int:
    """Pulses count apart if the wait between them is clearly longer than they are."""
    is_loud = np.abs(drive) > 0.01 * np.abs(drive).max(initial=0)
    runs = np.diff(np.flatnonzero(np.diff(is_loud, prepend=False, append=False)))
    return 1 + int(np.sum(runs[1::2] > 2 * runs[:-1:2]))


def _affordable(entries: int, steps: float, rough: bool) -> int:
    """How many histories to follow."""
    affordable = _BUDGET[rough] / (entries + _HISTORY_COST) / (steps + 1)
    return 2 ** int(np.log2(np.clip(affordable, _FEWEST[rough], _MOST_HISTORIES)))


def _histories(
    noisy: Sequence[TrueQubit | None],
    lanes: list[list[Stage]],
    spans: np.ndarray,
    count: int,
    seed: int = 0,
) -> tuple[np.ndarray, Wander]:
    """(lanes, nodes, members) static shifts, and what wanders about those.

    A history's mean over the shot matters most. So it is replaced by an evenly spread one, which
    neglects only its slight correlation with the rest of that history.
    """
    shifts, wander = np.zeros((len(spans), count, len(noisy))), {}
    for k, (truth, x) in enumerate(zip(noisy, scattered(len(noisy), count).T, strict=True)):
        if truth:
            shifts[..., k] = np.outer(np.sqrt(mean_variance(truth, spans)), x)
        if truth and truth.noise_at_1hz:
            pulses = np.array([sum(_bursts(each.samples[k]) for each in own) for own in lanes])
            wander[k] = cycles = Histories(truth, spans, pulses, count, seed * len(noisy) + k)
            shifts[..., k] -= (cycles(spans) - cycles(0 * spans)) / spans[:, None]
    return shifts, wander


class _Stepper:
    def __init__(self, model: Coupled, samples: int, rough: bool) -> None:
        self.cluster = Cluster(model, samples, np.complex64 if rough else complex)
        self._tolerance, self._holds = _HOLD_ERRORS[rough], dict[bytes, Hold]()

    def populations(
        self, lanes: list[list[Stage]], starts: list[np.ndarray], shifts: np.ndarray, wander: Wander
    ) -> np.ndarray:
        """(lanes, joint levels, nodes), for (lanes, nodes, members) static shifts."""
        cluster, count = self.cluster, shifts.shape[1]
        found = np.empty((len(lanes), cluster.model.ladders.size, count))
        width = min(max(_TILE // cluster.size, 1), count)
        size = max(_TILE // (cluster.size * width), 1)
        order = np.argsort([-sum(stage.samples.shape[1] for stage in each) for each in lanes])
        for tile in np.split(order, range(size, len(order), size)):
            for own in (slice(first, first + width) for first in range(0, count, width)):
                state = cluster.mixture([each[tile] for each in starts], len(range(count)[own]))
                mine = {k: lambda t, of=of, own=own: of(t)[..., own] for k, of in wander.items()}
                state = self._final(state, [lanes[lane] for lane in tile], shifts[tile, own], mine)
                found[tile, :, own] = cluster.populations(state).swapaxes(1, 2)
        return found

    def _final(
        self, state: np.ndarray, lanes: list[list[Stage]], shifts: np.ndarray, wander: Wander
    ) -> np.ndarray:
        cluster, times, count = self.cluster, np.zeros(len(lanes)), shifts.shape[2]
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
                levels, hold = np.array([stages[lane].level for lane in own]), self._holds[key]
                if wander and hold.is_driven:  # then fast noise does more than its mean
                    steady = [
                        np.broadcast_to(level[:, None], (len(level), samples))
                        for level, samples in zip(levels, held, strict=True)
                    ]
                    state[own] = cluster.play(state[own], steady, (shifts[own], wander, times[own]))
                else:
                    means = shifts[own] + levels[:, None, moving].real
                    for member, cycles in wander.items():
                        added = cycles(times[own] + held * step) - cycles(times[own])
                        means[..., member] += added / (held * step)[:, None]
                    state[own] = hold.after(state[own], held, means)
                times[own] += held * step
            going, controls = list(stages), [stage.samples for stage in stages.values()]
            noise = shifts[going], wander, times[going]
            state[going] = cluster.play(state[going], controls, noise)
            times[going] += [each.shape[1] * step for each in controls]
        return state


def _other_tones(model: Coupled, lanes: list[list[Stage]]) -> Iterator[float]:
    """How far from each member the drives of its line's other qubits are, if they play."""
    for row, member in enumerate(model.members):
        if not member.line_mates or member.is_classical:
            continue
        drive = np.concatenate([np.zeros(1), *(each.samples[row] for own in lanes for each in own)])
        drive = np.pad(drive.astype(np.complex64), (0, -len(drive) % _BINS)).reshape(-1, _BINS)
        power = (np.abs(np.fft.ifft(drive)) ** 2).sum(axis=0)
        away = np.fft.fftfreq(_BINS, model.step) - member.detuning
        for apart in member.line_mates:
            if power[np.abs(away - apart) < abs(apart) / 8].sum() > _AUDIBLE * power.sum():
                yield abs(apart)


def _samples_a_step(
    model: Coupled,
    lanes: list[list[Stage]],
    parts: int,
    loudest: float,
    noise: float,
    error: float,
    may_skip: bool,
) -> int:
    """The slow terms are sampled once a step, which must not pass a fast beat off as a slow one.

    With `may_skip`, a step may span whole turns of a beat, if it stays far from keeping time.
    Steps end at each of the `parts` of an AWG's sample in turn.
    """
    driven = [each for each in model.members if not each.is_classical]
    beats = np.abs([each.anharmonicity for each in driven if each.levels > 2] + [0.0])
    if not may_skip or not beats.any():
        detunings = [each.detuning for each in driven]
        beats = np.r_[beats, np.abs(np.subtract.outer(detunings, detunings)).ravel()]
        beats = np.r_[beats, list(_other_tones(model, lanes))]
    slow = max((abs(zz) for *_, zz in model.zz), default=0) + 3 * noise + 1e4
    for samples in (n for n in range(LONGEST_STEP, 1, -1) if math.gcd(n, parts) == 1):
        step = samples * model.step
        multiples = np.maximum(np.rint(beats * step), 1) if may_skip else 1
        margin = np.abs(multiples / step - beats) if may_skip else 1 / step - 1.3 * beats
        # The trapezoid rule misses this much at a sharp edge of the drive.
        at_an_edge = (math.tau * step) ** 2 * slow * loudest / 24
        if margin.min() > (2 if may_skip else 4) * loudest and (may_skip or at_an_edge < error):
            return samples
    return 1
