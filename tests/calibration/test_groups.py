"""Routines that are written for one qubit, played on several at once."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import small_chips
from small_chips import LO, part

import qeed_lab
from qeed_lab.calibration import Estimate, Fit, Routine, RoutineOptions, plan_of
from qeed_lab.calibration.footprints import footprint_of, may_join
from qeed_lab.calibration.routine import Target
from qeed_lab.calibration.routines import decay
from qeed_lab.instruments.station import Bench

APART = [-150e6, -50e6, 50e6, 150e6]
OWN_LINES = range(4)
chip = partial(small_chips.chip, isolated=True)
UPLOAD_SECONDS = 0.5  # of the bench's clock, for each batch


def seconds_of(station, *routines, **options):
    began = station.sim.seconds
    result = qeed_lab.calibrate(station, routines, **options)
    return station.sim.seconds - began, result


def values(result, name):
    fits = zip(result.subjects, result.fits, strict=True)
    found = {q: fit.values[name] for q, fit in fits if name in fit.values}
    assert found.keys() == set(result.subjects)
    return found


def coupled(zz, count=3, **true):
    pairs = {f"c{k}": {"qubits": [f"q{k}", f"q{k + 1}"], "kind": "fixed"} for k in range(count - 1)}
    return small_chips.chip(
        APART[:count],
        range(count),
        true={f"q{k}": true for k in range(count)},
        parts={name: part("Coupler", **pair) for name, pair in pairs.items()},
        bench={"couplers": {name: pair | {"zz": zz} for name, pair in pairs.items()}},
        gate_duration=50e-9,
        reset_time=300e-6,
    )


def _flip_plan(target, options):
    """Each qubit asks for another number of points and shots."""
    number = int(target.name[1])
    cases = [(target.gates(*["X90"] * k), {"quarters": k}) for k in range(5 + number)]
    return plan_of(target, cases, options.shots - 20 * number, references=False)


def _flip_fit(measurement):
    expected = np.sin(measurement.columns["quarters"] * np.pi / 4) ** 2
    miss = np.abs(measurement.p1[measurement.subject] - expected).max()
    return Fit(values={"miss": Estimate(float(miss), 0.0)})


FLIPS = Routine("flips", RoutineOptions, _flip_plan, _flip_fit)


def test_a_labs_routine_takes_four_qubits_in_the_time_of_one():
    with chip(APART, OWN_LINES, reset_time=100e-6) as station:
        alone, _ = seconds_of(station, FLIPS, qubit="q3")
        together, result = seconds_of(station, FLIPS)
    assert together < 1.1 * alone
    assert result.instrument_time == pytest.approx(together - UPLOAD_SECONDS, rel=0.02)
    saved = qeed_lab.load_run(result.run.path).measurements
    assert [(m.qubits, len(m.readings)) for m in saved] == [((f"q{k}",), 5 + k) for k in range(4)]
    assert all(m.complete and m.readings.sum() == m.shots_played for m in saved)
    assert max(each.value for each in values(result, "miss").values()) < 0.07


def test_plans_of_opposite_shapes_are_played_in_turn():
    def plan(target, options):
        points, shots = (2, 2000) if target.name == "q0" else (40, 100)
        return plan_of(
            target, [(target.gates("I"), {"quarters": 0})] * points, shots, references=False
        )

    with chip(APART[:2], range(2)) as station:
        result = qeed_lab.calibrate(station, replace(FLIPS, plan=plan))
    assert [m.shots for m in result.run.measurements] == [2000, 100]


def test_each_qubit_is_read_as_soon_as_its_own_steps_end():
    """A short-lived qubit would decay while it waited for the long sweep of the other."""
    true = {"q0": {"t1": 2e-6}, "q1": {"t1": 50e-6}}
    with chip(APART[:2], range(2), true, true, reset_time=400e-6) as station:
        result = qeed_lab.calibrate(station, "t1", points=15)
    for name, found in values(result, "t1").items():
        assert abs(found.value - true[name]["t1"]) < 4 * found.error < 0.3 * found.value
    assert result.run.measurements[0].p1["q0"][0] > 0.9


def test_neighbours_take_turns_where_zz_would_bias_the_result():
    with coupled(400e3, t1=40e-6) as station:
        alone, _ = seconds_of(station, "ramsey", qubit="q0", points=12, shots=300, update=False)
        together, result = seconds_of(station, "ramsey", points=12, shots=300)
        assert together == pytest.approx(2 * alone, rel=0.02)
        for offset in values(result, "frequency_offset").values():
            assert abs(offset.value) < 4 * offset.error < 20e3
        alone, _ = seconds_of(station, "t1", qubit="q0", points=12, shots=300, update=False)
        together, result = seconds_of(station, "t1", points=12, shots=300)
    assert (result.ok, together) == (True, pytest.approx(alone, rel=0.02))


def test_qubits_on_one_line_take_turns_unless_they_are_far_apart_and_fit_its_range():
    def turns(routine, ifs, **common):
        with chip(ifs, [0, 0], reset_time=100e-6, **common) as station:
            alone, _ = seconds_of(station, routine, qubit="q1")
            return round(seconds_of(station, routine)[0] / alone)

    tolerant = replace(FLIPS, ignores_zz=True)
    assert turns(FLIPS, [-100e6, 130e6]) == 2
    assert turns(tolerant, [-100e6, 130e6]) == 1
    assert turns(tolerant, [110e6, 130e6]) == 2
    assert turns(tolerant, [-100e6, 130e6], max_voltage=0.04) == 2


def test_a_shot_waits_for_the_slowest_of_the_qubits_that_take_part():
    believed = {"q0": {"reset_time": 100e-6}, "q1": {"reset_time": 900e-6}}
    with chip(APART[:2], range(2), believed) as station:
        alone, quick = seconds_of(station, FLIPS, qubit="q0")
        together, both = seconds_of(station, FLIPS)
    alone, together = alone - UPLOAD_SECONDS, together - UPLOAD_SECONDS
    assert alone / quick.shots == pytest.approx(100e-6, rel=0.05)
    assert together / both.run.measurements[1].shots_played == pytest.approx(900e-6, rel=0.05)


def test_a_qubit_that_had_a_slower_ones_wait_gets_its_own():
    believed = {"q0": {"reset_time": 20e-6}, "q1": {"reset_time": 900e-6}}
    true = {name: {"t1": 50e-6} for name in believed}
    with chip(APART[:2], range(2), believed, true) as station:
        assert qeed_lab.calibrate(station, "t1", points=15).ok
        assert station.q0.reset_time() == pytest.approx(300e-6, rel=0.15)
        assert station.q1.reset_time() == 900e-6


def test_a_dead_qubit_stops_only_itself():
    true = {"q1": {"rabi_per_volt": 1e3}, "q2": {"rabi_per_volt": 110e6, "frequency": LO + 50.2e6}}
    with chip(APART[:3], range(3), true=true) as station:
        result = qeed_lab.calibrate(station, ["rabi", "ramsey"], points=21, shots=300)
        assert station.q2.rabi_per_volt() == pytest.approx(110e6, rel=0.01)
        assert station.q2.frequency() == pytest.approx(LO + 50.2e6, abs=10e3)
    assert (result.ok, list(result.failed)) == (False, ["q1"])
    assert result.reason.startswith("q1's rabi: no signal")
    assert result.subjects == ("q0", "q1", "q2", "q0", "q2")


def test_a_plan_that_cannot_be_played_stops_only_its_qubit():
    with chip(APART[:2], range(2), {"q0": {"max_voltage": 0.01}}) as station:
        idle = replace(
            FLIPS,
            name="idle",
            plan=lambda target, options: plan_of(
                target, [(target.gates("I"), {"quarters": 0})], 10, references=False
            ),
        )
        result = qeed_lab.calibrate(station, [idle, FLIPS])
    assert (list(result.failed), "max_voltage" in result.failed["q0"]) == (["q0"], True)
    assert (result.subjects[-1], result.fits[-1].ok) == ("q1", True)


def test_an_interrupted_group_goes_on_from_its_saved_points():
    true = {f"q{k}": {"t1": (k + 2) * 10e-6} for k in range(3)}

    def interrupt(doing, done, total):
        if doing == "t1 of q0, q1, q2" and done:
            raise KeyboardInterrupt

    with chip(APART[:3], range(3), true, true, reset_time=1e-3) as station:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.calibrate(station, ["readout", "t1"], points=16, progress=interrupt)
        before = station.sim.seconds
        rest, result = seconds_of(station, "readout", "t1", resume=True)
    assert (result.ok, len(result.run.measurements)) == (True, 6)
    assert result.instrument_time == pytest.approx(before + rest - 4 * UPLOAD_SECONDS, rel=0.02)
    for name, found in values(result, "t1").items():
        assert abs(found.value - true[name]["t1"]) < 4 * found.error
    again = decay.T1.fit(qeed_lab.load_run(result.run.path).measurements[-1])
    assert again.values["t1"] == result.fits[-1].values["t1"]


def test_a_seed_repeats_it():
    def readings():
        with chip(APART, OWN_LINES) as station:
            return [
                m.readings.tolist() for m in qeed_lab.calibrate(station, FLIPS).run.measurements
            ]

    assert readings() == readings()


def test_a_routine_may_read_other_qubits_beside_its_own():
    def plan(target, options):
        cases = [(target.gates("X180"), {"quarters": 2})]
        return plan_of(target, cases, 50, references=False, also_read=["q0", "q1"])

    with chip(APART[:2], range(2)) as station:
        result = qeed_lab.calibrate(station, replace(FLIPS, plan=plan))
    seen = [(m.subject, m.p1["q0"][0], m.p1["q1"][0]) for m in result.run.measurements]
    assert seen == [("q0", 1, 0), ("q1", 0, 1)]


def test_tracking_checks_the_qubits_together():
    true = {"q2": {"frequency": LO + 50.1e6}}
    with chip(APART, OWN_LINES, true=true, reset_time=100e-6) as station:
        qeed_lab.track(station, qubit="q0")
        alone = station.sim.seconds
        result = qeed_lab.track(station)
        assert station.sim.seconds - alone < 1.1 * alone
        assert station.q2.frequency() == pytest.approx(LO + 50.1e6, abs=20e3)
    assert ([each.qubit for each in result.checks], result.ok) == (["q0", "q1", "q2", "q3"], True)


@pytest.mark.slow
def test_a_shared_mixer_is_nulled_once():
    leak = {"leakage_i": 4e-3, "leakage_q": -3e-3}
    port = part("IqPort", i_channel=1, q_channel=2, lo_frequency=LO, max_voltage=0.25)
    on_port = {"port": "drive", "rabi_per_volt": 100e6, "gate_duration": 60e-9}
    parts = {f"q{k}": part("Qubit", frequency=LO + APART[k], **on_port) for k in range(2)}
    with chip(
        APART[:2], [0, 0], true={"q0": leak, "q1": leak}, parts=parts | {"drive": port}
    ) as lab:
        result = qeed_lab.calibrate(lab, "mixer")
        assert lab.drive.mixer_offset_i() == pytest.approx(-4e-3, abs=0.3e-3)
    assert [fit.routine for fit in result.fits].count("mixer") == 1
    assert {each.subject for each in result.run.measurements} == {"q0"}


@pytest.mark.slow
def test_a_neighbours_leakage_is_not_taken_for_a_mixers_own():
    """A twentieth of q1's 20 mV reaches q0, until q1's mixer is nulled."""
    true = {"q0": {"crosstalk": {"q1": 0.05}}, "q1": {"leakage_i": 20e-3}}
    with chip([-150e6, -70e6], range(2), true=true, gate_duration=60e-9) as station:
        assert qeed_lab.calibrate(station, "mixer").ok
        assert abs(station.q0.mixer_offset_i()) < 0.3e-3
        assert station.q1.mixer_offset_i() == pytest.approx(-20e-3, abs=0.3e-3)


@pytest.mark.parametrize(("share", "is_harmless"), [(0.05, False), (0.001, True)])
def test_crosstalk_that_is_stated_under_one_qubit_holds_for_its_whole_line(share, is_harmless):
    leak = {"q0": {"crosstalk": {"q1": share}}}
    with chip([100e6, -200e6, 101e6], [0, 1, 1], leak, reset_time=100e-6) as station:
        bench = Bench.of(station)
        plans = (FLIPS.plan(Target.on(bench, q), RoutineOptions()) for q in ("q0", "q2"))
        first, last = (footprint_of(plan, bench, ignores_zz=False) for plan in plans)
        assert may_join(last, [first], bench, bench.setup) == is_harmless


def test_trains_take_turns_where_crosstalk_is_resonant():
    def turns(ifs):
        leak = {"q0": {"crosstalk": {"q1": 0.05}}}
        with chip(ifs, range(2), leak, leak, reset_time=100e-6) as station:
            alone, _ = seconds_of(station, FLIPS, qubit="q1")
            return round(seconds_of(station, FLIPS)[0] / alone)

    assert (turns([100e6, 101e6]), turns([100e6, 160e6])) == (2, 1)
