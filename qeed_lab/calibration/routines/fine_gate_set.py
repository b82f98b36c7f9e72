"""Small errors of a gate set, magnified by trains of its gates while the neighbours are driven."""

import math
from collections.abc import Iterator, Sequence as Listed
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.limits import close_to, peak_of, peak_rabis
from qeed_lab.calibration.options import RoutineOptions, Seed, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines import detuning
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.layer_trains import LayerTrains, angles_in, fit_layer_trains
from qeed_lab.fitting.results import Fit, rejected
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.shapes import Fourier
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.cliffords import CLIFFORDS, clifford_index
from qeed_lab.units import computed

# Gates that together do nothing, and the axis about which their errors add up.
_GERMS = (
    *((("I",), axis) for axis in "xyz"),
    (("X90",) * 4, "x"),
    (("X90", "X-90"), "z"),
    (("X180",) * 2, "x"),
    (("Y180",) * 2, "y"),
    (("X180", "X90", "X90"), "z"),
)
# By that axis: the gates before a train, and the two last gates that show a turn in either sense.
_ENDS = {"x": ((), ("X90", "X-90")), "y": ((), ("Y90", "Y-90")), "z": (("Y90",), ("X90", "X-90"))}
_MOST_LAYERS, _FEWEST_LAYERS, _WAIT_IN_T2_STAR = 36, 12, 0.6
_CLEAR_SIGMAS = 3
# How freely each setting moves. Virtual Z costs nothing, and a new shape may cost robustness.
_FREEDOM = {"z_before": 1.0, "z_after": 1.0, "amplitude": 0.1, "drag": 1.0, "harmonic": 0.2}
_HARMONICS, _RIDGE = 2, 1e-3


class Options(RoutineOptions):
    shots: Shots = 150
    repeats: Annotated[int | None, whole(_FEWEST_LAYERS, 1000)] = None
    """The most layers in a train. By default 36, or fewer where a wait would lose its phase."""
    seed: Seed = 0

    def check_for(self, target: Any) -> None:
        if not target.qubit.gate_set:
            raise InputError(f"{target.name} has no gate set to tune. Run `robust_gates` first.")


class Room(Facts):
    most_rabi: float
    """The largest peak that the qubit's port allows it."""


def plan(target: Target, options: Options, also: Listed[str] = ()) -> Plan:
    """The qubits `also`, which must not be close to it or to each other, play the same trains.

    Those close to them play random gates, so the errors found are the means in a real circuit.
    """
    setup, probed = target.setup, [target.name, *also]
    around = {other for name in probed for other in close_to(setup, name)}
    random, trains, cases = np.random.default_rng(options.seed), [], list[Case]()
    most = options.repeats or min(_most_layers(setup.qubits[name]) for name in probed)
    for layers, gates in _trains(most):
        trains.append(train := [clifford_index(Gate.parse(gate)) for gate in gates])
        steps = Sequence()
        for name in (name for name in setup.qubits if name in around or name in probed):
            others = random.integers(len(CLIFFORDS), size=len(train))
            steps = steps.cliffords(train if name in probed else others, qubit=name)
        cases.append((steps, {"layers": layers}))
    facts = LayerTrains(trains=trains).to_data()
    facts |= Room(most_rabi=peak_rabis([target])[target.name]).to_data()
    return plan_of(
        target,
        cases,
        options.shots,
        references=False,
        also_read=also,
        options=facts,
        in_layers=True,
    )


def _most_layers(qubit: QubitSettings) -> int:
    own = qubit.gate_set
    if not own or "I" in own.gates or not qubit.t2_star:
        return _MOST_LAYERS
    lasting = _WAIT_IN_T2_STAR * qubit.t2_star / own.duration
    return round(min(max(lasting, _FEWEST_LAYERS), _MOST_LAYERS))


def _trains(most: int) -> Iterator[tuple[int, list[str]]]:
    """Those that end in state 0 or 1 give the readout's scale, and how fast the signal fades."""
    for layers in 0, 0, max(most // 9, 2), most // 3, most:
        for end in "I", "X180":
            yield layers, [*["X180", "Y180"] * (layers // 4 * 2), end]
        for germ, axis in _GERMS if layers else ():
            start, ends = _ENDS[axis]
            for end in ends:
                yield layers, [*start, *germ * max(layers // len(germ), 1), end]


@computed()
def corrected(qubit: QubitSettings, name: str, fit: Fit) -> GateSet | None:
    """The qubit's set, changed as little as undoes the errors that are clear. None if none is."""
    own, found = qubit.gate_set, angles_in(fit, name)
    clear = [k for k, e in found.items() if any(abs(a.value) > _CLEAR_SIGMAS * a.error for a in e)]
    if not (own and clear):
        return None
    wanted = {k: -np.array([a.value for a in e]) * (k in clear) for k, e in found.items()}
    gates, centre = dict(own.gates), own.centre
    if "I" not in gates and "I" in clear:  # only the frame can turn a wait
        shift = wanted["I"][2] / (math.tau * own.duration)
        centre += shift
        for key, pulse in gates.items():
            wanted[key] += shift * detuning.turn_per_hertz(qubit, [pulse])
    for key in (key for key in SET_GATES if key in gates and wanted[key].any()):
        gates[key] = _turned(qubit, gates[key], wanted[key])
    return own.changed(gates=gates, centre=centre)


def _turned(qubit: QubitSettings, pulse: Pulse, turn: np.ndarray) -> Pulse:
    """The nearest pulse that makes this small extra rotation."""
    keys = ["z_before", "z_after", "amplitude"]
    if isinstance(pulse.shape, Fourier):
        keys += ["harmonic"] * 2 * (2 * _HARMONICS + 1)
    elif pulse.anharmonicity:
        keys.append("drag")

    def moved(steps: np.ndarray) -> Pulse:
        steps = steps * [_FREEDOM[key] for key in keys]
        new = {
            k: getattr(pulse, k) + float(s)
            for k, s in zip(keys, steps, strict=True)
            if k != "harmonic"
        }
        if isinstance(pulse.shape, Fourier):
            new["shape"] = _with_harmonics(pulse.shape, steps[len(new) :])
        return pulse.changed(**new)

    nudged = map(moved, detuning.NUDGE * np.eye(len(keys)))
    slopes = np.array([detuning.error_vector(qubit, [pulse], [each]) for each in nudged])
    slopes /= detuning.NUDGE
    return moved(slopes @ np.linalg.solve(slopes.T @ slopes + _RIDGE**2 * np.eye(3), turn))


def _with_harmonics(shape: Fourier, added: np.ndarray) -> Fourier:
    def plus(old: tuple[float, ...], more: np.ndarray) -> tuple[float, ...]:
        total = np.pad(old, (0, max(len(more) - len(old), 0)))
        total[: len(more)] += more
        return tuple(total.tolist())

    x, y = (
        old.changed(cos=plus(old.cos, new[_HARMONICS:]), sin=plus(old.sin, new[:_HARMONICS]))
        for old, new in zip((shape.x, shape.y), np.split(added, 2), strict=True)
    )
    return shape.changed(x=x, y=y)


def fit(measurement: Measurement) -> Fit:
    found, name = fit_layer_trains(measurement), measurement.subject
    new = corrected(measurement.setup.qubits[name], name, found) if found.ok else None
    is_over = new and peak_of(new) > Room.of(measurement).most_rabi
    reason = Rejection(
        "the corrected gates would pass the limit of their port",
        "Run `robust_gates` again, which makes longer ones",
        Cause.REFUSED,
    )
    return rejected(found, reason if is_over else None)


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    name = measurement.subject
    new = corrected(measurement.setup.qubits[name], name, fit)
    return {"gate_set": new} if new else {}


ROUTINE = Routine("fine_gate_set", Options, plan, fit, update)
