"""Moving a qubit along its arc: the phase that it gains, and the neighbours that it may meet."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses.flux_line import through_edges
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.pulses.shapes import Reals
from qeed_lab.units import show

# The arc bends within an edge, so a sample's mean volts do not give its mean frequency.
_FINER = 16
_LEVELS, _ROUNDS = 257, 3
# Nearer than this many couplings, a sudden pulse moves over 13% of a state to its neighbour.
_TOO_NEAR = 5
_USUAL_COUPLING = 3e6
# A tunable coupler that rests below this is off.
_OFF = 1e6


def shifts_through(arc: Arc, rise_time: float, volts: Reals, rate: float) -> tuple[Reals, float]:
    """How far the qubit moves under samples along the last axis, on a finer grid of this step."""
    rate, room = rate * _FINER, math.ceil(3 * rise_time * rate * _FINER)
    fine = np.pad(np.repeat(volts, _FINER, axis=-1), [(0, 0)] * (volts.ndim - 1) + [(room, room)])
    return arc.shift_at(through_edges(fine, rise_time, 0.0, rate)), 1 / rate


def phases_on_arc(setup: Setup, coupler: str, volts: Reals) -> Reals:
    """As a coupler's `phases`: the upper qubit follows its arc, and g pushes the two apart."""
    crossing, rate = setup.crossing(coupler), setup.timings[setup.awg_of(coupler)].sample_rate
    shifts, step = shifts_through(crossing.arc, crossing.line.rise_time, volts, rate)
    apart, rabi = abs(setup.detuning_line(coupler).apart), 2 * crossing.coupling
    wider = np.copysign(np.hypot(apart + shifts, rabi), apart + shifts) - math.hypot(apart, rabi)
    signs = np.array([1 if k == crossing.upper else -1 for k in setup.couplers[coupler].qubits])
    return np.r_[0, -math.pi * step * (shifts.sum() + signs * wider.sum())]


def modelled_cz_phases(setup: Setup, coupler: str) -> tuple[float, ...]:
    """What stands in for a flux CZ's `phases` until they are measured."""
    rate = setup.timings[setup.awg_of(coupler)].sample_rate
    volts = setup.gate_pulse(coupler, CZ).on_grid(rate).sample(rate).real
    return tuple(math.remainder(each, math.tau) for each in phases_on_arc(setup, coupler, volts))


def as_on_a_straight_line(
    volts_for: Callable[[Reals], Reals], wanted: Reals, rise_time: float, rate: float
) -> Reals:
    """Volts whose edges act as if they had smoothed `wanted` itself. `volts_for` inverts a curve.

    A shaped iSWAP is designed for that, but a line smooths the volts before the curve bends them.
    The correction takes no sample further out than the pulse goes anyway.
    """
    room, volts = math.ceil(3 * rise_time * rate), volts_for(wanted)
    rest = float(volts_for(np.zeros(1))[0])
    low, high = volts.min(initial=rest), volts.max(initial=rest)

    def smoothed(samples: Reals) -> Reals:
        return through_edges(np.pad(samples, room), rise_time, 0.0, rate)[room:][: len(samples)]

    aim = volts_for(np.clip(smoothed(wanted), wanted.min(initial=0), wanted.max(initial=0))) - rest
    for _ in range(_ROUNDS):
        volts = np.clip(volts + aim - smoothed(volts - rest), low, high)
    return volts


class Alignment:
    """The level of the first `lead` samples that takes up a gap in phase, before the volts `then`.

    A qubit at its sweet spot can only come down, so the gap is taken up to a whole turn that way.
    """

    def __init__(self, arc: Arc, rise_time: float, lead: int, then: float, rate: float) -> None:
        deepest = max(-2 * rate / lead, arc.bottom - arc.frequency)
        self._levels = np.linspace(0, arc.volts_for(deepest), _LEVELS)
        volts = np.full((_LEVELS, lead + 1 + math.ceil(4 * rise_time * rate)), then)
        volts[:, :lead] = self._levels[:, None]
        shifts, step = shifts_through(arc, rise_time, volts, rate)
        self._lost = math.tau * step * (shifts[0].sum() - shifts.sum(axis=1))

    def level_for(self, gap: float) -> float:
        lost = (1e-9 - gap) % math.tau
        if lost > self._lost[-1]:
            raise InputError(
                "the arc cannot align the two frames so quickly. Lengthen `alignment_time`."
            )
        return float(np.interp(lost, self._lost, self._levels))


def collision(setup: Setup, moved: str, partner: str, shifts: Reals) -> str:
    """What goes wrong if a qubit that moves by these shifts meets another of its neighbours."""
    rest = setup.qubits[moved].frequency
    low, high = rest + min(shifts.min(), 0), rest + max(shifts.max(), 0)
    for other, place, near, effect in _resonances(setup, moved, partner):
        # One that is as near at rest is not the pulse's doing.
        distance = max(low - place, place - high)
        if distance < min(near, 0.9 * abs(rest - place)):
            end = low if place < rest else high
            return (
                f"on its way to {show(end, 'Hz', 4)}, {moved} collides with {other} at "
                f"{show(place, 'Hz', 4)}, where {effect}. Park {other} elsewhere"
            )
    return ""


def _resonances(setup: Setup, moved: str, partner: str) -> Iterator[tuple[str, float, float, str]]:
    """Each other neighbour, a frequency to keep from, by how much, and what happens there."""
    for other, name in setup.neighbours(moved).items():
        link, still = setup.couplers[name], setup.qubits[other]
        g = link.coupling or _USUAL_COUPLING if link.kind == "fixed" else abs(link.idle_rabi) / 2
        if other == partner or (link.kind != "fixed" and g < _OFF):
            continue
        yield other, still.frequency, _TOO_NEAR * g, "the two swap"
        for leaking, sign in (moved, -1), (other, 1):
            if anharmonicity := setup.qubits[leaking].anharmonicity:
                place, near = still.frequency + sign * anharmonicity, _TOO_NEAR * math.sqrt(2) * g
                yield other, place, near, f"their state 11 leaks to {leaking}'s state 2"
