"""Keysight Trueform 33500B and 33600A with two channels. Many limits are unverified."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, cast

from qcodes.parameters import Parameter

from qeed_lab.compiler.program import AwgLimits, Program
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.files.schema import Measured
from qeed_lab.instruments.awg import AwgSettings
from qeed_lab.instruments.keysight import output_settings as table
from qeed_lab.instruments.keysight.memory import EFFORT_OF_A_STEP, TrueformMemory
from qeed_lab.instruments.keysight.program import TrueformProgram, for_trueform
from qeed_lab.instruments.keysight.span import LOWEST_AMPLITUDE
from qeed_lab.instruments.output_settings import Leftover, refuse
from qeed_lab.instruments.scpi.awg import waits_for_triggers
from qeed_lab.instruments.scpi.link import SERVED_BY
from qeed_lab.instruments.scpi.setting import Need, Setting
from qeed_lab.units import Kind, show

_LEAD_IN = Kind("a lead-in", "s", "20 ms", 0, 1, signed=False, likely_units=("ms",))
_TOP_VOLTS = 5.0
# The FREQuency bit of the questionable data register.
_LOST_LOCK = 32
_NOT_LOCKED = "external, but not locked"


class TrueformSettings(AwgSettings):
    lead_in: Annotated[float, Measured(_LEAD_IN)] = 20e-3
    """A rest before the first point of each pass, during which a start frees both channels."""


class _Trueform(TrueformMemory):
    """The instrument always runs: a start lets our channels go from a step that waits.

    A held output rests on the function DC, which puts out the offset whatever is in the memory.
    """

    settings_type = TrueformSettings
    channel_count = 2
    offset_step = 1e-3
    _top_rates: ClassVar[Mapping[str, float]]
    _extended_memory: ClassVar[int]

    lead_in: Parameter
    _idle_levels: Mapping[int, float]

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> TrueformProgram:
        lead_in = cast(TrueformSettings, self.settings).lead_in
        program = super().compile(schedules, setup)
        self._check_ranges(program)
        if self._trigger_levels is None and waits_for_triggers(program):
            note = f"{self.name}'s trigger input takes TTL levels, so trigger_level has no effect"
            program = replace(program, notes=(*program.notes, note))
        return for_trueform(program, self.limits, lead_in)

    def read_back(self, program: TrueformProgram) -> bool | None:
        """Samples cannot be read, so this can only find that something is missing."""
        with self._stopping_on_failure("reading back"):
            self.connect()
            return None if self._is_selected(program) and self._is_as_needed(program) else False

    def _is_model(self, reported: str) -> bool:
        return reported in self._top_rates

    def _ask_limits(self) -> AwgLimits:
        if "MEM" not in re.findall(r"\w+", self._link.ask("*OPT?").upper()):
            return self.data_sheet
        size = self._extended_memory
        return replace(self.data_sheet, memory=size, max_length=size)

    def _check(self, program: Program) -> None:
        if not isinstance(program, TrueformProgram):
            raise InputError(f"the program was compiled for another AWG than {self.name}.")
        super()._check(program)
        self._check_ranges(program)

    def _needs(self, program: Program) -> Iterable[Need]:
        return table.needs(cast(TrueformProgram, program), self.settings, self.output_settings)

    def _obstacles(self, program: Program) -> Iterator[Leftover]:
        program = cast(TrueformProgram, program)
        yield from super()._obstacles(program)
        if self.settings.reference_clock is None:
            yield from self._missing_lock()
        for number in program.outputs:
            yield from self._limit_in_the_way(program, number)
        if program.marker_channel and (source := self._sync_source()) not in program.outputs:
            in_use = self._is_on("OUTPut:SYNC") and self._is_on(f"OUTPut{source}")
            if in_use and source not in self._ours:
                found = f"channel {source}, which is on and is not ours"
                row = table.SYNC_SOURCE
                yield Leftover(row, row.name, found, f"channel {program.marker_channel}")

    def _limit_in_the_way(self, program: TrueformProgram, number: int) -> Iterator[Leftover]:
        """Somebody set it to guard a load, so it stays."""
        name = table.VOLTAGE_LIMIT.name.format(n=number)
        if not self._is_on(f"{name}:STATe"):
            return
        low, high = (self._link.ask_number(f"{name}:{end}?") for end in ("LOW", "HIGH"))
        amplitude, offset, _ = program.spans[number]
        ends = offset - amplitude / 2, offset + amplitude / 2
        if not self._is_set(Setting(f"OUTPut{number}:LOAD", 50)):
            yield Leftover(table.VOLTAGE_LIMIT, name, "on for another load than 50 ohm", "off")
        elif ends[0] < low or ends[1] > high:
            found, needed = (" to ".join(show(v, "V") for v in e) for e in ((low, high), ends))
            yield Leftover(table.VOLTAGE_LIMIT, name, found, f"at least {needed}")

    def _clock(self) -> str:
        if self._is_set(Setting("ROSCillator:SOURce:CURRent", "EXT")):
            return "locked to the external reference"
        is_wanted = self._is_set(Setting("ROSCillator:SOURce", "EXT"))
        insists = is_wanted and not self._is_on("ROSCillator:SOURce:AUTO")
        return _NOT_LOCKED if insists else "internal"

    def _missing_lock(self) -> Iterator[Leftover]:
        if self._clock() == _NOT_LOCKED:
            needed = "locked to 10 MHz at its reference input, or set to internal"
            yield Leftover(table.REFERENCE, table.REFERENCE.name, _NOT_LOCKED, needed)

    def _check_ranges(self, program: Program) -> None:
        model = (self._identity["model"] or "").upper()
        top_rate = self._top_rates.get(model, max(self._top_rates.values()))
        if program.sample_rate > top_rate:
            raise InputError(
                f"{self.name}: sample_rate is {show(program.sample_rate, 'S/s')}, but this "
                f"instrument takes up to {show(top_rate, 'S/s')}. Correct the station file."
            )
        for number, output in program.outputs.items():
            peak = abs(output.offset) + output.amplitude / 2
            if output.amplitude < LOWEST_AMPLITUDE or peak > _TOP_VOLTS:
                raise InputError(
                    f"{self.name}: ch{number} has an amplitude of {show(output.amplitude, 'V')} "
                    f"and reaches {show(peak, 'V')}, but this instrument needs 1 mV or more and "
                    "reaches 5 V at most. Correct the station file."
                )

    def _load(self, program: Program) -> None:
        program = cast(TrueformProgram, program)
        # Both channels are examined before either is changed.
        reusable = {number: self._reusable(program, number) for number in program.outputs}
        swapped = self._link.ask("FORMat:BORDer?").upper().startswith("SWAP")
        if program.marker_channel:
            self._link.write("OUTPut:SYNC OFF")
        self._set_as_needed(program)
        self._check_lock()
        for number, present in reusable.items():
            if present is None:
                self._clear(number)
            self._check_errors(f"preparing channel {number}")
            self._send(program, number, present or set(), swapped=swapped)
            self._select(program, number)

    def _check_lock(self) -> None:
        if self.settings.reference_clock != "external":
            refuse(self.name, self._missing_lock())
        elif not self._is_set(Setting("ROSCillator:SOURce:CURRent", "EXT")):
            raise InstrumentError(
                f"{self.name} is not locked to the external reference. Check that 10 MHz arrives "
                "at its reference input, or set reference_clock to internal."
            )

    def _select(self, program: TrueformProgram, number: int) -> None:
        """The rest comes after the sequence, since selecting one may change it."""
        source, effort = f"SOURce{number}", EFFORT_OF_A_STEP * len(program.entries)
        name = program.sequence(number)[0]
        self._link.write(f'{source}:FUNCtion:ARBitrary "{name}"', effort=effort)
        wanted = [
            Setting(f"{source}:FUNCtion:ARBitrary:FILTer", "NORM"),
            Setting(f"{source}:FUNCtion:ARBitrary:SRATe", program.sample_rate, 1e-6),
        ]
        for setting in wanted:
            self._link.write(setting.command)
        if number not in self._holding:
            self._link.write(_to_sequence(program, number))
            wanted += _levels(program, number)
        self._check_errors(f"setting up channel {number}")
        for setting in wanted:
            self._confirm(setting)

    def _send_start(self, program: Program) -> None:
        program = cast(TrueformProgram, program)
        # Otherwise switching on would send the sample whatever was chosen since, such as a sine.
        if not self._is_selected(program):
            raise InstrumentError(f"{self.name} no longer has our sequence selected. Upload again.")
        self._check_lock()
        self._send_stop()
        self._idle_levels = {number: program.outputs[number].offset for number in program.held}
        # Each channel goes back to its first step, and waits at rest until all is ready.
        self._link.write(_for_each(program, "TRIGger{0}:SOURce BUS;:SOURce{0}:FUNCtion DC"))
        self._link.write(";:".join(_to_sequence(program, number) for number in program.outputs))
        self._check_errors("starting")
        for number in program.outputs:
            for setting in _levels(program, number):
                self._confirm(setting)
        sync = ";:OUTPut:SYNC ON" if program.marker_channel else ""
        self._link.write(_for_each(program, "OUTPut{} ON") + sync)
        self._check_errors("starting")
        self._has_lost_lock()  # forget what happened before
        if waits_for_triggers(program):
            self._finish(_for_each(program, "TRIGger{}:SOURce EXT"))
        else:
            self._let_go(program)
        self._check_errors("starting")

    def _let_go(self, program: TrueformProgram) -> None:
        """Two channels leave on one trigger, and must run free before they meet the wait again."""
        run_free = _for_each(program, "TRIGger{}:SOURce IMM")
        if len(program.outputs) == 1:
            self._finish(run_free)
            return
        began = time.perf_counter()
        self._link.ask(f"*TRG;:{run_free};*OPC?")
        took = time.perf_counter() - began
        one_pass = sum(e.length * e.repeats for e in program.entries) / program.sample_rate
        if took <= one_pass:
            return
        trouble = (
            f"took {show(took, 's', 3)} to start both channels, longer than the "
            f"{show(one_pass, 's', 3)} of one pass, so they may be out of step. "
            "Raise lead_in in the station file."
        )
        if program.lead_in:
            raise InstrumentError(f"{self.name} {trouble}")
        if not self._link.address.startswith(SERVED_BY):
            self.log.warning("it %s", trouble)

    def _has_lost_lock(self) -> bool:
        """Since this was last asked."""
        return bool(int(self._link.ask_number("STATus:QUEStionable:EVENt?")) & _LOST_LOCK)

    def _faults(self, program: Program) -> list[str]:
        faults = super()._faults(program)
        return [*faults, "it lost its external reference"] if self._has_lost_lock() else faults

    def _send_stop(self) -> None:
        # In one message, so that the channels are never out of step with each other.
        commands = [f"OUTPut{number} OFF" for number in sorted(self._ours - self._holding)]
        if self._holding:  # APPLy changes all at once, but would also switch a tripped output on
            commands += [
                f"SOURce{number}:APPLy:DC DEFault,{LOWEST_AMPLITUDE},{self._idle_levels[number]}"
                for number in sorted(self._holding & self._live_channels())
            ]
        if commands:
            self._link.write(";:".join(commands))
        self._switch_our_sync_off()
        self._link.ask("*OPC?")

    def _switch_our_sync_off(self) -> None:
        """The one Sync output belongs to the user of the channel that it follows."""
        if self._sync_source() in self._ours:
            self._link.write("OUTPut:SYNC OFF")

    def _sync_source(self) -> int:
        return 2 if self._is_set(Setting("OUTPut:SYNC:SOURce", "CH2")) else 1

    def _is_selected(self, program: TrueformProgram) -> bool:
        functions = ("ARB", "DC") if program.held else ("ARB",)
        return program.marker_channel in (None, self._sync_source()) and all(
            self._link.ask(f"SOURce{n}:FUNCtion?").upper() in functions
            and self._link.ask(f"SOURce{n}:FUNCtion:ARBitrary?").strip('"').upper()
            == program.sequence(n)[0]
            for n in program.outputs
        )


def _for_each(program: Program, command: str) -> str:
    """One message with the command for each of the program's channels."""
    return ";:".join(map(command.format, program.outputs))


def _levels(program: TrueformProgram, number: int) -> list[Setting]:
    span, voltage = program.spans[number], f"SOURce{number}:VOLTage"
    return [Setting(f"{voltage}:OFFSet", span.offset, 1e-7), Setting(voltage, span.amplitude, 1e-7)]


def _to_sequence(program: TrueformProgram, number: int) -> str:
    """The amplitude and the offset share 5 V. In this order they always fit."""
    first = f"SOURce{number}:VOLTage {LOWEST_AMPLITUDE}", f"SOURce{number}:FUNCtion ARB"
    return ";:".join([*first, *(setting.command for setting in _levels(program, number))])


def _limits(min_length: int, memory: int, bits: int) -> AwgLimits:
    return AwgLimits(
        min_length=min_length,
        max_length=memory,
        granularity=1,
        memory=memory,
        max_steps=512,
        max_repeats=1_000_000,
        bits=bits,
        markers=1,
        markers_cost_bits=False,
    )


class Keysight33500B(_Trueform):
    """The 33512B and 33522B. Experimental."""

    model = "33500B"
    data_sheet = _limits(min_length=8, memory=1_000_000, bits=16)
    _top_rates: ClassVar = {"33512B": 160e6, "33522B": 250e6}
    _extended_memory = 16_000_000
    _trigger_levels = None
    output_settings = (*table.COMMON, table.PHASE_33500B)


class Keysight33600A(_Trueform):
    """The 33612A and 33622A. Experimental."""

    model = "33600A"
    data_sheet = _limits(min_length=32, memory=4_000_000, bits=14)
    _top_rates: ClassVar = {"33612A": 660e6, "33622A": 1e9}
    _extended_memory = 64_000_000
    _trigger_levels = (0.45, 1.9)
    output_settings = (*table.COMMON, table.PHASE_33600A, table.TRIGGER_LEVEL)
