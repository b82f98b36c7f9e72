"""The errors of any gate sets in a layer, by other code than the search's and to all orders."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from qeed_lab.design.chip_request import Chip, Couplings, Qubits, options_by_qubit
from qeed_lab.design.exchange import Exchange
from qeed_lab.design.problem import Problem
from qeed_lab.design.ranges import gaussian_nodes
from qeed_lab.design.search import through_line
from qeed_lab.design.set_errors import GATES, ONE_QUBIT, TWO_QUBITS
from qeed_lab.dynamics.fidelity import average_infidelity
from qeed_lab.dynamics.ladder import level_energies, lowering
from qeed_lab.dynamics.stepping import smooth_drive
from qeed_lab.dynamics.zz_pairs import pair_columns, qubit_states_first, step_unitaries
from qeed_lab.errors import InputError
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.gates import PAULI, ordered_product
from qeed_lab.pulses.shapes import Complexes, Reals

_FEWEST_STEPS, _MOST_STEPS = 256, 4096
# Between two qubits' carriers, where any can occur.
_PHASES = math.tau * np.arange(8) / 8


@dataclass(frozen=True, repr=False, kw_only=True)
class LayerErrors:
    """Every figure is a 1 - F. A layer has a gate on each qubit, drawn evenly from its set."""

    layer: float
    """Of the whole chip in a layer, with noise and decoherence."""
    qubits: dict[str, float]
    """Of each qubit in a layer, with its couplings and the flips that it suffers."""
    gates: dict[str, dict[str, float]]
    """Of each gate with no coupling: the worst over a range, or the mean under noise."""
    pairs: dict[tuple[str, str], dict[tuple[str, str], float]]
    """Of each coupling for each pair of gates: coherent, and the worst over any ranges.

    These and `gates` include the flips that the gates cause on other qubits."""
    couplings: dict[tuple[str, str], float]
    """What each coupling adds to its pair in a layer."""

    @property
    def worst(self) -> float:
        """The largest of `gates` and `pairs`."""
        of_pairs = [max(each.values()) for each in self.pairs.values()]
        return max(of_pairs + [max(each.values()) for each in self.gates.values()])

    def __repr__(self) -> str:
        return f"<LayerErrors of a layer {self.layer:.2g}, worst {self.worst:.2g}>"


def layer_errors(
    qubits: Qubits, sets: Mapping[str, GateSet], couplings: Couplings | None = None, **shared: Any
) -> LayerErrors:
    """The errors of any gate sets, plain ones too, on a chip as `design_gate_sets` takes it.

    A qubit is off by half the sum of its ZZ, less its set's `centre`. The Stark shifts between
    qubits are taken as followed by the compiler.

    Args:
        qubits: options by qubit, or a table of them.
        sets: the gate set of each qubit.
        couplings: as `design_gate_sets` takes them.
        shared: options for every qubit that does not have its own.

    Example:
        gates = {g: qeed_lab.load_pulse("cosine", gate=g) for g in ("X90", "X180")}
        sets = dict.fromkeys(["q0", "q1"], qeed_lab.GateSet(gates=gates, centre="0.5 MHz"))
        zz = {("q0", "q1"): "1 MHz"}
        print(qeed_lab.design.layer_errors({"q0": {}, "q1": {}}, sets, zz).layer)
    """
    options = options_by_qubit(qubits, shared)
    for name, own in options.items():
        if name not in sets:
            raise InputError(f"{name} has no gate set. Give one for every qubit.")
        own.setdefault("max_rabi", max(pulse.max_rabi for pulse in sets[name].gates.values()))
    return errors_on(Chip.asked(options, couplings), sets)


def listeners(chip: Chip, sets: Mapping[str, GateSet]) -> dict[str, Complexes]:
    """By qubit, (parts, steps) that measure its drive's harm to the others in all their gates."""
    played = _played(chip, sets)
    return {
        name: np.vstack(
            [
                share * np.vstack(list(played[other].listening(chip.distance(name, other))))
                for other, share in reached.items()
            ]
        )
        for name, reached in chip.reached.items()
        if reached
    }


def _played(chip: Chip, sets: Mapping[str, GateSet]) -> dict[str, "_Played"]:
    duration = sets[next(iter(chip.requests))].duration
    if not all(math.isclose(sets[name].duration, duration) for name in chip.requests):
        raise InputError("the gate sets of a layer must have one duration. Design them together.")
    problems = {}
    for name, request in chip.requests.items():
        peak = max(pulse.max_rabi for pulse in sets[name].gates.values())
        problems[name] = Problem(request.model_copy(update={"max_rabi": peak}), duration)
    steps = _steps(chip, problems)
    return {
        name: _Played(problem, sets[name], chip.centre(name) - sets[name].centre, steps)
        for name, problem in problems.items()
    }


def errors_on(chip: Chip, sets: Mapping[str, GateSet]) -> LayerErrors:
    played = _played(chip, sets)
    # These are process infidelities, which add up.
    qubits = {name: float(each.own.mean()) / ONE_QUBIT for name, each in played.items()}
    total, caused, pairs = sum(qubits.values()), {name: np.zeros(GATES) for name in played}, {}
    for name, reached in chip.reached.items():
        for other, share in reached.items():
            heard = played[other].listening(chip.distance(name, other)) @ played[name].drives
            flips = (np.abs(share * heard) ** 2).sum(axis=1).T
            caused[name] += flips.mean(axis=1) if chip.shared.has_noise else flips.max(axis=1)
            qubits[other] += flips.mean()
            total += flips.mean()
    couplings = {}
    for (one, two), zz in chip.couplings.items():
        both = played[one], played[two]
        worst, added = _together(*both, _under_zz(*both, zz))
        if exchange := chip.exchanges[one].get(two):
            apart = exchange.apart + sets[two].centre - sets[one].centre
            # A ZZ does not prove an exchange, so the worse of the two readings counts.
            others, more = _together(*both, _under_exchange(*both, exchange, apart))
            worst, added = np.maximum(worst, others), max(added, more)
        worst += TWO_QUBITS * np.add.outer(caused[one], caused[two])
        names = ((g, h) for g, h in product(SET_GATES, repeat=2))
        pairs[one, two] = dict(zip(names, worst.ravel().tolist(), strict=True))
        couplings[one, two] = TWO_QUBITS * added
        qubits[one], qubits[two], total = qubits[one] + added, qubits[two] + added, total + added
    return LayerErrors(
        layer=-math.expm1(-total) / (1 + 0.5 ** len(played)),
        qubits={name: ONE_QUBIT * float(error) for name, error in qubits.items()},
        gates={
            name: dict(zip(SET_GATES, (each.own + ONE_QUBIT * caused[name]).tolist(), strict=True))
            for name, each in played.items()
        },
        pairs=pairs,
        couplings=couplings,
    )


def _steps(chip: Chip, problems: Mapping[str, Problem]) -> int:
    """An even number that divides every AWG's samples, and resolves the fastest motion."""
    fastest = max(
        2 * abs(problem.anharmonicity or 0)
        + 6 * (problem.peak or 0)
        + problem.scale * max((abs(chip.distance(name, q)) for q in chip.reached[name]), default=0)
        for name, problem in problems.items()
    )
    counts = [problem.samples for problem in problems.values()]
    whole = math.lcm(*(count or 2 for count in counts))
    wanted = max(_FEWEST_STEPS, min(fastest, _MOST_STEPS)) / (3 if all(counts) else 1)
    for name, problem in problems.items():
        for exchange in chip.exchanges[name].values():
            wanted = max(wanted, min(2 * problem.scale * exchange.fastest, _MOST_STEPS))
    return whole * math.ceil(wanted / whole)


class _Played:
    """One qubit's gates alone, as (steps, gates, conditions, levels, levels) unitaries.

    The first condition is the nominal one. With noise, it is the only one that is kept.
    """

    def __init__(self, problem: Problem, gate_set: GateSet, offset: float, steps: int) -> None:
        request, self.duration = problem.request, problem.duration
        self.levels = problem.levels + bool(problem.anharmonicity)
        pulses = [gate_set.gates.get(name) for name in SET_GATES]
        self.targets = np.array([each.envelope_unitary if each else np.eye(2) for each in pulses])
        count = problem.samples or steps
        drives = np.zeros((count, GATES), dtype=complex)
        for column, pulse in zip(drives.T, pulses, strict=True):
            if pulse:
                column[:] = (
                    pulse.sample(request.rate) if request.rate else smooth_drive(pulse, count)
                )
        drives = np.repeat(through_line(problem, drives), steps // count, axis=0)
        margin = (len(drives) - steps) // 2
        self.drives = drives[margin : margin + steps]
        detunings, gains, weights = _conditions(problem)
        energies = np.asarray(
            level_energies(offset + detunings, request.anharmonicity or 0.0, self.levels)
        )
        step = math.tau * self.duration / steps
        self.steps = step_unitaries(step * energies, np.multiply.outer(drives, step / 2 * gains))
        if margin:  # what the line smears outside the gate is counted in its first and last step
            unwind = np.exp(1j * step * margin * energies.T)
            self.steps[margin] = ordered_product(self.steps[: margin + 1]) * unwind[:, None]
            self.steps[-margin - 1] = unwind[..., None] * ordered_product(self.steps[-margin - 1 :])
            self.steps = self.steps[margin:-margin]
        whole = ordered_product(self.steps)
        errors = np.array(
            [
                average_infidelity(np.moveaxis(unitaries[..., :2], 0, -1), target)
                for unitaries, target in zip(whole, self.targets, strict=True)
            ]
        )
        self.nominal, self.own = whole[:, 0], errors.max(axis=1)
        if request.has_noise:
            self.steps = self.steps[:, :, :1].copy()
            self.own = errors @ weights + request.decay_error(self.duration)
        if fast := request.fast_noise(self.duration):
            running = self._running()[..., :2]
            number = running.conj().swapaxes(2, 3) * np.arange(self.levels) @ running
            tangents = np.einsum("kij,tgji->gkt", PAULI, (number[1:] + number[:-1]) / 4).real
            modes = fast.modes(self.duration, (np.arange(steps) + 0.5) * self.duration / steps)
            self.own = self.own + ONE_QUBIT * ((step * tangents @ modes.T) ** 2).sum(axis=(1, 2))

    def _running(self) -> Complexes:
        """The nominal U before each step, and after the last."""
        running = np.tile(np.eye(self.levels, dtype=complex), (len(self.steps) + 1, GATES, 1, 1))
        for index, step in enumerate(self.steps[:, :, 0]):
            running[index + 1] = step @ running[index]
        return running

    def listening(self, distance: float) -> Complexes:
        """(gates, parts, steps): its products with a drive in Hz are that drive's first-order harm.

        Their squares add up to a process infidelity, averaged over the phase of the drive's
        carrier, which is `distance` below this qubit.
        """
        step = self.duration / len(self.steps)
        running = self._running()[:-1]
        raising = running.conj().swapaxes(2, 3) @ lowering(self.levels).T @ running
        is_qubit = np.arange(self.levels) < 2
        weights = np.add.outer(is_qubit / 2, is_qubit / 2) * (abs(distance) * step < 0.5)
        parts = raising[..., weights > 0] * np.sqrt(weights[weights > 0])
        turn = np.exp(2j * math.pi * distance * step * np.arange(0.5, len(raising)))
        return np.asarray(math.pi * step * parts.transpose(1, 2, 0) * turn)


def _conditions(problem: Problem) -> tuple[Reals, Reals, Reals]:
    """Detunings in Hz, gains, and their weights under noise."""
    request = problem.request
    if request.has_noise:
        detunings, along = gaussian_nodes(problem.static_noise, 3 + 4 * round(problem.detuning))
        errors, across = gaussian_nodes(request.amplitude_noise, 3)
    else:
        detunings, errors = (
            np.linspace(-reach, reach, count if reach else 1)
            for reach, count in (
                (request.reach, 3 + 2 * int(5 * problem.detuning)),
                (request.amplitude_error or 0, 3 + 2 * int(20 * (request.amplitude_error or 0))),
            )
        )
        along, across = np.ones(len(detunings)), np.ones(len(errors))
    grids = (*np.meshgrid(detunings, 1 + errors), np.outer(across, along))
    detunings, gains, weights = (np.roll(grid.ravel(), -(grid.size // 2)) for grid in grids)
    return detunings, gains, weights


def _under_zz(one: _Played, two: _Played, zz: float) -> Complexes:
    """The qubit states' columns, by (gate, condition, gate, condition, phase of the carriers)."""
    first, second = (
        each.steps.reshape(len(each.steps), -1, each.levels, each.levels) for each in (one, two)
    )
    lanes = GATES, one.steps.shape[2], GATES, two.steps.shape[2], 1
    return pair_columns(first, second, math.tau * one.duration * zz).reshape(*lanes, -1, 4)


def _under_exchange(one: _Played, two: _Played, exchange: Exchange, apart: float) -> Complexes:
    """The same in the dressed states, with all that the exchange adds between the steps."""
    m, n, steps = one.levels, two.levels, len(one.steps)
    step, order = math.tau * one.duration / steps, qubit_states_first(m, n)
    zz = exchange.zz * np.outer(np.arange(m) - 0.5, np.arange(n) - 0.5).ravel()
    a, b = (np.pad(each.drives, ((1, 1), (0, 0))) for each in (one, two))
    # The axes are the two gates, the two conditions, the phase, the state and the start.
    shape = GATES, GATES, one.steps.shape[2], two.steps.shape[2], len(_PHASES), m * n, 4
    state = np.broadcast_to(np.eye(m * n, dtype=complex)[:, order[:4]], shape)
    for k in range(steps + 1):
        energies, (first, second) = exchange.terms((m, n), _PHASES + apart * step * k)
        up = np.multiply.outer(a[k] + a[k + 1], first)[:, None]
        up = (up + np.multiply.outer(b[k] + b[k + 1], second))[:, :, None, None] / 4
        rest = np.diag(energies + zz) / (1 if 0 < k < steps else 2)
        kick = -1j * step * (up + up.conj().mT + rest)
        state = state + kick @ (state + kick @ (state + kick @ state / 3) / 2)
        if k < steps:
            state = one.steps[k][:, None, :, None, None] @ state.reshape(*shape[:5], m, -1)
            state = two.steps[k][:, None, :, None, None] @ state.reshape(*shape[:5], m, n, 4)
            state = state.reshape(shape)
    return state[..., order, :].swapaxes(1, 2)


def _together(one: _Played, two: _Played, every: Complexes) -> tuple[Reals, float]:
    """The worst 1 - F by pair of gates, and the mean process infidelity that the coupling adds."""
    order = qubit_states_first(one.levels, two.levels)
    worst, added = np.zeros((GATES, GATES)), 0.0
    for g, h in product(range(GATES), repeat=2):
        columns = np.moveaxis(every[g, :, h].reshape(-1, len(order), 4), 0, -1)
        worst[g, h] = average_infidelity(columns, np.kron(one.targets[g], two.targets[h])).max()
        nominal = np.kron(one.nominal[g], two.nominal[h])[np.ix_(order, order)]
        changes = np.moveaxis(nominal.conj().T @ every[g, 0, h, 0], 0, -1)
        added += average_infidelity(changes, np.eye(4)).mean()
    return worst, float(added) / (TWO_QUBITS * GATES**2)
