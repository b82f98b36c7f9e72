"""Composite pulses: rows that are constant steps stay steps."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from support import write

from qeed_lab import InputError, load_pulse
from qeed_lab.dynamics import TwoLevel

CORPSE = [20e6] * 7 + [-20e6] * 5 + [20e6]
STEP = 25e-9 / 3


def of_rows(header, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    return load_pulse(write("pulse.csv", "\n".join([header, *rows])))


@pytest.mark.parametrize(
    ("first", "values"),
    [(0.5, CORPSE), (0, CORPSE), (0, [*CORPSE, 0])],
    ids=["middles", "left edges", "a last row of 0 for the end"],
)
def test_corpse_keeps_its_gate_its_peak_and_its_length(first, values):
    pulse = of_rows("time_s,omega_x_Hz", (first + np.arange(len(values))) * STEP, values)
    assert pulse.summary == "pulse: X180 in 108.3 ns, peak 20 MHz"
    np.testing.assert_allclose(pulse.sample(3 / STEP), np.repeat(CORPSE, 3), rtol=1e-9)


@pytest.mark.parametrize(
    ("rows", "step", "length"), [(16, 5, 80), (17, 5, 80), (10, 1, 10), (2, 25, 25)]
)
def test_a_constant_drives_length_does_not_depend_on_its_strength(rows, step, length):
    for rabi in (6.25, 24, 25, 26):
        pulse = of_rows("time_ns,omega_x_MHz", step * np.arange(rows), [rabi] * rows)
        assert pulse.duration == pytest.approx(length * 1e-9, abs=1e-15)


def test_two_equally_round_lengths_are_asked_about():
    with pytest.raises(InputError, match=r"(?s)edges.* 25 ns.*starts.* 26 ns"):
        of_rows("time_ns,omega_x_MHz", np.arange(26), [6.25] * 26)


def test_uneven_steps_need_a_row_for_their_end():
    pulse = of_rows("time_ns,omega_x_MHz", [0, 10, 30, 37], [25, -25, 25, 25])
    assert pulse.duration == pytest.approx(37e-9, abs=1e-15)
    with pytest.raises(InputError, match="how long the last step"):
        of_rows("time_ns,omega_x_MHz", [0, 10, 30], [25, -25, 25])


@pytest.mark.parametrize(
    ("rows", "curve"),
    [
        (6, lambda u: 50 * np.sin(np.pi * u) ** 2),
        (9, lambda u: 50 * np.exp(-32 * (u - 0.5) ** 2)),
        (2001, lambda u: np.round(50 * np.sin(np.pi * u) ** 2)),
    ],
)
def test_a_coarse_or_rounded_curve_stays_a_curve(rows, curve):
    u = (np.arange(rows) + 0.5) / rows
    assert of_rows("time_ns,omega_x_MHz", 20 * u, curve(u)).shape.kind == "spline"


def test_drag_on_steps_is_refused():
    pulse = of_rows("duration_ns,omega_x_MHz", [10, 20], [25, -25])
    with pytest.raises(InputError, match="DRAG"):
        pulse.with_drag(0.5, -250e6)
    with pytest.raises(InputError, match="DRAG"):
        load_pulse("square", drag=0.5, anharmonicity=-250e6)


def test_a_smooth_pulse_of_few_rows_stays_smooth():
    pulse = load_pulse(load_pulse("cosine", duration=8e-9).save("cosine.csv", rate=1e9))
    assert pulse.shape.kind == "spline"


def test_segments_of_unequal_length_follow_expm_off_resonance():
    lengths, phases = np.array([17.3, 41.9, 6.1]) * 1e-9, np.array([0.0, 1.9, -0.7])
    drive = 22e6 * np.exp(1j * phases)
    pulse = of_rows("duration_s,omega_x_Hz,omega_y_Hz", lengths, drive.real, drive.imag)
    unitary = np.eye(2)
    for length, xi in zip(lengths, drive, strict=True):
        hamiltonian = np.pi * np.array([[0, xi.conjugate()], [xi, 2 * 7e6]])
        unitary = expm(-1j * hamiltonian * length) @ unitary
    expected = 1 - (2 + abs(np.trace(pulse.gate.unitary.conj().T @ unitary)) ** 2) / 6
    assert TwoLevel(detuning=7e6).infidelity(pulse) == pytest.approx(expected, abs=2e-5)
    assert pulse.area == pytest.approx(2 * np.pi * drive @ lengths)


def test_a_segment_without_length_is_refused():
    with pytest.raises(InputError, match="line 3.*duration"):
        of_rows("duration_ns,omega_x_MHz", [10, 0, 10], [20, 20, 20])


def test_a_stored_pulse_of_steps_opens_whole():
    stored = load_pulse(Path(__file__).parents[1] / "samples" / "v3" / "steps.yaml")
    np.testing.assert_allclose(stored.sample(1 / STEP), CORPSE, rtol=1e-9)
    assert load_pulse(stored.save("again.yaml")) == stored
    assert stored.to_data()["format_version"] == 3
