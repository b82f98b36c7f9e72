"""The phases of a diagonal two-qubit gate, amplified by repeats within an echo."""

import math
from dataclasses import replace
from typing import Annotated, Any

from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import pair_echoes
from qeed_lab.calibration.routines.pair_echoes import (
    double_echoes,
    echo_plan,
    echoes,
    longest_half,
    repeats_within,
)
from qeed_lab.compiler.arc_moves import modelled_cz_phases
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.design.flux_cz import nudged
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.errors import InputError, unknown
from qeed_lab.files.schema import whole
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.pairs.echoes import Echoes, fit_conditional_phase, fit_gate_phase
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_SEEN_SIGMAS = 3


def check_has_cz(pair: Pair) -> None:
    pair.coupler.check_has_gates()
    if CZ not in pair.coupler.native_gates:
        raise InputError(
            f"{pair.name} has no native CZ. `chevron` and `swap_phases` measure its swaps."
        )


class Options(pair_echoes.Options):
    def check_for(self, target: Any) -> None:
        check_has_cz(target)


class ConditionalOptions(Options):
    repeats: Annotated[int | None, whole(1, 8)] = None
    """The most gates in a train. By default up to 8, as far as T2 allows."""


class PhaseOptions(Options):
    watched: str | None = None
    """The qubit whose phase is measured: any of the chip's. By default the pair's first."""

    def check_for(self, target: Any) -> None:
        super().check_for(target)
        if self.watched not in (None, *target.first.setup.qubits):
            raise unknown("qubit in `watched`", self.watched, target.first.setup.qubits)


def qubits_reached(pair: Pair) -> list[str]:
    """The pair, those within two couplings of it, and any that its line is known to move."""
    setup, near = pair.first.setup, {*pair.names}
    for _ in range(2):
        near |= {other for name in near for other in setup.neighbours(name)}
    near |= pair.coupler.shift_per_volt.keys()
    return list(dict.fromkeys([*pair.names, *(name for name in setup.qubits if name in near)]))


def _train(pair: Pair, count: int) -> Sequence:
    once = Sequence().gate(CZ.name, qubits=pair.names)
    return Sequence().repeat(count, once) if count else Sequence()


def _duration(pair: Pair) -> float:
    """From one gate of a train to the next."""
    setup = pair.first.setup
    one, two = (Scheduler(_train(pair, n), setup, bare=True).schedule(0).length for n in (1, 2))
    return (two - one) / setup.timebase.rate


def _plan(pair: Pair, cases: list[Case], options: Options, watched: str) -> Plan:
    """With gate sets the gate is played between their layers, as it will be used."""
    if pair.coupler.has_flux_cz:
        pair.coupler.gate_pulse(CZ)  # the plain square has no knobs, and changes with the arc
    return echo_plan(
        pair,
        cases,
        options.shots,
        Echoes(watched=watched),
        settings=pair.being_tuned(CZ),
        in_layers=True,
    )


def plan_conditional(pair: Pair, options: ConditionalOptions) -> Plan:
    counts = repeats_within(longest_half(pair, pair.first.name), _duration(pair))
    counts = [count for count in counts if count <= (options.repeats or count)]
    cases = [
        case
        for count in (0, *counts)
        for case in double_echoes(pair, _train(pair, count), {"repeats": count})
    ]
    return _plan(pair, cases, options, pair.first.name)


def plan_phase(pair: Pair, options: PhaseOptions) -> Plan:
    """A train in one half of an echo, and a wait as long in the other. All others are in state 0.

    A decoupled gate is an echo for its own qubits, so they need no wait.
    """
    watched, duration, cases = options.watched or pair.first.name, _duration(pair), list[Case]()
    is_echoed = pair.coupler.decoupled and watched in pair.names
    for count in repeats_within(longest_half(pair, watched), duration):
        train, wait = _train(pair, count), Sequence().delay(0 if is_echoed else count * duration)
        for sign, halves in (1, (wait, train)), (-1, (train, wait)):
            cases += echoes(watched, halves, {"repeats": count, "sign": sign})
    return _plan(pair, cases, options, watched)


def plan_one_phase(pair: Pair, options: PhaseOptions) -> Plan:
    """With one of its two phases stored, a gate would pass for tuned."""
    check_has_cz(pair)
    if CZ.name not in pair.coupler.phases:
        raise InputError(
            f"{pair.name}'s CZ has no phases yet, and needs both. Run `gate_phases`, which "
            "measures all of them."
        )
    return plan_phase(pair, options)


def nudged_gates(measurement: Measurement, now: CouplerSettings, **change: Any) -> dict[str, Any]:
    """The settings with this change to the flux CZ that was measured."""
    setup, name = measurement.setup, OnPair.of(measurement).coupler
    pulse = nudged(setup, name, setup.couplers[name].gate_pulse(CZ), **change)
    return {"gates": {**now.gates, CZ.name: pulse}}


def update_amplitude(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    """The phase is minus the area of J, of which the amplitude scales all but that at rest."""
    then = believed_coupler(measurement)
    if then.has_flux_cz:
        return nudged_gates(measurement, now, phase=-fit.values["phase_error"].value)
    pulse = then.gate_pulse(CZ)
    added = math.pi - math.tau * then.idle_rabi * pulse.duration * (1 + then.decoupled)
    factor = added / max(added - fit.values["phase_error"].value, added / 2)
    return {"gates": {**now.gates, CZ.name: pulse.changed(amplitude=pulse.amplitude * factor)}}


def update_phase(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    """A qubit beside the pair is left alone unless the gate clearly turns it."""
    setup, watched, found = measurement.setup, Echoes.of(measurement).watched, fit.values["phase"]
    if watched not in now.qubits and abs(found.value) < _SEEN_SIGMAS * found.error:
        return {}
    name, then = OnPair.of(measurement).coupler, believed_coupler(measurement)
    if then.has_flux_cz and CZ.name not in then.phases:
        then = then.changed(phases={CZ.name: modelled_cz_phases(setup, name)})
    rate = setup.timings[setup.awg_of(name)].sample_rate
    return then.with_phase_taken_out(watched, found.value, rate)


CONDITIONAL = Routine(
    "conditional_phase",
    ConditionalOptions,
    plan_conditional,
    fit_conditional_phase,
    update_amplitude,
    on_pair=True,
)
PHASE = Routine("gate_phase", PhaseOptions, plan_phase, fit_gate_phase, update_phase, on_pair=True)
PHASE_ALONE = replace(PHASE, plan=plan_one_phase)
