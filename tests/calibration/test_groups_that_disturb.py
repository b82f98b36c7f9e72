"""Qubits that would spoil each other's results, whatever the station says of them."""

import pytest
from small_chips import chip, part

import qeed_lab
from qeed_lab.calibration import CalibrationStore, session


def coupling(zz):
    return {"qubits": ["q0", "q1"], "kind": "fixed", "zz": zz}


def coupled(zz, **more):
    wired = {
        "bench": {"couplers": {"c": coupling(zz)}},
        "parts": {"c": part("Coupler", **coupling(zz))},
    }
    return chip([-50e6, 50e6], [0, 1], **wired | more)


def test_a_coupling_that_the_station_does_not_name_moves_no_frequency():
    with coupled(-300e3, parts={}) as station:
        for fit in qeed_lab.calibrate(station, "ramsey").fits:
            assert abs(fit.values["frequency_offset"].value) < 5e3


def test_crosstalk_that_the_station_does_not_name_moves_no_gain():
    leaks = {"q0": {"crosstalk": {"q1": 0.04}}, "q1": {"crosstalk": {"q0": 0.04}}}
    with chip([50e6, 50.3e6], [0, 1], true=leaks) as station:
        assert qeed_lab.calibrate(station, "rabi").ok
        assert station.q0.rabi_per_volt() == pytest.approx(100e6, rel=0.005)


def test_zz_is_not_taken_for_an_error_of_the_readout():
    with coupled(-1.2e6) as station:
        for fit in qeed_lab.calibrate(station, "readout").fits:
            assert fit.values["error_1"].value < 0.003


def test_the_gates_of_a_qubit_that_failed_are_no_measure_for_its_neighbour():
    blind = {"frequency": 5.056e9, "readout_error_0": 0.49, "readout_error_1": 0.49}
    with coupled(-800e3, true={"q1": blind}, gate_duration=60e-9) as station:
        result = qeed_lab.calibrate(station, ["rabi", "stark_phases"])
        assert (list(result.failed), station.q0.stark_shifts()) == (["q1"], {})


def test_crosstalk_goes_when_the_line_that_it_comes_from_is_wired_anew():
    leak = {"q0": {"crosstalk": {"q1": 0.04}}}
    with chip([-50e6, 50e6], [0, 1], true=leak) as station:
        qeed_lab.calibrate(station, "crosstalk", qubit="q0")
        assert station.q0.crosstalk()["q1"]["share"] == pytest.approx(0.04, rel=0.05)
        station.q1.invert_q(True)
        assert station.q0.crosstalk() == {}


def test_resuming_stores_a_repeated_step_and_leaves_the_earlier_version_alone(monkeypatch):
    def interrupted(bench, qubit, settings, store, cause, *more):
        causes.append(cause)
        if cause == "ramsey" and causes.count(cause) == 2:
            wanted.update(settings)
            raise KeyboardInterrupt
        return real(bench, qubit, settings, store, cause, *more)

    real, causes, wanted = session.apply_changes, [], {}
    with chip([50e6], [0], true={"q0": {"t1": 2e-5, "t2": 2e-5}}, reset_time=2e-4) as lab:
        with monkeypatch.context() as patch:
            patch.setattr(session, "apply_changes", interrupted)
            with pytest.raises(KeyboardInterrupt):
                qeed_lab.calibrate(lab)
        (first,) = CalibrationStore("chip.yaml").history()
        assert qeed_lab.calibrate(lab, resume=True).ok
    same, second = CalibrationStore("chip.yaml").history()
    assert same == first
    assert second.steps[0].cause == "ramsey"
    assert set(second.steps[0].settings) <= {f"q0.{key}" for key in wanted}


def test_resuming_measures_the_line_of_a_qubit_that_has_been_mended():
    blind = {"readout_error_0": 0.49, "readout_error_1": 0.49}
    true = {"q0": {"crosstalk": {"q1": 0.04, "q2": 0.02}}, "q2": blind}
    with chip([-50e6, 50e6, 150e6], range(3), true=true) as station:
        assert list(qeed_lab.calibrate(station, ["rabi", "crosstalk"]).failed) == ["q2"]
        assert list(station.q0.crosstalk()) == ["q1"]
        station.sim.q2.readout_error_0(0)
        station.sim.q2.readout_error_1(0)
        assert qeed_lab.calibrate(station, ["rabi", "crosstalk"], resume=True).ok
        assert station.q0.crosstalk()["q2"]["share"] == pytest.approx(0.02, rel=0.1)


def test_a_second_line_near_the_edge_of_the_band_is_found():
    true = {"q0": {"anharmonicity": -255e6}}
    with chip([-198e6], [0], true=true, anharmonicity=-250e6, gate_duration=60e-9) as station:
        assert qeed_lab.calibrate(station, "anharmonicity").ok
        assert station.q0.anharmonicity() == pytest.approx(-255e6, abs=1e6)
