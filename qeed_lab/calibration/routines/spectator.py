"""What one qubit does to its neighbour: residual ZZ or exchange, and simultaneous benchmarking."""

import math
from collections import abc
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, PointCount, RoutineOptions, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import benchmarking, plateau, ramsey
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting import curves
from qeed_lab.fitting.benchmarking import judged_decays
from qeed_lab.fitting.causes import Cause, cut_short, no_signal
from qeed_lab.fitting.fringes import Pulses, fit_fringes, likely_frequencies
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.plateaus.fitting import fit_scans
from qeed_lab.fitting.plateaus.scans import scan_of_measurement
from qeed_lab.fitting.rb_decays import fit_rb_decays
from qeed_lab.fitting.results import Estimate, Fit, joined, not_negative
from qeed_lab.fitting.rotations import fringe_kernel
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.cliffords import random_cliffords

# The share of the shots in which the spectator may start in the other state.
_MISSED = 0.015
_FRINGES, _SHORT_SPAN, _LONG_SPAN = 4, 2e-6, 8e-6
_CLASH_SIGMAS = 3


def _with_spectator(pair: Pair, cases: abc.Sequence[Case]) -> list[Case]:
    """Each case twice: with the second qubit in 0, and in 1."""
    return [
        (pair.second.gates(gate).barrier().then(steps), {**row, "spectator": state})
        for state, gate in enumerate(("I", "X180"))
        for steps, row in cases
    ]


class RamseyOptions(RoutineOptions):
    span: TimeSpan = None
    points: PointCount = 21


class PlateauOptions(RoutineOptions):
    span: FrequencySpan = None
    points: plateau.OffsetCount = 11


class SimultaneousOptions(benchmarking.Options):
    points: benchmarking.LengthCount = 5
    sequences: benchmarking.SequenceCount = 8


def plan_ramsey(pair: Pair, options: RamseyOptions) -> Plan:
    """The first qubit's fringes, for long enough to show a spectator that is partly excited."""
    qubit = pair.first.qubit
    lasting = qubit.t2_star or (qubit.t2 or 0) / 4 or _SHORT_SPAN
    reach = options.span or min(lasting, _LONG_SPAN)
    artificial = _FRINGES / reach
    cases: list[Case] = [
        (ramsey.fringe(pair.first, t, artificial, k), {"delay": t, "quadrature": k})
        for t in pair.first.on_grid(reach * np.linspace(0, 1, options.points) ** 1.4)
        for k in (0, 1)
    ]
    facts = {"artificial_detuning": artificial}
    return plan_of(
        pair,
        _with_spectator(pair, cases),
        options.shots,
        references=False,
        units={"delay": "s"},
        options=facts,
    )


def plan_plateau(pair: Pair, options: PlateauOptions) -> Plan:
    cases, facts = plateau.scan_cases(pair.first, None, options.span, options.points)
    units = {"drive_offset": "Hz"}
    return plan_of(
        pair,
        _with_spectator(pair, cases),
        options.shots,
        references=False,
        units=units,
        options=facts,
    )


def fit_ramsey(measurement: Measurement) -> Fit:
    """The spectator relaxes in the wait, at a rate that its own readings give."""
    sweep, (first, second) = sweep_of_measurement(measurement, "delay"), measurement.options["pair"]
    if not (is_up := sweep.labels["spectator"] == 1).any():
        raise curves.Unfittable(cut_short("it has no points with the spectator in 1"))
    artificial, qubit = measurement.options["artificial_detuning"], measurement.setup.qubits[first]
    pulses = Pulses(*fringe_kernel(qubit.gate_pulse(Gate.parse("X90"))[0]), qubit.t2)
    alone = fit_fringes(sweep[~is_up], artificial, pulses)
    if alone.cause not in (None, Cause.MISFIT):  # a warm spectator adds a tone that it lacks
        return joined([alone], ["spectator in 0"])
    span, relaxing = float(np.ptp(sweep.x)), _relaxation(measurement, second)
    if curves.lacks_signal(relaxing):
        return Fit(reason=no_signal(f"{second} reads alike with X180 and without", "Tune it up"))

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        t, total = np.add.outer(rows.x, pulses.lags), 0j
        for tone, share in ("", 1 - values.get("share_2", 0)), ("_2", values.get("share_2", 0)):
            if share:
                turning = (
                    1j * math.tau * (values[f"frequency{tone}"] * t - artificial * pulses.lags)
                )
                total = total + share * np.exp(turning - values[f"decay{tone}"] * rows.x[:, None])
        up = (0.5 + (rows.labels["spectator"] - 0.5) * (1 - 2 * values["missed"]))[:, None]
        total = total * (1 - up + up * _while_it_relaxes(values["zz"], values["relaxation"], t))
        turn = np.exp(1j * (values["phase"] + rows.labels["quadrature"] * math.pi / 2))
        return (turn * ((total * np.exp(-values.get("spread", 0) * t**2)) @ pulses.weights)).real

    rate, top = relaxing.estimate("rate"), 1.5 / curves.finest_step(sweep.x)
    free = curves.restarted(
        alone.solution,
        zz=Free(0, 0.1 / span),
        relaxation=Free(rate.value, 0.1 / span, known=(rate.value, rate.error)),
        missed=Free(0, _MISSED, -0.5, 0.5, known=(0, _MISSED)),
    )
    grid = np.arange(-top, top, max(0.15 / span, top / 2000))
    likely = likely_frequencies(sweep[is_up], sweep.y[is_up], grid) - free["frequency"].start
    trials = ({"zz": zz} for zz in (*likely, *np.linspace(-2, 2, 17) / span))
    solution = curves.fit_shape(shape, sweep, free, trials)
    names = zip(sweep.labels["spectator"], sweep.labels["quadrature"], strict=True)
    labels = {**sweep.labels, "spectator in": np.array([f"{k}, quadrature {q}" for k, q in names])}
    values = {"zz": solution.estimate("zz", "Hz")}
    return curves.verdict(solution, replace(sweep, labels=labels), shape, values, by="spectator in")


def _relaxation(measurement: Measurement, spectator: str) -> Solution:
    own = sweep_of_measurement(measurement, "delay", spectator)
    span = float(np.ptp(own.x))
    return curves.fit_shape(
        lambda values, rows: rows.labels["spectator"] * np.exp(-values["rate"] * rows.x),
        own,
        {"rate": Free(0, 0.1 / span, -1 / span, 100 / span)},
        ({"rate": each / span} for each in (0, 1, 5, 20)),
    )


def _while_it_relaxes(zz: float, rate: float, times: np.ndarray) -> np.ndarray:
    """The mean of exp(i phase), where the phase grows by `zz` until the spectator decays."""
    both = (1j * math.tau * zz - rate) or 1e-30
    return np.exp(both * times) + rate * np.expm1(both * times) / both


def fit_plateau(measurement: Measurement) -> Fit:
    rows = (np.flatnonzero(measurement.columns["spectator"] == k) for k in (0, 1))
    return _difference([fit_scans([scan_of_measurement(measurement, own)]) for own in rows])


def _difference(fits: list[Fit]) -> Fit:
    """`zz` is how far the spectator's state 1 moves the qubit. Between spins it is the exchange."""
    both = joined(fits, ["spectator in 0", "spectator in 1"])
    if not both.ok:
        return both
    low, high = (each.values["frequency_offset"] for each in fits)
    zz = Estimate(high.value - low.value, math.hypot(low.error, high.error), "Hz")
    return replace(both, values={"zz": zz})


def plan_simultaneous(pair: Pair, options: SimultaneousOptions) -> Plan:
    """Each qubit alone, and both at once. `driven` is 1 for the first, 2 the second, 3 both."""
    random, cases = np.random.default_rng(options.seed), list[Case]()
    error = 3 * max(map(benchmarking.expected_error, (pair.first, pair.second)))
    for number in range(options.sequences):
        for length in benchmarking.lengths_for(max(error, 2e-3), options.span, options.points):
            for driven in (1, 2, 3):
                steps = Sequence()
                for bit, target in (1, pair.first), (2, pair.second):
                    if driven & bit:
                        indices = random_cliffords(random, length, number % 2)
                        steps = steps.cliffords(indices, qubit=target.name)
                cases.append(
                    (steps, {"n_cliffords": length, "final": number % 2, "driven": driven})
                )
    return plan_of(pair, cases, options.shots, references=False, seed=options.seed)


def fit_simultaneous(measurement: Measurement) -> Fit:
    fits, values = [], {}
    for bit, qubit in enumerate(measurement.options["pair"], 1):
        sweep = sweep_of_measurement(measurement, "n_cliffords", qubit)
        sweep = sweep[sweep.labels["driven"] & bit > 0]
        decays = fit_rb_decays(
            replace(sweep, labels={**sweep.labels, "curve": sweep.labels["driven"] == 3})
        )
        for curve, name in enumerate(("alone", "together")):
            values[f"{qubit}_error_per_clifford_{name}"] = not_negative(
                decays.solution.estimate(f"error_{curve}")
            )
        fits.append(judged_decays(decays, {}, ["alone", "together"]))
    return replace(joined(fits, measurement.options["pair"]), values=values)


def _update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    return {"zz": fit.values["zz"].value}


def _update_if_wrong(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    """Ramsey is several times more precise, so a value that the plateau confirms is kept."""
    found = fit.values["zz"]
    confirmed = now.zz and abs(found.value - now.zz) < _CLASH_SIGMAS * found.error
    return {} if confirmed else _update(fit, measurement, now)


ZZ = Routine("zz", RamseyOptions, plan_ramsey, fit_ramsey, _update, on_pair=True)
ZZ_PLATEAU = Routine(
    "zz_plateau", PlateauOptions, plan_plateau, fit_plateau, _update_if_wrong, on_pair=True
)
SIMULTANEOUS_RB = Routine(
    "simultaneous_rb", SimultaneousOptions, plan_simultaneous, fit_simultaneous, on_pair=True
)
