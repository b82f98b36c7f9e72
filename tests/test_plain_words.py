"""What a person reads after a slip in a table, or after a calibration, says what happened."""

from dataclasses import replace

import pytest
from layered_chips import chain, library_set
from small_chips import LO, chip
from support import write

import qeed_lab
from qeed_lab.calibration.planning import trying
from qeed_lab.calibration.procedures.robust_sets import _verdict
from qeed_lab.calibration.procedures.set_trials import Rival
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.fitting.results import Estimate
from qeed_lab.pulses import NoiseSpectrum
from qeed_lab.pulses.gate_sets import GateSet
from qeed_lab.reports.changes import change_rows


def test_a_column_in_the_wrong_unit_is_not_said_to_have_none():
    table = write("qubits.csv", "name,anharmonicity (GHz)\nq0,-210\n")
    with pytest.raises(qeed_lab.InputError, match="its size must be between"):
        qeed_lab.design_chip(table, couplings={}, max_rabi="38 MHz")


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
