"""The propagator and the simulated bench, beside dynamiqs and QuTiP."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import seconds
from scipy.linalg import expm

import qeed_lab
from qeed_lab.dynamics import Transmon
from qeed_lab.sequences.cliffords import random_cliffords
from qeed_lab.simulator.drive_line import DriveLine
from qeed_lab.simulator.qubit_physics import populations
from qeed_lab.simulator.stages import Stage

RATE, STEP_NS = 2.5e9, 0.4
LOWERING, NUMBER = np.diag(np.sqrt([1.0, 2]), 1), np.diag([0.0, 1, 2])


def static(detuning: Any, anharmonicity: Any = -260e6) -> np.ndarray:
    """In rad/ns."""
    bend = np.multiply.outer(anharmonicity, NUMBER * (NUMBER - 1) / 2)
    return 2e-9 * np.pi * (np.multiply.outer(detuning, NUMBER) + bend)


def timed(name: str, work: Callable[[], Any], exact: np.ndarray, repeats: int = 3) -> float:
    """Seconds once compiled; infinite if it is not accurate enough to count."""
    results = []
    first = seconds(lambda: results.append(np.asarray(work())))
    warm, miss = seconds(lambda: np.asarray(work()), repeats), np.abs(results[0] - exact).max()
    print(
        f"  {name}: {warm:.4f} s, {max(first - warm, 0):.1f} s more to compile, off by {miss:.0e}"
    )
    return warm if miss < 1e-8 else np.inf


def qutip_terms(hamiltonian: np.ndarray, drive: np.ndarray) -> tuple[Any, np.ndarray]:
    import qutip

    held, times = np.r_[drive, 0], np.arange(len(drive) + 1) * STEP_NS
    terms = [qutip.Qobj(hamiltonian), [qutip.create(3), held], [qutip.destroy(3), held.conj()]]
    return qutip.QobjEvo(terms, tlist=times, order=0), times


def many_transmons() -> None:
    import dynamiqs as dq
    import jax
    import qutip

    print("1,000 transmons that differ in detuning and anharmonicity: three levels, 175 samples")
    pulse = qeed_lab.load_pulse("R1_pi", duration=70e-9, drag=0.5, anharmonicity=-260e6)
    random, drive = np.random.default_rng(0), np.pi * 1e-9 * pulse.sample(RATE)
    detunings, bends = random.uniform(-10e6, 10e6, 1000), random.uniform(-300e6, -200e6, 1000)
    statics, exact = static(detunings, bends), np.eye(3)
    for z in drive:
        exact = expm(-1j * STEP_NS * (statics + z * LOWERING.T + z.conj() * LOWERING)) @ exact
    qubits = Transmon(anharmonicity=bends, detuning=detunings)
    ours = timed("qeed-lab", lambda: qubits.propagator(pulse, rate=RATE), exact, 20)
    times, peers = np.arange(len(drive) + 1) * STEP_NS, []
    with jax.enable_x64(True):
        held = dq.pwc(times, drive, LOWERING.T + 0j) + dq.pwc(times, drive.conj(), LOWERING + 0j)
        hamiltonian = dq.asqarray(statics + 0j) + held
        tight = {"rtol": 1e-10, "atol": 1e-10}
        for method in dq.method.Expm(), dq.method.Tsit5(**tight), dq.method.Dopri8(**tight):

            def by_dynamiqs(method: Any = method) -> Any:
                found = dq.sepropagator(
                    hamiltonian, times[[0, -1]], method=method, progress_meter=False
                )
                return found.final_propagator.to_jax()

            peers.append(timed(f"dynamiqs {type(method).__name__}", by_dynamiqs, exact, 2))
    options = {"atol": 1e-10, "rtol": 1e-10, "method": "dop853"}

    def by_qutip() -> list[np.ndarray]:
        problems = (qutip_terms(each, drive) for each in statics[::50])
        return [qutip.propagator(*problem, options=options)[-1].full() for problem in problems]

    def by_qutip_expm() -> list[np.ndarray]:
        found, raising = [], qutip.create(3, dtype="dense")
        for each in statics[::50]:
            rest, unitary = qutip.Qobj(each), qutip.qeye(3, dtype="dense")
            for z in drive:
                unitary = (
                    -1j * STEP_NS * (rest + z * raising + z.conj() * raising.dag())
                ).expm() @ unitary
            found.append(unitary.full())
        return found

    ways = ("solver", by_qutip), ("expm", by_qutip_expm)
    slowly = 50 * min(timed(f"QuTiP {name}, every 50th", way, exact[::50], 1) for name, way in ways)
    print(f"  {min(peers) / ours:.0f} times dynamiqs, {slowly / ours:.0f} times QuTiP", flush=True)
    sweep = Transmon(anharmonicity=-260e6, detuning=detunings)
    interpolated = seconds(lambda: sweep.propagator(pulse, rate=RATE), 20)
    print(f"  Interpolating a sweep of detuning alone gains {ours / interpolated:.1f}")


def by_mesolve(volts: np.ndarray, tolerance: float, method: str, stops: bool) -> np.ndarray:
    """With `stops`, the solver is told where each sample ends."""
    import qutip

    terms, times = qutip_terms(
        static(100e6), np.pi * 0.4 * (volts[0] - 1j * volts[1]) / np.sinc(0.04)
    )
    jumps = [qutip.destroy(3) / 80e3**0.5, qutip.num(3) * (2 / 90e3 - 1 / 80e3) ** 0.5]
    options = {"atol": tolerance, "rtol": tolerance, "method": method, "nsteps": 10**8}
    options |= {"store_states": False, "store_final_state": True}
    wanted = times if stops else times[[0, -1]]
    return (
        qutip.mesolve(terms, qutip.fock_dm(3), wanted, jumps, options=options)
        .final_state.diag()
        .real
    )


def simulated_bench() -> None:
    """Both sides start from the same volts. The whole bench also makes those from the bytes."""
    print("Sequences of 30 Cliffords: three levels with T1 and T2, at 2.5 GS/s, right to 1e-5")
    random = np.random.default_rng(0)
    cases = [qeed_lab.Sequence().cliffords(random_cliffords(random, 30, 0)) for _ in range(64)]
    for count in 1, 64:
        against_qutip(qeed_lab.Sequence().sweep(k=range(count)).choose("$k", cases).measure())


def against_qutip(sequence: qeed_lab.Sequence) -> None:
    with qeed_lab.open_station("sim_ideal") as station:
        for name, value in ("anharmonicity", -260e6), ("t1", 80e-6), ("t2", 90e-6):
            station.sim.q0.parameters[name](value)
        program = qeed_lab.upload(sequence, station, start=True)
        first, whole = seconds(station.sim.populations), seconds(station.sim.populations, 30)
        truth = station.sim.truth("q0")
    volts = [
        np.array([program.volts(channel, k)[:-250] for channel in (1, 2)])
        for k in range(len(program.shots))
    ]
    line, starts = DriveLine(truth, RATE, truth.lo_frequency), [truth.thermal_mixture] * len(volts)

    def simulated() -> np.ndarray:
        lanes = [[line.felt(Stage(np.zeros(1), 0, truth.mixed(*each)[None]))] for each in volts]
        return populations(truth, lanes, RATE, np.array(starts))

    ours, found = seconds(simulated, 30), simulated()
    print(
        f"  {len(volts)}: {ours:.4f} s, whole bench {whole:.4f} s, compiling {first - whole:.1f} s"
    )
    settings, start = quickest_settings(volts[0], found[0]), time.perf_counter()
    theirs = [by_mesolve(each, *settings) for each in volts]
    slowly, apart = time.perf_counter() - start, np.abs(theirs - found).max()
    print(f"    QuTiP with {settings}: {slowly:.2f} s, apart by {apart:.0e}")
    print(f"    {slowly / ours:.0f} times QuTiP; the whole bench {slowly / whole:.0f}", flush=True)


def quickest_settings(volts: np.ndarray, right: np.ndarray) -> tuple[float, str, bool]:
    """Of QuTiP's, among those that reach 1e-5."""
    timings = {}
    for method, stops in itertools.product(("adams", "dop853", "vern7"), (False, True)):
        for tolerance in 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-11:
            start = time.perf_counter()
            if np.abs(by_mesolve(volts, tolerance, method, stops) - right).max() < 1e-5:
                timings[tolerance, method, stops] = time.perf_counter() - start
                break
    return min(timings, key=timings.__getitem__)
