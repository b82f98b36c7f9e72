"""Playing through a bias tee: a high pass, which droops in a shot and charges over many."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qeed_lab.compiler.baseband import Change
from qeed_lab.compiler.schedule import Envelope, Level
from qeed_lab.device.ports import BasebandPortSettings
from qeed_lab.errors import InputError
from qeed_lab.units import show

# A held level rises in stairs, which an AWG can repeat. The sample sees it right to within these.
_RIPPLE, _LEAST_RIPPLE_VOLTS = 1e-3, 10e-6
# A virtual gate feels the stairs of several lines, so theirs are finer.
_RIPPLE_IN_A_MAP = 4e-4
_SHORTEST_STAIR = 32
_SHORTEST_DISCHARGE = 8


class InStep(NamedTuple):
    """The lines of a map share the samples of a discharge and of a stair, and check each output.

    With a `stair` of 0, a held level rises smoothly.
    """

    discharge: int
    stair: int
    check: Callable[[Change], None]


def stair_time(port: BasebandPortSettings) -> float:
    """The longest stair for a line of a map."""
    return 2 * _RIPPLE_IN_A_MAP * (port.bias_tee or math.inf)


def through_bias_tee(
    changes: list[Change],
    port: BasebandPortSettings,
    end: int,
    rate: float,
    in_step: InStep | None = None,
) -> tuple[list[Level | Envelope], int]:
    """The events that bring `changes` to the sample as they are, and the shot's new end.

    A pulse after `end` cancels the shot's area, and the output is raised by the capacitor's
    voltage throughout.
    """
    if not changes:
        return [], end
    length = in_step.discharge if in_step else discharge_length(changes, port)
    name, changes = changes[0].port, changes + _discharge(changes, end, length)
    time_constant = (port.bias_tee or math.inf) * rate
    events, charge = list[Level | Envelope](), 0.0
    for change, held in _with_holds(changes):
        if len(samples := change.samples):
            raised = samples + (np.cumsum(samples) - samples / 2) / time_constant
            if in_step:
                in_step.check(Change(name, change.start, raised + charge, 0.0))
            events.append(Level(name, change.start, 0, charge))
            events.append(Envelope(name, change.start, len(samples), raised))
            charge += float(samples.sum()) / time_constant
        first, slope = change.level + charge, change.level / time_constant
        charge += slope * held
        last = first + slope * held
        if in_step and held:
            # A step that ends the level is not to blame, so it is checked from its start.
            in_step.check(Change(name, change.end, change.samples[:0], last))
        elif not in_step and abs(last) > port.max_voltage:
            raise InputError(
                f"to hold {show(change.level, 'V')} for {show(held / rate, 's')} behind its "
                f"bias tee, {name} would reach {show(last, 'V')}, over its max_voltage of "
                f"{show(port.max_voltage, 'V')}. Shorten the level."
            )
        events += _rising(change, held, first, slope, in_step)
    finish = max(changes[-1].end, end)
    return [*events, Level(name, finish, 0, 0.0)], finish


def _with_holds(changes: list[Change]) -> Iterator[tuple[Change, int]]:
    """Each change, and for how many samples its level then stays."""
    for change, following in zip(changes, [*changes[1:], None], strict=True):
        yield change, following.start - change.end if following else 0


def _area(changes: list[Change]) -> float:
    area = 0.0
    for change, held in _with_holds(changes):
        area += (float(change.samples.sum()) if len(change.samples) else 0) + change.level * held
    return area if abs(area) >= 1e-9 else 0.0


def discharge_length(changes: list[Change], port: BasebandPortSettings) -> int:
    """The fewest samples in which a pulse can cancel the area of these changes."""
    if not (area := _area(changes)):
        return 0
    height = port.compensation_voltage or max(
        max(np.abs(each.samples).max() if len(each.samples) else 0, abs(each.level) * bool(held))
        for each, held in _with_holds(changes)
    )
    return max(math.ceil(abs(area) / height), _SHORTEST_DISCHARGE)


def _discharge(changes: list[Change], end: int, length: int) -> list[Change]:
    if not (area := _area(changes)):
        return []
    name, start, none = changes[0].port, max(end, changes[-1].end), np.zeros(0)
    return [Change(name, start, none, -area / length), Change(name, start + length, none, 0.0)]


def _rising(
    change: Change, held: int, first: float, slope: float, in_step: InStep | None
) -> list[Level]:
    name, start = change.port, change.end
    if not slope or not held:
        return [Level(name, start, 0, first)]
    stair = int(2 * max(_RIPPLE * abs(change.level), _LEAST_RIPPLE_VOLTS) / abs(slope))
    stair = in_step.stair if in_step else stair
    if stair < _SHORTEST_STAIR:
        return [Level(name, start, 0, first), Level(name, start, held, first + slope * held)]
    # The lines of a map step at the same moments, so that an AWG can repeat what lies between.
    edges = [0, *range(stair - start % stair if in_step else stair, held, stair), held]
    return [Level(name, start + a, 0, first + slope * ((a + b) / 2)) for a, b in pairwise(edges)]
