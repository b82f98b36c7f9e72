"""How well the `plateau` routine recovers errors planted in seeded benches.

python benchmarks/plateau_benches.py [BENCHES]
"""

import sys

import numpy as np
from common import scratch_folder

import qeed_lab


def main(benches: int) -> None:
    pulls, errors, accepted = [], [], 0
    for seed in range(benches):
        offset, excess = np.random.default_rng(seed).uniform(-1, 1, 2) * [3e6, 0.08]
        with scratch_folder(), qeed_lab.open_station("sim_transmon") as station:
            station.sim.seed(seed)
            station.sim.q0.frequency(station.q0.frequency() + offset)
            station.sim.q0.rabi_per_volt(station.q0.rabi_per_volt() * (1 + excess))
            (fit,) = qeed_lab.calibrate(station, "plateau").fits
        found = fit.values["frequency_offset"], fit.values["gain"]
        truths = offset, 1 + excess
        pulls.append([(e.value - true) / e.error for e, true in zip(found, truths, strict=True)])
        errors.append([estimate.error for estimate in found])
        accepted += fit.ok
    print(f"accepted: {accepted} of {benches}")
    for name, pull, error in zip(
        ("frequency_offset", "gain"), np.abs(pulls).T, np.max(errors, 0), strict=True
    ):
        print(
            f"{name}: {np.mean(pull < 1):.0%} within one sigma, worst {pull.max():.1f} sigma, "
            f"largest error {error:.3g}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
