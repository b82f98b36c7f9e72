"""The gates that need no definition: those of qelib1.inc and stdgates.inc, and Braket's."""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qeed_lab.pulses.gates import PAULI
from qeed_lab.pulses.shapes import Complexes
from qeed_lab.sequences.qasm import operations as ops
from qeed_lab.sequences.qasm.operations import Operation, Operations, about, phase, single, zz

_X, _Y, _Z = PAULI
_QUARTER = math.pi / 2
_H, _ROOT_X = (_X + _Z) / math.sqrt(2), cmath.exp(0.25j * math.pi) * about(_X, _QUARTER)


class Known(NamedTuple):
    """`build` takes the angles. `size` is about its work in gates, and `depth` its nesting."""

    angles: int
    qubits: int
    build: Callable[..., Operations]
    size: int = 1
    depth: int = 0


def _u(theta: float, phi: float, lam: float) -> Complexes:
    return phase(phi) @ about(_Y, theta) @ phase(lam)


def _in_plane(azimuth: float) -> Complexes:
    return math.cos(azimuth) * _X + math.sin(azimuth) * _Y


def _between_axes(first: float, second: float, angle: float) -> Operations:
    """A joint turn about an axis in the x-y plane of each qubit."""
    return zz(angle, _H @ phase(-first), _H @ phase(-second))


def _phase_on(control: int, target: int, angle: float) -> Operations:
    turn = np.diag([cmath.exp(1j * angle * (state == target)) for state in (0, 1)])
    return ops.controlled(single(turn), is_negated=not control)


def _controlled(count: int, matrix: Callable[..., Complexes]) -> Known:
    return Known(count, 2, lambda *angles: ops.controlled(single(matrix(*angles))), 8)


def _plain(count: int, matrix: Callable[..., Complexes]) -> Known:
    return Known(count, 1, lambda *angles: single(matrix(*angles)))


_FIXED = {
    "id": np.eye(2) + 0j,
    "x": _X,
    "y": _Y,
    "z": _Z,
    "h": _H,
    "s": phase(_QUARTER),
    "sdg": phase(-_QUARTER),
    "t": phase(math.pi / 4),
    "tdg": phase(-math.pi / 4),
    "sx": _ROOT_X,
    "sxdg": _ROOT_X.conj(),
}
_MATRICES: dict[str, tuple[int, Callable[..., Complexes]]] = {
    **{name: (0, matrix.copy) for name, matrix in _FIXED.items()},
    **dict.fromkeys(("p", "phase", "u1"), (1, phase)),
    **{f"r{name}": (1, partial(about, axis)) for name, axis in zip("xyz", PAULI, strict=True)},
    "u": (3, _u),
    "u0": (1, lambda _: _FIXED["id"]),
}
_CONTROLLED = ("x", "y", "z", "h", "sx", "rx", "ry", "rz", "p", "phase", "u1")
_SWAP = Operation("SWAP", (0, 1))
_ECR = [
    Operation(_FIXED["s"], (0,)),
    Operation(_ROOT_X, (1,)),
    Operation("CNOT", (0, 1)),
    Operation(_X, (0,)),
]

QISKITS: dict[str, Known] = {
    **{name: _plain(*each) for name, each in _MATRICES.items()},
    **{f"c{name}": _controlled(*_MATRICES[name]) for name in _CONTROLLED},
    "U": Known(3, 1, lambda a, b, c: single(_u(a, b, c), spec_phase=a / 2)),
    "u2": Known(2, 1, lambda b, c: single(_u(_QUARTER, b, c), spec_phase=-(b + c) / 2)),
    "u3": Known(3, 1, lambda a, b, c: single(_u(a, b, c), spec_phase=-(b + c) / 2)),
    "CX": _controlled(*_MATRICES["x"]),
    "cu3": _controlled(3, _u),
    "cu": _controlled(4, lambda a, b, c, d: cmath.exp(1j * d) * _u(a, b, c)),
    "swap": Known(0, 2, lambda: [_SWAP]),
    "iswap": Known(0, 2, partial(ops.iswap, 1), 3),
    "ecr": Known(0, 2, _ECR.copy, 4),
    "rzz": Known(1, 2, zz, 3),
    "rxx": Known(1, 2, partial(_between_axes, 0, 0), 7),
    "ryy": Known(1, 2, partial(_between_axes, _QUARTER, _QUARTER), 7),
}

_QISKITS_BY_BRAKETS = {
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "phaseshift": "p",
    "cnot": "cx",
    "cv": "csx",
    "cphaseshift": "cp",
    "xx": "rxx",
    "yy": "ryy",
    "zz": "rzz",
}
BRAKETS: dict[str, Known] = {
    **{name: QISKITS[same] for name, same in _QISKITS_BY_BRAKETS.items()},
    **{
        f"cphaseshift{a}{b}": Known(1, 2, partial(_phase_on, a, b), 10)
        for a, b in ((0, 0), (0, 1), (1, 0))
    },
    "prx": _plain(2, lambda angle, azimuth: about(_in_plane(azimuth), angle)),
    "gpi": _plain(1, _in_plane),
    "gpi2": _plain(1, lambda azimuth: about(_in_plane(azimuth), _QUARTER)),
    "ms": Known(3, 2, _between_axes, 7),
    "xy": Known(1, 2, lambda a: QISKITS["rxx"].build(-a / 2) + QISKITS["ryy"].build(-a / 2), 14),
    "pswap": Known(1, 2, lambda angle: [*zz(angle), _SWAP], 4),
}
