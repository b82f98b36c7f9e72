"""What the drivers of SCPI waveform generators have in common."""

import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import replace
from typing import Any, ClassVar

from qcodes.instrument import VisaInstrument

from qeed_lab.compiler.program import AwgLimits, Program, check_capacity
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.device.setup import AwgView
from qeed_lab.errors import InputError, InstrumentError, quoted
from qeed_lab.instruments.linked_awg import IDN_FIELDS, LinkedAwg
from qeed_lab.instruments.output_settings import Leftover, Survey, refuse
from qeed_lab.instruments.scpi.borrowed import BorrowedLink
from qeed_lab.instruments.scpi.link import RECOVERY_SECONDS, ScpiLink
from qeed_lab.instruments.scpi.setting import Need, Setting, leftovers
from qeed_lab.units import show

_ERROR_QUEUE_LENGTH = 64
# In time-outs. A change of clock, mode or resolution may take the instrument many seconds.
_EFFORT_OF_A_CHANGE = 3


def waits_for_triggers(program: Program) -> bool:
    return any(entry.waits for entry in program.entries)


class ScpiAwg(LinkedAwg[ScpiLink, Program]):
    """Connects at first use, and checks the error queue after each stage.

    It connects to `address`, or talks through `instrument`: an open QCoDeS VisaInstrument or its
    name, which stays open and keeps its own time-out and terminations.

    `_holding` are the outputs that are on and have an idle level. Only after a pause may an upload
    leave them on.
    """

    follows_triggers = True
    sets_reference_clock = True
    model: ClassVar[str]
    data_sheet: ClassVar[AwgLimits]
    _trigger_levels: ClassVar[tuple[float, float] | None] = (-5.0, 5.0)
    """The lowest and highest threshold of the trigger input, unless that is fixed."""

    def __init__(
        self,
        name: str,
        address: str | None = None,
        visalib: str = "@py",
        instrument: VisaInstrument | str | None = None,
        **settings: Any,
    ) -> None:
        if address is not None and instrument is not None:
            raise InputError("give `address` or `instrument`, not both.")
        if instrument is not None:
            link: ScpiLink = BorrowedLink(name, instrument)
        elif isinstance(address, str):
            link = ScpiLink(name, address, visalib)
        else:
            raise InputError(
                f"address: received {quoted(address)}, but needs a VISA address. "
                "Or name an open QCoDeS instrument as `instrument`."
            )
        super().__init__(name, link, **settings)
        self._reported = self.data_sheet
        self._holding: frozenset[int] = frozenset()
        self._paused = False
        self.metadata["address"] = link.address

    def compile(self, schedules: Iterable[Schedule], setup: AwgView) -> Program:
        return self._rendered(schedules, setup)

    @property
    def limits(self) -> AwgLimits:
        allowed = self.settings.memory or self._reported.memory
        return replace(self._reported, memory=min(allowed, self._reported.memory))

    def connect(self) -> None:
        self._link.timeout = self.settings.timeout
        self._identify()

    def check(self, program: Program) -> None:
        with self._stopping_on_failure("connecting"):
            self.connect()
        self._check(program)
        with self._stopping_on_failure("reading its settings"):
            obstacles = list(self._obstacles(program))
        refuse(self.name, obstacles)

    def survey(self, program: Program) -> Survey:
        with self._stopping_on_failure("reading its settings"):
            self.connect()
            ours = leftovers(self._link, self._needs_to("set", program))
            found = *self._obstacles(program), *ours
            return Survey({"firmware": self._identity["firmware"] or "?"}, self._clock(), found)

    def upload(self, program: Program) -> None:
        self.check(program)
        self._loaded = None
        self._ours |= program.outputs.keys()
        with self._stopping_on_failure("loading the sequence"):
            self._stop_all_but(self._holding & program.held if self._paused else frozenset())
            self._load(program)
            self._check_errors("loading the sequence")
            self._check_still_holding()
        self._ours = set(program.outputs)
        self._loaded = program

    def start(self) -> None:
        if not self._link.is_open:
            self._loaded = None  # it may have restarted while we were away
        super().start()

    def switch_off(self, channels: Set[int]) -> None:
        ours = set(self._ours)
        try:
            super().switch_off(channels)
        finally:
            self._ours = ours  # or a later `stop` would end a run that this driver did not start

    def write_raw(self, cmd: str) -> None:
        self.connect()
        self._link.write(cmd)
        self._link.settings_changed()

    def ask_raw(self, cmd: str) -> str:
        self.connect()
        return self._link.ask(cmd)

    @abstractmethod
    def _ask_limits(self) -> AwgLimits: ...

    @abstractmethod
    def _needs(self, program: Program) -> Iterable[Need]:
        """What the program needs of `output_settings`, in the order of setting."""

    @abstractmethod
    def _clock(self) -> str:
        """The reference that it runs on, in words."""

    def _needs_to(self, care: str, program: Program) -> Iterator[Need]:
        return ((row, setting) for row, setting in self._needs(program) if row.care == care)

    def _obstacles(self, program: Program) -> Iterator[Leftover]:
        """What is not as the program needs it, and is not ours to change."""
        return leftovers(self._link, self._needs_to("checked", program))

    def _set_as_needed(self, program: Program) -> None:
        for _, setting in self._needs_to("set", program):
            self._ensure(setting)

    def _is_as_needed(self, program: Program) -> bool:
        return all(self._is_set(setting) for _, setting in self._needs(program))

    @abstractmethod
    def _load(self, program: Program) -> None:
        """The outputs in `_holding` are on, and must keep their level throughout."""

    @abstractmethod
    def _send_start(self, program: Program) -> None: ...

    @abstractmethod
    def _send_stop(self) -> None:
        """Stop playing, and switch off all of `_ours` that are not in `_holding`."""

    def _start(self, program: Program) -> None:
        self._log_old_errors()
        self._check_still_holding()
        self._send_start(program)
        self._holding, self._paused = program.held, False

    def _faults(self, program: Program) -> list[str]:
        off = sorted(program.outputs.keys() - self._live_channels())
        faults = [f"channel {number} went off, as it does on an overload" for number in off]
        return faults + [f"it reported {error}" for error in self._read_errors()]

    def _pause(self) -> None:
        self._stop_all_but(self._holding)
        self._paused = True

    def _stop(self) -> None:
        self._stop_all_but(frozenset())

    def _stop_all_but(self, held: frozenset[int]) -> None:
        self._holding = held
        self._log_old_errors()
        self._send_stop()
        self._check_errors("stopping")

    def _live_channels(self) -> set[int]:
        return {n for n in self._channels if self._is_on(f"OUTPut{n}")}

    def _is_on(self, switch: str) -> bool:
        return self._is_set(Setting(switch, "ON"))

    def _check_still_holding(self) -> None:
        if self._holding and (dropped := self._holding - self._live_channels()):
            raise InstrumentError(
                f"{self.name}'s channel {min(dropped)} went off between two batches, and lost its "
                "idle level. If nobody switched it off, this instrument cannot hold a level while "
                "it loads: supply the level from a DC source."
            )

    def _is_model(self, reported: str) -> bool:
        return reported.startswith(self.model)

    def _identify(self) -> None:
        if self._link.is_open:
            return
        self._loaded = None  # it may have restarted while we were away
        try:
            reply = self._link.ask("*IDN?")
            identity = dict(zip(IDN_FIELDS, map(str.strip, reply.split(",", 3)), strict=False))
            if not self._is_model(identity.get("model", "").upper()):
                raise InstrumentError(
                    f"{self.name} at {self._link.address} says that it is {quoted(reply)}, but the "
                    f"station expects the model {self.model}. Correct the address or the type."
                )
            self._identity = {**self._identity, **identity}
            self._reported = self._ask_limits()
        except BaseException:
            self._link.abandon()
            raise

    def _check(self, program: Program) -> None:
        """Refuse, before anything is changed, what the connected instrument cannot play."""
        limits = self.limits
        check_capacity(program.memory, limits.memory, "samples of memory")
        check_capacity(len(program.entries), limits.max_steps, "sequence steps")
        for length in {entry.length for entry in program.entries}:
            if not limits.min_length <= length <= limits.max_length or length % limits.granularity:
                raise InputError(
                    f"{self.name} cannot play a waveform of {length} samples. "
                    "Compile again, now that it has reported its limits."
                )
        self._check_trigger_level(program)

    def _check_trigger_level(self, program: Program) -> None:
        if self._trigger_levels is None or not waits_for_triggers(program):
            return
        level, (low, high) = self.settings.trigger_level, self._trigger_levels
        if not low <= level <= high:
            raise InputError(
                f"{self.name}: trigger_level is {show(level, 'V')}, but this instrument takes "
                f"{show(low, 'V')} to {show(high, 'V')}. Correct the station file."
            )

    def _stop_after_failure(self, stop: Callable[[], None]) -> None:
        self._holding = frozenset()
        self._link.timeout = max(self.settings.timeout, RECOVERY_SECONDS)
        try:
            self._identify()
            stop()
        finally:
            self._link.timeout = self.settings.timeout

    def _log_old_errors(self) -> None:
        for error in self._read_errors():
            self.log.info("left in the error queue: %s", error)

    def _read_errors(self) -> list[str]:
        errors = []
        for _ in range(_ERROR_QUEUE_LENGTH):
            reply = self._link.ask("SYSTem:ERRor?")
            if reply.split(",")[0].lstrip("+") == "0":
                break
            errors.append(reply)
        return errors

    def _check_errors(self, doing: str) -> None:
        if errors := self._read_errors():
            more = f" (and {len(errors) - 1} more)" if errors[1:] else ""
            raise InstrumentError(f"{self.name} reported {errors[0]}{more} while {doing}.")

    def _finish(self, command: str, *, effort: float = 0) -> None:
        """Send a command that runs in the background, and wait for it."""
        self._link.write(command, effort=effort)
        self._link.ask("*OPC?")

    def _is_set(self, setting: Setting) -> bool:
        return setting.matches(setting.read(self._link))

    def _ensure(self, setting: Setting) -> None:
        """Set only what differs, since a change of clock or resolution takes a while."""
        if not self._is_set(setting._replace(tolerance=0.0)):
            self._finish(setting.command, effort=_EFFORT_OF_A_CHANGE)
            self._check_errors(f"setting {setting.header}")
            self._confirm(setting)

    def _confirm(self, setting: Setting) -> None:
        """Read a setting back: the instrument may round, or fall back on another, in silence."""
        found = setting.read(self._link)
        if setting.matches(found):
            return
        if isinstance(found, str):
            raise InstrumentError(
                f"{self.name} left {setting.header} at {quoted(found)}, not {setting.value}. "
                "Check its screen for a message, and the cables to its inputs."
            )
        raise InstrumentError(
            f"{self.name} set {setting.header} to {found:.10g}, not {setting.value:.10g}. "
            "Put a value that it can reach in the station file."
        )

    def _await(self, query: str, wanted: Sequence[int], doing: str, effort: float = 0) -> None:
        patience = self.settings.timeout * (1 + effort)
        deadline = time.monotonic() + patience
        while (state := self._link.ask_number(query)) not in wanted:
            self._check_errors(doing)
            if time.monotonic() > deadline:
                raise InstrumentError(
                    f"{self.name} still answers {query} with {state:g} after "
                    f"{patience:g} s of {doing}. Check its screen for a message."
                )
            time.sleep(0.005)
