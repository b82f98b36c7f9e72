"""Pictures of a plateau fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qeed_lab.fitting.plateaus.search import Minimum
from qeed_lab.plots.panels import Curve, Map, Panel, Points
from qeed_lab.units import show

_CURVE_POINTS = 256
_FEWEST_MAP_LINES = 4


class View:
    """One scan's part of a solution: a table's readings as they are, and else fidelities.

    Points that differ only in the state that was prepared are averaged.
    """

    def __init__(self, found: Minimum, index: int) -> None:
        self._model, self._index, self._values = found.model, index, found.solution.values
        self.scan = scan = found.model.scans[index]
        first = sum(len(each.offsets) for each in found.model.scans[:index])
        rows = slice(first, first + len(scan.offsets))
        zero, contrast = found.model.readout(index, self._values)
        if scan.is_one_pulse and scan.is_readout:
            self._label, self._zero, self._size = (
                "P1" if scan.has_readout_errors else "signal",
                0.0,
                1.0,
            )
        elif scan.ends_flipped:
            self._label, self._zero, self._size = "fidelity", zero, contrast or 1.0
        else:
            self._label, self._zero, self._size = "fidelity", zero + contrast, -contrast or 1.0
        self._y, self._fitted = self._shown(scan.data.y), self._shown(found.solution.fitted[rows])
        self._noise = found.solution.noise[rows] / abs(self._size)

    def cut(self, name: str, against_offset: bool) -> Points:
        """A pulse's points along one axis, at the commonest value of the other."""
        return self._cut(name, against_offset)[0]

    def panels(self) -> Iterator[Panel]:
        physics = self._model.physics(self.scan, self._values)
        for name in self.scan.pulses:
            yield from self._maps(name)
        for against_offset, estimate in ((True, physics.detuning), (False, 1 / physics.gain)):
            cuts = [self._cut(name, against_offset) for name in self.scan.pulses]
            if cuts := [(cut, row) for cut, row in cuts if len(cut.x) > 2]:
                yield self._slice(cuts, against_offset, estimate)

    def _slice(self, cuts: list[tuple[Points, int]], against_offset: bool, mark: float) -> Panel:
        """An estimate beyond the scan is not marked, since it would stretch the axis."""
        ruler, other = self.scan.rulers[:: 1 if against_offset else -1]
        held = other.shown(self.scan.scales if against_offset else self.scan.offsets)
        places = (
            show(held[row], other.unit) if other.unit else f"{held[row]:.8g}" for _, row in cuts
        )
        where = f"At {other.label} = {', '.join(dict.fromkeys(places))}"
        title = where if np.ptp(held) else f"Against {ruler.label}"
        drawn: list[Points | Curve] = [cut for cut, _ in cuts]
        drawn += [self._curve(cut, row, against_offset) for cut, row in cuts]
        series = tuple(replace(each, x=ruler.shown(each.x)) for each in drawn)
        is_inside = any(cut.x[0] <= mark <= cut.x[-1] for cut, _ in cuts)
        marks = tuple(ruler.shown(np.array([mark] * is_inside)).tolist())
        return Panel(title, ruler.label, ruler.unit, self._label, series, marks=marks)

    def _shown(self, readings: np.ndarray) -> np.ndarray:
        return (readings - self._zero) / self._size

    def _cut(self, name: str, against_offset: bool) -> tuple[Points, int]:
        scan, own = self.scan, self.scan.names == name
        x, other = (scan.offsets, scan.scales)[:: 1 if against_offset else -1]
        lines, count = np.unique(other[own], return_counts=True)
        nominal = 1.0 if against_offset else 0.0
        usual = min(
            lines[count == count.max(initial=0)], key=lambda at: abs(at - nominal), default=0
        )
        rows = own & (other == usual)
        distinct, group, count = np.unique(x[rows], return_inverse=True, return_counts=True)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, values[rows], len(distinct)) / count

        error = np.sqrt(mean(self._noise**2) / count)
        return Points(name, distinct, mean(self._y), error, mean(self._fitted)), int(rows.argmax())

    def _curve(self, cut: Points, row: int, against_offset: bool) -> Curve:
        if not self.scan.is_one_pulse:
            return Curve(cut.label, cut.x, np.asarray(cut.fitted))
        x, scan = np.linspace(cut.x[0], cut.x[-1], _CURVE_POINTS), self.scan
        where = (x, scan.scales[row]) if against_offset else (scan.offsets[row], x)
        readings = self._model.curve(self._index, scan.at(row, *where), self._values)
        return Curve(cut.label, x, self._shown(readings))

    def _maps(self, name: str) -> Iterator[Panel]:
        """The readings and the residuals, if the pulse's points fill most of a grid."""
        rows = self.scan.names == name
        x, column = np.unique(self.scan.offsets[rows], return_inverse=True)
        y, line = np.unique(self.scan.scales[rows], return_inverse=True)
        cells, group = np.unique(line * len(x) + column, return_inverse=True)
        if min(len(x), len(y)) < _FEWEST_MAP_LINES or 2 * len(cells) < len(x) * len(y):
            return
        across, up = self.scan.rulers
        x, y = across.shown(x), up.shown(y)
        pulls = (self._y - self._fitted) / self._noise
        for title, label, values in (
            (name, self._label, self._y),
            (f"{name}, less the model", "residual over noise", pulls),
        ):
            z = np.full(len(x) * len(y), np.nan)
            z[cells] = np.bincount(group, values[rows]) / np.bincount(group)
            drawn = Map(label, x, y, z.reshape(len(y), len(x)), is_signed=values is pulls)
            yield Panel(title, across.label, across.unit, up.label, (drawn,))
