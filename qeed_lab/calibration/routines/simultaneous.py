"""Simultaneous randomised benchmarking: each qubit of a set alone, and then all at once."""

import math
from dataclasses import replace

from qeed_lab.calibration.options import SetOptions
from qeed_lab.calibration.routine import Pair, Routine, Target
from qeed_lab.calibration.routines import rb_plans
from qeed_lab.calibration.routines.rb_plans import RbCurve, expected_error, on_each, plan_rb
from qeed_lab.device.setup import Setup
from qeed_lab.fitting.benchmarking import judged_decays
from qeed_lab.fitting.causes import cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.rb_decays import fit_rb_decays
from qeed_lab.fitting.results import Fit, joined, not_negative
from qeed_lab.pulses import Gate
from qeed_lab.runs import Measurement
from qeed_lab.runs.measurement import scope_of
from qeed_lab.runs.player import Plan

_CURVES = ("alone", "together")
# The lengths allow for crosstalk that nobody knows of yet.
_ALLOWANCE, _LEAST_ERROR = 3, 2e-3


class Options(SetOptions, rb_plans.RbOptions):
    points: rb_plans.LengthCount = 5
    sequences: rb_plans.SequenceCount = 8
    alone: bool = True
    """False leaves out the curves of one qubit at a time."""


def plan(target: Target | Pair, options: Options) -> Plan:
    """The column `driven` is k where only the k-th of N qubits is, and N + 1 where all are."""
    setup = (target.first if isinstance(target, Pair) else target).setup
    names = target.names if isinstance(target, Pair) else options.chosen(setup)
    alone = [max(_ALLOWANCE * expected_error(setup.qubits[q]), _LEAST_ERROR) for q in names]
    together = max(own + _zz_error(setup, q, names) for q, own in zip(names, alone, strict=True))
    draws = [*map(on_each, names), on_each(*names)]
    curves = [
        RbCurve(draw, error, {"driven": k})
        for k, (draw, error) in enumerate(zip(draws, [*alone, together], strict=True), 1)
    ]
    curves = curves if options.alone else curves[-1:]
    return plan_rb(target, curves, options, references=False, also_read=names, in_layers=True)


def _zz_error(setup: Setup, qubit: str, driven: list[str]) -> float:
    """Of a Clifford, roughly. Each driven neighbour detunes the qubit for half the time."""
    turning = math.tau * setup.qubits[qubit].gate_pulse(Gate.parse("X90"))[0].duration
    couplings = (name for other, name in setup.neighbours(qubit).items() if other in driven)
    return sum((turning * setup.couplers[name].expected_zz) ** 2 for name in couplings) / 16


def fit(measurement: Measurement) -> Fit:
    names, fits, values = scope_of(measurement).pair or measurement.qubits, [], {}
    driven = set(measurement.columns["driven"])
    labels = _CURVES[1:] if driven == {len(names) + 1} else _CURVES
    if labels == _CURVES and len(driven) <= len(names):
        raise Unfittable(cut_short("some curves have no points"))
    for number, qubit in enumerate(names, 1):
        sweep = sweep_of_measurement(measurement, "n_cliffords", qubit)
        is_together = sweep.labels["driven"] > len(names)
        sweep = replace(sweep, labels={**sweep.labels, "curve": is_together * (len(labels) - 1)})
        decays = fit_rb_decays(sweep[is_together | (sweep.labels["driven"] == number)])
        for curve, name in enumerate(labels):
            error = decays.solution.estimate(f"error_{curve}")
            values[f"{qubit}_error_per_clifford_{name}"] = not_negative(error)
        fits.append(judged_decays(decays, {}, labels))
    return replace(joined(fits, list(names)), values=values)


ROUTINE = Routine("simultaneous_rb", Options, plan, fit)
