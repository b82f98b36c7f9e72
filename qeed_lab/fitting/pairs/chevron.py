"""A coupler's transfer curve, from swaps at several volts on both sides of the resonance."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting import curves
from qeed_lab.fitting.least_squares import Free, Values
from qeed_lab.fitting.measured import require_every_point, sweep_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel
from qeed_lab.plots.sweeps import sweep_panel
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.units import show


def corrected(coupler: CouplerSettings, values: Values, volts: Any, top: float) -> Any:
    """g or J: the believed curve times gain exp(bend (volts / top - 1)), plus `shift`."""
    growth = values["gain"] * np.exp(values["bend"] * (volts / top - 1))
    return coupler.coupling_at(volts) * growth + values.get("shift", 0)


def top_volts(measurement: Measurement, coupler: CouplerSettings) -> float:
    volts = measurement.columns["volts"]
    return float(volts[np.argmax(np.abs(coupler.coupling_at(volts)))]) or coupler.max_voltage


def fit_chevron(measurement: Measurement) -> Fit:
    coupler = believed_coupler(measurement)
    sweep, peak = sweep_of_measurement(measurement, "duration", coupler.qubits[1]), coupler.max_rabi
    require_every_point(measurement, "the chevron needs all its points")
    top = top_volts(measurement, coupler)

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        rabi = coupler.rabi_per_coupling * corrected(coupler, values, rows.labels["volts"], top)
        general = np.hypot(rabi, values["frequency_difference"] - rows.labels["drive_offset"])
        return (math.pi * rabi * rows.x * np.sinc(general * rows.x)) ** 2

    free = {
        "gain": Free(1, 0.01, 0.4, 2),
        "bend": Free(0, 0.02, -1.5, 1.5),
        "frequency_difference": Free(0, peak / 100, -peak / 2, peak / 2),
    }
    free |= {"shift": Free(0, peak / 100, -peak / 4, peak / 4)} if coupler.transfer else {}
    grid = itertools.product(
        np.geomspace(0.6, 1.6, 40), np.linspace(-0.8, 0.8, 7), peak * np.linspace(-0.2, 0.2, 9)
    )
    solution = curves.fit_shape(
        shape, sweep, free, (dict(zip(free, each, strict=False)) for each in grid)
    )
    values = {
        name: solution.estimate(name, "" if name in ("gain", "bend") else "Hz") for name in free
    }
    if not coupler.transfer:
        values["e_fold"] = solution.derived(
            lambda v: 1 / (1 / coupler.e_fold + v["bend"] / top), "V"
        )
        values["residual"] = solution.derived(lambda v: corrected(coupler, v, 0.0, top), "Hz")
    found = curves.verdict(solution, sweep, shape, values, bounded=list(free))
    panels = []
    for side in (sweep.labels["drive_offset"] < 0, sweep.labels["drive_offset"] > 0):
        rows, units = sweep[side], {"volts": "V", "duration": "s"}
        axes = {"volts": rows.labels["volts"], "duration": rows.x}
        offset = show(rows.labels["drive_offset"][0], "Hz")
        for name, y in ("Measured", rows.data.y), ("Fitted", solution.fitted[side]):
            title = f"{name} at an offset of {offset}"
            panels.append(sweep_panel(title, axes, units, y, sweep.y_label, as_map=True))
    volts = np.linspace(sweep.labels["volts"].min(), sweep.labels["volts"].max(), 100)
    both = (
        Curve("believed", volts, coupler.coupling_at(volts), True),
        Curve("fitted", volts, corrected(coupler, solution.values, volts, top)),
    )
    return replace(
        found, panels=(*panels, Panel("Transfer curve", "volts", "V", "coupling", both, "Hz"))
    )
