"""The amplitude at which the resonator's response stops being linear."""

import math
from typing import Any

import numpy as np

from qeed_lab.calibration.options import PointCount, Shots
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.resonators.tone import (
    GENTLE,
    Tone,
    ToneOptions,
    VoltageSpan,
    plan_tones,
    port_limit,
    signals_in,
)
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.fitting.measured import require_every_point
from qeed_lab.fitting.resonators.onset import SILENT, fit_onset
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.units import show

_RANGE, _REPEATS = 20, 2
_LINEWIDTHS_AWAY = 5


class Options(ToneOptions):
    span: VoltageSpan = None
    """The strongest tone. By default, the most that the port can play."""
    points: PointCount = 24
    shots: Shots = 200

    def check_for(self, target: Any) -> None:
        super().check_for(target)
        if self.span and self.span > (limit := port_limit(target)):
            raise InputError(
                f"`span` is beyond the readout port's {show(limit, 'V', 3)}. Lower it."
            )


def plan(target: Target, options: Options) -> Plan:
    """Rising amplitudes on resonance, after a tone off resonance and some of next to nothing.

    The first shows the full signal, of which a dip leaves little, and the others show the offset.
    """
    tone, qubit = Tone.checked(target, options), target.qubit
    centre, top = qubit.resonator_frequency or tone.frequency, options.span or port_limit(target)
    away = math.copysign(_LINEWIDTHS_AWAY * (qubit.resonator_linewidth or 2e6), centre - tone.lo)
    amplitudes = np.geomspace(min(top / _RANGE, tone.amplitude / 3), top, options.points).tolist()
    tones = [(centre + away, min(tone.amplitude, top)), *[(centre, 1e-6)] * SILENT]
    tones += [(centre, each) for each in amplitudes]
    rows = [{"frequency": f, "amplitude": a} for f, a in tones for _ in range(_REPEATS)]
    return plan_tones(target, rows, options.shots, "signals")


def fit(measurement: Measurement) -> Fit:
    require_every_point(measurement)
    repeats = signals_in(measurement).reshape(-1, _REPEATS)
    amplitudes, signals = measurement.columns["amplitude"][::_REPEATS], repeats.mean(axis=1)
    # The median, since a disturbed qubit adds scatter of its own.
    scatter = np.median(np.abs(repeats[:, 0] - repeats[:, 1])) / math.sqrt(math.log(2))
    noise = max(float(scatter) / 2, 1e-9 * float(np.abs(signals).max()), 1e-60)
    signals = signals - signals[1 : 1 + SILENT].mean()
    passing = abs(signals[0]) / amplitudes[0]
    return fit_onset(amplitudes[1 + SILENT :], signals[1 + SILENT :], noise, passing)


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    if critical := fit.values.get("critical_amplitude"):
        return {"critical_amplitude": critical, "readout_amplitude": GENTLE * critical.value}
    linear, before = fit.values["linear_up_to"].value, now.critical_amplitude
    kept = before if before and before > linear else None
    return {"critical_amplitude": kept, "readout_amplitude": GENTLE * linear}


ROUTINE = Routine("resonator_power", Options, plan, fit, update, ignores_zz=True)
