"""Gate sets for a chip: a template for each colour of its graph, refined for each qubit."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qeed_lab.design.chip_request import Chip, Couplings, Qubits, options_by_qubit
from qeed_lab.design.layer_model import LayerErrors, errors_on
from qeed_lab.design.problem import Problem
from qeed_lab.design.set_errors import GATES, ONE_QUBIT, Group, Line, Member, settled
from qeed_lab.design.set_search import lifted, refined, sketches
from qeed_lab.design.verdict import Design
from qeed_lab.progress import Progress, as_progress
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.units import show

# Up to this many qubits are refined as one problem, and more a colour at a time.
_MOST_TOGETHER, _SWEEPS = 5, 6
# In cycles of the weakest qubit's peak.
_SHORTEST, _LONGEST, _LONGER = 0.7, 8.0, 1.25
_MOST_HARMONICS = 14


@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class ChipDesign(Mapping[str, dict[str, Design]]):
    """A gate set for each qubit, with checked errors. `chip["q0"]["X90"]` is a `Design`."""

    sets: dict[str, GateSet]
    """By qubit."""
    colours: dict[str, int]
    """Qubits of one colour have similar gates, and neighbours have different colours."""
    errors: LayerErrors
    """Of these sets on this chip."""
    target: float = 0.0
    """What every gate and pair of gates had to stay under. With noise there is none."""
    reason: str = ""
    """If the target was missed, what to relax."""

    @property
    def ok(self) -> bool:
        """Whether the target was met."""
        return not self.reason

    @property
    def duration(self) -> float:
        """Of every gate."""
        return next(iter(self.sets.values())).duration

    def __getitem__(self, qubit: str) -> dict[str, Design]:
        errors = self.errors.gates[qubit]
        return {
            gate: Design(pulse=pulse, worst_infidelity=errors[gate], reason=self.reason)
            for gate, pulse in self.sets[qubit].gates.items()
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self.sets)

    def __len__(self) -> int:
        return len(self.sets)

    def __repr__(self) -> str:
        missed = f", target missed: {self.reason}" if self.reason else ""
        return (
            f"<ChipDesign of {len(self)} qubits in {show(self.duration, 's')}, worst 1 - F = "
            f"{self.errors.worst:.2g}, of a layer {self.errors.layer:.2g}{missed}>"
        )

    def to_data(self) -> dict[str, Any]:
        """Plain data for JSON, in SI."""
        return {
            "ok": self.ok,
            "reason": self.reason or None,
            "duration_s": self.duration,
            "layer_error": self.errors.layer,
            "worst_infidelity": self.errors.worst,
            "qubits": {
                name: {
                    "colour": self.colours[name],
                    "centre_Hz": each.centre,
                    "max_rabi_Hz": max(pulse.max_rabi for pulse in each.gates.values()),
                    "error_in_a_layer": self.errors.qubits[name],
                }
                for name, each in self.sets.items()
            },
            "couplings": [
                {"qubits": list(pair), "worst_infidelity": max(errors.values())}
                for pair, errors in self.errors.pairs.items()
            ],
        }


def design_gate_sets(
    qubits: Qubits,
    couplings: Couplings | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **shared: Any,
) -> ChipDesign:
    """I, X90 and X180 of one duration for each qubit, which hold whatever its neighbours play."""
    chip, report = Chip.asked(options_by_qubit(qubits, shared), couplings), as_progress(progress)
    if chip.shared.duration:
        layout = _Layout(chip, chip.shared.duration)
        return layout.finished(layout.template(0, math.inf)[0], executor, report)
    cycle = 1 / min(each.max_rabi or 0 for each in chip.requests.values())
    duration, best, least = _SHORTEST * cycle, None, math.inf
    while duration < _LONGEST * cycle:
        layout = _Layout(chip, duration)
        if layout.floor > least or least < layout.target:
            break
        template, cost = layout.template(0, 3 * min(least, layout.target or math.inf))
        if cost + layout.floor < least:
            best, least = (layout, template), cost + layout.floor
        duration *= _LONGER
    assert best
    return best[0].finished(best[1], executor, report)


class _Layout:
    """A chip at one duration."""

    def __init__(self, chip: Chip, duration: float) -> None:
        if chip.grid:
            duration = max(round(duration / chip.grid), 1) * chip.grid
        self.chip, self.duration, self.scale = chip, duration, math.tau * duration
        requests = chip.requests.values()
        self.floor = sum(each.decay_error(duration) for each in requests) / ONE_QUBIT
        self.target = 0.0 if chip.shared.has_noise else chip.shared.threshold
        # What a qubit or a coupling may lose without it mattering.
        self.slack = max(self.target, self.floor / len(requests), 1e-6)
        self.colours = self._coloured()
        self.members = {name: self._member(name) for name in chip.requests}

    def _coloured(self) -> dict[str, int]:
        """Brelaz's rule, which takes two colours wherever two will do."""
        strong = {
            name: [q for q, zz in own.items() if (zz * self.scale / 4) ** 2 > self.slack / 4]
            for name, own in self.chip.neighbours.items()
        }
        colours: dict[str, int] = {}
        taken: dict[str, set[int]] = {name: set() for name in strong}
        while taken:
            name = max(taken, key=lambda each: (len(taken[each]), len(strong[each])))
            colours[name] = min(set(range(len(taken[name]) + 1)) - taken.pop(name))
            for other in strong[name]:
                taken.get(other, set()).add(colours[name])
        return {name: colours[name] for name in strong}

    def _member(self, name: str) -> Member:
        chip, request = self.chip, self.chip.requests[name]
        problem = Problem(request, self.duration)
        wanted = request.harmonics or min(math.ceil((problem.peak or 0) / 2.5) + 3, _MOST_HARMONICS)
        problem = problem.with_series(
            harmonics=min(wanted, problem.most_harmonics), free_z=request.virtual_z is not False
        )
        lines = []
        for other, share in chip.reached[name].items():
            reached, distance = chip.requests[other], chip.distance(name, other)
            width = self.scale * (reached.max_rabi or 0)
            for above in (0.0, reached.anharmonicity) if reached.anharmonicity else (0.0,):
                lines.append(Line(self.scale * (distance + above), width, share))
        return Member(problem, np.zeros((GATES, problem.ansatz.size)), False, tuple(lines))

    def _loss_of_a_wait(self, name: str) -> float:
        problem = self.members[name].problem
        static = problem.detuning / (3 if problem.request.has_noise else 1)
        return (static**2 + (0 if problem.modes is None else (problem.modes[:, 0] ** 2).sum())) / 4

    def template(self, seed: int, hopeless: float) -> tuple[Group, float]:
        """Gates for a middling qubit of each colour, and their cost."""
        by_colour: list[list[str]] = [[] for _ in range(max(self.colours.values()) + 1)]
        for name in sorted(self.members, key=lambda q: self.members[q].problem.peak or 0):
            by_colour[self.colours[name]].append(name)
        losses = [max(map(self._loss_of_a_wait, names)) for names in by_colour]
        waiting = int(np.argmin(losses)) if min(losses) < self.slack / 2 else None
        members = tuple(
            replace(self.members[names[len(names) // 2]], waits=k == waiting, count=len(names))
            for k, names in enumerate(by_colour)
        )
        strengths: dict[tuple[int, int], float] = {}
        combined = math.hypot if self.chip.shared.has_noise else max
        for pair, zz in self.chip.couplings.items():
            one, two = sorted(self.colours[name] for name in pair)
            if one != two:
                strengths[one, two] = combined(strengths.get((one, two), 0.0), abs(zz))
        group = Group(members, tuple((i, j, self.scale * zz) for (i, j), zz in strengths.items()))
        sketched, cost = sketches(group, seed, 10 * hopeless)
        return lifted(group, sketched if cost < 10 * hopeless else sketched[:1], self.target / 10)

    def finished(self, template: Group, executor: Executor | None, report: Progress) -> ChipDesign:
        members = {}
        for name, own in self.members.items():
            model = template.members[self.colours[name]]
            harmonics = max(own.problem.ansatz.harmonics, model.problem.ansatz.harmonics)
            problem = own.problem.with_series(harmonics=harmonics)
            members[name] = replace(model.on(problem), lines=own.lines, count=1.0)
        refine = partial(refined, enough=self.target / 2)
        if len(members) <= _MOST_TOGETHER:
            group = refine(self._group(list(members), members, {}))
            return self._checked(dict(zip(members, group.members, strict=True)))
        for sweep in range(_SWEEPS):
            report("refining gate sets", sweep, _SWEEPS)
            for colour in range(len(template.members)):
                known = {name: settled(member) for name, member in members.items()}
                names = [name for name in members if self.colours[name] == colour]
                groups = [self._group([name], members, known) for name in names]
                found = (executor.map if executor else map)(refine, groups)
                members |= {q: group.members[0] for q, group in zip(names, found, strict=True)}
            design = self._checked(members)
            if design.ok and (self.target or sweep):
                break
        report("refining gate sets", _SWEEPS, _SWEEPS)
        return design

    def _group(self, names: list[str], members: dict[str, Member], known: dict[str, Any]) -> Group:
        """These qubits, among neighbours that stay as they are `known`."""
        neighbours = self.chip.neighbours
        order = list(dict.fromkeys([*names, *(q for name in names for q in neighbours[name])]))
        edges = tuple(
            (index, order.index(other), self.scale * zz)
            for index, name in enumerate(names)
            for other, zz in neighbours[name].items()
            if order.index(other) > index
        )
        fixed = tuple(known[name] for name in order[len(names) :])
        return Group(tuple(members[name] for name in names), edges, fixed)

    def _checked(self, members: dict[str, Member]) -> ChipDesign:
        sets = {}
        for name, member in members.items():
            rows = list(zip(SET_GATES.items(), member.coefficients, strict=True))[member.waits :]
            gates = {key: member.problem.with_gate(gate).pulse(row) for (key, gate), row in rows}
            sets[name] = GateSet(gates=gates, centre=self.chip.centre(name))
        errors, reason = errors_on(self.chip, sets), ""
        if self.target and errors.worst >= self.target:
            reason = f"the worst 1 - F is {errors.worst:.3g}, not under {self.target:g}"
        return ChipDesign(
            sets=sets, colours=self.colours, errors=errors, target=self.target, reason=reason
        )
