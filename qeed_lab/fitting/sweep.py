"""A sweep's data in one form, whether they come from a run or from a lab's table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qeed_lab.fitting.observed import Observed
from qeed_lab.plots.signals import along_main_axis

_CLEAR_OF_NOISE = 6


@dataclass(frozen=True, eq=False)
class Sweep:
    """Rows in rising x, without reference points. `labels` holds other columns, such as `final`."""

    x: np.ndarray
    data: Observed
    x_label: str
    x_unit: str
    labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def y(self) -> np.ndarray:
        return self.data.y

    @property
    def is_population(self) -> bool:
        return self.data.is_population

    @property
    def y_label(self) -> str:
        return "P1" if self.data.is_population else "signal"

    def allowing(self, unmodelled: float) -> "Sweep":
        """With an error in P1 that no number of shots removes."""
        if not self.data.has_errors:
            return self
        sigma = np.hypot(self.data.noise(self.y), unmodelled)
        return replace(self, data=Observed(self.y, sigma=sigma, is_population=True))

    def __getitem__(self, rows: Any) -> "Sweep":
        labels = {name: values[rows] for name, values in self.labels.items()}
        return Sweep(
            self.x[rows], self.data[rows], self.x_label, self.x_unit, labels, self.warnings
        )


def _references(values: np.ndarray, kinds: np.ndarray | None) -> tuple[Any, Any] | None:
    if kinds is None or not {"cal0", "cal1"} <= set(kinds):
        return None
    return values[kinds == "cal0"].mean(), values[kinds == "cal1"].mean()


def oriented(data: Observed, kinds: np.ndarray | None) -> Observed:
    """Counts stay counts, but are turned over if the readout calls state 0 a 1."""
    references = _references(data.y, kinds)
    if references and references[0] > max(references[1], 0.5):
        return Observed(1 - data.y, data.shots, is_population=True)
    return data


def projected(signals: np.ndarray, kinds: np.ndarray | None) -> Observed:
    """On the line from one reference to the other, unless they lie too near to give a direction."""
    references = _references(signals, kinds)
    main = along_main_axis(signals)
    if (
        references is None
        or not abs(references[1] - references[0]) > np.ptp(main) / _CLEAR_OF_NOISE
    ):
        return Observed(main)
    return Observed(
        ((signals - references[0]) / (references[1] - references[0])).real, is_population=True
    )


def in_order(sweep: Sweep, kinds: np.ndarray | None) -> Sweep:
    order = np.lexsort((sweep.data.y, sweep.x))
    return sweep[order if kinds is None else order[kinds[order] == "data"]]
