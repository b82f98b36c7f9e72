"""Randomised benchmarking of two qubits, plain and interleaved."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from qeed_lab.calibration.options import PairGateOptions, SeveralPulses
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.rb_plans import (
    LengthCount,
    RbCurve,
    RbOptions,
    SequenceCount,
    expected_error,
    plan_rb,
)
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.benchmarking import judged_decays
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.pair_decays import fit_pair_decays
from qeed_lab.fitting.results import Fit, not_negative
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.composed_gates import composed_gate
from qeed_lab.pulses.noise import decay_error
from qeed_lab.pulses.pair_gates import CZ, PairGate
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.pair_cliffords import made_of
from qeed_lab.units import OFFSET

# Of an iSWAP whose conditional phase is not cancelled, and of any other gate beyond decoherence.
_PLAIN_ERROR, _USUAL_ERROR = 2e-2, 5e-4
_NOTHING = Sequence(), np.eye(4, dtype=complex)


class Options(RbOptions):
    points: LengthCount = 4
    sequences: SequenceCount = 8
    """For each length."""


def _gate_name(name: Any) -> Any:
    return (
        gate.name if (gate := composed_gate(name)) else PairGateOptions.checked({"gate": name}).gate
    )


class InterleavedOptions(Options):
    gate: Annotated[str | None, BeforeValidator(_gate_name)] = None
    """By default the pair's native gate. It may be a composed one too, such as CZ."""
    pulse: Annotated[SeveralPulses, Field(min_length=1)] = (None,)
    """None is the pair's own pulse for the gate."""
    drive_offset: Annotated[float, Measured(OFFSET)] = 0.0

    def check_for(self, target: Any) -> None:
        if not composed_gate(self.gate):
            target.gate(self.gate)


class Interleaved(Facts):
    """A plain run has none of these."""

    gate: str | None = None
    labels: tuple[str, ...] = ()
    gates_each_time: int = 1


def _expected_error(pair: Pair, gate: PairGate, pulse: Pulse | None = None) -> float:
    """Only to choose the lengths by."""
    pulse = (
        pulse or pair.coupler.gates.get(gate.name) or pair.first.setup.gate_pulse(pair.name, gate)
    )
    targets = pair.first, pair.second
    has_zz = not gate.by_exchange and not pulse.pair and pair.first.qubit.anharmonicity
    decay = 1.2 * sum(
        decay_error(pulse.duration, each.qubit.t1, each.qubit.noise) for each in targets
    )
    return decay + (_PLAIN_ERROR if has_zz else _USUAL_ERROR)


def _curve(
    pair: Pair,
    number: int,
    more_error: float = 0.0,
    interleaved: tuple[Sequence, np.ndarray] | None = None,
) -> RbCurve:
    """The reference of an interleaved benchmark has empty steps as `interleaved`."""
    native = pair.gate(None)
    by_roots = native.by_exchange and CZ not in pair.coupler.native_gates
    error = (3 if by_roots else 1.5) * _expected_error(pair, native) + more_error
    layers = 5.5 if interleaved else 2.5
    error += 1.2 * layers * (expected_error(pair.first.qubit) + expected_error(pair.second.qubit))
    between, unitary = interleaved or _NOTHING
    # Either gives 1.5 gates a Clifford. Without a native CZ, an exchange makes one of two roots.
    group = made_of("CZ" if native.by_exchange else "iSWAP")
    steps = group.flipped_steps if interleaved else group.steps

    def draw(random: np.random.Generator, length: int, final: int) -> Sequence:
        indices = group.random(random, length, final, unitary)
        each = [steps(index, pair.coupler.qubits, random) for index in indices]
        return Sequence().then(*(one.then(between) for one in each[:-1]), each[-1])

    # The signal falls by 4/3 of the error, and the longest sequences lose a quarter of it. Longer
    # ones would need fewer shots, but only the start of the decay is an exponential in any noise.
    return RbCurve(draw, 4 / 3 * error, {"curve": number})


def plan(pair: Pair, options: Options) -> Plan:
    return plan_rb(pair, [_curve(pair, 0)], options, in_layers=True)


def plan_interleaved(pair: Pair, options: InterleavedOptions) -> Plan:
    """A root of a swap is no Clifford, so it is played twice each time."""
    is_native = any(options.gate == each.name for each in pair.coupler.native_gates)
    composed = None if is_native else composed_gate(options.gate)
    native = pair.gate(None if composed else options.gate)
    gate = composed or native
    count = 1 if composed or native.is_diagonal else round(np.pi / abs(native.angle))
    where: dict[str, Any] = {"qubits": pair.names, "drive_offset": options.drive_offset}
    curves, labels = [_curve(pair, 0, 0.0, _NOTHING)], []
    for curve, pulse in enumerate(options.pulse, 1):
        once = Sequence().gate(gate.name, **where)
        once = Sequence().play(pulse, gate=gate.name, **where) if pulse else once
        steps = Sequence().repeat(count, once).barrier(*pair.names)
        interleaved = steps, np.linalg.matrix_power(gate.unitary, count)
        error = (2 if composed else count) * _expected_error(pair, native, pulse)
        curves.append(_curve(pair, curve, error, interleaved))
        label = pulse.name if pulse else gate.name
        labels.append(f"{label} ({curve})" if label in labels else label)
    facts = Interleaved(gate=gate.name, labels=tuple(labels), gates_each_time=count)
    return plan_rb(pair, curves, options, options=facts.to_data(), in_layers=True)


def fit(measurement: Measurement) -> Fit:
    facts = Interleaved.of(measurement)
    labels, gates = facts.labels, facts.gates_each_time
    if len(set(measurement.columns["curve"])) <= len(labels):
        raise Unfittable(cut_short("some curves have no points"))
    found, values = fit_pair_decays(measurement), {}
    kinds = {"error": found.error} | ({"leakage": found.leakage} if found.leaked else {})
    for kind, of_curve in kinds.items():
        for curve, label in enumerate(labels, 1):
            name = f"{kind}_per_gate" + f": {label}" * (len(labels) > 1)
            values[name] = not_negative(of_curve(curve).times(1 / gates))
        values[f"{kind}_per_clifford"] = not_negative(of_curve(0))
    names = ["reference", *labels] if labels else [""]
    judged = judged_decays(found.decays, values, names)
    return replace(judged, panels=(*judged.panels, *found.leakage_panels(names)))


PLAIN = Routine("two_qubit_rb", Options, plan, fit, on_pair=True)
INTERLEAVED = Routine(
    "interleaved_two_qubit_rb", InterleavedOptions, plan_interleaved, fit, on_pair=True
)
