"""The bench's dot array against QuTiP and closed forms."""

import math

import numpy as np
import pytest
import qutip
import yaml
from scipy.stats import norm

import qeed_lab
from benchmarks.chips import STATIONS, dot_array_variant
from qeed_lab import Sequence
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.dynamics.coupled import Coupled, Member
from qeed_lab.dynamics.lindblad import Decay
from qeed_lab.dynamics.spin_steps import QuickSpins
from qeed_lab.errors import InputError
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator import SimulatedBench, true_shots

SPINS, PAIR = ["q0", "q1", "q2", "q3"], ["q0", "q1"]
CZ = Sequence().gate("CZ", qubits=PAIR).measure("q0")


def bench_keys() -> dict:
    text = (STATIONS / "sim_dot_array.yaml").read_text()
    return yaml.safe_load(text)["instruments"]["sim"]["init"]


def quieten(station, *keys: str) -> None:
    for name in SPINS:
        for key in keys:
            getattr(station.sim, name).parameters[key](0)


def read_at(station, level: float, window: float, *, load: float = -31e-3) -> None:
    """Both pairs are loaded, and the first is then read with no reading before."""
    for name in SPINS:
        port = "vP0" if name in PAIR else "vP2"
        qubit, back = getattr(station, name), {"level": 0, "port": port}
        qubit.prepare([{"level": load, "port": port}, {"delay": 2e-6}, back])
        qubit.measure([{"level": level, "port": port}, {"acquire": window}, back])


def unblocked(station, sequence: Sequence) -> np.ndarray:
    """(shots, readings) of the first sensor, from 0 for blocked to 1 for tunnelled."""
    station.readout.single_shots(True)
    (read,) = qeed_lab.run(sequence.measure("q0", parity_with="q1"), station).measurements
    (signals,) = read.single_shots if read.all_signals is None else read.all_signals
    return ((signals - (2.1e-3 + 3e-3j)) / (1.6e-3 + 1.2e-3j)).real


def test_the_true_cz_is_that_of_qutip_on_the_volts_at_the_sample(sim_dot_array):
    station, sim, step = sim_dot_array, sim_dot_array.sim, 4e-9
    qeed_lab.upload(CZ, station, start=True)
    (shot,) = true_shots(station, CZ, PAIR, noise=False)
    times = (np.arange(5000) + 0.5) * step
    volts = {n: sim.gate_volts(f"B{n}", times) for n in ("01", "12", "23")}
    middle = np.average(np.arange(len(times)), weights=volts["01"] > 0.5 * volts["01"].max())
    count = round(shot.duration / step)
    first = round(middle - (count - 1) / 2)

    def on(k: int, operator: qutip.Qobj) -> qutip.Qobj:
        return qutip.tensor([operator if j == k else qutip.qeye(2) for j in range(4)])

    frames = [getattr(station, name).frequency() - 16e9 for name in SPINS]
    unitary = on(0, qutip.qeye(2))
    for sample in range(first, first + count):
        energy = sum(
            (getattr(sim, name).frequency() - 16e9) * on(k, qutip.num(2))
            for k, name in enumerate(SPINS)
        )
        for k, (name, own) in enumerate(volts.items()):
            truth = getattr(sim, f"c{name}")
            paulis = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
            heisenberg = (sum(on(k, each) * on(k + 1, each) for each in paulis) - 1) / 4
            energy += truth.residual() * math.exp(own[sample] / truth.e_fold()) * heisenberg
            for spin, slope in truth.shift_per_volt().items():
                energy += slope * own[sample] * on(SPINS.index(spin), qutip.num(2))
        unitary = (-1j * math.tau * step * energy).expm() * unitary
    # The compiler's frames have turned by the carriers, and by what it takes out for the CZ.
    probe = Sequence().gate("CZ", qubits=PAIR).gate("X90", qubit="q0").gate("X90", qubit="q1")
    plays = Scheduler(probe, Bench.of(station).setup).schedule(0).pulses
    turns = [
        math.tau * f * shot.duration - each.phase for f, each in zip(frames[:2], plays, strict=True)
    ]
    own = (
        unitary.full()[::4, ::4] * np.exp(1j * np.indices((2, 2)).reshape(2, 4).T @ turns)[:, None]
    )
    assert shot.gate_errors(own, 16).process < 2e-5 + 1 - (np.abs(own) ** 2).sum() / 4
    assert shot.gate_errors(np.diag([1, 1, 1, -1]), 16).process > 0.01


def test_a_gate_feels_its_neighbours_through_their_lines(sim_dot_array):
    station, times = sim_dot_array, np.arange(0, 20e-6, 0.1e-6)
    sequence = Sequence().level(0.02, port="vB12").delay(4e-6).level(0, port="vB12").measure("q0")
    qeed_lab.upload(sequence, station, start=True)
    sheet, keys = station.virtual_gates.matrix(), bench_keys()["gates"]
    names = list(keys)
    believed = np.array([[sheet[f"v{row}"].get(name, 0) for name in names] for row in names])
    felt = [[({row: 1} | keys[row]["feels"]).get(name, 0) for name in names] for row in names]
    gains = [10 ** (1 - float(keys[name]["attenuation"].split()[0]) / 20) for name in names]
    expected = felt @ (gains * np.linalg.inv(believed)[:, names.index("B12")]) * 0.02
    during = np.flatnonzero(station.sim.gate_volts("B12", times) > 0.015)[20]
    found = [station.sim.gate_volts(name, times[during]) for name in names]
    assert found == pytest.approx(expected, abs=4e-5)


def test_quick_steps_follow_the_exact_ones_through_an_open_barrier():
    members = tuple(Member(2, f, 0.0, Decay.of(None, None, 0)) for f in (45e6, 80e6, 140e6))
    parts = members, (), ((0, 1, True), (1, 2, True)), 1e-9
    time, controls = np.arange(300), np.zeros((8, 300), complex)
    controls[:3] = 2e6 * np.exp(-1j * math.tau * 0.14 * time)
    controls[6], controls[7] = 1e7 * np.sin(math.pi * time / 300) ** 2 + 1e5, 3e5
    controls[3], controls[4] = 0.2 * controls[6], -0.1 * controls[6]
    exact, quick = (
        np.linalg.multi_dot(
            kind(*parts).unitaries(controls.reshape(8, 100, 3), np.full(100, 3))[::-1]
        )
        for kind in (Coupled, QuickSpins)
    )
    assert 1 - abs(np.vdot(exact, quick) / 8) ** 2 < 2e-4


@pytest.mark.parametrize(("level", "even", "odd"), [(24e-3, 0, 0), (33e-3, 0, 1), (44e-3, 1, 1)])
def test_blockade_works_only_within_its_window(sim_dot_array, level, even, odd):
    station = sim_dot_array
    quieten(station, "thermal_population")
    read_at(station, level, 2e-6)
    station.q0.frequency(station.sim.q0.frequency())
    for steps, share in (Sequence().delay(1e-7), even), (Sequence().gate("X180", qubit="q0"), odd):
        assert unblocked(station, steps).mean() == pytest.approx(share, abs=0.08)


def test_a_pair_is_loaded_only_within_its_window(sim_dot_array):
    wait = Sequence().delay(1e-7).measure("q0")
    for load, zero in (-31e-3, 0.97 * 0.98), (-20e-3, None):
        read_at(sim_dot_array, 33e-3, 2e-6, load=load)
        qeed_lab.upload(wait, sim_dot_array, start=True)
        found = sim_dot_array.sim.populations(*PAIR)[0]
        # With no loading, the readings leave every pair odd in the end.
        assert found[0, 0] == pytest.approx(zero or 0, abs=1e-3)


@pytest.mark.parametrize("window", [0.4e-6, 2e-6, 20e-6])
def test_a_blocked_pair_is_misread_by_noise_and_by_decay(sim_dot_array, window):
    quieten(sim_dot_array, "thermal_population")
    read_at(sim_dot_array, 33e-3, window)
    read = unblocked(sim_dot_array, Sequence(shots=40_000).delay(1e-7))
    width, decays = 0.55 / 2 * math.sqrt(1e-6 / window), np.linspace(0, 1, 1001)
    late = norm.sf(0.5, 1 - decays, width) * np.exp(-decays * window / 200e-6) * window / 200e-6
    wrong = math.exp(-window / 200e-6) * norm.sf(0.5, 0, width) + late.mean()
    assert (read > 0.5).mean() == pytest.approx(wrong, abs=4 * math.sqrt(wrong / 40_000))


def test_a_second_parity_agrees_with_the_first(sim_dot_array):
    station = sim_dot_array
    quieten(station, "thermal_population")
    read_at(station, 33e-3, 2e-6)
    station.sim.s01.noise(0)
    station.q0.frequency(station.sim.q0.frequency())
    twice = (
        Sequence(shots=4000)
        .gate("X90", qubit="q0")
        .measure("q0", parity_with="q1", name="first")
        .delay(1e-7)
    )
    first, second = unblocked(station, twice).T > 0.5
    assert first.mean() == pytest.approx(0.5, abs=0.05)
    assert second[first].all()
    assert second[~first].mean() == pytest.approx(2e-6 / 200e-6, abs=0.007)


def test_shots_follow_the_exact_populations_and_loading_errors_show_first(sim_dot_array):
    station = sim_dot_array
    station.sim.s01.noise(0)
    station.q0.readout_level(33e-3), station.q1.readout_level(33e-3)
    ramsey = Sequence(shots=20_000).gate("X90", qubit="q0").gate("CZ", qubits=PAIR)
    ramsey = ramsey.gate("X90", qubit="q0")
    qeed_lab.upload(ramsey.measure("q0"), station, start=True)
    exact = station.sim.populations(*PAIR)
    odd = exact[:, 0, 1] + exact[:, 1, 0]
    read = unblocked(station, ramsey) > 0.3
    assert odd[0] == pytest.approx(0.03 * 0.98 + 0.02 * 0.97, abs=1e-4)
    assert read[:, [0, -1]].mean(axis=0) == pytest.approx(odd[[0, -1]], abs=0.015)


def test_noise_on_a_barrier_dephases_as_its_exchange_says(sim_dot_array):
    station, sim = sim_dot_array, sim_dot_array.sim
    quieten(station, "noise_at_1hz")
    sim.B01.noise(1e-3), sim.B12.noise(0), sim.B23.noise(0)
    hold = Sequence().play("cosine", qubits=PAIR, max_rabi=2e6).measure("q0")
    qeed_lab.upload(hold, station, start=True)
    (noisy,), (quiet,) = (true_shots(station, hold, PAIR, noise=each) for each in (True, False))
    volts = sim.gate_volts("B01", np.arange(0, 20e-6, 4e-9))
    during = (
        np.convolve(120e3 * np.exp(volts / 21e-3), np.ones(round(quiet.duration / 4e-9))).max()
        * 4e-9
    )
    ideal = quiet._final(np.eye(4))[quiet._lowest[:, 0]] * 2
    # Half of the states gain the phase, which has this spread.
    spread = math.pi * during / 21
    assert noisy.gate_errors(ideal).process == pytest.approx(spread**2 / 4, rel=0.1)


def test_a_plain_readout_reads_a_state_that_survives(sim_transmon):
    station = sim_transmon
    twice = Sequence(shots=4000).gate("X90").measure(name="first").gate("X180").measure()
    first, second = qeed_lab.run(twice, station).measurements[0].all_states[0].T
    assert first.mean() == pytest.approx(0.5, abs=0.07)
    assert (first != second).mean() > 0.85


def test_a_variant_opens_and_has_another_truth(tmp_path):
    with qeed_lab.open_station(dot_array_variant(3, tmp_path)) as station:
        qeed_lab.upload(CZ, station, start=True)
        assert station.sim.c01.e_fold() != 21e-3
        assert station.sim.populations("q0")[0, 1] == pytest.approx(0.03, abs=0.0101)


@pytest.mark.parametrize(
    ("part", "name", "change", "words"),
    [
        ("gates", "P0", {"feels": {"P9": 0.1}}, "P9"),
        ("gates", "P0", {"channel": 2}, "has its channel"),
        ("gates", "P0", {"noise": "1 mV"}, "only on a barrier"),
        ("sensors", "s01", {"plungers": ["P0", "P9"]}, "P9"),
        ("sensors", "s01", {"qubits": ["q0", "q2"]}, "exactly one"),
        ("couplers", "c01", {"shift_per_volt": {"q9": "1 MHz/V"}}, "q9"),
    ],
)
def test_parts_that_do_not_fit_are_refused(part, name, change, words):
    keys = bench_keys()
    keys[part][name] |= change
    with pytest.raises(InputError, match=words):
        SimulatedBench("misfit", **keys)


@pytest.mark.slow
def test_an_echo_is_as_smooth_as_its_shots_allow(sim_dot_array):
    station = sim_dot_array
    station.q1.frequency(station.sim.q1.frequency() - (120e3 + 300e3) / 2)
    station.q1.rabi_per_volt(station.sim.q1.rabi_per_volt())
    qeed_lab.calibrate(station, "readout_point")
    qeed_lab.calibrate(station, "echo", qubit="q1", span="60 us")
    assert station.q1.t2() == pytest.approx(19e-6, rel=0.05)
