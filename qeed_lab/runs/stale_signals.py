"""A run has one set of reference signals and one confusion matrix for each qubit, so it keeps them
only for one tone."""

from collections.abc import Callable
from dataclasses import replace

from qeed_lab.device.setup import Setup
from qeed_lab.sequences import Sequence
from qeed_lab.sequences.sequence import contents
from qeed_lab.sequences.steps import Measure, distinct_steps

_OF_ONE_TONE = ("signal_0", "signal_1", "confusion", "confusion_shots")


def for_sequence(setup: Setup, sequence: Sequence) -> Setup:
    """Without those of the qubits that the sequence reads with a tone of its own."""
    named = {
        step.measure or step.qubit
        for step in distinct_steps(contents(sequence)[0])
        if isinstance(step, Measure) and step.tone != (None, None, None)
    }
    return _without(setup, lambda name, _: name in named or not named <= setup.qubits.keys())


def for_outer_point(setup: Setup, now: Setup) -> Setup:
    """Without those that were dropped when an outer sweep set this point."""
    return _without(setup, lambda name, key: getattr(now.qubits[name], key) is None)


def _without(setup: Setup, is_stale: Callable[[str, str], bool]) -> Setup:
    stale = {}
    for name, qubit in setup.qubits.items():
        if keys := [k for k in _OF_ONE_TONE if getattr(qubit, k) is not None and is_stale(name, k)]:
            stale[name] = qubit.changed(**dict.fromkeys(keys))
    return replace(setup, qubits={**setup.qubits, **stale}) if stale else setup
