"""Gates from one call on a QUA configuration, judged on the tests' own four-level transmon.

Run: python benchmarks/stack_calibration.py
"""

import re
import sys
import time
from pathlib import Path

import qeed_lab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from lab_transmon import Transmon, qua_config, samples_of

# The x180's length in ns, the anharmonicity in GHz, whether the line inverts, and its DRAG.
CASES = [
    (16, -0.20, False, 0.0),
    (16, -0.33, True, 0.25),
    (20, -0.17, False, -0.3),
    (24, -0.22, True, -0.2),
    (32, -0.30, False, 0.3),
    (40, -0.25, False, 0.0),
    (48, -0.18, True, 0.1),
    (60, -0.28, True, -0.3),
]

if __name__ == "__main__":
    print("x180   MHz  inverted  line   read    scale   by area   gate   worst 1-F   CPU")
    for length, anharmonicity, inverted, line_drag in CASES:
        truth = Transmon(anharmonicity, 0.31, inverted, line_drag)
        config = qua_config(x180 := truth.x180(length))
        told = {"anharmonicity": anharmonicity * 1e9}
        try:
            qeed_lab.read_qua(config, "xy", **told)
        except qeed_lab.InputError as question:  # its first answer is for no phase error
            told["line_drag"] = float(re.findall(r"line_drag=(\S+)", str(question))[0])
        began = time.process_time()
        qeed_lab.add_to_qua(config, "xy", detuning="2 MHz", **told)
        spent = time.process_time() - began
        read = qeed_lab.read_qua(config, "xy", **told)
        worst = max(truth.error(samples_of(config, name), name) for name in ("x180", "-y90"))
        print(
            f"{length} ns {anharmonicity * 1e3:5.0f}  {read.inverted!s:8} {line_drag:+.2f}  "
            f"{read.line_drag:+.3f}  {read.rabi_per_unit / 0.31e9 - 1:+.3%}  "
            f"{0.5 / abs(x180.sum()) / 0.31 - 1:+.2%}  {len(samples_of(config, 'x180')):4} ns  "
            f"{worst:.1e}  {spent:4.1f} s",
            flush=True,
        )
    truth = Transmon()
    x180 = truth.x180(40)
    designs = qeed_lab.read_pi_pulse(x180, 1e9, anharmonicity=-250e6).design(detuning=2e6)
    for slip, samples in ("amplitude", 1.003 * x180), ("DRAG", x180.real + 1.1j * x180.imag):
        qeed_lab.add_to_qua(config := qua_config(samples), "xy", designs)
        worst = truth.error(samples_of(config, "x180"), "x180")
        print(f"From a 40 ns x180 whose {slip} is a little off: {worst:.1e}")
