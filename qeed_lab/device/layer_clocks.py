"""Which qubits play their gate sets on a common clock."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError
from qeed_lab.pulses.pulse import whole_samples
from qeed_lab.units import show

_REMEDY = "Run `qeed calibrate --robust`, or give both their sets from one `qeed design-chip`"

# Tuning moves a centre a little, so only a larger distance shows a mistake.
_OFF_CENTRE = 50e3
_OTHER_ANHARMONICITY = 10e6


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
    """A note on each set that was not made for its qubit, its couplings or its neighbours."""
    for name in setup.qubits:
        if cause := _made_for_another(setup, name):
            yield (
                f"the gate set of {name} {cause}. Check that the file is this qubit's, or make new "
                "sets with `qeed calibrate --robust` or `qeed design-chip --station`"
            )
    for coupler in setup.couplers.values():
        first, second = sorted(coupler.qubits, key=lambda name: not setup.qubits[name].gate_set)
        own, other = (setup.qubits[name].gate_set for name in (first, second))
        if own and not other:
            cause = f"{first} has a gate set and its neighbour {second} has none"
        elif own and other and own.design != other.design:
            cause = f"the gate sets of {first} and {second} come from different designs"
        elif own and own == other and own.design not in ("", "plain"):
            cause = f"{first} and {second} have the same gate set"
        else:
            continue
        yield f"{cause}, so their gates are not robust when played together. {_REMEDY}"


def _made_for_another(setup: Setup, name: str) -> str:
    qubit = setup.qubits[name]
    if not (own := qubit.gate_set) or not own.design:
        return ""
    made_for, actual = own.gates["X180"].anharmonicity, qubit.anharmonicity
    if made_for and actual and abs(made_for - actual) > _OTHER_ANHARMONICITY:
        return (
            f"was made for an anharmonicity of {show(made_for, 'Hz')}, but the qubit's is "
            f"{show(actual, 'Hz')}"
        )
    middle = sum(setup.couplers[each].expected_zz for each in setup.neighbours(name).values()) / 2
    if middle and abs(own.centre - middle) > max(abs(middle) / 3, _OFF_CENTRE):
        return (
            f"has its centre, the middle of the ZZ range, at {show(own.centre, 'Hz')}, but its "
            f"couplings put that middle at {show(middle, 'Hz')}"
        )
    return ""


def unknown_shifts(setup: Setup) -> Iterator[str]:
    """Notes on what the compiler would follow within a set's pulses, if it were measured."""
    with_sets = {name: each for name, each in setup.qubits.items() if each.gate_set}
    if spins := [k for k, q in with_sets.items() if not q.anharmonicity and q.heat_shift is None]:
        yield (
            f"the heat shift of {', '.join(spins)} is not known, and can spoil a gate set. Run "
            "`qeed calibrate heating`, or state `heat_shift: 0`"
        )
    ports = [setup.carriers[name].port for name in setup.qubits]
    if sharing := [
        name
        for name, each in with_sets.items()
        if ports.count(setup.carriers[name].port) > 1 and not each.stark_shifts
    ]:
        yield (
            f"the Stark shifts of {', '.join(sharing)} on a shared line are not known, and can "
            "spoil a gate set. Run `qeed calibrate stark_phases`"
        )
