"""A number that was computed is SI. Only what a person typed may have lost its unit."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pytest

import qeed_lab
from qeed_lab import InputError, Sequence
from qeed_lab.calibration import Estimate, Fit, Routine, RoutineOptions, measured_in, plan_of


class Options(RoutineOptions):
    wait: Annotated[float, measured_in("s")] = 1e-6


def own_routine(steps):
    return Routine(
        "own",
        Options,
        lambda target, options: plan_of(target, [(steps(options), {"k": 0})], options.shots),
        lambda measurement: Fit(routine="own", values={"t2": Estimate(2.0, 0.1, "s")}),
        lambda fit, measurement, now: {"t2": now.changed(t2=fit.values["t2"].value).t2},
    )


def test_a_labs_routine_plays_and_stores_what_it_computed(sim_ideal):
    def steps(options):
        return (
            Sequence().delay(options.wait / 2).rz(options.wait * 75).gate("X90", drive_offset=5.0)
        )

    assert qeed_lab.calibrate(sim_ideal, own_routine(steps), wait="400 ms", shots=10).ok
    assert sim_ideal.q0.t2() == 2.0
    with pytest.raises(InputError, match="has no unit"):
        sim_ideal.q0.t2(3.0)
    with pytest.raises(InputError, match="has no unit"):
        qeed_lab.calibrate(sim_ideal, own_routine(steps), wait=0.4)


@pytest.mark.parametrize(
    "steps",
    [
        lambda options: Sequence().rz(90),
        lambda options: Sequence().delay("2.5"),
        lambda options: qeed_lab.load_sequence("typed.yaml"),
    ],
)
def test_what_was_typed_is_doubted_inside_a_routine_too(sim_ideal, steps):
    Path("typed.yaml").write_text("steps: [{delay: 2.5}]")
    with pytest.raises(InputError, match="has no unit"):
        qeed_lab.calibrate(sim_ideal, own_routine(steps))
    with pytest.raises(InputError, match="has no unit"):
        Sequence().delay(2.5)


def test_so_are_the_settings_that_its_plan_stands_in_for(sim_ideal):
    def plan(target, options):
        cases = [(target.gates("X90"), {"k": 0})]
        return plan_of(target, cases, options.shots, settings={"reset_time": 2 * options.wait})

    own = replace(own_routine(None), plan=plan)
    result = qeed_lab.calibrate(sim_ideal, own, wait="200 ms", shots=10)
    assert result.run.measurements[0].setup.qubits["q0"].reset_time == 0.4
