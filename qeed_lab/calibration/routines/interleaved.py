"""Interleaved randomised benchmarking of one gate, or of several against one reference."""

from collections.abc import Sequence as Several
from functools import partial
from typing import Any, NamedTuple

from qeed_lab.calibration.curves import Unfittable
from qeed_lab.calibration.decays import Decays, fit_decays
from qeed_lab.calibration.least_squares import Values
from qeed_lab.calibration.results import Estimate, Fit
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import benchmarking
from qeed_lab.calibration.routines.planning import plan_of, quantity
from qeed_lab.calibration.sweep import sweep_of_measurement
from qeed_lab.dynamics.devices import decoherence_error, qubit_model
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.loading import PulseLike
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import OFFSET, show


class Trial(NamedTuple):
    """A pulse to interleave, and the drive offset to play it at."""

    pulse: Pulse
    drive_offset: float = 0.0
    amplitude: float = 1.0

    @property
    def label(self) -> str:
        scale = f" x {self.amplitude:g}" if self.amplitude != 1 else ""
        return f"{self.pulse.name}{scale} at {show(self.drive_offset, 'Hz', 3)}"


def plan(
    target: Target,
    *,
    gate: str = "X180",
    pulse: PulseLike | Several[PulseLike] | None = None,
    drive_offset: float | str | Several[float | str] = 0.0,
    span: int | str | None = None,
    points: int = 5,
    sequences: int = 12,
    shots: int = 1000,
    seed: int = 0,
) -> Plan:
    """Several pulses, or several offsets, are all measured against one reference."""
    pulses = [target.pulse(gate, each) for each in _listed(pulse)]
    offsets = [quantity(each, OFFSET, 0.0, "drive_offset") for each in _listed(drive_offset)]
    trials = [Trial(each, offset) for each in pulses for offset in offsets]
    return plan_trials(target, trials, span, points, sequences, shots, seed)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def plan_trials(
    target: Target,
    trials: Several[Trial],
    span: Any,
    points: Any,
    sequences: int,
    shots: int,
    seed: int,
) -> Plan:
    """Each curve gets the lengths that suit the error which the model expects of it."""
    random = benchmarking.generator(seed)
    base = benchmarking.expected_error(target)
    qubit = target.qubit
    lengths = benchmarking.lengths_for(base, span, points)
    curves = [list(benchmarking.random_cases(target, lengths, sequences, random, curve=0))]
    for curve, (pulse, offset, amplitude) in enumerate(trials, 1):
        model = qubit_model(qubit.anharmonicity, detuning=-offset, gain=amplitude)
        error = (
            base
            + float(model.infidelity(pulse))
            + decoherence_error(pulse.duration, qubit.t1, qubit.t2)
        )
        steps = Sequence().play(pulse, qubit=target.name, drive_offset=offset, amplitude=amplitude)
        lengths = benchmarking.lengths_for(1.5 * error, span, points)
        cases = benchmarking.random_cases(
            target, lengths, sequences, random, (steps, pulse.gate), curve=curve
        )
        curves.append(list(cases))
    # The curves take turns, so that a drift does not pass for a difference between them.
    turns = sorted(
        (k / len(cases), c, k) for c, cases in enumerate(curves) for k in range(len(cases))
    )
    described = [
        {
            "label": t.label,
            "pulse": t.pulse.to_data(),
            "drive_offset": t.drive_offset,
            "amplitude": t.amplitude,
        }
        for t in trials
    ]
    mixed = [curves[c][k] for _, c, k in turns]
    return plan_of(
        target, mixed, shots, references=False, seed=int(seed), options={"trials": described}
    )


def gate_errors(measurement: Measurement) -> tuple[Decays, list[Estimate]]:
    """Each trial's error per gate: (1 - p_interleaved / p_reference) / 2."""
    sweep = sweep_of_measurement(measurement, "n_cliffords")
    count = len(measurement.options["trials"])
    if len(set(sweep.labels["curve"])) <= count:
        raise Unfittable("too short a sweep: some curves have no points")
    decays = fit_decays(sweep)

    def per_gate(curve: int, values: Values) -> float:
        return (values[f"error_{curve}"] - values["error_0"]) / (1 - 2 * values["error_0"])

    return decays, [decays.solution.derived(partial(per_gate, k + 1)) for k in range(count)]


def fit(measurement: Measurement) -> Fit:
    decays, errors = gate_errors(measurement)
    labels = [trial["label"] for trial in measurement.options["trials"]]
    names = (
        ["error_per_gate"] if len(labels) == 1 else [f"error_per_gate: {label}" for label in labels]
    )
    values = dict(zip(names, errors, strict=True))
    values["error_per_clifford"] = decays.solution.estimate("error_0")
    return benchmarking.judged_decays(decays, values, ["reference", *labels])


ROUTINE = Routine(plan, fit)
