"""Bytes written, file size, memory and time of a run, against the qubits and the outer steps.

The readout gives random states, so that no physics is timed. Written bytes are counted by Linux.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import yaml
from common import scratch_folder
from qcodes.parameters import ManualParameter
from qcodes.station import Station

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.instruments import Outcomes, Shots
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import Plan, measure
from qeed_lab.runs.run_file import RunWriter


@contextmanager
def chip(count: int, given: Callable[[np.ndarray], object]) -> Iterator[Station]:
    """All the qubits share one line. `given` wraps the states that the readout draws."""
    line = {"lo_frequency": 5e9, "rabi_per_volt": 400e6}
    qubits = {
        f"q{k}": {
            "type": "qeed_lab.instruments.Qubit",
            "init": {"frequency": 5.05e9 + 5e6 * k, "rabi_per_volt": 400e6, "port": "drive"},
        }
        for k in range(count)
    }
    channels = {number: {"amplitude": "0.75 V"} for number in (1, 2)}
    instruments = {
        "awg": {
            "type": "qeed_lab.instruments.TektronixAWG5208",
            "address": "served-by:sim",
            "init": {"sample_rate": 2.5e9, "channels": channels},
        },
        "drive": {
            "type": "qeed_lab.instruments.IqPort",
            "init": {"i_channel": 1, "q_channel": 2, "lo_frequency": 5e9, "max_voltage": 0.35},
        },
        **qubits,
        "readout": {"type": "qeed_lab.simulator.SimulatedReadout", "init": {"bench": "sim"}},
        "sim": {
            "type": "qeed_lab.simulator.SimulatedBench",
            "init": {"qubits": {"q0": {"frequency": 5.05e9, **line}}},
        },
    }
    Path("chip.yaml").write_text(yaml.safe_dump({"instruments": instruments}, sort_keys=False))
    random, asked = np.random.default_rng(0), []
    with qeed_lab.open_station("chip.yaml") as station:
        station.readout.arm = lambda read, points, shots: asked.append((points, shots, len(read)))
        station.readout.fetch = lambda: given(random.integers(2, size=asked.pop(), dtype=np.int8))
        yield station


def saved(station: Station, sequences: list[Sequence]) -> Path:
    with closing(RunWriter("data", "benchmark")) as writer:
        for sequence in sequences:
            measure(Plan(sequence), Bench.of(station), writer)
    return writer.run.path


def written() -> int:
    return int(Path("/proc/self/io").read_text().split()[3])


def report(name: str, station: Station, sequences: list[Sequence]) -> None:
    before, start = written(), time.process_time()
    path = saved(station, sequences)
    seconds, size, wrote = time.process_time() - start, path.stat().st_size, written() - before
    tracemalloc.start()  # it slows Python down, so the run is repeated for it
    saved(station, sequences)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = f"{size / 1e6:.2f} | {wrote / 1e6:.2f} | {peak / 1e6:.1f}"
    print(f"| {name} | {sizes} | {seconds:.2f} |", flush=True)


if __name__ == "__main__":
    print("| Run | File, MB | Written, MB | Peak memory, MB | CPU, s |\n|---|---|---|---|---|")
    rabi = Sequence().sweep(scale=np.linspace(0, 2, 21))
    with scratch_folder():
        for count in 4, 16, 32:
            with chip(count, Outcomes.of_shots) as station:
                sweeps = [
                    rabi.gate("X180", qubit=f"q{k}", amplitude="$scale").measure(f"q{k}")
                    for k in range(count)
                ]
                report(f"A Rabi sweep on each of {count} qubits", station, sweeps)
        for count in 5, 20, 25, 100:
            with chip(count, Outcomes.of_shots) as station:
                report(f"`measure` on {count} qubits", station, [Sequence().measure()])
        with chip(1, lambda states: Shots(states + 0j)) as station:
            field = ManualParameter("field", initial_value=0.0)
            for steps in 50, 100, 200:
                sweep = rabi.gate("X180", amplitude="$scale").measure()
                sweep = sweep.outer_sweep(field, np.arange(steps, dtype=float))
                report(f"Single shots in {steps} outer steps", station, [sweep])
