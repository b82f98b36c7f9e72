"""How well crosstalk and Stark phases are measured and taken out, on the two simulated chips.

python benchmarks/crosstalk_chips.py chip|spins [SEEDS]

`chip` is `sim_chip` with its true frequencies and gains, ideal mixers, a readout that errs by 2%
and 4%, and random crosstalk of 1 to 5%. `spins` is `sim_spin_chain`, from its data sheet.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from itertools import permutations
from pathlib import Path

import numpy as np
import yaml
from qcodes.station import Station

import qeed_lab
from qeed_lab import Sequence

STATIONS = Path(__file__).parents[1] / "instruments"
_KNOWN = ("frequency", "anharmonicity", "rabi_per_volt", "t1", "t2")
_UNKNOWN = ("i_channel", "q_channel", "lo_frequency", "awg", "thermal_population", "crosstalk")


def turn_by_flips(station: Station, qubit: str, other: str, count: int = 8) -> float:
    """In degrees: how far X180 gates on `other` turn `qubit`, by the bench's exact populations.

    It counts from a wait of the same length, and from the phase of half the pair's true ZZ.
    """
    duration = count * station.components[other].gate_duration()
    parts = (each for each in station.sim.submodules.values() if "zz" in each.parameters)
    zz = sum(each.zz() or each.residual() for each in parts if {qubit, other} == {*each.qubits()})

    def phasor(between: Sequence) -> complex:
        steps = Sequence().sweep(turn=[f"{90 * k} deg" for k in range(4)])
        steps = steps.gate("X90", qubit=qubit).barrier().then(between).barrier()
        steps = steps.rz("$turn", qubit=qubit).gate("X90", qubit=qubit).measure(qubit)
        qeed_lab.upload(steps, station, start=True)
        return station.sim.populations(qubit)[:, 1] @ 1j ** np.arange(4)

    train = phasor(Sequence().repeat(count, Sequence().gate("X180", qubit=other)))
    explained = phasor(Sequence().delay(duration)) * np.exp(1j * math.pi * zz * duration)
    return math.degrees(np.angle(train / explained))


def _opened(name: str, seed: int, edit: Callable[[dict], None] = lambda parts: None) -> Station:
    parts = yaml.safe_load((STATIONS / f"{name}.yaml").read_text())["instruments"]
    parts["sim"]["init"]["seed"] = seed
    edit(parts)
    Path(f"chip{seed}.yaml").write_text(yaml.safe_dump({"instruments": parts}, sort_keys=False))
    return qeed_lab.open_station(f"chip{seed}.yaml")


def chip(seed: int) -> None:
    random, planted = np.random.default_rng(seed), {}

    def tuned(parts: dict) -> None:
        sim = parts["sim"]["init"]
        del sim["feedline"], parts["card"], parts["feedline"]
        own = {"bench": "sim", "port": "digitiser_trigger"}
        parts["readout"] = {"type": "qeed_lab.simulator.SimulatedReadout", "init": own}
        for name, truth in sim["qubits"].items():
            for source in truth["crosstalk"]:
                share, phase = planted[name, source] = random.uniform(
                    (0.01, -3), (0.05, 3)
                ).tolist()
                truth["crosstalk"][source] = {"share": share, "phase": f"{phase} rad"}
            kept = (*_KNOWN, *_UNKNOWN, "frequency_noise", "frequency_flicker")
            sim["qubits"][name] = {key: truth[key] for key in kept if key in truth}
            sim["qubits"][name] |= {"readout_error_0": 0.02, "readout_error_1": 0.04}
            believed = {k: v for k, v in parts[name]["init"].items() if "readout" not in k}
            parts[name]["init"] = believed | {key: truth[key] for key in _KNOWN} | {"drag": 0.5}

    with _opened("sim_chip", seed, tuned) as station:
        began = time.process_time()
        result = qeed_lab.calibrate(station, ["crosstalk", "stark_phases"], progress=False)
        pulls, left = [], []
        for (name, source), (share, phase) in planted.items():
            found = station.components[name].settings.crosstalk[source]
            off = math.remainder(found.phase - phase, math.tau)
            pulls += [(found.share - share) / found.share_error, off / found.phase_error]
            left.append(abs(found.factor - share * np.exp(1j * phase)))
        stored = [
            station.components[name].settings for name in station.sim.submodules if name[0] == "q"
        ]
        print(
            f"seed {seed}: accepted {result.ok}; pulls rms {np.std(pulls):.2f}, worst "
            f"{np.abs(pulls).max():.1f}; crosstalk left {np.mean(left):.2%}, "
            f"worst {max(left):.2%}; "
            f"{sum(len(each.crosstalk) for each in stored)} shares of {len(planted)}, "
            f"{sum(len(each.stark_shifts) for each in stored)} shifts; "
            f"{result.shots:,} shots in {result.instrument_time:.0f} s; "
            f"computer {time.process_time() - began:.0f} s"
        )


def spins(seed: int) -> None:
    with _opened("sim_spin_chain", seed) as station:
        result = qeed_lab.calibrate(station, progress=False)
        names = "q0", "q1", "q2", "q3"
        for name in names:  # the mean phase is the same without the noise, and far quicker to find
            station.sim.submodules[name].noise_at_1hz(0)
        pairs = list(permutations(names, 2))
        after = [turn_by_flips(station, *pair) for pair in pairs]
        station.q1.stark_shifts({})
        print(
            f"seed {seed}: accepted {result.ok}; degrees after eight X180: {np.round(after, 1)}; "
            f"q0 on q1 uncorrected: {turn_by_flips(station, 'q1', 'q0'):.0f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
        for seed in range(1, int(sys.argv[2]) + 1 if sys.argv[2:] else 4):
            {"chip": chip, "spins": spins}[sys.argv[1]](seed)
