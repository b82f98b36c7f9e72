"""The one planner of randomised benchmarking. A routine only says which curves it wants."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np

from qeed_lab.calibration.options import MAX_POINTS, RoutineOptions, Seed
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.reset import is_in_doubt
from qeed_lab.calibration.routine import Pair, Target
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.files.schema import whole
from qeed_lab.fitting.rotations import fast_error, noise_error
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.cliffords import random_cliffords

_LONGEST_BY_DEFAULT, _UNKNOWN_ERROR = 600, 1e-3

SequenceCount = Annotated[int, whole(4, MAX_POINTS)]
LengthCount = Annotated[int, whole(3, MAX_POINTS)]

Draw = Callable[[np.random.Generator, int, int], Sequence]
"""From a length and a final state, 0 or 1: random Cliffords, and one more that ends there."""


class RbOptions(RoutineOptions):
    span: Annotated[int | None, whole(3, 100_000)] = None
    """The most Cliffords in a sequence."""
    points: LengthCount = 6
    sequences: SequenceCount = 12
    """For each length."""
    seed: Seed = 0


class RbCurve(NamedTuple):
    """One decay. Its lengths suit the `error` expected of a step, and `row` labels its points."""

    draw: Draw
    error: float
    row: Mapping[str, int] = {}


def plan_rb(
    target: Target | Pair,
    curves: list[RbCurve],
    options: RbOptions,
    /,
    *,
    both_ends: bool = False,
    **rest: Any,
) -> Plan:
    """Every second sequence ends in state 1, so that the asymptote is measured, not assumed.

    With `both_ends`, each sequence is played to both states. `rest` is for `plan_of`.
    """
    random = np.random.default_rng(options.seed)
    drawn = [list(_cases(curve, options, random, both_ends)) for curve in curves]
    # The curves take turns, so that a drift does not pass for a difference between them.
    places = [(k / len(cases), case) for cases in drawn for k, case in enumerate(cases)]
    mixed = [case for _, case in sorted(places, key=lambda each: each[0])]
    rest.setdefault("references", isinstance(target, Target) and is_in_doubt(target))
    return plan_of(target, mixed, options.shots, references_first=True, seed=options.seed, **rest)


def _cases(
    curve: RbCurve, options: RbOptions, random: np.random.Generator, both_ends: bool
) -> Iterator[Case]:
    for number in range(options.sequences):
        for length in lengths_for(curve.error, options.span, options.points):
            row = {"n_cliffords": length, "final": number % 2, **curve.row}
            if not both_ends:
                yield curve.draw(random, length, number % 2), row
                continue
            seed = random.integers(2**53)
            for final in (0, 1):
                steps = curve.draw(np.random.default_rng(seed), length, final)
                yield steps, row | {"final": final, "sequence": number}


def on_each(*qubits: str, between: Sequence | None = None, gate: Gate | None = None) -> Draw:
    """Each qubit's own Cliffords, side by side. The steps `between` them make `gate`."""

    def draw(random: np.random.Generator, length: int, final: int) -> Sequence:
        steps = Sequence()
        for qubit in qubits:
            indices = random_cliffords(random, length, final, gate)
            steps = steps.cliffords(indices, qubit=qubit, interleave=between)
        return steps

    return draw


def lengths_for(error: float, span: int | None, points: int) -> list[int]:
    """From 1 up to `span`; by default to where about half the signal is left."""
    longest = span or min(max(round(0.3 / error), 8), _LONGEST_BY_DEFAULT)
    spread = np.linspace(0, 1, points) ** 2
    return sorted({1 + round((longest - 1) * part) for part in spread.tolist()})


def expected_error(qubit: QubitSettings) -> float:
    """Per Clifford, from decoherence and slow noise: only to choose the lengths by."""
    return decay_by(qubit.gate_pulse(Gate.parse("X90"))[0], qubit) or _UNKNOWN_ERROR


def decay_by(pulse: Pulse, qubit: QubitSettings) -> float:
    """Slow noise counts less, since the shots that it spares keep their signal for long."""
    return fast_error(pulse, qubit) + noise_error(pulse, qubit) / 2
