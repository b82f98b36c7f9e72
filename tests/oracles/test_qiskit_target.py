"""Circuits that Qiskit transpiles for a station's Target, against the bench's truth."""

import numpy as np
import pytest
from circuit_products import assert_makes
from flux_chips import known_chip

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.calibration.procedures import cz_tuning
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench

qiskit = pytest.importorskip("qiskit", reason="it is in the extra `oracles`")


def test_a_ghz_state_is_made_and_its_corrected_outcomes_are_the_exact_ones(monkeypatch):
    from chip_circuits import exact_outcomes, ghz, sigmas_off, transpiled, true_error

    monkeypatch.setattr(cz_tuning, "benchmark", lambda *_: None)  # it is slow, and stores nothing
    with known_chip() as station:
        assert qeed_lab.calibrate(station, ["readout", "tune_up_pair"]).ok
        text, ideal = transpiled(ghz(), qeed_lab.qiskit_target(station))
        assert np.abs(ideal[[0, 7]]) ** 2 == pytest.approx([0.5, 0.5])
        sequence = Sequence.from_qasm(text, shots=20_000)
        assert true_error(station, sequence, ideal) < 0.03
        exact = exact_outcomes(station)
        off, run = sigmas_off(station, sequence, exact)
    assert np.abs(off).max() < 3
    assert run.measurements[0].probabilities["111"] < exact[7] - 0.02


def test_the_target_has_the_stations_couplings_times_and_errors(sim_flux_chip):
    sim_flux_chip.q1.configure(t1=1e-4, t2=2e-4, confusion=[[0.99, 0.01], [0.05, 0.95]])
    target = qeed_lab.qiskit_target(sim_flux_chip)
    assert set(target.operation_names) == {"rz", "sx", "x", "cz", "measure", "delay"}
    assert set(target.build_coupling_map()) == {(0, 1), (1, 0), (1, 2), (2, 1)}
    assert target["sx"][1,].duration == pytest.approx(32e-9)
    assert target["sx"][1,].error == pytest.approx(32e-9 / 1e-4 / 3)
    assert target["cz"][1, 0].error == pytest.approx(target["cz"][0, 1].duration / 1e-4 * 0.4)
    assert [target["measure"][k,].error for k in (0, 1)] == [None, pytest.approx(0.03)]
    assert [each.t1 for each in target.qubit_properties] == [None, 1e-4, None]


@pytest.mark.parametrize(
    ("name", "native"),
    [("sim_flux_chip", "cz"), ("sim_transmon_pair", "iswap"), ("sim_spin_pair", "cz")],
)
def test_what_qiskit_routes_for_it_is_played_from_either_export(name, native):
    from qiskit import qasm2, qasm3
    from qiskit.circuit.random import random_circuit
    from qiskit.quantum_info import Operator

    with qeed_lab.open_station(name) as station:
        target, setup = qeed_lab.qiskit_target(station), Bench.of(station).setup
    for seed, export in enumerate([qasm2, qasm3] * 2):
        circuit = random_circuit(target.num_qubits, 5, seed=seed)
        routed = qiskit.transpile(circuit, target=target, seed_transpiler=seed)
        assert_makes(export.dumps(routed), Operator(routed).reverse_qargs().data)
        played = Scheduler(Sequence.from_qasm(export.dumps(routed)), setup).schedule(0)
        each = 2 if name == "sim_spin_pair" else 1
        assert len(played.couplings) == each * routed.count_ops().get(native, 0)


@pytest.mark.parametrize("version", ["qasm2", "qasm3"])
def test_the_bits_of_a_routed_circuit_are_qiskits(version, sim_flux_chip):
    from importlib import import_module

    circuit = qiskit.QuantumCircuit(3)
    circuit.x(0)
    circuit.measure_all()
    target = qeed_lab.qiskit_target(sim_flux_chip)
    routed = qiskit.transpile(circuit, target=target, initial_layout=[1, 2, 0])
    text = import_module(f"qiskit.{version}").dumps(routed)
    (found,) = qeed_lab.run(Sequence.from_qasm(text, shots=100), sim_flux_chip).measurements
    assert found.bit_order == ("q1", "q2", "q0")
    counts = found.of_qubits(*found.bit_order[::-1]).counts_at(0)
    assert max(counts, key=counts.get) == "001"
