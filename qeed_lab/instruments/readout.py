"""The readout contract, and a readout made of any gettable QCoDeS parameter."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qcodes.parameters import Parameter, ParameterBase

from qeed_lab.device.ports import MarkerSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import whole
from qeed_lab.instruments.lookup import parameter_named
from qeed_lab.instruments.ports import MarkerPort, PortUse, PortUser
from qeed_lab.instruments.readings import Readings, Traces


class ReadoutSettings(MarkerSettings):
    max_points: Annotated[int, whole(1, 1_000_000)] = 1000
    """The most sweep points that one `arm` may ask for."""


class Readout(PortUser[ReadoutSettings]):
    """Subclass this, with `arm` and `fetch`, to plug in a digitiser that the marker triggers."""

    settings_type = ReadoutSettings
    port_uses: ClassVar = {
        "port": PortUse(MarkerPort, {"awg": "awg", "marker_channel": "channel", "marker": "marker"})
    }

    gives_shots: ClassVar[bool] = False
    """Whether `fetch` gives `Shots` after `arm_for_shots`. Several readings in a shot need that."""

    port: Parameter
    awg: Parameter
    marker_channel: Parameter
    marker: Parameter
    marker_duration: Parameter
    marker_delay: Parameter
    max_points: Parameter

    @abstractmethod
    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        """Get ready for points x shots triggers. Trigger k belongs to point k mod `points`.

        The AWG starts after this returns, and is stopped after `fetch` returns.
        """

    def arm_for_shots(self, qubits: Sequence[str], points: int, shots: int, readings: int) -> None:
        """In place of `arm`, where each shot has `readings` triggers or may be left out.

        `fetch` must then give `Shots` with a row for each trigger of each point, in their order.
        """
        self.arm(qubits, points * readings, shots)

    @abstractmethod
    def fetch(self) -> Readings | Traces | ArrayLike:
        """Wait for the triggers, and return `Counts`, `Signals` or `Shots`, a row for each point.

        A bare array of integers is taken as counts, and one of floats or complex numbers as
        signals. It is refused where it could be single shots too.
        """

    def abort(self) -> None:
        """Give up what `arm` began. It is called after an error or Ctrl-C in an acquisition."""
        return


class ParameterReadout(Readout):
    """Plays one point at a time, round and round, and gets `parameter` meanwhile.

    `parameter` is a QCoDeS parameter or its dotted name, such as `digitiser.signal`. It gives a
    real or complex number, or (I, Q), and does its own averaging.
    """

    def __init__(self, name: str, parameter: ParameterBase | str, **settings: Any) -> None:
        super().__init__(name, **{**settings, "max_points": 1})
        self._parameter = parameter
        self._qubits = 1

    def arm(self, qubits: Sequence[str], points: int, shots: int) -> None:
        self._qubits = len(qubits)
        self._resolve()

    def fetch(self) -> ArrayLike:
        value = np.asarray(self._resolve().get()) + 0.0
        if value.size == 2 * self._qubits and not np.iscomplexobj(value):
            value = value.reshape(-1, 2) @ [1, 1j]
        return value.reshape(1, -1)

    def _resolve(self) -> Any:
        if not isinstance(self._parameter, str):
            return self._parameter
        found = parameter_named(self._parameter, "the readout's parameter")
        if not found.gettable:
            raise InputError(f"{self._parameter!r} is not a gettable QCoDeS parameter.")
        return found
