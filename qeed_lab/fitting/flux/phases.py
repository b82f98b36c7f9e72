"""Phases of many turns, from probes that each read only the last part of a turn.

A probe joins the fit once the probes before it predict its phase to well within a turn, so no
alias can be taken for the truth. The small probes come first, and each extends the reach.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from qeed_lab.fitting.causes import Cause, Rejection, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.measured import require_every_point, rows_of
from qeed_lab.fitting.observed import Observed
from qeed_lab.runs.measurement import Measurement

# Three phases of the last pulse give a probe's phase whatever the readout's offset and contrast.
TURNS = math.tau * np.arange(3) / 3
# In rad: what the gates' own errors add, the largest error of a probe that is used, and the errors
# of a prediction that are safe and that will do where no other probe is left.
_FLOOR, _NOISIEST, _SAFE, _BOLD = 0.01, 0.45, 0.5, 1.0
_BLURRED, _STRAY_SIGMAS, _MET_SIGMAS = 0.25, 4.5, 3
# Of the larger probes, the model must meet so many of those that count, and so many of all.
_SHARE_MET, _LEAST_SHARE = 0.8, 0.65
# In flux quanta. Slow noise and the AWG's last bit give each probe an offset of its own.
_JITTERS = np.geomspace(1e-6, 2e-4, 12)


@dataclass(frozen=True, eq=False)
class Phases:
    """Of each probe, within half a turn of 0. `columns` describe the probes."""

    values: np.ndarray
    errors: np.ndarray
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, measurement: Measurement) -> "Phases":
        """Each probe's points follow each other, in the order of `TURNS`."""
        require_every_point(measurement, "whole turns are counted from one probe to the next")
        data, count = rows_of(measurement), len(TURNS)
        is_probe = measurement.columns["kind"] == "data"
        y = data.y[is_probe].reshape(-1, count)
        arrows = 2 * y @ np.exp(-1j * TURNS) / count
        phases, sizes = np.angle(arrows), np.maximum(np.abs(arrows), 1e-12)
        angles = phases[:, None] + TURNS
        noise = math.sqrt(count) * y.mean(axis=1).std(ddof=1)
        if data.has_errors:
            expected = y.mean() + np.minimum(sizes, np.median(sizes))[:, None] * np.cos(angles)
            noise = data[is_probe].noise(expected.ravel()).reshape(y.shape)
        errors = 2 * np.linalg.norm(noise * np.sin(angles), axis=1) / (count * sizes)
        if not np.ptp(y) or np.median(errors) > 0.7 * _NOISIEST:
            raise Unfittable(no_signal("the echoes hardly show a phase"))
        columns = {key: each[is_probe][::count] for key, each in measurement.columns.items()}
        return cls(phases, np.hypot(errors, _FLOOR), columns)


class PhaseModel(Protocol):
    """Each method gives one value for each probe."""

    def phases(self, values: Values) -> np.ndarray: ...

    def per_quantum(self, values: Values) -> np.ndarray:
        """How far the phase moves with an offset of the flux, in rad for one flux quantum."""

    def is_clear(self, values: Values) -> np.ndarray:
        """False where the qubit comes so near a neighbour that the two mix."""


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """`solution` is of the probes `rows`. Its data are their whole phases."""

    solution: Solution
    rows: np.ndarray
    reason: Rejection | None = None


def expected(value: float, error: float, low: float = -math.inf, high: float = math.inf) -> Free:
    """A parameter with what is known of it beforehand, as `unwrapped` needs for each."""
    return Free(value, error, low, high, known=(value, error))


def unwrapped(measured: Phases, model: PhaseModel, free: Mapping[str, Free]) -> Unwrapped:
    """A few probes may miss the model, as at a defect. If many do, the fit has a `reason`."""
    values = {name: each.start for name, each in free.items()}
    scales = np.array([each.scale for each in free.values()])
    covariance = np.diag(scales**2)
    whole = np.full(len(measured.values), np.nan)
    waiting, jitter, found = measured.errors < _NOISIEST, _JITTERS[-1] / 4, None
    while True:
        predicted, slopes = _with_slopes(model, values, free)
        rows, levers = np.flatnonzero(np.isfinite(whole)), np.abs(model.per_quantum(values))
        if found:
            left = (whole - predicted)[rows], measured.errors[rows], levers[rows]
            jitter = _jitter(*left, slopes[rows] * scales)
        sigma = np.hypot(measured.errors, jitter * levers)
        doubt = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1) + sigma**2)
        doubt[~(waiting & model.is_clear(values))] = np.inf
        new = doubt <= np.clip(doubt.min(), _SAFE, _BOLD)
        miss = np.angle(np.exp(1j * (measured.values - predicted)))
        agrees = new & (np.abs(miss) < _STRAY_SIGMAS * doubt)
        whole[agrees], waiting = (predicted + miss)[agrees], waiting & ~new
        if len(rows := np.flatnonzero(np.isfinite(whole))):
            start = {name: replace(each, start=values[name]) for name, each in free.items()}
            found = fitted(model, start, rows, Observed(whole[rows], sigma=sigma[rows]))
            # The solution's own covariance grows with the luck of its first few probes.
            values = found.values
            covariance = np.linalg.inv(found.slopes.T @ found.slopes) * np.outer(scales, scales)
        if not new.any():
            break
    if not found:
        raise Unfittable(no_signal("no probe has a phase that can be told"))
    # Small probes fit any model, and with enough jitter any phases would, so those do not count.
    is_large = levers >= np.median(levers)
    counts = is_large & (jitter * levers < _BLURRED) & model.is_clear(values)
    met, large = np.sum(counts[rows] & (np.abs(found.residuals) < _MET_SIGMAS)), is_large.sum()
    if met >= max(_SHARE_MET * counts.sum(), _LEAST_SHARE * large):
        return Unwrapped(found, rows)
    finding = f"the model does not describe the data: it meets {met} of the {large} larger probes"
    advice = "Check the flux line's cable and `flux_period`, or give more `shots`"
    return Unwrapped(found, rows, Rejection(finding, advice, Cause.MISFIT))


def fitted(
    model: PhaseModel, free: Mapping[str, Free], rows: np.ndarray, data: Observed
) -> Solution:
    def slopes(values: Values) -> dict[str, np.ndarray]:
        return dict(zip(free, _with_slopes(model, values, free)[1][rows].T, strict=True))

    return solve(lambda values: model.phases(values)[rows], free, data, slopes)


def _with_slopes(
    model: PhaseModel, values: Values, free: Mapping[str, Free]
) -> tuple[np.ndarray, np.ndarray]:
    here, steps = model.phases(values), {name: 1e-6 * each.scale for name, each in free.items()}
    slopes = [(model.phases({**values, k: values[k] + h}) - here) / h for k, h in steps.items()]
    return here, np.array(slopes).T


def _jitter(left: np.ndarray, errors: np.ndarray, levers: np.ndarray, slopes: np.ndarray) -> float:
    """Each size counts by its likelihood, with the parameters fitted anew under it."""
    costs = []
    for sigma in np.hypot(errors, _JITTERS[:, None] * levers):
        basis, triangle = np.linalg.qr(np.r_[slopes / sigma[:, None], np.eye(slopes.shape[1])])
        misses = left / sigma
        squares = misses @ misses - np.sum((misses @ basis[: len(left)]) ** 2)
        costs.append(squares / 2 + np.log(sigma).sum() + np.log(np.abs(np.diag(triangle))).sum())
    return math.sqrt(special.softmax(-np.array(costs)) @ _JITTERS**2)
