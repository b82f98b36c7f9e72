"""The edges and the settling of a qubit's flux line, from its phase after ever longer pulses."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.device.flux_arcs import Arc
from qeed_lab.fitting.flux import settling
from qeed_lab.fitting.flux.arc import OWN_PHASE, does_not_move, square_pulses
from qeed_lab.fitting.flux.phases import Phases, expected, fitted, unwrapped
from qeed_lab.fitting.flux.pulse_model import Settling
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged
from qeed_lab.fitting.results import Fit, rejected
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit

_SHORTEST_TAIL, _USUAL_RISE, _SLOWEST_RISE = 2e-9, 1.5e-9, 12e-9
# While whole turns are counted, there is a tail of about this share at each step in time.
_ANY_TAIL, _STEP = 0.025, 2.5
_TRIED_SHARE, _TRIED_TIMES = 1e-4, 25


def fit_qubit_line(measurement: Measurement) -> Fit:
    """`gain` is the height of a settled step, over that which the believed arc takes for granted.

    `overshoot` and `settling_time` are there only on evidence, and so are further such tails.
    """
    believed, measured = believed_qubit(measurement).arc, Phases.of(measurement)
    latest = float(measured.columns["duration"].max())
    count = math.ceil(math.log(latest / _SHORTEST_TAIL, _STEP)) + 1
    steps = {f"tail {k}": _SHORTEST_TAIL * _STEP**k for k in range(count)}

    def chip(values: Values) -> tuple[Arc, float, Settling]:
        arc = believed._replace(
            period=believed.period / values["gain"], sweet_spot=values["sweet_spot"]
        )
        tails = [(values[name], time) for name, time in steps.items() if name in values]
        return arc, values["rise_time"], tails + settling.settling_of(values)

    plain = {
        "phase": OWN_PHASE,
        "gain": expected(1, 0.1, 0.5, 2),
        "sweet_spot": expected(believed.sweet_spot, 0.005 * believed.period),
        "rise_time": expected(_USUAL_RISE, 2 * _USUAL_RISE, 0, _SLOWEST_RISE),
    }
    model = square_pulses(measurement, measured, chip)
    found = unwrapped(measured, model, plain | dict.fromkeys(steps, expected(0, _ANY_TAIL)))
    solution, rows = found.solution, found.rows
    latest = max(float(model.durations[rows].max()), _SHORTEST_TAIL)

    def refitted(free: dict[str, Free], share: str, time: str) -> Solution:
        """It starts from the time at which a small tail would mend most."""
        start, data = {name: each.start for name, each in free.items()}, found.solution.data
        here, noise = model.phases(start)[rows], found.solution.noise

        def moved(**changes: float) -> np.ndarray:
            return (model.phases(start | changes)[rows] - here) / noise

        others = [
            moved(**{k: start[k] + 1e-4 * free[k].scale}) for k in free if k not in (share, time)
        ]
        others = [each / np.linalg.norm(each) for each in others if each.any()]
        times = np.linspace(free[time].low, free[time].high, _TRIED_TIMES)[1:-1]
        tails = (moved(**{share: _TRIED_SHARE, time: each}) for each in times)
        columns = (np.array([*others, tail / np.linalg.norm(tail)]).T for tail in tails)
        misses = (data.y - here) / noise
        left = [np.linalg.norm(misses - c @ np.linalg.lstsq(c, misses)[0]) for c in columns]
        free[time] = replace(free[time], start=float(times[np.argmin(left)]))
        return fitted(model, free, rows, data)

    if not found.reason:
        start = {name: replace(each, start=solution.values[name]) for name, each in plain.items()}
        solution = fitted(model, start, rows, solution.data)
        times = _SHORTEST_TAIL, 2 * latest
        solution = settling.with_tails(solution, refitted, settling.TAILS, _ANY_TAIL / 10, times)
    values = {
        "rise_time": solution.estimate("rise_time", "s"),
        **settling.tails_in(solution),
        "gain": solution.estimate("gain"),
    }
    reasons = found.reason, does_not_move(solution), settling.cut_off(solution)
    fit = rejected(judged("", solution, values), *reasons)
    ideal = model.phases({name: solution.values[name] for name in plain} | {"rise_time": 0.0})
    panel = _panel(solution, ideal[rows], model.volts[rows], model.durations[rows])
    step = settling.step_panel("The line's step, as fitted", solution, latest)
    return replace(fit, panels=(panel, step) if fit.ok else (panel,))


def _panel(solution: Solution, ideal: np.ndarray, volts: np.ndarray, times: np.ndarray) -> Panel:
    series, is_high = list[Points | Curve](), np.abs(volts) > 0.8 * np.abs(volts).max()
    beyond, model = solution.data.y - ideal, solution.fitted - ideal
    for label, own in ("full pulses", is_high), ("lower ones", ~is_high):
        rows = np.flatnonzero(own)[np.argsort(times[own])]
        series.append(Points(label, times[rows], beyond[rows], solution.noise[rows], model[rows]))
        series += [Curve(label, times[rows], model[rows])] if own is is_high else []
    label = "phase from edges and tails"
    return Panel("", "length of the pulse", "s", label, tuple(series), "rad", log_x=True)
