"""Many drives on one qubit behind a line, with derivatives: the model that the fits use."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.dynamics.ladder import level_energies, parts_per_sample, propagate
from qeed_lab.dynamics.line import group_delay, pole, response
from qeed_lab.dynamics.precision import in_double_precision
from qeed_lab.dynamics.tiling import padded, tiles

_TILE = 64
# Idle samples on both sides, into which the line may smear the drive.
_MARGIN = 24
_COARSE_STEPS = 48


class Physics(NamedTuple):
    """In Hz, but for `gain`. `slowness` is 1 / the line's bandwidth, so 0 is a perfect line."""

    detuning: float
    gain: float
    anharmonicity: float
    slowness: float


@dataclass(frozen=True, eq=False)
class Drives:
    """Envelopes in Hz at `rate`, each meant to make `target`.

    A 1 x 1 target means "end in state 0". Drive k sits `offsets[k]` above the reference, whose IF
    is `if_frequency`. With `held`, the values are an AWG's samples and not steps of a smooth curve.
    """

    envelopes: list[np.ndarray]
    offsets: np.ndarray
    rate: float
    target: np.ndarray
    levels: int
    if_frequency: float = 0.0
    held: bool = False

    def loss(self, physics: Physics, along: Physics) -> tuple[np.ndarray, np.ndarray]:
        """Each drive's infidelity, and its derivative in the direction `along`."""
        detuning = np.array([abs(physics.detuning) + np.abs(self.offsets).max()])
        energies = level_energies(detuning, physics.anharmonicity, self.levels)
        loudest = math.pi * physics.gain * np.abs(self._table).max() / self.rate
        parts = parts_per_sample(loudest, math.tau * energies / self.rate)
        line = np.array([self.rate, self.if_frequency, float(self.held)])
        results = []
        for lanes in tiles(len(self.offsets), _TILE):
            tile = self._table[:, lanes], self._lengths[lanes], self.offsets[lanes]
            both = np.array(physics, float), np.array(along, float)
            results.append(_loss_and_slope(*both, *tile, line, self.target, self.levels, parts))
        loss, slope = np.concatenate(results, axis=1)[:, : len(self.offsets)]
        return loss, slope

    def rough_loss(self, detunings: np.ndarray, gains: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        """(detunings, gains, lanes) for two levels and a few long steps: enough to search with."""
        edges = np.rint(np.outer(np.linspace(0, 1, _COARSE_STEPS + 1), self._lengths[lanes]))
        edges = edges.astype(int) + _MARGIN
        running = np.cumsum(self._table[:, lanes], axis=0) - self._table[:, lanes]
        areas = np.diff(np.take_along_axis(running, edges, axis=0), axis=0) * math.pi / self.rate
        times = np.diff(edges, axis=0) * math.pi / self.rate
        detuning = detunings[:, None, None] - self.offsets[lanes]
        a = np.ones((len(detunings), len(gains), len(lanes)), dtype=complex)
        b = np.zeros_like(a)
        for area, time in zip(areas, times, strict=True):
            z, phase = gains[:, None] * area, detuning * time
            angle = np.sqrt(np.abs(z) ** 2 + phase**2)
            sinc = np.sinc(angle / math.pi)
            stay, flip = np.cos(angle) + 1j * phase * sinc, -1j * z * sinc
            a, b = stay * a - flip.conj() * b, flip * a + stay.conj() * b
        unitary = np.array([[a, -b.conj()], [b, a.conj()]]).reshape(2, 2, -1)
        return average_infidelity(unitary[:, : len(self.target)], self.target).reshape(a.shape)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([len(envelope) for envelope in self.envelopes])

    @cached_property
    def _table(self) -> np.ndarray:
        table = np.zeros((self._lengths.max() + 2 * _MARGIN, len(self.envelopes)), dtype=complex)
        for column, envelope in zip(table.T, self.envelopes, strict=True):
            column[_MARGIN : _MARGIN + len(envelope)] = envelope
        return padded(table, 256)


@in_double_precision
@partial(jax.jit, static_argnames=("levels", "parts"))
def _loss_and_slope(
    physics: Array,
    along: Array,
    table: Array,
    lengths: Array,
    offsets: Array,
    line: Array,
    target: Array,
    levels: int,
    parts: int,
) -> Array:
    rate = line[0]

    def loss(physics: Array) -> Array:
        detuning, gain, anharmonicity, slowness = physics
        drive = gain * _through_line(table, offsets, detuning, slowness, line)
        phases = math.tau / rate * level_energies(detuning - offsets, anharmonicity, levels)
        steps = jnp.repeat(drive, parts, axis=0) * (math.pi / rate / parts)
        columns = propagate(steps, phases / parts, (lengths + 2 * _MARGIN) * parts, len(target))
        unwind = jnp.exp(1j * _MARGIN * phases)
        return average_infidelity(unwind[:, None] * columns * unwind[None, : len(target)], target)

    return jnp.stack(jax.jvp(loss, (physics,), (along,)))


def _through_line(
    table: Array, offsets: Array, detuning: Array, slowness: Array, line: Array
) -> Array:
    """The gain is 1 at the qubit. The carrier's own delay and phase are common to every pulse."""
    rate, if_frequency, held = line
    line_pole = pole(1 / (slowness + 1e-18), rate)
    carrier = if_frequency + offsets
    # The envelope is the conjugate of the volts, so its spectrum is mirrored.
    apart = -jnp.fft.fftfreq(len(table))[:, None] * rate

    def gain_at(frequency: Array) -> Array:
        return response(frequency, line_pole, rate, jnp, held)

    delay = group_delay(carrier, line_pole, rate, jnp)
    turn = jnp.exp(1j * (math.tau * apart * delay - jnp.angle(gain_at(carrier))))
    gains = gain_at(carrier + apart) * turn / jnp.abs(gain_at(if_frequency + detuning))
    return jnp.fft.ifft(jnp.fft.fft(table, axis=0) * gains.conj(), axis=0)
