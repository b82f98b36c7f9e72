"""A resonator's field under a square tone, in units of its steady field on resonance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.observed import Observed

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(8)


def pole(detuning: np.ndarray | float, linewidth: np.ndarray | float) -> np.ndarray:
    """The complex rate at which the field settles. `detuning` is the tone less the resonator."""
    return np.asarray(math.pi * (linewidth + 2j * detuning))


def mean_field(
    detuning: np.ndarray, linewidth: np.ndarray | float, window: float | None
) -> np.ndarray:
    """Over a window that opens with the tone, or with no window in the steady state."""
    rate = pole(detuning, linewidth)
    return math.pi * linewidth * (_area(rate, window) / window if window else 1 / rate)


def mean_field_decaying(
    detuning: np.ndarray, shift: float, linewidth: float, window: float, decays: float
) -> np.ndarray:
    """For a qubit that starts in state 1, which moves the line by `shift`. `decays` is T / T1."""
    zero, one = pole(detuning, linewidth)[:, None], pole(detuning - shift, linewidth)[:, None]
    parts = (_NODES + 1) / 2
    before, after = window * parts, window * (1 - parts)
    carried = np.expm1(-one * before) / one * np.expm1(-zero * after) / zero
    chances = _NODE_WEIGHTS / 2 * decays * np.exp(-decays * parts)
    jumped = (_area(one, before) + carried + _area(zero, after)) @ chances
    return math.pi * linewidth * (jumped + math.exp(-decays) * _area(one[:, 0], window)) / window


def highest_field(detuning: np.ndarray, linewidth: float) -> np.ndarray:
    """Off resonance, the field overshoots before it settles."""
    ratio = 2 * np.abs(detuning)[..., None] / linewidth
    times = np.linspace(0, 1, 40) * np.minimum(math.pi / np.maximum(ratio, 1e-9), 12)
    return np.abs(np.expm1(-(1 + 1j * ratio) * times) / (1 + 1j * ratio)).max(axis=-1)


def _area(rate: np.ndarray, time: np.ndarray | float) -> np.ndarray:
    return (time + np.expm1(-rate * time) / rate) / rate


@dataclass(frozen=True, eq=False)
class Mixed:
    """A fit of complex signals by `columns(values) @ coefficients`."""

    solution: Solution
    coefficients: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        real, imaginary = self.solution.fitted.reshape(2, -1)
        return real + 1j * imaginary


def solve_mixed(
    columns: Callable[[Values], np.ndarray], free: Mapping[str, Free], signals: np.ndarray
) -> Mixed:
    """The complex coefficients are solved for at each step, so they need no start."""

    def coefficients(basis: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(basis, signals, rcond=1e-9)[0]

    def model(values: Values) -> np.ndarray:
        basis = columns(values)
        return stacked(basis @ coefficients(basis))

    solution = solve(model, free, Observed(stacked(signals + 0j)))
    return Mixed(solution, coefficients(columns(solution.values)))


def stacked(signals: np.ndarray) -> np.ndarray:
    return np.concatenate([signals.real, signals.imag]) if np.iscomplexobj(signals) else signals
