"""`crosstalk` and `stark_phases` find what was planted in the bench."""

import math

import pytest
from crosstalk_chips import turn_by_flips
from small_chips import LO, chip

import qeed_lab
from qeed_lab import InputError
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench

POOR = {"readout_error_0": 0.02, "readout_error_1": 0.05}


def test_spins_on_one_line_keep_their_phases_after_stark_phases():
    """15 MHz away, a gate turns the other spin by 23 deg, and a train by several turns."""
    true = {"q0": {**POOR, "frequency": LO + 20.05e6}, "q1": {**POOR, "rabi_per_volt": 101e6}}
    with chip((20e6, 35e6), [0, 0], true=true, rate=5e8) as station:
        assert abs(turn_by_flips(station, "q1", "q0", 4)) > 80
        assert qeed_lab.calibrate(station, "stark_phases").ok
        assert abs(turn_by_flips(station, "q1", "q0")) < 1.5
        assert abs(turn_by_flips(station, "q0", "q1")) < 1.5
        assert 0 < station.q0.stark_shifts()["q1"]["error"] < 100

        dependents = dependents_of(Bench.of(station))
        station.q0.frequency(LO + 20.5e6)
        assert {each.routine for each in dependents.doubted} == {"stark_phases"}
        station.q0.frequency(LO + 60e6)
        assert station.q1.stark_shifts() == {}


def test_the_phase_of_zz_is_not_taken_for_a_stark_phase():
    """Each gate leaves 14 deg by the coupling, of which the station knows nothing."""
    bench = {"couplers": {"c": {"qubits": ["q0", "q1"], "kind": "fixed", "zz": -800e3}}}
    with chip((20e6, 120e6), [0, 1], bench=bench, rate=5e8, gate_duration=100e-9) as station:
        (fit,) = qeed_lab.calibrate(station, "stark_phases", qubit="q0", shots=1000).fits
        found = fit.values["q1_phase_per_gate"]
        assert abs(found.value) < 3 * found.error < math.radians(0.3)
        assert station.q0.stark_shifts() == {}


@pytest.mark.parametrize("lo", [LO, LO + 40e6])
def test_planted_crosstalk_is_found_and_then_does_no_harm(lo):
    """On a second LO the phase is not kept, and the Stark correction stands in for the tone."""
    planted = {"crosstalk": {"q1": {"share": "30%", "phase": "-140 deg"}}}
    true = {"q0": {**POOR, **planted, "rabi_per_volt": 80e6}, "q1": {"lo_frequency": lo}}
    believed = {"q0": {"rabi_per_volt": 80e6}, "q1": {"lo_frequency": lo}}
    with chip((20e6, 35e6, 90e6), [0, 1, 2], believed, true, rate=5e8) as station:
        assert turn_by_flips(station, "q0", "q1") < -9
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0", span="3 us").ok
        ((source, found),) = station.q0.settings.crosstalk.items()
        assert source == "q1"
        assert abs(found.share - 0.3) < 3 * found.share_error < 0.02
        if lo == LO:
            assert abs(found.phase - math.radians(-140)) < 3 * found.phase_error < 0.4
        else:
            assert found.phase is None
            assert qeed_lab.calibrate(station, "stark_phases", qubit="q0", shots=1000).ok
        assert abs(turn_by_flips(station, "q0", "q1")) < 1
        station.q0.lo_frequency(LO - 20e6)
        assert station.q0.crosstalk() == {}


def test_a_lone_qubit_and_a_lone_line_are_refused():
    with chip((20e6,), [0]) as station, pytest.raises(InputError, match="only qubit"):
        qeed_lab.calibrate(station, "stark_phases")
    with chip((20e6, 50e6), [0, 0]) as station, pytest.raises(InputError, match="no other drive"):
        qeed_lab.calibrate(station, "crosstalk")
