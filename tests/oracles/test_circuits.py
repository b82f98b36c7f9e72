"""Circuits as Qiskit and Cirq export them, against what those two say that they do."""

import numpy as np
import pytest
from circuit_products import assert_makes
from support import idealise

import qeed_lab

qiskit = pytest.importorskip("qiskit", reason="it is in the extra `oracles`")
cirq = pytest.importorskip("cirq", reason="it is in the extra `oracles`")


@pytest.mark.parametrize("version", ["qasm2", "qasm3"])
def test_every_gate_that_qiskit_has_for_one_or_two_qubits(version):
    from qiskit import qasm2, qasm3
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.quantum_info import Operator, random_unitary

    random, circuits = np.random.default_rng(0), []
    for gate in get_standard_gate_name_mapping().values():
        if isinstance(gate, qiskit.circuit.Gate) and gate.num_qubits in (1, 2):
            circuits.append(circuit := qiskit.QuantumCircuit(3))
            circuit.append(
                gate.base_class(*random.uniform(-4, 4, len(gate.params))), [2, 0][: gate.num_qubits]
            )
    circuits.append(
        circuit := qiskit.QuantumCircuit(qiskit.QuantumRegister(1), qiskit.QuantumRegister(2))
    )
    circuit.unitary(random_unitary(4, seed=0), [2, 0])
    circuit.append(qiskit.circuit.library.RYGate(0.7).control(1, ctrl_state=0), [1, 2])
    assert len(circuits) > 40
    for circuit in circuits:
        text = {"qasm2": qasm2, "qasm3": qasm3}[version].dumps(circuit)
        assert_makes(text, Operator(circuit.reverse_bits()).data)


@pytest.mark.parametrize("version", ["2.0", "3.0"])
def test_random_circuits_from_cirq(version):
    a, b = qubits = cirq.LineQubit.range(2)
    for seed in range(15):
        circuit = cirq.testing.random_circuit(qubits, 6, 0.9, random_state=seed)
        circuit.append([cirq.X(a) ** 0.3, cirq.CZ(a, b) ** 0.4, cirq.ISWAP(a, b) ** 0.5])
        circuit.append(cirq.PhasedXPowGate(phase_exponent=0.2, exponent=0.7)(b))
        wanted = circuit.unitary(qubits)
        circuit.append(cirq.measure(a, b, key="result"))
        assert_makes(circuit.to_qasm(version=version), wanted)


@pytest.mark.parametrize("name", ["sim_transmon_pair", "sim_spin_pair"])
def test_fifty_random_circuits_give_qiskits_probabilities_on_the_bench(name):
    from circuits import on_the_bench, seeded

    with qeed_lab.open_station(name) as station:
        idealise(station)
        for seed in range(50):
            circuit, chances = seeded(seed)
            found = on_the_bench(circuit, station, "q0", "q1")
            np.testing.assert_allclose(found, chances, atol=0.015, err_msg=f"seed {seed}")
