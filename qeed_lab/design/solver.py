"""Levenberg-Marquardt on many starts at once, for a power mean of squared errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qeed_lab.pulses.shapes import Complexes, Reals

Errors = Callable[[Reals], tuple[Reals, Reals]]
Cost = Callable[[Reals], tuple[Reals, Reals, Reals]]
"""For each start: the cost, half its gradient, and half its Gauss-Newton curvature."""

_ACTIVE_SET_ROUNDS = 4
_PATIENCE = 8


class Penalties(Protocol):
    def cost(self, c: Reals) -> Reals: ...

    def quadratic(self, c: Reals) -> tuple[Reals, Reals]: ...


@dataclass(frozen=True, eq=False)
class LimitPenalties:
    """They keep |bounded @ c - centre| under 1, and `positive` @ c over `margin`."""

    bounded: Complexes
    positive: Reals
    steepness: float
    margin: float = 1e-4
    centre: Reals | float = 0.0

    def cost(self, c: Reals) -> Reals:
        over = np.maximum(np.abs(c @ self.bounded.T - self.centre) - 1, 0)
        under = np.maximum(self.margin - c @ self.positive.T, 0)
        return self.steepness * ((over**2).sum(axis=1) + (under**2).sum(axis=1))

    def quadratic(self, c: Reals) -> tuple[Reals, Reals]:
        """Half the gradient and half the curvature."""
        drive = c @ self.bounded.T - self.centre
        near = np.flatnonzero((np.abs(drive) > 1).any(axis=0))
        size = np.maximum(np.abs(drive[:, near]), 1e-12)
        over = np.maximum(size - 1, 0)
        turned = (drive[:, near].conj() / size)[..., None] * self.bounded[near]
        under = np.maximum(self.margin - c @ self.positive.T, 0)
        rows = np.concatenate(
            [
                turned.real * (over > 0)[..., None],
                turned.imag * np.sqrt(over / size)[..., None],
                self.positive * (under > 0)[..., None],
            ],
            axis=1,
        )
        gradient = (over[:, None] @ turned.real)[:, 0] - under @ self.positive
        return self.steepness * gradient, self.steepness * rows.swapaxes(1, 2) @ rows


def minimise(
    errors: Errors,
    starts: Reals,
    iterations: int,
    *,
    power: float = 1.0,
    weights: Reals | None = None,
    **options: Any,
) -> tuple[Reals, Reals]:
    """`descend` on the `power_mean` of the squared lengths of error vectors."""
    return descend(lambda c: _cost(*errors(c), power, weights), starts, iterations, **options)


def descend(
    cost_of: Cost,
    starts: Reals,
    iterations: int,
    *,
    penalties: Penalties | None = None,
    enough: float = 0.0,
    stall: float = 1e-3,
    damping: float = 1e-3,
) -> tuple[Reals, Reals]:
    """The coefficients and their costs, best first.

    The search ends once one start is under `enough`, and a start is left alone once it has gained
    less than `stall` of its cost in several steps.
    """

    def measure(c: Reals) -> tuple[Reals, Reals, Reals]:
        cost, gradient, curvature = cost_of(c)
        return cost + (penalties.cost(c) if penalties else 0), gradient, curvature

    c = starts.copy()
    cost, gradient, curvature = measure(c)
    dampings, history = np.full(len(c), damping), [cost.copy()]
    failures = np.zeros(len(c))
    for _ in range(iterations):
        earlier = history[-_PATIENCE] if len(history) >= _PATIENCE else np.inf
        hopeful = (cost < earlier * (1 - stall)) | (failures > 1)
        live = np.flatnonzero(hopeful & (dampings < 1e6))
        if not live.size or cost.min() < enough:
            break
        trial = c[live] + _step(c[live], gradient[live], curvature[live], dampings[live], penalties)
        found = measure(trial)
        better = found[0] < cost[live]
        won = live[better]
        c[won] = trial[better]
        cost[won], gradient[won], curvature[won] = (each[better] for each in found)
        failures[live] = np.where(better, 0, failures[live] + 1)
        change = np.where(better, 0.3, 2 ** (1 + failures[live]))
        dampings[live] = np.maximum(dampings[live] * change, 1e-14)
        history.append(cost.copy())
    order = np.argsort(cost, kind="stable")
    return c[order], cost[order]


def power_mean(
    losses: Reals, pulls: Reals, power: float, weights: Reals | None
) -> tuple[Reals, Reals, Reals, Reals]:
    """(sum of weights losses^power)^(1 / power), which tends to the worst case as `power` grows.

    `pulls` are half the gradients of the losses. Returns the mean, half its gradient, each loss's
    share of the curvature, and rows whose squares make the curvature that the mean itself adds.
    """
    losses = np.nan_to_num(losses, nan=1e3, posinf=1e3) + 1e-300
    weights = np.ones(1) if weights is None else weights
    worst = losses.max(axis=1, keepdims=True)
    cost = worst * (weights * (losses / worst) ** power).sum(axis=1, keepdims=True) ** (1 / power)
    shares = weights * (losses / cost) ** (power - 1)
    gradient = (shares[:, None] @ pulls)[:, 0]
    rows = pulls[:, :0]
    if power > 1:
        apart = pulls / losses[..., None] - (gradient / cost)[:, None]
        rows = np.sqrt(2 * (power - 1) * shares * losses)[..., None] * apart
    return cost[:, 0], gradient, shares, rows


def _cost(
    errors: Reals, jacobian: Reals, power: float, weights: Reals | None
) -> tuple[Reals, Reals, Reals]:
    pulls = (errors[:, :, None] @ jacobian)[:, :, 0]
    cost, gradient, shares, added = power_mean((errors**2).sum(axis=2), pulls, power, weights)
    rows = (np.sqrt(shares)[..., None, None] * jacobian).reshape(len(errors), -1, pulls.shape[2])
    rows = np.hstack([rows, added]) if power > 1 else rows
    return cost, gradient, rows.swapaxes(1, 2) @ rows


def _step(
    c: Reals, gradient: Reals, curvature: Reals, damping: Reals, penalties: Penalties | None
) -> np.ndarray:
    damped = curvature + 1e-2 * damping[:, None, None] * np.eye(c.shape[1])
    if penalties is None:
        return -np.linalg.solve(damped, gradient[..., None])[..., 0]
    # The penalties are cheap, so the step is settled against them before it is tried.
    step = np.zeros_like(c)
    for _ in range(_ACTIVE_SET_ROUNDS):
        push, stiffness = penalties.quadratic(c + step)
        slope = gradient + (damped @ step[..., None])[..., 0] + push
        move = -np.linalg.solve(damped + stiffness, slope[..., None])[..., 0]
        trials = step + np.array([1, 0.5, 0.2, 0.05])[:, None, None] * move
        model = ((2 * gradient + (damped @ trials[..., None])[..., 0]) * trials).sum(axis=2)
        model += penalties.cost((c + trials).reshape(-1, c.shape[1])).reshape(model.shape)
        step = trials[np.argmin(model, axis=0), np.arange(len(c))]
    return step
