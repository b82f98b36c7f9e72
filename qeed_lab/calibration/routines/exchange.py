"""The exchange against the barrier's volts, from the conditional phase of smooth pulses."""

import math
from typing import Annotated, Any

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.calibration.routines.pair_echoes import double_echoes, echo_plan
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.pairs.echoes import Echoes, fit_exchange, top_exchange, true_exchange
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Gate, Pulse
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
        if target.coupler.kind != "exchange" or not target.coupler.channel:
            raise InputError(
                f"`exchange` needs an exchange with a barrier, which {target.name} is not. "
                "`chevron` measures a coupler."
            )


def usable_peak(pair: Pair) -> float:
    """`max_rabi`, or as much as the barrier's port allows. It counts from J at rest."""
    coupler = pair.coupler
    reach = max(float(coupler.coupling_at(volts)) for volts in pair.coupling_volts)
    if reach < 2 * coupler.idle_rabi:
        raise InputError(
            f"within its port's limit, the barrier takes J only to {show(reach, 'Hz')}. Raise the "
            "port's `max_voltage` or its channel's `amplitude`."
        )
    return min(coupler.max_rabi, _ROOM * (reach - coupler.idle_rabi))


def plan(pair: Pair, options: Options) -> Plan:
    top = options.peak or usable_peak(pair)
    cases: list[Case] = [*double_echoes(pair, Sequence(), {"duration": 0.0, "peak": top})]
    for duration in pair.first.on_grid([periods / top for periods in _PERIODS]):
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
