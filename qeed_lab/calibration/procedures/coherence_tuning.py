"""The steps of a tune-up that find the frequency, T1, T2 and T2*, whatever their size."""

import math
from collections.abc import Collection
from typing import Any

from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import decay, ramsey
from qeed_lab.calibration.tuning import Changes, Tuner, more_for
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.results import Fit

_LONGEST_WAIT = 10e-3
_WIDER, _LIFETIME_ERROR = 12, 0.05
_FIRST_SPAN, _FIRST_SPAN_IN_GATES = 2e-6, 5
# In units of the time that is measured: the best span, and those that will do.
_DECAY_SPANS, _RAMSEY_SPANS = (4, 2.0, 25), (2, 1.2, 5)


def find_frequency(tuner: Tuner) -> Fit:
    """Finely enough for the steps that follow."""

    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        if fit.ok:
            return None
        return {"span": max(options["span"] / 4, 2 * gate), "more": 2.5}

    gate = tuner.target.qubit.gate_duration
    span = max(_FIRST_SPAN, _FIRST_SPAN_IN_GATES * gate)
    return tuner.persist(ramsey.ROUTINE, 80, then, points=16, span=span)


def find_lifetimes(tuner: Tuner, names: Collection[str] = ("t1", "t2", "t2_star")) -> None:
    if "t1" in names:
        _find_decay(tuner, decay.T1, "t1", 500, points=21)
    if "t2" in names:
        _find_decay(tuner, decay.ECHO, "t2", 170, points=15, cycled=True)
    if "t2_star" in names:
        _find_t2_star(tuner)


def find_missing_lifetimes(tuner: Tuner) -> None:
    """Not one that this run has looked for already."""
    tried = {step.fit.routine for step in tuner.session.steps if step.qubit == tuner.qubit}
    routines, qubit = {"t1": "t1", "t2": "echo", "t2_star": "ramsey"}, tuner.target.qubit
    find_lifetimes(
        tuner, [k for k in routines if not getattr(qubit, k) and routines[k] not in tried]
    )


def _find_decay(tuner: Tuner, routine: Routine[Any], name: str, shots: int, **options: Any) -> None:
    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        span, (best, least, most) = options["span"], _DECAY_SPANS
        if fit.remedy == "widen" and not fit.ok:
            return {"span": min(_WIDER * span, _LONGEST_WAIT)}
        if name not in fit.values:
            return {"more": 4}
        time = fit.values[name].value
        # Where the tail is hardly seen, a longer sweep gains more than shots do, and costs less.
        if more := more_for(fit, name, _LIFETIME_ERROR * time):
            least = 0.75 * best if fit.ok and span < _LONGEST_WAIT else least
        # Noise that lasts for many shots scatters the points of a long tail by more than shots do.
        most = 2 * best if fit.cause is Cause.MISFIT else most
        if fit.remedy == "narrow" or not least * time < span < most * time:
            return {"span": min(max(best * time, span / 100), _LONGEST_WAIT)}
        return more

    tuner.persist(routine, shots, then, span=decay.usual_span(tuner.target, name), **options)


def _find_t2_star(tuner: Tuner) -> None:
    """Each sweep finds the frequency well enough for one that is much longer."""
    qubit, (best, least, most) = tuner.target.qubit, _RAMSEY_SPANS
    longest = min(best * (qubit.t2 or _LONGEST_WAIT), _LONGEST_WAIT)

    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        span = options["span"]
        if not fit.ok:
            return {"span": span / 3, "more": 2}
        if "t2_star" not in fit.values:
            # T2* lies between this span and T2. A sweep far beyond it would be mostly empty.
            wider = min(max(math.sqrt(span * longest), 3 * span), _WIDER * span)
            return {"span": min(wider, max(longest, 2 * span), _LONGEST_WAIT)}
        time = fit.values["t2_star"].value
        if not least * time < span < most * time:
            return {"span": best * time}
        return more_for(fit, "t2_star", _LIFETIME_ERROR * time)

    first = max(20 * _FIRST_SPAN, 5 * _FIRST_SPAN_IN_GATES * qubit.gate_duration)
    span = best * qubit.t2_star if qubit.t2_star else min(first, longest)
    tuner.persist(ramsey.ROUTINE, 250, then, points=18, span=span)
