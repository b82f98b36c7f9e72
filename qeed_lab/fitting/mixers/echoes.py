"""A Stark shift from the phases of ever longer echoes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qeed_lab.fitting.causes import no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.plots.panels import Curve, Panel, Points

PHASES = 5
_CLEAR_OF_NOISE = 3.0
# In rad: what edges that are not quite adiabatic add to a phase's error.
_PHASE_FLOOR = 0.02
# In rad: how well a phase must be foreseen for its whole turns to be sure, or else how well met.
_FORESEEN, _LARGEST_MISS = 0.9, 1.3


class Shift(NamedTuple):
    """In Hz, with the phases that it was fitted to."""

    value: float
    error: float
    points: Points
    line: Curve


def echoes_in(readings: np.ndarray) -> np.ndarray:
    """Each echo as a complex number. It turns twice as far as the refocusing pulse."""
    turns = np.exp(1j * math.tau * 2 * np.arange(PHASES) / PHASES)
    return readings.reshape(-1, PHASES) @ turns * 2 / PHASES


def shift_of(label: str, lengths: np.ndarray, echoes: np.ndarray, noise: float) -> Shift:
    """Each length's whole turns follow from the line through the shorter ones."""
    times, group, repeats = np.unique(lengths, return_inverse=True, return_counts=True)
    means = np.array([echoes[group == k].mean() for k in range(len(times))])
    blur = noise / np.sqrt(repeats) / np.maximum(np.abs(means), 1e-300)
    errors, phases = np.hypot(blur, _PHASE_FLOOR), np.angle(means)
    if blur[:2].max() > 1 / _CLEAR_OF_NOISE:
        raise Unfittable(
            no_signal("there is no echo", "The qubit's frequency and gain must be roughly known")
        )
    phases[1] = phases[0] + math.remainder(phases[1] - phases[0], math.tau)
    design, used = np.stack([times**0, times / times[-1]], axis=1), [0, 1]

    def line() -> tuple[np.ndarray, np.ndarray]:
        weighted = design[used] / errors[used, None]
        covariance = np.linalg.inv(weighted.T @ weighted)
        terms = covariance @ weighted.T @ (phases / errors)[used]
        chi2 = np.sum(((phases - design @ terms) / errors)[used] ** 2)
        return terms, covariance * max(chi2 / max(len(used) - 2, 1), 1)

    for k in range(2, len(times)):
        terms, covariance = line()
        miss = math.remainder(phases[k] - design[k] @ terms, math.tau)
        doubt = math.sqrt(design[k] @ covariance @ design[k] + errors[k] ** 2)
        is_foreseen = doubt < _FORESEEN or (doubt < 2 * _FORESEEN and abs(miss) < _LARGEST_MISS)
        if blur[k] < 1 / _CLEAR_OF_NOISE and is_foreseen:
            phases[k] = design[k] @ terms + miss
            used.append(k)
    terms, covariance = line()
    fitted, to_hertz = design[used] @ terms - terms[0], 1 / (math.tau * times[-1])
    return Shift(
        terms[1] * to_hertz,
        math.sqrt(covariance[1, 1]) * to_hertz,
        Points(label, times[used], phases[used] - terms[0], errors[used], fitted),
        Curve(label, times[used], fitted),
    )


def panel_of(title: str, shifts: Iterable[Shift]) -> Panel:
    series = tuple(each for shift in shifts for each in (shift.points, shift.line))
    return Panel(title, "length of each tone", "s", "phase of the echo", series, "rad")
