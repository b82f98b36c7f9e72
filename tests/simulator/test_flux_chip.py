"""Flux-tuned transmons on the bench, against QuTiP and closed forms."""

import math

import numpy as np
import pytest
import yaml
from chips import known_flux_chip
from flux_chips import known_chip, qutip_gate

from qeed_lab import InputError, Sequence, open_station, upload
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator import SimulatedBench, true_shots
from qeed_lab.simulator.lab_time import Moments

PAIR, ALL, LOWEST = ["q0", "q1"], ["q0", "q1", "q2"], [0, 1, 3, 4]


@pytest.fixture
def chip():
    with known_chip(noise=False) as station:
        yield station


def lobes(station, sequence, first, second, coupler="c01", scale=1.0):
    """Two lobes about the sweet spot, at the crossing of 11 and 20, with 8 ns on each side."""
    crossing = Bench.of(station).setup.crossing(coupler)
    volts, port = scale * float(crossing.volts()), crossing.port
    for level, time in (0, 8e-9), (volts, first), (-volts, second), (0, 8e-9):
        sequence = moved(station, sequence, level, port).delay(time)
    return sequence


def moved(station, sequence, volts, port="vZ0"):
    idle = Bench.of(station).setup.wiring.ports_and_gates[port].idle_voltage
    return sequence.level(idle + volts, port=port)


def turned(gate, qubits=PAIR):
    sequence = Sequence()
    for name in qubits:
        sequence = sequence.gate(gate, qubit=name)
    return sequence


def for_shots(station, qubits):
    """The populations from which shots are drawn, with all their short cuts."""
    sim = station.sim
    scene = sim._scene(qubits)
    return sim._outcome(scene, qubits, Moments(sim._now())).joint()[scene.triggers.steady]


@pytest.mark.parametrize(("coupler", "scale"), [("c01", 1), ("c12", 0.99), ("c01", 1.24)])
def test_a_flux_pulse_does_what_qutip_says(chip, coupler, scale):
    """The last goes on to where 01 meets 10. The third qubit may be in either state."""
    chip.sim.q0.flux_offset("1 mV")
    chip.sim.q2.flux_delay("0.3 ns")
    sequence = lobes(chip, Sequence(), 20e-9, 3e-9, coupler, scale).measure()
    upload(sequence, chip, start=True)
    lowest = np.flatnonzero(np.indices((3, 3, 3)).max(axis=0) < 2)
    (shot,) = true_shots(chip, sequence, ALL, noise=False)
    wanted = qutip_gate(chip, ALL, shot.duration)[:, lowest]
    offsets = [chip.sim.truth(n).frequency - chip.components[n].frequency() for n in ALL]
    frames = np.exp(
        -1j * math.tau * shot.duration * np.dot(offsets, np.indices((3, 3, 3)).reshape(3, -1))
    )
    found = shot._final(np.eye(8)) * math.sqrt(8)
    assert np.abs(found - frames[:, None] * wanted).max() < 1e-3
    assert np.abs(wanted[lowest].diagonal()).min() < 0.9


def test_a_whole_turn_through_state_2_is_a_cz_and_half_of_one_leaks(chip):
    whole = 1 / (2 * math.sqrt(2) * chip.c01.coupling())
    sequence = lobes(chip, Sequence(), round(whole * 1e9) * 0.5e-9, 0).measure()
    upload(sequence, chip, start=True)
    (shot,) = true_shots(chip, sequence, PAIR, noise=False)
    assert shot.gate_errors(np.eye(4), 16).leakage == pytest.approx(1 / 4, abs=0.005)
    sequence = lobes(chip, Sequence(), round(whole * 2e9 + 3) * 0.5e-9, 0).measure()
    upload(sequence, chip, start=True)
    (shot,) = true_shots(chip, sequence, PAIR, noise=False)
    gate = qutip_gate(chip, PAIR, shot.duration)[np.ix_(LOWEST, LOWEST)]
    first, second = np.exp(1j * np.angle(gate.diagonal()[[2, 1]]))
    ideal = np.diag([1, second, first, -first * second])
    kept = np.square(np.abs(gate)).sum()
    error = 1 - (abs(np.vdot(ideal, gate)) ** 2 + kept) / 20
    errors = shot.gate_errors(ideal, 16)
    assert error < 0.02
    assert errors.average == pytest.approx(error, rel=0.03)
    assert errors.leakage == pytest.approx(1 - kept / 4, rel=0.03, abs=2e-6)


def test_the_zz_at_rest_follows_from_g_and_moves_with_the_flux(chip):
    found = []
    for idle in chip.Z0.idle_voltage(), 0.15:
        chip.Z0.idle_voltage(idle)
        upload(Sequence().delay(1e-8).measure(), chip, start=True)
        chip.sim.populations()
        upper, lower = map(chip.sim.truth, PAIR)
        apart = upper.frequency - lower.frequency
        g = 9.4e6 * math.sqrt(upper.frequency / chip.sim.q0.frequency())
        zz = 2 * g**2 * (1 / (apart - lower.anharmonicity) - 1 / (apart + upper.anharmonicity))
        assert chip.sim.true_zz("c01") == pytest.approx(zz, rel=0.02)
        found.append(zz)
    assert found[1] < 1.5 * found[0] < 0


def test_shots_of_a_long_train_agree_with_the_exact_populations():
    with known_chip() as chip:
        sequence, random = Sequence(), np.random.default_rng(1)
        for k in range(11):
            for name in ALL:
                sequence = sequence.rz(random.uniform(0, 6), qubit=name).gate("X90", qubit=name)
            sequence = lobes(chip, sequence, 30e-9, 10e-9, ["c01", "c12"][k % 2])
        upload(sequence.measure(), chip, start=True)
        assert np.abs(for_shots(chip, ALL) - chip.sim.populations(*ALL)).max() < 3e-3


def test_a_flux_pulse_of_no_size_changes_nothing():
    """With it, the bench takes its other path, whose ZZ has the fourth order in g too: 0.1%."""
    with known_chip() as chip:
        found = []
        for volts in 0, 1e-4:
            sequence = moved(chip, moved(chip, turned("X90"), volts).delay(1e-9), 0)
            sequence = sequence.delay(1e-6).gate("Y90", qubit="q0").gate("X90", qubit="q1")
            upload(sequence.measure(), chip, start=True)
            found += [chip.sim.populations(*PAIR), for_shots(chip, PAIR)]
            assert chip.sim._tuning.moves(PAIR) == bool(volts)
        assert np.abs(found[2] - found[0]).max() < 5e-4
        assert np.abs(found[3] - found[0]).max() < 3e-3


def test_flux_noise_dephases_off_the_sweet_spot_unless_the_pulse_is_net_zero(chip):
    def contrast(first, second):
        ones = []
        for last in "X90", "Y90":
            sequence = lobes(chip, turned("X90", ["q0"]), first, second, scale=0.6)
            upload(sequence.gate(last, qubit="q0").measure(), chip, start=True)
            ones.append(for_shots(chip, ["q0"])[0, 1])
        return math.hypot(*(2 * np.array(ones) - 1))

    chip.sim.q0.flux_noise("0.4 mV")
    slope = chip.q0.settings.arc.slope_at(0.6 * Bench.of(chip).setup.crossing("c01").volts())
    spread = math.tau * slope * 0.4e-3 * 200e-9
    assert contrast(200e-9, 0) == pytest.approx(math.exp(-(spread**2) / 2), abs=0.01)
    assert contrast(100e-9, 100e-9) > 0.998 > 0.7 > math.exp(-(spread**2) / 2)


def test_a_qubit_is_driven_where_a_flux_pulse_has_put_it(chip):
    shift = float(chip.q0.settings.arc.shift_at(0.1))
    for offset, wanted in (shift, 1), (0, 0):
        sequence = moved(chip, Sequence(), 0.1).delay(150e-9)
        sequence = sequence.play(
            "cosine", gate="X180", duration=60e-9, qubit="q0", drive_offset=offset
        )
        upload(moved(chip, sequence, 0).delay(8e-9).measure(), chip, start=True)
        assert chip.sim.populations("q0")[0, 1] == pytest.approx(wanted, abs=0.01)


def test_leakage_outlasts_a_flip_and_relaxes_twice_as_fast():
    with known_chip() as chip:
        found = []
        for wait in 1e-8, 20e-6:
            sequence = lobes(chip, turned("X180"), 20e-9, 0).gate("X180", qubit="q0")
            upload(sequence.delay(wait).measure(), chip, start=True)
            found.append(for_shots(chip, ["q0"])[0, 2])
        assert found[0] > 0.97
        assert found[1] / found[0] == pytest.approx(math.exp(-2 * 20 / 110), abs=1e-3)


def test_a_cz_loses_what_first_order_in_the_decay_says():
    """The upper qubit spends half of the turn in state 2, and so decays more than the lower."""
    with known_chip() as chip:
        sequence = lobes(chip, Sequence(), 20.5e-9, 20.5e-9).measure()
        for name in ALL:
            chip.sim.submodules[name].flux_noise(0)
        upload(sequence, chip, start=True)
        (shot,), (coherent,) = (true_shots(chip, sequence, PAIR, noise=n) for n in (True, False))
        ideal = np.diag(
            np.exp(1j * np.angle(coherent._final(np.eye(4))[coherent._lowest[:, 0]].diagonal()))
        )
        error = shot.gate_errors(ideal, 1024).average - coherent.gate_errors(ideal, 16).average
    rates = np.array([1 / 110, 1 / 140, 1 / 120 - 1 / 220, 1 / 100 - 1 / 280]) * 1e6
    turning = 39e-9 * rates @ [1 / 2, 3 / 10, 61 / 80, 29 / 80]
    assert error == pytest.approx(turning + (shot.duration - 39e-9) * 0.4 * rates.sum(), rel=0.05)


def test_one_over_f_noise_dephases_as_it_does_without_flux(chip):
    chip.sim.q0.noise_at_1hz("60 kHz")
    found = []
    for volts in 0, 1e-4:
        sequence = moved(chip, moved(chip, turned("X90", ["q0"]), volts).delay(1e-9), 0)
        upload(sequence.delay(6e-7).gate("X90", qubit="q0").measure(), chip, start=True)
        found.append(for_shots(chip, ["q0"])[0, 1])
    assert found[1] == pytest.approx(found[0], abs=0.02)
    assert 0.6 < found[0] < 0.9


def test_state_2_stays_through_a_reading_and_reads_as_1(chip):
    sequence = lobes(chip, turned("X180"), 20e-9, 0).measure(name="first")
    sequence = sequence.delay(3e-6).gate("X180", qubit="q0").measure()
    upload(sequence, chip, start=True)
    first, second = chip.sim._read_in_turn(PAIR, 1, 400, 2).mean(axis=1)
    assert first == pytest.approx([1, 0], abs=0.04)
    assert second == pytest.approx([1, 0], abs=0.04)


def test_what_a_shot_leaves_is_carried_over_where_nothing_resets():
    with known_chip() as chip:
        for name in ALL:
            chip.components[name].reset_time("40 us")
        upload(lobes(chip, turned("X180", ["q0"]), 20e-9, 0).measure(), chip, start=True)
        chip.sim.q0.resonator_frequency("7 GHz")
        carried = for_shots(chip, ["q0"])[0]
        kept = math.exp(-chip.sim._scene([]).interval / 110e-6)
    assert carried[1] == pytest.approx(1 / (1 + kept), abs=0.006)


def test_a_tunable_coupler_swaps_with_a_qubit_that_comes_down_its_arc(tmp_path):
    path = known_flux_chip(None, tmp_path, noise=False)
    parts = yaml.safe_load(path.read_text())["instruments"]
    parts["flux_awg"]["init"]["channels"][4] = {"amplitude": "0.75 Vpp"}
    line = {"awg": "flux_awg", "channel": 4}
    parts["G"] = parts["Z0"] | {"init": line | {"max_voltage": 0.37}}
    curve = {"qubits": PAIR, "kind": "coupler", "transfer": [[0, 0], [0.2, 10e6]]}
    parts["sim"]["init"]["couplers"] = {"c01": line | curve}
    path.write_text(yaml.safe_dump({"instruments": parts}, sort_keys=False))
    with open_station(path) as chip:
        volts = float(chip.q0.settings.arc.volts_for(chip.q1.frequency() - chip.q0.frequency()))
        sequence = moved(chip, turned("X180", ["q1"]), volts).delay(6e-9).level(0.2, port="G")
        sequence = moved(chip, sequence.delay(10e-9).level(0, port="G").delay(4e-9), 0)
        upload(sequence.delay(4e-9).measure(), chip, start=True)
        swapped = chip.sim.populations(*PAIR)[0, 1, 0]
    assert swapped == pytest.approx(math.sin(math.tau * 10e6 * 10e-9) ** 2, abs=0.003)


def test_a_qubit_on_an_lo_of_its_own_meets_the_same_crossing(tmp_path):
    found, path = [], known_flux_chip(None, tmp_path, noise=False)
    for lo in 5.1e9, 4.85e9:
        parts = yaml.safe_load(path.read_text())
        for each in (
            parts["instruments"]["drive1"]["init"],
            parts["instruments"]["sim"]["init"]["qubits"]["q1"],
        ):
            each["lo_frequency"] = lo
        path.write_text(yaml.safe_dump(parts, sort_keys=False))
        with open_station(path) as chip:
            upload(lobes(chip, turned("X180"), 7e-9, 3e-9).measure(), chip, start=True)
            found.append(for_shots(chip, PAIR)[0])
    assert found[1] == pytest.approx(found[0], abs=2e-3)
    assert 0.1 < found[0][2, 0] < 0.9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"flux_period": 1.2}, "needs both `flux_gate` and `flux_period`"),
        ({"flux_period": 1.2, "flux_gate": "Z9"}, "simulated gate"),
    ],
)
def test_an_arc_needs_its_line(keys, words):
    qubit = {"frequency": 5e9, "lo_frequency": 5.1e9, "rabi_per_volt": 1e8, "anharmonicity": -2e8}
    with pytest.raises(InputError, match=words):
        SimulatedBench("lonely", {"q0": qubit | keys}, gates={"Z0": {"channel": 3}})
