"""A chip at one duration: a template for each colour of its graph, refined for each qubit."""

import math
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from qeed_lab.design.chip_request import Chip
from qeed_lab.design.layer_model import listeners
from qeed_lab.design.problem import Problem
from qeed_lab.design.set_errors import GATES, ONE_QUBIT, Group, Line, Member, Settled, settled
from qeed_lab.design.set_search import refined, sought
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.units import computed

SWEEPS = 6
# Up to this many qubits are refined as one problem, and more a colour at a time.
_MOST_TOGETHER = 5
_USUAL_HARMONICS = 14
# Slow noise adds up in amplitude while a qubit waits, which it may do for this many layers.
_IDLE_LAYERS = 20
# In rad over the pulse, for each colour and one more: more drive only makes wilder pulses.
_ROOMY_PEAK = 10.0


class Template(NamedTuple):
    """Gates for the weakest qubit of each colour, and their cost with the layout's floor."""

    layout: "Layout"
    group: Group
    cost: float


class Layout:
    def __init__(self, chip: Chip, duration: float) -> None:
        if chip.grid:
            duration = max(round(duration / chip.grid), 1) * chip.grid
        self.chip, self.duration, self._scale = chip, duration, math.tau * duration
        self.floor = sum(each.decay_error(duration) for each in chip.requests.values()) / ONE_QUBIT
        """The process infidelity of a layer that no gates can remove."""
        self._slack = max(chip.target, self.floor / len(chip.requests)) or 1e-5
        """An error that is small beside this does not matter."""
        self.colours = self._coloured()
        self.colour_count = max(self.colours.values()) + 1
        self._members = {name: self._member(name) for name in chip.requests}

    def _coloured(self) -> dict[str, int]:
        """Brelaz's rule, which takes two colours wherever two will do. Weak ZZ is left out."""
        strong = {
            name: [q for q, zz in own.items() if (zz * self._scale / 4) ** 2 > self._slack / 4]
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

    def _member(self, name: str, most_rabi: float = math.inf, notches: bool = True) -> Member:
        """In a template, `notches` at the neighbours' lines stand for what an exchange adds."""
        chip, request = self.chip, self.chip.requests[name]
        roomy = _ROOMY_PEAK * (self.colour_count + 1) / self._scale + 2 * request.reach
        capped = request.model_copy(update={"max_rabi": min(request.usable_rabi, roomy, most_rabi)})
        problem = Problem(capped, self.duration)
        usual = min(math.ceil((problem.peak or 0) / 2.5) + 3, _USUAL_HARMONICS)
        harmonics = min(request.harmonics or usual, problem.most_harmonics)
        problem = problem.with_series(harmonics=harmonics, free_z=request.virtual_z is not False)
        lines = []
        exchanged = [(q, each.share) for q, each in chip.exchanges[name].items()]
        for other, share in [*chip.reached[name].items(), *exchanged * notches]:
            reached, distance = chip.requests[other], chip.distance(name, other)
            width = self._scale * min(reached.usable_rabi, roomy)
            for above in (0.0, reached.anharmonicity) if reached.anharmonicity else (0.0,):
                lines.append(Line(self._scale * (distance + above), width, share))
        return Member(problem, np.zeros((GATES, problem.ansatz.size)), False, tuple(lines))

    def _standing_for(self, losses: dict[str, float]) -> Member:
        """The weakest of these qubits. With noise, it gets that of the one nearest their mean."""
        weakest = min(losses, key=lambda name: _peak(self._members[name]))
        mean = sum(losses.values()) / len(losses)
        if self.chip.target or not mean:
            return self._members[weakest]
        usual = max([weakest, *losses], key=lambda k: min(losses[k], mean) / max(losses[k], mean))
        return self._member(usual, self.chip.requests[weakest].usable_rabi)

    def template(
        self, seed: int = 0, hopeless: float = math.inf, earlier: Template | None = None
    ) -> Template:
        """The search is cut short if the cost stays over `hopeless`."""
        by_colour: list[dict[str, float]] = [{} for _ in range(self.colour_count)]
        for name, member in self._members.items():
            by_colour[self.colours[name]][name] = _loss_of_a_wait(member.problem)
        losses = [max(own.values()) for own in by_colour]
        tolerated = self._slack / 2 / (1 if self.chip.target else _IDLE_LAYERS)
        waiting = int(np.argmin(losses)) if min(losses) < tolerated else None
        members = tuple(
            replace(self._standing_for(own), waits=colour == waiting, count=len(own))
            for colour, own in enumerate(by_colour)
        )
        strengths = defaultdict(list)
        for pair, zz in self.chip.couplings.items():
            one, two = sorted(self.colours[name] for name in pair)
            if one != two:
                strengths[one, two].append((self._scale * zz) ** 2)
        typical = np.max if self.chip.target else np.mean
        edges = tuple((*pair, math.sqrt(typical(own))) for pair, own in strengths.items())
        group = Group(members, edges, repeats=tuple(map(len, strengths.values())))
        start = earlier.group if earlier and earlier.layout.colours == self.colours else None
        group, cost = sought(group, seed, self._slack / 100, hopeless, start)
        return Template(self, group, cost + self.floor)

    def sweeps(self, template: Template, executor: Executor | None) -> Iterator[dict[str, GateSet]]:
        """Ever better sets for all qubits.

        A qubit that is too unlike its template to meet the target gets a search of its own.
        """
        members = {}
        for name in self._members:
            own = self._member(name, notches=False)
            model = template.group.members[self.colours[name]]
            members[name] = replace(own, waits=model.waits).like(model)
        is_small, target = len(members) <= _MOST_TOGETHER, self.chip.target
        for sweep in range(SWEEPS):
            if (sweep and not any(self.chip.exchanges.values())) or not is_small:
                is_hopeful = sweep and template.cost < target
                tolerated = target if is_hopeful else math.inf
                refine = partial(_refined_alone, sweep, self._slack / (2 + sweep), tolerated)
                known = {name: settled(member) for name, member in members.items()}
                # Qubits of one colour share no strong coupling, so each can be refined by itself.
                for colour in range(self.colour_count):
                    names = [name for name in members if self.colours[name] == colour]
                    groups = [self._group([name], members, known) for name in names]
                    found = (executor.map if executor else map)(refine, groups)
                    for name, each in zip(names, found, strict=True):
                        members[name], known[name] = each
            if is_small:
                group = refined(self._group(list(members), members, {}), self._slack / 100)[0]
                members = dict(zip(members, group.members, strict=True))
            yield (sets := self._sets(members))
            if any(self.chip.reached.values()):
                # A shape is in rad per duration, and noise asks for the mean over their gates.
                scale = self._scale * (1 if target else math.sqrt(GATES))
                for name, parts in listeners(self.chip, sets).items():
                    members[name] = replace(members[name], listeners=parts / scale)
            elif is_small and template.cost > target:
                return

    def _group(
        self, names: list[str], members: dict[str, Member], known: dict[str, Settled]
    ) -> Group:
        """These qubits, among neighbours that stay as they are `known`."""
        neighbours = self.chip.neighbours
        order = list(dict.fromkeys([*names, *(q for name in names for q in neighbours[name])]))
        edges = tuple(
            (index, order.index(other), self._scale * zz)
            for index, name in enumerate(names)
            for other, zz in neighbours[name].items()
            if order.index(other) > index
        )
        fixed = tuple(known[name] for name in order[len(names) :])
        found = (self.chip.exchanges[order[i]].get(order[j]) for i, j, _ in edges)
        exchanges = tuple((edge, each) for edge, each in enumerate(found) if each)
        return Group(tuple(members[name] for name in names), edges, fixed, exchanges=exchanges)

    def _sets(self, members: dict[str, Member]) -> dict[str, GateSet]:
        every = np.concatenate([member.coefficients.ravel() for member in members.values()])
        sets, digest = {}, sha256(every.tobytes()).hexdigest()[:8]
        for name, member in members.items():
            rows = list(zip(SET_GATES.items(), member.coefficients, strict=True))[member.waits :]
            facts: dict[str, float | str] = {"qubit": name}
            facts |= {f"zz_to_{other}_Hz": zz for other, zz in self.chip.neighbours[name].items()}
            gates = {
                key: member.problem.with_gate(gate).pulse(row, **facts) for (key, gate), row in rows
            }
            with computed():
                sets[name] = GateSet(gates=gates, centre=self.chip.centre(name), design=digest)
        return sets


def _refined_alone(
    seed: int, enough: float, tolerated: float, group: Group
) -> tuple[Member, Settled]:
    best, cost = refined(group, enough)
    if cost > tolerated:
        fresh, least = sought(group, seed, enough, cost, None)
        best = fresh if least < cost else best
    return best.members[0], settled(best.members[0])


def _peak(member: Member) -> float:
    return member.problem.peak or 0.0


def _loss_of_a_wait(problem: Problem) -> float:
    static = problem.detuning / (3 if problem.request.has_noise else 1)
    return (static**2 + (0 if problem.modes is None else (problem.modes[:, 0] ** 2).sum())) / 4
