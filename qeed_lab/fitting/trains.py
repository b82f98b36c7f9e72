"""The error of a gate that is repeated, with or without slow noise."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.drag_pairs import own_rows, without_detuning
from qeed_lab.fitting.facts import Facts, SavedPulse
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.fitting.rotations import MOST_NOISE, NODES, WEIGHTS, Response, Turn, slow_noise
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate
from qeed_lab.runs.measurement import Measurement, believed_qubit

_LARGEST_ERROR = 0.6
# Slow noise is modelled where it is known to reach this over a gate's duration, or else is fitted
# if a train loses this much of its signal.
_LITTLE_NOISE, _MUCH_DECAY = 1e-3, 0.05
_NOISE_DOUBT, _NOISE_SHOWS = 0.1, 6


class Train(Facts):
    """A gate that is repeated, and is meant to turn by `angle` each time."""

    angle: float
    sensitivity: float
    """The error in that angle for each unit of the setting that is tuned."""
    visibility: float
    """How much of the turn the second quadrature shows."""


class TunedPulse(Facts):
    pulse: SavedPulse
    role: Literal["plain", "gate", "other"]
    """The plain X180, another of the qubit's gates, or a pulse that was only brought along."""


def _solve(
    measurement: Measurement, qubit: str | None = None, **more: Free
) -> tuple[Solution, Sweep, curves.Shape]:
    sweep = own_rows(sweep_of_measurement(measurement, "repeats", qubit))
    train = Train.of(measurement)
    curves.require_points(sweep, 5)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        quadrature = rows.labels["quadrature"]
        angle = rows.x * (train.angle + values["error"]) + quadrature * (
            math.pi / 2 + values["start"]
        )
        size = np.exp(-values["decay"] * rows.x - values.get("spread", 0) * rows.x**2) * np.where(
            quadrature == 1, train.visibility, 1
        )
        return (1 - size * np.cos(angle)) / 2

    free = {
        "error": Free(0, 0.01, -_LARGEST_ERROR, _LARGEST_ERROR),
        "start": Free(0, 0.02, -0.7, 0.7),
        "decay": Free(0, 0.002, -0.02, 0.3),
    }
    return curves.fit_shape(shape, sweep, free | more, _trials(sweep)), sweep, shape


def _trials(sweep: Sweep) -> list[Values]:
    return [{"error": e} for e in np.arange(-_LARGEST_ERROR, _LARGEST_ERROR, 0.3 / sweep.x[-1])]


def _under_slow_noise(
    measurement: Measurement, sweep: Sweep, quiet: Solution
) -> tuple[Solution, curves.Shape] | None:
    """A detuning of either sign makes a gate turn further, which must not pass for a gain."""
    qubit, pulse = believed_qubit(measurement), TunedPulse.of(measurement).pulse
    known, most = slow_noise(qubit), MOST_NOISE / pulse.duration
    is_suspect = quiet.misfit()[1] < 0.05 or quiet.values["decay"] * sweep.x[-1] > _MUCH_DECAY
    if known * pulse.duration < _LITTLE_NOISE and (qubit.t2_star or not is_suspect):
        return None
    gate, start = Response(pulse, qubit), Response(qubit.gate_pulse(Gate.parse("X90"))[0], qubit)
    angle, resonant = Train.of(measurement).angle, gate(0.0).undone

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        detunings, repeats = values["noise"] * NODES, rows.x[:, None]
        half = Turn.about_x(values["error"] / 2)
        each = half.then(gate(detunings)).then(resonant).then(Turn.about_x(angle)).then(half)
        train = each.times(repeats)
        tipped = start(detunings).then(Turn.about_x(values["start"])).then(train)
        p1 = np.where(rows.labels["quadrature"][:, None] == 1, tipped.p1, train.p1) @ WEIGHTS
        return 0.5 + (p1 - 0.5) * np.exp(-values["decay"] * rows.x)

    prior = (known, _NOISE_DOUBT * known) if known else None
    free = curves.restarted(quiet, noise=Free(0, most / 100, 0, most, prior))
    trials = [
        {
            "error": quiet.values["error"] + shift / sweep.x[-1],
            "noise": noise,
            "decay": 0,
            "start": 0,
        }
        for shift in np.linspace(-3, 3, 13)
        for noise in ([known] if known else most * np.array([0.03, 0.07, 0.15, 0.3, 0.6]))
    ]
    noisy = curves.fit_shape(
        shape, sweep, free, trials + [{**each, "noise": known} for each in _trials(sweep) if known]
    )
    return (noisy, shape) if known or quiet.excess_over(noisy) > _NOISE_SHOWS else None


def _verdict(
    solution: Solution, sweep: Sweep, shape: curves.Shape, values: dict[str, Estimate]
) -> Fit:
    fit = curves.verdict(
        solution, sweep, shape, values, bounded=["error", "start"], by="quadrature"
    )
    return replace(fit, panels=(curves.sweep_panel(solution, sweep, None, "quadrature"),))


def fit_amplitude(measurement: Measurement, qubit: str | None = None) -> Fit:
    """For a two-qubit gate, `qubit` is the one that is read."""
    solution, sweep, shape = _solve(measurement, qubit)
    if qubit is None:
        solution, shape = _under_slow_noise(measurement, sweep, solution) or (solution, shape)
    sensitivity = Train.of(measurement).sensitivity
    gain = solution.derived(lambda v: 1 + v["error"] / sensitivity)
    return _verdict(
        solution, sweep, shape, {"angle_error": solution.estimate("error", "rad"), "gain": gain}
    )


def fit_phase(measurement: Measurement) -> Fit:
    """`phase_error` is the turn of one pair. On a transmon it is put down to drag."""
    solution, sweep, shape = _solve(measurement, spread=Free(1e-5, 1e-4, 0, 1))
    sensitivity = Train.of(measurement).sensitivity
    values = {"phase_error": solution.estimate("error", "rad")}
    if believed_qubit(measurement).anharmonicity:
        used = TunedPulse.of(measurement).pulse.drag
        drag = solution.derived(lambda v: used - v["error"] / sensitivity)
        more, reason = without_detuning(drag, measurement)
        return rejected(_verdict(solution, sweep, shape, values | more), reason)
    values["equivalent_detuning"] = solution.derived(lambda v: v["error"] / sensitivity, "Hz")
    return _verdict(solution, sweep, shape, values)
