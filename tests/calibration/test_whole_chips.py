"""What a chip asks of the framework: few groups, resuming, and saying whose a step is."""

from dataclasses import replace

import numpy as np
import pytest
from small_chips import chip, part

import qeed_lab
from qeed_lab import InputError
from qeed_lab.calibration import Fit
from qeed_lab.calibration.procedures.coherence_tuning import find_lifetimes
from qeed_lab.calibration.routines import crosstalk
from qeed_lab.calibration.tuning import Options, Tuner
from qeed_lab.fitting.results import Estimate
from qeed_lab.instruments.station import Bench


def couplers(*pairs, zz=-300e3):
    return {
        f"c{a}{b}": part("Coupler", qubits=[f"q{a}", f"q{b}"], kind="fixed", zz=zz)
        for a, b in pairs
    }


def test_a_chain_takes_two_turns_however_its_qubits_are_named():
    chain, seen = couplers((0, 2), (2, 3), (3, 1)), []
    with chip([-150e6, -50e6, 50e6, 150e6], range(4), parts=chain) as station:
        qeed_lab.calibrate(station, "ramsey", points=12, progress=lambda *s: seen.append(s[0]))
    played = {doing for doing in seen if not doing.startswith("fitting")}
    assert played == {"ramsey of q0, q3", "ramsey of q1, q2"}
    assert "fitting ramsey of q2" in seen


def test_a_lifetime_that_is_vague_for_want_of_its_tail_gets_a_longer_sweep_and_no_more_shots():
    class Asked(Tuner):
        def persist(self, routine, shots, then, **options):
            fit = Fit(values={"t1": Estimate(200e-6, 20e-6, "s")})
            assert then(fit, {"span": 420e-6}) == {"span": pytest.approx(800e-6)}
            assert then(fit, {"span": 800e-6}) == {"more": pytest.approx(4)}
            asked.append(routine.name)

    asked = []
    with chip([50e6], [0]) as station:
        session = type("Session", (), {"bench": Bench.of(station)})
        find_lifetimes(Asked(session, "q0", Options()), ["t1"])
    assert asked == ["t1"]


def test_resuming_keeps_what_followed_a_repeat_that_is_no_longer_asked_for():
    def interrupt(doing, done, total):
        if doing == "t1":
            raise KeyboardInterrupt

    true = {"q0": {"t1": 2e-5, "t2": 2e-5, "rabi_per_volt": 140e6}}
    with chip([50e6], [0], true=true, reset_time=2e-4) as lab:
        with pytest.raises(KeyboardInterrupt):
            qeed_lab.calibrate(lab, progress=interrupt)
        result = qeed_lab.calibrate(lab, resume=True)
    routines = [each.routine for each in result.run.measurements]
    assert (result.ok, routines.count("rabi"), routines.count("t1") > 0) == (True, 2, True)
    assert routines[: routines.index("t1")].count("ramsey") == 1
    assert [fit.routine for fit in result.fits].count("rabi") == 2


def test_a_labs_routine_that_states_its_sources_gets_those_that_work():
    own = replace(
        crosstalk.ROUTINE, name="leaks", sources=lambda _, k, __: ["q1", "q2"] * (k == "q0")
    )
    blind = {"readout_error_0": 0.49, "readout_error_1": 0.49}
    with chip([-50e6, 50e6, 150e6], range(3), true={"q2": blind}) as station:
        result = qeed_lab.calibrate(station, ["rabi", own])
    (leaks,) = (each for each in result.run.measurements if each.routine == "leaks")
    assert set(leaks.columns["source"][leaks.columns["kind"] == "data"]) == {"q1"}


def test_a_set_is_named_by_its_qubits_and_coloured_on_the_map():
    true = {name: {"t1": 2e-5, "t2": 2e-5} for name in ("q0", "q1")}
    with chip([-50e6, 50e6], [0, 1], true, true, parts=couplers((0, 1)), reset_time=2e-4) as lab:
        result = qeed_lab.calibrate(lab, "simultaneous_rb", sequences=4, shots=200)
    report = result.report.read_text()
    assert (result.ok, result.subjects) == (True, ("q0,q1",))
    assert "simultaneous_rb of q0,q1" in report
    for name in "q0", "q1":  # the map's scale is per gate, and a Clifford has 5/6 of one
        per_gate = result.fits[0].values[f"{name}_error_per_clifford_together"].times(6 / 5)
        assert f"error per gate beside the others {per_gate}" in report


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"believed": {"q0": {"crosstalk": {"q7": 0.02}}}}, r"chip.yaml.*\d+: q0: .*'q7'"),
        ({"parts": couplers((0, 7))}, r"chip.yaml.*\d+: c07: .*'q7'"),
        ({"crosstalk": "2%"}, r"chip.yaml.*such as \{q1: \{share: 2%"),
        ({"parts": couplers((0, 1), zz="-300 MHz")}, r"chip.yaml.*zz.*50 MHz"),
        ({"parts": couplers((0, 1)), "isolated": True}, r"chip.yaml.*`isolated`, but c01"),
    ],
)
def test_a_chip_that_cannot_be_is_refused_as_it_is_opened(changes, message):
    with pytest.raises(InputError, match=message), chip([-50e6, 50e6], [0, 1], **changes):
        pass


@pytest.mark.slow
def test_a_feedline_gives_all_its_weights_at_once_and_as_it_does_alone():
    def weights(qubit):
        return np.array(qubit.readout_weights()["values"]) @ [1, 1j]

    with qeed_lab.open_station("sim_chip") as station:
        for name in Bench.of(station).qubits:
            true, own = getattr(station.sim, name), getattr(station, name)
            own.configure(frequency=true.frequency(), readout_frequency=true.resonator_frequency())
        assert qeed_lab.calibrate(station, "time_of_flight", qubit="q2").ok
        for qubit in Bench.of(station).qubits.values():
            qubit.time_of_flight(station.q2.time_of_flight())
        one = qeed_lab.calibrate(station, "readout_weights", qubit="q2")
        alone = weights(station.q2)
        five = qeed_lab.calibrate(station, "readout_weights")
        together = weights(station.q2)
    assert (one.ok, five.ok) == (True, True)
    assert five.instrument_time < 1.2 * one.instrument_time
    assert abs(np.vdot(alone, together)) > 0.98 * np.linalg.norm(alone) * np.linalg.norm(together)
