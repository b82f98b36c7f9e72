"""Readings and their errors in other units than the plain ones."""

import numpy as np
import pytest

from qeed_lab import InputError, fit
from qeed_lab.tables.questions import Question

RNG = np.random.default_rng(0)
F = 6e9 + np.linspace(-5e6, 5e6, 101)
NOTCH = 1 - 0.7 / (1 + 2j * (F - 6e9) / 1e6) + RNG.normal(0, 0.004, (101, 2)) @ [1, 1j]
# Behind an amplifier, no reading in dB is negative.
AMPLIFIED, DEGREES = 20 * np.log10(np.abs(NOTCH)) + 25, np.angle(NOTCH, deg=True)
DELAYS = np.linspace(0, 100, 51)
DECAY = np.exp(-DELAYS / 20) + RNG.normal(0, 0.01, 51)


def linewidth(readings, **options):
    found = fit("resonator", {"frequency (Hz)": F, **readings}, **options)
    assert found.ok
    return found.values["linewidth"].value


@pytest.mark.parametrize(
    "readings",
    [
        {"S21 Log Mag": AMPLIFIED, "S21 Phase (deg)": DEGREES},
        {"dB_S21": AMPLIFIED, "deg_S21": DEGREES},
        {"mag (decibel)": AMPLIFIED},
        {"mag (mW)": np.abs(NOTCH) ** 2, "phase (deg)": DEGREES},
        {"I (V)": NOTCH.real, "Q (mV)": 1e3 * NOTCH.imag},
    ],
    ids=", ".join,
)
def test_a_notch_has_its_width_in_any_unit(readings):
    assert linewidth(readings) == pytest.approx(1e6, rel=0.02)


def test_a_bare_magnitude_that_suits_its_phase_only_in_decibels_is_asked_about():
    readings = {"mag": AMPLIFIED, "phase (deg)": DEGREES}
    with pytest.raises(Question, match="dB") as asked:
        linewidth(readings)
    assert linewidth(readings, **asked.value.answers[0]) == pytest.approx(1e6, rel=0.02)


@pytest.mark.parametrize("readings", [{"real": NOTCH.real}, {"phase (deg)": DEGREES + 180}])
def test_one_part_of_a_resonators_signal_is_no_magnitude(readings):
    with pytest.raises(InputError, match="alone"):
        linewidth(readings)


@pytest.mark.parametrize(
    ("signal", "scale", "error", "size"),
    [("p1 (%)", 100, "error", 1), ("signal (V)", 1, "error (mV)", 10)],
)
def test_errors_are_brought_to_the_unit_of_their_readings(signal, scale, error, size):
    plain = fit("t1", {"t_us": DELAYS, "signal": DECAY, "error": np.full(51, 0.01)})
    found = fit("t1", {"t_us": DELAYS, signal: scale * DECAY, error: np.full(51, size)})
    assert found.ok
    assert found.values["t1"].error == pytest.approx(plain.values["t1"].error, rel=0.01)
