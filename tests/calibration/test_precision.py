"""The error bars that updates leave with a station's settings."""

from dataclasses import replace

import pytest

from qeed_lab import calibrate
from qeed_lab.calibration import Estimate, Fit, Routine, RoutineOptions, Target, plan_of
from qeed_lab.instruments.station import Bench

FINE, MOVED, ROUGH = Estimate(5e-6, 0.1e-6), Estimate(7e-6, 0.2e-6), Estimate(5.5e-6, 1e-6)


def giving(update, **values):
    def plan(target, options):
        return plan_of(target, [(target.gates("I"), {"point": 0})], 10, references=False)

    return Routine("own", RoutineOptions, plan, lambda _: Fit(values=values), lambda *_: update)


def errors(station):
    return Target.on(Bench.of(station), "q0").errors


@pytest.mark.parametrize("rough", [giving({"t1": ROUGH}), giving({"t1": ROUGH.value}, t1=ROUGH)])
def test_a_rough_value_that_agrees_leaves_the_finer_one(sim_ideal, rough):
    calibrate(sim_ideal, giving({"t1": FINE}))
    assert calibrate(sim_ideal, rough).changes == {}
    assert (sim_ideal.q0.t1(), errors(sim_ideal)) == (FINE.value, {"t1": FINE.error})


def test_a_plain_frequency_has_the_error_of_its_offset(sim_ideal):
    new = {"frequency": sim_ideal.q0.frequency() + 1e3}
    calibrate(sim_ideal, giving(new, frequency_offset=Estimate(1e3, 20.0)))
    assert errors(sim_ideal) == {"frequency": 20.0}


def test_a_value_that_is_set_by_hand_has_no_error_even_if_it_was_once_measured(sim_ideal):
    for each in FINE, MOVED:
        calibrate(sim_ideal, giving({"t1": each.value}, t1=each))
    sim_ideal.q0.t1(FINE.value)
    assert errors(sim_ideal) == {}


def test_a_run_that_stores_nothing_leaves_the_errors_as_they_were(sim_ideal):
    calibrate(sim_ideal, giving({"t1": FINE}))
    for each in MOVED, replace(FINE, error=1e-9):
        calibrate(sim_ideal, giving({"t1": each}), update=False)
        assert errors(sim_ideal) == {"t1": FINE.error}
