"""Running routines on a station: acquire, save, fit, update."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic

from qcodes.utils import NumpyJSONEncoder

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.reset import judged_by_reset, reset_update, with_longer_reset
from qeed_lab.calibration.routine import Options, Routine, target_on
from qeed_lab.calibration.routines import frame_timing, idle
from qeed_lab.calibration.store.applying import Changes, apply_changes, differences, follow_store
from qeed_lab.calibration.store.precision import errors_from, finer_ones, values_of, without
from qeed_lab.calibration.store.versions import CalibrationStore, was_stored
from qeed_lab.calibration.timing_check import check_before, remember_timing
from qeed_lab.errors import InputError
from qeed_lab.files.schema import with_units
from qeed_lab.fitting.causes import Cause, Rejection
from qeed_lab.fitting.curves import fit_or_rejection
from qeed_lab.fitting.results import Fit, advised, rejected, warned
from qeed_lab.instruments.configured import checked_settings
from qeed_lab.instruments.station import Bench
from qeed_lab.progress import Progress, as_progress
from qeed_lab.runs import Measurement
from qeed_lab.runs.doubts import frame_advice, weak_signal
from qeed_lab.runs.player import measure
from qeed_lab.runs.run_file import RunWriter

# Routines that reach both states even on a qubit that is not calibrated yet.
_BOTH_STATES = ("rabi", "plateau")


@dataclass(frozen=True)
class StepResult:
    """A fit on one qubit or coupler, and (old, new) for each setting that it changed.

    A tune-up goes on past a step that is rejected but not `needed`. A check that nobody asked
    for, or an attempt that another replaced, is in the report but not among the results. `text`
    is for the summary, and `remark` for the step's own part of the report.
    """

    qubit: str
    fit: Fit
    changes: Changes = field(default_factory=dict)
    measurement: Measurement | None = None
    needed: bool = True
    text: str = ""
    is_unasked: bool = False
    remark: str = ""


@dataclass(frozen=True)
class Procedure(Generic[Options]):
    """Several routines in turn: `run(session, qubit or coupler, options)` takes the steps."""

    name: str
    options: type[Options]
    run: Callable[["Session", str, Options], None]
    on_pair: bool = False


class NeededFitRejected(Exception):
    """A fit that later steps rest on was rejected."""


class Session:
    """The steps of one run. Without a store, only the open station is changed.

    If the writer holds an interrupted run, steps that it finished are taken from it. `preamble`
    is saved among the options of a new run's first measurement.
    """

    def __init__(
        self,
        bench: Bench,
        writer: RunWriter,
        store: CalibrationStore | None,
        progress: Progress | bool | None = None,
        preamble: Mapping[str, Any] | None = None,
    ) -> None:
        self.bench, self.writer, self._store = bench, writer, store
        self.progress, self._preamble = as_progress(progress), preamble or {}
        self.steps: list[StepResult] = []
        self._earlier = list(writer.run.measurements)
        self._replayed: Measurement | None = None
        self._well_timed: set[str] = set()

    def step(
        self, routine: Routine[Options], qubit: str, options: Options, *, needed: bool = True
    ) -> StepResult:
        """Measure, fit and conclude."""
        if routine is not frame_timing.ROUTINE:
            self._check_timing(qubit, options)
        name = routine.name
        if name in idle.LONG_WAITS and idle.is_near_the_lo(self.bench.setup.qubits[qubit]):
            check = self.step(idle.ROUTINE, qubit, idle.options_before(options), needed=needed)
            if not check.fit.ok:
                return check
            self.amend(is_unasked=True)
        self._replayed = self._finished_earlier(name, qubit, needed)
        measurement = self._replayed or self._measured(routine, qubit, options)
        self.progress(f"fitting {name}", 0, 1)
        fit = _with_advice(fit_measurement(routine, measurement), measurement)
        self.progress(f"fitting {name}", 1, 1)
        if routine is frame_timing.ROUTINE and not self._replayed:
            remember_timing(self.bench, qubit, fit, self.writer.data_dir)
        # A mixer's corrections belong to its port.
        qubit = measurement.options.get("updates", qubit)
        now = self.bench.tunable[qubit].settings
        found = (
            {**routine.update(fit, measurement, now), **reset_update(measurement)} if fit.ok else {}
        )
        fit = self._within_limits(fit, qubit, with_units(type(now), values_of(found)))
        if not self._replayed:
            measurement = replace(measurement, fit=fit.to_data())
            self.writer.update(measurement)
        if again := with_longer_reset(routine, fit):
            self.steps.append(StepResult(qubit, fit, {}, measurement, False, is_unasked=True))
            return self.step(again, qubit, options, needed=needed)
        return self.conclude(StepResult(qubit, fit, {}, measurement, needed), found, name)

    def conclude(self, step: StepResult, update: Mapping[str, Any], cause: str) -> StepResult:
        """Record a step, and apply its settings unless it is rejected.

        Raises NeededFitRejected, after recording it, if it is rejected and `needed`.
        """
        values, errors = values_of(update), errors_from(step.fit, update)
        settings = with_units(self.bench.tunable[step.qubit].settings_type, values)
        step = replace(step, fit=self._within_limits(step.fit, step.qubit, settings))
        if step.fit.ok and (finer := finer_ones(self.bench, step.qubit, values, errors)):
            settings, errors = without(settings, finer), without(errors, finer)
            stays = f"{' and '.join(finer)} had been measured more finely and agreed, so stayed."
            step = replace(step, remark=stays)
        # Recorded first, so that the report shows the fit even if the store cannot be written.
        self.steps.append(step)
        if step.fit.ok:
            self.steps[-1] = replace(step, changes=self._change(step, settings, errors, cause))
        elif step.needed:
            raise NeededFitRejected
        return self.steps[-1]

    def amend(self, **changes: Any) -> StepResult:
        """Change the record of the last step."""
        self.steps[-1] = replace(self.steps[-1], **changes)
        return self.steps[-1]

    def set_aside(self, step: StepResult) -> None:
        """It stays in the report. If it was rejected, it is not among the results."""
        self.steps[:] = [
            replace(each, is_unasked=True) if each is step and not step.fit.ok else each
            for each in self.steps
        ]

    @property
    def measured_nothing(self) -> bool:
        """Every step so far was taken from the run that is being resumed."""
        return self._replayed is not None

    def _check_timing(self, subject: str, options: RoutineOptions) -> None:
        """It is repeated until there is a signal to judge by."""
        setup = self.bench.setup
        for qubit in setup.couplers[subject].qubits if subject in setup.couplers else [subject]:
            if qubit not in self._well_timed and frame_timing.is_wanted(setup, qubit):
                check = self.step(frame_timing.ROUTINE, qubit, RoutineOptions(shots=options.shots))
                self.amend(is_unasked=True)
                if not check.fit.warnings:
                    self._well_timed.add(qubit)

    def _within_limits(self, fit: Fit, qubit: str, settings: Mapping[str, Any]) -> Fit:
        try:
            if fit.ok:
                checked_settings(self.bench.tunable[qubit], settings)
        except InputError as refusal:
            return rejected(
                fit,
                Rejection(
                    f"{qubit} cannot take the result: {str(refusal).rstrip('.')}",
                    cause=Cause.REFUSED,
                ),
            )
        return fit

    def _change(
        self, step: StepResult, settings: Mapping[str, Any], errors: Mapping[str, float], cause: str
    ) -> Changes:
        run, changes = self.writer.run.path.parent.name, {}
        if not self._stored_before(run, cause, step.qubit):
            changes = apply_changes(
                self.bench, step.qubit, settings, self._store, cause, run, errors
            )
        if not (self._replayed and step.measurement):
            return changes
        setup = self._replayed.setup
        then: Any = {**setup.ports, **setup.qubits, **setup.couplers}[step.qubit]
        return differences(then, then.changed(**settings))

    def _stored_before(self, run: str, cause: str, name: str) -> bool:
        """What was stored once is not stored again, since it may have been rolled back."""
        if not (self._replayed and self._store):
            return False
        # Of finished steps, only the last can have been cut off before it reached the store.
        since = self._replayed.calibration_version
        return bool(self._earlier) or was_stored(self._store, run, cause, name, since)

    def _finished_earlier(self, name: str, qubit: str, needed: bool) -> Measurement | None:
        while self._earlier and _purpose(self._earlier[0]) == (name, qubit):
            earlier = self._earlier[0]
            if earlier.fit is None and len(self._earlier) == 1:
                return None
            del self._earlier[0]
            if earlier.fit and (earlier.fit["ok"] or not needed):
                return earlier
        self._earlier.clear()
        return None

    def _measured(self, routine: Routine[Options], qubit: str, options: Options) -> Measurement:
        if self._store:
            follow_store(self.bench)
        plan = routine.plan(target_on(self.bench, qubit), options)
        saved = {**plan.options, **({} if self.writer.started else self._preamble)}
        saved = json.loads(json.dumps(saved, cls=NumpyJSONEncoder))
        plan = replace(plan, routine=routine.name, options=saved)
        begun = self._earlier.pop() if self._earlier else None
        check = check_before(plan, self.bench, self.writer.data_dir, self.progress)
        return measure(plan, self.bench, self.writer, self.progress, begun, check)


def _with_advice(fit: Fit, measurement: Measurement) -> Fit:
    if fit.routine == frame_timing.ROUTINE.name:
        return fit
    if fit.ok:
        return warned(fit, weak_signal(measurement) if fit.routine in _BOTH_STATES else None)
    advice = frame_advice(measurement.setup, measurement.subject)
    return advised(fit, advice) if advice else fit


def _purpose(measurement: Measurement) -> tuple[str, str]:
    return measurement.routine, measurement.options.get("coupler", measurement.subject)


def fit_measurement(routine: Routine[Any], measurement: Measurement) -> Fit:
    done, planned = len(measurement.readings), measurement.planned_points
    partial = f"the run was interrupted after {done} of {planned} points"
    if not done:
        return Fit(routine=routine.name, reason=Rejection(partial, cause=Cause.INTERRUPTED))
    fit = judged_by_reset(fit_or_rejection(routine.name, routine.fit, measurement), measurement)
    return warned(fit, None if done == planned else partial)
