"""What the qubits of a circuit do while they wait for others, if they have no gate set.

A qubit is safest in state 0, so its first rotation is played as late as it can be. After its last
one, no phase shows in a reading. A wait between the two gets an echo or a robust identity.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from qeed_lab.compiler.resolver import Resolver
from qeed_lab.errors import located
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import ComposedGate
from qeed_lab.pulses.library import PLAIN_SHAPES
from qeed_lab.pulses.pair_gates import CZ, PairGate
from qeed_lab.sequences.steps import ApplyGate, Barrier, Delay, Step, VirtualZ, at

_FLIP, _FLIP_BACK, _WHOLE_TURN = map(Gate.parse, ("X180", "X-180", "X360"))
# A wait must cost more than two ordinary plain flips do, before they are played to echo it.
_ERROR_OF_PLAIN_ECHO = 2e-3


def with_idles(steps: list[Step], resolver: Resolver) -> list[Step]:
    """`steps` are merged turns, native gates and barriers, on qubits that have their own names."""
    waits = _Waits(steps, resolver)
    return waits.with_mean_zz_followed(waits.filled())


def _qubits_of(step: Any) -> tuple[str, ...]:
    return getattr(step, "barrier", None) or getattr(step, "qubits", None) or (step.qubit,)


def _moves_populations(step: Step) -> bool:
    if not isinstance(step, ApplyGate):
        return False
    if isinstance(step.gate, Gate):
        return bool(step.gate.angle) and step.gate.axis[2] != 1
    return step.gate.name != CZ.name


class _Waits:
    """Follows each qubit's clock, in ticks, as the shot will."""

    def __init__(self, steps: list[Step], resolver: Resolver) -> None:
        self._steps, self._resolver, self._setup = steps, resolver, resolver.setup
        self._clocks = {name: 0 for step in steps for name in _qubits_of(step)}
        # By qubit: its turns since it last met others, and the place of its last rotation.
        self._turns: dict[str, list[Step]] = {name: [] for name in self._clocks}
        self._last = {
            name: place
            for place, step in enumerate(steps)
            if _moves_populations(step)
            for name in _qubits_of(step)
        }
        self._excited: set[str] = set()
        # By qubit: times, and for how long its idles have lasted by each.
        self._idled: dict[str, list[tuple[int, int]]] = {}

    def filled(self) -> list[Step]:
        found: list[Step] = []
        for place, step in enumerate(self._steps):
            qubits = _qubits_of(step)
            with located(step.place):
                if isinstance(step, Barrier) or qubits[1:]:
                    found += [*self._meeting(qubits, place), step]
                    self._excited.update(qubits if _moves_populations(step) else ())
                else:
                    self._turns[qubits[0]].append(step)
                ticks = self._length(step)
                self._clocks |= {name: self._clocks[name] + ticks for name in qubits}
        return found + self._meeting(tuple(self._clocks), len(self._steps))

    def with_mean_zz_followed(self, steps: list[Step]) -> list[Step]:
        """An idle keeps its qubit in each state for half the time, whatever it holds. That moves
        each neighbour by half the ZZ, which virtual Z takes out."""
        setup, found = self._setup, list[Step]()
        idled = {name: np.array(own, float).T.copy() for name, own in self._idled.items()}
        clocks, followed = dict.fromkeys(self._clocks, 0), dict.fromkeys(self._clocks, 0.0)

        def follow(qubit: str, time: float) -> None:
            shifts = (
                setup.couplers[coupler].expected_zz * np.interp(time, *idled[name])
                for name, coupler in setup.neighbours(qubit).items()
                if name in idled
            )
            if angle := float(math.pi * sum(shifts) / setup.timebase.rate - followed[qubit]):
                found.append(VirtualZ(rz=angle, qubit=qubit))
                followed[qubit] += angle

        for step in steps:
            qubits, ticks = _qubits_of(step), self._length(step)
            start = max(clocks[name] for name in qubits)
            for name in qubits if _moves_populations(step) else ():
                follow(name, start + ticks / 2)
            clocks |= dict.fromkeys(qubits, start + ticks)
            found.append(step)
        for name in clocks:
            follow(name, math.inf)
        return found

    def _meeting(self, qubits: tuple[str, ...], place: int) -> list[Step]:
        """The turns and the idles of these qubits, up to the time at which all are ready."""
        start, found = max((self._clocks[name] for name in qubits), default=0), list[Step]()
        for name in qubits:
            wait, turns = start - self._clocks[name], self._turns[name]
            self._clocks[name], self._turns[name] = start, []
            if name not in self._excited and any(map(_moves_populations, turns)):
                self._excited.add(name)
                found += [*self._delay(name, wait), *turns]
            elif wait and name in self._excited and self._last[name] >= place:
                idle, span = self._idle(name, wait)
                found += [*turns, *idle]
                if idle:
                    knots = self._idled.setdefault(name, [(0, 0)])
                    knots += (start - wait, knots[-1][1]), (start, knots[-1][1] + span)
            else:
                found += turns
        return found

    def _idle(self, qubit: str, wait: int) -> tuple[list[Step], int]:
        """Also how much of the wait it protects. An echo spans all of it, so it is preferred."""
        flip = self._ticks(_FLIP, (qubit,))
        if wait >= 2 * flip and self._is_robust(qubit, _FLIP):
            return self._spaced(qubit, wait - 2 * flip, [_FLIP, _FLIP_BACK]), wait
        if wait >= 2 * flip and self._error_of(qubit, wait) > _ERROR_OF_PLAIN_ECHO:
            # Plain flips cancel each other's error under a detuning only if they turn one way.
            return self._spaced(qubit, wait - 2 * flip, [_FLIP, _FLIP]), wait
        if self._is_robust(qubit, _WHOLE_TURN):
            count, rest = divmod(wait, self._ticks(_WHOLE_TURN, (qubit,)))
            return self._spaced(qubit, rest, [_WHOLE_TURN] * count), wait - rest
        return [], 0

    def _spaced(self, qubit: str, free: int, gates: list[Gate]) -> list[Step]:
        """Each gate in the middle of an equal part of the wait."""
        found: list[Step] = []
        for number, gate in enumerate(gates):
            gap = self._delay(qubit, free // (2 * len(gates)))
            found += [*gap * (2 if number else 1), ApplyGate(gate=gate, qubit=qubit)]
        return found

    def _delay(self, qubit: str, ticks: int) -> list[Step]:
        """Rounded down to what the AWG can play, so that it holds no other qubit up."""
        awg, base = self._setup.awg_of(qubit), self._setup.timebase
        timing = self._setup.timings[awg]
        samples = ticks // base.per_sample[awg] // timing.grid * timing.grid
        is_playable = samples and timing.slot(samples) == samples
        return [Delay(delay=samples / timing.sample_rate, qubit=qubit)] if is_playable else []

    def _is_robust(self, qubit: str, gate: Gate) -> bool:
        own = self._setup.qubits[qubit]
        return own.has_pulse_for(gate) and own.gate_pulse(gate)[0].shape.kind not in PLAIN_SHAPES

    def _error_of(self, qubit: str, wait: int) -> float:
        """The 1 - F of a bare wait that an echo removes: by slow noise, and by the ZZ."""
        setup, seconds = self._setup, wait / self._setup.timebase.rate
        couplers = (name for k, name in setup.neighbours(qubit).items() if k in self._excited)
        variance = sum(setup.couplers[name].expected_zz ** 2 for name in couplers) * 3 / 4
        variance += setup.qubits[qubit].noise.spread(seconds) ** 2
        return variance * (math.pi * seconds) ** 2

    def _length(self, step: Step) -> int:
        if isinstance(step, Delay):
            return round(at(step.delay, {}) * self._setup.timebase.rate)
        return self._ticks(step.gate, _qubits_of(step)) if isinstance(step, ApplyGate) else 0

    def _ticks(self, gate: Any, qubits: tuple[str, ...]) -> int:
        resolver, first = self._resolver, qubits[0]
        if isinstance(gate, Gate):
            pulses = (each for each in resolver.turns(first, gate, False) if isinstance(each, Gate))
            return sum(resolver.drive((first, each)).slot for each in pulses)
        coupler, clocks = self._setup.coupler_between(qubits), [0, 0]
        parts: Iterable[Any] = [gate]
        if isinstance(gate, ComposedGate):
            parts = resolver.parts(coupler, gate, first, has_pulse=False)
        for part in parts:
            if isinstance(part, PairGate):
                clocks = [max(clocks) + resolver.coupler_pulse(coupler, part).length] * 2
            else:
                clocks[part[0]] += self._ticks(part[1], (qubits[part[0]],))
        return max(clocks)
