"""The edges and the settling of a coupler's lines, from a model of the volts that were played."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qeed_lab.compiler.schedule import Envelope
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.wiring import detuning_port
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.flux import settling
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.rotations import Turn
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Panel, Points
from qeed_lab.pulses.flux_line import edge_gains, settling_gains
from qeed_lab.runs.measurement import Measurement, believed_coupler

# The room around an edge, in units of 1 / max_rabi.
ROOM = 0.2


def _volts(measurement: Measurement) -> tuple[np.ndarray, float]:
    """(2, points, samples) on the coupling's line and the detuning's, and their rate."""
    setup, name = measurement.setup, OnPair.of(measurement).coupler
    scheduler, awg = Scheduler(measurement.sequence, setup, bare=True), setup.awg_of(name)
    rate, lines = setup.timings[awg].sample_rate, []
    for port in setup.wiring.aliases[name], setup.wiring.aliases[detuning_port(name)]:
        for point in range(len(measurement.readings)):
            events = scheduler.schedule(point).events
            own = [
                each.volts for each in events if isinstance(each, Envelope) and each.port == port
            ]
            lines.append(np.concatenate([np.zeros(0), *own]))
    room = math.ceil(ROOM * rate / setup.couplers[name].max_rabi)
    count = 2 ** math.ceil(math.log2(max(map(len, lines)) + 2 * room))
    volts = np.array([np.pad(each, (room, count - room - len(each))) for each in lines])
    return volts.reshape(2, -1, count), rate


def _shape(measurement: Measurement) -> curves.Shape:
    coupler, (volts, rate) = believed_coupler(measurement), _volts(measurement)
    count, line = volts.shape[2], measurement.setup.detuning_line(OnPair.of(measurement).coupler)
    # Twice as long, so that little of a tail wraps around.
    spectra, cycles = np.fft.rfft(volts, 2 * count), np.fft.rfftfreq(2 * count)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        gains = np.array(
            [
                edge_gains(cycles, values["rise_time"], late, rate)
                for late in (0, values["detuning_delay"])
            ]
        )
        gains[1] *= settling_gains(cycles, settling.settling_of(values), rate)
        on_coupling, on_detuning = np.fft.irfft(spectra * gains[:, None])[..., :count]
        rabi = (
            values["gain"]
            * coupler.rabi_per_coupling
            * coupler.coupling_at(coupler.idle_voltage + on_coupling)
        )
        shifts = line.that_leaves(values["frequency_difference"]).shift_at(on_detuning)
        x, z = (math.pi / rate * each.T for each in (rabi, line.apart + shifts))
        angle = np.hypot(x, z) + 1e-30
        sine = np.sin(angle) / angle
        turn = Turn(np.cos(angle) - 1j * z * sine, -1j * x * sine)
        while len(turn.a) > 1:
            turn = Turn(turn.a[::2], turn.b[::2]).then(Turn(turn.a[1::2], turn.b[1::2]))
        return turn.p1[0][rows.x.astype(int)]

    return shape


def fit_flux_line(measurement: Measurement) -> Fit:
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
    edge, share = ROOM / peak, peak / abs(second - first)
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

    def refitted(free: dict[str, Free], size: str, time: str) -> Solution:
        is_first = size == settling.TAILS[0][0]
        grid = itertools.product(
            trials if is_first else [{}],
            share * np.array([-0.3, -0.1, 0.1, 0.3]) * (1 if is_first else 0.05),
            np.log(latest * np.array([0.05, 0.15, 0.5])),
        )
        starts = ({**rest, size: height, time: length} for rest, height, length in grid)
        return curves.fit_shape(shape, sweep, free, starts)

    times = edge / 2, latest
    solution = settling.with_tails(solution, refitted, settling.TAILS[:2], share / 200, times)
    return _verdict(solution, sweep, shape)


def _verdict(solution: Solution, sweep: Sweep, shape: curves.Shape) -> Fit:
    units = {"rise_time": "s", "detuning_delay": "s", "frequency_difference": "Hz", "gain": ""}
    values = {name: solution.estimate(name, unit) for name, unit in units.items()}
    values |= settling.tails_in(solution)
    found = curves.verdict(
        solution,
        sweep,
        shape,
        values,
        reasons=[settling.cut_off(solution)],
        bounded=list(units)[1:],
    )
    points = Points("", sweep.x, sweep.y, solution.noise, solution.fitted)
    latest = sweep.labels["delay"].max()
    step = settling.step_panel("The detuning's step, as fitted", solution, latest)
    probes = Panel("", "point: the edges, then ever later probes", "", sweep.y_label, (points,))
    return replace(found, panels=(probes, step))
