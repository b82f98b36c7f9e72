"""What a circuit has named so far: constants and gates, and the operations that a use gives."""

import cmath
import re
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import openqasm3
from openqasm3 import ast

from qeed_lab.errors import InputError, located, unknown
from qeed_lab.files.yaml_text import MAX_NESTING
from qeed_lab.sequences.qasm import operations as ops
from qeed_lab.sequences.qasm.library import BRAKETS, QISKITS, Known
from qeed_lab.sequences.qasm.operations import Operation, Operations, Wait
from qeed_lab.sequences.qasm.syntax import CONSTANTS, value_of, whole_value
from qeed_lab.units import DELAY, computed

_ON_MORE_THAN_TWO = ("ccx", "ccnot", "cswap", "rccx", "rc3x", "c3x", "c3sqrtx", "c4x")
_TRANSPILE = "Transpile the circuit to gates on one and two qubits."
# Qiskit's OpenQASM 2 numbers a name that it has used before.
_OPAQUE_DELAY = re.compile(r"delay_\d*")
_CHARACTERS_PER_GATE, _GATES_PER_CONTROL = 100, 10
_GLOBAL_PHASE = Known(1, 0, lambda angle: [Operation(cmath.exp(1j * angle) * np.eye(2), ())])


class Use(NamedTuple):
    """A checked statement. `build` takes the angles of the gate around it, by name."""

    build: Callable[[Mapping[str, float]], Operations]
    size: int = 1
    depth: int = 0


class Scope:
    """`dt` is the sample time of the machine that the circuit was written for."""

    def __init__(self, source: str, dt: float | None) -> None:
        self._source, self._dt = source, dt
        self._gates: dict[str, Known | None] = {**QISKITS, **BRAKETS}
        self._constants: dict[str, float] = dict(CONSTANTS)
        self._durations: dict[str, Any] = {}

    def whole(self, expression: Any) -> int:
        return whole_value(expression, self._constants)

    def declare(self, node: Any) -> None:
        """Nothing can be assigned later, so a variable with a first value is a constant."""
        name, value = node.identifier.name, node.init_expression
        if name in self._constants or name in self._durations:
            raise InputError(f"{name} is declared already. Rename it.")
        if isinstance(node.type, ast.IntType | ast.UintType):
            self._constants[name] = self.whole(value)
        elif isinstance(node.type, ast.FloatType | ast.AngleType):
            self._constants[name] = value_of(value, self._constants)
        elif isinstance(node.type, ast.DurationType):
            self._durations[name] = value

    def use(self, node: Any, qubits: int) -> Use:
        """A gate, a barrier or a delay, on that many qubits."""
        if isinstance(node, ast.QuantumBarrier):
            return Use(lambda _: [Operation(Wait(), tuple(range(qubits)))])
        if isinstance(node, ast.DelayInstruction):
            wait, together = Wait(self._seconds(node.duration)), int(qubits > 1)
            return Use(
                lambda _: (
                    [Operation(Wait(), tuple(range(qubits)))] * together
                    + [Operation(wait, (k,)) for k in range(qubits)]
                )
            )
        if isinstance(node, ast.QuantumGate | ast.QuantumPhase):
            return self._call(node, qubits)
        raise InputError("a gate can be defined only by other gates, barriers and delays.")

    def define(self, node: Any) -> None:
        name, first = node.name.name, getattr(next(iter(node.body), None), "name", None)
        if first and first.name == "opaque":
            # Only Qiskit's names have one meaning for all exporters.
            delay = Known(1, 1, lambda count: [Operation(Wait(self._samples(count)), (0,))])
            self._gates[name] = delay if _OPAQUE_DELAY.fullmatch(name) else QISKITS.get(name)
            return
        angles = [each.name for each in node.arguments]
        qubits = {each.name: k for k, each in enumerate(node.qubits)}
        parts, size = list[tuple[Use, tuple[int, ...]]](), 1
        for inner in node.body:
            with located(f"{self._source}, line {inner.span.start_line}"):
                names = [str(each.name) for each in getattr(inner, "qubits", ())]
                if strangers := [each for each in names if each not in qubits]:
                    raise unknown("qubit", strangers[0], qubits)
                takes_all = not names and not isinstance(inner, ast.QuantumPhase)
                own = distinct([qubits[each] for each in (qubits if takes_all else names)])
                use = self.use(inner, len(own))
                if use.depth >= MAX_NESTING:
                    raise InputError(
                        f"gates are nested deeper than the limit of {MAX_NESTING} levels."
                    )
            parts.append((use, own))
            # Its expressions and its qubits are worked through again at every call.
            size += use.size + (len(openqasm3.dumps(inner)) + len(own)) // _CHARACTERS_PER_GATE

        def build(*values: float) -> Operations:
            given = dict(zip(angles, values, strict=True))
            return [each for use, own in parts for each in ops.on(own, use.build(given))]

        depth = 1 + max((use.depth for use, _ in parts), default=0)
        self._gates[name] = Known(len(angles), len(qubits), build, size, depth)

    def _call(self, node: Any, qubits: int) -> Use:
        is_phase = isinstance(node, ast.QuantumPhase)
        name = "gphase" if is_phase else node.name.name
        gate = _GLOBAL_PHASE if is_phase else self._gate(name)
        arguments = [node.argument] if is_phase else node.arguments
        negated = [
            each.modifier.name == "negctrl"
            for each in node.modifiers
            if each.modifier.name.endswith("ctrl")
            for _ in range(min(self.whole(each.argument), 3) if each.argument else 1)
        ]
        wanted = gate.angles, gate.qubits + len(negated)
        if negated and wanted[1] > 2:
            raise InputError(f"with its controls, {name} is on more than two qubits. {_TRANSPILE}")
        given = len(arguments), min(qubits, wanted[1]) if is_phase else qubits
        if given != wanted or getattr(node, "duration", None):
            raise InputError("{} takes {} angle(s) and {} qubit(s).".format(name, *wanted))
        if gate.qubits > 1 and any(each.modifier.name == "pow" for each in node.modifiers):
            raise InputError(f"only a single-qubit gate takes a power. {_TRANSPILE}")

        def build(angles: Mapping[str, float]) -> Operations:
            names = ChainMap(dict(angles), self._constants)
            operations = gate.build(*(value_of(each, names) for each in arguments))
            for each in reversed(node.modifiers):
                if each.modifier.name == "inv":
                    operations = ops.inverse(operations)
                elif each.modifier.name == "pow":
                    operations = ops.power(operations, value_of(each.argument, names))
            # Inverses and powers commute with a control, so the controls come last.
            for below, is_negated in enumerate(reversed(negated), gate.qubits):
                control = ops.controlled if below else ops.controlled_phase
                operations = control(operations, is_negated)
            if not wanted[1]:
                return [each._replace(qubits=()) for each in operations]
            return ops.simplified(operations, wanted[1])

        return Use(build, gate.size + _GATES_PER_CONTROL * len(negated), gate.depth)

    def _gate(self, name: str) -> Known:
        if gate := self._gates.get(name):
            return gate
        if name in _ON_MORE_THAN_TWO:
            raise InputError(f"{name} acts on more than two qubits. {_TRANSPILE}")
        if name in self._gates:
            raise InputError(f"{name} is opaque, so what it does is not known. Define it.")
        raise unknown("gate", name, self._gates)

    def _seconds(self, time: Any) -> float:
        time = self._durations.get(time.name) if isinstance(time, ast.Identifier) else time
        if not isinstance(time, ast.DurationLiteral):
            raise InputError("a delay needs a number in ns, us, ms, s or dt.")
        if time.unit.name == "dt":
            return self._samples(time.value)
        return DELAY.parse(f"{time.value} {time.unit.name}")

    def _samples(self, count: float) -> float:
        if count and self._dt is None:
            raise InputError(
                "this delay has no unit, or counts another machine's samples. Export OpenQASM 3 "
                "with delays in ns, or give the length of one as `dt` to Sequence.from_qasm."
            )
        with computed():
            return DELAY.parse(count * (self._dt or 0.0))


def distinct(qubits: list[int]) -> tuple[int, ...]:
    if len(set(qubits)) < len(qubits):
        raise InputError("one qubit is named twice. Correct it.")
    return tuple(qubits)
