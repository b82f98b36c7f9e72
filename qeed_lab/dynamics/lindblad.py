"""A driven ladder that relaxes and dephases: collapse operators a and n."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import expm

from qeed_lab.dynamics.ladder import (
    lowering,
    matmul,
    parts_of,
    stacked,
    step_parts,
    step_polynomials,
)
from qeed_lab.dynamics.precision import kernel_settings

# Fixed sizes, so that sequences of any length share one compilation.
_LANES, _FEW = 16, 4
_CHUNK = 1024


@dataclass(frozen=True)
class Decay:
    """Rates in 1/s: 1 / T1, and the pure dephasing 1 / T2 - 1 / (2 T1).

    Between states 0 and 1, the share `thermal` of the relaxation goes upwards.
    """

    relaxation: float = 0.0
    dephasing: float = 0.0
    thermal: float = 0.0

    @classmethod
    def of(cls, t1: float | None, t2: float | None, thermal: float = 0.0) -> "Decay":
        relaxation = 1 / t1 if t1 else 0.0
        return cls(relaxation, max(1 / t2 - relaxation / 2, 0.0) if t2 else 0.0, thermal)

    def jumps(self, ladder: np.ndarray) -> np.ndarray:
        """For this lowering operator, the collapse operators of relaxation: down, and up."""
        lowest = ladder * np.isclose(ladder, 1)
        down = ladder + (math.sqrt(1 - self.thermal) - 1) * lowest
        return math.sqrt(self.relaxation) * np.array([down, math.sqrt(self.thermal) * lowest.T])

    def collapses(self, ladder: np.ndarray) -> list[np.ndarray]:
        """Those, and the one of dephasing."""
        return [*self.jumps(ladder), math.sqrt(2 * self.dephasing) * ladder.T @ ladder]

    def losses(self, levels: int) -> np.ndarray:
        """The rate at which each level is left."""
        return np.square(self.jumps(lowering(levels))).sum(axis=(0, 1))

    def factors(self, levels: int, time: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Soon rho[m, n] is keep rho[m, n] + feed rho[m + 1, n + 1] + rise rho[0, 0]."""
        m, n = np.indices((levels, levels))[..., None]
        down = np.r_[0, 1 - self.thermal, 2 : levels + 1]
        out = self.losses(levels)
        keep = np.exp(-time * ((out[m] + out[n]) / 2 + self.dephasing * (m - n) ** 2))
        feed = keep * np.sqrt(down[m + 1] * down[n + 1]) * -math.expm1(-self.relaxation * time)
        feed[0, 0] = 1 - keep[1, 1]
        return keep, feed, (1 - keep[0, 0]) * (m == 1) * (n == 1)

    def generator(self, ladder: np.ndarray) -> np.ndarray:
        """The dissipator for this lowering operator, acting on rho flattened by rows."""
        total, one = np.zeros((ladder.size, ladder.size)), np.eye(len(ladder))
        for jump in self.collapses(ladder):
            loss = jump.T @ jump / 2
            total += np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss)
        return total


def hold(
    rho: np.ndarray, drive: np.ndarray, time: np.ndarray, energies: np.ndarray, decay: Decay
) -> np.ndarray:
    """Evolve exactly under a constant drive in Hz, however long. All have the batch last."""
    levels = len(energies)
    cases, which = np.unique(
        np.vstack([drive.real, drive.imag, time, energies]).T, axis=0, return_inverse=True
    )
    raising = (cases[:, 0] + 1j * cases[:, 1])[:, None, None] * lowering(levels).T
    hamiltonian = math.pi * (raising + raising.conj().swapaxes(1, 2))
    hamiltonian += math.tau * cases[:, 3:, None] * np.eye(levels)
    one = np.eye(levels)[None]
    generator = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.swapaxes(1, 2)))
    maps = expm((generator + decay.generator(lowering(levels))) * cases[:, 2, None, None])
    flat = np.einsum("bij,jb->ib", maps[which.ravel()], rho.reshape(levels**2, -1))
    return flat.reshape(rho.shape)


def play(
    rho: np.ndarray, drives: list[np.ndarray], step: float, energies: np.ndarray, decay: Decay
) -> np.ndarray:
    """Evolve member b of the batch through the samples drives[b], in Hz, each held for `step`."""
    levels = len(energies)
    lengths = np.array([len(drive) for drive in drives])
    # Half a step less of decay before and half a step more after centre it on the samples.
    packed = _decayed(rho.real + rho.imag, decay.factors(levels, -step / 2), np)
    order = np.argsort(-lengths, kind="stable")
    # Alone, a lane takes a sixth of the time that a full set does.
    largest = (
        math.pi
        * step
        * max(np.abs(each).max(initial=0) for each in {id(d): d for d in drives}.values())
    )
    width, factors = _LANES if len(order) > _FEW else 1, decay.factors(levels, step)
    with kernel_settings():
        started = []
        for first in range(0, len(order), width):
            lanes = np.resize(order[first : first + width], width)
            polynomials, state = (
                _polynomials(math.tau * step * energies[:, lanes], largest),
                packed[..., lanes],
            )
            for start in range(0, lengths[lanes[0]], _CHUNK):
                chunk = np.zeros((width, _CHUNK), dtype=complex)
                for row, lane in zip(chunk, lanes, strict=True):
                    piece = drives[lane][start : start + _CHUNK]
                    row[: len(piece)] = piece
                left = np.minimum(lengths[lanes] - start, _CHUNK)
                state = _play_chunk(state, chunk.T * (math.pi * step), left, polynomials, *factors)
            started.append((lanes, state))
    for lanes, state in started:
        packed[..., lanes] = state
    packed = _decayed(packed, decay.factors(levels, step / 2), np)
    return (1 + 1j) / 2 * packed + (1 - 1j) / 2 * packed.swapaxes(0, 1)


def _decayed(rho: Any, factors: tuple[Any, ...], xp: Any) -> Any:
    keep, feed, rise = factors
    return keep * rho + rise * rho[0, 0] + feed * xp.pad(rho[1:, 1:], ((0, 1), (0, 1), (0, 0)))


_polynomials = jax.jit(step_polynomials)


@jax.jit
def _play_chunk(
    packed: Array, drive: Array, lengths: Array, polynomials: Array, *factors: Array
) -> Array:
    """`packed` is the sum of rho's symmetric real part and its antisymmetric imaginary one."""
    (x, y), own = parts_of(drive), stacked(polynomials)

    def step(k: Array, packed: Array) -> Array:
        (a, b), now = step_parts(own, (x[k], y[k])), _decayed(packed, factors, jnp)
        first = matmul(a, now) + matmul(b, now.swapaxes(0, 1))
        second = matmul(b, now) - matmul(a, now.swapaxes(0, 1))
        turned = matmul(first, a.swapaxes(0, 1)) + matmul(second, b.swapaxes(0, 1))
        return jnp.where(k < lengths, turned, packed)

    return jax.lax.fori_loop(0, lengths.max(), step, packed)
