"""The phase that a square flux pulse gives a qubit, through its line and its arc."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.setup import Setup
from qeed_lab.fitting.least_squares import Values
from qeed_lab.pulses.flux_line import RISE_OVER_WIDTH

# The wait on each side of a flux pulse, so that its edges stay clear of the gates.
GAP = 20e-9
# A qubit keeps this far from a neighbour: in units of their g, and in Hz.
_CLEAR_IN_G, _CLEAR = 7, 20e6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FINEST = 0.2e-9

Settling = Iterable[tuple[float, float]]


class Neighbours(NamedTuple):
    """The frequency of each coupled qubit, and its g at rest."""

    frequencies: np.ndarray
    couplings: np.ndarray

    @classmethod
    def of(cls, setup: Setup, qubit: str) -> "Neighbours":
        rows = []
        for name, key in setup.neighbours(qubit).items():
            each = setup.couplers[key]
            g = each.coupling_at(each.idle_voltage) if each.kind == "coupler" else each.coupling
            rows.append((setup.qubits[name].frequency, abs(float(g))))
        return cls(*np.reshape(rows, (-1, 2)).T)

    def push(self, frequency: Any) -> Any:
        """How far they repel a qubit at this frequency."""
        apart = (frequency - each for each in self.frequencies)
        pairs = zip(apart, self.couplings, strict=True)
        return sum(g**2 * each / (each**2 + g**2) for each, g in pairs if g)

    def are_clear_of(self, frequency: Any) -> Any:
        apart = np.abs(np.asarray(frequency)[..., None] - self.frequencies)
        return np.all(apart > np.maximum(_CLEAR_IN_G * self.couplings, _CLEAR), axis=-1)


class SquarePulses:
    """`chip(values)` gives the arc, the rise time and the settling that some parameters stand for.

    The parameter `phase` is what the echo has with no pulse. A tail counts until `after` the pulse.
    """

    def __init__(
        self,
        volts: np.ndarray,
        durations: np.ndarray,
        after: float,
        neighbours: Neighbours,
        chip: Callable[[Values], tuple[Arc, float, Settling]],
    ) -> None:
        self.volts, self.durations, self.chip = volts, durations, chip
        self._neighbours = neighbours
        lengths, self._length_of = np.unique(durations, return_inverse=True)
        # On both sides of each edge, with the nodes closest together at the edge.
        times, weights, half = [], [], lengths[:, None] / 2
        for edge, reach in (0, 0 * half - GAP), (0, half), (2 * half, -half), (2 * half, after):
            end = np.arcsinh((reach + 0 * half) / _FINEST)
            stretched = end * (_NODES + 1) / 2
            times.append(edge + _FINEST * np.sinh(stretched))
            weights.append(_FINEST * np.cosh(stretched) * np.abs(end) * _WEIGHTS / 2)
        self._since_edges = np.array([np.hstack(times), np.hstack(times) - lengths[:, None]])
        self._weights = np.hstack(weights)[self._length_of]
        self._response = lru_cache(64)(self._tail)

    def _tail(self, rise_time: float, time: float) -> np.ndarray:
        """exp(-t / time) from each edge on, through Gaussian edges."""
        width, t = max(rise_time / RISE_OVER_WIDTH, 1e-13), self._since_edges
        up, down = np.exp(
            (width / time) ** 2 / 2 - t / time + special.log_ndtr(t / width - width / time)
        )
        return up - down

    def phases(self, values: Values) -> np.ndarray:
        arc, rise_time, settling = self.chip(values)
        shape = self._response(rise_time, math.inf)
        shape = shape + sum(share * self._response(rise_time, time) for share, time in settling)
        shift = arc.shift_at(self.volts[:, None] * shape[self._length_of])
        shift += self._neighbours.push(arc.frequency + shift) - self._neighbours.push(arc.frequency)
        return values["phase"] + math.tau * np.sum(shift * self._weights, axis=1)

    def per_quantum(self, values: Values) -> np.ndarray:
        arc = self.chip(values)[0]
        return math.tau * self.durations * arc.period * arc.slope_at(self.volts)

    def is_clear(self, values: Values) -> np.ndarray:
        return self._neighbours.are_clear_of(self.chip(values)[0].frequency_at(self.volts))
