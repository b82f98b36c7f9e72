"""A lab whose AWG outlives the process that plays on it, so that its outputs can be judged."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from qeed_lab import load_run
from qeed_lab.instruments import Readout
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.emulators.scpi import ScpiServer


class SlowReadout(Readout):
    """Reads 1 in the first batch, and then waits for triggers that never come."""

    batches = 0

    def arm(self, qubits, points, shots):
        self._counts = [[0, shots]] * points

    def fetch(self):
        self.batches += 1
        if self.batches > 1:
            print("waiting", flush=True)
            time.sleep(120)
        return self._counts


def station_at(address, to="station.yaml"):
    text = (Path(__file__).parents[1] / "instruments" / "awg5208.yaml").read_text()
    for old, new in (
        ("TCPIP::REPLACE-WITH-HOST::INSTR", address),
        ("qeed_lab.instruments.ParameterReadout", "lab_process.SlowReadout"),
        ("parameter: digitiser.signal", "max_points: 1"),
    ):
        text = text.replace(old, new)
    Path(to).write_text(text)
    return to


@contextmanager
def served():
    """An emulator, which `station.yaml` reaches."""
    with ScpiServer(emulator_for("AWG5208")) as server:
        station_at(server.address)
        yield server


@contextmanager
def waiting_in_a_batch(script):
    """Another Python process, once the script has come to its second batch."""
    paths = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    with subprocess.Popen(
        [sys.executable, "-c", script],
        env={**os.environ, "PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            said = []
            while "waiting\n" not in said:
                said.append(process.stdout.readline())
                assert said[-1], "".join(said)
            yield process
        finally:
            process.kill()


def saved_points():
    (path,) = Path("qeed-data").glob("2*/run.h5")
    assert path.with_name("report.html").exists()
    return sum(len(each.readings) for each in load_run(path).measurements)
