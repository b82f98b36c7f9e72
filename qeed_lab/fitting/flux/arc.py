"""The sweet spot, the period and the asymmetry, from pulses of one length and many heights."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qeed_lab.device.flux_arcs import Arc
from qeed_lab.fitting.causes import Cause, Rejection, no_signal
from qeed_lab.fitting.facts import Facts
from qeed_lab.fitting.flux.phases import Phases, expected, unwrapped
from qeed_lab.fitting.flux.pulse_model import GAP, Neighbours, Settling, SquarePulses
from qeed_lab.fitting.least_squares import Solution, Values, judged
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit

# What an echo's own pulses may add to every phase, in rad.
OWN_PHASE = expected(0, 0.25)
# The share by which a line's tails may change a pulse's volts, until and after they are measured.
_UNKNOWN_LINE, _KNOWN_LINE = 0.015, 3e-4
# The qubit must be seen to move by this many rad.
_LEAST_PHASE = 2.0


class Line(Facts):
    line_is_measured: bool = False


def square_pulses(
    measurement: Measurement,
    measured: Phases,
    chip: Callable[[Values], tuple[Arc, float, Settling]],
) -> SquarePulses:
    after = GAP + believed_qubit(measurement).gate_duration / 2
    neighbours = Neighbours.of(measurement.setup, measurement.subject)
    volts, durations = (measured.columns[key].astype(float) for key in ("volts", "duration"))
    return SquarePulses(volts, durations, after, neighbours, chip)


def does_not_move(solution: Solution) -> Rejection | None:
    if np.ptp(solution.data.y) > _LEAST_PHASE:
        return None
    advice = "Check the flux line's cable, `flux_port` and `flux_period`"
    return no_signal("flux pulses hardly move the qubit", advice)


def fit_arc(measurement: Measurement) -> Fit:
    """`sweet_spot` and `shift_to_top` count from the idle level, as the measured phases do."""
    qubit, measured = believed_qubit(measurement), Phases.of(measurement)
    believed = qubit.arc

    # Small pulses' phases are linear in these parameters, so a rough start cannot mislead.
    def arc(values: Values) -> Arc:
        curvature, squared = values["curvature"], values["asymmetry_squared"]
        stretch = math.sqrt((1 - squared) / (1 - believed.asymmetry**2) / curvature)
        return believed._replace(
            period=believed.period * stretch,
            asymmetry=math.sqrt(squared),
            sweet_spot=believed.period * values["tilt"] / curvature,
        )

    free = {
        "phase": OWN_PHASE,
        "tilt": expected(believed.sweet_spot / believed.period, 0.15),
        "curvature": expected(1, 0.8, 0.02, 50),
        "asymmetry_squared": expected(believed.asymmetry**2, 0.15, 0, 0.99),
    }
    # The compiler has undone the settling that is believed.
    model = square_pulses(measurement, measured, lambda v: (arc(v), qubit.flux_rise_time, ()))
    found = unwrapped(measured, model, free)
    solution, line = found.solution, Line.of(measurement)

    def with_line(function: Callable[[Arc], float], unit: str) -> Estimate:
        own = solution.derived(lambda values: function(arc(values)), unit)
        share = _KNOWN_LINE if line.line_is_measured else _UNKNOWN_LINE
        return replace(own, error=math.hypot(own.error, share * own.value))

    squared, volts = solution.estimate("asymmetry_squared"), model.volts[found.rows]
    low, high = np.sqrt(np.maximum(squared.value + squared.error * np.array([-1, 1]), 0))
    furthest = volts[np.abs(arc(solution.values).shift_at(volts)).argmax()]
    values = {
        "sweet_spot": with_line(lambda a: a.sweet_spot, "V"),
        "shift_to_top": with_line(lambda a: a.top - a.frequency, "Hz"),
        "period": with_line(lambda a: a.period, "V"),
        "asymmetry": Estimate(math.sqrt(squared.value), float(high - low) / 2),
        "curvature_gain": with_line(lambda a: _curvature(a) / _curvature(believed), ""),
        "furthest_shift": solution.derived(lambda v: arc(v).shift_at(furthest), "Hz"),
    }
    stuck = Rejection("the arc is far from the one that is believed", cause=Cause.AT_A_BOUND)
    fit = rejected(
        judged("", solution, values),
        found.reason,
        does_not_move(solution),
        stuck if solution.at_bound("curvature") else None,
    )
    panel = _panel(solution, volts, float(model.durations[0]), arc(solution.values))
    return replace(fit, panels=(panel,))


def _curvature(arc: Arc) -> float:
    return (1 - arc.asymmetry**2) / arc.period**2


def _panel(solution: Solution, volts: np.ndarray, duration: float, arc: Arc) -> Panel:
    """Each point is as far from the arc as its phase is from the fit."""
    hertz, on_arc = 1 / (math.tau * duration), arc.shift_at(volts)
    shifts = on_arc + hertz * (solution.data.y - solution.fitted)
    across = np.linspace(volts.min(), volts.max(), 200)
    series = (
        Points("", volts, shifts, hertz * solution.noise, on_arc),
        Curve("", across, arc.shift_at(across)),
    )
    marks = (arc.sweet_spot,) * bool(across[0] < arc.sweet_spot < across[-1])
    return Panel("", "flux pulse", "V", "shift of the frequency", series, "Hz", marks=marks)
