"""Interleaved two-qubit RB against planted errors: leakage, and errors that interfere."""

from dataclasses import replace

import numpy as np
import pytest

import qeed_lab
from qeed_lab.calibration.routine import Pair
from qeed_lab.calibration.routines import pair_benchmarking
from qeed_lab.fitting.curves import Unfittable
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import empty_measurement, scheduler_for
from qeed_lab.simulator import true_shots

THREE_STATES = np.array([[0.98, 0.015, 0.005], [0.04, 0.88, 0.08], [0.02, 0.23, 0.75]])
TWO_STATES = np.array([[0.98, 0.02], [0.06, 0.94], [0.06, 0.94]])
MIXING, LEAKAGE, RETURN = 1e-3, 1.2e-3, 3e-3


def step(mixing, leakage):
    """On the joint levels 3 a + b, in the ideal state's frame. The first qubit leaks."""
    lower, upper = (np.isin(np.arange(9), each) / len(each) for each in ([0, 1, 3, 4], [6, 7]))
    stay = np.diag(4 * lower * (1 - mixing - leakage))
    from_lower = np.outer(mixing * lower + leakage * upper, 4 * lower)
    return stay + from_lower + np.outer(RETURN * lower + (1 - RETURN) * upper, 2 * upper)


def leaky_runs(station, confusion, count, **options):
    """Each step mixes and leaks by set chances. Sequences scatter, as under coherent errors."""
    bench, routine = Bench.of(station), pair_benchmarking.INTERLEAVED
    plan = routine.plan(Pair.on(bench, "coupler"), routine.options.checked({"span": 50, **options}))
    columns = {name: np.array(values) for name, values in plan.columns.items()}
    empty = replace(empty_measurement(plan, bench, scheduler_for(plan, bench)), columns=columns)
    random, read = np.random.default_rng(0), np.kron(confusion, confusion)
    for _ in range(count):
        counts = []
        for curve, length, final in zip(
            columns["curve"], columns["n_cliffords"], columns["final"], strict=True
        ):
            clifford = step(3e-3 * random.normal(1, 0.1), 1.5 * LEAKAGE)
            both = step(MIXING, LEAKAGE) @ clifford if curve else clifford
            chances = np.linalg.matrix_power(both, length)[:, 3 if final else 1] @ read
            counts.append(random.multinomial(1000, chances / chances.sum()))
        yield replace(empty, readings=np.reshape(counts, (len(counts), *[confusion.shape[1]] * 2)))


@pytest.mark.parametrize("confusion", [TWO_STATES, THREE_STATES], ids=["2 reads as 1", "2 is told"])
def test_the_error_allows_for_leakage_and_sigma_is_its_scatter(sim_transmon_pair, confusion):
    if confusion is THREE_STATES:
        for qubit in sim_transmon_pair.q0, sim_transmon_pair.q1:
            qubit.confusion(confusion.tolist())
    fits = [pair_benchmarking.fit(each) for each in leaky_runs(sim_transmon_pair, confusion, 50)]
    assert all(fit.ok for fit in fits)
    for name, true in ("error_per_gate", 0.75 * MIXING + LEAKAGE), ("leakage_per_gate", LEAKAGE):
        found, sigma = np.array([(f.values[name].value, f.values[name].error) for f in fits]).T
        assert found.mean() == pytest.approx(true, abs=0.4 * sigma.mean()), name
        assert 0.75 < found.std() / sigma.mean() < 1.25, name
        assert sigma.mean() < 0.4 * true


def test_a_run_that_is_cut_short_is_fitted_with_what_it_has_or_refused(sim_transmon_pair):
    (whole,) = leaky_runs(sim_transmon_pair, TWO_STATES, 1, sequences=5)

    def fitted(points):
        columns = {name: each[:points] for name, each in whole.columns.items()}
        return pair_benchmarking.fit(
            replace(whole, columns=columns, readings=whole.readings[:points])
        )

    found = fitted(37).values["error_per_gate"]
    assert found.value == pytest.approx(0.75 * MIXING + LEAKAGE, abs=3 * found.error)
    for points in 1, 8, 9, 12:
        with pytest.raises(Unfittable, match="too short"):
            fitted(points)


@pytest.mark.slow
def test_a_detuning_that_the_cliffords_share_is_not_put_down_to_the_gate(sim_spin_pair):
    station, exact = sim_spin_pair, {"residual": 200.0, "e_fold": 25e-3, "detuning_per_volt": 196e6}
    station.coupler.configure(**exact, gates={"sqrt_SWAP": "cosine"})
    for key, value in exact.items():
        station.sim.coupler.parameters[key](value)
    for qubit in station.sim.q0, station.sim.q1:
        qubit.t2(None)
        qubit.frequency(qubit.frequency() + 100e3)
    swap = qeed_lab.Sequence().gate("SWAP", qubits=["q0", "q1"]).measure()
    qeed_lab.upload(swap, station, start=True)
    true = true_shots(station, swap)[0].gate_errors(np.eye(4)[[0, 2, 1, 3]], 16).average
    options = {"gate": "SWAP", "span": 4, "points": 3, "sequences": 200}
    (fit,) = qeed_lab.calibrate(station, "interleaved_two_qubit_rb", **options).fits
    found = fit.values["error_per_gate"]
    assert abs(found.value - true) < 2.5 * found.error < 1.5 * true


def test_the_true_error_of_a_swap_survives_both_qubits_jumping_in_one_step(sim_transmon_pair):
    swap = qeed_lab.Sequence().gate("iSWAP", qubits=["q0", "q1"]).measure()
    qeed_lab.upload(swap, sim_transmon_pair, start=True)
    errors = true_shots(sim_transmon_pair, swap)[0].gate_errors(np.eye(4), 4096)
    assert 0.5 < errors.average < 0.7  # a perfect iSWAP is 0.6 from the identity
