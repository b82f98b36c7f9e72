"""What comes back through a feedline: its mixer, each qubit's resonator, and an amplifier."""

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from qeed_lab.simulator.repeated_readings import RepeatedReadings
from qeed_lab.simulator.scene import MEMORY, Scene
from qeed_lab.simulator.truth import TrueFeedline, TrueQubit

_SAMPLES_IN_A_BLOCK, _BLOCKS_DRAWN = 200_000, 32
_NOISE_SAMPLES = 2**20
# Before a record, a resonator is followed for this many of its decay times, up to a limit.
_DECAY_TIMES = 8
# In 1/s: how often the qubit is thrown into another level, at twice the critical photon number.
_SCRAMBLING = 3e6
_MOST_JUMPS = 4
# By state, in units of twice the dispersive shift.
_PULLS = (0.0, 1.0, 1.8)


class TraceBlock(NamedTuple):
    """Consecutive triggers in s since the start, and for each the volts I + 1j Q that follow."""

    times: np.ndarray
    volts: np.ndarray


class _Resonator:
    """One resonator's field under one tone: by the qubit's state, and through its jumps.

    The field is in volts, and equals the tone on resonance. `first` is the trigger's sample.
    """

    def __init__(
        self, qubit: TrueQubit, tone: np.ndarray, lo: float, rate: float, first: int
    ) -> None:
        half, shift = math.pi * qubit.resonator_linewidth, qubit.dispersive_shift
        ifs = (qubit.resonator_frequency or 0) - lo + 2 * shift * np.array(_PULLS[: qubit.levels])
        poles, states = (1j * math.tau * ifs - half) / rate, np.arange(qubit.levels)[:, None]
        # Far outside the band, the samples would stand for an alias of the resonance.
        gains = half / rate / 2 * (np.abs(ifs) < rate / 2)
        changes = tone - tone[0]
        self.fields = np.array(
            [
                signal.lfilter([gain, gain * cmath.exp(pole)], [1, -cmath.exp(pole)], changes)
                - tone[0] * 2 * gain / pole
                for gain, pole in zip(gains, poles, strict=True)
            ]
        )[:, first:]
        self._ringing = np.exp(poles[:, None] * np.arange(self.fields.shape[1]))
        self._decay = states / (qubit.t1 or math.inf) / rate
        excess = np.abs(self.fields / (qubit.critical_amplitude or math.inf)) ** 2 - 1
        self._chances = self._decay + np.maximum(excess, 0) * _SCRAMBLING / rate
        self.hazards = np.cumsum(self._chances, axis=1)

    def jumped(self, state: int, hazard: float, random: np.random.Generator) -> np.ndarray:
        """The field of a shot that leaves `state` once that much hazard has built up."""
        field, levels = self.fields[state].copy(), len(self.fields)
        for _ in range(_MOST_JUMPS):
            at = int(self.hazards[state].searchsorted(hazard))
            if at == len(field):
                break
            decays = random.random() * self._chances[state, at] < self._decay[state, 0]
            state = state - 1 if decays else (state + int(random.integers(1, levels))) % levels
            own = self.fields[state, at:]
            field[at:] = own + (field[at] - own[0]) * self._ringing[state, : len(own)]
            hazard = self.hazards[state, at] + random.exponential()
        return field


class FeedlineTraces:
    """Endless records of `samples`, from `delay` samples after each trigger of a scene.

    The `outcome` is that of the `qubits`.
    """

    def __init__(
        self,
        line: TrueFeedline,
        qubits: Sequence[TrueQubit],
        scene: Scene,
        outcome: RepeatedReadings,
        record: tuple[float, int, int],
    ) -> None:
        self._line, self._qubits, self._scene = line, qubits, scene
        self._rate, self._delay, self._samples = record
        self._outcome = outcome
        lo = line.lo_frequency
        self._gain = line.gain * cmath.exp(-1j * math.tau * (lo * line.time_of_flight % 1))
        slowest = min((each.resonator_linewidth for each in qubits), default=math.inf)
        memory = min(_DECAY_TIMES / (math.pi * slowest), MEMORY)
        self._before = math.ceil(memory * self._rate) - min(self._delay, 0)
        # The qubits' clocks start as the trigger's moment arrives through the cable.
        self._flight = min(round(line.time_of_flight * self._rate), self._delay + self._samples - 1)
        known: dict[bytes, int] = {}
        self._tones: list[np.ndarray] = []
        self._resonators: list[list[_Resonator]] = []
        self._tone_of = np.array([self._tone_at(time, known) for time in scene.ends])

    def blocks(self, random: np.random.Generator) -> Iterator[TraceBlock]:
        qubits, count = np.arange(len(self._qubits)), len(self._tones)
        # A record is that with all qubits in state 0, plus what each other state changes.
        plain = np.array([self._gain * tone for tone in self._tones], np.complex64)
        changes = np.zeros((count, len(qubits), 2, self._samples), np.complex64)
        hazards = np.zeros((count, len(qubits), 3))
        for tone, qubit in np.ndindex(count, len(qubits)):
            own = self._resonators[tone][qubit]
            self._take(plain[tone], own.fields[0], qubit)
            hazards[tone, qubit] = np.resize(own.hazards[:, -1], 3)
            for change, field in zip(changes[tone, qubit], own.fields[1:], strict=False):
                self._take(change, field - own.fields[0], qubit)
        noises = _noises(self._line.noise * math.sqrt(self._rate * 1e-6), self._samples)
        for times, tones, states in self._shots(random):
            volts, luck = plain[tones], random.exponential(size=states.shape)
            for shot, qubit in np.argwhere(states).tolist():
                volts[shot] += changes[tones[shot], qubit, states[shot, qubit] - 1]
            for shot, qubit in np.argwhere(luck < hazards[tones[:, None], qubits, states]).tolist():
                own, state = self._resonators[tones[shot]][qubit], int(states[shot, qubit])
                field = own.jumped(state, luck[shot, qubit], random) - own.fields[state]
                self._take(volts[shot], field, qubit)
            for noise in noises:
                volts += noise[random.integers(len(noise), size=len(times))]
            yield TraceBlock(times, volts)

    def _shots(self, random: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
        """Blocks of each trigger's time, tone and (shots, qubits) states."""
        size = max(_SAMPLES_IN_A_BLOCK // self._samples, 1)
        for times, windows in self._scene.trigger_blocks(size * _BLOCKS_DRAWN):
            every = times, self._tone_of[windows], self._outcome.drawn(windows, random)
            for first in range(0, len(times), size):
                yield tuple(each[first : first + size] for each in every)

    def _tone_at(self, trigger: float, known: dict[bytes, int]) -> int:
        """The number of what the mixer sends around this trigger. Equal ones share a number."""
        line, rate = self._line, self._scene.rate(self._line.awg)
        steps = np.arange(-self._before, self._delay + self._samples)
        # A sample stands for the middle of its interval.
        places = (
            np.round((trigger - line.time_of_flight + steps[[0, -1]] / self._rate) * rate, 3) - 0.5
        )
        first, last = math.floor(places[0]) - 4, math.ceil(places[1]) + 4
        i, q = (self._sent(channel, first, last) for channel in (line.i_channel, line.q_channel))
        key = i.tobytes() + q.tobytes() + np.round(places - first, 3).tobytes()
        if key not in known:
            known[key] = len(self._tones)
            grid = [np.linspace(places[0] - first, places[1] - first, len(steps))]
            tone = ndimage.map_coordinates(line.mixed(i, q), grid, order=3, mode="nearest")
            lo, start = line.lo_frequency, self._before + self._flight
            self._tones.append(tone[self._before + self._delay :])
            self._resonators.append(
                [_Resonator(qubit, tone, lo, self._rate, start) for qubit in self._qubits]
            )
        return known[key]

    def _sent(self, channel: int, first: int, last: int) -> np.ndarray:
        """Before its start, an AWG holds its first sample."""
        starts, volts = self._scene.signal((self._line.awg, channel)).between(max(first, 0), last)
        return np.repeat(volts, np.diff(np.r_[first, starts[1:], last]))

    def _take(self, record: np.ndarray, field: np.ndarray, qubit: int) -> None:
        """A resonator beside the line takes its share out of the tone. Both end together."""
        count = min(len(field), len(record))
        record[-count:] -= self._gain * self._qubits[qubit].resonator_depth * field[-count:]


def _noises(size: float, samples: int) -> list[np.ndarray]:
    """A random row of each adds up to white noise of this size in I and in Q.

    Drawing fresh numbers for each sample would cost several times all the rest.
    """
    pool = _flat_noise(max(_NOISE_SAMPLES, 1 << (8 * samples).bit_length()))
    wrapped = np.concatenate([pool, pool[: samples - 1]]) * np.float32(size)
    # The second is turned by a quarter, so that I and Q get exactly the same variance.
    return [
        np.lib.stride_tricks.sliding_window_view(each, samples) for each in (wrapped, 1j * wrapped)
    ]


@cache
def _flat_noise(length: int) -> np.ndarray:
    """With an exactly flat spectrum, so that any filter finds exactly the right variance."""
    phases = np.random.default_rng(0).uniform(0, math.tau, length)
    return fft.ifft(np.exp(1j * phases), norm="ortho").astype(np.complex64)
