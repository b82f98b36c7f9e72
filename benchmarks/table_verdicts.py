"""Seeded traces: those of noise and drift must be rejected, and good ones accepted and right.

python benchmarks/table_verdicts.py [COUNT [FIRST_SEED]]
"""

import math
import sys

import numpy as np
from scipy.signal import lfilter

import qeed_lab
from qeed_lab.calibration import Fit

ROUTINES = ("t1", "echo", "ramsey", "rabi", "spectroscopy")
_AXES = {
    "rabi": ("amp_V", 1.0),
    "time_rabi": ("duration_ns", 500.0),
    "spectroscopy": ("f_MHz", 100.0),
    "anharmonicity": ("f_MHz", 100.0),
    "drag": ("drag", 1.0),
}
_EVERY_FIT = (*ROUTINES, "time_rabi", "anharmonicity", "drag", "t1")


def fitted(routine: str, u: np.ndarray, y: np.ndarray) -> Fit:
    header, span = _AXES.get(routine, ("t_us", 100.0))
    name = "p1" if routine == "drag" else "signal"
    signal = {"I": y.real, "Q": y.imag} if np.iscomplexobj(y) else {name: y}
    axis = {header: span * u + 5000 * (header == "f_MHz")}
    return qeed_lab.fit(routine.removeprefix("time_"), axis | signal)


def correlated(random: np.random.Generator, count: int) -> np.ndarray:
    """A mean of two or three points, or AR(1) that falls to 1 / e within three. Its size is 1."""
    white = random.normal(size=count + 50)
    if random.random() < 0.5:
        points = random.integers(2, 4)
        return lfilter(np.ones(points) / math.sqrt(points), 1, white)[50:]
    kept = math.exp(-1 / random.uniform(0.5, 3))
    return lfilter([math.sqrt(1 - kept**2)], [1, -kept], white)[50:]


def is_taken_for_a_qubit(seed: int) -> bool:
    """White noise alone, on a slope, on a random walk, or on both."""
    random = np.random.default_rng([seed, 0])
    u = np.linspace(0, 1, random.integers(31, 102))
    slope, walk = random.normal(0, 5) * (seed & 1), random.uniform(0, 1) * (seed >> 1 & 1)
    y = random.normal(size=len(u)) + slope * u + walk * np.cumsum(random.normal(size=len(u)))
    return fitted(ROUTINES[seed % 5], u, 0.5 + 0.02 * y).ok


def is_drift_taken_for_a_qubit(seed: int) -> bool:
    """White or correlated noise with 1/f noise, a walk, a slope, a bend or steps, in every fit."""
    random = np.random.default_rng([seed, 2])
    count = round(30 * (200 / 30) ** random.random())
    u, white = np.linspace(0, 1, count), random.normal(size=4 * count)
    pink = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(2 * count + 1) + 0.5))[:count]
    walk = np.cumsum(white[:count])
    drift = (
        0 * u,
        random.uniform(1, 5) * pink / pink.std(),
        random.uniform(0, 3) * walk,
        random.normal(0, 5) * u + random.uniform(0, 1) * walk,
        random.normal(0, 20) * u,
        random.uniform(10, 100) * u + random.uniform(0, 1) * walk,
        random.normal(0, 5) * u + random.normal(0, 15) * (u - 0.5) ** 2,
        sum(random.normal(0, 8) * (u > random.random()) for _ in range(random.integers(1, 3))),
    )[seed % 8]
    noise = correlated(random, count) if random.random() < 0.3 else random.normal(size=count)
    return fitted(_EVERY_FIT[seed % 9], u, 0.5 + 0.01 * (noise + drift)).ok


def good_miss(seed: int, is_correlated: bool = False) -> float:
    """In errors, and infinite if it is rejected. The signal is 20 to 100 times the noise."""
    random, routine = np.random.default_rng([seed, 1]), ROUTINES[seed % 5]
    count = round(30 * (200 / 30) ** random.random()) if is_correlated else random.integers(41, 102)
    u, time = np.linspace(0, 1, count), random.uniform(0.12, 0.35)
    turns, centre = random.uniform(4, 8), random.uniform(0.3, 0.7)
    decay = np.exp(-((u / time) ** random.choice([1, 1.5, 2])))
    line = 1 / (1 + (2 * (u - centre) / max(time / 3, 1.6 * u[1])) ** 2)
    key, truth, curve = {
        "t1": ("t1", 100e-6 * time, decay),
        "echo": ("t2", 100e-6 * time, 1 - decay),
        "ramsey": ("frequency", turns / 100e-6, np.cos(math.tau * turns * u) * decay**0.5 / 2),
        "rabi": ("pi_amplitude", 1 / turns, np.sin(math.pi / 2 * turns * u) ** 2),
        "spectroscopy": ("frequency", 5e9 + 1e8 * centre, line),
    }[routine]
    noise = correlated(random, count) if is_correlated else random.normal(size=count)
    if is_correlated and seed // 5 % 2:
        noise = noise + 1j * correlated(random, count)
    y = curve + noise / random.uniform(20, 100)
    if seed // 5 % 10 == 0:
        y[random.integers(count)] += random.choice([-1, 1]) * random.uniform(0.4, 2)
    if np.iscomplexobj(y):
        y = (y + random.normal()) * np.exp(1j * random.uniform(0, math.tau))
    fit = fitted(routine, u, y)
    if not fit.ok or key not in fit.values:
        return math.inf
    return abs(fit.values[key].value - truth) / fit.values[key].error


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :])
    seeds = range(first, first + count)
    for name, is_taken in (
        ("slopes and walks", is_taken_for_a_qubit),
        ("all drifts", is_drift_taken_for_a_qubit),
    ):
        taken = [seed for seed in seeds if is_taken(seed)]
        print(f"{name}: {len(taken)} of {count} accepted {taken or ''}", flush=True)
    for name in "correlated", "white":
        misses = np.array([good_miss(seed, name == "correlated") for seed in seeds])
        print(
            f"good traces, {name} noise: {np.isfinite(misses).sum()} of {count} accepted; "
            f"one sigma covers {np.mean(misses < 1):.0%}, and "
            f"{np.sum(np.isfinite(misses) & (misses > 5))} are off by over five "
            f"{[seeds[k] for k in np.flatnonzero(misses > 5)] or ''}",
            flush=True,
        )
