"""What a flux pulse does to two transmons with a fixed coupling, on three levels each.

The upper one moves, so its other neighbours take part too, from state 0. The couplings keep the
number of excitations, and a CZ has at most two. States are named with the upper qubit first.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from qeed_lab.device.flux_arcs import Arc
from qeed_lab.device.setup import Setup
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.flux_line import RISE_OVER_WIDTH
from qeed_lab.pulses.shapes import Complexes, Reals

_LONGEST_STEP = 0.15e-9
_DRESSING_ROUNDS = 4
# The first of the states. The others hold what has gone astray.
_10, _01, _20, _11 = range(4)


class Neighbour(NamedTuple):
    """A transmon beside the one that moves, with the g between them."""

    frequency: float
    anharmonicity: float
    coupling: float


class Outcome(NamedTuple):
    """Arrays with a value for each pulse. Amplitudes have their phases of the pulse's middle."""

    phase: Any
    """The conditional phase less pi."""
    leakage: Any
    """-<20|U|11>, which is imaginary for a pulse that is even in time."""
    turn: Any
    """The phase of 20 against 11 over the whole pulse, which a train of gates adds up."""
    swap: Any
    """<01|U|10>."""
    strays: Any
    """The last axis has the swap, and every other amplitude out of 10 and 11 but that of 20."""
    phases: Any
    """The last axis has the phases of the lower and the upper qubit, against those at rest."""
    kept: Any
    """The last axis has the sizes of <01|U|01>, <10|U|10> and <11|U|11>."""

    def error_with(self, calibrated: Reals) -> Any:
        """1 - F from the CZ, once the compiler has taken out those `phases`."""
        left = self.phases - calibrated
        angles = np.concatenate([left, (left.sum(axis=-1) + self.phase)[..., None]], axis=-1)
        trace = 1 + (self.kept * np.exp(1j * angles)).sum(axis=-1)
        staying = 1 + (self.kept**2).sum(axis=-1) + 2 * np.abs(self.swap) ** 2
        return 1 - (np.abs(trace) ** 2 + staying) / 20

    @property
    def error(self) -> Any:
        """1 - F with the phase of each qubit calibrated."""
        return self.error_with(self.phases + np.asarray(self.phase)[..., None] / 2)


@dataclass(frozen=True)
class FluxPair:
    """`arc` and `rise_time` are the upper qubit's. The compiler undoes its line's settling."""

    arc: Arc
    lower: Neighbour
    rate: float
    rise_time: float = 0.0
    others: tuple[Neighbour, ...] = ()

    @classmethod
    def believed(cls, setup: Setup, coupler: str) -> Self:
        crossing, neighbours = setup.crossing(coupler), {}
        for each in setup.couplers.values():
            if crossing.upper in each.qubits and each.coupling:
                name = each.qubits[each.qubits[0] == crossing.upper]
                qubit = setup.qubits[name]
                bend = qubit.anharmonicity or -crossing.arc.charging
                neighbours[name] = Neighbour(qubit.frequency, bend, each.coupling)
        lower, rate = (
            neighbours.pop(crossing.lower),
            setup.timings[setup.awg_of(coupler)].sample_rate,
        )
        rise_time = setup.qubits[crossing.upper].flux_line.rise_time
        return cls(crossing.arc, lower, rate, rise_time, tuple(neighbours.values()))

    @property
    def crossing_shift(self) -> float:
        """The move of the upper qubit at which 11 meets 20."""
        return self.lower.frequency + self.arc.charging - self.arc.frequency

    @property
    def sweet_spot(self) -> float:
        """The nearest one, from the idle level."""
        return math.remainder(self.arc.sweet_spot, self.arc.period)

    @property
    def cycle(self) -> float:
        """The time that 11 takes there to go to 20 and back."""
        return 1 / (2 * math.sqrt(2) * abs(self.lower.coupling))

    @property
    def step(self) -> float:
        return 1 / (self.rate * math.ceil(1 / (self.rate * _LONGEST_STEP)))

    def shifts(self, volts: Reals, offsets: ArrayLike = 0.0) -> Reals:
        """For held samples (..., time): the upper qubit's move in the middle of each `step`."""
        count = volts.shape[-1]
        moments = (np.arange(round(count / (self.rate * self.step))) + 0.5) * self.step
        width = max(self.rise_time / RISE_OVER_WIDTH, self.step / 100)
        risen = ndtr((moments - np.arange(count + 1)[:, None] / self.rate) / width)
        felt = volts @ -np.diff(risen, axis=0)
        return self.arc.shift_at(felt + np.asarray(offsets)[..., None])

    def outcome(self, pulse: Pulse, offsets: ArrayLike = 0.0) -> Outcome:
        """With the flux off by `offsets`, in volts. The pulse includes the room for its edges."""
        return self.played(pulse.sample(self.rate).real, offsets)

    def played(self, volts: Reals, offsets: ArrayLike = 0.0) -> Outcome:
        """The same for held samples (..., time)."""
        shifts = self.shifts(volts, offsets)
        ends = self._followed(shifts.reshape(-1, shifts.shape[-1])).reshape(
            -1, 2, *shifts.shape[:-1]
        )
        first, second = np.moveaxis(ends, (1, 0), (0, -1))
        energies, _, _ = self._at_rest
        resting = math.tau * self.step * shifts.shape[-1] * energies
        moved = math.tau * self.step * shifts.sum(axis=-1)[..., None] * self._states[:, 0]
        source = np.where(self._states.sum(axis=1) == 1, _10, _11)
        centred = first * np.exp(0.5j * (resting + moved + (resting + moved)[..., source]))
        diagonal = np.stack([second[..., _01], first[..., _10], first[..., _11]], axis=-1)
        return Outcome(
            phase=np.angle(-diagonal[..., 2] * diagonal[..., :2].prod(axis=-1).conj()),
            leakage=-centred[..., _20],
            turn=np.angle(second[..., _20] * first[..., _11].conj()),
            swap=centred[..., _01],
            strays=np.delete(centred, [_10, _20, _11], axis=-1),
            phases=np.angle(diagonal[..., :2] * np.exp(1j * resting[[_01, _10]])),
            kept=np.abs(diagonal),
        )

    def _followed(self, shifts: Reals) -> Complexes:
        """What becomes of 10 + 11 and of 01 + 20: (state, those two, pulse).

        The steps are split about the crossing, so they are exact where the pulse does its work.
        """
        _, basis, hamiltonian = self._at_rest
        moving = self._states[:, 0]
        energies, states = np.linalg.eigh(hamiltonian + np.diag(self.crossing_shift * moving))
        half = states * np.exp(-1j * math.pi * self.step * energies) @ states.T
        whole, starts = half @ half, basis[:, [_10, _01]] + basis[:, [_11, _20]]
        kicks = np.exp(-1j * math.tau * self.step * (shifts.T - self.crossing_shift))
        state = np.repeat((half.conj() @ starts)[..., None], len(shifts), axis=2)
        for powers in np.stack([np.ones_like(kicks), kicks, kicks**2], axis=1):
            state = (whole @ state.reshape(len(moving), -1)).reshape(state.shape)
            state *= powers[moving, None]
        return np.tensordot(basis.T @ half, state, 1)

    @cached_property
    def _states(self) -> Any:
        """A row for each state, with the level of each transmon."""
        ones = np.eye(2 + len(self.others), dtype=int)
        twos = [a + b for a, b in combinations_with_replacement(ones, 2)]
        return np.array([*ones[:2], *twos, *ones[2:]])

    @cached_property
    def _at_rest(self) -> tuple[Reals, Reals, Reals]:
        """The energies, the eigenstates, and a Hamiltonian that has the measured frequencies."""
        upper = Neighbour(self.arc.frequency, -self.arc.charging, 0.0)
        frequencies, bends, couplings = np.array([upper, self.lower, *self.others]).T
        levels, ones = self._states, np.eye(len(frequencies), dtype=int)
        hops = np.zeros((len(levels),) * 2)
        for other in range(1, len(ones)):
            joined = (levels[:, None] - levels == ones[0] - ones[other]).all(axis=2)
            hops += couplings[other] * joined * np.sqrt(np.outer(levels[:, 0], levels[:, other]))
        terms = np.c_[levels, levels == 2]
        alone = np.count_nonzero(levels, axis=1) == 1
        measured = bare = np.r_[frequencies, bends]
        for _ in range(_DRESSING_ROUNDS):
            hamiltonian = np.diag(terms @ bare) + hops + hops.T
            energies, basis = np.linalg.eigh(hamiltonian)
            order = linear_sum_assignment(basis**2, maximize=True)[1]
            energies, basis = energies[order], basis[:, order]
            bare = bare + measured - np.linalg.solve(terms[alone], energies[alone])
        return energies, basis * np.sign(np.diag(basis)), hamiltonian
