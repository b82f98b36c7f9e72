"""What the qubits of a circuit do while they wait for others, if they have no gate set.

A qubit is safest in state 0, so its first rotation is played as late as it can be. After its last
one, no phase shows in a reading. A wait between the two gets an echo or a robust identity.
"""

import math
from collections.abc import Iterable
from typing import Any

from qeed_lab.compiler.resolver import Resolver
from qeed_lab.errors import located
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import ComposedGate
from qeed_lab.pulses.library import PLAIN_SHAPES
from qeed_lab.pulses.pair_gates import CZ, PairGate
from qeed_lab.sequences.steps import ApplyGate, Barrier, Delay, Step

_FLIP, _FLIP_BACK, _WHOLE_TURN = map(Gate.parse, ("X180", "X-180", "X360"))
# A wait must cost more than two ordinary plain flips do, before they are played to echo it.
_ERROR_OF_PLAIN_ECHO = 2e-3


def with_idles(steps: list[Step], resolver: Resolver) -> list[Step]:
    """`steps` are merged turns, native gates and barriers, on qubits that have their own names."""
    return _Waits(steps, resolver).filled()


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
                if isinstance(step, ApplyGate):
                    ticks = self._ticks(step.gate, qubits)
                    self._clocks |= {name: self._clocks[name] + ticks for name in qubits}
        return found + self._meeting(tuple(self._clocks), len(self._steps))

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
                found += [*turns, *self._idle(name, wait)]
            else:
                found += turns
        return found

    def _idle(self, qubit: str, wait: int) -> list[Step]:
        """An echo spans the whole wait with two pulses, so it comes before a row of identities."""
        flip = self._ticks(_FLIP, (qubit,))
        if wait >= 2 * flip and self._is_robust(qubit, _FLIP):
            return self._spaced(qubit, wait - 2 * flip, [_FLIP, _FLIP_BACK])
        if wait >= 2 * flip and self._error_of(qubit, wait) > _ERROR_OF_PLAIN_ECHO:
            # Plain flips cancel each other's error under a detuning only if they turn one way.
            return self._spaced(qubit, wait - 2 * flip, [_FLIP, _FLIP])
        if self._is_robust(qubit, _WHOLE_TURN):
            count, rest = divmod(wait, self._ticks(_WHOLE_TURN, (qubit,)))
            return self._spaced(qubit, rest, [_WHOLE_TURN] * count)
        return []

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
        variance = sum(setup.couplers[name].expected_zz ** 2 for name in couplers) / 2
        variance += setup.qubits[qubit].noise.spread(seconds) ** 2
        return variance * (math.pi * seconds) ** 2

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
