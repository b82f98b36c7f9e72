"""The search for gate sets: many rough starts on two levels, and then the best on its own."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.design.problem import Problem
from qeed_lab.design.ranges import excess_of, forced_within
from qeed_lab.design.search import random_starts
from qeed_lab.design.set_errors import GATES, Group, GroupCost, GroupPenalties
from qeed_lab.design.solver import descend
from qeed_lab.pulses.shapes import Reals

_STARTS, _KEPT, _GENERATIONS = 24, 4, 2
# The fourth level shifts the second by enough to matter in gates that turn as much as these.
_FEWEST_LEVELS = 4
# With more samples than this to the highest harmonic's cycle, holding them changes nothing.
_SMOOTH_FROM = 40


def _improve(
    group: Group,
    starts: Reals,
    iterations: int,
    power: float,
    steepness: float,
    enough: float,
    room: float | None = None,
) -> tuple[Reals, Reals]:
    """Roughly, unless the share of each peak that there is `room` for is given."""
    return descend(
        GroupCost(group, power, rough=not room),
        starts,
        iterations,
        penalties=GroupPenalties(group, steepness, 32 if room else 10, room or 1.0),
        enough=enough,
        stall=0.02,
    )


def sought(
    group: Group, seed: int, enough: float, hopeless: float, earlier: Group | None
) -> tuple[Group, float]:
    """The best gates from seeded starts and from `earlier` ones, and their cost.

    The search is cut short once the cost is under `enough`, or if it stays over `hopeless`.
    """
    exchanges, group = group.exchanges, replace(group, exchanges=())  # too slow for many starts
    full = _on(group, [_exact(member.problem, smooth=True) for member in group.members])
    sketches, cost = _sketches(group, seed, enough, 10 * hopeless)
    sketches = sketches if cost < 10 * hopeless else sketches[:1]
    starts = np.array([_like(full, each).vector for each in [*sketches, *filter(None, [earlier])]])
    starts, costs = _improve(full, starts, 15, 1, 0.01, enough)
    if costs[0] < 3 * hopeless:
        starts, costs = _improve(full, starts[:2], 30, 1, 0.3, enough)
    best = replace(full.at(starts[0]), exchanges=exchanges)
    return refined(best, enough) if costs[0] < hopeless else (best, float(costs[0]))


def _sketches(group: Group, seed: int, enough: float, hopeless: float) -> tuple[list[Group], float]:
    """The best few on two levels and with few harmonics, and the cost of the first.

    One bad gate spoils a start, so the best starts are tried again with one gate drawn anew.
    """
    simple = _on(group, [_simplified(member.problem) for member in group.members])
    random, gates = np.random.default_rng(seed), [k for own in simple.columns for k in own if k]
    found = _improve(simple, _random_starts(simple, _STARTS, random), 15, 1, 0.01, enough)[0]
    found, costs = _improve(simple, found[: 2 * _KEPT], 20, 1, 0.1, enough)
    for _ in range(_GENERATIONS):
        if not enough < costs[0] < hopeless:
            break
        children = found[np.arange(_STARTS // 2) % _KEPT]
        for index, fresh in enumerate(_random_starts(simple, len(children), random)):
            gate = gates[index % len(gates)]
            children[index, gate] = fresh[gate]
        children = _improve(simple, children, 15, 1, 0.01, enough)[0][:_KEPT]
        found, costs = _improve(simple, np.vstack([found[:_KEPT], children]), 20, 1, 0.1, enough)
    return [simple.at(each) for each in found[:_KEPT]], float(costs[0])


def refined(group: Group, enough: float) -> tuple[Group, float]:
    """From near good gates to the best ones there, with each peak strictly within its limit."""
    group = _on(group, [_exact(member.problem, smooth=False) for member in group.members])
    found, room = _improve(group, group.vector[None], 20, 3, 0.3, enough / 2)[0], 0.998
    for _ in range(4):
        found, costs = _improve(group, found, 40, 16, 10.0, enough, room)
        group = group.at(found[0])
        gates = [(each.problem, row) for each in group.members for row in each.coefficients]
        if (excess := max(excess_of(*gate) for gate in gates)) <= 0:
            return group, float(costs[0])
        room -= 1.5 * excess + 1e-4
    for problem, row in gates:
        row[:] = forced_within(problem, row)
    return group, float(_improve(group, group.vector[None], 0, 16, 0.0, 0.0, 1.0)[1][0])


def _like(group: Group, other: Group) -> Group:
    members = (own.like(each) for own, each in zip(group.members, other.members, strict=True))
    return replace(group, members=tuple(members))


def _on(group: Group, problems: list[Problem]) -> Group:
    members = (member.on(new) for member, new in zip(group.members, problems, strict=True))
    return replace(group, members=tuple(members))


def _simplified(problem: Problem) -> Problem:
    harmonics = min(math.ceil((problem.peak or 0) / 4) + 1, problem.ansatz.harmonics)
    return problem.simplified().with_series(harmonics=harmonics)


def _exact(problem: Problem, smooth: bool) -> Problem:
    exact = problem.under(problem.peak or 0, _FEWEST_LEVELS if problem.anharmonicity else 0)
    request = problem.request
    samples = round((request.rate or 0) * problem.duration)
    is_fine = samples > _SMOOTH_FROM * problem.ansatz.harmonics and not request.line_response
    exact.samples = 0 if smooth or is_fine else samples
    return exact


def _random_starts(group: Group, count: int, random: np.random.Generator) -> Reals:
    starts = []
    for member in group.members:
        problem = member.problem
        for _ in range(member.waits, GATES):
            seed = int(random.integers(2**32))
            starts.append(random_starts(problem.ansatz, count, problem.peak or 0, seed, False))
    return np.hstack(starts)
