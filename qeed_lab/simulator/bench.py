"""The simulated bench: emulated AWGs, and the qubits behind them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from qcodes.parameters import Parameter

from qeed_lab.device.couplers import CouplerLines
from qeed_lab.device.crosstalk import factors_by_line
from qeed_lab.device.ports import Channel, MarkerNumber
from qeed_lab.errors import InputError, InstrumentError, located, quoted, unknown
from qeed_lab.files.schema import Measured, Record, whole
from qeed_lab.instruments.configured import ConfiguredInstrument
from qeed_lab.simulator.arcs import Tuning, check_arcs
from qeed_lab.simulator.bench_parts import Served, SimulatedFollower, SimulatedPart, SimulatedSource
from qeed_lab.simulator.dot_checks import check_dots
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.following import followed, on_a_clock
from qeed_lab.simulator.lab_time import LabClock, Moments, Truths
from qeed_lab.simulator.outcomes import Outcome
from qeed_lab.simulator.playback import Playback
from qeed_lab.simulator.plungers import visibility
from qeed_lab.simulator.scene import Line, NoTrigger, Scene
from qeed_lab.simulator.triggers import Triggers
from qeed_lab.simulator.truth import (
    TrueFeedline,
    TrueFollower,
    TrueGate,
    TrueMixer,
    TrueQubit,
    TrueSensor,
)
from qeed_lab.units import DELAY, LAB_TIME

if TYPE_CHECKING:
    from qeed_lab.simulator.blockade import Blockade
    from qeed_lab.simulator.resonators import TraceBlock

Mixed = TypeVar("Mixed", bound=TrueMixer)
_ENOUGH_DBM = 7


class BenchSettings(Record):
    seed: Annotated[int, whole(0, 2**53)] = 0
    """Of the shot noise. Setting it starts the random numbers again."""
    marker_awg: str | None = None
    """The follower whose marker is wired to the readout, if that is not the first AWG."""
    marker_channel: Channel = 1
    """The AWG channel whose marker is wired to the readout."""
    marker: MarkerNumber = 1
    """Which of that channel's markers it is."""
    trigger_period: Annotated[float | None, Measured(DELAY)] = None
    """Of a clock on the first AWG's trigger input."""
    upload_time: Annotated[float, Measured(LAB_TIME)] = 0.5
    """How far the lab's clock moves on before each batch."""


class SimulatedBench(Served, ConfiguredInstrument[BenchSettings]):
    """Serves emulated AWGs on 127.0.0.1. The qubits see what those play, and nothing else.

    `awg` names the first one's model. `followers`, `qubits` and `couplers` give true parameters by
    name. In those, `awg` is a follower's name, and is left out for the first AWG. `sources`
    names emulated LOs, and `feedline` is the line that reads the qubits' resonators. A dot array
    has `gates` and `sensors`, and flux lines are `gates` too. `used` is the seed of the state in
    which another user left the AWGs.
    """

    settings_type = BenchSettings

    seed: Parameter
    marker_awg: Parameter
    marker_channel: Parameter
    marker: Parameter
    trigger_period: Parameter
    upload_time: Parameter

    def __init__(
        self,
        name: str,
        qubits: Mapping[str, Any],
        couplers: Mapping[str, Any] | None = None,
        awg: str = "AWG5208",
        followers: Mapping[str, Any] | None = None,
        sources: Sequence[str] = (),
        feedline: Mapping[str, Any] | None = None,
        used: int | None = None,
        gates: Mapping[str, Any] | None = None,
        sensors: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        truths = _records("qubits", qubits, TrueQubit)
        lines = _records("couplers", couplers or {}, CouplerLines)
        others = _records("followers", followers or {}, TrueFollower)
        with located("feedline"):
            line = None if feedline is None else TrueFeedline.checked(feedline)
        if isinstance(sources, str) or not all(isinstance(each, str) for each in sources):
            raise InputError(f"sources: received {quoted(sources)}, but needs a list of names.")
        for each, coupler in lines.items():
            for qubit in {*coupler.qubits, *coupler.shift_per_volt} - truths.keys():
                with located(f"couplers: {each}"):
                    raise unknown("simulated qubit", qubit, truths)
        electrodes = _records("gates", gates or {}, TrueGate)
        pairs = _records("sensors", sensors or {}, TrueSensor)
        _check_crosstalk(truths)
        check_dots(truths, lines.values(), electrodes, pairs)
        check_arcs(truths, lines.values(), electrodes)
        emulator = emulator_for(awg, used)
        super().__init__(name, **settings)
        self.emulator = emulator
        self._seeded = self.settings
        self._random = np.random.default_rng(self.settings.seed)
        self._clock = LabClock(self.settings.seed)
        self._tuning, self._resting = Tuning({}, [], {}, []), dict[str, float]()
        self._qubits = {qubit: SimulatedPart(self, qubit, truths[qubit]) for qubit in truths}
        self._couplers = {each: SimulatedPart(self, each, lines[each]) for each in lines}
        self._followers = {
            each: SimulatedFollower(self, each, others[each], used) for each in others
        }
        self._sources = {each: SimulatedSource(self, each) for each in sources}
        self._feedline = SimulatedPart(self, "feedline", line) if line else None
        groups = self._qubits, self._couplers, self._followers, self._sources
        self._gates = {each: SimulatedPart(self, each, electrodes[each]) for each in electrodes}
        self._sensors = {each: SimulatedPart(self, each, pairs[each]) for each in pairs}
        parts = [p for group in (*groups, self._gates, self._sensors) for p in group.values()]
        for part in filter(None, [*parts, self._feedline]):
            self.add_submodule(part.short_name, part)

    def populations(self, *qubits: str) -> np.ndarray:
        """The exact (triggers, levels, ...) populations for one pass of what the AWG is playing.

        There is an axis for each qubit named; by default only for the first.
        """
        named = qubits or list(self._qubits)[:1]
        if len(set(named)) < len(named):
            raise InputError(f"{', '.join(named)} names a qubit twice. Name each once.")
        scene = self._scene(named)
        found = self._outcome(scene, named, Moments(self._now()), is_exact=True).joint()
        return found[scene.triggers.steady or scene.triggers.first]

    @property
    def seconds(self) -> float:
        """The lab's time since the bench was made. Shots, uploads and `wait` move it on."""
        return self._clock.seconds

    def wait(self, seconds: float | str) -> None:
        """Let the lab's time pass, which takes none of yours."""
        self._passing(LAB_TIME.parse(seconds), 1)

    def truth(self, qubit: str) -> TrueQubit:
        """The qubit as it is now: with its source's settings, and where it has wandered to.

        On an arc, it is where its flux rested in what the bench last played.
        """
        self._tune()
        self._stated(qubit)
        return self._now()[qubit]

    def true_zz(self, coupler: str) -> float:
        """A coupling's ZZ at rest, with what follows from its g."""
        if coupler not in self._couplers:
            raise unknown("simulated coupler", coupler, self._couplers)
        self._tune()
        return self._tuning.coupler(self._couplers[coupler].settings.record).zz

    def gate_volts(self, gate: str, times: ArrayLike) -> np.ndarray:
        """What acts on one of the `gates` at the sample, at these seconds from the AWGs' start."""
        if gate not in self._gates:
            raise unknown("simulated gate", gate, self._gates)
        line, times = self._gates[gate].settings.record.line, np.asarray(times, float)
        scene = self._scene([])
        rate = scene.rate(line[0])
        (runs,) = scene.cut([(0.0, times.max() + 2 / rate)]).runs([line], [0])
        return runs.values[0, runs.counts.cumsum().searchsorted(times * rate, "right")]

    def traces(self, rate: float, delay: int, samples: int) -> Iterator["TraceBlock"]:
        """What the feedline brings a digitiser, from `delay` samples after each trigger.

        It goes on for as long as the AWGs loop, and gives nothing if there is no trigger.
        """
        from qeed_lab.simulator.repeated_readings import RepeatedReadings
        from qeed_lab.simulator.resonators import FeedlineTraces

        if self._feedline is None:
            raise InputError(f"{self.name} has no `feedline` for a digitiser to record. Add one.")
        line, strength = self._with_lo(self._feedline.settings.record)
        read = [name for name in self._qubits if self._stated(name).resonator_frequency]
        try:
            scene = self._scene(read, is_timed=True)
        except NoTrigger:
            return
        self.wait(self.settings.upload_time)
        truths = self._now()
        outcome = self._outcome(scene, read, moments := Moments(truths))
        found = RepeatedReadings(outcome, scene, moments, self._couplings())
        line = line.model_copy(update={"gain": line.gain * strength})
        traces = FeedlineTraces(
            line, [truths[name] for name in read], scene, found, (rate, delay, samples)
        )
        interval = scene.interval
        for block in traces.blocks(self._generator()):
            self._clock.skip(interval * len(block.times))
            yield block

    def close(self) -> None:
        for served in (self, *vars(self).get("submodules", {}).values()):
            if isinstance(served, Served) and served._server:
                served._server.close()
        super().close()

    def _stated(self, qubit: str) -> TrueQubit:
        if qubit not in self._qubits:
            raise unknown("simulated qubit", qubit, self._qubits)
        truth, strength = self._with_lo(self._qubits[qubit].settings.record)
        gain = {"rabi_per_volt": truth.rabi_per_volt * strength}
        return truth.model_copy(update=gain | self._tuning.at_rest.get(qubit, {}))

    def _tune(self, scene: Scene | None = None) -> Tuning:
        qubits, couplers = _stated_by(self._qubits), list(_stated_by(self._couplers).values())
        check_arcs(qubits, couplers, self._gates)
        found = {n: scene.resting(q.flux_gate) for n, q in qubits.items() if scene and q.flux_gate}
        self._resting |= {name: volts for name, (volts, _) in found.items()}
        moving = [name for name, (_, moves) in found.items() if moves]
        self._tuning = Tuning(qubits, couplers, self._resting, moving)
        return self._tuning

    def _with_lo(self, mixer: Mixed) -> tuple[Mixed, float]:
        """With the frequency that its source has now, and the part of its gain that it has."""
        if mixer.source is None:
            return mixer, 1.0
        if mixer.source not in self._sources:
            raise unknown("simulated source", mixer.source, self._sources)
        frequency, power = self._sources[mixer.source].emulator.output()
        strength = 0.0 if power is None else min(10 ** ((power - _ENOUGH_DBM) / 20), 1.0)
        return mixer.model_copy(update={"lo_frequency": frequency}), strength

    def _playbacks(self) -> dict[str | None, Playback]:
        """What each AWG puts out from the first one's start, given the triggers that it gets."""
        if period := self.settings.trigger_period:
            waiting = self.emulator.playback(assume_triggers=True)
            first = waiting and on_a_clock(waiting, period)
        else:
            first = self.emulator.playback()
        playbacks: dict[str | None, Playback] = {None: first} if first else {}
        for name, part in self._followers.items() if first else ():
            truth: TrueFollower = part.settings.record
            if truth.trigger_awg not in playbacks:
                raise unknown("earlier follower", truth.trigger_awg, filter(None, playbacks))
            playbacks[name] = followed(playbacks[truth.trigger_awg], part.emulator, truth)
        return playbacks

    def _now(self) -> Truths:
        stated = {name: self._stated(name) for name in self._qubits}
        self._clock.catch_up(stated)
        return {name: self._clock.now(name, truth) for name, truth in stated.items()}

    def _passing(self, seconds: float, shots: int) -> Moments:
        self._generator()
        return self._clock.passing(seconds, shots, {q: self._stated(q) for q in self._qubits})

    def _couplings(self) -> list[CouplerLines]:
        return [self._tuning.coupler(part.settings.record) for part in self._couplers.values()]

    def _scene(self, qubits: Sequence[str], *, is_timed: bool = False) -> Scene:
        wired, truths = self.settings, {n: self._stated(n) for n in (*qubits, *self._qubits)}
        _check_crosstalk(truths)
        pairs = [each.qubits for each in self._couplings() if each.kind != "fixed" or each.coupling]
        pairs += [(name, other) for name, truth in truths.items() for other in truth.crosstalk]
        beats = {truths[two].lo_frequency - truths[one].lo_frequency for one, two in pairs}
        marker = wired.marker_awg, wired.marker_channel, wired.marker
        is_timed |= any(truth.plunger for truth in truths.values())
        gates, shifts = _stated_by(self._gates), dict[str, dict[Line, float]]()
        check_dots(truths, self._couplings(), gates, _stated_by(self._sensors))
        for each in self._couplings():
            for name, slope in each.shift_per_volt.items():
                shifts.setdefault(name, {})[each.awg, each.channel or 0] = slope
        scene = Scene(self._playbacks(), marker, sorted(beats), is_timed, gates, shifts)
        scene.tuning = self._tune(scene)
        return scene

    def _outcome(
        self, scene: Scene, qubits: Sequence[str], moments: Moments, *, is_exact: bool = False
    ) -> Outcome:
        from qeed_lab.simulator.chip import outcome_of  # JAX is for reading out only

        if self._sensors:
            found = self._blockade(scene, moments, is_exact=is_exact).populations()
            return Outcome([found], qubits, len(scene.ends))
        return outcome_of(scene, qubits, moments, self._couplings(), is_exact=is_exact)

    def _blockade(self, scene: Scene, moments: Moments, **options: Any) -> "Blockade":
        from qeed_lab.simulator.blockade import Blockade

        sensors = list(_stated_by(self._sensors).values())
        return Blockade(scene, moments, self._couplings(), sensors, **options)

    def _sensed(self, qubits: Sequence[str], times: np.ndarray, shots: int) -> np.ndarray:
        """(shots, points, qubits) signals, integrated between (points, qubits, 2) `times`."""
        pairs = enumerate(_stated_by(self._sensors).values())
        numbers = {name: k for k, sensor in pairs for name in sensor.qubits}
        for name in set(qubits) - numbers.keys():
            raise InputError(f"{self.name} has no sensor for {name}. Add one under `sensors`.")
        own, points = [numbers[name] for name in qubits], len(times)
        listening = np.repeat(times[:, :1], len(self._sensors), axis=1)
        listening[:, own] = times
        scene, moments = self._batch(qubits, points, shots)
        blockade = self._blockade(scene, moments, listen=times.max())
        windows = scene.triggers.in_turn(points, shots)
        return blockade.shots(windows, listening, self._generator())[..., own]

    def _read_in_turn(
        self, qubits: Sequence[str], points: int, shots: int, readings: int
    ) -> np.ndarray:
        """(points x readings, shots, qubits) states as read, where each survives its reading."""
        from qeed_lab.simulator.transitions import Chain

        if self._sensors or any(self._stated(name).plunger for name in self._qubits):
            raise InputError(
                "the bench reads a spin in a dot several times in a shot only by parity. Give it "
                "`sensors`, and read them with SimulatedSensors."
            )
        scene, moments = self._batch(qubits, points * readings, shots, is_timed=True)
        chain, random = Chain(moments, self._couplings(), qubits), self._generator()
        windows = scene.triggers.in_turn(points * readings, shots)
        levels = chain.shots(scene, windows.reshape(-1, readings), random).reshape(windows.shape).T
        states = []
        for name, truth in ((name, self._stated(name)) for name in qubits):
            ones = np.where(chain.quanta[name], 1 - truth.readout_error_1, truth.readout_error_0)
            states.append(random.random(levels.shape) < ones[levels])
        return np.stack(states, axis=2).astype(np.int8)

    def _batch(
        self, qubits: Sequence[str], points: int, shots: int, *, is_timed: bool = False
    ) -> tuple[Scene, Moments]:
        """Let the time pass in which points x shots triggers come."""
        scene = self._scene(qubits, is_timed=is_timed)
        self.wait(self.settings.upload_time)
        moments, triggers = self._passing(scene.interval * points * shots, shots), scene.triggers
        if not triggers.steady and len(triggers.first) < points * shots:
            raise InstrumentError(
                f"the readout got {len(triggers.first)} of {points * shots} triggers, and then "
                "the sequence ended. Let it loop."
            )
        return scene, moments

    def _readings(self, qubits: Sequence[str], points: int, shots: int) -> tuple[Outcome, Triggers]:
        """The chances that each qubit reads as 0 or 1, in a batch that is now played."""
        (scene, moments), maps = self._batch(qubits, points, shots), {}
        for qubit in qubits:
            truth = self._stated(qubit)
            seen = visibility(truth.plunger, scene) if truth.plunger else np.ones(len(scene.ends))
            contrast = 1 - truth.readout_error_0 - truth.readout_error_1
            ones = truth.readout_error_0 + contrast * np.outer(seen, np.arange(truth.levels) > 0)
            maps[qubit] = np.stack([1 - ones, ones], axis=1)
        return self._outcome(scene, qubits, moments).mapped(maps), scene.triggers

    def _generator(self) -> np.random.Generator:
        if self._seeded is not self.settings:
            self._seeded, self._random = self.settings, np.random.default_rng(self.settings.seed)
            self._clock.seed(self.settings.seed)
        return self._random


def _check_crosstalk(truths: Truths) -> None:
    lines = {name: truth.lines for name, truth in truths.items()}
    for name, truth in truths.items():
        factors_by_line(name, truth.crosstalk, lines)


def _stated_by(parts: Mapping[str, SimulatedPart]) -> dict[str, Any]:
    return {name: part.settings.record for name, part in parts.items()}


def _records(key: str, given: Any, kind: type[Record]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{key}: received {quoted(given)}, but needs `name: {{...}}` lines.")
    records = {}
    for name, values in given.items():
        with located(f"{key}: {name}"):
            records[name] = kind.checked(values)
    return records
