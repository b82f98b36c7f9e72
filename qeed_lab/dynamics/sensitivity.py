"""A ladder's propagator with its exact derivative for every step's drive: the optimiser's core.

The compiled piece has one fixed size, and any problem is cut into such pieces. So nothing is
compiled again when the duration, the range or the number of starts changes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qeed_lab.dynamics.ladder import dagger, matmul, step_polynomials, step_unitary
from qeed_lab.dynamics.precision import in_double_precision, kernel_settings
from qeed_lab.dynamics.tiling import tiles

STEPS = 64
LANES = 32


@in_double_precision
def polynomials_for(phases: np.ndarray) -> np.ndarray:
    """`step_polynomials` for any number of lanes."""
    count = phases.shape[1]
    found = [_polynomials(phases[:, lanes]) for lanes in tiles(count, LANES)]
    return np.concatenate(found, axis=-1)[..., :count]


def propagate_with_generators(
    z: np.ndarray, polynomials: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """U as (levels, levels, lanes), and the generators as (lanes, 4 levels - 4, 2 steps).

    `z` is (steps, lanes), with steps a multiple of STEPS, and `start` is U before the first. With
    G = U^dag dU, the generators are G[n, m] for n > m in the first two columns, real parts and then
    imaginary ones, and Im G[0, 0] and Im G[1, 1]. The last axis is Re z then Im z for each step.
    """
    levels, count = polynomials.shape[1], z.shape[1]
    unitaries = np.empty((levels, levels, count), dtype=complex)
    generators = np.empty((count, 4 * levels - 4, 2 * len(z)))
    with kernel_settings():
        for lanes in tiles(count, LANES):
            kept, size = slice(lanes[0], lanes[-1] + 1), lanes[-1] + 1 - lanes[0]
            unitary, own = start[..., lanes], polynomials[..., lanes]
            for step in range(0, len(z), STEPS):
                unitary, found = _chunk(z[step : step + STEPS, lanes], own, unitary)
                generators[kept, :, 2 * step : 2 * (step + STEPS)] = np.asarray(found)[:size]
            unitaries[..., kept] = np.asarray(unitary)[..., :size]
    return unitaries, generators


def generator_matrices(generators: np.ndarray, levels: int) -> np.ndarray:
    """The first two columns of G as (levels, 2, ...), from generators along the first axis."""
    rows, columns = _below_diagonal(levels)
    matrices = np.empty((levels, 2, *generators.shape[1:]), dtype=complex)
    matrices[rows, columns] = generators[: len(rows)] + 1j * generators[len(rows) : -2]
    matrices[0, 1] = -matrices[1, 0].conj()
    matrices[0, 0], matrices[1, 1] = 1j * generators[-2:]
    return matrices


def _below_diagonal(levels: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(levels, -1, 2)


_polynomials = jax.jit(step_polynomials)


@jax.jit
def _chunk(z: Array, polynomials: Array, start: Array) -> tuple[Array, Array]:
    rows, columns = _below_diagonal(polynomials.shape[1])

    def step(before: Array, drive: Array) -> tuple[Array, Array]:
        unitary, slope = jax.linearize(lambda each: step_unitary(polynomials, each), drive)
        after = matmul(unitary, before)
        found = []
        for direction in (1, 1j):
            moved = matmul(slope(jnp.full_like(drive, direction)), before[:, :2])
            generator = matmul(dagger(after), moved)
            below = [generator[row, column] for row, column in zip(rows, columns, strict=True)]
            parts = [each.real for each in below] + [each.imag for each in below]
            found.append(jnp.stack([*parts, generator[0, 0].imag, generator[1, 1].imag]))
        return after, jnp.stack(found)

    unitary, generators = jax.lax.scan(step, start, z)
    return unitary, generators.reshape(2 * STEPS, -1, LANES).T
