"""The way to one module of a Cluster: one that we open, or one that the lab has open."""

import ipaddress
import os
from collections.abc import Iterator, Set
from contextlib import suppress
from typing import Any

from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.qblox.messages import CONNECT, Part, flags_of, model_of
from qeed_lab.instruments.transcript import exchanging
from qeed_lab.instruments.vendor_link import VendorLink, import_extra

_SPOILING = "CLOCK_INSTABILITY", "OUTPUT_OVERFLOW"


def faults_of(status: Any) -> list[str]:
    """A sequencer's errors, but for those of its input and of our own stop, and what spoils."""
    harmless = "ACQ_", "FORCED_STOP", "DISARMED"
    errors = {flag.name for flag in status.err_flags if not flag.name.startswith(harmless)}
    return [name for name in flags_of(status) if name in errors or name in _SPOILING]


def is_busy(sequencer: Part) -> bool:
    return sequencer.call("get_sequencer_status").state.name in ("ARMED", "RUNNING", "Q1_STOPPED")


class ClusterLink(VendorLink):
    address_is = "the Cluster's IP address"
    advice = "Check the Cluster's network and LEDs."
    package, must_match = "qblox-instruments", "the Cluster's firmware"

    def __init__(self, name: str, model: str, slot: int, address: Any, instrument: Any) -> None:
        super().__init__(name, address, instrument)
        self._model, self._slot = model, slot
        self._cluster: Any = None
        self._slots: list[int] = []

    @property
    def is_open(self) -> bool:
        return self._cluster is not None

    @property
    def is_bare_dummy(self) -> bool:
        """The vendor's dummy Cluster reports filters that it does not have."""
        return bool(self._cluster.is_dummy) and not hasattr(self._cluster, "emulator")

    @property
    def cluster(self) -> Part:
        return Part(self._name, self._cluster)

    @property
    def module(self) -> Part:
        return self.cluster.within(f"module{self._slot}")

    @property
    def chassis(self) -> Any:
        """The Cluster's address or name. Connects to nothing."""
        return self._address or getattr(self._lent, "name", self._lent)

    def hold_names(self) -> set[str]:
        """A borrowed Cluster's name means something in this process only."""
        return {self._address or f"{self.chassis} in process {os.getpid()}"}

    def open(self) -> dict[str, str | None]:
        """Returns the module's identity."""
        with self.reporting("connecting"):
            try:
                with exchanging(self._name, CONNECT):
                    self._cluster = self._borrow() if self._address is None else self._connect()
                self._find_module()
                said = self.cluster.call("get_idn")
                return {
                    "vendor": said["manufacturer"],
                    "model": self._model,
                    "serial": said["serial_number"],
                    "firmware": said["firmware"]["application"]["version"],
                }
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        cluster, self._cluster = self._cluster, None
        if cluster is not None and self._address is not None:
            with suppress(OSError):
                cluster.close()

    def read_errors(self) -> list[str]:
        count = self.cluster.call("get_num_system_error")
        return [self.cluster.call("get_system_error") for _ in range(count)]

    def system_flags(self) -> tuple[set[str], bool]:
        """Of the Cluster and our slot, and whether any still holds: a flag outlasts its cause."""
        found = self.cluster.call("get_system_status")
        flags = *found.flags, *getattr(found.slot_flags, f"slot{self._slot}")
        return {flag.name for flag in flags}, found.status.name not in ("OKAY", "RESOLVED")

    def check_errors(self, doing: str) -> None:
        if errors := self.read_errors():
            raise InstrumentError(f"{self._name} reported {'; '.join(errors[:3])} while {doing}.")

    def other_sequencers(self, ours: Set[int]) -> Iterator[Part]:
        """All in the Cluster but these of our module."""
        for slot in self._slots:
            for number, sequencer in enumerate(self.cluster.within(f"module{slot}").sequencers):
                if slot != self._slot or number not in ours:
                    yield sequencer

    def _borrow(self) -> Any:
        cluster = self._borrowed()
        if not hasattr(cluster, "get_connected_modules"):
            raise InputError(
                f"{self._name}'s instrument is a {type(cluster).__name__}, but needs to be a "
                "qblox_instruments.Cluster."
            )
        return cluster

    def _connect(self) -> Any:
        address = self._own_address()
        try:  # given anything else, the vendor's driver would search the whole network
            ipaddress.ip_address(address)
        except ValueError:
            raise InputError(
                f"{self._name}'s address is {quoted(self._address)}, but needs to be an IP "
                "address. `qblox-pnp list` shows it."
            ) from None
        return import_extra("qblox_instruments", "qblox").Cluster(f"{self._name}_cluster", address)

    def _find_module(self) -> None:
        modules = self.cluster.call("get_connected_modules")
        models = {slot: model_of(module) for slot, module in modules.items()}
        if models.get(self._slot) != self._model:
            found = ", ".join(f"a {model} in slot {slot}" for slot, model in models.items())
            raise InstrumentError(
                f"{self._name} expects a {self._model} in slot {self._slot}, but the Cluster has "
                f"{found or 'no modules'}. Correct the slot or the type."
            )
        self._slots = list(models)
