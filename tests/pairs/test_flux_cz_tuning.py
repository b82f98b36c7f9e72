import math

import numpy as np
import pytest
from flux_chips import known_chip, qutip_gate

import qeed_lab
from qeed_lab import InputError, Sequence, calibrate
from qeed_lab.design.cz import design_cz_for
from qeed_lab.design.flux_cz import nudged
from qeed_lab.instruments.station import Bench
from qeed_lab.simulator import true_shots

PAIRS = {"c01": ["q0", "q1"], "c12": ["q1", "q2"]}
CZ = np.diag([1, 1, 1, -1])


def true_errors(station, coupler="c01"):
    sequence = Sequence().gate("CZ", qubits=PAIRS[coupler]).barrier().measure("q0")
    qeed_lab.upload(sequence, station, start=True)
    return true_shots(station, sequence, PAIRS[coupler], noise=False)[0].gate_errors(CZ, 16)


def true_conditional_error(station):
    """By QuTiP, on the played volts."""
    pulse, pair = station.c01.settings.gates["CZ"], PAIRS["c01"]
    qeed_lab.upload(Sequence().play(pulse, qubits=pair).measure("q0"), station, start=True)
    u00, u01, u10, u11 = np.diag(qutip_gate(station, pair, pulse.duration))[[0, 1, 3, 4]]
    return np.angle(-u11 * u00 / (u01 * u10))


def with_designed_cz(station, **planted):
    setup = Bench.of(station).setup
    pulse = nudged(setup, "c01", design_cz_for(setup, "c01").pulse, **planted)
    station.c01.gates({"CZ": pulse})


def measured(station, routine, **options):
    (fit,) = calibrate(station, routine, qubit="q0", **options).fits
    assert fit.ok, fit.reason
    return fit.values


def test_the_chevron_finds_a_planted_coupling_gain_and_offset():
    with known_chip() as station:
        with_designed_cz(station)
        before = measured(station, "chevron", shots=100, points=8)
        station.sim.c01.coupling(1.2 * station.sim.c01.coupling())
        station.sim.Z0.gain(1.01 * station.sim.Z0.gain())
        station.sim.q0.flux_offset("1.5 mV")
        values = measured(station, "chevron", shots=100, points=8)
        assert station.c01.coupling() == pytest.approx(1.2 * before["coupling"].value, rel=0.02)
        amplitude = station.c01.settings.gates["CZ"].amplitude
        assert amplitude == pytest.approx(before["amplitude"].value / 1.01, abs=1e-3)
        assert values["flux_offset"].value == pytest.approx(-1.5e-3, abs=5e-4)


@pytest.mark.parametrize(
    ("planted", "rate"), [(0.012j, 2.5e9), pytest.param(-0.2 + 0.15j, 2e9, marks=pytest.mark.slow)]
)
def test_planted_leakage_is_measured_and_removed_by_a_readout_of_two_states(planted, rate):
    with known_chip() as station:
        station.flux_awg.sample_rate(rate)  # the drives stay at 2 GS/s
        with_designed_cz(station, leakage=planted)
        before = true_errors(station).leakage
        found = measured(station, "cz_leakage")["leakage_amplitude"]
        assert found.value == pytest.approx(2 * math.sqrt(before), rel=0.1, abs=3 * found.error)
        assert found.error < max(0.005, 0.1 * abs(planted))
        assert true_errors(station).leakage < max(1e-5, 0.03 * before)


def test_a_planted_conditional_phase_is_removed():
    with known_chip() as station:
        with_designed_cz(station, phase=0.3)
        before = true_conditional_error(station)
        assert before > 0.25
        found = measured(station, "conditional_phase")["phase_error"]
        assert found.value == pytest.approx(before, abs=0.02)
        assert abs(true_conditional_error(station)) < 0.1 * before


def test_the_true_error_holds_where_a_gate_ends_between_the_drives_samples():
    with known_chip() as station:
        station.flux_awg.sample_rate(2.5e9)
        with_designed_cz(station)
        one, other = (true_errors(station).turns[name][2] for name in PAIRS["c01"])
        # The two carriers lie on opposite sides of the LO, so a slip in time turns them apart.
        assert one == pytest.approx(other, abs=0.2)


@pytest.mark.slow
def test_a_dead_flux_line_changes_nothing():
    with known_chip() as station:
        station.sim.Z0.gain(0.5)
        result = calibrate(station, "tune_up_pair", qubit="q0", shots=30)
        assert "Check the flux line's cable" in result.reason
        assert set(result.changes) <= {"c01.zz"}


def test_routines_are_refused_where_their_gate_is_missing():
    with pytest.raises(InputError, match="no native CZ"):
        calibrate("sim_transmon_pair", "cz_leakage")
    remedies = dict.fromkeys(["cz_leakage", "conditional_phase"], "tune_up_pair")
    with known_chip() as station:
        for routine, remedy in (remedies | {"exchange": "`chevron`"}).items():
            with pytest.raises(InputError, match=remedy):
                calibrate(station, routine)


@pytest.mark.slow
def test_the_chip_goes_from_its_data_sheet_to_two_cz_which_tracking_keeps(sim_flux_chip):
    station = sim_flux_chip

    def assert_tuned():
        for name in PAIRS:
            errors = true_errors(station, name)
            assert errors.average < 3e-4
            assert errors.leakage < 1e-4

    result = calibrate(station)
    assert result.ok
    assert_tuned()
    for name in PAIRS:
        own = [each for each in result.run.measurements if each.options.get("coupler") == name]
        assert any(each.routine.endswith("_rb") for each in own)
        assert sum(k.shots_played for k in own if not k.routine.endswith("_rb")) < 400_000
    station.sim.Z0.gain(1.01 * station.sim.Z0.gain())
    station.sim.q2.flux_offset("5 mV")
    assert min(true_errors(station, name).average for name in PAIRS) > 1e-3
    assert qeed_lab.track(station).ok
    assert_tuned()
