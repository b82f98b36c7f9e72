"""Stations of a few qubits that disturb each other, and that know all else."""

import yaml
from support import write

from qeed_lab import open_station

LO = 5e9
RABI_PER_VOLT = 100e6


def part(kind, /, **init):
    return {"type": f"qeed_lab.{'' if '.' in kind else 'instruments.'}{kind}", "init": init}


def chip(ifs, lines, believed=None, true=None, *, rate=1e9, parts=None, bench=None, **common):
    """`lines` has each qubit's pair of channels, from 0. `believed` and `true` are by qubit."""
    awg = part("TektronixAWG5208", sample_rate=rate) | {"address": "served-by:sim"}
    instruments, truth = {"awg": awg}, {}
    for number, (frequency, line) in enumerate(zip(ifs, lines, strict=True)):
        name = f"q{number}"
        truth[name] = {
            "i_channel": 2 * line + 1,
            "q_channel": 2 * line + 2,
            "lo_frequency": LO,
            "frequency": LO + frequency,
            "rabi_per_volt": RABI_PER_VOLT,
        }
        own = {**truth[name], "max_voltage": 0.25, "reset_time": 2e-6, "gate_duration": 200e-9}
        instruments[name] = part("Qubit", **own | common | (believed or {}).get(name, {}))
        truth[name] |= (true or {}).get(name, {})
    instruments["readout"] = part("simulator.SimulatedReadout", bench="sim", awg="awg")
    instruments["sim"] = part("simulator.SimulatedBench", seed=1, qubits=truth, **bench or {})
    text = yaml.safe_dump({"instruments": instruments | (parts or {})}, sort_keys=False)
    return open_station(write("chip.yaml", text))
