"""A quick model of whole shots under slow noise: each pulse as a rotation for each detuning."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, RectBivariateSpline

from qeed_lab.device.setup import QubitSettings
from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.geometry.spectra import incoherent_error
from qeed_lab.pulses import Gate, NoiseSpectrum, Pulse

# In units of 1 / duration. More noise than this leaves no gate to speak of.
MOST_NOISE = 0.4
_REACH, _TABLE_POINTS = 2.0, 161
# The drag of a perfect line, and by how much more it must differ to be put down to the line.
_OWN_DRAG, _LINE_SHOWS = 0.53, 0.15
_USUAL_SHOT = 10e-6

NODES = np.linspace(-4.5, 4.5, 61)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()


class Turn(NamedTuple):
    """The unitary [[a, -b*], [b, a*]]. Both may be arrays."""

    a: Any
    b: Any

    @classmethod
    def about_x(cls, angle: Any) -> "Turn":
        return cls(np.cos(angle / 2) + 0j, -1j * np.sin(angle / 2))

    @classmethod
    def about_z(cls, angle: Any) -> "Turn":
        return cls(np.exp(-0.5j * angle), 0j * angle)

    @classmethod
    def of(cls, gate: Gate) -> "Turn":
        (x, y, z), half = gate.axis, gate.angle / 2
        return cls(math.cos(half) - 1j * z * math.sin(half), (y - 1j * x) * math.sin(half))

    def then(self, later: "Turn") -> "Turn":
        a, b = later
        return Turn(a * self.a - np.conj(b) * self.b, b * self.a + np.conj(a) * self.b)

    def times(self, count: Any) -> "Turn":
        half = np.arccos(np.clip(self.a.real, -1 + 1e-15, 1 - 1e-15))
        ratio = np.sin(count * half) / np.sin(half)
        return Turn(np.cos(count * half) + 1j * ratio * self.a.imag, ratio * self.b)

    @property
    def undone(self) -> "Turn":
        return Turn(np.conj(self.a), -self.b)

    @property
    def p1(self) -> np.ndarray:
        return np.abs(self.b) ** 2

    def infidelity(self, gate: Gate) -> np.ndarray:
        return 2 / 3 * np.maximum(1 - self.then(Turn.of(gate).undone).a.real ** 2, 0)


class Response:
    """What a pulse does at any detuning. A plain one is taken to be perfect on resonance."""

    def __init__(
        self, pulse: Pulse, qubit: QubitSettings, *, centre: float = 0.0, gain: float = 1.0
    ) -> None:
        if (slope := line_drag(qubit)) and pulse.shape.kind != "steps":
            pulse = pulse.with_drag(pulse.drag - slope, qubit.anharmonicity)
        reach = _REACH / pulse.duration + abs(centre)
        self._detunings = reach * np.linspace(-1, 1, _TABLE_POINTS)
        turn = _modelled(pulse, qubit, self._detunings, gain)
        if pulse.shape.kind == "cosine":
            resonant = _modelled(pulse, qubit, np.zeros(1), 1.0)
            turn = turn.then(resonant.undone).then(Turn.of(pulse.gate))
        self._spline = CubicSpline(self._detunings, np.stack(turn), axis=1)

    def __call__(self, detunings: Any) -> Turn:
        a, b = self._spline(np.clip(detunings, self._detunings[0], self._detunings[-1]))
        size = np.hypot(np.abs(a), np.abs(b))
        return Turn(a / size, b / size)


def _modelled(pulse: Pulse, qubit: QubitSettings, detunings: np.ndarray, gain: float) -> Turn:
    model = qubit_model(qubit.anharmonicity, detuning=detunings, gain=gain)
    block = model.propagator(pulse)[:, :2, :2]
    common = np.exp(-0.5j * np.unwrap(np.angle(np.linalg.det(block))))
    return Turn(block[:, 0, 0] * common, block[:, 1, 0] * common)


def line_drag(qubit: QubitSettings) -> float:
    """The part of the qubit's drag that undoes its line's slope, and so suits every pulse."""
    excess = qubit.drag - _OWN_DRAG
    return excess if qubit.drag and abs(excess) > _LINE_SHOWS else 0.0


def _within_a_batch(qubit: QubitSettings) -> NoiseSpectrum:
    return qubit.noise.model_copy(update={"drift": 0.0})


def slow_noise(qubit: QubitSettings) -> float:
    """The standard deviation of its frequency from shot to shot; 0 unless that was measured."""
    if not (qubit.t2_star or qubit.noise_spectrum):
        return 0.0
    return _within_a_batch(qubit).spread(qubit.t2_star or _USUAL_SHOT)


def fast_error(pulse: Pulse, qubit: QubitSettings) -> float:
    """The 1 - F from relaxation, and from all frequency noise but the `slow_noise`."""
    return incoherent_error(pulse, qubit.t1, _within_a_batch(qubit), held=slow_noise(qubit))


def noise_error(pulse: Pulse, qubit: QubitSettings) -> float:
    """The mean 1 - F that the qubit's slow noise gives this pulse."""
    if not (noise := slow_noise(qubit)):
        return 0.0
    return float(Response(pulse, qubit)(noise * NODES).infidelity(pulse.gate) @ WEIGHTS)


def least_error(pulse: Pulse, qubit: QubitSettings) -> float:
    """What no calibration removes, as far as it is known."""
    return fast_error(pulse, qubit) + noise_error(pulse, qubit)


def _stepped(areas: np.ndarray, phase: np.ndarray) -> Turn:
    """Hard pulses of these angles, with `phase` rad of detuning around each."""
    half = Turn.about_z(-phase / 2)
    turn = Turn(1 + 0j, 0j)
    for area in areas:
        size = np.abs(area)
        kick = Turn(np.cos(size / 2), -0.5j * area * np.sinc(size / math.tau))
        turn = turn.then(half).then(kick).then(half)
    return turn


def fringe_kernel(quarter: Pulse, steps: int = 24) -> tuple[np.ndarray, np.ndarray]:
    """Lags and weights: between two such pulses, a fringe is the sum of those at delay + lag.

    That is exact at any detuning, so that its mean over Gaussian noise has a closed form.
    """
    step, count = quarter.duration / steps, 4 * steps + 1
    areas = math.tau * step * quarter.envelope(step * (np.arange(steps) + 0.5))
    a, b = _stepped(areas, math.tau * np.arange(count) / count)
    weights = np.fft.fft(4 * np.abs(b) ** 2 * a**2) / count
    kept = np.abs(weights) > 1e-4
    return (step * count * np.fft.fftfreq(count))[kept], weights[kept] / weights.sum()


def cosine_flip(angles: np.ndarray, blur: float) -> np.ndarray:
    """P1 after a cosine pulse, where `blur` is the noise times its duration."""
    upper = NODES[len(NODES) // 2 :: 2]
    weights = np.exp(-(upper**2) / 2) * np.where(upper, 2, 1)
    return _cosine_table().ev(np.abs(angles)[:, None], blur * upper) @ weights / weights.sum()


@cache
def _cosine_table(steps: int = 96) -> RectBivariateSpline:
    angles, detunings = math.pi * np.linspace(0, 24, 241), np.linspace(-0.4, 6, 65)
    shares = 2 * np.sin(math.pi * (np.arange(steps) + 0.5) / steps) ** 2 / steps
    turn = _stepped(shares[:, None, None] * angles[:, None], math.tau * detunings / steps)
    return RectBivariateSpline(angles, detunings, turn.p1)
