"""A run has one pair of reference signals for each qubit, so it keeps them only for one tone."""

from collections.abc import Collection
from dataclasses import replace

from qeed_lab.device.setup import Setup
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import Measure, distinct_steps


def for_sequence(setup: Setup, sequence: Sequence) -> Setup:
    """Without the signals of the qubits that the sequence reads with a tone of its own."""
    named = {
        step.measure or step.qubit
        for step in distinct_steps(contents(sequence)[0])
        if isinstance(step, Measure) and step.tone != (None, None, None)
    }
    return _without(setup, named if named <= setup.qubits.keys() else setup.qubits)


def for_outer_point(setup: Setup, now: Setup) -> Setup:
    """Without the signals that were dropped when an outer sweep set this point."""
    return _without(setup, [name for name, each in now.qubits.items() if each.signal_0 is None])


def _without(setup: Setup, names: Collection[str | None]) -> Setup:
    stale = {
        name: qubit.changed(signal_0=None, signal_1=None)
        for name, qubit in setup.qubits.items()
        if name in names and qubit.signal_0 is not None
    }
    return replace(setup, qubits={**setup.qubits, **stale}) if stale else setup
