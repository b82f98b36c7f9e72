"""The chevron: swapping against the coupler's volts and time, which gives its transfer curve.

A fixed coupling has the chevron of its 11-20 crossing instead.
"""

import itertools
import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, PointCount, RoutineOptions
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines import cz_chevron
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.facts import OnPair
from qeed_lab.fitting.pairs.chevron import corrected, fit_chevron, top_volts
from qeed_lab.fitting.pairs.crossing import fit_crossing
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.shapes import Square
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import DURATION

_LEVELS = np.array([-0.4, -0.2, 0.12, 0.25, 0.5, 0.75, 1.0])
_SWAPS, _OFFSET_OVER_PEAK, _EDGES = 5, 0.15, 0.15


class Options(RoutineOptions):
    span: Annotated[float | None, Measured(DURATION)] = None
    points: PointCount = 14
    detuning: FrequencySpan = None
    """For a fixed coupling: how far the sweep goes on either side of the believed crossing."""


def square(pair: Pair, level: float, time: float, offset: float) -> Sequence:
    """A constant 2 g or J, with the qubits `offset` from resonance."""
    if not time:
        return Sequence()
    time = pair.first.on_grid(time)[0]
    pulse = Pulse(
        gate=Gate.parse("I"), duration=time, shape=Square(angle=math.tau * level * time + 1e-9)
    )
    return Sequence().play(pulse, qubits=pair.names, drive_offset=float(offset))


def plan(pair: Pair, options: Options) -> Plan:
    """Square pulses up to `span` long, at several levels, on both sides of the resonance."""
    if pair.coupler.has_flux_cz:
        return cz_chevron.plan(pair, options.shots, options.points, options.span, options.detuning)
    pair.swap()
    coupler, cases = pair.coupler, list[Case]()
    reach = options.span or _SWAPS / coupler.max_rabi
    ends = coupler.rabi_per_coupling * coupler.coupling_at(coupler.max_voltage * np.array([-1, 1]))
    levels = _LEVELS * coupler.max_rabi
    levels = levels[
        (levels + coupler.idle_rabi > ends.min()) & (levels + coupler.idle_rabi < ends.max())
    ]
    times = pair.first.on_grid(reach * np.linspace(0.07, 1, options.points) ** 1.3)
    offsets = _OFFSET_OVER_PEAK * coupler.max_rabi * np.array([-1, 1])
    for level, offset, time in itertools.product(levels.tolist(), offsets.tolist(), times):
        # The wait on resonance lets the lines' edges pass before the coupling starts and after it.
        wait = square(pair, 0.0, _EDGES / coupler.max_rabi * (coupler.kind == "coupler"), offset)
        steps = pair.first.gates("X180").then(wait, square(pair, level, time, offset), wait)
        volts = float(coupler.volts_for(np.array([level]))[0])
        cases.append((steps, {"duration": time, "volts": volts, "drive_offset": offset}))
    units = {"duration": "s", "volts": "V", "drive_offset": "Hz"}
    return plan_of(
        pair, cases, options.shots, references=False, settings={"alignment_time": 0}, units=units
    )


def resonance_update(measurement: Measurement, difference: float) -> dict[str, Any]:
    """A difference that is left during the gate is put down to the line that should remove it."""
    line = measurement.setup.detuning_line(OnPair.of(measurement).coupler)
    return {} if abs(difference) > abs(line.apart) / 2 else line.that_leaves(difference).settings


def _fit(measurement: Measurement) -> Fit:
    return (fit_crossing if believed_coupler(measurement).has_flux_cz else fit_chevron)(measurement)


def update(fit: Fit, measurement: Measurement, now: Any) -> dict[str, Any]:
    coupler = believed_coupler(measurement)
    if coupler.has_flux_cz:
        return cz_chevron.update(fit, now)
    values = {name: estimate.value for name, estimate in fit.values.items()}
    changes = resonance_update(measurement, values["frequency_difference"])
    if not coupler.transfer:
        return changes | {name: fit.values[name] for name in ("e_fold", "residual")}
    top = top_volts(measurement, coupler)
    points = [
        [volts, float(corrected(coupler, values, volts, top))] for volts, _ in coupler.transfer
    ]
    changes["transfer"] = points
    _, line = measurement.setup.wiring.find(OnPair.of(measurement).coupler, BasebandPortSettings)
    # It rested where it was off, and goes on doing so. A bias tee would block that level.
    if not coupler.idle_rabi and not line.bias_tee:
        volts, couplings = np.array(sorted(points, key=lambda point: point[1])).T
        changes["idle_voltage"] = float(np.interp(0, couplings, volts))
    return changes


ROUTINE = Routine("chevron", Options, plan, _fit, update, on_pair=True)
