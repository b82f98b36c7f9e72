"""The plateau routine: gate fidelity against drive offset and amplitude, from six states."""

import math
from typing import Annotated, Any

from qeed_lab.calibration.options import AnyPulse, FrequencySpan, RoutineOptions
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.calibration.routines.states import CARDINAL_STATES, prepared, returned
from qeed_lab.device.setup import QubitSettings
from qeed_lab.files.schema import whole
from qeed_lab.fitting.facts import ScanPulses
from qeed_lab.fitting.plateaus.fitting import fit_scans
from qeed_lab.fitting.plateaus.scans import REFERENCE, scan_of_measurement
from qeed_lab.fitting.results import Fit
from qeed_lab.pulses import Gate, Pulse, load_pulse
from qeed_lab.pulses.library import plain_rival
from qeed_lab.runs.measurement import Measurement, believed_qubit
from qeed_lab.runs.player import Plan

_SCALES = (0.85, 0.88, 0.91, 0.94, 0.97, 1.03, 1.06, 1.09, 1.12, 1.15)
_SPAN_OVER_PEAK = 0.5
_REFERENCE_REPEATS = 3


OffsetCount = Annotated[int, whole(3, 1001)]


class Options(RoutineOptions):
    pulse: AnyPulse = None
    span: FrequencySpan = None
    points: OffsetCount = 31


def plan(target: Target, options: Options) -> Plan:
    """`pulse` beside a cosine pulse of its peak, at `points` offsets within +-`span`."""
    cases, facts = scan_cases(target, options.pulse, options.span, options.points)
    units = {"drive_offset": "Hz"}
    return plan_of(target, cases, options.shots, references=False, units=units, options=facts)


def scan_cases(
    target: Target, pulse: Pulse | None, span: float | None, points: int
) -> tuple[list[Case], dict[str, Any]]:
    pulses = pulse_and_rival(target, pulse)
    reach = span or _SPAN_OVER_PEAK * pulses[0].max_rabi
    half = points // 2
    cross = [(reach * k / half, 1.0) for k in range(-half, half + 1)]
    cross += [(0.0, scale) for scale in _SCALES]
    named = named_pulses(pulses)
    cases, rows = [], []
    for name, each in named.items():
        for state in CARDINAL_STATES:
            before, after = prepared(state, target.name), returned(state, each.gate, target.name)
            for offset, scale in cross:
                played = before.play(each, qubit=target.name, drive_offset=offset, amplitude=scale)
                cases.append(played.then(after))
                rows.append((name, state, offset, scale))
    for state in [*CARDINAL_STATES] * _REFERENCE_REPEATS:
        cases.append(prepared(state, target.name))
        rows.append((REFERENCE, state, 0.0, 1.0))
    columns = "pulse", "state", "drive_offset", "amplitude_scale"
    described = [dict(zip(columns, row, strict=True)) for row in rows]
    return list(zip(cases, described, strict=True)), ScanPulses(pulses=named).to_data()


def pulse_and_rival(target: Target, pulse: Pulse | None) -> list[Pulse]:
    """By default R1_pi, with the peak of the qubit's own X180."""
    anharmonicity = target.qubit.anharmonicity
    if pulse is None:
        own = target.qubit.gate_pulse(Gate.parse("X180"))[0].max_rabi
        peak = min(own, 0.98 * target.max_rabi / max(_SCALES))
        drag = 0.5 if anharmonicity else None
        pulse = load_pulse("R1_pi", max_rabi=peak, drag=drag, anharmonicity=anharmonicity)
    robust = pulse.on_grid(target.sample_rate)
    rival = plain_rival(robust, anharmonicity)
    if rival is None:
        return [robust]
    samples = math.ceil(rival.duration * target.sample_rate - 1e-6)
    return [robust, rival.rescaled(duration=samples / target.sample_rate)]


def named_pulses(pulses: list[Pulse]) -> dict[str, Pulse]:
    taken = {REFERENCE, *(each.name for each in pulses[1:])}
    first = pulses[0].name + (" (tested)" if pulses[0].name in taken else "")
    return {first: pulses[0]} | {each.name: each for each in pulses[1:]}


def fit(measurement: Measurement) -> Fit:
    return fit_scans([scan_of_measurement(measurement)], on_evidence=["frequency_noise"])


def update(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    then = believed_qubit(measurement)
    return {
        "frequency": fit.values["frequency_offset"].plus(then.frequency),
        "rabi_per_volt": fit.values["gain"].times(then.rabi_per_volt),
    }


ROUTINE = Routine("plateau", Options, plan, fit, update)
