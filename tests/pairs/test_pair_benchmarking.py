import numpy as np
import pytest

import qeed_lab
from qeed_lab import InputError
from qeed_lab.pulses.pair_gates import pair_gate
from qeed_lab.sequences.cliffords import clifford_unitaries
from qeed_lab.sequences.pair_cliffords import made_of


@pytest.mark.parametrize("gate", ["CZ", "iSWAP"])
def test_the_group_has_11520_elements_each_of_which_maps_paulis_to_paulis(gate):
    group = made_of(gate)
    unitaries = group.unitaries
    assert len({group.index_of(each) for each in unitaries}) == len(unitaries) == 11520
    singles = [np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]
    paulis = np.array([np.kron(a, b) for a in singles for b in singles])
    some = unitaries[::37]
    moved = np.einsum("uij,pjk,ulk,qli->upq", some, paulis, some.conj(), paulis, optimize=True)
    np.testing.assert_allclose(np.abs(moved).max(axis=2), 4)


@pytest.mark.parametrize("gate", ["CZ", "iSWAP"])
def test_layers_make_their_clifford_with_the_fewest_gates(gate):
    group, singles, random = made_of(gate), clifford_unitaries(), np.random.default_rng(0)
    counts = []
    for index in range(7, 11520, 48):
        made, *later = (np.kron(singles[a], singles[b]) for a, b in group.layers(index, random))
        for layer in later:
            made = layer @ pair_gate(gate).unitary @ made
        assert abs(np.vdot(made, group.unitaries[index])) == pytest.approx(4)
        counts.append(len(later))
    assert (48 * np.bincount(counts)).tolist() == [576, 5184, 5184, 576]


def test_rb_finds_the_dephasing_that_is_planted_between_spins(sim_spin_pair):
    station, exact = sim_spin_pair, {"residual": 200.0, "e_fold": 25e-3}
    station.coupler.configure(**exact, detuning_per_volt=196e6)
    for key, value in exact.items():
        station.sim.coupler.parameters[key](value)
    for name in "q0", "q1":
        getattr(station.sim, name).t2(20e-6)
        station.components[name].t2(20e-6)
    plain, interleaved = qeed_lab.calibrate(
        station, ["two_qubit_rb", "interleaved_two_qubit_rb"]
    ).fits
    duration = station.coupler.settings.gate_pulse(pair_gate("sqrt_SWAP"))
    expected = 0.8 * (duration.duration + 8e-9) / 20e-6
    found = interleaved.values["error_per_gate"]
    assert abs(found.value - expected) < 3 * found.error < expected
    one, other = (fit.values["error_per_clifford"] for fit in (plain, interleaved))
    # Its Cliffords have three more layers of 100 ns on average, for the flips.
    flips = 0.8 * 300e-9 / 20e-6
    assert (
        abs(one.value + flips - other.value) < 3 * np.hypot(one.error, other.error) < one.value / 2
    )


def test_a_gate_that_the_pair_does_not_make_is_refused(sim_spin_pair):
    with pytest.raises(InputError, match="not iSWAP"):
        qeed_lab.calibrate(sim_spin_pair, "interleaved_two_qubit_rb", gate="iSWAP")
