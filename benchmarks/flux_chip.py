"""`qeed calibrate` on `sim_flux_chip`, judged by the bench's truth.

python benchmarks/flux_chip.py                      the bundled station, from its data sheet
python benchmarks/flux_chip.py --seeds 1 2 3        seeded variants, with a line for each
python benchmarks/flux_chip.py --no-rb              leave out the CZ's interleaved RB
python benchmarks/flux_chip.py --keep FOLDER        keep each station and its store in FOLDER/SEED
python benchmarks/flux_chip.py --data FOLDER        judge what was kept there, and tune nothing
python benchmarks/flux_chip.py --track              then move each line's gain by 1%, and track

A CZ's error is its average infidelity with the noise off and the third qubit in state 0. Its shots
are those of every routine on its coupler but RB, with the closing Bell tomography. A copy of
`--data` is worked on.
"""

import argparse
import shutil
import tempfile
import time
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from chips import flux_chip_variant
from dot_array import CZ, calibrated, pairs_of, started

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.calibration.procedures import cz_tuning
from qeed_lab.runs.measurement import scope_of
from qeed_lab.simulator import true_shots

LARGEST_ERROR, MOST_LEAKAGE, MOST_SHOTS, GAIN_STEP = 3e-4, 1e-4, 400_000, 1.01
OF_FLUX = ("sweet_spot", "flux_")


def true_errors(station: Any) -> dict[str, Any]:
    pairs = pairs_of(station)
    sequence = started(station, (Sequence().gate("CZ", qubits=pair) for pair in pairs.values()))
    return {
        name: true_shots(station, sequence, pair, noise=False)[k].gate_errors(CZ, 16)
        for k, (name, pair) in enumerate(pairs.items())
    }


def shots_by_part(measurements: list[Any]) -> Counter[str]:
    """Each subject's count, even where several were measured in one batch."""
    shots = Counter[str]()
    for each in measurements:
        shared = "flux lines" if each.routine.startswith(OF_FLUX) else "single qubits"
        if not each.routine.endswith("_rb"):
            shots[scope_of(each).coupler or shared] += each.shots_played
    return shots


def tracked(station: Any) -> str:
    for gain, sign in (station.sim.Z0.gain, 1), (station.sim.Z2.gain, -1):
        gain(gain() * GAIN_STEP**sign)
    moved, result = true_errors(station), qeed_lab.track(station, progress=False)
    errors = (
        f"{name} {moved[name].average:.1e} to {each.average:.1e} (leakage {each.leakage:.1e})"
        for name, each in true_errors(station).items()
    )
    return f"  with each gain 1% off, track takes {', '.join(errors)}. {result.reason}"


def one_station(seed: int, folder: Path, given: argparse.Namespace) -> list[Any]:
    folder.mkdir(parents=True, exist_ok=True)
    began, file = time.process_time(), flux_chip_variant(seed, folder) if seed else "sim_flux_chip"
    if given.data:
        shutil.copytree(given.data / str(seed), folder, dirs_exist_ok=True)
    with qeed_lab.open_station(file, data_dir=folder) as station:
        with mock.patch.object(cz_tuning, "benchmark") if given.no_rb else nullcontext():
            played = [] if given.data else calibrated(station).run.measurements
        shots, errors = shots_by_part(played), true_errors(station)
        rows = {k: (each.average, each.leakage, shots[k]) for k, each in errors.items()}
        parts = [
            f"{k} {e:.1e}, leakage {leak:.1e}, {n:,} shots" for k, (e, leak, n) in rows.items()
        ]
        parts += [f"{k} {shots[k]:,} shots" for k in ("flux lines", "single qubits")]
        parts += [f"{time.process_time() - began:.0f} s"]
        print(f"{seed or file}: {'; '.join(parts)}", flush=True)
        if given.track:
            print(tracked(station), flush=True)
    return list(rows.values())


def main(given: argparse.Namespace) -> None:
    rows = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for seed in given.seeds:
            rows += one_station(seed, (given.keep or Path(scratch)) / str(seed), given)
    errors, leakages, shots = np.transpose(rows)
    print(
        f"Of {len(rows)} CZ, {np.sum(errors < LARGEST_ERROR)} are under {LARGEST_ERROR:.0e} (the "
        f"worst has {errors.max():.1e}), {np.sum(leakages < MOST_LEAKAGE)} leak under "
        f"{MOST_LEAKAGE:.0e} (at most {leakages.max():.1e}), and {np.sum(shots > MOST_SHOTS)} "
        f"took over {MOST_SHOTS:,} shots (at most {shots.max():,.0f})."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="0 is the bundled one")
    parser.add_argument("--no-rb", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the stations and their stores")
    parser.add_argument("--data", type=Path, help="a folder that --keep has filled")
    parser.add_argument("--track", action="store_true")
    main(parser.parse_args())
