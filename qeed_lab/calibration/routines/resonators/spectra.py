"""Sweeps of the tone's frequency: the resonator, its dispersive shift, and where to read it."""

from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, PointCount, Shots
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import (
    Limit,
    Tone,
    ToneOptions,
    plan_tones,
    port_limit,
    safe_amplitude,
    signals_in,
    sweeping_amplitude,
)
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.least_squares import Values
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.resonators.line_pairs import LinePair, fields, fit_pair
from qeed_lab.fitting.resonators.lines import Spectrum, fit_spectrum
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan

_SEARCH, _LEAST_FOR_A_SHIFT = 25e6, 8e6
# With fewer cycles of the IF in the window, the tone is not told from its image and the LO.
_FEWEST_CYCLES = 2
_DRAWS = 16


class Options(ToneOptions):
    span: FrequencySpan = None
    """To each side."""
    points: PointCount = 126
    shots: Shots = 100


class ShiftOptions(Options):
    points: PointCount = 51
    shots: Shots = 200


class FrequencyOptions(ShiftOptions):
    points: PointCount = 25


def _plan(target: Target, options: Options, centre: float, span: float, states: int) -> Plan:
    tone = Tone.of(target.setup, target.name)
    swept = centre + (options.span or span) * np.linspace(-1, 1, options.points)
    swept = swept[np.abs(swept - tone.lo) * tone.duration >= _FEWEST_CYCLES]
    if not len(swept):
        raise InputError("the whole sweep lies on the readout port's LO. Move the LO away.")
    amplitude = sweeping_amplitude(target, tone)
    rows = [
        {"frequency": round(frequency), "amplitude": amplitude, "state": state}
        for frequency in swept.tolist()
        for state in range(states)
    ]
    return plan_tones(target, rows, options.shots, "signals", limit=port_limit(target))


def plan_resonator(target: Target, options: Options) -> Plan:
    """By default it stops half way to the tone of another qubit on the same line."""
    own, port = Tone.checked(target, options).frequency, target.qubit.readout_port
    others = (each for each in target.setup.qubits.values() if each.readout_port == port)
    halves = (abs((each.readout_frequency or own) - own) / 2 for each in others)
    return _plan(target, options, own, min([_SEARCH, *filter(None, halves)]), 1)


def plan_shift(target: Target, options: ShiftOptions) -> Plan:
    """To both sides, since the sign of the shift is not known."""
    tone, qubit = Tone.checked(target, options), target.qubit
    width, shift = qubit.resonator_linewidth or 0, abs(qubit.dispersive_shift or 0)
    span = max(_LEAST_FOR_A_SHIFT, 4 * width, 3 * shift + 2 * width)
    return _plan(target, options, qubit.resonator_frequency or tone.frequency, span, 2)


def plan_frequency(target: Target, options: FrequencyOptions) -> Plan:
    """Across the lines of both states."""
    tone, qubit = Tone.checked(target, options), target.qubit
    centre, width, shift = (
        qubit.resonator_frequency,
        qubit.resonator_linewidth,
        qubit.dispersive_shift,
    )
    if not (centre and width and shift):
        return plan_shift(target, options)
    return _plan(
        target, options, centre + shift, abs(shift) + 1.5 * max(width, 1 / tone.duration), 2
    )


def _spectrum(measurement: Measurement, state: int) -> Spectrum:
    tone, rows = (
        Tone.of(measurement.setup, measurement.subject),
        measurement.columns["state"] == state,
    )
    x, signals = measurement.columns["frequency"][rows].astype(float), signals_in(measurement)[rows]
    if not signals.imag.any() and signals.real.min(initial=0) < 0:
        raise Unfittable(
            Rejection("the readout gave one quadrature", "Have it give I + 1j Q, or a magnitude")
        )
    return Spectrum(x, signals if signals.imag.any() else signals.real, tone.duration, tone.lo, "V")


def update_resonator(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    centre, width = fit.values["frequency"], fit.values["linewidth"]
    # A tone that was tuned for a place between the lines may be too strong on resonance.
    amplitude = min(now.readout_amplitude or 0, float(measurement.columns["amplitude"][0]))
    return {
        "resonator_frequency": centre,
        "resonator_linewidth": width,
        "readout_frequency": centre.value,
        "readout_amplitude": amplitude,
    }


def _pair(measurement: Measurement) -> LinePair:
    require_every_point(measurement)
    zero, one = (_spectrum(measurement, state) for state in (0, 1))
    if not np.iscomplexobj(zero.signals):
        raise Unfittable(
            Rejection(
                "the readout gave one quadrature, but this needs both", "Have it give I + 1j Q"
            )
        )
    return fit_pair(zero, one, believed_qubit(measurement).t1)


def fit_frequency(measurement: Measurement) -> Fit:
    """Where the states lie furthest apart, with the strongest tone that is safe there.

    Noise does not depend on the frequency, so this is where the assignment fidelity is highest.
    """
    pair, qubit = _pair(measurement), believed_qubit(measurement)
    if not pair.fit.ok:
        return pair.fit
    zero, one = (_spectrum(measurement, state) for state in (0, 1))
    played, solution = float(measurement.columns["amplitude"][0]), pair.solution
    grid = np.linspace(zero.x[0], zero.x[-1], 401)
    limit = (qubit.critical_amplitude and Limit.of(measurement).limit) or played

    def strongest(v: Values, x: np.ndarray) -> np.ndarray:
        lines = {f"resonator_{key}": v[key] for key in ("frequency", "linewidth")}
        found = qubit.model_copy(update=lines | {"dispersive_shift": v["dispersive_shift"]})
        return np.minimum(safe_amplitude(found, x), limit)

    def apart(v: Values) -> np.ndarray:
        low, high = fields(v, grid, zero.window or 0.0)
        return pair.gain * np.abs(high - low) * strongest(v, grid) / played

    def best(v: Values) -> float:
        """Of places that are as good, the one nearest the middle between the lines."""
        sizes = apart(v)
        good = grid[sizes >= 0.998 * sizes.max()]
        return float(good[np.abs(good - v["frequency"] - v["dispersive_shift"]).argmin()])

    lines, random = ("frequency", "linewidth", "dispersive_shift"), np.random.default_rng(0)
    draws = [
        best(
            solution.values
            | {
                k: random.normal(
                    solution.values[k],
                    min(pair.fit.values[k].error, solution.values["linewidth"] / 6),
                )
                for k in lines
            }
        )
        for _ in range(_DRAWS)
    ]
    frequency = best(solution.values)
    error = float(np.hypot(np.std(draws), (grid[1] - grid[0]) / 2))
    seen = np.abs(one.signals - zero.signals) * strongest(solution.values, zero.x) / played
    series = (Points("", zero.x, seen), Curve("", grid, apart(solution.values)))
    panel = Panel(
        "With the strongest safe tone",
        "frequency",
        "Hz",
        "states apart",
        series,
        "V",
        marks=(frequency,),
    )
    values = {"readout_frequency": Estimate(frequency, error, "Hz")}
    fit = replace(pair.fit, values=values, covariance={}, panels=(panel, pair.fit.panels[0]))
    edge = Rejection(
        "the states lie furthest apart at the edge of the sweep", "Give a larger `span`"
    )
    return rejected(fit, edge if apart(solution.values).argmax() in (0, len(grid) - 1) else None)


def update_frequency(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    frequency = fit.values["readout_frequency"]
    amplitude = min(now.readout_amplitude or 0, float(safe_amplitude(now, frequency.value)))
    return {"readout_frequency": frequency, "readout_amplitude": amplitude}


RESONATOR = Routine(
    "resonator",
    Options,
    plan_resonator,
    lambda run: fit_spectrum(_spectrum(run, 0)),
    update_resonator,
    ignores_zz=True,
)
DISPERSIVE_SHIFT = Routine(
    "dispersive_shift",
    ShiftOptions,
    plan_shift,
    lambda run: _pair(run).fit,
    lambda fit, run, now: {
        "dispersive_shift": fit.values["dispersive_shift"],
        "resonator_frequency": fit.values["frequency"],
        "resonator_linewidth": fit.values["linewidth"],
    },
    ignores_zz=True,
)
READOUT_FREQUENCY = Routine(
    "readout_frequency",
    FrequencyOptions,
    plan_frequency,
    fit_frequency,
    update_frequency,
    ignores_zz=True,
)
