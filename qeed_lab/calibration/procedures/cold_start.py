"""The steps that a tune-up needs only where the station has a resonator, a source or a meter."""

from dataclasses import replace
from functools import partial
from typing import Any

from qeed_lab.calibration.options import RoutineOptions, stated_shots
from qeed_lab.calibration.procedures.find_qubit import FIND_QUBIT
from qeed_lab.calibration.procedures.mixer import MIXER, unplayable
from qeed_lab.calibration.routine import Routine, Target, no_update
from qeed_lab.calibration.routines import mixers, search, spectroscopy
from qeed_lab.calibration.routines.resonators import (
    discriminator,
    fidelity,
    flight,
    power,
    spectra,
    weights,
)
from qeed_lab.calibration.session import NeededFitRejected, Session, StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.device.ports import IqPortSettings

# Nearer to the LO than this, a qubit cannot tell the leakage and the image from its own drive.
_LEAST_IF = 30e6
_LINE_POINTS = 41
_MOST_MOVES = 3
_CHECK_SHOTS, _LEAK = 400, 0.5e-3


class ColdStart:
    """For one qubit. Each stage does nothing where the station lacks its parts."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner, self._shots = tuner, stated_shots(tuner.options)
        self._session, self._qubit = tuner.session, tuner.qubit
        target = self._target()
        self._has_tone = bool(target.qubit.readout_port)
        self._has_shots = self._has_tone and target.has_digitiser
        self._port = target.setup.wiring.find(self._qubit, IqPortSettings)[1]

    def find_resonator(self) -> None:
        if self._has_shots:
            self._step(flight.ROUTINE)
        if self._has_tone:
            self._step(spectra.RESONATOR)
            self._step(power.ROUTINE, needed=False)

    def find_qubit(self) -> bool:
        """Whether it was searched for, and then placed well enough for a Rabi sweep."""
        if not (self._has_tone or self._port.source):
            return False
        FIND_QUBIT.run(self._session, self._qubit, FIND_QUBIT.options(**self._shots))
        width = search.line_width(self._target())
        self._step(spectroscopy.QUBIT, span=0.6 * width, points=_LINE_POINTS)
        return True

    def tune_readout(self) -> bool:
        """Whether there is one to tune. Without any one of these steps, it is only less good."""
        if self._has_tone and self._step(spectra.DISPERSIVE_SHIFT, needed=False).fit.ok:
            self._step(spectra.READOUT_FREQUENCY, needed=False)
        if self._has_shots:
            self._step(fidelity.AMPLITUDE, needed=False)
            self._step(fidelity.DURATION, needed=False)
            self._step(weights.ROUTINE, needed=False)
            self._step(discriminator.ROUTINE, needed=False, states=2)
        return self._has_tone

    def null_mixers(self) -> bool:
        """Whether they were. Without a digitiser or a meter, only if the LO is seen to leak."""
        target = self._target()
        by_qubit = abs(target.qubit.if_frequency) >= _LEAST_IF
        if not self._session.bench.all_awgs[target.setup.awg].feeds_mixers:
            return False
        if self._port.power_meter or (by_qubit and self._has_shots):
            MIXER.run(self._session, self._qubit, MIXER.options(**self._shots))
            return True
        return by_qubit and self._null_if_it_leaks()

    def _null_if_it_leaks(self) -> bool:
        check = replace(
            mixers.ROUNDS["leakage"], fit=partial(mixers.fit_round, "leakage"), update=no_update
        )
        if unplayable(self._session, self._qubit, check.options(rough=True), check):
            return False
        fit = self._tuner.measure(check, _CHECK_SHOTS, rough=True)
        self._session.amend(is_unasked=True)
        if not fit.ok or (leak := fit.values["leakage"]).value < max(_LEAK, 4 * leak.error):
            return False
        try:
            MIXER.run(self._session, self._qubit, MIXER.options(shots=self._tuner.shots(1000)))
        except NeededFitRejected:
            doubt = f"The LO leaks by about {leak}, which shifts the qubit. It could not be nulled."
            self._session.amend(needed=False, text=doubt)
            return False
        return True

    def discriminate(self) -> None:
        """Again with good gates, and with state 2."""
        if self._has_shots:
            self._step(discriminator.ROUTINE, needed=False)

    def _target(self) -> Target:
        return Target.on(self._session.bench, self._qubit)

    def _step(self, routine: Routine[Any], *, needed: bool = True, **options: Any) -> StepResult:
        own = routine.options.checked({**self._shots, **options})
        if needed:
            return self._session.step(routine, self._qubit, own)
        return step_until_inside(self._session, routine, self._qubit, own)


def step_until_inside(
    session: Session, routine: Routine[Any], qubit: str, options: RoutineOptions
) -> StepResult:
    """A step that is not needed, taken again while its best tone lies at an edge of its sweep."""
    step = session.step(routine, qubit, options, needed=False)
    for _ in range(_MOST_MOVES):
        if not (span := step.fit.values.get("next_span")):
            break
        session.set_aside(step)
        moved = options.model_copy(update={"span": span.value})
        step = session.step(routine, qubit, moved, needed=False)
    return step
