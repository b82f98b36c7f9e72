"""A sequence to the schedule of each of its points. Nothing here depends on any one AWG."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qeed_lab.compiler.cancelling_tones import CancellingTones
from qeed_lab.compiler.circuits import with_circuits_lowered
from qeed_lab.compiler.layers import Layers
from qeed_lab.compiler.mapped_lines import notes_on_resampling
from qeed_lab.compiler.parity import ParityReadings, at_readout_points, named_readings, reads_pairs
from qeed_lab.compiler.resolver import Resolver
from qeed_lab.compiler.schedule import Schedule
from qeed_lab.compiler.shares import shares_of
from qeed_lab.compiler.shifts_in_layers import ShiftsInLayers
from qeed_lab.compiler.shot_builder import ShotBuilder
from qeed_lab.compiler.spectator_phases import SpectatorPhases
from qeed_lab.compiler.stark_phases import StarkPhases
from qeed_lab.device.setup import Setup
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.sequences.sequence import Sequence, contents
from qeed_lab.sequences.sweeps import Axis, count_points, point_at


class Scheduler:
    """Gives the schedule of each point of a sequence, and notes any time that it had to round.

    If `bare`, the qubits' `prepare` and `measure` steps are left out, as a model needs it.
    Each gate is then one pulse, as in every routine that is modelled, and has no correction
    for crosstalk or Stark shifts.
    """

    def __init__(self, sequence: Sequence, setup: Setup, *, bare: bool = False) -> None:
        self.setup, self._bare = setup, bare
        self._steps, self.axes = contents(sequence)
        self.points = count_points(self.axes)
        self._resolver = Resolver(at_readout_points(setup), composes=not bare)
        self._steps = with_circuits_lowered(self._steps, self._resolver)
        shifts = StarkPhases(setup), ShiftsInLayers(setup), SpectatorPhases(setup)
        self._shifts = [each for each in shifts if each and not bare]
        self._cancelling = CancellingTones(setup)
        for note in notes_on_resampling(setup):
            self._resolver.note(note)
        self._reads_pairs = not bare and reads_pairs(self._steps, setup)
        if self._reads_pairs:
            self._steps, note = named_readings(self._steps, setup)
            if note:
                self._resolver.note(note)
        for axis in self.axes:
            if axis.step is None:
                self._resolver.note(f"no step uses ${axis.name}, so it only repeats")

    @property
    def notes(self) -> tuple[str, ...]:
        return self._resolver.notes

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The qubits that the first point reads."""
        return self.schedule(0).measured

    def schedule(self, index: int) -> Schedule:
        """The whole shot, in ticks."""
        label = f"sweep point {index + 1} of {self.points}" if self.axes else ""
        point = point_at(self.axes, index)
        builder = partial(ShotBuilder, self._resolver, point, self.points, label, not self._bare)
        steps, decoding = (
            ParityReadings(self.setup, point).added_to(self._steps)
            if self._reads_pairs
            else (self._steps, ())
        )
        layers, postponed = Layers(self._resolver), None
        shot = builder(layers).built(steps)
        if layers.to_postpone:
            layers = Layers(self._resolver, postponed := layers.to_postpone)
            shot = builder(layers).built(steps)
        idle = layers.idle_slots()
        may_swap = any(self.setup.couplers[each.coupler].has_swaps for each in shot.couplings)
        if may_swap and (idle or self._shifts):
            # A swap needs the frames as they are when it begins.
            whole = idle.filled(shot) if idle else shot
            gains = [idle.gained, *(each.gained_in(whole) for each in self._shifts)]
            shot = builder(
                Layers(self._resolver, postponed),
                lambda qubit, ticks: np.sum([each(qubit, ticks) for each in gains], axis=0),
            ).built(steps)
        shot = idle.filled(shot) if idle else shot
        for each in self._shifts:
            shot = each.followed(shot)
        shot = replace(shot, decoding=decoding) if decoding else shot
        return shot if self._bare else self._cancelling.added_to(shot)

    def shares(self, index: int) -> dict[str, Schedule]:
        """What each AWG plays of it."""
        return shares_of(self.schedule(index), self.setup)

    def envelope(self, index: int, qubit: str) -> Complexes:
        """The drive that a qubit should feel, in Hz, in the samples of its own AWG."""
        awg = self.setup.awg_of(qubit)
        rate, ticks = self.setup.timings[awg].sample_rate, self.setup.timebase.per_sample[awg]
        return self.schedule(index).envelope(qubit, rate, ticks)

    def played_axes(self) -> dict[str, NDArray[Any]]:
        """Each variable's values, with times as they are really played."""
        return {axis.name: np.array(self._played(axis)) for axis in self.axes}

    def played_values(self) -> dict[str, NDArray[Any]]:
        """The same at every point."""
        axes = self.played_axes()
        grids = np.meshgrid(*axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}

    def _played(self, axis: Axis) -> list[Any]:
        if axis.unit != "s" or axis.step is None:
            return [getattr(value, "name", value) for value in axis.values]
        timing = self.setup.timings[self._resolver.awg_timing(axis.step)]
        if axis.key != "duration":
            return [timing.played(time) for time in axis.values]
        return [
            whole_samples(time, timing.sample_rate) / timing.sample_rate for time in axis.values
        ]
