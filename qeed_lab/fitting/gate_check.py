"""From the counts of a gate check to corrected pulses, or to the verdict that they are right."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from qeed_lab.exports.gate_check import GateCheck
from qeed_lab.files.text import PathLike
from qeed_lab.fitting import curves
from qeed_lab.fitting.causes import Cause, Rejection, no_signal, too_short
from qeed_lab.fitting.gate_check_model import PLATEAU, TRIMS, CheckModel
from qeed_lab.fitting.least_squares import Free, Solution, Values, judged
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import Estimate, Fit, advised, rejected, warned
from qeed_lab.fitting.sweep import Sweep
from qeed_lab.plots.panels import Curve, Panel, Points
from qeed_lab.pulses import Pulse
from qeed_lab.units import show

# The longest train of each stage. Each stage starts from the last, so that no alias is taken.
_STAGES = (2, 8, 32, math.inf)
_LARGEST_STEP, _LEAST_REACH = 4, 8
# In P1: what a plain decay and a steady readout miss, however many shots there are.
_UNMODELLED = 0.006
# In 1 - F: an error that is not worth a correction, and the most that noise may leave.
_NEGLIGIBLE, _MOST_DOUBT = 3e-6, 5e-5
_FACTOR_WILL_DO = 1e-5
_SUSPECT_DRAG, _CLEARLY = 0.3, 4
_ADVICE = {
    Cause.NO_SIGNAL: "Check the readout, and that the operations reach the qubit",
    Cause.MISFIT: "Check that each row has its own sequence's counts, that the stack played these "
    "very pulses back to back and at the drive offsets, and that the check has the qubit's "
    "anharmonicity",
    Cause.AT_A_BOUND: "Calibrate the stack's pi pulse and frequency, and export the gates again",
}
_WRONG_Q = Rejection(
    "the counts are those of pulses whose Q has the wrong sign",
    "Export the gates and write the check again with the other value of `inverted`",
    Cause.MISFIT,
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class GateCheckFit(Fit):
    """A fit with the corrected `pulses`, which the exports take. A rejected one has none."""

    pulses: tuple[Pulse, ...] = ()
    is_right: bool = False
    """The gates need no correction."""
    verdicts: Mapping[str, str] = field(default_factory=dict)

    def save(self, folder: PathLike) -> list[Path]:
        """Write the pulses as x180_corrected.yaml and x90_corrected.yaml."""
        names = (f"{pulse.gate.name.lower()}_corrected.yaml" for pulse in self.pulses)
        return [each.save(Path(folder, k)) for each, k in zip(self.pulses, names, strict=True)]

    def to_data(self) -> dict[str, Any]:
        return super().to_data() | {"is_right": self.is_right, "verdicts": dict(self.verdicts)}

    def __repr__(self) -> str:
        if not self.ok:
            return super().__repr__()
        lines = [*self.verdicts.values(), *(f"warning: {each}" for each in self.warnings)]
        return "\n  ".join([f"<Fit {self.routine}: accepted", *lines]) + ">"


def fit_gate_check(check: GateCheck, rows: np.ndarray, data: Observed) -> GateCheckFit:
    """`rows` has the place in the check of the sequence that each reading belongs to."""
    try:
        fit = _fit(check, _usable(check, rows, data))
    except curves.Unfittable as error:
        fit = GateCheckFit(reason=error.reason)
    if fit.cause in _ADVICE and not fit.rejection.next_step:
        fit = advised(fit, _ADVICE[fit.cause])
    return GateCheckFit(**vars(replace(fit, routine="gate_check")))


def _usable(check: GateCheck, rows: np.ndarray, data: Observed) -> Sweep:
    """Less any train that is so much longer than the last whole pair that its turns are unknown."""
    own = [check.sequences[row] for row in rows]
    reach = dict.fromkeys((each.train for each in check.sequences), math.inf)
    for train in dict.fromkeys(each.train for each in check.sequences if each.quadrature == "sin"):
        cos, sin = (
            {each.repeats for each in own if (each.train, each.quadrature) == (train, kind)}
            for kind in ("cos", "sin")
        )
        reach[train] = _STAGES[0]
        for count in sorted(cos & sin):
            reach[train] = _LARGEST_STEP * count if count <= reach[train] else reach[train]
        if reach[train] < _LEAST_REACH:
            finding = f"too many of the sequences {train}_... have no counts"
            raise curves.Unfittable(too_short(finding, "Play them, the short ones above all"))
    if not np.ptp(data.y):
        raise curves.Unfittable(no_signal("every reading is the same"))
    kept = np.array([each.repeats <= reach[each.train] for each in own])
    notes = []
    if missing := len(check.sequences) - len(rows):
        notes.append(f"{missing} of the {len(check.sequences)} sequences have no counts")
    if not kept.all():
        notes.append(f"{np.sum(~kept)} long sequences are left out, for want of shorter ones")
    labels = {"row": rows} | {
        key: np.array([getattr(each, key) for each in own])
        for key in ("train", "quadrature", "drive_offset_Hz")
    }
    repeats = np.array([each.repeats for each in own])
    sweep = Sweep(repeats, data, "repeats", "", labels, tuple(notes))
    return sweep[kept].allowing(_UNMODELLED)


def _solve(model: CheckModel, sweep: Sweep) -> Solution:
    trains, which = np.unique([each.train for each in model.check.sequences], return_inverse=True)
    lengths = np.array([len(each.operations) for each in model.check.sequences]) / 32

    def shape(values: Values, rows: Sweep) -> np.ndarray:
        decay, spread = (
            np.array([values[f"{train}_{key}"] for train in trains])[which]
            for key in ("decay", "spread")
        )
        size = np.exp(-decay * lengths - spread * lengths**2)
        return (0.5 + (model.p1(values) - 0.5) * size)[rows.labels["row"]]

    fading = Free(0.01, 0.05, -0.1, 100, (0, 1))
    free = model.free | {
        f"{train}_{key}": fading for train in trains for key in ("decay", "spread")
    }
    trials: list[Values] = [
        {f"{name}_gain": gain for name in model.pulses}
        | {"frequency_offset": turns / model.pulses["x90"].duration}
        for gain in np.linspace(0.84, 1.16, 5)
        for turns in np.linspace(-0.2, 0.2, 5)
    ]
    for longest in _STAGES:
        solution = curves.fit_shape(shape, sweep[sweep.x <= longest], free, trials)
        free, trials = curves.restarted(solution), [{}]
    return solution


def _cost(solution: Solution) -> float:
    """With the priors, which decide where the wrong sign of Q looks just like a wrong DRAG."""
    priors = ((solution.values[k], *each.known) for k, each in solution.free.items() if each.known)
    return solution.cost + sum(((value - mean) / doubt) ** 2 for value, mean, doubt in priors)


def _fit(check: GateCheck, sweep: Sweep) -> Fit:
    solution = _solve(model := CheckModel(check), sweep)
    stuck = [
        Rejection(f"{name} ran to the bound of its range", cause=Cause.AT_A_BOUND)
        for name in model.free
        if solution.at_bound(name)
    ]
    fit = judged("", solution, {})
    if fit.warnings:  # a misfit that passes in a decay would here be turned into a correction
        finding = fit.warnings[0].replace("is not exact", "does not describe the data")
        fit = replace(fit, reason=Rejection(finding, cause=Cause.MISFIT), warnings=())
    fit = rejected(fit, curves.lacks_signal(solution), fit.reason, *stuck)
    fit = replace(warned(fit, *sweep.warnings), panels=_panels(solution, sweep))
    drag = max(abs(model.errors_of(name, solution.values)[1]) for name in model.pulses)
    if (
        model.anharmonicity
        and fit.cause is not Cause.NO_SIGNAL
        and (fit.reason or drag > _SUSPECT_DRAG)
    ):
        mirrored = _solve(CheckModel(check, is_mirrored=True), sweep)
        if judged("", mirrored, {}).ok and _cost(mirrored) < _cost(solution) - _CLEARLY:
            return rejected(fit, _WRONG_Q)
    return _corrected(fit, model, solution, sweep) if fit.ok else fit


def _corrected(fit: Fit, model: CheckModel, solution: Solution, sweep: Sweep) -> Fit:
    offset = solution.estimate("frequency_offset", "Hz")
    values: dict[str, Estimate] = {}
    pulses, verdicts, is_right = [], {}, True
    scan = np.linspace(-0.5, 0.5, 401) / model.pulses["x90"].duration
    series: list[Curve] = []
    for name, pulse in model.pulses.items():
        errors = model.errors_of(name, solution.values)
        played = model.through(pulse, *errors)
        if (doubt := _doubt(model, name, solution)) > _MOST_DOUBT:
            finding = f"the counts are too noisy to correct {name}"
            return rejected(fit, Rejection(finding, "Play every sequence, with more shots"))
        changes = _changes(model, name, solution)
        factor, drag, phase = (each.value for each in changes)
        mended = model.through(pulse, factor, drag, phase)
        after = model.through(mended, *errors)
        if (
            not model.anharmonicity
            and _apart(model, played, model.through(played, 1, -errors[1], 0)) > PLATEAU
        ):
            finding = f"{name} has a phase error that the qubit's frequency does not explain"
            step = "On a transmon, write the check again with its anharmonicity"
            return rejected(fit, Rejection(finding, step))
        if pulse.designed_for:
            trims = zip(TRIMS, (drag, phase), strict=True)
            moved = {k: float(pulse.designed_for.get(k, 0)) + each for k, each in trims if each}
            mended = mended.changed(designed_for=pulse.designed_for | moved)
        pulses.append(mended)
        keys = ("factor", "drag_change", "phase_change")
        values |= {f"{name}_{k}": each for k, each in zip(keys, changes, strict=True) if each.error}
        qubit, rate = model.qubit(np.r_[offset.value, scan]), model.check.sample_rate_Hz
        before, left = (qubit.infidelity(each, rate=rate) + doubt for each in (played, after))
        values[f"{name}_error"] = Estimate(before[0], 0)
        values[f"{name}_corrected_error"] = Estimate(left[0], 0)
        series += [
            Curve(f"{name} as played", scan, before[1:], True),
            Curve(f"{name} corrected", scan, left[1:]),
        ]
        if sweep.labels["drive_offset_Hz"].any():
            values |= _plateau(name, scan, left[1:])
        if _apart(model, played, after) < _NEGLIGIBLE + 4 * doubt:
            state = "is right" if before[0] < PLATEAU else "needs no correction"
            verdicts[name] = f"{name} {state}, with a coherent error of {before[0]:.1e}"
        else:
            is_right = False
            step = (
                f"multiply its amplitude by {factor:.4f}"
                if not (drag or phase)
                else f"load the corrected pulse, with its phase mended and a factor of {factor:.4f}"
            )
            change = f"Its coherent error goes from {before[0]:.1e} to {left[0]:.1e}"
            verdicts[name] = f"{name}: {step}. {change}"
        if left[0] > PLATEAU:
            is_right, is_detuned = False, left[1 + len(scan) // 2] < left[0] / 2
            cause = f"the qubit is {show(offset.value, 'Hz', 3)} from the drive. Move the drive"
            cause = cause if is_detuned else "it was not designed for this qubit and sample rate"
            fit = warned(fit, f"{name} keeps an error of {left[0]:.1e}, since {cause}")
    plateau = Panel(
        "The fitted model", "detuning", "Hz", "1 - F", tuple(series),
        log_y=True, y_range=(1e-7, 1e-1), marks=(offset.value,),
    )  # fmt: skip
    fit = replace(fit, values=values | {"frequency_offset": offset}, panels=(*fit.panels, plateau))
    return GateCheckFit(**vars(fit), pulses=tuple(pulses), is_right=is_right, verdicts=verdicts)


def _changes(model: CheckModel, name: str, solution: Solution) -> tuple[Estimate, ...]:
    """The factor on the pulse's amplitude, and what to add to its DRAG and its phase."""
    gain, drag, phase = model.wanted(name)
    has_drag = bool(model.anharmonicity)
    changes = (
        solution.derived(lambda v: gain / model.errors_of(name, v)[0]),
        solution.derived(lambda v: has_drag * (drag - model.errors_of(name, v)[1])),
        solution.derived(lambda v: phase - model.errors_of(name, v)[2], "rad"),
    )
    played = model.through(model.pulses[name], *model.errors_of(name, solution.values))
    best, start = model.through(played, *(each.value for each in changes)), changes[0].value
    alone = optimize.minimize_scalar(
        # The second term holds the factor of a pulse that is robust against amplitude.
        lambda x: (
            _apart(model, model.through(played, float(x), 0, 0), best) + 1e-3 * (x - start) ** 2
        ),
        bounds=(start - 0.02, start + 0.02),
    )
    # A robust pulse hardly shows its DRAG, so a tiny phase error of any cause asks for much of it,
    # and that would turn the angle. The amplitude alone is safer wherever it will do.
    if alone.fun < _FACTOR_WILL_DO:
        return replace(changes[0], value=float(alone.x)), Estimate(0, 0), Estimate(0, 0)
    return changes


def _apart(model: CheckModel, one: Pulse, other: Pulse) -> float:
    """The 1 - F of one pulse on resonance, were the other the target."""
    rate = model.check.sample_rate_Hz
    a, b = (model.qubit().propagator(each, rate=rate)[:, :2] for each in (one, other))
    return float(4 - abs(np.vdot(a, b)) ** 2) / 6


def _doubt(model: CheckModel, name: str, solution: Solution) -> float:
    """The 1 - F that the errors of the pulse's fitted settings amount to."""
    values = solution.values
    moved = [{**values, k: values[k] + solution.error(k)} for k in model.free if k.startswith(name)]
    first, *others = (
        model.through(model.pulses[name], *model.errors_of(name, each)) for each in (values, *moved)
    )
    return sum(_apart(model, first, each) for each in others)


def _plateau(name: str, scan: np.ndarray, errors: np.ndarray) -> dict[str, Estimate]:
    if errors[len(scan) // 2] > PLATEAU:
        return {}
    outside = np.r_[scan[0], scan[errors > PLATEAU], scan[-1]]
    half = (scan[1] - scan[0]) / 2
    edges = outside[outside < 0].max() + half, outside[outside > 0].min() - half
    return {
        f"{name}_plateau_{side}": Estimate(edge, half, "Hz")
        for side, edge in zip(("low", "high"), edges, strict=True)
    }


def _panels(solution: Solution, sweep: Sweep) -> tuple[Panel, ...]:
    """One for each train, and one for all the detuned sequences."""
    labels, offsets = sweep.labels, sweep.labels["drive_offset_Hz"]
    titles = np.where(offsets != 0, "detuned", labels["train"])
    panels = []
    for title in dict.fromkeys(titles[sweep.x > 0]):
        is_detuned = title == "detuned"
        x, groups = (offsets, labels["train"]) if is_detuned else (sweep.x, labels["quadrature"])
        series: list[Points | Curve] = []
        for group in dict.fromkeys(groups[titles == title]):
            k, label = (titles == title) & (groups == group), group.removesuffix("_detuned")
            fitted = solution.fitted[k]
            series += [Points(label, x[k], sweep.y[k], solution.noise[k], fitted)]
            series += [Curve(label, x[k], fitted)]
        axis = ("drive offset", "Hz") if is_detuned else ("repeats", "")
        panels.append(Panel(str(title), *axis, "P1", tuple(series), log_x=not is_detuned))
    return tuple(panels)
