"""Finding every set of parameters that describes plateau scans, since there may be several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from qeed_lab.fitting.least_squares import Solution, Values
from qeed_lab.fitting.plateaus.model import PlateauModel
from qeed_lab.fitting.plateaus.scans import Scan

EVIDENCE_SIGMAS = 3

_GAINS = np.linspace(0.64, 1.36, 19)
_FEWEST_DETUNINGS, _MOST_DETUNINGS, _DETUNINGS_A_FRINGE = 41, 121, 6
_SLOPES = np.linspace(-0.75, 0.75, 7)
_SEARCH_POINTS, _TRIAL_POINTS = 160, 256
_STARTS, _MOST_SLOPE_STEPS = 4, 10
# In chi squared: a minimum that is worse than the best by more than this is not followed up.
_HOPELESS = 50


class Minimum(NamedTuple):
    model: PlateauModel
    solution: Solution


def minima(model: PlateauModel, near: Sequence[Values] = ()) -> list[Minimum]:
    """The distinct minima that a coarse search leads to, or else those `near`. Best first.

    Of a large scan they use only some points, until they are `completed`.
    """
    small = _thinned(replace(model, slope_bends=False), _TRIAL_POINTS)
    found = _distinct([Minimum(small, small.solved(start)) for start in near or _starts(model)])
    is_of_a_table = "gain_slope" in model.free and not all(scan.qubit for scan in model.scans)
    if not is_of_a_table or model.stated_slope == "source":
        return found
    # Even a slope that is not seen may be a line's, which can pass for a frequency offset.
    bent = replace(small, slope_bends=True)
    starts = [each.solution.values for each in found]
    other = [Minimum(bent, bent.solved(at)) for at in (starts[0] | {"gain_slope": 0.0}, *starts)]
    # What is left of it beside that offset is mostly even in the slope, so try the other sign too.
    first = min((each.solution for each in other), key=lambda each: each.cost).values
    names = {"frequency_offset", "gain_slope"}.intersection(first)
    other.append(
        Minimum(bent, bent.solved(first | {k: 2 * starts[0][k] - first[k] for k in names}))
    )
    return _distinct(other if model.stated_slope == "line" else found + other)


def completed(found: list[Minimum], scans: Sequence[Scan]) -> list[Minimum]:
    if found[0].model.scans is scans:
        return found
    whole = [(replace(own, scans=scans), each.values) for own, each in found]
    return _distinct([Minimum(own, own.solved(start)) for own, start in whole])


def _distinct(found: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    for model, solution in sorted(found, key=lambda each: each.solution.cost):
        is_known = any(
            each.model.slope_bends == model.slope_bends
            and all(
                abs(value - solution.values[name]) < each.solution.error(name) / 2
                for name, value in each.solution.values.items()
            )
            for each in kept
        )
        if not kept or not (is_known or solution.excess_over(kept[0].solution) > _HOPELESS):
            kept.append(Minimum(model, solution))
    return kept


def _thinned(model: PlateauModel, points: int) -> PlateauModel:
    if all(len(scan.offsets) <= points or not scan.is_one_pulse for scan in model.scans):
        return model
    return replace(model, scans=[_some_of(scan, points) for scan in model.scans])


def _some_of(scan: Scan, points: int) -> Scan:
    """At random, since even steps through a grid may land on one of its lines."""
    return scan[np.sort(np.random.default_rng(0).permutation(len(scan.offsets))[:points])]


def _starts(model: PlateauModel) -> list[dict[str, float]]:
    """The best few minima of a rough model on a grid, and the mirror image of the first."""
    reach, steepest = model.ranges["frequency_offset"], model.ranges["gain_slope"].high
    fringes = (reach.high - reach.low) * max(
        pulse.duration for scan in model.scans for pulse in scan.pulses.values()
    )
    count = np.clip(math.ceil(_DETUNINGS_A_FRINGE * fringes), _FEWEST_DETUNINGS, _MOST_DETUNINGS)
    axes = {
        "frequency_offset": np.linspace(reach.low, reach.high, count),
        "gain": _GAINS,
        "gain_slope": _SLOPES * steepest if all(s.is_one_pulse for s in model.scans) else [0.0],
    }
    searched = (own if name in model.free else [model.fixed[name]] for name, own in axes.items())
    grid = dict(zip(axes, np.meshgrid(*searched, indexing="ij"), strict=True))
    detuning, gain, slope = (each[..., None] for each in grid.values())
    cost = np.zeros(detuning.shape[:-1])
    for index, whole in enumerate(model.scans):
        scan, (shift, factor) = _some_of(whole, _SEARCH_POINTS), model.since(whole)
        tilt = 1 + slope * (scan.offsets - (detuning + shift if model.believed else 0))
        loss = scan.drives.rough_loss(detuning + shift, gain * factor * tilt)
        y, mean = scan.data.y, loss.mean(axis=-1)
        centred, contrast = loss - mean[..., None], np.ones_like(mean)
        if scan.is_readout:
            contrast = centred @ y / np.maximum((centred**2).sum(axis=-1), 1e-300)
            if scan.has_readout_errors:
                contrast = np.clip(contrast, 0, 1.2)
            zero = y.mean() - contrast * mean
            own = zero, 1 - zero - contrast if scan.has_readout_errors else contrast
            grid |= dict(zip(model.readout_names(index), own, strict=True))
        left = y - y.mean() - contrast[..., None] * centred
        cost += (left**2).sum(axis=-1) / (y.var() or 1.0)
    lows = np.argwhere(cost == ndimage.minimum_filter(cost, size=3, mode="nearest"))
    best = sorted(map(tuple, lows), key=cost.__getitem__)[:_STARTS]
    # The search is rough, but not so rough that a minimum many times worse could win.
    limit = 4 * cost[best[0]] + 0.05 * min(len(model.data.y), _SEARCH_POINTS)
    starts = [{k: float(own[at]) for k, own in grid.items()} for at in best if cost[at] <= limit]
    if not np.ptp(model.offsets):  # one offset hardly tells on which side of it the qubit lies
        middle = model.offsets[0]
        apart = max(abs(starts[0]["frequency_offset"] - middle), model.peak / 50)
        starts += [starts[0] | {"frequency_offset": middle + sign * apart} for sign in (-1, 1)]
    if "gain" not in model.free or not all(scan.is_one_pulse for scan in model.scans):
        return starts
    # A scan at one amplitude hardly tells too much drive from too little: try both.
    apart = max(abs(starts[0]["gain"] - 1), 0.02)
    return starts + [
        starts[0] | {"gain": 1 + sign * apart, "gain_slope": sign * side * starts[0]["gain_slope"]}
        for side in [math.copysign(1, starts[0]["gain"] - 1)]
        for sign in (-1, 1)
        if 1 + sign * apart != starts[0]["gain"]
    ]


def averaged(found: Sequence[Minimum]) -> Solution:
    """Each minimum counts by its likelihood, so the errors hold whichever of them is true."""
    model, best = found[0]
    solutions = [each.solution for each in found]
    if "gain_slope" in model.free and all(scan.common_error for scan in model.scans):
        solutions = _along_the_slope(model, best)
    excess = np.array([_excess(each, best) for each in solutions])
    weights = special.softmax(-excess / 2)
    values = np.array([list(each.values.values()) for each in solutions])
    mean = weights @ values
    covariance = np.tensordot(weights, [each.covariance for each in solutions], 1)
    covariance += (weights * (values - mean).T) @ (values - mean)
    return replace(
        best, values=dict(zip(best.values, mean.tolist(), strict=True)), covariance=covariance
    )


def _along_the_slope(model: PlateauModel, best: Solution) -> list[Solution]:
    """Fits at even steps of the slope, which benchmarking's few points see only by its square."""
    step, found = 1.5 * best.error("gain_slope"), []
    for side in (1, -1):
        last = best
        for count in range(side < 0, _MOST_SLOPE_STEPS):
            slope = best.values["gain_slope"] + side * count * step
            held = replace(model.ranges["gain_slope"], known=(slope, step / 5))
            found.append(last := model.solved(last.values | {"gain_slope": slope}, gain_slope=held))
            if _excess(last, best) > _HOPELESS / 4:
                break
    return found


def _excess(solution: Solution, best: Solution) -> float:
    """In chi squared, with what was known beforehand."""
    pulls = [
        [(each.values[name] - free.known[0]) / free.known[1] for each in (solution, best)]
        for name, free in best.free.items()
        if free.known
    ]
    return solution.excess_over(best) + sum(own**2 - other**2 for own, other in pulls)
