"""How often one error bar of `state_tomography` covers the true Bell fidelity, on synthetic counts.

python benchmarks/bell_coverage.py [PAIRS] [DRAWS]

Each pair of spins is integrated pulse by pulse, with none of the fit's approximations. It has
exchange at rest, detuning, amplitude errors, slow noise, false starts, and a parity readout through
a faulty CNOT. The first pair has no error at all.
"""

import itertools
import sys
from dataclasses import dataclass

import numpy as np

from qeed_lab.calibration.routines.state_tomography import circuits_for
from qeed_lab.fitting.pairs.states import BELL, REFERENCE, Wanted, fit_of, solved
from qeed_lab.fitting.results import Fit

X, Y, ONE = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.eye(2)
FIRST, SECOND = np.indices((2, 2)).reshape(2, 4)
GATE_TIME, CZ_TIME, SLICES = 250e-9, 100e-9, 24
POINTS = circuits_for(BELL)


@dataclass
class Spins:
    """Frequencies are in Hz. `noise` is constant within a shot, and `misread` is by reading."""

    zz: float = 0.0
    detunings: tuple = (0.0, 0.0)
    gains: tuple = (1.0, 1.0)
    noise: tuple = (0.0, 0.0)
    cz_phase: float = 0.0
    false_starts: tuple = (0.0, 0.0)
    misread: tuple = (0.0, 0.0)

    @classmethod
    def drawn(cls, seed: int) -> "Spins":
        draw = np.random.default_rng(seed).uniform
        return cls(
            draw(-300e3, -50e3),
            *(tuple(draw(low, high, 2)) for low, high in ((-2e4, 2e4), (0.99, 1.01), (2e4, 5e4))),
            draw(-0.1, 0.1),
            *(tuple(draw(0, 0.05, 2)) for _ in range(2)),
        )

    def __post_init__(self) -> None:
        nodes, weights = np.polynomial.hermite_e.hermegauss(4)
        self.weights = np.outer(weights, weights).ravel() / weights.sum() ** 2
        shifts = self.detunings + np.array(list(itertools.product(nodes, nodes))) * self.noise
        self.energies = shifts @ [FIRST, SECOND] + self.zz * FIRST * SECOND
        phases = 2 * np.pi * CZ_TIME * self.energies + (np.pi + self.cz_phase) * FIRST * SECOND
        self.cz = np.exp(-1j * phases)[..., None] * np.eye(4)
        self.cnot = self.pulses(0 * Y, Y) @ self.cz @ self.pulses(0 * Y, -Y)
        self.bell = self.pulses(0 * Y, Y) @ self.cz @ self.pulses(Y, -Y)

    def pulses(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Cosines, for each value of the noise. X is a quarter turn about x."""
        drive = self.gains[0] * np.kron(first, ONE) + self.gains[1] * np.kron(ONE, second)
        rest, unitary = 2 * np.pi * GATE_TIME * self.energies[..., None] * np.eye(4), np.eye(4)
        for time in (np.arange(SLICES) + 0.5) / SLICES:
            values, states = np.linalg.eigh(rest + np.pi / 2 * np.sin(np.pi * time) ** 2 * drive)
            turned = states * np.exp(-1j * values / SLICES)[:, None]
            unitary = turned @ states.conj().swapaxes(1, 2) @ unitary
        return unitary

    @property
    def fidelity(self) -> float:
        return float(self.weights @ np.abs(self.bell[..., 0] @ BELL) ** 2)

    def chances(self) -> np.ndarray:
        """Of each outcome at each point: the parity is read, and again after the CNOT."""
        layer, rows = self.pulses(X, X), []
        flips = [self.pulses(2 * (k // 2) * X, 2 * (k % 2) * X) for k in range(4)]
        starts = np.kron(*([1 - each, each] for each in self.false_starts))
        told = np.array([[1 - self.misread[0], self.misread[1]]])
        told = np.r_[told, 1 - told]
        for start, circuit in POINTS:
            done = np.eye(4) if start == REFERENCE else self.bell @ flips[start]
            *words, last = circuit.split()
            for word in words:
                done = self.cz @ done if word == "CZ" else layer @ _virtual_z(word) @ done
            chances = np.zeros(4)
            for parity in (0, 1):
                kets = self.cnot @ (np.diag(parity == (FIRST ^ SECOND)) @ _virtual_z(last) @ done)
                again = told[:, FIRST ^ SECOND] @ (self.weights @ (np.abs(kets) ** 2 @ starts))
                # After the CNOT the parity is the second spin's state.
                chances += told[FIRST ^ SECOND, parity] * again[SECOND]
            rows.append(chances)
        return np.array(rows)


def _virtual_z(word: str) -> np.ndarray:
    return np.diag(1j ** (int(word[0]) * FIRST + int(word[1]) * SECOND))


def fitted(shares: np.ndarray, shots: int) -> Fit:
    starts, circuits = zip(*POINTS, strict=True)
    solution = solved(list(circuits), np.array(starts), shares, np.full(len(shares), shots))
    return fit_of(solution, Wanted(), ("q0", "q1"))


def main(pairs: int = 20, draws: int = 5, shots: int = 2000) -> None:
    pulls = []
    for seed in range(pairs):
        spins, random = Spins.drawn(seed) if seed else Spins(), np.random.default_rng(seed)
        chances = spins.chances()
        mean = fitted(chances, shots).values["bell_fidelity"]
        for _ in range(draws):
            found = fitted(random.multinomial(shots, chances) / shots, shots)
            value = found.values["bell_fidelity"]
            pulls.append((value.value - spins.fidelity) / value.error if found.ok else np.inf)
        print(f"{seed}: true {spins.fidelity:.4f}, without shot noise {mean}", flush=True)
    print(
        f"One sigma covers {np.mean(np.abs(pulls) < 1):.0%} of {len(pulls)} fits. In sigmas their "
        f"mean is {np.mean(pulls):+.2f}, and their spread {np.std(pulls):.2f}."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
