"""What moves a qubit's frequency and gain in the lab's time: 1/f noise, jumps and drift."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.signal import lfilter

from qeed_lab.simulator.truth import TrueQubit

# Relaxations a decade apart, of equal strength, add up to 1/f.
_FLICKER_TIMES = 10.0 ** np.arange(-2, 6)
_MOST_MOMENTS = 2000
# A gain that varies by less within a batch is as good as its mean.
_STEADY_GAIN = 2e-4
_HOUR = 3600

Truths = Mapping[str, TrueQubit]


class Wander:
    """One quantity's departure from its stated value, which starts at zero."""

    def __init__(self) -> None:
        self._flicker, self._hours = np.zeros(len(_FLICKER_TIMES)), 0.0
        self._has_jumped = False

    def now(self, sizes: tuple[float, float, float]) -> float:
        """`sizes` are those of the flicker, the jump and the drift."""
        return float(np.dot(sizes, [self._flicker.sum(), self._has_jumped, self._hours]))

    def path(
        self, step: float, count: int, dwell: float, random: np.random.Generator
    ) -> np.ndarray:
        """Move on by `count` steps. The rows are the flicker, the jump and the drift of size 1."""
        kept, kicks = (
            np.exp(-step / _FLICKER_TIMES),
            random.normal(size=(len(self._flicker), count)),
        )
        flicker = np.array(
            [
                lfilter([math.sqrt(1 - k * k)], [1, -k], own, zi=[k * start])[0]
                for k, own, start in zip(kept, kicks, self._flicker, strict=True)
            ]
        )
        flips = random.random(count) < -math.expm1(-2 * step / dwell) / 2
        jumped = (self._has_jumped + np.cumsum(flips)) % 2
        hours = self._hours + step / _HOUR * np.arange(1, count + 1)
        self._flicker, self._has_jumped, self._hours = flicker[:, -1], bool(jumped[-1]), hours[-1]
        return np.array([flicker.sum(axis=0), jumped, hours])


class Moments:
    """What the shots of one batch meet. `paths` has a qubit's shift, excess gain and jumps."""

    def __init__(self, stated: Truths, paths: Mapping[str, np.ndarray] | None = None) -> None:
        self._stated, self._paths = stated, paths or {}
        self.mean = {**stated, **self._moved(self._paths, slice(None))}

    def groups(self, qubits: Iterable[str]) -> list[tuple[float, Truths]]:
        """Shares of the shots with their truths, sorted by these qubits' jumps and gains' sides.

        What a frequency does within such a group adds to its noise from shot to shot.
        """
        keys, names = [], [name for name in qubits if name in self._paths]
        for _, excess, jumped in (self._paths[name] for name in names):
            keys += [jumped, (excess > excess.mean()) * (excess.std() > _STEADY_GAIN)]
        if not keys:
            return [(1.0, self.mean)]
        groups = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
        each = (groups == group for group in range(groups.max() + 1))
        return [(float(rows.mean()), self.mean | self._moved(names, rows)) for rows in each]

    def _moved(self, names: Iterable[str], rows: slice | np.ndarray) -> dict[str, TrueQubit]:
        own = {name: self._paths[name][:, rows] for name in names}
        return {
            name: _moved(self._stated[name], shift.mean(), excess.mean(), shift.std())
            for name, (shift, excess, _) in own.items()
        }


class LabClock:
    """Seconds since the bench was made, and where each qubit has wandered by then."""

    def __init__(self, seed: int) -> None:
        self.seconds = self._unwalked = 0.0
        self._wanders: dict[str, tuple[Wander, Wander]] = {}
        self.seed(seed)

    def seed(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 1])

    def skip(self, seconds: float) -> None:
        """Move on, but leave it to `catch_up` to find where the qubits went."""
        self.seconds += seconds
        self._unwalked += seconds

    def catch_up(self, truths: Truths) -> None:
        if seconds := self._unwalked:
            self._unwalked = 0.0
            self._walked(seconds, 1, truths)

    def now(self, name: str, truth: TrueQubit) -> TrueQubit:
        if name not in self._wanders:
            return truth
        frequency, gain = self._wanders[name]
        return _moved(truth, frequency.now(truth.frequency_wander), gain.now(truth.gain_wander))

    def passing(self, seconds: float, shots: int, truths: Truths) -> Moments:
        """Move on. Gives what `shots` evenly spread shots meet."""
        self.catch_up(truths)
        self.seconds += seconds
        return self._walked(seconds, min(shots, _MOST_MOMENTS), truths)

    def _walked(self, seconds: float, count: int, truths: Truths) -> Moments:
        paths = {}
        for name, truth in truths.items():
            if not any((*truth.frequency_wander, *truth.gain_wander)):
                continue
            frequency, gain = (
                each.path(seconds / count, count, truth.jump_time, self._random)
                for each in self._wanders.setdefault(name, (Wander(), Wander()))
            )
            shift, jumped = truth.frequency_wander @ frequency, frequency[1] * truth.frequency_jump
            paths[name] = np.array([shift, truth.gain_wander @ gain, jumped != 0])
        return Moments(truths, paths)


def _moved(truth: TrueQubit, shift: float, excess: float, spread: float = 0.0) -> TrueQubit:
    return truth.model_copy(
        update={
            "frequency": truth.frequency + float(shift),
            "rabi_per_volt": truth.rabi_per_volt * (1 + float(excess)),
            "frequency_noise": math.hypot(truth.frequency_noise, spread),
        }
    )
