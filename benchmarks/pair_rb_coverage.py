"""Interleaved two-qubit RB against the gate's true error: its bias, and what one sigma covers.

python benchmarks/pair_rb_coverage.py STATION [FITS [FIRST_SEED]]

The station is sim_transmon_pair or sim_flux_pair for the iSWAP, and sim_flux_chip for the CZ. It is
calibrated first. Each fit then has new sequences and new shots, with the routine's defaults.
"""

import sys
import time
from typing import Any

import numpy as np
from common import scratch_folder

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.pulses.pair_gates import CZ, PAIR_GATES
from qeed_lab.simulator import true_shots

PAIR = ["q0", "q1"]
MARGIN = 4e-9


def truth(station: Any) -> dict[str, float]:
    """Of one played gate with noise. Its edges need short waits, whose own error is taken off."""
    is_swap = "coupler" in station.components
    wait, zz = Sequence().delay(MARGIN), (station.coupler if is_swap else station.c01).zz()
    waited = np.diag([1, 1, 1, np.exp(-4j * np.pi * zz * MARGIN)])
    gate = PAIR_GATES["iSWAP"] if is_swap else CZ
    found = []
    for steps, ideal in (wait.gate(gate.name, qubits=PAIR), gate.unitary), (wait, np.eye(4)):
        played = steps.then(wait).measure()
        qeed_lab.upload(played, station, start=True)
        errors = true_shots(station, played, PAIR)[0].gate_errors(waited @ ideal, histories=2**14)
        found.append((errors.average, errors.leakage))
    return dict(zip(("error_per_gate", "leakage_per_gate"), np.subtract(*found), strict=True))


def coverage(station: Any, seeds: range) -> None:
    true, fits, start = truth(station), [], time.process_time()
    print(", ".join(f"true {name} {value:.3e}" for name, value in true.items()), flush=True)
    for seed in seeds:
        station.sim.seed(seed)
        result = qeed_lab.calibrate(station, "interleaved_two_qubit_rb", qubit=PAIR[0], seed=seed)
        fits += [fit for fit in result.fits if fit.ok]
        values = result.fits[0].values
        print(
            seed, result.ok, *(f"{e.value:.3e} {e.error:.2e}" for e in values.values()), flush=True
        )
    print(
        f"{len(fits)} of {len(seeds)} fits accepted, each of {result.run.shots:,} shots and "
        f"{(time.process_time() - start) / len(seeds):.1f} s of CPU"
    )
    for name, value in true.items():
        off, sigma = np.array(
            [(f.values[name].value - value, f.values[name].error) for f in fits]
        ).T
        print(
            f"{name}: bias {off.mean():.1e} +- {off.std() / len(off) ** 0.5:.1e}, scatter "
            f"{off.std():.1e}, mean sigma {sigma.mean():.1e}, within one sigma "
            f"{np.mean(np.abs(off) < sigma):.0%}, worst {np.abs(off / sigma).max():.1f} sigma"
        )


if __name__ == "__main__":
    count, first = (int(each) for each in [*sys.argv[2:], *("40", "1")[len(sys.argv) - 2 :]])
    with scratch_folder(), qeed_lab.open_station(sys.argv[1]) as opened:
        is_chip = "coupler" not in opened.components
        qeed_lab.calibrate(opened, *(() if is_chip else ("tune_up_pair",)))
        coverage(opened, range(first, first + count))
