"""Readout correction, against populations that are known."""

import json
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from small_chips import chip
from support import edited_station

import qeed_lab
from qeed_lab import InputError, Sequence, load_run
from qeed_lab.instruments import Outcomes
from qeed_lab.instruments.readings import checked_readings
from qeed_lab.runs.measurement import with_readings


@pytest.fixture
def measured(sim_ideal):
    played = qeed_lab.run("robust_x180", sim_ideal).measurements[0]

    def of(states, matrices, **known):
        """`states` are shaped (points, shots, qubits)."""
        read = checked_readings(Outcomes.of_shots(states), "r", *states.shape)
        qubit = played.setup.qubits["q0"]
        qubits = {
            f"q{k}": qubit.model_copy(update={"confusion": np.asarray(own).tolist(), **known})
            for k, own in enumerate(matrices)
        }
        setup = replace(played.setup, qubits=qubits)
        return replace(with_readings(played, read), qubits=tuple(qubits), setup=setup)

    return of


def matrix(zero, one):
    return np.array([[1 - zero, zero], [one, 1 - one]])


def read(states, random, zero=0.02, one=0.07):
    return states ^ (random.random(states.shape) < np.where(states, one, zero))


def test_it_is_the_inverse_of_the_whole_matrix_and_state_2_counts_as_1(measured):
    states = np.random.default_rng(0).integers(0, 3, (2, 500, 3))
    three = [[0.97, 0.02, 0.01], [0.05, 0.85, 0.1], [0.03, 0.3, 0.67]]
    found = measured(states, [matrix(0.01, 0.04), three, matrix(0, 0.1)])
    whole = reduce(np.kron, [matrix(0.01, 0.04), matrix(0.03, 0.05), matrix(0, 0.1)])
    wanted = np.linalg.solve(whole.T, list(found.probabilities.values()))
    corrected = found.corrected()
    np.testing.assert_allclose(list(corrected.probabilities.values()), wanted)
    np.testing.assert_allclose(corrected.p1["q0"], wanted[4:].sum(axis=0))


@pytest.mark.parametrize(("shots", "calibrating"), [(500, 50_000), (20_000, 1000)])
def test_one_sigma_covers_the_truth_whichever_noise_is_the_larger(measured, shots, calibrating):
    random, sigmas = np.random.default_rng(1), []
    for _ in range(150):
        wrong = random.binomial(calibrating, [0.02, 0.07], (3, 2)) / calibrating
        states = read(np.repeat(random.random((1, shots, 1)) < 0.5, 3, axis=2), random)
        known = {"confusion_shots": calibrating, "thermal_population": 0}
        found = measured(states, [matrix(*each) for each in wrong], **known).corrected()
        sigmas += [
            (p[0] - 0.5 * (name in ("000", "111"))) / found.errors[name][0]
            for name, p in found.probabilities.items()
        ]
    assert 0.62 < np.mean(np.abs(sigmas) < 1) < 0.75


def test_forty_qubits_need_no_array_of_all_outcomes(measured):
    random = np.random.default_rng(2)
    states = read(np.repeat(random.random((1, 2000, 1)) < 0.5, 40, axis=2), random, 0.01, 0.03)
    found = measured(states, [matrix(0.01, 0.03)] * 40, thermal_population=0)
    assert found.probabilities["1" * 40] < 0.2
    corrected = found.corrected()
    assert len(corrected.probabilities) == 256
    for name in "0" * 40, "1" * 40:
        assert abs(corrected.probabilities[name] - 0.5) < 3 * corrected.errors[name] < 0.12
    assert list(found.corrected("01" * 20).probabilities) == ["01" * 20]
    with pytest.raises(InputError, match="each of the 40 qubits"):
        found.corrected("01")


@pytest.mark.parametrize("stated", [0.04, None])
def test_a_warm_qubit_is_not_taken_for_a_bad_readout(stated):
    true = {"readout_error_0": 0.02, "readout_error_1": 0.06, "thermal_population": 0.04}
    true |= {"t1": 20e-6}
    believed = {"thermal_population": stated, "reset_time": 300e-6, "gate_duration": 40e-9}
    flip = Sequence(shots=100_000).gate("X180").measure()
    with chip([50e6], [0], {"q0": believed}, {"q0": true}) as station:
        assert qeed_lab.calibrate(station, "readout", shots=10_000).ok
        found = qeed_lab.run(flip, station).measurements[0].corrected()
    assert abs(found.p1["q0"] - 0.96) < 3 * found.p1_errors["q0"] < (0.008 if stated else 0.12)
    assert bool(found.notes) == (stated is None)


def test_a_run_keeps_its_raw_counts_and_the_matrices_that_it_was_played_with(qeed):
    line = "run flip.yaml --station sim_transmon_pair"
    Sequence(shots=20_000).gate("X180", qubit="q1").measure().save("flip.yaml")
    status, _, err = qeed(f"{line} --correct-readout")
    assert status == 2 and "q0 has no `confusion`" in err and "qeed calibrate readout" in err
    assert qeed("calibrate readout --station sim_transmon_pair")[0] == 0
    out = json.loads(qeed(f"{line} --correct-readout --json")[1])
    assert out["probabilities"]["01"][0] == out["counts"][0]["01"] / 20_000 < 0.97
    assert out["corrected"]["probabilities"]["01"] == pytest.approx([1], abs=0.01)
    assert "Corrected for the readout" in load_run(out["run"]).report.read_text("utf-8")
    assert "P(01)" in qeed(f"{line} --correct-readout")[1].split("Corrected")[1]
    assert qeed("calibrate readout --station sim_transmon_pair --shots 9000")[0] == 0
    later = load_run(out["run"]).measurements[0].corrected()
    assert later.probabilities["01"].tolist() == out["corrected"]["probabilities"]["01"]


def test_a_rougher_matrix_replaces_a_finer_one_only_if_the_readout_has_changed():
    with chip(
        [50e6], [0], true={"q0": {"readout_error_1": 0.05, "t1": 2e-5}}, reset_time=2e-4
    ) as s:
        for shots, error, kept in (5000, 0.05, 50_000), (500, 0.05, 50_000), (500, 0.15, 5000):
            s.sim.q0.readout_error_1(error)
            qeed_lab.calibrate(s, "readout", shots=shots)
            assert s.q0.confusion_shots() == kept
            assert s.q0.confusion()[1][0] == pytest.approx(error, abs=0.02)


def test_a_matrix_is_not_used_with_another_tone_or_threshold(sim_lab):
    from qeed_lab.instruments.dependents import dependents_of
    from qeed_lab.instruments.station import Bench

    sim_lab.q0.discriminator({"centres": [[0, 0], [1e-3, 0]]})
    sim_lab.q0.confusion(matrix(0.01, 0.03).tolist())
    dependents_of(Bench.of(sim_lab)).hold("q0", {"confusion": None})
    with pytest.raises(InputError, match="no `confusion`"):
        qeed_lab.run(Sequence().measure(amplitude="10 mV"), sim_lab, correct_readout=True)
    assert sim_lab.q0.confusion()
    sim_lab.q0.discriminator({"centres": [[0, 0], [2e-3, 0]]})
    with pytest.raises(InputError, match=r"no `confusion`.*calibrate discriminator"):
        qeed_lab.run(Sequence().measure(), sim_lab, correct_readout=True)


@pytest.mark.parametrize("rows", ["[[1]]", "[[0.9, 0.1]]", "[[0.98, 0.07], [0.02, 0.93]]"])
def test_a_matrix_of_the_wrong_shape_or_way_round_is_refused(rows):
    station = edited_station("sim_transmon_pair", ("drag: 0.5,", f"confusion: {rows},"))
    with pytest.raises(InputError, match="rows that add up to 1"):
        qeed_lab.compile_sequence("robust_x180", station)
