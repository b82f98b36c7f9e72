"""The classic composite pulses, as segments of one amplitude: (angle, phase) in rad, in order."""

import math
from collections.abc import Callable

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.pulses.gates import Gate
from qeed_lab.pulses.pulse import Pulse
from qeed_lab.pulses.shapes import Steps

Segments = list[tuple[float, float]]


def _correcting_phase(angle: float) -> float:
    if angle > 2 * math.tau:
        raise InputError("BB1 and SK1 are defined up to 720 deg. Choose a smaller angle.")
    return math.acos(-angle / (2 * math.tau))


def _bb1(angle: float) -> Segments:
    phase = _correcting_phase(angle)
    return [(angle, 0), (math.pi, phase), (math.tau, 3 * phase), (math.pi, phase)]


def _sk1(angle: float) -> Segments:
    phase = _correcting_phase(angle)
    return [(angle, 0), (math.tau, -phase), (math.tau, phase)]


def _corpse(angle: float) -> Segments:
    k = math.asin(math.sin(angle / 2) / 2)
    return [(math.tau + angle / 2 - k, 0), (math.tau - 2 * k, math.pi), (angle / 2 - k, 0)]


def _scrofulous(angle: float) -> Segments:
    """Beyond a half turn, it makes the same gate the short way round."""
    angle = math.remainder(angle, math.tau)
    if abs(angle) < 1e-4:
        raise InputError("SCROFULOUS is not defined for whole turns. Use BB1 or SK1.")
    sinc, outer = 2 * math.cos(angle / 2) / math.pi, math.pi
    for _ in range(12):  # Newton's method for sin(outer) / outer = sinc
        outer -= (math.sin(outer) - sinc * outer) / (math.cos(outer) - sinc)
    first = math.acos(-math.pi * math.cos(outer) / (2 * outer * abs(math.sin(angle / 2))))
    first += math.pi if angle < 0 else 0
    return [(outer, first), (math.pi, first - math.acos(-math.pi / (2 * outer))), (outer, first)]


COMPOSITES: dict[str, tuple[Callable[[float], Segments], str]] = {
    "BB1": (_bb1, "amplitude, second order"),
    "CORPSE": (_corpse, "detuning, first order"),
    "SK1": (_sk1, "amplitude, first order"),
    "SCROFULOUS": (_scrofulous, "amplitude, first order"),
}


def composite_pulse(name: str, gate: Gate, duration: float = 50e-9) -> Pulse:
    if gate.axis[2]:
        raise InputError(f"{name} turns about an axis in the x-y plane, so it cannot make {gate}.")
    segments, robustness = COMPOSITES[name]
    angles, phases = np.array([each for each in segments(abs(gate.angle)) if each[0] > 1e-12]).T
    reached = np.r_[0, np.cumsum(angles)]
    return Pulse.checked(
        {
            "name": name,
            "gate": gate,
            "duration": duration,
            "phase": gate.azimuth + (math.pi if gate.angle < 0 else 0),
            "shape": Steps.between(reached / reached[-1], reached[-1] * np.exp(1j * phases)),
            "designed_for": {"robustness": f"{robustness}; any angle with --gate"},
        }
    )
