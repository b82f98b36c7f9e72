"""A gate for a qubit whose stored frequency is that with its neighbour in state 0."""

import pytest
from support import infidelity, replayed

from qeed_lab import design_pulse


@pytest.mark.parametrize(("gate", "zz"), [("X180", 4e6), ("X90", -4e6)])
def test_the_claim_holds_from_the_stored_frequency(gate, zz):
    design = design_pulse(gate, duration=50e-9, max_rabi=42e6, zz=zz, detuning=0.3e6)
    samples, step = design.pulse.sample(20e9), 1 / 20e9
    shifts = [neighbour * zz + noise for neighbour in (0, 1) for noise in (-0.3e6, 0, 0.3e6)]
    target = design.pulse.envelope_unitary
    worst = max(infidelity(replayed(samples, step, shift), target) for shift in shifts)
    assert design.ok
    assert worst < 1.05 * design.worst_infidelity + 1e-8
