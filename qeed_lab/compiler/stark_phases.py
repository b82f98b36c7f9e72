"""Turning each qubit's virtual Z frame by the Stark shifts that other qubits' pulses give it."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.compiler.layers import Gained
from qeed_lab.compiler.schedule import Play, Schedule
from qeed_lab.device.crosstalk import REFERENCE_RABI
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Complexes, Reals

_PARTS, _SAMPLES, _PADDING = 16, 256, 8
_EDGES = np.linspace(0, 1, _PARTS + 1)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
# In rad. A pulse during which its qubit gains less keeps its frequency, and so its stored tone.
_NEGLIGIBLE = 1e-3


class StarkPhases:
    """The shifts are known only once all of a shot's pulses are, so this is a pass of its own.

    It leaves qubits with a gate set to `ShiftsInLayers`.
    """

    def __init__(self, setup: Setup) -> None:
        self._shifts = {k: q.stark_shifts for k, q in setup.qubits.items() if q.stark_shifts}
        for name in (name for name, shifts in self._shifts.items() if name in shifts):
            raise InputError(f"{name}'s stark_shifts name {name} itself. Keep only other qubits.")
        self._shifts = {k: own for k, own in self._shifts.items() if not setup.qubits[k].gate_set}
        self._rate = setup.timebase.rate
        self._profile = lru_cache(1024)(partial(phase_per_shift, setup))

    def __bool__(self) -> bool:
        return bool(self._shifts)

    def gained_in(self, shot: Schedule) -> Gained:
        plays: dict[str, list[Play]] = {}
        for play in shot.pulses:
            plays.setdefault(play.qubit, []).append(play)
        knots = {name: times_in(own, _EDGES).ravel() for name, own in plays.items()}

        @lru_cache(None)
        def table(qubit: str, driven: str) -> Reals:
            each = np.array(
                [
                    self._profile(qubit, driven, play.pulse, play.amplitude, play.drive_offset)
                    for play in plays[driven]
                ]
            )
            before = np.cumsum(each[:, -1]) - each[:, -1]
            return self._shifts[qubit][driven].shift * (before[:, None] + each).ravel()

        def gained(qubit: str, ticks: ArrayLike) -> Reals:
            times = np.asarray(ticks, dtype=float)
            driven = (name for name in self._shifts.get(qubit, ()) if name in plays)
            return sum((np.interp(times, knots[k], table(qubit, k)) for k in driven), 0 * times)

        return gained

    def followed(self, shot: Schedule) -> Schedule:
        """Each pulse takes the phase and the frequency that best follow its qubit during it."""
        events, gained = list(shot.events), self.gained_in(shot)
        by_qubit: dict[str, dict[int, Play]] = {}
        for place, event in enumerate(events):
            if isinstance(event, Play) and event.qubit in self._shifts:
                by_qubit.setdefault(event.qubit, {})[place] = event
        for qubit, own in by_qubit.items():
            phases = gained(qubit, times_in(list(own.values()), _MIDDLES))
            fitters = np.array([_line_fitter(play.pulse) for play in own.values()])
            lines = np.einsum("pkt,pt->pk", fitters, phases - phases[:, :1]).tolist()
            for (place, play), first, (start, rise) in zip(
                own.items(), phases[:, 0].tolist(), lines, strict=True
            ):
                if abs(rise) < _NEGLIGIBLE:
                    start, rise = start + rise / 2, 0.0
                moved = round(rise / math.tau * self._rate / play.length)
                events[place] = play._replace(
                    phase=play.phase - first - start, drive_offset=play.drive_offset + moved
                )
        return replace(shot, events=tuple(events))


def phase_per_shift(
    setup: Setup, qubit: str, driven: str, pulse: Pulse, amplitude: float = 1, offset: float = 0
) -> Reals:
    """The phase that `qubit` has gained after each part of a pulse on `driven`, from none to all.

    It is in rad for 1 Hz of `stark_shifts`, which holds for a long, weak tone.
    """
    power = shifting_power(setup, qubit, driven, pulse, amplitude, offset)
    parts = power.reshape(_PARTS, -1).mean(axis=1) * pulse.duration / _PARTS
    return math.tau * np.r_[0, np.cumsum(parts)] / REFERENCE_RABI**2


def shifting_power(
    setup: Setup,
    qubit: str,
    driven: str,
    pulse: Pulse,
    amplitude: float,
    offset: float,
    *,
    each_moment: bool = False,
) -> Reals:
    """Through a pulse on `driven`: the power of a long, weak tone that would shift `qubit` as far.

    The pulse's own spectrum is weighed by its distance from the qubit's transitions: as a whole, or
    at `each_moment`. On a shared line the tone is strong, and the shift grows less than its power.
    """
    envelope, settings = envelope_of(pulse), setup.qubits[qubit]
    power = np.abs(amplitude * envelope) ** 2
    apart = settings.frequency - setup.qubits[driven].frequency
    transitions = [apart, apart + settings.anharmonicity] if settings.anharmonicity else [apart]
    # Nearer than this, the pulse flips the qubit, and no phase describes that.
    if min(map(abs, transitions)) * pulse.duration > 1 and power.any():
        count = _PADDING * _SAMPLES
        spectrum = np.fft.fft(envelope.conj(), count)
        tones = np.r_[0, np.fft.fftfreq(count, pulse.duration / _SAMPLES) + offset]
        # A width of two bins keeps the poles finite.
        poles = [(1 / (each - tones + 0.25j / pulse.duration)).real for each in transitions]
        pull = poles[0] - sum(poles[1:])
        if setup.carriers[qubit].port == setup.carriers[driven].port:
            weak = 1e-3 * min(map(abs, transitions))
            shifts = dressed_shift(apart, settings.anharmonicity, np.r_[weak, np.sqrt(power)])
            power = weak**2 * shifts[1:] / shifts[0]
        if each_moment:
            pulled = (envelope * np.fft.ifft(spectrum * pull[1:])[:_SAMPLES]).real
            return power * pulled / (pull[0] * (np.abs(envelope) ** 2 + 1e-30))
        power = power * np.average(pull[1:], weights=np.abs(spectrum) ** 2) / pull[0]
    return power


def dressed_shift(apart: float, anharmonicity: float | None, rabi: Reals) -> Reals:
    """How far a qubit moves under a steady tone that lies `apart` below it, all in Hz."""
    levels = np.arange(4 if anharmonicity else 2)
    bare = apart * levels + (anharmonicity or 0) * levels * (levels - 1) / 2
    raising = np.diag(np.sqrt(levels[1:]) / 2, -1)
    dressed = np.linalg.eigvalsh(np.diag(bare) + rabi[:, None, None] * raising)
    ranks = np.argsort(np.argsort(bare))
    return dressed[:, ranks[1]] - dressed[:, ranks[0]] - apart


def times_in(plays: list[Play], shares: Reals) -> Reals:
    starts, lengths = np.array([(play.start, play.length) for play in plays], dtype=float).T
    return starts[:, None] + np.outer(lengths, shares)


@lru_cache(128)
def envelope_of(pulse: Pulse) -> Complexes:
    return pulse.envelope((np.arange(_SAMPLES) + 0.5) * (pulse.duration / _SAMPLES))


@lru_cache(128)
def _line_fitter(pulse: Pulse) -> Reals:
    """From phases during a pulse to the start and rise of the nearest line, where it is strong."""
    sizes = np.abs(envelope_of(pulse)).reshape(_PARTS, -1).mean(axis=1)
    weights = np.sqrt(sizes / (sizes.max() or 1) + 1e-6)
    return np.linalg.pinv(np.c_[weights, weights * _MIDDLES]) * weights
