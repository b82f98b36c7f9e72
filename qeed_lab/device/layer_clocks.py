"""Which qubits play their gate sets on a common clock."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import show

_REMEDY = "Run `qeed calibrate --robust`, or give both their sets from one `qeed design-chip`"


class LayerClock(NamedTuple):
    """Each layer of these qubits lasts `ticks`."""

    qubits: tuple[str, ...]
    ticks: int


def layer_clocks(setup: Setup) -> dict[str, LayerClock]:
    """By qubit with a gate set. Couplings join them, and so does a line if the durations agree."""
    sets = {name: each.gate_set for name, each in setup.qubits.items() if each.gate_set}
    lines: dict[tuple[str, int], list[str]] = {}
    for name, own in sets.items():
        lines.setdefault((setup.carriers[name].port, round(own.duration * 1e12)), []).append(name)
    on_its_line = {name: line for line in lines.values() for name in line}
    clocks: dict[str, LayerClock] = {}
    for first in (name for name in sets if name not in clocks):
        found = {first}
        for name in (group := [first]):
            for other in (k for k in (*setup.neighbours(name), *on_its_line[name]) if k in sets):
                if not math.isclose(sets[name].duration, sets[other].duration, rel_tol=1e-6):
                    one, two = (show(sets[k].duration, "s", 6) for k in (name, other))
                    raise InputError(
                        f"{name} and {other} are coupled, but their gate sets last {one} and "
                        f"{two}, so they cannot play in layers. {_REMEDY}."
                    )
                if other not in found:
                    found.add(other)
                    group.append(other)
        ticks = _layer_ticks(setup, {setup.awg_of(name) for name in group}, sets[first].duration)
        clocks |= dict.fromkeys(group, LayerClock(tuple(group), ticks))
    return clocks


def _layer_ticks(setup: Setup, awgs: set[str], duration: float) -> int:
    """The longest that one of the AWGs needs for a gate."""
    return max(
        setup.timings[awg].slot(whole_samples(duration, setup.timings[awg].sample_rate))
        * setup.timebase.per_sample[awg]
        for awg in awgs
    )


def mismatched_sets(setup: Setup) -> Iterator[str]:
    """A note on each coupling whose two qubits' gates were not made for each other."""
    for coupler in setup.couplers.values():
        first, second = sorted(coupler.qubits, key=lambda name: not setup.qubits[name].gate_set)
        own, other = (setup.qubits[name].gate_set for name in (first, second))
        if own and not other:
            cause = f"{first} has a gate set and its neighbour {second} has none"
        elif own and other and own.design != other.design:
            cause = f"the gate sets of {first} and {second} come from different designs"
        else:
            continue
        yield f"{cause}, so their gates are not robust when played together. {_REMEDY}"
