"""Taking the readout's errors out of counts, with each qubit's own confusion matrix.

The inverse of a product of matrices is the product of their inverses. So a shot adds a product of
one weight for each qubit to an outcome's share, and no array of all outcomes is ever made.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, quoted
from qeed_lab.instruments.outcomes import Outcomes

Shares = dict[str, NDArray[np.float64]]
_LEAST_CONTRAST = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Corrected:
    """A measurement's shares without the readout's errors, each with its standard deviation.

    `p1` is by qubit and `probabilities` by outcome, with a value for each point. They are unbiased,
    so noise can put one a little under 0 or over 1. The errors hold the noise of the shots, and
    that of the confusion matrices, which is the same at every point.
    """

    p1: Shares
    p1_errors: Shares
    probabilities: Shares
    errors: Shares
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Corrected: {len(self.probabilities):,} outcomes of {', '.join(self.p1)}>"


class Inverse(NamedTuple):
    """For one qubit. `weights[read, state]` is what a reading counts towards a state.

    Each row of `doubts` is one independent standard deviation: the parts of state 0 and of state 1
    that it would move to the other.
    """

    weights: NDArray[np.float64]
    doubts: NDArray[np.float64]


def inverses_of(setup: Setup, qubits: Iterable[str]) -> list[Inverse]:
    return [_inverse(name, setup.qubits[name]) for name in qubits]


def wrong_readings(qubit: QubitSettings) -> tuple[float, float] | None:
    """The chance of the other bit after preparing 0, and 1. State 2 is a 1, as it is in `p1`."""
    return (1 - qubit.confusion[0][0], qubit.confusion[1][0]) if qubit.confusion else None


def _inverse(name: str, qubit: QubitSettings) -> Inverse:
    if qubit.partner:
        raise InputError(
            f"{name} is read through its parity with {qubit.partner}, so its errors are not its "
            "own, and no matrix for one qubit corrects them. Use the raw counts."
        )
    if (wrong := wrong_readings(qubit)) is None:
        routine = "discriminator" if qubit.discriminator else "readout"
        raise InputError(
            f"{name} has no `confusion` matrix for this readout: none was measured, or the tone or "
            f"its steps have changed since. Run `qeed calibrate {routine}`, and play it again."
        )
    shots, warm = qubit.confusion_shots or math.inf, qubit.thermal_population or 0.0
    contrast, mixed = 1 - sum(wrong), 1 - 2 * warm
    if min(abs(contrast), mixed) < _LEAST_CONTRAST:
        raise InputError(
            f"{name}'s states 0 and 1 read almost alike, so its counts cannot be corrected. Tune "
            "up its readout, or correct its `confusion` and `thermal_population`."
        )
    # The matrix was measured on prepared states. A warm qubit was read rightly as the other one.
    contrast /= mixed
    first, second = np.array(wrong) - warm * contrast
    noise = [math.sqrt((p * (1 - p) + 0.5 / shots) / shots) for p in (*wrong, warm)]
    if qubit.thermal_population is None:  # it may be any part of the smaller error
        noise[2] = max(min(*wrong, 1 - max(wrong)), 0) / math.sqrt(3)
    slopes = np.array([[1 - warm, warm], [warm, 1 - warm], [-contrast, -contrast]]) / mixed
    weights = np.linalg.inv([[1 - first, first], [second, 1 - second]])
    return Inverse(weights, np.array(noise)[:, None] * slopes / contrast)


def corrected(
    bits: Outcomes, setup: Setup, qubits: tuple[str, ...], outcomes: Iterable[str]
) -> Corrected:
    inverses, joint = inverses_of(setup, qubits), {}
    weights = np.stack([own.weights[bits.states[:, k]] for k, own in enumerate(inverses)])
    doubts = np.stack([own.doubts for own in inverses])
    for name in outcomes:
        if not isinstance(name, str) or len(name) != len(qubits) or set(name) - {"0", "1"}:
            raise InputError(
                f"received {quoted(name)}, but an outcome is a 0 or a 1 for each of the "
                f"{len(qubits)} qubits, such as {'0' * len(qubits)!r}."
            )
        joint[name] = _share(bits, weights, doubts, [*map(int, name)])
    alone = {name: _share(bits, weights[[k]], doubts[[k]], [1]) for k, name in enumerate(qubits)}
    unknown = [name for name in qubits if setup.qubits[name].thermal_population is None]
    note = (
        f"no `thermal_population` is known for {', '.join(unknown)}, so the error bars allow for "
        "any that the confusion matrix leaves room for. State it to narrow them"
    )
    columns = ({k: own[part] for k, own in d.items()} for d in (alone, joint) for part in (0, 1))
    p1, p1_errors, probabilities, errors = columns
    return Corrected(p1, p1_errors, probabilities, errors, (note,) * bool(unknown))


def _share(
    bits: Outcomes, weights: NDArray[np.float64], doubts: NDArray[np.float64], states: list[int]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Of one outcome at each point, with its error. `weights` is shaped (qubits, rows, states)."""
    points, count = bits.points, len(bits.per_point)
    shots = np.bincount(points, bits.counts, count)
    shots = np.where(shots, shots, np.nan)

    def mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.bincount(points, bits.counts * values, count) / shots

    own = weights[np.arange(len(states)), :, states]
    padded = np.pad(own, ((1, 1), (0, 0)), constant_values=1)
    before, after = np.cumprod(padded, axis=0), np.cumprod(padded[::-1], axis=0)[::-1]
    share = mean(before[-1])
    # An outcome that never came might have come once.
    once = np.abs(own).max(axis=1, initial=1).prod() ** 2 / shots
    variance = (mean(before[-1] ** 2) - share**2 + once) / shots
    for k, others in enumerate(before[:-2] * after[2:]):
        as_zero, as_one = (mean(others * weights[k, :, state]) for state in (0, 1))
        variance += ((doubts[k] @ [as_zero, -as_one]) ** 2).sum(axis=0)
    return share, np.sqrt(variance)
