"""Traces from a lab's own QCoDeS parameters, in volts against seconds."""

from typing import Any, NamedTuple

import numpy as np
from qcodes.parameters import ArrayParameter, ParameterBase, ParameterWithSetpoints

from qeed_lab.errors import InputError, InstrumentError, as_instrument_error, quoted
from qeed_lab.instruments.readings import Traces
from qeed_lab.pulses.shapes import Reals
from qeed_lab.unit_text import conversion


class Trace(NamedTuple):
    name: str
    times: Reals
    volts: Reals


def split(name: str, times: Reals, volts: Any) -> list[Trace]:
    """Complex volts are two inputs, I and Q."""
    if np.iscomplexobj(volts):
        return [Trace(f"{name}'s I", times, volts.real), Trace(f"{name}'s Q", times, volts.imag)]
    return [Trace(name, times, np.asarray(volts, float))]


class TraceParameter:
    """Its times are its setpoints, or those of the `Traces` that it gives, or come from `rate`."""

    def __init__(self, parameter: ParameterBase, rate: float | None) -> None:
        self._parameter, self._rate, self.name = parameter, rate, parameter.full_name
        if not parameter.gettable:
            raise InputError(f"{self.name} cannot be read. Name a parameter that gives a trace.")
        self._to_volts = self._scale(getattr(parameter, "unit", ""), "V")

    def read(self) -> list[Trace]:
        with as_instrument_error(f"{self.name} failed"):
            given = self._parameter.get()
            if isinstance(given, Traces):
                times = given.checked(self.name)[1]
                return split(self.name, times, np.squeeze(given.values))
            volts = np.squeeze(given)
            if volts.ndim != 1 or volts.dtype.kind not in "iufc" or not np.isfinite(volts).all():
                raise InstrumentError(
                    f"{self.name} gave {volts.dtype} data shaped {volts.shape}, but a trace is one "
                    "row of finite volts."
                )
            times = self._times(len(volts))
        if times.shape != volts.shape or not (np.diff(times) > 0).all():
            raise InstrumentError(f"{self.name}'s times do not rise, one for each of its samples.")
        return split(self.name, times, volts * self._to_volts)

    def _times(self, count: int) -> Reals:
        parameter = self._parameter
        if self._rate:
            return np.arange(count) / self._rate
        if isinstance(parameter, ParameterWithSetpoints) and parameter.setpoints:
            axis = parameter.setpoints[-1]
            return np.asarray(axis.get(), float) * self._scale(getattr(axis, "unit", ""), "s")
        if isinstance(parameter, ArrayParameter) and parameter.setpoints:
            unit = (parameter.setpoint_units or [""])[-1]
            return np.ravel(np.asarray(parameter.setpoints[-1], float)) * self._scale(unit, "s")
        raise InputError(f"{self.name} gives no times with its trace. State the `trace_rate`.")

    def _scale(self, unit: str | None, wanted: str) -> float:
        """A parameter with no unit counts in SI."""
        if scale := conversion(unit, wanted) if unit else 1.0:
            return scale
        raise InputError(f"{self.name} counts in {quoted(unit)}, but a trace needs {wanted}.")
