"""Spins on one line keep their gates under each other's Stark and heat shifts."""

from contextlib import closing

import numpy as np
import pytest
from backends._qblox_lab import on_bench
from backends.qblox import dummy_cluster, joined
from layered_chips import library_set, on
from small_chips import RABI_PER_VOLT, chip, part

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.instruments.station import Bench
from qeed_lab.sequences.cliffords import random_cliffords

IFS, HEATS, LAG = (45e6, 90e6, 150e6), (50e6, -40e6, 60e6), 150e-9
TRUE = {f"q{k}": {"heat_shift": heat, "heat_time": LAG} for k, heat in enumerate(HEATS)}


def believed(ifs=IFS):
    """Second-order perturbation theory and the heat, for a tone of 1 MHz."""
    return {
        f"q{k}": {
            "gate_set": library_set(k, 500e-9),
            "stark_shifts": {
                f"q{n}": 1e12 * (0.5 / (own - other) + HEATS[k] / RABI_PER_VOLT**2)
                for n, other in enumerate(ifs)
                if n != k
            },
            **TRUE[f"q{k}"],
        }
        for k, own in enumerate(ifs)
    }


def error_per_layer(station, layers=6, wait=0.0):
    random, cases = np.random.default_rng(0), [Sequence()] * 5
    for k, name in np.ndindex(len(cases), len(TRUE)):
        between = Sequence().delay(wait, qubit=f"q{name}")
        indices = random_cliffords(random, layers - 1, 0)
        cases[k] = cases[k].cliffords(indices, qubit=f"q{name}", interleave=between)
    steps = Sequence().sweep(case=range(len(cases))).choose("$case", cases).measure()
    qeed_lab.upload(steps, station, start=True)
    return sum(station.sim.populations(name)[:, 1].mean() for name in TRUE) / layers


@pytest.mark.parametrize("wait", [0.0, 120e-9])
def test_layers_of_long_pulses_come_out_right_on_a_line_that_heats(wait):
    with chip(IFS, [0, 0, 0], believed(), TRUE) as station:
        assert error_per_layer(station, wait=wait) < 6e-5
        for name in TRUE:
            station.components[name].heat_shift(0)
        assert error_per_layer(station, wait=wait) > 5e-4


def test_a_pulse_is_raised_by_what_another_tone_takes_of_its_rabi_frequency():
    """The dressed states of a spin under a steady tone have the matrix element cos^2(theta / 2)."""
    square = Sequence().play("square", gate="X1800", duration=1e-6, qubit="q1")
    with chip(IFS[:2], [0, 0], believed(IFS[:2])) as station:
        shot = Scheduler(square.then(on("q0", "X90")), Bench.of(station).setup).schedule(0)
    (play,) = (each for each in shot.pulses if each.qubit == "q0")
    wanted = np.cos(np.arctan(5e6 / (IFS[1] - IFS[0])) / 2) ** -2
    np.testing.assert_allclose(np.abs(np.exp(play.bend)), wanted, atol=1e-4)


def test_the_phase_that_heat_leaves_after_a_pulse_follows_its_lag():
    """After a square pulse, the phase still to come is 2 pi h V^2 lag (1 - exp(-T / lag))."""
    square = Sequence().play("square", gate="X180", duration=200e-9, qubit="q0")
    with chip(IFS[:1], [0], believed(IFS[:1])) as station:
        setup = Bench.of(station).setup
    waits, peak = np.array([0, 150e-9, 3e-6]), 2 * np.pi * HEATS[0] * (2.5e6 / RABI_PER_VOLT) ** 2
    probe = Sequence().play("square", gate="X1", duration=1e-9, qubit="q0", amplitude=0)
    phases = [
        Scheduler(square.delay(wait).then(probe), setup).schedule(0).pulses[-1].phase
        for wait in waits.tolist()
    ]
    to_come = LAG * -np.expm1(-200e-9 / LAG) * np.exp(-waits / LAG)
    np.testing.assert_allclose(phases, -peak * (200e-9 - to_come), atol=2e-4)


def test_a_qblox_module_follows_with_its_oscillator_and_stores_no_more():
    steps = on("q0", "X90", "Y180", "H").then(on("q1", "X180", "X90")).measure()
    # The third qubit's line plays tones that cancel crosstalk, and those are bent too.
    own = believed(IFS[:2]) | {"q2": {"crosstalk": {"q0": "5%"}}}
    with chip(IFS, [0, 0, 1], own) as station:
        program = qeed_lab.compile_sequence(steps, station)
        assert len(Scheduler(steps, Bench.of(station).setup).schedule(0).pulses[0].bend) > 4
    module = {"awg": part("QbloxQCM", instrument="cluster", slot=2)}
    chip(IFS, [0, 0, 1], own, parts=module).close()
    random = np.random.default_rng(0)
    long = Sequence().cliffords(random_cliffords(random, 300, 0), qubit="q0")
    long = long.cliffords(random_cliffords(random, 300, 0), qubit="q1").measure()
    with closing(dummy_cluster()) as cluster, on_bench("chip.yaml", cluster) as station:
        for track in qeed_lab.compile_sequence(long, station).tracks.values():
            assert sum(map(len, track.waveforms)) < 6 * 2 * 500 + 20
        qeed_lab.upload(steps, station, start=True)
        traces = joined(station.sim.emulator.playback().loop).traces
    first = np.argmax(traces[1].markers & 1) - 1500
    leak = 0.05 * program.volts(1)
    np.testing.assert_allclose(program.volts(3), -leak, atol=3e-5)
    for channel in 1, 2, 3, 4:
        played = np.roll(traces[channel].volts, -first)[:1500]
        np.testing.assert_allclose(played, program.volts(channel)[:1500], atol=3e-4)
