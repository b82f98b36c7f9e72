"""Checking a design with other code and on a finer grid than the search used."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qeed_lab.design.problem import Problem
from qeed_lab.design.protocol import EXTENDED_DETUNING
from qeed_lab.design.ranges import gaussian_nodes
from qeed_lab.design.search import through_line
from qeed_lab.dynamics.devices import Device, qubit_model, sampled_infidelity
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import PAIR_GATES


@dataclass(frozen=True, repr=False, kw_only=True)
class Design:
    """A pulse with its checked figures. If a target was missed, `reason` says what to relax.

    `worst_infidelity` is the coherent 1 - F over the range asked for, or over one standard
    deviation of noise. `cost` is the paper's; `expected_error` includes decoherence.
    """

    pulse: Pulse
    worst_infidelity: float
    cost: float | None = None
    expected_error: float | None = None
    plain_expected_error: float | None = None
    reason: str = ""

    @property
    def ok(self) -> bool:
        """Whether the target was met."""
        return not self.reason

    def __repr__(self) -> str:
        parts = [self.pulse.summary, f"worst 1 - F = {self.worst_infidelity:.2g}"]
        if self.expected_error is not None:
            parts.append(f"expected error {self.expected_error:.2g}")
        if self.reason:
            parts.append(f"target missed: {self.reason}")
        return f"<Design {', '.join(parts)}>"

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, in SI."""
        figures = ("worst_infidelity", "cost", "expected_error", "plain_expected_error")
        return {
            "ok": self.ok,
            "reason": self.reason or None,
            "duration_s": self.pulse.duration,
            "max_rabi_Hz": self.pulse.max_rabi,
            **{name: getattr(self, name) for name in figures if getattr(self, name) is not None},
        }


def worst_infidelity(problem: Problem, pulse: Pulse) -> float:
    request = problem.request
    reach = request.reach or problem.static_noise
    spread = request.amplitude_error or request.amplitude_noise or 0.0
    count = 1 if not reach else (41 if spread else 121) + 8 * math.ceil(problem.detuning)
    gains = 1 + np.linspace(-spread, spread, 1 if not spread else 9 if reach else 61)
    detunings = request.centre + np.linspace(-reach, reach, count)
    return float(_infidelity(problem, pulse, detunings, gains).max())


def expected_error(problem: Problem, pulse: Pulse) -> float:
    request = problem.request
    detunings, along = gaussian_nodes(problem.static_noise, 21 + 2 * math.ceil(problem.detuning))
    errors, across = gaussian_nodes(request.amplitude_noise, 7)
    coherent = across @ _infidelity(problem, pulse, detunings, 1 + errors) @ along
    if fast := request.fast_noise(pulse.duration):
        from qeed_lab.geometry.spectra import incoherent_error  # slow to load

        coherent += incoherent_error(pulse, None, fast)
    return float(coherent) + request.decay_error(pulse.duration)


def paper_cost(pulse: Pulse, protocol: str) -> tuple[float, float]:
    """1 - F, and the paper's cost: that plus the error distances (and area) over the duration."""
    from qeed_lab.geometry import error_curve  # slow to load, and only the paper's cost needs it

    loss = distance = 0.0
    extra = [EXTENDED_DETUNING / (math.tau * pulse.duration)] if protocol == "extended" else []
    for detuning in [0.0, *extra]:
        for axis in "xyz" if protocol == "all-axes" else "z":
            curve = error_curve(pulse, axis, detuning=detuning)
            distance += curve.distance
        loss = max(loss, curve.infidelity)
        distance += curve.infidelity
    return loss, distance + (float(np.linalg.norm(curve.area)) if protocol == "second-order" else 0)


def _infidelity(problem: Problem, pulse: Pulse, detunings: np.ndarray, gains: np.ndarray) -> Any:
    request = problem.request
    if request.pair_gate and request.line_response is None:
        return _pair_model(request.pair_gate, detunings, gains[:, None]).infidelity(
            pulse, rate=request.rate
        )
    levels = {"levels": problem.levels + 1} if request.anharmonicity else {}
    qubit = qubit_model(request.anharmonicity, detuning=detunings, gain=gains[:, None], **levels)
    if request.rate is None:
        return qubit.infidelity(pulse)
    samples = pulse.sample(request.rate)
    delivered = through_line(problem, samples)
    margin = (len(delivered) - len(samples)) // 2
    return sampled_infidelity(qubit, delivered, request.rate, pulse.envelope_unitary, margin)


def _pair_model(gate: str, differences: np.ndarray, gains: np.ndarray) -> Device:
    """Under the paper's assumptions: two levels each, so no ZZ from a transmon's third."""
    from qeed_lab.dynamics.pairs import DoubleDot, TransmonPair

    if PAIR_GATES[gate].by_exchange:
        return DoubleDot(zeeman_difference=differences, gain=gains, control="exchange")
    unused: dict[str, Any] = {"anharmonicity_1": -1e9, "anharmonicity_2": -1e9, "levels": 2}
    return TransmonPair(frequency_difference=differences, gain=gains, control="coupler", **unused)
