"""What every Zurich AWG does about its connection, its output ranges and its reference clock."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar, cast

from qeed_lab.compiler.program import ChannelSettings
from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.linked_awg import LinkedAwg
from qeed_lab.instruments.output_settings import Survey
from qeed_lab.instruments.zurich.link import ZurichLink
from qeed_lab.instruments.zurich.output_settings import to_set
from qeed_lab.instruments.zurich.reference import ReferenceClock
from qeed_lab.units import show

# Bits of a sequencer's status. One that waits for a trigger need not count as running.
RUNNING, WAITING = 0b001, 0b100

P = TypeVar("P")


class ZurichDevice(LinkedAwg[ZurichLink, P]):
    """`instrument` may name another of these on the same device, whose connection it then uses."""

    family: ClassVar[str]
    also_drives: ClassVar[tuple[str, ...]] = ()
    """Other families that have the same channels."""
    amplitudes: ClassVar[tuple[float, ...]]
    """The output ranges, peak to peak into 50 ohm."""
    reference: ClassVar[ReferenceClock]

    follows_triggers = True
    sets_reference_clock = True

    def __init__(
        self, name: str, address: str | None = None, instrument: Any = None, **settings: Any
    ) -> None:
        super().__init__(name, ZurichLink(name, address, instrument), **settings)
        self.metadata["address"] = address
        self._identified: Any = None
        self._old_errors = Counter[str]()
        self._at_start: dict[str, Any] = {}

    def connect(self) -> None:
        if self._link.device is not None and self._link.device is self._identified:
            return
        try:
            lender = self._link.lender
            device = self._link.open(lender._link if isinstance(lender, ZurichDevice) else None)
            with self._link.reporting("identifying itself"):
                identity = {key: str(value) for key, value in device.get_idn().items()}
            if not identity["model"].startswith((self.family, *self.also_drives)):
                raise InstrumentError(
                    f"{self.name} says that it is {quoted(identity['model'])}, but the station "
                    f"expects the model {self.family}. Correct the address or the type."
                )
        except BaseException:
            self._link.close()
            raise
        self._identity, self._identified = {**self._identity, **identity}, device

    def survey(self, program: P) -> Survey:
        with self._stopping_on_failure("reading its settings"):
            self.connect()
            versions = {
                "firmware": str(self._identity["firmware"]),
                "LabOne": str(self._link.device.session.about.version()),
                self._link.package: self._link.version,
            }
            found = to_set(self._link, self.output_settings, self._wanted_nodes(program))
            return Survey(versions, self.reference.state(self._link), tuple(found))

    @abstractmethod
    def _wanted_nodes(self, program: P) -> Mapping[str, float]:
        """What an upload sets."""

    @abstractmethod
    def _steady_nodes(self, program: P) -> Iterable[str]:
        """Nodes that keep their value while all is well, whether or not the device has them."""

    def _condition(self, program: P) -> dict[str, Any]:
        paths = filter(self._link.has, self._steady_nodes(program))
        found = {path: int(self._link.get(path)) for path in paths}
        return {**found, "its reference clock": self.reference.state(self._link)}

    def start(self) -> None:
        """Errors are read before the start, since a trigger may come at once."""
        if self._loaded is not None:
            with self._stopping_on_failure("starting"):
                self.connect()
                self._old_errors = Counter(self._link.errors())
        super().start()
        with self._stopping_on_failure("starting"):
            self._at_start = self._condition(cast(P, self._loaded))

    def _faults(self, program: P) -> list[str]:
        now, new_errors = self._condition(program), Counter(self._link.errors()) - self._old_errors
        changed = {name: then for name, then in self._at_start.items() if now.get(name) != then}
        faults = [f"{name} went from {then} to {now.get(name)}" for name, then in changed.items()]
        return faults + [f"it reported {quoted(error)}" for error in new_errors]

    def _ranged(self, number: int) -> ChannelSettings:
        channel = self.channel_settings(number)
        for amplitude in self.amplitudes:
            if abs(channel.amplitude / amplitude - 1) < 0.005:
                return channel.changed(amplitude=amplitude)
        raise InputError(
            f"{self.name}: ch{number} amplitude is {show(channel.amplitude, 'V')}, but the ranges "
            f"are {', '.join(show(a, 'V', 3) for a in self.amplitudes)}. Choose one of them."
        )

    def _clock_to_select(self) -> str | None:
        wanted = self.settings.reference_clock
        return wanted if wanted and not self.reference.is_locked(self._link, wanted) else None

    def _require_lock(self) -> None:
        if wanted := self.settings.reference_clock:
            self.reference.require(self._link, wanted, self.name)
