"""Talking through the VISA handle of a QCoDeS instrument that the lab already has open."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from qcodes.instrument import VisaInstrument

from qeed_lab.errors import InputError, quoted
from qeed_lab.instruments.configured import sibling
from qeed_lab.instruments.holds import visa_names
from qeed_lab.instruments.scpi.link import RECOVERY_SECONDS, ScpiLink, device_clear, raw_socket


class BorrowedLink(ScpiLink):
    """Between any two of our messages the handle is as its owner set it up, and in step."""

    def __init__(self, name: str, instrument: VisaInstrument | str) -> None:
        if not isinstance(instrument, VisaInstrument | str):
            raise _not_visa(instrument)
        owner = instrument if isinstance(instrument, str) else instrument.name
        super().__init__(name, f"the connection of {owner}", "")
        self._named = instrument
        self._owner: VisaInstrument | None = None
        self._owners_timeout: float | None = None

    @property
    def is_open(self) -> bool:
        # The owner may have been closed, or given a new address, since we last talked.
        return super().is_open and getattr(self._owner, "visa_handle", None) is self._resource

    def hold_names(self) -> set[str]:
        return visa_names(self._named if isinstance(self._named, str) else self._named.name)

    def close(self) -> None:
        self._resource, self._socket = None, None
        self._unconfirmed_bytes, self._effort = 0, 0.0

    def abandon(self) -> None:
        """Leave no late reply and no half-sent block for the owner to run into."""
        if self.is_open:
            with suppress(Exception), self._owners_settings_kept():
                if not self._clear():
                    self._reconnect()
        self.close()

    def settings_changed(self) -> None:
        if self._owner is not None and VisaInstrument.is_valid(self._owner):
            self._owner.invalidate_cache()

    def _open(self) -> None:
        owner = self._named
        if isinstance(owner, str):
            owner = sibling(owner, f"{self.name}'s instrument")
        if not isinstance(owner, VisaInstrument):
            raise _not_visa(owner)
        if not VisaInstrument.is_valid(owner):
            raise InputError(f"{self.name} uses {self.address}, which is closed. Open it again.")
        self._owner, self._resource = owner, owner.visa_handle
        try:
            self._socket = raw_socket(self._resource)
        except pyvisa.errors.InvalidSession:  # it was out of reach when we last reconnected
            try:
                self._reconnect()
                self._resource.timeout = self._owners_timeout or self._resource.timeout
            except (OSError, pyvisa.Error) as error:
                self.close()
                raise self._failure("while connecting", error) from error

    @contextmanager
    def _configured(self) -> Iterator[None]:
        with self._owners_settings_kept():
            self._resource.read_termination = "\n"
            yield

    @contextmanager
    def _owners_settings_kept(self) -> Iterator[None]:
        handle, raw = self._resource, self._socket
        self._owners_timeout = timeout = handle.timeout
        termination = handle.read_termination
        blocking = raw.gettimeout() if raw else None
        try:
            yield
        finally:
            handle.timeout, handle.read_termination = timeout, termination
            if raw and raw is self._socket:
                raw.settimeout(blocking)

    def _clear(self) -> bool:
        """Whether the conversation could be brought back in step on the same connection."""
        handle = self._resource
        try:
            handle.timeout = 1000 * max(self.timeout, RECOVERY_SECONDS)
            if not isinstance(handle, pyvisa.resources.TCPIPSocket):
                handle.clear()
                return True
            if not self._stream_is_whole:
                return False
            # A socket has no device clear. No single late reply looks like these two in a row.
            handle.read_termination = "\n"
            handle.write_raw(b"*OPC?\n*IDN?\n")
            before, reply = b"", handle.read_raw()
            while before.strip(b"+ \r\n") != b"1" or reply.count(b",") < 3:
                before, reply = reply, handle.read_raw()
        except Exception:
            return False
        return True

    def _reconnect(self) -> None:
        """The last resort: a new session inside the same handle, which its owner goes on using."""
        handle: Any = self._resource
        self._socket = None
        with suppress(Exception):
            handle.close()
        try:
            handle.open(open_timeout=int(1000 * max(self.timeout, RECOVERY_SECONDS)))
            device_clear(handle)
        except Exception as error:  # pyvisa-py raises a bare Exception for an unreachable host
            raise ConnectionError(str(error)) from error
        handle.read_termination = handle.read_termination
        self._socket = raw_socket(handle)


def _not_visa(received: object) -> InputError:
    return InputError(
        f"instrument: received {quoted(received)}, but needs a QCoDeS VisaInstrument or its name."
    )
