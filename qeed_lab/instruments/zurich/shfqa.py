"""The generator of a QA channel of the SHFQA or the SHFQC, which plays the readout tones."""

from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any

import numpy as np

from qeed_lab.compiler.program import AwgLimits, ChannelSettings, check_capacity
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, InstrumentError
from qeed_lab.instruments.zurich import output_settings, shf
from qeed_lab.instruments.zurich.cores import core_of
from qeed_lab.instruments.zurich.device import WAITING, ZurichDevice
from qeed_lab.instruments.zurich.lowering import GRID
from qeed_lab.instruments.zurich.qa_channel import LOGGER, QaChannel
from qeed_lab.instruments.zurich.qa_program import LONGEST, QaProgram, ToneSlots, write_zip
from qeed_lab.instruments.zurich.transfer import compiled

_MOST_SLOTS = 16
_LOWEST_CENTRE = 1e9
_READOUT_MODE = 1
_TRIGGER_SOURCE = "generator/auxtriggers/0/channel"
_PORT_KEYS = ("awg", "i_channel", "q_channel", "lo_frequency", "max_voltage")
_WAVE_RESOLUTION = 2**-12
# The input comes first, since the output's path may be interlocked with it.
_WHERE_PRESENT = {
    "input/rflfpath": 1,
    "output/rflfpath": 1,
    "output/muting/enable": 0,
    "modulation/enable": 0,
    "synchronization/enable": 0,
    **{f"generator/waveforms/{slot}/hold/enable": 0 for slot in range(_MOST_SLOTS)},
}


class ZurichSHFQA(ZurichDevice[QaProgram]):
    """Channels 2n - 1 and 2n are I and Q of QA channel n, of which a station uses one.

    Its `trigger` is the readout's marker, at that channel's first trigger input. A
    `ZurichQAReadout` records the echoes. `_ours` holds QA channels, from 0.
    """

    family = "SHFQA"
    also_drives = ("SHFQC",)
    channel_count = 8
    amplitudes = tuple(shf.DBM_BY_AMPLITUDE)
    reference = shf.REFERENCE
    output_settings = output_settings.SHFQA
    writers = MappingProxyType({".zip": write_zip})
    plays_at_readout_marker = True
    feeds_mixers = False

    _slots = _MOST_SLOTS

    @property
    def limits(self) -> AwgLimits:
        memory = self._slots * LONGEST
        return AwgLimits(
            min_length=GRID,
            max_length=LONGEST,
            granularity=GRID,
            memory=min(self.settings.memory or memory, memory),
            max_steps=16384,
            max_repeats=2**30,
            bits=14,
            markers=0,
        )

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> QaProgram:
        port = self._feedline(setup)
        amplitude = self._amplitude(port)
        tones = ToneSlots(self.name, amplitude / 2, port.max_voltage, self.limits)
        slots = tones.by_trigger(shf.within_band(schedules, self.name))
        core = core_of(port.i_channel)
        nodes = {
            "mode": _READOUT_MODE,
            "centerfreq": port.lo_frequency,
            "output/range": shf.DBM_BY_AMPLITUDE[amplitude],
            "generator/delay": 0.0,
            "generator/single": 1,
            _TRIGGER_SOURCE: 2 * core,
        }
        with_steps = [name for name, qubit in setup.qubits.items() if qubit.measure.steps]
        notes = [
            f"{name}'s tone comes a trigger_latency after the readout's marker, so its `measure` "
            "steps must hold their levels for that much longer"
            for name in with_steps
        ]
        return QaProgram(core, tuple(tones.waves), slots, nodes, tones.points, notes=tuple(notes))

    def connect(self) -> None:
        super().connect()
        with self._link.reporting("identifying itself"):
            self._slots = self._link.count("qachannels/0/readout/integration/weights")

    def check(self, program: QaProgram) -> None:
        with self._stopping_on_failure("checking the sequence", unless_refused=True):
            self._checked_elf(program)

    def upload(self, program: QaProgram) -> None:
        with self._stopping_on_failure("checking the sequence", unless_refused=True):
            elf = self._checked_elf(program)
        self._loaded = None
        self._ours.add(program.core)
        with self._stopping_on_failure("loading the sequence"):
            self._stop()
            if relock := self._clock_to_select():
                self.reference.select(self._link, relock, self.settings.timeout)
            self._require_lock()
            channel = self._channel(program.core)
            channel.update({**channel.present(_WHERE_PRESENT), **program.nodes})
            channel.update(self._trigger_input())
            channel.settle()
            self._link.send(f"{channel.path}/generator/elf/data", elf)
            channel.wait_for("generator/ready", 1)
            with self._link.telling(f"{channel.path}/generator/waveforms: {len(program.waves)}"):
                channel.node.generator.write_to_waveform_memory(dict(enumerate(program.waves)))
            self._link.device.session.sync()
        self._ours, self._loaded = {program.core}, program

    def read_back(self, program: QaProgram) -> bool:
        """Compares the waveforms; the SeqC only with what we last sent."""
        if self._loaded is None or self._loaded.seqc != program.seqc:
            return False
        with self._in_use("reading back") as channel:
            for slot, wave in enumerate(program.waves):
                held = self._link.vector(f"{channel.path}/generator/waveforms/{slot}/wave")
                if np.shape(held) != wave.shape or np.abs(held - wave).max() > _WAVE_RESOLUTION:
                    return False
        return True

    def remove(self, program: QaProgram) -> None:
        if program.core not in self._ours:
            return
        self.stop()
        self._loaded = None
        with self._stopping_on_failure("removing the sequence"):
            for key in ("reset", "clearwave"):
                self._link.send(f"qachannels/{program.core}/generator/{key}", 1)

    @contextmanager
    def _in_use(self, doing: str) -> Iterator[QaChannel]:
        """The channel that holds our program. A failure inside leaves it off."""
        if self._loaded is None:
            raise InstrumentError(
                f"{self.name} holds no readout tones. Give it the IqPort that the qubits name "
                "as their `readout_port`."
            )
        with self._stopping_on_failure(doing):
            self.connect()
            yield self._channel(self._loaded.core)

    def _channel(self, core: int) -> QaChannel:
        return QaChannel(self.name, self._link, core, self.settings.timeout)

    def _feedline(self, setup: AwgView) -> IqPortSettings:
        shf.check_rate(setup.sample_rate, self.name, self.family)
        if setup.timing.leader is None:
            raise InputError(
                f"{self.name} plays at the readout's marker. Name that MarkerPort, which is on "
                "another AWG, as its `trigger`."
            )
        (name, port), *more = setup.own_ports.items()
        if more or not isinstance(port, IqPortSettings):
            raise InputError(
                f"{self.name} takes one IqPort, for the readout tones, but has "
                f"{' and '.join(setup.own_ports)}. Put any other port on another AWG."
            )
        shf.check_port(name, port, self.name, _LOWEST_CENTRE)
        plain = IqPortSettings(**{key: getattr(port, key) for key in _PORT_KEYS})
        if keys := [key for key, value in port if value != getattr(plain, key)]:
            raise InputError(
                f"{name}: {self.name} makes its own microwaves, so `{keys[0]}` does not apply. "
                "Remove it."
            )
        return port

    def _amplitude(self, port: IqPortSettings) -> float:
        first, second = map(self._ranged, port.resting)
        if not first == second == ChannelSettings().changed(amplitude=first.amplitude):
            raise InputError(
                f"{self.name}: channels {port.i_channel} and {port.q_channel} are I and Q of one "
                "output. Give them the same amplitude, and no other setting."
            )
        return first.amplitude

    def _wanted_nodes(self, program: QaProgram) -> dict[str, float]:
        own = {**_WHERE_PRESENT, **program.nodes, **self._trigger_input()}
        return {f"qachannels/{program.core}/{key}": value for key, value in own.items()}

    def _steady_nodes(self, program: QaProgram) -> Iterable[str]:
        """Its readout watches the overrange counts itself."""
        return ()

    def _trigger_input(self) -> dict[str, float]:
        return {"triggers/0/imp50": 1, "triggers/0/level": self.settings.trigger_level}

    def _theirs(self, core: int) -> list[str]:
        """The other QA channels that are on or playing."""
        ours = {self._channel(each).path for each in {core, *self._ours}}
        return [path for path in shf.channels_in_use(self._link, "qachannels") if path not in ours]

    def _checked_elf(self, program: QaProgram) -> Any:
        self.connect()
        link, channel = self._link, self._channel(program.core)
        if program.core >= (count := link.count("qachannels")):
            raise InputError(
                f"the station uses QA channel {program.core + 1} of {self.name}, but this "
                f"{self._identity['model']} has {count}. Use channels 1 to {2 * count}."
            )
        check_capacity(len(program.waves), self._slots, "slots for readout tones")
        theirs = self._theirs(program.core)
        if self._clock_to_select():
            shf.refuse_new_clock(self.name, theirs + shf.channels_in_use(link, "sgchannels"))
        wanted = self._trigger_input().items()
        if not all(link.holds(f"{channel.path}/{key}", value) for key, value in wanted):
            for path in theirs:
                if link.get(f"{path}/{_TRIGGER_SOURCE}") == program.nodes[_TRIGGER_SOURCE]:
                    raise InputError(
                        f"{self.name} must set the level and the impedance of its trigger input, "
                        f"but {path} is in use and listens to it. Stop that channel."
                    )
        return compiled(program.seqc, channel.node.generator, {})[0]

    def _start(self, program: QaProgram) -> None:
        channel = self._channel(program.core)
        self._require_lock()
        self._halt(channel)
        channel.update({"input/on": 1, "output/on": 1})
        channel.settle()
        self._link.send(f"{channel.path}/generator/enable", 1)
        status = f"{channel.path}/generator/sequencer/status"
        self._link.wait_for(status, lambda bits: bool(bits & WAITING), self.settings.timeout)

    def _halt(self, channel: QaChannel) -> None:
        shf.leave_pipeliner(self._link, channel.path)
        self._link.send(f"{channel.path}/generator/enable", 0)
        channel.wait_for("generator/enable", 0)

    def _stop(self) -> None:
        for channel in map(self._channel, sorted(self._ours)):
            channel.set("output/on", 0)
            self._halt(channel)
            channel.update({f"{LOGGER}/enable": 0, "input/on": 0})

    def _adopt(self, channels: Set[int]) -> None:
        count = self._link.count("qachannels")
        self._ours |= {core for core in map(core_of, channels) if core < count}
