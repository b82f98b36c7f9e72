"""The small extra rotation of each gate of a set, from trains of gates that add it up."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import lacks_signal
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.measured import require_every_point, rows_of
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, joined, rejected
from qeed_lab.plots.panels import Bars, Panel, Points
from qeed_lab.pulses import Gate
from qeed_lab.pulses.gate_sets import SET_GATES
from qeed_lab.runs import Measurement
from qeed_lab.sequences.cliffords import CLIFFORDS

# The values that are each gate's rotation about x, y and z, which comes before the gate. Turning
# all axes about z changes nothing, so X90's axis defines x, and its other two are one `tilt`.
ANGLES = {
    "I": ("I_x", "I_y", "I_z"),
    "X90": ("X90_x", "X90_tilt", "X90_tilt"),
    "X180": ("X180_x", "X180_y", "X180_z"),
}
# In rad: the likely size of an angle, and the most that the shortest trains tell from a whole turn.
_LIKELY, _FURTHEST = 0.2, 0.4
# As a share of the contrast.
_MOST_SCATTER = 0.2
_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_GATE_OF = [round(2 * gate.angle / math.pi) for _, gate, _ in CLIFFORDS]
_BEFORE = np.array([Gate((0, 0, 1), before).unitary for before, _, _ in CLIFFORDS])
_AFTER = np.array([Gate((0, 0, 1), after).unitary for _, _, after in CLIFFORDS])
_IDEAL = np.array([SET_GATES[name].unitary for name in ANGLES])


class LayerTrains(Facts):
    trains: tuple[tuple[int, ...], ...]
    """The Cliffords that each qubit which is read plays at each point."""


def fit_layer_trains(measurement: Measurement) -> Fit:
    """Where several qubits are read, each value's name begins with its qubit's."""
    require_every_point(measurement)
    names, trains = list(measurement.qubits), LayerTrains.of(measurement).trains
    padded = np.full((len(trains), max(map(len, trains))), len(CLIFFORDS))
    for row, train in zip(padded, trains, strict=True):
        row[: len(train)] = train
    fits = [_fit_qubit(measurement, name, padded) for name in names]
    if len(fits) == 1:
        return fits[0]
    values = {
        f"{name}_{key}": value
        for name, fit in zip(names, fits, strict=True)
        for key, value in fit.values.items()
    }
    return replace(joined(fits, names), values=values)


def angles_in(fit: Fit, qubit: str) -> dict[str, list[Estimate]]:
    """By gate, about x, y and z. A plain wait can turn only about z."""
    zero = Estimate(0, math.inf, "rad")
    return {
        gate: [fit.values.get(f"{qubit}_{key}") or fit.values.get(key, zero) for key in keys]
        for gate, keys in ANGLES.items()
    }


def _p1(values: Values, trains: np.ndarray) -> np.ndarray:
    """A train's row is padded with an index beyond the Cliffords, which does nothing."""
    vectors = np.array([[values.get(key, 0.0) for key in keys] for keys in ANGLES.values()])
    half = np.linalg.norm(vectors, axis=1)[:, None, None] / 2
    extra = np.cos(half) * np.eye(2) - 0.5j * np.sinc(half / np.pi) * np.tensordot(
        vectors, _PAULIS, 1
    )
    table = np.concatenate([_AFTER @ (_IDEAL @ extra)[_GATE_OF] @ _BEFORE, [np.eye(2)]])
    state = table[trains[:, 0], :, :1]
    for layer in trains.T[1:]:
        state = table[layer] @ state
    return np.abs(state[:, 1, 0]) ** 2


def _fit_qubit(measurement: Measurement, qubit: str, trains: np.ndarray) -> Fit:
    data, layers = rows_of(measurement, qubit), measurement.columns["layers"]
    own = measurement.setup.qubits[qubit].gate_set
    waits = () if own and "I" in own.gates else ANGLES["I"][:2]
    angles = [key for keys in ANGLES.values() for key in keys if key not in waits]
    solution = _solved(data, layers, trains, angles)
    values = {key: solution.estimate(key, "rad") for key in angles}
    scatter = np.std(data.y - solution.fitted) / abs(solution.values["amplitude"] or 1e-300)
    is_lost = scatter > _MOST_SCATTER or max(abs(v.value) for v in values.values()) > _FURTHEST
    lost = Rejection(
        "the gates are too far off for these trains",
        "Run the tune-up, and then `robust_gates` again",
        Cause.MISFIT,
    )
    shown = solution.fitted, data.y, solution.noise, solution.fitted
    series = tuple(
        Points(f"{count} layers", *(each[layers == count] for each in shown))
        for count in np.unique(layers)
    )
    read = "P1" if data.is_population else "signal"
    sizes, errors = np.array([(each.value, each.error) for each in values.values()]).T
    bars = Bars("", tuple(key.replace("_", " ") for key in values), sizes, errors)
    panels = (
        Panel("What each gate turns too far", "gate and axis", "", "rotation", (bars,), "rad"),
        Panel("Each train of gates", f"{read} by those rotations", "", f"measured {read}", series),
    )
    fit = Fit(values=values, panels=panels)
    return rejected(fit, lacks_signal(solution), lost if is_lost else None)


def _solved(data: Observed, layers: np.ndarray, trains: np.ndarray, angles: list[str]) -> Solution:
    """The shorter trains tell the whole turns of the longer ones.

    The neighbours' random gates add a variance that grows with a train. Its size is fitted too.
    """
    empty, longest = layers == 0, layers.max()
    size, middle = np.polyfit(_p1({}, trains[empty]) - 0.5, data.y[empty], 1)
    scale = float(np.ptp(data.y)) or 1.0
    free = {key: Free(0, 0.01, known=(0, _LIKELY)) for key in angles} | {
        "middle": Free(middle, scale / 10),
        "amplitude": Free(size, scale / 10),
        "decay": Free(0.1, 0.1, -0.5, 3, (0.1, 0.3)),
    }
    shot = data.noise(data.y) ** 2 if data.has_errors else np.full(len(layers), 1e-6 * scale**2)
    growth = np.c_[np.full(len(layers), not data.has_errors), layers / longest]
    variance = shot + growth.sum(axis=1) * (0.03 * scale) ** 2
    for most in (*np.unique(layers)[1:], longest):
        rows = layers <= most
        played = trains[rows][:, : (trains[rows] < len(CLIFFORDS)).sum(axis=1).max()]

        def model(v: Values, played: np.ndarray = played, rows: np.ndarray = rows) -> np.ndarray:
            left = np.exp(-v["decay"] * layers[rows] / longest)
            return v["middle"] + v["amplitude"] * (_p1(v, played) - 0.5) * left

        solution = solve(model, free, Observed(data.y[rows], sigma=np.sqrt(variance[rows])))
        free = {key: replace(each, start=solution.values[key]) for key, each in free.items()}
        if rows.all():
            squares = (data.y - solution.fitted) ** 2 * len(layers) / solution.freedom
            variance = shot + growth @ nnls(growth, squares - shot)[0]
    return solution
