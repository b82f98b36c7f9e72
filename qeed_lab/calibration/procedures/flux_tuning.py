"""From a data sheet to a qubit that is parked on its sweet spot, with a known arc and line."""

import math
from functools import partial
from typing import Any

from qeed_lab.calibration.procedures import coherence_tuning, rough_tuning
from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import flux, flux_line
from qeed_lab.calibration.session import Procedure, Session, StepResult
from qeed_lab.calibration.tuning import Tuner
from qeed_lab.calibration.verdicts import within_limits
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.results import Estimate, Fit, rejected
from qeed_lab.interrupts import uninterrupted
from qeed_lab.units import show

_SHOTS, _SHOTS_TO_TRACK, _SHOTS_FOR_A_LINE, _MORE = 40, 30, 90, 4
_ROUNDS, _LONGEST_TAIL = 3, 2e-6
# In flux quanta. A smaller offset is left alone, and a larger move is measured again.
_LEAST_MOVE, _LARGE_MOVE = 1e-4, 4e-3
_NO_ARC = "Set `flux_period` and `sweet_spot` nearer to the truth if you can"
_LOST = "The qubit is not where its arc puts it. Run the whole tune-up"


def park_on_a_chip(tuner: Tuner) -> None:
    """The crosstalk is measured near the sweet spots, where the sources hardly move."""
    _park_together(tuner, _SHOTS)
    if flux.on_a_map(tuner.target.setup, [tuner.qubit]):
        _measure(tuner, flux.CROSSTALK, _SHOTS, needed=False)
    _settle(tuner, _SHOTS)


def find_arc_and_line(tuner: Tuner) -> None:
    """A line is measured only where a gate needs it, or where the qubit has no neighbour."""
    setup, name = tuner.target.setup, tuner.qubit
    is_moved = bool(flux.gate_shifts(setup, name))
    _measure(tuner, flux.ARC, _SHOTS, needed=is_moved)
    if is_moved or not setup.neighbours(name):
        _measure(tuner, flux_line.ROUTINE, _SHOTS_FOR_A_LINE, needed=is_moved)


def keep_parked(tuner: Tuner) -> None:
    """For tracking, once the frequency at the present idle level has been checked."""
    _settle(tuner, _SHOTS_TO_TRACK)


def _settle(tuner: Tuner, shots: int, **options: Any) -> None:
    for _ in range(_ROUNDS):
        if not _park_together(tuner, shots, **options):
            return


def _park_together(tuner: Tuner, shots: int, **options: Any) -> bool:
    """Whether any qubit moved far. Where the matrix is wrong that moves them all."""
    session, setup = tuner.session, tuner.target.setup
    tuned = flux.with_flux(setup, list(setup.qubits))
    _measure(tuner, flux.SWEET_SPOT, shots, **options)
    session.once("sweet spots measured", tuned, lambda: True)
    move = _park(tuner)
    if any_moved := session.once("parked", tuned, lambda: move > _LARGE_MOVE):
        tuner.require(partial(_find_frequency, tuner), _LOST)
    return any_moved


def _measure(
    tuner: Tuner, routine: Routine[Any], shots: int, *, needed: bool = True, **options: Any
) -> None:
    """Once more at most: with more shots, or for longer if a tail outlasts the first sweep."""

    def work() -> Fit:
        if (fit := tuner.measure(routine, shots, **options)).ok:
            return fit
        tuner.set_aside()
        if fit.cause is Cause.TOO_SHORT:
            return tuner.measure(routine, shots, span=_LONGEST_TAIL)
        return tuner.measure(routine, _MORE * shots, **options)

    if needed:
        tuner.require(work, _NO_ARC)
    else:
        work()


def _find_frequency(tuner: Tuner) -> Fit:
    if not (fit := coherence_tuning.find_frequency(tuner)).ok:
        tuner.set_aside()
        if (fit := rough_tuning.find_line_and_gain(tuner)).ok:
            fit = coherence_tuning.find_frequency(tuner)
    return fit


def _park(tuner: Tuner) -> float:
    """Move the idle level to the sweet spot. Returns how far that was, in flux quanta."""
    session, name, target = tuner.session, tuner.qubit, tuner.target
    arc, setup = target.qubit.arc, session.bench.setup
    volts = math.remainder(arc.sweet_spot, arc.period)
    if not target.qubit.park or abs(volts) < _LEAST_MOVE * arc.period:
        return 0.0
    levels = setup.parking({name: volts})
    changes = {port: {"idle_voltage": level} for port, level in levels.items()}
    changes[name] = {"sweet_spot": 0.0, "frequency": arc.top}
    move = Estimate(volts, target.errors.get("sweet_spot", 0.0), "V")
    fit = Fit(routine="parking", values={"move": move})
    low, high = target.flux_volts
    if not low < volts < high or any(vars(setup.ports[port])["bias_tee"] for port in levels):
        finding = f"{target.qubit.flux_port} cannot rest at the sweet spot, {show(volts, 'V')} away"
        advice = "Move the qubit's DC bias by that much, or state `park: false`"
        fit = rejected(fit, Rejection(finding, advice, Cause.REFUSED))
    for owner, settings in changes.items():
        fit = within_limits(session.bench, fit, owner, settings)
    with uninterrupted():  # the levels and the frequency are right only together
        for owner, settings in changes.items() if fit.ok else [(name, {})]:
            step = StepResult(owner, fit, is_unasked=owner != name)
            session.conclude(step, settings, f"parking {name}" + f" by {owner}" * (owner != name))
    return abs(volts) / arc.period


def _sweet_spot(session: Session, qubit: str, options: flux.Options) -> None:
    _settle(Tuner(session, qubit, options), _SHOTS, duration=options.duration)


SWEET_SPOT = Procedure("sweet_spot", flux.Options, _sweet_spot, subjects=flux.with_flux)
