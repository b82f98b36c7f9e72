"""Small errors in a gate's angle and phase, magnified by repeating it."""

import math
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
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.trains import Train, TunedPulse, fit_amplitude, fit_phase
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_LEAST_SENSITIVITY = 0.3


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
    stronger = played.changed(amplitude=played.amplitude * (1 + detuning.NUDGE))
    sensitivity = detuning.error_vector(target.qubit, [played], [stronger])[0]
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
    angle = played.gate.angle + intended
    facts = Train(angle=angle, sensitivity=sensitivity / detuning.NUDGE, visibility=1).to_data()
    facts |= _tuned(target, played, options.pulse).to_data()
    return plan_of(target, cases, options.shots, references=False, options=facts)


def plan_phase(target: Target, options: PhaseOptions) -> Plan:
    """The gate and its inverse, ever more times, on the state along its axis."""
    played, anharmonicity = (
        _about_x(target, options.gate, options.pulse),
        target.qubit.anharmonicity,
    )
    if anharmonicity and played.shape.kind == "steps":
        raise Untunable(f"{played.name} is made of steps, which have no DRAG to tune.")
    pair = [played, played.with_phase(math.pi)]
    turn_of = detuning.turn_per_drag if anharmonicity else detuning.turn_per_hertz
    slope = turn_of(target.qubit, pair)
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
    size = float(np.linalg.norm(slope[1:]))
    facts = Train(angle=0, sensitivity=size, visibility=visibility).to_data()
    if anharmonicity:
        cases, more = detuning.with_fringes(target, played, cases)
        facts |= more
    facts |= _tuned(target, played, options.pulse).to_data()
    return plan_of(target, cases, options.shots, references=False, options=facts)


def _modelled_angle_error(target: Target, pulse: Pulse) -> float:
    made = qubit_model(target.qubit.anharmonicity).propagator(pulse)[:2, :2]
    extra = Gate.from_unitary(pulse.gate.unitary.conj().T @ made)
    return extra.axis[0] * extra.angle


def _about_x(target: Target, gate: Gate | None, pulse: Pulse | None) -> Pulse:
    played = target.pulse(gate, pulse)
    if played.gate.axis[2]:
        raise Untunable(f"fine tuning needs an axis in the x-y plane, which {played.gate} has not.")
    return played.with_phase(-played.gate.azimuth)


def _tuned(target: Target, played: Pulse, given: Pulse | None) -> TunedPulse:
    plain = played.gate.angle == math.pi and played == target.cosine("X180")
    return TunedPulse(pulse=played, role="plain" if plain else "gate" if given is None else "other")


def update_amplitude(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """The plain X180 sets the scale of every pulse; any other gate gets its own amplitude."""
    gain, then = fit.values["gain"], believed_qubit(measurement)
    if TunedPulse.of(measurement).role == "plain":
        return {"rabi_per_volt": gain.times(then.rabi_per_volt)}
    pulse = TunedPulse.of(measurement).pulse
    significant = abs(gain.value - 1) > 3 * gain.error
    return (
        _as_gate(measurement, now, pulse.changed(amplitude=pulse.amplitude / gain.value))
        if significant
        else {}
    )


def update_phase(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    then = believed_qubit(measurement)
    pulse = TunedPulse.of(measurement).pulse
    if "drag" not in fit.values:
        return {}  # the line's slope looks the same as a detuning here, and Ramsey tells them apart
    if TunedPulse.of(measurement).role == "plain":
        return with_plain_drag(now, fit.values["drag"])
    return _as_gate(measurement, now, pulse.with_drag(fit.values["drag"].value, then.anharmonicity))


def _as_gate(measurement: Measurement, now: QubitSettings, pulse: Pulse) -> dict[str, Any]:
    """A pulse that was only brought along to be measured is not made one of the qubit's gates."""
    return {"gates": now.gates_with(pulse)} if TunedPulse.of(measurement).role == "gate" else {}


AMPLITUDE = Routine(
    "fine_amplitude", AmplitudeOptions, plan_amplitude, fit_amplitude, update_amplitude
)
PHASE = Routine("fine_phase", PhaseOptions, plan_phase, fit_phase, update_phase)
