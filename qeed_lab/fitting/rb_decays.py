"""Fitting randomised benchmarking, with errors from the scatter between sequences."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qeed_lab.fitting.causes import ALL_THE_SAME, too_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points

_FEWEST_LENGTHS = 3
_VAGUE_ASYMPTOTE = 0.05
# Unequal readout errors move the asymptote from 1/2 by half their difference.
_USUAL_ASYMPTOTE = 0.5, 0.04


@dataclass(frozen=True, eq=False)
class RbDecays:
    """Curve k falls as `asymptote` -+ `amplitude` p^m, with `error_k` = (1 - p) / 2 per step.

    Rows are single sequences, or means over those of one curve, length and final state.
    """

    solution: Solution
    curves: np.ndarray
    lengths: np.ndarray
    signs: np.ndarray

    def error_of(self, curve: int, values: Values) -> float:
        """Per Clifford for curve 0. For any other it is (1 - p / p_0) / 2, that of its gate."""
        reference = values["error_0"]
        return (values[f"error_{curve}"] - reference) / (1 - 2 * reference) if curve else reference

    def error(self, curve: int) -> Estimate:
        """It may be below zero, where the noise has it so."""
        return self.solution.derived(partial(self.error_of, curve))

    def fall(self, curve: int) -> float:
        """The share of its amplitude that a curve loses by its longest sequence."""
        longest = self.lengths[self.curves == curve].max()
        return float(1 - (1 - 2 * self.solution.values[f"error_{curve}"]) ** longest)

    def panel(self, labels: Sequence[str]) -> Panel:
        """Both final states are folded into the chance of ending in the right one."""
        solution, series = self.solution, list[Points | Curve]()
        middle, size = solution.values["asymptote"], 2 * solution.values["amplitude"]
        right, fitted = (
            0.5 + self.signs * (y - middle) / size for y in (solution.data.y, solution.fitted)
        )
        for curve, label in enumerate(labels):
            rows = self.curves == curve
            x, noise = self.lengths[rows], solution.noise[rows] / abs(size)
            dense = np.geomspace(max(x.min(), 1), x.max(), 100)
            series.append(Points(label, x, right[rows], noise, fitted[rows]))
            series.append(
                Curve(
                    label, dense, 0.5 + 0.5 * (1 - 2 * solution.values[f"error_{curve}"]) ** dense
                )
            )
        return Panel("", "Cliffords", "", "survival, readout taken out", tuple(series), log_x=True)


def fit_rb_decays(sweep: Sweep, *, each_sequence: bool = False) -> RbDecays:
    """The labels `curve` and `final` are optional. With one final state the asymptote is not
    measured directly, and is taken to be near 1/2 if the decay does not show it.

    With `each_sequence` the rows are not averaged. A few means would give too rough a chi squared
    to scale the errors by.
    """
    count = len(sweep.x)
    curve, final = (
        sweep.labels.get(name, np.zeros(count)).astype(float) for name in ("curve", "final")
    )
    keys, group, sizes = np.unique(
        np.c_[curve, final, sweep.x], axis=0, return_inverse=True, return_counts=True
    )
    curves, signs, lengths = keys[:, 0].astype(int), 2 * keys[:, 1] - 1, keys[:, 2]
    if min(len(np.unique(lengths[curves == k])) for k in range(curves.max() + 1)) < _FEWEST_LENGTHS:
        raise Unfittable(too_short(f"each curve needs {_FEWEST_LENGTHS} lengths"))
    if not np.ptp(sweep.data.y):
        raise Unfittable(ALL_THE_SAME)
    group = group.ravel()
    means = np.bincount(group, sweep.data.y) / sizes
    free = _starts(means, curves, signs, lengths)
    # For each sequence, its row of the fit; and for each row, its group.
    row, of_row = (np.arange(count), group) if each_sequence else (group, np.arange(len(keys)))
    y, averaged = (sweep.data.y, 1) if each_sequence else (means, sizes)
    curves, signs, lengths = curves[of_row], signs[of_row], lengths[of_row]

    def survival(values: Values) -> np.ndarray:
        errors = np.array([values[f"error_{k}"] for k in range(curves.max() + 1)])
        return (1 - 2 * errors[curves]) ** lengths

    def model(values: Values) -> np.ndarray:
        return values["asymptote"] + signs * values["amplitude"] * survival(values)

    def solved(free: dict[str, Free]) -> Solution:
        found = solve(model, free, Observed(y))
        for _ in range(2 if sweep.data.has_errors or sizes.min() > 1 else 0):
            left = survival(found.values)[row]
            variance = sequence_variance(sweep.data, found.fitted[row], group, left, curve)
            found = solve(model, free, Observed(y, sigma=np.sqrt(variance[of_row] / averaged)))
        return found

    if len(set(signs)) > 1 or not sweep.data.is_population:
        if len(means) < len(free) + 2:
            raise Unfittable(too_short("without reference points it needs five lengths"))
        return RbDecays(solved(free), curves, lengths, signs)
    solution = solved(free) if len(means) >= len(free) + 2 else None
    if solution is None or not solution.error("asymptote") < _VAGUE_ASYMPTOTE:
        solution = solved(
            free | {"asymptote": replace(free["asymptote"], start=0.5, known=_USUAL_ASYMPTOTE)}
        )
    return RbDecays(solution, curves, lengths, signs)


def _starts(
    means: np.ndarray, curves: np.ndarray, signs: np.ndarray, lengths: np.ndarray
) -> dict[str, Free]:
    shortest, both = lengths == lengths.min(), len(set(signs)) > 1
    asymptote = float(means[shortest].mean() if both else means[-1] + (means[-1] - means[0]) / 3)
    amplitude = float(np.mean(((means - asymptote) * signs)[shortest])) or 1e-9
    free = {
        "asymptote": Free(asymptote, abs(amplitude) / 5),
        "amplitude": Free(amplitude, abs(amplitude) / 5),
    }
    for curve in range(curves.max() + 1):
        scale = 0.1 / lengths[curves == curve].max()
        free[f"error_{curve}"] = Free(min(3 * scale, 0.1), scale, -3 * scale, 0.49)
    return free


def sequence_variance(
    data: Observed, fitted: np.ndarray, group: np.ndarray, survival: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """For each `group`, that of one of its sequences: shot noise, plus coherent errors' scatter.

    That scatter grows with the error gathered. Its size is pooled over a curve's lengths, since a
    few sequences give too rough a variance to weigh any one length by.
    """
    _, first, sizes = np.unique(group, return_index=True, return_counts=True)
    survival, curves = survival[first], curves[first]
    squares = np.bincount(group, (data.y - (np.bincount(group, data.y) / sizes)[group]) ** 2)
    shot = np.bincount(group, data.noise(fitted) ** 2) / sizes * data.has_errors
    freedom, growth = sizes - 1, np.maximum(1 - survival, 1e-4) ** 2 / (2 - survival) ** 2
    if not shot.any():
        calm = growth <= np.quantile(growth, 0.3)
        shot = np.full(len(shot), squares[calm].sum() / freedom[calm].sum() + 1e-18)
    variance = shot.copy()
    for rows in (curves == curve for curve in np.unique(curves)):
        for _ in range(5):
            weights = growth[rows] / variance[rows] ** 2
            excess = weights @ (squares - freedom * shot)[rows]
            size = max(excess / (weights @ (freedom * growth)[rows] + 1e-300), 0)
            variance[rows] = shot[rows] + size * growth[rows]
    return variance
