"""The stages of a run: each task says whom it is for, and which other tasks it brings along."""

from collections.abc import Iterator
from typing import NamedTuple

from qeed_lab.calibration.options import RoutineOptions, SetOptions, stated_shots
from qeed_lab.calibration.procedures.pair_tuning import TUNE_UP_PAIR
from qeed_lab.calibration.procedures.tune_up import TUNE_UP
from qeed_lab.calibration.request import Request, Task
from qeed_lab.calibration.routine import Subjects, couplers_of, target_on
from qeed_lab.calibration.routines import flux_line, mixers, resonators
from qeed_lab.calibration.session import Brought, Procedure
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.instruments.station import Bench


class Stage(NamedTuple):
    """A task with its checked options. One that `is_optional` skips a subject with no source."""

    task: Task
    subjects: list[str]
    options: RoutineOptions
    is_optional: bool = False
    is_needed: bool = True


def _with_a_cz_through(setup: Setup, qubits: list[str]) -> list[str]:
    """A new `flux_settling` changes the volts that a calibrated CZ plays."""
    tuned = (k for k, each in setup.couplers.items() if each.has_flux_cz and "CZ" in each.phases)
    return [name for name in tuned if setup.crossing(name).upper in qubits]


_AFTER_A_LINE = Brought(TUNE_UP_PAIR, "after", _with_a_cz_through, only_on_whole_chip=False)

# These need a mixer, a trigger, a readout tone, a flux line or two lines in phase.
_NOT_THROUGH_A_STACK = {
    *(each.name for each in (*mixers.ROUNDS.values(), *resonators.ROUTINES)),
    *("mixer", "frame_timing", "crosstalk", "readout_point"),
    *("sweet_spot", "flux_arc", "flux_crosstalk", "flux_line"),
}


def stages_of(request: Request, bench: Bench, *, whole_chip: bool) -> list[Stage]:
    """In their order. `whole_chip` says that neither a task nor a qubit was named."""
    setup, stages = bench.setup, list[Stage]()
    qubits = list(setup.qubits) if request.qubit is None else [setup.qubit_named(request.qubit)]
    stack = next((awg.name for awg in bench.all_awgs.values() if awg.is_a_stack), None)
    unfit = _NOT_THROUGH_A_STACK if stack else ()
    for name in (name for name in request.names if name in unfit):
        raise InputError(
            f"{name} cannot run through {stack}, which keeps the mixers, the timing, the readout "
            "and the flux lines to itself. Calibrate those with that stack's own tools."
        )

    def brought(by: Task, when: str) -> Iterator[Stage]:
        own = by.brings if isinstance(by, Procedure) else ()
        measures_lines = by in (flux_line.ROUTINE, TUNE_UP) and request.update is not False
        for each in (*own, _AFTER_A_LINE) if measures_lines else own:
            if each.when == when and (whole_chip or not each.only_on_whole_chip):
                yield _brought(each, by, request, setup, qubits)

    last = [stage for task in request.tasks for stage in brought(task, "last")]
    anyway = [*request.tasks, *(stage.task for stage in last)]
    for task in request.tasks:
        stages += [*brought(task, "before"), _asked(task, request, setup, qubits)]
        stages += [stage for stage in brought(task, "after") if stage.task not in anyway]
    stages = [stage for stage in stages + last if stage.subjects and stage.task.name not in unfit]
    for stage in stages:
        for subject in stage.subjects:
            stage.options.check_for(target_on(bench, subject))
    return stages


def _usual(task: Task) -> Subjects:
    return task.subjects or (couplers_of if task.on_pair else lambda setup, qubits: qubits)


def _asked(task: Task, request: Request, setup: Setup, qubits: list[str]) -> Stage:
    subjects = _usual(task)(setup, qubits)
    if task.on_pair and not subjects:
        raise InputError(
            f"{task.name} needs two coupled qubits. Add a Coupler to the station file."
        )
    options = request.options_for(task)
    if isinstance(options, SetOptions):
        subject, options = options.placed(setup, request.qubit and qubits[0])
        subjects = [subject]
    # Where no qubit suits the task, its plan says what the first one lacks.
    return Stage(task, subjects or qubits[:1], options)


def _brought(each: Brought, by: Task, request: Request, setup: Setup, qubits: list[str]) -> Stage:
    task = each.task
    if isinstance(task, Procedure):
        options = request.options_for(task)
    else:
        options = task.options(**stated_shots(request.options_for(by)))
    subjects = (each.subjects or _usual(task))(setup, qubits)
    return Stage(task, subjects, options, is_optional=True, is_needed=each.is_needed)
