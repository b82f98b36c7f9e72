"""Where 11 meets 20 and how strongly, from square flux pulses on both sides of the sweet spot."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Rejection
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.sweeps import sweep_panel
from qeed_lab.runs.measurement import Measurement

# In P1: what is left of the line's settling moves the qubit a little during the pulse.
_UNMODELLED = 0.03
# The true g is searched within this factor of the believed one.
_REACH = 2.0
_SIDES = {-1: "below", 1: "above"}


def fit_crossing(measurement: Measurement) -> Fit:
    """`amplitude` is the factor that the believed volts need, and `flux_offset` is what must be
    added to them. The lower qubit is read, which ends in state 0 after a swap.
    """
    require_every_point(measurement, "the chevron needs all its points")
    crossing = measurement.setup.crossing(OnPair.of(measurement).coupler)
    sweep = sweep_of_measurement(measurement, "duration", crossing.lower).allowing(_UNMODELLED)
    arc, g = crossing.arc, crossing.coupling
    sides, volts = sweep.labels["side"], sweep.labels["volts"]

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        """The edges shorten the pulse and tilt its axis, which would pass for a detuning."""
        seen = (rows.labels["volts"] - values["flux_offset"]) / values["scale"]
        rabi, detuning = math.sqrt(8) * values["coupling"], arc.shift_at(seen) - crossing.shift
        turned = np.sin(math.pi * np.hypot(rabi, detuning) * (rows.x - values["edges"]))
        return 1 - (np.sin(np.arctan2(rabi, detuning) + values["tilt"]) * turned) ** 2

    def placed(low: float, high: float) -> dict[str, float]:
        scale = (high - low) / (crossing.volts(1) - crossing.volts(-1))
        return {"scale": scale, "flux_offset": high - scale * crossing.volts(1)}

    def fitted_side(side: int) -> float:
        """The volts about which most is swapped."""
        levels = np.unique(volts[sides == side])
        swapped = np.array([np.ptp(sweep.y[volts == each]) for each in levels])
        return float(levels[np.argmax(np.convolve(swapped, [1, 2, 1], "same"))])

    step = float(np.median(np.diff(np.unique(volts))))
    edges = crossing.line.rise_time
    free = {
        "coupling": Free(g, g / 100, g / _REACH, g * _REACH),
        "scale": Free(1, 1e-3),
        "flux_offset": Free(0, step / 10),
        "edges": Free(edges, 1e-10, known=(edges, 2e-9 + edges)),
        "tilt": Free(0, 0.02, known=(0, 0.15)),
    }
    low, high = (fitted_side(side) + step * np.array([-1, 0, 1]) for side in _SIDES)
    trials = (
        {"coupling": each, **placed(*ends)}
        for each in g * np.geomspace(1 / _REACH, _REACH, 21)
        for ends in itertools.product(low, high)
    )
    solution = curves.fit_shape(shape, sweep, free, trials)
    values = {
        "coupling": solution.estimate("coupling", "Hz"),
        "amplitude": solution.estimate("scale"),
        "flux_offset": solution.estimate("flux_offset", "V"),
    }
    outside, panels = None, []
    for side, word in _SIDES.items():
        rows = sides == side
        centre = values["amplitude"].value * crossing.volts(side) + values["flux_offset"].value
        if not volts[rows].min() < centre < volts[rows].max():
            outside = Rejection("the crossing lies outside the sweep", "Raise `detuning`")
        axes = {"volts": volts[rows], "duration": sweep.x[rows]}
        for name, y in ("Measured", sweep.y), ("Fitted", solution.fitted):
            title, units = f"{name} {word} the sweet spot", {"volts": "V", "duration": "s"}
            label = f"{sweep.y_label} of {crossing.lower}"
            panels.append(sweep_panel(title, axes, units, y[rows], label, as_map=True))
    fit = curves.verdict(solution, sweep, shape, values, reasons=[outside], bounded=["coupling"])
    return replace(fit, panels=tuple(panels))
