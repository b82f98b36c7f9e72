"""Where the state 11 of two transmons meets 20, which gives a fixed coupling its CZ."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.flux_line import FluxLines
from qeed_lab.pulses.flux_pulses import flux_pulse
from qeed_lab.units import show


def _in_rising_order(coupler: CouplerSettings, qubits: Mapping[str, QubitSettings]) -> list[str]:
    return sorted(coupler.qubits, key=lambda name: qubits[name].frequency)


def flux_port_of(coupler: CouplerSettings, qubits: Mapping[str, QubitSettings]) -> str:
    """The port that plays a fixed coupling's CZ."""
    upper = _in_rising_order(coupler, qubits)[1]
    if not (port := qubits[upper].flux_port):
        raise InputError(
            f"`coupling` gives it a CZ, which brings the upper qubit down, but {upper} has no "
            "`flux_port`. Add that, or remove `coupling`."
        )
    return port


class Crossing(NamedTuple):
    """The qubit `upper` comes down by -`shift`, until its 1-2 transition meets `lower`."""

    upper: str
    lower: str
    port: str
    arc: Arc
    line: FluxLines
    shift: float
    coupling: float

    @classmethod
    def of(cls, coupler: CouplerSettings, qubits: Mapping[str, QubitSettings]) -> Self:
        if not coupler.has_flux_cz:
            raise InputError("a flux CZ needs a coupling of `kind: fixed` with its `coupling`.")
        lower, upper = _in_rising_order(coupler, qubits)
        moved, port = qubits[upper], flux_port_of(coupler, qubits)
        with located(upper):
            arc = moved.arc
        shift = qubits[lower].frequency + arc.charging - moved.frequency
        if shift >= 0:
            raise InputError(
                f"{upper} rests only {show(moved.frequency - qubits[lower].frequency, 'Hz')} above "
                f"{lower}, which is within its anharmonicity, so coming down cannot take 11 to its "
                f"state 2. Park {lower} lower."
            )
        return cls(upper, lower, port, arc, moved.flux_line, shift, coupler.coupling)

    @property
    def swap_time(self) -> float:
        """From 11 to 20 and back, on resonance."""
        return 1 / (2 * math.sqrt(2) * self.coupling)

    def volts(self, side: int | None = None) -> float:
        """Of the crossing, from the idle level."""
        with located(self.upper):
            return float(self.arc.volts_for(self.shift, side))

    def square_pulse(self, rate: float) -> Pulse:
        """The plain CZ, with room for the line's edges."""
        held = np.full(max(round(self.swap_time * rate), 1), self.volts())
        return flux_pulse(np.pad(held, self.line.margin(rate)), rate, "square")
