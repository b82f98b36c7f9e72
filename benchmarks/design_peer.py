"""The designer against qutip-qoc's GRAPE, on the same robust X180 and to the same error.

qutip-qoc 0.2 needs NumPy 1 and qeed-lab needs NumPy 2, so the peer has its own environment:

    python -m venv peer && peer/bin/pip install qutip-qoc==0.2.0
    python benchmarks/design_peer.py peer/bin/python

Each side runs in a new process and returns its samples, which SciPy's matrix exponential judges.
Times are CPU time without imports.
"""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import OptimizeResult

RATE = 1e9
THRESHOLD = 1e-4
PEER_SECONDS = 20
X = np.array([[0, 1], [1, 0]])


class Problem(NamedTuple):
    duration: float
    max_rabi: float
    detuning: float
    anharmonicity: float | None = None


class Grape(NamedTuple):
    """The peer's settings."""

    ensemble: tuple[float, ...]  # Detunings, as shares of the range.
    axes: tuple[complex, ...]  # Each control's drive at its bound, as a share of the peak.
    start: str
    memory: int = 50  # The steps that L-BFGS-B remembers.


# GRAPE bounds each control alone. To keep the peak, they fill a polygon inside its circle.
TWELVE_SIDES = tuple(np.sin(np.pi / 12) * np.exp(1j * np.pi * np.arange(6) / 6))
# On the transmon no polygon reached the threshold reliably, so X and Y each get the whole peak.
SQUARE = (1, 1j)

# GRAPE's settings were chosen by trial for each problem. Most others stall above the threshold.
CASES = {
    "two levels, +-3 MHz": (Problem(50e-9, 37.6e6, 3e6), Grape((0.38, 0.92), (1,), "cosine")),
    "two levels, +-6 MHz": (
        Problem(50e-9, 37.6e6, 6e6),
        Grape((-0.87, 0, 0.87), TWELVE_SIDES, "corpse with Y"),
    ),
    "transmon, +-4 MHz": (
        Problem(70e-9, 27e6, 4e6, -260e6),
        Grape((-0.87, 0, 0.87), SQUARE, "corpse with noise", memory=10),
    ),
}


def operators(problem: Problem, detuning: Any, levels: int) -> tuple[np.ndarray, ...]:
    """The drift in rad/s, and what multiplies the X and Y Rabi frequencies in Hz."""
    n = np.diag(np.arange(levels))
    a = np.diag(np.sqrt(np.arange(1, levels)), 1)
    drift = np.multiply.outer(detuning, n) + (problem.anharmonicity or 0) * n * (n - 1) / 2
    return 2 * np.pi * drift, np.pi * (a.T + a), 1j * np.pi * (a.T - a)


def worst_error(problem: Problem, samples: np.ndarray, points: int = 201) -> float:
    """The worst 1 - F across the range, leakage included, with four levels for a transmon."""
    detunings = np.linspace(-problem.detuning, problem.detuning, points)
    drift, x, y = operators(problem, detunings, 4 if problem.anharmonicity else 2)
    total = np.eye(len(x))
    for sample in samples:
        total = expm(-1j * (drift + sample.real * x + sample.imag * y) / RATE) @ total
    m = X @ total[:, :2, :2]
    fidelity = (np.sum(np.abs(m) ** 2, axis=(1, 2)) + np.abs(m[:, 0, 0] + m[:, 1, 1]) ** 2) / 6
    return float(1 - fidelity.min())


def ours(problem: Problem) -> list[tuple[float, np.ndarray]]:
    """A process's first design, which compiles, and a second one that does not."""
    from qeed_lab.design.designer import design_pulse

    found = []
    # The ranges differ a little, so that nothing but compiled code can be used again.
    for asked in problem._replace(detuning=1.001 * problem.detuning), problem:
        start = time.process_time()
        design = design_pulse("X180", **asked._asdict(), rate=RATE, virtual_z=False)
        found.append((time.process_time() - start, design.pulse.sample(RATE)))
    return found


def first_guess(problem: Problem, kind: str) -> np.ndarray:
    """Samples in Hz: a cosine pulse, or short CORPSE, which turns by -60, 300 and -60 degrees."""
    count = round(problem.duration * RATE)
    times = (np.arange(count) + 0.5) / count
    wave = np.cos(2 * np.pi * times)
    corpse = np.where(np.abs(times - 0.5) < 150 / 420, 1, -1) * 420 / 360 / problem.duration
    noise = np.random.default_rng(0).normal(size=(count, 2)) @ [1, 1j]
    return {
        "cosine": (1 - wave) / (2 * problem.duration),
        "corpse with noise": corpse + 0.03 * problem.max_rabi * noise,
        "corpse with Y": corpse + 0.3j * problem.max_rabi * wave,
    }[kind]


def peer(problem: Problem, grape: Grape) -> list[tuple[float, np.ndarray]]:
    """GRAPE's first pulse under the threshold, or its last one if it stalls or runs out of time.

    GRAPE knows only its ensemble's mean error. So each iterate is judged for it, off the clock.
    """
    from qutip import Qobj
    from qutip_qoc import Objective, optimize_pulses

    scales = problem.max_rabi * np.array(grape.axes)
    levels = 3 if problem.anharmonicity else 2
    qubit = np.eye(levels)[:, :2]  # Two columns only, which leaves the phase of level 2 free.
    objectives = []
    for share in grape.ensemble:
        drift, x, y = operators(problem, share * problem.detuning, levels)
        terms = [drift, *(scale.real * x + scale.imag * y for scale in scales)]
        hamiltonian = [Qobj(term / RATE) for term in terms]
        objectives.append(Objective(Qobj(qubit), hamiltonian, Qobj(qubit @ X)))
    guess = first_guess(problem, grape.start)
    slots = len(guess)
    amplitudes = np.linalg.pinv([scales.real, scales.imag]) @ [guess.real, guess.imag]
    controls = {
        f"axis {index}": {"guess": np.clip(row, -1, 1), "bounds": [-1, 1]}
        for index, row in enumerate(amplitudes)
    }
    iterates = []
    start = time.process_time()

    def judge(intermediate_result: OptimizeResult) -> None:
        nonlocal start
        spent = time.process_time() - start
        samples = intermediate_result.x.reshape(slots, -1) @ scales
        iterates.append((spent, samples))
        met = all(worst_error(problem, samples, points) < THRESHOLD for points in (5, 21, 201))
        if met or spent > PEER_SECONDS:
            raise StopIteration
        start = time.process_time() - spent

    optimize_pulses(
        objectives,
        controls,
        np.linspace(0, slots, slots),  # One time for each slot, and the last is the duration.
        algorithm_kwargs={"alg": "GRAPE", "max_iter": 5000, "min_grad": 0},
        minimizer_kwargs={"callback": judge, "options": {"ftol": 0, "maxcor": grape.memory}},
    )
    return iterates[-1:]


def in_new_process(python: str, side: str, case: str) -> list[tuple[float, np.ndarray]]:
    # No stored code for us, and no idle BLAS threads on either side's clock.
    env = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "OPENBLAS_NUM_THREADS": "1"}
    command = [python, __file__, side, case]
    answer = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout
    return [(spent, np.array(x) + 1j * np.array(y)) for spent, x, y in json.loads(answer)]


def compare(case: str, peer_python: str) -> None:
    problem, _ = CASES[case]
    cold, warm = in_new_process(sys.executable, "ours", case)
    (grape,) = in_new_process(peer_python, "peer", case)
    print(case)
    for name, (spent, samples) in {"compiling": cold, "compiled": warm, "GRAPE": grape}.items():
        error = worst_error(problem, samples)
        step = np.abs(np.diff(samples, prepend=0, append=0)).max()
        power = np.abs(np.fft.fft(samples, 4096)) ** 2
        fast = power[np.abs(np.fft.fftfreq(4096, 1 / RATE)) > 200e6].sum() / power.sum()
        print(
            f"  {name:9} {spent:5.2f} s, GRAPE / this {grape[0] / spent:.2g}, "
            f"worst 1 - F {error:.2e}{'' if error < THRESHOLD else ' (MISSED)'}, "
            f"peak {np.abs(samples).max() / 1e6:.1f} MHz, largest step {step / 1e6:.1f} MHz, "
            f"power above 200 MHz {fast:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case [peer_python]:
            for name in CASES:
                compare(name, peer_python)
        case ["ours" | "peer" as side, name]:
            found = ours(CASES[name][0]) if side == "ours" else peer(*CASES[name])
            print(json.dumps([(spent, xi.real.tolist(), xi.imag.tolist()) for spent, xi in found]))
        case _:
            sys.exit(__doc__)
