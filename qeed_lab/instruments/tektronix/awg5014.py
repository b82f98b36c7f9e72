"""Tektronix AWG5014C, with waveforms and the sequence sent as SCPI commands."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from qeed_lab.compiler.export import WRITERS
from qeed_lab.compiler.program import AwgLimits, Program, Waveform, check_capacity
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, quoted
from qeed_lab.instruments.output_settings import Leftover
from qeed_lab.instruments.scpi.link import scpi_string
from qeed_lab.instruments.scpi.setting import TRIGGER_TOLERANCE, Need, Setting, need
from qeed_lab.instruments.tektronix import output_settings as table
from qeed_lab.instruments.tektronix.awg5014_file import sample_words, write_awg
from qeed_lab.instruments.tektronix.awg5014_table import SHORTEST_WAVEFORM, as_sequenced, loop_start
from qeed_lab.instruments.tektronix.driver import Ranges, TektronixAwg

_CHANNELS = (1, 2, 3, 4)
# The list holds 16,200, the predefined ones and other users' among them.
_MOST_WAVEFORMS = 16_000
_NO_FILTER = 9.9e37
_TOP_DIRECT_AMPLITUDE = 0.6
_PLAIN_ELEMENT = ("TWAit 0", "LOOP:INFinite 0", "LOOP:COUNt 1", "GOTO:STATe 0", "JTARget:TYPE OFF")


class TektronixAWG5014C(TektronixAwg):
    """The instrument has one sequence, which drives all four channels.

    An upload is refused while someone else's is loaded or their output is on, unless `take_over`
    is set. Their waveforms stay in the list either way.
    """

    model = "AWG5014C"
    channel_count = len(_CHANNELS)
    writers = MappingProxyType({**WRITERS, ".awg": write_awg})
    data_sheet = AwgLimits(
        min_length=SHORTEST_WAVEFORM,
        max_length=16_200_000,
        granularity=1,
        memory=16_200_000,
        max_steps=8000,
        max_repeats=65536,
        bits=14,
        markers=2,
        markers_cost_bits=False,
    )
    output_settings = table.AWG5014C
    _reference = table.REFERENCE
    _first_list_position = 0
    _file_ending = ".awg"

    def __init__(
        self, name: str, address: Any = None, *, take_over: bool = False, **settings: Any
    ) -> None:
        if not isinstance(take_over, bool):
            raise InputError(f"take_over: received {quoted(take_over)}, but needs true or false.")
        super().__init__(name, address, **settings)
        self._take_over = take_over

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> Program:
        program = super().compile(schedules, setup)
        sequenced = as_sequenced(program)
        check_capacity(len(sequenced.waveforms), _MOST_WAVEFORMS, "waveforms")
        if sequenced is not program:
            check_capacity(len(sequenced.entries), self.limits.max_steps, "sequence steps")
            check_capacity(sequenced.memory, self.limits.memory, "samples of memory")
        self._check_ranges(program)
        return program

    def upload(self, program: Program) -> None:
        super().upload(as_sequenced(program))

    def read_back(self, program: Program) -> bool:
        return super().read_back(as_sequenced(program))

    def still_holds(self, program: Program) -> bool:
        return super().still_holds(as_sequenced(program))

    def _ask_limits(self) -> AwgLimits:
        return self.data_sheet

    def _ranges(self) -> Ranges:
        return Ranges(sample_rate=(10e6, 1.2e9), amplitude=(0.02, 4.5), offset=(-2.25, 2.25))

    def check(self, program: Program) -> None:
        super().check(program)
        with self._stopping_on_failure("looking at its outputs"):
            self._ours |= self._live_channels()  # they lose their waveforms, so they go off

    def _obstacles(self, program: Program) -> Iterator[Leftover]:
        yield from super()._obstacles(program)
        if self._take_over:
            return
        sequenced = self._sequenced_names()
        ours = {*program.outputs, *self._ours, *(channel for channel, _ in sequenced)}
        remedy = "(or put `take_over: true` in the station file)"
        for name in [name for _, name in sequenced if not self._our_names.fullmatch(name)][:1]:
            found = f"in use: it plays {quoted(name)}, which is not ours"
            yield Leftover(table.SEQUENCE, table.SEQUENCE.name, found, f"empty {remedy}")
        for number in sorted(self._live_channels() - ours):
            found = f"in use: channel {number} is on, and is not ours"
            yield Leftover(table.SWITCH, table.SWITCH.name.format(n=number), found, f"off {remedy}")

    def _shared_needs(self, program: Program) -> Iterator[Need]:
        clock = self.settings.reference_clock
        yield need(replace(table.CLOCK_5014, care="set") if clock else table.CLOCK_5014, "INT")
        reference = replace(table.REFERENCE, care="set")
        if clock:
            yield need(reference, "EXT" if clock == "external" else "INT")
        if clock == "external":  # these two are valid only with an external reference
            yield reference, Setting("SOURce1:ROSCillator:TYPE", "FIX")
            yield reference, Setting("SOURce1:ROSCillator:FREQuency", 10e6)
        yield need(table.COUPLING_5014, "OFF")
        yield need(table.HOLD, "OFF")
        yield need(table.SAMPLE_RATE_5014, program.sample_rate)

    def _channel_needs(self, program: Program, number: int) -> Iterator[Need]:
        """A channel stays on the direct path if that will do: the lab chose it for its low noise.

        There the amplifier's settings do nothing, and a query for the offset gets no reply.
        """
        output, amplified = program.outputs[number], need(table.DIRECT, "OFF", number)
        if output.offset or output.amplitude > _TOP_DIRECT_AMPLITUDE:
            yield amplified
        yield need(table.AMPLITUDE, output.amplitude, number, tolerance=1e-6)
        if self._is_set(amplified[1]):  # asked only now, since an upload has set it by now
            yield need(table.OFFSET, output.offset, number, tolerance=1e-6)
            yield need(table.FILTER, _NO_FILTER, number, spelt="INFinity")
            yield need(table.ADDED_INPUT, '""', number)

    def _waiting_settings(self, program: Program) -> Iterator[Setting]:
        yield Setting("TRIGger:SOURce", "EXT")
        yield Setting("TRIGger:SLOPe", "POS")
        yield Setting("TRIGger:IMPedance", 50)
        yield Setting("TRIGger:LEVel", self.settings.trigger_level, TRIGGER_TOLERANCE)
        yield Setting("TRIGger:WVALue", "FIRS")

    def _sequenced_names(self) -> list[tuple[int, str]]:
        """(channel, waveform) at both ends of the sequence: a channel that plays fills it all."""
        length = int(self._link.ask_number("SEQuence:LENGth?"))
        cells = [(step, channel) for step in (1, length) for channel in _CHANNELS if length]
        names = self._ask_each([f"SEQuence:ELEMent{step}:WAVeform{n}?" for step, n in cells])
        return [(channel, name) for (_, channel), name in zip(cells, names, strict=True) if name]

    def _has_our_sequence(self) -> bool:
        names = [name for _, name in self._sequenced_names()]
        return bool(names) and all(map(self._our_names.fullmatch, names))

    def _delete_sequence(self) -> None:
        self._link.write("SEQuence:LENGth 0")

    def _park(self, program: Program, name: str) -> None:
        """A channel without a waveform goes off, so the first step stays and the rest go."""
        dropped = {channel for channel, _ in self._sequenced_names()} - program.outputs.keys()
        commands = [f"WAVeform{channel} {scpi_string(name)}" for channel in program.outputs]
        commands += [f'WAVeform{channel} ""' for channel in sorted(dropped)]
        self._write_element(1, [*commands, *_PLAIN_ELEMENT])
        self._check_errors("parking the held outputs")
        self._link.write("SEQuence:LENGth 1")

    def _write_element(self, step: int, commands: list[str]) -> None:
        self._link.write(";:".join(f"SEQuence:ELEMent{step}:{text}" for text in commands))

    def _make_room(self, program: Program) -> set[str]:
        reusable = super()._make_room(program)
        if not self._holding:
            self._delete_sequence()  # also an empty one, or one that we take over
        return reusable

    def _send_waveform(self, name: str, waveform: Waveform) -> None:
        words = sample_words(waveform)
        self._link.write(f"WLISt:WAVeform:NEW {scpi_string(name)},{len(words)},INTeger")
        for where, part in self._blocks(name, len(words)):
            self._link.write(f"WLISt:WAVeform:DATA {where},", words[part].tobytes())

    def _holds_waveform(self, waveform: Waveform) -> bool:
        words = sample_words(waveform)
        return all(
            self._link.ask_block(f"WLISt:WAVeform:DATA? {where}") == words[part].tobytes()
            for where, part in self._blocks(self._name_of(waveform), len(words))
        )

    def _send_sequence(self, program: Program) -> None:
        self._ensure(Setting("AWGControl:RMODe", "SEQ"))
        self._link.write(f"SEQuence:LENGth {len(program.entries)}")
        for step, entry in enumerate(program.entries, 1):
            commands = [
                f"WAVeform{channel} {scpi_string(self._name_of(waveform))}"
                for channel, waveform in entry.waveforms.items()
            ]
            if entry.waits:
                commands.append("TWAit 1")
            if entry.repeats > 1:
                commands.append(f"LOOP:COUNt {entry.repeats}")
            if step == len(program.entries):
                commands += ["GOTO:STATe 1", f"GOTO:INDex {loop_start(program)}"]
            self._write_element(step, commands)

    def _holds_sequence(self, program: Program) -> bool:
        last = len(program.entries)
        if self._link.ask_number("SEQuence:LENGth?") != last:
            return False
        expected = {
            "AWGControl:RMODe?": "SEQ",
            f"SEQuence:ELEMent{last}:GOTO:INDex?": str(loop_start(program)),
        }
        for step, entry in enumerate(program.entries, 1):
            fields = {f"WAVeform{n}": self._name_of(wave) for n, wave in entry.waveforms.items()}
            fields |= {
                "TWAit": str(int(entry.waits)),
                "LOOP:INFinite": "0",
                "LOOP:COUNt": str(entry.repeats),
            }
            fields["GOTO:STATe"] = str(int(step == last))
            expected |= {f"SEQuence:ELEMent{step}:{key}?": text for key, text in fields.items()}
        return self._ask_words(list(expected)) == list(expected.values())
