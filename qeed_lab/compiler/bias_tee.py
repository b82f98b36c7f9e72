"""Playing through a bias tee: a high pass, which droops in a shot and charges over many."""

import math
from collections.abc import Iterator

import numpy as np

from qeed_lab.compiler.baseband import Change
from qeed_lab.compiler.schedule import Envelope, Level
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.errors import InputError
from qeed_lab.units import show

# A held level rises in stairs, which an AWG can repeat. The sample sees it right to within these.
_RIPPLE, _LEAST_RIPPLE_VOLTS = 1e-3, 10e-6
_SHORTEST_STAIR = 32
_SHORTEST_DISCHARGE = 8


def through_bias_tee(
    changes: list[Change], port: BasebandPortSettings, end: int, rate: float
) -> tuple[list[Level | Envelope], int]:
    """The events that bring `changes` to the sample as they are, and the shot's new end.

    A pulse after `end` cancels the shot's area, and the output is raised by the capacitor's
    voltage throughout.
    """
    if not changes:
        return [], end
    name, changes = changes[0].port, changes + _discharge(changes, port, end)
    time_constant = (port.bias_tee or math.inf) * rate
    events, charge = list[Level | Envelope](), 0.0
    for change, held in _with_holds(changes):
        if len(samples := change.samples):
            raised = samples + (np.cumsum(samples) - samples / 2) / time_constant
            events.append(Level(name, change.start, 0, charge))
            events.append(Envelope(name, change.start, len(samples), raised))
            charge += float(samples.sum()) / time_constant
        first, slope = change.level + charge, change.level / time_constant
        charge += slope * held
        if abs(last := first + slope * held) > port.max_voltage:
            raise InputError(
                f"to hold {show(change.level, 'V')} for {show(held / rate, 's')} behind its "
                f"bias tee, {name} would reach {show(last, 'V')}, over its max_voltage of "
                f"{show(port.max_voltage, 'V')}. Shorten the level."
            )
        events += _rising(change, held, first, slope)
    finish = max(changes[-1].end, end)
    return [*events, Level(name, finish, 0, 0.0)], finish


def _with_holds(changes: list[Change]) -> Iterator[tuple[Change, int]]:
    """Each change, and for how many samples its level then stays."""
    for change, following in zip(changes, [*changes[1:], None], strict=True):
        yield change, following.start - change.end if following else 0


def _discharge(changes: list[Change], port: BasebandPortSettings, end: int) -> list[Change]:
    area = highest = 0.0
    for change, held in _with_holds(changes):
        area += float(change.samples.sum()) + change.level * held
        highest = max(
            highest, np.abs(change.samples).max(initial=0), abs(change.level) * bool(held)
        )
    if abs(area) < 1e-9:
        return []
    height = port.compensation_voltage or highest
    length = max(math.ceil(abs(area) / height), _SHORTEST_DISCHARGE)
    name, start, none = changes[0].port, max(end, changes[-1].end), np.zeros(0)
    return [Change(name, start, none, -area / length), Change(name, start + length, none, 0.0)]


def _rising(change: Change, held: int, first: float, slope: float) -> list[Level]:
    name, start = change.port, change.end
    if not slope or not held:
        return [Level(name, start, 0, first)]
    stair = int(2 * max(_RIPPLE * abs(change.level), _LEAST_RIPPLE_VOLTS) / abs(slope))
    if stair < _SHORTEST_STAIR:
        return [Level(name, start, 0, first), Level(name, start, held, first + slope * held)]
    return [
        Level(name, start + done, 0, first + slope * (done + min(stair, held - done) / 2))
        for done in range(0, held, stair)
    ]
