"""Rival gates for a group of qubits, measured by RB with all of them driven."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.planning import trying
from qeed_lab.calibration.routines import simultaneous
from qeed_lab.calibration.session import Session
from qeed_lab.calibration.tuning import Changes, Tuner
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.runs import Measurement
from qeed_lab.units import show

CLEAR_SIGMAS = 2
# A qubit counts as unharmed once its error is known to have grown by less than this share.
_HARMLESS_SHARE, _HARMLESS_ERROR = 0.25, 1e-5
# The longest sequence gathers about this error. Longer ones cost more, and tell no more.
_GATHERED, _SHORTEST, _LONGEST = 0.16, 9, 600
_SHOTS, _LENGTHS, _MISJUDGED, _MOST_SPREAD = 300, 4, 3, 3
_ADVICE = "The gates stay as they were. Run the tune-up on every qubit, or give more `shots`"


@dataclass(frozen=True)
class Condition:
    """Noise that is put in: how far each qubit's drive is off in frequency, and all in gain."""

    weight: float
    offsets: Mapping[str, float]
    gain: float


@dataclass(eq=False)
class Rival:
    """`sets` are tried in place of the station's gates. `expected` is a qubit's typical error.

    `overlap` is the model's ratio of the whole layer's error to the sum of the qubits' own. It is
    less where ZZ dominates, since both qubits of a coupling show its error. `couplings` has the
    model's mean error of two gates across each. `errors` has each qubit's measured one per layer.
    """

    label: str
    sets: Mapping[str, GateSet]
    expected: float
    overlap: float = 1.0
    couplings: Mapping[str, float] = field(default_factory=dict)
    is_designed: bool = False
    """Of the gates in use: whether they are robust sets."""
    rounds: list[np.ndarray] = field(default_factory=list)
    errors: dict[str, Estimate] = field(default_factory=dict)

    @property
    def mean(self) -> Estimate:
        values, sigmas = np.array([(each.value, each.error) for each in self.errors.values()]).T
        # Coupled qubits' errors scatter together, which up to doubles the variance.
        return Estimate(float(values.mean()), math.sqrt(1.5 * sigmas @ sigmas) / len(values))

    @property
    def layer(self) -> Estimate:
        """The average infidelity of all the qubits together."""
        return self.mean.times(len(self.errors) * self.overlap)


def sigmas_better(one: Estimate, other: Estimate) -> float:
    return (other.value - one.value) / (math.hypot(one.error, other.error) or 1e-300)


def harm_of(new: Rival, present: Rival | None) -> dict[str, bool]:
    """The qubits that are clearly worse (True), or that seem worse and may be so by much."""
    return {
        name: gain < -CLEAR_SIGMAS
        for name, old in (present.errors.items() if present else ())
        if (gain := sigmas_better(new.errors[name], old)) < -CLEAR_SIGMAS
        or (gain < 0 and _may_be_much_worse(new.errors[name], old))
    }


def harm_is_open(new: Rival, present: Rival) -> bool:
    """Whether more data could change what `harm_of` says."""
    pairs = [(new.errors[name], old) for name, old in present.errors.items()]
    is_harmed = any(sigmas_better(*each) < -2 * CLEAR_SIGMAS for each in pairs)
    return not is_harmed and any(_may_be_much_worse(*each) for each in pairs)


def _may_be_much_worse(new: Estimate, old: Estimate) -> bool:
    most = new.value - old.value + CLEAR_SIGMAS * math.hypot(new.error, old.error)
    return most > _HARMLESS_SHARE * old.value + _HARMLESS_ERROR


@dataclass(frozen=True)
class Trials:
    """With `is_range` a qubit that the `conditions` move is judged by its worst one."""

    session: Session
    options: RoutineOptions
    group: Sequence[str]
    conditions: Sequence[Condition]
    is_range: bool
    sequences: int
    seed: int

    def measure(self, rival: Rival) -> None:
        """One more round, with other sequences. Every rival gets the same seeds."""
        found = [
            self._under(
                rival,
                each,
                typical(rival.rounds[-1][k].sum(axis=1)) if rival.rounds else rival.expected,
            )
            for k, each in enumerate(self.conditions)
        ]
        rival.rounds.append(np.array(found))
        values, sigmas = np.moveaxis(np.array(rival.rounds), -1, 0)
        # A round that comes out low has a low error bar too, so the rounds count alike.
        values, sigmas = values.mean(axis=0), np.linalg.norm(sigmas, axis=0) / len(sigmas)
        weights = np.array([[each.weight] for each in self.conditions])
        if self.is_range:
            worst = np.arange(len(values))[:, None] == values.argmax(axis=0)
            is_moved = [name in self.conditions[0].offsets for name in self.group]
            weights = np.where(is_moved, worst, 1 / len(values))
        means, errors = (weights * values).sum(axis=0), np.linalg.norm(weights * sigmas, axis=0)
        rival.errors = dict(
            zip(self.group, map(Estimate, means.tolist(), errors.tolist()), strict=True)
        )

    def _under(
        self, rival: Rival, condition: Condition, expected: float
    ) -> list[tuple[float, float]]:
        qubits, settings = self.session.bench.setup.qubits, dict[str, dict[str, Any]]()
        for name, offset in condition.offsets.items():
            settings[name] = {
                "gate_set": rival.sets.get(name, qubits[name].gate_set),
                "frequency": qubits[name].frequency + offset,
                "rabi_per_volt": qubits[name].rabi_per_volt / condition.gain,
            }
        routine = trying(replace(simultaneous.ROUTINE, fit=_fit), settings)
        tuner = Tuner(self.session, self.group[0], self.options)

        def then(fit: Fit, options: dict[str, Any]) -> Changes:
            self.session.amend(is_unasked=True, remark=_remark(rival, condition))
            errors = [each.value + each.error for each in fit.values.values()]
            span = _span(typical(errors)) if fit.ok else max(options["span"] // 5, _SHORTEST)
            is_suited = 1 / _MISJUDGED < span / options["span"] < _MISJUDGED
            return None if fit.ok and is_suited else {"span": span}

        # Large errors are coherent, so they differ from one sequence to the next.
        spread = round(min(max(_LONGEST / 3 / _span(expected), 1), _MOST_SPREAD))
        fit = tuner.require(
            lambda: tuner.persist(
                routine,
                _SHOTS / spread,
                then,
                qubits=tuple(self.group),
                alone=False,
                span=_span(expected),
                points=_LENGTHS,
                sequences=spread * self.sequences,
                seed=self.seed + len(rival.rounds),
            ),
            _ADVICE,
        )
        found = (fit.values[f"{name}_error_per_clifford_together"] for name in self.group)
        return [(each.value, each.error) for each in found]


def _fit(measurement: Measurement) -> Fit:
    """A qubit that is too good to decay has an error near zero, which is a result here."""
    fit = simultaneous.fit(measurement)
    return replace(fit, reason="") if fit.cause is Cause.TOO_SHORT else fit


def typical(errors: ArrayLike) -> float:
    """The one error that a group's lengths are chosen for. They must still show the largest."""
    return math.exp(np.mean(np.log(np.maximum(errors, max(np.max(errors) / 30, 1e-9)))))


def _span(error: float) -> int:
    return round(min(max(_GATHERED / max(error, 1e-9), _SHORTEST), _LONGEST))


def _remark(rival: Rival, condition: Condition) -> str:
    offset = max(condition.offsets.values(), key=abs)
    where = f", driven up to {show(offset, 'Hz', 3)} off" if offset else ""
    gain = f", at {condition.gain:.3g} of their amplitude" if condition.gain != 1 else ""
    return f"Of the {rival.label} gates{where}{gain}."
