"""Whether a gate falls between the `prepare` steps and the readout that another AWG plays.

If it does, a wait before or after it changes nothing but for relaxation. If the trigger's latency
is wrong, part of the gate is lost, and a Rabi fit would blame the drive.
"""

from itertools import product

import numpy as np

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.setup import Setup
from qeed_lab.device.wiring import READOUT_MARKER
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.measured import observed_in, require_every_point
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.pulses import Gate
from qeed_lab.pulses.library import plain_pulse
from qeed_lab.runs import Measurement
from qeed_lab.runs.measurement import believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

# Two turns, since an uncalibrated one may happen to end where a change of angle hardly shows.
_ANGLES = (0, 90, 135)
_SIDES = ("before", "after")
# In steps. The last one shows a pulse that lies further off than the others reach.
_WAITS = (0, 1, 2, 10)
_REPEATS = 2
# A leaking LO beats with the pulse, by an amount that depends on the wait. Both signs cancel that.
_SIGNS = (1, -1)
_SIGMAS = 5


def is_wanted(setup: Setup, qubit: str) -> bool:
    settings = setup.qubits[qubit]
    follows = len(setup.timings) > 1 and any(timing.trigger for timing in setup.timings.values())
    return follows and bool(settings.prepare or settings.measure)


def is_read_elsewhere(setup: Setup, qubit: str) -> bool:
    """Whether a trigger's latency lies between the qubit's drive and the readout's marker."""
    awgs = {setup.awg_of(qubit), setup.awg_of(READOUT_MARKER)}
    return len(awgs) > 1 and any(setup.timings[name].trigger for name in awgs)


def plan(target: Target, options: RoutineOptions, peak: float = np.inf) -> Plan:
    """No pulse has a Rabi frequency over `peak`."""
    latencies = [timing.latency for timing in target.setup.timings.values()]
    step = target.setup.played(2 * max(target.qubit.gate_duration, *latencies))
    # Unlike a gate's, a square pulse's first and last samples count as much as any.
    square = plain_pulse("square", Gate.parse("X90"), target.qubit.gate_duration / 2.5)
    square = square.on_grid(target.sample_rate)
    strength = min(1, min(peak, target.max_rabi) / square.max_rabi * 90 / max(_ANGLES))
    cases = []
    # At every wait, a point follows the same angle. So what a brief reset leaves is alike for all.
    for side in _SIDES * _REPEATS:
        for wait in (step * k for k in _WAITS):
            for sign, angle in product(_SIGNS, _ANGLES):
                size = sign * strength * angle / 90
                pulse = Sequence().play(square, qubit=target.name, amplitude=size)
                one, other = target.wait(wait), pulse
                steps = one.then(other) if side == "before" else other.then(one)
                cases.append((steps, {"side": side, "angle": angle, "wait": wait}))
    return plan_of(
        target, cases, -(-options.shots // len(_SIGNS)), references=False, units={"wait": "s"}
    )


def fit(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    columns, points = measurement.columns, len(measurement.readings)
    sweeps = np.arange(points) * _REPEATS * len(_SIDES) // points
    data = observed_in(measurement)[np.lexsort((columns["wait"], columns["angle"], sweeps))]
    signed = data.y.reshape(_REPEATS, len(_SIDES), len(_ANGLES), len(_WAITS), -1)
    repeats = signed.mean(axis=-1)
    y = repeats.mean(axis=0)
    if data.has_errors:
        each = data.noise(np.broadcast_to(y[..., None], signed.shape).ravel())
        noise = each.reshape(signed.shape)[0, ..., 0] / np.sqrt(signed.shape[-1])
    else:
        noise = np.full(y.shape, np.sqrt(repeats.var(axis=0, ddof=1).mean()))
    noise = noise / np.sqrt(_REPEATS)
    # Relaxation goes on with each wait, while a gate that is wholly inside stays so.
    first, second = np.moveaxis(np.diff(y[..., :3]), -1, 0)
    blur = np.sqrt(noise[..., :3] ** 2 @ [1, 4, 1])
    is_lost = np.abs(second - first) > _SIGMAS * blur + np.minimum(abs(first), abs(second))
    signals, error = np.ptp(y, axis=1), float(np.sqrt(2) * noise.max())
    is_far_off = signals[:, -1] > 2 * signals[:, 2] + 2 * _SIGMAS * error
    waits = np.unique(measurement.columns["wait"])
    followers = " and ".join(k for k, each in measurement.setup.timings.items() if each.trigger)
    frames = "prepare steps", "measure steps" if believed_qubit(measurement).measure else "readout"
    reasons = [
        Rejection(
            f"a wait {side} a pulse changes its result, so the pulse overlaps the {frame}",
            f"Check the trigger_latency of {followers}, and whether the levels have time to settle",
        )
        for k, (side, frame) in enumerate(zip(_SIDES, frames, strict=True))
        if is_lost[k].any() or is_far_off[k]
    ]
    values = {"signal": Estimate(float(signals[0, 0]), error)}
    panels = [
        Panel(
            "",
            f"wait {side} the pulse",
            "s",
            "P1" if data.is_population else "signal",
            tuple(Points(f"{a} deg", waits, y[k, j], noise[k, j]) for j, a in enumerate(_ANGLES)),
        )
        for k, side in enumerate(_SIDES)
    ]
    unseen = "no pulse changes the reading, so the timing could not be checked"
    return Fit(
        values=values,
        reason=reasons[0] if reasons else "",
        warnings=() if reasons or _is_clear(values["signal"]) else (unseen,),
        panels=tuple(panels),
    )


def _is_clear(signal: Estimate) -> bool:
    return signal.value > 2 * _SIGMAS * signal.error


ROUTINE = Routine("frame_timing", RoutineOptions, plan, fit)
