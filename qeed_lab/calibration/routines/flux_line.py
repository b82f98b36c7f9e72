"""The edges and the settling of a coupler's lines, with the swap itself as the probe.

A qubit's own Ramsey fringes see only the area of a detuning pulse. Two quarter swaps see the
frequency difference between them, while the pulse is on.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots, TimeSpan
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.chevron import resonance_update, square
from qeed_lab.compiler.schedule import Envelope
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.wiring import detuning_port
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection, too_short
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.rotations import Turn
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses.flux_line import edge_gains, settling_gains
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_AS_THEY_ARE = {"alignment_time": 0, "settling": ()}
# In units of 1 / max_rabi: the room around an edge, the latest probe, and the probes' lengths.
_ROOM, _SPAN, _WAITS = 0.2, 6.0, (0.3, 1.5)
_TAILS = ("overshoot", "settling_time"), ("second_overshoot", "second_settling_time")
_SHOWS_SIGMAS = 2


class Options(RoutineOptions):
    span: TimeSpan = None
    """The latest time after the step at which it is probed."""
    shots: Shots = 3000


def plan(pair: Pair, options: Options) -> Plan:
    pair.coupler.check_has_gates()
    coupler, unit = pair.coupler, 1 / pair.coupler.max_rabi
    level, apart = 0.8 * coupler.max_rabi, pair.second.qubit.frequency - pair.first.qubit.frequency

    def played(*parts: tuple[float, float, float]) -> Sequence:
        """Each part has 2 g, a time and a drive offset. One of -apart leaves the qubits apart."""
        idle, squares = (
            pair.first.wait(pair.first.on_grid(_ROOM * unit)[0]),
            (square(pair, *p) for p in parts),
        )
        return pair.first.gates("X180").then(idle, *squares, idle)

    wait, cases = (0.0, _ROOM * unit, 0.0), list[Case]()
    # While they are apart, the coupling makes a small ripple. Whole cycles of it hide an edge.
    for cycles in math.floor(abs(apart) * _ROOM * unit) + np.array([0.2, 0.35, 0.5, 0.65, 0.8]):
        coupled = (level, min(cycles / (abs(apart) or 1), unit), -apart)
        sides = (coupled, wait), (wait, coupled), (coupled, coupled)
        for (first, last), turns in itertools.product(sides, (0.25, 0.75)):
            steps = played(first, (level, turns / level, 0.0), last)
            cases.append((steps, {"probe": "edges", "delay": 0.0}))
    for turns in 0.25, 0.5, 0.75, 1.25, 1.75:
        steps = played(wait, (level, turns / level, 0.0), wait)
        cases.append((steps, {"probe": "gain", "delay": 0.0}))
    latest = options.span or _SPAN * unit
    for delay in pair.first.on_grid(np.geomspace(_ROOM * unit / 2, latest, 9)):
        for between, sense in itertools.product(_WAITS, (-1, 1)):
            offset = sense / (4 * (between * unit + 0.3 / level))
            kick = (level, 0.25 / level, offset)
            steps = played((0, delay, offset), kick, (0, between * unit, offset), kick, wait)
            cases.append((steps, {"probe": "settling", "delay": delay}))
    cases += [(pair.first.gates("X180"), {"probe": "edges", "delay": 0.0})] * 2
    numbered = [(steps, {"point": k, **row}) for k, (steps, row) in enumerate(cases)]
    return plan_of(
        pair, numbered, options.shots, references=False, settings=_AS_THEY_ARE, units={"delay": "s"}
    )


def _volts(measurement: Measurement) -> tuple[np.ndarray, float]:
    """(2, points, samples) on the coupling's line and the detuning's, and their rate."""
    setup, name = measurement.setup, measurement.options["coupler"]
    scheduler, awg = Scheduler(measurement.sequence, setup, framed=False), setup.awg_of(name)
    rate, lines = setup.timings[awg].sample_rate, []
    for port in setup.wiring.aliases[name], setup.wiring.aliases[detuning_port(name)]:
        for point in range(len(measurement.readings)):
            events = scheduler.schedule(point).events
            own = [
                each.volts for each in events if isinstance(each, Envelope) and each.port == port
            ]
            lines.append(np.concatenate([np.zeros(0), *own]))
    room = math.ceil(_ROOM * rate / setup.couplers[name].max_rabi)
    count = 2 ** math.ceil(math.log2(max(map(len, lines)) + 2 * room))
    volts = np.array([np.pad(each, (room, count - room - len(each))) for each in lines])
    return volts.reshape(2, -1, count), rate


def _settling(values: Values) -> list[tuple[float, float]]:
    return [(values[share], math.exp(values[time])) for share, time in _TAILS if share in values]


def _shape(measurement: Measurement) -> curves.Shape:
    coupler, (volts, rate) = believed_coupler(measurement), _volts(measurement)
    first, second = (measurement.setup.qubits[name].frequency for name in coupler.qubits)
    count, apart = volts.shape[2], second - first
    # Twice as long, so that little of a tail wraps around.
    spectra, cycles = np.fft.rfft(volts, 2 * count), np.fft.rfftfreq(2 * count)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        gains = np.array(
            [
                edge_gains(cycles, values["rise_time"], late, rate)
                for late in (0, values["detuning_delay"])
            ]
        )
        gains[1] *= settling_gains(cycles, _settling(values), rate)
        on_coupling, on_detuning = np.fft.irfft(spectra * gains[:, None])[..., :count]
        rabi = (
            values["gain"]
            * coupler.rabi_per_coupling
            * coupler.coupling_at(coupler.idle_voltage + on_coupling)
        )
        per_volt = coupler.detuning_per_volt * (1 - values["frequency_difference"] / apart)
        x, z = (math.pi / rate * each.T for each in (rabi, apart + per_volt * on_detuning))
        angle = np.hypot(x, z) + 1e-30
        sine = np.sin(angle) / angle
        turn = Turn(np.cos(angle) - 1j * z * sine, -1j * x * sine)
        while len(turn.a) > 1:
            turn = Turn(turn.a[::2], turn.b[::2]).then(Turn(turn.a[1::2], turn.b[1::2]))
        return turn.p1[0][rows.x.astype(int)]

    return shape


def fit(measurement: Measurement) -> Fit:
    """`overshoot` and `settling_time` are there only on evidence, and so is a second such tail."""
    coupler = believed_coupler(measurement)
    require_every_point(measurement, "the line's response needs all its points")
    first, second = (measurement.setup.qubits[name].frequency for name in coupler.qubits)
    if abs(second - first) < 3 * coupler.max_rabi:
        raise curves.Unfittable(
            Rejection("the qubits are so near each other that the step hardly matters")
        )
    sweep = sweep_of_measurement(measurement, "point", coupler.qubits[1])
    shape, peak, latest = _shape(measurement), coupler.max_rabi, sweep.labels["delay"].max()
    edge, share = _ROOM / peak, peak / abs(second - first)
    free = {
        "rise_time": Free(edge / 6, edge / 50, 0, edge),
        "detuning_delay": Free(0, edge / 50, -edge / 2, edge / 2),
        "frequency_difference": Free(0, peak / 200, -peak / 2, peak / 2),
        "gain": Free(1, 0.005, 0.6, 1.6),
    }
    trials = [{"frequency_difference": each} for each in peak * np.linspace(-0.2, 0.2, 9)]
    delays = [{"detuning_delay": each} for each in edge * np.linspace(-0.4, 0.4, 9)]
    solution = curves.fit_shape(shape, sweep, free, trials)
    solution = curves.fit_shape(shape, sweep, curves.restarted(solution), [{}, *delays])
    for size, time in _TAILS:
        more = {
            size: Free(0, share / 200, -0.3, 0.3),
            time: Free(
                math.log(latest / 5),
                0.1,
                math.log(max(edge / 2, 1e-9)),
                math.log(min(latest, 2e-6)),
            ),
        }
        grid = itertools.product(
            trials if size == _TAILS[0][0] else [{}],
            share * np.array([-0.3, -0.1, 0.1, 0.3]) * (1 if size == _TAILS[0][0] else 0.05),
            np.log(latest * np.array([0.05, 0.15, 0.5])),
        )
        starts = ({**rest, size: height, time: length} for rest, height, length in grid)
        richer = curves.fit_shape(shape, sweep, curves.restarted(solution, **more), starts)
        if not curves.is_better(richer, solution):
            break
        solution = richer
    return _verdict(solution, sweep, shape)


def _verdict(solution: Solution, sweep: Sweep, shape: curves.Shape) -> Fit:
    units = {"rise_time": "s", "detuning_delay": "s", "frequency_difference": "Hz", "gain": ""}
    values = {name: solution.estimate(name, unit) for name, unit in units.items()}
    for size, time in (each for each in _TAILS if each[0] in solution.values):
        values[size] = solution.estimate(size)
        values[time] = solution.derived(lambda v, time=time: math.exp(v[time]), "s")  # type: ignore[misc]
    spans = [name for name in ("rise_time", *(time for _, time in _TAILS)) if name in values]
    # At its lower bound a time is only too short to matter.
    is_cut_off = any(
        solution.free[name].high - solution.values[name] < solution.free[name].scale / 10
        for name in spans
    )
    short = too_short("the line's response outlasts it", "Give a larger `span`")
    found = curves.verdict(
        solution,
        sweep,
        shape,
        values,
        reasons=[short if is_cut_off else None],
        bounded=list(units)[1:],
    )
    points = Points("", sweep.x, sweep.y, solution.noise, solution.fitted)
    times = np.linspace(0, sweep.labels["delay"].max(), 200)
    excess = sum((a * np.exp(-times / tau) for a, tau in _settling(solution.values)), 0 * times)
    step = Panel(
        "The detuning's step, as fitted", "time", "s", "overshoot", (Curve("", times, excess),)
    )
    probes = Panel("", "point: the edges, then ever later probes", "", sweep.y_label, (points,))
    return replace(found, panels=(probes, step))


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    values = fit.values
    edges = {
        name: each if abs(each.value) > _SHOWS_SIGMAS * each.error else replace(each, value=0.0)
        for name, each in values.items()
        if name in ("rise_time", "detuning_delay")
    }
    settling = [[values[size].value, values[time].value] for size, time in _TAILS if size in values]
    resonance = resonance_update(measurement, values["frequency_difference"].value)
    return {**edges, "settling": settling, **resonance}


ROUTINE = Routine("flux_line", Options, plan, fit, update, on_pair=True)
