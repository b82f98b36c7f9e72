"""What a measurement's own data say against it."""

from collections.abc import Iterable

import numpy as np
from scipy.special import chdtrc

from qeed_lab.compiler.schedule import Reading
from qeed_lab.device.setup import Setup
from qeed_lab.runs.measurement import Measurement, shots_taken
from qeed_lab.runs.selecting import UNTOLD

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
    is_selected = measurement.kept is not None
    if is_selected and measurement.complete:
        doubts += _about_selection(measurement)
    if (
        measurement.has_counts
        and not is_selected
        and (shots_taken(measurement).min() < _LEAST_OF_SHOTS * measurement.shots)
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


def nothing_kept(measurement: Measurement) -> tuple[str, str] | None:
    """What is wrong if a point has no shot left, and the next step."""
    if not (empty := np.flatnonzero(measurement.kept_share == 0)).size:
        return None
    points = len(measurement.readings)
    where = f" at {len(empty):,} of {points:,} points, first at point {empty[0] + 1}"
    found = f"post-selection kept no shot{where * (len(empty) < points)}"
    return found, "Check `keep` and the readout's threshold, or take more shots"


def unselected(measurement: Measurement, readings: Iterable[Reading]) -> list[str]:
    """The routines that find a threshold must run before there is one."""
    if measurement.all_states is None:
        return []
    first = dict(zip(measurement.reading_names, measurement.all_states[-1, 0], strict=True))
    untold: dict[str, list[str]] = {}
    for each in readings:
        if each.keep is not None and first.get(each.key) == UNTOLD:
            untold.setdefault(each.name, []).append(each.qubit)
    return [
        f"the shots are not selected by the reading {name!r} of {', '.join(qubits)}, since no "
        "discriminator suits it yet"
        for name, qubits in untold.items()
    ]


def _about_selection(measurement: Measurement) -> list[str]:
    shares, empty = measurement.kept_share, nothing_kept(measurement)
    mean, doubts = shares.mean(), [". ".join(empty)] if empty else []
    scatter = measurement.shots * np.sum((shares - mean) ** 2)
    chi2 = scatter / (mean * (1 - mean) + 0.5 / measurement.shots)
    if len(shares) > 1 and chdtrc(len(shares) - 1, chi2) < _CHANCE:
        doubts.append(
            f"the share of shots that post-selection kept changes along the sweep, from "
            f"{shares.min():.1%} to {shares.max():.1%}, by more than shot noise"
        )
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
    if not shots.all():
        return False
    mean = np.average(p1, weights=shots)
    chi2 = shots @ (p1 - mean) ** 2 / (mean * (1 - mean) + 0.5 / shots.mean())
    return len(p1) >= _FEWEST_POINTS and bool(chdtrc(len(p1) - 1, chi2) > _CHANCE)
