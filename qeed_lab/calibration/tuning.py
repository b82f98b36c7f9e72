"""Taking one qubit's steps as a person would: again, wider, or with more shots, until they work."""

import math
from collections.abc import Callable
from typing import Any, NoReturn

from qeed_lab.calibration.options import PointCount, RoutineOptions, stated_shots
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.session import NeededFitRejected, Session
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.results import Fit, advised

_MOST_ATTEMPTS = 5
# Of a readout without errors, for one shot and in units of its contrast.
_LEAST_SHOT_NOISE = 0.55
_MOST_FACTOR, _MOST_SHOTS = 25, 20_000
_MORE_SHOTS, _MOST_GROWTH = 4, 9

Changes = dict[str, Any] | None
Next = Callable[[Fit, Any], Changes]
"""From a fit and the options that it had: what to change for another attempt, or None."""


class Options(RoutineOptions):
    """Where `shots` or `points` is not stated, each step chooses its own."""

    points: PointCount | None = None


class Tuner:
    """Chooses each step's options, which `Session.step` then takes.

    Shot counts assume a perfect readout. After `rabi`, they are scaled by the measured noise.
    """

    def __init__(self, session: Session, qubit: str, options: RoutineOptions) -> None:
        self.session, self.qubit, self.options = session, qubit, options
        stated = options.model_fields_set & {"shots", "points"}
        self._stated = {key: value for key in stated if (value := getattr(options, key))}

    @property
    def target(self) -> Target:
        return Target.on(self.session.bench, self.qubit)

    def shots(self, on_a_perfect_readout: float) -> int:
        fits = (step.fit for step in reversed(self.session.steps) if step.qubit == self.qubit)
        heard = (
            fit.values["shot_noise"].value for fit in fits if fit.ok and "shot_noise" in fit.values
        )
        factor = min(max(next(heard, 0) / _LEAST_SHOT_NOISE, 1) ** 2, _MOST_FACTOR)
        own = min(math.ceil(on_a_perfect_readout * factor), _MOST_SHOTS)
        return self._stated.get("shots", own)

    def measure(
        self, routine: Routine[Any], shots: float | None, *, needed: bool = False, **options: Any
    ) -> Fit:
        """Once. With no `shots` it takes the routine's own, whatever the readout's noise.

        `points` is overruled only in a sweep that it was given for.
        """
        own = options | (
            stated_shots(self.options) if shots is None else {"shots": self.shots(shots)}
        )
        if "points" in own and "sequences" not in own:
            own["points"] = self._stated.get("points", own["points"])
        checked = routine.options.checked(own)
        return self.session.step(routine, self.qubit, checked, needed=needed).fit

    def persist(
        self, routine: Routine[Any], shots: float | None, then: Next, **options: Any
    ) -> Fit:
        """Until `then` is content, or has nothing new to try. It may ask for a factor `more`."""
        for attempt in range(1, _MOST_ATTEMPTS + 1):
            fit = self.measure(routine, shots, **options)
            changes = dict(then(fit, options) or {})
            more = changes.pop("more", 1)
            has_more = shots is not None and self.shots(more * shots) != self.shots(shots)
            is_new = options | changes != options or has_more
            if not is_new or attempt == _MOST_ATTEMPTS:
                break
            self.set_aside()
            options, shots = options | changes, shots and more * shots
        return fit

    def set_aside(self) -> None:
        """The last step stays in the report. If it was rejected, it is not among the results."""
        self.session.set_aside(self.session.steps[-1])

    def require(self, work: Callable[[], Fit], advice: str) -> Fit:
        """Stop with `advice` unless `work` ends in a fit that is accepted."""
        while not (fit := work()).ok:
            # A run that had stopped here is being resumed, so the cause may have been mended.
            if not self.session.was_replayed:
                self._stop(advice)
            self.set_aside()
        return fit

    def _stop(self, advice: str) -> NoReturn:
        fit = advised(self.session.steps[-1].fit, advice)
        self.session.amend(fit=fit, needed=True, is_unasked=False)
        raise NeededFitRejected


def more_for(fit: Fit, name: str, wanted: float) -> Changes:
    """More shots for a fit that failed, or whose value `name` has an error well over `wanted`."""
    if not fit.ok:
        # Where the model misses the data, more of them would only miss it more clearly.
        return None if fit.cause is Cause.MISFIT else {"more": _MORE_SHOTS}
    excess = fit.values[name].error / wanted
    return {"more": min(excess**2, _MOST_GROWTH)} if excess > 1.5 else None
