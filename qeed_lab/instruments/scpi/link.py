"""A PyVISA connection that opens at first use and is never left out of step."""

import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import pyvisa

from qeed_lab.errors import InputError, InstrumentError, QeedError, quoted, unknown
from qeed_lab.instruments.configured import refuse_placeholder, sibling
from qeed_lab.instruments.holds import visa_name
from qeed_lab.instruments.transcript import exchanging

SERVED_BY = "served-by:"
# The least wait when tidying up after a failure, which matters more than being prompt.
RECOVERY_SECONDS = 2.0
# Slower than any LAN: only a link that has stalled should run into the time-out.
_SLOWEST_BYTES_PER_SECOND = 200_000
# In time-outs: 50 ms a command by default, so 2,000 steps of a sequence get 110 s.
_EFFORT_OF_A_COMMAND = 0.005
# Drivers ask for far less at a time. The wait for a block grows with what its header promises.
_LONGEST_BLOCK = 2**28


def scpi_string(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def scpi_block(data: bytes) -> bytes:
    size = str(len(data))
    return f"#{len(size)}{size}".encode() + data


def _interface(resource: Any) -> Any:
    """What pyvisa-py talks through. Other VISA libraries give None."""
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    return getattr(session, "interface", None)


def raw_socket(resource: Any) -> socket.socket | None:
    """The socket under a pyvisa-py SOCKET resource."""
    raw = _interface(resource)
    if not isinstance(raw, socket.socket):
        return None
    # Without this, each query that follows a write waits 45 ms for an acknowledgement.
    with suppress(OSError):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return raw


def device_clear(resource: Any) -> None:
    """Empty the instrument's buffers, where half a block or a late reply outlasts a connection.

    It changes no setting. A raw socket has no device clear, and gets new buffers by connecting.
    """
    if isinstance(resource, pyvisa.resources.TCPIPSocket):
        return
    try:
        with suppress(NotImplementedError):
            resource.clear()
    except pyvisa.VisaIOError as error:
        if error.error_code != pyvisa.constants.StatusCode.error_nonsupported_operation:
            raise


@contextmanager
def _sending_within(seconds: float, resource: Any) -> Iterator[None]:
    """pyvisa-py's VXI-11 client would wait for ever on a peer that has stopped reading."""
    under = getattr(_interface(resource), "sock", None)
    if not isinstance(under, socket.socket):
        yield
        return
    usual = under.gettimeout()
    under.settimeout(seconds)
    try:
        yield
    finally:
        under.settimeout(usual)


def visa_address(name: str, address: str) -> str:
    """With `served-by:` resolved, which starts that emulator's server."""
    address = refuse_placeholder(name, address, "your instrument's VISA address")
    if not address.startswith(SERVED_BY):
        return address
    bench, _, part = address.removeprefix(SERVED_BY).partition(".")
    server = sibling(bench, f"{name}'s server")
    if part and part not in server.submodules:
        raise unknown("emulated instrument", part, server.submodules)
    return str((server.submodules[part] if part else server).serve())


class ScpiLink:
    """After any failure the connection is dropped, so a late reply cannot answer a later query.

    `address` is a VISA resource, or `served-by:NAME` for that of another instrument's emulator.
    """

    def __init__(self, name: str, address: str, visalib: str) -> None:
        self.name, self.address, self._visalib = name, address, visalib
        self.timeout = 10.0
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._unconfirmed_bytes, self._effort = 0, 0.0
        self._stream_is_whole = True

    @property
    def is_open(self) -> bool:
        return self._resource is not None

    def hold_names(self) -> set[str]:
        with suppress(InputError):  # connecting will refuse it
            return {visa_name(visa_address(self.name, self.address))}
        return set()

    def write(self, command: str, block: bytes | None = None, *, effort: float = 0) -> None:
        """`effort` is how many more time-outs the instrument may work on it before it replies."""
        with exchanging(self.name, command, block):
            self._send(command, block, effort)

    def ask(self, command: str, *, effort: float = 0) -> str:
        with exchanging(self.name, command) as exchange:
            self._send(command, None, effort)
            with self._talking(command):
                self._await_reply()
                reply: bytes = self._resource.read_raw()
                self._unconfirmed_bytes, self._effort = 0, 0.0
            exchange.reply = text = reply.decode("ascii", "replace").strip()
        return text

    def ask_block(self, query: str) -> bytes:
        """The payload of a reply that is one definite-length block, whatever bytes it holds."""
        with exchanging(self.name, query) as exchange:
            self._send(query, None, 0)
            with self._talking(query):
                exchange.reply = payload = self._read_block(query)
        return payload

    def ask_number(self, command: str) -> float:
        reply = self.ask(command)
        try:
            return float(reply)
        except ValueError:
            self.abandon()
            raise InstrumentError(
                f"{self.name} answered {command} with {quoted(reply)}, which is not a number."
            ) from None

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        self._unconfirmed_bytes, self._effort = 0, 0.0
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def abandon(self) -> None:
        """Give up a conversation that may be out of step."""
        self.close()

    @contextmanager
    def reporting(self, doing: str) -> Iterator[None]:
        """Each message reports its own failure, with the command in place of `doing`."""
        try:
            yield
        finally:
            self.settings_changed()

    def settings_changed(self) -> None:
        """Tell whoever shares the connection that what they know of the instrument is stale."""

    def _configured(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _send(self, command: str, block: bytes | None, effort: float) -> None:
        message = command.encode("ascii") + (b"" if block is None else scpi_block(block)) + b"\n"
        with self._talking(command):
            self._unconfirmed_bytes += len(message)
            self._effort += effort + _EFFORT_OF_A_COMMAND * (1 + command.count(";"))
            self._stream_is_whole = False
            if self._socket is None:
                self._resource.timeout = 1000 * self._patience()
                with _sending_within(self._patience(), self._resource):
                    self._resource.write_raw(message)
            else:  # pyvisa-py would wait for ever on a peer that has stopped reading
                self._socket.settimeout(self._patience())
                self._socket.sendall(message)
            self._stream_is_whole = True

    def _read_block(self, query: str) -> bytes:
        self._await_reply()
        self._stream_is_whole = False
        header = self._resource.read_bytes(2)
        is_block = header[:1] == b"#" and header[1:] in b"123456789"
        digits = self._resource.read_bytes(int(header[1:])) if is_block else b""
        if not digits.isdigit():
            raise InstrumentError(f"{self.name} did not answer {quoted(query)} with a block.")
        if int(digits) > _LONGEST_BLOCK:
            raise InstrumentError(
                f"{self.name} answered {quoted(query)} with a block of {int(digits):,} bytes; "
                f"the limit is {_LONGEST_BLOCK:,}. Check the address, or restart it."
            )
        self._unconfirmed_bytes = int(digits)
        self._resource.timeout = 1000 * self._patience()
        # Otherwise each LF in the data would end a read.
        self._resource.read_termination = None
        reply: bytes = self._resource.read_bytes(int(digits) + 1, chunk_size=2**20)
        self._resource.read_termination = "\n"
        if not reply.endswith(b"\n"):
            raise InstrumentError(f"{self.name} sent more than a block for {quoted(query)}.")
        self._unconfirmed_bytes, self._effort, self._stream_is_whole = 0, 0.0, True
        return reply[:-1]

    def _await_reply(self) -> None:
        self._resource.timeout = 1000 * self._patience()
        # pyvisa-py takes a closed connection for silence, and spins until the time-out.
        if self._socket is not None:
            self._socket.settimeout(self._patience())
            try:
                arrived = self._socket.recv(1, socket.MSG_PEEK)
            except TimeoutError:
                raise TimeoutError(f"no reply within {self._patience():.3g} s") from None
            if not arrived:
                raise ConnectionError("it closed the connection")

    def _patience(self) -> float:
        """The time-out, plus time for the bytes and the work sent since the last reply."""
        transfer = self._unconfirmed_bytes / _SLOWEST_BYTES_PER_SECOND
        return self.timeout * (1 + self._effort) + transfer

    @contextmanager
    def _talking(self, command: str) -> Iterator[None]:
        if not self.is_open:
            self._open()
        try:
            with self._configured():
                yield
        except BaseException as error:  # Ctrl-C in mid-message too
            self._stream_is_whole &= not isinstance(error, ConnectionError)
            self.abandon()
            if isinstance(error, QeedError) or not isinstance(error, Exception):
                raise
            # pyvisa-py lets the errors of its RPC layer through, which have no common base.
            raise self._failure(f"during {quoted(command)}", error) from error

    def _open(self) -> None:
        address = visa_address(self.name, self.address)
        try:
            manager = pyvisa.ResourceManager(self._visalib)
            self._resource = manager.open_resource(address, open_timeout=int(1000 * self.timeout))
            self._resource.read_termination = "\n"
            self._resource.timeout = 1000 * self.timeout
            device_clear(self._resource)
        except Exception as error:  # pyvisa-py raises a bare Exception for an unreachable host
            self.close()
            raise self._failure("while connecting", error) from error
        self._socket = raw_socket(self._resource)

    def _failure(self, when: str, error: Exception) -> InstrumentError:
        reason = str(error) or type(error).__name__
        return InstrumentError(
            f"{self.name} at {self.address} failed {when}: {reason.rstrip('.')}. "
            "Check that it is switched on, and check the address."
        )
