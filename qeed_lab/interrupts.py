"""Ending a call at a signal or a request, with its tidying up complete.

Python raises KeyboardInterrupt wherever the main thread happens to be. A weak reference's callback
swallows it, and an `except` block is cut short by it. So a signal is noted first, and is then
raised, at harmless places only, again and again until the call has ended.
"""

import logging
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

logger = logging.getLogger(__name__)

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
_POLL_SECONDS = 0.1
# A block that is half entered is never left, and a lab's VISA instrument that is cut off in a query
# gives its reply to the next one. Either may hang, so each has only this long to finish.
_BEST_FINISHED, _GRACE_SECONDS = ("__enter__", "ask_raw", "write_raw"), 2.0
_STOPPED = "It was ended by `qeed stop`."


class _Call(threading.local):
    """This thread's outermost `interruptible` block, if it is in one."""

    ending: "_Ending | None" = None


_call = _Call()


class _Ending:
    """Why a call must end, if it must."""

    def __init__(self) -> None:
        self.signals: list[int] = []
        self.requests: list[Callable[[], bool]] = []
        self.shields = 0
        self.began = time.time()
        self._is_stopped = False
        self._reminder: int | None = None
        self._due_since: float | None = None
        # The caller may be tidying up something of its own, all through this call.
        self._callers_error, self._callers_exits = sys.exception(), _frames_in("__exit__")

    def is_due(self) -> bool:
        if any(is_requested() for is_requested in tuple(self.requests)):
            self._is_stopped = True
        if self._due_since is None and (self.signals or self._is_stopped):
            self._due_since = time.monotonic()
        return self._due_since is not None

    def error(self) -> KeyboardInterrupt:
        error = KeyboardInterrupt()
        if self._is_stopped:
            error.add_note(_STOPPED)
        return error

    @contextmanager
    def listening(self) -> Iterator[None]:
        """A signal that is ignored, as under `nohup`, or that C code handles, is left alone."""
        known = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
        taken = [each for each in known if signal.getsignal(each) not in (signal.SIG_IGN, None)]
        with ExitStack() as stack:
            if taken and threading.current_thread() is threading.main_thread():
                for number in taken:
                    stack.callback(self._put_back, number, signal.signal(number, self._on_signal))
                done = threading.Event()
                reminder = threading.Thread(target=self._remind, args=(taken[0], done), daemon=True)
                reminder.start()
                stack.callback(reminder.join)
                stack.callback(done.set)
            yield

    def _put_back(self, number: int, handler: Any) -> None:
        if signal.getsignal(number) == self._on_signal:  # unless another was set meanwhile
            signal.signal(number, handler)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if number == self._reminder:
            self._reminder = None
        elif number not in self.signals:
            self.signals.append(number)
        if self.is_due() and self._is_harmless():
            raise self.error()

    def _is_harmless(self) -> bool:
        is_tidying_up = (
            self.shields
            or sys.exception() not in (None, self._callers_error)
            or _frames_in("__exit__") - self._callers_exits
        )
        # Raising in an earlier signal's handler would keep that one from being noted.
        if is_tidying_up or len(_frames_in("_on_signal")) > 1:
            return False
        is_overdue = time.monotonic() - (self._due_since or 0) > _GRACE_SECONDS
        return is_overdue or not _frames_in(*_BEST_FINISHED)

    def _remind(self, number: int, done: threading.Event) -> None:
        """Only a real signal wakes the main thread from a sleep or a socket."""
        main = threading.main_thread().ident or 0
        while not done.wait(_POLL_SECONDS):
            if self.is_due() and not (self.shields or self._reminder):
                self._reminder = number
                if sys.platform == "win32":
                    signal.raise_signal(number)
                else:
                    signal.pthread_kill(main, number)


def _frames_in(*functions: str) -> set[FrameType]:
    stack = traceback.walk_stack(sys._getframe(1))
    return {frame for frame, _ in stack if frame.f_code.co_name in functions}


@contextmanager
def interruptible(*, passes_on: bool = True) -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGHUP end this block or function with a KeyboardInterrupt.

    The caller's handlers are then put back and get the signals, so a script that SIGTERM would have
    killed still dies of it. Without `passes_on`, for a program that ends here, nothing follows.
    """
    is_outermost = _call.ending is None
    ending, failure = _call.ending or _Ending(), None
    try:
        _call.ending = ending
        with ExitStack() as stack:
            if is_outermost:
                stack.enter_context(ending.listening())
            yield
    except BaseException as error:
        failure = error
        raise
    finally:
        if is_outermost:
            _call.ending = None
        if is_outermost and passes_on:
            _pass_on(ending.signals, failure)
        if passes_on and ending.is_due() and not isinstance(failure, KeyboardInterrupt):
            raise ending.error()


def _pass_on(signals: list[int], failure: BaseException | None) -> None:
    handlers = {number: signal.getsignal(number) for number in signals}
    if signal.SIG_DFL in handlers.values():  # no traceback will show these
        for note in notes_on(failure):
            logger.warning("%s", note)
    try:
        with ExitStack() as each_whatever_another_raises:
            for number, handler in handlers.items():
                if handler is not signal.default_int_handler:
                    each_whatever_another_raises.callback(signal.raise_signal, number)
    except BaseException as error:
        # The stack drops the cause, whose notes say where the data are.
        error.__context__ = error.__context__ or failure
        raise


def notes_on(error: BaseException | None) -> list[str]:
    """Those of the errors that led to it too."""
    notes: list[str] = []
    while error is not None:
        notes += getattr(error, "__notes__", ())
        error = error.__context__
    return list(dict.fromkeys(notes))


@contextmanager
def ending_on(is_requested: Callable[[], bool]) -> Iterator[None]:
    """An `interruptible` block that also ends once `is_requested`, in whichever thread it runs."""
    with interruptible():
        ending = _call.ending
        assert ending
        ending.requests.append(is_requested)
        try:
            yield
        finally:
            ending.is_due()  # a request that came at the last moment counts too
            ending.requests.remove(is_requested)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal waits for the end of this block."""
    ending = _call.ending or _Ending()
    ending.shields += 1
    try:
        yield
    finally:
        ending.shields -= 1


def call_began() -> float:
    """When this thread's outermost `interruptible` block did, by the clock that processes share."""
    return _call.ending.began if _call.ending else time.time()


def end_if_interrupted() -> None:
    """For the places that a call must not pass after a signal or a request."""
    if _call.ending and _call.ending.is_due():
        raise _call.ending.error()


def wait(seconds: float) -> None:
    """In short sleeps, since nothing wakes another thread, nor Windows for all but Ctrl-C."""
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        end_if_interrupted()
        time.sleep(min(left, _POLL_SECONDS))
