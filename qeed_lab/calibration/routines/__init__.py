"""Every routine, by name."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import (
    benchmarking,
    blockade,
    chevron,
    cpmg,
    crosstalk,
    cz_leakage,
    decay,
    diagonal_gates,
    drag,
    drift,
    exchange,
    fine,
    fine_gate_set,
    flux,
    flux_line,
    frame_timing,
    heating,
    idle,
    interleaved,
    mixers,
    pair_benchmarking,
    pair_echoes,
    plateau,
    plateau_rb,
    rabi,
    ramsey,
    readout,
    resonators,
    search,
    simultaneous,
    spectator,
    spectroscopy,
    stark_phases,
    state_tomography,
    swap,
    swap_phases,
    tomography,
)
from qeed_lab.errors import InputError, unknown

_ALL: tuple[Routine[Any], ...] = (
    readout.ROUTINE,
    *resonators.ROUTINES,
    *blockade.ROUTINES,
    frame_timing.ROUTINE,
    idle.ROUTINE,
    search.SEARCH,
    search.CHECK,
    *mixers.ROUNDS.values(),
    spectroscopy.QUBIT,
    rabi.ROUTINE,
    ramsey.ROUTINE,
    decay.T1,
    decay.ECHO,
    cpmg.ROUTINE,
    spectroscopy.ANHARMONICITY,
    drag.ROUTINE,
    fine.AMPLITUDE,
    fine.PHASE,
    fine_gate_set.ROUTINE,
    drift.ROUTINE,
    flux.SWEET_SPOT,
    flux.CROSSTALK,
    flux.ARC,
    tomography.ROUTINE,
    benchmarking.STANDARD,
    benchmarking.LEAKAGE,
    interleaved.ROUTINE,
    plateau.ROUTINE,
    plateau_rb.ROUTINE,
    crosstalk.ROUTINE,
    stark_phases.ROUTINE,
    heating.ROUTINE,
    spectator.ZZ,
    spectator.ZZ_PLATEAU,
    pair_echoes.ZZ,
    exchange.ROUTINE,
    cz_leakage.ROUTINE,
    diagonal_gates.CONDITIONAL,
    diagonal_gates.PHASE_ALONE,
    chevron.ROUTINE,
    flux_line.ROUTINE,
    swap.AMPLITUDE,
    swap_phases.ROUTINE,
    swap.PLATEAU,
    simultaneous.ROUTINE,
    pair_benchmarking.PLAIN,
    pair_benchmarking.INTERLEAVED,
    state_tomography.ROUTINE,
)
ROUTINES = {routine.name: routine for routine in _ALL}

RoutineLike = Routine[Any] | str


def find_routine(given: RoutineLike, reserved: Collection[str] = ()) -> Routine[Any]:
    """One of ours by its name, or a lab's own as an object or as `module.NAME`.

    `given` must come from the caller and never from a run file, since it may cause an import.
    `reserved` are the other names that the caller understands.
    """
    if isinstance(given, str) and "." in given:
        given = _imported(given)
    if not isinstance(given, Routine):
        if isinstance(given, str) and given in ROUTINES:
            return ROUTINES[given]
        refusal = unknown("routine", given, [*ROUTINES, *reserved])
        raise InputError(f"{refusal} Name one of your own as module.NAME.")
    if ROUTINES.get(given.name, given) is not given or given.name in (*reserved, "sequence"):
        raise InputError(f"{given.name!r} is taken by qeed-lab. Give your routine another name.")
    return given


def _imported(dotted: str) -> Routine[Any]:
    module, _, name = dotted.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot import the routine {dotted!r}: {error}. Check its name. A module of your own "
            "must be installed, or lie in a folder on PYTHONPATH."
        ) from error
    if not isinstance(found, Routine):
        raise InputError(f"{dotted!r} is not a Routine. Name the object that `Routine(...)` made.")
    return found
