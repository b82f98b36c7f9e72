"""The amplitude with which a CZ takes 11 to 20, from trains of gates that add it up.

The amplitudes of a train add where each gate meets the two states in the same phase, so the waits
between the gates sweep that phase. Each train also has a known amplitude planted in its gates, the
probe. The signal is then linear in the gate's own amplitude, and gives its phase as well.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.least_squares import Free, Solution
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement

# In P1: decay in state 2, and a probe that is not quite the one asked for.
_UNMODELLED = 0.015
_REACH, _STEP, _PHASES = 0.45, 0.05, 24


class Trains(Facts):
    watched: str
    """The lower qubit. It ends in state 0 after a leak, so no readout has to tell 2 from 1."""
    probes: dict[str, tuple[float, float, float]]
    """By the column `probe`: the amplitude's two parts, and the model's phase of 20 against 11."""
    apart: float
    """The believed energy of 20 less that of 11 at rest, in Hz."""
    waits: tuple[tuple[float, ...], ...]
    """For each value of the column `spacing`: the waits between one gate and the next, in s."""


def _leaked(values: Mapping[str, Any], rows: Sweep, trains: Trains) -> np.ndarray:
    """The population of 20. Values that are columns give a row for each."""
    real, imaginary, phase = np.transpose([trains.probes[name] for name in rows.labels["probe"]])
    amplitude = values["gain"] * (values["real"] + real + 1j * (values["imaginary"] + imaginary))
    stays, moves = np.cos(abs(amplitude)), amplitude * np.sinc(abs(amplitude) / math.pi)
    phase = phase + values["phase"] + values["by_real"] * real + values["by_imaginary"] * imaginary
    kept, leaked = stays + 0j, moves
    waits = np.array(trains.waits)[rows.labels["spacing"].astype(int)]
    for done, wait in enumerate(waits.T, 1):
        turned = leaked * np.exp(1j * phase) * np.exp(-1j * math.tau * values["apart"] * wait)
        kept, further = stays * kept - moves.conj() * turned, stays * turned + moves * kept
        leaked = np.where(done < rows.x, further, leaked)
    return np.abs(leaked) ** 2


def _starts(sweep: Sweep, trains: Trains, free: Mapping[str, Free]) -> list[dict[str, float]]:
    """The best few of a grid over the amplitude and the phase."""
    steps = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
    grid = np.reshape(np.meshgrid(steps, steps, np.arange(_PHASES) * math.tau / _PHASES), (3, -1))
    grid = grid[:, np.hypot(*grid[:2]) <= _REACH]
    trials = dict(zip(("real", "imaginary", "phase"), grid[..., None], strict=True))
    shapes = _leaked({name: each.start for name, each in free.items()} | trials, sweep, trains)
    shapes -= shapes.mean(axis=1, keepdims=True)
    explained = (shapes @ sweep.y) ** 2 / (np.sum(shapes**2, axis=1) + 1e-9)
    best = np.argsort(-explained)[:4]
    return [{name: float(column[k, 0]) for name, column in trials.items()} for k in best]


def fit_leakage(measurement: Measurement) -> Fit:
    """`leakage` is the mean over the four states. `real` and `imaginary` count as the probes do."""
    require_every_point(measurement)
    trains = Trains.of(measurement)
    sweep = sweep_of_measurement(measurement, "repeats", trains.watched).allowing(_UNMODELLED)

    def shape(values: Mapping[str, float], rows: Sweep) -> np.ndarray:
        return (1 - _leaked(values, rows, trains)) * (1 - values["decay"] * rows.x)

    free = {
        **dict.fromkeys(("real", "imaginary"), Free(0, 0.01, -1.5 * _REACH, 1.5 * _REACH)),
        "phase": Free(0, 0.1),
        "gain": Free(1, 0.05, 0.4, 2, known=(1, 0.1)),
        "apart": Free(trains.apart, 1e6, known=(trains.apart, 3e6)),
        **dict.fromkeys(("by_real", "by_imaginary"), Free(0, 0.3, known=(0, 4))),
        "decay": Free(0, 0.002, known=(0, 0.01)),
    }
    solution = min(
        (curves.fit_shape(shape, sweep, free, [each]) for each in _starts(sweep, trains, free)),
        key=lambda each: each.cost,
    )
    values = {name: solution.estimate(name) for name in ("real", "imaginary")}
    size = solution.derived(lambda v: v["gain"] * math.hypot(v["real"], v["imaginary"]))
    mean = Estimate(size.value**2 / 4, size.error * math.hypot(size.value, size.error) / 2)
    values = {"leakage": mean, "leakage_amplitude": size, **values}
    fit = curves.verdict(solution, sweep, shape, values, bounded=("real", "imaginary", "gain"))
    return replace(fit, panels=tuple(_panel(solution, sweep, n) for n in np.unique(sweep.x)[::-1]))


def _panel(solution: Solution, sweep: Sweep, repeats: float) -> Panel:
    series: list[Points | Curve] = []
    for probe in dict.fromkeys(sorted(sweep.labels["probe"])):
        rows = np.flatnonzero((sweep.x == repeats) & (sweep.labels["probe"] == probe))
        rows = rows[np.argsort(sweep.labels["turn"][rows])]
        x, fitted, name = sweep.labels["turn"][rows], solution.fitted[rows], f"probe {probe}"
        series += [Points(name, x, sweep.y[rows], solution.noise[rows], fitted)]
        series += [Curve(name, x, fitted)]
    x_label = "believed phase of 20 against 11 from gate to gate (deg)"
    return Panel(f"{repeats:.0f} gates", x_label, "", sweep.y_label, tuple(series))
