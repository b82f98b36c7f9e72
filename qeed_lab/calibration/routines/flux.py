"""A flux-tuned transmon's sweet spot, arc, crosstalk and line, from echoes with a flux pulse.

The pulse lies in the second half of the echo, so its phase is read free of any detuning. The drive
stays at the qubit's frequency at rest, however far the pulse takes the qubit.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, RoutineOptions, Shots, TimeSpan
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.fitting.flux.arc import Line, fit_arc
from qeed_lab.fitting.flux.crosstalk import OnSlope, fit_flux_crosstalk, share_key
from qeed_lab.fitting.flux.phases import TURNS
from qeed_lab.fitting.flux.pulse_model import GAP, Neighbours
from qeed_lab.fitting.flux.settling import if_it_shows, settling_to_store
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan
from qeed_lab.runs.scope import Scope
from qeed_lab.sequences import Sequence

_DURATION, _LATEST, _SHORTEST = 120e-9, 500e-9, 1e-9
# How far a qubit is taken down, in Hz: for its sweet spot, for crosstalk, as the source of
# crosstalk, and for its arc if no gate moves it.
_NEAR_THE_TOP, _ON_THE_SLOPE, _AS_A_SOURCE, _WITH_NO_GATE = 60e6, 120e6, 25e6, 250e6
_BEYOND_THE_GATE, _OF_THE_ARC, _OF_THE_GAP, _OF_THE_LINE = 1.1, 0.8, 0.5, 0.85
# From one probe to the next, the ratio of the heights where the phase is linear in them and where
# it is quadratic, and the ratio of the lengths.
_LINEAR_STEP, _QUADRATIC_STEP, _LONGER = 2.3, 1.28, 1.2
_MOVED_SIGMAS = 3


class Options(RoutineOptions):
    duration: TimeSpan = None
    """Of each flux pulse. By default 120 ns."""
    shots: Shots = 50


class ArcOptions(Options):
    span: FrequencySpan = None
    """How far down the arc is followed. By default a little beyond the qubit's furthest gate."""


def with_flux(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for name in qubits if setup.qubits[name].flux_period]


def gate_shifts(setup: Setup, name: str) -> list[float]:
    """How far each of its two-qubit gates takes this qubit down its arc."""
    shifts = []
    for other, key in setup.neighbours(name).items():
        coupler = setup.couplers[key]
        if coupler.swaps_through_arc and coupler.qubits[1] == name:
            shifts.append(setup.qubits[name].frequency - setup.qubits[other].frequency)
        with suppress(InputError):  # a pair with no CZ says why when its own turn comes
            crossing = setup.crossing(key)
            shifts += [-crossing.shift] * (crossing.upper == name)
    return [each for each in shifts if each > 0]


def _arc(target: Target) -> Arc:
    with located(target.name):
        return target.qubit.arc


def _within_reach(setup: Setup, name: str, shift: float, *, may_cross: bool = False) -> float:
    """As much of a shift downwards as the arc and, unless it `may_cross`, the neighbours allow."""
    arc = setup.qubits[name].arc
    gaps = [] if may_cross else arc.frequency - Neighbours.of(setup, name).frequencies
    most = [_OF_THE_GAP * gap for gap in gaps if gap > 0]
    return min(shift, _OF_THE_ARC * (arc.frequency - arc.bottom), *most)


def _both_sides(target: Target, shift: float) -> np.ndarray:
    """The volts below and above the sweet spot that take the qubit down by this, if they can."""
    volts = [_arc(target).volts_for(-shift, side) for side in (-1, 1)]
    return np.clip(volts, *(_OF_THE_LINE * np.array(target.flux_volts)))


def _on_grid(target: Target, times: Any) -> list[float]:
    rate = target.setup.timings[target.setup.awg_of(target.qubit.flux_port or "")].sample_rate
    least = math.ceil(_SHORTEST * rate - 1e-6)
    return (np.unique(np.maximum(np.round(np.ravel(times) * rate), least)) / rate).tolist()


def _pulses(duration: float, volts: Mapping[str, float]) -> Sequence:
    each = (
        Sequence().play("square", port=port, amplitude=float(height), duration=duration)
        for port, height in volts.items()
    )
    return Sequence().delay(GAP).parallel(*each).delay(GAP)


def _plan(
    target: Target,
    probes: Iterable[tuple[Sequence, Sequence, Mapping[str, Any]]],
    shots: int,
    **rest: Any,
) -> Plan:
    """Each probe has the steps of the echo's two halves, and its row."""
    tip, flip, cases = target.gates("X90"), target.gates("Y180"), []
    for first, second, row in probes:
        echo = tip.then(first, flip, second)
        cases += [
            (echo.rz(-turn, qubit=target.name).then(tip), {**row, "turn": turn})
            for turn in TURNS.tolist()
        ]
    return plan_of(target, cases, shots, units={"volts": "V", "turn": "rad"}, **rest)


def _square_plan(
    target: Target, pulses: Iterable[tuple[float, float]], shots: int, **rest: Any
) -> Plan:
    port = target.qubit.flux_port or ""
    probes = (
        (_pulses(t, {port: 0.0}), _pulses(t, {port: v}), {"volts": float(v), "duration": t})
        for v, t in pulses
    )
    return _plan(target, probes, shots, **rest)


def _ladder(target: Target, options: Options, shift: float, at_the_top: int) -> Plan:
    """Heights of alternating sign. The lowest has a small phase wherever on its arc the qubit is.

    The first step of each kind has under 1 rad: on the steepest slope, and at the sweet spot.
    """
    arc, (duration,) = _arc(target), _on_grid(target, options.duration or _DURATION)
    turns = (arc.frequency + arc.charging) * duration * math.tau
    ends = _both_sides(target, shift)
    top = float(np.abs(ends).max())
    knee = min(0.5 * arc.period / math.sqrt(turns), top / 2)
    heights = [
        0.0,
        *_steps(0.6 * arc.period / turns, knee, _LINEAR_STEP)[:-1],
        *_steps(knee, 0.6 * top, _QUADRATIC_STEP),
    ]
    volts = np.array(heights) * (-1) ** np.arange(len(heights))
    upper = ends * np.linspace(0.6, 1, at_the_top + 1)[1:, None]
    volts = volts[(volts >= ends.min()) & (volts <= ends.max()) | (abs(volts) <= knee)]
    line = Line(line_is_measured="flux_rise_time" in target.errors).to_data()
    pulses = ((each, duration) for each in (*volts, *upper.ravel()))
    return _square_plan(target, pulses, options.shots, options=line)


def _steps(low: float, high: float, ratio: float) -> np.ndarray:
    return np.geomspace(low, high, max(math.ceil(math.log(high / low, ratio)), 1) + 1)


def plan_sweet_spot(target: Target, options: Options) -> Plan:
    _arc(target)
    return _ladder(target, options, _within_reach(target.setup, target.name, _NEAR_THE_TOP), 3)


def _furthest(target: Target, beyond: float) -> float:
    _arc(target)
    gates = gate_shifts(target.setup, target.name)
    wanted = beyond * max(gates) if gates else _WITH_NO_GATE
    return _within_reach(target.setup, target.name, wanted, may_cross=bool(gates))


def plan_arc(target: Target, options: ArcOptions) -> Plan:
    shift = _furthest(target, _BEYOND_THE_GATE)
    if options.span:
        shift = _within_reach(target.setup, target.name, options.span, may_cross=True)
    return _ladder(target, options, shift, 7)


def _differs(found: Estimate, believed: float) -> bool:
    return abs(found.value - believed) > _MOVED_SIGMAS * found.error


def update_sweet_spot(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """Only what has moved. The period is mended only where it is far out."""
    then, found, changes = believed_qubit(measurement), fit.values, dict[str, Any]()
    if _differs(found["sweet_spot"], then.sweet_spot):
        changes["sweet_spot"] = found["sweet_spot"]
    if _differs(gain := found["curvature_gain"], 1) and abs(gain.value - 1) > 0.02:
        changes["flux_period"] = then.arc.period / math.sqrt(gain.value)
    return changes


def update_arc(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """The period and the asymmetry make up for each other, so both are stored or neither is."""
    then, solution = believed_qubit(measurement), fit.solution
    names = "curvature", "asymmetry_squared"
    places = [list(solution.values).index(name) for name in names]
    moved = np.array([solution.values[name] for name in names]) - (1, then.asymmetry**2)
    if moved @ np.linalg.solve(solution.covariance[np.ix_(places, places)], moved) < 12:
        return {}
    asymmetry = Estimate(fit.values["asymmetry"].value, 0.0)
    return {"flux_period": fit.values["period"].value, "asymmetry": asymmetry}


def plan_line(target: Target, latest: float | None, shots: int) -> Plan:
    """Ever longer pulses as high as the qubit's gates, after a few lower ones."""
    shift, arc = _furthest(target, 1), _arc(target)
    while not Neighbours.of(target.setup, target.name).are_clear_of(arc.frequency - 1.08 * shift):
        if (shift := 0.95 * shift) < _AS_A_SOURCE:
            raise InputError(f"{target.name} rests too near a neighbour. Park them further apart.")
    ends, latest = _both_sides(target, shift), max(latest or _LATEST, 2 * GAP)
    times = _on_grid(target, _steps(_SHORTEST, latest, _LONGER))
    (brief,) = _on_grid(target, 4 * _SHORTEST)
    low = [(0.0, brief), (0.0, times[-1])]
    low += [(ends[k % 2] * share, brief) for k, share in enumerate((0.2, 0.3, 0.45, 0.65))]
    low += [(ends[0] * 0.6, times[0])]
    full = [(ends[k % 2], time) for k, time in enumerate(times)]
    return _square_plan(target, [*low, *full], shots, settings={"flux_settling": ()})


def update_line(fit: Fit, measurement: Measurement) -> dict[str, Any]:
    """The period is that of a settled step, so it changes with the tails."""
    return {
        "flux_rise_time": if_it_shows(fit.values["rise_time"]),
        "flux_settling": settling_to_store(fit.values),
        "flux_period": believed_qubit(measurement).arc.period / fit.values["gain"].value,
    }


def map_of(setup: Setup, name: str) -> tuple[str, list[str]]:
    """The VirtualGates that has a qubit's flux port as a gate, and the other qubits on it."""
    for key, each in setup.virtual_gates.items():
        if (own := setup.qubits[name].flux_port) in each.matrix:
            gates = each.matrix.keys() - {own}
            tuned = with_flux(setup, list(setup.qubits))
            return key, [other for other in tuned if setup.qubits[other].flux_port in gates]
    return "", []


def plan_crosstalk(target: Target, options: Options) -> Plan:
    """At its sweet spot a qubit is blind to first order, so its own line holds it on the slope."""
    arc, setup, own = _arc(target), target.setup, target.qubit.flux_port or ""
    matrix, sources = map_of(setup, target.name)
    if not sources:
        raise InputError(
            f"flux crosstalk is stored in a VirtualGates that has {target.name}'s `flux_port` and "
            "another qubit's among its gates. Add one, with a matrix of ones on its diagonal."
        )
    (duration,) = _on_grid(target, options.duration or _DURATION)
    bias = float(
        min(_both_sides(target, _within_reach(setup, target.name, _ON_THE_SLOPE)), key=abs)
    )
    largest = {own: 0.1 * abs(arc.volts_for(arc.shift_at(bias), 1) - arc.sweet_spot)}
    for name in sources:
        source, shift = setup.qubits[name], _within_reach(setup, name, _AS_A_SOURCE)
        idle = setup.wiring.ports_and_gates[source.flux_port or ""]
        room = np.subtract(setup.wiring.reach(source.flux_port or ""), vars(idle)["idle_voltage"])
        sizes = np.abs([source.arc.volts_for(-shift), *(room / 4)])
        largest[source.flux_port or ""] = float(sizes.min())
    turn = abs(math.tau * duration * arc.slope_at(bias))
    steps = [(own, 0.0)] * 2
    for gate, most in largest.items():
        least = min((0.8 if gate == own else 2.5) / turn, most / 2)
        sizes = _steps(least, 0.8 * most, _LINEAR_STEP)[::-1]
        steps += [(gate, most), *((gate, v * (-1) ** (k + 1)) for k, v in enumerate(sizes))]
    probes = (
        (
            _pulses(duration, {own: bias}),
            _pulses(duration, {gate: volts, own: bias + volts * (gate == own)}),
            {"gate": gate, "volts": float(volts)},
        )
        for gate, volts in steps
    )
    facts = OnSlope(bias=bias, duration=duration).to_data() | Scope(updates=matrix).to_data()
    return _plan(target, probes, options.shots, options=facts)


def update_crosstalk(fit: Fit, measurement: Measurement, now: Any) -> dict[str, Any]:
    """The qubit's row gains its share of each row as that was, and keeps its largest entry."""
    setup, own = measurement.setup, believed_qubit(measurement).flux_port or ""
    then = setup.virtual_gates[map_of(setup, measurement.subject)[0]]
    shares = [fit.values.get(share_key(gate, measurement.subject)) for gate in then.matrix]
    if not any(each and _differs(each, 0) for each in shares):
        return {}
    before = then.array[list(then.matrix).index(own)]
    row = before + np.array([each.value if each else 0.0 for each in shares]) @ then.array
    row *= before[main := np.abs(before).argmax()] / row[main]
    entries = {port: round(each, 6) for port, each in zip(then.ports, row.tolist(), strict=True)}
    return {"matrix": {**now.matrix, own: {k: each for k, each in entries.items() if each}}}


def on_a_map(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for name in with_flux(setup, qubits) if map_of(setup, name)[1]]


SWEET_SPOT = Routine(
    "sweet_spot", Options, plan_sweet_spot, fit_arc, update_sweet_spot, subjects=with_flux
)
ARC = Routine("flux_arc", ArcOptions, plan_arc, fit_arc, update_arc, subjects=with_flux)
CROSSTALK = Routine(
    "flux_crosstalk",
    Options,
    plan_crosstalk,
    fit_flux_crosstalk,
    update_crosstalk,
    subjects=on_a_map,
)
