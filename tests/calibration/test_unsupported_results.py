"""Results that the data do not support are rejected, left out, or given a wide enough error."""

import numpy as np
import pytest
from support import edited_station

import qeed_lab
from qeed_lab import Sequence, open_station
from qeed_lab.calibration import plan_of
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import frame_timing
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import scheduler_for


@pytest.fixture
def never_reset():
    truth = "t1: 150 us", "t2: 150 us", "resonator_frequency: 7 GHz"
    lines = "        q0:\n" + "".join(f"          {line}\n" for line in truth)
    with open_station(edited_station("sim_ideal", ("        q0:\n", lines))) as station:
        yield station


def test_a_brief_wait_is_lengthened_though_the_references_are_noisy(never_reset):
    result = qeed_lab.calibrate(never_reset, "t1", shots=6, points=400)
    assert "q0.reset_time" in result.changes


def test_a_plain_run_with_a_brief_wait_gives_no_t1(never_reset):
    steps = Sequence().gate("X180").delay("$t").measure().sweep(t=np.linspace(0, 600e-6, 21))
    assert "too brief" in qeed_lab.fit("t1", qeed_lab.run(steps, never_reset)).reason
    never_reset.q0.reset_time(1e-3)
    fit = qeed_lab.fit("t1", qeed_lab.run(steps, never_reset))
    assert (fit.ok, fit.values["t1"].value) == (True, pytest.approx(150e-6, rel=0.1))


def test_a_labs_plan_has_its_references_after_the_cases(sim_ideal):
    target = Target.on(Bench.of(sim_ideal), "q0")
    plan = plan_of(target, [(target.gates("X90"), {"n": 1})], 10)
    assert list(plan.columns["kind"]) == ["data", "cal0", "cal1", "cal0", "cal1"]


def test_the_timing_check_is_no_stronger_than_the_sequence(sim_spin, monkeypatch):
    plans, plan = [], frame_timing.plan
    monkeypatch.setattr(frame_timing, "plan", lambda *a: plans.append(plan(*a)) or plans[-1])
    weak = Sequence(shots=10).play("square", gate="X90", max_rabi=1e5).measure()
    qeed_lab.run(weak, sim_spin)
    scheduler = scheduler_for(plans[0], Bench.of(sim_spin))
    plays = [play for k in range(scheduler.points) for play in scheduler.schedule(k).pulses]
    assert max(play.amplitude * play.pulse.max_rabi for play in plays) < 1.01e5


def test_fringes_that_hardly_decay_give_no_t2_star():
    t = np.linspace(0, 4e-6, 61)
    y = 0.5 + 0.4 * np.cos(2e6 * np.pi * t) * np.exp(-t / 40e-6)
    fit = qeed_lab.fit("ramsey", t, y + np.random.default_rng(0).normal(0, 0.04, 61))
    assert (fit.ok, "t2_star" in fit.values) == (True, False)


def test_a_drag_curve_of_unknown_sign_is_rejected():
    drag = np.linspace(-1, 1, 41)
    volts = 3 - np.sin(2 * (drag - 0.3)) ** 2 + np.random.default_rng(0).normal(0, 0.01, 41)
    assert "reference points" in qeed_lab.fit("drag", {"drag": drag, "signal (V)": volts}).reason


def test_a_benchmarks_error_allows_for_unequal_readout_errors():
    lengths = np.repeat([1, 30, 100, 200], 20)
    zeros = np.random.default_rng(0).binomial(4000, 0.545 + 0.445 * (1 - 2e-3) ** lengths)
    fit = qeed_lab.fit("rb", {"length": lengths, "ones": 4000 - zeros, "shots": [4000] * 80})
    found = fit.values["error_per_clifford"]
    assert (fit.ok, found.value) == (True, pytest.approx(1e-3, abs=2 * found.error))


def test_windows_that_one_trigger_cannot_serve_are_refused(sim_transmon_pair):
    for qubit, wait in (sim_transmon_pair.q0, "10 ns"), (sim_transmon_pair.q1, "600 ns"):
        qubit.configure(measure=[{"delay": wait}, {"acquire": "1 us"}])
    with pytest.raises(qeed_lab.InputError, match="one trigger"):
        qeed_lab.compile_sequence(Sequence().measure(), sim_transmon_pair)
