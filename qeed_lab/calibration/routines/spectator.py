"""The ZZ of a coupling: how far one qubit in state 1 moves the frequency of the other."""

import math
from collections import abc
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import (
    FrequencySpan,
    PointCount,
    RoutineOptions,
    Shots,
    TimeSpan,
    stated_shots,
)
from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import plateau, ramsey
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.pairs.zz import OF_SPECTATOR, fit_zz
from qeed_lab.fitting.plateaus.fitting import fit_scans
from qeed_lab.fitting.plateaus.scans import scan_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, joined
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan

_FRINGES, _SHORT_SPAN, _LONG_SPAN = 4, 2e-6, 8e-6
# The fit of the fringes follows this many cycles of ZZ.
_MOST_CYCLES = 10
# Unless shots are stated, they take this long in the lab. One batch shares its slow noise.
_LAB_SECONDS, _FEWEST_SHOTS = 8.0, 60
_CLASH_SIGMAS = 3


def _with_spectator(pair: Pair, cases: abc.Sequence[Case]) -> list[Case]:
    """Each case twice in a row, so that a drift is common: with the second qubit in 0, and in 1.

    Both states take two quarter turns, so that the heat of that drive is common too.
    """
    prepared = [pair.second.gates("X90", second).barrier() for second in ("X-90", "X90")]
    return [
        (prepared[state].then(steps), {**row, "spectator": state})
        for steps, row in cases
        for state in (0, 1)
    ]


class RamseyOptions(RoutineOptions):
    shots: Shots = 1000
    """For each point. Unless it is stated, a long reset_time lowers it, to take about 8 s."""
    span: TimeSpan = None
    points: PointCount = 21


class PlateauOptions(RoutineOptions):
    span: FrequencySpan = None
    points: plateau.OffsetCount = 11


def plan_ramsey(pair: Pair, options: RamseyOptions) -> Plan:
    """The first qubit's fringes, for long enough to show a spectator that is partly excited."""
    qubit = pair.first.qubit
    lasting = qubit.t2_star or (qubit.t2 or 0) / 4 or _SHORT_SPAN
    followed = _MOST_CYCLES / max(abs(pair.coupler.expected_zz), 1.0)
    reach = options.span or min(lasting, followed, _LONG_SPAN)
    artificial = _FRINGES / reach
    fringes: list[Case] = [
        (ramsey.fringe(pair.first, t, artificial, k), {"delay": t, "quadrature": k})
        for t in in_turns(pair.first.on_grid(reach * np.linspace(0, 1, options.points) ** 1.4))
        for k in (0, 1)
    ]
    cases, shots = _with_spectator(pair, fringes), options.shots
    if not stated_shots(options):
        reset = max(each.reset_time for each in pair.first.setup.qubits.values())
        affordable = _LAB_SECONDS / (len(cases) * (reset + reach))
        shots = int(np.clip(affordable, _FEWEST_SHOTS, shots))
    facts = ramsey.Detuned(artificial_detuning=artificial).to_data()
    if _is_one_reading(pair):
        # While the first spin rests, the parity shows that the second flips, and how it relaxes.
        waits = pair.first.on_grid(reach * np.linspace(0, 1, 4))
        rests = [(pair.second.wait(t), {"delay": t, "quadrature": OF_SPECTATOR}) for t in waits]
        first, second = pair.names
        seen = [(s.measure(first, parity_with=second), r) for s, r in _with_spectator(pair, rests)]
        cases = _reading_the_first(pair, cases) + seen
    measures = not _is_one_reading(pair)
    return plan_of(pair, cases, shots, measures=measures, units={"delay": "s"}, options=facts)


def plan_plateau(pair: Pair, options: PlateauOptions) -> Plan:
    cases, facts = plateau.scan_cases(pair.first, None, options.span, options.points)
    both = _with_spectator(pair, cases)
    measures, units = not _is_one_reading(pair), {"drive_offset": "Hz"}
    both = both if measures else _reading_the_first(pair, both)
    return plan_of(pair, both, options.shots, measures=measures, units=units, options=facts)


def _is_one_reading(pair: Pair) -> bool:
    """Spins that are read by their parity give both states only through a CZ, which needs ZZ."""
    return pair.first.qubit.partner == pair.second.name


def _reading_the_first(pair: Pair, cases: list[Case]) -> list[Case]:
    return [(steps.measure(pair.first.name), row) for steps, row in cases]


def fit_ramsey(measurement: Measurement) -> Fit:
    return fit_zz(measurement, ramsey.Detuned.of(measurement).artificial_detuning)


def fit_plateau(measurement: Measurement) -> Fit:
    rows = (np.flatnonzero(measurement.columns["spectator"] == k) for k in (0, 1))
    fits = [fit_scans([scan_of_measurement(measurement, own)]) for own in rows]
    both = joined(fits, ["spectator in 0", "spectator in 1"])
    if not both.ok:
        return both
    low, high = (each.values["frequency_offset"] for each in fits)
    zz = Estimate(high.value - low.value, math.hypot(low.error, high.error), "Hz")
    return replace(both, values={"zz": zz})


def _update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    return {"zz": fit.values["zz"]}


def _update_if_wrong(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    """Ramsey is several times more precise, so a value that the plateau confirms is kept."""
    found = fit.values["zz"]
    confirmed = now.zz and abs(found.value - now.zz) < _CLASH_SIGMAS * found.error
    return {} if confirmed else _update(fit, measurement, now)


ZZ = Routine("zz", RamseyOptions, plan_ramsey, fit_ramsey, _update, on_pair=True)
ZZ_PLATEAU = Routine(
    "zz_plateau", PlateauOptions, plan_plateau, fit_plateau, _update_if_wrong, on_pair=True
)
