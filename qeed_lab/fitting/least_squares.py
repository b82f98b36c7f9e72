"""Weighted least squares, with honest errors and a verdict on the model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize, special

from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.correlated_noise import Colour, colour_of
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, rejected, warned

Values = Mapping[str, float]
Model = Callable[[Values], np.ndarray]

# A real device never follows a model exactly, so a misfit must be both certain and large.
_LARGEST_MISFIT, _VISIBLE = 3.0, 0.04
_CERTAIN, _LIKELY, _PLAUSIBLE = 1e-6, 1e-3, 0.5
_REWEIGHTINGS = 3
_ALIKE = 0.995


@dataclass(frozen=True)
class Free:
    """A parameter to fit. `scale` is a change that matters, which sets the solver's units.

    `known` is a value and its error from an earlier measurement, which counts as one more point.
    """

    start: float
    scale: float
    low: float = -math.inf
    high: float = math.inf
    known: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    free: Mapping[str, Free]
    values: dict[str, float]
    covariance: np.ndarray
    data: Observed
    fitted: np.ndarray
    noise: np.ndarray
    """Each point's standard deviation, taken from the scatter if the data have none."""
    cost: float
    """The weighted sum of squares, to compare fits of the same data."""
    slopes: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """Of the weighted residuals, with a column for each parameter."""
    colour: Colour | None = None
    """How the noise of a trace is correlated."""

    @property
    def freedom(self) -> float:
        return max(
            len(self.fitted) - len(self.values) + _fixed_by_priors(self.slopes, len(self.fitted)), 1
        )

    @property
    def residuals(self) -> np.ndarray:
        return (self.data.y - self.fitted) / self.noise

    @property
    def reduced_chi2(self) -> float:
        return float(self.residuals @ self.residuals / self.freedom)

    def error(self, name: str) -> float:
        index = list(self.values).index(name)
        return math.sqrt(self.covariance[index, index])

    def estimate(self, name: str, unit: str = "") -> Estimate:
        return Estimate(self.values[name], self.error(name), unit)

    def derived(self, function: Callable[[Values], float], unit: str = "") -> Estimate:
        """Any function of the parameters, with its error to first order."""
        value, slopes = function(self.values), []
        for name, parameter in self.free.items():
            step = 1e-6 * parameter.scale
            slopes.append(
                (function({**self.values, name: self.values[name] + step}) - value) / step
            )
        return Estimate(float(value), math.sqrt(abs(slopes @ self.covariance @ slopes)), unit)

    def excess_over(self, best: "Solution") -> float:
        """By how many units of chi squared this fit is worse than `best`."""
        worse = np.sum(((self.data.y - self.fitted) / best.noise) ** 2)
        excess = float(worse - best.residuals @ best.residuals) / max(best.reduced_chi2, 1)
        apart = (self.fitted - best.fitted) / best.noise
        return excess / best.colour.along(apart) if best.colour else excess

    def at_bound(self, name: str) -> bool:
        parameter, value = self.free[name], self.values[name]
        return min(value - parameter.low, parameter.high - value) < 1e-4 * parameter.scale

    def alike(self, names: Sequence[str]) -> list[tuple[str, str]]:
        """Pairs of parameters whose effects on the data are almost the same."""
        errors = np.sqrt(np.diag(self.covariance))
        correlation = np.abs(self.covariance) / np.maximum(np.outer(errors, errors), 1e-300)
        index = {name: list(self.values).index(name) for name in names}
        pairs = [(a, b) for k, a in enumerate(names) for b in names[k + 1 :]]
        return [(a, b) for a, b in pairs if correlation[index[a], index[b]] > _ALIKE]

    def misfit(self) -> tuple[float, float]:
        """The residuals' variance over that of the noise, and the chance of so much by luck.

        Without errors, the noise is judged from the differences between neighbouring points.
        """
        if self.data.has_errors:
            chi2 = self.reduced_chi2 * self.freedom
            return self.reduced_chi2, float(special.chdtrc(self.freedom, chi2))
        spread = np.ptp(self.data.y) ** 2
        left = self.data.y - self.fitted
        if left @ left <= 1e-8 * spread * len(left):  # computed data: what is left is not noise
            return 1.0, 1.0
        ratio = float(2 * (left @ left) / max(np.sum(np.diff(left) ** 2), 1e-300))
        return ratio, float(special.ndtr((1 / ratio - 1) * math.sqrt(len(left))))


def solve(
    model: Model,
    free: Mapping[str, Free],
    data: Observed,
    slopes: Callable[[Values], Mapping[str, np.ndarray]] | None = None,
) -> Solution:
    """The nearest minimum. For counts it is the maximum of the binomial likelihood.

    `slopes` gives the model's derivative for each parameter; without it they are differences.
    """
    origin, scale, low, high = np.array(
        [(p.start, p.scale, p.low, p.high) for p in free.values()]
    ).T
    origin = np.clip(origin, low + 1e-6 * scale, high - 1e-6 * scale)
    # Unknown noise may be microvolts, and the solver's tolerances are absolute.
    size = 1.0 if data.has_errors else float(np.ptp(data.y)) * 0.01 or 1.0

    def values(x: np.ndarray) -> dict[str, float]:
        return dict(zip(free, (origin + (x - 1) * scale).tolist(), strict=True))

    has_prior = np.array([p.known is not None for p in free.values()])
    prior, doubt = np.array([p.known or (0, 1) for p in free.values()], dtype=float).T

    def residuals(x: np.ndarray) -> np.ndarray:
        pulls = (origin + (x - 1) * scale - prior) / doubt
        return np.r_[(model(values(x)) - data.y) / noise, pulls[has_prior]]

    def jacobian(x: np.ndarray) -> np.ndarray:
        found = slopes(values(x)) if slopes else {}
        own = np.stack([found[name] for name in free], axis=1) * scale / noise[:, None]
        return np.vstack([own, np.diag(scale / doubt)[has_prior]])

    x, fitted, freedom = np.ones(len(free)), data.y * 0.9 + 0.05, max(len(data.y) - len(free), 1)
    is_weighed = data.shots is not None or data.scatter
    for done in range(1 if not is_weighed else 2 if slopes else _REWEIGHTINGS):
        noise = size * data.noise(fitted)
        if data.scatter and done:
            squares = (data.y - fitted) ** 2 * len(fitted) / freedom
            noise = data.scatter.noise(fitted, squares + 1e-20 * size**2)
        with np.errstate(over="ignore", invalid="ignore"):
            result = optimize.least_squares(
                residuals,
                x,
                jacobian if slopes else "2-point",
                bounds=(1 + (low - origin) / scale, 1 + (high - origin) / scale),
                ftol=1e-4 if slopes else 1e-9,
                max_nfev=40 if slopes else 200,
            )
        left = result.fun[: len(noise)]
        x, fitted = result.x, data.y + left * noise
    chi2 = float(left @ left) / (freedom + _fixed_by_priors(result.jac, len(left)))
    basis, strengths, directions = np.linalg.svd(result.jac, full_matrices=False)
    strengths = np.maximum(strengths, 1e-9 * strengths.max() + 1e-100)
    # Counts that scatter no more than their shots explain have no other noise to share.
    is_shot_noise = data.shots is not None and special.chdtrc(freedom, left @ left) > _LIKELY
    own, colour, shared = basis[: len(left)], None, np.eye(len(strengths))
    if data.is_trace and not is_shot_noise:
        colour = colour_of(left, own)
        shared += colour.covariance(own) - own.T @ own
    moves = scale[:, None] * directions.T / strengths
    covariance = moves @ shared @ moves.T
    if data.has_errors:
        covariance *= max(chi2, 1.0)
    else:
        chi2 = max(chi2, 1e-20)
        covariance, noise = covariance * chi2, noise * math.sqrt(chi2)
    cost = float(np.sum(((data.y - fitted) / data.noise(data.y * 0.9 + 0.05)) ** 2))
    solution = Solution(free, values(x), covariance, data, fitted, noise, cost, result.jac, colour)
    ratio, chance = solution.misfit()
    if data.has_errors or colour or chance >= _LIKELY:
        return solution
    # Residuals that follow their neighbours are worth fewer independent points.
    return replace(solution, covariance=covariance * (2 * ratio - 1))


def _fixed_by_priors(slopes: np.ndarray, points: int) -> float:
    """How many parameters the data did not have to pay for."""
    return float(np.sum(np.linalg.qr(slopes)[0][points:] ** 2)) if len(slopes) > points else 0.0


def judged(routine: str, solution: Solution, values: Mapping[str, Estimate]) -> Fit:
    """A fit of `values`, rejected if the model does not describe the data."""
    order = {name: k for k, name in enumerate(solution.values) if name in values}
    fit = Fit(
        routine=routine,
        values=dict(values),
        solution=solution,
        reduced_chi2=solution.reduced_chi2 if solution.data.has_errors else None,
        covariance={
            a: {b: float(solution.covariance[i, j]) for b, j in order.items()}
            for a, i in order.items()
        },
    )
    ratio, chance = solution.misfit()
    left = f"the residuals are {math.sqrt(ratio):.2f} times the noise"
    data = solution.data
    visible = data.has_errors or np.std(data.y - solution.fitted) > _VISIBLE * np.ptp(data.y)
    if not data.has_errors and solution.colour and solution.colour.chance_of_short > _PLAUSIBLE:
        shared = "the model is not exact, or neighbours share their noise; the errors allow for it"
        return warned(fit, shared if chance < _LIKELY else None)
    if ratio > _LARGEST_MISFIT and chance < _CERTAIN and visible:
        return rejected(
            fit, Rejection(f"the model does not describe the data: {left}", cause=Cause.MISFIT)
        )
    if chance < _LIKELY:
        return warned(fit, f"the model is not exact: {left}")
    return fit
