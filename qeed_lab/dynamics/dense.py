"""Any small system with one drive, by a Taylor series for each step."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qeed_lab.dynamics.ladder import dagger, matmul
from qeed_lab.dynamics.precision import in_double_precision
from qeed_lab.dynamics.tiling import padded, tiles

_TILE = 16
_TERMS = 13
_LARGEST_STEP = 1.0


def evolve_dense(
    static: np.ndarray, raising: np.ndarray, drive: np.ndarray, columns: int
) -> np.ndarray:
    """The first columns of the product of exp(-i (static + z raising + h.c. of the last term)).

    The matrices are (batch, n, n), `drive` holds each z, and the result is (n, columns, batch).
    """
    size, count = static.shape[1], len(static)
    levels = np.diagonal(static, axis1=1, axis2=2).real
    middle = (levels.max(axis=1) + levels.min(axis=1)) / 2
    static = static - middle[:, None, None] * np.eye(size)
    norm = (np.abs(static) + 2 * np.abs(drive).max() * np.abs(raising)).sum(axis=2).max()
    parts = max(math.ceil(norm / _LARGEST_STEP), 1)
    steps, results = padded(drive + 0j, 4096), []
    for lanes in tiles(count, _TILE):
        matrices = (np.moveaxis(each[lanes], 0, -1) / parts + 0j for each in (static, raising))
        results.append(_evolve(*matrices, steps, len(drive), parts, columns))
    return np.concatenate(results, axis=-1)[..., :count] * np.exp(-1j * middle * len(drive))


@in_double_precision
@partial(jax.jit, static_argnames="columns")
def _evolve(
    static: Array, raising: Array, drive: Array, steps: int, parts: int, columns: int
) -> Array:
    def step(k: Array, state: Array) -> Array:
        term = drive[k // parts] * raising
        generator = -1j * (static + term + dagger(term))

        def horner(j: Array, total: Array) -> Array:
            return state + matmul(generator, total) * (1.0 / (_TERMS - j))

        return jax.lax.fori_loop(0, _TERMS, horner, state)

    start = jnp.eye(len(static), columns, dtype=complex)[..., None] * jnp.ones(_TILE)
    return jax.lax.fori_loop(0, steps * parts, step, start)
