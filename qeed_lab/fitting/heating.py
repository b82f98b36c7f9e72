"""The shift that a drive's heat gives a spin, from trains of strong and weak half turns.

In each train a steady detuning and an error of amplitude cancel, so slow noise does too. A shift
that follows the power does not. The trains `quick` and `slow` sense the heat during the pulses.
The others sense what comes late, each on its own scale of time.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.signal import lfilter

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.runs.measurement import Measurement

TRAINS = {
    "quick": (1, -1, -2, -1, 1, 2),
    "slow": (1, -1) * 8 + (-2, 2) * 4,
    "slow_late": (1, -1) * 4 + (-1, 1) * 4 + (-2, 2) * 2 + (2, -2) * 2,
    "late": (1, 2, -1, -2),
    "later": (1, 1, -1, 1, 3, -1, -3, -1),
}
"""One round of each: cosine pulses of X180, or X-180 if negative, that last so many gates."""

ENDINGS = {
    "I": (0, 0, 1),
    "X180": (0, 0, -1),
    "X90": (0, 1, 0),
    "X-90": (0, -1, 0),
    "Y90": (-1, 0, 0),
    "Y-90": (1, 0, 0),
}
"""After each of these gates, z shows this component of the Bloch vector."""

_STEPS, _MOST_ROUNDS, _NO_LAG = 16, 64, 1e-3
_USUAL_SLOPE = 0.01 / 1e6


def fit_heating(measurement: Measurement) -> Fit:
    """From along x, `rounds` of a `train`. Its shortest pulse has `duration` and peak `volts`."""
    if not measurement.complete:
        raise curves.Unfittable(cut_short("some of its points are missing"))
    sweep = sweep_of_measurement(measurement, "rounds")
    duration, volts = (float(sweep.labels[key][0]) for key in ("duration", "volts"))
    gates = {name: sum(map(abs, train)) for name, train in TRAINS.items()}
    longest = max(x * gates[name] for x, name in zip(sweep.x, sweep.labels["train"], strict=True))

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        """`phase` is what the heat of the peak power would give in one gate's time."""
        turn, length = np.zeros(len(rows.x), complex), np.zeros(len(rows.x))
        for name in TRAINS:
            own = rows.labels["train"] == name
            turns = _turns(name, math.exp(values["log_lag"]))
            turns = values["phase"] * turns + values["at_once"] * _turns(name, _NO_LAG)
            turn[own] = np.interp(rows.x[own], np.arange(len(turns)), turns)
            length[own] = rows.x[own] * gates[name] / longest
        turn += complex(values["y"], values["z"])
        fading, share = np.array(
            [(values[f"fading_{name}"], values[f"share_{name}"]) for name in rows.labels["train"]]
        ).T
        across = turn * np.sinc(np.abs(turn) / math.pi) * np.exp(-length * fading * share)
        vectors = np.c_[np.cos(np.abs(turn)) * np.exp(-length * fading), across.imag, -across.real]
        return -np.sum(vectors * [ENDINGS[end] for end in rows.labels["ending"]], axis=1) / 2

    free = {
        "phase": Free(0, 0.01),
        # A line whose gain changes with frequency gives a shift that has no lag.
        "at_once": Free(0, 0.01, known=(0, _USUAL_SLOPE * math.tau / duration)),
        # Without heat the lag is free, and this keeps it finite.
        "log_lag": Free(0, 0.1, -6, 6, known=(0, 2)),
        # The first and last gates are detuned too.
        **dict.fromkeys("yz", Free(0, 0.01, known=(0, 0.05))),
        **{f"fading_{name}": Free(0.2, 0.1, -0.5, 5) for name in TRAINS},
        # Noise about the signal's own axis fades it as it fades x, and other noise half as fast.
        **{f"share_{name}": Free(0.75, 0.1, known=(0.75, 0.15)) for name in TRAINS},
    }
    sizes = np.r_[-1, 1] * np.c_[np.geomspace(0.02, 4, 40)]
    trials = ({"phase": size, "log_lag": lag} for lag in (-2, 0, 2) for size in sizes.ravel())
    solution = curves.fit_shape(shape, sweep, free, trials)
    per_hertz = math.tau * duration * volts**2
    values = {
        "heat_shift": solution.derived(lambda values: values["phase"] / per_hertz, "Hz"),
        "heat_time": solution.derived(lambda values: duration * math.exp(values["log_lag"]), "s"),
    }
    rows = sweep.labels["train"], sweep.labels["ending"]
    labels = {**sweep.labels, "curve": np.array([f"{a}, {b}" for a, b in zip(*rows, strict=True)])}
    return curves.verdict(solution, replace(sweep, labels=labels), shape, values, by="curve")


@lru_cache(32)
def _turns(train: str, lag: float) -> np.ndarray:
    """After each round, the turns about y + i z for a `phase` of 1. `lag` is in gates."""
    rabi = np.concatenate([_cosine(length) for length in TRAINS[train]])
    angle = math.tau / _STEPS * (np.cumsum(rabi) - rabi / 2)
    kept, rounds = math.exp(-1 / (lag * _STEPS)), _MOST_ROUNDS
    power = np.tile(rabi**2, rounds)
    after = lfilter([1 - kept], [1, -kept], power)
    # The mean over each step.
    heat = (power - np.diff(after, prepend=0) * lag * _STEPS).reshape(rounds, -1)
    # A qubit that is too high turns backwards about z.
    return np.r_[0, np.cumsum(-heat @ (np.sin(angle) + 1j * np.cos(angle)))] / _STEPS


def _cosine(length: int) -> np.ndarray:
    """As a share of the peak of the shortest."""
    count = abs(length) * _STEPS
    return np.sin(math.pi * (np.arange(count) + 0.5) / count) ** 2 / length
