"""From two tuned qubits to a calibrated two-qubit gate."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, stated_shots
from qeed_lab.calibration.procedures import cz_tuning
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import (
    chevron,
    flux_line,
    pair_benchmarking,
    simultaneous,
    spectator,
    swap,
    swap_phases,
)
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.design.iswap import IswapProblem, design_iswap, without_conditional_phase
from qeed_lab.design.iswap_errors import PairModel, knots_for
from qeed_lab.design.iswap_request import shifts_for
from qeed_lab.design.problem import DEFAULT_BANDWIDTH
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import CZ, PAIR_GATES
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.sequences.sequence import MAX_SHOTS
from qeed_lab.units import DURATION, WIDTH

_ISWAP = PAIR_GATES["iSWAP"]
# In units of max_rabi: the gate's duration, and its plateau.
_CYCLES, _REACH = 2.1, 0.033
# Later calibrations move the limits a little, and the gate must stay playable.
_ROOM = 0.96
_ROUNDS, _CLEAR_SIGMAS = 3, 2
_GOOD_ENOUGH, _WORTH_TRYING = 3e-4, 5e-3


class Options(RoutineOptions):
    detuning: Annotated[float | None, Measured(WIDTH)] = None
    """The shaped iSWAP withstands +- this. By default it is 3.3% of the coupler's max_rabi."""
    duration: Annotated[float | None, Measured(DURATION)] = None
    """Of the shaped iSWAP. By default it is 2.1 / max_rabi."""
    decoupled: bool | None = None
    """Whether a native CZ has X180 in its middle. By default the qubits' noise decides."""


def tune_up_pair(session: Session, coupler: str, options: Options) -> None:
    """For qubits that are tuned up already. A coupling that plays no gates has only its ZZ."""
    pair = Pair.on(session.bench, coupler)
    if not any((step.qubit, step.fit.routine) == (coupler, "zz") for step in session.steps):
        session.step(spectator.ZZ, coupler, spectator.RamseyOptions(**stated_shots(options)))
    if not pair.coupler.has_gates:
        return
    if not pair.coupler.has_swaps:
        cz_tuning.tune_cz(Tuner(session, coupler, options), options.decoupled)
        return
    _tune_on_resonance(session, pair, options)
    if CZ in pair.coupler.native_gates:
        cz_tuning.tune_phases(Tuner(session, coupler, options))


def _tune_on_resonance(session: Session, pair: Pair, options: Options) -> None:
    coupler, shots, by_exchange = pair.name, options.shots, pair.coupler.kind == "exchange"
    # A line that settles slowly spoils the first chevron, which still finds the gain roughly.
    rough = session.step(chevron.ROUTINE, coupler, chevron.Options(shots=shots), needed=by_exchange)
    if not by_exchange:
        line = _try(session, flux_line.ROUTINE, coupler, **stated_shots(options))
        if not rough.fit.ok or "overshoot" in line.values:
            session.set_aside(rough)
            session.step(chevron.ROUTINE, coupler, chevron.Options(shots=shots))
    gates = [name for name, each in PAIR_GATES.items() if each.by_exchange == by_exchange]
    tune_swaps(session, coupler, gates, shots)
    if not by_exchange and pair.first.qubit.anharmonicity and pair.second.qubit.anharmonicity:
        _shape_iswap(session, coupler, options)
    _try(session, simultaneous.ROUTINE, coupler, shots=shots)


def tune_swaps(session: Session, coupler: str, gates: Iterable[str], shots: int) -> None:
    """The resonance, and then each gate's amplitude and phases."""
    session.step(swap.PLATEAU, coupler, swap.PlateauOptions(shots=min(4 * shots, MAX_SHOTS)))
    for name in gates:
        if not session.bench.couplers[coupler].settings.gate_pulse(PAIR_GATES[name]).pair:
            session.step(swap.AMPLITUDE, coupler, swap.AmplitudeOptions(gate=name, shots=shots))
        session.step(swap_phases.ROUTINE, coupler, swap_phases.Options(gate=name, shots=shots))


def _try(session: Session, routine: Routine[Any], coupler: str, **options: Any) -> Fit:
    return session.step(routine, coupler, routine.options.checked(options), needed=False).fit


def _shape_iswap(session: Session, coupler: str, options: Options) -> None:
    pair = Pair.on(session.bench, coupler)
    problem, present = _problem(pair, options), pair.coupler.gate_pulse(_ISWAP)
    design = design_iswap(problem, session.progress)
    if not design.ok:
        design = design_iswap(replace(problem, threshold=_WORTH_TRYING), session.progress)
    fit, settings = Fit(routine="shaped iSWAP"), dict[str, Any]()
    text = f"The iSWAP stays as it was, since no shaped one was found: {design.reason}."
    if design.ok:
        fit, shaped = _compared(
            session,
            coupler,
            _tuned(session, coupler, problem, design.pulse, options),
            present,
            options,
        )
        text = "The iSWAP stays as it was: the shaped one does not measure clearly better."
        if shaped:
            text = "The shaped iSWAP is kept: it measures clearly better."
            settings = {
                "gates": {**session.bench.couplers[coupler].settings.gates, _ISWAP.name: shaped}
            }
    session.conclude(StepResult(coupler, fit, text=text), settings, "tune_up_pair")


def _problem(pair: Pair, options: Options) -> IswapProblem:
    coupler, setup = pair.coupler, pair.first.setup
    rate = setup.timings[setup.awg_of(pair.name)].sample_rate
    samples = whole_samples(options.duration or _CYCLES / coupler.max_rabi, rate)
    first, second = pair.first.qubit, pair.second.qubit
    bandwidth = min(DEFAULT_BANDWIDTH, rate / 4, 0.4 / (coupler.rise_time or 1e-12))
    model = PairModel(
        second.frequency - first.frequency,
        (first.anharmonicity or 0, second.anharmonicity or 0),
        coupler.zz,
        coupler,
        samples / rate,
        knots_for(samples / rate, bandwidth),
        samples,
    )
    ends = np.sort(coupler.coupling_at(pair.coupling_volts)) * _ROOM
    low, high = np.clip(ends, -coupler.max_rabi / 2, coupler.max_rabi / 2).tolist()
    volts = _ROOM * pair.detuning_volts
    volts /= 1 + sum(abs(share) for share, _ in (*coupler.settling, *second.flux_settling))
    lowest, highest = setup.detuning_line(pair.name).reach(volts)
    down, up = shifts_for(model.at_rest, max(-lowest, highest))
    reach = _REACH * coupler.max_rabi if options.detuning is None else options.detuning
    return IswapProblem(model, (low, high), (down, min(up, highest)), reach, _GOOD_ENOUGH)


def _tuned(
    session: Session, coupler: str, problem: IswapProblem, pulse: Pulse, options: Options
) -> Pulse:
    """Its phases as they are measured, and its conditional phase taken out if it has one."""
    for left in reversed(range(_ROUNDS)):
        shots = min(4 * options.shots, MAX_SHOTS)
        fit = _try(
            session, swap_phases.ROUTINE, coupler, gate=_ISWAP.name, pulse=pulse, shots=shots
        )
        if not fit.ok:
            break
        pulse, phase = swap_phases.with_phases(pulse, fit), fit.values["conditional_phase"]
        if not left or abs(phase.value) < 3 * phase.error:
            break
        pulse = without_conditional_phase(problem, pulse, phase.value)
    return pulse


def _compared(
    session: Session, coupler: str, shaped: Pulse, present: Pulse, options: Options
) -> tuple[Fit, Pulse | None]:
    """The Cliffords are made with the shaped gate, since good ones resolve a small error."""

    def plan(pair: Pair, own: pair_benchmarking.InterleavedOptions) -> Any:
        gates = {**pair.coupler.gates, _ISWAP.name: shaped}
        planned = pair_benchmarking.plan_interleaved(
            replace(pair, coupler=pair.coupler.changed(gates=gates)), own
        )
        return replace(planned, settings={coupler: {"gates": gates}})

    routine = replace(pair_benchmarking.INTERLEAVED, plan=plan)
    measured = _try(session, routine, coupler, pulse=(shaped, present), **stated_shots(options))
    if not measured.ok:
        return Fit(routine="shaped iSWAP"), None
    new, old, *_ = measured.values.values()
    is_better = old.value - new.value > _CLEAR_SIGMAS * math.hypot(old.error, new.error)
    values = {"shaped_error": new, "present_error": old}
    return Fit(routine="shaped iSWAP", values=values), shaped if is_better else None


TUNE_UP_PAIR = Procedure("tune_up_pair", Options, tune_up_pair, on_pair=True)
