"""The lowest worst-case error over a range, or the lowest mean error under noise."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_hermitenorm

from qeed_lab.design.gate_errors import Conditions, GateErrors
from qeed_lab.design.problem import Problem
from qeed_lab.design.search import penalties_for, random_starts, stepping_for
from qeed_lab.design.solver import minimise
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Reals

_STARTS = 48
_GOOD_ENOUGH = 1e-3
_DENSE = np.linspace(0, 1, 4097)


@dataclass(frozen=True, eq=False)
class Found:
    problem: Problem
    coefficients: Reals
    cost: float = math.inf

    @property
    def harmonics(self) -> int:
        return self.problem.ansatz.harmonics

    @property
    def pulse(self) -> Pulse:
        return self.problem.pulse(self.coefficients)

    def with_series(self, **changes: int) -> "Found":
        """The same pulse in a series that contains it."""
        larger = self.problem.with_series(**changes)
        coefficients = larger.ansatz.grown_from(self.problem.ansatz, self.coefficients)
        return Found(larger, coefficients, self.cost)


def gaussian_nodes(width: float | None, count: int) -> tuple[Reals, Reals]:
    nodes, weights = roots_hermitenorm(count if width else 1)
    return (width or 0) * nodes, weights / weights.sum()


def search(problem: Problem, seed: int) -> Found:
    """Many rough starts on two levels, of which ever fewer are followed ever more exactly."""
    simple, positive = problem.simplified(), problem.request.non_negative
    starts = random_starts(simple.ansatz, _STARTS, problem.peak or 0, seed, positive)
    for keep, iterations, steepness in (16, 20, 0.3), (6, 50, 0.3):
        starts = _improve(simple, starts, iterations, 1, steepness, rough=True)[0][:keep]
    if problem.anharmonicity or problem.samples:
        starts = _improve(problem, _with_mirrors(problem, starts[:4]), 15, 1, 0.3, rough=True)[0]
    starts = _improve(problem, starts[:3], 60, 2, 1.0, rough=True)[0]
    return refine(Found(problem, starts[0]))


def refine(start: Found, enough: float = 0.0) -> Found:
    """From near a good pulse to the best one there, with its peak strictly within the limit."""
    problem, current, room = start.problem, start.coefficients[None], 0.9995
    if not enough:
        current, _ = _improve(problem, current, 60, 6, 3.0, room=room)
    for _ in range(5):
        current, costs = _improve(problem, current, 80, 24, 30.0, room=room, enough=enough)
        excess = excess_of(problem, current[0])
        if excess <= 0:
            return Found(problem, current[0], float(costs[0]))
        room -= 1.5 * excess + 1e-5
    within = forced_within(problem, current[0])
    return Found(problem, within, float(_improve(problem, within[None], 0, 24, 0.0)[1][0]))


def _improve(
    problem: Problem,
    starts: Reals,
    iterations: int,
    power: float,
    steepness: float,
    *,
    rough: bool = False,
    room: float = 1.0,
    enough: float = 0.0,
) -> tuple[Reals, Reals]:
    conditions, weights = _conditions(problem, rough)
    stepping = stepping_for(problem, 0.7 if rough else 1.2)
    errors = GateErrors(
        problem.target,
        stepping,
        conditions,
        problem.anharmonicity,
        problem.levels,
        problem.ansatz.free_z,
        problem.modes,
    )
    return minimise(
        errors,
        starts,
        iterations,
        power=1 if problem.request.has_noise else power,
        weights=weights,
        penalties=penalties_for(problem, steepness, 16 if rough else 64, room),
        enough=enough or _GOOD_ENOUGH * min(problem.request.threshold, 1e-4),
        stall=3e-3,
    )


def _conditions(problem: Problem, rough: bool) -> tuple[Conditions, Reals]:
    request = problem.request
    count = 5 + 2 * math.ceil(problem.detuning / 2)
    if request.has_noise:
        detunings, along = gaussian_nodes(problem.detuning / 3, count)
        errors, across = gaussian_nodes(request.amplitude_noise, 3)
        return Conditions.grid(detunings, 1 + errors), np.outer(across, along).ravel()
    spread, count = request.amplitude_error or 0, count if rough else 3 * count - 2
    if not problem.detuning:
        conditions = Conditions.grid(np.zeros(1), 1 + chebyshev(spread, 7 if rough else 15))
    elif spread:
        gains = 1 + chebyshev(spread, 3 if rough or spread < 0.06 else 5)
        conditions = Conditions.grid(problem.centre + chebyshev(problem.detuning, count - 2), gains)
    else:
        conditions = Conditions.grid(
            problem.centre + chebyshev(problem.detuning, count), np.ones(1)
        )
    # Finely, the cost is an upper bound of the worst case, so that `enough` can be trusted.
    return conditions, np.full(len(conditions.gain), 1 / len(conditions.gain) if rough else 1.0)


def chebyshev(reach: float, count: int) -> Reals:
    return reach * np.cos(np.linspace(0, math.pi, count if reach else 1))


def _with_mirrors(problem: Problem, starts: Reals) -> Reals:
    """On two levels a pulse about x and its conjugate are equally good; on three they differ."""
    if problem.ansatz.form == "single-axis" or problem.request.gate.axis[2]:
        return starts
    signs = np.where(np.arange(problem.ansatz.size) < problem.ansatz.terms, 1, -1)
    return np.vstack([starts, starts * signs])


def excess_of(problem: Problem, coefficients: Reals) -> float:
    """By what fraction of the peak allowed the pulse is too high, or below zero."""
    peak = problem.peak or math.inf
    over = np.abs(problem.ansatz.basis(_DENSE) @ coefficients).max() / peak - 1 + 2e-5
    if not problem.request.non_negative:
        return float(over)
    return float(max(over, 2e-5 - (problem.ansatz.series(_DENSE)[0] @ coefficients).min() / peak))


def forced_within(problem: Problem, coefficients: Reals) -> Reals:
    within = coefficients.copy()
    if problem.request.non_negative:
        within[0] += max(0, 1e-3 - (problem.ansatz.series(_DENSE)[0] @ within).min())
    within[: len(within) - problem.ansatz.free_z] /= 1 + max(excess_of(problem, within), 0)
    return within
