"""The time of flight from the AWG to the digitiser."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from qeed_lab.calibration.options import TimeSpan
from qeed_lab.calibration.planning import plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import Tone, ToneOptions, traces_in
from qeed_lab.device.setup import QubitSettings
from qeed_lab.fitting.resonators.arrival import fit_arrival
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.acquiring import usual_echo
from qeed_lab.runs.player import Plan


class Options(ToneOptions):
    needs: ClassVar[str] = "raw traces"

    span: TimeSpan = None
    """The longest flight to look for. By default, 1 us more than the station believes."""


def plan(target: Target, options: Options) -> Plan:
    """One trace of the usual tone."""
    Tone.checked(target, options)
    flight = max(target.qubit.time_of_flight, options.span or 0)
    return plan_of(
        target,
        [(target.gates("I"), {"state": 0})],
        options.shots,
        references=False,
        settings={"time_of_flight": flight},
        readings="traces",
    )


def fit(measurement: Measurement) -> Fit:
    echo = usual_echo(measurement.setup, measurement.subject)
    times, traces = traces_in(measurement)
    return fit_arrival(times, traces[0], echo.frequency, echo.duration)


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """To a whole nanosecond, and not at all within the error: a change voids the discriminator."""
    found = fit.values["time_of_flight"]
    if abs(found.value - now.time_of_flight) < found.error:
        return {}
    return {"time_of_flight": replace(found, value=max(float(np.round(found.value, 9)), 0.0))}


ROUTINE = Routine("time_of_flight", Options, plan, fit, update)
