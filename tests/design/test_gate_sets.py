"""Gate sets, judged by QuTiP and by closed forms."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product

import numpy as np
import pytest
import qutip
from support import infidelity, qutip_sampled

from qeed_lab import Gate, InputError, design_chip, design_pulse
from qeed_lab.design import design_gate_sets, layer_errors
from qeed_lab.design.chip_request import Chip
from qeed_lab.design.layout import Layout
from qeed_lab.pulses import NoiseSpectrum
from qeed_lab.pulses.gate_sets import SET_GATES, GateSet
from qeed_lab.pulses.library import plain_pulse

PAIR = {"q0": {"anharmonicity": -230e6}, "q1": {"anharmonicity": -260e6}}
RATE = 2e9


def cosines(duration, centre=0.0):
    gates = {name: plain_pulse("cosine", SET_GATES[name], duration) for name in ("X90", "X180")}
    return GateSet(gates=gates, centre=centre)


def exported(gate_set, name, rate=RATE):
    """A gate's samples as a lab gets them, and what they must do without their virtual Z."""
    if name not in gate_set.gates:
        return np.zeros(round(gate_set.duration * rate), complex), np.eye(2)
    path = gate_set.gates[name].save("gate.csv", rate=rate)
    table = np.genfromtxt(path, delimiter=",", names=True)
    z = table["z_before_rad"][0] if "z_before_rad" in table.dtype.names else 0
    target = SET_GATES[name].unitary @ np.diag([1, np.exp(-1j * z)])
    return table["omega_x_Hz"] + 1j * table["omega_y_Hz"], target


def joint_error(sets, gates, zz, anharmonicities=(0, 0), detunings=(0, 0), rate=RATE):
    """QuTiP's 1 - F of a pair with zz n n, each driven `centre` above its own frequency."""
    levels = 4 if any(anharmonicities) else 2
    a, one = qutip.destroy(levels), qutip.qeye(levels)
    lowerings = qutip.tensor(a, one), qutip.tensor(one, a)
    numbers = [each.dag() * each for each in lowerings]
    static, terms, targets = zz * numbers[0] * numbers[1], [], []
    for k, n in enumerate(numbers):
        static += (detunings[k] - sets[k].centre) * n + anharmonicities[k] * n * (n - 1) / 2
        samples, target = exported(sets[k], gates[k], rate)
        drive = np.pi / rate * np.r_[samples, 0]
        terms += [[lowerings[k].dag(), drive], [lowerings[k], drive.conj()]]
        targets.append(target)
    times = np.arange(len(drive), dtype=float)
    hamiltonian = qutip.QobjEvo([2 * np.pi / rate * static, *terms], tlist=times, order=0)
    options = {"atol": 1e-8, "rtol": 1e-8, "nsteps": 10**6, "method": "dop853"}
    unitary = qutip.propagator(hamiltonian, times, options=options)[-1].full()
    states = [0, 1, levels, levels + 1]
    overlap = np.kron(*targets).conj().T @ unitary[np.ix_(states, states)]
    return 1 - (np.vdot(overlap, overlap).real + abs(np.trace(overlap)) ** 2) / 20


def worst_by_qutip(chip, couplings):
    return max(
        joint_error([chip.sets[q].changed(centre=zz / 2) for q in pair], gates, zz)
        for pair, zz in couplings.items()
        for gates in product(SET_GATES, repeat=2)
    )


@pytest.mark.parametrize(
    ("ns", "reach", "threshold"),
    [(65, 0, 1e-4), pytest.param(85, 300e3, 1.5e-4, marks=pytest.mark.slow)],
)
def test_qutip_confirms_every_pair_of_gates_on_two_transmons(ns, reach, threshold):
    ranges = {"detuning": reach, "threshold": threshold} if reach else {}
    drive = {"duration": ns * 1e-9, "max_rabi": 45e6, "rate": RATE}
    chip = design_chip(PAIR, couplings={("q0", "q1"): "1 MHz"}, **drive, **ranges)
    sets = [chip.sets["q0"], chip.sets["q1"]]
    assert chip.ok
    assert sets[0].design == sets[1].design != ""
    assert max(each.pulse.max_rabi for own in chip.values() for each in own.values()) <= 45e6
    for gates, claimed in chip.errors.pairs["q0", "q1"].items():
        corners = product({-reach, reach}, repeat=2)
        worst = max(joint_error(sets, gates, 1e6, (-230e6, -260e6), each) for each in corners)
        assert worst < threshold
        assert worst == pytest.approx(claimed, rel=0.1, abs=3e-6)


def test_the_model_of_plain_gates_agrees_with_qutip_and_with_a_closed_form():
    sets, qubits = {"a": cosines(30e-9, 5e5), "b": cosines(30e-9)}, {"a": {}, "b": {}}
    errors = layer_errors(qubits, sets, {("a", "b"): 1e6})
    for gates, claimed in errors.pairs["a", "b"].items():
        assert claimed == pytest.approx(joint_error([*sets.values()], gates, 1e6), rel=0.01)
    centred = layer_errors(qubits, {**sets, "b": sets["a"]}, {("a", "b"): 1e6})
    assert centred.pairs["a", "b"]["I", "I"] == pytest.approx(0.8 * np.sin(np.pi * 0.015) ** 2)
    assert centred.layer == pytest.approx(np.mean([*centred.pairs["a", "b"].values()]), rel=0.01)
    assert centred.layer == pytest.approx(centred.couplings["a", "b"], rel=0.01)


def test_a_triangle_takes_three_colours_and_a_weak_coupling_none():
    def colours(couplings):
        qubits = {name: {"max_rabi": 45e6} for name in sorted(set().union(*couplings))}
        return Layout(Chip.asked(qubits, couplings), 60e-9).colour_count

    ring = dict.fromkeys(pairwise("adbecfa"), 1000000.0)
    assert colours(ring) == colours({**ring, ("a", "b"): 1e4}) == 2
    assert colours({**ring, ("a", "b"): 1e6}) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "couplings",
    [
        {("a", "b"): 1e6, ("b", "c"): -1e6, ("a", "c"): 8e5},
        {("a", "b"): 4e6},  # a design to first order misses this one
    ],
)
def test_three_colours_and_strong_zz(couplings):
    qubits = {name: {"max_rabi": 45e6} for name in sorted(set().union(*couplings))}
    chip = design_gate_sets(qubits, couplings, duration=75e-9, rate=RATE)
    assert chip.ok
    assert worst_by_qutip(chip, couplings) < 1e-4


@pytest.mark.slow
def test_a_chain_is_refined_qubit_by_qubit_with_any_executor():
    from distributed import Client, LocalCluster

    qubits = {f"q{k}": {"max_rabi": (42 + k) * 1e6} for k in range(6)}
    couplings = {pair: (6 + k) * 1e5 for k, pair in enumerate(pairwise(qubits))}
    options = {"couplings": couplings, "duration": 50e-9, "rate": RATE}
    chip = design_chip(qubits, **options)
    assert chip.ok
    assert worst_by_qutip(chip, couplings) < 1e-4
    with ThreadPoolExecutor(2) as threads:
        assert design_chip(qubits, executor=threads, **options).sets == chip.sets
    local = {"host": "127.0.0.1", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, dashboard_address=None, **local) as cluster,
        Client(cluster) as client,
    ):
        assert design_chip(qubits, executor=client.get_executor(), **options).sets == chip.sets


def flips(gate_set, distance, rate=RATE, anharmonicity=None):
    """The most that a gate moves out of state 0 or 1 of a resting qubit this far above its own."""
    return max(
        1
        - np.abs(qutip_sampled(samples, 1 / rate, distance, anharmonicity).diagonal()[:2]).min()
        ** 2
        for samples in (exported(gate_set, name, rate)[0] for name in gate_set.gates)
    )


@pytest.mark.slow
def test_spins_on_one_port_spare_each_other_and_share_its_voltage():
    qubits = {
        "a": {"frequency": 16.000e9, "rabi_per_volt": 50e6},
        "b": {"frequency": 16.014e9, "rabi_per_volt": 40e6},
    }
    port = {"port": "drive", "max_voltage": 0.225, "rate": 1e9, "grid": 16e-9}
    chip = design_chip(qubits, duration=605e-9, detuning=1e5, **port)
    unaware = design_gate_sets({"a": {}}, duration=608e-9, detuning=1e5, max_rabi=5e6)
    assert chip.ok
    assert chip.duration == pytest.approx(608e-9)
    peaks = {q: max(each.pulse.max_rabi for each in chip[q].values()) for q in qubits}
    assert peaks["a"] / 50e6 + peaks["b"] / 40e6 <= 0.225
    assert flips(chip.sets["a"], 14e6, 1e9) < 1e-4 < flips(unaware.sets["a"], 14e6, 1e9) / 10
    assert flips(chip.sets["b"], -14e6, 1e9) < 1e-4


def test_the_modelled_flips_count_the_1_2_line():
    qubits = {"a": {"frequency": 5e9}, "b": {"frequency": 5.26e9, "anharmonicity": -250e6}}
    qubits["b"]["crosstalk"] = {"a": "2%"}
    sets = {"a": cosines(30e-9), "b": cosines(30e-9)}
    alone = layer_errors({"a": {}}, sets).gates["a"]["X180"]
    errors = layer_errors(qubits, sets, threshold=1e-3).gates["a"]["X180"]
    unitary = qutip_sampled(0.02 * exported(sets["a"], "X180")[0], 1 / RATE, 260e6, -250e6)
    assert errors - alone == pytest.approx(2 / 3 * abs(unitary[2, 1]) ** 2 / 2, rel=0.02)


@pytest.mark.slow
def test_crosstalk_spares_a_neighbours_1_2_line():
    qubits = {"a": {"frequency": 5e9}, "b": {"frequency": 5.32e9, "crosstalk": {"a": "10%"}}}
    options = {"duration": 60e-9, "max_rabi": 45e6, "anharmonicity": -250e6, "rate": RATE}

    def leak(gate_set):
        weak = {name: pulse.changed(amplitude=0.1) for name, pulse in gate_set.gates.items()}
        return flips(gate_set.changed(gates=weak), 320e6, anharmonicity=-250e6)

    unaware = design_gate_sets({"a": {}}, detuning=1e6, **options)
    assert leak(design_gate_sets(qubits, detuning=1e6, **options).sets["a"]) < 2e-4
    assert leak(unaware.sets["a"]) > 1e-3


@pytest.mark.slow
def test_with_no_duration_the_sets_are_the_shortest_or_the_best():
    qubits, couplings = {"a": {}, "b": {}}, {("a", "b"): 1e6}
    shortest = design_gate_sets(qubits, couplings, max_rabi=45e6, rate=RATE)
    assert shortest.duration < 35e-9
    assert worst_by_qutip(shortest, couplings) < 1e-4
    lab = {"max_rabi": 30e6, "t1": 200e-6, "t2": 200e-6, "t2_exponent": 1}
    best = design_gate_sets(qubits, couplings, **lab)
    plain = layer_errors(qubits, dict.fromkeys(qubits, cosines(1 / 30e6, 5e5)), couplings, **lab)
    decay = 2 * 0.8 * 1.5 * best.duration / 400e-6
    assert decay < best.errors.layer < min(1.3 * decay, plain.layer / 3)


@pytest.mark.slow
def test_a_duration_that_suits_only_one_qubit_is_lengthened():
    lab = {"max_rabi": 30e6, "t1": 20e-6, "t2": 20e-6, "rate": RATE}
    chip = design_gate_sets(PAIR, {("q0", "q1"): 3e4}, **lab)
    assert chip.errors.worst < 1.3 * chip.duration / (3 * 20e-6)


@pytest.mark.slow
def test_what_zz_leaves_stays_small_over_twenty_repeated_gates():
    lab = {"max_rabi": 26e6, "bandwidth": 100e6, "t1": 200e-6, "t2": 200e-6, "t2_exponent": 1}
    chip = design_gate_sets({"a": {}, "b": {}}, {("a", "b"): -950e3}, rate=RATE, **lab)
    for gates in product(["I", "X180"], repeat=2):
        assert 20**2 * joint_error([*chip.sets.values()], gates, -950e3) < 0.025


def test_a_spin_does_not_idle_by_waiting_where_that_would_soon_lose_its_phase():
    def has_an_idle_pulse(noise):
        lab = {"max_rabi": 6e6, "duration": 500e-9, "t1": 20e-6, "harmonics": 3}
        return "I" in design_gate_sets({"a": {}}, frequency_noise=noise, **lab).sets["a"].gates

    assert has_an_idle_pulse(30e3)
    assert not has_an_idle_pulse(3e3)


def test_a_noisy_qubit_counts_in_the_choice_of_duration_wherever_it_is_listed():
    def cost(*noises):
        qubits = {f"q{k}": {"max_rabi": 6e6, "frequency_noise": n} for k, n in enumerate(noises)}
        return Layout(Chip.asked(qubits, {}), 110e-9).template().cost

    assert cost(1e3, 200e3) == cost(200e3, 1e3) > 10 * cost(1e3, 1e3)


def test_a_missed_target_names_the_worst_gates_and_what_to_relax():
    options = {"duration": 8e-9, "max_rabi": 45e6}
    chip = design_gate_sets({"a": {}, "b": {}}, {("a", "b"): 1e6}, **options)
    assert not chip.ok
    assert not chip["a"]["X90"].ok
    assert "X180 on a with X180 on b" in chip.reason
    assert "a longer duration" in chip.to_data()["reason"]


def by_drawn_noise(pulse, at_1hz, lowest=10.0):
    """The mean 1 - F under 1/f noise: that of a weak tone at each frequency, in both phases."""
    samples = pulse.sample(rate := 200 / pulse.duration)
    edges = np.geomspace(lowest, 30 / pulse.duration, 400)
    phases = 2 * np.pi * np.outer(np.sqrt(edges[1:] * edges[:-1]), np.arange(0.5, 200) / rate)
    tones = (
        at_1hz * np.sqrt(np.log(edges[1] / edges[0])) * np.vstack([np.cos(phases), np.sin(phases)])
    )
    unitaries = np.eye(2)
    for drive, detunings in zip(samples, np.vstack([0 * tones[0], tones]).T, strict=True):
        turns = np.pi / rate * np.array([[0, drive.conjugate()], [drive, 0]])
        energies, vectors = np.linalg.eigh(
            turns + 2 * np.pi / rate * detunings[:, None, None] * np.diag([0, 1])
        )
        unitaries = vectors * np.exp(-1j * energies)[:, None] @ vectors.conj().mT @ unitaries
    return sum(infidelity(each, unitaries[0]) for each in unitaries[1:])


def test_an_echo_time_is_not_taken_for_white_noise():
    spectrum, lab = NoiseSpectrum(at_1hz=2e8**0.5), {"duration": 200e-9, "max_rabi": 5e6}
    truth = by_drawn_noise(plain_pulse("cosine", Gate.parse("X180"), 200e-9), spectrum.at_1hz)
    for noise in {"t2": 19e-6}, {"t2": 19e-6, "noise_spectrum": spectrum}:
        design = design_pulse("X180", **lab, **noise)
        assert design.plain_expected_error == pytest.approx(truth, rel=0.05)
    assert truth < 3.6e-3 / 10
    modelled = layer_errors({"a": {}}, {"a": cosines(200e-9)}, noise_spectrum=spectrum)
    assert modelled.gates["a"]["X180"] == pytest.approx(truth, rel=0.02)


def test_a_design_for_a_spectrum_beats_one_for_static_noise():
    spectrum, lab = NoiseSpectrum(at_1hz=3e4), {"duration": 600e-9, "max_rabi": 5e6}
    design = design_pulse("X180", noise_spectrum=spectrum, **lab)
    static = design_pulse("X180", frequency_noise=spectrum.spread(600e-9), **lab)
    assert design.expected_error == pytest.approx(by_drawn_noise(design.pulse, 3e4), rel=0.05)
    assert design.expected_error < 0.8 * by_drawn_noise(static.pulse, 3e4)


@pytest.mark.parametrize(
    ("own", "options", "message"),
    [
        ({}, {"couplings": {("a", "c"): 1e6}}, "unknown qubit 'c'"),
        ({}, {"couplings": {("a", "a"): 1e6}}, "not two qubits"),
        ({}, {"couplings": {("a", "b"): 1e6, ("b", "a"): 1e6}}, "given twice"),
        ({}, {"couplings": {("a", "b"): 1}}, "MHz"),
        ({}, {"couplings": [("a", "b")]}, "ZZ by pair"),
        ({}, {"zz": 1e6}, "take ZZ from the couplings"),
        ({}, {"gates": ["H"]}, "Leave gates out"),
        ({}, {"port": "drive"}, "Give each its frequency"),
        ({}, {"max_voltage": 0.3}, "rabi_per_volt"),
        ({}, {"rate": 1e9, "grid": 2.5e-9}, "multiple of 1 ns"),
        ({"duration": 70e-9}, {}, "share one duration"),
        ({"crosstalk": {"c": 0.01}}, {}, "unknown qubit in crosstalk"),
        ({"t1": 1e-4}, {"detuning": 1e5}, "ask one question"),
    ],
)
def test_bad_chips_are_refused(own, options, message):
    usual = {"couplings": {("a", "b"): 1e6}, "duration": 60e-9, "max_rabi": 45e6}
    with pytest.raises(InputError, match=message):
        design_chip({"a": own, "b": {}}, **{**usual, **options})
