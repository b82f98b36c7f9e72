"""The SHFSG4, the SHFSG8 and the drive outputs of the SHFQC, which make their own microwaves."""

import re
from collections.abc import Iterable, Set
from typing import ClassVar

import numpy as np

from qeed_lab.compiler.program import Program
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.ports import BasebandPortSettings, IqPortSettings
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError
from qeed_lab.instruments.zurich import output_settings, shf
from qeed_lab.instruments.zurich.cores import CoreUse, core_of, cores_used
from qeed_lab.instruments.zurich.device import WAITING
from qeed_lab.instruments.zurich.driver import FIRST_MARKER_SOURCE, ZurichAwg
from qeed_lab.instruments.zurich.lowering import START_TRIGGER, Sequencer
from qeed_lab.instruments.zurich.program import Nodes, ZurichProgram
from qeed_lab.units import show

_LOWEST_CENTRE = 0.6e9
# Of an output, on a device that has them. Delays are in our samples.
_ZEROED = ("output/delay", "output/muting/enable", "outputrouter/enable")
_STARTER = "system/internaltrigger"
_STARTER_SOURCE = 8  # the internal trigger, among the sources of a digital trigger


class ZurichSHFSG(ZurichAwg):
    """Channels 2n - 1 and 2n are I and Q of output n, whose centre frequency is `lo_frequency`.

    Several outputs start in step on one pulse of the device's internal trigger.
    """

    family = "SHFSG"
    channel_count = 16
    feeds_mixers = False
    wave_memory = 98_304
    sequencer = Sequencer(
        instructions=32768,
        table_entries=4096,
        table_version="1.1.0",
        cache=wave_memory,
        cached_length=wave_memory,
        shortest_silence=64,
        starts_by_trigger=True,
    )
    amplitudes = tuple(shf.DBM_BY_AMPLITUDE)
    core_list = "sgchannels"
    core_path = "sgchannels/{}/awg"
    trigger_input = "sgchannels/0/trigger"
    reference = shf.REFERENCE
    output_settings = output_settings.SHFSG
    table_amplitudes: ClassVar = {f"amplitude{i}{j}": float(i == j) for i in (0, 1) for j in (0, 1)}

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> ZurichProgram:
        return super().compile(shf.within_band(schedules, self.name), setup)

    def _nodes(self, use: CoreUse, setup: AwgView, rendered: Program) -> Nodes:
        nodes = self._output_nodes(use, setup, rendered) if use.analogue else {"awg/time": 0}
        if use.marked:
            nodes["marker/source"] = FIRST_MARKER_SOURCE
        return {f"sgchannels/{use.core}/{path}": value for path, value in nodes.items()}

    def _output_nodes(self, use: CoreUse, setup: AwgView, rendered: Program) -> Nodes:
        first, second = use.analogue
        output = rendered.outputs[first]
        if output != rendered.outputs[second] or output.offset:
            raise InputError(
                f"{self.name}: channels {first} and {second} are I and Q of one "
                "output. Give them the same amplitude and no offset."
            )
        self._check_peak(_iq_ports(setup)[use.core], rendered)
        return {
            "output/rflfpath": 1,
            "output/range": shf.DBM_BY_AMPLITUDE[output.amplitude],
            "sines/0/i/enable": 0,
            "sines/0/q/enable": 0,
            "awg/time": 0,
            "awg/modulation/enable": 0,
            "awg/outputamplitude": 1.0,
            **{f"awg/outputs/{i}/gains/{j}": float(i == j) for i in (0, 1) for j in (0, 1)},
        }

    def _check_peak(self, port: IqPortSettings, rendered: Program) -> None:
        output = rendered.outputs[port.i_channel]
        step = output.amplitude / 2 / output.top_code
        for entry in rendered.entries:
            peak = step * float(np.hypot(*(entry.waveforms[n].codes for n in port.resting)).max())
            shf.check_peak(peak, port.max_voltage, output.amplitude / 2, self.name, step)

    def _shared_nodes(self, setup: AwgView) -> Nodes:
        shf.check_rate(setup.sample_rate, self.name, self.family)
        for name, port in setup.own_ports.items():
            if isinstance(port, BasebandPortSettings):
                raise InputError(
                    f"{name} is a baseband port, but {self.name} has no baseband output: it makes "
                    "microwaves. Put that port on a second AWG."
                )
            if isinstance(port, IqPortSettings):
                shf.check_port(name, port, self.name, _LOWEST_CENTRE)
        for use in cores_used(setup.own_ports):
            if len(use.marked) > 1:
                raise InputError(
                    f"channels {use.marked[0]} and {use.marked[1]} of {self.name} both have a "
                    "marker, but their output has one Mark connector. Move one to another output."
                )
        return {_centre(core): port.lo_frequency for core, port in _iq_ports(setup).items()}

    def _shared_changes(self, program: ZurichProgram) -> Nodes:
        """The centre frequency is set on a synthesiser, which two outputs may share."""

        def synthesiser(core: int) -> str:
            return (
                f"synthesizers/{int(self._link.get(f'sgchannels/{core}/synthesizer'))}/centerfreq"
            )

        centres, owners = Nodes(), dict[str, int]()
        for core in sorted(set(map(core_of, program.channels))):
            path, centre = synthesiser(core), program.shared_nodes[_centre(core)]
            first = owners.setdefault(path, core)
            if centres.setdefault(path, centre) != centre:
                raise InputError(
                    f"outputs {first + 1} and {core + 1} of {self.name} share a synthesiser. Give "
                    "them one lo_frequency, or move one of them to another output."
                )
        changes = {
            path: value for path, value in centres.items() if not self._link.holds(path, value)
        }
        for other in map(core_of, self._others(program).in_use()):
            if (path := synthesiser(other)) in changes:
                raise InputError(
                    f"output {other + 1} of {self.name} is on, and shares our synthesiser at "
                    f"{show(self._link.get(path), 'Hz')} ({path}). Switch it off, or use that "
                    "lo_frequency."
                )
        return changes

    def _own_changes(self, program: ZurichProgram, kept: Set[int]) -> Nodes:
        cores = sorted(set(map(core_of, program.channels)))
        extras = [f"sgchannels/{core}/{key}" for core in cores for key in _ZEROED]
        marks = (path for path in program.nodes if path.endswith("marker/source"))
        extras += [path.replace("marker/source", "trigger/delay") for path in marks]
        left = (path for path in extras if self._link.has(path) and self._link.get(path))
        return {**program.nodes, **dict.fromkeys(left, 0)}

    def _settle(self, program: ZurichProgram) -> None:
        for path in filter(self._link.has, (f"sgchannels/{core}/busy" for core in program.cores)):
            self._link.wait_for(path, lambda busy: not busy, self.settings.timeout)

    def _disable(self, core: int) -> None:
        shf.leave_pipeliner(self._link, f"sgchannels/{core}")
        super()._disable(core)

    def _joining_nodes(self, core: int) -> Nodes:
        return self._listening(core, START_TRIGGER, _STARTER_SOURCE)

    def _joint_start_changes(self, program: ZurichProgram) -> Nodes:
        if not self._link.has(f"{_STARTER}/enable"):
            raise InputError(
                f"{self.name} has no internal trigger to start several outputs in step. "
                "Update LabOne and the firmware, or use one output."
            )
        others = self._others(program)
        others.refuse_to_disturb([_STARTER], others.listening(_STARTER_SOURCE))
        waiting = filter(self._link.has, [f"{_STARTER}/synchronization/enable"])
        return {f"{_STARTER}/enable": 0, f"{_STARTER}/repetitions": 1, **dict.fromkeys(waiting, 0)}

    def _release(self, program: ZurichProgram) -> None:
        self._wait_for_status(program, WAITING, self.settings.timeout)
        self._link.send(f"{_STARTER}/enable", 1)

    def _switch(self, channel: int) -> str:
        return f"sgchannels/{core_of(channel)}/output/on"


class ZurichSHFQC(ZurichSHFSG):
    """Its 2, 4 or 6 drive outputs. Its QA channel is a `ZurichSHFQA` on the same connection."""

    family = "SHFQC"
    channel_count = 12

    def _core_count(self) -> int:
        """An option says how many of the outputs work."""
        option = re.search(r"QC(\d)CH", self._link.get("features/options"))
        return min(int(option[1]), super()._core_count()) if option else super()._core_count()

    def _shared_changes(self, program: ZurichProgram) -> Nodes:
        if self._clock_to_select():
            shf.refuse_new_clock(self.name, shf.channels_in_use(self._link, "qachannels"))
        return super()._shared_changes(program)

    def _joint_start_changes(self, program: ZurichProgram) -> Nodes:
        generator, get = "qachannels/0/generator", self._link.get
        source = get(f"{generator}/auxtriggers/0/channel")
        if get(f"{generator}/enable") and source == _STARTER_SOURCE:
            raise InputError(
                f"{self.name} starts several outputs with the internal trigger, but the QA "
                "channel is playing and listens to it. Stop that channel."
            )
        return super()._joint_start_changes(program)


def _iq_ports(setup: AwgView) -> dict[int, IqPortSettings]:
    """By core."""
    ports = (port for port in setup.own_ports.values() if isinstance(port, IqPortSettings))
    return {core_of(port.i_channel): port for port in ports}


def _centre(core: int) -> str:
    return f"sgchannels/{core}/centerfreq"
