"""The net-zero pulse of a CZ, and the search for its shape.

It has four lobes, on alternate sides of the sweet spot. In each, 11 makes a quarter of its cycle
through 20. A flux offset detunes the lobes in alternate senses, so to first order it changes no
qubit's phase, nor the conditional phase, nor the leakage. Two lobes would leave the leakage.
Between lobes, 20 gains whole turns against 11. The edges are shaped against every other transition.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qeed_lab.design.flux_pair import FluxPair, Outcome
from qeed_lab.design.solver import minimise
from qeed_lab.pulses.shapes import Reals

# Calibration will change the length, which turns the edges' amplitudes against each other.
_STRETCHES = np.array([1.0, 0.96, 0.98, 1.02, 1.04])
# The time that the edges add costs its share of this, squared: 2e-5 for 20 ns.
_PATIENCE = 4.5e-6
_FEWEST_EDGE_SAMPLES = 2.5
_STEP = 1e-5


class Lobes(NamedTuple):
    """Volts and seconds. Each may be an array, for as many pulses."""

    height: Any
    """Of each lobe, from the sweet spot. It sets the conditional phase."""
    period: Any
    """From one pass over the sweet spot to the next. It sets one quadrature of the leakage."""
    tilt: Any
    """Added to the height of the first two lobes and taken from the others. It sets the other."""
    gap: Any
    """From the middle of one lobe's fall to that of the next one's rise."""
    edge: Any
    """How long each of those takes."""
    ramp: Any
    """How long the first rise and the last fall take."""
    shoulder: Any
    """The share of each edge that is made `lag` nearer to its lobe's middle."""
    lag: Any
    centre: Any
    """The sweet spot, from the idle level."""

    @property
    def span(self) -> Any:
        return 4 * self.period - np.abs(self.gap) + np.abs(self.ramp)

    def volts(self, count: int, rate: float) -> Reals:
        """Samples (..., time), with the pulse in their middle."""
        own = Lobes(*(np.asarray(each)[..., None] for each in self))
        times, gap = (np.arange(count // 2) + 0.5) / rate, np.abs(own.gap) / 2

        def risen(time: Reals, width: Reals) -> Reals:
            width = np.maximum(np.abs(width), _FEWEST_EDGE_SAMPLES / rate)
            early, late = (
                np.sin(np.pi * np.clip(each / width, -0.5, 0.5)) for each in (time, time - own.lag)
            )
            return (1 + early + own.shoulder * (late - early)) / 2

        def both(inner: Reals, width: Reals, outer: Reals, last: Reals) -> Reals:
            return risen(times - inner, width) + risen(outer - times, last) - 1

        # Over the later half, into which the second lobe's fall may reach.
        second = risen(-gap - times, own.edge)
        third = both(gap, own.edge, own.period - gap, own.edge)
        fourth = both(own.period + gap, own.edge, 2 * own.period - gap, own.ramp)
        parked = own.centre * risen(2 * own.period - gap - times, own.ramp)
        later, earlier = own.height - own.tilt, own.height + own.tilt
        return np.concatenate(
            [
                (parked - earlier * (third - fourth) + later * second)[..., ::-1],
                parked + later * (third - fourth) - earlier * second,
            ],
            axis=-1,
        )


def scales_of(pair: FluxPair) -> Reals:
    """For the first seven of `Lobes`: changes that matter about equally."""
    volts = 0.25 / (pair.cycle * lobe_slope(pair))
    time = 0.25 / pair.arc.charging
    return np.array([volts, time, volts, time / 4, time, time, 0.1])


def lobe_height(pair: FluxPair) -> float:
    return float(pair.arc.volts_for(pair.crossing_shift, 1) - pair.sweet_spot)


def lobe_slope(pair: FluxPair) -> float:
    return float(abs(pair.arc.slope_at(pair.sweet_spot + lobe_height(pair))))


def samples_for(pair: FluxPair, span: float, grid: int = 1) -> int:
    """An even number, so that more of them leave the pulse on the same samples."""
    step = math.lcm(2, grid)
    return step * math.ceil((span + 2 * pair.rise_time) * pair.rate / step)


def solved(
    outcome_of: Callable[[Reals], Outcome],
    start: Reals,
    scales: Reals,
    wanted: tuple[float, complex],
) -> tuple[Reals, float]:
    """The knobs that give the `wanted` phase and leakage, and the squared miss."""

    def errors(knobs: Reals) -> Reals:
        found = outcome_of(np.moveaxis(knobs * scales, -1, 0))
        phase = np.angle(np.exp(1j * (found.phase - wanted[0])))
        leakage = found.leakage - wanted[1]
        return np.stack([phase, leakage.real, leakage.imag], axis=-1)

    knobs, costs = minimise(_with_slopes(errors), start[None] / scales, 25, enough=1e-10)
    return knobs[0] * scales, float(costs[0])


def _with_slopes(errors: Callable[[Reals], Reals]) -> Callable[[Reals], tuple[Reals, Reals]]:
    def both(knobs: Reals) -> tuple[Reals, Reals]:
        count = knobs.shape[1]
        found = errors(knobs[:, None] + _STEP * np.eye(count + 1, count, -1))
        slopes = (found[:, 1:] - found[:, :1]).swapaxes(1, 2) / _STEP
        return found[:, :1], slopes[:, None]

    return both


def shaped(pair: FluxPair) -> Lobes:
    """The pulse with the least error, in which the time that its edges take counts too."""
    starts, scales = _starts(pair), scales_of(pair)
    count = samples_for(pair, 1.1 * starts.span.max())

    def lobes_of(knobs: Reals) -> Lobes:
        return Lobes(*(*np.moveaxis(knobs * scales, -1, 0), *starts[len(scales) :]))

    def errors(knobs: Reals) -> Reals:
        cases = np.repeat(knobs[None], len(_STRETCHES), axis=0)
        cases[..., 1] *= _STRETCHES[:, None, None]
        found = pair.played(lobes_of(cases).volts(count, pair.rate))
        strays = np.concatenate(found.strays, axis=-1) / math.sqrt(len(_STRETCHES))
        amplitudes = np.concatenate([strays, found.leakage[0, ..., None]], axis=-1) / 2
        others = found.phase[0] / 4, (lobes_of(knobs).span - pair.cycle) / _PATIENCE
        return np.concatenate([amplitudes.real, amplitudes.imag, np.stack(others, -1)], axis=-1)

    knobs = np.transpose(np.broadcast_arrays(*starts[: len(scales)])) / scales
    knobs, _ = minimise(_with_slopes(errors), knobs, 8)
    knobs, _ = minimise(_with_slopes(errors), knobs[:3], 25, stall=0.03, damping=1e-5)
    return lobes_of(knobs[0])


def _starts(pair: FluxPair) -> Lobes:
    """Edges of several lengths, each with the first gaps over which 20 gains nearly whole turns."""
    beat = 1 / pair.arc.charging  # of 10 against 01, in a lobe
    edges, gaps = np.meshgrid(beat * np.array([0.75, 1.25, 1.75]), beat * np.linspace(0.1, 2, 77))
    periods = pair.cycle / 4 + gaps + edges / 2
    tried = Lobes(lobe_height(pair), periods, 0.0, gaps, edges, edges, 0.0, beat / 2, 0.0)
    tried = tried._replace(centre=pair.sweet_spot)
    shifts = pair.shifts(tried.volts(samples_for(pair, 2 * periods.max()), pair.rate))
    times = (np.arange(shifts.shape[-1]) + 0.5 - shifts.shape[-1] / 2) * pair.step
    within = np.abs(times) < periods[..., None] / 2
    turns = np.cumsum(within * (shifts - pair.crossing_shift), axis=-1) * pair.step
    left = turns[..., -1] - np.round(turns[..., -1])
    # A lower frequency in the lobes makes up for what is left.
    turns -= (left / periods)[..., None] * times
    coupled = np.abs((within * np.exp(1j * math.tau * turns)).sum(axis=-1)) * pair.step
    misses = np.pad(np.abs(left), ((1, 1), (0, 0)), constant_values=((1, 0), (0, 0)))
    best = (misses[1:-1] < misses[:-2]) & (misses[1:-1] <= misses[2:])
    best &= np.cumsum(best, axis=0) <= 4
    return tried._replace(
        height=tried.height + (left / periods)[best] / lobe_slope(pair),
        period=(periods + pair.cycle / 4 - coupled)[best],
        gap=gaps[best],
        edge=edges[best],
        ramp=edges[best],
    )
