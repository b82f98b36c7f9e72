"""A measurement's readings as the fits take them."""

from dataclasses import replace

import numpy as np

from qeed_lab.errors import unknown
from qeed_lab.fitting.causes import Rejection, cut_short
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.observed import Averaged, Observed
from qeed_lab.fitting.sweep import Sweep, in_order, oriented, projected
from qeed_lab.plots.signals import along_main_axis
from qeed_lab.runs.doubts import nothing_kept
from qeed_lab.runs.measurement import Measurement, shots_taken


def require_every_point(measurement: Measurement, need: str = "it needs every point") -> None:
    if not measurement.complete:
        raise Unfittable(cut_short(need))


def observed_in(measurement: Measurement, qubit: str | None = None) -> Observed:
    name = qubit or measurement.subject
    if empty := nothing_kept(measurement):
        raise Unfittable(Rejection(*empty))
    p1 = measurement.p1[name]
    if measurement.has_counts:
        return Observed(p1, shots=shots_taken(measurement), is_population=True)
    if np.isfinite(p1).all():
        return Observed(p1, is_population=True)
    return Observed(along_main_axis(measurement.readings[:, measurement.qubits.index(name)]))


def rows_of(measurement: Measurement, qubit: str | None = None) -> Observed:
    """Every point in the order of play, on the scale that any reference points give."""
    qubit, kinds = qubit or measurement.subject, measurement.columns.get("kind")
    if measurement.has_counts:
        return oriented(observed_in(measurement, qubit), kinds)
    data = projected(measurement.readings[:, measurement.qubits.index(qubit)], kinds)
    middle = float(data.y.min() + data.y.max()) / 2
    return replace(data, scatter=Averaged(measurement.shots, middle))


def sweep_of_measurement(measurement: Measurement, name: str, qubit: str | None = None) -> Sweep:
    """The readings against the column `name`, in rising order and without reference points.

    The result has the arrays `x` and `y`, and the other columns in `labels`. Index it with a mask
    to take some rows. If `is_population`, y is near 0 for state 0 and near 1 for state 1.

    Args:
        measurement: as the routine's `fit` received it.
        name: a key of the rows that the plan gave.
        qubit: whose readings; by default the calibrated one's.

    For instance:
        sweep = sweep_of_measurement(measurement, "delay")
    """
    if name not in measurement.columns:
        raise unknown("column", name, measurement.columns)
    labels = dict(measurement.columns)
    x, kinds = labels.pop(name).astype(float), labels.pop("kind", None)
    data, unit = rows_of(measurement, qubit), measurement.units.get(name, "")
    return in_order(Sweep(x, data, name.replace("_", " "), unit, labels), kinds)
