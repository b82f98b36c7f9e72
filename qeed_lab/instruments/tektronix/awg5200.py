"""Tektronix AWG5200 and AWG70000, with waveforms and the sequence sent as SCPI commands."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import MappingProxyType
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.export import WRITERS
from qeed_lab.compiler.program import AwgLimits, ChannelSettings, Program, Waveform
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.ports import IqPortSettings, channels_of
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.instruments.output_settings import Leftover, OutputSetting
from qeed_lab.instruments.scpi.awg import waits_for_triggers
from qeed_lab.instruments.scpi.link import scpi_string
from qeed_lab.instruments.scpi.setting import TRIGGER_TOLERANCE, Need, Setting, need
from qeed_lab.instruments.tektronix import output_settings as table
from qeed_lab.instruments.tektronix.driver import Ranges, TektronixAwg
from qeed_lab.instruments.tektronix.seqx_file import write_seqx
from qeed_lab.units import show

# One real signal has an image at twice the IF from the drive, which must miss every transition.
_LOWEST_IF_WITHOUT_Q = 500e6


class _TektronixAWG5200(TektronixAwg):
    """Holds any number of named sequences; ours is `prefix`_sequence."""

    writers = MappingProxyType({**WRITERS, ".seqx": write_seqx})
    data_sheet = AwgLimits(
        min_length=2400,
        max_length=2_000_000_000,
        granularity=1,
        memory=2_000_000_000,
        max_steps=16383,
        max_repeats=2**20,
        bits=16,
        markers=4,
    )
    output_settings: ClassVar[tuple[OutputSetting, ...]] = table.AWG5200
    _reference = table.CLOCK
    _uncoupled: ClassVar[str] = "NONE"
    _first_list_position = 1
    _file_ending = ".seqx"
    _marker_bits: ClassVar[tuple[int, ...]] = (7, 6, 5, 4)
    _sequencing_options: ClassVar[tuple[str, ...]] = ("SEQ",)
    _options: frozenset[str] = frozenset()

    @property
    def _sequence(self) -> str:
        return f"{self._prefix}_sequence"

    def _ask_limits(self) -> AwgLimits:
        def ask(query: str) -> int:
            return int(self._link.ask_number(query))

        words = self._link.ask("*OPT?").upper().split(",")
        self._options = frozenset(word.strip('" ') for word in words)
        if self._options.isdisjoint(self._sequencing_options):
            self._link.close()
            raise InstrumentError(
                f"{self.name} lacks the sequencing licence (option {self._sequencing_options[0]})."
            )
        return replace(
            self.data_sheet,
            min_length=ask("WLISt:WAVeform:LMINimum?"),
            max_length=ask("WLISt:WAVeform:LMAXimum?"),
            memory=ask("WLISt:WAVeform:LMAXimum?"),
            granularity=ask("WLISt:WAVeform:GRANularity?"),
            max_steps=ask("SLISt:SEQuence:STEP:MAX?"),
            max_repeats=min(ask("SLISt:SEQuence:STEP:RCOunt:MAX?"), self.data_sheet.max_repeats),
        )

    def _ranges(self) -> Ranges:
        return Ranges(
            sample_rate=(298.0, 5e9 if "50" in self._options else 2.5e9),
            amplitude=(0.01, 5.0) if "HV" in self._options else self._usual_amplitudes,
            offset=(-2.0, 2.0),
        )

    @property
    def _usual_amplitudes(self) -> tuple[float, float]:
        """On the path DCHB. Option HV gives its wider range only on the path DCHV."""
        return 0.025, 1.5 if "DC" in self._options else 0.75

    def _shared_needs(self, program: Program) -> Iterator[Need]:
        is_shared = self._others_are_live(program)

        def unless_shared(row: OutputSetting) -> OutputSetting:
            return row if is_shared else replace(row, care="set")

        yield need(table.ALL_OFF, "OFF")
        yield need(table.HUB, "OFF")
        yield need(unless_shared(table.MODE), "AWG")
        if self.channel_count > 1:
            yield need(unless_shared(table.COUPLING), self._uncoupled)
        if clock := self.settings.reference_clock:
            yield need(unless_shared(table.CLOCK), "EFIX" if clock == "external" else "INT")
        yield need(unless_shared(table.SAMPLE_RATE), program.sample_rate)
        yield need(unless_shared(table.CLOCK_PHASE), 0)

    def _others_are_live(self, program: Program) -> bool:
        """An output that an earlier process of ours left on still plays our sequence."""
        others = sorted(self._live_channels() - program.outputs.keys() - self._ours)
        playing = self._ask_each([f"SOURce{number}:CASSet?" for number in others])
        return not all(name.startswith(f"{self._prefix}_") for name in playing)

    def _obstacles(self, program: Program) -> Iterator[Leftover]:
        yield from super()._obstacles(program)
        if not self.settings.reference_clock and self._is_set(Setting(table.CLOCK.name, "EXT")):
            yield Leftover(table.CLOCK, table.CLOCK.name, "an external clock", "INT or EFIX")

    def _channel_needs(self, program: Program, number: int) -> Iterator[Need]:
        output = program.outputs[number]
        yield from self._path_needs(number, output.amplitude)
        yield need(table.RESOLUTION, output.bits, number)
        yield need(table.AMPLITUDE, output.amplitude, number, tolerance=1e-6)
        if any(self._ranges().offset):
            yield need(table.OFFSET, output.offset, number, tolerance=1e-6)
        if number in program.held:
            yield self._with_its_row(Setting(f"OUTPut{number}:SVALue:ANALog:STATe", "ZERO"))
            if not waits_for_triggers(program):  # it also applies for a moment at each start
                yield self._with_its_row(Setting(f"OUTPut{number}:WVALue:ANALog:STATe", "ZERO"))

    def _path_needs(self, number: int, amplitude: float) -> Iterator[Need]:
        """A channel that is on DCHV stays there, since the lab's calibration was made on it."""
        low, high = self._usual_amplitudes
        high_voltage = need(table.PATH, "DCHV", number)
        wants_it = not low <= amplitude <= high or self._is_set(high_voltage[1])
        yield high_voltage if wants_it else need(table.PATH, "DCHB", number)
        yield need(table.DOUBLE_RATE, "OFF", number)
        yield need(table.DAC_MODE, "NRZ", number)

    def _waiting_settings(self, program: Program) -> Iterator[Setting]:
        yield Setting("TRIGger:SOURce", "EXT")
        yield Setting("TRIGger:SLOPe", "POS", selector="ATRigger")
        yield Setting("TRIGger:IMPedance", 50, selector="ATRigger")
        yield Setting("TRIGger:LEVel", self.settings.trigger_level, TRIGGER_TOLERANCE, "ATRigger")
        for number, output in program.outputs.items():
            yield Setting(f"OUTPut{number}:WVALue:ANALog:STATe", "FIRS")
            for marker in range(1, self.data_sheet.bits - output.bits + 1):
                yield Setting(f"OUTPut{number}:WVALue:MARKer{marker}", "LOW")

    def _has_our_sequence(self) -> bool:
        return self._sequence in self._list("SLISt")

    def _delete_sequence(self) -> None:
        self._link.write(f"SLISt:SEQuence:DELete {scpi_string(self._sequence)}")

    def _park(self, program: Program, name: str) -> None:
        for number in sorted(self._holding):
            self._link.write(f"SOURce{number}:CASSet:WAVeform {scpi_string(name)}")
        self._link.ask("*OPC?")
        self._check_errors("parking the held outputs")
        self._delete_sequence()

    def _marker_bytes(self, markers: NDArray[np.uint8]) -> bytes:
        placed = np.zeros_like(markers)
        for marker, bit in enumerate(self._marker_bits):
            placed |= (markers >> marker & 1) << bit
        return placed.tobytes()

    def _send_waveform(self, name: str, waveform: Waveform) -> None:
        samples = waveform.fractions()
        self._link.write(f"WLISt:WAVeform:NEW {scpi_string(name)},{len(samples)}")
        for where, part in self._blocks(name, len(samples)):
            self._link.write(f"WLISt:WAVeform:DATA {where},", samples[part].tobytes())
            if waveform.markers is not None:
                markers = self._marker_bytes(waveform.markers[part])
                self._link.write(f"WLISt:WAVeform:MARKer:DATA {where},", markers)

    def _holds_waveform(self, waveform: Waveform) -> bool:
        for where, part in self._blocks(self._name_of(waveform), len(waveform.codes)):
            data = self._link.ask_block(f"WLISt:WAVeform:DATA? {where}")
            codes = waveform.codes[part]
            # As DAC codes, since the instrument need not keep every bit of a float.
            if len(data) != 4 * len(codes) or not np.array_equal(
                np.rint(np.frombuffer(data, "<f4") * waveform.top_code), codes
            ):
                return False
            if waveform.markers is not None:
                markers = self._link.ask_block(f"WLISt:WAVeform:MARKer:DATA? {where}")
                if markers != self._marker_bytes(waveform.markers[part]):
                    return False
        return True

    def _send_sequence(self, program: Program) -> None:
        sequence, entries = scpi_string(self._sequence), program.entries
        self._link.write(f"SLISt:SEQuence:NEW {sequence},{len(entries)},{len(program.outputs)}")
        for step, entry in enumerate(entries, 1):
            commands = [
                f"TASSet{track}:WAVeform {sequence},{scpi_string(self._name_of(wave))}"
                for track, wave in enumerate(entry.waveforms.values(), 1)
            ]
            if entry.waits:
                commands.append(f"WINPut {sequence},ATRigger")
            if entry.repeats > 1:
                commands.append(f"RCOunt {sequence},{entry.repeats}")
            if step == len(entries):
                commands.append(f"GOTO {sequence},FIRSt")
            self._link.write(";:".join(f"SLISt:SEQuence:STEP{step}:{text}" for text in commands))
        for track, number in enumerate(program.outputs, 1):
            self._link.write(f"SOURce{number}:CASSet:SEQuence {sequence},{track}")

    def _holds_sequence(self, program: Program) -> bool:
        sequence, last = scpi_string(self._sequence), len(program.entries)
        size = self._ask_each(
            [f"SLISt:SEQuence:{what}? {sequence}" for what in ("LENGth", "TRACk")]
        )
        if size != [str(last), str(len(program.outputs))]:
            return False
        expected = {
            f"SOURce{number}:CASSet?": {f"{self._sequence},{track}"}
            for track, number in enumerate(program.outputs, 1)
        }
        for step, entry in enumerate(program.entries, 1):
            fields = {
                f"TASSet{track}": {self._name_of(wave)}
                for track, wave in enumerate(entry.waveforms.values(), 1)
            }
            fields["WINPut"] = {"ATR", "ATRIGGER"} if entry.waits else {"OFF"}
            fields["RCOunt"] = {"1", "ONCE"} if entry.repeats == 1 else {str(entry.repeats)}
            fields["GOTO"] = {"1", "FIRS", "FIRST"} if step == last else {"NEXT"}
            for key, spellings in fields.items():
                expected[f"SLISt:SEQuence:STEP{step}:{key}? {sequence}"] = spellings
        replies = zip(self._ask_each(list(expected)), expected.values(), strict=True)
        return all(reply in spellings for reply, spellings in replies)


class TektronixAWG5202(_TektronixAWG5200):
    """The AWG5200 with two channels."""

    model = "AWG5202"
    channel_count = 2


class TektronixAWG5204(_TektronixAWG5200):
    """The AWG5200 with four channels."""

    model = "AWG5204"
    channel_count = 4


class TektronixAWG5208(_TektronixAWG5200):
    """The AWG5200 with eight channels."""

    model = "AWG5208"
    channel_count = 8


class _TektronixAWG70000(_TektronixAWG5200):
    """The A and B revisions, on the direct output path."""

    data_sheet = replace(_TektronixAWG5200.data_sheet, bits=10, markers=2)
    offset_step = None
    output_settings = table.AWG70000
    _uncoupled = "OFF"
    _marker_bits = (6, 7)
    _sequencing_options = ("03", "SEQ")
    _top_rate: ClassVar[float]

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> Program:
        program = super().compile(schedules, setup)
        self._check_ranges(program)
        return program

    def _path_needs(self, number: int, amplitude: float) -> Iterator[Need]:
        if "AC" in self._options:  # without it, the command is refused
            yield need(table.PATH, "DIR", number)

    def _ranges(self) -> Ranges:
        slower = [rate for key, rate in (("208", 8e9), ("216", 16e9)) if key in self._options]
        top_rate = self._top_rate if "225" in self._options else max(slower, default=self._top_rate)
        return Ranges(sample_rate=(1490.0, top_rate), amplitude=(0.25, 0.5), offset=(0.0, 0.0))


class TektronixAWG70001(_TektronixAWG70000):
    """Its one channel plays the I port alone: a real tone at the IF, whose image stays."""

    model = "AWG70001"
    channel_count = 1
    data_sheet = replace(_TektronixAWG70000.data_sheet, min_length=4800, granularity=2)
    _top_rate = 50e9

    def _channels_for(self, setup: AwgView) -> dict[int, ChannelSettings]:
        """Q is rendered like any channel, and then left out."""
        ports = setup.own_ports.values()
        unwired = {port.q_channel for port in ports if isinstance(port, IqPortSettings)}
        for number in {n for port in ports for n in channels_of(port)[:1]}:
            self.channel_settings(number)
        return dict.fromkeys({1, *unwired}, self.channel_settings(1))

    def _rendered(self, schedules: Iterable[Schedule], setup: AwgView) -> Program:
        both = super()._rendered(map(self._checked_tones, schedules), setup)
        shots = tuple(
            replace(
                shot, entries=tuple(replace(e, waveforms={1: e.waveforms[1]}) for e in shot.entries)
            )
            for shot in both.shots
        )
        return replace(both, outputs={1: both.outputs[1]}, shots=shots)

    def _checked_tones(self, schedule: Schedule) -> Schedule:
        for play in schedule.pulses:
            if abs(frequency := play.carrier.frequency or play.drive_offset) < _LOWEST_IF_WITHOUT_Q:
                raise InputError(
                    f"{play.qubit} has an IF of {show(frequency, 'Hz')}, but {self.name} has no "
                    f"Q channel and needs {show(_LOWEST_IF_WITHOUT_Q, 'Hz')} or more. "
                    "Move lo_frequency further from it."
                )
        return schedule


class TektronixAWG70002(_TektronixAWG70000):
    """The AWG70000 with two channels."""

    model = "AWG70002"
    channel_count = 2
    _top_rate = 25e9
