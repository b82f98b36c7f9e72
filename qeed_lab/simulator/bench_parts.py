"""The simulated bench's submodules: true parameters, and emulators with their servers."""

from typing import Any

from qcodes.instrument import InstrumentBase, InstrumentChannel

from qeed_lab.errors import InputError
from qeed_lab.instruments.parameters import Settings
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.emulators.scpi import ScpiServer
from qeed_lab.simulator.emulators.scpi.vxi11 import Vxi11Server
from qeed_lab.simulator.emulators.sgs100a import SGS100AEmulator
from qeed_lab.simulator.truth import (
    TrueFollower,
)


class SimulatedPart(InstrumentChannel):
    """One part's true parameters. Set them to plant an error."""

    def __init__(self, parent: InstrumentBase, name: str, truth: Any) -> None:
        super().__init__(parent, name)
        self.settings = Settings(self, truth)


class Served:
    """An emulator, which gets its server at the first connection."""

    emulator: Any
    _server: ScpiServer | None = None

    def serve(self, port: int = 0, *, lenient: bool | None = None, vxi11: bool = False) -> str:
        """The emulator's VISA address; it is started on `port` if it is not running yet.

        With `lenient`, a binary block ends a message, as QCoDeS's stock drivers assume. With
        `vxi11`, it starts as a VXI-11 device in place of a raw socket.
        """
        if self._server is None:
            self._server = (Vxi11Server if vxi11 else ScpiServer)(self.emulator, port=port)
        if vxi11 and not isinstance(self._server, Vxi11Server):
            raise InputError("it is on a raw socket already. Ask for VXI-11 before it is used.")
        if lenient is not None:
            self._server.lenient = lenient
        return self._server.address


class SimulatedFollower(Served, SimulatedPart):
    """A further emulated AWG. Its address in a station is `served-by:BENCH.NAME`."""

    def __init__(
        self, parent: InstrumentBase, name: str, truth: TrueFollower, used: int | None
    ) -> None:
        super().__init__(parent, name, truth)
        self.emulator = emulator_for(truth.model, used)


class SimulatedSource(Served, InstrumentChannel):
    """An emulated SGS100A. Its address in a station is `served-by:BENCH.NAME`."""

    def __init__(self, parent: InstrumentBase, name: str) -> None:
        super().__init__(parent, name)
        self.emulator = SGS100AEmulator()
