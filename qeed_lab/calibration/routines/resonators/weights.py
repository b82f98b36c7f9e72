"""Integration weights: the difference between the two states' traces."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from scipy.linalg import hadamard

from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import Tone, ToneOptions, traces_in
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import whole
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.resonators.clouds import ALIKE
from qeed_lab.fitting.resonators.weights import smoothed
from qeed_lab.fitting.results import Estimate, Fit, warned
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs import Measurement
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan

_CLEAR_SIGMAS = 8


class Options(ToneOptions):
    needs: ClassVar[str] = "raw traces"

    points: Annotated[int, whole(8, 1000)] = 32
    """The steps across the window."""


class _Window(Facts):
    steps: int


def plan(target: Target, options: Options) -> Plan:
    """A trace holds the whole feedline, so each of its qubits has a pattern of states of its own.

    The patterns are orthogonal, so the others cancel in its difference. Each is then played
    backwards, which cancels a steady drift.
    """
    Tone.checked(target, options)
    line = [
        k for k, v in target.setup.qubits.items() if v.readout_port == target.qubit.readout_port
    ]
    half = (hadamard(2 ** len(line).bit_length())[1 + line.index(target.name)] < 0).astype(int)
    cases = [(target.gates(("I", "X180")[k]), {"state": k}) for k in (*half, *half[::-1])]
    steps, shots = _Window(steps=options.points).to_data(), math.ceil(2 * options.shots / len(half))
    return plan_of(
        target,
        cases,
        shots,
        references=False,
        readings="traces",
        options=steps,
        tells_tones_apart=True,
    )


def _difference(measurement: Measurement) -> tuple[np.ndarray, float]:
    """State 1 less state 0 in each step, and its variance, which the repeats give."""
    echo, (times, traces) = (
        usual_echo(measurement.setup, measurement.subject),
        traces_in(measurement),
    )
    kernel = echo._replace(start=echo.start - echo.sent, weights=()).kernel(times)
    inside = np.flatnonzero(kernel)
    count = min(_Window.of(measurement).steps, len(inside))
    if count < 4:
        raise Unfittable(
            Rejection(
                "too short a window: it has no shape to weigh",
                "Use a longer tone",
                cause=Cause.TOO_SHORT,
            )
        )
    since = (times[inside] - echo.start + echo.sent) / echo.duration
    step = np.clip((since * count + 1e-9).astype(int), 0, count - 1)
    members = step[:, None] == np.arange(count)
    steps = (traces * kernel)[:, inside] @ members * len(inside) / members.sum(axis=0).clip(1)
    signed = steps * (2 * measurement.columns["state"][:, None] - 1)
    first, second = 2 * signed.reshape(2, -1, count).mean(axis=1)
    # From step to step, since the repeats also differ smoothly, by how many shots decayed.
    variance = float(np.mean(np.abs(np.diff(first - second)) ** 2)) / 8
    return (first + second) / 2, max(variance, 1e-18 * float(np.abs(steps).max()) ** 2, 1e-60)


def fit(measurement: Measurement) -> Fit:
    difference, variance = _difference(measurement)
    count, duration = len(difference), usual_echo(measurement.setup, measurement.subject).duration
    x, errors = (np.arange(count) + 0.5) * duration / count, np.full(count, math.sqrt(variance / 2))
    is_seen = np.sum(np.abs(difference) ** 2) / variance > count + _CLEAR_SIGMAS * math.sqrt(
        2 * count
    )
    weights, gain = smoothed(difference, variance) if is_seen else (0 * difference, None)
    series = list[Points | Curve]()
    for label, part in (("I", np.real), ("Q", np.imag)):
        series.append(Points(label, x, part(difference), errors, part(weights)))
        series.append(Curve(label, x, part(weights)))
    panels = (Panel("", "time in the window", "s", "state 1 - state 0", tuple(series), "V"),)
    if gain is None:
        return Fit(reason=ALIKE, panels=panels)
    flat = "weights gain nothing that the data show, so the window stays flat"
    return warned(Fit(values={"snr_gain": gain}, panels=panels), flat * (not _gains(gain)))


def _gains(gain: Estimate) -> bool:
    return gain.value - 1 > gain.error


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    if not _gains(fit.values["snr_gain"]):
        return {"readout_weights": None}
    weights = smoothed(*_difference(measurement))[0]
    weights = weights / weights[np.abs(weights).argmax()]
    # Rounded towards zero, so that none is larger than 1.
    values = (np.trunc(np.stack([weights.real, weights.imag], axis=1) * 1e4) / 1e4).tolist()
    made_for = usual_echo(measurement.setup, measurement.subject).shape
    return {"readout_weights": {"values": values, "made_for": made_for}}


ROUTINE = Routine("readout_weights", Options, plan, fit, update, ignores_zz=True)
