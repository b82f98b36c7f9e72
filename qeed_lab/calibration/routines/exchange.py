"""The exchange against the barrier's volts, from the conditional phase of smooth pulses."""

import math
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.diagonal_gates import check_has_cz
from qeed_lab.calibration.routines.pair_echoes import double_echoes, echo_plan
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.pairs.echoes import Echoes, fit_exchange, top_exchange, true_exchange
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.pair_gates import CZ
from qeed_lab.pulses.shapes import Cosine
from qeed_lab.runs.measurement import Measurement, believed_coupler
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import RABI, show

# Shares of the highest pulse, and durations in periods of its J.
_PEAKS, _PERIODS = (0.2, 0.5, 1.0), (0.7, 1.4, 3.0)
# Tuning raises a gate's amplitude when the barrier's gain falls, so it needs room under the limit.
_ROOM = 0.8


class Options(RoutineOptions):
    shots: Shots = 200
    peak: Annotated[float | None, Measured(RABI)] = None
    """The highest believed J, on top of that at rest. By default it is that of a gate."""

    def check_for(self, target: Any) -> None:
        check_has_cz(target)
        if target.coupler.has_flux_cz:
            raise InputError(f"{target.name} is a fixed coupling. `chevron` measures its g.")
        if target.coupler.has_swaps:
            raise InputError(
                f"{target.name}'s pulses bring its spins into resonance, where J gives no "
                "conditional phase. `chevron` measures its curve."
            )


def usable_peak(pair: Pair) -> float:
    """`max_rabi` or the listed CZ's, if the barrier's port allows. It counts from J at rest."""
    coupler = pair.coupler
    ends = np.clip(pair.coupling_volts, -coupler.max_voltage, coupler.max_voltage)
    reach = float(coupler.coupling_at(ends).max())
    if reach < 2 * coupler.idle_rabi:
        raise InputError(
            f"within its port's limit, the barrier takes J only to {show(reach, 'Hz')}. Raise the "
            "port's `max_voltage` or its channel's `amplitude`."
        )
    wanted = coupler.max_rabi or coupler.gate_pulse(CZ).max_rabi
    return min(wanted, _ROOM * (reach - coupler.idle_rabi))


def plan(pair: Pair, options: Options) -> Plan:
    options.check_for(pair)
    top, setup = options.peak or usable_peak(pair), pair.first.setup
    barrier = setup.timings[setup.awg_of(pair.name)]
    cases: list[Case] = [*double_echoes(pair, Sequence(), {"duration": 0.0, "peak": top})]
    for duration in (barrier.played(periods / top) for periods in _PERIODS):
        for peak in (share * top for share in _PEAKS):
            shape = Cosine(angle=math.pi * peak * duration)
            pulse = Pulse(gate=Gate.parse("I"), duration=duration, shape=shape)
            half = Sequence().play(pulse, qubits=pair.names)
            cases += double_echoes(pair, half, {"duration": duration, "peak": peak})
    facts, units = Echoes(watched=pair.first.name), {"duration": "s", "peak": "Hz"}
    return echo_plan(pair, cases, options.shots, facts, units=units)


def update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    if not (table := believed_coupler(measurement).transfer):
        return {name: fit.values[name] for name in ("e_fold", "residual")}
    values, top = {k: each.value for k, each in fit.values.items()}, top_exchange(measurement)
    return {"transfer": [[v, float(true_exchange(j, values, top))] for v, j in table]}


ROUTINE = Routine("exchange", Options, plan, fit_exchange, update, on_pair=True)
