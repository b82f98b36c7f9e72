"""Signals from outside, at random moments: each must end the process, off and with its data saved.

python benchmarks/signals.py [TRIALS]

This process is the lab: it serves the emulated AWG on 127.0.0.1, reads the qubit out, and judges.
Each trial is a process of its own, forked from one that has made the imports, so it needs POSIX.
"""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from common import scratch_folder

import qeed_lab
from qeed_lab.cli import main
from qeed_lab.instruments import Readout

STATION = """instruments:
  awg: {{type: qeed_lab.instruments.TektronixAWG5208, address: "{address}", init: {{
    sample_rate: 2.5 GS/s, channels: {{1: {{amplitude: 0.75 V}}, 2: {{amplitude: 0.75 V}}}}}}}}
  q0: {{type: qeed_lab.instruments.Qubit, init: {{frequency: 5.1 GHz, lo_frequency: 5 GHz,
    rabi_per_volt: 400 MHz, max_voltage: 0.35 V, gate_duration: 40 ns}}}}
  readout: {{type: __mp_main__.ReadoutOfTheLab, init: {{max_points: 14}}}}
"""
IMPORTS = [
    "qeed_lab.cli",
    "matplotlib.backends.backend_agg",
    "pyvisa_py",
    *(f"qeed_lab.workflows.{name}" for name in ("playing", "calibrating", "tracking")),
    "qeed_lab.plots.drawing",
]
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
BATCH_SECONDS, PATIENCE = 0.05, 30


class ReadoutOfTheLab(Readout):
    lab: Connection

    def arm(self, qubits: Any, points: int, shots: int) -> None:
        self._asked = qubits, points, shots

    def fetch(self) -> Any:
        self.lab.send(self._asked)
        return self.lab.recv()


def track() -> None:
    sys.exit(main(["track", "--station", "lab.yaml", "--every", "0.1s"]))


def script() -> None:
    with qeed_lab.open_station("lab.yaml") as station:
        calls = [
            lambda: qeed_lab.run("rabi", station),
            lambda: qeed_lab.calibrate(station, "rabi"),
            lambda: qeed_lab.track(station),
        ]
        while True:
            random.choice(calls)()


def child(program: Any, lab: Connection, seed: int) -> None:
    ReadoutOfTheLab.lab = lab
    random.seed(seed)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in SIGNALS[1:]:
        signal.signal(number, signal.SIG_DFL)
    sys.stdout = sys.stderr = Path("output.txt").open("w", buffering=1)  # noqa: SIM115
    lab.send("ready")
    program()


def trial(
    bench: Any, program: Any, seed: int, numbers: list[int], moment: float, batch: int = 0
) -> dict[str, Any]:
    """The first of `numbers` comes `moment` s after the start, or after that of this `batch`."""

    def strike() -> None:
        found["on"], found["struck"] = bool(bench.sim.emulator.outputs_on), time.monotonic()
        for number in numbers:
            with suppress(ProcessLookupError):
                os.kill(process.pid, number)
            time.sleep(random.Random(seed).uniform(0, 0.05))

    found: dict[str, Any] = {}
    Path("lab.yaml").write_text(STATION.format(address=bench.sim.serve()))
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=child, args=(program, theirs, seed))
    process.start()
    theirs.close()
    ours.recv()
    began, batches = time.monotonic(), []
    timer = threading.Timer(moment, strike)
    if not batch:
        timer.start()
    with suppress(EOFError, OSError):
        while time.monotonic() - began < moment + PATIENCE and ours.poll(PATIENCE):
            qubits, points, shots = ours.recv()
            batches.append(points)
            if len(batches) == batch:
                timer.start()
            time.sleep(BATCH_SECONDS)
            with suppress(qeed_lab.InstrumentError):  # the outputs went off meanwhile
                bench.readout.arm(qubits, points, shots)
                ours.send(bench.readout.fetch())
    found["seconds"] = time.monotonic() - found.get("struck", began)
    timer.join()
    process.join(1)
    faults = {"did not end": process.is_alive()}
    process.kill()
    process.join()
    runs = [qeed_lab.load_run(path) for path in Path("qeed-data").glob("2*")]
    saved = sum(len(each.readings) for run in runs for each in run.measurements)
    said = Path("output.txt").read_text()
    faults |= {
        "left the outputs on": bool(bench.sim.emulator.outputs_on),
        "lost more than the batch under way": saved < sum(batches[:-1]),
        "left a scratch file": any(Path().rglob("*.tmp")),
        "left no report": any(
            not run.report.exists() and not run.path.parent.name.endswith("track") for run in runs
        ),
        "ended for another reason": not (
            -(process.exitcode or 0) in numbers or "Interrupt" in said
        ),
    }
    if faults := [fault for fault, occurred in faults.items() if occurred]:
        print(f"trial {seed}, {program.__name__}, {numbers} at {moment:.2f} s: {faults}\n{said}")
        qeed_lab.stop(bench)
    return found | {"faults": faults}


def span_of(bench: Any, program: Any) -> float:
    """Seconds from the start until the second round or call is under way, on this machine."""
    moment = 1.0
    while True:
        with scratch_folder():
            trial(bench, program, 0, [signal.SIGINT], moment)
            checks = sum(len(p.read_text().splitlines()) for p in Path().rglob("checks.jsonl"))
            if checks + len([*Path().rglob("report.html")]) >= 2:
                return moment
        moment *= 1.5


if __name__ == "__main__":
    multiprocessing.set_start_method("forkserver")
    multiprocessing.set_forkserver_preload(IMPORTS)
    trials, dice = int(sys.argv[1]) if sys.argv[1:] else 300, random.Random(0)
    results, began = [], time.monotonic()
    with qeed_lab.open_station("sim_ideal") as bench:
        with scratch_folder():
            qeed_lab.track(bench)  # compiles the physics
        spans = {program: span_of(bench, program) for program in (track, script)}
        print({program.__name__: f"{span:.1f} s" for program, span in spans.items()}, flush=True)
        for seed in range(trials):
            program = (track, script)[seed % 2]
            numbers = [SIGNALS[seed % 3], *dice.sample(SIGNALS, dice.randrange(2))]
            # Drawing takes most of the time, so half of the signals are aimed at a batch.
            anywhere, aimed = (dice.uniform(0, spans[program]),), (dice.uniform(0, 0.15), 1)
            with scratch_folder():
                when = dice.choice([anywhere, aimed])
                results.append(trial(bench, program, seed, numbers, *when))
    seconds = sorted(each["seconds"] for each in results)
    faults = Counter(fault for each in results for fault in each["faults"])
    print(
        f"{sum(not each['faults'] for each in results)} of {trials} ended with the outputs off and "
        f"the data saved; {sum(each['on'] for each in results)} were struck with the outputs on. "
        f"They took {seconds[trials // 2]:.2f} s to end, and {seconds[-1]:.2f} s at most. "
        f"Faults: {dict(faults) or 'none'}. {time.monotonic() - began:.0f} s in all."
    )
    sys.exit(bool(faults))
