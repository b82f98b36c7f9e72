"""The steps that get a spin's state out of a readout which tells only the parity of its pair.

With its partner in state 0, the parity is the spin's own state. A partner in state 1 is flipped
back first. For any other, a CNOT onto the spin makes the parity equal to the state that the spin
had. If both are asked for, the parity is read before that CNOT too, which gives the partner's.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import cast

from qeed_lab.compiler.basis_states import BasisStates
from qeed_lab.compiler.schedule import Decoding
from qeed_lab.device.blockade import check_partners
from qeed_lab.device.setup import Setup
from qeed_lab.errors import InputError, located
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import COMPOSED_GATES
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.sequence import Sequence, contents
from qeed_lab.sequences.steps import Measure, Point, Step, Steps, at, distinct_steps

PARITY = "parity"
"""The name of the first of the two readings that give both spins of a pair."""


def at_readout_points(setup: Setup) -> Setup:
    """With each qubit's calibrated level and window written into its shot steps."""
    check_partners(setup.qubits)
    moved = {
        name: own.model_copy(
            update={key: own.as_played(getattr(own, key)) for key in ("prepare", "measure")}
        )
        for name, own in setup.qubits.items()
        if own.readout_level is not None or own.readout_window is not None
    }
    return replace(setup, qubits={**setup.qubits, **moved}) if moved else setup


def reads_pairs(steps: Steps, setup: Setup) -> bool:
    return any(each.partner for each in setup.qubits.values()) or bool(_bare_parities(steps))


def _has_cnot(setup: Setup, spin: str, partner: str) -> bool:
    coupler = setup.couplers.get(setup.neighbours(spin).get(partner, ""))
    return bool(coupler and coupler.phases)


def named_readings(steps: Steps, setup: Setup) -> tuple[Steps, str]:
    """A `measure` of all leaves out the spins that rest, where reading them would take a CZ that is
    not calibrated. Gives the steps, and any note on that."""
    every, driven = list(distinct_steps(steps)), set[str]()
    for step in (each for each in every if not isinstance(each, Measure | kinds.Delay)):
        names = getattr(step, "qubits", None) or [getattr(step, "qubit", None)]
        with located(step.place):
            driven.update(map(setup.qubit_named, filter(None, names)))
    left = [
        name
        for name, own in setup.qubits.items()
        if own.partner and name not in driven and not _has_cnot(setup, name, own.partner)
    ]
    if not (left and driven and any(map(_is_of_all, every))):
        return steps, ""

    def named(step: Step) -> Step:
        if not (isinstance(step, Measure) and _is_of_all(step)):
            return step
        each = tuple(replace(step, measure=k) for k in setup.qubits if k not in left)
        return kinds.Choose(choose=0, cases=(each,), place=step.place)

    note = f"`measure` leaves out {', '.join(left)}: both spins of a pair are read through their CZ"
    return kinds.rewritten(steps, named, {}), note


def _is_of_all(step: Step) -> bool:
    return isinstance(step, Measure) and not (step.measure or step.qubit)


def parity_notes(sequence: Sequence, setup: Setup) -> list[str]:
    steps, paired = contents(sequence)[0], [k for k, own in setup.qubits.items() if own.partner]
    windows = (each for each in distinct_steps(steps) if isinstance(each, kinds.AcquireWindow))
    is_bare = paired and any(each.qubit in (None, *paired) for each in windows)
    return ["`acquire` gives a pair's parity, and `measure` a spin's state"] * bool(is_bare) + [
        f"{step.measure or step.qubit}'s result is its parity with {step.parity_with}: 1 is odd"
        for step in _bare_parities(steps)
        if not step.name
    ]


def _bare_parities(steps: Steps) -> list[Measure]:
    return [s for s in distinct_steps(steps) if isinstance(s, Measure) and s.parity_with]


class ParityReadings:
    """For one point of a sweep."""

    def __init__(self, setup: Setup, point: Point) -> None:
        self._setup, self._point = setup, point
        self._partners = {k: own.partner for k, own in setup.qubits.items() if own.partner}
        self._states = BasisStates(setup, self._partners, point)
        self._decoding: list[Decoding] = []

    def added_to(self, steps: Steps) -> tuple[Steps, tuple[Decoding, ...]]:
        """The steps with what the pairs need around each `measure`, and how to read the result."""
        return self._rewritten(steps, is_whole_shot=True), tuple(self._decoding)

    def _rewritten(self, steps: Steps, *, is_whole_shot: bool = False) -> Steps:
        found, undo = list[Step](), list[Step]()
        for name, group in groupby(self._unrolled(steps), _reading_of):
            found, undo = found + undo, []
            if name is None:
                found += map(self._followed, group)
                continue
            measures = cast(list[Measure], list(group))
            with located(measures[0].place):
                first, gates = self._around(measures)
            found += [*first, *gates, *measures]
            # Both gates are their own inverse. After them the shot goes on as it was written.
            undo = gates
        return tuple(found if is_whole_shot else found + undo)

    def _unrolled(self, steps: Steps) -> Iterator[Step]:
        for step in steps:
            if isinstance(step, kinds.Choose):
                yield from self._unrolled(step.cases[at(step.choose, self._point)])
            elif isinstance(step, kinds.Repeat) and _reads(step):
                for _ in range(at(step.repeat, self._point)):
                    yield from self._unrolled(step.steps)
            else:
                yield step

    def _followed(self, step: Step) -> Step:
        if isinstance(step, kinds.Parallel) and _reads(step):
            return replace(step, parallel=tuple(map(self._rewritten, step.parallel)))
        with located(step.place):
            if isinstance(step, kinds.Cliffords) and _reads(step):
                raise InputError("a pair cannot be read in `interleave`. Write the steps out.")
            self._states.follow(step)
        return step

    def _around(self, measures: list[Measure]) -> tuple[list[Step], list[Step]]:
        """Any first reading of the parity, and the gates that come before the one asked for."""
        self._states.wait()
        asked = [k for step in measures if not self._is_bare(step) for k in self._named(step)]
        first, gates = list[Step](), list[Step]()
        for spin, partner in self._partners.items():
            if spin not in asked or (partner in asked and asked.index(spin) < asked.index(partner)):
                continue
            if partner not in asked and (state := self._states.of(partner)) is not None:
                gates += [kinds.ApplyGate(gate=Gate.parse("X180"), qubit=partner)] * state
                continue
            self._check_has_cnot(spin, partner, partner in asked)
            gates.append(kinds.ApplyGate(gate=COMPOSED_GATES["CNOT"], qubits=(partner, spin)))
            if partner in asked:
                if measures[0].name:
                    raise InputError(
                        f"a named reading gives one of {partner} and {spin}, or their parity. "
                        "Measure one, or give `parity_with`."
                    )
                first.append(Measure(measure=partner, name=PARITY))
                self._decoding.append(Decoding(partner, ((PARITY, partner), ("", spin))))
        return first, _after_all(gates, asked + [self._partners.get(k, k) for k in asked])

    def _named(self, step: Measure) -> list[str]:
        name = step.measure or step.qubit
        return [self._setup.qubit_named(name)] if name else list(self._setup.qubits)

    def _is_bare(self, step: Measure) -> bool:
        if not step.parity_with:
            return False
        spin, other = map(self._setup.qubit_named, (step.measure or step.qubit, step.parity_with))
        if self._partners.get(spin) != other:
            pairs = "; ".join(f"{a} and {b}" for a, b in self._partners.items() if a < b)
            raise InputError(
                f"{spin} and {other} are not read as a pair. Choose from: {pairs or 'none'}."
            )
        return True

    def _check_has_cnot(self, spin: str, partner: str, is_both: bool) -> None:
        if not _has_cnot(self._setup, spin, partner):
            why = "both are asked for" if is_both else f"{partner} may not end in state 0 or 1"
            raise InputError(
                f"the readout gives only the parity of {partner} and {spin}, and {why}. That needs "
                "their CZ: run `qeed calibrate tune_up_pair`. Or measure one of them and leave "
                "the other alone, or ask for the parity with `parity_with`."
            )


def _reading_of(step: Step) -> str | None:
    return step.name or "" if isinstance(step, Measure) else None


def _reads(step: Step) -> bool:
    return any(isinstance(each, Measure) for each in distinct_steps((step,)))


def _after_all(gates: list[Step], qubits: Iterable[str]) -> list[Step]:
    """Each qubit has its own clock, so a partner's gate would otherwise begin too early."""
    return [kinds.Barrier(barrier=tuple(dict.fromkeys(qubits))), *gates] if gates else []
