"""The bench against QuTiP, on the uploaded volts of seeded chains and rings.

python benchmarks/chip_bench.py [SEEDS]
"""

import cmath
import itertools
import math
import sys
import time
from typing import Any

import numpy as np
import qutip
from chips import light_chain
from common import scratch_folder

import qeed_lab

GATES = ("X90", "Y90", "X180", "Y-90")


def unkind(station: Any, seed: int, noisy: int) -> None:
    """Decay that shows within a few gates, and static noise on the first `noisy` qubits."""
    draw = np.random.default_rng(seed).uniform
    for k, name in enumerate(qubits_of(station)):
        truth = getattr(station.sim, name)
        truth.t2(draw(2e-6, 4e-6))
        truth.t1(draw(2e-6, 6e-6))
        truth.thermal_population(draw(0, 0.05))
        truth.frequency_noise(draw(60e3, 90e3) if k < noisy else 0)
        getattr(station, name).gate_duration(40e-9)


def qubits_of(station: Any) -> list[str]:
    return [name for name in station.sim.submodules if name.startswith("q")]


def layers(names: list[str], seed: int, count: int, wait: float = 0.0) -> qeed_lab.Sequence:
    """Random gates on all qubits at once, with a wait after the first layer."""
    random, sequence = np.random.default_rng(seed), qeed_lab.Sequence()
    for layer in range(count):
        each = (qeed_lab.Sequence().gate(str(random.choice(GATES)), qubit=name) for name in names)
        sequence = sequence.parallel(*each)
        sequence = sequence.delay(wait) if wait and not layer else sequence
    return sequence.measure()


def by_qutip(station: Any, sequence: qeed_lab.Sequence, nodes: int = 2) -> np.ndarray:
    """The joint populations of qubits on one AWG and one LO, by mesolve in ns and GHz."""
    program, names = qeed_lab.compile_sequence(sequence, station), qubits_of(station)
    end, rate = int(np.argmax(program.markers(1))), station.awg.sample_rate() / 1e9
    truths = {name: station.sim.truth(name) for name in names}
    levels, times = [each.levels for each in truths.values()], np.arange(end + 1) / rate
    a = {q: qutip.expand_operator(qutip.destroy(levels[k]), levels, k) for k, q in enumerate(names)}
    n = {q: own.dag() * own for q, own in a.items()}

    def envelope(truth: Any) -> np.ndarray:
        i, q = (program.volts(channel)[: end + 1] for channel in (truth.i_channel, truth.q_channel))
        return i + truth.leakage_i + 1j * (q + truth.leakage_q)

    static, driven, jumps, starts = 0, [], [], []
    for k, (q, truth) in enumerate(truths.items()):
        offset = (truth.frequency - truth.lo_frequency) / 1e9
        static += offset * n[q] + (truth.anharmonicity or 0) / 2e9 * n[q] * (n[q] - 1)
        volts = envelope(truth) + sum(
            cmath.rect(each.share, each.phase) * envelope(truths[other])
            for other, each in truth.crosstalk.items()
        )
        drive = math.pi * truth.rabi_per_volt / 1e9 * volts.conj() / np.sinc(offset / rate)
        driven += [[a[q].dag(), drive], [a[q], drive.conj()]]
        warm, gamma = truth.thermal_population, 1e-9 / (truth.t1 or math.inf)
        low = qutip.expand_operator(qutip.projection(levels[k], 0, 1), levels, k)
        jumps += [math.sqrt(gamma) * (a[q] - low + math.sqrt(1 - warm) * low)]
        jumps += [math.sqrt(gamma * warm) * low.dag(), math.sqrt(2e-9 / truth.t2 - gamma) * n[q]]
        starts.append(qutip.qdiags([1 - warm, warm, 0][: levels[k]], 0))
    for part in (each for name, each in station.sim.submodules.items() if name.startswith("c")):
        (one, two), exchange = part.qubits(), part.residual() / 1e9
        static += (part.zz() / 1e9 + exchange) * n[one] * n[two]
        static += exchange / 2 * (a[one].dag() * a[two] + a[two].dag() * a[one])
    x, weights = np.polynomial.hermite_e.hermegauss(nodes)
    noisy = {q: truth.frequency_noise / 1e9 for q, truth in truths.items() if truth.frequency_noise}
    options = {"atol": 1e-9, "rtol": 1e-7, "nsteps": 10**7, "max_step": 5}
    total = np.zeros(math.prod(levels))
    for own in map(list, itertools.product(range(nodes), repeat=len(noisy))):
        shifted = static + sum(x[k] * noisy[q] * n[q] for k, q in zip(own, noisy, strict=True))
        terms = qutip.QobjEvo([math.tau * shifted, *driven], tlist=times, order=0)
        found = qutip.mesolve(terms, qutip.tensor(starts), times[[0, -1]], jumps, options=options)
        total += np.prod(weights[own] / weights.sum()) * found.final_state.diag().real
    return total.reshape(levels)


def compared(count: int, ring: bool, seed: int) -> None:
    with scratch_folder(), qeed_lab.open_station(light_chain(count, seed, ring=ring)) as station:
        unkind(station, seed, noisy=1)
        names = qubits_of(station)
        qeed_lab.upload(sequence := layers(names, seed, 3), station, start=True)
        ours = station.sim.populations(*names)[0]
        start = time.process_time()
        station.sim.populations(*names)
        quick, start = time.process_time() - start, time.process_time()
        apart = np.abs(by_qutip(station, sequence) - ours).max()
        slow = time.process_time() - start
    print(
        f"{'ring' if ring else 'chain'} of {count}, seed {seed}: apart by {apart:.0e}; "
        f"{quick:.3f} s against {slow:.1f} s, or {slow / quick:.0f} times as fast",
        flush=True,
    )


def growth() -> None:
    """Of the bench's own time for a Ramsey sweep of 40 points on every qubit at once."""
    for count in 5, 10, 20:
        with scratch_folder(), qeed_lab.open_station(light_chain(count)) as station:
            names, step = qubits_of(station), qeed_lab.Sequence()
            turns = step.parallel(*(step.gate("X90", qubit=name) for name in names))
            sweep = step.sweep(t=np.linspace(0, 20e-6, 40)).then(turns).delay("$t").then(turns)
            qeed_lab.upload(sweep.measure(), station, start=True)
            for _ in range(2):
                station.readout.arm(names, 40, 500)
                start = time.process_time()
                station.readout.fetch()
            print(f"{count} qubits: {time.process_time() - start:.2f} s", flush=True)


if __name__ == "__main__":
    growth()
    for case in itertools.product((3, 4), (False, True), range(int([*sys.argv, 1][1]))):
        compared(*case)
