"""State tomography of a coupled pair. Errors of preparation, analysis and readout are taken out.

Besides the state, the same batch measures three things. Trains of layers alone give the errors of
the layers and of the readout. One CZ between two layers tells a qubit that started in 1 from one
that was misread, since only the first turns its partner. The steps are also played from 01, 10
and 11, which shows what those false starts add to the state.
"""

import itertools
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from qeed_lab.calibration.options import RoutineOptions, Shots, stated_shots
from qeed_lab.calibration.planning import in_turns, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.errors import InputError, quoted
from qeed_lab.fitting.pairs.state_model import NAMES, expectations, perfect
from qeed_lab.fitting.pairs.states import REFERENCE, Wanted, fit_state
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence, load_sequence
from qeed_lab.sequences.sequence import contents, sequence_data, sequence_from_data
from qeed_lab.sequences.steps import AcquireWindow, Measure, distinct_steps

_AXES = ["".join(pair) for pair in itertools.product("xyz", repeat=2)]
# Points for the state beyond four for each pair of axes. They go where the fidelity is decided.
_MORE_POINTS = 24
_TRAINS = 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5
_LARGEST_AMPLITUDE = 1e100


def _steps(value: Any) -> Sequence | None:
    """Without the `measure` that a file ends in. A mapping is how a run records the steps."""
    if value is None:
        return None
    if not isinstance(value, dict):
        value = sequence_data(value if isinstance(value, Sequence) else load_sequence(value))
    sequence = sequence_from_data(value, Path("steps"))
    data = sequence_data(sequence)
    if data["sweep"]:
        raise InputError("tomography needs one state, but these steps have a sweep. Take it out.")
    steps = contents(sequence)[0]
    while steps and isinstance(steps[-1], Measure) and steps[-1].keep is None:
        steps, data["steps"] = steps[:-1], data["steps"][:-1]
    if any(isinstance(step, Measure | AcquireWindow) for step in distinct_steps(steps)):
        raise InputError(
            "these steps hold a reading of their own. Take it out, or move it to `prepare`."
        )
    return sequence_from_data(data, Path("steps"))


def _amplitudes(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    try:
        parts = value.split(",") if isinstance(value, str) else value
        ket = [complex(str(each).replace(" ", "")) for each in parts]
    except (TypeError, ValueError):
        ket = []
    if len(ket) != 4 or not 1 / _LARGEST_AMPLITUDE < np.abs(ket).max() < _LARGEST_AMPLITUDE:
        raise InputError(
            f"received {quoted(value)}, but needs the amplitudes of 00, 01, 10 and 11, such as "
            "`1,0,0,1j`."
        )
    return tuple(map(str, ket))


class Options(RoutineOptions):
    shots: Shots = 2000
    """For each point. Unless it is stated, a flux CZ takes half."""
    steps: Annotated[
        Any, PlainValidator(_steps), PlainSerializer(lambda steps: steps and sequence_data(steps))
    ] = None
    """A sequence or its file, which makes the state. By default Y90 and CNOT make a Bell state."""
    state: Annotated[tuple[str, ...] | None, BeforeValidator(_amplitudes)] = None
    """The amplitudes of 00, 01, 10 and 11 to compare with, such as `0,1,-1,0`; or `1,0,0,1`."""

    def check_for(self, target: Any) -> None:
        target.gate(None)


def bell_steps(names: Iterable[str]) -> Sequence:
    """They make (00 + 11) / sqrt(2)."""
    pair = list(names)
    return Sequence().gate("Y90", qubit=pair[0]).gate("CNOT", qubits=pair)


def circuits_for(ket: np.ndarray) -> list[tuple[int, str]]:
    """Each point's start and circuit, in the order of play."""
    random = np.random.default_rng(0)

    def circuit(*parts: list[str]) -> str:
        return " ".join([*itertools.chain(*parts), "{}{}".format(*random.integers(4, size=2))])

    def reading(axes: str) -> Iterator[str]:
        """At every depth in turn. Layers turn a slow error either way, so that it can be fitted."""
        own = [[_turns(depth, axis) for axis in axes] for depth in (1, 2, 3)]
        for first, second in itertools.cycle(own):
            if first and second:
                yield circuit(_words(*(random.choice(each) for each in (first, second))))

    def any_layers(depth: int) -> list[str]:
        return _words(*random.integers(4, size=(2, depth)))

    weights = expectations(ket)[[NAMES.index(axes) for axes in _AXES]] ** 2
    counts = 4 + np.rint(_MORE_POINTS * weights / weights.sum()).astype(int)
    points = [(0, "00"), (0, "11"), *((REFERENCE, circuit()) for _ in range(3))]
    for axes, count in zip(_AXES, counts.tolist(), strict=True):
        points += [(0, each) for each in itertools.islice(reading(axes), count)]
        points += [(start, next(reading(axes))) for start in (1, 2, 3)]
    points += [(REFERENCE, each) for each in itertools.islice(reading("zz"), 24)]
    points += [(REFERENCE, circuit(any_layers(depth))) for depth in _TRAINS]
    # One qubit crosses the CZ along x, and its partner at a pole. Most are read along x again.
    for k, order in itertools.product(range(8), (1, -1)):
        before = (0, 1 + 2 * (k // 4)), (0, 2 * (k % 2))
        after = [random.choice(_turns(2, axis)) for axis in ("y" if k in (3, 4) else "x", "z")]
        layers = _words(*before[::order]), ["CZ"], _words(*after[::order])
        points.append((REFERENCE, circuit(*layers)))
    # Any other error of the CZ must not pass for a false start.
    points += [(REFERENCE, circuit(any_layers(2), ["CZ"], any_layers(2))) for _ in range(16)]
    return in_turns(points)


@cache
def _turns(depth: int, axis: str) -> list[tuple[int, ...]]:
    """Every row of quarter turns whose layers bring this axis of a qubit to either pole."""
    element = NAMES.index("zi"), NAMES.index(f"{axis}i")
    every = itertools.product(range(4), repeat=depth)
    return [turns for turns in every if perfect(_words(turns, turns))[element]]


def _words(first: Iterable[int], second: Iterable[int]) -> list[str]:
    return [f"{one}{two}" for one, two in zip(first, second, strict=True)]


def plan(pair: Pair, options: Options) -> Plan:
    options.check_for(pair)
    names, wanted = pair.names, Wanted(state=options.state)
    made = bell_steps(names) if options.steps is None else options.steps

    @cache
    def part(word: str, is_last: bool = False) -> Sequence:
        if word == "CZ":
            return Sequence().gate("CZ", qubits=names).barrier(*names)
        steps = Sequence()
        for name, quarters in zip(names, word, strict=True):
            steps = steps.rz(f"{90 * int(quarters)} deg", qubit=name)
            steps = steps if is_last else steps.gate("X90", qubit=name)
        return steps.barrier(*names)

    def steps_of(start: int, circuit: str) -> Sequence:
        steps, (*words, last) = Sequence(), circuit.split()
        if start > 0:
            for name in itertools.compress(names, divmod(start, 2)):
                steps = steps.gate("X180", qubit=name)
        if start != REFERENCE:
            steps = steps.barrier().then(made).barrier()
        return steps.then(*map(part, words), part(last, is_last=True))

    cases = [
        (steps_of(start, circuit), {"start": start, "circuit": circuit})
        for start, circuit in circuits_for(wanted.ket)
    ]
    # With the usual shots, this check would cost three times the calibration of a flux CZ.
    is_halved = pair.coupler.has_flux_cz and not stated_shots(options)
    shots = options.shots // 2 if is_halved else options.shots
    return plan_of(pair, cases, shots, options=wanted.to_data(), in_layers=True)


ROUTINE = Routine("state_tomography", Options, plan, fit_state, on_pair=True)
