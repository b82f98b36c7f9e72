"""CPMG and XY8 as waits and gates."""

import math
from collections.abc import Iterator

from qeed_lab.errors import InputError
from qeed_lab.pulses import Gate
from qeed_lab.sequences.steps import ApplyGate, Decoupling, Delay, Point, Step, at
from qeed_lab.units import show

FLIP = Gate.parse("X180")


def train(
    step: Decoupling, point: Point, qubit: str, time: float, flip: float, grid: float
) -> Iterator[Step]:
    """Evenly spaced flips within `time`. That, and one `flip`, last whole steps of the `grid`.

    Each flip has the same wait on both sides, so that a static detuning cancels however the
    spacing had to be rounded.
    """
    count, phase = step.flips(point), at(step.phase or 0.0, point)
    if (free := round((time - count * flip) / grid)) < 0:
        raise InputError(
            f"{count} flips of {qubit} take {show(count * flip, 's')}, which is more than the "
            f"`time` of {show(time, 's')}. Lengthen it, or play fewer."
        )
    flips = [
        ApplyGate(
            gate=FLIP, qubit=qubit, phase=phase + math.pi / 2 * "XY".index(axis), place=step.place
        )
        for axis in step.axes
    ]
    halves = 0
    for number in range(count):
        half = (2 * (number + 1) * (free // 2) + count) // (2 * count) - halves
        wait, halves = Delay(delay=half * grid, qubit=qubit), halves + half
        yield from (wait, flips[number % len(flips)], wait)
    yield Delay(delay=(free - 2 * halves) * grid, qubit=qubit)
