"""Following a qubit's Stark and heat shifts within each pulse, where it has a gate set.

The gates of a set are long, and their power varies a lot. So the phase that they leave on each
other is far from a straight line, and heat is still arriving when the next layer begins. Their
areas are large too, so the half percent by which the others weaken them counts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.compiler.layers import Gained
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.compiler.stark_phases import envelope_of, shifting_power, times_in
from qeed_lab.device.crosstalk import REFERENCE_RABI
from qeed_lab.device.setup import Setup
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals

_PARTS = 64
EDGES = np.linspace(0, 1, _PARTS + 1)
# A pulse is bent in the fewest straight pieces that miss its qubit by this many rad, rms.
_PIECES, _CLOSE = (0, 1, 2, 4, 8, 16, 32), 4e-3
# An AWG with its own oscillator needs time to take each piece's frequency.
_SHORTEST_PIECE = 20e-9
# A tone that would take more flips the qubit, which no stronger drive mends.
_MOST_WEAKENING = 0.02


class ShiftsInLayers:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._rate = setup, setup.timebase.rate
        self._followed = [
            name
            for name, qubit in setup.qubits.items()
            if qubit.gate_set and (qubit.stark_shifts or qubit.heat_shift)
        ]
        self._stark_profile = lru_cache(1024)(partial(_stark_profile, setup))

    def __bool__(self) -> bool:
        return bool(self._followed)

    def gained_in(self, shot: Schedule) -> Gained:
        return partial(self._gained, plays_by_qubit(shot))

    def followed(self, shot: Schedule) -> Schedule:
        events, plays = list(shot.events), plays_by_qubit(shot)
        for qubit in (name for name in self._followed if name in plays):
            own = list(plays[qubit].values())
            times = times_in(own, EDGES)
            phases, more = self._gained(plays, qubit, times), self._weakening(plays, qubit, times)
            for place, play in zip(plays[qubit], following(own, phases, more), strict=True):
                events[place] = play
        return replace(shot, events=tuple(events))

    def _gained(self, plays: dict[str, dict[int, Play]], qubit: str, ticks: ArrayLike) -> Reals:
        times, setup = np.asarray(ticks, dtype=float), self._setup
        settings, total = setup.qubits[qubit], 0 * times
        for driven in (name for name in setup.qubits if settings.gate_set and name in plays):
            carrier, stored = setup.carriers[driven], settings.stark_shifts.get(driven)
            heat = (settings.heat_shift or 0.0) * (REFERENCE_RABI / carrier.rabi_per_volt) ** 2
            heat *= carrier.port == setup.carriers[qubit].port
            if not (stored or heat):
                continue
            own = list(plays[driven].values())
            knots = times_in(own, EDGES)
            if stored:  # it was measured in a long train, and so holds the heat too
                each = [
                    self._stark_profile(
                        qubit, driven, play.pulse, play.amplitude, play.drive_offset
                    )
                    for play in own
                ]
                total = total + (stored.shift - heat) * _summed(times, knots, np.array(each))
            if heat:
                total = total + heat * self._heat_phase(times, knots, own, settings.heat_time)
        return total

    def _weakening(self, plays: dict[str, dict[int, Play]], qubit: str, times: Reals) -> Reals:
        """The share of its Rabi frequency that the other tones on its line take from a qubit.

        They mix its states. For a spin, a tone of W that is D away takes W^2 / 4 D^2.
        """
        setup, settings, total = self._setup, self._setup.qubits[qubit], 0 * times
        for driven in (name for name in settings.stark_shifts if name in plays):
            other, own = setup.qubits[driven], list(plays[driven].values())
            apart = settings.frequency - other.frequency
            above = apart + (settings.anharmonicity or math.inf)
            if setup.carriers[driven].port == setup.carriers[qubit].port and apart and above:
                mixing = (1 / apart - 1 / above) * settings.rabi_per_volt / other.rabi_per_volt
                each = [p.amplitude**2 * _heat_profile(p.pulse, settings.heat_time)[0] for p in own]
                energy = _summed(times, times_in(own, EDGES), np.array(each)) / math.tau
                power = np.gradient(energy, axis=1) / np.gradient(times / self._rate, axis=1)
                total += power * (mixing * REFERENCE_RABI / 2) ** 2
        return np.minimum(total, _MOST_WEAKENING)

    def _heat_phase(self, times: Reals, knots: Reals, plays: list[Play], lag: float) -> Reals:
        """For 1 Hz: the phase that the heat would give at once, less what is still to come."""
        each = np.array([play.amplitude**2 * _heat_profile(play.pulse, lag) for play in plays])
        ticks, owed = lag * self._rate, each[:, 1]
        before = [0.0]
        for end, gap, whole in zip(
            owed[:-1, -1].tolist(),
            np.exp((knots[:-1, -1] - knots[1:, 0]) / ticks).tolist(),
            np.exp((knots[:-1, 0] - knots[1:, 0]) / ticks).tolist(),
            strict=True,
        ):
            before.append(before[-1] * whole + end * gap)
        owed = owed + np.c_[before] * np.exp((knots[:, :1] - knots) / ticks)
        ends = knots[np.maximum(np.searchsorted(knots[:, 0], times, "right") - 1, 0), -1]
        left = np.interp(np.minimum(times, ends), knots.ravel(), owed.ravel())
        return _summed(times, knots, each[:, 0]) - left * np.exp(
            np.minimum(ends - times, 0) / ticks
        )


def following(plays: list[Play], phases: Reals, bends: Reals | Complexes) -> Iterator[Play]:
    """The plays, bent to follow the phases that their qubit has gained at `EDGES` of each."""
    wanted = bends + 1j * (phases[:, :1] - phases)
    most = np.array([play.pulse.duration / _SHORTEST_PIECE for play in plays])
    for play, first, corners in zip(
        plays, phases[:, 0].tolist(), _corners(wanted, most), strict=True
    ):
        start = corners[0].imag
        bend = tuple(each - 1j * start for each in corners)
        yield play._replace(phase=play.phase - first + start, bend=bend if any(bend) else ())


def plays_by_qubit(shot: Schedule) -> dict[str, dict[int, Play]]:
    """Each qubit's plays, by their place among the events."""
    plays: dict[str, dict[int, Play]] = {}
    for place, event in enumerate(shot.events):
        if isinstance(event, Play):
            plays.setdefault(event.qubit, {})[place] = event
    return plays


def _summed(times: Reals, knots: Reals, profiles: Reals) -> Reals:
    before = np.cumsum(profiles[:, -1]) - profiles[:, -1]
    return np.interp(times, knots.ravel(), (before[:, None] + profiles).ravel())


def _at_edges(power: Reals, duration: float, kept: float = 1.0) -> Reals:
    """The running phase for 1 Hz at the reference power. Each sample keeps `kept` of the last."""
    steps = math.tau * duration / len(power) * power / REFERENCE_RABI**2
    gone = -math.log(kept)
    weight = -math.expm1(-gone) / gone if gone else 1.0
    running = np.convolve(steps, weight * kept ** np.arange(len(steps)))[: len(steps)]
    return np.r_[0, running][:: len(power) // _PARTS]


def _stark_profile(
    setup: Setup, qubit: str, driven: str, pulse: Pulse, amplitude: float, offset: float
) -> Reals:
    power = shifting_power(setup, qubit, driven, pulse, amplitude, offset, each_moment=True)
    return _at_edges(power, pulse.duration)


@lru_cache(256)
def _heat_profile(pulse: Pulse, lag: float) -> Reals:
    """Two rows: the phase that a pulse's heat gives in all, and the part that is still to come."""
    power = np.abs(envelope_of(pulse)) ** 2
    kept = math.exp(-min(pulse.duration / len(power) / lag, 100))
    return np.array([_at_edges(power, pulse.duration, each) for each in (1.0, kept)])


def _corners(bends: Complexes, most_pieces: Reals) -> list[list[complex]]:
    """For each row, the corners of straight pieces of equal length that follow it."""
    found: list[list[complex]] = [[] for _ in bends]
    left = np.arange(len(bends))
    for pieces in _PIECES:
        basis, inverse = _straight_pieces(pieces)
        corners = bends[left] @ inverse.T
        misses = (corners @ basis.T - bends[left]).std(axis=1)
        is_done = (misses < _CLOSE) | (
            max(2 * pieces, 1) > np.minimum(most_pieces[left], _PIECES[-1])
        )
        # Rounded, so that the rounds of a repeat come out alike.
        for row, own in zip(left[is_done], corners[is_done].round(4).tolist(), strict=True):
            found[row] = own if pieces else own * 2
        left = left[~is_done]
    return found


@cache
def _straight_pieces(count: int) -> tuple[Reals, Reals]:
    basis = np.maximum(1 - np.abs(count * EDGES[:, None] - np.arange(count + 1)), 0)
    return basis, np.linalg.pinv(basis)
