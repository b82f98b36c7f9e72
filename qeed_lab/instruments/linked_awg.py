"""What every driver does about its connection, and about failing safely."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Set
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Generic, Protocol, TypeVar

from qeed_lab.errors import InputError, InstrumentError, QeedError
from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.holds import holding, serial_names, take
from qeed_lab.instruments.outputs import note_live_outputs

IDN_FIELDS = ("vendor", "model", "serial", "firmware")
_STOPPING = "stopping"


class Link(Protocol):
    def close(self) -> None: ...

    def hold_names(self) -> set[str]:
        """What can be told of the instrument from the way to it."""

    def reporting(self, doing: str) -> AbstractContextManager[None]:
        """Around each operation. Whatever fails inside comes out as a QeedError."""


L = TypeVar("L", bound=Link)
P = TypeVar("P")


class LinkedAwg(Awg, Generic[L, P]):
    """Talks through a link of type L, and plays programs of type P.

    `_ours` holds the channels, sequencers or cores that we have used, and so must switch off.
    """

    def __init__(self, name: str, link: L, **settings: Any) -> None:
        super().__init__(name, **settings)
        self._link = link
        self._identity: dict[str, str | None] = dict.fromkeys(IDN_FIELDS)
        self._ours: set[int] = set()
        self._loaded: P | None = None

    def get_idn(self) -> dict[str, str | None]:
        """As read at the last connection, so that a snapshot needs no instrument."""
        return dict(self._identity)

    def hold_names(self) -> set[str]:
        return self._link.hold_names() | serial_names(self.get_idn())

    def start(self) -> None:
        program = self._loaded
        if program is None:
            raise InstrumentError(f"{self.name} has no complete upload to start. Upload first.")
        with self._stopping_on_failure("starting"):
            self.connect()
            self._start(program)

    def check_played(self) -> None:
        program = self._loaded
        if program is None:
            return
        with self._stopping_on_failure("checking what it played"):
            if faults := self._faults(program):
                raise InstrumentError(
                    f"{self.name} did not play as it should: {'; '.join(faults)}. "
                    "The readings of this batch are not kept."
                )

    def pause(self) -> None:
        if self._ours:
            with self._stopping_on_failure("pausing"):
                self.connect()
                self._pause()

    def stop(self) -> None:
        if self._ours:
            with self._stopping_on_failure(_STOPPING):
                self.connect()
                self._stop()

    def switch_off(self, channels: Set[int]) -> None:
        with self._stopping_on_failure(_STOPPING, stop=self._stop_sparing_others):
            self.connect()
            self._adopt(channels)
            self._stop_sparing_others()

    def close(self) -> None:
        if "_link" in vars(self):  # QCoDeS also closes an instrument whose arguments were refused
            self._link.close()
        super().close()

    @abstractmethod
    def _start(self, program: P) -> None: ...

    @abstractmethod
    def _stop(self) -> None:
        """Stop and switch off all of `_ours`, or raise."""

    def _faults(self, program: P) -> list[str]:
        """What has gone wrong since the start, in words."""
        return []

    def _pause(self) -> None:
        """Stop, but leave held outputs at their idle level. A driver that holds none just stops."""
        self._stop()

    def _adopt(self, channels: Set[int]) -> None:
        """Count whatever plays on these channels among `_ours`."""
        self._ours |= channels

    def _stop_sparing_others(self) -> None:
        self._stop()

    def _stop_after_failure(self, stop: Callable[[], None]) -> None:
        self._link.close()  # it may be dead, or out of step
        self.connect()
        stop()

    @contextmanager
    def _stopping_on_failure(
        self, doing: str, *, unless_refused: bool = False, stop: Callable[[], None] | None = None
    ) -> Iterator[None]:
        """With `unless_refused`, an InputError leaves the last sequence playing.

        `stop` takes the place of `_stop` in the recovery. Only stopping needs no hold.
        """
        with ExitStack() as stack:
            if doing != _STOPPING:
                stack.enter_context(holding())
                take({self.name: self.hold_names()})
            with self._recovering(doing, unless_refused, stop or self._stop):
                yield

    @contextmanager
    def _recovering(
        self, doing: str, unless_refused: bool, stop: Callable[[], None]
    ) -> Iterator[None]:
        try:
            with self._link.reporting(doing):
                yield
        except BaseException as error:
            if unless_refused and isinstance(error, InputError):
                raise
            self._loaded = None
            try:
                if self._ours:
                    with self._link.reporting(_STOPPING):
                        self._stop_after_failure(stop)
            except QeedError as second:
                self.log.warning("its outputs may still be on: %s", second)
                note_live_outputs(error, self.name)
            raise
