"""Damaged input gives our own error or a rejected fit, and nothing else.

QEED_FUZZ_ROUNDS=30 runs thirty times as many cases, and QEED_FUZZ_SEED picks others.
"""

import math
import os
import random
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from qeed_lab import Gate, InputError, fit, load_pulse, load_sequence, units
from qeed_lab.calibration.store.versions import CalibrationStore
from qeed_lab.design.chip_request import read_qubits
from qeed_lab.files.table_text import read_table
from qeed_lab.files.text import resolve_bundled
from qeed_lab.pulses.line_response import load_line_response
from qeed_lab.simulator.emulators import emulator_for
from qeed_lab.simulator.emulators.scpi.framing import MessageFramer
from qeed_lab.tables.options import TableOptions
from qeed_lab.tables.plateaus import read_scans
from qeed_lab.workflows.stations import bench_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("QEED_FUZZ_ROUNDS", "1"))
SEED = int(os.environ.get("QEED_FUZZ_SEED", "0"))

NUMBERS = "0 -0 1 -1 2 0.5 1e-9 1e9 -1e9 1e-20 1e20 1e-300 1e308 -1e308 5e-324 1e999 65536".split()  # noqa: SIM905
WORDS = [
    *"nan .nan .inf null true [] {} [[1]] {a:} [a] *a &a <<: ? !x $wait $ pi/0 ٣ ² µ 1,5".split(),  # noqa: SIM905
    *"kind final quadrature sequence shots not_leaked p1_err phase(deg) gain(dB) cal0 q0".split(),  # noqa: SIM905
    *"\"',;:#%-\t\n\r\0\x85\ufeff ",
    *("", "{1: 2}", "9" * 400, '"\\0"', '"\\ud800"', '"\\UFFFFFFFF"', "---\n", "#15", "#0"),
]
TOKEN = re.compile(r"[\w.+$-]+")


def damaged(text, chance):
    """One to three changes: to a word, a character, a line, or a whole column."""
    for _ in range(chance.choice((1, 1, 2, 3))):
        new = chance.choice(chance.choice((NUMBERS, WORDS)))
        lines, how = text.split("\n"), chance.randrange(10)
        at, line = chance.randint(0, len(text)), chance.randrange(len(lines))
        if how < 5 and (tokens := list(TOKEN.finditer(text))):
            token = chance.choice(tokens)
            text = text[: token.start()] + new + text[token.end() :]
        elif how == 5:
            text = text[:at] + new + text[at + chance.randrange(3) :]
        elif how == 6:
            text = text[:at]
        elif how == 7:
            lines[line : line + 1] = chance.choices(lines, k=chance.randrange(3))
            text = "\n".join(lines)
        elif ": " in lines[line]:
            lines[line] = f"{lines[line].partition(': ')[0]}: {new}"
            text = "\n".join(lines)
        else:
            rows, column = [row.split(",") for row in lines], chance.randrange(3)
            ending = chance.choice(("", "e-300", "e-25", "e-9", "e9", "e25", "e300"))
            for row in (row for row in rows[1:] if len(row) > column):
                row[column] = row[column] + ending if ending else new
            text = "\n".join(map(",".join, rows))
    return text


def survive(read, samples, count):
    chance, faults = random.Random(SEED), {}
    for sample in samples:
        read(sample)
    for _ in range(count * ROUNDS):
        text = damaged(chance.choice(samples), chance)
        try:
            with suppress(InputError):
                read(text)
        except Exception as error:
            frame = error.__traceback__
            while frame:
                if (
                    "qeed_lab" in (file := frame.tb_frame.f_code.co_filename)
                    or frame is error.__traceback__
                ):
                    place = f"{Path(file).name}:{frame.tb_lineno}"
                frame = frame.tb_next
            faults.setdefault(place, f"{error!r}\n{text!r}")
    if faults:
        pytest.fail(
            "\n".join(f"{place}: {fault}" for place, fault in faults.items()), pytrace=False
        )


def from_file(path, read):
    def written(text):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode())
        read(path)

    return written


def table(header, *columns):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    cells = ([cell if isinstance(cell, str) else f"{cell:.4f}" for cell in row] for row in rows)
    return "\n".join([header, *map(",".join, cells)]) + "\n"


def test_quantities():
    def read(text):
        for kind in (kind for kind in vars(units).values() if isinstance(kind, units.Kind)):
            with suppress(InputError):
                assert math.isfinite(kind.parse(text))

    survive(read, ["50 ns", "-2.5e3 MHz", "3 * pi / 2", "5 %", "2.5 GS/s", "90 deg"], 400)


def test_gate_names():
    def read(text):
        gate = Gate.parse(text)
        assert Gate.parse(gate.name).distance(gate) < 1e-9

    survive(read, ["X 180", "Y -22.5", "H", "(0.6,0,0.8) 90", "(1,0,0)45"], 1000)


X = np.arange(16.0)
NOISE = np.random.default_rng(0).normal(0, 0.01, len(X))
DECAY, WAVE = 0.1 + 0.8 * np.exp(-X / 4) + NOISE, 0.5 - 0.4 * np.cos(0.7 * X) + NOISE
KINDS = ["cal0", "cal1", *["data"] * 14]
SURVIVED = np.round(500 + 480 * 0.8**X)
TABLES = {
    "t1": [
        table("t_us,p1,shots", X, DECAY, 1000),
        table("t_us,magnitude (dB),phase (deg),kind", X, DECAY, 40 * DECAY, KINDS),
        table("t_us,signal,signal_err", X, DECAY, 0.01),
    ],
    "ramsey": [table("t_us,p1,quadrature", X, WAVE, X % 2), table("t_us,I,Q", X, WAVE, NOISE)],
    "rabi": [table("amp,p1", X / 16, WAVE)],
    "drag": [
        table("drag,p1", X / 16, WAVE[::-1]),
        table("drag,p1,sequence", X // 2, 0.5 + (X - 7) * (X % 2 - 0.5) / 9 + NOISE, X % 2),
    ],
    "spectroscopy": [table("frequency (MHz),signal", 5000 + X, 1 / (1 + (X - 8) ** 2 / 4) + NOISE)],
    "rb": [
        table("length,survived,shots,not_leaked", 1 + 9 * X, SURVIVED, 1000, 1000 - X),
        table("m,p1,final", X // 4 * 9, 0.5 + (X % 2 - 0.5) * 0.7 ** (X // 4) + NOISE, X % 2),
    ],
}


@pytest.mark.parametrize("routine", TABLES)
def test_fits(routine, tmp_path):
    def read(path):
        found = fit(routine, path)
        assert not found.ok or all(math.isfinite(each.value) for each in found.values.values())

    survive(from_file(tmp_path / "data.csv", read), TABLES[routine], 25)


def plateau(path):
    read_scans(read_table(path), [load_pulse("cosine", gate="X180")], TableOptions())


def line_response(path):
    assert np.isfinite(load_line_response(path).at(np.array([0, 1e8]))).all()


def pulse(path):
    assert np.isfinite(load_pulse(path).sample(1e9)).all()


def station(path):
    with bench_of(path, path.parent, only_ours=True) as bench:
        assert bench.setup.qubits


def calibration(path):
    CalibrationStore("lab", path.parents[2]).diff()


PULSE = "format_version: 1\ngate: X180\nduration: 50 ns\ndrag: 0.5\nanharmonicity: -2e8\nshape:\n"
SEQUENCE = """name: all
shots: 10
sweep:
  wait: {start: 0 ns, stop: 4 us, points: 3}
  n: [0, 1]
steps:
  - &a {gate: X90, qubit: q0}
  - delay: $wait
  - repeat: $n
    steps: [*a, {rz: 90 deg}]
  - play: cosine
    duration: 70 ns
  - choose: $n
    cases: [[barrier], [{gate: iSWAP, qubits: [q0, q1]}]]
  - parallel: [*a, [{cliffords: [1, 2], interleave: [*a]}]]
  - measure
"""
VERSION = """format_version: 1
number: 1
cause: ramsey
settings:
  q0: {frequency: 5.1e9, drag: 0.5}
replaces:
  q0: {frequency: 5e9, drag: 0}
"""
FILES = {
    "plateau.csv": (
        plateau,
        [table("drive_offset_MHz,fidelity,fidelity_err", X - 8, 0.98 + NOISE, 0.01)],
        60,
    ),
    "line.csv": (
        line_response,
        [table("f_MHz,gain (dB),phase (deg)", 50 * X, -X, -X), table("t_ns,step", X, 1 - DECAY)],
        100,
    ),
    "chip.csv": (read_qubits, ["name,duration (ns),max_rabi_MHz\nq0,50,30\nq1,60,27\n"], 200),
    "pulse.csv": (pulse, [table("time_ns,omega_x_MHz,omega_y_MHz", X + 0.5, 50 * WAVE, X)], 30),
    "pulse.yaml": (
        pulse,
        [
            PULSE + "  kind: fourier\n  x: {cos: [1, 2], sin: [0.5]}\n",
            PULSE + "  kind: spline\n  u: [0, 0.5, 1]\n  x: [0, 6, 0]\n  y: [0, 1, 0]\n",
            PULSE + "  kind: gaussian\n  angle: 180 deg\n  width: 0.2\n",
        ],
        150,
    ),
    "sequence.yaml": (load_sequence, [SEQUENCE], 100),
    "station.yaml": (station, [resolve_bundled("sim_ideal", "instruments").read_text()], 25),
    "calibration/lab/0001.yaml": (calibration, [VERSION], 80),
}


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path):
    read, samples, count = FILES[name]
    survive(from_file(tmp_path / name, read), samples, count)


SCPI = {
    "AWG5208": 'WLIS:WAV:NEW "w",2400\nWLIS:WAV:DATA "w",0,1,#14abc=\nWLIS:WAV:DATA? "w",0,2\n'
    'SOUR1:CASS:WAV "w";:CLOC:SRAT 1e9\nSLIS:SEQ:NEW "s",2,1\nSLIS:SEQ:STEP1:RCO "s",5\n*OPC?\n',
    "AWG5014C": 'WLIS:WAV:NEW "w",250,INT\nWLIS:WAV:DATA "w",0,2,#14abcd\nAWGC:RMOD SEQ\n'
    'SEQ:LENG 2\nSEQ:ELEM1:WAV1 "w"\nSEQ:ELEM1:LOOP:COUN 3\nSOUR1:VOLT 0.5;:OUTP1 1\n',
    "33600A": f"SOUR1:DATA:ARB:DAC w,#264{'a!' * 32}\nSOUR1:FUNC:ARB w\nSOUR1:VOLT 0.5\n"
    "SOUR1:FUNC:ARB:SRAT 1e8\nOUTP1 ON;:SOUR1:DATA:VOL:CAT?\n",
}


@pytest.mark.parametrize("model", SCPI)
def test_scpi(model):
    def send(model, text):
        emulator, framer, stream = emulator_for(model), MessageFramer(), text.encode()
        for start in range(0, len(stream), 7):
            for message in framer.feed(stream[start : start + 7]):
                emulator.execute(message)
        assert emulator.execute(b"*IDN?")

    survive(partial(send, model), [SCPI[model]], 150)
