"""The assignment error of each of several tones, from a model that they share."""

import numpy as np
from scipy import optimize, special, stats

from qeed_lab.fitting.resonators.clouds import Split

_OUTLIER_SIGMAS = 3.5


def expected_errors(splits: list[Split], durations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's assignment error, with less noise than its count has, and their covariance.

    The clouds' overlap follows from their separation, which every shot measures. The rest is a
    constant, from the states' preparation, and a decay that grows with the duration. A setting that
    does clearly worse than that, as one that disturbs the qubit does, keeps its count.
    """
    counted, noise = np.array([(1 - s.fidelity.value, s.fidelity.error) for s in splits]).T
    shots, widths = len(splits[0].zero), np.log([s.width for s in splits])
    # The noise follows a power of the duration, so all the settings together give each one's width.
    smooth = np.full(len(widths), np.median(widths))
    if np.ptp(durations):
        line = stats.theilslopes(widths, np.log(durations), method="joint")
        smooth = line.intercept + line.slope * np.log(durations)
    is_pooled = np.abs(widths - smooth) < _OUTLIER_SIGMAS / np.sqrt(shots)
    half = np.array([s.separation for s in splits]) / 2 * np.exp(is_pooled * (widths - smooth))
    variance = (0.8 + half**2 * np.where(is_pooled, min(3 / len(half), 1), 1)) / shots
    overlap = special.ndtr(-half)
    blur = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi) * np.sqrt(variance)
    basis = (1 - 2 * overlap)[:, None] * np.stack(
        [np.ones(len(half)), durations / durations.max()], 1
    )
    usual, expected = np.ones(len(half), bool), np.array(counted)
    for _ in range(len(half) - 1):
        spread = np.hypot(np.sqrt((expected * (1 - expected) + 0.5 / shots) / (2 * shots)), blur)
        weighted = (basis / spread[:, None])[usual]
        rest = optimize.nnls(weighted, ((counted - overlap) / spread)[usual])[0]
        expected = np.clip(overlap + basis @ rest, 0, 1)
        excess = usual * (counted - expected) / spread
        usual[excess.argmax()] &= excess.max() < _OUTLIER_SIGMAS
    shared = basis * usual[:, None]
    covariance = shared @ np.linalg.pinv(weighted.T @ weighted) @ shared.T
    expected[~usual] = counted[~usual]
    return expected, covariance + np.diag(np.where(usual, blur, noise) ** 2)
