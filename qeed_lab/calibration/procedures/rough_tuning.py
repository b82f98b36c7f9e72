"""The first steps of a tune-up: the qubit's two lines, and its gain."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from qeed_lab.calibration.procedures.aliases import checked_for_aliases
from qeed_lab.calibration.routine import no_update
from qeed_lab.calibration.routines import rabi, search, spectroscopy
from qeed_lab.calibration.tuning import Changes, Tuner, more_for
from qeed_lab.fitting.causes import Cause
from qeed_lab.fitting.results import Fit

# A probe's strength and its shots. A drive that is three times too strong or weak shows in one.
_SEARCHES = ((0.75, 150), (1.9, 600), (0.75, 2500), (1.9, 4000))
_NEAR_ENOUGH, _GAIN_ERROR, _WEAK_PROBE = 0.15, 0.01, 0.5
# Fringes and trains of gates follow, and correct what a driven neighbour's ZZ adds to these two.
ROUGH_LINE = replace(spectroscopy.QUBIT, ignores_zz=True)
_ROUGH_RABI = replace(rabi.ROUTINE, ignores_zz=True)


def find_line_and_gain(tuner: Tuner) -> Fit:
    """A line counts only if it then shows Rabi oscillations."""
    for fit in _lines(tuner):
        if fit.ok and ((fit := find_gain(tuner)).ok or fit.cause is Cause.OUT_OF_REACH):
            break
        tuner.set_aside()
    return fit


def _lines(tuner: Tuner) -> Iterator[Fit]:
    """Near the frequency that is believed, and then across the AWG's band."""
    near = tuner.measure(ROUGH_LINE, 80, points=41)
    if not (near.ok and _is_an_image(tuner)):
        yield near
    for strength, shots in _SEARCHES:
        found = tuner.measure(search.SEARCH, shots, probe_strength=strength)
        if not found.ok:
            yield found
        lines = search.lines_of(tuner.target, found)
        for rank, line in enumerate(lines):
            target = tuner.target
            mirror = 2 * target.qubit.lo_frequency - line
            if any(abs(other - mirror) < search.line_width(target) for other in lines[:rank]):
                continue  # it is the mixer's image of a stronger one
            probe = search.ProbeOptions(shots=tuner.shots(3 * shots), probe_strength=strength)
            check = checked_for_aliases(tuner.session, tuner.qubit, line, probe)
            if not check.ok:
                yield check
                if check.cause is Cause.NO_SIGNAL:
                    continue
                return
            around: dict[str, Any] = {
                "centre": line - target.qubit.frequency,
                "probe_strength": strength / 0.75,
            }
            span = min(2.2 * search.line_width(target), 5 / target.qubit.gate_duration)
            yield tuner.measure(ROUGH_LINE, 2 * shots, points=41, span=span, **around)


def _is_an_image(tuner: Tuner) -> bool:
    """By a weak probe, since the qubit's own line would be several times stronger."""
    check = replace(search.CHECK, update=no_update)
    fit = tuner.measure(check, 80, probe_strength=_WEAK_PROBE)
    tuner.session.amend(is_unasked=True)
    return fit.cause is Cause.IMAGE


def find_gain(tuner: Tuner) -> Fit:
    """A sweep that was sized for another gain than it found is taken again."""
    factors = iter((0.35, 8.0))

    def then(fit: Fit, options: dict[str, Any]) -> Changes:
        target = tuner.target
        if fit.cause is Cause.OUT_OF_REACH and options["span"] > target.max_volts / 2:
            return None
        if fit.ok:
            if abs(rabi.usual_span(target) / options["span"] - 1) > _NEAR_ENOUGH:
                return {"span": rabi.usual_span(target)}
            return more_for(fit, "rabi_per_volt", _GAIN_ERROR * target.qubit.rabi_per_volt)
        factor = (
            3.0 if fit.remedy == "widen" or fit.cause is Cause.OUT_OF_REACH else next(factors, 0)
        )
        if fit.cause in (Cause.NO_SIGNAL, Cause.DRIFT) and "more" not in tried:
            tried.add("more")
            return {"more": 6}
        return {"span": min(factor * options["span"], target.max_volts)} if factor else None

    tried: set[str] = set()
    return tuner.persist(_ROUGH_RABI, 80, then, points=41, span=rabi.usual_span(tuner.target))


def find_anharmonicity(tuner: Tuner) -> None:
    """The line may pass the 1-2 frequency several times better or worse than the qubit's."""
    wide = {"centre": spectroscopy.USUAL_ANHARMONICITY, "span": spectroscopy.UNKNOWN_SPAN}
    attempts = iter(
        [
            {**wide, "points": 61, "more": 1.5},
            {"probe_strength": 2.7},
            {"probe_strength": 0.4, "more": 3},
            {"probe_strength": 1.5, "more": 2},
        ]
    )
    tuner.persist(
        spectroscopy.ANHARMONICITY,
        80,
        lambda fit, _: None if fit.ok else next(attempts, None),
        points=41,
    )
