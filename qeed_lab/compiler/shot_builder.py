"""Walking the steps of one shot, which lowers gates to events and turns of virtual Z frames."""

import math
from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any

from qeed_lab.compiler.layers import Gained, Layers
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.schedule import Coupling, Envelope, Event, Level, Marker, Play, Schedule
from qeed_lab.compiler.step_checks import check_has_a_pulse, check_level, check_pulsed, free_marker
from qeed_lab.compiler.windows import Windows
from qeed_lab.device.ports import BasebandPortSettings, Carrier, IqPortSettings
from qeed_lab.device.shot_steps import ShotSteps, played_once_each
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import ComposedGate
from qeed_lab.pulses.gate_sets import place_in_set
from qeed_lab.pulses.pair_gates import PairGate, real_coupling
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.cliffords import CLIFFORDS
from qeed_lab.sequences.decoupling import FLIP, train
from qeed_lab.sequences.steps import Point, Step, Steps, at

_GateStep = kinds.ApplyGate | kinds.PlayPulse


class ShotBuilder:
    """Each qubit has its own clock, in ticks. A step on a port waits for all, and all for it."""

    def __init__(
        self,
        resolver: Resolver,
        point: Point,
        points: int,
        label: str,
        as_played: bool,
        layers: Layers,
        gained: Gained | None = None,
    ) -> None:
        self._resolver, self._setup, self._points = resolver, resolver.setup, points
        self._point, self._label, self._gained = point, label, gained
        self._layers, self._layered = layers, resolver.layer_clocks
        self._with_shot_steps = as_played and resolver.has_shot_steps
        self._clocks = dict.fromkeys(self._setup.qubits, 0)
        self._frames = dict.fromkeys(self._setup.qubits, 0.0)
        self._events: list[Event] = []
        self._couplings: list[Coupling] = []
        self._windows = Windows(resolver)
        self._levels: dict[str, float] = {}
        self._lines_free: dict[str, int] = {}
        self._pulsed_samples = self._settled = 0
        self._is_placed = False
        # The qubits and ports that the present branch of `parallel` has used.
        self._used: set[str] = set()
        # Consecutive `measure` steps are one reading, so they gather here until another step.
        self._to_read: list[str] = []
        # While `prepare` or `measure` steps are played: the qubits whose steps they are.
        self._owners: tuple[str, ...] = ()

    def built(self, steps: Steps) -> Schedule:
        self._windows.in_prepare, prepared = True, 0
        for own, owners in self._shot_steps(self._setup.qubits, "prepare"):
            self._walk_shot_steps(own, owners, "prepare")
            prepared = self._wait_for_all()
        self._windows.in_prepare = False
        self._walk(steps)
        self._read_out()
        end = max(self._wait_for_all(), self._settled)
        markers, edges, measured = self._windows.closed()
        self._events += [*self._windows.tones, *self._windows.opened, *markers]
        for name, level in self._levels.items():
            if level != (idle := self._baseband(name).idle_voltage):
                self._events.append(Level(name, end, 0, idle))
        events, couplings, reset = tuple(self._events), tuple(self._couplings), self._resolver.reset
        return Schedule(events, edges, measured, end, reset, self._label, couplings, prepared)

    def _walk(self, steps: Iterable[Step]) -> None:
        for step in steps:
            try:
                if self._to_read and not isinstance(step, kinds.Measure):
                    self._read_out()
                _TAKERS[type(step)](self, step)
            except InputError:
                # Only the innermost step gives its place. This loop is hot, hence no `with` above.
                place, self._is_placed = "" if self._is_placed else step.place, True
                with located(place):
                    raise

    def _at(self, value: Any, default: Any = None) -> Any:
        return default if value is None else at(value, self._point)

    def _qubit(self, name: str | None) -> str:
        return self._setup.qubit_named(name or next(iter(self._owners), None))

    def _wait_for_all(self, more: int = 0) -> int:
        """The time at which every step so far has ended. Later ones start `more` after it."""
        now = max(self._clocks.values())
        self._clocks = dict.fromkeys(self._clocks, now + more)
        return now

    def _count(self, samples: int) -> None:
        self._pulsed_samples += samples
        check_pulsed(self._pulsed_samples, self._points)

    def _repeat(self, step: kinds.Repeat) -> None:
        count, before = self._at(step.repeat), self._pulsed_samples
        for done in range(1, count + 1):
            self._walk(step.steps)
            if done == 1:  # the first pass shows whether all of them will fit
                check_pulsed(before + count * (self._pulsed_samples - before), self._points)

    def _choose(self, step: kinds.Choose) -> None:
        self._walk(step.cases[self._at(step.choose)])

    def _parallel(self, step: kinds.Parallel) -> None:
        branches = [partial(self._walk, branch) for branch in step.parallel]
        self._together(branches, "two branches of `parallel` use {}. Join them.")

    def _together(self, branches: Iterable[Callable[[], None]], clash: str) -> None:
        start = end = self._wait_for_all()
        outer, busy = self._used, set[str]()
        for branch in branches:
            self._clocks, self._used = dict.fromkeys(self._clocks, start), set()
            held, opened = len(self._layers.busy), len(self._windows.opened)
            branch()
            self._read_out()
            self._layers.release(held, but={*self._used, *self._windows.qubits_since(opened)})
            if both := self._used & busy:
                raise InputError(clash.format(min(both)))
            busy, end = busy | self._used, max(end, *self._clocks.values())
        self._clocks, self._used = dict.fromkeys(self._clocks, end), outer | busy

    def _barrier(self, step: kinds.Barrier) -> None:
        self._align([self._setup.qubit_named(name) for name in step.barrier or self._clocks])

    def _align(self, names: Collection[str]) -> None:
        self._clocks |= dict.fromkeys(names, max(self._clocks[name] for name in names))

    def _delay(self, step: kinds.Delay) -> None:
        names = [self._qubit(step.qubit)] if step.qubit else list(self._clocks)
        awg = self._setup.awg_of(names[0]) if step.qubit else None
        wait = self._resolver.ticks(self._at(step.delay), "a delay", awg)
        for name in names:
            if clock := self._layered.get(name):
                if not step.qubit and name == clock.qubits[0]:  # all finish their layers first
                    self._align(clock.qubits)
                self._layers.wait(name, self._clocks[name], self._clocks[name] + wait)
            self._clocks[name] += wait
        if step.qubit and wait:
            self._used.add(names[0])

    def _virtual_z(self, step: kinds.VirtualZ) -> None:
        qubit, angle = self._qubit(step.qubit), self._at(step.rz)
        self._frames[qubit] -= angle
        if angle:
            self._used.add(qubit)

    def _cliffords(self, step: kinds.Cliffords) -> None:
        qubit = self._qubit(step.qubit)
        self._used.add(qubit)
        for position, index in enumerate(step.cliffords):
            if position and step.interleave:
                self._walk(step.interleave)
                self._read_out()
            before, gate, after = CLIFFORDS[index]
            self._frames[qubit] -= before
            if qubit in self._layered:
                self._in_layer(qubit, gate, 0.0, 1.0, 0.0)
            elif gate.angle:
                self._drive((qubit, gate), 0.0, 1.0, 0.0)
            self._frames[qubit] = math.remainder(self._frames[qubit] - after, math.tau)

    def _decouple(self, step: kinds.Decoupling) -> None:
        qubit, base = self._qubit(step.qubit), self._setup.timebase
        awg, layer = self._setup.awg_of(qubit), self._layered.get(qubit)
        time = self._resolver.ticks(self._at(step.time), "a delay", awg)
        flip = layer.ticks if layer else self._resolver.drive((qubit, FLIP)).slot
        grid = self._setup.timings[awg].grid * base.per_sample[awg]
        self._walk(train(step, self._point, qubit, *(t / base.rate for t in (time, flip, grid))))

    def _gate(self, step: kinds.ApplyGate) -> None:
        gate = self._at(step.gate)
        if isinstance(gate, ComposedGate):
            return self._compose(step, gate)
        if step.qubits or isinstance(gate, PairGate):
            return self._couple(step, gate)
        qubit = self._qubit(step.qubit)
        if qubit not in self._layered or gate.axis[2] == 1:
            check_has_a_pulse(step, gate)
        return self._turn(qubit, gate, step.amplitude is not None, self._drive_options(step))

    def _turn(self, qubit: str, gate: Gate, is_scaled: bool, options: tuple[float, ...]) -> None:
        for turn in self._resolver.turns(qubit, gate, is_scaled):
            if not isinstance(turn, Gate):
                self._frames[qubit] -= turn
            elif qubit in self._layered and place_in_set(turn):
                self._in_layer(qubit, turn, *options)
            else:
                self._drive((qubit, turn), *options)
        if gate.angle:
            self._used.add(qubit)

    def _compose(self, step: _GateStep, gate: ComposedGate, *pulse: Any) -> None:
        """The step's `amplitude`, `drive_offset` and pulse apply to each native gate."""
        name = self._setup.coupler_between(step.qubits)
        qubits = [*map(self._setup.qubit_named, step.qubits or self._setup.couplers[name].qubits)]
        for part in self._resolver.parts(name, gate, qubits[0], has_pulse=bool(pulse)):
            if isinstance(part, PairGate):
                self._couple(step, part, *pulse)
            else:
                self._turn(qubits[part[0]], part[1], False, (0.0, 1.0, 0.0))

    def _pulse(self, step: kinds.PlayPulse) -> None:
        given = map(self._at, (step.play, step.gate, step.duration, step.max_rabi, step.drag))
        pulse, gate, duration, max_rabi, drag = given
        if isinstance(gate, ComposedGate):
            return self._compose(step, gate, pulse, duration, max_rabi)
        if step.qubits or isinstance(gate, PairGate):
            return self._couple(step, gate, pulse, duration, max_rabi)
        qubit = self._qubit(step.qubit)
        self._used.add(qubit)
        key = (qubit, pulse, gate, duration, max_rabi, drag)
        return self._drive(key, *self._drive_options(step))

    def _drive_options(self, step: _GateStep) -> tuple[float, ...]:
        phase, amplitude = self._at(step.phase, 0.0), self._at(step.amplitude, 1.0)
        return phase, amplitude, self._at(step.drive_offset, 0.0)

    def _drive(self, key: tuple[Any, ...], phase: float, amplitude: float, offset: float) -> None:
        qubit = key[0]
        pulse, own_phase, samples, length, slot = self._resolver.drive(key)
        phase += own_phase + self._frames[qubit] - pulse.z_before
        self._frames[qubit] -= pulse.z_before + pulse.z_after
        carrier, start = self._setup.carriers[qubit], self._clocks[qubit]
        self._events.append(Play(carrier, start, length, pulse, phase, amplitude, offset))
        self._clocks[qubit] += slot
        if qubit in self._layered:
            self._layers.hold([qubit], start, start + slot)
        if offset:  # the phase that the moved drive has gained stays, so there is no jump
            self._frames[qubit] -= math.tau * offset * length / self._setup.timebase.rate
        self._count(samples)

    def _in_layer(self, qubit: str, gate: Gate, *options: float) -> None:
        pulse, own_phase, samples, length, centre, turn = self._resolver.layer_gate(qubit, gate)
        (phase, amplitude, offset), carrier = options, self._setup.carriers[qubit]
        start = self._layers.place(qubit, self._clocks[qubit])
        if pulse:
            phase += own_phase + self._frames[qubit]
            self._events.append(
                Play(carrier, start, length, pulse, phase, amplitude, centre + offset)
            )
        self._clocks[qubit] = start + self._layered[qubit].ticks
        self._frames[qubit] -= turn + math.tau * offset * length / self._setup.timebase.rate
        self._used.add(qubit)
        self._count(samples)

    def _couple(self, step: _GateStep, gate: Any, *pulse: Any) -> None:
        name = self._setup.coupler_between(step.qubits)
        for_one = (step.qubit, step.phase, getattr(step, "drag", None))
        if isinstance(gate, Gate) or any(each is not None for each in for_one):
            raise InputError(
                "a step on `qubits` takes a two-qubit gate, and no qubit, phase or drag."
            )
        made = self._resolver.coupler_pulse(name, gate, *pulse)
        qubits = self._setup.couplers[name].qubits
        free = [self._clocks[q] for q in qubits] + [self._lines_free.get(p, 0) for p in made.ports]
        start = self._setup.timebase.next_edge(made.awg, max(free))
        if made.is_diagonal:
            start = self._layers.pause(qubits, start, made.length, made.awg)
        level = self._levels.get(made.ports[0], self._baseband(name).idle_voltage)
        stark = [float(self._gained(q, start)) if self._gained else 0.0 for q in qubits]
        frames = self._frames[qubits[0]] - stark[0], self._frames[qubits[1]] - stark[1]
        with located(self._label):
            done = made.played(start, frames, level, *self._drive_options(step)[1:])
        end = start + made.length
        self._events += done.events
        self._settled = max(self._settled, start + done.events[-1].length)
        self._couplings.append(done.coupling)
        self._frames |= {q: done.frames[k] + stark[k] for k, q in enumerate(qubits)}
        self._clocks |= dict.fromkeys(qubits, end)
        self._layers.hold(qubits, start, end)
        self._lines_free |= {p: max(end, self._lines_free.get(p, 0)) for p in made.holds}
        self._used |= {*qubits, *made.ports}
        self._count(len(done.events[-1].volts))

    def _baseband(self, name: str) -> BasebandPortSettings:
        return self._setup.wiring.find(name, BasebandPortSettings)[1]

    def _level(self, step: kinds.MoveToLevel) -> None:
        name, port = self._setup.wiring.find(step.port, BasebandPortSettings)
        volts, ramp = self._at(step.level), self._resolver.ticks(self._at(step.ramp, 0), "a ramp")
        samples = ramp // self._setup.timebase.per_sample[self._setup.awg_of(name)]
        # Behind a map, the limit holds for the sum at each real output.
        limit = math.inf if name in self._setup.wiring.mapped else port.max_voltage
        check_level(step.port, volts, limit, samples)
        self._count(samples)
        self._events.append(Level(name, self._wait_for_all(ramp), ramp, volts, step.place))
        self._levels[name] = volts
        self._used.add(name)

    def _on_port(self, step: kinds.PlayOnPort) -> None:
        name, port = self._setup.wiring.find(step.port, IqPortSettings, BasebandPortSettings)
        found = self._resolver.envelope(name, self._at(step.play), self._at(step.duration))
        start, volts = self._wait_for_all(found.slot), self._at(step.amplitude)
        self._count(found.samples)
        if isinstance(port, IqPortSettings):
            offset = self._at(step.frequency, port.lo_frequency) - port.lo_frequency
            carrier, phase = Carrier(f"{name}.tone", name, 0.0), self._at(step.phase, 0.0)
            self._events.append(
                Play(carrier, start, found.length, found.pulse, phase, volts, offset)
            )
            return
        if step.frequency is not None or step.phase is not None:
            raise InputError(f"{step.port} is a baseband port, so it takes no frequency or phase.")
        real_coupling(found.pulse)
        samples = found.pulse.sample(self._setup.timings[port.awg or ""].sample_rate).real
        self._events.append(Envelope(name, start, found.length, volts * samples, step.place))

    def _marker(self, step: kinds.RaiseMarker) -> None:
        name = free_marker(step.port, self._setup)
        if length := self._resolver.ticks(self._at(step.marker), "a marker"):
            self._events.append(Marker(name, self._wait_for_all(length), length))

    def _measure(self, step: kinds.Measure) -> None:
        if step.measure and step.qubit and step.measure != step.qubit:
            raise InputError("`measure` names two qubits. Give each a step of its own.")
        if (step.name or "") != self._windows.name:
            self._read_out()
        qubits = self._asked(step.measure or step.qubit, step)
        if step.tone != (None, None, None):
            self._windows.change_tone(qubits, [self._at(each) for each in step.tone])
        self._to_read += qubits

    def _asked(self, qubit: str | None, step: kinds.Measure | kinds.AcquireWindow) -> list[str]:
        qubits = [self._setup.qubit_named(qubit)] if qubit else list(self._owners or self._clocks)
        self._windows.ask(qubits, step.name, step.keep)
        return qubits

    def _read_out(self) -> None:
        if not self._to_read:
            return
        qubits, self._to_read = self._to_read, []
        groups = self._shot_steps(qubits, "measure")
        if not groups:
            self._open_window(tuple(qubits), 0, with_tones=True)
            return
        bare = [name for name in qubits if not any(name in owners for _, owners in groups)]
        groups[0] = groups[0][0], (*groups[0][1], *bare)
        self._together(
            [partial(self._walk_shot_steps, *each, "measure") for each in groups],
            "the `measure` steps of two qubits differ, and both use {}. Make them the same.",
        )

    def _shot_steps(
        self, qubits: Iterable[str], key: str
    ) -> list[tuple[ShotSteps, tuple[str, ...]]]:
        if not self._with_shot_steps:
            return []
        return played_once_each({name: getattr(self._setup.qubits[name], key) for name in qubits})

    def _walk_shot_steps(self, own: ShotSteps, owners: tuple[str, ...], key: str) -> None:
        outer, self._owners = self._owners, owners
        with located(f"{owners[0]}'s {key}"):
            self._walk(own.steps)
            self._read_out()
        self._owners = outer

    def _acquire(self, step: kinds.AcquireWindow) -> None:
        length = self._resolver.ticks(self._at(step.acquire), "an acquisition")
        is_of_measure = self._owners and not step.name
        qubits = self._owners if is_of_measure else tuple(self._asked(step.qubit, step))
        self._open_window(qubits, length, with_tones=bool(self._owners))

    def _open_window(self, qubits: tuple[str, ...], length: int, *, with_tones: bool) -> None:
        start = self._wait_for_all()
        taken = self._windows.open(qubits, start, length, with_tones=with_tones)
        self._layers.hold(qubits, start, start + taken if self._windows.name else math.inf)
        self._wait_for_all(taken)


_TAKERS: dict[type[Step], Callable[[ShotBuilder, Any], None]] = {
    kinds.ApplyGate: ShotBuilder._gate,
    kinds.PlayPulse: ShotBuilder._pulse,
    kinds.PlayOnPort: ShotBuilder._on_port,
    kinds.MoveToLevel: ShotBuilder._level,
    kinds.RaiseMarker: ShotBuilder._marker,
    kinds.Delay: ShotBuilder._delay,
    kinds.VirtualZ: ShotBuilder._virtual_z,
    kinds.Repeat: ShotBuilder._repeat,
    kinds.Choose: ShotBuilder._choose,
    kinds.Cliffords: ShotBuilder._cliffords,
    kinds.Cpmg: ShotBuilder._decouple,
    kinds.Xy8: ShotBuilder._decouple,
    kinds.Parallel: ShotBuilder._parallel,
    kinds.Barrier: ShotBuilder._barrier,
    kinds.Measure: ShotBuilder._measure,
    kinds.AcquireWindow: ShotBuilder._acquire,
}
