"""What a measurement's own data say against it."""

import numpy as np
from scipy.special import chdtrc

from qeed_lab.device.setup import Setup
from qeed_lab.runs.measurement import Measurement, shots_taken

_FEWEST_POINTS = 5
_CHANCE = 1e-4
_LEAST_OF_USUAL = 0.9
_LEAST_CONTRAST = 0.5
_LEAST_OF_SHOTS = 0.5


def doubts_about(measurement: Measurement) -> list[str]:
    doubts = []
    if measurement.has_counts and shots_taken(measurement).max() > measurement.shots:
        doubts.append(
            "the readout's counts add up to more than the shots. If they are I and Q, give I + 1j Q"
        )
    if measurement.has_counts and (
        shots_taken(measurement).min() < _LEAST_OF_SHOTS * measurement.shots
    ):
        doubts.append(
            "the readout's counts add up to less than half the shots. Unless it post-selects, "
            "check that it gives how often each state was read"
        )
    if measurement.routine == "sequence" and measurement.complete and measurement.has_counts:
        advice = frame_advice(measurement.setup, measurement.subject)
        if advice and all(_is_flat(p1, shots_taken(measurement)) for p1 in measurement.p1.values()):
            doubts.append(f"no signal: the points differ by no more than shot noise. {advice}")
    return doubts


def weak_signal(measurement: Measurement) -> str | None:
    """Of a measurement that should reach both states."""
    qubit = measurement.subject
    usual, advice = measurement.setup.qubits[qubit].contrast, frame_advice(measurement.setup, qubit)
    least = _LEAST_OF_USUAL * usual if usual else _LEAST_CONTRAST * bool(advice)
    span = float(np.ptp(measurement.p1[qubit]))
    if not span < least:
        return None
    expected = f", where {qubit}'s contrast is {usual:.2f}" if usual else ""
    return f"a weak signal: P1 spans only {span:.2f}{expected}. {advice or 'Check the readout'}"


def frame_advice(setup: Setup, qubit: str) -> str:
    """What else than the qubit may be wrong, on a station that has frames or triggers."""
    settings = setup.qubits[qubit]
    frames = [key for key in ("prepare", "measure") if getattr(settings, key)]
    followers = [name for name, timing in setup.timings.items() if timing.trigger]
    suspects = [f"the levels in {qubit}'s {' and '.join(frames)} steps"] * bool(frames)
    suspects += [f"the trigger_latency of {' and '.join(followers)}"] * (
        len(setup.timings) > 1 and bool(frames and followers)
    )
    return f"Check {', and '.join(suspects)}" if suspects else ""


def _is_flat(p1: np.ndarray, shots: np.ndarray) -> bool:
    mean = np.average(p1, weights=shots)
    chi2 = shots @ (p1 - mean) ** 2 / (mean * (1 - mean) + 0.5 / shots.mean())
    return len(p1) >= _FEWEST_POINTS and bool(chdtrc(len(p1) - 1, chi2) > _CHANCE)
