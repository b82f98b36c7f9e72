"""What a calibration was asked to do: validated at the start, and saved for resuming it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qeed_lab.calibration.options import RoutineOptions, as_tuple
from qeed_lab.calibration.procedures.cz_tuning import GATE_PHASES
from qeed_lab.calibration.procedures.find_qubit import FIND_QUBIT
from qeed_lab.calibration.procedures.flux_tuning import SWEET_SPOT
from qeed_lab.calibration.procedures.mixer import MIXER
from qeed_lab.calibration.procedures.noise_survey import NOISE_SPECTRUM
from qeed_lab.calibration.procedures.pair_tuning import TUNE_UP_PAIR
from qeed_lab.calibration.procedures.readout_point import READOUT_POINT
from qeed_lab.calibration.procedures.robust_gates import ROBUST_GATES
from qeed_lab.calibration.procedures.tune_up import TUNE_UP
from qeed_lab.calibration.routine import Routine
from qeed_lab.calibration.routines import RoutineLike, find_routine
from qeed_lab.calibration.session import Procedure
from qeed_lab.errors import InputError, located, quoted
from qeed_lab.files.schema import Record
from qeed_lab.runs import Run
from qeed_lab.tables.options import applicable

Task = Routine[Any] | Procedure[Any]

PROCEDURES = {
    each.name: each
    for each in (
        READOUT_POINT,
        FIND_QUBIT,
        MIXER,
        SWEET_SPOT,
        TUNE_UP,
        TUNE_UP_PAIR,
        GATE_PHASES,
        NOISE_SPECTRUM,
        ROBUST_GATES,
    )
}
_KEY_IN_A_RUN = "request"
_REMEDY = "Leave it out to resume, or start a new run."


def find_task(given: RoutineLike) -> Task:
    if isinstance(given, str) and given in PROCEDURES:
        return PROCEDURES[given]
    return find_routine(given, reserved=PROCEDURES)


class SavedRequest(Record):
    """A request as plain data. Its names are only compared, and never imported."""

    routines: list[str]
    qubit: str | None
    update: bool
    options: dict[str, Any]

    @classmethod
    def of(cls, run: Run) -> "SavedRequest | None":
        """None for a run of the first release, which did not save it."""
        data = run.measurements[0].options.get(_KEY_IN_A_RUN)
        return None if data is None else cls.checked(data, str(run.path))


@dataclass(frozen=True)
class Request:
    """`given` holds the options as they came. `qubit` and `update` are None if left open."""

    tasks: tuple[Task, ...]
    given: Mapping[str, Any]
    qubit: str | None
    update: bool | None

    @property
    def names(self) -> list[str]:
        return [task.name for task in self.tasks]

    def options_for(self, task: Task) -> RoutineOptions:
        own = {key: value for key, value in self.given.items() if key in task.options.model_fields}
        with located(task.name):
            return task.options.checked(own)

    def checked(self) -> "Request":
        known = (name for task in self.tasks for name in task.options.model_fields)
        given = applicable(self.given, known, " and ".join(dict.fromkeys(self.names)))
        request = replace(self, given=given)
        for task in self.tasks:
            request.options_for(task)
        return request

    def to_save(self) -> dict[str, Any]:
        """For the options of the run's first measurement."""
        options = {
            key: _as_saved(self.given[key], value)
            for task in self.tasks
            for key, value in self.options_for(task).model_dump(mode="json").items()
            if key in self.given
        }
        saved = SavedRequest(
            routines=self.names,
            qubit=self.qubit,
            update=self.update is not False,
            options=options,
        )
        return {_KEY_IN_A_RUN: saved.model_dump()}

    def resuming(self, saved: SavedRequest, qubits: list[str]) -> "Request":
        """What the run began with, on a station with `qubits`. Anything else stated is refused."""
        if saved.routines != self.names:
            raise InputError(f"it began with the routines {', '.join(saved.routines)}. Name those.")
        qubits = [saved.qubit] if saved.qubit else qubits
        if self.qubit is not None and qubits != [self.qubit]:
            raise InputError(f"it began with `qubit` as {' and '.join(qubits)}. {_REMEDY}")
        if self.update not in (None, saved.update):
            raise InputError(f"it began with `update` as {saved.update}. {_REMEDY}")
        began = Request(self.tasks, saved.options, saved.qubit, saved.update).checked()
        for key, value in self.given.items():
            asked = replace(began, given={**began.given, key: value}).checked()
            if asked._values() != began._values():
                then = quoted(saved.options[key]) if key in saved.options else "its default"
                raise InputError(f"it began with `{key}` as {then}. {_REMEDY}")
        return began

    def _values(self) -> list[dict[str, Any]]:
        return [self.options_for(task).model_dump(mode="json") for task in self.tasks]


def _as_saved(given: Any, parsed: Any) -> Any:
    """Text keeps its unit: `200 ms` is read again, where a bare 0.2 would be taken for a slip."""
    if isinstance(parsed, list) and len(parsed) == len(as_tuple(given)):
        each = [_as_saved(*pair) for pair in zip(as_tuple(given), parsed, strict=True)]
        # One value stays one, since another routine of the run may take no list.
        return each if isinstance(given, list | tuple | set | frozenset) else each[0]
    return given if isinstance(given, str) and isinstance(parsed, float) else parsed
