"""The unitary that a circuit's steps make."""

import numpy as np
import pytest

from qeed_lab import Sequence
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import ApplyGate


def assert_makes(text, wanted):
    """The steps' product, with qubit 0 as the slowest index, is `wanted` up to a phase."""
    count = round(np.log2(len(wanted)))
    made = np.eye(2**count).reshape([2] * count + [-1])
    for step in contents(Sequence.from_qasm(text))[0]:
        if isinstance(step, ApplyGate):
            axes = [int(name[1:]) for name in step.qubits or [step.qubit]]
            gate, first = step.gate.unitary.reshape([2] * 2 * len(axes)), range(len(axes))
            made = np.moveaxis(
                np.tensordot(gate, made, (np.add(first, len(axes)), axes)), first, axes
            )
    assert abs(np.vdot(made.reshape(wanted.shape), wanted)) == pytest.approx(
        len(wanted), abs=1e-7
    ), text
