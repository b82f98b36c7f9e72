"""Lowering a coupling pulse to two baseband ports, and carrying the qubits' frames through it.

A qubit's "angle" is the phase of its state 1 against its logical state, in the frame of the first
qubit's LO. While the qubits are on resonance only the difference of their angles matters. A full
swap exchanges the two angles. A partial one would mix them, so they are first made equal by a short
detuning.
"""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.schedule import Coupling, Envelope
from qeed_lab.device.setup import Setup
from qeed_lab.device.timing import LONGEST_COMMON_PERIOD, period_step
from qeed_lab.device.wiring import detuning_port
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import PairGate, nominal_area, real_coupling
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import show


class CouplerEvents(NamedTuple):
    """The events of one pulse, and the two qubits' frames after it.

    The detuning's event may last longer than the coupling's, to undo its line's settling.
    """

    events: tuple[Envelope, Envelope]
    coupling: Coupling
    frames: tuple[float, float]


class CouplerPulse:
    """One pulse on one coupler. With no `gate`, the pulse acts as it is, on aligned frames."""

    def __init__(self, setup: Setup, coupler: str, pulse: Pulse, gate: PairGate | None) -> None:
        self._name, self._settings = coupler, setup.couplers[coupler]
        self.ports = tuple(setup.wiring.aliases[name] for name in (coupler, detuning_port(coupler)))
        self.awg = setup.awg_of(coupler)
        if setup.awg_of(detuning_port(coupler)) != self.awg:
            raise InputError(f"{coupler}'s two lines must start together. Put them on one AWG.")
        self._rate = setup.timings[self.awg].sample_rate
        self._ticks = setup.timebase.per_sample[self.awg]
        first, second = (setup.carriers[name].frequency for name in self._settings.qubits)
        self._ifs = first, second + _checked_lo_difference(setup, coupler)
        # Two LOs are taken to be in phase where the leading AWG's program begins.
        lead = max(setup.timebase.leads.values()) / setup.timebase.rate
        self._lo_phase = -math.tau * (setup.lo_difference(coupler) * lead % 1)
        self._pulse = pulse.on_grid(self._rate)
        real_coupling(pulse)
        self._length = whole_samples(self._pulse.duration, self._rate)
        self._scale, self._phases = 1.0, np.zeros(3)
        self._is_full = gate is not None and abs(gate.angle) == math.pi
        alignment = whole_samples(self._settings.alignment_time, self._rate)
        self._lead = 0 if self._is_full else alignment
        self._samples = np.pad(self._pulse.sample(self._rate).real, (self._lead, 0))
        self._differences, self._at_rest = np.zeros(self._length), 0.0
        if gate:
            self._settings.check_gate(gate)
        if pulse.pair:  # it is the whole coupling, and has its own phases
            self._differences = self._pulse.difference.sample(self._rate).real
            self._phases, self._at_rest = np.r_[0, pulse.pair.phases], self._settings.idle_rabi
        elif gate:
            area = nominal_area(pulse)
            calibrated = self._settings.phases.get(gate.name, 0)
            self._phases = _sense_and_turns(area, gate, pulse.name) + calibrated
            self._scale = 1 - math.tau * self._settings.idle_rabi * self._pulse.duration / area

    def played(
        self, start: int, frames: tuple[float, float], level: float, amplitude: float, offset: float
    ) -> CouplerEvents:
        """From the tick `start`, with the coupling's port at `level` until then.

        `offset` lowers the frequency difference during the pulse.
        """
        before, after_first, after_second = self._phases
        turn, apart = math.tau / self._rate, self._ifs[1] - self._ifs[0]
        begins = start / self._ticks + self._lead
        ends = begins + self._length
        first = frames[0] - turn * self._ifs[0] * begins
        second = frames[1] - turn * self._ifs[1] * begins + self._lo_phase
        lead_shift = 0.0
        if self._is_full:
            first, second = second + before, first
        elif self._lead:
            lead_shift = math.remainder(second + before - first, math.tau) / (turn * self._lead)
            second = first
        common = -turn * (self._ifs[0] - offset / 2) * self._length
        new_first = first + common + after_first + turn * self._ifs[0] * ends
        new_second = second + common + after_second + turn * self._ifs[1] * ends - self._lo_phase
        amplitude *= self._scale
        added = amplitude * self._samples - self._at_rest
        shifts = np.r_[np.full(self._lead, lead_shift), self._differences - apart - offset]
        shifts = self._settings.settled(shifts, self._rate)
        with located(self._name):
            volts = self._settings.volts_for(added) - level
        moving = shifts / self._settings.detuning_per_volt
        return CouplerEvents(
            (
                Envelope(self.ports[0], start, len(volts) * self._ticks, volts),
                Envelope(self.ports[1], start, len(moving) * self._ticks, moving),
            ),
            Coupling(self._name, start + self._lead * self._ticks, self._pulse, amplitude),
            (math.remainder(new_first, math.tau), math.remainder(new_second, math.tau)),
        )


def _checked_lo_difference(setup: Setup, coupler: str) -> float:
    apart, leader = setup.lo_difference(coupler), next(iter(setup.timings.values()))
    if apart and not leader.trigger and not period_step(leader.sample_rate, setup.beats):
        raise InputError(
            f"{coupler}'s qubits have LOs {show(apart, 'Hz', 10)} apart, so no shot could meet "
            "them in the same phase as the last. Make the difference a multiple of "
            f"{show(1 / LONGEST_COMMON_PERIOD, 'Hz')}."
        )
    return apart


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
