"""Following the qubits that a coupler's line moves, though they are not of its pair.

This goes by time and not by the order of the steps, since they may be driven meanwhile.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.compiler.layers import Gained
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.compiler.shifts_in_layers import EDGES, following, plays_by_qubit
from qeed_lab.compiler.stark_phases import times_in
from qeed_lab.device.setup import Setup
from qeed_lab.pulses import Pulse
from qeed_lab.pulses.shapes import Reals


class SpectatorPhases:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        # By qubit, and then by the coupler that moves it: the turns that it gains for each
        # volt-second, or for each flux CZ.
        self._slopes: dict[str, dict[str, float]] = {}
        for name, coupler in setup.couplers.items():
            of_cz = {qubit: -angle / math.tau for qubit, angle in coupler.spectator_phases.items()}
            for qubit, slope in (coupler.shift_per_volt | of_cz).items():
                if slope and qubit not in coupler.qubits:
                    self._slopes.setdefault(qubit, {})[name] = slope
        self._profile = lru_cache(256)(self._volt_seconds)

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def gained_in(self, shot: Schedule) -> Gained:
        @lru_cache(None)
        def table(coupler: str) -> tuple[Reals, Reals]:
            knots, sums = [np.zeros(1)], [np.zeros(1)]
            for each in (each for each in shot.couplings if each.coupler == coupler):
                ticks, running = self._profile(coupler, each.pulse, each.amplitude)
                knots.append(each.start + ticks)
                sums.append(sums[-1][-1] + running)
            return np.concatenate(knots), np.concatenate(sums)

        def gained(qubit: str, ticks: ArrayLike) -> Reals:
            times, slopes = np.asarray(ticks, dtype=float), self._slopes.get(qubit, {})
            each = (slope * np.interp(times, *table(name)) for name, slope in slopes.items())
            return math.tau * sum(each, 0 * times)

        return gained

    def followed(self, shot: Schedule) -> Schedule:
        if not shot.couplings:
            return shot
        events, gained = list(shot.events), self.gained_in(shot)
        for qubit, own in plays_by_qubit(shot).items():
            phases = gained(qubit, times_in(list(own.values()), EDGES))
            for (place, play), row in zip(own.items(), phases, strict=True):
                if row[0] == row[-1]:
                    events[place] = play._replace(phase=play.phase - float(row[0]))
                else:
                    bend = play.bend_at(EDGES) if play.bend else 0 * EDGES
                    (events[place],) = following([play], row[None], bend[None])
        return replace(shot, events=tuple(events))

    def _volt_seconds(self, coupler: str, pulse: Pulse, amplitude: float) -> tuple[Reals, Reals]:
        """The edges of a pulse's samples in ticks, and the area of its volts up to each."""
        settings, awg = self._setup.couplers[coupler], self._setup.awg_of(coupler)
        rate = self._setup.timings[awg].sample_rate
        if pulse.in_volts:  # a net-zero pulse has no area, so its phase is spread evenly
            ends = np.array([0.0, bool(amplitude)])
            return np.array([0.0, pulse.duration * self._setup.timebase.rate]), ends
        added = amplitude * pulse.sample(rate).real - (settings.idle_rabi if pulse.pair else 0)
        running = np.r_[0, np.cumsum(settings.volts_for(added) - settings.idle_voltage)] / rate
        return np.arange(len(running), dtype=float) * self._setup.timebase.per_sample[awg], running
