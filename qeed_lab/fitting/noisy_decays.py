"""Randomised benchmarking under slow noise, where the decay is no exponential.

A detuning that lasts for a whole shot makes an interleaved gate's error add coherently to that of
its neighbours, or cancel it. So each sequence is modelled as it was played, at every detuning.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.causes import too_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Trials
from qeed_lab.fitting.least_squares import Free, Values, solve
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.rb_decays import RbDecays
from qeed_lab.fitting.rotations import Response, Turn, fast_error, noise_error, slow_noise
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.sequences.cliffords import CLIFFORDS

_GRID = np.linspace(-6, 6, 121)
# The share of decoherence, and the error per gate, from which the noise must be modelled.
_MATTERS, _NEGLIGIBLE = 0.2, 2e-5
# How well the noise and the mean frequency are taken to be known, in units of that noise.
_NOISE_DOUBT, _MEAN_DOUBT = 0.15, 0.2


@dataclass(frozen=True, eq=False)
class NoisyDecays(RbDecays):
    """Rows are single sequences. `coherent` has each curve's own 1 - F at each of `detunings`."""

    detunings: np.ndarray
    coherent: np.ndarray

    def error_of(self, curve: int, values: Values) -> float:
        weights = _weights(self.detunings, values)
        return super().error_of(curve, values) + float(self.coherent[curve] @ weights)

    def panel(self, labels: Sequence[str]) -> Panel:
        solution, series = self.solution, list[Points | Curve]()
        middle, size = solution.values["asymptote"], 2 * solution.values["amplitude"]
        right = 0.5 + self.signs * (np.array([solution.data.y, solution.fitted]) - middle) / size
        for curve, label in enumerate(labels):
            rows = self.curves == curve
            x, group, count = np.unique(self.lengths[rows], return_inverse=True, return_counts=True)
            y, fitted = (np.bincount(group, each[rows]) / count for each in right)
            noise = np.sqrt(np.bincount(group, solution.noise[rows] ** 2)) / count / abs(size)
            series += [Points(label, x, y, noise, fitted), Curve(label, x, fitted)]
        return Panel("", "Cliffords", "", "survival, readout taken out", tuple(series), log_x=True)


def noise_matters(qubit: QubitSettings) -> bool:
    plain = _pulse(qubit, Gate.parse("X90"))
    floor = fast_error(plain, qubit)
    return bool(slow_noise(qubit)) and noise_error(plain, qubit) > _MATTERS * floor + _NEGLIGIBLE


def fit_noisy_decays(measurement: Measurement) -> NoisyDecays:
    count, qubit = len(measurement.readings), believed_qubit(measurement)
    numbered = replace(measurement, columns={**measurement.columns, "case": np.arange(count)})
    sweep = sweep_of_measurement(numbered, "n_cliffords")
    if len(np.unique(sweep.x)) < 3 or not np.ptp(sweep.y):
        raise Unfittable(too_short("each curve needs 3 lengths"))
    curves = sweep.labels.get("curve", np.zeros(len(sweep.x))).astype(int)
    noise, signs = slow_noise(qubit), 2 * sweep.labels["final"] - 1
    detunings = noise * _GRID
    cliffords, between, coherent = _steps(measurement, detunings)
    cases = json.loads(measurement.sequence_json)["steps"][0]["cases"]
    played = [cases[k][0]["cliffords"] for k in sweep.labels["case"]]
    ends = 2 * _p1(played, cliffords, Turn(between.a[curves], between.b[curves])) - 1

    def model(values: Values) -> np.ndarray:
        errors = np.array([values[f"error_{k}"] for k in range(len(coherent))])
        kept = (1 - 2 * errors[curves]) ** sweep.x * (ends @ _weights(detunings, values))
        return values["asymptote"] + values["amplitude"] * kept

    shortest = sweep.x == sweep.x.min()
    middle = float(sweep.y[shortest].mean())
    size = float(np.mean(((sweep.y - middle) * signs)[shortest])) or 1e-9
    free = {
        "asymptote": Free(middle, abs(size) / 5),
        "amplitude": Free(size, abs(size) / 5),
        "noise": Free(noise, noise / 10, noise / 4, 2 * noise, (noise, _NOISE_DOUBT * noise)),
        "mean": Free(0, noise / 10, -noise, noise, (0, _MEAN_DOUBT * noise)),
    }
    for curve in range(len(coherent)):
        scale = 0.1 / sweep.x[curves == curve].max()
        free[f"error_{curve}"] = Free(scale, scale, -3 * scale, 0.49)
    solution = solve(model, free, sweep.data)
    return NoisyDecays(solution, curves, sweep.x, signs, detunings, coherent)


def _weights(detunings: np.ndarray, values: Values) -> np.ndarray:
    weights = np.exp(-(((detunings - values["mean"]) / values["noise"]) ** 2) / 2)
    return weights / weights.sum()


def _pulse(qubit: QubitSettings, gate: Gate) -> Pulse:
    pulse, phase = qubit.gate_pulse(gate)
    return pulse.with_phase(phase)


def _steps(measurement: Measurement, detunings: np.ndarray) -> tuple[Turn, Turn, np.ndarray]:
    """The 24 Cliffords, each curve's interleaved gate, and each curve's coherent error."""
    qubit, nothing = believed_qubit(measurement), Turn.about_z(0 * detunings)
    turns = {0.0: nothing} | {
        gate.angle: Response(_pulse(qubit, gate), qubit)(detunings)
        for gate in map(Gate.parse, ("X90", "X180"))
    }
    cliffords = [
        Turn.about_z(before).then(turns[gate.angle]).then(Turn.about_z(after))
        for before, gate, after in CLIFFORDS
    ]
    between = [nothing]
    coherent = [np.mean([turns[gate.angle].infidelity(gate) for _, gate, _ in CLIFFORDS], axis=0)]
    for trial in Trials.of(measurement).trials:
        pulse, offset = trial.pulse, trial.drive_offset
        response = Response(pulse, qubit, centre=offset, gain=trial.amplitude)
        between.append(response(detunings - offset))
        coherent.append(between[-1].infidelity(pulse.gate))
    return (
        Turn(*np.swapaxes(cliffords, 0, 1)),
        Turn(*np.swapaxes(between, 0, 1)),
        np.array(coherent),
    )


def _p1(played: list[list[int]], cliffords: Turn, between: Turn) -> np.ndarray:
    """(sequences, detunings). The interleaved gate follows every Clifford but the last."""
    lengths = np.array([len(each) for each in played])
    table = np.array([np.pad(each, (0, lengths.max() - len(each))) for each in played])
    a, b = np.ones_like(between.a), np.zeros_like(between.b)
    for step in range(lengths.max()):
        live = np.flatnonzero(lengths > step)
        state, chosen = Turn(a[live], b[live]), table[live, step]
        state = state.then(Turn(between.a[live], between.b[live])) if step else state
        a[live], b[live] = state.then(Turn(cliffords.a[chosen], cliffords.b[chosen]))
    return Turn(a, b).p1
