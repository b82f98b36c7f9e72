"""The bench's model of a chip, against QuTiP and closed forms."""

import cmath
import math
import tracemalloc

import numpy as np
import pytest
import yaml
from chip_bench import by_qutip, layers, qubits_of, unkind
from chips import STATIONS, chip_variant, light_chain, spin_chain_variant
from scipy.integrate import quad
from support import exact_p1, set_if

import qeed_lab
from qeed_lab import Sequence
from qeed_lab.errors import InputError
from qeed_lab.sequences.cliffords import random_cliffords
from qeed_lab.simulator import chip, cluster_physics
from qeed_lab.simulator.lab_time import Moments
from qeed_lab.simulator.qubit_physics import excitation
from qeed_lab.simulator.stages import Stage


@pytest.fixture
def pair(tmp_path):
    """Two transmons with a fixed ZZ of -1 MHz that are what the station believes, and no more."""
    with qeed_lab.open_station(light_chain(2, folder=tmp_path)) as station:
        for name in "q0", "q1":
            truth, believed = getattr(station.sim, name), getattr(station, name)
            for key in "frequency", "anharmonicity", "rabi_per_volt":
                truth.parameters[key](believed.parameters[key]())
            truth.settings.record = truth.settings.record.changed(
                t1=None, t2=None, frequency_noise=0, thermal_population=0, crosstalk={}
            )
            believed.drag(0.5)
        station.sim.c0_1.zz(-1e6)
        yield station


def exact(station, sequence, *qubits):
    qeed_lab.upload(sequence, station, start=True)
    return station.sim.populations(*qubits)


def for_shots(station, *qubits):
    """The joint populations that shots are drawn from."""
    sim = station.sim
    scene = sim._scene(qubits)
    return sim._outcome(scene, qubits, Moments(sim._now())).joint()[scene.triggers.steady]


def ones(joint):
    """Each qubit's chance of not being in state 0."""
    return np.array([1 - joint.take(0, axis=k).reshape(len(joint), -1).sum(1) for k in axes(joint)])


def axes(joint):
    return range(1, joint.ndim)


slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("count", "ring", "wait"),
    [
        (3, True, 0),
        pytest.param(3, False, 3e-7, marks=slow),
        pytest.param(4, False, 0, marks=slow),
        pytest.param(4, True, 3e-7, marks=slow),
    ],
)
def test_transmons_with_crosstalk_noise_and_decay_match_qutip(tmp_path, count, ring, wait):
    with qeed_lab.open_station(light_chain(count, 5, tmp_path, ring=ring)) as station:
        unkind(station, 5, noisy=2 if count == 3 and wait else 1)
        if wait:
            station.sim.q1.leakage_i(5e-3)
        sequence = layers(names := qubits_of(station), 5, 2, wait)
        expected = by_qutip(station, sequence, nodes=3 if wait else 2)
        np.testing.assert_allclose(exact(station, sequence, *names)[0], expected, atol=1e-4)
        assert expected.max() < 0.6


def test_four_spins_on_one_line_with_exchange_match_qutip(sim_spin_chain):
    names = qubits_of(sim_spin_chain)
    for name in names:
        truth = getattr(sim_spin_chain.sim, name)
        truth.settings.record = truth.settings.record.changed(
            noise_at_1hz=0, heat_shift=0, t1=2e-5, t2=1e-5
        )
    sequence = layers(names, 1, 2, wait=6e-7)
    found = exact(sim_spin_chain, sequence, *names)[0]
    np.testing.assert_allclose(found, by_qutip(sim_spin_chain, sequence), atol=1e-4)
    # Shots take the exchange as a ZZ, which is wrong by about J over the detuning.
    np.testing.assert_allclose(for_shots(sim_spin_chain, *names)[0], found, atol=5e-3)


def test_a_neighbour_that_decays_in_a_long_wait_gives_the_closed_form(pair):
    pair.sim.q1.t1(40e-6)
    pair.sim.c0_1.zz(-20e3)
    pair.sim.q0.frequency_noise(4e3)
    waits = np.array([5e-6, 30e-6, 100e-6])
    flip = Sequence().sweep(t=waits).gate("X180", qubit="q1").barrier()
    ramsey = flip.gate("X90", qubit="q0").delay("$t").gate("X90", qubit="q0").measure()
    times, pole = waits + 67e-9, -1 / 40e-6 - 1j * math.tau * 20e3
    coherence = np.exp(pole * times) + np.expm1(pole * times) / pole / 40e-6
    expected = (1 + coherence.real * np.exp(-((math.tau * 4e3 * times) ** 2) / 2)) / 2
    np.testing.assert_allclose(exact(pair, ramsey, "q0")[:, 1], expected, atol=2e-3)


def test_a_hot_neighbour_that_is_not_driven_beats(pair):
    pair.sim.q1.thermal_population(0.3)
    pair.sim.c0_1.zz(-50e3)
    turn = Sequence().gate("X90", qubit="q0")
    found = exact(pair, turn.delay(10e-6 - 67e-9).then(turn).measure("q0"), "q0", "q1")[0]
    assert [found[1, 0], found[0, 1]] == pytest.approx([0.7, 0.3], abs=1e-3)


@pytest.mark.parametrize("apart", [0, 50e6])
def test_crosstalk_has_its_share_and_phase_from_any_lo(pair, apart):
    pair.sim.c0_1.zz(0)
    pair.sim.q1.crosstalk({"q0": {"share": "25%", "phase": "40 deg"}})
    for part in pair.sim.q1, pair.drive1:
        part.lo_frequency(5.22e9 + apart)
    for qubit in pair.q1, pair.sim.q1:
        qubit.frequency(4.95e9)
    foreign, own = Sequence().gate("X180", qubit="q0"), Sequence().gate("X90", qubit="q1")
    assert exact(pair, foreign.measure(), "q1")[0, 1] == pytest.approx(0.1464, abs=1e-3)
    if not apart:
        both = exact(pair, Sequence().parallel(foreign, own).measure(), "q1")[0, 1]
        angle = math.pi * abs(0.5 + cmath.rect(0.25, math.radians(40)))
        assert both == pytest.approx(math.sin(angle / 2) ** 2, abs=2e-3)


@pytest.fixture
def chain(tmp_path, monkeypatch):
    """Four transmons that are what the station believes, with shots as for the longest sweeps."""
    monkeypatch.setattr(chip, "_BATCH_BUDGET", 0)
    monkeypatch.setattr(chip, "_CIRCUIT_BUDGET", 0)
    with qeed_lab.open_station(light_chain(4, 2, tmp_path)) as station:
        for name in qubits_of(station):
            truth, believed = getattr(station.sim, name), getattr(station, name)
            believed.configure(
                frequency=truth.frequency(), rabi_per_volt=truth.rabi_per_volt(), drag=0.5
            )
            truth.frequency_noise(5e3 if name == "q1" else 0)
        yield station


@pytest.fixture
def fewest_histories(monkeypatch):
    monkeypatch.setattr(cluster_physics, "_BUDGET", (cluster_physics._BUDGET[0], 0))


def simultaneous_cliffords(names, length, count):
    random = np.random.default_rng(0)
    cases = [
        Sequence().parallel(
            *(Sequence().cliffords(random_cliffords(random, length, 0), qubit=q) for q in names)
        )
        for _ in range(count)
    ]
    return Sequence().sweep(k=range(count)).choose("$k", cases).measure()


def test_a_neighbourhood_is_close_to_the_exact_result_of_a_few_layers(chain, monkeypatch):
    monkeypatch.setattr(chip, "_MOST_AMPLITUDES", 0)
    whole = exact(chain, layers(names := qubits_of(chain), 2, 3), *names)
    miss = np.abs(ones(for_shots(chain, *names)) - ones(whole)).max()
    assert 0 < miss < 2e-3


@pytest.mark.usefixtures("fewest_histories")
@pytest.mark.parametrize(
    ("length", "count", "zz"),
    [(30, 2, None), pytest.param(30, 12, None, marks=slow), pytest.param(400, 1, -5e4, marks=slow)],
)
def test_shots_of_every_deep_random_sequence_are_the_exact_ones(chain, length, count, zz):
    for name in ("c0_1", "c1_2", "c2_3") if zz else ():
        getattr(chain.sim, name).zz(zz)
    names = qubits_of(chain)
    whole = exact(chain, simultaneous_cliffords(names, length, count), *names)
    drawn = for_shots(chain, *names)
    assert ones(whole).mean() > 0.05
    np.testing.assert_allclose(drawn, whole, atol=0.03)
    np.testing.assert_allclose(ones(drawn), ones(whole), atol=0.03)
    assert ones(drawn).mean() == pytest.approx(ones(whole).mean(), rel=0.08)


@pytest.mark.parametrize("wait", [0, 3e-7, 4e-6])
def test_state_vectors_decay_and_heat_as_the_density_matrix_does(chain, wait):
    unkind(chain, 3, noisy=1)
    chain.sim.q2.thermal_population(0.2)
    chain.sim.q1.leakage_i(5e-3)
    whole = exact(chain, layers(names := qubits_of(chain), 4, 4, wait), *names)
    np.testing.assert_allclose(for_shots(chain, *names), whole, atol=0.015)


@slow
def test_shots_of_four_noisy_spins_are_the_exact_ones(sim_spin_chain):
    for name in (names := qubits_of(sim_spin_chain)):
        truth = getattr(sim_spin_chain.sim, name)
        getattr(sim_spin_chain, name).configure(
            frequency=truth.frequency(), rabi_per_volt=truth.rabi_per_volt()
        )
    whole = exact(sim_spin_chain, simultaneous_cliffords(names, 6, 1), *names)
    np.testing.assert_allclose(for_shots(sim_spin_chain, *names), whole, atol=0.02)


@slow
def test_in_a_larger_chip_a_deep_sequence_is_followed_with_second_neighbours(tmp_path, monkeypatch):
    with qeed_lab.open_station(light_chain(6, 2, tmp_path)) as station:
        for name in (names := qubits_of(station)):
            truth, believed = getattr(station.sim, name), getattr(station, name)
            believed.configure(frequency=truth.frequency(), rabi_per_volt=truth.rabi_per_volt())
        qeed_lab.upload(simultaneous_cliffords(names, 30, 6), station, start=True)
        whole = ones(for_shots(station, *names))
        monkeypatch.setattr(chip, "_MOST_AMPLITUDES", 3**5)
        apart = ones(for_shots(station, *names))
    np.testing.assert_allclose(apart, whole, atol=0.08)
    np.testing.assert_allclose(apart.mean(axis=1), whole.mean(axis=1), atol=0.02)


@pytest.mark.parametrize("count", [4, pytest.param(5, marks=slow)])
def test_a_circuit_keeps_its_correlations(tmp_path, count):
    with qeed_lab.open_station(light_chain(count, 1, tmp_path)) as station:
        names = qubits_of(station)
        whole = exact(station, layers(names, 3, 2, wait=4e-7), *names)
        drawn = for_shots(station, *names)
    np.testing.assert_allclose(drawn, whole, atol=2e-3)
    two = whole[0].sum(axis=(0, *range(3, count)))
    assert np.abs(two - np.outer(two.sum(axis=1), two.sum(axis=0))).max() > 0.02


def test_a_coupled_qubit_carries_its_state_over(pair):
    for truth in pair.sim.q0, pair.sim.q1:
        truth.resonator_frequency(7e9)
        truth.t1(100e-6)
    for qubit in pair.q0, pair.q1:
        qubit.reset_time(100e-6)
    pair.sim.c0_1.zz(-100e3)
    turn = Sequence().gate("X90", qubit="q0")
    # q0 flips if q1 is in state 0 meanwhile, and q1 flips in every shot.
    shot = turn.delay(5e-6 - 67e-9).then(turn).barrier().gate("X180", qubit="q1").measure()
    found = ones(exact(pair, shot, "q0", "q1"))[:, 0]
    kept = math.exp(-1.05)
    stays = kept / (1 + kept) * math.exp(0.025)
    start = math.exp(-1) * found[0]
    assert found[1] == pytest.approx(1 / (1 + kept), abs=5e-3)
    assert found[0] == pytest.approx(0.5 + (0.5 - start) * (1 - 2 * stays) * 0.975, abs=8e-3)


def test_a_plunger_gates_a_coupled_spin(tmp_path):
    text = yaml.safe_load((STATIONS / "sim_spin.yaml").read_text())
    bench = text["instruments"]["sim"]["init"]
    spin = bench["qubits"]["q0"] | {"frequency": "16 GHz", "rabi_per_volt": "12.5 MHz"}
    hot = {"frequency": "16.2 GHz", "lo_frequency": "15.98 GHz", "rabi_per_volt": "1 kHz"}
    bench["qubits"] = {"q0": spin | {"frequency_noise": 0}, "q1": hot | {"thermal_population": 0.4}}
    bench["couplers"] = {"c": {"qubits": ["q0", "q1"], "kind": "fixed", "zz": "8 MHz"}}
    (path := tmp_path / "dots.yaml").write_text(yaml.safe_dump(text, sort_keys=False))
    with qeed_lab.open_station(path) as station:
        flip = Sequence().gate("X180").measure()
        assert exact_p1(flip, station) == pytest.approx([0.6], abs=0.01)
        station.sim.q0.plunger(station.sim.q0.plunger() | {"drive": "-40 mV"})
        assert exact_p1(flip, station) == pytest.approx([0], abs=0.01)


def test_twenty_five_qubits_are_read_without_an_array_of_all_outcomes(tmp_path):
    with qeed_lab.open_station(light_chain(25, folder=tmp_path)) as station:
        names = qubits_of(station)
        for name in names:
            getattr(station, name).frequency(getattr(station.sim, name).frequency())
        sequence = Sequence(shots=400).parallel(
            *(Sequence().gate("X180", qubit=q) for q in names[::2])
        )
        qeed_lab.upload(sequence.measure(), station, start=True)
        station.readout.arm(names, 1, 400)
        tracemalloc.start()
        outcomes, peak = station.readout.fetch(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**25
        p1 = outcomes.counts @ outcomes.states / 400
        assert p1 == pytest.approx([0.95, 0.015] * 12 + [0.95], abs=0.045)
        qeed_lab.upload(layers(names, 0, 1), station, start=True)
        with pytest.raises(InputError, match="too many to simulate exactly"):
            station.sim.populations("q3")


def gaussian_decay(density, weight, seconds):
    """exp(-variance / 2) of the phase, for 1/f from 10 Hz to 10 MHz and this filter."""

    def part(log):
        return density * (2 * weight(math.pi * math.exp(log) * seconds) / math.exp(log)) ** 2

    return math.exp(-quad(part, math.log(10), math.log(1e7), limit=3000, epsabs=1e-4)[0] / 2)


@pytest.mark.parametrize("fixture", ["sim_ideal", "pair"])
def test_1_over_f_noise_gives_the_ramsey_and_echo_of_its_spectrum(request, fixture):
    station = request.getfixturevalue(fixture)
    station.sim.q0.noise_at_1hz(math.sqrt(2e8))
    waits = np.array([2e-6, 5e-6, 10e-6, 19e-6])
    turn, flip = (Sequence().gate(gate, qubit="q0") for gate in ("X90", "Y180"))
    start = Sequence().sweep(t=waits / 2).then(turn).delay("$t")
    for middle, weight in (Sequence(), math.sin), (flip, lambda x: 2 * math.sin(x / 2) ** 2):
        found = exact_p1(start.then(middle).delay("$t").then(turn).measure("q0"), station)
        expected = [(1 + gaussian_decay(2e8, weight, t + 5e-8)) / 2 for t in waits]
        np.testing.assert_allclose(found, expected, atol=0.012)
    assert 2 * expected[-1] - 1 == pytest.approx(1 / math.e, abs=0.01)


def test_a_locked_spin_relaxes_at_the_spectrum_of_its_rabi_frequency(sim_ideal):
    set_if(sim_ideal, 0)
    sim_ideal.awg.sample_rate(3e8)
    sim_ideal.sim.q0.noise_at_1hz(60e3)
    lock = qeed_lab.load_pulse("square", gate="X180", duration=250e-9)
    locked = Sequence().gate("Y90").repeat(40, Sequence().play(lock)).gate("Y-90").measure()
    # The one-sided spectrum S at the Rabi frequency, 2 MHz, flips it at the rate pi^2 S.
    expected = -math.expm1(-(math.pi**2) * 60e3**2 / 2e6 * 10e-6) / 2
    sim_ideal.sim.q0.noise_cutoff(1e6)
    below = exact_p1(locked, sim_ideal)
    sim_ideal.sim.q0.noise_cutoff(4e6)
    assert exact_p1(locked, sim_ideal) - below == pytest.approx([expected], rel=0.15)


def test_heat_shifts_the_frequency_as_it_comes_and_goes(sim_ideal):
    sim_ideal.sim.q0.heat_shift(2e9)
    sim_ideal.sim.q0.heat_time(10e-6)
    waits = np.array([5e-6, 10e-6, 80e-6])
    ramsey = Sequence().sweep(t=waits).gate("X90").delay("$t").gate("Y90").measure()
    # A cosine's mean square is 3 / 8 of its peak's. 12.5 MHz at 400 MHz/V.
    cycles = 2e9 * 3 / 8 * (12.5 / 400) ** 2 * 40e-9 * -np.expm1(-(waits + 40e-9) / 10e-6)
    warm = exact_p1(ramsey, sim_ideal)
    sim_ideal.sim.q0.heat_shift(0)
    cold = exact_p1(ramsey, sim_ideal)
    sim_ideal.sim.q0.frequency(5.1e9 + 1e3)
    sense = np.sign(exact_p1(ramsey, sim_ideal)[-1] - 0.5)
    np.testing.assert_allclose(warm - cold, sense * np.sin(math.tau * cycles) / 2, rtol=0.01)


def test_every_resonator_on_the_feedline_shows_its_own_qubit(sim_chip):
    sim_chip.sim.feedline.noise(3e-4)
    for k in range(5):
        truth, qubit = getattr(sim_chip.sim, f"q{k}"), getattr(sim_chip, f"q{k}")
        qubit.configure(frequency=truth.frequency(), readout_frequency=truth.resonator_frequency())
    cases = [Sequence().gate("X180", qubit=f"q{k}") for k in range(5)]
    sweep = Sequence(shots=40).sweep(k=range(6)).choose("$k", [*cases, Sequence().delay(1e-7)])
    signals = qeed_lab.run(sweep.measure(), sim_chip).measurements[0].readings
    np.testing.assert_array_equal(np.abs(signals[:5] - signals[5]) > 1e-3, np.eye(5))


def test_wrong_names_are_refused(pair):
    qeed_lab.upload(Sequence().gate("X90", qubit="q0").measure(), pair, start=True)
    with pytest.raises(InputError, match="twice"):
        pair.sim.populations("q0", "q0")
    pair.sim.q0.crosstalk({"q7": "1%"})
    with pytest.raises(InputError, match="q0: crosstalk.*q7"):
        pair.sim.populations()


@pytest.mark.parametrize("variant", [chip_variant, spin_chain_variant])
def test_a_variant_has_another_truth(tmp_path, variant):
    found = []
    for seed in 0, 1:
        with qeed_lab.open_station(variant(seed, tmp_path)) as station:
            found.append(station.sim.truth("q1").frequency - station.q1.frequency())
    assert 0 < abs(found[0] - found[1]) < 14e6


def test_a_drive_counts_if_it_is_resonant_in_any_state_of_the_neighbours(pair):
    truth, times = pair.sim.truth("q0"), np.arange(200_000) / 2e9

    def amplitude(apart, rabi):
        tone = rabi * np.exp(
            -1j * math.tau * (truth.frequency - truth.lo_frequency + apart) * times
        )
        return excitation(truth, [Stage(np.zeros(1), 0, tone[None])], 2e9, spread=1.2e6)

    assert amplitude(-1e6, 1e3) == pytest.approx(math.pi * 1e3 * 100e-6, rel=0.12)
    assert amplitude(90e6, 1e6) == pytest.approx(1e6 / 90e6, rel=0.1)


def test_shots_of_a_chain_carry_their_states_over_as_the_exact_result_does(chain):
    for name in (names := qubits_of(chain)):
        getattr(chain.sim, name).resonator_frequency(7e9)
        getattr(chain, name).reset_time(150e-6)
    flips = Sequence().parallel(*(Sequence().gate("X180", qubit=name) for name in names[:3]))
    whole = ones(exact(chain, flips.measure(), *names))
    assert whole[:3].max() < 0.75
    np.testing.assert_allclose(ones(for_shots(chain, *names)), whole, atol=5e-3)
