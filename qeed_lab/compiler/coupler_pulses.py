"""Lowering any two-qubit pulse to waveforms on baseband ports, and a map of the qubits' frames.

A qubit's "angle" is the phase of its state 1 against its logical state, in the frame of the first
qubit's LO. A diagonal gate leaves each qubit its angle. While the qubits are on resonance only the
difference of their angles matters, and a full swap exchanges the two. A partial one would mix them,
so they are first made equal by a short detuning. Other qubits are left to `SpectatorPhases`.
A flux CZ is a diagonal gate whose one waveform moves the upper qubit along its arc.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.arc_moves import (
    Alignment,
    as_on_a_straight_line,
    collision,
    modelled_cz_phases,
    phases_on_arc,
)
from qeed_lab.compiler.schedule import Coupling, Envelope
from qeed_lab.device.crossings import Crossing
from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import LONGEST_COMMON_PERIOD, period_step
from qeed_lab.device.wiring import detuning_port
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import HALF_OF_CZ, PairGate, nominal_area, real_coupling
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show


class CouplerEvents(NamedTuple):
    """The events of one pulse, and the two qubits' frames after it.

    The detuning's event may last longer than the coupling's, to undo its line's settling.
    """

    events: tuple[Envelope, ...]
    coupling: Coupling
    frames: tuple[float, float]


class CouplerPulse:
    """One pulse on one coupler. With no `gate`, it acts as it is, on aligned frames if it swaps."""

    def __init__(self, setup: Setup, coupler: str, pulse: Pulse, gate: PairGate | None) -> None:
        self._setup, self._name, self._settings = setup, coupler, setup.couplers[coupler]
        self._is_gate = gate is not None
        self.is_diagonal = gate.is_diagonal if gate else not self._settings.has_swaps
        if gate:
            self._settings.check_gate(gate)
        lines = (coupler,) if self.is_diagonal else (coupler, detuning_port(coupler))
        self.ports, self.awg = tuple(setup.wiring.aliases[k] for k in lines), setup.awg_of(coupler)
        if setup.awg_of(lines[-1]) != self.awg:
            raise InputError(f"{coupler}'s two lines must start together. Put them on one AWG.")
        self._crossing = setup.crossing(coupler) if pulse.in_volts else None
        self._line = setup.detuning_line(coupler)
        # The ports on which no other two-qubit pulse may begin meanwhile.
        self.holds = (*self.ports, *_flux_ports_beside(setup, self._crossing))
        self._rate = setup.timings[self.awg].sample_rate
        self._ticks = setup.timebase.per_sample[self.awg]
        first, second = (setup.carriers[name].frequency for name in self._settings.qubits)
        self._ifs = first, second + setup.lo_difference(coupler)
        if not self.is_diagonal:
            _check_los(setup, coupler)
        # Two LOs are taken to be in phase where the leading AWG's program begins.
        lead = max(setup.timebase.leads.values()) / setup.timebase.rate
        self._lo_phase = -math.tau * (setup.lo_difference(coupler) * lead % 1)
        self._pulse = pulse.on_grid(self._rate)
        real_coupling(pulse)
        self._length = whole_samples(self._pulse.duration, self._rate)
        self._scale, self._phases = 1.0, np.zeros(3)
        # Whose angle each qubit ends with.
        is_full = gate is not None and abs(gate.angle) == math.pi
        self._sources = (0, 1) if self.is_diagonal else (1, 0) if is_full else (0, 0)
        alignment = whole_samples(self._settings.alignment_time, self._rate)
        self._lead = alignment if self._sources == (0, 0) else 0
        self._samples = np.pad(self._pulse.sample(self._rate).real, (self._lead, 0))
        self.length = len(self._samples) * self._ticks
        self._differences, self._at_rest = np.zeros(self._length), 0.0
        self._is_modelled = gate is not None and gate.is_diagonal
        self._lowered = lru_cache(64)(self._lower)
        self._alignment = lru_cache(8)(self._aligned_before)
        if self._crossing:
            # Measured phases hold whatever is believed of the arc, so the model's are taken off.
            if gate and (measured := self._settings.phases.get(gate.name)):
                self._phases = np.subtract(measured, modelled_cz_phases(setup, coupler))
        elif pulse.pair:  # it is the whole coupling, and has its own phases
            self._differences = self._pulse.difference.sample(self._rate).real
            self._phases, self._at_rest = np.r_[0, pulse.pair.phases], self._settings.idle_rabi
        elif gate:
            area = nominal_area(pulse)
            if gate != HALF_OF_CZ:
                calibrated = self._settings.phases.get(gate.name, 0)
                self._phases = _sense_and_turns(area, gate, pulse.name) + calibrated
            self._scale = self._settings.height_for(gate, area, self._pulse.duration)

    @property
    def unwanted_swap(self) -> float:
        """For a diagonal gate: about how likely it is to turn 01 into 10."""
        added = self._scale * self._samples
        first, second = self._settings.shifts_during(added, self._ifs[1] - self._ifs[0])
        turns = np.cumsum(self._ifs[1] - self._ifs[0] + second - first) / self._rate
        return min(abs(math.pi * added @ np.exp(1j * math.tau * turns) / self._rate) ** 2, 1.0)

    def collision(self, amplitude: float) -> str:
        """For a flux pulse: what goes wrong if it takes its qubit to a third one."""
        if not (crossing := self._crossing):
            return ""
        volts = amplitude * self._samples
        passed = crossing.arc.shift_at(np.linspace(min(volts.min(), 0), max(volts.max(), 0), 65))
        return collision(self._setup, crossing.upper, crossing.lower, passed)

    def _lower(self, amplitude: float) -> tuple[Reals, Reals]:
        """The volts on the coupling's line, and the z rotations before and after."""
        if self._crossing:
            if self._is_gate and (cause := self.collision(amplitude)):
                raise InputError(f"{self._name}: {cause}.")
            volts = amplitude * self._samples
            return volts, self._phases + phases_on_arc(self._setup, self._name, volts)
        added, phases = amplitude * self._samples - self._at_rest, self._phases
        with located(self._name):
            volts = self._inverted(self._settings.volts_for, added)
        if self._is_modelled:
            shifts = self._settings.shifts_during(added, self._ifs[1] - self._ifs[0])
            phases = phases - np.r_[0, math.tau * shifts.sum(axis=1) / self._rate]
        return volts, phases

    def _inverted(self, volts_for: Callable[[Reals], Reals], wanted: Reals) -> Reals:
        if self._pulse.pair and self._line.arc:
            return as_on_a_straight_line(volts_for, wanted, self._settings.rise_time, self._rate)
        return volts_for(wanted)

    def _aligned_before(self, arc: Arc, then: float) -> Alignment:
        moved = self._setup.qubits[self._settings.qubits[1]]
        rise_time = self._settings.rise_time or moved.flux_rise_time
        return Alignment(arc, rise_time, self._lead, then, self._rate)

    def _detuning(self, gap: float, shifts: Reals) -> Reals:
        """The volts that first take up the gap between the two angles, and then make `shifts`."""
        settled, (first, second) = self._settings.settled, self._settings.qubits
        if not (arc := self._line.arc):
            aligning = np.full(self._lead, gap / (math.tau / self._rate * (self._lead or 1)))
            return settled(np.r_[aligning, shifts], self._rate) / self._line.gain
        with located(f"{self._name}: {second}"):
            volts = self._inverted(arc.volts_for, shifts)
            if self._lead:
                level = self._alignment(arc, float(volts[0])).level_for(gap)
                volts = np.r_[np.full(self._lead, level), volts]
        if cause := collision(self._setup, second, first, arc.shift_at(volts)):
            is_aligning = not collision(self._setup, second, first, shifts)
            raise InputError(
                f"{self._name}: {cause}{', or lengthen `alignment_time`' * is_aligning}."
            )
        return settled(volts, self._rate) / self._line.gain

    def played(
        self, start: int, frames: tuple[float, float], level: float, amplitude: float, offset: float
    ) -> CouplerEvents:
        """From the tick `start`, with the coupling's port at `level` until then.

        `offset` lowers the frequency difference during the pulse. A flux pulse adds to `level`.
        """
        amplitude *= self._scale
        volts, (before, *after) = self._lowered(amplitude)
        turn, apart = math.tau / self._rate, self._ifs[1] - self._ifs[0]
        begins = start / self._ticks + self._lead
        ends = begins + self._length
        angles = (
            frames[0] - turn * self._ifs[0] * begins,
            frames[1] - turn * self._ifs[1] * begins + self._lo_phase + before,
        )
        waveforms, during = [volts if self._crossing else volts - level], self._ifs
        if not self.is_diagonal:
            gap = math.remainder(angles[1] - angles[0], math.tau)
            waveforms.append(self._detuning(gap, self._differences - apart - offset))
            during = (self._ifs[0] - offset / 2,) * 2
        elif offset:
            cause = "is in volts" if self._crossing else "detunes no qubit"
            raise InputError(f"this pulse on {self._name} {cause}. Remove `drive_offset`.")
        first, second = (
            angles[source] - turn * during[k] * self._length + after[k] + turn * self._ifs[k] * ends
            for k, source in enumerate(self._sources)
        )
        return CouplerEvents(
            tuple(
                Envelope(port, start, len(each) * self._ticks, each)
                for port, each in zip(self.ports, waveforms, strict=True)
            ),
            Coupling(self._name, start + self._lead * self._ticks, self._pulse, amplitude),
            (math.remainder(first, math.tau), math.remainder(second - self._lo_phase, math.tau)),
        )


def _flux_ports_beside(setup: Setup, crossing: Crossing | None) -> list[str]:
    """Two neighbours that moved at once could meet, and would spoil each other's phases."""
    beside = setup.neighbours(crossing.upper) if crossing else ()
    ports = (setup.qubits[name].flux_port for name in beside)
    return [setup.wiring.aliases[port] for port in ports if port]


def _check_los(setup: Setup, coupler: str) -> None:
    apart, leader = setup.lo_difference(coupler), next(iter(setup.timings.values()))
    if apart and not leader.trigger and not period_step(leader.sample_rate, setup.beats):
        raise InputError(
            f"{coupler}'s qubits have LOs {show(apart, 'Hz', 10)} apart, so no shot could meet "
            "them in the same phase as the last. Make the difference a multiple of "
            f"{show(1 / LONGEST_COMMON_PERIOD, 'Hz')}."
        )


def _sense_and_turns(area: float, gate: PairGate, name: str) -> np.ndarray:
    """The z rotations by which a pulse of this area differs from the gate.

    The other sense is the gate between two Z(pi). Each whole turn more is Z(pi) on both qubits,
    except under exchange, where it is nothing.
    """
    for sense in (1,) if gate.by_exchange else (1, -1):
        turns = (sense * area - gate.angle) / math.tau
        if abs(turns - round(turns)) < 1e-6:
            both = 0 if gate.by_exchange else round(turns) % 2
            return math.pi * np.array([sense < 0, both, both + (sense < 0)])
    raise InputError(
        f"{name} turns by {math.degrees(area):.4g} deg, which does not make {gate.name}."
    )
