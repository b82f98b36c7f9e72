"""Station files of seeded chips, for benchmarks and tests. Each believes only its data sheet."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from qeed_lab import units
from qeed_lab.device.couplers import CouplerLines
from qeed_lab.simulator.arcs import Tuning
from qeed_lab.simulator.truth import TrueGate, TrueQubit

STATIONS = Path(__file__).parents[1] / "instruments"
# In GHz: a data sheet's frequencies along a chain, which keep clear of each other's 1-2 lines.
PATTERN = (4.95, 5.04, 5.12, 4.965, 5.055)


def chip_variant(seed: int, folder: Path | str = ".") -> Path:
    """`sim_chip` with another truth, anywhere in its stated ranges. Returns the file."""
    station, draw = _bundled("sim_chip"), np.random.default_rng(seed).uniform
    for name, truth in _bench(station)["qubits"].items():
        sheet = station[name]["init"]
        truth |= _transmon(units.CARRIER.parse(sheet["frequency"]), truth["crosstalk"], draw)
        truth |= {
            "resonator_frequency": units.CARRIER.parse(sheet["readout_frequency"])
            + draw(-6e6, 6e6),
            "mixer_gain": draw(0.97, 1.03),
            "mixer_phase": f"{draw(-3, 3)} deg",
            "leakage_i": draw(-5e-3, 5e-3),
            "leakage_q": draw(-5e-3, 5e-3),
        }
    for truth in _bench(station)["couplers"].values():
        truth["zz"] = -draw(0.4e6, 1.2e6)
    return _written(station, seed, Path(folder) / f"chip_{seed}.yaml")


def spin_chain_variant(seed: int, folder: Path | str = ".") -> Path:
    """`sim_spin_chain` with other spacings and another truth. Returns the file."""
    station, draw = _bundled("sim_spin_chain"), np.random.default_rng(seed).uniform
    _vary_spins(station, draw)
    return _written(station, seed, Path(folder) / f"spin_chain_{seed}.yaml")


def dot_array_variant(seed: int, folder: Path | str = ".") -> Path:
    """`sim_dot_array` with other spacings, spins, lines, barriers and sensors. Returns the file."""
    station, draw = _bundled("sim_dot_array"), np.random.default_rng(seed).uniform
    bench, sheet = _bench(station), station["virtual_gates"]["init"]["matrix"]
    _vary_spins(station, draw)
    for truth in bench["qubits"].values():
        truth["thermal_population"] = draw(0.02, 0.04)
    for name, truth in bench["gates"].items():
        truth |= {
            "attenuation": f"{draw(19.7, 20.3)} dB",
            "bias_tee": draw(18e-3, 22e-3),
            "feels": {k: sheet[f"v{name}"][k] * draw(0.96, 1.04) for k in truth["feels"]},
        }
        if "noise" in truth:
            truth["noise"] = draw(0.05e-3, 0.1e-3)
    for truth in bench["couplers"].values():
        largest = {name: 20e6 if name in truth["qubits"] else 4e6 for name in bench["qubits"]}
        truth["shift_per_volt"] = {name: draw(-most, most) for name, most in largest.items()}
        truth["e_fold"] = draw(20e-3, 25e-3)
    for truth in bench["sensors"].values():
        truth |= {
            "load": -30e-3 + draw(-1e-3, 1e-3),
            "read": 30e-3 + draw(-3e-3, 3e-3),
            "tunnel_time": draw(60e-9, 120e-9),
            "blocked_time": draw(120e-6, 250e-6),
            "noise": draw(0.45e-3, 0.6e-3),
        }
    return _written(station, seed, Path(folder) / f"dot_array_{seed}.yaml")


def flux_chip_variant(seed: int, folder: Path | str = ".") -> Path:
    """`sim_flux_chip` with other qubits, arcs, flux lines and couplings. Returns the file."""
    return _written(_flux_chip(seed), seed, Path(folder) / f"flux_chip_{seed}.yaml")


def known_flux_chip(seed: int | None = None, folder: Path | str = ".", noise: bool = True) -> Path:
    """`sim_flux_chip` or a variant, parked on its sweet spots and believing the truth.

    The believed arc meets the true one at the CZ's crossing, and the believed g is that there. The
    CZ is not calibrated. Without `noise`, nothing decays and the readout is perfect.
    """
    station = _flux_chip(seed)
    bench = _bench(station)
    for name, truth in () if noise else bench["qubits"].items():
        del station[name]["init"]["thermal_population"]
        for key in "t1", "t2", "frequency_noise", "flux_noise", "thermal_population":
            del truth[key]
        truth |= {"readout_error_0": 0, "readout_error_1": 0}
    truths = {name: TrueQubit.checked(each) for name, each in bench["qubits"].items()}
    couplers = {name: CouplerLines.checked(each) for name, each in bench["couplers"].items()}
    spots = {name: each.sweet_spot for name, each in truths.items()}
    tuning = Tuning(truths, list(couplers.values()), spots, [])
    rows = {n: {n: 1.0, **TrueGate.checked(each).feels} for n, each in bench["gates"].items()}
    station["flux_matrix"]["init"]["matrix"] = {f"v{name}": row for name, row in rows.items()}
    matrix = [[row[name] for name in rows] for row in rows.values()]
    for name, volts in zip(rows, np.linalg.solve(matrix, list(spots.values())), strict=True):
        station[name]["init"]["idle_voltage"] = float(volts)
    for name, truth in truths.items():
        rest, arc = tuning.at_rest[name], tuning.arcs[name]
        top, far = (arc.at(truth.sweet_spot + volts)[0] for volts in (0, 0.23))
        share = (1 + (far - top) / (rest["frequency"] - rest["anharmonicity"])) ** 4
        angle = np.arcsin(np.sqrt((1 - share) / (1 - truth.asymmetry**2)))
        stated = bench["qubits"][name]
        same = "rabi_per_volt", "asymmetry", "flux_rise_time", "flux_settling", "t1"
        station[name]["init"] |= {key: stated[key] for key in same if key in stated} | {
            "frequency": rest["frequency"],
            "anharmonicity": rest["anharmonicity"],
            "flux_period": float(np.pi * 0.23 / angle),
            "drag": 0.5,
        }
    for name, coupler in couplers.items():
        pair = (tuning.at_rest[each] for each in coupler.qubits)
        lower, upper = sorted(pair, key=lambda each: each["frequency"])
        share = (lower["frequency"] - upper["anharmonicity"]) / upper["frequency"]
        g = tuning.couplings[coupler.qubits] * share**0.5
        station[name]["init"] |= {"coupling": g, "zz": tuning.zz[coupler.qubits]}
    return _written(station, seed or 1, Path(folder) / f"known_flux_chip_{seed}.yaml")


def _flux_chip(seed: int | None) -> dict[str, Any]:
    station, draw = _bundled("sim_flux_chip"), np.random.default_rng(seed).uniform
    if seed is None:
        return station

    def signed(least: float, most: float) -> float:
        return float(np.sign(draw(-1, 1)) * draw(least, most))

    for name, truth in _bench(station)["qubits"].items():
        truth |= {
            "frequency": units.CARRIER.parse(station[name]["init"]["frequency"]) + draw(-7e6, 7e6),
            "anharmonicity": -draw(230e6, 250e6),
            "rabi_per_volt": 160e6 * draw(0.95, 1.06),
            "t1": draw(80e-6, 150e-6),
            "t2": draw(80e-6, 150e-6),
            "frequency_noise": draw(2e3, 3e3),
            "flux_period": draw(1.13, 1.27),
            "asymmetry": draw(0.25, 0.35),
            "sweet_spot": signed(10e-3, 35e-3),
            "flux_noise": draw(8e-6, 15e-6),
            "flux_rise_time": draw(0.8e-9, 1.4e-9),
            "flux_settling": [[signed(0.01, 0.03), draw(15e-9, 40e-9)]],
        }
        for entry in truth["crosstalk"].values():
            entry |= {"share": draw(0.01, 0.03), "phase": f"{draw(-180, 180)} deg"}
    for truth in _bench(station)["gates"].values():
        truth["feels"] = {name: signed(0.01, 0.05) for name in truth["feels"]}
    for truth in _bench(station)["couplers"].values():
        truth["coupling"] = draw(8.4e6, 9.9e6)
    return station


def light_chain(count: int, seed: int = 0, folder: Path | str = ".", *, ring: bool = False) -> Path:
    """Up to 28 of `sim_chip`'s transmons, with perfect mixers and a readout that counts.

    Qubit qK has the port driveK, and the coupling to the next is cK_L. Returns the file.
    """
    draw, kinds = np.random.default_rng(seed).uniform, "qeed_lab.instruments."
    pairs = [(k, (k + 1) % count) for k in range(count if ring else count - 1)]
    bench: dict[str, Any] = {"qubits": {}, "couplers": {}, "followers": {}}
    station: dict[str, Any] = {"sim": {"type": "qeed_lab.simulator.SimulatedBench", "init": bench}}

    def add(name: str, kind: str, /, **init: Any) -> None:
        station[name] = {"type": kinds + kind, "init": init}

    awgs = ["awg", *(f"awg{k}" for k in range(1, -(-count // 4)))]
    for k, awg in enumerate(awgs):
        channels = {n: {"amplitude": "0.75 Vpp"} for n in range(1, 9)}
        add(awg, "TektronixAWG5208", sample_rate="2 GS/s", channels=channels)
        station[awg]["address"] = f"served-by:sim.{awg}" if k else "served-by:sim"
        station[awg]["init"]["reference_clock"] = "external" if k else "internal"
        if k:
            station[awg]["init"] |= {"trigger": f"{awg}_trigger", "trigger_latency": "600 ns"}
            add(f"{awg}_trigger", "MarkerPort", awg="awg", channel=k, marker=2)
            cable = {"trigger_channel": k, "trigger_latency": "600 ns"}
            bench["followers"][awg] = {"model": "AWG5208", **cable}
    for k in range(count):
        line = {"i_channel": 2 * (k % 4) + 1, "q_channel": 2 * (k % 4) + 2, "lo_frequency": 5.22e9}
        add(f"drive{k}", "IqPort", awg=awgs[k // 4], max_voltage="0.32 V", **line)
        sheet = {"frequency": PATTERN[k % len(PATTERN)] * 1e9, "anharmonicity": -250e6}
        sheet |= {"rabi_per_volt": 94e6, "gate_duration": 60e-9, "reset_time": 2e-3}
        add(f"q{k}", "Qubit", port=f"drive{k}", **sheet)
        near = [f"q{sum(pair) - k}" for pair in pairs if k in pair]
        truth = line | _transmon(sheet["frequency"], near, draw)
        truth |= {"readout_error_0": 0.01, "readout_error_1": 0.03}
        bench["qubits"][f"q{k}"] = truth | ({"awg": awgs[k // 4]} if k >= 4 else {})
    for one, two in pairs:
        coupling = {"qubits": [f"q{one}", f"q{two}"], "kind": "fixed"}
        add(f"c{one}_{two}", "Coupler", **coupling, zz=-700e3)
        bench["couplers"][f"c{one}_{two}"] = coupling | {"zz": -draw(0.4e6, 1.2e6)}
    add("readout_trigger", "MarkerPort", awg="awg", channel=1, marker=1)
    init = {"bench": "sim", "port": "readout_trigger"}
    station["readout"] = {"type": "qeed_lab.simulator.SimulatedReadout", "init": init}
    return _written(
        station, seed, Path(folder) / f"{'ring' if ring else 'chain'}_{count}_{seed}.yaml"
    )


def _vary_spins(station: dict[str, Any], draw: Any) -> None:
    sheet = 16.045e9 + 1e6 * np.cumsum([0, *np.round(draw(31, 99, 3))])
    for (name, truth), frequency in zip(_bench(station)["qubits"].items(), sheet, strict=True):
        station[name]["init"]["frequency"] = float(frequency)
        truth |= {
            "frequency": float(frequency) + draw(-0.6e6, 0.6e6),
            "rabi_per_volt": 55e6 * draw(0.95, 1.08),
            "noise_at_1hz": draw(8e3, 15e3),
            "heat_shift": draw(-20e6, 20e6),
        }
    for truth in _bench(station)["couplers"].values():
        truth["residual"] = draw(50e3, 300e3)


def _transmon(frequency: float, near: Any, draw: Any) -> dict[str, Any]:
    return {
        "frequency": frequency + draw(-7e6, 7e6),
        "anharmonicity": -draw(235e6, 260e6),
        "rabi_per_volt": 94e6 * draw(0.95, 1.08),
        "t1": draw(150e-6, 300e-6),
        "t2": draw(150e-6, 300e-6),
        "frequency_noise": draw(3e3, 6e3),
        "thermal_population": 0.005,
        "crosstalk": {
            name: {"share": draw(0.01, 0.05), "phase": f"{draw(-180, 180)} deg"} for name in near
        },
    }


def _bundled(name: str) -> dict[str, Any]:
    return yaml.safe_load((STATIONS / f"{name}.yaml").read_text())["instruments"]


def _bench(station: dict[str, Any]) -> dict[str, Any]:
    return station["sim"]["init"]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _written(station: dict[str, Any], seed: int, path: Path) -> Path:
    _bench(station)["seed"] = seed
    path.write_text(yaml.dump({"instruments": station}, Dumper=_Dumper, sort_keys=False))
    return path
