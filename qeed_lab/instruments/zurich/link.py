"""The connection to one Zurich device, as zhinst-qcodes offers it."""

import math
import re
from typing import Any

from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.vendor_link import VendorLink, import_extra

_ADDRESS = re.compile(r"(dev\d+)@([\w.-]+)(?::(\d{1,5}))?", re.IGNORECASE)
_DATA_SERVER_PORT = 8004


def vendor_module(name: str) -> Any:
    return import_extra(f"zhinst.{name}", "zurich")


class ZurichLink(VendorLink):
    address_is = "SERIAL@HOST or SERIAL@HOST:PORT, such as dev8123@localhost"
    advice = (
        "Check in LabOne that the device is connected, and that the data server's version matches "
        "that of zhinst-core."
    )

    def __init__(self, name: str, address: str | None, instrument: Any) -> None:
        super().__init__(name, address, instrument)
        self._owned: list[Any] = []
        self.device: Any = None

    def open(self) -> Any:
        if self._lent is None:
            serial, host, port = self._parsed_address()
            drivers = vendor_module("qcodes")
            with self.reporting(f"connecting to {self._address}"):
                session = drivers.ZISession(host, port, hf2=False, new_session=True)
                self._owned.append(session)
                self.device = session.connect_device(serial, name=f"{self._name}_{serial}")
                self._owned.append(self.device)
            return self.device
        device = self._borrowed()
        if not isinstance(device, vendor_module("qcodes.driver.devices").ZIBaseInstrument):
            raise InputError(
                f"{self._name}'s instrument is {quoted(device)}, not a zhinst-qcodes device."
            )
        self.device = device
        return device

    def close(self) -> None:
        self.device = None
        while self._owned:
            self._owned.pop().close()

    def node(self, path: str) -> Any:
        """The parameter or submodule at a LabOne path below the device."""
        found = self.device
        for part in path.split("/"):
            found = found[int(part)] if part.isdigit() else getattr(found, part)
        return found

    def get(self, path: str) -> Any:
        return self._parameter(path)()

    def holds(self, path: str, value: float) -> bool:
        return _agree(path, self.get(path), value)

    def set(self, path: str, value: float) -> None:
        """Wait for the device's answer, since it takes the nearest value that it has."""
        found = self._parameter(path)(value, deep=True)
        if not _agree(path, found, value):
            raise InstrumentError(
                f"{self._name} set {path} to {found:g}, not {value:g}. "
                "Put a value that it can reach in the station file."
            )

    def vector(self, path: str) -> Any:
        """Waveform nodes come and go with the program, so they have no parameters."""
        path = f"/{self.device.serial}/{path}".lower()
        found = self.device.session.daq_server.get(path, settingsonly=False, flat=True)
        return found[path][0]["vector"] if path in found else None

    def _parameter(self, path: str) -> Any:
        return self.node(f"{path}/value" if path[-1].isdigit() else path)

    def _parsed_address(self) -> tuple[str, str, int]:
        address = self._own_address()
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < (port := int(match[3] or _DATA_SERVER_PORT)) < 2**16:
            raise InputError(
                f"{self._name}'s address is {quoted(address)}, but needs {self.address_is}."
            )
        return match[1].lower(), match[2], port


def _agree(path: str, found: float, wanted: float) -> bool:
    if path.endswith("freq"):
        return math.isclose(found, wanted, rel_tol=1e-9)
    # Levels come back as single-precision numbers, and the offset in steps of its own DAC.
    return math.isclose(found, wanted, abs_tol=2e-4)
