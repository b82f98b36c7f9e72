"""What a pair does between its gates: the neighbour decays, and the coupling stays on."""

import math

import pytest

from qeed_lab import calibrate, compile_sequence


def fitted(station, routine, **options):
    result = calibrate(station, routine, **options)
    assert result.ok, result.reason
    return result.fits[-1].values


def assert_near(estimate, truth, within):
    assert estimate.value == pytest.approx(truth, abs=3 * estimate.error)
    assert estimate.error < within


def with_neighbour(station, t1, believed, zz):
    station.sim.q1.t2(None)
    station.sim.q1.t1(t1)
    station.q1.configure(t1=believed, t2=None)
    station.sim.coupler.zz(zz)
    return station


@pytest.mark.parametrize(
    ("t1", "believed", "span", "zz"),
    [
        (30e-6, 30e-6, 10e-6, -500e3),
        (30e-6, None, 10e-6, -500e3),
        (8e-6, 70e-6, 10e-6, -40e3),
        (5e-6, None, None, 150e3),
        (70e-6, None, None, -2.6e6),
    ],
)
def test_zz_allows_for_the_decay_of_the_neighbour(sim_transmon_pair, t1, believed, span, zz):
    found = fitted(with_neighbour(sim_transmon_pair, t1, believed, zz), "zz", span=span)
    assert_near(found["zz"], zz, 8e3)
    assert sim_transmon_pair.coupler.zz() == found["zz"].value


def test_zz_allows_for_a_warm_neighbour(sim_transmon_pair):
    sim_transmon_pair.sim.q1.thermal_population(0.05)
    assert_near(fitted(sim_transmon_pair, "zz")["zz"], -150e3, 2e3)


@pytest.mark.slow
def test_zz_by_the_plateau_is_over_before_the_neighbour_decays(sim_transmon_pair):
    found = fitted(with_neighbour(sim_transmon_pair, 30e-6, None, -500e3), "zz_plateau")
    assert_near(found["zz"], -500e3, 100e3)


def test_a_neighbour_that_is_not_flipped_gives_no_zz(sim_transmon_pair):
    sim_transmon_pair.sim.q1.rabi_per_volt(1e3)
    result = calibrate(sim_transmon_pair, "zz")
    assert ("q1" in result.reason, result.changes) == (True, {})


def with_exchange(station, residual, shift=0.0):
    """The lines are known exactly. `shift` is how far the station puts each spin."""
    station.sim.coupler.residual(residual)
    station.coupler.configure(residual=residual, e_fold=41e-3, detuning_per_volt=196e6)
    for qubit in station.q0, station.q1:
        qubit.configure(gate_duration=200e-9, frequency=qubit.frequency() + shift)
    return station


@pytest.mark.parametrize(
    ("routines", "residual", "shift"),
    [
        (["zz", "swap_phases"], 200e3, 0),
        (["swap_phases"], 200e3, -100e3),
        (["swap_phases"], 800e3, -400e3),
    ],
)
def test_exchange_at_rest_is_not_put_down_to_the_gate(sim_spin_pair, routines, residual, shift):
    """The gate's own share is the exchange during its 8 ns of alignment."""
    found = fitted(with_exchange(sim_spin_pair, residual, shift), routines, shots=8000)
    assert_near(found["conditional_phase"], -math.tau * residual * 8e-9, math.radians(1))
    for name in "phase_before", "phase_after_first", "phase_after_second":
        assert found[name].value == pytest.approx(0, abs=0.12 * residual / 200e3)


@pytest.mark.slow
def test_exchange_at_rest_leaves_the_other_pair_routines_right(sim_spin_pair):
    station = with_exchange(sim_spin_pair, 200e3)
    names = ["chevron", "swap_plateau", "swap_amplitude"]
    chevron, plateau, amplitude = calibrate(station, names, update=False).fits
    assert_near(chevron.values["residual"], 200e3, 10e3)
    assert_near(plateau.values["gain"], 1, 0.01)
    assert amplitude.values["gain"].value == pytest.approx(1, abs=5e-3)


def test_a_gate_says_that_it_was_never_tuned_up_until_it_is(sim_spin_pair):
    def doubts(notes):
        return [note for note in notes if "never tuned up" in note]

    assert doubts(compile_sequence("sqrt_swap", sim_spin_pair).notes)
    assert not doubts(calibrate(sim_spin_pair, ["chevron", "swap_amplitude", "swap_phases"]).notes)
    assert not doubts(compile_sequence("sqrt_swap", sim_spin_pair).notes)
