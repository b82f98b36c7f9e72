"""The functions of the vendor's library, for one emulated card."""

import ctypes
import re
import time
from collections import deque
from copy import deepcopy
from typing import Any

import numpy as np
from qcodes.instrument_drivers.AlazarTech.constants import (
    ERROR_CODES,
    AlazarParameter,
    Capability,
    ReturnCode,
)

from qeed_lab.simulator.emulators.alazar import state as codes
from qeed_lab.simulator.emulators.alazar.recording import Recording, Source, Trigger
from qeed_lab.simulator.emulators.alazar.state import BOARDS, Engine, Input, State, Transfer

HANDLE = 1
_FAILED, _INVALID_DATA, _NOT_READY, _WAIT_TIMEOUT, _OVERFLOW = 513, 574, 573, 579, 582
_POLL_SECONDS = 0.002


class _Refusal(Exception):
    """Holds the library's return code."""


class Card:
    """`source` gives the triggers and the volts.

    Tests may change `trigger`, and set `overflows_after` to a number of buffers.
    """

    def __init__(self, source: Source, model: str = "ATS9360") -> None:
        self.source, self.board, self.state = source, BOARDS[model], State()
        self.trigger = Trigger()
        self.overflows_after: int | None = None
        self._transfer: Transfer | None = None
        self._recording: Recording | None = None
        self._posted: deque[tuple[int, int]] = deque()
        self._filled = 0

    @property
    def is_capturing(self) -> bool:
        return self._recording is not None

    def call(self, function: str, *arguments: Any) -> int | None:
        words = re.findall("[A-Z]+(?![a-z])|[A-Z][a-z]+", function.removeprefix("Alazar"))
        try:
            result: int | None = getattr(self, "_" + "_".join(words).lower())(*arguments)
        except _Refusal as refusal:
            (code,) = refusal.args
            text = ERROR_CODES[ReturnCode(code)]
            raise RuntimeError(f"error {code}: {text} from function {function}") from None
        return result

    def _get_board_by_system_id(self, system: int, board: int) -> int:
        return HANDLE if (system, board) == (1, 1) else 0

    def _get_board_kind(self, handle: int) -> int:
        return self.board.kind

    def _get_channel_info(self, handle: int, memory: Any, bits: Any) -> None:
        memory[0], bits[0] = 2**28, self.board.bits

    def _get_sdk_version(self, *parts: Any) -> None:
        parts[0][0] = 7

    _get_driver_version = _get_sdk_version

    def _get_cpld_version(self, handle: int, major: Any, minor: Any) -> None:
        major[0], minor[0] = self.board.firmware

    def _query_capability(self, handle: int, capability: int, reserved: int, value: Any) -> None:
        major, minor = self.board.firmware
        value[0] = major << 16 | minor << 24 if capability == Capability.ASOPC_TYPE else 0

    def _read_register(self, handle: int, offset: int, value: Any, password: int) -> None:
        value[0] = self.state.registers.get(offset, 0)

    def _write_register(self, handle: int, offset: int, value: int, password: int) -> None:
        self.state.registers[offset] = value

    def _get_parameter(self, handle: int, channel: int, parameter: int, value: Any) -> None:
        _need(parameter == AlazarParameter.GET_SAMPLES_PER_TIMESTAMP_CLOCK)
        value[0] = self._transfer.samples_per_clock if self._transfer else 16

    def _set_parameter(self, handle: int, channel: int, parameter: int, value: int) -> None:
        if parameter == AlazarParameter.SET_DATA_FORMAT:
            self.state.is_signed = bool(value)
        else:
            _need(parameter == AlazarParameter.PACK_MODE and self.board.streams)
            self.state.is_packed = bool(value)

    def _set_capture_clock(
        self, handle: int, source: int, rate: int, edge: int, decimation: int
    ) -> None:
        if source == codes.INTERNAL_CLOCK:
            _need(rate in codes.RATES)
            self.state.rate = codes.RATES[rate] * 1e6
        else:
            _need(source == codes.LOCKED_CLOCK and rate % 10**6 == 0)
            _need(decimation in (0, 1, 2, 4) or decimation % 10 == 0)
            self.state.rate = rate / max(decimation, 1)

    def _input_control(
        self, handle: int, channel: int, coupling: int, full_scale: int, impedance: int
    ) -> None:
        was = self.state.inputs[channel]
        scale = codes.INPUT_RANGES[full_scale]
        self.state.inputs[channel] = Input(coupling, scale, impedance, was.is_filtered)

    def _set_bw_limit(self, handle: int, channel: int, flag: int) -> None:
        self.state.inputs[channel] = self.state.inputs[channel]._replace(is_filtered=bool(flag))

    def _set_trigger_operation(self, handle: int, operation: int, *engines: int) -> None:
        by_letter = {engines[k]: Engine(*engines[k + 1 : k + 4]) for k in (0, 4)}
        used = {0: (0,), 1: (1,), 2: (0, 1)}.get(operation, ())
        self.state.engines = tuple(by_letter[k] for k in used if k in by_letter)

    def _set_external_trigger(self, handle: int, coupling: int, full_scale: int) -> None:
        self.state.trigger_range = codes.TRIGGER_RANGES[full_scale]

    def _set_trigger_delay(self, handle: int, samples: int) -> None:
        _need(samples < 10**7)
        self.state.delay = samples

    def _set_trigger_time_out(self, handle: int, ticks: int) -> None:
        self.state.timeout_ticks = ticks

    def _configure_aux_io(self, handle: int, mode: int, parameter: int) -> None:
        self.state.aux_mode = mode

    def _set_record_size(self, handle: int, before: int, after: int) -> None:
        _need(before == 0 and after >= 256 and after % self.board.record_step == 0)
        self.state.samples = after

    def _before_async_read(self, handle: int, mask: int, offset: int, *sizes: int) -> None:
        _need(not self.is_capturing, _FAILED)
        transfer = Transfer(tuple(bit for bit in (1, 2) if mask & bit), *sizes)
        _need(offset == 0 and transfer.samples == self.state.samples)
        _need(bool(transfer.flags & codes.NPT))
        self._transfer, self._filled = transfer, 0

    def _post_async_buffer(self, handle: int, address: int, size: int) -> None:
        _need(self._transfer is not None, _FAILED)
        self._posted.append((address, size))

    def _start_capture(self, handle: int) -> None:
        if self._transfer is None:
            raise _Refusal(_FAILED)
        settings = self.board, deepcopy(self.state), self._transfer
        self._recording = Recording(self.source, self.trigger, *settings)

    def _wait_async_buffer_complete(self, handle: int, address: int, milliseconds: int) -> None:
        recording, transfer = self._recording, self._transfer
        if not (recording and transfer and self._posted and self._posted[0][0] == address):
            raise _Refusal(_NOT_READY)
        _need(self._filled != self.overflows_after, _OVERFLOW)
        size = self._posted[0][1]
        words = np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(address))
        words = words.view(recording.word)
        _need(len(words) == transfer.per_buffer * transfer.samples * len(transfer.channels))
        deadline = time.monotonic() + milliseconds / 1000
        while self._filled * transfer.per_buffer >= transfer.records or not recording.fill(words):
            _need(time.monotonic() < deadline, _WAIT_TIMEOUT)
            time.sleep(_POLL_SECONDS)
        self._posted.popleft()
        self._filled += 1

    def _abort_async_read(self, handle: int) -> None:
        self._transfer = self._recording = None
        self._posted.clear()


def _need(holds: bool, code: int = _INVALID_DATA) -> None:
    if not holds:
        raise _Refusal(code)
