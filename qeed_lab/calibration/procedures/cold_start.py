"""The steps that a tune-up needs only where the station has a resonator, a source or a meter."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from qeed_lab.calibration.options import stated_shots
from qeed_lab.calibration.procedures import mixer
from qeed_lab.calibration.procedures.find_qubit import FIND_QUBIT
from qeed_lab.calibration.procedures.rough_tuning import ROUGH_LINE
from qeed_lab.calibration.routine import Routine, no_update
from qeed_lab.calibration.routines import mixers, search
from qeed_lab.calibration.routines.resonators import (
    discriminator,
    fidelity,
    flight,
    power,
    spectra,
    weights,
)
from qeed_lab.calibration.session import NeededFitRejected, StepResult
from qeed_lab.calibration.tuning import Changes, Tuner
from qeed_lab.device.ports import IqPortSettings
from qeed_lab.fitting.results import Fit

T = TypeVar("T")

# Nearer to the LO than this, a qubit cannot tell the leakage and the image from its own drive.
_LEAST_IF = 30e6
_LINE_POINTS = 41
_CHECK_SHOTS, _LEAK = 400, 0.5e-3


class ColdStart:
    """For one qubit. Each stage does nothing where the station lacks its parts."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner, self._shots = tuner, stated_shots(tuner.options)
        self._session, self._qubit = tuner.session, tuner.qubit
        target = tuner.target
        self._feedline = target.qubit.readout_port
        self._has_shots = bool(self._feedline) and target.has_digitiser
        self._port = target.setup.wiring.find(self._qubit, IqPortSettings)[1]

    def find_resonator(self) -> None:
        if self._feedline and self._has_shots:
            self._find_flight(self._feedline)
        if self._feedline:
            self._tuner.measure(spectra.RESONATOR, None, needed=True)
            until_inside(self._tuner, power.ROUTINE)

    def _find_flight(self, feedline: str) -> None:
        """One qubit's tone times the cables of the whole feedline."""

        def timed() -> StepResult:
            self._tuner.measure(flight.ROUTINE, None, needed=True)
            return self._session.steps[-1]

        step = self._once(feedline, timed)
        if step.qubit != self._qubit and step.measurement:
            found = flight.update(step.fit, step.measurement, self._tuner.target.qubit)
            text = f"It was measured with {step.qubit}'s tone, on the same feedline."
            shared = StepResult(self._qubit, step.fit, is_unasked=True, remark=text)
            self._session.conclude(shared, found, flight.ROUTINE.name)

    def find_qubit(self) -> bool:
        """Whether it was searched for, and then placed well enough for a Rabi sweep."""
        if not (self._feedline or self._port.source):
            return False
        FIND_QUBIT.run(self._session, self._qubit, FIND_QUBIT.options(**self._shots))
        span = 0.6 * search.line_width(self._tuner.target)
        self._tuner.measure(ROUGH_LINE, None, needed=True, span=span, points=_LINE_POINTS)
        return True

    def tune_readout(self) -> bool:
        """Whether there is one to tune. Without any one of these steps, it is only less good."""
        if self._feedline and until_inside(self._tuner, spectra.DISPERSIVE_SHIFT).ok:
            until_inside(self._tuner, spectra.READOUT_FREQUENCY)
        if self._has_shots:
            for routine in fidelity.AMPLITUDE, fidelity.DURATION, weights.ROUTINE:
                until_inside(self._tuner, routine)
            self._tuner.measure(replace(discriminator.ROUTINE, ignores_zz=True), None, states=2)
        return bool(self._feedline)

    def null_mixers(self, *, wanted: bool = True) -> bool:
        """Whether one was nulled, for this qubit or for another on the same port.

        A qubit that has not `wanted` it still waits for any other that does.
        """
        is_nulled = self._once(self._qubit, lambda: wanted and self._null_drive())
        wiring, line = self._tuner.target.setup.wiring, self._feedline
        if (
            line
            and line != wiring.aliases[self._qubit]
            and wiring.find(line, IqPortSettings)[1].power_meter
        ):
            own = mixer.Options(port=line, **self._shots)
            null = partial(mixer.null, self._session, self._qubit, own)
            is_nulled |= self._once(line, lambda: is_nulled and null())
        return is_nulled

    def _null_drive(self) -> bool:
        """Without a digitiser or a meter, only if the LO is seen to leak."""
        target = self._tuner.target
        by_qubit = abs(target.qubit.if_frequency) >= _LEAST_IF
        if not self._session.bench.all_awgs[target.setup.awg].feeds_mixers:
            return False
        if self._port.power_meter or (by_qubit and self._has_shots):
            return mixer.null(self._session, self._qubit, mixer.Options(**self._shots))
        return by_qubit and self._null_if_it_leaks()

    def _null_if_it_leaks(self) -> bool:
        check = replace(
            mixers.ROUNDS["leakage"], fit=partial(mixers.fit_round, "leakage"), update=no_update
        )
        if mixer.unplayable(self._session, self._qubit, check.options(rough=True), check):
            return False
        fit = self._tuner.measure(check, _CHECK_SHOTS, rough=True)
        self._session.amend(is_unasked=True)
        if not fit.ok or (leak := fit.values["leakage"]).value < max(_LEAK, 4 * leak.error):
            return False
        try:
            own = mixer.Options(shots=self._tuner.shots(1000))
            return mixer.null(self._session, self._qubit, own)
        except NeededFitRejected:
            doubt = f"The LO leaks by about {leak}, which shifts the qubit. It could not be nulled."
            self._session.amend(needed=False, text=doubt)
            return False

    def discriminate(self) -> None:
        """Again with good gates, and with state 2."""
        if self._has_shots:
            self._tuner.measure(discriminator.ROUTINE, None)

    def _once(self, port: str, work: Callable[[], T]) -> T:
        return mixer.once_for_port(self._session, self._tuner.target, port, work)


def until_inside(tuner: Tuner, routine: Routine[Any], **options: Any) -> Fit:
    """A step that is not needed, taken again while its best tone lies at an edge of its sweep."""

    def then(fit: Fit, _: object) -> Changes:
        span = fit.values.get("next_span")
        return {"span": span.value} if span else None

    return tuner.persist(routine, None, then, **options)
