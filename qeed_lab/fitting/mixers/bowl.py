"""A meter's reading as a quadratic form in the correction, whose lowest point is the null."""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.plots.panels import Curve, Panel, Points


class Bowl(NamedTuple):
    """The power is `terms` . (1, x, y, x^2, y^2, x y), with x + i y in units of the widest ring."""

    terms: np.ndarray
    covariance: np.ndarray
    fitted: np.ndarray
    noise: np.ndarray


def fit_bowl(tried: np.ndarray, power: np.ndarray) -> Bowl:
    """The noise is a share of the power plus a constant, in the likeliest proportion."""
    x, y, size = tried.real, tried.imag, np.abs(power).max()
    design = np.stack([x**0, x, y, x**2, y**2, x * y], axis=1)
    candidates = []
    for knee in np.logspace(-5, 1, 13):
        fitted = power / size
        for _ in range(3):
            noise = np.abs(fitted) + knee
            weighted = design / noise[:, None]
            terms = np.linalg.lstsq(weighted, power / size / noise)[0]
            fitted = design @ terms
        freedom, curvature = len(power) - len(terms), weighted.T @ weighted
        variance = np.sum(((power / size - fitted) / noise) ** 2) / freedom + 1e-24
        cost = freedom * np.log(variance) + 2 * np.log(noise).sum()
        covariance = variance * np.linalg.inv(curvature) * size**2
        bowl = Bowl(terms * size, covariance, fitted * size, noise * np.sqrt(variance) * size)
        candidates.append((cost + np.linalg.slogdet(curvature)[1], bowl))
    return min(candidates, key=lambda each: each[0])[1]


def lowest(terms: np.ndarray) -> complex:
    across, along, twist = terms[3:]
    return complex(*np.linalg.solve([[2 * across, twist], [twist, 2 * along]], -terms[1:3]))


def k_of_shape(terms: np.ndarray) -> complex:
    """|x + i k y|^2 is x^2 + |k|^2 y^2 - 2 Im(k) x y."""
    squared, imaginary = terms[4] / terms[3], -terms[5] / terms[3] / 2
    return complex(math.sqrt(squared - imaginary**2), imaginary)


def bowl_panel(
    tried: np.ndarray, power: np.ndarray, bowl: Bowl, null: complex, by_tones: bool
) -> Panel:
    def in_dbm(watts: np.ndarray) -> np.ndarray:
        return 10 * np.log10(np.maximum(watts, bowl.noise.min() / 10) / 1e-3)

    # Once the null is known, distances count as the mixer weighs I and Q, so one curve fits all.
    apart, k = tried - null, k_of_shape(bowl.terms) if null else 1
    distance, fitted = np.abs(apart.real + 1j * k * apart.imag), in_dbm(bowl.fitted)
    error = 10 * np.log10(1 + bowl.noise / np.maximum(bowl.fitted, bowl.noise))
    order = np.argsort(distance)
    series = (
        Points("", distance, in_dbm(power), error, fitted),
        Curve("", distance[order], fitted[order]),
    )
    label = "correction, from the null" if null else "correction"
    is_wide = bool(null and distance.max() > 50 * distance.min())
    return Panel("", label, "" if by_tones else "V", "power", series, "dBm", log_x=is_wide)
