"""A run: its file, and the measurements in it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qeed_lab.errors import unknown
from qeed_lab.runs.measurement import Measurement

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_MOST_SHOWN = 6


@dataclass(frozen=True, repr=False)
class Run:
    """A run's file, and the measurements in it in the order taken.

    `elapsed_time` is the seconds that the call took once its station was open, with compiling,
    uploads and fits. It is not saved, so a run that was loaded has None.
    """

    path: Path
    measurements: tuple[Measurement, ...]
    elapsed_time: float | None = field(default=None, compare=False)

    @property
    def p1(self) -> dict[str, NDArray[np.float64]]:
        """`p1` of the first measurement, which is the only one of a plain sequence."""
        return self.measurements[0].p1

    @property
    def shots(self) -> int:
        """All that were played."""
        return sum(each.shots_played for each in self.measurements)

    @property
    def kept_share(self) -> float | None:
        """Of the shots of all post-selected measurements; None if there are no such."""
        own = [each.kept for each in self.measurements if each.kept is not None]
        shots = sum(each.size for each in own)
        return sum(map(np.count_nonzero, own)) / shots if shots else None

    @property
    def instrument_time(self) -> float:
        """The seconds for which those shots played. Uploads and waits for a trigger come on top."""
        return sum(each.seconds for each in self.measurements)

    @property
    def report(self) -> Path:
        """The HTML file beside it."""
        return self.path.with_name("report.html")

    def to_xarray(self, which: int | str = 0) -> "xarray.Dataset":
        """One measurement with its real axes: by its place, or a routine's last by name."""
        return self._one(which).to_xarray()

    def figure(self, which: int | str = 0) -> "Figure":
        """The raw data of one measurement."""
        return self._one(which).figure()

    def __repr__(self) -> str:
        routines = [each.routine for each in self.measurements]
        shown = ", ".join(routines[:_MOST_SHOWN]) + ", ..." * (len(routines) > _MOST_SHOWN)
        held = repr(self.measurements[0])[1:-1] if len(routines) == 1 else shown
        return f"<Run {self.path.parent.name}: {held}>"

    def _one(self, which: int | str) -> Measurement:
        if isinstance(which, int):
            return self.measurements[which]
        by_routine = {each.routine: each for each in self.measurements}
        if which not in by_routine:
            raise unknown("routine in this run", which, by_routine)
        return by_routine[which]


def cost_of(run: Run) -> str:
    kept = "" if (share := run.kept_share) is None else f" Post-selection kept {share:.1%}."
    return f"It took {run.shots:,} shots, which played for {run.instrument_time:,.1f} s.{kept}"
