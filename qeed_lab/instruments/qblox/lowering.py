"""Schedules to a program for each sequencer."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, cast

from qeed_lab.compiler.program import AwgLimits
from qeed_lab.compiler.schedule import Acquire, Envelope, Level, Marker, Schedule
from qeed_lab.device.ports import MarkerPortSettings
from qeed_lab.device.setup import AwgView
from qeed_lab.device.timing import together
from qeed_lab.errors import InputError, located
from qeed_lab.instruments.qblox.drive_writer import Burst, DriveWriter, tone_voices
from qeed_lab.instruments.qblox.input_writer import InputWriter
from qeed_lab.instruments.qblox.integration import Window, reading_module, sequencers_for
from qeed_lab.instruments.qblox.lanes import DriveLane, InputLane, Lane, LevelLane, MarkerLane
from qeed_lab.instruments.qblox.level_writer import LevelWriter
from qeed_lab.instruments.qblox.listening import Echoes, Listening, own_echoes
from qeed_lab.instruments.qblox.marker_writer import MarkerWriter
from qeed_lab.instruments.qblox.models import RATE
from qeed_lab.instruments.qblox.program import QbloxProgram
from qeed_lab.instruments.qblox.track_writer import Margins, TrackWriter
from qeed_lab.instruments.qblox.wiring import Switchboard, Wiring
from qeed_lab.units import show

_ROUNDING = 1 + 1e-12
# A leader leaves its followers 2.5 us to be ready again.
_LONGEST_FOLLOWED_FLIGHT = 2e-6
_TRIGGER_GRID = "a Cluster passes triggers on every 28 ns, so its shots may begin up to 24 ns late"


def lower(
    schedules: Iterable[Schedule],
    setup: AwgView,
    board: Switchboard,
    limits: AwgLimits,
    trigger_address: int | None,
) -> QbloxProgram:
    """Shot by shot, so that a sweep that is too large is refused early.

    A shot that needs more sequencers than those before it starts the work again.
    """
    carriers, voices, inputs = set(setup.carriers.values()), Counter[str](), Counter[str]()
    seen, writer = list[tuple[Schedule, Echoes]](), None
    for schedule in schedules:
        echoes = own_echoes(schedule, setup) if board.listens else []
        seen.append((schedule, echoes))
        hearing = Counter[str]()
        for row in echoes:
            hearing |= Counter({qubit: sequencers_for(echo) for qubit, echo in row.items()})
        needed = {port: len(each) for port, each in tone_voices(schedule, carriers).items()}
        needed |= {e.port: 1 for e in schedule.events if isinstance(e, (Level, Envelope))}
        if writer is None or Counter(needed) - voices or hearing - inputs:
            voices, inputs = voices | Counter(needed), inputs | hearing
            with located(schedule.label):
                wiring = board.wiring(voices, inputs)
            writer = _ModuleWriter(wiring, setup, limits, seen[0][0], trigger_address)
        for shot, heard in seen[writer.points :]:
            with located(shot.label):
                writer.add_shot(shot, heard)
    if writer is None:
        raise InputError("there is no shot to compile.")
    return writer.program()


def _overhang(wiring: Wiring, setup: AwgView) -> int:
    """The ns that each shot waits after its last step, for late ports and for the last echo.

    Modules that start together must agree on it, so their ports' lag is in their shares already.
    """
    lag = 0 if setup.awg in together(setup.timings) else max(k.skew for k in wiring.lanes.values())
    timing, reader = setup.timing, reading_module(setup)
    if reader is None or (timing.trigger and reader != setup.awg):
        return lag
    flight = max(qubit.time_of_flight for qubit in setup.qubits.values())
    if timing.leader and flight > _LONGEST_FOLLOWED_FLIGHT:
        raise InputError(
            f"with a time_of_flight of {show(flight, 's')}, the module would still be acquiring at "
            f"its next trigger. A follower takes {show(_LONGEST_FOLLOWED_FLIGHT, 's')} at most."
        )
    return lag + math.ceil(flight * RATE - 1e-4)


class _ModuleWriter:
    def __init__(
        self,
        wiring: Wiring,
        setup: AwgView,
        limits: AwgLimits,
        first: Schedule,
        address: int | None,
    ) -> None:
        self._wiring, self._setup, self._limits = wiring, setup, limits
        self._full_scale = wiring.model.amplitude / 2
        self._margins = Margins.around(first, _overhang(wiring, setup), setup.period_step, address)
        self._shots: list[tuple[Schedule, Echoes]] = []
        self._writers = {number: self._writer(lane) for number, lane in wiring.lanes.items()}
        self._analogue = [
            (channel, abs(rest), port.max_voltage)
            for port in setup.own_ports.values()
            if not isinstance(port, MarkerPortSettings)
            for channel, rest in port.resting.items()
        ]

    @property
    def points(self) -> int:
        return len(self._shots)

    def add_shot(self, schedule: Schedule, echoes: Echoes) -> None:
        drives = (each for each in self._writers.values() if isinstance(each, DriveWriter))
        bursts = [(each.lane.channels, each.bursts(schedule)) for each in drives]
        for channel, rest, limit in self._analogue:
            own = [burst for channels, some in bursts if channel in channels for burst in some]
            if rest + sum(burst.peak for burst in own) > min(limit, self._full_scale):
                self._check_volts(channel, rest, own, limit)
        windows = [{qubit: Window.of(echo) for qubit, echo in row.items()} for row in echoes]
        for writer in self._writers.values():
            if isinstance(writer, InputWriter):
                writer.add_reading(schedule, windows)
            else:
                writer.add_shot(schedule)
        timing = tuple(each for each in schedule.events if isinstance(each, Acquire | Marker))
        self._shots.append((replace(schedule, events=timing, couplings=()), echoes))

    def program(self) -> QbloxProgram:
        wiring, address = self._wiring, self._margins.trigger_address
        tracks = {number: writer.track(wiring.held) for number, writer in self._writers.items()}
        notes = (*wiring.notes, _TRIGGER_GRID) if address else wiring.notes
        inputs = {n: lane for n, lane in wiring.lanes.items() if isinstance(lane, InputLane)}
        listening = Listening(inputs, self._margins, self._limits, tuple(self._shots), self._setup)
        heard = listening if inputs else None
        return QbloxProgram(wiring, tracks, self.points, address, heard, notes=notes)

    def _writer(self, lane: Lane) -> TrackWriter[Any]:
        margins, limits = self._margins, self._limits
        if isinstance(lane, LevelLane):
            return LevelWriter(lane, margins, limits)
        if isinstance(lane, MarkerLane):
            return MarkerWriter(lane, margins, limits)
        if isinstance(lane, InputLane):
            return InputWriter(lane, margins, limits)
        carriers = set(self._setup.carriers.values())
        analogue = (k for k in self._wiring.lanes.values() if isinstance(k, DriveLane | LevelLane))
        meets_nothing = (
            not self._setup.couplers
            and self._setup.has_one_free_awg
            and all(isinstance(each, DriveLane) and each.voice is None for each in analogue)
        )
        drive = cast(DriveLane, lane)
        return DriveWriter(drive, margins, limits, self._full_scale, carriers, meets_nothing)

    def _check_volts(self, channel: int, rest: float, bursts: list[Burst], limit: float) -> None:
        """By the peaks of the envelopes: a bound that holds at any phase of the oscillators."""
        active: list[Burst] = []
        for burst in sorted([Burst(0, 0, 0.0), *bursts]):
            active = [*(other for other in active if other.end > burst.start), burst]
            volts = rest + sum(other.peak for other in active)
            if volts <= min(limit, self._full_scale) * _ROUNDING:
                continue
            if volts > limit:
                fault = f"over the station's max_voltage of {show(limit, 'V')}"
            else:
                fault = f"over its full scale of {show(self._full_scale, 'V')}"
            if not burst.peak:
                rests = f"channel {channel} would rest {show(rest, 'V', 6)} from 0 V, {fault}"
                raise InputError(f"{rests}. Lower its idle level or its mixer offset.")
            raise InputError(
                f"channel {channel}: in the pulse at {show(burst.start / RATE, 's', 6)} it could "
                f"put out {show(volts, 'V', 6)}, {fault}. Use a weaker pulse."
            )
