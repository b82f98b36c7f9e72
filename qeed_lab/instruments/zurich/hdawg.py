"""The HDAWG4 and HDAWG8, for I/Q mixers and baseband lines."""

from collections.abc import Mapping, Set
from typing import ClassVar

from qeed_lab.compiler.program import Program
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError
from qeed_lab.instruments.zurich import output_settings
from qeed_lab.instruments.zurich.cores import CoreUse, core_of, pair_of, side_of
from qeed_lab.instruments.zurich.driver import FIRST_MARKER_SOURCE, ZurichAwg
from qeed_lab.instruments.zurich.lowering import MARKER_BITS, Sequencer
from qeed_lab.instruments.zurich.program import Nodes, ZurichProgram
from qeed_lab.instruments.zurich.reference import ReferenceClock
from qeed_lab.units import show

_SLOWEST, _FASTEST = 100e6, 2.4e9
_LARGEST_OFFSET = 1.25
_REFERENCE = "system/clocks/referenceclock"


class ZurichHDAWG(ZurichAwg):
    """Each channel has a Wave and a Mark output. Cores start in step as a synchronised group."""

    family = "HDAWG"
    channel_count = 8
    wave_memory = 64_000_000
    sequencer = Sequencer(
        instructions=16384,
        table_entries=1024,
        table_version="0.2",
        cache=262_144 - 8192,  # the vendor's compiler can leave a few pages unused
        cached_length=2048,
        shortest_silence=2048,
    )
    amplitudes = (0.2, 0.4, 0.6, 0.8, 1.0, 2.0, 3.0, 4.0, 5.0)
    core_list = "awgs"
    core_path = "awgs/{}"
    trigger_input = "triggers/in/0"
    reference = ReferenceClock(
        f"{_REFERENCE}/source", f"{_REFERENCE}/source", f"{_REFERENCE}/status"
    )
    offset_step = 1e-4
    output_settings = output_settings.HDAWG
    table_amplitudes: ClassVar = {"amplitude0": 1.0, "amplitude1": 1.0}

    def _nodes(self, use: CoreUse, setup: AwgView, rendered: Program) -> Nodes:
        core = use.core
        nodes: Nodes = {f"awgs/{core}/time": 0}
        for number in use.analogue:
            output, side = rendered.outputs[number], side_of(number)
            if abs(output.offset) > _LARGEST_OFFSET:
                raise InputError(
                    f"{self.name}: ch{number} offset is {show(output.offset, 'V')}, but it "
                    f"reaches +-{show(_LARGEST_OFFSET, 'V')}. Correct that, or its idle_voltage."
                )
            # Either sine generator of a core can be added to either of its outputs.
            sines = (
                [(number, 0), (number, 1)]
                if len(use.analogue) == 2
                else [(n, side) for n in pair_of(core)]
            )
            nodes |= {
                f"sigouts/{number - 1}/direct": 0,
                f"sigouts/{number - 1}/range": output.amplitude,
                f"sigouts/{number - 1}/offset": output.offset,
                **{f"sines/{sine - 1}/enables/{to}": 0 for sine, to in sines},
                f"awgs/{core}/outputs/{side}/modulation/mode": 0,
                f"awgs/{core}/outputs/{side}/hold": 0,
                f"awgs/{core}/outputs/{side}/gains/{side}": 1.0,
            }
        for bit, number in zip(MARKER_BITS, use.marked, strict=False):
            nodes[f"triggers/out/{number - 1}/source"] = FIRST_MARKER_SOURCE + bit
        return nodes

    def _shared_nodes(self, setup: AwgView) -> Nodes:
        if not _SLOWEST <= setup.sample_rate <= _FASTEST:
            raise InputError(
                f"{self.name}: sample_rate is {show(setup.sample_rate, 'S/s')}, but the HDAWG "
                f"takes {show(_SLOWEST, 'S/s')} to {show(_FASTEST, 'S/s')}. "
                "Correct the station file."
            )
        return {
            "system/clocks/sampleclock/freq": setup.sample_rate,
            "system/awg/channelgrouping": 0,  # every core on its own
        }

    def _shared_changes(self, program: ZurichProgram) -> Nodes:
        others = self._others(program)
        return others.changes(program.shared_nodes, others.in_use())

    def _own_changes(self, program: ZurichProgram, kept: Set[int]) -> Nodes:
        """Delays and filters are in our samples, so any that the device has are undone."""
        keys = ("delay", "filter", "precompensation/enable")
        extras = [f"sigouts/{n - 1}/{key}" for n in sorted(program.channels - kept) for key in keys]
        extras += [
            p.replace("source", "delay") for p in program.nodes if p.startswith("triggers/out")
        ]
        untouched = _output_stages(kept)
        nodes = {path: value for path, value in program.nodes.items() if path not in untouched}
        scales = (f"awgs/{core_of(n)}/outputs/{side_of(n)}/amplitude" for n in program.channels)
        nodes |= dict.fromkeys(filter(self._link.has, sorted(scales)), 1.0)
        return nodes | dict.fromkeys(filter(self._link.has, extras), 0)

    def _check_can_keep(self, program: ZurichProgram, kept: Set[int], shared: list[str]) -> None:
        for number in sorted(kept):
            own = [p for p in _output_stages({number}) if not self._link.holds(p, program.nodes[p])]
            if changing := [*shared, *own]:
                raise InputError(
                    f"{self.name} cannot keep the idle level of channel {number} while it changes "
                    f"{' and '.join(changing)}. Stop it first, or change that between two runs."
                )

    def _joining_nodes(self, core: int) -> Nodes:
        return {self._group_node(core): 1}

    def _joint_start_changes(self, program: ZurichProgram) -> Nodes:
        """The device has one group. A core that was left in it would hold ours up for ever."""
        flagged = [k for k in range(self._core_count()) if self._link.get(self._group_node(k))]
        others = self._others(program)
        members = [n for n in others.playing() if core_of(n) in flagged]
        leaving = {self._group_node(k): 0 for k in flagged if k not in program.cores}
        source = filter(self._link.has, ["system/synchronization/source"])
        return others.changes(leaving | dict.fromkeys(source, 0), members)

    def _switch(self, channel: int) -> str:
        return f"sigouts/{channel - 1}/on"

    def _settle(self, program: ZurichProgram) -> None:
        outputs = (f"sigouts/{number - 1}/busy" for number in sorted(program.channels))
        for path in ("system/clocks/sampleclock/status", *outputs):
            self._await_value(path, 0)

    def _compiler_options(self, program: ZurichProgram) -> Mapping[str, float]:
        return {"samplerate": program.sample_rate}


def _output_stages(channels: Set[int]) -> list[str]:
    """The nodes that switch an output's analogue path."""
    return [f"sigouts/{number - 1}/{key}" for number in channels for key in ("direct", "range")]
