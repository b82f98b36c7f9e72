"""Whole `qeed` commands in CPU time, each beside a process that only imports its libraries.

    python benchmarks/desk.py [ROW ...] [--against CHECKOUT]

Each row runs twice, since the first command fills a new cache of compiled code.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from common import scratch_folder

NUMERICS = "jax, scipy.optimize"
REPORT = "qcodes, jax, scipy.signal, matplotlib.figure"


class Row(NamedTuple):
    imports: str
    timed: str
    earlier: str = ""
    """The same request, if empty."""


ROWS = {
    "help": Row("typer", "--help"),
    "design": Row(
        NUMERICS,
        "design X90 --duration 60ns --max-rabi 30MHz --detuning 3MHz",
        "design X180 --duration 50ns --max-rabi 37.6MHz --detuning 4MHz",
    ),
    "inspect": Row(NUMERICS, "inspect R1_pi --duration 70ns", "inspect R1_pi"),
    "sample": Row("numpy, pydantic", "sample R1_pi --rate 2.5GS/s -o pulse.csv"),
    "fit": Row("scipy.optimize", "fit t1 t1.csv"),
    "history": Row("qcodes", "history --station sim_transmon"),
    "check": Row("qcodes, scipy.signal", "check --station sim_transmon"),
    "compile": Row("qcodes", "compile ramsey --station awg5208 -o ramsey.seqx"),
    "run": Row(REPORT, "run rabi --station sim_transmon"),
    "circuit": Row(REPORT, "run gates.qasm --station sim_transmon"),
    "calibrate": Row(REPORT, "calibrate ramsey rabi --station sim_transmon"),
    "demo": Row(REPORT, "demo"),
}
INPUTS = {
    "t1.csv": "Delay (us),counts,shots\n"
    + "".join(f"{t},{round(30 + 930 * 0.95**t)},1000\n" for t in range(0, 100, 4)),
    "gates.qasm": 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\ncreg c[1];\n'
    + "h q[0];\nt q[0];\n" * 1000
    + "measure q -> c;\n",
}


def cpu_seconds(checkout: Path, *arguments: str) -> float:
    """Of all the threads of a new Python, which must succeed. Windows gives wall time instead."""
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    settings |= {
        "PYTHONPATH": str(checkout),
        "QEED_CACHE": str(Path("cache").resolve()),
        "OPENBLAS_NUM_THREADS": "1",  # as `qeed` does, so the floor must too
    }
    start = _clock()
    done = subprocess.run([sys.executable, *arguments], env=settings, capture_output=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr.decode(errors='replace')}")
    return _clock() - start


def _clock() -> float:
    if sys.platform == "win32":
        return time.perf_counter()
    return os.times().children_user + os.times().children_system


def measured(row: Row, checkout: Path) -> tuple[float, float, float]:
    """The times of the first command, of the second, and of the imports."""
    with scratch_folder():
        for name, text in INPUTS.items():
            Path(name).write_text(text)
        first = cpu_seconds(checkout, "-m", "qeed_lab", *(row.earlier or row.timed).split())
        floor = cpu_seconds(checkout, "-c", f"import {row.imports}")
        second = cpu_seconds(checkout, "-m", "qeed_lab", *row.timed.split())
    return first, second, floor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}")
    parser.add_argument("--against", type=Path, help="a checkout of another version to time too")
    asked = parser.parse_args()
    if unknown := set(asked.rows) - ROWS.keys():
        parser.error(f"no row {', '.join(sorted(unknown))}. Choose from {', '.join(ROWS)}.")
    checkouts = {"": Path(__file__).resolve().parents[1]}
    if asked.against:
        checkouts[" (other)"] = asked.against.resolve()
    print("| Command | First | Second | Imports | Second over imports |\n|---|---|---|---|---|")
    for name in asked.rows or ROWS:
        for label, checkout in checkouts.items():
            first, second, floor = measured(ROWS[name], checkout)
            times = " | ".join(f"{each:.2f} s" for each in (first, second, floor))
            print(f"| {name}{label} | {times} | {second / floor:.1f} |", flush=True)


if __name__ == "__main__":
    main()
