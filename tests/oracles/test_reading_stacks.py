"""The vendors' own DRAG pulses, calibrated on the tests' transmon, and read by one call."""

import numpy as np
import pytest
from lab_transmon import Transmon, samples_of

import qeed_lab
from qeed_lab import InputError

quam = pytest.importorskip("quam", reason="it is in the extra `oracles`")
qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
COSINE = qeed_lab.load_pulse("cosine", duration=40e-9, drag=0.5, anharmonicity=-250e6)


def tuned(truth, shape, knob):
    """The amplitude and the other setting that the lab arrives at."""
    settings = []
    truth.calibrated(lambda *values: settings.append(values) or shape(*values), knob)
    return [float(each) for each in settings[-1]]


def machine_with(operations):
    from quam.components import BasicQuam, MWChannel
    from quam.components.ports import MWFEMAnalogOutputPort

    machine = BasicQuam()
    port = MWFEMAnalogOutputPort("con1", 1, 2, band=2, upconverter_frequency=5e9)
    machine.channels["xy"] = MWChannel(
        opx_output=port, intermediate_frequency=1e8, operations=operations
    )
    return machine


def test_quam_with_references_and_a_detuned_drag_for_leakage(tmp_path):
    from qualang_tools.config.waveform_tools import drag_cosine_pulse_waveforms
    from quam.components.pulses import DragCosinePulse

    def shape(amplitude, detuning):
        i, q = drag_cosine_pulse_waveforms(amplitude, 28, 1.05, -210e6, detuning * 1e9)
        return np.array(i) + 1j * np.array(q)

    truth = Transmon(-0.21, 0.12, line_drag=0.05)
    amplitude, detuning = tuned(truth, shape, (-0.01, 0.01))
    own = {"length": 28, "alpha": 1.05, "anharmonicity": -210e6, "detuning": detuning * 1e9}
    linked = {key: f"#../x180_DragCosine/{key}" for key in own}
    machine = machine_with(
        {
            "x180_DragCosine": DragCosinePulse(amplitude=amplitude, axis_angle=0.0, **own),
            "x180": "#./x180_DragCosine",
            "x90": DragCosinePulse(amplitude=amplitude / 2, axis_angle=0.0, **linked),
        }
    )
    before = machine.generate_config()
    qeed_lab.add_to_quam(machine.channels["xy"], detuning="2 MHz")
    machine.save(tmp_path / "state.json")
    machine = type(machine).load(tmp_path / "state.json")
    config = machine.generate_config()
    for name in "x180", "x90", "-y90":
        assert truth.error(samples_of(config, name), name) < 1e-4
    for name in "x180", "x90":
        kept = samples_of(config, f"{name}_before_qeed")
        np.testing.assert_array_equal(kept, samples_of(before, name))
    machine.channels["xy"].operations["x180_DragCosine"].amplitude *= 1.02
    again = qeed_lab.read_quam(machine.channels["xy"])
    assert again.rabi_per_unit == pytest.approx(120e6 / 1.02, rel=1e-3)


def test_a_quam_transmon_states_its_anharmonicity_with_either_sign():
    from quam.components import Qubit
    from quam.components.pulses import DragGaussianPulse
    from quam.core import QuamRoot, quam_dataclass

    @quam_dataclass
    class FixedTransmon(Qubit):
        xy: object = None
        anharmonicity: float = 250e6
        f_01: float = 5e9
        f_12: float | None = None

    @quam_dataclass
    class Machine(QuamRoot):
        qubits: dict

    own = {"length": 40, "sigma": 8, "alpha": 0.4, "anharmonicity": -200e6, "axis_angle": 0.0}
    x180 = DragGaussianPulse(amplitude=0.2, digital_marker=[(1, 0)], **own)
    x90 = DragGaussianPulse(amplitude=0.1, **own | {"length": "#../x180/length"})
    channel = machine_with({"x180": x180, "x90": x90}).channels["xy"]
    channel.parent = None
    qubit = Machine(qubits={"q0": FixedTransmon(id="q0", xy=channel)}).qubits["q0"]
    first = qeed_lab.read_quam(qubit)
    assert first.anharmonicity == -250e6
    # One that repeats f_01, or is not in Hz, is a placeholder.
    for qubit.f_12, read in (4.76e9, -240e6), (5e9, -250e6), (4.76, -250e6), (None, -250e6):
        assert qeed_lab.read_quam(qubit).anharmonicity == read
    with pytest.raises(InputError, match="made for two levels"):
        qeed_lab.add_to_quam(qubit, qeed_lab.load_pulse("wide_X180").rescaled(duration=48e-9))
    half = qeed_lab.load_pulse("cosine", gate="X90", duration=48e-9, drag=0.5, anharmonicity=-250e6)
    for _ in range(2):
        qeed_lab.add_to_quam(qubit, [COSINE.rescaled(duration=48e-9), half])
        assert qeed_lab.read_quam(qubit).rabi_per_unit == first.rabi_per_unit
        assert channel.operations["x90_before_qeed"].length == 40


def drag(amplitude, beta):
    envelope = qibolab.Drag(rel_sigma=0.2, beta=beta)
    return qibolab.Pulse(duration=32, amplitude=amplitude, envelope=envelope)


def samples(pulse):
    return (pulse.i(1) + 1j * pulse.q(1)) * np.exp(1j * pulse.relative_phase)


def platform_with(natives, upper=None):
    from qibolab.instruments.dummy import DummyInstrument

    qubit = qibolab.Qubit.default(0, drive_extra={(1, 2): "0/drive12"})
    configs = {
        qubit.drive: qibolab.IqConfig(frequency=5e9),
        "0/drive12": qibolab.IqConfig(frequency=upper or 0),
    }
    channels = {name: qibolab.IqChannel() for name in configs}
    gates = {name: [(qubit.drive, pulse)] for name, pulse in natives.items()}
    parameters = qibolab.Parameters(configs=configs, native_gates={"single_qubit": {0: gates}})
    controller = DummyInstrument(address="127.0.0.1", channels=channels)
    return qibolab.Platform("lab", parameters, {"dummy": controller}, {0: qubit})


def test_qibolab_with_its_drag_and_a_drive_for_the_second_transition():
    truth = Transmon(-0.29, 0.09, inverted=True, line_drag=0.08)
    own = drag(*tuned(truth, lambda *values: samples(drag(*values)), (-1.0, 1.0)))
    with pytest.raises(InputError, match="anharmonicity"):
        qeed_lab.read_qibolab(platform_with({"RX": own}), 0)
    platform = platform_with({"RX": own}, 4.71e9)
    first = qeed_lab.read_qibolab(platform, 0)
    gates = qeed_lab.add_to_qibolab(platform, 0, detuning="2 MHz")
    assert truth.error(samples(gates["-RY90"][0][1]), "-y90") < 1e-4
    qeed_lab.add_to_qibolab(platform, 0, COSINE.changed(gate="X90", amplitude=0.5))
    platform.parameters = qibolab.Parameters.model_validate_json(
        platform.parameters.model_dump_json()
    )
    natives = platform.natives.single_qubit
    assert truth.error(samples(natives[0].RX[0][1]), "x180") < 1e-4
    assert qeed_lab.read_qibolab(platform, 0) == first
    assert natives["0_before_qeed"].RX[0][1].envelope == own.envelope
    # The lab's next calibration counts, even where it too is made of samples.
    shape = qibolab.Custom(i_=own.envelope.i(32), q_=own.envelope.q(32))
    newer = qibolab.Pulse(duration=32, amplitude=1.02 * own.amplitude, envelope=shape)
    natives[0] = platform_with({"RX": newer}).natives.single_qubit[0]
    assert qeed_lab.read_qibolab(platform, 0).rabi_per_unit == pytest.approx(90e6 / 1.02, rel=1e-3)


def test_a_platform_that_has_only_a_quarter_turn():
    truth = Transmon(-0.29, 0.09)
    settings = tuned(truth, lambda *values: np.tile(samples(drag(*values)), 2), (-1.0, 1.0))
    qubit = qeed_lab.read_qibolab(platform_with({"RX90": drag(*settings)}, 4.71e9), 0)
    assert qubit.rabi_per_unit == pytest.approx(90e6, rel=1e-3)
    assert qubit.line_drag == pytest.approx(0, abs=0.02)


def test_qick_takes_the_pi_pulses_samples():
    from oracles.test_qick import RATE, board

    qick, peak = pytest.importorskip("qick"), 0.2
    program = qick.QickProgram(board("axis_tproc64x32_x8"))
    program.declare_gen(ch=0, nqz=1)
    own = peak * np.sin(np.pi * (np.arange(384) + 0.5) / 384) ** 2
    pulse = qeed_lab.load_pulse("cosine", duration=2 * 384 / RATE)
    with pytest.raises(InputError, match="full scale is 1"):
        qeed_lab.add_to_qick(program, 0, pulse, freq=3000, pi_pulse=own * 32766)
    added = qeed_lab.add_to_qick(program, 0, pulse, freq=3000, pi_pulse=own)
    assert added["x180"]["gain"] == pytest.approx(peak / 2 * 32766, abs=1.5)


def test_qick_gets_gates_that_are_designed_on_its_clock():
    from oracles.test_qick import board

    truth, qick = Transmon(), pytest.importorskip("qick")
    slow = {"fs": 1000.0, "f_dds": 1000.0, "f_fabric": 125.0, "samps_per_clk": 8}
    program = qick.QickProgram(board("axis_tproc64x32_x8", **slow))
    program.declare_gen(ch=0, nqz=1)
    asked = {"anharmonicity": "-250 MHz", "detuning": "2 MHz"}
    added = qeed_lab.add_to_qick(program, 0, freq=300, pi_pulse=truth.x180(40), **asked)
    for name in "x180", "x90":
        codes = program.envelopes[0]["envs"][added[name]["waveform"]]["data"] @ [1, 1j]
        assert len(codes) % 8 == 0
        assert truth.error(codes * added[name]["gain"] / 32766**2, name) < 1e-4


def test_the_empty_gate_of_a_new_platform_is_no_calibration():
    empty = qibolab.Pulse(duration=0, amplitude=0, envelope=qibolab.Rectangular())
    with pytest.raises(InputError, match="no pi pulse was found"):
        qeed_lab.add_to_qibolab(platform_with({"RX": empty}), 0, COSINE)
    half = COSINE.changed(gate="X90", amplitude=0.5)
    platform = platform_with({"RX": empty})
    for scale in "90 MHz", "120 MHz":  # nor is ours, when the scale is corrected
        qeed_lab.add_to_qibolab(platform, 0, [COSINE, half], rabi_per_unit=scale)
    assert platform.natives.single_qubit[0].RX[0][1].amplitude == pytest.approx(25 / 120, rel=0.01)
