"""A gate's error as a vector, in many conditions at once, with its derivatives.

Everything is in units of the pulse's duration: times in T, and frequencies in rad / T.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qeed_lab.design.ansatz import Ansatz
from qeed_lab.dynamics.ladder import level_energies, matmul, parts_per_sample
from qeed_lab.dynamics.sensitivity import (
    STEPS,
    generator_matrices,
    polynomials_for,
    propagate_with_generators,
)
from qeed_lab.dynamics.stepping import fourth_order, node_times
from qeed_lab.pulses.gates import PAULI
from qeed_lab.pulses.shapes import Complexes, Reals

_SU2_WEIGHT, _LEAK_WEIGHT = math.sqrt(2 / 3), math.sqrt(1 / 2)
_COSINES = 64


def cosine_weights(u: Reals) -> Reals:
    """(terms, points): takes values at even times to their orthonormal cosine series on [0, 1].

    The integral of a product of two waveforms is then the dot product of their series, whatever
    steps each was computed on. The times must include 0 and 1, and any outside count for nothing.
    """
    inside = np.abs(u - 0.5) < 0.5 + 1e-9
    intervals, order = inside.sum() - 1, np.arange(_COSINES)[:, None]
    weights = inside / intervals / np.where(np.abs(u - 0.5) > 0.5 - 1e-9, 2, 1)
    return np.sqrt(2 - (order == 0)) * (order < intervals) * np.cos(math.pi * order * u) * weights


def cosine_values() -> Reals:
    """(terms, points): takes a cosine series to its values in the middles of equal intervals."""
    order = np.arange(_COSINES)[:, None]
    return np.sqrt(2 - (order == 0)) * np.cos(math.pi * order * (order.T + 0.5) / _COSINES)


class Tangents(NamedTuple):
    """The qubit's part of U^dag n U, along x, y and z: half the tangent of the z error curve.

    A detuning d(t) turns the gate by twice the integral of d times this, to first order.
    """

    series: Reals
    """(starts, parts, terms), as `cosine_weights` makes them. Parts after the third leak."""
    slopes: Reals
    """With one more axis for the coefficients."""

    def against(self, waveforms: Reals) -> tuple[Reals, Reals]:
        """The integrals with (..., count, terms) series as (starts, 3 count), and their slopes."""
        values = self.series[:, :3] @ waveforms.swapaxes(-1, -2)
        slopes = waveforms[..., None, :, :] @ self.slopes[:, :3]
        starts, size = len(values), slopes.shape[-1]
        return values.reshape(starts, -1), slopes.reshape(starts, values[0].size, size)


@dataclass(frozen=True, eq=False)
class Conditions:
    """Equally long arrays. `field` is a constant drive that is added, x + i y."""

    detuning: Reals
    gain: Reals
    field: Complexes

    @classmethod
    def grid(cls, detunings: Reals, gains: Reals) -> "Conditions":
        detuning, gain = (each.ravel() for each in np.meshgrid(detunings, gains))
        return cls(detuning, gain, np.zeros(len(gain), dtype=complex))


@dataclass(frozen=True, eq=False)
class Stepping:
    """`drive` turns (starts, size) coefficients into constant steps and their slopes.

    The steps last `step` each. `before` and `after` are the times that lie outside the pulse.
    U is right after every `stride` steps.
    """

    drive: Callable[[Reals], tuple[Complexes, Complexes]]
    step: float
    before: float = 0.0
    after: float = 0.0
    stride: int = 2

    @classmethod
    def smooth(cls, ansatz: Ansatz, steps: float) -> "Stepping":
        steps = STEPS * math.ceil(steps / STEPS)
        u = node_times(1.0, steps)
        if ansatz.form != "amplitude-phase":
            return cls.linear(fourth_order(ansatz.basis(u)), 1 / steps)

        def drive(coefficients: Reals) -> tuple[Complexes, Complexes]:
            shape, slopes = ansatz.polar(u, coefficients)
            return fourth_order(shape.T).T, fourth_order(slopes.swapaxes(0, 1)).swapaxes(0, 1)

        return cls(drive, 1 / steps)

    @classmethod
    def linear(
        cls, basis: Complexes, step: float, before: float = 0.0, stride: int = 2
    ) -> "Stepping":
        basis = np.pad(basis, ((0, -len(basis) % STEPS), (0, 0)))
        after = len(basis) * step - before - 1
        return cls(lambda c: (c @ basis.T, basis[None]), step, before, after, stride)

    @classmethod
    def held(
        cls, basis: Complexes, count: int, margin: int, peak: float, spread: float, levels: int
    ) -> "Stepping":
        """`count` samples with `margin` more on each side, cut into steps that are short enough."""
        parts = parts_per_sample(peak / count, np.linspace([0], [spread / count], levels))
        return cls.linear(np.repeat(basis, parts, axis=0), 1 / (count * parts), margin / count, 1)


class GateErrors:
    """Maps coefficients to vectors whose squared length is 1 - F, for each condition.

    With a stack of targets, the rows of coefficients are meant for each in turn. `modes` are
    detunings that vary in time, as cosine series, whose first-order errors lengthen each vector.
    """

    def __init__(
        self,
        target: Complexes,
        stepping: Stepping,
        conditions: Conditions,
        anharmonicity: float | None = None,
        levels: int = 3,
        free_z: bool = False,
        modes: Reals | None = None,
    ) -> None:
        self._levels, self._free_z = 2 if anharmonicity is None else levels, free_z
        self._stepping, self._conditions, self._modes = stepping, conditions, modes
        energies = np.asarray(
            level_energies(conditions.detuning, anharmonicity or 0.0, self._levels)
        )
        self._polynomials = polynomials_for(energies * stepping.step)
        identity = np.eye(self._levels, dtype=complex)
        self._start = identity[..., None] * np.exp(1j * energies * stepping.before)
        targets = target.reshape(-1, 2, 2)
        undo = np.repeat(identity[..., None], len(targets), axis=2)
        undo[:2, :2] = targets.conj().T
        undo = undo[..., None] * np.exp(1j * energies * stepping.after)[:, None]
        self._undo = undo.reshape(self._levels, self._levels, -1)

    def __call__(self, coefficients: Reals) -> tuple[Reals, Reals]:
        """(starts, conditions, parts), and the same with one more axis for the coefficients."""
        if self._modes is None:
            return self._errors(coefficients)[:2]
        errors, jacobian, tangents = self.with_tangents(coefficients)
        added = (_SU2_WEIGHT * each[:, None] for each in tangents.against(self._modes))
        errors, jacobian = (
            np.concatenate([own, np.repeat(more, own.shape[1], axis=1)], axis=2)
            for own, more in zip((errors, jacobian), added, strict=True)
        )
        return errors, jacobian

    def with_tangents(
        self, coefficients: Reals, leaks: bool = False
    ) -> tuple[Reals, Reals, Tangents]:
        """The errors without the modes, and the tangents in the condition nearest to nominal."""
        errors, jacobian, z, generators, by_part = self._errors(coefficients)
        conditions, stride = self._conditions, self._stepping.stride
        lane = np.argmin(np.abs(conditions.detuning) + np.abs(conditions.gain - 1))
        starts, size = coefficients.shape
        points = len(z) // stride
        own = generators[lane :: len(conditions.gain)].reshape(starts, -1, points, 2 * stride)
        own = own.swapaxes(1, 2)
        # Turning one step's drive is generated by i (n after it - n before it), so n comes free.
        turned = np.ascontiguousarray(1j * z[..., lane].T).view(float)
        number = np.zeros((starts, points + 1, own.shape[2]))
        number[:, 1:] = (own @ turned.reshape(starts, points, -1, 1))[..., 0]
        number[:, 0, -1] = 1
        number = number.cumsum(axis=1)
        moved = np.zeros((*number.shape, size))
        scale = self._stepping.step / 2 * conditions.gain[lane]
        moved[:, 1:] = own @ (scale * by_part.reshape(-1, points, 2 * stride, size))
        moved[:, 0, -1, -1] = self._free_z
        along, commutators, rest = _tangent_parts(self._levels, leaks and self._levels > 2)
        slopes = (np.tensordot(number, commutators, 1) + rest) @ moved.cumsum(axis=1)
        weights = self._weights[:, : points + 1]
        series = (weights @ number @ along).swapaxes(1, 2)
        return errors, jacobian, Tangents(series, weights @ slopes.swapaxes(1, 2))

    @cached_property
    def _weights(self) -> Reals:
        each = self._stepping
        points = round((1 + each.before + each.after) / (each.stride * each.step))
        return cosine_weights(np.arange(points + 1) * each.stride * each.step - each.before)

    def _errors(self, coefficients: Reals) -> tuple[Reals, Reals, Complexes, Reals, Reals]:
        """Also each step's drive and generators, and the slopes of the drive's two parts."""
        conditions, half_step = self._conditions, self._stepping.step / 2
        starts, count = len(coefficients), len(conditions.gain)
        drive, slopes = self._stepping.drive(coefficients)
        z = half_step * (drive.T[..., None] * conditions.gain + conditions.field)
        start = np.tile(self._start, starts)
        if self._free_z:
            start *= np.exp(
                1j * np.outer(range(self._levels), np.repeat(coefficients[:, -1], count))
            )
        unitary, by_step = propagate_with_generators(
            z.reshape(len(z), -1), np.tile(self._polynomials, starts), start
        )
        by_part = np.stack([slopes.real, slopes.imag], axis=2).reshape(len(slopes), 2 * len(z), -1)
        generators = by_step.reshape(starts, -1, 2 * len(z)) @ by_part
        generators = generators.reshape(starts * count, -1, coefficients.shape[1])
        generators *= half_step * np.tile(conditions.gain, starts)[:, None, None]
        if self._free_z:  # its generator is i n
            generators[:, -1, -1] = 1
        overlap = matmul(np.tile(self._undo, starts * count // self._undo.shape[2]), unitary)
        overlap = np.asarray(overlap * _phase_to_remove(overlap).conj())
        moved = matmul(
            overlap[..., None], generator_matrices(generators.swapaxes(0, 1), self._levels)
        )
        errors, jacobian = _as_vector(overlap[:, :2]), _as_vector(moved)
        jacobian = jacobian.reshape(starts, count, *jacobian.shape[1:])
        return errors.reshape(starts, count, -1), jacobian, z, by_step, by_part


@cache
def _tangent_parts(levels: int, leaks: bool) -> tuple[Reals, Reals, Reals]:
    """For i m and G given as generators: the parts of m, those of [m, G], and what G adds alone.

    Generators leave out the third level's own row, so slopes of the parts that leak are rough.
    """
    g = generator_matrices(np.eye(4 * levels - 4), levels)
    m = -1j * g
    along = np.einsum("kij,jis->sk", PAULI, m[:2]).real / 2
    commutators = np.einsum("kij,ljs,lir->skr", PAULI, m.conj(), g).real
    rest = np.zeros(commutators.shape[1:])
    if not leaks:
        return along, commutators, rest
    leaking = np.einsum("js,jcr->scr", m[2], g[:2]) - np.einsum("jr,jcs->scr", g[2], m[:2])
    leaking += np.einsum("cs,jjr->scr", m[2], g[:2])

    def extended(own: Reals, more: Complexes, axis: int) -> Reals:
        return np.concatenate([own, _LEAK_WEIGHT * more.real, _LEAK_WEIGHT * more.imag], axis)

    return (
        extended(along, m[2].T, 1),
        extended(commutators, leaking, 1),
        extended(rest, 2 * g[2], 0),
    )


def _phase_to_remove(overlap: Complexes) -> Complexes:
    """That which makes the qubit's block special unitary, on the identity's side."""
    determinant = overlap[0, 0] * overlap[1, 1] - overlap[0, 1] * overlap[1, 0]
    phase = np.exp(0.5j * np.angle(determinant))
    return np.where(((overlap[0, 0] + overlap[1, 1]) * phase.conj()).real < 0, -phase, phase)


def _as_vector(columns: Complexes) -> Reals:
    """The sine of half the error angle times its axis, then what leaks; lanes come first."""
    across = (columns[1, 0] - columns[0, 1].conj()) / 2
    turn = [-across.imag, across.real, (columns[1, 1] - columns[0, 0]).imag / 2]
    leaks = [_LEAK_WEIGHT * part for row in columns[2:] for part in (*row.real, *row.imag)]
    return np.stack([_SU2_WEIGHT * part for part in turn] + leaks, axis=1)
