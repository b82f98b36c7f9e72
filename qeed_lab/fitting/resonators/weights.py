"""Integration weights from a noisy difference between the two states' traces."""

import math

import numpy as np
from scipy import fft

from qeed_lab.fitting.results import Estimate

# Noise alone gives a component this many times its mean power once in 150.
_KEPT = 5


def smoothed(difference: np.ndarray, variance: float) -> tuple[np.ndarray, Estimate]:
    """Weights without the components that are mostly noise, and their gain in signal to noise."""
    parts = fft.dct(difference, norm="ortho")
    power = np.abs(parts) ** 2
    # Up to the order that leaves the least expected error, and any later one that stands out.
    order = int(np.argmax(np.cumsum(power - 2 * variance)))
    kept = (np.arange(len(parts)) <= order) | (power > 2 * _KEPT * variance)
    shrunk = kept * np.clip(1 - variance / np.maximum(power, 1e-300), 0, 1)
    shrunk[0] = max(shrunk[0], 1e-9)
    signal = np.sum(shrunk * (power - variance)) / math.sqrt(np.sum(shrunk**2 * power))
    flat = math.sqrt(max(power[0] - variance, variance))
    gain = float(signal / flat)
    error = math.sqrt(variance / 2 * (abs(gain**2 - 1) + kept.sum() * variance / flat**2)) / flat
    weights = fft.idct(shrunk * parts, norm="ortho")
    return weights, Estimate(gain, error)
