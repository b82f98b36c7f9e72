"""Which spins a sequence's steps are sure to leave in state 0 or 1."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.device.setup import Setup
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.cliffords import CLIFFORDS, clifford_unitaries
from qeed_lab.sequences.steps import Point, Step, at

MOST_PULSES = 16
"""The errors of more pulses add up, so a spin that has had them is no longer where it should be."""
# As a share of two spins' frequency difference. A sudden exchange this large swaps up to 1%.
_SWAPPING = 0.1
_POINTS = 2048


@lru_cache(256)
def _unitary(gate: Gate, phase: float) -> Complexes:
    return gate.with_phase(phase).unitary


@lru_cache(256)
def _swap_amplitude(
    source: Pulse, duration: float | None, peak: float | None, apart: float
) -> float:
    """To first order, from the spectrum of J at the spins' frequency difference."""
    pulse = load_pulse(source, duration=duration, max_rabi=peak)
    times = (np.arange(_POINTS) + 0.5) * (pulse.duration / _POINTS)
    spectrum = np.mean(pulse.envelope(times) * np.exp(2j * np.pi * apart * times))
    return float(np.pi * pulse.duration * abs(spectrum))


class BasisStates:
    """Follows each spin's ideal gates from state 0.

    A spin is lost for good once it has had a pulse of unknown effect or a gate that moves
    populations, or has waited in a superposition, where its phase is anyone's guess.
    """

    def __init__(self, setup: Setup, spins: Iterable[str], point: Point) -> None:
        self._setup, self._point = setup, point
        self._kets = {name: np.array([1, 0j]) for name in spins}
        self._pulses = dict.fromkeys(self._kets, 0)

    def of(self, spin: str) -> int | None:
        """0 or 1, or None if only a reading can tell."""
        if (ket := self._kets.get(spin)) is None or min(abs(ket)) > 1e-6:
            return None
        return int(abs(ket[1]) > 0.5)

    def wait(self) -> None:
        self._kets = {name: ket for name, ket in self._kets.items() if self.of(name) is not None}

    def follow(self, step: Step) -> None:
        if isinstance(step, kinds.ApplyGate | kinds.PlayPulse):
            self._drive(step)
        elif isinstance(step, kinds.VirtualZ):
            self._turn(step.qubit, Gate((0, 0, 1), at(step.rz, self._point)).unitary, 0)
        elif isinstance(step, kinds.Cliffords):
            for position, index in enumerate(step.cliffords):
                self._follow_all(step.interleave or () if position else ())
                self._turn(step.qubit, clifford_unitaries()[index], bool(CLIFFORDS[index][1].angle))
        elif isinstance(step, kinds.Choose):
            self._follow_all(step.cases[at(step.choose, self._point)])
        elif isinstance(step, kinds.Repeat):
            count = at(step.repeat, self._point)
            for _ in range(min(count, MOST_PULSES + 1)):
                self._follow_all(step.steps)
            if count > MOST_PULSES + 1:
                self.wait()
        else:
            self._follow_all(each for block in step.blocks for each in block)
            self.wait()
            if isinstance(step, kinds.Decoupling):
                flips = step.flips(self._point)
                self._turn(step.qubit, _unitary(Gate.parse(f"X{flips % 2 * 180}"), 0), flips)
            elif isinstance(step, kinds.PlayOnPort):
                port = self._setup.wiring.aliases.get(step.port)
                self._lose(k for k, each in self._setup.carriers.items() if each.port == port)
            if isinstance(step, kinds.PlayOnPort | kinds.MoveToLevel):
                self._lose(self._swapped_by(step))

    def _swapped_by(self, step: kinds.PlayOnPort | kinds.MoveToLevel) -> Iterator[str]:
        """The spins whose barrier a step on a port opens so far that they may swap."""
        setup, wiring = self._setup, self._setup.wiring
        key = wiring.aliases.get(step.port, "")
        if not isinstance(port := wiring.ports_and_gates.get(key), BasebandPortSettings):
            return
        if isinstance(step, kinds.MoveToLevel):
            volts = at(step.level, self._point) - port.idle_voltage
        else:
            volts = at(step.amplitude, self._point)
        rows = {k: row for each in setup.virtual_gates.values() for k, row in each.matrix.items()}
        for name, coupler in ((k, each) for k, each in setup.couplers.items() if each.channel):
            barrier = wiring.aliases[name]
            felt = volts * (key == barrier or rows.get(barrier, {}).get(key, 0))
            first, second = (setup.qubits[each].frequency for each in coupler.qubits)
            with np.errstate(over="ignore"):
                exchange = abs(coupler.coupling_at(coupler.idle_voltage + felt))
            if felt and exchange > _SWAPPING * abs(second - first):
                yield from coupler.qubits

    def _follow_all(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self.follow(step)

    def _drive(self, step: kinds.ApplyGate | kinds.PlayPulse) -> None:
        gate = at(step.gate, self._point)
        if step.qubits or not isinstance(gate, Gate | None):
            coupler = self._setup.couplers[self._setup.coupler_between(step.qubits)]
            self.wait()
            may_swap = gate.name != "CZ" if gate else self._may_swap(step, coupler)
            self._lose(coupler.qubits if may_swap else ())
            return
        phase, amplitude, offset = (
            at(each, self._point) for each in (step.phase, step.amplitude, step.drive_offset)
        )
        if (
            gate is None
            or amplitude not in (None, 1)
            or offset
            or isinstance(step, kinds.PlayPulse)
        ):
            # Only the qubit's own gates are calibrated.
            self._lose([self._setup.qubit_named(step.qubit)] if amplitude != 0 else ())
        else:
            is_pulse = bool(gate.angle) and gate.axis[2] != 1
            self._turn(step.qubit, _unitary(gate, phase or 0.0), is_pulse)

    def _may_swap(self, step: Step, coupler: CouplerSettings) -> bool:
        """Whether a pulse of J that makes no gate is too sudden for the two spins to follow."""
        if coupler.detuning_channel or not isinstance(step, kinds.PlayPulse):
            return True
        first, second = (self._setup.qubits[name].frequency for name in coupler.qubits)
        shape = (at(each, self._point) for each in (step.play, step.duration, step.max_rabi))
        swapped, amplitude = (
            _swap_amplitude(*shape, second - first),
            at(step.amplitude, self._point),
        )
        return swapped * abs(1 if amplitude is None else amplitude) > _SWAPPING

    def _turn(self, qubit: str | None, unitary: Complexes, pulses: int) -> None:
        if (name := self._setup.qubit_named(qubit)) in self._kets:
            self._kets[name] = unitary @ self._kets[name]
            self._pulses[name] += pulses
            self._lose([name] if self._pulses[name] > MOST_PULSES else ())

    def _lose(self, spins: Iterable[str]) -> None:
        for name in spins:
            self._kets.pop(name, None)
