"""The true errors of a chip's gates with all qubits driven, beside the best plain gates.

python benchmarks/robust_chips.py sim_chip                  bring it up, run `--robust`, and judge
python benchmarks/robust_chips.py sim_spin_chain --seed 3   a seeded variant; `pair` has two qubits
python benchmarks/robust_chips.py sim_chip --data FOLDER    judge the calibration that is there

The truth comes from the uploaded bytes, through `qeed_lab.simulator.true_shots`. The plain rivals
are DRAG cosines at the ports' full peak, centred on the ZZ range and tuned against that truth.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from chips import chip_variant, light_chain, spin_chain_variant

import qeed_lab
from qeed_lab import Gate, Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses.gates import PAULI
from qeed_lab.simulator import true_shots

GATES = ("I", "X90", "X180")
EVENLY, AS_CLIFFORDS = (1 / 3, 1 / 3, 1 / 3), (1 / 6, 2 / 3, 1 / 6)
DEPTH, COHERENT_DEPTH = 8, 20

Circuit = list[list[tuple[float, str]]]
"""For each layer and qubit, a virtual Z in rad and the gate after it."""
Player = Callable[[str, str], Sequence]
"""The steps of a qubit's gate."""

# After a layer of Y90: each qubit's virtual Z and gate, by its number and the layer's.
PATTERNS: dict[str, Callable[[int, int], tuple[float, str]]] = {
    "X180 along the state": lambda k, n: (0, "X180"),
    "X180 across the state": lambda k, n: (math.pi / 2 * (n == 0), "X180"),
    "X90 along the state": lambda k, n: (0, "X90"),
    "X90 across the state": lambda k, n: (math.pi / 2 * (n == 0), "X90"),
    "idle": lambda k, n: (0, "I"),
    "X180 beside idle": lambda k, n: (0, "I" if k % 2 else "X180"),
    "X180 beside X90": lambda k, n: (0, "X90" if k % 2 else "X180"),
}
QUIET = {
    "decay": {"t1": None, "t2": None},
    "noise": {"frequency_noise": 0, "noise_at_1hz": 0},
    "heat": {"heat_shift": 0},
}


def stored(qubit: str, gate: str) -> Sequence:
    return Sequence().gate(gate, qubit=qubit)


def random_circuits(
    count: int, qubits: int, depth: int, chances: tuple, seed: int
) -> list[Circuit]:
    """Each qubit gets each gate as often as its chance says, which steadies the mean."""
    random, total = np.random.default_rng(seed), count * depth
    evenly = np.searchsorted(np.cumsum(chances), (np.arange(total) + 0.5) / total)
    gates = random.permuted(np.tile(evenly[:, None], qubits), axis=0)
    layers = [[(random.uniform(-math.pi, math.pi), GATES[g]) for g in row] for row in gates]
    return [layers[first : first + depth] for first in range(0, total, depth)]


def unitaries(circuit: Circuit) -> np.ndarray:
    """(layers, qubits, 2, 2): the ideal gates so far, after each layer."""
    done = [np.eye(2)]
    for layer in circuit:
        own = [Gate.parse(gate).unitary * np.exp([-0.5j * z, 0.5j * z]) for z, gate in layer]
        done.append(np.array(own) @ done[-1])
    return np.array(done[1:])


def ideal(circuit: Circuit) -> np.ndarray:
    return reduce(np.kron, unitaries(circuit)[-1])


def played(station: Any, circuits: list[Circuit], player: Player) -> list[Any]:
    names, cases = list(Bench.of(station).setup.qubits), []
    steps = {(name, gate): player(name, gate) for name in names for gate in GATES}
    for circuit in circuits:
        case = Sequence()
        for layer in circuit:
            for name, (z, gate) in zip(names, layer, strict=True):
                case = case.rz(f"{z} rad", qubit=name).then(steps[name, gate])
            case = case.barrier()
        cases.append(case)
    sequence = Sequence().sweep(case=range(len(cases))).choose("$case", cases).measure()
    qeed_lab.upload(sequence, station, start=True)
    return true_shots(station, sequence)


def layer_errors(
    station: Any, player: Player, count: int, depth: int = DEPTH, chances: tuple = EVENLY
) -> dict[str, tuple[float, float]]:
    """For each layer of random circuits: the process error, and each qubit's own average one."""
    circuits = random_circuits(count, len(Bench.of(station).setup.qubits), depth, chances, seed=1)
    shots = played(station, circuits, player)
    found = [shot.gate_errors(ideal(c), 64) for shot, c in zip(shots, circuits, strict=True)]
    rows = {"layer": -np.log1p([-each.process for each in found])}
    for name in found[0].by_qubit:
        rows[name] = -np.log1p([-2 * each.by_qubit[name] for each in found]) / 2
    rows["leakage"] = np.array([each.leakage for each in found])
    return {
        k: (v.mean() / depth, v.std(ddof=1) / math.sqrt(count) / depth) for k, v in rows.items()
    }


def coherent_errors(station: Any, player: Player) -> dict[str, float]:
    """The state's infidelity after each pattern, with the layer that makes the superpositions."""
    qubits = range(len(Bench.of(station).setup.qubits))
    circuits = [
        [[(0.0, "X90") for _ in qubits]]
        + [
            [(z + math.pi / 2 * (n == 0), gate) for z, gate in (pattern(k, n) for k in qubits)]
            for n in range(COHERENT_DEPTH)
        ]
        for pattern in PATTERNS.values()
    ]
    each = zip(PATTERNS, played(station, circuits, player), circuits, strict=True)
    return {name: shot.state_error(ideal(circuit)[:, 0], 128) for name, shot, circuit in each}


@dataclass
class PlainGates:
    """A layer lasts as long as X180. A `short` X90 has the full peak too, in its layer's middle."""

    station: Any
    short: bool
    duration: float = 0.0
    trims: dict[tuple[str, str], np.ndarray] = field(default_factory=dict)
    """By qubit and gate: the excess amplitude, the drive's further turn, and two virtual Z."""

    def __post_init__(self) -> None:
        self.setup = setup = Bench.of(self.station).setup
        self.trims = {(name, gate): np.zeros(4) for name in setup.qubits for gate in GATES}
        self.duration = 100e-9
        plays = Scheduler(Sequence().then(*(self(q, "X180") for q in setup.qubits)), setup)
        volts: dict[str, float] = {}
        for play in plays.schedule(0).pulses:
            size = play.amplitude * play.pulse.max_rabi / play.carrier.rabi_per_volt
            volts[play.port] = volts.get(play.port, 0) + size
        # In even samples, with a little room for the tuning.
        grid = 2 / min(each.sample_rate for each in setup.timings.values())
        load = max(size / _room(setup.ports[port]) for port, size in volts.items())
        self.duration = math.ceil(1.005 * load * self.duration / grid) * grid

    def __call__(self, name: str, gate: str) -> Sequence:
        qubit, (excess, turn, before, after) = self.setup.qubits[name], self.trims[name, gate]
        centre = (
            sum(c.zz or c.residual for c in self.setup.couplers.values() if name in c.qubits) / 2
        )
        rate = self.setup.timings[self.setup.awg_of(name)].sample_rate
        share = 0.5 if gate == "I" else 0.25 * (self.short and gate == "X90")
        wait = self.duration / 2 if gate == "I" else math.floor(share * self.duration * rate) / rate
        steps = Sequence().rz(f"{before + math.tau * centre * wait} rad", qubit=name)
        steps = steps.delay(wait, qubit=name)
        if gate != "I":
            length = self.duration - 2 * wait
            steps = steps.play(
                "cosine",
                qubit=name,
                gate=gate,
                duration=length,
                drag=0.5 if qubit.anharmonicity else None,
                amplitude=1 + excess,
                drive_offset=f"{centre + turn / math.tau / length} Hz",
            )
        return steps.delay(wait, qubit=name).rz(
            f"{after + math.tau * centre * wait} rad", qubit=name
        )

    def tuned(self, rounds: int = 2) -> "PlainGates":
        """Take out each gate's mean error, as it is found in random circuits."""
        names, u = list(self.setup.qubits), (np.arange(200) + 0.5) / 200
        for seed in range(100, 100 + rounds):
            circuits = random_circuits(24, len(names), 4, EVENLY, seed)
            each = zip(played(self.station, circuits, self), circuits, strict=True)
            found = [shot.gate_errors(ideal(circuit), 64).turns for shot, circuit in each]
            # How the errors after each layer look from the start of its circuit.
            so_far = np.array([unitaries(circuit) for circuit in circuits])
            seen = np.einsum("aij,...kj,bkl,...li->...ab", PAULI, so_far.conj(), PAULI, so_far).real
            for k, name in enumerate(names):
                uses = [[[g == layer[k][1] for g in GATES] for layer in c] for c in circuits]
                matrix = np.einsum("clg,clab->cagb", uses, seen[:, :, k] / 2).reshape(-1, 9)
                errors = np.linalg.lstsq(matrix, np.ravel([own[name] for own in found]))[0]
                for gate, error in zip(GATES, errors.reshape(3, 3), strict=True):
                    angle = Gate.parse(gate).angle
                    left = angle * (1 - u + np.sin(math.tau * u) / math.tau)
                    effects = [
                        (angle, 0, 0),
                        (0, -np.sin(left).mean(), np.cos(left).mean()),
                        (0, -math.sin(angle), math.cos(angle)),
                        (0, 0, 1),
                    ]
                    self.trims[name, gate] -= np.linalg.lstsq(np.transpose(effects), error, 1e-3)[0]
        return self


def _room(port: Any) -> float:
    """The volts that are left for an envelope beside the mixer's correction."""
    offset = max(abs(port.mixer_offset_i), abs(port.mixer_offset_q))
    return (port.max_voltage - offset) * min(port.mixer_gain, 1) * math.cos(port.mixer_phase)


def judge(station: Any, title: str, player: Player, count: int, reported: dict) -> dict[str, float]:
    """Print the figures beside those `reported`, and return those that have a target."""
    began, figures = time.process_time(), {}
    print(title)
    for label, circuits, depth, chances in (
        (f"random layers, {DEPTH} in a row", count, DEPTH, EVENLY),
        ("a lone random layer", 3 * count, 1, EVENLY),
        ("Cliffords, as in RB", count, DEPTH, AS_CLIFFORDS),
    ):
        found = layer_errors(station, player, circuits, depth, chances)
        figures[label] = found["layer"][0]
        print(f"  {label}:", ", ".join(f"{k} {v:.2e} +- {e:.0e}" for k, (v, e) in found.items()))
    # `--robust` gives the layer's infidelity averaged over states.
    size = 2 ** len(Bench.of(station).setup.qubits)
    for name, said in reported.items():
        true = found[name][0] * (size / (size + 1) if name == "layer" else 1)
        print(f"    {name} was reported as {said}, which is {said.value / true:.2f} of the truth")
    coherent = coherent_errors(station, player)
    print(f"  {COHERENT_DEPTH} layers:", ", ".join(f"{k} {v:.4f}" for k, v in coherent.items()))
    print(f"  judged in {time.process_time() - began:.0f} s", flush=True)
    return figures | coherent | {"the worst pattern": max(coherent.values())}


def best_plain(station: Any) -> PlainGates:
    rivals = [PlainGates(station, short).tuned() for short in (False, True)]
    return min(rivals, key=lambda each: layer_errors(station, each, 24)["layer"][0])


def station_file(name: str, seed: int | None, folder: Path) -> Path | str:
    if name == "pair":
        return light_chain(2, seed or 0, folder)
    variants = {"sim_chip": chip_variant, "sim_spin_chain": spin_chain_variant}
    return name if seed is None else variants[name](seed, folder)


def main(folder: Path, given: argparse.Namespace) -> None:
    file, values = station_file(given.station, given.seed, folder), {}
    with qeed_lab.open_station(file, data_dir=folder) as station:
        if not given.data:
            qeed_lab.calibrate(station, progress=False)
        if given.robust or not given.data:
            began = time.process_time()
            result = qeed_lab.calibrate(station, robust=True, progress=False)
            print(*result.notes, f"--robust took {time.process_time() - began:.0f} s", sep="\n")
            for fit in (each for each in result.fits if each.routine == "robust_gates"):
                values |= fit.values
        setup = Bench.of(station).setup
        for name in setup.qubits:
            for kind in given.without:
                for key, value in QUIET[kind].items():
                    station.sim.submodules[name].parameters[key](value)
        sets = {name: q.gate_set for name, q in setup.qubits.items() if q.gate_set}
        ours = {}

        def reported(kind: str) -> dict[str, Any]:
            keys = {"layer": f"{kind}_layer_error"} | {q: f"{q}_{kind}_error" for q in setup.qubits}
            return {name: values[key] for name, key in keys.items() if key in values}

        if sets and given.only != "plain":
            longest = max(each.duration for each in sets.values())
            kind = "plain" if {each.design for each in sets.values()} == {"plain"} else "robust"
            title = f"Stored {kind} sets of {longest * 1e9:g} ns"
            ours = judge(station, title, stored, given.circuits, reported(kind))
        if given.only != "stored":
            for name in sets:
                station.components[name].gate_set(None)
            plain = best_plain(station)
            title = f"Plain gates of {plain.duration * 1e9:g} ns" + ", X90 shorter" * plain.short
            theirs = judge(station, title, plain, given.circuits, reported("plain"))
            for label, error in ours.items():
                print(f"{label}: {error / theirs[label]:.2f} of the plain gates' error")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("station", help="sim_chip, sim_spin_chain, pair, or a station file")
    parser.add_argument("--seed", type=int, help="of a variant")
    parser.add_argument("--data", type=Path, help="a folder that holds its calibration")
    parser.add_argument("--robust", action="store_true", help="run `--robust` on that first")
    parser.add_argument("--only", choices=["stored", "plain"])
    parser.add_argument("--without", nargs="+", choices=QUIET, default=[], help="on the bench")
    parser.add_argument("--circuits", type=int, default=48)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        main(arguments.data or Path(scratch), arguments)
