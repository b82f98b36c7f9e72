"""Our pulses, played by Qibolab's own emulator, which works in the laboratory's frame."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import qeed_lab
from qeed_lab import InputError

qibolab = pytest.importorskip("qibolab", reason="it is in the extra `oracles`")
FREQUENCY, ANHARMONICITY, RATE = 5e9, -260e6, 2e9


@pytest.fixture(autouse=True)
def converged_solver(monkeypatch):
    """Over 350 turns of the carrier, QuTiP's default tolerances lose 1e-4 of the population."""
    import qutip

    solve, finer = qutip.mesolve, {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**7}
    monkeypatch.setattr(
        qutip, "mesolve", lambda *args, options: solve(*args, options=options | finer)
    )


def platform_at(frequency):
    from qibolab.instruments.emulator import (
        DriveEmulatorConfig,
        EmulatorController,
        HamiltonianConfig,
    )

    qibolab.ConfigKinds.reset()
    qibolab.ConfigKinds.extend([DriveEmulatorConfig, HamiltonianConfig])
    # It needs some dissipation.
    transmon = {"frequency": frequency, "anharmonicity": ANHARMONICITY, "t1": {"0-1": 1e12}}
    qubit = qibolab.Qubit.default(0)
    configs = {
        qubit.drive: DriveEmulatorConfig(frequency=FREQUENCY, rabi_frequency=100e6),
        qubit.acquisition: qibolab.AcquisitionConfig(delay=0, smearing=0),
        "hamiltonian": HamiltonianConfig(transmon_levels=3, qubits={0: transmon}),
    }
    channels = {
        qubit.drive: qibolab.IqChannel(),
        qubit.acquisition: qibolab.AcquisitionChannel(),
    }
    controller = EmulatorController(
        address="127.0.0.1", channels=channels, sampling_rate_=RATE / 1e9
    )
    parameters = qibolab.Parameters(configs=configs, native_gates={"single_qubit": {0: {}}})
    return qibolab.Platform("bench", parameters, {"emulator": controller}, {0: qubit})


def ground_population(platform, *gates):
    sequence = qibolab.PulseSequence()
    for gate in gates:
        sequence |= gate
    look = qibolab.Acquisition(duration=1)
    sequence |= qibolab.PulseSequence([(platform.qubits[0].acquisition, look)])
    results = platform.execute([sequence], nshots=1, averaging_mode=qibolab.AveragingMode.CYCLIC)
    return 1 - float(np.ravel(results[look.id])[0])


def by_our_model(pulse, detunings):
    """Three levels with the signs of docs/conventions.md, under the voltage that is really played.

    The emulator holds each sample, and draws a cubic spline through the modulated signal at
    40 GS/s. The held samples have a harmonic at twice the carrier, which makes the counter-rotating
    term resonant. So a model in the drive's frame is off by 1e-3 on the plateau's flanks.
    """
    held, step = np.repeat([*pulse.sample(RATE), 0], 20), 1 / (20 * RATE)
    knots = step * np.arange(len(held))
    signal = make_interp_spline(knots, (held.conj() * np.exp(2j * np.pi * FREQUENCY * knots)).real)
    dt, lower = step / 4, np.diag([1, np.sqrt(2)], 1)
    energies = np.outer(FREQUENCY + detunings, [0, 1, 2]) + np.array([0, 0, ANHARMONICITY])
    free, states = np.exp(-2j * np.pi * energies * dt), np.eye(3)[[0] * len(detunings)]
    charges, basis = np.linalg.eigh(lower + lower.T)
    for rabi in signal(np.arange(dt / 2, pulse.duration, dt)):
        states = (states * free) @ basis * np.exp(-2j * np.pi * rabi * charges * dt) @ basis.T
    return np.abs(states[:, 0]) ** 2


@pytest.fixture(scope="module")
def pulses():
    options = {
        "duration": "70 ns",
        "max_rabi": "27 MHz",
        "detuning": "3 MHz",
        "anharmonicity": ANHARMONICITY,
    }
    return [qeed_lab.design_pulse(gate, **options).pulse for gate in ("X180", "X90")]


def test_a_designed_pulse_shows_our_plateau_on_both_sides(pulses):
    detunings, theirs = np.array([-12, -8, -5, -3, 0, 3, 5, 8, 12]) * 1e6, []
    for detuning in detunings:
        platform = platform_at(FREQUENCY + detuning)
        qeed_lab.add_to_qibolab(platform, 0, pulses)
        theirs.append(ground_population(platform, platform.natives.single_qubit[0].RX()))
    ours = by_our_model(pulses[0], detunings)
    print(np.c_[detunings, ours, theirs], np.abs(ours - theirs).max())
    np.testing.assert_allclose(theirs, ours, rtol=0, atol=1e-5)
    assert max(theirs[3:6]) < 1e-3 < 1e-2 < min(theirs[0], theirs[-1])


def test_the_gate_set_turns_in_the_senses_that_qibolab_names(pulses):
    platform = platform_at(FREQUENCY)
    gates = qeed_lab.add_to_qibolab(platform, 0, pulses)
    native = platform.natives.single_qubit[0]
    about_y = native.R(theta=np.pi / 2, phi=np.pi / 2)
    assert ground_population(platform, gates["RY90"], about_y) < 2e-3
    assert ground_population(platform, gates["-RY90"], about_y) > 0.998
    assert ground_population(platform, native.R(theta=np.pi)) < 2e-3


def test_virtual_z_is_handed_over_as_a_change_of_frame():
    plain = qeed_lab.load_pulse("cosine", gate="X90", drag=0.5, anharmonicity=ANHARMONICITY)
    turning = plain.changed(z_before=0.4, z_after=0.5)
    platform, frames = platform_at(FREQUENCY), {}
    with pytest.raises(InputError, match="virtual Z"):
        qeed_lab.add_to_qibolab(platform, 0, turning)
    first = qeed_lab.add_to_qibolab(platform, 0, turning, frames=frames)["RX90"]
    assert platform.natives.single_qubit[0].RX90 is None
    ((channel, pulse),) = qeed_lab.add_to_qibolab(platform, 0, plain)["RY90"]
    turned = pulse.model_copy(update={"relative_phase": pulse.relative_phase + frames["RX90"]})
    # The stack's Y90 is our Y-90.
    ours = qeed_lab.Gate.parse("Y-90").unitary @ np.diag([1, np.exp(0.5j)]) @ plain.gate.unitary
    found = ground_population(platform, first, qibolab.PulseSequence([(channel, turned)]))
    assert found == pytest.approx(abs(ours[0, 0]) ** 2, abs=5e-3)


def test_a_pulse_that_is_too_strong_or_a_missing_qubit_is_refused(pulses):
    with pytest.raises(InputError, match="Use a longer pulse"):
        qeed_lab.add_to_qibolab(platform_at(FREQUENCY), 0, pulses, rabi_per_unit="10 MHz")
    with pytest.raises(InputError, match="qubit"):
        qeed_lab.add_to_qibolab(platform_at(FREQUENCY), 7, pulses)
