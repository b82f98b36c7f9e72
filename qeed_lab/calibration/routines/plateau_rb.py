"""The plateau by interleaved benchmarking, which resolves its floor."""

from collections import abc
from dataclasses import replace
from itertools import groupby
from typing import Annotated

import numpy as np

from qeed_lab.calibration.options import (
    MAX_POINTS,
    AnyPulse,
    FrequencySpan,
    RoutineOptions,
    Seed,
    Shots,
)
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import interleaved, plateau
from qeed_lab.calibration.routines.rb_plans import RbOptions, SequenceCount
from qeed_lab.files.schema import whole
from qeed_lab.fitting.facts import Trials
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.plateaus.fitting import fit_of, refined, searched
from qeed_lab.fitting.plateaus.scans import Scan, scan_of_fidelities
from qeed_lab.fitting.plateaus.search import Minimum
from qeed_lab.fitting.results import Fit
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan

_SPAN_OVER_PEAK = 0.26
_SCALES = (0.97, 1.03)
_RIVAL_SHARES = (-0.5, -0.15, 0.0, 0.15, 0.5)
_LENGTHS = 4


class Options(RoutineOptions):
    shots: Shots = 300
    pulse: AnyPulse = None
    span: FrequencySpan = None
    points: Annotated[int, whole(7, MAX_POINTS)] = 9
    sequences: SequenceCount = 12
    seed: Seed = 0


def plan(target: Target, options: Options) -> Plan:
    """`points` offsets within +-`span`, two more amplitudes, and a cosine pulse of its peak."""
    robust, *rivals = plateau.pulse_and_rival(target, options.pulse)
    reach = options.span or _SPAN_OVER_PEAK * robust.max_rabi
    half = options.points // 2
    trials = [interleaved.Trial(robust, reach * k / half) for k in range(-half, half + 1)]
    trials += [interleaved.Trial(robust, 0.0, scale) for scale in _SCALES]
    trials += [interleaved.Trial(each, reach * share) for each in rivals for share in _RIVAL_SHARES]
    each_curve = RbOptions(
        points=_LENGTHS, sequences=options.sequences, shots=options.shots, seed=options.seed
    )
    return interleaved.plan_trials(target, trials, each_curve)


def scans_of_benchmark(measurement: Measurement) -> list[Scan]:
    """One for each pulse."""
    decays, errors = interleaved.gate_errors(measurement)
    trials, qubit = Trials.of(measurement).trials, believed_qubit(measurement)
    setup = measurement.setup
    # The reference's error is common to all points, so it is no part of their own errors.
    sigma = np.array([decays.solution.error(f"error_{k + 1}") for k in range(len(errors))])
    data, scans = Observed(np.array([error.value for error in errors]), sigma=sigma), []
    offsets, scales = np.array([(trial.drive_offset, trial.amplitude) for trial in trials]).T
    rate = setup.timings[setup.awg_of(measurement.subject)].sample_rate
    for pulse, own in groupby(range(len(trials)), lambda k: trials[k].pulse):
        rows = list(own)
        scan = scan_of_fidelities(pulse, offsets[rows], scales[rows], data[rows], qubit, rate)
        scans.append(replace(scan, common_error=decays.solution.error("error_0")))
    return scans


def fit(measurement: Measurement, *, free: abc.Sequence[str] | None = None) -> Fit:
    decays = interleaved.fit(measurement)
    if not decays.ok:
        return replace(decays, values={})
    scans = scans_of_benchmark(measurement)
    found = refined(searched(scans, free), scans, ["gain_slope"])
    return replace(fit_of(found, free), panels=(_plateau(found[0]), *decays.panels))


def _plateau(found: Minimum) -> Panel:
    model, values = found.model, found.solution.values
    offsets = np.linspace(model.scans[0].offsets.min(), model.scans[0].offsets.max(), 121)
    series = list[Points | Curve]()
    for index, scan in enumerate(model.scans):
        rows, name = scan.scales == 1, scan.pulse.name
        error = np.hypot(scan.data.noise(scan.data.y), scan.common_error)[rows]
        series.append(Points(name, scan.offsets[rows], np.maximum(scan.data.y[rows], 0), error))
        dense = scan.at(0, offsets, np.ones(1))
        series.append(Curve(name, offsets, model.curve(index, dense, values)))
    title = "Measured by interleaved RB, and the fitted model"
    return Panel(title, "drive offset", "Hz", "error per gate", tuple(series), log_y=True)


ROUTINE = Routine("plateau_rb", Options, plan, fit)
