"""Designs for whole chips: `python benchmarks/chip.py [alone | shortest | triangle | lattice]`."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from qeed_lab import design_chip

PAIR = {"q0": {"anharmonicity": -230e6}, "q1": {"anharmonicity": -260e6}}
DRIVE = {"max_rabi": 45e6, "rate": 2e9}


def alone() -> None:
    """X90 and X180 for 100 uncoupled transmons with scattered parameters."""
    random = np.random.default_rng(0)
    qubits = {
        f"q{k}": {
            "anharmonicity": random.normal(-260e6, 15e6),
            "max_rabi": random.normal(28e6, 1e6),
        }
        for k in range(100)
    }
    chip = design_chip(qubits, duration=70e-9, detuning=2e6)
    met = sum(design.ok for gates in chip.values() for design in gates.values())
    print(f"{met} of 200 pulses hold 1e-4 across +-2 MHz")


def shortest() -> None:
    """Two transmons with 1 MHz of ZZ, and then with +-300 kHz on each as well."""
    for ranges in {}, {"detuning": 300e3, "threshold": 1.5e-4}:
        print(ranges, design_chip(PAIR, couplings={("q0", "q1"): 1e6}, **DRIVE, **ranges))


def triangle() -> None:
    """Three transmons that each have 1 MHz of ZZ to the other two."""
    couplings = {("q0", "q1"): 1e6, ("q1", "q2"): 1e6, ("q0", "q2"): 1e6}
    print(design_chip({**PAIR, "q2": {"anharmonicity": -245e6}}, couplings=couplings, **DRIVE))


def lattice(side: int = 10) -> None:
    """Scattered transmons on a square lattice, in two processes."""
    random = np.random.default_rng(0)
    qubits = {
        f"q{row}_{column}": {
            "anharmonicity": random.normal(-250e6, 15e6),
            "max_rabi": random.normal(45e6, 2e6),
        }
        for row, column in np.ndindex(side, side)
    }
    couplings = {
        (f"q{row}_{column}", other): -random.uniform(0.4e6, 1.2e6)
        for row, column in np.ndindex(side, side)
        for other in (f"q{row + 1}_{column}", f"q{row}_{column + 1}")
        if other in qubits
    }
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        chip = design_chip(qubits, couplings=couplings, duration=65e-9, rate=2e9, executor=executor)
    met = sum(max(errors.values()) < 1e-4 for errors in chip.errors.pairs.values())
    print(f"{met} of {len(couplings)} couplings hold 1e-4 for every pair of gates: {chip}")


if __name__ == "__main__":
    cases = {case.__name__: case for case in (alone, shortest, triangle, lattice)}
    for name in sys.argv[1:] or cases:
        start = time.perf_counter()
        cases[name]()
        print(f"{name} took {time.perf_counter() - start:.0f} s")
