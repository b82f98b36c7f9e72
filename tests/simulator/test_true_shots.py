"""The bench's true processes, against QuTiP and closed forms."""

import math

import numpy as np
import pytest
import qutip
import yaml

import qeed_lab
from qeed_lab import Gate, InputError, Sequence
from qeed_lab.simulator import true_shots

ZZ, BENDS, RATE = 1e6, (-230e6, -260e6), 2e9
LAYERS = [(("X90", 0.7), ("X180", -2.0)), (("X90", 1.9), ("X90", 0.4))]


def pair(folder, **truth):
    parts = {
        "sim": {"type": "qeed_lab.simulator.SimulatedBench", "init": {"qubits": {}}},
        "awg": {"type": "qeed_lab.instruments.TektronixAWG5208", "address": "served-by:sim"},
        "readout": {"type": "qeed_lab.simulator.SimulatedReadout", "init": {"bench": "sim"}},
    }
    parts["awg"]["init"] = {"sample_rate": RATE}
    parts["sim"]["init"]["couplers"] = {"c": {"qubits": ["q0", "q1"], "kind": "fixed", "zz": ZZ}}
    for k, bend in enumerate(BENDS):
        own = {"i_channel": 2 * k + 1, "q_channel": 2 * k + 2, "lo_frequency": 5e9}
        own |= {"frequency": 5.013e9 - 31e6 * k, "anharmonicity": bend, "rabi_per_volt": 200e6}
        parts[f"q{k}"] = {"type": "qeed_lab.instruments.Qubit", "init": own | {"max_voltage": 0.25}}
        spoilt = {"thermal_population": 0.0, "readout_error_0": 0.1}
        parts["sim"]["init"]["qubits"][f"q{k}"] = own | spoilt | truth
    (folder / "pair.yaml").write_text(yaml.safe_dump({"instruments": parts}, sort_keys=False))
    return qeed_lab.open_station(folder / "pair.yaml", data_dir=folder)


def shot_of(station, steps, qubits=()):
    qeed_lab.upload(steps.measure(), station, start=True)
    return true_shots(station, steps.measure(), qubits)[0]


def on(k, operator):
    return qutip.tensor(*[operator if k == n else qutip.qeye(3) for n in range(2)])


def by_qutip(t1):
    """The superoperator on the four lowest states, with real Z rotations, and the ideal gate."""
    lower = [on(k, qutip.destroy(3)) for k in range(2)]
    n = [each.dag() * each for each in lower]
    rest = ZZ * n[0] * n[1] + sum(bend / 2 * m * (m - 1) for bend, m in zip(BENDS, n, strict=True))
    whole, ideal = 1, np.eye(4)
    for layer in LAYERS:
        terms = [math.tau * 40e-9 * rest]
        for k, (gate, angle) in enumerate(layer):
            size = Gate.parse(gate).angle / 2 * (lower[k] + lower[k].dag())
            terms.append([size, lambda t: 1 - math.cos(math.tau * t)])
            whole = qutip.to_super((1j * angle * n[k]).expm()) * whole
        jumps = [math.sqrt(40e-9 / t1) * each for each in lower]
        whole = qutip.propagator(terms, 1.0, jumps, options={"nsteps": 10**5}) * whole
        ideal = np.kron(*(Gate.parse(g).unitary * [1, np.exp(1j * a)] for g, a in layer)) @ ideal
    lowest = np.array([0, 1, 3, 4])
    entries = (9 * lowest[:, None] + lowest).ravel()
    return whole.full()[np.ix_(entries, entries)], ideal


def test_errors_of_two_layers_on_a_pair_are_those_of_qutip(tmp_path):
    steps = Sequence()
    for layer in LAYERS:
        for k, (gate, angle) in enumerate(layer):
            steps = steps.rz(angle, qubit=f"q{k}").gate(gate, qubit=f"q{k}")
    with pair(tmp_path, t1=5e-6) as station:
        shot = shot_of(station, steps)
    whole, ideal = by_qutip(5e-6)
    error = np.kron(ideal.conj(), ideal).conj().T @ whole
    found = shot.gate_errors(ideal, 4096)
    assert found.process == pytest.approx(1 - error.trace().real / 16, rel=0.02)
    assert shot.state_error(ideal[:, 0], 4096) == pytest.approx(1 - error[0, 0].real, rel=0.02)
    first = np.einsum("axbxaybyz->z", error.reshape([2] * 8 + [1])).real[0] / 8
    assert found.by_qubit["q0"] == pytest.approx(2 / 3 * (1 - first), rel=0.03)


def test_frames_hold_where_the_compiler_follows_a_qubits_heat(tmp_path):
    heat = {"heat_shift": 300e6, "heat_time": 100e-9}
    gates = {g: qeed_lab.load_pulse("cosine", gate=g, duration=100e-9) for g in ("X90", "X180")}
    steps = Sequence().gate("X180", qubit="q0").rz(1.0, qubit="q0").gate("X90", qubit="q0")
    ideal = gates["X90"].gate.unitary * [1, np.exp(1j)] @ gates["X180"].gate.unitary
    with pair(tmp_path, **heat) as station:
        station.q0.gate_set(qeed_lab.GateSet(gates=gates))
        station.q0.heat_time(heat["heat_time"])
        errors = []
        for believed in 0, heat["heat_shift"]:
            station.q0.heat_shift(believed)
            errors.append(shot_of(station, steps, ["q0"]).gate_errors(ideal, 4).average)
    assert errors[1] < errors[0] / 10


def test_a_wait_shows_the_planted_detuning_and_the_zz(tmp_path):
    with pair(tmp_path) as station:
        station.sim.q0.frequency(station.q0.frequency() + 100e3)
        alone, both = (shot_of(station, Sequence().delay(50e-9), q) for q in (["q0"], ()))
        with pytest.raises(InputError, match="Upload it first"):
            true_shots(station, Sequence().sweep(t=[1e-8, 2e-8]).delay("$t").measure())
    angle, found = math.tau * 100e3 * 50e-9, alone.gate_errors(np.eye(2), 4)
    assert found.average == pytest.approx(2 / 3 * math.sin(angle / 2) ** 2, rel=0.01)
    assert found.turns["q0"] == pytest.approx([0, 0, -angle], abs=1e-4)
    phases = np.array([0, 0, angle, angle + math.tau * ZZ * 50e-9])
    assert both.gate_errors(np.diag(np.exp(-1j * phases)), 16).process < 1e-6
    with pytest.raises(InputError, match="power of 2"):
        both.gate_errors(np.eye(4), 100)
