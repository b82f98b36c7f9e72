import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import infidelity, replayed, write

from qeed_lab import Gate, InputError, load_pulse, pulse_names

SIGMA_Y = np.array([[0, -1j], [1j, 0]])
# Samples of these keep the rotation instead of the area.
ABOUT_SEVERAL_AXES = ("BB1", "SK1", "SCROFULOUS")
WITH_JUMPS = (*ABOUT_SEVERAL_AXES, "CORPSE", "square")
WITH_AREA = [name for name in pulse_names() if name not in ABOUT_SEVERAL_AXES]


@given(st.sampled_from(WITH_AREA), st.floats(0.1e9, 20e9), st.floats(20e-9, 200e-9))
def test_sampling_keeps_the_area_at_any_rate(name, rate, duration):
    pulse = load_pulse(name, duration=duration)
    assert 2 * np.pi * pulse.sample(rate).sum() / rate == pytest.approx(pulse.area, abs=1e-7)


def test_thirty_ns_are_thirty_samples():
    assert len(load_pulse("cosine", duration=30e-9).sample(1e9)) == 30


@pytest.mark.parametrize("name", [name for name in pulse_names() if name not in WITH_JUMPS])
def test_drag_is_the_derivative(name):
    pulse = load_pulse(name)
    times = np.linspace(0.013, 0.987, 50) * pulse.duration
    slope = (pulse.envelope(times + 1e-14) - pulse.envelope(times - 1e-14)) / 2e-14
    expected = pulse.envelope(times) - 0.7j * slope / (2 * np.pi * -260e6)
    np.testing.assert_allclose(pulse.with_drag(0.7, -260e6).envelope(times), expected, atol=100)


def test_drag_does_not_depend_on_the_rate_and_doubles_at_half_the_duration():
    def ratio(duration, rate):
        samples = load_pulse("cosine", duration=duration, drag=1, anharmonicity=-260e6).sample(rate)
        return np.abs(samples.imag).sum() / samples.real.sum()

    expected = 4 / (2 * np.pi * 260e6 * 40e-9)
    assert [ratio(40e-9, rate) for rate in (1e9, 2.4e9, 10e9)] == pytest.approx([expected] * 3)
    assert ratio(20e-9, 1e9) == pytest.approx(2 * expected)


def test_a_quarter_turn_of_phase_makes_y_of_x():
    pulse = load_pulse("cosine", gate="X90", phase="90 deg")
    y90 = (np.eye(2) - 1j * SIGMA_Y) / np.sqrt(2)
    assert pulse.gate.name == "Y90"
    assert infidelity(replayed(pulse.sample(1e9), 1e-9), y90) < 1e-12


def test_rescaling_reaches_the_peak_with_drag_included():
    pulse = load_pulse("R1_pi", max_rabi="27 MHz", drag=1, anharmonicity="-100 MHz")
    assert np.abs(pulse.sample(1e12)).max() == pytest.approx(27e6, rel=1e-5)
    with pytest.raises(InputError, match="either a duration or a max_rabi"):
        load_pulse("R1_pi", duration=50e-9, max_rabi=27e6)


@pytest.mark.parametrize("name", pulse_names())
def test_a_saved_pulse_is_the_same_pulse(name):
    drag = 0 if name in WITH_JUMPS else 0.4
    pulse = load_pulse(name, duration=61.3e-9, phase=0.3, drag=drag, anharmonicity=-2e8)
    assert load_pulse(pulse.save("pulse.yaml")) == pulse


def test_exported_samples_load_as_the_same_gate():
    pulse = load_pulse("R1_5pi_2", phase="90 deg")
    back = load_pulse(pulse.save("pulse.csv", rate=2e9))
    assert (back.duration, back.gate.name) == (50e-9, "Y90")
    assert back.area == pytest.approx(pulse.area, rel=2e-4)


def test_bare_columns_need_a_duration_and_a_unit():
    values = np.pi / 50 * (1 - np.cos(np.linspace(0, 2 * np.pi, 101)))
    write("bare.txt", "\n".join(map(str, values)))
    pulse = load_pulse("bare.txt", duration="50 ns", unit="rad/ns")
    assert (pulse.gate.name, pulse.max_rabi) == ("X180", pytest.approx(20e6))
    with pytest.raises(InputError, match="no unit"):
        load_pulse("bare.txt", duration="50 ns")
    with pytest.raises(InputError, match="duration"):
        load_pulse("bare.txt", unit="rad/ns")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.csv", "time_s,omega_x_Hz\n0,0\n1e-9,nan\n2e-9,0\n", "p.csv, line 3.*finite"),
        ("p.csv", "time_s,omega_x_V\n0,0\n1e-9,1\n", "no unit of Rabi frequency"),
        ("p.yaml", "format_version: 99\n", "line 1.*Upgrade"),
        ("p.yaml", "gate: X90\nduration: 50\nshape: {kind: cosine, angle: 1}\n", "line 2.*50 ns"),
    ],
)
def test_bad_pulse_files_name_the_line(name, text, message):
    with pytest.raises(InputError, match=message):
        load_pulse(write(name, text))


@given(st.integers(0, 10_000))
def test_a_gate_survives_its_name_and_its_matrix(seed):
    x, y, z, degrees = np.random.default_rng(seed).normal(size=4) * [1, 1, 1, 90]
    gate = Gate.parse(f"({x:.6f},{y:.6f},{z:.6f}){degrees:.6f}")
    assert Gate.parse(gate.name) == gate
    assert infidelity(Gate.from_unitary(1j * gate.unitary).unitary, gate.unitary) < 1e-11
