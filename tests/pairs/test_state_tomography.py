"""Tomography against a pulse-by-pulse integration, and against the bench's exact state."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bell_coverage import Spins, fitted
from layered_chips import plain_set
from support import edited_station, write

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.calibration import Cause, density_matrix
from qeed_lab.calibration.routine import Pair
from qeed_lab.calibration.routines.state_tomography import ROUTINE, Options, bell_steps, plan
from qeed_lab.fitting.pairs.states import BELL
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import scheduler_for
from qeed_lab.simulator import true_shots


def test_false_starts_slow_noise_and_a_faulty_parity_readout_leave_no_bias():
    """Left in, each of these moves the fidelity by 0.004 or more."""
    spins = Spins(-300e3, (2e4, -1e4), (1.01, 0.99), (5e4, 4e4), 0.05, (0.05, 0.02), (0.02, 0.04))
    found = fitted(spins.chances(), 2000).values["bell_fidelity"]
    assert found.value == pytest.approx(spins.fidelity, abs=1e-3)
    assert found.error < 6e-3


def test_a_readout_that_tells_nothing_is_rejected():
    chances = Spins(misread=(0.5, 0.5)).chances()
    fit = fitted(np.random.default_rng(0).multinomial(200, chances) / 200, 200)
    assert fit.cause is Cause.NO_SIGNAL


@pytest.mark.slow
def test_one_sigma_covers_a_fidelity_near_one_from_both_sides():
    spins = Spins(false_starts=(0.02, 0.01), misread=(0.02, 0.04))
    counts = np.random.default_rng(0).multinomial(2000, [spins.chances()] * 40)
    found = [fitted(each / 2000, 2000).values["bell_fidelity"] for each in counts]
    pulls = np.array([(each.value - 1) / each.error for each in found])
    assert abs(pulls.mean()) < 0.5
    assert 0.7 < pulls.std() < 1.3


def test_the_bell_fidelity_is_the_benchs_although_spins_start_in_1():
    warm = ("readout_error_0: 2%", "thermal_population: 4%, readout_error_0: 2.0%")
    with qeed_lab.open_station(edited_station("sim_spin_pair", warm, warm)) as station:
        found = qeed_lab.calibrate(station, "state_tomography").fits[0].values["bell_fidelity"]
        bell = bell_steps(["q0", "q1"]).measure()
        qeed_lab.upload(bell, station, start=True)
        exact = 1 - true_shots(station, bell)[0].state_error(BELL)
    assert found.value == pytest.approx(exact, abs=3 * found.error)
    assert found.error < 6e-3


def test_a_state_of_the_users_own_is_found_and_fitted_again_from_its_run():
    steps = "steps: [{gate: X180, qubit: q0}, {gate: X-90, qubit: q1}, measure]"
    options = {"steps": write("own.yaml", steps), "state": "0, 0, 1, 1j", "shots": 1000}
    result = qeed_lab.calibrate("sim_spin_pair", "state_tomography", **options)
    ket, fit = np.array([0, 0, 1, 1j]) / np.sqrt(2), result.fits[0]
    np.testing.assert_allclose(density_matrix(fit), np.outer(ket, ket.conj()), atol=0.04)
    assert fit.values["fidelity"].value == pytest.approx(1, abs=0.03)
    assert "Density matrix" in result.report.read_text("utf-8")
    again = qeed_lab.fit("state_tomography", result.run.path)
    assert again.values["fidelity"] == fit.values["fidelity"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "1,0,0"}, "amplitudes of 00"),
        ({"state": "0,0,0,0"}, "amplitudes of 00"),
        ({"state": "nan,0,0,1"}, "amplitudes of 00"),
        ({"steps": "ramsey"}, "have a sweep"),
        ({"steps": Sequence().measure().gate("X90", qubit="q0")}, "reading"),
    ],
)
def test_options_that_give_no_one_state_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Options.checked(options)


def test_a_coupling_with_no_gate_is_refused_before_anything_is_played():
    with pytest.raises(InputError, match="q0 and q1 has no"):
        qeed_lab.calibrate("sim_spin_chain", "state_tomography")
    assert not list(Path().rglob("*.h5"))


def test_the_state_is_made_by_the_gate_sets_that_a_run_would_play(sim_spin_pair):
    for qubit in (sim_spin_pair.q0, sim_spin_pair.q1):
        qubit.gate_set(plain_set(240e-9))
    bench = Bench.of(sim_spin_pair)
    planned = replace(plan(Pair.on(bench, "coupler"), Options()), routine=ROUTINE.name)
    played = scheduler_for(planned, bench).schedule(0).pulses
    assert {round(each.pulse.duration * 1e9) for each in played} == {240}
