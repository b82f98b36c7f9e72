"""The true error of the iSWAP that `tune_up_pair` leaves, through upload and emulator.

python benchmarks/iswap.py [SEED ...]: the two bundled pairs, or seeded variants of sim_flux_pair.
"""

import itertools
import sys
from typing import Any

import numpy as np
from common import scratch_folder
from scipy.optimize import minimize

import qeed_lab
from qeed_lab import Gate, Sequence

BOTH = ["q0", "q1"]
ISWAP = np.array([[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]])
OFFSETS = (-0.9e6, -0.45e6, 0.0, 0.45e6, 0.9e6)


def _local(names: tuple[str, ...]) -> tuple[Sequence, np.ndarray]:
    """The steps, and what they are meant to do."""
    steps = Sequence().gate(names[0], qubit="q0").gate(names[1], qubit="q1").barrier()
    return steps, np.kron(*(Gate.parse(name).unitary for name in names))


def process(station: Any, steps: Sequence) -> np.ndarray:
    """The superoperator on the qubits' levels, by linear inversion of exact populations."""
    starts = [_local(n) for n in itertools.product(["I", "X180", "Y90", "X90"], repeat=2)]
    ends = [_local(n) for n in itertools.product(["I", "Y90", "X90"], repeat=2)]
    cases = [start.then(steps, end) for start, _ in starts for end, _ in ends]
    sweep = Sequence().sweep(k=range(len(cases))).choose("$k", cases).measure()
    qeed_lab.upload(sweep, station, start=True)
    found = station.sim.populations(*BOTH)[:, :2, :2].reshape(16, -1)
    rows = [np.outer(row, row.conj()).ravel() for _, end in ends for row in end]
    after = np.linalg.lstsq(np.array(rows), found.T)[0]
    before = np.array([np.outer(u[:, 0], u[:, 0].conj()).ravel() for _, u in starts]).T
    return after @ np.linalg.inv(before)


def error_of(made: np.ndarray, phases: Any = (0.0, 0.0)) -> float:
    """1 - F against iSWAP followed by these z rotations. What has leaked is missing in `made`."""
    target = np.kron(*(np.diag([1, np.exp(1j * phase)]) for phase in phases)) @ ISWAP
    kept = np.eye(4).ravel() @ made @ np.eye(4).ravel()
    return 1 - float(np.vdot(np.kron(target, target.conj()), made).real + kept.real) / 20


def true_errors(station: Any, offsets: Any = OFFSETS) -> dict[str, float]:
    """With decoherence; without it as it is stored; and at its worst with the best fixed phases.

    The qubits' own gates are taken out by dividing by the process of no gate.
    """
    gate = [Sequence().gate("iSWAP", qubits=BOTH, drive_offset=offset) for offset in offsets]
    at_centre = list(offsets).index(0)
    total = process(station, gate[at_centre]) @ np.linalg.inv(process(station, Sequence()))
    qubits = [getattr(station.sim, name) for name in BOTH]
    times = [(qubit.t1(), qubit.t2()) for qubit in qubits]
    for qubit in qubits:
        qubit.t2(None), qubit.t1(None)
    undone = np.linalg.inv(process(station, Sequence()))
    made = [process(station, each) @ undone for each in gate]
    for qubit, (t1, t2) in zip(qubits, times, strict=True):
        qubit.t1(t1), qubit.t2(t2)
    phases = minimize(lambda each: 1e4 * error_of(made[at_centre], each), [0, 0]).x
    return {
        "total": error_of(total),
        "coherent": error_of(made[at_centre]),
        "worst": max(error_of(each, phases) for each in made),
    }


def plant(station: Any, seed: int) -> None:
    random, truth = np.random.default_rng(seed), station.sim.coupler
    station.sim.seed(seed)
    gain, bend = random.uniform(0.95, 1.05), random.uniform(-0.1, 0.1)
    truth.transfer([[v, g * gain * (1 + bend * v)] for v, g in station.coupler.transfer()])
    truth.detuning_per_volt(-1e9 * random.uniform(0.99, 1.01))
    truth.rise_time(random.uniform(0.3e-9, 2e-9))
    truth.detuning_delay(random.uniform(-1e-9, 1e-9))
    slow = [random.uniform(-0.003, 0.003), random.uniform(60e-9, 150e-9)]
    truth.settling([[random.uniform(-0.02, 0.02), random.uniform(8e-9, 40e-9)], slow])
    for name in BOTH:
        believed = station.components[name].anharmonicity()
        getattr(station.sim, name).anharmonicity(believed + random.uniform(-2e6, 2e6))


def one(name: str, seed: int | None = None) -> None:
    with scratch_folder(), qeed_lab.open_station(name) as station:
        if seed is not None:
            plant(station, seed)
        result = qeed_lab.calibrate(station, "tune_up_pair")
        errors = ", ".join(f"{key} {value:.2e}" for key, value in true_errors(station).items())
        print(
            f"{name} {seed}: ok {result.ok}, {result.run.shots:,} shots, "
            f"{station.coupler.settings.gates['iSWAP'].name}; {errors}",
            flush=True,
        )


if __name__ == "__main__":
    for seed in sys.argv[1:]:
        one("sim_flux_pair", int(seed))
    for name in () if sys.argv[1:] else ("sim_transmon_pair", "sim_flux_pair"):
        one(name)
