"""How much of each other drive line reaches a qubit: a Rabi oscillation through the wrong line."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import Shots, SourceOptions, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.compiler.cancelling_tones import share_an_lo
from qeed_lab.device.crosstalk import Crosstalk
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.errors import InputError
from qeed_lab.fitting.crosstalk import fit_crosstalk
from qeed_lab.fitting.results import Estimate, Fit, is_outweighed
from qeed_lab.pulses import Gate
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_SEEN_SIGMAS = 4
_NEAREST, _WIDEST_IF = 4, 500e6
# In rad: how far the longest tone would turn the qubit, if all of it arrived.
_LARGEST_AREA = 200.0
_LADDER = 1.7 ** -np.arange(7.0)


class Options(SourceOptions):
    shots: Shots = 60
    span: TimeSpan = None
    """The longest tone. By default, one in which a share of 1% turns the qubit by 2 rad."""


def qubits_near(setup: Setup, name: str) -> list[str]:
    """Those on other lines whose drive may matter, nearest in frequency first.

    They are those within two couplings, and any that the qubit names. Where either of two has no
    coupling to say where it lies, the nearest four count.
    """
    qubit, near = setup.qubits[name], {name}
    for _ in range(2):
        near = near.union(*(c.qubits for c in setup.couplers.values() if near & {*c.qubits}))
    others = [k for k in setup.qubits if setup.carriers[k].port != setup.carriers[name].port]
    others.sort(key=lambda other: abs(setup.qubits[other].frequency - qubit.frequency))
    coupled = {end for each in setup.couplers.values() for end in each.qubits}
    near |= {other for other in others[:_NEAREST] if not {name, other} <= coupled}
    near |= {*qubit.crosstalk, *qubit.stark_shifts}
    return [other for other in others if other in near]


def sources_of(setup: Setup, name: str, options: SourceOptions) -> list[str]:
    """One qubit for each line that is near, and that can play this qubit's frequency."""
    qubit, by_line = setup.qubits[name], dict[str, str]()
    spared = {setup.wiring.find(other, IqPortSettings)[0] for other in options.without}
    for other in (*qubit.crosstalk, *qubits_near(setup, name)):
        line, port = setup.wiring.find(other, IqPortSettings)
        reach = min(0.4 * setup.timings[setup.awg_of(other)].sample_rate, _WIDEST_IF)
        if line not in spared and abs(qubit.frequency - port.lo_frequency) < reach:
            by_line.setdefault(line, other)
    return list(by_line.values())


def plan(target: Target, options: Options) -> Plan:
    """Each other line takes this qubit's carrier, so the two keep their phase on any AWGs."""
    setup, qubit, cases = target.setup, target.qubit, list[Case]()
    if not (sources := target.sources):
        allowed = " that `without` allows" if options.without else ""
        raise InputError(
            f"no other drive line{allowed} can play {target.name}'s frequency, so there is no "
            "crosstalk to measure. Run `stark_phases` for what other qubits' gates do to it."
        )
    for source in sources:
        rabi = _probing_rabi(setup, target.name, source)
        ratio = qubit.rabi_per_volt / setup.qubits[source].rabi_per_volt
        usual = min(_LARGEST_AREA / (math.pi * rabi * ratio), (qubit.t2_star or math.inf) / 2)
        gates = ("I", "X90", "Y90") if share_an_lo(setup, target.name, source) else ("I", "X180")
        for time in ((options.span or usual) * _LADDER).tolist():
            tone = plain_pulse("cosine", Gate.parse("X180"), max(time, qubit.gate_duration))
            tone = tone.on_grid(setup.timings[setup.awg_of(source)].sample_rate)
            steps = Sequence().play(tone, qubit=source, amplitude=rabi * time)
            steps = steps.barrier(source, target.name)
            row = {"source": source, "area": math.pi * rabi * time * ratio}
            cases += [(steps.then(target.gates(gate)), {**row, "gate": gate}) for gate in gates]
    lines = {setup.carriers[name].port for name in (target.name, *sources)}
    settings: dict[str, dict[str, Any]] = {
        name: {"leave_crosstalk": True, "stark_shifts": {}}
        | ({"frequency": qubit.frequency} if name in sources else {})
        for name, carrier in setup.carriers.items()
        if carrier.port in lines
    }
    whole = plan_of(target, cases, options.shots, units={"area": "rad"})
    return replace(whole, settings=settings)


def _probing_rabi(setup: Setup, name: str, source: str) -> float:
    """Under the source's own gates, and too weak to dress a source that is coupled to the qubit."""
    own = setup.qubits[source]
    rabi = 0.6 * min(1 / own.gate_duration, own.max_voltage * own.rabi_per_volt)
    if any({name, source} == {*each.qubits} for each in setup.couplers.values()):
        return min(rabi, abs(own.frequency - setup.qubits[name].frequency) / 5) or rabi
    return rabi


def is_seen(found: Estimate, measurement: Measurement) -> bool:
    """Whether a value is clear of 0. Correcting by noise would add an error.

    Noise in two quadratures passes n sigma with the chance exp(-n^2 / 2). The threshold rises with
    the pairs of qubits, so that a whole chip has a false entry as rarely as a single pair.
    """
    pairs = len(measurement.setup.qubits) * len(set(measurement.columns["source"].tolist()))
    return abs(found.value) > math.sqrt(_SEEN_SIGMAS**2 + 2 * math.log(pairs)) * found.error


def _stays(known: Crosstalk, share: Estimate, phase: Estimate | None) -> bool:
    """A finer entry that the data agree with, even data too rough to show any crosstalk."""
    if not is_outweighed(share.plus(-known.share), known.share_error):
        return False
    if phase is None or known.phase is None:
        return phase is None and known.phase is None
    # A share near 0 has no phase to speak of, whatever error the fit gives that.
    blur = max(phase.error, share.error / (share.value or math.ulp(1)))
    turn = math.remainder(phase.value - known.phase, math.tau)
    return abs(turn) < 3 * math.hypot(blur, known.phase_error or 0)


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    entries = dict(now.crosstalk)
    for source in dict.fromkeys(measurement.columns["source"].tolist()):
        share, phase = fit.values[f"{source}_share"], fit.values.get(f"{source}_phase")
        if source in entries and _stays(entries[source], share, phase):
            continue
        entries.pop(source, None)
        if is_seen(share, measurement):
            entries[source] = Crosstalk.checked(
                {
                    "share": share.value,
                    "share_error": share.error,
                    "phase": phase and phase.value,
                    "phase_error": phase and phase.error,
                }
            )
    return {"crosstalk": entries}


ROUTINE = Routine("crosstalk", Options, plan, fit_crosstalk, update, sources=sources_of)
