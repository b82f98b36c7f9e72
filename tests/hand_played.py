"""A lab that has only the files of a gate check, and plays them on the simulated bench."""

import csv
import json
from pathlib import Path

import numpy as np
import openpulse
import openqasm3
from openpulse import ast
from scipy.linalg import expm

import qeed_lab
from qeed_lab.pulses.shapes import Steps


def from_plain_data(folder):
    """The rate, each operation's samples and frame, and each sequence's offset and operations."""
    check = json.loads(Path(folder, "check.json").read_text())
    operations = {
        name: (np.array(each["i"]) + 1j * np.array(each["q"]), each["frame_rad"])
        for name, each in check["operations"].items()
    }
    sequences = [(each["drive_offset_Hz"], each["operations"]) for each in check["sequences"]]
    return check["sample_rate_Hz"], operations, sequences


def from_qasm(folder):
    text = Path(folder, "pulses.qasm").read_text()
    rate, waves, operations = float(text.split("sample rate: ")[1].split()[0]), {}, {}
    for each in openpulse.parse(text).statements:
        if isinstance(each, ast.CalibrationStatement):
            for wave in (s for s in each.body if isinstance(s.type, ast.WaveformType)):
                waves[wave.identifier.name] = np.array([*map(_number, wave.init_expression.values)])
        elif isinstance(each, ast.CalibrationDefinition):
            play, *turns = (step.expression.arguments[1] for step in each.body)
            operations[each.name.name] = waves[play.name], sum(map(_number, turns))
    sequences = []
    for path in sorted(Path(folder, "circuits").iterdir()):
        shifts, names = [], []
        for each in openqasm3.parse(path.read_text()).statements:
            if isinstance(each, ast.QuantumGate):
                names.append(each.name.name)
            elif isinstance(each, ast.DelayInstruction):
                operations["delay"] = np.zeros(round(each.duration.value * 1e-9 * rate)), 0
                names.append("delay")
            elif isinstance(each, openqasm3.ast.CalibrationStatement):
                shifts.append(float(each.body.split(",")[1].split(")")[0]))
        assert sum(shifts) == 0
        sequences.append((shifts[0] if shifts else 0.0, names))
    return rate, operations, sequences


def _number(node):
    if isinstance(node, ast.UnaryExpression):
        return -_number(node.expression)
    if isinstance(node, ast.BinaryExpression):
        return _number(node.lhs) + _number(node.rhs) * (1 if node.op.name == "+" else -1)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


def on_bench(station, rate, operations, sequences):
    """P0 after each sequence. The stack's I + iQ and its phase are the conjugates of ours."""
    pulses, cases = {}, []
    for name, (samples, _) in operations.items():
        duration, edges = len(samples) / rate, np.linspace(0, 1, len(samples) + 1)
        shape = Steps.between(edges, 2 * np.pi * duration * samples.conj())
        pulses[name] = qeed_lab.Pulse(gate="I", duration=duration, shape=shape)
    for offset, names in sequences:
        steps, phase = qeed_lab.Sequence().delay("20 ns"), np.float64(0)
        for name in names:
            steps = steps.play(pulses[name], phase=-phase, drive_offset=np.float64(offset))
            phase += operations[name][1]
        cases.append(steps)
    sequence = qeed_lab.Sequence().sweep(row=range(len(cases))).choose("$row", cases)
    qeed_lab.upload(sequence.measure(), station, start=True)
    return station.sim.populations()[:, 0]


def on_paper(rate, operations, sequences, gain=1.0, detuning=0.0, anharmonicity=None, q_sign=1):
    """The same by matrix exponentials, on four levels or on two."""
    n, unitaries, found = np.arange(4 if anharmonicity else 2), {}, []
    raising = np.diag(np.sqrt(n[1:]), -1)
    for offset, names in sequences:
        state = np.eye(len(n))[0]
        for name in names:
            if (name, offset) not in unitaries:
                samples, frame = operations[name]
                drives = gain * (samples.real - 1j * q_sign * samples.imag)[:, None, None] * raising
                energies = (detuning - q_sign * offset) * n + (anharmonicity or 0) * n * (n - 1) / 2
                steps = 2 * np.diag(energies) + drives + drives.conj().swapaxes(1, 2)
                turn = np.diag(np.exp(1j * q_sign * frame * n))
                unitaries[name, offset] = turn @ np.linalg.multi_dot(
                    expm(-1j * np.pi / rate * steps)[::-1]
                )
            state = unitaries[name, offset] @ state
        found.append(abs(state[0]) ** 2)
    return np.array(found)


def angles_left(station, designed, corrected):
    """For X180 and X90, the share by which the bench turns further than the design does.

    Both are folders of checks. Each train turns by 8 pi from the equator.
    """
    truth, trains = station.sim.q0, [(0, ["x90", *["x180"] * 8]), (0, ["x90", *["x90"] * 16])]
    qubit = 1, truth.frequency() - station.q0.frequency(), truth.anharmonicity()
    meant = on_paper(*from_plain_data(designed)[:2], trains, *qubit)
    made = on_bench(station, *from_plain_data(corrected)[:2], trains)
    return (np.arcsin(2 * meant - 1) - np.arcsin(2 * made - 1)) / (8 * np.pi)


def counted(p0, seed, shots=2000):
    """Ones, through a readout that errs by 3% and 8%."""
    return np.random.default_rng(seed).binomial(shots, 0.03 * p0 + 0.92 * (1 - p0))


def fill_in(folder, ones):
    path = Path(folder, "counts.csv")
    title, header, *rows = csv.reader(path.read_text().splitlines())
    filled = [[*row[:2], str(count)] for row, count in zip(rows, ones, strict=True)]
    path.write_text("\n".join(map(",".join, [title, header, *filled])) + "\n")
    return path
