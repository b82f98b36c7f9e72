"""Circuits that Qiskit transpiles for `sim_flux_chip`: a GHZ state, and what idles gain.

python benchmarks/chip_circuits.py [DATA_DIR]; without a folder that holds its calibration, the
chip is calibrated first. The folder gets new confusion matrices. It needs the extra `oracles`.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import scratch_folder
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.simulator import true_shots

QUBITS = "q0", "q1", "q2"


def ghz() -> QuantumCircuit:
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, [1, 2])
    return circuit


def transpiled(circuit: QuantumCircuit, target: Any) -> tuple[str, Any]:
    """Its text, and the state that it should make, with q0 as the slowest index."""
    native = transpile(circuit, target=target, seed_transpiler=1)
    text = qasm3.dumps(native.measure_all(inplace=False))
    return text, Statevector(native).reverse_qargs().data


def true_error(station: Any, sequence: Sequence, ideal: Any, histories: int = 1024) -> float:
    qeed_lab.upload(sequence, station, start=True)
    return true_shots(station, sequence, QUBITS)[0].state_error(ideal, histories)


def exact_outcomes(station: Any) -> np.ndarray:
    """Of what is playing, with state 2 counted as 1."""
    fold = np.array([[1, 0], [0, 1], [0, 1]])
    levels = station.sim.populations(*QUBITS)[0]
    return np.einsum("abc,ai,bj,ck->ijk", levels, fold, fold, fold).ravel()


def sigmas_off(station: Any, sequence: Sequence, exact: np.ndarray) -> tuple[np.ndarray, Any]:
    """Of each corrected outcome, and the run."""
    run = qeed_lab.run(sequence, station, correct_readout=True)
    found = run.measurements[0].corrected()
    shares, errors = (np.ravel([*each.values()]) for each in (found.probabilities, found.errors))
    return (shares - exact) / errors, run


def ghz_figures(station: Any, repeats: int = 25) -> None:
    text, ideal = transpiled(ghz(), qeed_lab.qiskit_target(station))
    sequence = Sequence.from_qasm(text, shots=10_000)
    print(f"GHZ: true fidelity {1 - true_error(station, sequence, ideal, 4096):.4f}")
    exact = exact_outcomes(station)
    off, run = sigmas_off(station, sequence, exact)
    raw = np.ravel([*run.measurements[0].probabilities.values()])
    print(f"Exact {exact.round(4)}\nRaw {raw.round(4)}\nCorrected, in sigma {off.round(1)}")
    trials = []
    for _ in range(repeats):
        qeed_lab.calibrate(station, "readout", shots=250, points=16)
        trials.append(sigmas_off(station, sequence, exact)[0])
    print(f"With new matrices each time, one sigma covers {np.mean(np.abs(trials) < 1):.0%}")


def idle_figures(station: Any, circuits: int = 12) -> None:
    """A delay of no length leaves the timing as it is written."""
    target, errors = qeed_lab.qiskit_target(station), []
    for seed in range(circuits):
        text, ideal = transpiled(random_circuit(3, 5, 2, seed=seed), target)
        both = map(Sequence.from_qasm, (text.replace("barrier", "delay[0ns] $0; barrier"), text))
        errors.append([true_error(station, each, ideal, 128) for each in both])
    bare, filled = np.transpose(errors)
    print(f"Random circuits without idles {bare.round(3)}, mean {bare.mean():.4f}")
    print(f"With idles {filled.round(3)}, mean {filled.mean():.4f}")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve() if sys.argv[1:] else None
    with scratch_folder(), qeed_lab.open_station("sim_flux_chip", data_dir=folder or ".") as chip:
        if not folder:
            qeed_lab.calibrate(chip)
        ghz_figures(chip)
        idle_figures(chip)
