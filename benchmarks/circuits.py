"""Random circuits against Qiskit on tuned benches, and one circuit's error against detuning.

It needs the extra `oracles`. With a file name, it draws the second part there.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import scratch_folder
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.plots.drawing import figure_of, save_figure
from qeed_lab.plots.panels import Curve, Panel


def seeded(seed: int) -> tuple[Sequence, np.ndarray]:
    """A third are on one qubit, and half are in OpenQASM 2. The chances have q0 first."""
    qubits = 2 if seed % 3 else 1
    circuit = QuantumCircuit(2).compose(random_circuit(qubits, 4, 2, seed=seed), range(qubits))
    chances = Statevector(circuit).probabilities().reshape(2, 2).T
    circuit.measure_all()
    return Sequence.from_qasm((qasm2 if seed % 2 else qasm3).dumps(circuit)), chances


def infidelity(found: np.ndarray, chances: np.ndarray) -> float:
    """Of the two distributions. It is at most that of the states, and what has leaked counts."""
    return 1 - float(np.sqrt(found[tuple(map(slice, chances.shape))] * chances).sum() ** 2)


def on_the_bench(circuit: Sequence, station: Any, *qubits: str) -> np.ndarray:
    qeed_lab.upload(circuit, station, start=True)
    return station.sim.populations(*qubits)[0]


def against_qiskit(name: str) -> None:
    with scratch_folder(), qeed_lab.open_station(name) as station:
        singles = qeed_lab.calibrate(station, "tune_up_pair").fits[-1].values
        each = max(value.value for value in singles.values())
        (fit,) = qeed_lab.calibrate(station, "interleaved_two_qubit_rb").fits
        native, errors, budgets = fit.values["error_per_gate"].value, [], []
        for seed in range(50):
            circuit, chances = seeded(seed)
            played = Scheduler(circuit, Bench.of(station).setup).schedule(0)
            errors.append(infidelity(on_the_bench(circuit, station, "q0", "q1"), chances))
            budgets.append(each * len(played.pulses) + native * len(played.couplings))
    ratios = np.array(errors) / np.maximum(budgets, each)
    print(
        f"{name}: RB gives {each:.2g} and {native:.2g} a gate. Infidelity: median "
        f"{np.median(errors):.2g}, worst {max(errors):.2g}. Over the sum of the gates' errors: "
        f"median {np.median(ratios):.2g}, worst {ratios.max():.2g}",
        flush=True,
    )


def against_detuning() -> Panel:
    """Ten random rotations and their inverse, on a transmon that has moved."""
    circuit, random = QuantumCircuit(1), np.random.default_rng(0)
    for angles in random.uniform(0, np.pi, (10, 3)):
        circuit.u(*angles, 0)
        circuit.barrier()  # or the whole would be merged into nothing
    there_and_back = Sequence.from_qasm(qasm3.dumps(circuit.compose(circuit.inverse())))
    detunings, curves = 1e6 * np.linspace(-2, 2, 17), []
    with scratch_folder(), qeed_lab.open_station("sim_transmon") as station:
        for label, options in ("plain gates", {}), ("robust gates", {"detuning": 2e6}):
            qeed_lab.calibrate(station, **options)
            centre, errors = station.sim.q0.frequency(), []
            for detuning in detunings:
                with station.sim.q0.frequency.set_to(centre + detuning):
                    errors.append(1 - on_the_bench(there_and_back, station, "q0")[0])
            curves.append(Curve(label, detunings, np.array(errors)))
            print(
                label,
                ", ".join(
                    f"{d / 1e6:+.0f} MHz {e:.2g}"
                    for d, e in zip(detunings[::4], errors[::4], strict=True)
                ),
            )
    return Panel("", "detuning", "Hz", "circuit's error", tuple(curves), log_y=True)


if __name__ == "__main__":
    targets = [Path(name).resolve() for name in sys.argv[1:]]
    for name in "sim_transmon_pair", "sim_spin_pair":
        against_qiskit(name)
    panel = against_detuning()
    for target in targets:
        save_figure(figure_of([panel]), target)
