"""Whether the errors of a plateau fit are honest, on seeded tables from an independent model.

python benchmarks/plateau_recovery.py [SCANS]

Pulses, axes, readouts and true values are drawn at random. A third of the scans have no gain slope,
a third one that is hard to see, and a third one of up to 1% a MHz. Half of the slopes are a line's,
which bends the pulse too.
"""

import sys
import time
from collections import Counter, defaultdict

import numpy as np
from common import scratch_folder
from plateau_scans import COMPOSITES, PEAK, excited, pulse_file, readings, segments

import qeed_lab
from qeed_lab.calibration import Fit

SMOOTH = ["cosine", "R1_pi", "R1_5pi_2", "wide_X90", "R1_all_pi"]
AXES = ["offset"] * 4 + ["both", "both", "two pulses", "two pulses", "amplitude"]


def trial(seed: int) -> tuple[Fit, dict[str, float], str]:
    random = np.random.default_rng(seed)
    axes, kind = random.choice(AXES), random.choice(["counts", "p1", "signal", "iq"])
    names = random.choice([*COMPOSITES, *SMOOTH], 1 + (axes == "two pulses"), replace=False)
    offsets, scales = np.linspace(-1, 1, 61) * PEAK * random.uniform(0.8, 1.6), np.ones(61)
    if axes == "both":
        offsets, scales = (g.ravel() for g in np.meshgrid(offsets[::3], np.linspace(0.6, 1.4, 7)))
    elif axes == "amplitude":
        offsets, scales = 0 * offsets, np.linspace(0, 2, 61)
    truth = {
        "frequency_offset": random.uniform(-1, 1) * (0.5e6 if axes == "amplitude" else 2e6),
        "gain": random.uniform(0.93, 1.07),
        "gain_slope": random.uniform(-1, 1) * [0, 0.1e-8, 1e-8][seed % 3],
        "readout_error_0": random.uniform(0.005, 0.08),
        "readout_error_1": random.uniform(0.01, 0.15),
    }
    is_a_filter = axes != "amplitude" and random.random() < 0.5
    stretch = random.uniform(0.95, 1.05) if axes == "both" and random.random() < 0.5 else 1
    chances = [
        excited(name, offsets, scales, **truth, stretch=stretch, is_a_filter=is_a_filter)
        for name in names
    ]
    table = {
        "pulse": np.repeat(names, len(offsets)),
        "drive_offset (Hz)": np.tile(offsets, len(names)),
        "amplitude_scale": np.tile(scales, len(names)),
    } | readings(kind, np.concatenate(chances), random.choice([1000, 4000]), random)
    free = None if stretch == 1 else "duration"
    fit = qeed_lab.fit("plateau", table, pulse=list(map(pulse_file, names)), free=free)
    truth["duration"] = stretch * segments(names[0])[0].sum()
    return fit, truth, f"{' and '.join(names)}, {axes}, {kind}{', a filter' * is_a_filter}"


def main(scans: int) -> None:
    pulls, rejections, began = defaultdict(list), Counter(), time.process_time()
    for seed in range(scans):
        with scratch_folder():
            fit, truth, what = trial(seed)
        if not fit.ok:
            print(f"{seed}: {what}: {fit.finding}")
            rejections[fit.reason.split(":")[0]] += 1
            continue
        for name in truth.keys() & fit.values.keys():
            pull = abs(fit.values[name].value - truth[name]) / fit.values[name].error
            pulls[name].append(pull)
            if name in ("frequency_offset", "gain"):
                pulls[f"{name}, {['no', 'a small', 'any'][seed % 3]} slope"].append(pull)
                pulls[f"{name}, {'one axis' if ', offset,' in what else 'other scans'}"].append(
                    pull
                )
            if pull > 3.5:
                print(f"{seed}: {what}: {name} is {pull:.1f} sigma off")
    print(f"accepted: {scans - rejections.total()} of {scans}; rejected: {dict(rejections)}")
    for name, own in sorted(pulls.items()):
        share = np.mean(np.array(own) < 1)
        print(f"{name}: {share:.0%} of {len(own)} within one sigma, worst {max(own):.1f} sigma")
    print(f"{(time.process_time() - began) / scans:.2f} s of CPU for each scan and its fit")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
