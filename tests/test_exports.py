"""Exports that need no vendor's package. tests/oracles has the others."""

import copy

import numpy as np
import pytest
from run_examples import run_page
from scipy.linalg import expm
from support import ROOT, infidelity

import qeed_lab
from qeed_lab import Gate
from qeed_lab.errors import CapacityError

CONFIG = {
    "controllers": {"con1": {"analog_outputs": {1: {"offset": 0.0}, 2: {"offset": 0.0}}}},
    "elements": {"xy": {"mixInputs": {"I": ("con1", 1), "Q": ("con1", 2)}}},
}


def in_the_laboratory(i, q, detuning):
    """I cos - Q sin at 1 GS/s and 5 GHz on five levels, with no rotating wave. Times are in ns."""
    steps, n = 100, np.arange(5)
    times = (np.arange(steps * len(i)) + 0.5) / steps
    volts = np.real(np.repeat(i + 1j * q, steps) * np.exp(2j * np.pi * 5 * times))
    half = np.diag(np.exp(-1j * np.pi * ((5 + detuning) * n - 0.25 * n * (n - 1) / 2) / steps))
    charge = np.diag(np.sqrt(n[1:]), 1) + np.diag(np.sqrt(n[1:]), -1)
    unitary = np.eye(5)
    for kick in expm(-2j * np.pi * 0.4 * volts[:, None, None] * charge / steps):
        unitary = half @ kick @ half @ unitary
    return unitary  # the drive's frame has made whole turns


def test_the_manuals_example_makes_its_gates_on_a_transmon():
    run_page(ROOT / "docs" / "other-controllers.md", names := {})
    config = names["config"]
    operations = config["elements"]["xy"]["operations"]
    for gate in "X180", "X90":
        parts = config["pulses"][operations[gate.lower()]]["waveforms"]
        i, q = (np.array(config["waveforms"][parts[k]]["samples"]) for k in "IQ")
        for detuning in -0.002, 0, 0.002:
            assert infidelity(in_the_laboratory(i, q, detuning), Gate.parse(gate).unitary) < 2e-5


def test_an_elements_waveforms_share_one_memory():
    def add(gate, duration, **options):
        pulse = qeed_lab.load_pulse("cosine", gate=gate, duration=duration)
        return qeed_lab.add_to_qua(config, "xy", pulse, rabi_per_unit="400 MHz", **options)

    config = copy.deepcopy(CONFIG)
    with pytest.raises(CapacityError, match="80,000 samples.* room for 40,000"):
        add("X90", "20 us")
    assert config == CONFIG
    for _ in range(2):  # the second takes the place of the first
        assert len(add("X90", "6 us")) == 4
    with pytest.raises(CapacityError, match="24,000 samples.* room for 16,000"):
        add("X90", "6 us", prefix="slow_")
