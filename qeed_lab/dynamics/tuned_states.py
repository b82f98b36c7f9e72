"""The density matrix of flux-tuned transmons, with noise and decay between its unitary steps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qeed_lab.dynamics.cluster import Wander
from qeed_lab.dynamics.coupled import LONGEST_STEP, turned
from qeed_lab.dynamics.tuned import Tuned

Stages = Sequence[tuple[np.ndarray, int, np.ndarray]]

# In s, for exact results and for shots: the longest step, and a hold's usual one.
_STEPS, _HELD_STEPS = (2e-9, 16e-9), (25e-9, 150e-9)
# In samples, and in steps: in a train this long, noise comes only once in so many.
_LONG_TRAIN, _JOINED = 2000, 4
# The entries of the unitaries that are made ready at a time.
_SLAB = 2**20
# Of the fastest decay: the most in one step of a hold, and the most for a first-order step.
_HELD_DECAY, _SLIGHT_DECAY = 0.02, 2e-3
_MOST_HELD_STEPS, _LIFETIMES = 2000, 20


class _Steps(NamedTuple):
    """Of one lane. `swings` are the (steps, members) cycles that flux noise of size 1 adds."""

    lane: int
    unitaries: np.ndarray
    seconds: np.ndarray
    swings: np.ndarray


def populations_after(
    model: Tuned,
    lanes: Sequence[Stages],
    starts: Sequence[np.ndarray],
    nodes: Sequence[tuple[np.ndarray, np.ndarray]],
    wander: Wander,
) -> np.ndarray:
    """(lanes, joint levels), from each member's (lanes, levels) `starts`.

    Each lane has its `nodes` and their weights. A node is each member's shift, then its flux noise.
    """
    count, size, quanta = len(model.members), model.ladders.size, model.ladders.quanta
    found = np.prod([own[:, n] for own, n in zip(starts, quanta, strict=True)], axis=0)
    rates = _dissipator(model)
    fastest = float(np.abs(rates.diagonal()).max())

    def decayed(state: np.ndarray, seconds: float) -> np.ndarray:
        if not fastest:
            return state
        flat = state.reshape(-1, size**2).T
        change = rates @ flat
        if seconds * fastest > _SLIGHT_DECAY:
            change += rates @ change * (seconds / 2)
        return state + (change * seconds).T.reshape(state.shape)

    for lane, own in groupby(_steps(model, lanes, fastest), lambda steps: steps.lane):
        (noise, weights), now, owed = nodes[lane], 0.0, 0.0
        state = np.tile(np.diag(found[lane]).astype(model.dtype), (len(noise), 1, 1))
        for _, unitaries, seconds, swings in own:
            cycles = seconds[:, None, None] * noise[:, :count] + swings[:, None] * noise[:, count:]
            times = now + np.r_[0, seconds.cumsum()]
            for member, added in wander.items():
                cycles[..., member] += np.diff(added(times), axis=0)
            halves, now = turned(cycles / 2 @ quanta, model.dtype), times[-1]
            is_noisy = cycles.any()
            for step, half, span in zip(unitaries, halves, seconds.tolist(), strict=True):
                state, owed = decayed(state, owed + span / 2), span / 2
                each = half[:, :, None] * step * half[:, None] if is_noisy else step
                state = each @ state @ each.conj().swapaxes(-1, -2)
        found[lane] = weights @ decayed(state, owed).diagonal(axis1=1, axis2=2).real
    return found


def _dissipator(model: Tuned) -> sparse.csr_array:
    """On the density matrix, flattened by rows."""
    size = model.ladders.size
    total, one = sparse.csr_array((size**2, size**2)), sparse.eye_array(size)
    for k, member in enumerate(model.members):
        for jump in map(sparse.csr_array, member.decay.collapses(model.ladders.lowering(k))):
            loss = jump.T @ jump / 2
            total += sparse.kron(jump, jump) - sparse.kron(loss, one) - sparse.kron(one, loss)
    total.eliminate_zeros()
    return total.astype(model.dtype)


def _steps(model: Tuned, lanes: Sequence[Stages], fastest: float) -> Iterator[_Steps]:
    """In their order. Many short lanes are made ready together, and a long one in parts."""
    longest = int(np.clip(round(_STEPS[model.is_rough] / model.step), 1, 2 * LONGEST_STEP))
    most, total = max(_SLAB // model.ladders.size**2, _JOINED), 0
    waiting: list[_Steps | tuple[int, bool, np.ndarray, np.ndarray]] = []
    for lane, stages in enumerate(lanes):
        is_train = model.is_rough and sum(each[2].shape[1] for each in stages) > _LONG_TRAIN
        for level, held, samples in stages:
            if held:
                waiting.append(_hold(model, lane, level, held * model.step, fastest))
            edges = _edges(model.is_moved(samples), longest)
            for own in (
                edges[first : first + most + 1] for first in range(0, len(edges) - 1, most)
            ):
                places = np.minimum(own[:-1, None] + np.arange(longest), own[1:, None] - 1)
                waiting.append((lane, is_train, samples[:, places], np.diff(own)))
                if (total := total + len(own)) >= most:
                    yield from _made_ready(model, waiting)
                    waiting, total = [], 0
    yield from _made_ready(model, waiting)


def _edges(is_moved: np.ndarray, longest: int) -> np.ndarray:
    """Steps begin anew with each flux pulse, so that equal pulses are cut into equal steps."""
    if not len(is_moved):
        return np.zeros(1, int)
    ends = np.r_[0, np.flatnonzero(np.diff(is_moved)) + 1, len(is_moved)]
    # A pulse that only passes through rest stays whole.
    is_brief = (np.diff(ends) < longest // 2) & ~is_moved[ends[:-1]]
    is_brief[[0, -1]] = False
    ends = ends[~(np.r_[is_brief, False] | np.r_[False, is_brief])]
    counts = -(-np.diff(ends) // longest)
    own = np.repeat(np.arange(len(counts)), counts)
    numbers = np.arange(len(own)) - (counts.cumsum() - counts)[own]
    return np.r_[ends[own] + np.diff(ends)[own] * numbers // counts[own], len(is_moved)]


def _made_ready(model: Tuned, waiting: Iterable[_Steps | tuple]) -> Iterator[_Steps]:
    busy, count, first = [e for e in waiting if not isinstance(e, _Steps)], len(model.members), 0
    if busy:
        controls = np.concatenate([each[2] for each in busy], axis=1)
        lengths = np.concatenate([each[3] for each in busy])
        unitaries = model.unitaries(controls, lengths)
        played = np.arange(controls.shape[2]) < lengths[:, None]
        swings = (controls[-count:].real * played).sum(axis=2).T * model.step
    for each in waiting:
        if isinstance(each, _Steps):
            yield each
            continue
        own, first = slice(first, first + len(each[3])), first + len(each[3])
        steps = _Steps(each[0], unitaries[own], lengths[own] * model.step, swings[own])
        yield from _joined(steps) if each[1] else [steps]


def _joined(steps: _Steps) -> Iterator[_Steps]:
    lane = steps.lane
    whole = len(steps.seconds) // _JOINED * _JOINED
    unitaries, seconds, swings = (
        each[:whole].reshape(-1, _JOINED, *each.shape[1:]).swapaxes(0, 1) for each in steps[1:]
    )
    product = reduce(lambda before, after: after @ before, unitaries)
    yield _Steps(lane, product, seconds.sum(axis=0), swings.sum(axis=0))
    yield _Steps(lane, *(each[whole:] for each in steps[1:]))


def _hold(model: Tuned, lane: int, level: np.ndarray, seconds: float, fastest: float) -> _Steps:
    slowest = min(each.decay.relaxation for each in model.members)
    seconds = min(seconds, _LIFETIMES / slowest) if slowest else seconds
    usual = min(seconds / _HELD_STEPS[model.is_rough], _MOST_HELD_STEPS)
    count = math.ceil(max(usual, seconds * fastest / _HELD_DECAY))
    energies, vectors = np.linalg.eigh(model.hamiltonians(level[:, None])[0])
    step = (vectors * turned(energies * seconds / count, complex)) @ vectors.conj().T
    spans = np.full(count, seconds / count)
    unitaries = np.broadcast_to(step.astype(model.dtype), (count, *step.shape))
    return _Steps(lane, unitaries, spans, np.outer(spans, level[-len(model.members) :].real))
