"""Seeded spectra of none, one or two lines on a background that slopes, bends or ripples."""

from functools import partial

import numpy as np

from qeed_lab.fitting.lines import fit_line
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.screening import screened
from qeed_lab.fitting.sweep import Sweep

KINDS = ("quadratures", "magnitude", "spectroscopy")
BACKGROUNDS = ("slope", "curve", "ripple", "ripple")
START, SPAN = 6e9, 1e8


def trial(kind: str, lines: int, seed: int) -> tuple[Fit, list[tuple[float, float]]]:
    """The fit, and each true line's frequency and width."""
    random = np.random.default_rng([seed, lines])
    u = np.linspace(0, 1, random.choice([201, 401]))
    depth, turn = random.uniform(0.3, 0.9), np.exp(1j * random.uniform(0, 2 * np.pi, 3))
    size, periods = depth * random.uniform(0.05, 0.5), 0.5 * 12 ** random.random()
    wave = {
        "slope": 0 * u,
        "curve": turn[0] * (2 * u - 1) ** 2 + turn[1] * (2 * u - 1) ** 3 / 2,
        "ripple": turn[0] * np.exp(2j * np.pi * periods * u),
    }[BACKGROUNDS[seed % 4]]
    uneven = size * wave + random.uniform(-0.3, 0.3) * (u - 0.5)
    width = 0.01 * (20 if lines < 2 else 5) ** random.random()
    centres = (
        [random.uniform(0.25, 0.75)] if lines < 2 else random.uniform(0.15, 0.35, 2) + np.r_[0, 0.5]
    )
    fields = [1 / (1 + 2j * (u - centre) / width) for centre in centres[:lines]]
    noise = depth * 0.003 * 15 ** random.random() * random.normal(size=(2, len(u)))
    x, truth = START + SPAN * u, [(START + SPAN * c, SPAN * width) for c in centres[:lines]]
    if kind == "spectroscopy":
        y = uneven.real + random.choice([-1, 1]) * depth * sum(fields, 0 * u).real + noise[0]
        fitter = partial(fit_line, name="frequency", alone=False)
        return screened(fitter, Sweep(x, Observed(y), "frequency", "Hz")), truth
    tilt = np.exp(1j * random.uniform(-0.6, 0.6))
    signals = [
        (1 + uneven) * np.prod([1 - depth * tilt * each for each in fields], axis=0),  # a notch
        (1 + uneven) * np.prod([1 - (2 - depth) * each for each in fields], axis=0),  # reflection
        uneven / 2 + depth * sum(fields),  # a peak, and what leaks past it
    ][seed % 3]
    cable = turn[2] * np.exp(-2j * np.pi * random.uniform(0, 8) * u)
    signals = signals * cable + noise[0] + 1j * noise[1]
    return fit_spectrum(Spectrum(x, signals if kind == "quadratures" else abs(signals))), truth


def misses(fit: Fit, frequency: float, width: float) -> list[float]:
    """Of the frequency and of the width, in error bars."""
    found = fit.values["frequency"], fit.values.get("linewidth") or fit.values["width"]
    return [abs(a.value - b) / a.error for a, b in zip(found, (frequency, width), strict=True)]


def tells_two(fit: Fit) -> bool:
    said = " ".join([fit.reason or "", *fit.warnings])
    return any(words in said for words in ("two lines", "second line", "also a line"))
