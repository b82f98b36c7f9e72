"""The readout point of a pair that is read by Pauli blockade: its level, window and threshold.

No gate needs to be calibrated. Each point is played as loaded, and after a pulse that is only meant
to turn some of the pairs odd.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field

from qeed_lab import units
from qeed_lab.calibration.options import PointCount, RoutineOptions
from qeed_lab.calibration.planning import in_turns, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import ManyShots, VoltageSpan, shots_in
from qeed_lab.device.blockade import ReadoutPoint
from qeed_lab.device.setup import QubitSettings, Setup
from qeed_lab.device.shot_steps import ShotSteps
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.blockade import Clouds, fit_duration, fit_window
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.steps import AcquireWindow, Measure, MoveToLevel, at

_SPAN = 10e-3
# Of the range of the level. A bias tee, and the other pairs' levels, need some of the rest.
_ROOM = 0.9
_UNITS = {"level": "V", "window": "s"}
_READINGS = (AcquireWindow, Measure)


class Options(RoutineOptions):
    shots: ManyShots = 10_000

    def check_for(self, target: Any) -> None:
        if not (target.qubit.partner and target.qubit.readout_point):
            raise InputError(
                f"{target.name} is not read by Pauli blockade. Give it a `partner`, and `measure` "
                "steps with a `level` and then an `acquire`."
            )


class LevelOptions(Options):
    shots: ManyShots = 200
    span: VoltageSpan = None
    """In all. By default the distance from where the spins are driven to the readout point."""
    points: PointCount = 41


class WindowOptions(Options):
    shots: ManyShots = 5000
    points: PointCount = 9
    factor: Annotated[float, Measured(units.FACTOR), Field(gt=1)] = 4.0
    """The windows reach this far to each side of the present one."""

    def check_for(self, target: Any) -> None:
        super().check_for(target)
        if not target.has_digitiser:
            raise InputError(
                "only a digitiser is told the length of each `acquire`. Use one, or set the time "
                "for which your readout integrates by hand."
            )


def _plan(target: Target, rows: Iterable[Mapping[str, float]], options: Options) -> Plan:
    """Each row holds a `level` and a `window`, where it differs from the qubit's own."""
    name, qubit, cases = target.name, target.qubit, []
    written = cast(ReadoutPoint, ReadoutPoint.of(qubit.measure))
    for row in rows:
        level = row.get("level", qubit.readout_level)
        steps = written.moved(qubit.measure.steps, level, row.get("window", qubit.readout_window))
        own = (replace(s, qubit=name) if isinstance(s, AcquireWindow) else s for s in steps)
        reading = Sequence()._with(tuple(own), {})
        for is_stirred in 0, 1:
            # The pulse is one that the drive reaches, and may be as far off as a data sheet is.
            pulse = target.probe(180 * is_stirred, qubit.gate_duration)
            stir = Sequence().play(pulse, qubit=name).barrier()
            cases.append((stir.then(reading), {**row, "stirred": is_stirred}))
    plan = plan_of(
        target,
        cases,
        options.shots,
        measures=False,
        readings="shots",
        units={key: unit for key, unit in _UNITS.items() if key in cases[0][1]},
    )
    return replace(plan, settings=_without_readings(target))


def _without_readings(target: Target) -> dict[str, dict[str, Any]]:
    """A reading in `prepare` waits at a level that is not known yet, so it is left out."""
    return {
        name: {
            "prepare": ShotSteps(
                tuple(s for s in own.prepare.steps if not isinstance(s, _READINGS))
            )
        }
        for name, own in target.setup.qubits.items()
        if own.partner
    }


def usual_span(target: Target) -> float:
    point = cast(ReadoutPoint, target.qubit.readout_point)
    steps = target.qubit.prepare.steps
    levels = [s.level for s in steps if isinstance(s, MoveToLevel) and s.port == point.port]
    driven = at(levels[-1], {}) if levels else 0.0
    return abs(point.level - driven) or _SPAN


def plan_level(target: Target, options: LevelOptions) -> Plan:
    options.check_for(target)
    point = cast(ReadoutPoint, target.qubit.readout_point)
    ends = point.level + (options.span or usual_span(target)) * np.array([-0.5, 0.5])
    reach = np.array(target.readout_levels)
    low, high = np.clip(ends, *(reach.mean() + _ROOM * (reach - reach.mean())))
    levels = np.linspace(low, high, options.points)
    return _plan(target, ({"level": each} for each in in_turns(levels.tolist())), options)


def plan_window(target: Target, options: WindowOptions) -> Plan:
    options.check_for(target)
    usual = cast(ReadoutPoint, target.qubit.readout_point).window
    wanted = usual * options.factor ** np.linspace(-1, 1, options.points)
    windows = target.on_grid(np.minimum(wanted, target.longest_window or np.inf))
    return _plan(target, ({"window": each} for each in in_turns(windows)), options)


def plan_threshold(target: Target, options: Options) -> Plan:
    options.check_for(target)
    return _plan(target, [{}], options)


def _by(measurement: Measurement, column: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The column's values in rising order, and their shots as loaded and after the pulse."""
    shots, swept = shots_in(measurement), measurement.columns[column][::2]
    order = np.argsort(swept)
    return swept[order], shots[::2][order], shots[1::2][order]


def _clouds(measurement: Measurement) -> Clouds:
    return Clouds.of(*shots_in(measurement))


def _update_threshold(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    made_for = usual_echo(measurement.setup, measurement.subject).settings
    found = _clouds(measurement).discriminator.model_dump(mode="json")
    even, odd = (fit.values[f"error_{key}"].value for key in ("even", "odd"))
    return {
        "discriminator": found | {"made_for": made_for},
        "confusion": [[1 - even, even], [odd, 1 - odd]],
    }


def _one_of_each_pair(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for k, name in enumerate(qubits) if setup.qubits[name].partner not in qubits[:k]]


LEVEL = Routine(
    "blockade_level",
    LevelOptions,
    plan_level,
    lambda measurement: fit_window(*_by(measurement, "level")),
    lambda fit, measurement, now: {"readout_level": fit.values["readout_level"]},
    ignores_zz=True,
    subjects=_one_of_each_pair,
)
WINDOW = Routine(
    "blockade_window",
    WindowOptions,
    plan_window,
    lambda measurement: fit_duration(*_by(measurement, "window")),
    lambda fit, measurement, now: {"readout_window": fit.values["readout_window"].value},
    ignores_zz=True,
    subjects=_one_of_each_pair,
)
THRESHOLD = Routine(
    "blockade_threshold",
    Options,
    plan_threshold,
    lambda measurement: _clouds(measurement).fit(),
    _update_threshold,
    ignores_zz=True,
    subjects=_one_of_each_pair,
)
ROUTINES = (LEVEL, WINDOW, THRESHOLD)
