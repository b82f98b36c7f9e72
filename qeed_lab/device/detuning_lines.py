"""The line that brings a coupler's second qubit to its first, for a swap."""

from typing import Any, NamedTuple

import numpy as np

from qeed_lab.device.flux_arcs import Arc


class DetuningLine(NamedTuple):
    """Through an `arc`, `gain` is the coupler's `detuning_gain`. With none it is in Hz per volt.

    At rest the second qubit is `apart` above the first.
    """

    arc: Arc | None
    gain: float
    apart: float

    def shift_at(self, volts: Any) -> Any:
        return self.arc.shift_at(self.gain * volts) if self.arc else self.gain * volts

    def volts_for(self, shift: Any) -> Any:
        return (self.arc.volts_for(shift) if self.arc else shift) / self.gain

    def reach(self, volts: float) -> tuple[float, float]:
        """The lowest and the highest shift within so many volts of rest."""
        if not (arc := self.arc):
            return -abs(self.gain) * volts, abs(self.gain) * volts
        ends = np.array(
            [arc.volts_for(arc.bottom - arc.frequency), arc.volts_for(arc.top - arc.frequency)]
        )
        low, high = arc.shift_at(np.clip(ends, -self.gain * volts, self.gain * volts)).tolist()
        return low, high

    def that_leaves(self, difference: float) -> "DetuningLine":
        """The true line, if the volts meant for resonance leave the second qubit this far above."""
        share = 1 - difference / self.apart
        if self.arc:
            share = self.volts_for(difference - self.apart) / self.volts_for(-self.apart)
        return self._replace(gain=float(self.gain * share))

    @property
    def settings(self) -> dict[str, float]:
        """As the coupler stores it."""
        return {"detuning_gain" if self.arc else "detuning_per_volt": self.gain}
