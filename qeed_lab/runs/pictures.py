"""A measurement's raw data as panels."""

import json
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.plots.histograms import outcome_panel, qubit_panel
from qeed_lab.plots.panels import Panel
from qeed_lab.plots.signals import along_main_axis
from qeed_lab.plots.sweeps import sweep_panel

# A Measurement draws itself through this module, which therefore cannot import its type.
Measurement = Any


def panels_of(measurement: Measurement) -> tuple[Panel, ...]:
    if not measurement.kept_share.any():
        return ()
    if measurement.planned_points == len(measurement.readings) == 1:
        return _bars(measurement)
    outer = any(
        isinstance(v, dict) for v in json.loads(measurement.sequence_json)["sweep"].values()
    )
    panels = []

    def draw(title: str, y: NDArray[Any], label: str) -> Panel:
        return sweep_panel(title, measurement.columns, measurement.units, y, label, as_map=outer)

    for index, (qubit, y) in enumerate(measurement.p1.items()):
        label = "P1" if np.isfinite(y).any() else "signal"
        if label == "signal":
            y[measurement.kept_share > 0] = along_main_axis(
                measurement.readings[measurement.kept_share > 0, index]
            )
        panels.append(draw(qubit, y=y, label=label))
    if measurement.kept is not None:
        panels.append(draw("Post-selection", y=measurement.kept_share, label="share of shots kept"))
    return tuple(panels)


def _bars(measurement: Measurement) -> tuple[Panel, ...]:
    p1, bars = np.concatenate([*measurement.p1.values()]), partial(qubit_panel, measurement.qubits)
    if not np.isfinite(p1).all():
        return bars(measurement.readings[0].real, "I"), bars(measurement.readings[0].imag, "Q")
    if not measurement.has_counts:
        return (bars(p1, "P1"),)
    joint = outcome_panel(measurement.counts_at(0), measurement.qubits)
    return (joint, bars(p1, "P1")) if measurement.qubits[1:] else (joint,)
