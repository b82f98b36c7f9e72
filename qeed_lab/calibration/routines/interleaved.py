"""Interleaved randomised benchmarking of one gate, or of several against one reference."""

from dataclasses import replace
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from qeed_lab.calibration.options import AnyGate, SeveralPulses, as_tuple, refuse_other_gate
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import benchmarking
from qeed_lab.calibration.routines.rb_plans import (
    LengthCount,
    RbCurve,
    RbOptions,
    decay_by,
    expected_error,
    on_each,
    plan_rb,
)
from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.benchmarking import judged_decays
from qeed_lab.fitting.causes import Rejection, cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts, InterleavedPulse, Trials
from qeed_lab.fitting.rb_decays import RbDecays
from qeed_lab.fitting.results import Estimate, Fit, not_negative, rejected, warned
from qeed_lab.pulses import Pulse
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


class Options(RbOptions):
    gate: AnyGate = None
    """By default X180."""
    pulse: Annotated[SeveralPulses, Field(min_length=1)] = (None,)
    """None is the qubit's own pulse for the gate."""
    drive_offset: Annotated[
        tuple[Annotated[float, Measured(OFFSET)], ...],
        BeforeValidator(as_tuple),
        Field(min_length=1),
    ] = (0.0,)
    points: LengthCount = 5

    @model_validator(mode="after")
    def _check(self) -> Self:
        if None not in self.pulse:
            refuse_other_gate(self.gate, *self.pulse)
        return self


class SetAside(Facts):
    has_gate_set: bool = False


def plan(target: Target, options: Options) -> Plan:
    """Several pulses, or several offsets, are all measured against one reference."""
    pulses = [target.pulse(options.gate, each) for each in options.pulse]
    trials = [Trial(each, offset) for each in pulses for offset in options.drive_offset]
    found = plan_trials(target, trials, options)
    if not target.qubit.gate_set:
        return found
    return replace(found, options={**found.options, **SetAside(has_gate_set=True).to_data()})


def plan_trials(target: Target, trials: list[Trial], options: RbOptions) -> Plan:
    """Each curve gets the lengths that suit the error which the model expects of it."""
    qubit, base = target.qubit, expected_error(target.qubit)
    curves = [RbCurve(on_each(target.name), base, {"curve": 0})]
    for curve, (pulse, offset, amplitude) in enumerate(trials, 1):
        model = qubit_model(qubit.anharmonicity, detuning=-offset, gain=amplitude)
        error = base + float(model.infidelity(pulse)) + decay_by(pulse, qubit)
        steps = Sequence().play(pulse, qubit=target.name, drive_offset=offset, amplitude=amplitude)
        draw = on_each(target.name, between=steps, gate=pulse.gate)
        curves.append(RbCurve(draw, 1.5 * error, {"curve": curve}))
    saved = tuple(InterleavedPulse(label=each.label, **each._asdict()) for each in trials)
    return plan_rb(target, curves, options, options=Trials(trials=saved).to_data())


def gate_errors(measurement: Measurement) -> tuple[RbDecays, list[Estimate]]:
    """Each trial's error per gate, with no bound."""
    count = len(Trials.of(measurement).trials)
    if len(set(measurement.columns["curve"])) <= count:
        raise Unfittable(cut_short("some curves have no points"))
    decays = benchmarking.decays_in(measurement)
    return decays, [decays.error(k + 1) for k in range(count)]


def fit(measurement: Measurement) -> Fit:
    decays, errors = gate_errors(measurement)
    labels = [trial.label for trial in Trials.of(measurement).trials]
    names = (
        ["error_per_gate"] if len(labels) == 1 else [f"error_per_gate: {label}" for label in labels]
    )
    values = dict(zip(names, map(not_negative, errors), strict=True))
    values["error_per_clifford"] = not_negative(decays.error(0))
    cancels = any(each.value < -3 * each.error for each in errors)
    doubt = Rejection(
        "a gate cancels errors of the Cliffords around it, so its own is not known",
        "Run `ramsey` until it gives t2_star, since the fit then allows for slow noise",
    )
    fit = judged_decays(decays, values, ["reference", *labels])
    if SetAside.of(measurement).has_gate_set:
        fit = warned(
            fit,
            f"this was played without the gate set of {measurement.subject}, so it is not the "
            "error of a gate of that set. `rb` and `simultaneous_rb` measure the set",
        )
    return rejected(fit, doubt if cancels and fit.ok else None)


ROUTINE = Routine("interleaved_rb", Options, plan, fit)
