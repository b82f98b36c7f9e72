"""Pulls of `cpmg` against the noise that is planted in the bench.

python benchmarks/noise_spectra.py [SEEDS]
"""

import math
import sys
import tempfile
from typing import Any

import numpy as np

import qeed_lab
from qeed_lab.calibration import Fit

_SPIN = {"frequency": 16.00015e9, "rabi_per_volt": 13e6}
_TRANSMON = {"frequency": 5.1012e9, "rabi_per_volt": 364e6, "drag": 0.53, "t1": 80e-6}
# The station, what it believes, and the truth.
CASES = {
    "spin, 1/f": (
        "sim_spin",
        _SPIN | {"t2": 19e-6, "t2_star": 5.5e-6},
        {"t2": None, "frequency_noise": 0, "noise_at_1hz": 14e3, "noise_cutoff": 2e6},
    ),
    "spin, static and white": ("sim_spin", _SPIN | {"t2": 40e-6, "t2_star": 2e-6}, {}),
    "transmon, static and white": (
        "sim_transmon",
        _TRANSMON | {"t2": 90e-6, "t2_exponent": 1, "t2_star": 20e-6},
        {},
    ),
    "transmon, all three": (
        "sim_transmon",
        _TRANSMON | {"t2": 18e-6, "t2_exponent": 1.4, "t2_star": 4.5e-6},
        {"t2": 30e-6, "frequency_noise": 40e3, "noise_at_1hz": 10e3, "noise_cutoff": 2e6},
    ),
}


def prepare(station: Any, case: str) -> None:
    station.q0.configure(**CASES[case][1])
    for key, value in CASES[case][2].items():
        station.sim.q0.parameters[key](value)


def planted(truth: Any) -> dict[str, float]:
    rate = 1 / (truth.t2() or math.inf) - 0.5 / (truth.t1() or math.inf)
    sizes = {"static": truth.frequency_noise(), "at_1hz": truth.noise_at_1hz()}
    return sizes | {"white": rate / math.pi**2, "exponent": 1.0}


def pulls(fit: Fit, truth: Any) -> dict[str, float]:
    true = planted(truth)
    return {key: (e.value - true[key]) / e.error for key, e in fit.values.items() if key in true}


def main(seeds: int) -> None:
    for title, (name, *_) in CASES.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            qeed_lab.open_station(name, data_dir=folder) as station,
        ):
            prepare(station, title)
            fits = []
            for seed in range(seeds):
                station.sim.seed(seed)
                fits += qeed_lab.calibrate(station, "cpmg", update=False).fits
            found = [pulls(fit, station.sim.q0) for fit in fits if fit.ok]
            print(f"{title}: {len(found)} of {seeds} accepted")
            for key in found[0]:
                own = np.array([each[key] for each in found if key in each])
                spread = f"mean {own.mean():+.1f}, rms {np.sqrt(np.mean(own**2)):.1f}"
                print(f"  {key} = {fits[0].values[key]}; pulls: {spread}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 8)
