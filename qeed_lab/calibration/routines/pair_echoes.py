"""Echoes on one qubit of a chip, which slow noise neither biases nor blurs, and ZZ from them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from qeed_lab.calibration.options import RoutineOptions, Shots
from qeed_lab.calibration.planning import Case, plan_of
from qeed_lab.calibration.routine import Pair, Routine
from qeed_lab.device.couplers import CouplerSettings
from qeed_lab.fitting.pairs.echoes import Echoes, fit_zz_echo
from qeed_lab.fitting.results import Fit
from qeed_lab.runs import Measurement
from qeed_lab.runs.player import Plan
from qeed_lab.sequences import Sequence

_TURNS = (0, 120, 240)
_MOST_REPEATS = 8
# Each half of an echo lasts up to this share of T2, which is taken as this if it is not known.
_OF_T2, _UNKNOWN_T2 = 0.2, 10e-6
_LONGEST_WAIT = 4e-6


class Options(RoutineOptions):
    shots: Shots = 500


def echoes(
    watched: str, halves: tuple[Sequence, Sequence], row: Mapping[str, Any], *, flips: str = ""
) -> Iterator[Case]:
    """X180 parts the two halves. The qubit that `flips` takes one too, after the watched one."""
    quarter, middle = Sequence().gate("X90", qubit=watched), Sequence()
    for name in filter(None, (watched, flips)):
        middle = middle.barrier().gate("X180", qubit=name)
    steps = quarter.barrier().then(halves[0], middle).barrier().then(halves[1]).barrier()
    for turn in _TURNS:
        turned = steps.rz(f"{turn} deg", qubit=watched).then(quarter)
        yield turned.measure(watched), {**row, "turn": turn}


def double_echoes(pair: Pair, half: Sequence, row: Mapping[str, Any]) -> Iterator[Case]:
    """Both qubits are flipped, so that of all the phases of `half` only the conditional one stays.

    The second starts in 0 and in 1. Both take two quarter turns, so that they heat the chip alike.
    """
    first, second = pair.names
    for sign, last in (1, "X-90"), (-1, "X90"):
        start = pair.second.gates("X90", last).barrier()
        for steps, own in echoes(first, (half, half), {**row, "sign": sign}, flips=second):
            yield start.then(steps), own


def longest_half(pair: Pair, watched: str) -> float:
    return _OF_T2 * (pair.first.setup.qubits[watched].t2 or _UNKNOWN_T2)


def repeats_within(longest: float, duration: float) -> list[int]:
    """Few enough to last. The steps between them are small, so that whole turns are told."""
    most = min(max(math.floor(longest / duration + 1e-9), 2), _MOST_REPEATS)
    return sorted({1, max(round(most**0.5), 2), most})


def echo_plan(pair: Pair, cases: Iterable[Case], shots: int, facts: Echoes, **rest: Any) -> Plan:
    return plan_of(pair, cases, shots, measures=False, options=facts.to_data(), **rest)


def plan_zz(pair: Pair, options: Options) -> Plan:
    watched = pair.first.name
    longest = min(longest_half(pair, watched), _LONGEST_WAIT)
    # The shortest wait tells the ZZ apart within the believed size, on either side of it.
    reach = max(abs(pair.coupler.expected_zz), 1.0)
    (unit,) = pair.first.on_grid(min(longest / _MOST_REPEATS, 0.5 / reach))
    cases = [
        case
        for count in (0, *repeats_within(_MOST_REPEATS, 1))
        for case in double_echoes(pair, pair.first.wait(count * unit), {"repeats": count})
    ]
    return echo_plan(pair, cases, options.shots, Echoes(watched=watched, unit=unit))


def _update(fit: Fit, measurement: Measurement, now: CouplerSettings) -> dict[str, Any]:
    return {"zz": fit.values["zz"]}


ZZ = Routine("zz_echo", Options, plan_zz, fit_zz_echo, _update, on_pair=True)
