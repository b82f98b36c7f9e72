"""One round of the check by hand, played on `sim_transmon` from the exported files alone.

python benchmarks/gate_check.py [SEEDS]
"""

import sys
from pathlib import Path

import numpy as np
from common import scratch_folder

import qeed_lab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from hand_played import angles_left, counted, fill_in, from_plain_data, on_bench


def main(seeds: int) -> None:
    transmon = {"anharmonicity": "-260 MHz", "detuning": "2 MHz", "max_rabi": "50 MHz"}
    stack = {"duration": "48 ns", "rate": "1 GS/s", "virtual_z": False}
    cases = {
        "designed": [qeed_lab.design_pulse(g, **transmon, **stack) for g in ("X180", "X90")],
        "library": [qeed_lab.load_pulse(k, duration="100 ns") for k in ("wide_X180", "wide_X90")],
    }
    for name, gates in cases.items():
        qeed_lab.write_gate_check(gates, name, rate="1 GS/s")
        for gain in 1.03, 0.9, 1.1:
            with qeed_lab.open_station("sim_transmon") as station:
                station.sim.q0.rabi_per_volt(gain * station.q0.rabi_per_volt())
                if name == "library":
                    station.sim.q0.anharmonicity(None)
                p0 = on_bench(station, *from_plain_data(name))
                left = []
                for seed in range(seeds if gain == 1.03 else 1):
                    fit = qeed_lab.fit("gate_check", fill_in(name, counted(p0, seed)))
                    again = f"{name}-{gain}-{seed}"
                    qeed_lab.write_gate_check(fit.pulses, again, rate="1 GS/s")
                    left.append(angles_left(station, name, again))
            print(f"{name}, gain {gain}: at most {np.abs(left).max():.3%} is left", flush=True)


if __name__ == "__main__":
    with scratch_folder():
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
