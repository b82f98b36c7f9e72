"""The connection to one Zurich device, as zhinst-qcodes offers it."""

import json
import keyword
import math
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.transcript import Exchange, exchanging
from qeed_lab.instruments.vendor_link import VendorLink, import_extra

_ADDRESS = re.compile(r"(dev\d+)@([\w.-]+)(?::(\d{1,5}))?", re.IGNORECASE)
_DATA_SERVER_PORT = 8004
_POLL_PERIOD = 0.005
_ERRORS = "raw/error/json/errors"


def vendor_module(name: str) -> Any:
    return import_extra(f"zhinst.{name}", "zurich")


class ZurichLink(VendorLink):
    address_is = "SERIAL@HOST or SERIAL@HOST:PORT, such as dev8123@localhost"
    package, must_match = "zhinst-core", "the LabOne data server"
    advice = "Check in LabOne that the device is connected."

    def __init__(self, name: str, address: str | None, instrument: Any) -> None:
        super().__init__(name, address, instrument)
        self._owned: list[Any] = []
        self._device: Any = None
        self._shared: ZurichLink | None = None

    @property
    def device(self) -> Any:
        return self._shared._device if self._shared else self._device

    @property
    def lender(self) -> Any:
        """The instrument that was given in place of an address."""
        return self._borrowed()

    def open(self, shared: "ZurichLink | None" = None) -> Any:
        """Two links that are `shared` have one connection, which either may open and close."""
        if shared:
            self._shared = shared
            return shared.open()
        if self._device is not None:
            return self._device
        if self._lent is None:
            serial, host, port = self._parsed_address()
            drivers = vendor_module("qcodes")
            with self.reporting(f"connecting to {self._address}"):
                session = drivers.ZISession(host, port, hf2=False, new_session=True)
                self._owned.append(session)
                self._device = session.connect_device(serial, name=f"{self._name}_{serial}")
                self._owned.append(self.device)
            return self.device
        device = self._borrowed()
        if not isinstance(device, vendor_module("qcodes.driver.devices").ZIBaseInstrument):
            raise InputError(
                f"{self._name}'s instrument is {quoted(device)}, not a zhinst-qcodes device."
            )
        self._device = device
        return device

    def hold_names(self) -> set[str]:
        """The device's serial, whichever data server leads to it."""
        return {self._address.partition("@")[0]} if self._address else set()

    def close(self) -> None:
        shared, self._shared, self._device = self._shared, None, None
        if shared:
            shared.close()
        while self._owned:
            self._owned.pop().close()

    def node(self, path: str) -> Any:
        """The parameter or submodule at a LabOne path below the device."""
        found = self.device
        for part in path.split("/"):
            name = f"{part}_" if keyword.iskeyword(part) else part
            found = found[int(part)] if part.isdigit() else getattr(found, name)
        return found

    def has(self, path: str) -> bool:
        """Nodes come with a device's options, and with the version of LabOne."""
        try:
            self._parameter(path)
        except (AttributeError, IndexError):
            return False
        return True

    def count(self, path: str) -> int:
        """Of the numbered nodes below a path, which the device may lack."""
        return len(self.node(path)) if self.has(path) else 0

    def get(self, path: str) -> Any:
        with self.telling(f"{path}?") as exchange:
            exchange.reply = _shown(found := self._parameter(path)())
        return found

    def telling(self, message: str, data: bytes | None = None) -> AbstractContextManager[Exchange]:
        """Around whatever reaches the device, for a transcript."""
        return exchanging(self._name, message, data)

    def holds(self, path: str, value: float) -> bool:
        return _agree(path, self.get(path), value)

    def set(self, path: str, value: float) -> None:
        """Wait for the device's answer, since it takes the nearest value that it has."""
        with self.telling(f"{path} = {_shown(value)}") as exchange:
            exchange.reply = _shown(found := self._parameter(path)(value, deep=True))
        if not _agree(path, found, value):
            steps = " It has steps of 100 or 200 MHz." if path.endswith("centerfreq") else ""
            raise InstrumentError(
                f"{self._name} set {path} to {found:g}, not {value:g}.{steps} "
                "Put a value that it can reach in the station file."
            )

    def send(self, path: str, value: float | bytes) -> None:
        """For a node that sets something going, and so need not keep its value."""
        told = (f"{path} <-", value) if isinstance(value, bytes) else (f"{path} <- {value}", None)
        with self.telling(*told):
            self._parameter(path)(value)
            self.device.session.sync()

    def errors(self) -> list[str]:
        """The device's own log of errors. It is shared, so we never clear it."""
        with self.telling(f"{_ERRORS}?") as exchange:
            try:
                exchange.reply = text = self.vector(_ERRORS) or "{}"
            except RuntimeError as error:  # an older LabOne has no such node
                if "not found" not in str(error).lower():
                    raise
                return []
        return [str(each.get("message")) for each in json.loads(text).get("messages", [])]

    def wait_for(self, path: str, is_reached: Callable[[int], bool], timeout: float) -> None:
        deadline = time.monotonic() + timeout
        while not is_reached(found := int(self.get(path))):
            if time.monotonic() > deadline:
                raise TimeoutError(f"{path} is still {found} after {timeout:g} s")
            time.sleep(_POLL_PERIOD)

    def vector(self, path: str) -> Any:
        """Waveform nodes come and go with the program, so they have no parameters."""
        path = f"/{self.device.serial}/{path}".lower()
        found = self.device.session.daq_server.get(path, settingsonly=False, flat=True)
        return found[path][0]["vector"] if path in found else None

    def _parameter(self, path: str) -> Any:
        return self.node(f"{path}/value" if path.rpartition("/")[2].isdigit() else path)

    def _parsed_address(self) -> tuple[str, str, int]:
        address = self._own_address()
        match = _ADDRESS.fullmatch(address)
        if not match or not 0 < (port := int(match[3] or _DATA_SERVER_PORT)) < 2**16:
            raise InputError(
                f"{self._name}'s address is {quoted(address)}, but needs {self.address_is}."
            )
        return match[1].lower(), match[2], port


def _shown(value: Any) -> str:
    """The vendor gives some numbers as enumerations."""
    return str(int(value) if isinstance(value, int) else value)


def _agree(path: str, found: float, wanted: float) -> bool:
    if path.endswith("freq"):
        return math.isclose(found, wanted, rel_tol=1e-9)
    if path.endswith("/level"):  # a trigger's threshold has coarse steps
        return math.isclose(found, wanted, abs_tol=0.02)
    if path.endswith("/delay"):
        return math.isclose(found, wanted, abs_tol=2e-10)
    # Levels come back as single-precision numbers, and the offset in steps of its own DAC.
    return math.isclose(found, wanted, abs_tol=2e-4)
