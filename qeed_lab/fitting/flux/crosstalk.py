"""How much of each other flux line a qubit feels, from its phase on the slope of its arc."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.flux.arc import does_not_move
from qeed_lab.fitting.flux.phases import Phases, expected, unwrapped
from qeed_lab.fitting.least_squares import Values, judged
from qeed_lab.fitting.results import Fit, rejected
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit

_USUAL_SHARE = 0.15
# The other parameters are named after gates.
_AT_REST = ""


class OnSlope(Facts):
    """The pulse on the qubit's own line, during which the others are pulsed."""

    bias: float
    duration: float


def share_key(gate: str, qubit: str) -> str:
    return f"share_of_{gate}_on_{qubit}"


class _Model:
    """Steps on the qubit's own line set the scale, so neither its arc nor its tails matter much."""

    def __init__(self, measurement: Measurement, measured: Phases) -> None:
        qubit, self._slope = believed_qubit(measurement), OnSlope.of(measurement)
        self.gates, self.volts = measured.columns["gate"], measured.columns["volts"].astype(float)
        self._arc = qubit.arc

    def phases(self, values: Values) -> np.ndarray:
        felt = self.volts * [values[gate] for gate in self.gates]
        before, after = (self._arc.shift_at(self._slope.bias + each) for each in (0, felt))
        return values[_AT_REST] + math.tau * self._slope.duration * (after - before)

    def per_quantum(self, values: Values) -> np.ndarray:
        slope = self._arc.slope_at(self._slope.bias) * self._arc.period
        return np.full(len(self.volts), math.tau * self._slope.duration * slope)

    def is_clear(self, values: Values) -> np.ndarray:
        return np.full(len(self.volts), True)


def fit_flux_crosstalk(measurement: Measurement) -> Fit:
    """Each share is of a virtual gate as it was played, against the qubit's own gate."""
    measured, own = Phases.of(measurement), believed_qubit(measurement).flux_port or ""
    model, name = _Model(measurement, measured), measurement.subject
    # The tail of the first bias pulse reaches the second, so the phase with no step may be any.
    at_rest = float(np.angle(np.exp(1j * measured.values[model.volts == 0]).sum()))
    others = [str(gate) for gate in dict.fromkeys(model.gates) if gate != own]
    free = {_AT_REST: expected(at_rest, 0.3), own: expected(1, 0.5)}
    found = unwrapped(measured, model, free | dict.fromkeys(others, expected(0, _USUAL_SHARE)))
    solution, volts, gates = found.solution, model.volts[found.rows], model.gates[found.rows]

    def share(gate: str, values: Values) -> float:
        return values[gate] / values[own]

    values = {share_key(gate, name): solution.derived(partial(share, gate)) for gate in others}
    series = list[Points | Curve]()
    for gate in (own, *others):
        rows = np.flatnonzero(gates == gate)[np.argsort(volts[gates == gate])]
        x, y, line = volts[rows], solution.data.y[rows], solution.fitted[rows]
        series += [Points(gate, x, y, solution.noise[rows], line), Curve(gate, x, line)]
    panel = Panel(f"{name} on its slope", "step on each line", "V", "phase", tuple(series), "rad")
    lost = [
        f"the phase of {name} could not be followed up to the largest steps on {gate}"
        for gate in (own, *others)
        if np.sum(gates == gate) < np.sum(model.gates == gate) - 1
    ]
    fit = rejected(judged("", solution, values), found.reason, does_not_move(solution), *lost)
    return replace(fit, panels=(panel,))
