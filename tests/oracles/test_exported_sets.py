"""Layers as QUA programs and Qibolab sequences, read back and played on two coupled transmons."""

import copy
import re

import coupled_stack as lab
import numpy as np
import pytest

import qeed_lab
from qeed_lab import InputError

qm = pytest.importorskip("qm", reason="it is in the extra `oracles`")


def error_in_qua(config, layers):
    """From the text that the vendor prints for the program."""
    from qm import qua
    from qm.program import load_config

    qm.QuantumMachinesManager.set_capabilities_offline()
    load_config(copy.deepcopy(config))
    with qua.program() as program:
        layers.play(*lab.CIRCUIT)
    script, programs = qm.generate_qua_script(program), {"q0": [], "q1": []}
    assert script.count("align(") == 1
    calls = r"""(play|frame_rotation_2pi)\(['"]?([^,'"]+)['"]?, ['"](\w+)['"]\)"""
    for call, value, name in re.findall(calls, script):
        step = lab.samples_of(config, name, value) if call == "play" else 2 * np.pi * float(value)
        programs[name].append(step)
    return lab.error_of(programs, lab.CIRCUIT)


def machine():
    from quam.components import BasicQuam, IQChannel
    from quam.components.hardware import FrequencyConverter, LocalOscillator, Mixer
    from quam.components.pulses import WaveformPulse

    found = BasicQuam()
    for k, name in enumerate(lab.SETS):
        oscillator, x180 = LocalOscillator(frequency=5e9), lab.plain_x180(name)
        found.channels[name] = IQChannel(
            opx_output_I=("con1", 2 * k + 1),
            opx_output_Q=("con1", 2 * k + 2),
            frequency_converter_up=FrequencyConverter(local_oscillator=oscillator, mixer=Mixer()),
            intermediate_frequency=100e6,
        )
        found.channels[name].operations["x180"] = WaveformPulse(
            waveform_I=x180.real.tolist(), waveform_Q=x180.imag.tolist()
        )
    return found


def test_a_qua_program():
    config = lab.configuration()
    assert error_in_qua(config, qeed_lab.add_gate_sets(config, sets=lab.SETS)) < 1e-4


def test_a_quam_machine_gets_all_sets_or_none():
    quam = machine()
    before, weak = quam.to_dict(), {"rabi_per_unit": "50 MHz", "pi_pulse": False}
    with pytest.raises(InputError, match="q1.* reaches"):
        qeed_lab.add_gate_sets(quam, sets=lab.SETS, qubits={"q1": weak})
    assert quam.to_dict() == before
    layers = qeed_lab.add_gate_sets(quam, sets=lab.SETS)
    assert error_in_qua(quam.generate_config(), layers) < 1e-4


def test_a_qibolab_sequence_leaves_the_platform_alone():
    qibolab = pytest.importorskip("qibolab")
    platform = qibolab.create_platform("dummy")
    for qubit, name in enumerate(lab.SETS):
        x180 = lab.plain_x180(name)
        shape = qibolab.Custom(i_=x180.real.copy(), q_=x180.imag.copy())
        pulse = qibolab.Pulse(duration=32, amplitude=1, envelope=shape)
        natives = platform.natives.single_qubit
        own = {"RX": [(platform.qubits[qubit].drive, pulse)], "RX90": None}
        natives[qubit] = type(natives[qubit]).model_validate({**dict(natives[qubit]), **own})
    before = platform.parameters.model_dump_json()
    # The dummy's 1-2 gates are no transmon's.
    qubits = dict(enumerate(lab.QUBITS.values()))
    layers = qeed_lab.add_gate_sets(
        platform, sets=dict(enumerate(lab.SETS.values())), qubits=qubits
    )
    assert platform.parameters.model_dump_json() == before
    sequence = layers.sequence(*({int(q[1]): g for q, g in each.items()} for each in lab.CIRCUIT))
    programs = {
        name: [
            each.phase
            if isinstance(each, qibolab.VirtualZ)
            else (each.i(1) + 1j * each.q(1)) * np.exp(1j * each.relative_phase)
            for each in sequence.channel(platform.qubits[qubit].drive)
        ]
        for qubit, name in enumerate(lab.SETS)
    }
    assert sequence.duration == 64 * len(lab.CIRCUIT)
    assert lab.error_of(programs, lab.CIRCUIT) < 1e-4


def test_qibolabs_emulator_plays_layers_on_transmons_that_exchange_photons():
    """There ZZ comes from a capacitive coupling, and the drives are in the laboratory's frame."""
    qibolab = pytest.importorskip("qibolab")
    from qibolab.instruments import emulator

    qibolab.ConfigKinds.reset()
    qibolab.ConfigKinds.extend([emulator.DriveEmulatorConfig, emulator.HamiltonianConfig])
    bare, alphas, coupling = (4.8e9, 4.38e9), list(lab.ANHARMONICITY.values()), 10.65e6
    n, lower = np.arange(3), np.diag(np.sqrt([1, 2]), 1)
    a, b = (f * n + alpha * n * (n - 1) / 2 for f, alpha in zip(bare, alphas, strict=True))
    swap = coupling * np.kron(lower, lower.T)
    energies, states = np.linalg.eigh(np.diag(np.add.outer(a, b).ravel()) + swap + swap.T)
    dressed = energies[np.abs(states).argmax(axis=1)].reshape(3, 3)
    zz, frequencies = dressed[1, 1] - dressed[1, 0] - dressed[0, 1], (dressed[1, 0], dressed[0, 1])

    qubits, configs, channels = {k: qibolab.Qubit.default(k) for k in (0, 1)}, {}, {}
    for qubit, frequency in zip(qubits.values(), frequencies, strict=True):
        configs[qubit.drive] = emulator.DriveEmulatorConfig(frequency=frequency, rabi_frequency=1e8)
        configs[qubit.acquisition] = qibolab.AcquisitionConfig(delay=0, smearing=0)
        channels[qubit.drive] = qibolab.IqChannel()
        channels[qubit.acquisition] = qibolab.AcquisitionChannel()
    configs["hamiltonian"] = emulator.HamiltonianConfig(
        transmon_levels=3,
        qubits={
            k: {"frequency": bare[k], "anharmonicity": alphas[k], "t1": {"0-1": 1e12}}
            for k in qubits
        },
        pairs={(0, 1): {"coupling": coupling}},
    )
    controller = emulator.EmulatorController(address="127.0.0.1", channels=channels)
    natives = {"single_qubit": {0: {}, 1: {}}}
    parameters = qibolab.Parameters(configs=configs, native_gates=natives)
    platform = qibolab.Platform("pair", parameters, {"emulator": controller}, qubits)
    layers = qeed_lab.add_gate_sets(platform, {(0, 1): zz}, duration="64 ns", max_rabi="35 MHz")

    sequence = layers.sequence({0: "x90", 1: "y90"}, {}, {0: "x90", 1: "-y90"})
    looks = [(qubit.acquisition, qibolab.Acquisition(duration=1)) for qubit in qubits.values()]
    sequence |= qibolab.PulseSequence(looks)
    results = platform.execute([sequence], nshots=1, averaging_mode=qibolab.AveragingMode.CYCLIC)
    excited = [float(np.ravel(results[look.id])[0]) for _, look in looks]
    np.testing.assert_allclose(excited, [1, 0], atol=3e-3)
