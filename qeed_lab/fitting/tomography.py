"""A gate's Pauli transfer matrix, from six states that are each seen six ways."""

from dataclasses import replace
from functools import partial

import numpy as np

from qeed_lab.fitting.curves import lacks_signal
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Free, Values, judged, solve
from qeed_lab.fitting.measured import observed_in, require_every_point
from qeed_lab.fitting.results import Fit, rejected
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses import Gate
from qeed_lab.pulses.gates import PAULI
from qeed_lab.runs import Measurement

_ELEMENTS = [f"r_{after}{before}" for after in "xyz" for before in "ixyz"]


class Intended(Facts):
    gate: str


def fit_process(measurement: Measurement) -> Fit:
    """`r_ab` is the Pauli transfer matrix, and `error_x` and so on the extra rotation in rad."""
    require_every_point(measurement, "tomography needs all its points")
    columns, data = measurement.columns, observed_in(measurement)
    before, seen = (
        np.array([_vector(state) for state in columns[name]]) for name in ("state", "measured")
    )
    unitary = Gate.parse(Intended.of(measurement).gate).unitary
    ideal = np.einsum("aij,jk,bkl,il->ab", PAULI, unitary, PAULI, unitary.conj()).real / 2

    def matrix(values: Values) -> np.ndarray:
        return np.reshape([values[name] for name in _ELEMENTS], (3, 4))

    def model(values: Values) -> np.ndarray:
        after = matrix(values)[:, 0] + before @ matrix(values)[:, 1:].T
        overlap = (seen * np.where(columns["gated"][:, None], after, before)).sum(axis=1)
        return values["zero"] + values["contrast"] * (1 - overlap) / 2

    zero, one = (
        data.y[(columns["gated"] == 0) & (columns["state"] == s)].mean() for s in ("+z", "-z")
    )
    starts, size = np.c_[np.zeros(3), ideal].ravel(), float(np.ptp(data.y)) / 10 or 1.0
    free = {name: Free(start, 0.05) for name, start in zip(_ELEMENTS, starts, strict=True)}
    solution = solve(
        model, free | {"zero": Free(zero, size), "contrast": Free(one - zero, size)}, data
    )

    def error(values: Values) -> np.ndarray:
        return ideal.T @ matrix(values)[:, 1:]

    def turn(j: int, k: int, values: Values) -> float:
        return float(error(values)[j, k] - error(values)[k, j]) / 2

    values = {"fidelity": solution.derived(lambda v: 0.5 + np.trace(error(v)) / 6)}
    for axis, plane in zip("xyz", ((2, 1), (0, 2), (1, 0)), strict=True):
        values[f"error_{axis}"] = solution.derived(partial(turn, *plane), "rad")
    values |= {name: solution.estimate(name) for name in _ELEMENTS}
    index = np.arange(len(data.y))
    perfect = model(solution.values | dict(zip(_ELEMENTS, starts, strict=True)))
    series = (
        Points("measured", index, data.y, solution.noise, solution.fitted),
        Curve("perfect gate", index, perfect),
    )
    panel = Panel("", "point: six states, each seen six ways, then references", "", "P1", series)
    return replace(
        rejected(judged("tomography", solution, values), lacks_signal(solution)), panels=(panel,)
    )


def _vector(state: str) -> np.ndarray:
    return float(f"{state[0]}1") * np.eye(3)["xyz".index(state[1])]
