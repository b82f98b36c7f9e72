"""Telling a line from an alias of the AWG's samples, and from the mixer's other sideband.

Samples that make an IF also make every frequency a whole sample rate away from it, so no pulse at
one rate can tell those apart. At a second rate the aliases move, and the qubit's own line stays.
A line on the other sideband moves with the LO.
"""

import math
from contextlib import suppress

from qeed_lab.calibration.jobs import SampleRates, at_sample_rates
from qeed_lab.calibration.procedures.mixer import unplayable
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import search
from qeed_lab.calibration.session import Session, StepResult
from qeed_lab.errors import InputError
from qeed_lab.fitting.causes import Rejection, no_signal
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.units import show

# The sample rate falls by the first of these shares that moves an alias by enough line widths.
_SHARES, _APART_WIDTHS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2), 2.5
_MARGIN_WIDTHS = 2
# Up to this share of the sample rate, an alias is over four times weaker than the IF itself.
_SAFE_IF = 0.2
_ROUTINE = "alias check"


def checked_for_aliases(
    session: Session, qubit: str, line: float, options: search.ProbeOptions
) -> Fit:
    """Rejected unless the line stays, with `try_instead` where it is the alias of another.

    `options` are those with which it was seen.
    """
    target = Target.on(session.bench, qubit)
    awg, width = session.bench.all_awgs[target.setup.awg], search.line_width(target)
    lo, rate = options.lo_frequency or target.qubit.lo_frequency, target.sample_rate

    def lo_shift(step: float) -> float:
        """Towards the line where there is room, which keeps the IF within the band."""
        size = step or _MARGIN_WIDTHS * width
        shift = math.copysign(size, line - lo) * (1 if abs(line - lo) > 3 * size else -1)
        return round(shift, -3) * search.lo_can_be_set(session.bench, target, lo + shift)

    def window(step: float) -> search.SearchOptions:
        shift = lo_shift(step)
        return search.SearchOptions(
            shots=options.shots,
            probe_strength=options.probe_strength,
            lo_frequency=lo + shift if shift else options.lo_frequency,
            frequency=line,
            span=max(step, 2 * abs(shift)) + _MARGIN_WIDTHS * width,
        )

    def rates(step: float) -> SampleRates:
        return {awg.name: rate - step} if step else {}

    def is_playable(step: float) -> bool:
        with suppress(InputError), at_sample_rates(session.bench, rates(step)):
            return not unplayable(session, qubit, window(step), search.SEARCH)
        return False

    steps = [share * rate for share in _SHARES if share * rate > _APART_WIDTHS * width]
    seen = [line]
    step = next(filter(is_playable, steps or [_SHARES[-1] * rate]), 0.0)
    if (mirrored := 2 * lo_shift(step)) or step:
        second = session.step(
            search.SEARCH, qubit, window(step), needed=False, sample_rates=rates(step)
        )
        session.amend(is_unasked=True)
        seen = [each.value for each in second.fit.values.values()]

    def moved_by(shift: float) -> bool:
        return any(abs(each - line - shift) < min(width, step / 2 or width) for each in seen)

    where, reason, values = f"the line at {show(line, 'Hz', 4)}", "", {}
    is_expected = abs(line - target.qubit.frequency) < _MARGIN_WIDTHS * width
    if moved_by(0):
        if not (step or is_expected or abs(line - lo) < _SAFE_IF * rate or not awg.feeds_mixers):
            reason = Rejection(
                f"{where} cannot be told from an alias, since {awg.name} has no second sample rate",
                "Move the LO nearer to it, or set `frequency` if you know that it is right",
            )
    elif sign := next((k for k in (-1, 1) if step and moved_by(k * step)), 0):
        values = {"try_instead": Estimate(line + sign * rate, width / 4, "Hz")}
        reason = Rejection(
            f"{where} is the AWG's alias of one at {show(line + sign * rate, 'Hz', 3)}",
            "Move the LO nearer to that",
        )
    elif mirrored and moved_by(mirrored):
        reason = Rejection(
            f"{where} moves with the LO, so the mixer gives the other sideband",
            "Swap its I and Q, or change `invert_q`",
        )
    else:
        reason = no_signal(f"{where} is gone at a second sample rate or LO")
    fit = Fit(routine=_ROUTINE, values=values, reason=reason)
    if reason:
        session.conclude(StepResult(qubit, fit, needed=False), {}, _ROUTINE)
    return fit
