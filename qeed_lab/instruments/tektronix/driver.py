"""What the Tektronix drivers share: a list of named waveforms, of which only some are ours."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qeed_lab.compiler.program import Program, Waveform
from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.files.text import PathLike
from qeed_lab.instruments.awg import AwgSettings
from qeed_lab.instruments.output_settings import Leftover, OutputSetting
from qeed_lab.instruments.parameters import Settings
from qeed_lab.instruments.scpi.awg import ScpiAwg, waits_for_triggers
from qeed_lab.instruments.scpi.link import scpi_string
from qeed_lab.instruments.scpi.setting import Need, Setting, need
from qeed_lab.instruments.tektronix import output_settings as table
from qeed_lab.units import show

DEFAULT_PREFIX = "qeed"
_SAMPLES_PER_BLOCK = 1 << 21
_QUERIES_PER_MESSAGE = 100
_STOPPED, _WAITING, _RUNNING = 0, 1, 2
_SWITCH_WORDS = {"ON": "1", "OFF": "0"}
# Old waveforms stay for the next sweep, but a long list slows the instrument down.
_MOST_KEPT_WAVEFORMS = 4000
_MOST_KEPT_SAMPLES = 50_000_000
# In time-outs. A start loads the whole sequence into the hardware; QCoDeS allows it 180 s.
_EFFORT_TO_START = 17


class Ranges(NamedTuple):
    """(lowest, highest) of each setting. The amplitude is peak to peak."""

    sample_rate: tuple[float, float]
    amplitude: tuple[float, float]
    offset: tuple[float, float]


def waveform_name(prefix: str, waveform: Waveform) -> str:
    return f"{prefix}_{waveform.digest[:16]}_{len(waveform.codes):x}"


def _markers_used(program: Program) -> list[tuple[int, int]]:
    """As (channel, marker)."""
    bits: dict[int, int] = {}
    for number, wave in {pair for entry in program.entries for pair in entry.waveforms.items()}:
        if wave.markers is not None:
            bits[number] = bits.get(number, 0) | int(np.bitwise_or.reduce(wave.markers))
    return [(n, bit + 1) for n in sorted(bits) for bit in range(8) if bits[n] >> bit & 1]


def _write_with(
    settings: Settings[AwgSettings], write: Callable[..., Path], program: Program, path: PathLike
) -> Path:
    """It takes the settings and not the driver, which may be closed before the file is written."""
    level, clock = settings.record.trigger_level, settings.record.reference_clock
    return write(program, path, trigger_level=level, reference_clock=clock)


class TektronixAwg(ScpiAwg):
    """Everything that we put on the instrument is named `prefix`_..., and nothing else is touched.

    A waveform's name holds a digest of its content. The sequence is deleted before any waveform is
    written and made only after all are confirmed, so its presence proves that they are whole.
    Held outputs are parked on a waveform of zeros, which is deleted last: while that is there, the
    sequence proves nothing.
    """

    offset_step: ClassVar[float | None] = 1e-3
    _first_list_position: ClassVar[int]
    _file_ending: ClassVar[str]
    _reference: ClassVar[OutputSetting]

    def __init__(
        self, name: str, address: Any = None, prefix: str = DEFAULT_PREFIX, **settings: Any
    ) -> None:
        if not isinstance(prefix, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,5}", prefix):
            raise InputError(
                f"prefix: received {quoted(prefix)}, but needs 1 to 6 letters or digits."
            )
        super().__init__(name, address, **settings)
        self._prefix = prefix
        self._our_names = re.compile(rf"{prefix}_[0-9a-f]{{16}}_([0-9a-f]+)")
        self._found_altered = False
        # The vendor's file also carries this AWG's trigger level and reference clock.
        write = partial(_write_with, self._settings, self.writers[self._file_ending])
        self.writers = MappingProxyType({**self.writers, self._file_ending: write})  # type: ignore[misc]

    def read_back(self, program: Program) -> bool:
        with self._stopping_on_failure("reading back"):
            self.connect()
            present = self._our_waveforms()
            # A query about something that is missing gets no reply, so the order matters.
            same = (
                self._is_as_needed(program)
                and self._has_our_sequence()
                and self._holds_sequence(program)
                and all(self._is_whole(wave, present) for wave in program.waveforms.values())
            )
        self._found_altered |= not same
        return same

    def still_holds(self, program: Program) -> bool:
        """The names in the sequence vouch for the samples, which need not be fetched."""
        with self._stopping_on_failure("reading back"):
            return (
                self._is_as_needed(program)
                and self._has_our_sequence()
                and self._holds_sequence(program)
            )

    def remove(self, program: Program) -> None:
        """Also deletes the waveforms kept from our earlier uploads."""
        self._loaded = None
        with self._stopping_on_failure("removing the sequence"):
            self.connect()
            self._log_old_errors()
            if self._has_our_sequence():
                self._ours |= program.outputs.keys()
                self._stop()
                self._delete_sequence()
            self._delete(self._our_waveforms())
            self._check_errors("deleting our waveforms")
        self._ours, self._holding = set(), frozenset()

    @abstractmethod
    def _ranges(self) -> Ranges: ...

    @abstractmethod
    def _shared_needs(self, program: Program) -> Iterator[Need]:
        """The clock's source comes before the rate, which an external clock would fix."""

    @abstractmethod
    def _channel_needs(self, program: Program, number: int) -> Iterator[Need]: ...

    @abstractmethod
    def _waiting_settings(self, program: Program) -> Iterator[Setting]:
        """The trigger input, and what the outputs do until a trigger comes."""

    @abstractmethod
    def _has_our_sequence(self) -> bool: ...

    @abstractmethod
    def _delete_sequence(self) -> None: ...

    @abstractmethod
    def _park(self, program: Program, name: str) -> None:
        """Put held outputs on this waveform and give up the last sequence, to load `program`."""

    @abstractmethod
    def _send_waveform(self, name: str, waveform: Waveform) -> None: ...

    @abstractmethod
    def _send_sequence(self, program: Program) -> None: ...

    @abstractmethod
    def _holds_waveform(self, waveform: Waveform) -> bool: ...

    @abstractmethod
    def _holds_sequence(self, program: Program) -> bool: ...

    def _needs(self, program: Program) -> Iterator[Need]:
        yield from self._shared_needs(program)
        for number in program.outputs:
            yield from self._channel_needs(program, number)
            if self.channel_count > 1:
                yield need(table.SKEW, 0, number)
        for number, marker in _markers_used(program):
            yield need(table.MARKER_DELAY, 0, number, marker)
        if waits_for_triggers(program):
            yield from map(self._with_its_row, self._waiting_settings(program))

    def _with_its_row(self, setting: Setting) -> Need:
        name = re.sub(r"^OUTPut\d+", "OUTPut{n}", setting.header)
        return next(row for row in self.output_settings if name.startswith(row.name)), setting

    def _obstacles(self, program: Program) -> Iterator[Leftover]:
        yield from super()._obstacles(program)
        threshold = table.MARKER_THRESHOLD
        for number, marker in _markers_used(program):
            for row, side in (table.MARKER_HIGH, "above"), (table.MARKER_LOW, "below"):
                volts = self._link.ask_number(f"{(name := row.name.format(n=number, m=marker))}?")
                if (volts >= threshold) != (side == "above"):
                    yield Leftover(row, name, show(volts, "V"), f"{side} {show(threshold, 'V')}")

    def _clock(self) -> str:
        """No query shows the lock. A start without one is an error."""
        source = self._link.ask(f"{self._reference.name}?").upper()
        return "internal" if source.startswith("INT") else f"external ({source})"

    def _check(self, program: Program) -> None:
        super()._check(program)
        self._check_ranges(program)

    def _check_ranges(self, program: Program) -> None:
        ranges = self._ranges()
        values = [("sample_rate", program.sample_rate, ranges.sample_rate, "S/s")]
        for number, output in program.outputs.items():
            values.append((f"ch{number} amplitude", output.amplitude, ranges.amplitude, "V"))
            values.append((f"ch{number} offset", output.offset, ranges.offset, "V"))
        for what, value, (low, high), unit in values:
            if not low <= value <= high:
                lowest = "only" if low == high else f"{show(low, unit)} to"
                raise InputError(
                    f"{self.name}: {what} is {show(value, unit)}, but this instrument takes "
                    f"{lowest} {show(high, unit)}. Correct the station file."
                )

    def _load(self, program: Program) -> None:
        present = self._make_room(program)
        self._check_errors("clearing the last sequence")
        self._found_altered = False
        self._set_as_needed(program)
        for waveform in program.waveforms.values():
            if (name := self._name_of(waveform)) not in present:
                self._send_waveform(name, waveform)
        self._check_errors("receiving waveforms")
        self._send_sequence(program)
        self._link.ask("*OPC?")
        if self._holding:
            self._check_errors("loading the sequence")  # or a held output might still be parked
            self._delete([self._parking_name])

    def _send_start(self, program: Program) -> None:
        self._switch_outputs(on=True)
        self._finish("AWGControl:RUN", effort=_EFFORT_TO_START)
        try:
            self._check_errors("starting")
        except InstrumentError as error:
            if not self._link.is_open or self._clock() == "internal":
                raise
            raise InstrumentError(
                f"{error} {self._reference.name} is external: check that the reference arrives."
            ) from None
        self._await("AWGControl:RSTate?", self._started_states(program), "starting")

    def _faults(self, program: Program) -> list[str]:
        has_stopped = self._link.ask_number("AWGControl:RSTate?") == _STOPPED
        return ["it stopped"] * has_stopped + super()._faults(program)

    def _started_states(self, program: Program) -> tuple[int, ...]:
        if not waits_for_triggers(program):
            return (_RUNNING,)
        # Another AWG of ours starts later, but triggers from outside may be coming already.
        return (_WAITING, _RUNNING) if self.settings.trigger == "external" else (_WAITING,)

    def _send_stop(self) -> None:
        self._switch_outputs(on=False)
        self._finish("AWGControl:STOP")
        self._await("AWGControl:RSTate?", (_STOPPED,), "stopping")

    def _stop_sparing_others(self) -> None:
        """There is one run for all channels, so it goes on while anyone else's output is on."""
        self._holding = frozenset()
        self._log_old_errors()
        self._switch_outputs(on=False)
        self._check_errors("switching off")
        if not self._live_channels():
            self._stop()

    def _live_channels(self) -> set[int]:
        states = self._ask_words([f"OUTPut{number}:STATe?" for number in self._channels])
        return {n for n, state in zip(self._channels, states, strict=True) if state == "1"}

    def _switch_outputs(self, *, on: bool) -> None:
        for number in sorted(self._ours - self._holding):
            self._link.write(f"OUTPut{number}:STATe {int(on)}")

    @property
    def _parking_name(self) -> str:
        return f"{self._prefix}_{0:016x}_{self.limits.min_length:x}"

    def _name_of(self, waveform: Waveform) -> str:
        return waveform_name(self._prefix, waveform)

    def _blocks(self, name: str, length: int) -> Iterator[tuple[str, slice]]:
        """For each piece that goes in one message: its name, start and size, and its samples."""
        for start in range(0, length, _SAMPLES_PER_BLOCK):
            size = min(_SAMPLES_PER_BLOCK, length - start)
            yield f"{scpi_string(name)},{start},{size}", slice(start, start + size)

    def _ask_each(self, queries: Sequence[str]) -> list[str]:
        """The replies without their quotes, from few round trips."""
        replies = []
        for first in range(0, len(queries), _QUERIES_PER_MESSAGE):
            some = queries[first : first + _QUERIES_PER_MESSAGE]
            found = re.findall(r'"((?:[^"]|"")*)"|([^;"\s]+)', self._link.ask(";:".join(some)))
            if len(found) != len(some):
                self._link.abandon()
                raise InstrumentError(
                    f"{self.name} answered {len(found)} of {len(some)} queries such as {some[0]}. "
                    "Check that nobody else is changing it, and try again."
                )
            replies += [text or word for text, word in found]
        return replies

    def _ask_words(self, queries: list[str]) -> list[str]:
        """Switches as 1 and 0: some firmware says ON and OFF."""
        return [_SWITCH_WORDS.get(reply, reply) for reply in self._ask_each(queries)]

    def _list(self, branch: str) -> list[str]:
        """Names one by one: the reply to LIST? may be cut off at 1000 characters."""
        size, first = int(self._link.ask_number(f"{branch}:SIZE?")), self._first_list_position
        return self._ask_each([f"{branch}:NAME? {first + n}" for n in range(size)])

    def _our_waveforms(self) -> dict[str, int]:
        """Their lengths by name, oldest first."""
        matches = map(self._our_names.fullmatch, self._list("WLISt"))
        return {match[0]: int(match[1], 16) for match in matches if match}

    def _is_whole(self, waveform: Waveform, present: dict[str, int]) -> bool:
        name = self._name_of(waveform)
        return (
            name in present
            and self._link.ask_number(f"WLISt:WAVeform:LENGth? {scpi_string(name)}")
            == len(waveform.codes)
            and self._holds_waveform(waveform)
        )

    def _make_room(self, program: Program) -> set[str]:
        """Delete what is ours and is doubtful or in the way; return what can be used again."""
        lengths, has_sequence = self._our_waveforms(), self._has_our_sequence()
        vouched_for = has_sequence and self._parking_name not in lengths
        if self._holding:
            zeros = Waveform(np.zeros(self.limits.min_length, np.int16), 1)
            self._send_waveform(self._parking_name, zeros)
            self._check_errors("receiving the idle waveform")
            self._park(program, self._parking_name)
        elif has_sequence:
            self._delete_sequence()
        if not vouched_for or self._found_altered:
            self._delete(lengths)
            return set()
        needed = set(map(self._name_of, program.waveforms.values()))
        spare = [name for name in lengths if name not in needed]
        wanted = sum(len(waveform.codes) for waveform in program.waveforms.values())
        room = min(self.limits.memory - wanted, _MOST_KEPT_SAMPLES)
        most, kept = min(len(spare), _MOST_KEPT_WAVEFORMS - len(needed)), 0
        while kept < most and lengths[spare[-1 - kept]] <= room:
            room -= lengths[spare[-1 - kept]]
            kept += 1
        self._delete(spare[: len(spare) - kept])
        return needed & lengths.keys()

    def _delete(self, names: Iterable[str]) -> None:
        for name in names:
            self._link.write(f"WLISt:WAVeform:DELete {scpi_string(name)}")
