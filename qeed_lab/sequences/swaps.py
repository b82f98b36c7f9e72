"""Timing a coupling pulse, and carrying the two qubits' frames through it.

A qubit's "angle" is the phase of its state 1 against its logical state, in the LO's frame. While
the qubits are on resonance only the difference of their angles matters. A full swap exchanges the
two angles. A partial one would mix them, so they are first made equal by a short detuning.
"""

import math
from typing import NamedTuple

import numpy as np

from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.pair_gates import PairGate, nominal_area, real_coupling
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.sequences.settings import Setup


class TimedCoupling(NamedTuple):
    """From `start`, the second qubit is moved by `lead_shift` Hz for `lead` samples.

    Then it is moved by `shift` for `length` samples, while amplitude x pulse adds to 2 g or J.
    """

    coupler: str
    start: int
    lead: int
    lead_shift: float
    length: int
    shift: float
    pulse: Pulse
    amplitude: float

    @property
    def end(self) -> int:
        return self.start + self.lead + self.length


class Swap:
    """One pulse on one coupler. With no `gate`, the pulse acts as it is, on aligned frames."""

    def __init__(self, setup: Setup, coupler: str, pulse: Pulse, gate: PairGate | None) -> None:
        self._name, self._rate, settings = coupler, setup.sample_rate, setup.couplers[coupler]
        first, second = (setup.qubits[name] for name in settings.qubits)
        if first.lo_frequency != second.lo_frequency:
            raise InputError(
                f"{coupler}'s qubits need one lo_frequency, or their phases would drift."
            )
        self._ifs = first.if_frequency, second.if_frequency
        self._pulse = pulse.on_grid(self._rate)
        real_coupling(pulse)
        self._length = whole_samples(self._pulse.duration, self._rate)
        self._scale, self._phases = 1.0, np.zeros(3)
        self._is_full = gate is not None and abs(gate.angle) == math.pi
        self._lead = 0 if self._is_full else whole_samples(settings.alignment_time, self._rate)
        if gate:
            settings.check_gate(gate)
            area = nominal_area(pulse)
            calibrated = settings.phases.get(gate.name, 0)
            self._phases = _sense_and_turns(area, gate, pulse.name) + calibrated
            self._scale = 1 - math.tau * settings.idle_rabi * self._pulse.duration / area

    def played(
        self, start: int, frames: tuple[float, float], amplitude: float, offset: float
    ) -> tuple[TimedCoupling, tuple[float, float]]:
        """The timed pulse, and the frames after it. `offset` lowers the frequency difference."""
        before, after_first, after_second = self._phases
        turn, apart = math.tau / self._rate, self._ifs[1] - self._ifs[0]
        begins, ends = start + self._lead, start + self._lead + self._length
        first, second = (
            frame - turn * f * begins for frame, f in zip(frames, self._ifs, strict=True)
        )
        lead_shift = 0.0
        if self._is_full:
            first, second = second + before, first
        elif self._lead:
            lead_shift = math.remainder(second + before - first, math.tau) / (turn * self._lead)
            second = first
        common = -turn * (self._ifs[0] - offset / 2) * self._length
        new_first = first + common + after_first + turn * self._ifs[0] * ends
        new_second = second + common + after_second + turn * self._ifs[1] * ends
        timed = TimedCoupling(
            self._name,
            start,
            self._lead,
            lead_shift,
            self._length,
            -apart - offset,
            self._pulse,
            amplitude * self._scale,
        )
        return timed, (math.remainder(new_first, math.tau), math.remainder(new_second, math.tau))


def baseband_volts(timed: TimedCoupling, setup: Setup) -> dict[int, np.ndarray]:
    """By channel, from the pulse's start to its end."""
    coupler = setup.couplers[timed.coupler]
    added = np.pad(timed.amplitude * timed.pulse.sample(setup.sample_rate).real, (timed.lead, 0))
    shifts = np.repeat([timed.lead_shift, timed.shift], [timed.lead, timed.length])
    with located(timed.coupler):
        return {
            coupler.channel: coupler.volts_for(added),
            coupler.detuning_channel: shifts / coupler.detuning_per_volt,
        }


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
