"""The difference between the Stark shifts of two tones, from an echo with one in each half.

The echo removes the qubit's own detuning, and the shift of whatever both halves share. Stepping the
refocusing pulse's phase keeps only the part that it refocused, so the pulses may be poor.
"""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Target
from qeed_lab.fitting.mixers.echoes import PHASES
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.shapes import Spline
from qeed_lab.sequences import Sequence

_LONGEST, _SHORTEST_AT_MOST, _RATIO = 8e-6, 40e-9, 3.0
_RAMP = 100e-9
_MOST_REPEATS = 3
# In rad, of one echo at the default shots.
_USUAL_NOISE = 0.12

Tones = dict[float, complex]
"""Volts by IF."""


class Probe(NamedTuple):
    """Two sets of tones to compare. `resolution` is the error in Hz to aim for."""

    label: str
    first: Tones
    second: Tones
    resolution: float


def cases_for(target: Target, probes: Iterable[Probe], fastest: float) -> list[Case]:
    """No shift may be larger than `fastest`."""
    ramp, cases = target.setup.played(_RAMP), list[Case]()
    for probe in probes:
        for length in _lengths(target, fastest, probe.resolution):
            first, second = (_half(target, t, length, ramp) for t in (probe.first, probe.second))
            opening, closing = target.gates("X90").then(first), second.then(target.gates("X90"))
            for step in range(PHASES):
                turned = opening.gate("X180", qubit=target.name, phase=math.tau * step / PHASES)
                cases.append((turned.then(closing), {"length": length, "probe": probe.label}))
    return cases


def _lengths(target: Target, fastest: float, resolution: float) -> list[float]:
    """Rising by steps. Where the qubit would not outlive the last, a shorter one is repeated."""
    qubit, cycle = target.qubit, 1 / abs(target.qubit.if_frequency)
    wanted = _USUAL_NOISE / (math.tau * resolution)
    shortest = min(_SHORTEST_AT_MOST, 1 / (4 * fastest))
    longest = min(wanted, _LONGEST, *(time / 2 for time in (qubit.t2, qubit.t1) if time))
    longest = max(longest, _RATIO * max(shortest, cycle))
    rising = np.geomspace(shortest, longest, math.ceil(math.log(longest / shortest, _RATIO)) + 1)
    # After whole cycles of the IF, the pulses meet the leakage in the same phase at every length.
    lengths = target.on_grid(cycle * np.maximum(np.rint(rising / cycle), 1))
    repeats = min(round((wanted / longest) ** 2), _MOST_REPEATS)
    # The first is played twice, which shows the noise of a signal.
    return [0.0, 0.0, *lengths, *lengths[-1:] * (repeats - 1)]


def _edge(rising: bool) -> Pulse:
    u = np.linspace(0, 1, 4)
    heights = (3 * u**2 - 2 * u**3)[:: 1 if rising else -1]
    shape = Spline.through(u, heights + 0j)
    return Pulse(
        name="rise" if rising else "fall", gate=Gate.parse("I"), duration=1e-7, shape=shape
    )


_RISE, _FALL = _edge(True), _edge(False)


def _half(target: Target, tones: Tones, length: float, ramp: float) -> Sequence:
    """Each tone rises, holds and falls, in three steps since an AWG can hold a level cheaply."""
    pieces: list[tuple[Pulse | str, float]] = [(_RISE, ramp), ("square", length), (_FALL, ramp)]
    branches = []
    for frequency, volts in tones.items():
        steps, start = Sequence(), 0.0
        for pulse, duration in (piece for piece in pieces if piece[1]):
            turn = math.remainder(cmath.phase(volts) + math.tau * frequency * start, math.tau)
            steps = steps.play(
                pulse,
                port=target.name,
                duration=duration,
                frequency=target.qubit.lo_frequency + frequency,
                amplitude=abs(volts),
                phase=-turn,
            )
            start += duration
        branches.append(steps)
    return Sequence().parallel(*branches)
