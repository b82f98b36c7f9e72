"""The export is parsed by the reference parser, and played here by the language's rules."""

import re

import numpy as np
import openpulse
import pytest
from openpulse import ast
from support import replayed

from qeed_lab import InputError, Sequence, load_pulse
from qeed_lab.compiler import openpulse as export
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.device.setup import MarkerSettings, QubitSettings, Setup
from qeed_lab.device.timing import AwgTiming

RATE, PER_VOLT, FULL_SCALE = 1e9, 400e6, 0.5


def written(sequence, names=("q0",), grid=1, **changes):
    line = {"lo_frequency": 5e9, "rabi_per_volt": PER_VOLT, "max_voltage": FULL_SCALE, **changes}
    qubits = {
        name: QubitSettings(frequency=5.1e9 + k * 37e6, gate_duration=20e-9, **line)
        for k, name in enumerate(names)
    }
    setup = Setup({"awg": AwgTiming(RATE, grid)}, qubits, MarkerSettings(marker_delay=5e-9))
    return export.write_openpulse(Scheduler(sequence, setup), "out.qasm").read_text()


def value_of(node, known):
    match node:
        case ast.Identifier():
            return known[node.name]
        case ast.ImaginaryLiteral():
            return 1j * node.value
        case ast.UnaryExpression(op=op) if op.name == "-":
            return -value_of(node.expression, known)
        case ast.BinaryExpression():
            sign = {"+": 1, "-": -1}[node.op.name]
            return value_of(node.lhs, known) + sign * value_of(node.rhs, known)
        case ast.ArrayLiteral():
            return np.array([value_of(each, known) for each in node.values])
        case ast.FunctionCall():
            return known[node.name.name](*(value_of(each, known) for each in node.arguments))
        case ast.DurationLiteral():
            assert node.unit.name == "dt"
    return node.value


class Frame:
    """Keeps its phase and its output against a carrier at the frequency that it was made with."""

    def __init__(self, port, frequency, phase):
        self.frequency, self.phase, self.moved, self.output = frequency, phase, 0.0, []

    def shift_phase(self, angle):
        self.phase += angle

    def shift_frequency(self, step):
        self.moved += step

    def play(self, samples):
        per_sample = 2 * np.pi * self.moved / RATE
        phases = self.phase + per_sample * (np.arange(len(samples)) + 0.5)
        self.output += list(samples * np.exp(1j * phases))
        self.phase += per_sample * len(samples)


def envelopes(text):
    """For each point that is called, and each frame: the xi in Hz that the qubit sees."""
    known = {name: getattr(Frame, name) for name in ("shift_phase", "shift_frequency", "play")}
    known |= {"newframe": Frame, "scale": np.multiply}
    bodies, points = {}, []
    for statement in openpulse.parse(text).statements:
        if isinstance(statement, ast.CalibrationStatement):
            for each in statement.body:
                if isinstance(each, ast.ClassicalDeclaration):
                    assert each.identifier.name not in known
                    start = each.init_expression
                    known[each.identifier.name] = start and value_of(start, known)
        elif isinstance(statement, ast.CalibrationDefinition):
            bodies[statement.name.name] = statement.body
        elif isinstance(statement, ast.QuantumGate):
            frames = [each for each in known.values() if isinstance(each, Frame)]
            for step in bodies[statement.name.name]:
                if isinstance(step, ast.DelayInstruction):
                    known[step.qubits[0].name].play(np.zeros(int(value_of(step.duration, known))))
                else:
                    value_of(step.expression, known)
            points.append([np.conj(frame.output) * FULL_SCALE * PER_VOLT for frame in frames])
            for frame in frames:
                frame.output = []
    return points


def test_every_point_comes_back_as_the_samples_of_the_conventions():
    pulse = load_pulse("R1_pi", duration=50e-9).with_drag(0.5, -250e6)
    sequence = (
        Sequence()
        .sweep(size=[1.0, -0.4], wait=[0, 13e-9])
        .play(pulse, phase=0.3, amplitude="$size")
        .delay("$wait")
        .rz(0.7)
        .play(pulse, drive_offset=3e6)
        .play(pulse)
        .measure()
    )
    text, xi = written(sequence), pulse.sample(RATE)
    moved = np.exp(-2j * np.pi * 3e6 * (np.arange(50) + 0.5) / RATE)
    points = [(size, wait) for size in (1.0, -0.4) for wait in (0, 13)]
    for (found,), (size, wait) in zip(envelopes(text), points, strict=True):
        last = xi * np.exp(-0.7j - 2j * np.pi * 3e6 * 50e-9)
        pieces = [size * xi * np.exp(0.3j), np.zeros(wait), xi * np.exp(-0.7j) * moved, last]
        assert np.abs(found - np.concatenate([*pieces, np.zeros(5)])).max() < 1e-3
    assert text.count("waveform wave") == 1
    assert text.count("= measure $0;") == text.count("delay[200100dt] $0;") == 4
    assert float(re.search(r"// sample rate: (\S+)", text)[1]) == RATE
    assert "format version 1" in text


@pytest.mark.parametrize(("angle", "p1"), [("90 deg", 1), ("-90 deg", 0)])
def test_virtual_z_has_the_right_sign(angle, p1):
    ((found,),) = envelopes(written(Sequence().gate("X90").rz(angle).gate("Y90")))
    assert abs(replayed(found, 1 / RATE)[1, 0]) ** 2 == pytest.approx(p1, abs=1e-9)


def test_any_names_become_distinct_identifiers():
    names = ("frame", "q-1", "q 1", "µ\n}; reset $0;")
    pulse = load_pulse("R1_pi", duration=50e-9).changed(name="1 */\ndefcal")
    sequence = Sequence().gate("X90", qubit=names[1]).play(pulse, qubit=names[3]).measure(names[3])
    text = written(sequence, names, grid=16)
    (found,) = envelopes(text)
    assert [np.count_nonzero(each) for each in found] == [0, 20, 0, 50]
    assert [len(each) for each in found] == [64 + 16] * 4
    assert re.findall(r"= measure (\S+);", text) == ["$3"]
    assert "takes 64 ns" in text


def test_compression_is_undone_at_each_amplitude():
    sequence = Sequence().sweep(size=[1, 2]).gate("X180", amplitude="$size")
    for size, (found,) in enumerate(envelopes(written(sequence, compression=0.8)), 1):
        felt = found * (1 - 0.8 * np.abs(found / PER_VOLT) ** 2)
        assert 2 * felt.sum() / RATE == pytest.approx(size)


def test_too_many_volts_or_too_much_text_leave_no_file(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="point 2 of 2: .* max_voltage"):
        written(Sequence().sweep(size=[1, -5]).gate("X180", amplitude="$size"))
    monkeypatch.setattr(export, "MAX_TEXT_BYTES", 2000)
    with pytest.raises(InputError, match="100 MB"):
        written(Sequence().repeat(200, Sequence().gate("X90")))
    assert not list(tmp_path.iterdir())


def test_ports_lack_the_specifications_extern_only_while_the_reference_parser_refuses_it():
    text = written(Sequence().gate("X90", qubit="q0"))
    assert openpulse.parse(text).statements
    with pytest.raises(openpulse.parser.OpenPulseParsingError, match="'port'"):
        openpulse.parse(text.replace("  port ", "  extern port "))
