"""The designed CZ of a fixed coupling, judged by QuTiP on the volts that are played."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import qutip
from flux_chips import known_chip, qutip_gate
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from support import write

import qeed_lab
from qeed_lab import InputError, Sequence, open_station
from qeed_lab.design.cz import design_cz_for
from qeed_lab.design.flux_cz import nudged
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator import true_shots

STATION = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: served-by:sim
    init: {sample_rate: 2 GS/s, channels: {7: {amplitude: 0.75 Vpp}}}
  Z: {type: qeed_lab.instruments.BasebandPort, init: {channel: 7, max_voltage: %(limit)s V}}
  q0: {type: qeed_lab.instruments.Qubit, init: &q {frequency: %(f1)r, anharmonicity: %(a1)r,
       lo_frequency: 5.1 GHz, rabi_per_volt: 300 MHz/V, max_voltage: 0.25 V, reset_time: 1 us}}
  q1: {type: qeed_lab.instruments.Qubit,
       init: {<<: *q, frequency: %(f0)r, anharmonicity: %(a0)r, i_channel: 3, q_channel: 4,
              flux_port: Z, flux_period: 1.2 V, asymmetry: 0.3, sweet_spot: %(spot)s V,
              flux_rise_time: 1.2 ns, flux_settling: [[0.02, 20 ns]]}}
  q2: {type: qeed_lab.instruments.Qubit,
       init: {<<: *q, frequency: %(f2)r, anharmonicity: %(a2)r, i_channel: 5, q_channel: 6}}
  c01: {type: qeed_lab.instruments.Coupler, init: {qubits: [q0, q1], kind: fixed, coupling: 9 MHz}}
  c12: {type: qeed_lab.instruments.Coupler, init: {qubits: [q1, q2], kind: fixed, %(third)s}}
  sim:
    type: qeed_lab.simulator.SimulatedBench
    init: {qubits: {q0: {frequency: 5 GHz, lo_frequency: 5.1 GHz, rabi_per_volt: 300 MHz/V}}}
"""
# The upper qubit, the lower one and a third: bare frequencies and anharmonicities in GHz.
BARE = (5.45, -0.235), (4.75, -0.25), (4.62, -0.24)
RATE, FINE = 2.0, 16
TYPED = {
    "coupling": "9 MHz",
    "frequency": "5.45 GHz",
    "frequency_difference": "700 MHz",
    "anharmonicity": "-235 MHz",
    "flux_period": "1.2 V",
    "rate": "2 GS/s",
}


class Sample:
    """Transmons of three levels, in GHz and ns. The first moves, and is coupled to the others."""

    def __init__(self, count=2, spot=0.0, g=0.009, rise_time=1.2, tail=0.02, bend=0.0):
        self.spot, self.rise_time, self.tail, self.count = spot, rise_time, tail, count
        ladders = [qutip.expand_operator(qutip.destroy(3), [3] * count, k) for k in range(count)]
        numbers = [a.dag() * a for a in ladders]
        self.moving = numbers[0]
        self.rest = sum(
            (f - 5) * n + (alpha + bend) * n * (n - 1) / 2
            for n, (f, alpha) in zip(numbers, BARE, strict=False)
        ) + sum(g * (ladders[0].dag() * a + a.dag() * ladders[0]) for a in ladders[1:])
        energies, states = np.linalg.eigh((self.rest + 5 * sum(numbers)).full().real)
        order = np.abs(states).argmax(axis=1)
        self.energies = energies[order]
        self.states = states[:, order] * np.sign(states[:, order].diagonal())

    def station(self, limit=0.37):
        """It believes the frequencies that a lab would measure, and g = 9 MHz."""
        values = {"limit": limit, "spot": self.spot, "f2": 4.62e9, "a2": -240e6}
        for k, one in enumerate(3 ** np.arange(self.count)[::-1]):
            first, second = 1e9 * self.energies[[one, 2 * one]]
            values |= {f"f{k}": float(first), f"a{k}": float(second - 2 * first)}
        values["third"] = "coupling: 9 MHz" if self.count == 3 else "zz: 0 Hz"
        return open_station(write("station.yaml", STATION % values))

    def shift(self, volts):
        def root(volts):
            angle = np.pi * (volts - self.spot) / 1.2
            return np.sqrt(np.hypot(np.cos(angle), 0.3 * np.sin(angle)))

        return (BARE[0][0] - BARE[0][1]) * (root(volts) / root(0) - 1)

    def gate(self, volts, offset=0.0):
        """Between 00, 01, 10, 11 and 20, with the upper qubit first and the third in state 0."""
        fine = gaussian_filter1d(np.repeat(volts, FINE), self.rise_time / 2.563 * RATE * FINE)
        kept = math.exp(-1 / (20 * RATE * FINE))
        fine += lfilter([self.tail * kept**0.5, -self.tail * kept**0.5], [1, -kept], fine)
        hamiltonian = qutip.QobjEvo(
            [self.rest.to("csr"), [self.moving.to("csr"), self.shift(fine + offset)]],
            tlist=(np.arange(len(fine)) + 0.5) / (RATE * FINE),
        )
        options = {"atol": 1e-8, "rtol": 1e-7, "nsteps": 10**6, "method": "vern7"}
        basis = self.states[:, np.array([0, 1, 3, 4, 6]) * 3 ** (self.count - 2)]
        starts = qutip.Qobj(basis[:, :4], dims=[self.rest.dims[0], [4]])
        solver = qutip.SESolver(math.tau * hamiltonian, options=options)
        return basis.T @ solver.run(starts, [0, len(volts) / RATE]).final_state.full()


def played(station, pulse):
    """The flux channel's volts while the pulse lasts."""
    station.c01.gates({"CZ": pulse})
    steps = Sequence().gate("CZ", qubits=["q0", "q1"])
    volts, own = qeed_lab.compile_sequence(steps, station).volts(7), pulse.sample(RATE * 1e9).real
    start = np.argmax(np.abs(volts) > 0.05) - np.argmax(np.abs(own) > 0.05)
    return volts[start : start + len(own)]


def phase_of(gate):
    return np.angle(-gate[3, 3] / (gate[1, 1] * gate[2, 2]))


def error_of(gate, calibrated):
    """1 - F, with the qubits' phases taken out as they are in `calibrated`."""
    lower, upper = np.exp(-1j * np.angle(calibrated.diagonal()[1:3]))
    made = np.array([1, lower, upper, -lower * upper])[:, None] * gate[:4]
    return 1 - (abs(made.trace()) ** 2 + np.sum(abs(made) ** 2)) / 20


@cache
def designed(count, spot):
    with Sample(count, spot).station() as station:
        return design_cz_for(Bench.of(station).setup, "c01")


@pytest.mark.parametrize("spot", [0.0, 0.02])
def test_the_plateau_is_over_five_times_that_of_a_square_pulse(spot):
    sample, design = Sample(spot=spot), designed(2, spot)
    with sample.station() as station:
        shaped, square = (played(station, each) for each in (design.pulse, design.square.pulse))
    # The square pulse is well tuned, and is forgiven the error that it has with no offset.
    tuned, tolerated = sample.gate(square), 1.05 * design.square_plateau
    assert abs(phase_of(tuned)) < 0.01
    assert abs(tuned[4, 3]) < 0.01
    for offset in -tolerated, tolerated:
        assert 1e-3 < error_of(sample.gate(square, offset), tuned) - error_of(tuned, tuned) < 1.4e-3
    tuned = sample.gate(shaped)
    assert design.ok
    assert error_of(tuned, tuned) < 5e-5
    assert abs(tuned[4, 3]) ** 2 / 4 < 1e-5
    assert design.plateau > 25 * tolerated
    for offset in -5 * tolerated, 5 * tolerated:
        assert error_of(sample.gate(shaped, offset), tuned) < 1e-4
    edges = [error_of(sample.gate(shaped, sign * design.plateau), tuned) for sign in (-1, 1)]
    assert max(edges) == pytest.approx(1e-3, rel=0.15)


@pytest.mark.slow
def test_another_neighbour_of_the_qubit_that_moves_is_left_alone():
    sample, designs = Sample(3), (designed(3, 0.0), designed(2, 0.0))
    with sample.station() as station:
        aware, blind = (sample.gate(played(station, each.pulse)) for each in designs)
    assert error_of(aware, aware) < 1e-4
    assert error_of(blind, blind) > 1e-3


def test_three_rounds_of_nudges_tune_a_sample_that_differs_from_the_model():
    sample, pulse = Sample(g=0.0092, rise_time=0.9, tail=0.022, bend=0.002), designed(2, 0.0).pulse
    with Sample().station() as station:
        setup, gate = Bench.of(station).setup, sample.gate(played(station, pulse))
        assert error_of(gate, gate) > 0.02
        for _ in range(3):
            # A lab finds the leakage's two parts by how they interfere with planted ones.
            pulse = nudged(setup, "c01", pulse, phase=-phase_of(gate))
            probes = (nudged(setup, "c01", pulse, leakage=0.1 * k) for k in (1, -1, 1j, -1j))
            leaks = [abs(sample.gate(played(station, each))[4, 3]) ** 2 for each in probes]
            found = complex(leaks[0] - leaks[1], leaks[2] - leaks[3]) / 0.4
            pulse = nudged(setup, "c01", pulse, leakage=-found)
            gate = sample.gate(played(station, pulse))
    assert error_of(gate, gate) < 1e-4
    assert abs(gate[4, 3]) ** 2 / 4 < 2e-5


def test_a_nudge_keeps_the_gain_and_needs_a_designed_pulse():
    design = designed(2, 0.0)
    with Sample().station() as station:
        setup = Bench.of(station).setup
    same = nudged(setup, "c01", design.pulse.changed(amplitude=1.02))
    assert same.sample(2e9) == pytest.approx(1.02 * design.pulse.sample(2e9), abs=1e-6)
    with pytest.raises(InputError, match="square_CZ, not a designed CZ"):
        nudged(setup, "c01", design.square.pulse, phase=0.1)
    with pytest.raises(InputError, match="no pulse near"):
        nudged(setup, "c01", design.pulse, leakage=1.5)


def test_a_pulse_beyond_max_voltage_is_refused():
    with Sample().station(limit=0.2) as station, pytest.raises(InputError, match="max_voltage"):
        design_cz_for(Bench.of(station).setup, "c01")


def test_a_neighbour_in_the_way_misses_the_target():
    with Sample(3).station() as station:
        station.q2.frequency("5.2 GHz")
        design = design_cz_for(Bench.of(station).setup, "c01")
    assert design.worst_infidelity > 1e-3
    assert "other neighbours away" in design.reason


@pytest.mark.slow
@pytest.mark.parametrize(("name", "upper"), [("c01", "q0"), ("c12", "q2")])
def test_the_plateau_holds_on_sim_flux_chip(name, upper):
    """With its crosstalk and tails, the DAC's steps, and a g that moves with the qubit."""
    with known_chip(noise=False) as station:
        setup, qubits = Bench.of(station).setup, [upper, "q1"]

        def gate(pulse, offset=0.0):
            station.sim.submodules[upper].flux_offset(offset)
            station.components[name].gates({"CZ": pulse})
            steps = Sequence().gate("CZ", qubits=qubits).measure()
            qeed_lab.upload(steps, station, start=True)
            length = true_shots(station, steps, qubits, noise=False)[0].duration
            return qutip_gate(station, qubits, length)[np.ix_([0, 1, 3, 4, 6], [0, 1, 3, 4])]

        design = design_cz_for(setup, name)
        pulse = nudged(setup, name, design.pulse, phase=-phase_of(gate(design.pulse)))
        # The mean of both signs cancels what the square pulse's mistuning adds to an offset.
        tuned, tolerated = gate(design.square.pulse), 1.1 * design.square_plateau
        added = [error_of(gate(design.square.pulse, k * tolerated), tuned) for k in (-1, 1)]
        assert np.mean(added) - error_of(tuned, tuned) > 1e-3
        tuned = gate(pulse)
        for factor in -25, -5, 0, 5, 25:
            assert error_of(gate(pulse, factor * tolerated), tuned) < 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency_difference": "200 MHz"}, "further apart"),
        ({"asymmetry": 0.95}, "arc reaches only"),
        ({"anharmonicity": "235 MHz"}, "negative"),
        ({"coupling": "0.1 MHz"}, "would last about"),
        ({"rate": "250 MS/s"}, "faster AWG"),
        ({"flux_period": None}, "also needs --flux-period"),
        ({"max_rabi": "10 MHz"}, "max_rabi"),
    ],
)
def test_a_request_that_cannot_be_met_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        qeed_lab.design_pulse("CZ", **TYPED | change)


def test_the_command_writes_the_pulse_and_draws_its_plateau(qeed):
    options = [f"--{key.replace('_', '-')}={value}" for key, value in TYPED.items()]
    status, output, _ = qeed("design CZ -o cz.yaml --plot cz.png --json", *options)
    result = json.loads(output)
    assert status == 0
    assert result["plateau_V"] > 5 * result["square_plateau_V"]
    volts = qeed_lab.load_pulse("cz.yaml").sample("2 GS/s").real
    assert abs(volts).max() == pytest.approx(result["peak_V"])
    assert volts.sum() == pytest.approx(0, abs=1e-3)
    assert Path("cz.png").read_bytes().startswith(b"\x89PNG")
