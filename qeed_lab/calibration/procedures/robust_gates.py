"""The closed loop: design gates for the fitted model, and keep those that measure better."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from qeed_lab.calibration.limits import bandwidth_of, groups_of
from qeed_lab.calibration.options import AnyGate, RoutineOptions, Seed
from qeed_lab.calibration.procedures import coherence_tuning, gate_tuning
from qeed_lab.calibration.procedures.comparison import compared, conditions, modelled_error
from qeed_lab.calibration.procedures.noise_survey import Noise, survey
from qeed_lab.calibration.procedures.pair_tuning import TUNE_UP_PAIR
from qeed_lab.calibration.procedures.robust_sets import choose_sets, measure_surroundings
from qeed_lab.calibration.routine import Target, couplers_of
from qeed_lab.calibration.routines import fine, interleaved, plateau, rb_plans
from qeed_lab.calibration.session import Brought, Procedure, Session, StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.design import design_pulse
from qeed_lab.design.problem import FIRST_HARMONICS
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.rotations import line_drag, slow_noise
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.noise import decay_error
from qeed_lab.runs import Measurement
from qeed_lab.units import FRACTION, WIDTH, show

# In units of the plain X180, whose peak the designs share.
_DURATIONS = (1.0, 1.25, 1.5, 1.8, 2.2, 2.7, 3.3)
_MISFIT_SIGMAS = 4
_WORTH_TRYING = 0.9
# For comparing one gate, on a perfect readout.
_SHOTS_FOR_MEASURED_NOISE, _SHOTS_FOR_STATED_NOISE = 100_000, 200_000
_PLATEAU_SHOTS = 100
_LEAST_NOISE = 1e3


class Options(RoutineOptions):
    robust: bool = False
    """The mean under the noise that is measured counts."""
    detuning: Annotated[float | None, Measured(WIDTH)] = None
    """The worst case within +- this counts."""
    frequency_noise: Annotated[float | None, Measured(WIDTH)] = None
    """The mean under Gaussian noise of this standard deviation counts."""
    gain_noise: Annotated[float, Measured(FRACTION), Field(le=0.2)] = 0.0
    """A standard deviation of the gain to allow for in that mean, beyond what is measured."""
    gate: AnyGate = None
    """Of a qubit with no neighbour. By default both X180 and X90."""
    sequences: rb_plans.SequenceCount = 12
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.robust + bool(self.detuning) + bool(self.frequency_noise) != 1:
            raise InputError(
                "gates are chosen for noise that you state or measure. Give one of `robust`, "
                "which measures it, `detuning`, a range, or `frequency_noise`, a spread."
            )
        if self.detuning and self.gain_noise:
            raise InputError(
                "gain_noise applies to a mean. Give it with `robust` or frequency_noise."
            )
        return self

    def check_for(self, target: Any) -> None:
        if target.qubit.gate_set and [target.name] in groups_of(target.setup):
            raise InputError(
                f"{target.name} has no neighbour, so its gates are chosen one by one, and its "
                "gate_set would be played in their place. Remove that."
            )


def robust_gates(session: Session, asked: list[str], options: Options) -> None:
    """`asked` are the qubits of one group whose gates may change."""
    group = next(each for each in groups_of(session.bench.setup) if asked[0] in each)
    if len(group) == 1:
        tuner = Tuner(session, asked[0], options)
        found = _noise_of(tuner, options)
        for gate in [options.gate.name] if options.gate else ["X180", "X90"]:
            _choose(tuner, gate, found, options)
        return
    noise = dict[str, Noise]()

    def find_noise(own: Session, qubit: str) -> None:
        noise[qubit] = _noise_of(Tuner(own, qubit, options), options)

    session.failed.update(session.each(asked, find_noise))
    group = [name for name in group if name not in session.failed]
    if len(group) < 2 or not noise:
        text = f"The gates of {', '.join(asked)} stay: no neighbour is left to judge them with."
        session.conclude(StepResult(asked[0], Fit(routine="robust_gates"), text=text), {}, "")
        return
    noise = {name: noise[name] for name in group if name in noise}
    measure_surroundings(session, list(noise), options)
    choose_sets(session, group, noise, options, options.sequences, options.seed)
    if options.gate:
        session.amend(
            remark="`gate` does not apply to a gate set, whose gates are chosen together."
        )


def _noise_of(tuner: Tuner, options: Options) -> Noise:
    coherence_tuning.find_missing_lifetimes(tuner)
    if options.robust:
        noise = survey(tuner)
    else:
        tuner.measure(replace(plateau.ROUTINE, update=_update_if_they_clash), _PLATEAU_SHOTS)
        present, stated = slow_noise(tuner.target.qubit), options.frequency_noise or 0
        more = options.detuning or math.sqrt(max(stated**2 - present**2, 0))
        noise = Noise(present, more, is_range=bool(options.detuning))
    return replace(noise, gain=math.hypot(noise.gain, options.gain_noise))


def _choose(tuner: Tuner, gate: str, noise: Noise, options: Options) -> None:
    session, target = tuner.session, tuner.target
    own = target.pulse(gate)
    usual = own if own.shape.kind == "cosine" else target.cosine(gate)
    session.progress(f"designing {gate}", 0, 1)
    # Another stack's native gates cannot hold a virtual Z.
    is_native = session.bench.all_awgs[target.setup.awg].is_a_stack
    robust = _designed(target, gate, noise, virtual_z=False if is_native else None)
    session.progress(f"designing {gate}", 1, 1)
    expected = partial(modelled_error, qubit=target.qubit, noise=noise)
    if robust is None or (options.robust and expected(robust) > _WORTH_TRYING * expected(usual)):
        fit, kept = Fit(routine=f"robust {gate}"), None
        text = (
            f"The plain {gate} is best for {_described(noise)}. By the model its error is "
            f"{expected(usual):.2g}, and no robust one would be clearly better."
        )
    else:
        quick = _at_full_peak(target, gate)
        new = [robust, quick] if expected(quick) < _WORTH_TRYING * expected(usual) else [robust]
        pulses = [*(_fine_tuned(tuner, pulse) for pulse in new), usual]
        fit, text, kept = _verdict(tuner, pulses, noise, options)
    now = tuner.target.qubit
    settings = {"gates": now.gates_with(kept)} if kept else {}
    if not kept and own.name == f"robust_{gate}":  # an earlier loop chose it for other noise
        settings = {"gates": {k: p for k, p in now.gates.items() if p.name != own.name}}
    session.conclude(StepResult(tuner.qubit, fit, text=text), settings, "robust_gates")


def _at_full_peak(target: Target, gate: str) -> Pulse:
    """The shortest cosine under the limits that the design has."""
    pulse = target.cosine(gate).rescaled(max_rabi=_peak(target))
    samples = math.ceil(max(pulse.duration, 1 / bandwidth_of(target)) * target.sample_rate - 1e-6)
    duration = target.on_grid(samples / target.sample_rate)[0]
    return target.cosine(gate, duration).changed(name="short_cosine")


def _verdict(
    tuner: Tuner, pulses: list[Pulse], noise: Noise, options: Options
) -> tuple[Fit, str, Pulse | None]:
    """Gives the pulse to keep, if any. A short plain one may stand between robust and usual."""
    measured, count = _trial(tuner, pulses, noise, options), len(conditions(noise))

    def judged(k: int) -> tuple[Fit, str, bool]:
        own = replace(measured, values=dict(list(measured.values.items())[k * count :]))
        pair = pulses[k], pulses[k + 1]
        return compared(tuner.target.qubit, pair, noise, _described(noise), own)

    if len(pulses) > 2 and not judged(1)[2]:  # the usual one is the best plain gate after all
        values = list(measured.values.items())
        measured = replace(measured, values=dict(values[:count] + values[2 * count :]))
        pulses = pulses[::2]
    fit, text, is_better = judged(0)
    if is_better or len(pulses) == 2:
        return fit, text, pulses[0] if is_better else None
    duration = show(pulses[1].duration, "s")
    return fit, f"{text} It is kept at {duration}, which measures clearly better.", pulses[1]


def _described(noise: Noise) -> str:
    if noise.is_range:
        return f"+-{show(noise.frequency, 'Hz')}"
    gain = f", and {100 * noise.gain:.2g}% on the gain" if noise.gain else ""
    return f"noise of {show(noise.total, 'Hz', 3)}{gain}"


def _fine_tuned(tuner: Tuner, pulse: Pulse) -> Pulse:
    with suppress(fine.Untunable):
        tuned = gate_tuning.tune_amplitude(tuner, None, pulse)
        if tuned.ok and abs(tuned.values["gain"].value - 1) > 3 * tuned.values["gain"].error:
            return pulse.changed(amplitude=1 / tuned.values["gain"].value)
    return pulse


def _trial(tuner: Tuner, pulses: list[Pulse], noise: Noise, options: Options) -> Fit:
    trials = [interleaved.Trial(pulse, *each) for pulse in pulses for each in conditions(noise)]
    routine = replace(
        interleaved.ROUTINE, plan=lambda target, own: interleaved.plan_trials(target, trials, own)
    )
    budget = _SHOTS_FOR_MEASURED_NOISE if options.robust else _SHOTS_FOR_STATED_NOISE
    shots = budget / (len(trials) + 1) / interleaved.Options().points / options.sequences
    return tuner.require(
        partial(tuner.measure, routine, shots, sequences=options.sequences, seed=options.seed),
        "The gates stay as they were. Run the tune-up, or give more `shots`",
    )


def _update_if_they_clash(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """A tune-up is the more precise, so the plateau's fit overrules it only where they clash."""
    offset, gain = fit.values["frequency_offset"], fit.values["gain"]
    clash = max(abs(offset.value) / offset.error, abs(gain.value - 1) / gain.error) > _MISFIT_SIGMAS
    return plateau.update(fit, measurement, now) if clash else {}


def _peak(target: Target) -> float:
    return min(target.cosine("X180").max_rabi, target.max_rabi)


def _designed(target: Target, gate: str, noise: Noise, virtual_z: bool | None) -> Pulse | None:
    """Longer pulses are more robust and decohere more: take the duration with the least of both."""
    qubit, plain = target.qubit, target.cosine("X180")
    asked: dict[str, Any] = {
        "noise_spectrum": qubit.noise.changed(drift=0.0, white=0.0),
        "frequency_noise": max(noise.total, _LEAST_NOISE),
        "amplitude_noise": noise.gain or None,
    }
    if noise.is_range:
        asked = {"detuning": math.hypot(noise.frequency, 2 * noise.present), "threshold": 0.1}
    best, least = None, math.inf
    for stretch in _DURATIONS:
        duration = target.on_grid(stretch * plain.duration)[0]
        rival = modelled_error(target.cosine(gate), qubit, noise)
        if decay_error(duration, qubit.t1, qubit.noise) > min(least, rival) or least < 3e-5:
            break
        pulse = design_pulse(
            gate,
            duration=duration,
            max_rabi=_peak(target),
            anharmonicity=qubit.anharmonicity,
            bandwidth=max(bandwidth_of(target), (FIRST_HARMONICS + 0.5) / duration),
            virtual_z=virtual_z,
            **asked,
        ).pulse
        if slope := line_drag(qubit):
            pulse = pulse.with_drag(pulse.drag + slope, qubit.anharmonicity)
        if pulse.shape.kind != "cosine" and (error := modelled_error(pulse, qubit, noise)) < least:
            best, least = pulse.changed(name=f"robust_{gate}"), error
    return best


def _read_through_their_cz(setup: Setup, qubits: list[str]) -> list[str]:
    """The gate sets' benchmarks read both spins of a pair, which takes their CZ."""
    pairs = {setup.neighbours(name).get(setup.qubits[name].partner or "") for name in qubits}
    return [name for name, each in setup.couplers.items() if name in pairs and each.has_gates]


def _with_a_tuned_cz(setup: Setup, qubits: list[str]) -> list[str]:
    """New gate sets change the phases of a CZ that was calibrated beside the old ones."""
    return [name for name in couplers_of(setup, qubits) if "CZ" in setup.couplers[name].phases]


_BRINGS = (
    Brought(TUNE_UP_PAIR, "before", _read_through_their_cz),
    Brought(TUNE_UP_PAIR, "after", _with_a_tuned_cz, only_on_whole_chip=False),
)
ROBUST_GATES = Procedure("robust_gates", Options, robust_gates, on_groups=True, brings=_BRINGS)
