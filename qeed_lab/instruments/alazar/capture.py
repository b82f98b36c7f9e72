"""One call of the stock driver's `acquire`, on a thread, which can be given up at any time."""

import ctypes
import logging
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numpy.typing import NDArray
from qcodes.instrument_drivers.AlazarTech import AcquisitionInterface, dll_wrapper
from qcodes.instrument_drivers.AlazarTech.constants import AlazarParameter, PackMode

from qeed_lab.errors import InstrumentError, QeedError
from qeed_lab.instruments.alazar.buffers import BufferPool
from qeed_lab.instruments.alazar.demodulation import Demodulator
from qeed_lab.instruments.alazar.layout import Layout
from qeed_lab.instruments.alazar.settings import AlazarSettings
from qeed_lab.instruments.alazar.timestamps import TriggerCheck
from qeed_lab.instruments.digitiser import Acquisition
from qeed_lab.instruments.readings import Readings, Traces
from qeed_lab.units import show

_ENABLE_RECORD_FOOTERS = 0x10000
_UNSIGNED = 0
_WAIT_TIMEOUT, _BUFFER_OVERFLOW = 579, 582
_POLL_SECONDS = 0.1
# For a call that never returns. A busy computer must not pass for that, and Ctrl-C still works.
_HUNG_SECONDS = 300.0
# The AWGs are stopped only after the abort.
_ABORT_SECONDS = 10.0


class Capture(AcquisitionInterface[None]):
    def __init__(
        self,
        card: Any,
        acquisition: Acquisition,
        settings: AlazarSettings,
        layout: Layout,
        pool: BufferPool,
    ) -> None:
        self._pool = pool
        self._card, self._settings, self._layout = card, settings, layout
        self._demodulator = Demodulator(acquisition, settings, layout)
        self._triggers = TriggerCheck(acquisition.pace, len(settings.inputs))
        self._api = _AdaptedApi(card.api, settings, layout)
        self._started, self._ended = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{card.name} capture", daemon=True)
        self._error: Exception | None = None
        self._filled = 0

    def start(self) -> None:
        """Returns once the card waits for triggers."""
        self._thread.start()
        if not _happens(self._started, _HUNG_SECONDS):
            raise InstrumentError(f"{self._card.name} did not start its capture.")
        self._raise_any_error()

    def result(self) -> Readings | Traces:
        self._api.triggers_due = time.monotonic()
        if not _happens(self._ended, self._layout.buffers * self._layout.patience + _HUNG_SECONDS):
            raise InstrumentError(f"{self._card.name} no longer answers.")
        self._raise_any_error()
        return self._demodulator.readings()

    def cancel(self) -> None:
        """Returns once the card is aborted."""
        self._api.is_cancelled = True
        if self._thread.ident and not _happens(self._ended, _ABORT_SECONDS):
            raise InstrumentError(f"{self._card.name} did not end its capture.")

    def pre_acquire(self) -> None:
        self._started.set()

    def buffer_done_callback(self, buffers_completed: int) -> None:
        self._filled = buffers_completed + 1

    def handle_buffer(self, buffer: NDArray[Any], buffer_number: int | None = None) -> None:
        layout = self._layout
        left = layout.records - (buffer_number or 0) * layout.per_buffer
        records = buffer.reshape(layout.per_buffer, -1)[:left]
        if self._settings.reads_footers:
            self._triggers.add(records, self._api.ticks)
        self._demodulator.add(records)

    def post_acquire(self) -> None:
        return

    def _run(self) -> None:
        layout, inputs = self._layout, self._settings.inputs
        try:
            with self._adapted():
                self._card.acquire(
                    mode="NPT",
                    samples_per_record=layout.samples,
                    records_per_buffer=layout.per_buffer,
                    buffers_per_acquisition=layout.buffers,
                    allocated_buffers=layout.posted,
                    channel_selection="".join(sorted(inputs)),
                    transfer_offset=0,
                    external_startcapture="ENABLED",
                    enable_record_headers="DISABLED",
                    alloc_buffers="DISABLED",
                    fifo_only_streaming=_switch(self._settings.model != "ATS9870"),
                    interleave_samples=_switch(len(inputs) == 2),
                    get_processed_data="DISABLED",
                    buffer_timeout=round(1000 * min(_POLL_SECONDS, layout.patience)),
                    acquisition_controller=self,
                )
        except Exception as error:  # raised again on the caller's thread
            self._error = error
        finally:
            self._ended.set()
            self._started.set()

    @contextmanager
    def _adapted(self) -> Iterator[None]:
        card, log = self._card, logging.getLogger(dll_wrapper.__name__)
        with ExitStack() as undo:
            undo.callback(card.clear_buffers)
            undo.callback(setattr, card, "api", card.api)
            card.api = self._api
            if sys.platform != "win32":
                card.allocate_and_post_buffer = self._post_buffer
                undo.callback(delattr, card, "allocate_and_post_buffer")
            log.addFilter(_is_no_poll)
            undo.callback(log.removeFilter, _is_no_poll)
            yield

    def _post_buffer(self, sample_type: Any, size_bytes: int) -> Any:
        number = len(self._card.buffer_list)
        return self._pool.post(self._api, self._api.handle, number, sample_type, size_bytes)

    def _raise_any_error(self) -> None:
        error, name, layout = self._error, self._card.name, self._layout
        if error is None:
            return
        done = f"{self._filled * layout.per_buffer:,} of {layout.records:,} records"
        if isinstance(error, QeedError):
            problem = str(error)
        elif _has_code(error, _WAIT_TIMEOUT):
            problem = (
                f"timed out after {done}, with too few triggers in {show(layout.patience, 's')}. "
                "Check the marker's cable to TRIG IN, and that trigger_level is below its height."
            )
        elif _has_code(error, _BUFFER_OVERFLOW):
            problem = (
                f"the buffers overflowed after {done}, since the computer did not keep up. "
                "Lengthen reset_time, or lower sample_rate."
            )
        else:
            problem = f"the capture failed: {error!r}."
        raise InstrumentError(f"{name}: {problem}") from error


class _AdaptedApi:
    """The card's API during our capture, with what the stock driver has no parameter for."""

    def __init__(self, api: Any, settings: AlazarSettings, layout: Layout) -> None:
        self._api, self._settings, self._layout = api, settings, layout
        self.handle = 0
        self.ticks: set[float] = set()
        self.is_cancelled = False
        self.triggers_due = math.inf

    def __getattr__(self, name: str) -> Any:
        return getattr(self._api, name)

    def before_async_read(self, handle: int, *arguments: int) -> None:
        api, (*sizes, flags), self.handle = self._api, arguments, handle
        api.abort_async_read(handle)  # a script that crashed may have left a capture running
        api.set_parameter(handle, 0, AlazarParameter.SET_DATA_FORMAT, _UNSIGNED)
        if self._settings.card.bits > 8:
            api.set_parameter(handle, 0, AlazarParameter.PACK_MODE, PackMode.PACK_DEFAULT)
        footers = _ENABLE_RECORD_FOOTERS if self._settings.reads_footers else 0
        api.before_async_read(handle, *sizes, flags | footers)

    def start_capture(self, handle: int) -> None:
        if self._settings.reads_footers:
            samples, asked = ctypes.c_long(), AlazarParameter.GET_SAMPLES_PER_TIMESTAMP_CLOCK
            self._api.get_parameter(handle, 0, asked, ctypes.pointer(samples))
            # The vendor's recorded footers seem to count samples, and not cycles of this clock.
            self.ticks = {1 / self._layout.rate, samples.value / self._layout.rate}
        self._api.start_capture(handle)

    def wait_async_buffer_complete(self, *arguments: Any) -> None:
        """In short waits, since none can be interrupted. Time counts only once the AWG runs."""
        began = time.monotonic()
        while not self.is_cancelled:
            is_last = time.monotonic() > max(began, self.triggers_due) + self._layout.patience
            try:
                self._api.wait_async_buffer_complete(*arguments)
            except RuntimeError as error:
                if is_last or not _has_code(error, _WAIT_TIMEOUT):
                    raise
            else:
                return
        raise InstrumentError("the capture was aborted.")


def _happens(event: threading.Event, seconds: float) -> bool:
    """On Windows, Ctrl-C does not end one long wait."""
    deadline = time.monotonic() + seconds
    while not event.wait(_POLL_SECONDS):
        if time.monotonic() > deadline:
            return False
    return True


def _switch(is_on: bool) -> str:
    return "ENABLED" if is_on else "DISABLED"


def _has_code(error: Exception, code: int) -> bool:
    return str(error).startswith(f"error {code}:")


def _is_no_poll(record: logging.LogRecord) -> bool:
    return f"code {_WAIT_TIMEOUT} " not in record.getMessage()
