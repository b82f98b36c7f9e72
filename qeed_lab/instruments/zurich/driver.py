"""What the HDAWG and the SHFSG have in common: AWG cores that each play a pair of channels."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from qeed_lab.compiler.program import AwgLimits, ChannelSettings, Program, check_capacity
from qeed_lab.compiler.render import render
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.device.timing import EXTERNAL
from qeed_lab.errors import InputError
from qeed_lab.instruments.zurich.cores import (
    CoreUse,
    analogue_channels,
    core_of,
    cores_used,
    pair_of,
    side_of,
)
from qeed_lab.instruments.zurich.device import RUNNING, WAITING, ZurichDevice
from qeed_lab.instruments.zurich.lowering import GRID, SHORTEST, SHOT_TRIGGER, Lowering, Sequencer
from qeed_lab.instruments.zurich.other_users import OtherUsers
from qeed_lab.instruments.zurich.program import Nodes, ZurichProgram, write_zip
from qeed_lab.instruments.zurich.transfer import Transfer, is_stored, prepared

FIRST_MARKER_SOURCE = 4  # output0_marker0, whichever connector shows it
RISING_EDGE = 1
_FIRST_TRIGGER_INPUT = 0
_LONGEST_ARMING = 0.2
_MOST_RENDERED_SAMPLES = 64_000_000
_EMPTY_PROGRAM = f"playZero({SHORTEST});"


class ZurichAwg(ZurichDevice[ZurichProgram]):
    """Channels 2n + 1 and 2n + 2 belong to core n. The IF is in the samples.

    `_ours` holds cores, and `_our_outputs` those of their channels that we switch.
    """

    sequencer: ClassVar[Sequencer]
    wave_memory: ClassVar[int]
    core_list: ClassVar[str]
    core_path: ClassVar[str]
    table_amplitudes: ClassVar[Mapping[str, float]]
    """Sent with each entry of the command table: they outlast the last user's program."""
    trigger_input: ClassVar[str]
    """The first Trig connector, which every core can listen to."""

    writers = MappingProxyType({".zip": write_zip})
    step_grid = GRID
    shortest_step = SHORTEST
    trigger_grid = GRID

    def __init__(
        self, name: str, address: str | None = None, instrument: Any = None, **settings: Any
    ) -> None:
        super().__init__(name, address, instrument, **settings)
        self._our_outputs: set[int] = set()
        self._holding = frozenset[int]()
        self._checked: tuple[ZurichProgram, dict[int, Transfer]] | None = None

    @property
    def limits(self) -> AwgLimits:
        return AwgLimits(
            min_length=SHORTEST,
            max_length=self.wave_memory,
            granularity=GRID,
            memory=min(self.settings.memory or self.wave_memory, self.wave_memory),
            max_steps=self.sequencer.instructions,
            max_repeats=2**30,
            bits=16,
            markers=1,
            markers_cost_bits=False,
        )

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> ZurichProgram:
        uses = cores_used(setup.own_ports)
        shared = self._shared_nodes(setup)
        # Silence is rendered too, but takes no memory in the end.
        limits = replace(
            self.limits, memory=_MOST_RENDERED_SAMPLES, max_length=_MOST_RENDERED_SAMPLES
        )
        rendered = render(schedules, setup, self._channels_for(setup), limits, self.offset_step)
        is_alone = len(uses) == 1
        cores, nodes, playing = {}, Nodes(), Nodes()
        for use in uses:
            nodes |= self._nodes(use, setup, rendered)
            lowered = Lowering(rendered, self.sequencer, use, is_alone=is_alone)
            check_capacity(sum(map(len, lowered.waves)), self.limits.memory, "samples of memory")
            cores[use.core] = lowered.program
            playing |= dict.fromkeys(map(self._hold_node, sorted(lowered.resting)), 1)
            if setup.triggered:
                nodes |= self._listening(use.core, SHOT_TRIGGER, _FIRST_TRIGGER_INPUT)
            if not is_alone:
                playing |= self._joining_nodes(use.core)
        return ZurichProgram(
            model=self.family,
            cores=cores,
            channels=frozenset(analogue_channels(setup.own_ports)),
            held=rendered.held,
            waits=setup.triggered,
            sample_rate=setup.sample_rate,
            nodes=nodes,
            playing_nodes=playing,
            shared_nodes=shared,
            points=len(rendered.shots),
            notes=rendered.notes,
        )

    def check(self, program: ZurichProgram) -> None:
        with self._stopping_on_failure("checking the sequence", unless_refused=True):
            self._checked = program, self._plan(program).transfers

    def upload(self, program: ZurichProgram) -> None:
        with self._stopping_on_failure("checking the sequence", unless_refused=True):
            transfers, shared, relock = self._plan(program)
        kept = self._holding & program.held
        self._loaded = self._checked = None
        self._ours |= program.cores.keys()
        self._our_outputs |= program.channels
        with self._stopping_on_failure("loading the sequence"):
            self._stop_all_but(kept)
            if relock:
                self.reference.select(self._link, relock, self.settings.timeout)
            self._require_lock()
            for path, value in {**shared, **self._own_changes(program, kept)}.items():
                self._link.set(path, value)
            self._settle(program)
            for core, transfer in transfers.items():
                self._load(core, transfer)
        self._ours, self._our_outputs = set(program.cores), set(program.channels)
        self._loaded = program

    def read_back(self, program: ZurichProgram) -> bool:
        """Compares the waveforms and the command table; the SeqC only with what we last sent."""
        if self._loaded is None or _sources(self._loaded) != _sources(program):
            return False
        self.connect()
        with self._stopping_on_failure("reading back"):
            return all(
                is_stored(own, self._link, self.core_path.format(core))
                for core, own in program.cores.items()
            )

    def remove(self, program: ZurichProgram) -> None:
        """A core holds one program, so an empty one takes its place."""
        if not (cores := self._ours & program.cores.keys()):
            return
        self.stop()
        self._loaded = None
        with self._stopping_on_failure("removing the sequence"):
            for core in sorted(cores):
                self._core(core).load_sequencer_program(_EMPTY_PROGRAM)

    @abstractmethod
    def _nodes(self, use: CoreUse, setup: AwgView, rendered: Program) -> Nodes:
        """The settings under which the core's outputs give the samples as they are."""

    @abstractmethod
    def _shared_nodes(self, setup: AwgView) -> Nodes: ...

    @abstractmethod
    def _shared_changes(self, program: ZurichProgram) -> Nodes:
        """The shared settings that must change. Refuses if that would disturb another user."""

    @abstractmethod
    def _joining_nodes(self, core: int) -> Nodes:
        """What makes this core start in step with our others."""

    @abstractmethod
    def _joint_start_changes(self, program: ZurichProgram) -> Nodes:
        """The shared settings that a start of several cores needs changed, or a refusal."""

    @abstractmethod
    def _switch(self, channel: int) -> str: ...

    def _own_changes(self, program: ZurichProgram, kept: Set[int]) -> Nodes:
        """What to set on our own channels, of which `kept` are on and must not be interrupted."""
        return dict(program.nodes)

    def _check_can_keep(self, program: ZurichProgram, kept: Set[int], shared: list[str]) -> None:
        """Refuse if loading, which changes the `shared` nodes, would interrupt a `kept` channel."""

    def _wanted_nodes(self, program: ZurichProgram) -> Nodes:
        return {**program.shared_nodes, **self._own_changes(program, frozenset())}

    def _steady_nodes(self, program: ZurichProgram) -> Iterable[str]:
        switches = sorted(set(map(self._switch, program.channels)))
        counts = (path.removesuffix("on") + "overrangecount" for path in switches)
        cores = map(self.core_path.format, program.cores)
        own = (f"{core}/{node}" for core in cores for node in ("enable", "elf/checksum"))
        return *switches, *counts, *own

    def _enable_node(self, core: int) -> str:
        return f"{self.core_path.format(core)}/enable"

    def _await_value(self, path: str, value: int) -> None:
        self._link.wait_for(path, value.__eq__, self.settings.timeout)

    def _settle(self, program: ZurichProgram) -> None:
        """Wait for settings that take time after the device has acknowledged them."""

    def _release(self, program: ZurichProgram) -> None:
        """Let several enabled cores begin."""

    def _disable(self, core: int) -> None:
        self._link.send(self._enable_node(core), 0)

    def _compiler_options(self, program: ZurichProgram) -> Mapping[str, float]:
        return {}

    def _core(self, core: int) -> Any:
        return self._link.node(self.core_path.format(core))

    def _core_count(self) -> int:
        return len(self._link.node(self.core_list))

    def _hold_node(self, channel: int) -> str:
        return f"{self.core_path.format(core_of(channel))}/outputs/{side_of(channel)}/hold"

    def _group_node(self, core: int) -> str:
        """A core with this set starts only once all such cores are enabled."""
        return f"{self.core_list}/{core}/synchronization/enable"

    def _listening(self, core: int, trigger: int, source: int) -> Nodes:
        path = f"{self.core_path.format(core)}/auxtriggers/{trigger}"
        return {f"{path}/channel": source, f"{path}/slope": RISING_EDGE}

    def _channels_for(self, setup: AwgView) -> dict[int, ChannelSettings]:
        """A channel that only carries a marker needs no range, and its output is not ours."""
        analogue = analogue_channels(setup.own_ports)
        return {
            number: self._ranged(number) if number in analogue else channel.changed(offset=0.0)
            for number, channel in self._all_channel_settings().items()
        }

    def _plan(self, program: ZurichProgram) -> "_Upload":
        self.connect()
        self._check_fits(program)
        relock = self._clock_to_select()
        clock = [self.reference.source] if relock else []
        others = self._others(program)
        others.refuse_to_disturb(clock, others.in_use() if clock else [])
        shared = self._shared_changes(program)
        self._check_can_keep(program, self._holding & program.held, [*clock, *shared])
        if program.waits:
            level = self.settings.trigger_level
            nodes = {f"{self.trigger_input}/imp50": 1, f"{self.trigger_input}/level": level}
            shared |= others.changes(nodes, others.listening(_FIRST_TRIGGER_INPUT))
        if len(program.cores) > 1:
            self._joint_start_changes(program)
        if self._checked and self._checked[0] is program:
            return _Upload(self._checked[1], shared, relock)
        options = self._compiler_options(program)
        transfers = {
            k: prepared(own, self._core(k), options, self.table_amplitudes)
            for k, own in program.cores.items()
        }
        return _Upload(transfers, shared, relock)

    def _check_fits(self, program: ZurichProgram) -> None:
        model, count = self._identity["model"], self._core_count()
        if program.model != self.family:
            raise InputError(
                f"the program is for an {program.model}, but {self.name} is an {model}."
            )
        if (last := max(program.cores)) >= count:
            first, second = pair_of(last)
            raise InputError(
                f"the station uses channel {first} or channel {second} of {self.name}, but this "
                f"{model} has {2 * count} channels. Use those, or put that port on a second AWG."
            )
        for path in program.playing_nodes:
            if not self._link.has(path):
                raise InputError(
                    f"this sequence needs the node {path}, which {self.name} does not have. "
                    "Update LabOne and the firmware."
                )
        for number in self._others(program).in_use():
            core, hold = core_of(number), self._hold_node(number)
            if core not in program.cores or not self._link.get(self._switch(number)):
                continue
            is_playing = core not in self._ours and self._link.get(self._enable_node(core))
            if is_playing or (self._link.has(hold) and self._link.get(hold)):
                raise InputError(
                    f"channel {number} of {self.name} is on, and is fed by an AWG core that we "
                    f"need. Switch {self._switch(number)} off, or use a channel of another pair."
                )

    def _others(self, program: ZurichProgram) -> OtherUsers:
        our_cores, our_channels = (
            self._ours | program.cores.keys(),
            self._our_outputs | program.channels,
        )
        cores = list(map(self.core_path.format, range(self._core_count())))
        return OtherUsers(self.name, self._link, cores, self._switch, our_cores, our_channels)

    def _load(self, number: int, transfer: Transfer) -> None:
        core, path = self._core(number), self.core_path.format(number)
        self._link.send(f"{path}/elf/data", transfer.elf)
        self._await_value(f"{path}/ready", 1)
        if transfer.waveforms:
            with self._link.telling(f"{path}/waveform/waves: {len(transfer.waveforms)} waveforms"):
                core.write_to_waveform_memory(transfer.waveforms)
            table = json.dumps(transfer.command_table).encode()
            with self._link.telling(f"{path}/commandtable/data <-", table):
                core.commandtable.upload_to_device(transfer.command_table)
        self._link.device.session.sync()

    def _start(self, program: ZurichProgram) -> None:
        are_several = len(program.cores) > 1
        shared = self._joint_start_changes(program) if are_several else {}
        self._require_lock()
        self._stop_all_but(program.held)
        self._holding = frozenset()
        for path, value in {**shared, **program.playing_nodes}.items():
            self._link.set(path, value)
        for path in dict.fromkeys(map(self._switch, sorted(program.channels))):
            self._link.set(path, 1)
        self._settle(program)  # an output is busy for a while after it is switched on
        for core in program.cores:
            # The loop is in the SeqC: the sequencer's own rerun has jitter.
            self._link.set(f"{self.core_path.format(core)}/single", 1)
            self._link.send(self._enable_node(core), 1)
        if are_several:
            self._release(program)
        self._wait_for_status(program, RUNNING | WAITING, self.settings.timeout)
        if program.waits and self.settings.trigger == EXTERNAL:
            # Its triggers may be coming already, and then it is seldom seen waiting.
            with suppress(TimeoutError):
                self._wait_for_status(program, WAITING, _LONGEST_ARMING)
        elif program.waits:
            self._wait_for_status(program, WAITING, self.settings.timeout)

    def _wait_for_status(self, program: ZurichProgram, bit: int, timeout: float) -> None:
        for core in program.cores:
            path = f"{self.core_path.format(core)}/sequencer/status"
            if bit & RUNNING and not self._link.has(path):  # `enable` then tells the same
                path = self._enable_node(core)
            self._link.wait_for(path, lambda status: bool(status & bit), timeout)

    def _adopt(self, channels: Set[int]) -> None:
        present = {number for number in channels if core_of(number) < self._core_count()}
        self._our_outputs |= present
        self._ours |= set(map(core_of, present))

    def _pause(self) -> None:
        self._stop_all_but(self._loaded.held if self._loaded else frozenset())

    def _stop(self) -> None:
        self._stop_all_but(frozenset())

    def _stop_all_but(self, kept: Set[int]) -> None:
        self._holding = frozenset()
        for path in dict.fromkeys(map(self._switch, sorted(self._our_outputs - kept))):
            self._link.set(path, 0)
        for core in sorted(self._ours):
            self._disable(core)
        for core in sorted(self._ours):
            self._await_value(self._enable_node(core), 0)
        # Or an output would keep a sample from mid-pulse, and others' cores would wait for ours.
        holds = map(self._hold_node, sorted(self._our_outputs))
        for path in filter(self._link.has, [*holds, *map(self._group_node, sorted(self._ours))]):
            self._link.set(path, 0)
        self._holding = frozenset(n for n in kept if self._link.get(self._switch(n)))


class _Upload(NamedTuple):
    """What passed the checks: each core's data, shared changes, and a reference to lock to."""

    transfers: dict[int, Transfer]
    shared: Nodes
    relock: str | None


def _sources(program: ZurichProgram) -> dict[int, str]:
    return {core: own.seqc for core, own in program.cores.items()}
