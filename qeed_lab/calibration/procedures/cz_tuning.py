"""From two tuned qubits to a calibrated CZ: by a barrier, or through the 11-20 crossing."""

import math
from functools import partial
from typing import Any

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import (
    chevron,
    cz_chevron,
    cz_leakage,
    diagonal_gates,
    exchange,
    pair_benchmarking,
)
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.calibration.tuning import Tuner, more_for
from qeed_lab.design.cz import design_cz_for
from qeed_lab.design.cz_forms import cz_errors
from qeed_lab.design.flux_cz import design_flux_cz_for
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.runs.played_setup import overridden

_SHOTS_FOR_J, _SHOTS = 150, 500
_SHOTS_FOR_CHEVRON, _SHOTS_FOR_LEAKAGE, _DURATIONS = 100, 300, 8
# In units of the chevron's usual reach.
_REACHES = (1, 3)
_MORE = 4
# The first pulses stay low, since the true J may be several times the believed one.
_FIRST_PEAK = 0.25
_ROUNDS, _SETTLED_GAIN = 4, 0.2
# In rad. A phase that is wrong by this adds 2e-5 to the gate's error, and a conditional one 1.5e-5.
_WANTED = 0.01
# A correction of the amplitude by up to this phase leaves much less than the wanted error.
_SMALL_STEP = 0.06
# The same two for the amplitude of leakage, of which 0.01 is a leakage of 2.5e-5.
_WANTED_LEAK, _SMALL_LEAK, _ROUGH_LEAK = 0.005, 0.025, 0.12
_NO_CURVE = "Check the barrier's cable, and set `residual` and `e_fold` nearer to the truth"
_NO_PHASE = "Run `tune_up_pair`, and look at the first steps in its report"
_NO_CROSSING = "Check the flux line's cable, run `flux_arc`, and set `coupling` nearer to the truth"


def tune_cz(tuner: Tuner, decoupled: bool | None) -> None:
    """`tuner` is the coupler's. With no word on `decoupled`, the qubits' noise decides."""
    if by_flux := _pair(tuner).coupler.has_flux_cz:
        _design_flux_pulse(tuner, _find_crossing(tuner).values["amplitude"].value)
    else:
        _find_exchange(tuner)
        _design(tuner, decoupled)
    tune_phases(tuner, is_rough=by_flux)
    benchmark(tuner)


def benchmark(tuner: Tuner) -> None:
    tuner.measure(pair_benchmarking.INTERLEAVED, None)


def retune(tuner: Tuner) -> None:
    """For a gate that has drifted. A flux pulse keeps its shape where only its line has moved."""
    if by_flux := _pair(tuner).coupler.has_flux_cz:
        _find_crossing(tuner)
    tune_phases(tuner, is_rough=by_flux)


def tune_phases(tuner: Tuner, *, is_rough: bool = False) -> None:
    """What changes the pulse comes first, since it moves the single qubits' phases.

    A gate that `is_rough` may leak enough to spoil a train, so its phase is taken from one gate.
    """

    def nulled(routine: Routine[Any], shots: int, name: str, wanted: float, **own: Any) -> float:
        work = partial(_measured, tuner, routine, shots, name, wanted, **own)
        return abs(tuner.require(work, _NO_PHASE).values[name].value)

    conditional = partial(nulled, diagonal_gates.CONDITIONAL, _SHOTS, "phase_error")
    by_flux, leak = _pair(tuner).coupler.has_flux_cz, 0.0
    for left in reversed(range(_ROUNDS + 2 * by_flux)):
        error = conditional(_SMALL_STEP, repeats=1) if is_rough else conditional(_WANTED)
        if by_flux:
            leak = nulled(cz_leakage.ROUTINE, _SHOTS_FOR_LEAKAGE, "leakage_amplitude", _WANTED_LEAK)
        if error < _SMALL_STEP and leak < _SMALL_LEAK and not is_rough:
            break
        is_rough = leak > _ROUGH_LEAK
        if not left:
            also = f", with a leakage amplitude of {leak:.2f}," * by_flux
            reason = Rejection(
                f"it was still {error:.2f} rad off{also} in the last round", _NO_PHASE
            )
            unsettled = Fit(routine=diagonal_gates.CONDITIONAL.name, reason=reason)
            tuner.session.conclude(StepResult(tuner.qubit, unsettled), {}, unsettled.routine)
    _tune_single_phases(tuner)


def _tune_single_phases(tuner: Tuner) -> None:
    for name in reached_by(tuner):
        tuner.require(
            partial(_measured, tuner, diagonal_gates.PHASE, _SHOTS, "phase", watched=name),
            _NO_PHASE,
        )


def reached_by(tuner: Tuner) -> list[str]:
    return [k for k in diagonal_gates.qubits_reached(_pair(tuner)) if k not in tuner.session.failed]


def _measured(
    tuner: Tuner,
    routine: Routine[Any],
    shots: int,
    name: str,
    wanted: float = _WANTED,
    **options: Any,
) -> Fit:
    """Once more at most, since the pulses' own errors soon outweigh the shot noise."""
    fit = tuner.measure(routine, shots, **options)
    is_settled = fit.cause is Cause.AT_A_BOUND or not more_for(fit, name, wanted)
    if is_settled or tuner.shots(_MORE * shots) == tuner.shots(shots):
        return fit
    tuner.set_aside()
    return tuner.measure(routine, _MORE * shots, **options)


def _pair(tuner: Tuner) -> Pair:
    return Pair.on(tuner.session.bench, tuner.qubit)


def _find_crossing(tuner: Tuner) -> Fit:
    """The chevron, and a wider one if that misses it."""

    def measured() -> Fit:
        for reach in _REACHES:
            detuning = f"{reach * cz_chevron.usual_detuning(_pair(tuner))} Hz"
            fit = tuner.measure(
                chevron.ROUTINE, _SHOTS_FOR_CHEVRON, points=_DURATIONS, detuning=detuning
            )
            if fit.ok or reach == _REACHES[-1]:
                break
            tuner.set_aside()
        return fit

    return tuner.require(measured, _NO_CROSSING)


def _design_flux_pulse(tuner: Tuner, amplitude: float) -> None:
    session, name = tuner.session, tuner.qubit
    design = design_flux_cz_for(session.bench.setup, name)
    values = {"plateau": Estimate(design.plateau, 0, "V")}
    fit = Fit(routine="shaped CZ", values=values, reason=design.reason, panels=design.panels)
    gates = {**_pair(tuner).coupler.gates, CZ.name: design.pulse.changed(amplitude=amplitude)}
    session.conclude(StepResult(name, fit), {"gates": gates}, "tune_up_pair")


def _find_exchange(tuner: Tuner) -> None:
    def measured(share: float) -> Fit:
        peak = f"{share * exchange.usable_peak(_pair(tuner))} Hz"
        return _measured(tuner, exchange.ROUTINE, _SHOTS_FOR_J, "gain", peak=peak)

    if not measured(_FIRST_PEAK).ok:  # J may be too weak to show there
        tuner.set_aside()
    for _ in range(_ROUNDS):
        gain = tuner.require(partial(measured, 1), _NO_CURVE).values["gain"]
        if abs(math.log(gain.value)) < _SETTLED_GAIN:
            return


def _design(tuner: Tuner, decoupled: bool | None) -> None:
    session, name, pair = tuner.session, tuner.qubit, _pair(tuner)
    setup, peak = session.bench.setup, exchange.usable_peak(pair)
    errors = cz_errors(overridden(setup, {name: {"max_rabi": peak}}), name)
    decoupled = errors.prefers_decoupled if decoupled is None else decoupled
    design = design_cz_for(setup, name, decoupled=decoupled, max_rabi=peak)
    values = {
        "direct_error": Estimate(errors.direct, 0),
        "decoupled_error": Estimate(errors.decoupled, 0),
    }
    fit = Fit(routine="shaped CZ", values=values, reason="" if design.ok else design.reason)
    text = (
        f"{name} plays the {'decoupled' if decoupled else 'direct'} CZ. Under its qubits' noise, "
        f"the model gives {errors.direct:.1e} direct and {errors.decoupled:.1e} decoupled."
    )
    settings = {"decoupled": decoupled, "gates": {**pair.coupler.gates, CZ.name: design.pulse}}
    session.conclude(StepResult(name, fit, text=text if fit.ok else ""), settings, "tune_up_pair")


def _gate_phases(session: Session, coupler: str, options: RoutineOptions) -> None:
    _tune_single_phases(Tuner(session, coupler, options))


GATE_PHASES = Procedure("gate_phases", diagonal_gates.Options, _gate_phases, on_pair=True)
