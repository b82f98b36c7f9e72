"""Randomised benchmarking of two qubits: the decay, and the leakage beside it.

Half of the sequences end in 01 and half in 10. The difference of the two halves shows the decay,
whatever has leaked. Their sum shows the leakage, whatever has decayed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qeed_lab.fitting.benchmarking import state_2_weights
from qeed_lab.fitting.causes import cut_short, no_signal
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.least_squares import Free, Solution, Values, solve
from qeed_lab.fitting.measured import rows_of
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.rb_decays import RbDecays, fit_rb_decays, sequence_variance
from qeed_lab.fitting.results import Estimate
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.runs.measurement import Measurement


@dataclass(frozen=True, eq=False)
class PairDecays:
    """The rows of both fits are single sequences. `leaked` is None where it cannot be measured.

    For curve 0 a figure is per Clifford, and for any other it is that of the interleaved gate.
    """

    decays: RbDecays
    leaked: Solution | None

    def leakage(self, curve: int) -> Estimate:
        """The chance to leave the qubits' four states, averaged over them."""
        if self.leaked is None:
            return Estimate(0.0, 0.0)
        return self.leaked.derived(
            lambda at: at[f"leakage_{curve}"] - bool(curve) * at["leakage_0"]
        )

    def error(self, curve: int) -> Estimate:
        """1 - F = 3 (1 - p) / 4 + leakage / 4, since the decay p has only part of the leakage."""
        decay, leakage = self.decays.error(curve).times(3 / 2), self.leakage(curve).times(1 / 4)
        return Estimate(decay.value + leakage.value, float(np.hypot(decay.error, leakage.error)))

    def leakage_panels(self, labels: Sequence[str]) -> tuple[Panel, ...]:
        if (leaked := self.leaked) is None:
            return ()
        series, start = list[Points | Curve](), leaked.values["start"]
        for curve, label in enumerate(labels):
            rows = self.decays.curves == curve
            x, at, count = np.unique(
                self.decays.lengths[rows], return_inverse=True, return_counts=True
            )
            y, fitted, variance = (
                np.bincount(at, each[rows]) / count
                for each in (leaked.data.y - start, leaked.fitted - start, leaked.noise**2)
            )
            series += [
                Points(label, x, y, np.sqrt(variance / count), fitted),
                Curve(label, x, fitted),
            ]
        return (Panel("", "Cliffords", "", "leaked", tuple(series)),)


class _Rows(NamedTuple):
    """By sequence. A `group` is one curve, length and final state; `other` is its opposite."""

    curves: np.ndarray
    lengths: np.ndarray
    finals: np.ndarray
    group: np.ndarray
    other: np.ndarray

    def means(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over each row's own group, and over the opposite one."""
        means = np.bincount(self.group, y) / np.bincount(self.group)
        return means[self.group], means[self.other]


def fit_pair_decays(measurement: Measurement) -> PairDecays:
    pair, (kept, rows) = OnPair.of(measurement).pair, _rows(measurement)
    readings = np.array([rows_of(measurement, name).y[kept] for name in pair])
    shortest, signs = rows.lengths == rows.lengths.min(), 2 * rows.finals - 1
    contrasts = np.array([(signs * np.subtract(*rows.means(y)))[shortest].mean() for y in readings])
    if not contrasts.all():
        raise Unfittable(no_signal("a qubit reads the same in both of its states"))
    weights = contrasts / (contrasts @ contrasts)
    signal = Observed(weights @ readings)
    if measurement.has_counts:
        counts = measurement.of_qubits(*pair).readings[kept]
        is_up = [np.arange(levels) > 0 for levels in counts.shape[1:]]
        signal = _mean_worth(counts, *(w * up for w, up in zip(weights, is_up, strict=True)))
    # Leakage moves both final states alike.
    signal = replace(signal, y=signal.y - np.add(*rows.means(signal.y)) / 2)
    labels = {"curve": rows.curves, "final": rows.finals}
    decays = fit_rb_decays(Sweep(rows.lengths, signal, "Cliffords", "", labels), each_sequence=True)
    qubits = [measurement.setup.qubits[name] for name in pair]
    # An averaged signal does not say where state 2 lies, and a spin has no such state.
    if not measurement.has_counts or not any(qubit.anharmonicity for qubit in qubits):
        return PairDecays(decays, None)
    # Where state 2 reads as 1, a qubit that has leaked reads so at both ends, and not at one.
    worths = [state_2_weights(q, len(up)) for q, up in zip(qubits, is_up, strict=True)]
    each = zip(worths, is_up, np.abs(contrasts), strict=True)
    lost = _mean_worth(counts, *(2 * up / size if own is None else own for own, up, size in each))
    lost = replace(lost, y=lost.y - np.subtract(*rows.means(lost.y)) / 2)
    return PairDecays(decays, _fit_leaked(lost, rows, decays))


def _rows(measurement: Measurement) -> tuple[np.ndarray, _Rows]:
    """Which points count: an interrupted run may have a length with only one final state."""
    keys = np.array([measurement.columns[name] for name in ("curve", "n_cliffords", "final")]).T
    played = {*map(tuple, keys.tolist())}
    kept = np.array([(k, m, 1 - final) in played for k, m, final in keys.tolist()], bool)
    if {*keys[kept, 0]} != {*keys[:, 0]} or not kept.any():
        raise Unfittable(cut_short("each curve needs sequences that end in both states"))
    group = np.unique(keys[kept], axis=0, return_inverse=True)[1].ravel()
    curves, lengths, finals = keys[kept].T
    return kept, _Rows(curves, lengths.astype(float), finals, group, group ^ 1)


def _mean_worth(counts: np.ndarray, first: np.ndarray, second: np.ndarray) -> Observed:
    """The mean over shots of what each qubit's reading is worth, summed over the two.

    Errors strike both qubits at once, so the noise is taken from their joint counts.
    """
    worth, counts = np.add.outer(first, second).ravel(), counts.reshape(len(counts), -1)
    shots, padded = np.maximum(counts.sum(axis=1), 1), counts + 1 / counts.shape[1]
    shares = padded / padded.sum(axis=1, keepdims=True)
    variance = shares @ worth**2 - (shares @ worth) ** 2
    return Observed(counts @ worth / shots, sigma=np.sqrt(variance / shots))


def _fit_leaked(lost: Observed, rows: _Rows, decays: RbDecays) -> Solution:
    """The leaked share levels off as it returns, which short sequences barely show.

    Relaxation makes it return about as fast as the curve decays, so that is the prior.
    """
    names = range(rows.curves.max() + 1)
    falls = np.array([max(2 * decays.solution.values[f"error_{k}"], 1e-9) for k in names])

    def model(values: Values) -> np.ndarray:
        leakage = np.array([values[f"leakage_{k}"] for k in names])[rows.curves]
        rate = values["return"] * falls[rows.curves]
        return values["start"] - leakage * np.expm1(-rate * rows.lengths) / rate

    scale = 0.01 / rows.lengths.max()
    free = {"start": Free(float(lost.y.mean()), 0.01), "return": Free(1, 1, 0.01, 30, (1, 1))}
    free |= {f"leakage_{k}": Free(scale, scale) for k in names}
    survival = (1 - falls[rows.curves]) ** rows.lengths
    variance = sequence_variance(lost, lost.y, rows.group, survival, rows.curves)
    return solve(model, free, Observed(lost.y, sigma=np.sqrt(variance[rows.group])))
