"""A lab's own spectrum analyser or power meter, read in place of the station's readout."""

import time
from collections.abc import Sequence

import numpy as np

from qeed_lab.device.ports import PowerMeterNames
from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.lookup import parameter_named
from qeed_lab.instruments.readings import Signals
from qeed_lab.unit_text import conversion

_LARGEST_DBM = 100


class PowerMeter:
    """Gives one reading in W for a point that plays round and round."""

    def __init__(self, names: PowerMeterNames) -> None:
        self.name, self._settle = names.parameter, names.settle
        self._parameter = parameter_named(names.parameter, "the power meter's parameter")
        unit = str(getattr(self._parameter, "unit", "") or "")
        self._in_dbm = unit.lower() == "dbm"
        self._to_watts = (conversion(unit, "W") if unit else None) or 0.0
        if names.frequency:
            parameter_named(names.frequency, "the power meter's frequency")
        if not self._parameter.gettable:
            raise InputError(f"{self.name} cannot be read. Name a gettable power.")
        if not (self._in_dbm or self._to_watts):
            raise InputError(
                f"the unit of {self.name} is {quoted(unit)}, but a power needs dBm or W. Name "
                "another parameter, or set its `unit`."
            )

    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        return

    def abort(self) -> None:
        return

    def fetch(self) -> Signals:
        time.sleep(self._settle)
        value = np.asarray(self._parameter.get())
        if value.size != 1 or value.dtype.kind not in "iuf" or not value.item() < _LARGEST_DBM:
            given = value.item() if value.size == 1 else f"{value.size} values"
            raise InstrumentError(f"{self.name} returned {quoted(given)}, but needs one power.")
        power = float(value.item())
        return Signals([1e-3 * 10 ** (power / 10) if self._in_dbm else power * self._to_watts])


def frequency_for(parameter: str, hertz: float) -> float | str:
    """As an outer sweep of that parameter takes it. One with no unit counts in Hz."""
    unit = getattr(parameter_named(parameter, "the power meter's frequency"), "unit", "")
    return f"{hertz!r} Hz" if unit else hertz
