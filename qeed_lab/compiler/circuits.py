"""Lowering a `circuit` step to the pairs' native gates, with one merged rotation between them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import cast

import numpy as np

from qeed_lab.compiler.idles import with_idles
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import COMPOSED_GATES, ComposedGate
from qeed_lab.pulses.gates import ordered_product
from qeed_lab.pulses.pair_gates import CZ, PairGate
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.steps import ApplyGate, Step, Steps, Variable, VirtualZ

# In rad. Exporters round their angles, which must not turn one X90 into two, or nothing into one.
_ROUNDING = 1e-6
_unitary = lru_cache(1024)(lambda gate: gate.unitary)


def with_circuits_lowered(steps: Steps, resolver: Resolver) -> Steps:
    def lowered(step: Step) -> Step:
        if not isinstance(step, kinds.Circuit):
            return step
        own = _merged(step.circuit, resolver.setup)
        # Gate sets fill their own idle layers, and a circuit with a delay has its own timing.
        if not resolver.layer_clocks and all(map(_is_plain, own)):
            own = with_idles(own, resolver)
        return kinds.Choose(choose=0, cases=(tuple(own),), place=step.place)

    has_circuit = any(isinstance(each, kinds.Circuit) for each in kinds.distinct_steps(steps))
    return kinds.rewritten(steps, lowered, {}) if has_circuit else steps


def _is_plain(step: Step) -> bool:
    """Whether it is a barrier, or a gate with no options that is the same at every point."""
    if isinstance(step, ApplyGate):
        has_options = (step.phase, step.amplitude, step.drive_offset) != (None, None, None)
        is_on_wrong_count = step.qubits if isinstance(step.gate, Gate) else step.qubit
        return not (has_options or is_on_wrong_count or isinstance(step.gate, Variable))
    if isinstance(step, VirtualZ):
        return not isinstance(step.rz, Variable)
    return isinstance(step, kinds.Barrier)


def _merged(steps: Steps, setup: Setup) -> list[Step]:
    found, runs = list[Step](), dict[str, list[ApplyGate]]()
    for written in steps:
        with located(written.place):
            parts = [*_native(written, setup)] if _is_plain(written) else [written]
            for step in parts:
                if isinstance(step, ApplyGate) and step.qubit and _is_plain(step):
                    runs.setdefault(step.qubit, []).append(step)
                    continue
                for qubit in _parted_by(step, setup):
                    found += _as_one(runs.pop(qubit, []))
                found.append(step)
    return found + [step for run in runs.values() for step in _as_one(run)]


def _parted_by(step: Step, setup: Setup) -> list[str]:
    names = getattr(step, "barrier", None) or getattr(step, "qubits", None)
    names = names or [getattr(step, "qubit", None)]
    is_on_all = None in names or step.blocks or isinstance(step, kinds.Measure)
    return [*map(setup.qubit_named, setup.qubits if is_on_all else names)]


def _native(step: Step, setup: Setup) -> Iterator[Step]:
    """A plain step as turns, native gates or a barrier, on qubits that have their own names."""
    if isinstance(step, kinds.Barrier):
        yield replace(step, barrier=tuple(_parted_by(step, setup)))
    elif isinstance(step, VirtualZ):
        turn = Gate((0, 0, 1), kinds.at(step.rz, {}))
        yield ApplyGate(place=step.place, gate=turn, qubit=setup.qubit_named(step.qubit))
    elif isinstance(step, ApplyGate) and isinstance(step.gate, Gate):
        yield replace(step, qubit=setup.qubit_named(step.qubit))
    elif isinstance(step, ApplyGate):
        yield from _on_pair(step, setup)


def _on_pair(step: ApplyGate, setup: Setup) -> Iterator[Step]:
    names = step.qubits or setup.couplers[setup.coupler_between(None)].qubits
    pair = setup.qubit_named(names[0]), setup.qubit_named(names[1])
    if pair[1] not in setup.neighbours(pair[0]):
        raise InputError(
            f"{pair[0]} and {pair[1]} are not coupled, and no gate is routed here. Transpile the "
            "circuit in Qiskit for `qeed_lab.qiskit_target(station)`."
        )
    natives = setup.couplers[setup.coupler_between(pair)].native_gates
    gate = kinds.at(step.gate, {})
    # The flips of a decoupled CZ were calibrated with it, so it stays whole.
    for part in gate.parts(natives) if isinstance(gate, ComposedGate) else [cast(PairGate, gate)]:
        if isinstance(part, PairGate):
            yield replace(step, gate=COMPOSED_GATES["CZ"] if part == CZ else part, qubits=pair)
        else:
            yield ApplyGate(place=step.place, gate=part[1], qubit=pair[part[0]])


def _as_one(run: list[ApplyGate]) -> list[Step]:
    """A lone gate stays as it is, since the qubit may have a pulse of its own for it."""
    if len(run) < 2:
        return [*run]
    whole = Gate.from_unitary(ordered_product(np.array([_unitary(each.gate) for each in run])))
    before, tilt, after = whole.euler()
    if abs(rest := math.remainder(tilt.angle, math.pi / 2)) < _ROUNDING:
        tilt = Gate.parse(f"X{round(math.degrees(tilt.angle - rest))}")
    place, qubit = run[0].place, run[0].qubit
    pulses = [ApplyGate(place=place, gate=tilt, qubit=qubit)] if tilt.angle else []
    first, last = (VirtualZ(place=place, rz=angle, qubit=qubit) for angle in (before, after))
    return [first, *pulses, last]
