"""Starting and stopping a station's AWGs and sources together."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, TypeVar

from qeed_lab.compiler.program import Compiled
from qeed_lab.device.timing import EXTERNAL, SYNC
from qeed_lab.errors import InputError, InstrumentError, QeedError
from qeed_lab.instruments.awg import Awg
from qeed_lab.instruments.holds import holding, take
from qeed_lab.instruments.source import Source
from qeed_lab.interrupts import end_if_interrupted, uninterrupted

T = TypeVar("T")


class ChassisModule(Awg):
    """An AWG that can start at the same moment as the other modules of its chassis."""

    has_input: ClassVar[bool] = False

    @property
    @abstractmethod
    def chassis(self) -> Hashable:
        """Equal for the modules of one chassis."""

    @abstractmethod
    def arm_with(self, others: Sequence[Any]) -> None:
        """Make this free-running module and the `others` wait until all have been started."""


class Outputs:
    """`awgs` lists each before those that it triggers. A failure of one leaves all of them off."""

    def __init__(
        self,
        awgs: Mapping[str, Awg],
        sources: list[Source],
        hold_names: Callable[[], Mapping[str, Set[str]]],
    ) -> None:
        self._awgs, self._hold_names = awgs, hold_names
        self._sources = {each.names.instrument: each for each in sources if each.names.switch}
        self._switched_on: set[str] = set()
        self._loaded: Mapping[str, Compiled] | None = None
        self._is_active = False
        self._depth = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """No other process may use the instruments meanwhile. A failure leaves them off."""
        with holding():
            take(self._hold_names())
            try:
                yield
            except BaseException as error:
                if self._is_active:
                    self._stop(self._sources, error)
                raise

    def upload(self, programs: Mapping[str, Compiled]) -> None:
        """A program that any AWG refuses changes none of them."""
        if programs is self._loaded:
            return
        end_if_interrupted()
        self._loaded = None
        with self.off_after_failure(unless_refused=True):
            for name, awg in self._awgs.items() if len(self._awgs) > 1 else ():
                _guarded(name, partial(awg.check, programs[name]))
            for name, awg in self._awgs.items():
                _guarded(name, partial(awg.upload, programs[name]))
                self._is_active = True
        self._loaded = programs

    def start(self, arm_readout: Callable[[], None] = lambda: None) -> None:
        """Sources and followers come first, then the readout, and the leader last.

        Modules that start together are all armed before the readout, which may be waiting to join
        them. One that acquires is started after the others, so it never records without them.
        """
        triggers = {name: awg.settings.trigger for name, awg in self._awgs.items()}
        follows = {name: each not in (None, EXTERNAL, SYNC) for name, each in triggers.items()}
        modules = {k: awg for k, awg in self._awgs.items() if isinstance(awg, ChassisModule)}
        joining = [module for name, module in modules.items() if triggers[name] == SYNC]
        with self.off_after_failure():
            end_if_interrupted()
            self._is_active = True
            for name, source in self._sources.items():
                if not source.is_on():
                    self._switched_on.add(name)
                    source.switch(True)
            for name in filter(follows.get, reversed(follows)):
                _guarded(name, self._awgs[name].start)
            for name in (name for name in modules if triggers[name] is None):
                _guarded(name, partial(modules[name].arm_with, joining))
            arm_readout()
            leading = (name for name in follows if not follows[name])
            for name in sorted(leading, key=lambda k: k in modules and modules[k].has_input):
                _guarded(name, self._awgs[name].start)

    def check_played(self) -> None:
        with self.off_after_failure():
            end_if_interrupted()  # `stop` may have switched them off in mid-batch
            for name, awg in self._awgs.items():
                _guarded(name, awg.check_played)
                if self._loaded and not _guarded(
                    name, partial(awg.still_holds, self._loaded[name])
                ):
                    raise InstrumentError(
                        f"{name} no longer holds what was uploaded, so the readings of this batch "
                        "are not kept. Close whichever other program is using it."
                    )

    def pause(self) -> None:
        with self.off_after_failure():
            for name, awg in self._awgs.items():
                _guarded(name, awg.pause)

    @contextmanager
    def playing(self) -> Iterator[None]:
        """Idle levels stay until the outermost block ends. A source is then as it was found."""
        with self.held():
            self._depth += 1
            try:
                yield
            finally:
                self._depth -= 1
            if not self._depth and self._is_active:
                self._stop(self._switched_on)

    @contextmanager
    def off_after_failure(self, *, unless_refused: bool = False) -> Iterator[None]:
        """With `unless_refused`, an InputError leaves alone what was playing before."""
        try:
            yield
        except BaseException as error:
            if self._is_active or not (unless_refused and isinstance(error, InputError)):
                self._stop(self._sources, error)
            raise

    @uninterrupted()
    def _stop(self, sources: Iterable[str], cause: BaseException | None = None) -> None:
        stops = {name: awg.stop for name, awg in self._awgs.items()}
        stops |= {name: partial(self._sources[name].switch, False) for name in sources}
        self._is_active, self._loaded, self._switched_on = False, None, set()
        stop_each(stops, cause)


def stop_each(stops: Mapping[str, Callable[[], None]], cause: BaseException | None = None) -> None:
    """Try them all. A failure is a note on the `cause` of stopping, or else is raised last."""
    first = cause
    for name, stop in stops.items():
        try:
            _guarded(name, stop)
        except (QeedError, KeyboardInterrupt) as error:
            first = first or error
            note_live_outputs(first, name)
    if first is not None and first is not cause:
        raise first


def note_live_outputs(error: BaseException, name: str) -> None:
    note = f"{name}'s outputs may still be on. Switch them off by hand."
    if note not in getattr(error, "__notes__", ()):
        error.add_note(note)


def _guarded(name: str, action: Callable[[], T]) -> T:
    try:
        return action()
    except QeedError:
        raise
    except Exception as error:  # a lab's own driver may raise anything
        raise InstrumentError(f"{name} failed: {error!r}.") from error
