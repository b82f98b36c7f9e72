"""A circuit's statements as steps. Qubit k of the circuit is called `#k`."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from openqasm3 import ast

from qeed_lab.errors import InputError, located, quoted, unknown
from qeed_lab.pulses import Gate
from qeed_lab.pulses.composed_gates import COMPOSED_GATES
from qeed_lab.sequences import steps as kinds
from qeed_lab.sequences.qasm.operations import Wait
from qeed_lab.sequences.qasm.scope import Scope, Use, distinct
from qeed_lab.sequences.qasm.syntax import parsed

_MOST_QUBITS, _MOST_OPERATIONS = 10_000, 1_000_000
_LIBRARIES = ("qelib1.inc", "stdgates.inc")

Qubits = Sequence[int]


def circuit_steps(text: str, source: str, dt: float | None = None) -> kinds.Steps:
    """The measurements come last, in the order of their bits. With none, all it uses is read."""
    circuit = _Circuit(source, dt)
    try:
        for statement in parsed(text, source).statements:
            circuit.take(statement)
        return circuit.expanded(is_verbatim="#pragma braket verbatim" in text)
    except RecursionError:
        raise InputError(f"{source}: an expression or a box is nested too deeply.") from None


class _Circuit:
    """Every statement is checked and counted against the limit before the first is expanded."""

    def __init__(self, source: str, dt: float | None) -> None:
        self._source, self._place, self._scope = source, source, Scope(source, dt)
        self._registers: dict[str, Qubits] = {}
        self._bits: dict[str, Qubits] = {}
        self._physical: set[int] = set()
        self._declared = self._size = 0
        self._to_expand: list[tuple[str, Callable[[], None]]] = []
        self._steps: list[kinds.Step] = []
        self._barriers: dict[int, list[int]] = {}
        self._used: dict[int, str] = {}
        self._measured: dict[int, str] = {}
        self._read_into: dict[int, int] = {}

    def take(self, statement: Any) -> None:
        self._place = f"{self._source}, line {statement.span.start_line}"
        if isinstance(statement, ast.QuantumGateDefinition):
            self._scope.define(statement)
        elif isinstance(statement, ast.Box) and statement.duration is None:
            for inner in statement.body:
                self.take(inner)
        else:
            with located(self._place):
                self._take(statement)

    def expanded(self, *, is_verbatim: bool) -> kinds.Steps:
        for place, expand in self._to_expand:
            self._place = place
            with located(place):
                expand()
        read = self._measured or self._used
        if not read:
            raise InputError(f"{self._source}: the circuit has no gate and no measurement.")
        # A barrier may span a register of which the station has only the part that is used.
        for index, qubits in self._barriers.items():
            names = tuple(f"#{k}" for k in sorted(qubits) if k in self._used)
            self._steps[index] = kinds.Barrier(place=self._steps[index].place, barrier=names)
        steps = [step for step in self._steps if getattr(step, "barrier", None) != ()]
        if steps and not is_verbatim:
            steps = [kinds.Circuit(place=self._source, circuit=tuple(steps))]
        order = sorted(read, key=lambda k: (self._read_into.get(k, math.inf), k))
        return (*steps, *(kinds.Measure(place=read[k], measure=f"#{k}") for k in order))

    def _take(self, node: Any) -> None:
        match node:
            case ast.Include() if node.filename not in _LIBRARIES:
                raise InputError(f"{quoted(node.filename)} is not read. Paste its gates in.")
            case ast.QubitDeclaration():
                self._declare(node)
            case ast.AliasStatement():
                self._alias(node)
            case ast.QuantumGate() | ast.QuantumPhase():
                self._call(node)
            case ast.QuantumBarrier() | ast.DelayInstruction():
                qubits = self._listed(node.qubits)
                use = self._scope.use(node, len(qubits))
                self._later(0, self._apply, use, qubits)
            case ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as reading):
                self._read(reading.qubit, node.target)
            case ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement() as reading):
                self._declare_bits(node)
                self._read(reading.qubit, node.identifier)
            case ast.QuantumReset():
                self._later(0, self._reset, self._listed([node.qubits]))
            case ast.IODeclaration() if node.io_identifier.name == "input":
                raise InputError("an `input` has no value. Bind the parameters before the export.")
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() | ast.IODeclaration():
                self._declare_bits(node)
                if getattr(node, "init_expression", None):
                    self._scope.declare(node)
            case ast.Include():
                pass
            case _:
                raise InputError(
                    f"a {type(node).__name__} cannot be played. A circuit may have gates, "
                    "barriers, delays and final measurements."
                )

    def _count(self, more: int) -> None:
        self._size += more
        if self._size > _MOST_OPERATIONS:
            raise InputError(
                f"the circuit passes the limit of {_MOST_OPERATIONS:,} gates, in which a barrier, "
                "a delay or a reset counts once for each qubit. Shorten it."
            )

    def _later(self, size: int, expand: Callable[..., None], *arguments: Any) -> None:
        self._count(size)
        self._to_expand.append((self._place, partial(expand, *arguments)))

    def _declare(self, node: Any) -> None:
        first, count = self._declared, 1 if node.size is None else self._scope.whole(node.size)
        if node.qubit.name in self._registers or not 0 < count <= _MOST_QUBITS - first:
            raise InputError(f"a register needs a new name, and 1 up to {_MOST_QUBITS:,} qubits.")
        self._registers[node.qubit.name] = range(first, first + count)
        self._declared += count

    def _declare_bits(self, node: Any) -> None:
        first, size = len(self._bits) * _MOST_QUBITS, getattr(node.type, "size", None)
        count = min(self._scope.whole(size), _MOST_QUBITS) if size else 1
        self._bits[node.identifier.name] = range(first, first + count)

    def _read(self, operand: Any, target: Any) -> None:
        self._later(0, self._measure, self._listed([operand]))
        is_part = isinstance(target, ast.IndexedIdentifier)
        if target and (bits := self._bits.get((target.name if is_part else target).name)):
            bits = self._part(bits, target.indices[0]) if is_part else bits
            self._read_into.update(zip(self._qubits(operand), bits, strict=False))

    def _alias(self, node: Any) -> None:
        first = node.value
        while not isinstance(first, ast.Identifier | None):
            first = getattr(first, "lhs", None) or getattr(first, "collection", None)
        if first and first.name in self._bits:
            self._bits[node.target.name] = ()
        else:
            self._registers[node.target.name] = qubits = self._qubits(node.value)
            self._count(len(qubits))

    def _qubits(self, operand: Any) -> Qubits:
        match operand:
            case ast.Identifier(name=name) if name.startswith("$") and len(name) < 7:
                self._physical.add(int(name[1:]))
                return [int(name[1:])]
            case ast.Identifier(name=name):
                if name not in self._registers:
                    raise unknown("register", name, self._registers)
                return self._registers[name]
            case ast.IndexedIdentifier(indices=[index]):
                return self._part(self._qubits(operand.name), index)
            case ast.IndexExpression():
                return self._part(self._qubits(operand.collection), operand.index)
            case ast.Concatenation():
                return distinct([*self._qubits(operand.lhs), *self._qubits(operand.rhs)])
        raise InputError("this names no qubits. Give a register, with at most one index.")

    def _part(self, register: Qubits, index: Any) -> Qubits:
        def position(expression: Any) -> int:
            if not -len(register) <= (k := self._scope.whole(expression)) < len(register):
                raise InputError(f"the register has a size of {len(register)}, so no index {k}.")
            return k % len(register)

        match index:
            case [ast.RangeDefinition(start=start, end=end, step=step)]:
                stride = self._scope.whole(step) if step else 1
                first = position(start) if start else 0
                last = position(end) if end else len(register) - 1
                if stride > 0 and first <= last:
                    return register[first : last + 1 : stride]
            case ast.DiscreteSet(values=[_, *_] as chosen) | ([_] as chosen):
                return [register[position(each)] for each in chosen]
        raise InputError("a register takes one index, a set, or a rising range such as [0:1].")

    def _listed(self, operands: list[Any]) -> Qubits:
        """With none named, it is all of them."""
        qubits = set[int]()
        groups = (
            map(self._qubits, operands) if operands else (range(self._declared), self._physical)
        )
        for group in groups:
            self._count(len(group))
            qubits.update(group)
        return sorted(qubits)

    def _call(self, node: Any) -> None:
        use, groups = self._scope.use(node, len(node.qubits)), [*map(self._qubits, node.qubits)]
        count = max(map(len, groups), default=1)
        if any(len(group) not in (1, count) for group in groups):
            raise InputError("the registers of one gate must be equally long.")
        rows = ([group[k % len(group)] for group in groups] for k in range(count))
        self._later(count * max(use.size, len(groups) - 1), self._broadcast, use, rows)

    def _broadcast(self, use: Use, rows: Iterable[list[int]]) -> None:
        self._apply(use, *map(distinct, rows))

    def _apply(self, use: Use, *rows: Qubits) -> None:
        """Once on each row of qubits."""
        actions = [
            (action if isinstance(action, str | Wait) else Gate.from_unitary(action), own)
            for action, own, _ in use.build({})
            if own
        ]
        for row in rows:
            for action, own in actions:
                self._add_step(action, [row[k] for k in own])

    def _add_step(self, action: Gate | str | Wait, qubits: list[int]) -> None:
        place = self._place
        step: kinds.Step
        if isinstance(action, Gate):
            step = kinds.ApplyGate(place=place, gate=action, qubit=self._use(qubits[0]))
        elif isinstance(action, str):
            pair = self._use(qubits[0]), self._use(qubits[1])
            step = kinds.ApplyGate(place=place, gate=COMPOSED_GATES[action], qubits=pair)
        elif action.seconds is None:
            self._barriers[len(self._steps)], step = qubits, kinds.Barrier(place=place)
        elif qubits[0] in self._measured:  # a scheduler pads every qubit to the circuit's end
            return
        else:
            step = kinds.Delay(place=place, delay=action.seconds, qubit=self._use(qubits[0]))
        self._steps.append(step)

    def _use(self, qubit: int) -> str:
        if qubit in self._measured:
            raise InputError(f"qubit {qubit} was measured, which a shot does once and last.")
        self._used.setdefault(qubit, self._place)
        return f"#{qubit}"

    def _measure(self, qubits: Qubits) -> None:
        for qubit in qubits:
            self._use(qubit)
            self._measured[qubit] = self._place

    def _reset(self, qubits: Qubits) -> None:
        if any(qubit in self._used for qubit in qubits):
            raise InputError("a reset can only come before a qubit's first gate.")
