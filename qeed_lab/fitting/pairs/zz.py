"""ZZ from one qubit's Ramsey fringes, with its neighbour in state 0 and in state 1."""

import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Cause, cut_short, no_signal
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.fringes import Pulses, fit_fringes, likely_frequencies
from qeed_lab.fitting.least_squares import Free, Solution, Values
from qeed_lab.fitting.measured import sweep_of_measurement
from qeed_lab.fitting.results import Fit, joined
from qeed_lab.fitting.rotations import fringe_kernel
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.pulses import Gate
from qeed_lab.runs import Measurement

OF_SPECTATOR = -1
"""The `quadrature` of a point at which the first qubit rests, and a parity reads the second."""
# The share of the shots in which the spectator may start in the other state.
_MISSED = 0.015
# A drift is allowed for up to about this many cycles in the longest wait.
_MOVE, _MOST_MOVES, _UNLIKELY = 0.1, 100, 1e-3


def fit_zz(measurement: Measurement, artificial: float) -> Fit:
    """The spectator relaxes in the wait, at a rate that its own readings give."""
    sweep, (first, second) = sweep_of_measurement(measurement, "delay"), OnPair.of(measurement).pair
    is_its_own = sweep.labels["quadrature"] == OF_SPECTATOR
    is_read = second in measurement.qubits
    own = sweep_of_measurement(measurement, "delay", second) if is_read else sweep[is_its_own]
    sweep = sweep[~is_its_own]
    if not (is_up := sweep.labels["spectator"] == 1).any() or len(own.x) < 2:
        raise curves.Unfittable(cut_short("it has no points with the spectator in 1"))
    qubit = measurement.setup.qubits[first]
    pulses = Pulses(*fringe_kernel(qubit.gate_pulse(Gate.parse("X90"))[0]), qubit.t2)
    alone = fit_fringes(sweep[~is_up], artificial, pulses)
    if alone.cause not in (None, Cause.MISFIT):  # a warm spectator adds a tone that it lacks
        return joined([alone], ["spectator in 0"])
    span, relaxing = float(np.ptp(sweep.x)), _relaxation(own)
    if curves.lacks_signal(relaxing):
        return Fit(reason=no_signal(f"{second} reads alike with X180 and without", "Tune it up"))

    delays = np.unique(sweep.x)
    moves = [f"moved_{k}" for k in range(len(delays))]

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        t, total = np.add.outer(rows.x, pulses.lags), 0j
        for tone, share in ("", 1 - values.get("share_2", 0)), ("_2", values.get("share_2", 0)):
            if share:
                turning = (
                    1j * math.tau * (values[f"frequency{tone}"] * t - artificial * pulses.lags)
                )
                total = total + share * np.exp(turning - values[f"decay{tone}"] * rows.x[:, None])
        up = (0.5 + (rows.labels["spectator"] - 0.5) * (1 - 2 * values["missed"]))[:, None]
        total = total * (1 - up + up * _while_it_relaxes(values["zz"], values["relaxation"], t))
        moved = np.interp(rows.x, delays, [values.get(name, 0) for name in moves])
        total = total * np.exp(1j * math.tau * moved[:, None] * t)
        turn = np.exp(1j * (values["phase"] + rows.labels["quadrature"] * math.pi / 2))
        return (turn * ((total * np.exp(-values.get("spread", 0) * t**2)) @ pulses.weights)).real

    rate, top = relaxing.estimate("rate"), 1.5 / curves.finest_step(sweep.x)
    free = curves.restarted(
        alone.solution,
        zz=Free(0, 0.1 / span),
        relaxation=Free(rate.value, 0.1 / span, known=(rate.value, rate.error)),
        missed=Free(0, _MISSED, -0.5, 0.5, known=(0, _MISSED)),
    )
    grid = np.arange(-top, top, max(0.15 / span, top / 2000))
    likely = likely_frequencies(sweep[is_up], sweep.y[is_up], grid) - free["frequency"].start
    trials = ({"zz": zz} for zz in (*likely, *np.linspace(-2, 2, 17) / span))
    solution = curves.fit_shape(shape, sweep, free, trials)
    if solution.misfit()[1] < _UNLIKELY and len(delays) <= _MOST_MOVES:
        # The qubit moved between batches. The points of one delay were played together.
        each = Free(0, 0.01 / span, known=(0, _MOVE / span))
        free = curves.restarted(solution, **dict.fromkeys(moves, each))
        solution = curves.fit_shape(shape, sweep, free)
    names = zip(sweep.labels["spectator"], sweep.labels["quadrature"], strict=True)
    labels = {**sweep.labels, "spectator in": np.array([f"{k}, quadrature {q}" for k, q in names])}
    values = {"zz": solution.estimate("zz", "Hz")}
    return curves.verdict(solution, replace(sweep, labels=labels), shape, values, by="spectator in")


def _relaxation(own: Sweep) -> Solution:
    span = float(np.ptp(own.x))
    return curves.fit_shape(
        lambda values, rows: rows.labels["spectator"] * np.exp(-values["rate"] * rows.x),
        own,
        {"rate": Free(0, 0.1 / span, -1 / span, 100 / span)},
        ({"rate": each / span} for each in (0, 1, 5, 20)),
    )


def _while_it_relaxes(zz: float, rate: float, times: np.ndarray) -> np.ndarray:
    """The mean of exp(i phase), where the phase grows by `zz` until the spectator decays."""
    both = (1j * math.tau * zz - rate) or 1e-30
    return np.exp(both * times) + rate * np.expm1(both * times) / both
