"""Randomised benchmarking of two qubits, plain and interleaved."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from qeed_lab.calibration.options import PairGateOptions, SeveralPulses, Shots
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.rb_plans import (
    LengthCount,
    RbCurve,
    RbOptions,
    expected_error,
    plan_rb,
)
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.benchmarking import judged_decays
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts, OnPair
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rb_decays import RbDecays, fit_rb_decays
from qeed_lab.fitting.results import Estimate, Fit, not_negative
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.composed_gates import composed_gate
from qeed_lab.pulses.noise import decay_error
from qeed_lab.pulses.pair_gates import PairGate
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.pair_cliffords import pair_clifford, random_pair_cliffords
from qeed_lab.units import OFFSET

# A decay by p is an error of 3 (1 - p) / 4 on two qubits, where it is (1 - p) / 2 on one.
_ON_TWO_QUBITS = 1.5
# Of an iSWAP whose conditional phase is not cancelled, and of any other gate beyond decoherence.
_PLAIN_ERROR, _USUAL_ERROR = 2e-2, 5e-4


class Options(RbOptions):
    points: LengthCount = 5
    shots: Shots = 500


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
    pulse, targets = pulse or pair.coupler.gate_pulse(gate), (pair.first, pair.second)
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
    native = pair.gate(None)
    error = (3 if native.by_exchange else 1.5) * _expected_error(pair, native) + more_error
    error += 3 * (expected_error(pair.first.qubit) + expected_error(pair.second.qubit))
    between, unitary = interleaved or (Sequence(), None)

    def draw(random: np.random.Generator, length: int, final: int) -> Sequence:
        indices = random_pair_cliffords(random, length, final, unitary)
        each = [pair_clifford(index, pair.coupler.qubits) for index in indices]
        return Sequence().then(*(one.then(between) for one in each[:-1]), each[-1])

    return RbCurve(draw, error, {"curve": number})


def plan(pair: Pair, options: Options) -> Plan:
    return plan_rb(pair, [_curve(pair, 0)], options)


def plan_interleaved(pair: Pair, options: InterleavedOptions) -> Plan:
    """A root of a swap is no Clifford, so it is played twice each time."""
    is_native = any(options.gate == each.name for each in pair.coupler.native_gates)
    composed = None if is_native else composed_gate(options.gate)
    native = pair.gate(None if composed else options.gate)
    gate = composed or native
    count = 1 if composed or native.is_diagonal else round(np.pi / abs(native.angle))
    where: dict[str, Any] = {"qubits": pair.names, "drive_offset": options.drive_offset}
    curves, labels = [_curve(pair, 0)], []
    for curve, pulse in enumerate(options.pulse, 1):
        once = Sequence().gate(gate.name, **where)
        once = Sequence().play(pulse, gate=gate.name, **where) if pulse else once
        interleaved = Sequence().repeat(count, once), np.linalg.matrix_power(gate.unitary, count)
        error = (2 if composed else count) * _expected_error(pair, native, pulse)
        curves.append(_curve(pair, curve, error, interleaved))
        label = pulse.name if pulse else gate.name
        labels.append(f"{label} ({curve})" if label in labels else label)
    facts = Interleaved(gate=gate.name, labels=tuple(labels), gates_each_time=count)
    return plan_rb(pair, curves, options, options=facts.to_data())


def _decays(measurement: Measurement) -> RbDecays:
    """Each qubit's own reading decays as the pair's state does, so both count alike."""
    first, second = (
        sweep_of_measurement(measurement, "n_cliffords", name)
        for name in OnPair.of(measurement).pair
    )
    if first.data.shots is not None:
        both = Observed((first.y + second.y) / 2, shots=2 * first.data.shots, is_population=True)
        first = replace(first, data=both)
    return fit_rb_decays(first)


def _error(decays: RbDecays, curve: int, gates: int = 1) -> Estimate:
    found, scale = not_negative(decays.error(curve)), _ON_TWO_QUBITS / gates
    return Estimate(scale * found.value, scale * found.error)


def fit(measurement: Measurement) -> Fit:
    facts = Interleaved.of(measurement)
    labels, gates = facts.labels, facts.gates_each_time
    if len(set(measurement.columns["curve"])) <= len(labels):
        raise Unfittable(cut_short("some curves have no points"))
    decays = _decays(measurement)
    values = {
        "error_per_gate" + f": {label}" * (len(labels) > 1): _error(decays, curve, gates)
        for curve, label in enumerate(labels, 1)
    }
    values["error_per_clifford"] = _error(decays, 0)
    return judged_decays(decays, values, ["reference", *labels] if labels else [""])


PLAIN = Routine("two_qubit_rb", Options, plan, fit, on_pair=True)
INTERLEAVED = Routine(
    "interleaved_two_qubit_rb", InterleavedOptions, plan_interleaved, fit, on_pair=True
)
