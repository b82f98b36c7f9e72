"""What a coupled pair's single-qubit pulses and waits do, with the ZZ that never switches off."""

import math
from collections.abc import Sequence

import numpy as np

from qeed_lab.device.setup import QubitSettings
from qeed_lab.pulses import Gate, Pulse

# For the states 00, 01, 10 and 11: whether each qubit is in state 1.
FIRST, SECOND = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
_STEPS = 32


def energies(first: float, second: float, zz: float) -> np.ndarray:
    """In rad/s, from each qubit's detuning while the other is in state 0."""
    return math.tau * (first * FIRST + second * SECOND + zz * FIRST * SECOND)


class GatesAtRest:
    """Pairs of single-qubit gates, each of which starts on both qubits at once.

    They are taken to be perfect at no detuning and no ZZ.
    """

    def __init__(self, qubits: Sequence[QubitSettings], names: Sequence[tuple[str, str]]) -> None:
        distinct = sorted(set(names))
        self._rows = [distinct.index(each) for each in names]
        steps, kicks, frames = zip(*(_kicks(qubits, each) for each in distinct), strict=True)
        self._steps, self._kicks = np.array(steps), np.stack(kicks, axis=1)
        self._before = np.array(frames)
        ideal = [np.kron(*(Gate.parse(name).unitary for name in each)) for each in distinct]
        self._after = np.array(ideal) @ np.linalg.inv(self._played(np.zeros(4)))

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        """A unitary for each pair of names."""
        return (self._after @ self._played(energies))[self._rows]

    def _played(self, energies: np.ndarray) -> np.ndarray:
        half, whole = np.exp(-0.5j * np.outer(self._steps, energies))[..., None], self._before
        for kick in self._kicks:
            whole = half * (kick @ (half * whole))
        return whole


def _kicks(
    qubits: Sequence[QubitSettings], names: tuple[str, str]
) -> tuple[float, np.ndarray, np.ndarray]:
    """The length of a step, each step's rotation of both qubits, and the virtual Z before them."""
    pulses = list[Pulse | None]()
    for qubit, name in zip(qubits, names, strict=True):
        own, phase = qubit.gate_pulse(Gate.parse("X90" if name == "I" else name))
        pulses.append(None if name == "I" else own.with_phase(phase).with_drag(0))
    step = max(pulse.duration if pulse else 0.0 for pulse in pulses) / _STEPS
    kicks, frames = [], []
    for pulse in pulses:
        times = step * (np.arange(_STEPS) + 0.5)
        areas = math.tau * step * (pulse.envelope(times) if pulse else 0j * times)
        a, b = np.cos(abs(areas) / 2), -0.5j * areas * np.sinc(abs(areas) / math.tau)
        kicks.append(np.array([[a, -np.conj(b)], [b, a]]))
        frames.append(Gate((0, 0, 1), pulse.z_before if pulse else 0.0).unitary)
    return step, np.einsum("ijs,kls->sikjl", *kicks).reshape(-1, 4, 4), np.kron(*frames)
