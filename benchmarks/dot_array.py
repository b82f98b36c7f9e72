"""`qeed calibrate` on `sim_dot_array`, judged by the bench's truth.

python benchmarks/dot_array.py                     the bundled station, from its data sheet
python benchmarks/dot_array.py --seeds 1 2 3       seeded variants, with a line for each
python benchmarks/dot_array.py --data FOLDER       judge the calibration that is there
python benchmarks/dot_array.py --track             then move each barrier's gain by 2%, and track
python benchmarks/dot_array.py --robust            then run `--robust`, and compare

A CZ's error is its average infidelity with the noise off and the other spins in state 0. Its shots
are those of every routine on its coupler but RB and tomography. A copy of FOLDER is worked on.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from chips import dot_array_variant
from robust_chips import EVENLY, random_circuits, unitaries

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.calibration.routines.state_tomography import bell_steps
from qeed_lab.fitting.pairs.states import BELL
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.measurement import Measurement, scope_of
from qeed_lab.simulator import true_shots

CZ = np.diag([1, 1, 1, -1])
LARGEST_ERROR, MOST_SHOTS, GAIN_STEP = 5e-4, 300_000, 1.02
LAYERS, CIRCUITS, LAYERS_FOR_EACH_CZ = 20, 4, 4


def pairs_of(station: Any) -> dict[str, tuple[str, str]]:
    return {name: each.qubits for name, each in Bench.of(station).setup.couplers.items()}


def started(station: Any, cases: Iterable[Sequence]) -> Sequence:
    """The barrier keeps the readout's own CNOT from starting beside the last gates."""
    listed = [case.barrier() for case in cases]
    sequence = Sequence().sweep(case=range(len(listed))).choose("$case", listed).measure("q0")
    qeed_lab.upload(sequence, station, start=True)
    return sequence


def cz_errors(station: Any) -> dict[str, float]:
    pairs = pairs_of(station)
    sequence = started(station, (Sequence().gate("CZ", qubits=pair) for pair in pairs.values()))
    return {
        name: true_shots(station, sequence, pair, noise=False)[k].gate_errors(CZ, 16).average
        for k, (name, pair) in enumerate(pairs.items())
    }


def bell_fidelities(station: Any) -> dict[str, float]:
    pairs = pairs_of(station)
    sequence = started(station, map(bell_steps, pairs.values()))
    return {
        name: 1 - true_shots(station, sequence, pair)[k].state_error(BELL, 1024)
        for k, (name, pair) in enumerate(pairs.items())
    }


def circuit_fidelity(station: Any, *, with_cz: bool) -> float:
    """Of random layers on all spins. A CZ, on each pair in turn, follows every fourth."""
    names, pairs = list(Bench.of(station).setup.qubits), list(pairs_of(station).values())
    bits = dict(zip(names, np.indices((2,) * len(names)).reshape(len(names), -1), strict=True))
    cases, kets = [], []
    for first, circuit in enumerate(random_circuits(CIRCUITS, len(names), LAYERS, EVENLY, 1)):
        case, ket = Sequence(), np.eye(2 ** len(names))[0]
        for done, layer in enumerate(circuit, 1):
            for name, (z, gate) in zip(names, layer, strict=True):
                case = case.rz(f"{z} rad", qubit=name).gate(gate, qubit=name)
            case, ket = case.barrier(), reduce(np.kron, unitaries([layer])[0]) @ ket
            if with_cz and done % LAYERS_FOR_EACH_CZ == 0:
                one, two = pairs[(first + done // LAYERS_FOR_EACH_CZ) % len(pairs)]
                case = case.gate("CZ", qubits=[one, two]).barrier()
                ket = ket * (1 - 2 * bits[one] * bits[two])
        cases.append(case)
        kets.append(ket)
    shots = true_shots(station, started(station, cases))
    return 1 - float(np.mean([s.state_error(ket, 64) for s, ket in zip(shots, kets, strict=True)]))


def shots_by_coupler(measurements: Iterable[Measurement]) -> dict[str, int]:
    shots: dict[str, int] = {}
    for each in measurements:
        if not each.routine.endswith(("_rb", "tomography")):
            name = scope_of(each).coupler
            shots[name] = shots.get(name, 0) + each.shots_played
    return shots


def calibrated(station: Any, *routines: str, **options: Any) -> Any:
    result = qeed_lab.calibrate(station, routines, progress=False, **options)
    if not result.ok:
        print(f"  stopped at {result.reason}", flush=True)
    return result


def judged(station: Any, result: Any) -> tuple[str, list[tuple[float, int, float]]]:
    """A line, and for each CZ its error, its shots, and tomography's miss in sigmas."""
    errors, exact = cz_errors(station), bell_fidelities(station)
    shots, parts, rows = shots_by_coupler(result.run.measurements), [], []
    fits = zip(result.subjects, result.fits, strict=True)
    said = {name: fit for name, fit in fits if fit.routine == "state_tomography"}
    for name, error in errors.items():
        found = said[name].values["bell_fidelity"] if name in said and said[name].ok else None
        miss = (found.value - exact[name]) / found.error if found else np.inf
        cost = f", {shots[name]:,} shots" if name in shots else ""
        bell = f"Bell {found or 'not measured'} against {exact[name]:.4f} ({miss:+.1f} sigma)"
        parts.append(f"{name} {error:.1e}{cost}, {bell}")
        rows.append((error, shots.get(name, 0), miss))
    return "; ".join(parts), rows


def tracked(station: Any) -> str:
    for sign, name in zip((1, -1, 1), pairs_of(station), strict=True):
        gain = station.sim.submodules[f"B{name[1:]}"].gain
        gain(gain() * GAIN_STEP**sign)
    moved, result = cz_errors(station), qeed_lab.track(station, progress=False)
    errors = (f"{k} {moved[k]:.1e} to {error:.1e}" for k, error in cz_errors(station).items())
    return f"  with each gain 2% off, track takes {', '.join(errors)}. {result.reason}"


def figures(station: Any) -> dict[str, float]:
    return {f"Bell {name}": value for name, value in bell_fidelities(station).items()} | {
        f"{LAYERS} layers": circuit_fidelity(station, with_cz=False),
        f"{LAYERS} layers with CZ": circuit_fidelity(station, with_cz=True),
    }


def one_station(seed: int | None, folder: Path, given: argparse.Namespace) -> list[Any]:
    began, file = time.process_time(), dot_array_variant(seed, folder) if seed else "sim_dot_array"
    if given.data:
        shutil.copytree(given.data, folder, dirs_exist_ok=True)
    with qeed_lab.open_station(file, data_dir=folder) as station:
        line, rows = judged(station, calibrated(station, *["state_tomography"] * bool(given.data)))
        print(f"{seed or file}: {line}; {time.process_time() - began:.0f} s", flush=True)
        if given.track:
            print(tracked(station), flush=True)
        if given.robust:
            before = figures(station)
            again = ["robust_gates", "state_tomography"] if given.data else []
            result = calibrated(station, *again, robust=True)
            print(*(f"  {note}" for note in result.notes), sep="\n")
            changes = (f"{k} {before[k]:.4f} to {v:.4f}" for k, v in figures(station).items())
            print(f"  --robust takes {', '.join(changes)}")
            print(f"  then {judged(station, result)[0]}; {time.process_time() - began:.0f} s")
    return rows


def main(given: argparse.Namespace) -> None:
    rows = []
    for seed in given.seeds:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            rows += one_station(seed, Path(scratch), given)
    errors, shots, misses = np.transpose(rows)
    print(
        f"Of {len(rows)} CZ, {np.sum(errors < LARGEST_ERROR)} are under {LARGEST_ERROR:.0e} (the "
        f"worst has {errors.max():.1e}), and {np.sum(shots > MOST_SHOTS)} took over "
        f"{MOST_SHOTS:,} shots (at most {shots.max():,.0f}). Tomography is within one sigma for "
        f"{np.sum(abs(misses) < 1)}, and within two for {np.sum(abs(misses) < 2)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="0 is the bundled one")
    parser.add_argument("--data", type=Path, help="a folder that holds the calibration")
    parser.add_argument("--track", action="store_true")
    parser.add_argument("--robust", action="store_true")
    main(parser.parse_args())
