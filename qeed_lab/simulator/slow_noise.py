"""The frequencies at which a shot is played, so that their mean is that over Gaussian noise."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.linalg import hadamard
from scipy.special import gammaln, ndtri, roots_hermitenorm
from scipy.stats import qmc

from qeed_lab.simulator.stages import Stage
from qeed_lab.simulator.truth import TrueQubit

_TOLERANCE = 1e-7
_MOST_GAUSS_NODES, _MOST_NODES, _REACH = 16, 2000, 5.7
# A train of gates refocuses the noise, so past this many samples fewer nodes are tried first.
_SAMPLE_BUDGET = 50_000
_TRIED_FIRST = (6, 16, 48, 160)
# The mean is then wrong by less than the square of this.
_SMALL_TERM = 0.025
_BETWEEN = 0.0713
# In rad: after a wait with this much noise, nothing of its phase is left.
_SCRAMBLED = 12
_MOST_MULTIPLES = 64
# For coupled qubits: the error of the average, for exact results and for shots.
_JOINT_TOLERANCES = (1e-5, 5e-4)
_LARGEST_GRID, _SCATTERED = 1024, 512
# In rad of noise, for exact results and for shots: what is left out, and where two values serve.
_UNSEEN, _SMALL_PHASE = (2e-3, 0.02), (0.02, 0.15)
# A drive under this share of the loudest is crosstalk. A shift under this many Hz swaps nothing.
_CROSSTALK, _SLIGHT_SHIFT = 0.1, 2e7


class Nodes(NamedTuple):
    """`top` gives what must be small in a result, unless there are surely enough."""

    shifts: np.ndarray
    weights: np.ndarray
    top: np.ndarray | None = None

    def suffice(self, states: np.ndarray) -> bool:
        return self.top is None or np.linalg.norm(states @ self.top, axis=-1).max() < _SMALL_TERM


def ever_finer(width: float, stages: list[Stage], rate: float, levels: int) -> Iterator[Nodes]:
    """The last has enough nodes for all the phase that the shot can gather."""
    if not width:
        yield _gauss_hermite(1)
        return
    busy = sum(len(stage.samples) for stage in stages)
    holds = np.array([stage.held for stage in stages], dtype=float)
    comb, unscrambled = _comb(width / rate, holds, levels)
    comb, rest = comb * rate, math.sqrt(max(width**2 - np.var(comb * rate), 0))
    last = _enough_for(math.tau * width * (busy + unscrambled) / rate)
    is_costly = busy * len(comb) * len(last.shifts) > _SAMPLE_BUDGET
    earlier = [_with_check(count) for count in _TRIED_FIRST if is_costly]
    for x, weights, top in [
        *(each for each in earlier if len(each.shifts) < len(last.shifts)),
        last,
    ]:
        yield Nodes(
            np.add.outer(rest * x, comb).ravel(),
            np.repeat(weights / len(comb), len(comb)),
            None if top is None else np.repeat(top / len(comb), len(comb), axis=0),
        )


def joint_nodes(
    widths: Sequence[float], seconds: float, is_train: bool, is_exact: bool
) -> Iterator[Nodes]:
    """As `ever_finer`, with a column of shifts for each qubit. `top` gives the likely error."""
    tolerance, noisy = _JOINT_TOLERANCES[not is_exact], np.count_nonzero(widths)
    if noisy > 2 and noisy**2 * (math.tau * max(widths) * seconds) ** 4 / 24 < tolerance:
        # Moving one qubit at a time, each way, is right to third order.
        moved = math.sqrt(noisy) * np.diag(widths)[np.flatnonzero(widths)]
        yield Nodes(np.r_[moved, -moved], np.full(2 * noisy, 0.5 / noisy))
    enough = [_enough_for(math.tau * width * seconds, tolerance) for width in widths]
    count = math.prod(len(each.shifts) for each in enough)
    for orders in ((2, 3), (6, 9)) if is_train else ():
        rough, fine = (
            _grid(widths, [_gauss_hermite(n if w else 1) for w in widths]) for n in orders
        )
        if len(rough.shifts) + len(fine.shifts) < min(count, _SCATTERED):
            weights = np.r_[0 * rough.weights, fine.weights]
            top = np.r_[-rough.weights, fine.weights]
            yield Nodes(np.r_[rough.shifts, fine.shifts], weights, top)
    if count <= _LARGEST_GRID or noisy == 1:
        yield _grid(widths, enough)
    else:
        yield Nodes(
            scattered(len(widths), _SCATTERED) * widths, np.full(_SCATTERED, 1 / _SCATTERED)
        )


def tuned_nodes(widths: np.ndarray, stages: list[Stage], step: float, is_exact: bool) -> Nodes:
    """For one shot under flux pulses: a column for each qubit's shift, then one for its flux.

    They are chosen by the phase that each noise can gather. For shots, that adds up in quadrature
    over the stretches in which the drive turns the qubit by a quarter.
    """
    count, rough = len(widths), not is_exact
    phases, scales = np.zeros(2 * count), np.r_[widths, np.ones(count)]
    if stages:
        rows = np.hstack([part for s in stages for part in (s.level[:, None], s.samples)])
        times = step * np.hstack([np.r_[s.held, np.ones(s.samples.shape[1])] for s in stages])
        drives = np.abs(rows[:count] - rows[:count, :1])
        is_seen = drives.max(axis=1) > _CROSSTALK * drives.max()
        is_seen |= np.abs(rows[count : 2 * count].real).max(axis=1) > _SLIGHT_SHIFT
        for k in np.flatnonzero(is_seen | is_exact):
            stretch = (4 * rough * np.cumsum(drives[k] * times)).astype(int)
            flux = np.abs(rows[k - count].real) if is_exact else rows[k - count].real
            each = np.bincount(stretch, widths[k] * times), np.bincount(stretch, flux * times)
            phases[k::count] = math.tau * np.linalg.norm(each, axis=1)
    seen = np.flatnonzero(phases > _UNSEEN[rough])
    if phases.max() < _SMALL_PHASE[rough]:
        x = hadamard(2 ** len(seen).bit_length())[:, 1 : len(seen) + 1]
        weights = np.full(len(x), 1 / len(x))
    else:
        x, weights, _ = next(joint_nodes(phases[seen].tolist(), 1 / math.tau, False, is_exact))
        x = x / phases[seen]
    shifts = np.zeros((len(x), 2 * count))
    shifts[:, seen] = x
    return Nodes(shifts * scales, weights)


def joint_count(qubits: Sequence[TrueQubit], seconds: float) -> int:
    """About how many nodes these qubits' noise needs."""
    if any(each.noise_at_1hz for each in qubits):
        return _SCATTERED // 2
    widths = [each.frequency_noise for each in qubits]
    return len(next(joint_nodes(widths, seconds, False, False)).shifts)


@cache
def scattered(qubits: int, count: int) -> np.ndarray:
    """(count, qubits) normal numbers, each column in even steps of chance, and uncorrelated."""
    ranks = qmc.Sobol(qubits, rng=1000).random(count).argsort(axis=0).argsort(axis=0)
    x = ndtri((ranks + 0.5) / count)
    # Out of order, they are unrelated to any other evenly spread numbers.
    return np.random.default_rng(0).permutation(x / x.std(axis=0))


def _grid(widths: Sequence[float], each: list[Nodes]) -> Nodes:
    x = np.stack(np.meshgrid(*(own.shifts for own in each), indexing="ij"), axis=-1)
    weights = reduce(np.multiply.outer, [own.weights for own in each])
    return Nodes(x.reshape(-1, len(each)) * widths, weights.ravel())


def _comb(width: float, holds: np.ndarray, levels: int) -> tuple[np.ndarray, float]:
    """Tiny shifts that average out the phase of the long waits, and the time that they leave.

    That is exact where those waits are multiples of the shortest, as in an echo. Frequencies are
    per sample.
    """
    long = holds[math.tau * width * holds > _SCRAMBLED]
    multiples = np.rint(long / long.min(initial=np.inf))
    if not 0 < multiples.sum() <= _MOST_MULTIPLES:
        return np.zeros(1), float(holds.sum())
    left = float(np.abs(long - multiples * long.min()).sum() + holds.sum() - long.sum())
    if left > 0.01 * long.min():
        return np.zeros(1), float(holds.sum())
    teeth = (levels - 1) * int(multiples.sum()) + 1
    return (np.arange(teeth) - (teeth - 1) / 2) / (teeth * long.min()), left


def _enough_for(phase: float, tolerance: float = _TOLERANCE) -> Nodes:
    """In units of the noise. Even steps need fewer nodes, once the phase is more than a few rad."""
    counts = np.arange(1, _MOST_GAUSS_NODES + 1)
    errors = 2 * counts * math.log(phase or 1e-9) + gammaln(counts + 1) - gammaln(2 * counts + 1)
    if (is_enough := errors < math.log(tolerance)).any():
        return _gauss_hermite(int(counts[is_enough][0]))
    half = min(math.ceil(_REACH * (phase + _REACH) / math.tau), _MOST_NODES // 2)
    x = np.linspace(-_REACH, _REACH, 2 * half + 1)
    return Nodes(x, np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum())


@cache
def _gauss_hermite(count: int) -> Nodes:
    x, weights = roots_hermitenorm(count)
    x, weights = x[weights > 1e-9], weights[weights > 1e-9] / weights[weights > 1e-9].sum()
    return Nodes(x, weights)


@cache
def _with_check(count: int) -> Nodes:
    """The highest third of the Hermite terms, and the miss at a node between the others.

    Without that node, a fast fringe could pass for a smooth function.
    """
    x, weights, _ = _gauss_hermite(count)
    x, weights = np.r_[x, _BETWEEN], np.r_[weights, 0]
    basis = hermevander(x, count - 1) / np.exp(gammaln(np.arange(count) + 1) / 2)
    terms = basis * weights[:, None]
    miss = terms @ basis[-1] - np.eye(len(x))[-1]
    return Nodes(x, weights, np.c_[terms[:, -(count // 3) :], miss])
