"""What the drivers of all modules share, on top of qblox-instruments."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from types import MappingProxyType
from typing import Any, ClassVar, cast

from qeed_lab.compiler.program import AwgLimits
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.device.timing import SYNC
from qeed_lab.errors import InputError, InstrumentError, located, quoted
from qeed_lab.instruments.linked_awg import LinkedAwg
from qeed_lab.instruments.output_settings import Leftover, Survey, refuse
from qeed_lab.instruments.outputs import ChassisModule
from qeed_lab.instruments.qblox import obstacles, output_settings as table
from qeed_lab.instruments.qblox.cluster_link import ClusterLink, faults_of, is_busy
from qeed_lab.instruments.qblox.lowering import lower
from qeed_lab.instruments.qblox.messages import Part
from qeed_lab.instruments.qblox.models import MODELS, RATE, Model
from qeed_lab.instruments.qblox.program import QbloxProgram, write_json
from qeed_lab.instruments.qblox.q1asm import SHORTEST
from qeed_lab.instruments.qblox.shared_settings import SharedSettings
from qeed_lab.instruments.qblox.track import PREFIX, held_channels
from qeed_lab.instruments.qblox.wiring import Switchboard, disconnected, offset_name
from qeed_lab.units import whole_number

_SEQUENCERS, _SLOTS, _MEMORY, _ADDRESSES = 6, 20, 16384, 15
_RUNNING = ("RUNNING", "Q1_STOPPED")
_REAL_MODE = "real_mode_en"  # in newer firmware
_FREQUENCY, _STEPS_PER_HERTZ = re.compile(r"set_freq (-?\d+)"), 4
_EMPTY: dict[str, Any] = {"program": "stop", "waveforms": {}, "weights": {}, "acquisitions": {}}
_CLEARING = {**_EMPTY, "program": "set_mrk 0\nset_awg_offs 0,0\nupd_param 4\nstop"}


class QbloxModule(LinkedAwg[ClusterLink, QbloxProgram], ChassisModule):
    """A module has no output switch. Off means stopped and disconnected, with markers low.

    `_holding` are the channels whose idle level is on. Only after a pause may an upload keep them.
    `_played` are the sequencers that may have stopped with a marker high.
    """

    model: ClassVar[str]
    writers = MappingProxyType({".json": write_json})
    shortest_step = SHORTEST
    follows_triggers = True
    trigger_grid = 28
    sets_reference_clock = True
    output_settings = table.TABLE

    def __init__(
        self,
        name: str,
        address: str | None = None,
        *,
        slot: int,
        instrument: Any = None,
        sequencers: Sequence[int] = range(_SEQUENCERS),
        trigger_address: int = _ADDRESSES,
        output_filters: bool = False,
        channels: Mapping[Any, Any] | None = None,
        **settings: Any,
    ) -> None:
        with located("slot"):
            slot = whole_number(slot, 1, _SLOTS)
        with located("sequencers"):
            if not isinstance(sequencers, list | tuple | range):
                raise InputError(f"received {quoted(sequencers)}, but needs a list like [0, 1].")
            allowed = sorted({whole_number(number, 0, _SEQUENCERS - 1) for number in sequencers})
        with located("trigger_address"):
            trigger_address = whole_number(trigger_address, 1, _ADDRESSES)
        if not isinstance(output_filters, bool):
            received = quoted(output_filters)
            raise InputError(f"output_filters: received {received}, but needs true or false.")
        link = ClusterLink(name, self.model, slot, address, instrument)
        if isinstance(channels, Mapping | None):
            fixed = {"amplitude": self._kind.amplitude}
            given = {**dict.fromkeys(range(1, self.channel_count + 1), fixed), **(channels or {})}
            channels = {n: {**fixed, **v} if isinstance(v, dict) else v for n, v in given.items()}
        super().__init__(name, link, channels=channels, **{"sample_rate": RATE, **settings})
        self._allowed, self._wants_filters = allowed, output_filters
        self._old_flags: set[str] = set()
        self._attenuation: int | None = None
        self._our_offsets: set[str] = set()
        self._trigger_address = trigger_address
        self._shared = SharedSettings(name, link)
        self._holding = frozenset[int]()
        self._latched: set[int] = set()
        self._played: set[int] = set()
        self._playing = self._armed = False
        self.metadata.update(
            address=address, slot=slot, sequencers=allowed, trigger_address=trigger_address
        )

    @property
    def chassis(self) -> Any:
        return self._link.chassis

    @property
    def _kind(self) -> Model:
        return MODELS[self.model]

    @property
    def limits(self) -> AwgLimits:
        memory = min(self.settings.memory or _MEMORY, _MEMORY)
        return AwgLimits(
            min_length=SHORTEST,
            max_length=memory,
            granularity=1,
            memory=memory,
            max_steps=self._kind.instructions,
            max_repeats=2**32 - 1,
            bits=16,
            markers=len(self._kind.marker_bits),
            markers_cost_bits=False,
        )

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> QbloxProgram:
        channels, limits = self._all_channel_settings(), self.limits
        board = Switchboard(self._kind, setup, channels, limits, self._allowed, self._attenuation)
        address = self._trigger_address if setup.triggered else None
        return lower(schedules, setup, board, limits, address)

    def connect(self) -> None:
        if not self._link.is_open:
            self._identity = self._link.open()

    def hold_names(self) -> set[str]:
        """Each module of a Cluster is held apart."""
        return {f"{name} slot {self.metadata['slot']}" for name in super().hold_names()}

    def check(self, program: QbloxProgram) -> None:
        self._checked(program)

    def survey(self, program: QbloxProgram) -> Survey:
        with self._stopping_on_failure("reading its settings"):
            self.connect()
            ours = self._ours | self._left_behind()
            found = [*self._obstacles(program, ours)]
            found += self._shared.holding_up(ours | program.tracks.keys(), but_readouts=True)
            found += obstacles.to_set(self._link.module, program.wiring)
            versions = {"firmware": str(self._identity["firmware"])}
            versions[self._link.package] = self._link.version
            return Survey(versions, self._shared.clock(), tuple(found))

    def upload(self, program: QbloxProgram) -> None:
        program, claimed = self._checked(program)
        wiring = program.wiring
        self._loaded = None
        self._played |= claimed - self._ours
        self._ours |= claimed
        self._our_offsets |= wiring.offsets.keys()
        with self._stopping_on_failure("loading the sequence"):
            for error in self._link.read_errors():
                self.log.info("left in the error queue by an earlier client: %s", error)
            self._halt(frozenset() if self._playing else wiring.held)
            self._shared.set_clock(self.settings.reference_clock)
            self._link.module.change(wiring.module_settings)
            self._disconnect_stopped(wiring.routes)
            self._release(self._ours - wiring.lanes.keys())
            self._load(program, wiring.lanes.keys())
            self._link.check_errors("loading the sequence")
        self._ours, self._our_offsets = set(wiring.lanes), set(wiring.offsets)
        self._loaded = program

    def arm_with(self, others: Sequence["QbloxModule"]) -> None:
        """Every sync_en is on before any sequencer starts, so none can pass `wait_sync` alone."""
        group = [self, *others]
        for module in group:
            if module._loaded is None:
                raise InstrumentError(f"{module.name} has no complete upload. Upload first.")
            if module._playing:
                module.pause()
        with self._stopping_on_failure("looking at the Cluster's sync"):
            self.connect()
            self._check_none_holds_up(but_readouts=not others and not self.has_input)
        for module in group:
            with module._stopping_on_failure("starting"):
                module.connect()
                module._arm(cast(QbloxProgram, module._loaded))

    def read_back(self, program: QbloxProgram) -> bool:
        """Compares the waveforms. A module does not give its Q1ASM back."""
        self.connect()
        with self._link.reporting("reading waveforms back"):
            return all(
                track.matches(self._sequencer(number).call("get_waveforms"))
                for number, track in program.tracks.items()
            )

    def remove(self, program: QbloxProgram) -> None:
        self.connect()
        self._loaded = None
        with self._stopping_on_failure("removing the sequence"):
            self._stop()
            self.connect()
            for number in sorted(self._ours & program.tracks.keys()):
                self._set(number, {"sequence": _EMPTY})

    def _checked(self, program: QbloxProgram) -> tuple[QbloxProgram, set[int]]:
        """The program as this Cluster can play it, and the sequencers that we may stop for it."""
        needed = set(program.wiring.lanes)
        if program.wiring.model != self._kind or not needed <= set(self._allowed):
            raise InputError(f"the program is not for {self.name}'s sequencers. Compile it again.")
        with self._stopping_on_failure("looking at its sequencers"):
            self.connect()
            ours = self._ours | self._left_behind()
            found = list(self._obstacles(program, ours))
            if program.trigger_address:
                address = self._shared.trigger_address() or program.trigger_address
                program = program.listening_to(address)
        refuse(self.name, found)
        return program, ours | needed

    def _obstacles(self, program: QbloxProgram, ours: Set[int]) -> Iterator[Leftover]:
        wiring, module = program.wiring, self._link.module
        for number in sorted(wiring.lanes.keys() - ours):
            if is_busy(self._sequencer(number)):
                name = table.BUSY.name.format(n=number)
                needed = "stopped (or list free ones under `sequencers` in the station file)"
                yield Leftover(table.BUSY, name, "busy with another program", needed)
        ours = {*ours, *wiring.lanes}
        yield from obstacles.additions(module, wiring, ours)
        if not (self._wants_filters or self._link.is_bare_dummy):
            yield from obstacles.filters(module, wiring)
        yield from self._shared.against_clock(self.settings.reference_clock, ours)
        if program.trigger_address:
            address = self._shared.trigger_address() or program.trigger_address
            yield from obstacles.senders(self._link, address, ours)

    def _check_none_holds_up(self, *, but_readouts: bool) -> None:
        refuse(self.name, self._shared.holding_up(frozenset(), but_readouts=but_readouts))

    def _disconnect_stopped(self, routes: Sequence[str]) -> None:
        """One that has run may have stopped at a level, which no setting shows."""
        for number in sorted({*self._allowed} - self._ours):
            if self._sequencer(number).call("get_sequencer_status").state.name == "STOPPED":
                self._sequencer(number).change(dict.fromkeys(routes, "off"))

    def _load(self, program: QbloxProgram, numbers: Set[int]) -> None:
        """A stop leaves a sequencer's level and markers as they were. Only Q1ASM clears them."""
        for number in sorted(numbers):
            self._clear(number)
            self._send(program, number)
        self._latched = set()

    def _clear(self, number: int) -> None:
        with self._link.reporting(f"starting the program that clears sequencer {number}"):
            self._set(number, {"sequence": _CLEARING})
            self._sequencer(number).call("arm_sequencer")
            self._sequencer(number).call("start_sequencer")
            self._await(number, ("ARMED", *_RUNNING), "clearing")
            self._sequencer(number).call("stop_sequencer")
        self._played.discard(number)

    def _send(self, program: QbloxProgram, number: int) -> None:
        lane, track = program.wiring.lanes[number], program.tracks[number]
        if self._sequencer(number).has(_REAL_MODE):
            self._set(number, {_REAL_MODE: False})
        if self._kind.is_rf and (first := _FREQUENCY.search(track.sequence["program"])):
            # The program sets its own, but the vendor's sideband_cal() calibrates at this one.
            self._sequencer(number).change({"nco_freq": int(first[1]) / _STEPS_PER_HERTZ})
        self._set(number, {**lane.parameters, **track.parameters, "sequence": track.sequence})

    def _arm(self, program: QbloxProgram) -> None:
        wiring = program.wiring
        refuse(self.name, self._shared.missing_lock())
        self._old_flags = self._link.system_flags()[0]
        self._load(program, self._latched)
        if program.trigger_address:
            self._shared.check_none_in_sync(wiring.lanes.keys())
            self._shared.open_trigger_input(program.trigger_address)
        self._playing, self._holding = True, wiring.held
        self._played |= wiring.lanes.keys()
        self._latched = {number for number, track in program.tracks.items() if track.latches}
        self._link.module.set(wiring.offsets)
        for number, lane in wiring.lanes.items():
            self._set(number, {**lane.connections, "sync_en": True, "marker_ovr_en": False})
            self._sequencer(number).call("clear_sequencer_flags")
            self._sequencer(number).call("arm_sequencer")
        self._link.check_errors("starting")  # which also waits until the module has done all that
        self._armed = True

    def _start(self, program: QbloxProgram) -> None:
        wiring = program.wiring
        if not self._armed and self.settings.trigger == SYNC:
            raise InstrumentError(
                f"{self.name} starts together with its leader, and not alone. Start the station, "
                "with a run or with `upload(..., start=True)`."
            )
        if not self._armed and self._playing:
            self._pause()
        if not self._armed and not program.trigger_address:
            self._check_none_holds_up(but_readouts=not self.has_input)
        if not self._armed:
            self._arm(program)
        self._armed = False
        for number in wiring.lanes:
            self._sequencer(number).call("start_sequencer")
        self._link.check_errors("starting")
        for number in wiring.lanes:
            status = self._await(number, ("IDLE", "ARMED"), "starting")
            if faults_of(status):
                raise InstrumentError(
                    f"{self.name}'s sequencer {number} stopped on starting: {status}. "
                    "Check the Cluster's firmware against qblox-instruments."
                )
        # They have met. A leader in this Cluster would wait for ever to meet them again.
        for number in wiring.lanes if program.trigger_address else ():
            self._set(number, {"sync_en": False})

    def _sequencer(self, number: int) -> Part:
        return self._link.module.within(f"sequencer{number}")

    def _set(self, number: int, values: Mapping[str, Any]) -> None:
        self._sequencer(number).set(values)

    def _left_behind(self) -> set[int]:
        """The sequencers that an earlier process of ours left playing or in the sync."""
        others = {n: self._sequencer(n) for n in self._allowed if n not in self._ours}
        return {
            number
            for number, sequencer in others.items()
            if (is_busy(sequencer) or sequencer.get("sync_en"))
            and any(name.startswith(PREFIX) for name in sequencer.call("get_waveforms"))
        }

    def _adopt(self, channels: Set[int]) -> None:
        """Sequencers are known as ours by their waveforms, and say which outputs they feed."""
        self._played |= (found := self._left_behind())
        self._ours |= found
        if self._kind.is_rf:
            return
        for number in self._allowed:
            fed = held_channels(self._sequencer(number).call("get_waveforms")) & channels
            if number in self._ours:
                route = self._sequencer(number).get
                fed |= {n for n in self._channels if route(f"connect_out{n - 1}") != "off"}
            self._our_offsets.update(map(offset_name, fed))

    def _faults(self, program: QbloxProgram) -> list[str]:
        faults = [
            f"its sequencer {number} reported {', '.join(flags)}"
            for number in program.tracks
            if (flags := faults_of(self._sequencer(number).call("get_sequencer_status")))
        ]
        new_flags = sorted(self._link.system_flags()[0] - self._old_flags)
        faults += [f"the Cluster reported {flag}" for flag in new_flags]
        return faults + [str(each) for each in self._shared.missing_lock()]

    def _pause(self) -> None:
        self._halt(self._holding)

    def _stop(self) -> None:
        self._halt(frozenset())
        self._shared.restore_trigger_input(self._ours)
        try:
            with self._link.reporting("giving its markers back"):
                self._release(self._ours)
        except InstrumentError as error:
            self.log.warning("it is off, but marker_ovr_en may still be on: %s", error)

    def _release(self, halted: Set[int]) -> None:
        """An override that stayed on would silence the next user's markers."""
        for number in sorted(halted):
            if number in self._played:
                self._latched.add(number)
                self._clear(number)
            self._set(number, {"marker_ovr_en": False})

    def _halt(self, held: Set[int]) -> None:
        """Disconnecting comes first, or a level would stay on for as long as the next message."""
        self._holding &= held
        off = {"marker_ovr_value": 0, "marker_ovr_en": True, **disconnected(self._kind)}
        self._armed = False
        for number in sorted(self._ours):
            self._set(number, off)
            self._sequencer(number).call("stop_sequencer")
            self._set(number, {"sync_en": False})
        unheld = self._our_offsets - set(map(offset_name, self._holding))
        self._link.module.set(dict.fromkeys(sorted(unheld), 0.0))
        for number in sorted(self._ours):
            self._await(number, _RUNNING, "stopping")
        self._playing = False

    def _await(self, number: int, passing: Sequence[str], doing: str) -> Any:
        deadline = time.monotonic() + self.settings.timeout
        while (
            status := self._sequencer(number).call("get_sequencer_status")
        ).state.name in passing:
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"{self.name}'s sequencer {number} is still {status.state.name} after "
                    f"{self.settings.timeout:g} s of {doing}. Reset the Cluster."
                )
            time.sleep(0.005)
        return status
