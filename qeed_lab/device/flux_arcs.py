"""How a transmon's frequency follows the flux through its asymmetric SQUID."""

import math
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from qeed_lab import units
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured, Record
from qeed_lab.pulses.flux_line import FluxLines, RiseTime, Settling
from qeed_lab.units import show

# A period may well be longer than any AWG can reach.
_PERIOD = replace(units.VOLTAGE_SPAN, name="a flux period", example="1.6 V", largest=200)
_ROUNDING = 1e-12


class Arc(NamedTuple):
    """f + Ec = (top + Ec) (cos^2 + asymmetry^2 sin^2)^(1/4), of pi (volts - sweet_spot) / period.

    Volts count from the idle level, where the qubit is at `frequency`. `charging` is Ec.
    """

    frequency: float
    charging: float
    period: float
    asymmetry: float
    sweet_spot: float

    def _squared_share(self, volts: Any) -> Any:
        """The square of the Josephson energy, over that at the sweet spot."""
        sine = np.sin(math.pi * (volts - self.sweet_spot) / self.period)
        return 1 - (1 - self.asymmetry**2) * sine**2

    @property
    def top(self) -> float:
        return float(self.frequency_at(self.sweet_spot))

    @property
    def bottom(self) -> float:
        return float(self.frequency_at(self.sweet_spot + self.period / 2))

    def frequency_at(self, volts: Any) -> Any:
        return self.frequency + self.shift_at(volts)

    def shift_at(self, volts: Any) -> Any:
        ratio = self._squared_share(volts) / self._squared_share(0.0)
        return (self.frequency + self.charging) * (ratio**0.25 - 1)

    def slope_at(self, volts: Any) -> Any:
        """In Hz per volt."""
        turn = math.pi / self.period
        slope = (self.asymmetry**2 - 1) * turn * np.sin(2 * turn * (volts - self.sweet_spot))
        return (self.frequency_at(volts) + self.charging) * slope / self._squared_share(volts) / 4

    def volts_for(self, shift: Any, side: int | None = None) -> Any:
        """The volts above the nearest sweet spot for a `side` of 1, and below it for -1.

        By default they are on the side of the idle level, so that no shift takes 0 V.
        """
        ratio = np.maximum(1 + shift / (self.frequency + self.charging), 0) ** 4
        sine_squared = (1 - ratio * self._squared_share(0.0)) / (1 - self.asymmetry**2)
        if np.min(sine_squared) < -_ROUNDING or np.max(sine_squared) > 1 + _ROUNDING:
            worst = np.max(shift) if np.min(sine_squared) < -_ROUNDING else np.min(shift)
            raise InputError(
                f"the qubit would have to go to {show(self.frequency + worst, 'Hz', 5)}, but its "
                f"arc reaches only from {show(self.bottom, 'Hz', 5)} to {show(self.top, 'Hz', 5)}. "
                "Check its `asymmetry` and `sweet_spot`, and which qubit of the pair is to move."
            )
        nearest = math.remainder(self.sweet_spot, self.period)
        away = np.arcsin(np.sqrt(np.clip(sine_squared, 0, 1))) * self.period / math.pi
        return nearest + (side or (-1 if nearest > 0 else 1)) * away


class ArcSettings(Record):
    """Of a qubit that has `frequency` and `anharmonicity`, whether believed or true."""

    flux_period: Annotated[float | None, Measured(_PERIOD)] = None
    """The volts on its flux line for one flux quantum."""
    asymmetry: Annotated[float, Measured(units.FRACTION), Field(lt=1)] = 0.0
    """Of its SQUID: the difference of the two junctions' energies over their sum."""
    sweet_spot: Annotated[float, Measured(units.VOLTAGE)] = 0.0
    """The volts to the top of the arc, from the level at which `frequency` holds."""
    flux_rise_time: RiseTime = 0.0
    """From 10% to 90% of a step on its flux line."""
    flux_settling: Settling = ()
    """Pairs [share, time]: a step of that line's volts is too high by share x exp(-t / time)."""

    @model_validator(mode="after")
    def _check_arc(self) -> Self:
        stated = vars(self)["anharmonicity"] or 0
        if self.flux_period and not stated < 0:
            remedy = f"Write {show(-stated, 'Hz')}" if stated else "Add it"
            raise InputError(
                f"`flux_period` needs the transmon's negative `anharmonicity`. {remedy}."
            )
        return self

    @property
    def arc(self) -> Arc:
        if not self.flux_period:
            raise InputError(
                "the qubit's arc is not known. State its `flux_port` and a rough `flux_period`, "
                "and run `qeed calibrate flux_arc`."
            )
        frequency, anharmonicity = vars(self)["frequency"], vars(self)["anharmonicity"]
        return Arc(frequency, -anharmonicity, self.flux_period, self.asymmetry, self.sweet_spot)

    @property
    def flux_line(self) -> FluxLines:
        return FluxLines.model_construct(rise_time=self.flux_rise_time, settling=self.flux_settling)


class FluxSettings(ArcSettings):
    flux_port: str | None = None
    """The BasebandPort or virtual gate that tunes it. `frequency` holds at its idle level."""
    park: bool = True
    """Lets a calibration move that idle level to the sweet spot."""

    @model_validator(mode="after")
    def _check_flux_port(self) -> Self:
        for key in () if self.flux_port else ArcSettings.model_fields:
            if getattr(self, key):
                raise InputError(f"`{key}` needs `flux_port`. Add it, or remove `{key}`.")
        return self
