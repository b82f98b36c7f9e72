"""A two-qubit gate's phases, from ten states that are each seen three ways."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.curves import lacks_signal
from qeed_lab.fitting.facts import Facts, OnPair
from qeed_lab.fitting.least_squares import Free, Values, judged, solve
from qeed_lab.fitting.measured import observed_in, require_every_point
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.pairs.at_rest import FIRST, SECOND, GatesAtRest, energies
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.pulses import Gate
from qeed_lab.pulses.pair_gates import PAIR_GATES, PairGate
from qeed_lab.runs.measurement import Measurement, believed_coupler

GATE_PHASES = ("phase_before", "phase_after_first", "phase_after_second")
_REST = ("detuning_first", "detuning_second", "zz")


class PhasedGate(Facts):
    gate: str
    is_own: bool = True
    """Whether the pair's own pulse was played, so that the result may be stored."""
    is_shaped: bool = False


def quarter_time(qubits: list[QubitSettings]) -> float:
    return max(each.gate_pulse(Gate.parse("X90"))[0].duration for each in qubits)


def _unitary(gate: PairGate, values: Values) -> np.ndarray:
    unitary = gate._replace(angle=gate.angle + values.get("angle_error", 0.0)).unitary
    unitary[1:3, 1:3] = unitary[1:3, 1:3] @ Gate((0, 1, 0), values.get("tilt_error", 0.0)).unitary
    return unitary


def fit_phases(measurement: Measurement) -> Fit:
    """The phases are what is left beyond those already stored. A full swap has none before it."""
    require_every_point(measurement, "the phases need all their points")
    played, pair = PhasedGate.of(measurement), OnPair.of(measurement).pair
    gate, columns = PAIR_GATES[played.gate], measurement.columns
    qubits = [measurement.setup.qubits[name] for name in pair]
    starting, ending = (
        GatesAtRest(qubits, list(zip(columns[one], columns[two], strict=True)))
        for one, two in (("first", "second"), ("end", "end"))
    )
    count = len(measurement.readings)
    has_gate, waits = columns.get("gates", np.ones(count)) > 0, columns.get("wait", np.zeros(count))
    parts = [observed_in(measurement, qubit) for qubit in pair]
    shots = None if parts[0].shots is None else np.tile(parts[0].shots, 2)
    data = Observed(np.concatenate([part.y for part in parts]), shots)

    @lru_cache(4)
    def around(*rest: float) -> tuple[np.ndarray, np.ndarray]:
        own = energies(*rest)
        return starting(own)[:, :, 0] * np.exp(-1j * np.outer(waits, own)), ending(own)

    def populations(values: Values) -> np.ndarray:
        states, ends = around(*(values[name] for name in _REST))
        before, first, second = (values.get(name, 0.0) for name in GATE_PHASES)
        shared = values.get("conditional_phase", 0.0) * (FIRST - 0.5) * (SECOND - 0.5)
        after = np.exp(1j * (first * FIRST + second * SECOND + shared))
        swapped = states * np.exp(1j * before * SECOND) @ _unitary(gate, values).T
        states = np.where(has_gate[:, None], swapped * after, states)
        chances = np.abs(np.einsum("pij,pj->pi", ends, states)) ** 2
        return np.array([chances @ FIRST, chances @ SECOND])

    def model(values: Values) -> np.ndarray:
        each = enumerate(populations(values))
        return np.concatenate(
            [values[f"zero_{k}"] + values[f"contrast_{k}"] * p1 for k, p1 in each]
        )

    names = GATE_PHASES[abs(gate.angle) == math.pi :]

    def likeness(values: Values, rows: np.ndarray) -> float:
        each = zip(populations(values), parts, strict=True)
        return sum(np.corrcoef(p1[rows], part.y[rows])[0, 1] ** 2 for p1, part in each)

    # The ZZ at rest is not the gate's. Where no point measures it, the believed one must do.
    unit, zz = 1 / quarter_time(qubits), believed_coupler(measurement).zz
    start, doubt = dict(zip(_REST, (0.0, 0.0, zz), strict=True)), 1e-6 * unit
    if not has_gate.all():
        # The frequencies may be those beside a neighbour in state 0, or halfway to state 1.
        trials = [
            dict(zip(_REST, (-part * each, -part * each, each), strict=True))
            for each in (zz, *unit * np.linspace(-0.3, 0.3, 13))
            for part in (0, 0.5)
        ]
        start, doubt = max(trials, key=partial(likeness, rows=~has_gate)), unit
    trials = [
        start | dict(zip(names, each, strict=True))
        for each in itertools.product(np.arange(-4, 4) * math.pi / 4, repeat=len(names))
    ]
    start = max(trials, key=partial(likeness, rows=has_gate))
    free = {
        name: Free(start.get(name, 0.0), 0.1)
        for name in (*names, "conditional_phase", "angle_error")
    }
    # A shaped gate's axis is not that of the frames, so what stays of 01 has any phase.
    free |= {"tilt_error": Free(0.0, 0.1)} if played.is_shaped else {}
    fitted = list(free)
    free |= {name: Free(start[name], unit / 100, known=(start[name], doubt)) for name in _REST}
    for k, (p1, part) in enumerate(zip(populations(start), parts, strict=True)):
        (contrast, zero), size = np.polyfit(p1, part.y, 1), float(np.ptp(part.y)) / 10 or 1.0
        free |= {f"zero_{k}": Free(zero, size), f"contrast_{k}": Free(contrast, size)}
    solution = solve(model, free, data)
    values = {
        n: Estimate(math.remainder(solution.values[n], math.tau), solution.error(n), "rad")
        for n in fitted
    }
    series = tuple(
        Points(qubit, np.arange(count), data.y[rows], solution.noise[rows], solution.fitted[rows])
        for qubit, rows in zip(pair, (slice(count), slice(count, None)), strict=True)
    )
    panel = Panel("", "point: ten states seen three ways, then the pair at rest", "", "P1", series)
    return replace(rejected(judged("", solution, values), lacks_signal(solution)), panels=(panel,))
