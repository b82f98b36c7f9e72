"""Text to the reference parser's tree, and the values of its expressions."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, suppress
from copy import copy
from functools import cache
from io import StringIO
from typing import Any

import openqasm3
from openqasm3 import ast
from openqasm3.parser import QASM3ParsingError

from qeed_lab.errors import InputError, unknown

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}

# The parser reads about 50 kB a second.
_LONGEST_TEXT = 5_000_000
_VERSION = re.compile(r"^\s*OPENQASM\s+(\d+)[.\d]*", re.MULTILINE)
_KEYWORDS_SINCE_3 = re.compile(
    r"\b(angle|array|bit|bool|box|cal|case|complex|const|ctrl|def|default|delay|duration|end|false|"
    r"float|for|im|in|input|int|inv|let|output|pow|qubit|stretch|switch|true|uint)\b"
)
# What the parser lacks, or what only one exporter writes, in words that the parser has.
_REWRITTEN: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"(?<![^\s;}])opaque[ \t]+([^;{}\n]{1,999});": r"gate \1 { opaque $0; }",
    r"\bgate global_phase\(\w+\) \{(\s*)\}": r"\1",
    r"\bglobal_phase(?=\([^;{}\n]{1,999}\) ;)": "gphase",
    r"#pragma braket (verbatim|result probability( all)?)[ \t\r]*$": "",
    r"#pragma braket result probability (.+)": lambda found: "".join(
        f"measure {qubit};" for qubit in found[1].split(",")
    ),
}
_LONE_CALL = re.compile(r"\w+(?:\([^;\n]*\))? [\w$\[\], ]+;\r?")
_DECIMAL = re.compile(r"(?<=[(,]) ?-?[0-9]{1,20}\.[0-9]{0,40}(?:e[+-]?[0-9]{1,2})?(?=[,)])")
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "log")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "ln": math.log,
}


def parsed(text: str, source: str) -> ast.Program:
    """Version 2 is version 3 with another sign for a power, and with fewer reserved words."""
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{source}: a circuit may have up to {_LONGEST_TEXT:,} characters.")
    version = _VERSION.search(text)
    if version and version[1] not in ("2", "3"):
        raise InputError(f"{source}: this is OpenQASM {version[1][:9]}, and 2 or 3 is needed.")
    if version and version[1] == "2":
        text = _KEYWORDS_SINCE_3.sub(r"\1_", text).replace("^", "**")
    for pattern, replacement in _REWRITTEN.items():
        text = re.sub(pattern, replacement, text, flags=re.MULTILINE)
    # The first statement only keeps the parser from failing on a file that has none.
    text = "gphase(0);" + _VERSION.sub(
        lambda found: "\n" * found[0].count("\n") + "gphase(0)", text, 1
    )
    try:
        with redirect_stderr(StringIO()):
            rest, calls = _without_calls(text)
            program = openqasm3.parse(rest)
    except QASM3ParsingError as error:
        raise InputError(
            f"{source}{_line_of(error)}: the syntax is not OpenQASM's here or just before. "
            "Correct it."
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: an expression is too deep or too long.") from error
    program.statements = sorted([*program.statements, *calls], key=_first_line)
    return program


def _first_line(statement: Any) -> int:
    return int(statement.span.start_line)


def _without_calls(text: str) -> tuple[str, list[ast.QuantumGate]]:
    """An export has a gate on each line, and few differ in more than their angles. The parser is
    slow, so it gets each such form once. Their lines are left empty in the text."""
    lines, calls, form_of = text.split("\n"), [], cache(_call_in)
    # After the last block and comment, a line that follows a whole statement begins a new one.
    first = text.count("\n", 0, max(map(text.rfind, ("{", "}", "/*", "*/", "//"))) + 1) + 1
    is_call = [k >= first and bool(_LONE_CALL.fullmatch(line)) for k, line in enumerate(lines)]
    for number, line in enumerate(lines):
        if not (is_call[number] and is_call[number - 1]):
            continue
        angles = _DECIMAL.findall(line)
        is_numbers = f"({','.join(angles)}) " in line and line.count("(") == 1
        if call := copy(form_of(_DECIMAL.sub("0", line) if is_numbers else line)):
            if is_numbers:
                call.arguments = [ast.FloatLiteral(float(each)) for each in angles]
            call.span, lines[number] = ast.Span(number + 1, 0, number + 1, len(line)), ""
            calls.append(call)
    return "\n".join(lines), calls


def _call_in(line: str) -> ast.QuantumGate | None:
    with suppress(QASM3ParsingError):
        match openqasm3.parse(line).statements:
            case [ast.QuantumGate() as call]:
                return call
    return None


def _line_of(error: Exception) -> str:
    causes = getattr(error.__cause__, "args", ())
    tokens = [getattr(cause, "offendingToken", None) for cause in causes]
    lines = [token.line for token in tokens if token] + re.findall(r"^L(\d+):", str(error))
    return f", line {lines[0]}" if lines else ""


def value_of(expression: Any, names: Mapping[str, float]) -> float:
    try:
        value = float(_evaluated(expression, names))
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError("an expression has no finite real value. Correct it.")
    return value


def whole_value(expression: Any, names: Mapping[str, float]) -> int:
    if not (value := value_of(expression, names)).is_integer():
        raise InputError(f"{value:g} is not a whole number. Correct it.")
    return int(value)


def _evaluated(node: Any, names: Mapping[str, float]) -> float:
    match node:
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return float(node.value)
        case ast.Identifier():
            if node.name not in names:
                raise unknown("constant", node.name, names)
            return names[node.name]
        case ast.UnaryExpression() if node.op.name == "-":
            return -_evaluated(node.expression, names)
        case ast.BinaryExpression() if node.op.name in _OPERATORS:
            sides = _evaluated(node.lhs, names), _evaluated(node.rhs, names)
            value = _OPERATORS[node.op.name](*sides)
            return _kept_whole(value) if _is_on_integers(node, *sides) else value
        case ast.FunctionCall() if node.name.name in _FUNCTIONS and len(node.arguments) == 1:
            return _FUNCTIONS[node.name.name](_evaluated(node.arguments[0], names))
    raise InputError("only arithmetic on real numbers can be worked out here. Write the number.")


def _is_on_integers(node: Any, *sides: float) -> bool:
    """Only an integer constant makes it so: whoever writes 1/2 means a half."""
    named = [isinstance(each, int) for each in sides]
    written = [isinstance(each, ast.IntegerLiteral) for each in (node.lhs, node.rhs)]
    return any(named) and all(map(operator.or_, named, written))


def _kept_whole(value: float) -> int:
    if not float(value).is_integer():
        raise InputError(
            f"integers give {value:g} here, which OpenQASM 3 would round. Write one as a float."
        )
    return int(value)
