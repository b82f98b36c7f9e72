"""The errors of several qubits' gate sets played together, with their derivatives.

Losses are process infidelities, which add up over independent errors. Units are those of
`gate_errors`. A coupling adds zz times the integral of the product of two gates' tangents.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qeed_lab.design.exchange import Exchange, ExchangeErrors
from qeed_lab.design.gate_errors import Conditions, GateErrors, Tangents, cosine_values
from qeed_lab.design.problem import Problem
from qeed_lab.design.ranges import chebyshev, gaussian_nodes
from qeed_lab.design.search import penalties_for, stepping_for
from qeed_lab.design.solver import LimitPenalties, power_mean
from qeed_lab.pulses.gate_sets import SET_GATES
from qeed_lab.pulses.shapes import Complexes, Reals

GATES = len(SET_GATES)
# 1 - F over the process infidelity, for one qubit and for two.
ONE_QUBIT, TWO_QUBITS = 2 / 3, 4 / 5
_TARGETS = np.array([gate.unitary for gate in SET_GATES.values()])
# In rad over the pulse: below this a static detuning needs no conditions of its own.
_FIRST_ORDER = 0.2
_SPECTRUM_POINTS = 2048
# Idles and echoes repeat I and X180, so what ZZ leaves between those adds up in amplitude. It
# counts this many times, as it does in each layer of a run of that length.
_IN_A_ROW = 8
_IS_REPEATED = np.array([name != "X90" for name in SET_GATES])
_PAIR_WEIGHTS = np.where(np.outer(_IS_REPEATED, _IS_REPEATED), _IN_A_ROW, 1).ravel()
_VALUES, _LEVI_CIVITA = cosine_values(), np.cross(np.eye(3)[:, None], np.eye(3))


class Line(NamedTuple):
    """A transition of another qubit that the drive reaches. That qubit's own drive widens it."""

    offset: float
    width: float
    share: float


@dataclass(frozen=True, eq=False)
class Member:
    """A qubit with (gates, size) coefficients, which may stand for `count` similar ones."""

    problem: Problem
    coefficients: Reals
    waits: bool
    """Its I is a plain wait."""
    lines: tuple[Line, ...] = ()
    count: float = 1.0
    listeners: Complexes | None = None
    """(parts, steps): how the qubits on those lines take a shape, once their gates are known."""

    def on(self, problem: Problem) -> "Member":
        """With the nearest pulses in another problem."""
        return replace(self, problem=problem).like(self)

    def like(self, other: "Member") -> "Member":
        """With the nearest pulses to another's."""
        own, theirs = (replace(each.problem.ansatz, drag=0.0) for each in (self, other))
        u = np.linspace(0, 1, 8 * max(own.terms, theirs.terms))
        coefficients = own.nearest(u, other.coefficients @ theirs.basis(u).T)
        if own.free_z:
            coefficients[:, -1] = other.coefficients[:, -1]
        coefficients[: self.waits] = 0
        return replace(self, coefficients=coefficients)


class Settled(NamedTuple):
    """What a neighbour needs to know of gates that stay as they are."""

    losses: Reals
    tangents: Reals
    member: Member


class _Term(NamedTuple):
    """An error vector, and its slopes for the columns that it depends on."""

    errors: Reals
    slopes: list[tuple[slice, Reals]]


class MemberErrors:
    """Each gate's errors with no coupling: its own, and the flips that it causes elsewhere."""

    def __init__(self, member: Member, rough: bool) -> None:
        problem, self._leaks = member.problem, not rough
        conditions, weights, static = _conditions(problem)
        self._roots = np.sqrt(weights / ONE_QUBIT)[:, None]
        self._errors = GateErrors(
            _TARGETS,
            stepping_for(problem, 0.7 if rough else 1.2),
            conditions,
            problem.anharmonicity,
            problem.levels,
            problem.ansatz.free_z,
        )
        self._static, self._modes, self._spill = static, problem.modes, _spill(member)

    def __call__(self, coefficients: Reals) -> tuple[Reals, Reals, Tangents]:
        """For (starts gates, size) coefficients: error vectors, their slopes, and tangents."""
        errors, jacobian, tangents = self._errors.with_tangents(coefficients, self._leaks)
        count, size = coefficients.shape
        parts = [
            (
                (self._roots * errors).reshape(count, -1),
                (self._roots[..., None] * jacobian).reshape(count, -1, size),
            ),
            (self._static * tangents.series[:, :3, 0], self._static * tangents.slopes[:, :3, 0]),
            (coefficients @ self._spill.T, np.tile(self._spill, (count, 1, 1))),
            *([] if self._modes is None else [tangents.against(self._modes)]),
        ]
        errors, jacobian = map(np.hstack, zip(*parts, strict=True))
        return errors, jacobian, tangents


def settled(member: Member) -> Settled:
    errors, _, tangents = MemberErrors(member, rough=False)(member.coefficients)
    return Settled((errors**2).sum(axis=1), tangents.series, member)


@dataclass(frozen=True, eq=False)
class Group:
    """Members whose gates are sought together, as one vector of coefficients.

    An edge is (member, member or fixed neighbour, zz), where the neighbours are numbered after
    the members. If members stand for several qubits, it stands for `repeats` couplings.
    """

    members: tuple[Member, ...]
    edges: tuple[tuple[int, int, float], ...]
    fixed: tuple[Settled, ...] = ()
    repeats: tuple[int, ...] = ()
    exchanges: tuple[tuple[int, Exchange], ...] = ()
    """With the number of the edge that each belongs to."""

    @property
    def columns(self) -> list[list[slice | None]]:
        """For each member and gate. A wait has none."""
        found: list[list[slice | None]] = []
        first = 0
        for member in self.members:
            found.append([None] * member.waits)
            for _ in range(member.waits, GATES):
                found[-1].append(slice(first, first := first + member.problem.ansatz.size))
        return found

    @property
    def vector(self) -> Reals:
        return np.concatenate([each.coefficients[each.waits :].ravel() for each in self.members])

    def split(self, vectors: Reals) -> list[Reals]:
        """Each member's (starts, gates, size) coefficients."""
        found = []
        for member, columns in zip(self.members, self.columns, strict=True):
            wait = np.zeros((len(vectors), member.problem.ansatz.size))
            found.append(np.stack([vectors[:, each] if each else wait for each in columns], axis=1))
        return found

    def at(self, vector: Reals) -> "Group":
        each = zip(self.members, self.split(vector[None]), strict=True)
        return replace(self, members=tuple(replace(m, coefficients=c[0]) for m, c in each))


class GroupCost:
    """With noise, a layer's weighted loss. With ranges, a power mean of the pairs' 1 - F."""

    def __init__(self, group: Group, power: float, rough: bool) -> None:
        """Unless it is `rough`, the mean over pairs of gates is no less than the worst."""
        self._group, self._columns = group, group.columns
        self._errors = [MemberErrors(member, rough) for member in group.members]
        every = [*group.members, *(each.member for each in group.fixed)]
        self._exchanges = {
            edge: _exchange_errors(exchange, [every[k].problem for k in group.edges[edge][:2]])
            for edge, exchange in group.exchanges
        }
        request = group.members[0].problem.request
        # The second order of a weaker coupling is a small part of the threshold.
        self._slight = 4 * (request.threshold * (10 if rough else 0.3)) ** 0.25
        own = GATES * (len(group.members) + len(group.fixed))
        terms = np.eye(own + GATES**2 * len(group.edges))
        if request.has_noise:
            counts = [each.count for each in group.members] + [0.0] * len(group.fixed)
            repeats = np.kron(group.repeats or np.ones(len(group.edges)), _PAIR_WEIGHTS)
            shares = np.r_[np.repeat(counts, GATES) / GATES, repeats / GATES**2]
            self._power, self._sums, self._weights = 1.0, shares[None], np.ones(1)
            return
        pairs = product(group.edges, range(GATES), range(GATES))
        sums = [
            terms[GATES * i + g] + terms[GATES * j + h] + terms[own + k]
            for k, ((i, j, _), g, h) in enumerate(pairs)
        ]
        coupled = {member for edge in group.edges for member in edge[:2]}
        sums += [terms[k] for k in range(own) if k // GATES not in coupled]
        self._power, self._sums = power, TWO_QUBITS * np.array(sums)
        self._weights = np.full(len(sums), 1 / len(sums) if rough else 1.0)

    def __call__(self, vectors: Reals) -> tuple[Reals, Reals, Reals]:
        terms = self._terms(vectors)
        losses = np.stack([(term.errors**2).sum(axis=1) for term in terms], axis=1)
        pulls = np.zeros((*losses.shape, vectors.shape[1]))
        for index, term in enumerate(terms):
            for columns, slopes in term.slopes:
                pulls[:, index, columns] = (term.errors[:, None] @ slopes)[:, 0]
        cost, gradient, shares, rows = power_mean(
            losses @ self._sums.T, self._sums @ pulls, self._power, self._weights
        )
        curvature = rows.swapaxes(1, 2) @ rows
        for term, share in zip(terms, (shares @ self._sums).T, strict=True):
            for (one, left), (two, right) in product(term.slopes, repeat=2):
                curvature[:, one, two] += (share[:, None, None] * left).swapaxes(1, 2) @ right
        return cost, gradient, curvature

    def _terms(self, vectors: Reals) -> list[_Term]:
        """Each gate's own, and then each edge's for every pair of gates."""
        starts, terms = len(vectors), []
        gates: list[tuple[slice | None, Tangents]] = []
        every = self._group.split(vectors)
        each = zip(self._errors, every, self._columns, strict=True)
        for errors_of, coefficients, columns in each:
            errors, slopes, tangents = errors_of(coefficients.reshape(starts * GATES, -1))
            for gate, own in enumerate(columns):
                rows = slice(gate, None, GATES)
                terms.append(_Term(errors[rows], [(own, slopes[rows])] if own else []))
                gates.append((own, Tangents(tangents.series[rows], tangents.slopes[rows])))
        for neighbour in self._group.fixed:
            every.append(np.tile(neighbour.member.coefficients, (starts, 1, 1)))
            for loss, series in zip(neighbour.losses, neighbour.tangents, strict=True):
                terms.append(_Term(np.full((starts, 1), math.sqrt(loss)), []))
                gates.append((None, Tangents(series[None], np.zeros(0))))
        for (i, j, zz), g, h in product(self._group.edges, range(GATES), range(GATES)):
            (first, one), (second, two) = gates[GATES * i + g], gates[GATES * j + h]
            errors, *by_series = _coupling(one.series, two.series, zz, abs(zz) > self._slight)
            each_side = zip((first, second), (one, two), by_series, strict=True)
            terms.append(
                _Term(
                    errors,
                    [
                        (own, slopes @ tangents.slopes.reshape(starts, slopes.shape[2], -1))
                        for own, tangents, slopes in each_side
                        if own
                    ],
                )
            )
        # What an exchange adds must be small by itself, so that the sets hold without it too.
        for edge, exchange in self._exchanges.items():
            i, j, _ = self._group.edges[edge]
            by_pair = zip(*map(exchange, every[i], every[j]), strict=True)
            for (g, h), found in zip(product(range(GATES), repeat=2), by_pair, strict=True):
                errors, *added = map(np.array, zip(*found, strict=True))
                sides = zip((gates[GATES * i + g][0], gates[GATES * j + h][0]), added, strict=True)
                term = terms[index := len(gates) + GATES * (GATES * edge + g) + h]
                both = zip(term.slopes, (more for own, more in sides if own), strict=True)
                terms[index] = _Term(
                    np.hstack([term.errors, errors]),
                    [(own, np.hstack([slopes, more])) for (own, slopes), more in both],
                )
        return terms


def _exchange_errors(exchange: Exchange, problems: Sequence[Problem]) -> ExchangeErrors:
    """On steps that resolve the neighbours' lines, and with any samples held."""
    whole = math.lcm(*(each.samples or 1 for each in problems))
    wanted = min(max(problems[0].scale * exchange.fastest / 1.5, 96), _SPECTRUM_POINTS)
    steps, bases = whole * math.ceil(wanted / whole), []
    for each in problems:
        count = each.samples or steps
        bases.append(each.ansatz.basis(np.arange(0.5, count) / count).repeat(steps // count, 0))
    return ExchangeErrors(exchange, problems[0].duration, bases)


def _coupling(one: Reals, two: Reals, zz: float, second_order: bool) -> tuple[Reals, Reals, Reals]:
    """The error vector for two (starts, parts, terms) tangents, and its slopes for their terms.

    Its first order entangles or leaks. Its second order turns each qubit by itself.
    """
    two = np.broadcast_to(two, (len(one), *two.shape[1:]))
    # Both qubits leaking at once is far off resonance.
    k, m = np.nonzero(np.minimum.outer(range(one.shape[1]), range(two.shape[1])) < 3)
    rows, count = np.arange(len(k)), len(k) + 6 * second_order
    errors = np.zeros((len(one), count))
    by_one, by_two = (np.zeros((*errors.shape, *each.shape[1:])) for each in (one, two))
    errors[:, rows] = zz * (one @ two.swapaxes(1, 2))[:, k, m]
    by_one[:, rows, k], by_two[:, rows, m] = zz * two[:, m], zz * one[:, k]
    if second_order:
        a, b, first, second = zz * one[:, :3], two[:, :3], slice(-6, -3), slice(-3, None)
        errors[:, first], by_one[:, first, :3], by_two[:, first, :3] = _turn(a, b)
        errors[:, second], by_two[:, second, :3], by_one[:, second, :3] = _turn(b, a)
        by_one[:, -6:] *= zz
    return errors, by_one.reshape(*errors.shape, -1), by_two.reshape(*errors.shape, -1)


def _turn(own: Reals, other: Reals) -> tuple[Reals, Reals, Reals]:
    """The integral over s < t of (b(t) . b(s)) a(t) x a(s), and its slopes for a and for b."""
    a, b = own @ _VALUES, other @ _VALUES
    points = a.shape[2]
    products = a[:, :, None] * b[:, None]
    before_less_after = 2 * products.cumsum(axis=3) - products - products.sum(axis=3)[..., None]
    crossed = np.einsum("kmn,snlt->skmlt", _LEVI_CIVITA, before_less_after) / points**2
    by_a, by_b = np.einsum("skmlt,slt->skmt", crossed, b), np.einsum("skmlt,smt->sklt", crossed, a)
    return np.einsum("skmt,smt->sk", by_a, a) / 2, by_a @ _VALUES.T, by_b @ _VALUES.T


class GroupPenalties:
    """Each gate's own limits on its drive."""

    def __init__(self, group: Group, steepness: float, density: int, room: float) -> None:
        self._parts: list[tuple[Sequence[slice], LimitPenalties]] = []
        for member, columns in zip(group.members, group.columns, strict=True):
            if penalties := penalties_for(member.problem, steepness, density, room):
                self._parts.append(([each for each in columns if each], penalties))

    def cost(self, c: Reals) -> Reals:
        return np.sum([own.cost(c[:, k]) for columns, own in self._parts for k in columns], axis=0)

    def quadratic(self, c: Reals) -> tuple[Reals, Reals]:
        gradient, curvature = np.zeros_like(c), np.zeros((*c.shape, c.shape[1]))
        for columns, own in self._parts:
            for k in columns:
                gradient[:, k], curvature[:, k, k] = own.quadratic(c[:, k])
        return gradient, curvature


def _conditions(problem: Problem) -> tuple[Conditions, Reals, float]:
    """The nominal condition and some along each axis, their weights, and a first-order detuning.

    For a range, the weights make the sum no less than the worst case of a parabola.
    """
    request = problem.request
    spread = problem.detuning / (3 if request.has_noise else 1)
    static = spread if spread < _FIRST_ORDER else 0.0
    count = 3 + 2 * int(2 * spread)
    if request.has_noise:
        axes = gaussian_nodes(spread - static, count), gaussian_nodes(request.amplitude_noise, 3)
        nodes = [
            (values[abs(values) > 1e-9], weights[abs(values) > 1e-9]) for values, weights in axes
        ]
    else:
        ends = chebyshev(spread - static, count), chebyshev(request.amplitude_error or 0, 3)
        away = [values[abs(values) > 1e-9] for values in ends]
        nodes = [(values, np.full(len(values), 0.5)) for values in away]
    (detunings, along), (errors, across) = nodes
    nominal = max(1 - along.sum() - across.sum(), 0.1 if request.has_noise else 1.0)
    gains = 1 + np.r_[0, 0 * detunings, errors]
    conditions = Conditions(np.r_[0, detunings, 0 * errors], gains, np.zeros(len(gains), complex))
    return conditions, np.r_[nominal, along, across], static


def _spill(member: Member) -> Reals:
    """Rows whose squares add up to the flips on other qubits, which are the drive's spectrum."""
    ansatz = member.problem.ansatz
    lines = [line for line in member.lines if abs(line.offset) < _SPECTRUM_POINTS]
    if not lines:
        return np.zeros((0, ansatz.size))
    u = (np.arange(_SPECTRUM_POINTS) + 0.5) / _SPECTRUM_POINTS
    basis, rows = ansatz.basis(u) / (2 * len(u)), []
    for line in lines:
        places = np.linspace(-1, 1, 2 * math.ceil(line.width / math.pi) + 3)[1:-1]
        weights = (1 - np.abs(places)) / (1 - np.abs(places)).sum()
        waves = np.exp(1j * np.outer(line.offset + line.width * places, u))
        rows.append(line.share * np.sqrt(weights)[:, None] * (waves @ basis))
    if member.listeners is not None:
        # Their gates change as well, so some of the wider notch is kept.
        u = (np.arange(steps := member.listeners.shape[1]) + 0.5) / steps
        rows = [member.listeners @ ansatz.basis(u), *(each / 3 for each in rows)]
    every = np.vstack(rows)
    return np.linalg.qr(np.vstack([every.real, every.imag])).R
