import jax
import numpy as np
import pytest
import qutip
from support import infidelity, qutip_propagator, replayed

from qeed_lab import InputError, load_pulse
from qeed_lab.dynamics import Transmon, TwoLevel
from qeed_lab.dynamics.driven import Drives, Physics
from qeed_lab.dynamics.precision import kernel_settings


def test_a_square_pulse_follows_rabis_formula():
    detunings = np.linspace(-40e6, 40e6, 9)
    flips = np.abs(TwoLevel(detuning=detunings).propagator("square")[:, 1, 0]) ** 2
    general = np.hypot(10e6, detunings)
    np.testing.assert_allclose(
        flips, (10e6 / general * np.sin(np.pi * general * 50e-9)) ** 2, atol=1e-10
    )


def test_two_levels_with_noise_on_three_axes_match_qutip():
    pulse = load_pulse("R1_all_pi")
    static = 2 * np.pi * 3e-3 * qutip.num(2) + np.pi * (
        1e-3 * qutip.sigmax() - 2e-3 * qutip.sigmay()
    )
    ours = TwoLevel(detuning=3e6, noise_x=1e6, noise_y=-2e6).propagator(pulse)
    np.testing.assert_allclose(ours, qutip_propagator(pulse, static, qutip.create(2)), atol=1e-7)


@pytest.mark.parametrize("levels", [3, 4])
def test_the_transmon_matches_qutip(levels):
    pulse, n = load_pulse("R1_pi", drag=0.5, anharmonicity=-260e6, phase=0.4), qutip.num(levels)
    expected = qutip_propagator(
        pulse, 2 * np.pi * (2e-3 * n - 0.13 * n * (n - 1)), qutip.create(levels)
    )
    qubit = Transmon(anharmonicity=-260e6, detuning=2e6, levels=levels)
    np.testing.assert_allclose(qubit.propagator(pulse), expected, atol=1e-7)
    assert qubit.infidelity(pulse) == pytest.approx(
        infidelity(expected, pulse.gate.unitary), abs=1e-8
    )


def test_parameters_broadcast_into_a_grid():
    detunings, gains = np.linspace(-5e6, 5e6, 70), np.array([[0.9], [1.0], [1.1], [1.2]])
    pulse = load_pulse("R1_pi")
    grid = TwoLevel(detuning=detunings, gain=gains).infidelity(pulse, rate=1e9)
    expected = replayed(1.2 * pulse.sample(1e9), 1e-9, detunings[60])
    assert grid.shape == (4, 70)
    assert grid[3, 60] == pytest.approx(infidelity(expected, pulse.gate.unitary), abs=1e-11)
    with pytest.raises(InputError, match="cannot broadcast"):
        TwoLevel(detuning=detunings, gain=[1, 2]).infidelity(pulse)


def test_the_users_jax_keeps_its_precision():
    assert TwoLevel().infidelity("cosine") < 1e-20
    assert jax.numpy.ones(1).dtype == np.float32


def test_the_fit_model_matches_expm_and_its_own_differences():
    pulse = load_pulse("R1_pi", duration=70e-9)
    samples, offsets = pulse.sample(2.5e9), np.array([-4e6, 3e6])
    drives = Drives([samples, samples], offsets, 2.5e9, pulse.gate.unitary, 3)
    physics, still = Physics(1e6, 1.03, -260e6, 0.0), Physics(0, 0, 0, 0)
    unitaries = [replayed(1.03 * samples, 0.4e-9, 1e6 - offset, -260e6) for offset in offsets]
    expected = [infidelity(unitary, pulse.gate.unitary) for unitary in unitaries]
    np.testing.assert_allclose(drives.loss(physics, still)[0], expected, atol=1e-9)
    physics = physics._replace(slowness=1 / 200e6, slope=5e-9, slope_within=3e-9, stretch=0.02)
    for step in np.diag([1e3, 1e-5, 1e4, 1e-12, 1e-12, 1e-12, 1e3, 1e-5]):
        up, down = (drives.loss(Physics(*(physics + s * step)), still)[0] for s in (1, -1))
        np.testing.assert_allclose(
            drives.loss(physics, Physics(*step))[1], (up - down) / 2, rtol=1e-3
        )


@pytest.mark.parametrize("reach", [1e4, 10e6, 150e6])
def test_a_long_sweep_is_as_exact_as_single_points(reach):
    pulse, detunings = load_pulse("Rex_pi"), 3e6 + reach * np.linspace(-1, 1, 600) ** 3
    sweep = Transmon(anharmonicity=-260e6, detuning=detunings, gain=[[1.0], [1.1]])
    found = sweep.propagator(pulse, rate=2.5e9)
    for index in 0, 77, 301, 599:
        expected = replayed(1.1 * pulse.sample(2.5e9), 0.4e-9, detunings[index], -260e6)
        np.testing.assert_allclose(found[1, index], expected, atol=1e-11)


def test_kernels_run_on_the_cpu_unless_the_user_has_chosen_a_device():
    def chosen():
        with kernel_settings():
            return jax.config.values["jax_default_device"]

    assert chosen() == "cpu"
    assert jax.config.values["jax_default_device"] is None
    with jax.default_device(own := jax.devices()[0]):
        assert chosen() is own
