"""A qubit so near its LO that the leakage drives it while it waits."""

import pytest
from support import set_if

from qeed_lab import calibrate


def near_the_lo(station, apart, leakage):
    set_if(station, apart)
    station.sim.q0.t1(50e-6)
    station.sim.q0.t2(20e-6)
    station.sim.q0.leakage_i(leakage)
    return station


@pytest.mark.parametrize(
    ("routine", "apart", "leakage"), [("t1", 0, 1e-5), ("t1", 1e6, 1e-3), ("ramsey", 5e6, 4e-3)]
)
def test_nothing_is_stored_for_a_driven_qubit(sim_ideal, routine, apart, leakage):
    result = calibrate(near_the_lo(sim_ideal, apart, leakage), routine)
    assert ("leakage drives it" in result.reason, result.changes) == (True, {})


def test_a_clean_mixer_may_have_its_lo_on_the_qubit(sim_ideal):
    (fit,) = calibrate(near_the_lo(sim_ideal, 0, 0), "t1").fits
    assert (fit.ok, fit.warnings) == (True, ())
    assert fit.values["t1"].value == pytest.approx(50e-6, rel=0.04)
