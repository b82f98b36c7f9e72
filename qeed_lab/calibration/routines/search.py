"""Looking for a qubit across the AWG's band, and telling its line from those that mimic it."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from qeed_lab.calibration.options import FrequencySpan, RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Routine, Target
from qeed_lab.device.blockade import is_partners_line
from qeed_lab.device.setup import QubitSettings
from qeed_lab.errors import InputError
from qeed_lab.files.schema import Measured
from qeed_lab.fitting.results import Fit
from qeed_lab.fitting.search import CHECKED_WIDTHS, POINTS_IN_A_WIDTH, Probed, fit_check, fit_search
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.measurement import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence
from qeed_lab.units import CARRIER, FACTOR

# With half or twice the gain that is believed, this still moves a quarter of the population.
_PROBE_DEGREES = 120
# The line of a cosine pulse is this wide over its duration.
_WIDTH = 1.44
_USABLE_BAND, _WIDEST_IF, _MOST_STEPS = 0.4, 400e6, 500

Frequency = Annotated[float | None, Measured(CARRIER)]


class ProbeOptions(RoutineOptions):
    shots: Shots = 400
    lo_frequency: Frequency = None
    """Where the port's source is put meanwhile. By default it stays."""
    probe_strength: Annotated[float, Measured(FACTOR)] = 1.0
    """Over that of the usual probe."""

    def check_for(self, target: Target) -> None:
        if self.lo_frequency is not None and not may_move_lo(target):
            raise InputError(
                f"{target.name}'s LO cannot be moved. That needs an IqPort with a `source` that "
                "serves no other qubit or port, and is not `fixed`."
            )


class SearchOptions(ProbeOptions):
    frequency: Frequency = None
    """The middle of the sweep. By default the LO."""
    span: FrequencySpan = None
    """How far it reaches either way. By default as far as the AWG's band."""


class CheckOptions(ProbeOptions):
    shots: Shots = 1000
    frequency: Frequency = None
    """Of the line. By default the qubit's."""


def may_move_lo(target: Target) -> bool:
    setup, name = target.setup, target.qubit.port
    sources = {key: getattr(port, "source", None) for key, port in setup.ports.items()}
    if not (own := sources.get(name or "")) or own.fixed:
        return False
    users = [port for each in setup.qubits.values() for port in (each.port, each.readout_port)]
    fed = [key for key, each in sources.items() if each and each.instrument == own.instrument]
    return users.count(name) == 1 and len(fed) == 1


def lo_can_be_set(bench: Bench, target: Target, lo: float) -> bool:
    if not may_move_lo(target):
        return False
    try:
        bench.sources[str(target.qubit.port)].check("frequency", lo)
    except InputError:
        return False
    return True


def lines_of(target: Target, found: Fit) -> list[float]:
    """Those of a search that may be this qubit's, the strongest first."""
    lines = (each.value for each in found.values.values())
    return [f for f in lines if not is_partners_line(target.setup.qubits, target.name, f)]


def line_width(target: Target) -> float:
    return _WIDTH / (2 * target.qubit.gate_duration)


def band(target: Target) -> float:
    """How far from the LO one search reaches."""
    step = line_width(target) / POINTS_IN_A_WIDTH
    return min(_USABLE_BAND * target.sample_rate, _WIDEST_IF, _MOST_STEPS * step)


def plan_search(target: Target, options: SearchOptions) -> Plan:
    """Both sides of the LO, so that a line and its image are seen together."""
    lo = options.lo_frequency or target.qubit.lo_frequency
    step = line_width(target) / POINTS_IN_A_WIDTH
    count = round(min(options.span or band(target), target.sample_rate, _MOST_STEPS * step) / step)
    swept = (options.frequency or lo) + step * np.arange(-count, count + 1)
    swept = swept[np.abs(swept - lo) < target.sample_rate / 2]
    return _plan(target, _cases(target, lo, swept, "long", options), lo, options.shots)


def plan_check(target: Target, options: CheckOptions) -> Plan:
    lo = options.lo_frequency or target.qubit.lo_frequency
    line = options.frequency or target.qubit.frequency
    reach = CHECKED_WIDTHS * POINTS_IN_A_WIDTH
    around = line + line_width(target) / POINTS_IN_A_WIDTH * np.arange(-reach, reach + 1)
    middle = around[reach - POINTS_IN_A_WIDTH : reach + POINTS_IN_A_WIDTH + 1]
    cases = _cases(target, lo, around, "long", options) + _cases(
        target, lo, middle, "short", options
    )
    return _plan(target, cases + _cases(target, lo, middle, "mirror", options), lo, options.shots)


def _cases(
    target: Target, lo: float, frequencies: np.ndarray, probe: str, options: ProbeOptions
) -> list[Case]:
    duration = target.qubit.gate_duration * (1 if probe == "short" else 2)
    degrees = _PROBE_DEGREES * options.probe_strength
    most = 180 * target.max_rabi * target.qubit.gate_duration
    pulse = target.probe(min(degrees, most), duration)
    sign = -1 if probe == "mirror" else 1
    return [
        (
            Sequence().play(pulse, qubit=target.name, drive_offset=sign * (f - lo)),
            {"frequency": f, "probe": probe},
        )
        for f in frequencies.tolist()
    ]


def _plan(target: Target, cases: list[Case], lo: float, shots: int) -> Plan:
    """The qubit is taken to be at the LO, so that each drive offset is an IF."""
    facts = Probed(width=line_width(target), lo_frequency=lo).to_data()
    plan = plan_of(target, cases, shots, references=False, units={"frequency": "Hz"}, options=facts)
    settings = {target.name: {"frequency": lo, "lo_frequency": lo}}
    if target.qubit.port and lo != target.qubit.lo_frequency:
        settings[target.qubit.port] = {"lo_frequency": lo}
    return replace(plan, settings=settings)


def update_check(fit: Fit, measurement: Measurement, now: QubitSettings) -> dict[str, Any]:
    """A frequency that agrees with the line was probably measured more finely, so it stays."""
    line, lo = fit.values["frequency"], Probed.of(measurement).lo_frequency
    changes = {"frequency": line.value} if abs(line.value - now.frequency) > line.error else {}
    return changes | ({"lo_frequency": lo} if lo != now.lo_frequency else {})


SEARCH = Routine("qubit_search", SearchOptions, plan_search, fit_search, ignores_zz=True)
CHECK = Routine("line_check", CheckOptions, plan_check, fit_check, update_check, ignores_zz=True)
