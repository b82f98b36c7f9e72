"""Measuring a calibrated chip again: what stays, what is one version, and how it is shown."""

import pytest
from small_chips import LO, chip, part

import qeed_lab
from qeed_lab.cli import main
from qeed_lab.reports.changes import change_rows
from qeed_lab.units import show_with_error


def leaky_pair(phase="70 deg", **more):
    true = {"q0": {"crosstalk": {"q1": {"share": "4%", "phase": phase}}}}
    return chip((20e6, 120e6), [0, 1], true=true, rate=5e8, **more)


@pytest.mark.parametrize("rough", [{"span": "200 ns"}, {"shots": 30}])
def test_a_rough_crosstalk_neither_replaces_nor_erases_a_fine_one(rough):
    with leaky_pair() as station:
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0", shots=1000).ok
        fine = station.q0.crosstalk()
        assert fine["q1"]["share"] == pytest.approx(0.04, abs=0.002)
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0", **rough).ok
        assert station.q0.crosstalk() == fine


@pytest.mark.parametrize(("share", "phase"), [(0.06, "70 deg"), (0.04, "-60 deg")])
def test_a_fine_crosstalk_that_the_data_contradict_is_replaced(share, phase):
    with leaky_pair() as station:
        errors = {"share_error": "0.001%", "phase_error": "0.1 deg"}
        station.q0.crosstalk({"q1": {"share": share, "phase": phase, **errors}})
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0").ok
        found = station.q0.settings.crosstalk["q1"]
        assert abs(found.factor - 0.04 * (0.342 + 0.94j)) < 0.01


def test_a_fine_stark_shift_stays_until_it_is_in_doubt():
    with chip((20e6, 50e6), [0, 0], rate=5e8) as station:
        assert qeed_lab.calibrate(station, "stark_phases", qubit="q0", shots=3000).ok
        fine = station.q0.stark_shifts()
        assert qeed_lab.calibrate(station, "stark_phases", qubit="q0", shots=100).ok
        assert station.q0.stark_shifts() == fine
        station.q1.frequency(LO + 50.25e6)
        assert qeed_lab.calibrate(station, "stark_phases", qubit="q0", shots=100).ok
        assert station.q0.stark_shifts()["q1"]["error"] > 2 * fine["q1"]["error"]


def test_a_named_routine_is_one_version_for_all_qubits():
    assert qeed_lab.calibrate("sim_transmon_pair", ["rabi", "t1"], shots=200).ok
    store = qeed_lab.calibration.CalibrationStore("sim_transmon_pair")
    assert [each.cause for each in store.history()] == ["rabi", "t1"]
    assert store.diff().keys() == {"q0.t1", "q1.t1"}
    store.rollback()
    assert not store.diff(1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate t1 --qubit q0 --qubit q1", "--qubit takes one qubit"),
        ("calibrate t1 --qubit q0,q1", "--qubit takes one qubit"),
        ("track --qubit q0 --qubit q1", "--qubit takes one qubit"),
        ("calibrate zz --qubit coupler", "coupler is a coupling. Name q0 or q1"),
        ("diff yesterday", "no version's number and no date"),
    ],
)
def test_a_slip_on_the_command_line_is_explained(words, message, capsys):
    assert main([*words.split(), "--station", "sim_transmon_pair"]) == 2
    assert message in capsys.readouterr().err


def test_a_crosstalk_entry_is_one_row_with_its_errors():
    old = {"share": 0.04, "phase": None, "share_error": None, "phase_error": None}
    new = {"share": 0.040471, "phase": 1.2718, "share_error": 0.00054723, "phase_error": 0.07704}
    shift = {"q1": {"shift": 16712.3, "error": 81.2}}
    changes = {"q0.crosstalk": ({"q1": old}, {"q1": new}), "q0.stark_shifts": ({}, shift)}
    assert change_rows(changes)[1:] == [
        ["q0.crosstalk.q1", "4 %", "4.047 % +- 0.055 % at 72.87 deg +- 4.4 deg"],
        ["q0.stark_shifts.q1", "not set", "16.712 kHz +- 81 Hz"],
    ]
    assert show_with_error(-2.1, 3.0, "rad") == "-120 deg +- 170 deg"


def test_the_line_of_a_qubit_without_couplings_is_measured_on_the_coupled_ones():
    true = {"q0": {"crosstalk": {"q2": {"share": "6%"}}}}
    parts = {"c": part("Coupler", qubits=["q0", "q1"], kind="fixed")}
    with chip((20e6, 120e6, 70e6), range(3), true=true, rate=5e8, parts=parts) as station:
        assert qeed_lab.calibrate(station, "crosstalk", qubit="q0").ok
        assert station.q0.crosstalk()["q2"]["share"] == pytest.approx(0.06, abs=0.004)
