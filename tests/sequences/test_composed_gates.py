"""Gates that have no pulse of their own, made from those that have."""

import numpy as np
import pytest
from support import infidelity, replayed

import qeed_lab
from qeed_lab import Gate, InputError, Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench

ROBUST = {"X90": "wide_X90", "X180": "wide_X180"}


def played(sequence, station):
    return Scheduler(sequence, Bench.of(station).setup).schedule(0).pulses


@pytest.mark.parametrize("name", ["X60", "Y-20", "X200", "(1,2,3)77", "(1,1,0)123", "H"])
def test_any_gate_has_the_plateau_of_the_calibrated_ones(sim_ideal, name):
    sim_ideal.q0.gates(ROBUST)
    steps = Sequence().gate(name, phase=0.3).gate("X90")
    assert {each.pulse.name for each in played(steps, sim_ideal)} == {"wide_X90"}
    envelope = Scheduler(steps, Bench.of(sim_ideal).setup).envelope(0, "q0")
    made = replayed(envelope, 1 / sim_ideal.awg.sample_rate(), 2e6)
    wanted = Gate.parse("X90").unitary @ Gate.parse(name).with_phase(0.3).unitary
    # What is left in the frame is a turn about z, which no reading sees.
    left = np.angle(np.diag(made @ wanted.conj().T))
    assert infidelity(made, np.diag(np.exp(1j * left)) @ wanted) < 1e-4


def test_a_cosine_stays_where_it_is_meant_and_is_named_where_it_is_not(sim_ideal):
    assert [each.pulse.name for each in played(Sequence().gate("X60"), sim_ideal)] == ["cosine"]
    sim_ideal.q0.gates(ROBUST)
    scaled = Sequence().gate("X60", amplitude=0.5)
    assert [each.pulse.name for each in played(scaled, sim_ideal)] == ["cosine"]
    assert not qeed_lab.compile_sequence(scaled, sim_ideal).notes
    sim_ideal.q0.gates({"X180": "wide_X180"})
    (note,) = qeed_lab.compile_sequence(Sequence().gate("X60"), sim_ideal).notes
    assert "plain cosine" in note


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (Sequence().gate("CZ", qubits=["q0", "q1"], phase=1), "no qubit, phase or drag"),
        (Sequence().play("R1_pi", gate="CZ", qubits=["q0", "q1"]), "several pulses"),
        (Sequence().gate("X90", qubit="#2"), "has only q0, q1"),
    ],
)
def test_what_makes_no_sense_is_refused(sim_transmon_pair, steps, message):
    with pytest.raises(InputError, match=message):
        qeed_lab.compile_sequence(steps, sim_transmon_pair)
