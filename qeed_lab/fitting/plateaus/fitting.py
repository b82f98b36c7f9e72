"""Fitting plateau scans, and judging whether they fix the parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import Unfittable, fit_or_rejection, is_better, lacks_signal
from qeed_lab.fitting.least_squares import Solution, judged
from qeed_lab.fitting.plateaus.model import UNITS, USUALLY_FREE, PlateauModel
from qeed_lab.fitting.plateaus.scans import Scan
from qeed_lab.fitting.plateaus.search import (
    EVIDENCE_SIGMAS,
    Minimum,
    averaged,
    completed,
    minima,
)
from qeed_lab.fitting.plateaus.views import View
from qeed_lab.fitting.results import Fit, not_negative, rejected, warned
from qeed_lab.units import show

_FEWEST_POINTS = 7
_EDGE_SIGMAS = 3
_RIVAL_CHI2, _RIVAL_SIGMAS = 9, 5
_WORTH_TRYING = 9
_LARGEST_SHARE, _LARGEST_READOUT_DOUBT = 0.02, 0.05
# P1 after a half turn sees the gain only by its square, and such a table changes no station.
_LOOSER_GAIN = 2.5
_ENTANGLED, _WIDENED = 5, 3
_OPEN_SLOPE = (
    "the scan cannot tell frequency_offset from gain_slope of the line, so the error is wide. To "
    "narrow it, scan the amplitude too, or give `slope` none or source if the line is flat"
)


def fit_scans(
    scans: Sequence[Scan], free: Sequence[str] | None = None, on_evidence: Sequence[str] = ()
) -> Fit:
    return fit_or_rejection(
        "plateau", lambda: fit_of(refined(searched(scans, free), scans, on_evidence), free)
    )


def searched(
    scans: Sequence[Scan], free: Sequence[str] | None, slope: str | None = None
) -> list[Minimum]:
    points = max(len(np.unique(getattr(s, axis))) for s in scans for axis in ("offsets", "scales"))
    if points < _FEWEST_POINTS:
        raise Unfittable(
            Rejection(
                f"not informative: a scan needs at least {_FEWEST_POINTS} drive offsets or "
                "amplitudes",
                cause=Cause.NOT_INFORMATIVE,
            )
        )
    if not replaces_the_usual(free):
        covered = [*(free or ()), *["gain_slope"] * (slope == "none")]
        free = [*(name for name in _usual(scans) if not _is_covered(name, covered)), *(free or ())]
    return minima(PlateauModel(scans, free or (), stated_slope=slope))


def replaces_the_usual(free: Sequence[str] | None) -> bool:
    """A list that names none of the usual parameters adds to them."""
    return free is not None and not (free and set(free).isdisjoint(USUALLY_FREE))


def with_duration(found: list[Minimum], scans: Sequence[Scan]) -> list[Minimum]:
    """Frees the duration if the best fit shows another, or a likely one that needs no slope."""
    model, best = (found := completed(found, scans))[0]
    if "duration" in model.free or any(scan.qubit for scan in scans):
        return found
    least = _WORTH_TRYING * max(best.reduced_chi2, 1)
    has_slope = "gain_slope" in model.free and "gain_slope" not in _unseen(best, ())
    if not (has_slope or any(own.gain_from("duration", each) > least for own, each in found)):
        return found
    tried = completed(minima(replace(model, free=[*model.free, "duration"])), scans)
    leader = min(best, tried[0].solution, key=lambda each: each.cost)
    for _, each in tried:
        pull = abs(each.values["duration"] - model.fixed["duration"]) / each.error("duration")
        counts = each is tried[0].solution or "gain_slope" in _unseen(each, ())
        if counts and pull > EVIDENCE_SIGMAS and each.excess_over(leader) < _RIVAL_CHI2:
            return tried
    return found


def refined(
    found: list[Minimum], scans: Sequence[Scan], on_evidence: Sequence[str]
) -> list[Minimum]:
    """With every point, and with those `on_evidence` that the data clearly show."""
    found = completed(found, scans)
    for name in on_evidence:
        model, best = found[0]
        least = _WORTH_TRYING * max(best.reduced_chi2, 1)
        if not _is_covered(name, model.free) and model.gain_from(name, best) > least:
            richer = replace(model, free=[*model.free, name])
            tried = completed(minima(richer, [each.solution.values for each in found]), scans)
            found = tried if is_better(tried[0].solution, best) else found
    return found


def _is_covered(name: str, free: Sequence[str]) -> bool:
    """Beside an IF, a line's bandwidth is little but a slope."""
    return name in free or (name == "gain_slope" and "line_bandwidth" in free)


def _usual(scans: Sequence[Scan]) -> list[str]:
    """A slope too small to be seen still moves the rest, so it is free even without evidence.

    After one pulse on state 0, a floor looks just like readout errors.
    """
    has_floor = not all(scan.is_one_pulse and scan.is_readout for scan in scans)
    has_slope = any(np.ptp(scan.offsets) for scan in scans)
    return ["frequency_offset", "gain", *["floor"] * has_floor, *["gain_slope"] * has_slope]


def fit_of(found: Sequence[Minimum], asked: Sequence[str] | None) -> Fit:
    """The verdict on minima. What was not `asked` for and is not seen is left out of the values."""
    model, scans = found[0].model, found[0].model.scans
    best = averaged(found)
    unseen = list(_unseen(best, asked or ()))
    names = [name for name in UNITS if name in model.free and name not in unseen]
    for index, scan in enumerate(scans):
        names += model.readout_names(index) if scan.is_readout and scan.is_one_pulse else ()
    values = {name: best.estimate(name, UNITS.get(name, "")) for name in names}
    if "floor" in values:
        values["floor"] = not_negative(values["floor"])
    views = [View(found[0], index) for index in range(len(scans))]
    fit = replace(
        judged("plateau", best, values),
        panels=tuple(panel for view in views for panel in view.panels()),
        reading=tuple(
            f"no {name} is seen ({best.estimate(name, UNITS[name])}); the errors allow for that"
            for name in unseen
        ),
    )
    if fit.ok:
        rival = _rival(found, best, names)
        # What only the slope's kind leaves open is a wide error, since the user can state the kind.
        unbent = [each for each in found if not each.model.slope_bends]
        narrow = averaged(unbent) if 0 < len(unbent) < len(found) else best
        vague = _too_vague(model, narrow, names)
        fit = rejected(fit, _missed(views, best), rival, vague, _bounded(best))
        name = "frequency_offset"
        if fit.ok and name in names and best.error(name) > _WIDENED * narrow.error(name):
            return warned(fit, _OPEN_SLOPE, *_doubts(narrow, names))
    return warned(fit, *_doubts(best, names))


def _unseen(best: Solution, asked: Sequence[str]) -> Iterator[str]:
    """The parameters that were free only so as not to bias the others, and show no evidence."""
    for name, parameter in best.free.items():
        if parameter.known and name in UNITS and name not in asked:
            apart = abs(best.values[name] - parameter.known[0])
            if not apart > EVIDENCE_SIGMAS * best.error(name):
                yield name


def _missed(views: Sequence[View], best: Solution) -> Rejection | None:
    """Whether the scans stayed on the plateau. P1 has no edges that all pulses share."""
    scans = [view.scan for view in views]
    if any(scan.is_one_pulse and scan.is_readout for scan in scans):
        return lacks_signal(best)
    scan = scans[0]
    if not np.ptp(scan.offsets) or any(map(_sees_both_edges, views)):
        return None
    low, high = (show(edge, "Hz") for edge in (scan.offsets.min(), scan.offsets.max()))
    return Rejection(
        f"not informative: the fidelity does not fall at both ends of {low} to {high}, so the "
        "scan misses the plateau's edges",
        f"Scan about +-{show(0.5 * scan.pulse.max_rabi, 'Hz', 2)} around the qubit, or take "
        "more shots",
        cause=Cause.NOT_INFORMATIVE,
    )


def _sees_both_edges(view: View) -> bool:
    cut = view.cut(next(iter(view.scan.pulses)), against_offset=True)
    if len(cut.x) < _FEWEST_POINTS or cut.fitted is None or cut.error is None:
        return False
    # The model is used since it has no noise; it was already found to describe the data.
    drops, inside = cut.fitted.max() - cut.fitted, np.argmax(cut.fitted)
    sides = (slice(inside + 1), slice(inside, None))
    return all(np.any(drops[s] > np.maximum(_EDGE_SIGMAS * cut.error[s], 1e-4)) for s in sides)


def _too_vague(model: PlateauModel, best: Solution, names: Sequence[str]) -> str | None:
    sizes = {"frequency_offset": model.peak, "gain": 1, "duration": model.fixed["duration"]}
    if all(scan.is_one_pulse and scan.is_readout for scan in model.scans):
        sizes["gain"] = _LOOSER_GAIN
    for name in names:
        if name in sizes:
            limit = _LARGEST_SHARE * sizes[name]
        elif name.startswith("readout_error"):
            limit = _LARGEST_READOUT_DOUBT
        else:
            continue
        if not best.error(name) < limit:
            found = f"{name} comes out as {best.estimate(name, UNITS.get(name, ''))}"
            if not (partner := _partner(best, name)):
                return Rejection(
                    f"not informative: {found}", "Take more shots", cause=Cause.NOT_INFORMATIVE
                )
            return Rejection(
                f"not informative: the scan cannot tell {name} from {partner}, so {found}",
                "Scan further in both drive offset and amplitude, or add a pulse of another shape",
                cause=Cause.NOT_INFORMATIVE,
            )
    return None


def _partner(best: Solution, name: str) -> str | None:
    """The parameter most like this one, if the others are the cause of most of its variance."""
    errors, own = np.sqrt(np.diag(best.covariance)), list(best.values).index(name)
    correlations = best.covariance / np.maximum(np.outer(errors, errors), 1e-300)
    if np.linalg.inv(correlations + 1e-9 * np.eye(len(errors)))[own, own] < _ENTANGLED:
        return None
    correlations[own, own] = 0
    return list(best.values)[np.abs(correlations[own]).argmax()]


def _bounded(best: Solution) -> str | None:
    for name in best.values:
        if (name in (*USUALLY_FREE, "gain_slope", "duration") or name not in UNITS) and (
            best.at_bound(name)
        ):
            return Rejection(
                f"{name} ran to the bound of its range",
                "Calibrate roughly first",
                cause=Cause.AT_A_BOUND,
            )
    return None


def _rival(found: Sequence[Minimum], mean: Solution, names: Sequence[str]) -> str | None:
    """A distant minimum that is as good. One with a line's slope may only widen the errors."""
    model, best = found[0]
    for own, other in (each for each in found if each.solution.excess_over(best) < _RIVAL_CHI2):
        is_bent = own.slope_bends or model.slope_bends
        for name in (each for each in ("frequency_offset", "gain") if each in names):
            error = max((mean if is_bent else best).error(name), other.error(name))
            if abs(other.values[name] - best.values[name]) > _RIVAL_SIGMAS * error:
                one, two = (show(each.values[name], UNITS[name]) for each in (best, other))
                why = ", depending on gain_slope" * is_bent
                return Rejection(
                    f"ambiguous: {name} may be {one} or {two}{why}",
                    "Scan both the drive offset and the amplitude",
                )
    return None


def _doubts(best: Solution, names: Sequence[str]) -> Iterator[str]:
    for one, other in best.alike([name for name in names if name in UNITS]):
        yield f"the data cannot tell {one} from {other}"
    for name in {"anharmonicity", "line_bandwidth", "frequency_noise"}.intersection(names):
        if not best.error(name) < abs(best.values[name]) / 2:
            yield f"the data do not fix {name}"
