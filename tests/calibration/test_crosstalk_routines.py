"""`crosstalk` and `stark_phases` find what was planted in the bench."""

import pytest
from small_chips import LO, chip, turn_by_flips

import qeed_lab
from qeed_lab import InputError
from qeed_lab.instruments.dependents import dependents_of
from qeed_lab.instruments.station import Bench

POOR = {"readout_error_0": 0.02, "readout_error_1": 0.05}


def test_spins_on_one_line_keep_their_phases_after_stark_phases():
    """15 MHz away, a gate turns the other spin by 23 deg, and a train by several turns."""
    true = {name: {**POOR, "frequency_noise": 50e3} for name in ("q0", "q1")}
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


def test_a_lone_qubit_and_a_lone_line_are_refused():
    with chip((20e6,), [0]) as station, pytest.raises(InputError, match="only qubit"):
        qeed_lab.calibrate(station, "stark_phases")
    with chip((20e6, 50e6), [0, 0]) as station, pytest.raises(InputError, match="no other drive"):
        qeed_lab.calibrate(station, "crosstalk")
