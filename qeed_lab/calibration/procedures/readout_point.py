"""From a data sheet to the level, the window and the threshold at which a pair is read."""

from functools import partial
from typing import Any

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.routines import blockade
from qeed_lab.calibration.session import Procedure, Session
from qeed_lab.calibration.tuning import Changes, Tuner
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.results import Fit

_NO_BLOCKADE = "Check the levels in the `prepare` and `measure` steps against a charge diagram"


class Options(blockade.Options):
    """Where `shots` is not stated, each step chooses its own."""


def find_readout_point(session: Session, qubit: str, options: RoutineOptions) -> None:
    """Once for the two spins of a pair. If the pulses of one show nothing, the other tries."""
    tuner = Tuner(session, qubit, options)
    if partner := tuner.target.qubit.partner:
        pair = frozenset([qubit, partner])
        session.once(pair, pair, partial(_find, tuner))


def _find(tuner: Tuner) -> bool:
    tuner.require(partial(_find_level, tuner), _NO_BLOCKADE)
    if tuner.target.has_digitiser:
        tuner.persist(blockade.WINDOW, None, _wider_windows)
    tuner.measure(blockade.THRESHOLD, None, needed=True)
    return True


def _find_level(tuner: Tuner) -> Fit:
    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        if fit.remedy == "narrow":
            return {"points": 2 * options["points"]}
        if fit.remedy == "widen" and options["span"] < widest:
            more = 3 if fit.cause is Cause.NO_SIGNAL else 1
            return {"span": 2 * options["span"], "points": 3 * options["points"] // 2, "more": more}
        return None

    span = blockade.usual_span(tuner.target)
    widest = 4 * span
    return tuner.persist(blockade.LEVEL, 200, then, span=span, points=41)


def _wider_windows(fit: Fit, options: dict[str, Any]) -> Changes:
    return {"factor": 16.0, "points": 17} if fit.remedy == "widen" else None


READOUT_POINT = Procedure("readout_point", Options, find_readout_point)
