"""What a person reads after a slip in a table, or after a calibration, says what happened."""

from dataclasses import replace

import pytest
from layered_chips import chain, library_set
from small_chips import LO, chip
from support import write

import qeed_lab
from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.planning import trying
from qeed_lab.calibration.procedures.robust_sets import _verdict
from qeed_lab.calibration.procedures.set_trials import Rival
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.session import Procedure, StepResult
from qeed_lab.calibration.store.applying import store_of
from qeed_lab.design.chip_request import read_qubits
from qeed_lab.fitting.results import Estimate, Fit
from qeed_lab.instruments.station import Bench
from qeed_lab.pulses import NoiseSpectrum
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.reports.changes import change_rows
from qeed_lab.reports.run_report import _gate_errors
from qeed_lab.units import ANHARMONICITY


def test_a_column_in_the_wrong_unit_is_not_said_to_have_none():
    table = write("qubits.csv", "name,anharmonicity (GHz)\nq0,-210\n")
    with pytest.raises(qeed_lab.InputError, match="its size must be between"):
        qeed_lab.design_chip(table, couplings={}, max_rabi="38 MHz")


def test_an_anharmonicity_that_may_have_lost_its_sign_is_questioned():
    with pytest.raises(qeed_lab.InputError, match=r"line 3: .*Write -210, or \+210"):
        read_qubits(write("qubits.csv", "name,anharmonicity (MHz)\nq0,-230\nq1,210\n"))
    found = read_qubits(write("qubits.csv", "name,anharmonicity (MHz)\nq0,+210\nq1,3400\n"))
    assert [ANHARMONICITY.parse(q["anharmonicity"]) for q in found.values()] == [210e6, 3.4e9]


@pytest.mark.parametrize(("port", "words"), [("", "is empty"), ("Drive A", "looks like 'drive_a'")])
def test_a_slip_in_a_port_does_not_take_a_qubit_off_its_shared_line(port, words):
    table = write("qubits.csv", f"name,port,frequency (GHz)\nq0,drive_a,16\nq1,{port},16.1\n")
    with pytest.raises(qeed_lab.InputError, match=f"line 3: .*{words}"):
        read_qubits(table)


def test_interleaved_rb_says_that_it_did_not_play_the_gate_set():
    for own in library_set(0), None:
        with chain([own], 0) as station:
            (fit,) = qeed_lab.calibrate(station, "interleaved_rb", sequences=4, points=4).fits
        assert any("without the gate set of q0" in each for each in fit.warnings) == bool(own)


def test_a_procedure_makes_one_version_and_each_remark_once(sim_ideal):
    def twice(session, qubit, options):
        for t1 in 50e-6, 60e-6:
            step = StepResult(qubit, Fit(routine="made_up"), remark="It stayed.")
            session.conclude(step, {"t1": t1}, "made_up")

    def run(session, qubit, options):
        session.step(ROUTINES["t1"], qubit, ROUTINES["t1"].options(), needed=False)
        twice(session, qubit, options)

    with pytest.MonkeyPatch.context() as patch:
        task = Procedure("made_up", RoutineOptions, run)
        patch.setattr("qeed_lab.workflows.calibrating.find_task", lambda name: task)
        result = qeed_lab.calibrate(sim_ideal, "made_up")
    assert result.notes.count("q0: It stayed.") == 1
    assert len(store_of(Bench.of(sim_ideal)).history()) == 1


def test_a_summary_drops_the_errors_of_gates_that_a_set_has_replaced():
    def step(qubit, routine, key, **changes):
        return StepResult(qubit, Fit(routine=routine, values={key: Estimate(1e-4, 1e-5)}), changes)

    steps = [step(name, "rb", "error_per_gate") for name in ("q0", "q1")]
    steps += [step("q0", "gate_set", "error_per_layer", gate_set=(None, library_set(0)))]
    rows = _gate_errors([(each, "") for each in steps])[1:]
    assert [(row[0], "all qubits driven" in row[1]) for row in rows] == [
        ("q1", False),
        ("q0", True),
    ]


def test_a_zz_in_the_wrong_unit_is_refused_before_any_search():
    table = write("couplings.csv", "first,second,zz (MHz)\nq0,q1,-1300\n")
    with pytest.raises(qeed_lab.InputError, match=r"ZZ of -1.3 GHz is more than the peak"):
        qeed_lab.design_chip({"q0": {}, "q1": {}}, couplings=table, max_rabi="38 MHz")


def test_a_changed_spectrum_is_one_row_with_units():
    old = NoiseSpectrum(static=7900, white=419, errors={"static": 530})
    new = old.changed(static=0, at_1hz=14e3)
    pair = old.model_dump(mode="json"), new.model_dump(mode="json")
    ((_, before, after),) = change_rows({"q0.noise_spectrum": pair})[1:]
    assert before == "static 7.9 kHz +- 530 Hz, white 419 Hz^2/Hz"
    assert after == "(14 kHz)^2 / f^1, white 419 Hz^2/Hz"


def test_a_retuned_gate_set_is_one_row():
    old, new = (GateSet.checked(library_set()).model_dump(mode="json") for _ in range(2))
    new["gates"]["X90"]["amplitude"], new["centre"] = 1.001, -753e3
    ((_, _, after),) = change_rows({"q0.gate_set": (old, new)})[1:]
    assert after.endswith("centre -753 kHz; X90 retuned")


def test_crosstalk_that_is_absent_has_a_small_error_on_another_lo_too():
    own = {"q1": {"lo_frequency": LO + 40e6}}
    with chip((20e6, 90e6), [0, 1], own, own, rate=5e8) as station:
        for seed in range(4):
            station.sim.seed(seed)
            (fit,) = qeed_lab.calibrate(station, "crosstalk", qubit="q0", span="3 us").fits
            share = fit.values["q1_share"]
            assert share.value < 4 * share.error < 0.08


def test_plain_gates_are_not_said_to_win_over_far_better_sets_in_use():
    plain = Rival("plain", {}, 1e-3, errors={"q0": Estimate(23e-4, 4e-4)})
    present = Rival("present", {}, 1e-3, is_designed=True, errors={"q0": Estimate(2e-4, 1e-5)})
    verdict = _verdict({"plain": plain, "present": present})
    assert verdict.kept is None
    assert verdict.text.startswith("The gate sets in use win")


def test_a_set_that_was_only_on_trial_leaves_no_note():
    trial = trying(ROUTINES["rb"], {"q0": {"gate_set": GateSet.checked(library_set(design="b"))}})
    trial = replace(trial, name="on_trial")
    with chain([library_set(k, design="a") for k in range(2)]) as station:
        result = qeed_lab.calibrate(station, trial, qubit="q0", span=9, points=4, sequences=4)
    assert "different designs" in " ".join(result.run.measurements[0].notes)
    assert "different designs" not in " ".join(result.notes)
