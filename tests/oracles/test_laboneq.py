"""Our pulses through LabOne Q's own compiler and output simulator. No session is opened."""

import numpy as np
import pytest
from scipy.linalg import expm

import qeed_lab
from qeed_lab import InputError

lq = pytest.importorskip("laboneq.simple", reason="it is in the extra `oracles`")
ANHARMONICITY, SCALE, IF = -250e6, 120e6, 125e6
PULSE = qeed_lab.load_pulse("wide_X90").rescaled(duration=48e-9).with_drag(1, ANHARMONICITY)
RATES = {"SHFSG": 2e9, "HDAWG": 2.4e9}


def played(steps, device="SHFSG", modulation="SOFTWARE"):
    """The output for (pulse, options of `play`) in a section each, from the first pulse on.

    With software modulation it is mixed down by hand. The tone lies at IF above the LO, which
    fixes the sign of the carrier whatever LabOne Q's convention is. So it gives our xi.
    """
    setup, is_shf = lq.DeviceSetup("bench"), device == "SHFSG"
    setup.add_dataserver(host="127.0.0.1", port=8004)
    options = {"device_options": "SHFSG8" if is_shf else "HDAWG8"}
    setup.add_instruments(getattr(lq, device)(uid="awg", address="dev1234", **options))
    ports = "SGCHANNELS/0/OUTPUT" if is_shf else ["SIGOUTS/0", "SIGOUTS/1"]
    setup.add_connections("awg", lq.create_connection(to_signal="q0/drive", ports=ports))
    line = setup.logical_signal_groups["q0"].logical_signals["drive"]
    line.calibration = lq.SignalCalibration(
        oscillator=lq.Oscillator(frequency=IF, modulation_type=lq.ModulationType[modulation]),
        local_oscillator=lq.Oscillator(frequency=5e9) if is_shf else None,
    )
    experiment = lq.Experiment(signals=[lq.ExperimentSignal("drive", map_to=line)])
    with experiment.acquire_loop_rt(count=1):
        for pulse, options in steps:
            with experiment.section(on_system_grid=True):
                experiment.play("drive", pulse, **options)
    simulator = lq.OutputSimulator(lq.compile_experiment(setup, experiment))
    wave = simulator.get_snippet(line.physical_channel, 0, 2e-6).wave
    wave = wave[np.flatnonzero(wave)[0] : np.flatnonzero(wave)[-1] + 1]
    if modulation == "HARDWARE":
        return wave
    return wave * np.exp(2j * np.pi * IF * np.arange(len(wave)) / RATES[device])


def error_of(xi, gate, detuning=0.0):
    """1 - F on four levels, with the signs of docs/conventions.md."""
    n, raising = np.arange(4), np.diag(np.sqrt([1, 2, 3]), -1)
    rest, total = np.diag(detuning * n + ANHARMONICITY * n * (n - 1) / 2), np.eye(4)
    for drive in xi:
        hamiltonian = rest + (drive * raising + np.conj(drive) * raising.T) / 2
        total = expm(-2j * np.pi * hamiltonian / 2e9) @ total
    block = qeed_lab.Gate.parse(gate).unitary.conj().T @ total[:2, :2]
    return 1 - (np.vdot(block, block).real + abs(np.trace(block)) ** 2) / 6


def lab_x180(amplitude=0.5):
    shape = {"sigma": 0.4, "beta": 0.0265, "zero_boundaries": True}
    return lq.pulse_library.drag(length=24e-9, amplitude=amplitude, **shape)


def test_the_vendor_puts_a_positive_frequency_at_a_negative_exponent():
    tone = played([(lq.pulse_library.const(length=32e-9, amplitude=0.5), {})])
    np.testing.assert_allclose(tone, 0.5, atol=1e-4)


@pytest.mark.parametrize("device", RATES)
@pytest.mark.parametrize("modulation", ["SOFTWARE", "HARDWARE"])
def test_gates_follow_each_other_with_no_padding(device, modulation):
    with pytest.warns(UserWarning, match="rescaled from 50 ns"):
        gates = qeed_lab.to_laboneq(
            PULSE.rescaled(duration=50e-9), rate=RATES[device], rabi_per_unit=SCALE
        )
    names = ["x90", "y90", "-x90", "x90"]
    wave = played([(gates[name], {}) for name in names], device, modulation)
    wanted = np.concatenate([gates[name].samples for name in names])
    np.testing.assert_allclose(wave, wanted, atol=1e-4)


def test_pulses_off_the_grid_would_be_padded():
    odd = lq.pulse_library.sampled_pulse(np.full(100, 0.5))
    assert len(played([(odd, {}), (odd, {})])) == 112 + 100


def test_y90_is_the_vendors_quarter_turn_of_phase_and_drag_has_its_sign():
    cosine = qeed_lab.load_pulse("cosine", gate="X90", duration=48e-9).with_drag(1, ANHARMONICITY)
    gates = qeed_lab.to_laboneq(cosine, rate="2 GS/s", rabi_per_unit=SCALE)
    turned = played([(gates["x90"], {"phase": np.pi / 2})])
    np.testing.assert_allclose(played([(gates["y90"], {})]), turned, atol=1e-4)
    theirs = lq.pulse_library.drag(length=48e-9, beta=0.1).generate_sampled_pulse(2e9)[1]
    assert np.corrcoef(gates["x90"].samples.imag, theirs.imag)[0, 1] > 0.9


def test_virtual_z_is_an_increment_of_the_oscillators_phase():
    pulse, frames = PULSE.changed(z_before=0.3, z_after=0.4), {}
    with pytest.raises(InputError, match="virtual Z"):
        qeed_lab.to_laboneq(pulse, rate=2e9, rabi_per_unit=SCALE)
    x90 = qeed_lab.to_laboneq(pulse, rate=2e9, rabi_per_unit=SCALE, frames=frames)["x90"]
    wave = played([(x90, {}), (x90, {"increment_oscillator_phase": frames["x90"]})])
    # Each rz(a) before a pulse turns its xi by -a.
    wanted = np.concatenate([PULSE.sample(2e9) * np.exp(-1j * a) for a in (0.3, 1.0)])
    np.testing.assert_allclose(wave, wanted / SCALE, atol=1e-4)


def test_gates_designed_from_the_labs_pi_pulse_hold_their_plateau():
    plain = played([(lab_x180(), {})])
    by_area = 2e9 / 2 / plain.real.sum()
    scale = min(by_area * np.linspace(1, 1.006, 25), key=lambda s: error_of(s * plain, "X180"))
    gates = qeed_lab.to_laboneq(
        pi_pulse=lab_x180(), rate="2 GS/s", anharmonicity=ANHARMONICITY, detuning="2 MHz"
    )
    # LabOne Q's y is our -y, as on the other stacks.
    for name, gate in ("x180", "X180"), ("y90", "Y-90"):
        xi = scale * played([(gates[name], {})])
        assert max(error_of(xi, gate, d) for d in np.linspace(-2e6, 2e6, 5)) < 1e-4
    assert error_of(scale * plain, "X180", 2e6) > 2e-3


def test_the_pi_pulse_may_be_samples_but_needs_its_amplitude():
    samples, asked = (
        lab_x180().generate_sampled_pulse(2e9)[1],
        {"rate": 2e9, "anharmonicity": -250e6},
    )
    forms = samples, lq.pulse_library.sampled_pulse(samples), np.c_[samples.real, samples.imag]
    wanted = qeed_lab.to_laboneq(PULSE, pi_pulse=lab_x180(), **asked)["x90"].samples
    for form in forms:
        found = qeed_lab.to_laboneq(PULSE, pi_pulse=form, **asked)["x90"].samples
        np.testing.assert_allclose(found, wanted)
    with pytest.raises(InputError, match="amplitude"):
        qeed_lab.to_laboneq(PULSE, pi_pulse=lab_x180(amplitude=1.0), **asked)
    with pytest.raises(InputError, match="2 GS/s"):
        qeed_lab.to_laboneq(PULSE, rate="1 GS/s", rabi_per_unit=SCALE)
    with pytest.raises(InputError, match="reaches 1"):
        qeed_lab.to_laboneq(PULSE, rate=2e9, rabi_per_unit="5 MHz")
