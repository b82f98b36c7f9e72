"""A measurement's raw data as panels."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qeed_lab.plots.histograms import outcome_panel, qubit_panel
from qeed_lab.plots.panels import Panel
from qeed_lab.plots.signals import along_main_axis
from qeed_lab.plots.sweeps import sweep_panel
from qeed_lab.runs.readout_correction import Corrected


class Measurement(Protocol):
    """What is drawn of one. The real type draws itself through this module."""

    @property
    def qubits(self) -> tuple[str, ...]: ...
    @property
    def planned_points(self) -> int: ...
    @property
    def columns(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def units(self) -> Mapping[str, str]: ...
    @property
    def readings(self) -> NDArray[Any]: ...
    @property
    def kept(self) -> NDArray[Any] | None: ...
    @property
    def kept_share(self) -> NDArray[np.float64]: ...
    @property
    def sequence_json(self) -> str: ...
    @property
    def has_counts(self) -> bool: ...
    @property
    def p1(self) -> dict[str, NDArray[np.float64]]: ...
    def counts_at(self, point: int) -> dict[str, int]: ...


def panels_of(measurement: Measurement) -> tuple[Panel, ...]:
    if not measurement.kept_share.any():
        return ()
    if measurement.planned_points == len(measurement.readings) == 1:
        return _bars(measurement)
    panels, draw = [], partial(_swept, measurement)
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


def corrected_panels(measurement: Measurement, found: Corrected) -> tuple[Panel, ...]:
    if not measurement.kept_share.any():
        return ()
    if not measurement.planned_points == len(measurement.readings) == 1:
        return tuple(_swept(measurement, qubit, y, "corrected P1") for qubit, y in found.p1.items())
    shares = {name: (own[0], found.errors[name][0]) for name, own in found.probabilities.items()}
    joint = outcome_panel(measurement.counts_at(0), measurement.qubits, shares)
    p1, errors = (np.concatenate([*each.values()]) for each in (found.p1, found.p1_errors))
    alone = qubit_panel(measurement.qubits, p1, "corrected P1", errors)
    return (joint, alone) if measurement.qubits[1:] else (joint,)


def _swept(measurement: Measurement, title: str, y: NDArray[Any], label: str) -> Panel:
    sweep = json.loads(measurement.sequence_json)["sweep"]
    outer = any(isinstance(each, dict) for each in sweep.values())
    return sweep_panel(title, measurement.columns, measurement.units, y, label, as_map=outer)


def _bars(measurement: Measurement) -> tuple[Panel, ...]:
    p1, bars = np.concatenate([*measurement.p1.values()]), partial(qubit_panel, measurement.qubits)
    if not np.isfinite(p1).all():
        return bars(measurement.readings[0].real, "I"), bars(measurement.readings[0].imag, "Q")
    if not measurement.has_counts:
        return (bars(p1, "P1"),)
    joint = outcome_panel(measurement.counts_at(0), measurement.qubits)
    return (joint, bars(p1, "P1")) if measurement.qubits[1:] else (joint,)
