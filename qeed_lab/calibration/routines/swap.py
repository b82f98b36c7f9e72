"""A two-qubit gate's amplitude, and its plateau against the frequency difference."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import (
    MAX_POINTS,
    FrequencySpan,
    PairGateOptions,
    PointCount,
    Shots,
)
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import fine, plateau
from qeed_lab.calibration.routines.chevron import resonance_update
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.dynamics.driven import Drives
from qeed_lab.files.schema import whole
from qeed_lab.fitting import trains
from qeed_lab.fitting.facts import Facts, OnPair, SavedPulse, ScanPulses
from qeed_lab.fitting.measured import observed_in
from qeed_lab.fitting.plateaus.fitting import fit_scans
from qeed_lab.fitting.plateaus.scans import REFERENCE, Scan
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.trains import Train
from qeed_lab.pulses import Gate
from qeed_lab.pulses.library import plain_at_peak, plain_pulse
from qeed_lab.pulses.pair_gates import nominal_area
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# Gates then follow each other on resonance, so that their rotations add up.
_BACK_TO_BACK = {"alignment_time": 0}
_SCALES = (0.88, 0.92, 0.96, 1.04, 1.08, 1.12)


class AmplitudeOptions(PairGateOptions):
    points: PointCount = 13


class PlateauOptions(PairGateOptions):
    span: FrequencySpan = None
    points: Annotated[int, whole(7, MAX_POINTS)] = 31
    shots: Shots = 4000


class _TunedGate(Facts):
    gate: str
    pulse: SavedPulse


def plan_amplitude(pair: Pair, options: AmplitudeOptions) -> Plan:
    """The gate 0, 1, 2... times on the state 10, with and without half a swap first."""
    named, coupler = pair.swap(options.gate), pair.coupler
    pulse = coupler.gate_pulse(named)
    if pulse.pair:
        raise fine.Untunable(f"{pulse.name} is shaped to need no tuning of its amplitude.")
    half = plain_pulse("cosine", Gate.parse("X90"), 1 / coupler.max_rabi)
    starts = Sequence(), Sequence().play(half, qubits=pair.names)
    once = Sequence().gate(named.name, qubits=pair.names)
    cases: list[Case] = [
        (
            pair.first.gates("X180").then(start).repeat(count, once),
            {"repeats": count, "quadrature": k},
        )
        for count in range(options.points)
        for k, start in enumerate(starts)
    ]
    area = nominal_area(pulse)
    facts = _TunedGate(gate=named.name, pulse=pulse).to_data()
    facts |= Train(angle=area, sensitivity=area, visibility=1).to_data()
    return plan_of(
        pair,
        cases,
        options.shots,
        references=False,
        settings=_BACK_TO_BACK | pair.being_tuned(named),
        options=facts,
    )


def fit_amplitude(measurement: Measurement) -> Fit:
    return trains.fit_amplitude(measurement, OnPair.of(measurement).pair[1])


def update_amplitude(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    played = _TunedGate.of(measurement)
    tuned = played.pulse.changed(amplitude=played.pulse.amplitude / fit.values["gain"].value)
    return {"gates": {**now.gates, played.gate: tuned}}


def plan_plateau(pair: Pair, options: PlateauOptions) -> Plan:
    """One full swap of the state 10, by the gate and by a cosine pulse of its peak."""
    named = pair.swap(options.gate)
    robust = pair.coupler.gate_pulse(named)
    if robust.pair:  # the model is of a gate that stays on resonance
        robust = pair.coupler.changed(gates={}).gate_pulse(named)
    pulses = plateau.named_pulses(
        [robust, plain_at_peak(named.rotation, robust.max_rabi, None) or robust]
    )
    reach, half = options.span or 0.6 * robust.max_rabi, options.points // 2
    cross = [(reach * k / half, 1.0) for k in range(-half, half + 1)] + [(0.0, s) for s in _SCALES]
    cases: list[Case] = []
    for name, pulse in pulses.items():
        for offset, scale in cross:
            once = Sequence().play(
                pulse, qubits=pair.names, gate=named.name, drive_offset=offset, amplitude=scale
            )
            steps = pair.first.gates("X180").repeat(round(math.pi / abs(named.angle)), once)
            cases.append((steps, {"pulse": name, "drive_offset": offset, "amplitude_scale": scale}))
    cases += [
        (
            pair.first.gates("X180"),
            {"pulse": REFERENCE, "drive_offset": 0.0, "amplitude_scale": 1.0},
        )
    ] * 4
    facts = ScanPulses(pulses=pulses).to_data()
    units = {"drive_offset": "Hz"}
    return plan_of(
        pair,
        cases,
        options.shots,
        references=False,
        settings=_BACK_TO_BACK | pair.being_tuned(named),
        units=units,
        options=facts,
    )


def fit_plateau(measurement: Measurement) -> Fit:
    """The states 10 and 01 are a qubit of their own, so the single-qubit model fits them."""
    setup, columns, facts = measurement.setup, measurement.columns, OnPair.of(measurement)
    scheduler = Scheduler(measurement.sequence, setup, bare=True)
    rate = setup.timings[setup.awg_of(facts.coupler)].sample_rate
    idle = setup.couplers[facts.coupler].idle_rabi
    envelopes = [
        np.concatenate(
            [
                np.zeros(0),
                *(
                    t.amplitude * t.pulse.sample(rate) + idle
                    for t in scheduler.schedule(k).couplings
                ),
            ]
        )
        for k in range(len(measurement.readings))
    ]
    scan = Scan(
        Drives(envelopes, columns["drive_offset"], rate, np.eye(1), 2),
        observed_in(measurement, facts.pair[1]),
        ScanPulses.of(measurement).pulses,
        columns["pulse"],
        columns["drive_offset"],
        columns["amplitude_scale"],
        np.array([len(envelope) / rate for envelope in envelopes]),
        ends_flipped=True,
    )
    found = fit_scans([scan], ("frequency_offset", "gain"))
    names = {"frequency_offset": "frequency_difference", "gain": "gain"}
    covariance = {
        names[a]: {names[b]: c for b, c in row.items()} for a, row in found.covariance.items()
    }
    return replace(
        found, values={names[k]: v for k, v in found.values.items()}, covariance=covariance
    )


def update_resonance(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    return resonance_update(measurement, fit.values["frequency_difference"].value)


AMPLITUDE = Routine(
    "swap_amplitude",
    AmplitudeOptions,
    plan_amplitude,
    fit_amplitude,
    update_amplitude,
    on_pair=True,
)
PLATEAU = Routine(
    "swap_plateau", PlateauOptions, plan_plateau, fit_plateau, update_resonance, on_pair=True
)
