"""The unitary that a circuit's steps make."""

import numpy as np
import pytest

from qeed_lab import Gate, Sequence
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import ApplyGate, VirtualZ, distinct_steps


def product_of(steps, count):
    """With qubit 0 as the slowest index."""
    made = np.eye(2**count).reshape([2] * count + [-1])
    for step in distinct_steps(steps):
        if isinstance(step, VirtualZ):
            step = ApplyGate(gate=Gate((0, 0, 1), step.rz), qubit=step.qubit)
        if isinstance(step, ApplyGate):
            axes = [int(name[1:]) for name in step.qubits or [step.qubit]]
            gate, first = step.gate.unitary.reshape([2] * 2 * len(axes)), range(len(axes))
            made = np.moveaxis(
                np.tensordot(gate, made, (np.add(first, len(axes)), axes)), first, axes
            )
    return made.reshape(2**count, -1)


def assert_makes(text, wanted):
    """The circuit's unitary is `wanted`, up to a phase."""
    made = product_of(contents(Sequence.from_qasm(text))[0], round(np.log2(len(wanted))))
    assert abs(np.vdot(made, wanted)) == pytest.approx(len(wanted), abs=1e-7), text
