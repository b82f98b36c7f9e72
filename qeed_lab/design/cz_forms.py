"""The modelled errors of the direct and the decoupled CZ, to choose between them.

Each form is followed on the four states of the pair, with every phase calibrated. The qubits'
noise counts to first order, through the filter function of the whole gate.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qeed_lab.design.cz import design_cz_for
from qeed_lab.device.qubits import QubitSettings
from qeed_lab.device.setup import Setup
from qeed_lab.pulses import Gate, Pulse
from qeed_lab.pulses.gates import PAULI
from qeed_lab.pulses.noise import decay_error
from qeed_lab.pulses.shapes import Complexes, Reals

_STEPS = 128
_FLIP = Gate.parse("X180")
# By qubit: its Pauli matrices on the pair's states, and where it is in state 1.
_PAULI = np.array([np.kron(PAULI, np.eye(2)), np.kron(np.eye(2), PAULI)])
_UP = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])
# From one qubit's mean infidelity to the pair's.
_OF_PAIR = 1.2
# The flips have errors of their own that the model lacks, such as those of their calibration.
_DIRECT_ADVANTAGE = 1.25


class CzErrors(NamedTuple):
    """1 - F of each form."""

    direct: float
    decoupled: float

    @property
    def prefers_decoupled(self) -> bool:
        return self.decoupled * _DIRECT_ADVANTAGE < self.direct


class _Stretch(NamedTuple):
    """The unitaries of its steps, which are equally long."""

    steps: Complexes
    duration: float


def cz_errors(setup: Setup, name: str) -> CzErrors:
    """For a coupler and its qubits as they are believed, with a pulse designed for each form."""
    coupler = setup.couplers[name]
    qubits = [setup.qubits[each] for each in coupler.qubits]
    whole, half = (design_cz_for(setup, name, decoupled=each) for each in (False, True))
    there, back = (_flips(qubits, coupler.expected_zz, phase) for phase in (0, math.pi))
    exchange = _exchange(half.pulse.duration, math.pi / 2)
    return CzErrors(
        whole.worst_infidelity + _error([_exchange(whole.pulse.duration, math.pi)], qubits),
        half.worst_infidelity + _error([exchange, there, exchange, back], qubits),
    )


def _exchange(duration: float, angle: float) -> _Stretch:
    step = np.diag(np.exp(-1j * angle * _UP.prod(axis=0) / _STEPS))
    return _Stretch(np.tile(step, (_STEPS, 1, 1)), duration)


def _flip_of(qubit: QubitSettings) -> tuple[Pulse, float, float]:
    """Its X180, the phase to play it at, and how far above the qubit it is driven."""
    if qubit.gate_set:
        return qubit.gate_set.gates[_FLIP.name], 0.0, qubit.gate_set.centre
    return *qubit.gate_pulse(_FLIP), 0.0


def _flips(qubits: list[QubitSettings], zz: float, phase: float) -> _Stretch:
    flips = [_flip_of(each) for each in qubits]
    duration = max(pulse.duration for pulse, _, _ in flips)
    times = (np.arange(_STEPS) + 0.5) * duration / _STEPS
    hamiltonians = np.tile(np.diag(zz * _UP.prod(axis=0) + 0j), (_STEPS, 1, 1))
    for (pulse, own, centre), paulis, up in zip(flips, _PAULI, _UP, strict=True):
        drive = pulse.envelope(times) * np.exp(1j * (own + phase))
        hamiltonians += np.tensordot(np.c_[drive.real, drive.imag], paulis[:2], 1) / 2
        hamiltonians -= centre * np.diag(up)
    energies, states = np.linalg.eigh(hamiltonians)
    turns = np.exp(-1j * math.tau * energies * duration / _STEPS)
    steps = (states * turns[:, None]) @ states.conj().swapaxes(1, 2)
    before, after = np.exp(1j * np.array([pulse.virtual_z for pulse, _, _ in flips]).T @ _UP)
    steps[0] *= before
    steps[-1] *= after[:, None]
    return _Stretch(steps, duration)


def _error(stretches: list[_Stretch], qubits: list[QubitSettings]) -> float:
    lengths: Reals = np.repeat([each.duration / _STEPS for each in stretches], _STEPS)
    steps = np.concatenate([each.steps for each in stretches])
    reached = np.array(list(accumulate(steps, lambda u, step: step @ u, initial=np.eye(4) + 0j)))
    total, middles = lengths.sum(), np.cumsum(lengths) - lengths / 2
    error = (16 - np.abs(np.diag(reached[-1])).sum() ** 2) / 20
    for qubit, paulis in zip(qubits, _PAULI, strict=True):
        seen = (reached.conj().swapaxes(1, 2) @ paulis[2] @ reached).reshape(-1, 16)
        frequencies, variances = qubit.noise.lines(total)
        weights = math.pi * lengths * np.exp(1j * math.tau * np.outer(frequencies, middles))
        filtered = (np.abs(weights @ (seen[1:] + seen[:-1]) / 2) ** 2).sum(axis=1)
        error += variances @ filtered / 5 + _OF_PAIR * decay_error(total, qubit.t1, qubit.noise)
    return float(error)
