"""From a qubit that may be anywhere in the band to one whose line has been checked."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from qeed_lab.calibration.options import RoutineOptions, stated_shots
from qeed_lab.calibration.procedures.aliases import checked_for_aliases
from qeed_lab.calibration.routine import Target, no_update
from qeed_lab.calibration.routines import search
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.causes import no_signal
from qeed_lab.fitting.results import Fit
from qeed_lab.units import WIDTH, show

# The LO stays where the IF comes within these factors of the station's own.
_LEAST_IF, _MOST_IF = 0.7, 1.6
_LO_STEP = 1e6
_MOST_CHECKS = 4
_ALIKE = 0.2


class Options(RoutineOptions):
    span: Annotated[float, Measured(WIDTH)] = 1e9
    """How far the LO may be moved either way to look further."""


def find_qubit(session: Session, qubit: str, options: Options) -> None:
    """Lines are tried by strength, each with the LO where it would have to be for that qubit."""
    target, shots = Target.on(session.bench, qubit), stated_shots(options)
    tried: list[float] = []
    reasons: list[str] = []
    los = list(_los_to_search(session, target, options.span))
    for lo in los:
        own = search.SearchOptions(lo_frequency=lo, **shots)
        found = session.step(search.SEARCH, qubit, own, needed=False).fit
        lines = _without_upper_lines(search.lines_of(target, found), target)
        for _ in range(_MOST_CHECKS):
            lines = [f for f in lines if all(abs(f - k) > search.line_width(target) for k in tried)]
            if not lines or not _is_in_reach(session, target, lines[0]):
                break
            tried.append(line := lines.pop(0))
            asked = {"frequency": line, "lo_frequency": _lo_for(session, target, line), **shots}
            check = _stored_if_it_passes(session, target, search.CheckOptions(**asked))
            if check.ok:
                return
            reasons.append(check.reason)
            if instead := check.values.get("try_instead"):
                lines.insert(0, instead.value)
    centres, band = [lo or target.qubit.lo_frequency for lo in los], search.band(target)
    reach = f"{show(min(centres) - band, 'Hz')} to {show(max(centres) + band, 'Hz')}"
    advice = "Check the readout, the drive's cables and its source"
    advice += "" if search.may_move_lo(target) else ", or move the LO"
    seen = f" ({reasons[0]})" if reasons else ""
    reason = no_signal(f"no line from {reach} is a qubit's{seen}", advice)
    session.conclude(StepResult(qubit, Fit(routine="find_qubit", reason=reason)), {}, "find_qubit")


def _stored_if_it_passes(session: Session, target: Target, options: search.CheckOptions) -> Fit:
    qubit = target.name
    step = session.step(replace(search.CHECK, update=no_update), qubit, options, needed=False)
    if not (step.fit.ok and step.measurement):
        return step.fit
    fit = checked_for_aliases(session, qubit, step.fit.values["frequency"].value, options)
    if fit.ok:
        settings = search.CHECK.update(step.fit, step.measurement, target.qubit)
        session.conclude(StepResult(qubit, fit, is_unasked=True), settings, search.CHECK.name)
    return fit


def _without_upper_lines(lines: list[float], target: Target) -> list[float]:
    """A qubit that is hot, or that the LO's leakage drives, shows its 1-2 line as well."""
    if not (apart := target.qubit.anharmonicity):
        return lines
    return [f for f in lines if all(abs((f - other) / apart - 1) > _ALIKE for other in lines)]


def _los_to_search(session: Session, target: Target, span: float) -> Iterator[float | None]:
    """Its own first. The searches overlap, since each is blind near its LO."""
    yield None
    band = search.band(target)
    for step in range(1, math.floor(span / band) + 1):
        for sign in (-1, 1):
            lo = _rounded(target.qubit.lo_frequency + sign * step * band * 0.75)
            if search.lo_can_be_set(session.bench, target, lo):
                yield lo


def _lo_for(session: Session, target: Target, line: float) -> float | None:
    usual, own = target.qubit.if_frequency, line - target.qubit.lo_frequency
    lo = _rounded(line - usual)
    stays = usual and _LEAST_IF <= own / usual <= _MOST_IF
    return lo if not stays and search.lo_can_be_set(session.bench, target, lo) else None


def _is_in_reach(session: Session, target: Target, line: float) -> bool:
    lo = _lo_for(session, target, line) or target.qubit.lo_frequency
    return abs(line - lo) + 4 * search.line_width(target) < target.sample_rate / 2


def _rounded(frequency: float) -> float:
    return round(frequency / _LO_STEP) * _LO_STEP


FIND_QUBIT = Procedure("find_qubit", Options, find_qubit)
