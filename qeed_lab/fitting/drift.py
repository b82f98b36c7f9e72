"""The frequency and the gain, from a few fringes and trains of pulses."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.facts import Facts, SavedPulse
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.rotations import NODES, WEIGHTS, Response, Turn, slow_noise
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit

# In units of 1 / gate_duration, and of the gain.
_FURTHEST_OFFSET, _FURTHEST_GAIN = 0.15, 0.15


class DriftPulses(Facts):
    pulses: tuple[SavedPulse, SavedPulse]
    """The quarter turn and the half turn."""


def fit_drift(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    sweep, qubit = sweep_of_measurement(measurement, "check"), believed_qubit(measurement)
    curves.require_points(sweep, 6)
    pulses = DriftPulses.of(measurement).pulses
    quarter, half = (Response(pulse, qubit) for pulse in pulses)
    duration, longest, most = (
        pulses[1].duration,
        *(sweep.labels[k].max() for k in ("delay", "repeats")),
    )
    noise = slow_noise(qubit) * NODES

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        delay, repeats, k = (
            rows.labels[key][:, None] for key in ("delay", "repeats", "quadrature")
        )
        detunings, excess = values["frequency_offset"] + noise, math.pi * (values["gain"] - 1)
        nudge = Turn.about_x(excess / 4 + values["start"] / 2)
        tip = nudge.then(quarter(detunings)).then(nudge)
        waited = Turn.about_z(-math.tau * detunings * delay - k * math.pi / 2 + values["phase"])
        nudge = Turn.about_x(excess / 2)
        train = nudge.then(half(detunings)).then(nudge).times(repeats)
        trains = np.where(k == 1, tip.then(train).p1, train.p1)
        p1 = np.where(repeats, trains, tip.then(waited).then(tip).p1) @ WEIGHTS
        lost = values["wait_decay"] * delay / longest + values["train_decay"] * repeats / most
        return 0.5 + (p1 - 0.5) * np.exp(-lost[:, 0])

    reach, t2 = _FURTHEST_OFFSET / duration, qubit.t2 or math.inf
    doubt = 0.1 if qubit.t2 and qubit.t2_star else 0.3
    free = {
        "frequency_offset": Free(0, 0.02 / longest, -2 * reach, 2 * reach),
        "gain": Free(1, 0.002, 1 - 2 * _FURTHEST_GAIN, 1 + 2 * _FURTHEST_GAIN),
        "start": Free(0, 0.02, known=(0, 0.03)),
        "phase": Free(0, 0.01, known=(0, 0.01)),
        "wait_decay": Free(0.1, 0.1, -1, 1, (longest / t2, doubt)),
        "train_decay": Free(0.1, 0.1, -1, 1, (most * duration / t2 / 2, doubt)),
    }
    fringes, start = (
        sweep[sweep.labels["repeats"] == 0],
        {k: each.start for k, each in free.items()},
    )
    offsets = np.arange(-reach, reach, 0.1 / (longest + duration))
    alike = [
        np.corrcoef(shape(start | {"frequency_offset": f}, fringes), fringes.y)[0, 1]
        for f in offsets
    ]
    trials = (
        {"frequency_offset": offsets[k], "gain": 1 + excess}
        for k in {int(np.argmax(alike)), int(np.argmin(alike))}
        for excess in np.arange(-_FURTHEST_GAIN, _FURTHEST_GAIN, 0.15 / most)
    )
    solution = curves.fit_shape(shape, sweep, free, trials)
    values = {
        "frequency_offset": solution.estimate("frequency_offset", "Hz"),
        "gain": solution.estimate("gain"),
    }
    found = curves.verdict(
        solution, sweep, shape, values, reasons=[_too_far(solution, reach)], bounded=list(free)[-2:]
    )
    return replace(found, panels=(_panel(solution, sweep),))


def _too_far(solution: Solution, reach: float) -> str:
    """A wrong number of whole turns would fit the long rows, and miss the others."""
    values = solution.values
    is_beyond = abs(values["frequency_offset"]) > reach or abs(values["gain"] - 1) > _FURTHEST_GAIN
    left = np.std(solution.data.y - solution.fitted) / abs(values["amplitude"] or 1e-300)
    misses = solution.misfit()[1] < 1e-5 or (not solution.data.has_errors and left > 0.12)
    return Rejection("the qubit has moved too far for this check") if is_beyond or misses else ""


def _panel(solution: Solution, sweep: Sweep) -> Panel:
    series = tuple(
        Points(label, sweep.x[rows], sweep.y[rows], solution.noise[rows], solution.fitted[rows])
        for label, rows in (
            ("fringes", sweep.labels["repeats"] == 0),
            ("trains", sweep.labels["repeats"] > 0),
        )
    )
    return Panel("", "point", "", sweep.y_label, series)
