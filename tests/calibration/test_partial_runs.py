"""Runs that leave qubits out, and runs that are taken up again."""

from dataclasses import replace

import pytest
from small_chips import chip

import qeed_lab
from qeed_lab import InputError
from qeed_lab.calibration import Fit, Routine, RoutineOptions, plan_of
from qeed_lab.fitting.causes import Rejection

BLIND = {"readout_error_0": 0.49, "readout_error_1": 0.49}


def own_routine(name, plan=None, fit=lambda _: Fit(), **rest):
    def flip(target, options):
        return plan_of(target, [(target.gates("X180"), {"k": 0})], options.shots)

    return Routine(name, RoutineOptions, plan or flip, fit, **rest)


def test_the_stark_shift_of_a_qubit_that_is_left_out_stays():
    with chip([-40e6, 0.5e6, 45e6], [0, 0, 0]) as station:
        station.q0.stark_shifts({"q2": "-5.9 kHz"})
        result = qeed_lab.calibrate(station, "stark_phases", qubit="q0", without="q2", shots=200)
        shifts = station.q0.settings.stark_shifts
    assert result.ok
    assert {name: each.shift for name, each in shifts.items()} == {
        "q1": pytest.approx(-1e12 / (2 * 40.5e6), rel=0.05),
        "q2": -5900,
    }


@pytest.mark.parametrize("left_out", ["q1", "q2"])
def test_a_line_is_not_driven_if_any_of_its_qubits_is_to_be_spared(left_out):
    with (
        chip([-50e6, 50e6, 150e6], [0, 1, 1]) as station,
        pytest.raises(InputError, match="`without`"),
    ):
        qeed_lab.calibrate(station, "crosstalk", qubit="q0", without=[left_out])


def test_a_misspelt_name_of_a_qubit_to_spare_is_refused():
    with chip([-50e6, 50e6], [0, 1]) as station, pytest.raises(InputError, match="Q1"):
        qeed_lab.calibrate(station, "stark_phases", without=["Q1"])


def test_a_resumed_outer_sweep_has_all_its_points():
    def plan(target, options):
        steps = target.gates("X180").outer_sweep("sim.q0.frequency", [5.05e9, 5.06e9, 5.07e9])
        return replace(
            own_routine("flip").plan(target, options), sequence=steps.measure(), columns=None
        )

    def interrupt(doing, done, total):
        if done == 1 and total == 3:
            raise KeyboardInterrupt

    own = own_routine("stepped", plan)
    with chip([50e6], [0]) as station:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.calibrate(station, own, progress=interrupt)
        last = qeed_lab.calibrate(station, own, resume=True).run.measurements[-1]
    assert next(iter(last.columns.values())).tolist() == [5.05e9, 5.06e9, 5.07e9]


def test_what_was_measured_again_with_a_mended_source_is_not_measured_a_third_time():
    broken = {"q1"}

    def check(run):
        return Fit(reason=Rejection("it is dead")) if run.subject in broken else Fit()

    def others(setup, name, options):
        return [other for other in setup.qubits if other != name]

    tasks = [own_routine("check", fit=check), *(own_routine(k, sources=others) for k in "ab")]
    with chip([-50e6, 50e6, 150e6], range(3)) as station:
        assert list(qeed_lab.calibrate(station, tasks, shots=10).failed) == ["q1"]
        broken.clear()
        mended, again = (qeed_lab.calibrate(station, tasks, resume=True) for _ in range(2))
    assert (mended.ok, again.ok) == (True, True)
    assert len(mended.run.measurements) == len(again.run.measurements) == 7 + 7


def test_a_set_that_fails_is_named_as_a_set():
    with chip([-50e6, 50e6], [0, 1], true={"q1": BLIND}) as station:
        result = qeed_lab.calibrate(station, "simultaneous_rb", sequences=4, shots=50, span=20)
    assert (result.subjects, list(result.failed)) == (("q0,q1",), ["q0,q1"])
