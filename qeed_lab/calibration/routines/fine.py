"""Small errors in a gate's angle and phase, magnified by repeating it."""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import GateOptions, PointCount
from qeed_lab.calibration.planning import Case, in_turns, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import detuning
from qeed_lab.calibration.routines.drag import most_pairs, with_plain_drag
from qeed_lab.device.setup import QubitSettings
from qeed_lab.dynamics.devices import qubit_model
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.fitting import curves
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.fitting.rotations import MOST_NOISE, NODES, WEIGHTS, Response, Turn, slow_noise
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.loading import pulse_from_data
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_LARGEST_ERROR = 0.6
_LEAST_SENSITIVITY = 0.3
# Slow noise is modelled where it is known to reach this over a gate's duration, or else is fitted
# if a train loses this much of its signal.
_LITTLE_NOISE, _MUCH_DECAY = 1e-3, 0.05
_NOISE_DOUBT, _NOISE_SHOWS = 0.1, 6


class Untunable(InputError):
    """Repeating this gate would not magnify its error."""


class AmplitudeOptions(GateOptions):
    points: PointCount = 25
    repeats: Annotated[int | None, whole(7, 10_000)] = None
    """The most gates in a train. By default each point has one more than the last."""


class PhaseOptions(GateOptions):
    points: PointCount = 17
    repeats: Annotated[int | None, whole(7, 10_000)] = None
    """The most pairs. By default up to 48, as noise and decoherence allow."""


def _counts(points: int, most: int) -> list[int]:
    """From 0, ever further apart, so that each count tells the whole turns of the next."""
    steps = np.arange(min(points, most + 1))
    return np.rint(steps + (most - steps[-1]) * (steps / steps[-1]) ** 2.5).astype(int).tolist()


def plan_amplitude(target: Target, options: AmplitudeOptions) -> Plan:
    """The gate 0, 1, 2... times, from a pole and from the equator."""
    played = _about_x(target, options.gate, options.pulse)
    # How far the gate turns for a change of gain: 7 pi / 4, not -pi / 4, for a robust X-45.
    sensitivity = detuning.error_vector(
        target, [played], [played.changed(amplitude=played.amplitude * (1 + detuning.NUDGE))]
    )[0]
    if abs(sensitivity) < _LEAST_SENSITIVITY * detuning.NUDGE:
        raise Untunable(f"{played.name} hardly depends on its amplitude, so needs no fine tuning.")
    once = Sequence().play(played, qubit=target.name)
    cases: list[Case] = [
        (target.gates(start).repeat(count, once), {"repeats": count, "quadrature": quadrature})
        for count in in_turns(_counts(options.points, options.repeats or options.points - 1))
        for quadrature, start in enumerate(("I", "X90"))
    ]
    # A robust pulse spends some error on resonance to gain its plateau, which is not to be undone.
    intended = 0.0 if played.shape.kind == "cosine" else _modelled_angle_error(target, played)
    facts = {
        "angle": played.gate.angle + intended,
        "sensitivity": sensitivity / detuning.NUDGE,
        "visibility": 1.0,
    }
    return plan_of(
        target,
        cases,
        options.shots,
        references=False,
        options=_recorded(target, played, options.pulse, facts),
    )


def plan_phase(target: Target, options: PhaseOptions) -> Plan:
    """The gate and its inverse, ever more times, on the state along its axis."""
    played, anharmonicity = (
        _about_x(target, options.gate, options.pulse),
        target.qubit.anharmonicity,
    )
    pair = [played, played.with_phase(math.pi)]
    slope = (detuning.turn_per_drag if anharmonicity else detuning.turn_per_hertz)(target, pair)
    if np.linalg.norm(slope[1:]) < (1e-3 if anharmonicity else 0.1 * played.duration):
        raise Untunable(f"{played.name} is robust against phase errors, so needs no fine tuning.")
    # The pair turns +x about `slope`: towards -z for its y part, and towards +y for its z part.
    sideways = abs(slope[2]) > abs(slope[1])
    visibility = (-slope[2] if sideways else slope[1]) / np.linalg.norm(slope[1:])
    most = options.repeats or min(max(2 * most_pairs(target, played), 7), max(48, options.points))
    both = Sequence().play(pair[0], qubit=target.name).play(pair[1], qubit=target.name)
    cases: list[Case] = [
        (
            target.gates("Y90").repeat(count, both).then(target.gates(end)),
            {"repeats": count, "quadrature": k},
        )
        for count in _counts(options.points, most)
        for k, end in enumerate(("Y-90", "X90" if sideways else "I"))
    ]
    # Two quarter turns give state 1, without which the readout's scale would be unknown.
    cases += [(target.gates("Y90", "Y90"), {"repeats": 0, "quadrature": 2})] * 4
    facts = {
        "angle": 0.0,
        "sensitivity": float(np.linalg.norm(slope[1:])),
        "visibility": float(visibility),
    }
    if anharmonicity:
        cases, more = detuning.with_fringes(target, played, cases)
        facts |= more
    return plan_of(
        target,
        cases,
        options.shots,
        references=False,
        options=_recorded(target, played, options.pulse, facts),
    )


def _modelled_angle_error(target: Target, pulse: Pulse) -> float:
    made = qubit_model(target.qubit.anharmonicity).propagator(pulse)[:2, :2]
    extra = Gate.from_unitary(pulse.gate.unitary.conj().T @ made)
    return extra.axis[0] * extra.angle


def _about_x(target: Target, gate: Gate | None, pulse: Pulse | None) -> Pulse:
    played = target.pulse(gate, pulse)
    if played.gate.axis[2]:
        raise Untunable(f"fine tuning needs an axis in the x-y plane, which {played.gate} has not.")
    return played.with_phase(-played.gate.azimuth)


def _recorded(
    target: Target, played: Pulse, given: Pulse | None, facts: dict[str, float]
) -> dict[str, Any]:
    plain = played.gate.angle == math.pi and played == target.cosine("X180")
    role = "plain" if plain else "gate" if given is None else "other"
    return {"pulse": played.to_data(), "role": role, **facts}


def _solve(
    measurement: Measurement, qubit: str | None = None, **more: Free
) -> tuple[Solution, Sweep, curves.Shape]:
    sweep = detuning.own_rows(sweep_of_measurement(measurement, "repeats", qubit))
    options = measurement.options
    curves.require_points(sweep, 5)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        quadrature = rows.labels["quadrature"]
        angle = rows.x * (options["angle"] + values["error"]) + quadrature * (
            math.pi / 2 + values["start"]
        )
        size = np.exp(-values["decay"] * rows.x - values.get("spread", 0) * rows.x**2) * np.where(
            quadrature == 1, options["visibility"], 1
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
    qubit, pulse = believed_qubit(measurement), pulse_from_data(measurement.options["pulse"])
    known, most = slow_noise(qubit), MOST_NOISE / pulse.duration
    is_suspect = quiet.misfit()[1] < 0.05 or quiet.values["decay"] * sweep.x[-1] > _MUCH_DECAY
    if known * pulse.duration < _LITTLE_NOISE and (qubit.t2_star or not is_suspect):
        return None
    gate, start = Response(pulse, qubit), Response(qubit.gate_pulse(Gate.parse("X90"))[0], qubit)
    angle, resonant = measurement.options["angle"], gate(0.0).undone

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
    solution, sweep, shape = _solve(measurement, qubit)
    if "coupler" not in measurement.options:
        solution, shape = _under_slow_noise(measurement, sweep, solution) or (solution, shape)
    gain = solution.derived(lambda v: 1 + v["error"] / measurement.options["sensitivity"])
    return _verdict(
        solution, sweep, shape, {"angle_error": solution.estimate("error", "rad"), "gain": gain}
    )


def fit_phase(measurement: Measurement) -> Fit:
    """`phase_error` is the turn of one pair. On a transmon it is put down to drag."""
    solution, sweep, shape = _solve(measurement, spread=Free(1e-5, 1e-4, 0, 1))
    options, values = measurement.options, {"phase_error": solution.estimate("error", "rad")}
    if believed_qubit(measurement).anharmonicity:
        used = options["pulse"]["drag"]
        drag = solution.derived(lambda v: used - v["error"] / options["sensitivity"])
        more, reason = detuning.without_detuning(drag, measurement)
        return rejected(_verdict(solution, sweep, shape, values | more), reason)
    values["equivalent_detuning"] = solution.derived(
        lambda v: v["error"] / options["sensitivity"], "Hz"
    )
    return _verdict(solution, sweep, shape, values)


def update_amplitude(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """The plain X180 sets the scale of every pulse; any other gate gets its own amplitude."""
    gain, then = fit.values["gain"], believed_qubit(measurement)
    if measurement.options["role"] == "plain":
        return {"rabi_per_volt": gain.times(then.rabi_per_volt)}
    pulse = pulse_from_data(measurement.options["pulse"])
    significant = abs(gain.value - 1) > 3 * gain.error
    return (
        _as_gate(measurement, now, pulse.changed(amplitude=pulse.amplitude / gain.value))
        if significant
        else {}
    )


def update_phase(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    then = believed_qubit(measurement)
    pulse = pulse_from_data(measurement.options["pulse"])
    if "drag" not in fit.values:
        return {}  # the line's slope looks the same as a detuning here, and Ramsey tells them apart
    if measurement.options["role"] == "plain":
        return with_plain_drag(now, fit.values["drag"])
    return _as_gate(measurement, now, pulse.with_drag(fit.values["drag"].value, then.anharmonicity))


def _as_gate(measurement: Measurement, now: QubitSettings, pulse: Pulse) -> dict[str, Any]:
    """A pulse that was only brought along to be measured is not made one of the qubit's gates."""
    return {"gates": now.gates_with(pulse)} if measurement.options["role"] == "gate" else {}


AMPLITUDE = Routine(
    "fine_amplitude", AmplitudeOptions, plan_amplitude, fit_amplitude, update_amplitude
)
PHASE = Routine("fine_phase", PhaseOptions, plan_phase, fit_phase, update_phase)
