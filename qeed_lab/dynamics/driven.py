"""Many drives on one qubit behind a line, with derivatives: the model that the fits use."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage
from scipy.integrate import trapezoid

from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.dynamics.ladder import level_energies, parts_per_sample, propagate
from qeed_lab.dynamics.line import group_delay, pole, response
from qeed_lab.dynamics.precision import in_double_precision
from qeed_lab.dynamics.tiling import padded, tiles

_TILE = 64
# Idle samples on both sides, into which the line may smear the drive.
_MARGIN = 24
_COARSE_STEPS = 48
_SHARING, _POINTS_A_CYCLE, _LARGEST_MAP = 4, 16, 400


class Physics(NamedTuple):
    """In Hz, but for `gain`. `slowness` is 1 / the line's bandwidth, so 0 is a perfect line.

    The gain grows by the share `slope` for each Hz that the carrier lies above `pivot`, and by
    `slope_within` for each Hz of the envelope's own spectrum. In a line's response the two are
    equal. Every drive lasts longer by the share `stretch`, at the same Rabi frequency.
    """

    detuning: float
    gain: float
    anharmonicity: float
    slowness: float
    slope: float = 0.0
    slope_within: float = 0.0
    pivot: float = 0.0
    stretch: float = 0.0


@dataclass(frozen=True, eq=False)
class Drives:
    """Envelopes in Hz at `rate`, each meant to make `target`.

    A 1 x 1 target means "end in state 0". Drive k sits `offsets[k]` above the reference, whose IF
    is `if_frequency`. With `held`, the values are an AWG's samples and not steps of a smooth curve.
    Each may have its own `rate`. Drives may share one array, each with its factor in `scales`.
    """

    envelopes: list[np.ndarray]
    offsets: np.ndarray
    rate: float | np.ndarray
    target: np.ndarray
    levels: int
    if_frequency: float = 0.0
    held: bool = False
    scales: float | np.ndarray = 1.0

    def __getitem__(self, lanes: np.ndarray) -> "Drives":
        return replace(
            self,
            envelopes=[self.envelopes[k] for k in lanes],
            offsets=self.offsets[lanes],
            rate=self._rates[lanes],
            scales=self._scales[lanes],
        )

    def loss(self, physics: Physics, along: Physics) -> tuple[np.ndarray, np.ndarray]:
        """Each drive's infidelity, and its derivative in the direction `along`."""
        detuning = np.array([abs(physics.detuning) + np.abs(self.offsets).max()])
        energies = level_energies(detuning, physics.anharmonicity, self.levels)
        rates = self._rates / (1 + physics.stretch)
        tilt = 1 + abs(physics.slope) * (detuning[0] + abs(physics.pivot))
        peaks = np.abs(self._table).max(axis=0)[self._columns] * np.abs(self._scales)
        loudest = math.pi * physics.gain * tilt * float((peaks / rates).max())
        parts = parts_per_sample(loudest, math.tau * energies / rates.min())
        line = np.array([self.if_frequency, float(self.held)])
        both, results = (np.array(physics, float), np.array(along, float)), []
        for lanes in tiles(len(self.offsets), _TILE):
            table = self._table[:, self._columns[lanes]] * self._scales[lanes]
            tile = table, self._lengths[lanes], self.offsets[lanes], self._rates[lanes]
            results.append(_loss_and_slope(*both, *tile, line, self.target, self.levels, parts))
        loss, slope = np.concatenate(results, axis=1)[:, : len(self.offsets)]
        return loss, slope

    def rough_loss(self, detunings: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """For two levels and a few long steps: enough to search with.

        The last axis of `detunings` and of `gains` is that of the drives, and the two broadcast.
        """
        detunings, gains = np.broadcast_arrays(detunings - self.offsets, gains * self._scales)
        if self._table.shape[1] * _SHARING > len(self.offsets):
            return self._coarse(detunings, gains, np.arange(len(self.offsets)))
        loss = np.empty(detunings.shape)
        for column in range(self._table.shape[1]):  # one map serves all who share an envelope
            lanes = np.flatnonzero(self._columns == column)
            wanted = detunings[..., lanes], gains[..., lanes]
            cycles = self._lengths[lanes[0]], np.abs(self._table[:, column]).sum()
            axes, places = [], []
            for values, fastest in zip(wanted, cycles / self._rates[lanes[0]], strict=True):
                low, span = values.min(), np.ptp(values) or 1.0
                count = min(math.ceil(_POINTS_A_CYCLE * span * fastest), _LARGEST_MAP) + 2
                axes.append(np.linspace(low, low + span, count))
                places.append((values - low) / span * (count - 1))
            surface = self._coarse(axes[0][:, None], axes[1][None], lanes[:1])
            loss[..., lanes] = ndimage.map_coordinates(surface, places, order=1, mode="nearest")
        return loss

    def exposures(self, detunings: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What relaxation and dephasing act on in each shot from state 0, roughly.

        They are the integrals over time of z' and of z z'. Here z is the state's Bloch coordinate,
        and z' is that of the state which would end in 0. The arguments are as for `rough_loss`.
        """
        detunings, gains = np.broadcast_arrays(detunings - self.offsets, gains * self._scales)
        a, b = np.stack([*self._coarse_steps(detunings, gains, np.arange(len(self.offsets)))], 1)
        own, wanted = (
            2 * np.abs(each) ** 2 - 1 for each in (a, a * a[-1].conj() + b.conj() * b[-1])
        )
        step = self._lengths / self._rates / _COARSE_STEPS
        return step * trapezoid(wanted, axis=0), step * trapezoid(own * wanted, axis=0)

    def _coarse(self, detunings: np.ndarray, gains: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        ((a, b),) = deque(self._coarse_steps(detunings, gains, lanes), maxlen=1)
        unitary = np.array([[a, -b.conj()], [b, a.conj()]]).reshape(2, 2, -1)
        return average_infidelity(unitary[:, : len(self.target)], self.target).reshape(a.shape)

    def _coarse_steps(
        self, detunings: np.ndarray, gains: np.ndarray, lanes: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The amplitudes of states 0 and 1, at the start and after each step."""
        edges = np.rint(np.outer(np.linspace(0, 1, _COARSE_STEPS + 1), self._lengths[lanes]))
        edges, table = edges.astype(int) + _MARGIN, self._table[:, self._columns[lanes]]
        running, radians = np.cumsum(table, axis=0) - table, math.pi / self._rates[lanes]
        areas = np.diff(np.take_along_axis(running, edges, axis=0), axis=0) * radians
        a = np.ones(np.broadcast_shapes(detunings.shape, gains.shape), dtype=complex)
        b = np.zeros_like(a)
        yield a, b
        for area, time in zip(areas, np.diff(edges, axis=0) * radians, strict=True):
            z, phase = gains * area, detunings * time
            angle = np.sqrt(np.abs(z) ** 2 + phase**2)
            sinc = np.sinc(angle / math.pi)
            stay, flip = np.cos(angle) + 1j * phase * sinc, -1j * z * sinc
            a, b = stay * a - flip.conj() * b, flip * a + stay.conj() * b
            yield a, b

    @cached_property
    def _rates(self) -> np.ndarray:
        return np.full(len(self.offsets), self.rate, dtype=float)

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.full(len(self.offsets), self.scales, dtype=float)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([len(envelope) for envelope in self.envelopes])

    @cached_property
    def _columns(self) -> np.ndarray:
        numbers: dict[int, int] = {}
        return np.array([numbers.setdefault(id(each), len(numbers)) for each in self.envelopes])

    @cached_property
    def _table(self) -> np.ndarray:
        """A column for each distinct envelope."""
        firsts = np.unique(self._columns, return_index=True)[1]
        table = np.zeros((self._lengths.max() + 2 * _MARGIN, len(firsts)), dtype=complex)
        for column, lane in zip(table.T, firsts, strict=True):
            column[_MARGIN : _MARGIN + self._lengths[lane]] = self.envelopes[lane]
        return padded(table, 256)


@in_double_precision
@partial(jax.jit, static_argnames=("levels", "parts"))
def _loss_and_slope(
    physics: Array,
    along: Array,
    table: Array,
    lengths: Array,
    offsets: Array,
    rates: Array,
    line: Array,
    target: Array,
    levels: int,
    parts: int,
) -> Array:
    def loss(physics: Array) -> Array:
        known = Physics(*physics)  # type: ignore[arg-type]
        rate = rates / (1 + known.stretch)
        drive = known.gain * _through_line(table, offsets, rate, known, line)
        energies = level_energies(known.detuning - offsets, known.anharmonicity, levels)
        phases = math.tau / rate * energies
        steps = jnp.repeat(drive, parts, axis=0) * (math.pi / rate / parts)
        columns = propagate(steps, phases / parts, (lengths + 2 * _MARGIN) * parts, len(target))
        unwind = jnp.exp(1j * _MARGIN * phases)
        return average_infidelity(unwind[:, None] * columns * unwind[None, : len(target)], target)

    return jnp.stack(jax.jvp(loss, (physics,), (along,)))


def _through_line(table: Array, offsets: Array, rate: Array, known: Physics, line: Array) -> Array:
    """The pole's gain is 1 at the qubit. The carrier's delay and phase are common to all pulses."""
    if_frequency, held = line
    line_pole = pole(1 / (known.slowness + 1e-18), rate)
    carrier = if_frequency + offsets
    # The envelope is the conjugate of the volts, so its spectrum is mirrored.
    cycles = -jnp.fft.fftfreq(len(table))[:, None]
    apart = cycles * rate

    def gain_at(frequency: Array) -> Array:
        return response(frequency, line_pole, rate, jnp, held)

    delay = group_delay(carrier, line_pole, rate, jnp)
    turn = jnp.exp(1j * (math.tau * apart * delay - jnp.angle(gain_at(carrier))))
    gains = gain_at(carrier + apart) * turn / jnp.abs(gain_at(if_frequency + known.detuning))
    # The sine is `apart` within the pulse's band, and keeps the edges of steps from ringing.
    within = jnp.sin(math.tau * cycles) * rate / math.tau
    gains *= 1 + known.slope * (offsets - known.pivot) + known.slope_within * within
    return jnp.fft.ifft(jnp.fft.fft(table, axis=0) * gains.conj(), axis=0)
