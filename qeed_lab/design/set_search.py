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


def improve(
    group: Group,
    starts: Reals,
    iterations: int,
    power: float,
    steepness: float,
    *,
    rough: bool = True,
    room: float = 1.0,
    enough: float = 0.0,
) -> tuple[Reals, Reals]:
    return descend(
        GroupCost(group, power, 0.7 if rough else 1.2, not rough),
        starts,
        iterations,
        penalties=GroupPenalties(group, steepness, 10 if rough else 32, room),
        enough=enough,
        stall=0.02,
    )


def sketches(group: Group, seed: int, hopeless: float) -> tuple[list[Group], float]:
    """The best few on two levels and with few harmonics, and the cost of the first.

    One bad gate spoils a start, so the best starts are tried again with some gates drawn anew.
    """
    members = []
    for member in group.members:
        problem = _simplified(member.problem)
        blank = np.zeros((GATES, problem.ansatz.size))
        members.append(replace(member, problem=problem, coefficients=blank))
    simple = replace(group, members=tuple(members))
    random = np.random.default_rng(seed)
    found, costs = improve(simple, _random_starts(simple, _STARTS, random), 15, 1, 0.01)
    found, costs = improve(simple, found[: 2 * _KEPT], 20, 1, 0.1)
    for _ in range(_GENERATIONS):
        if costs[0] > hopeless:
            break
        children = found[np.arange(_STARTS // 2) % _KEPT]
        fresh = _random_starts(simple, len(children), random)
        gates = [each for own in simple.columns for each in own if each]
        for index, (child, other) in enumerate(zip(children, fresh, strict=True)):
            child[gates[index % len(gates)]] = other[gates[index % len(gates)]]
        children = improve(simple, children, 15, 1, 0.01)[0][:_KEPT]
        found, costs = improve(simple, np.vstack([found[:_KEPT], children]), 20, 1, 0.1)
    return [simple.at(each) for each in found[:_KEPT]], float(costs[0])


def lifted(group: Group, sketched: list[Group], enough: float) -> tuple[Group, float]:
    """The best of the sketches on the members' own levels, with all their harmonics."""
    problems = [_exact(member.problem, smooth=True) for member in group.members]
    full, starts = _on(group, problems), np.array([_on(s, problems).vector for s in sketched])
    starts = improve(full, starts, 15, 1, 0.01)[0]
    starts = improve(full, starts[:2], 30, 1, 0.3)[0]
    found, costs = improve(full, starts[:1], 40, 4, 1.0, enough=enough)
    return full.at(found[0]), float(costs[0])


def refined(group: Group, enough: float, iterations: int = 40) -> Group:
    """From near good gates to the best ones there, with each peak strictly within its limit."""
    group = _on(group, [_exact(member.problem, smooth=False) for member in group.members])
    found = improve(group, group.vector[None], iterations // 2, 2, 0.3, enough=enough / 3)[0]
    found = improve(group, found, iterations, 12, 10.0, rough=False, room=0.997, enough=enough)[0]
    group = group.at(found[0])
    for member in group.members:
        for row in member.coefficients:
            if excess_of(member.problem, row) > 0:
                row[:] = forced_within(member.problem, row)
    return group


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
