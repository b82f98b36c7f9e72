"""The coherent error of a layer of gate sets on `sim_spin_chain`, with no noise or exchange."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import yaml
from qcodes.station import Station

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.design import design_gate_sets
from qeed_lab.files.text import resolve_bundled
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.sequences.cliffords import random_cliffords

LAYERS, SEQUENCES = 4, 24


def quiet_chain(folder: Path) -> tuple[Path, Mapping[str, GateSet]]:
    """Its station file, which knows the true frequencies and gains; and sets for the true chain."""
    station = yaml.safe_load(resolve_bundled("sim_spin_chain", "instruments").read_text())
    parts, qubits, couplings = station["instruments"], {}, {}
    for name, true in parts["sim"]["init"]["qubits"].items():
        known = {key: true[key] for key in ("frequency", "rabi_per_volt")}
        parts[name]["init"] |= known
        noise = {"at_1hz": true.pop("noise_at_1hz"), "cutoff": true.pop("noise_cutoff")}
        qubits[name] = known | {"noise_spectrum": noise}
    for name, true in parts["sim"]["init"]["couplers"].items():
        couplings[tuple(true["qubits"])] = true["residual"]
        true["residual"] = parts[name]["init"]["residual"] = "1 kHz"
    (folder / "quiet.yaml").write_text(yaml.safe_dump(station, sort_keys=False))
    design = design_gate_sets(qubits, couplings, port="drive", max_voltage=0.36, rate=1e9)
    return folder / "quiet.yaml", design.sets


def layer_error(station: Station, names: list[str]) -> float:
    random, cases = np.random.default_rng(0), [Sequence()] * SEQUENCES
    for k in range(SEQUENCES):
        for name in names:
            cases[k] = cases[k].cliffords(random_cliffords(random, LAYERS - 1, 0), qubit=name)
    steps = Sequence().sweep(case=range(SEQUENCES)).choose("$case", cases).measure()
    qeed_lab.upload(steps, station, start=True)
    joint = station.sim.populations(*names).mean(axis=0)
    flips = sum(joint.take(1, axis=k).sum() for k in range(len(names)))
    return 1.5 * flips / LAYERS * 2 ** len(names) / (2 ** len(names) + 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        file, sets = quiet_chain(Path(folder))
        with qeed_lab.open_station(file, data_dir=folder) as station:
            for name, own in sets.items():
                station.components[name].configure(gate_set=own.changed(centre=0))
            print(own.summary)
            for routine in "stark_phases", "heating":
                qeed_lab.calibrate(station, routine, progress=False)
                print(f"after {routine}: {layer_error(station, list(sets)):.1e} a layer")
