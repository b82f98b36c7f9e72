"""Randomised benchmarking, standard and for leakage."""

from collections import abc
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import MAX_POINTS, RoutineOptions, Seed, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.reset import is_in_doubt
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.dynamics.devices import decoherence_error
from qeed_lab.files.schema import whole
from qeed_lab.fitting.benchmarking import judged_decays, with_leakage
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.noisy_decays import fit_noisy_decays, noise_matters
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rb_decays import RbDecays, fit_rb_decays
from qeed_lab.fitting.results import Estimate, Fit, not_negative
from qeed_lab.fitting.rotations import noise_error
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.cliffords import PULSES_PER_CLIFFORD, random_cliffords

_LONGEST_BY_DEFAULT, _UNKNOWN_ERROR = 600, 1e-3
_WORST_CONFUSION = 100

SequenceCount = Annotated[int, whole(4, MAX_POINTS)]
LengthCount = Annotated[int, whole(3, MAX_POINTS)]


class Options(RoutineOptions):
    span: Annotated[int | None, whole(3, 100_000)] = None
    """The most Cliffords in a sequence."""
    points: LengthCount = 6
    sequences: SequenceCount = 12
    """For each length."""
    seed: Seed = 0


class LeakageOptions(Options):
    sequences: Annotated[int, whole(2, MAX_POINTS)] = 8
    shots: Shots = 2000


def expected_error(target: Target) -> float:
    """Per Clifford, from decoherence and slow noise: only to choose the lengths by."""
    return decay_by(target.pulse("X90"), target) or _UNKNOWN_ERROR


def decay_by(pulse: Pulse, target: Target) -> float:
    """Slow noise counts less, since the shots that it spares keep their signal for long."""
    qubit = target.qubit
    return decoherence_error(pulse.duration, qubit.t1, qubit.t2) + noise_error(pulse, qubit) / 2


def lengths_for(error: float, span: int | None, points: int) -> list[int]:
    """From 1 up to `span`; by default to where about half the signal is left."""
    longest = span or min(max(round(0.3 / error), 8), _LONGEST_BY_DEFAULT)
    spread = np.linspace(0, 1, points) ** 2
    return sorted({1 + round((longest - 1) * part) for part in spread.tolist()})


def random_cases(
    target: Target,
    lengths: abc.Sequence[int],
    sequences: int,
    random: np.random.Generator,
    interleaved: tuple[Sequence, Gate] | None = None,
    **row: Any,
) -> Iterator[Case]:
    """Every second sequence ends in state 1, so that the asymptote is measured, not assumed."""
    steps, gate = interleaved or (None, None)
    for number in range(sequences):
        for length in lengths:
            indices = random_cliffords(random, length, number % 2, gate)
            played = Sequence().cliffords(indices, qubit=target.name, interleave=steps)
            yield played, {"n_cliffords": length, "final": number % 2, **row}


def plan(target: Target, options: Options) -> Plan:
    """`sequences` at each of `points` lengths. Length m plays m + 1 Cliffords."""
    lengths = lengths_for(expected_error(target), options.span, options.points)
    cases = random_cases(target, lengths, options.sequences, np.random.default_rng(options.seed))
    return plan_of(
        target,
        cases,
        options.shots,
        references_first=True,
        references=is_in_doubt(target),
        seed=options.seed,
    )


def plan_leakage(target: Target, options: LeakageOptions) -> Plan:
    """Each sequence is played to end in 0 and in 1. What reads as 0 in neither has leaked."""
    random, cases = np.random.default_rng(options.seed), list[Case]()
    for number in range(options.sequences):
        for length in lengths_for(expected_error(target), options.span, options.points):
            own = random.integers(2**53)
            for final in (0, 1):
                indices = random_cliffords(np.random.default_rng(own), length, final)
                row = {"n_cliffords": length, "final": final, "sequence": number}
                cases.append((Sequence().cliffords(indices, qubit=target.name), row))
    return plan_of(
        target,
        cases,
        options.shots,
        references_first=True,
        references=is_in_doubt(target),
        seed=options.seed,
    )


def decays_in(measurement: Measurement) -> RbDecays:
    if noise_matters(believed_qubit(measurement)):
        return fit_noisy_decays(measurement)
    return fit_rb_decays(sweep_of_measurement(measurement, "n_cliffords"))


def _fit_standard(decays: RbDecays, ours: bool) -> Fit:
    values = {"error_per_clifford": (each := not_negative(decays.error(0)))}
    if ours:
        values["error_per_gate"] = Estimate(
            each.value / PULSES_PER_CLIFFORD, each.error / PULSES_PER_CLIFFORD
        )
    return judged_decays(decays, values, [""])


def fit(measurement: Measurement) -> Fit:
    return _fit_standard(decays_in(measurement), True)


def fit_leakage(measurement: Measurement) -> Fit:
    sweep = sweep_of_measurement(measurement, "n_cliffords")
    sweep = sweep[np.lexsort((sweep.labels["final"], sweep.labels["sequence"], sweep.x))]
    require_every_point(measurement, "leakage needs all its points")
    if leaked := _in_state_2(measurement):
        # Leaked shots never read as 0, which would tilt the asymptote that the decay is fitted to.
        tilt = leaked.y[np.unique(sweep.x, return_inverse=True)[1]] / 2
        sigma = sweep.data.noise(sweep.y)
        sweep = replace(sweep, data=Observed(sweep.y - tilt, sigma=sigma, is_population=True))
    # One sequence's two ends share their coherent error, so only one of them counts here.
    decays = fit_rb_decays(sweep[sweep.labels["final"] == sweep.labels["sequence"] % 2])
    found = _fit_standard(decays, True)
    # Leakage is what is asked for here, so gates too good to decay are no reason to refuse.
    found = replace(found, reason="") if found.cause is Cause.TOO_SHORT else found
    if not found.ok:
        return found
    lost = leaked or _in_neither(sweep, 2 * decays.solution.values["amplitude"])
    return with_leakage(found, np.unique(sweep.x), lost)


def _in_state_2(measurement: Measurement) -> Observed | None:
    """By length, the share in state 2, if that was read and the readout's confusion is known."""
    confusion = np.array(believed_qubit(measurement).confusion or ())
    if not measurement.has_counts or not confusion.shape == (3, 3) == (
        3,
        *measurement.readings.shape[1:],
    ):
        return None
    if np.linalg.cond(confusion) > _WORST_CONFUSION:
        return None
    worth, counts = np.linalg.inv(confusion)[:, 2], measurement.readings
    shares = counts @ worth / counts.sum(axis=1)
    means, errors = [], []
    for length in np.unique(measurement.columns["n_cliffords"]):
        rows = measurement.columns["n_cliffords"] == length
        rows &= measurement.columns.get("kind", "data") == "data"
        total = counts[rows].sum(axis=0) + 0.5
        by_shots = (
            total @ worth**2 / total.sum() - (total @ worth / total.sum()) ** 2
        ) / total.sum()
        # A sequence's two ends share their coherent leakage, so they count as one.
        pairs = np.bincount(measurement.columns["sequence"][rows], shares[rows]) / 2
        means.append(pairs.mean())
        errors.append(max(by_shots, pairs.var(ddof=1) / len(pairs)) ** 0.5)
    return Observed(np.array(means), sigma=np.array(errors))


def _in_neither(sweep: Sweep, contrast: float) -> Observed:
    """By length, the share that reads as 0 at neither end of a sequence."""
    _, group = np.unique(sweep.x, return_inverse=True)
    rows = np.bincount(group)
    lost = 2 * np.bincount(group, sweep.data.y) / rows / contrast
    noise = sweep.data.noise(sweep.data.y) if sweep.data.has_errors else None
    sigma = (
        None if noise is None else 2 * np.sqrt(np.bincount(group, noise**2)) / rows / abs(contrast)
    )
    return Observed(lost - lost[0], sigma=sigma)


STANDARD = Routine("rb", Options, plan, fit)
LEAKAGE = Routine("leakage_rb", LeakageOptions, plan_leakage, fit_leakage)
