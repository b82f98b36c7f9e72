"""A calibrated value goes, or is measured again, when a setting that it rests on changes."""

import numpy as np
import pytest
from support import edited_station

import qeed_lab
from qeed_lab import open_station
from qeed_lab.calibration import CalibrationStore, Target
from qeed_lab.calibration.store.applying import apply_changes, store_of
from qeed_lab.calibration.store.version_file import Version, write_version
from qeed_lab.instruments.station import Bench

FLIP = qeed_lab.Sequence(shots=10).gate("X180").measure()
SIGNALS = {"signal_0": [1e-3, 0.0], "signal_1": [0.0, 1e-3]}
TUNED = {"frequency": 5.1012e9, "rabi_per_volt": 364e6, "t2": 90e-6, "t2_star": 20e-6}
DRAG = 0.537


def store(station, name, errors=None, **settings):
    bench = Bench.of(station)
    return apply_changes(bench, name, settings, store_of(bench), "test", "", errors or {})


@pytest.mark.parametrize(
    "edit",
    [
        ("readout_amplitude: 20 mV", "readout_amplitude: 30 mV"),
        ("readout_frequency: 7.2 GHz", "readout_frequency: 7.201 GHz"),
        ("readout_duration: 2 us", "readout_duration: 1 us"),
        ("lo_frequency: 7.1 GHz", "lo_frequency: 7.11 GHz"),
    ],
)
def test_signals_go_when_the_tone_is_edited_in_the_file(edit, caplog):
    with open_station(edited_station("sim_lab")) as station:
        store(station, "q0", t1=50e-6, **SIGNALS)
    with open_station(edited_station("sim_lab", edit)) as station:
        assert (station.q0.signal_0(), station.q0.t1()) == (None, 50e-6)
        assert "q0.signal_0" in caplog.text
        store(station, "q0", t2=50e-6)
    with open_station("station.yaml") as station:
        assert station.q0.signal_1() is None


def test_signals_go_while_the_tone_is_another_in_python():
    with open_station("sim_lab") as station:
        store(station, "q0", **SIGNALS)
        with station.q0.readout_amplitude.set_to(0.03):
            assert np.isnan(qeed_lab.run(FLIP, station).p1["q0"]).all()
        assert np.isfinite(qeed_lab.run(FLIP, station).p1["q0"]).all()
        station.readout_lo.power(10)
        assert np.isnan(qeed_lab.run(FLIP, station).p1["q0"]).all()
        station.q0.configure(**SIGNALS)  # the user's word holds
        assert np.isfinite(qeed_lab.run(FLIP, station).p1["q0"]).all()


def test_a_sweep_of_the_tone_gives_no_p1_from_the_signals_of_one_tone(sim_lab):
    sim_lab.q0.configure(**SIGNALS)
    once, amplitudes = qeed_lab.Sequence(shots=10), [0.02, 0.03]
    inner = once.sweep(a=amplitudes).measure("q0", amplitude="$a")
    outer = once.outer_sweep("q0.readout_amplitude", amplitudes).measure()
    for sequence in inner, outer:
        assert np.isnan(qeed_lab.load_run(qeed_lab.run(sequence, sim_lab).path).p1["q0"]).all()
    assert np.isfinite(qeed_lab.run(FLIP, sim_lab).p1["q0"]).all()


def test_a_routine_drops_even_the_signals_that_the_file_states():
    stated = ("      reset_time:", "      signal_0: 1\n      signal_1: 2\n      reset_time:")
    with open_station(edited_station("sim_lab", stated)) as station:
        assert store(station, "q0", readout_amplitude=0.03)["signal_0"] == ([1, 0], None)
    with open_station("station.yaml") as station:
        assert station.q0.signal_1() is None


def test_a_mixers_corrections_are_doubted_near_their_lo_and_go_far_from_it(caplog):
    with open_station("sim_lab") as station:
        store(station, "drive", mixer_offset_i=-0.014, mixer_gain=0.93)
        station.drive.lo_frequency(5.22e9)
        qeed_lab.compile_sequence(FLIP, station)
        assert (station.q0.mixer_offset_i(), "`mixer`" in caplog.text) == (-0.014, True)
        station.drive.lo_frequency(5.2e9)
        station.q0.frequency(5.0e9)
        assert (station.q0.mixer_offset_i(), station.q0.mixer_gain()) == (-0.014, 1)
        store(station, "q0", lo_frequency=5.1e9)
        assert (station.q0.mixer_offset_i(), station.q0.mixer_gain()) == (0, 1)
    assert CalibrationStore("sim_lab").version().settings["drive"]["mixer_offset_i"] == 0


def test_a_tuned_cosine_goes_with_the_duration_and_a_designed_gate_stays():
    with open_station(edited_station("sim_transmon")) as station:
        tuned = Target.on(Bench.of(station), "q0").cosine("X90").changed(amplitude=1.01)
        store(station, "q0", gates={"X90": tuned, "X180": qeed_lab.load_pulse("R1_pi")})
    with open_station("station.yaml") as station:
        assert list(station.q0.gates()) == ["X90", "X180"]
    with open_station(edited_station("sim_transmon", ("40 ns", "24 ns"))) as station:
        assert list(station.q0.gates()) == ["X180"]


def test_a_pairs_phases_go_with_their_own_gate_and_all_with_the_line():
    pulse = qeed_lab.load_pulse("R1_pi", max_rabi=20e6, phase=0.3).changed(amplitude=1.01)
    with open_station("sim_transmon_pair") as station:
        store(station, "coupler", gates={"iSWAP": pulse})
        store(station, "coupler", phases={"iSWAP": [0, 0.1, 0.2], "sqrt_iSWAP": [0.3, 0.2, 0.1]})
    with open_station("sim_transmon_pair") as station:
        assert list(station.coupler.phases()) == ["iSWAP", "sqrt_iSWAP"]
        store(station, "coupler", gates={"iSWAP": pulse.changed(amplitude=1.02)})
        assert list(station.coupler.phases()) == ["sqrt_iSWAP"]
        station.coupler.idle_voltage(station.coupler.idle_voltage() + 1e-3)
        assert (station.coupler.phases(), station.coupler.gates()) == ({}, {})


def test_nothing_is_dropped_by_a_result_that_was_only_proposed():
    with open_station("sim_transmon") as station:
        station.q0.configure(**TUNED)
        tuned = Target.on(Bench.of(station), "q0").cosine("X90").changed(amplitude=1.01)
        store(station, "q0", gates={"X90": tuned})
        before = station.q0.settings
        qeed_lab.calibrate(station, "fine_phase", update=False, shots=100, gate="X180")
        assert station.q0.settings == before
        station.q0.gate_duration("24 ns")
        assert not station.q0.gates()


@pytest.mark.parametrize(
    ("routine", "jump"), [("fine_phase", 300e3), ("fine_phase", -1e6), ("drag", 300e3)]
)
def test_a_jump_of_the_frequency_does_not_pass_for_drag(sim_transmon, routine, jump):
    sim_transmon.q0.configure(**TUNED)
    sim_transmon.sim.q0.frequency(TUNED["frequency"] + jump)
    found = qeed_lab.calibrate(sim_transmon, routine).fits[0].values["drag"]
    assert sim_transmon.q0.drag() == pytest.approx(DRAG, abs=min(4 * found.error, 0.015))


def test_tracking_measures_again_what_is_in_doubt():
    with open_station("sim_transmon") as station:
        station.q0.configure(**TUNED, anharmonicity=-300e6)
        store(station, "q0", {"drag": 1e-4}, drag=DRAG * 300 / 260)
        station.q0.anharmonicity(-260e6)
        assert "drag" not in Target.on(Bench.of(station), "q0").errors
        assert "drag" in qeed_lab.track(station).checks[0].repaired
        assert station.q0.drag() == pytest.approx(DRAG, abs=0.015)
        assert qeed_lab.track(station).shots < 4000


def test_tracking_goes_on_if_a_doubted_value_cannot_be_measured(sim_transmon, monkeypatch, caplog):
    def refuse(*_):
        raise qeed_lab.InputError("too many volts")

    sim_transmon.q0.configure(**TUNED, anharmonicity=-300e6)
    store(sim_transmon, "q0", drag=DRAG)
    sim_transmon.q0.anharmonicity(-260e6)
    monkeypatch.setattr("qeed_lab.calibration.procedures.tracking._measure_again", refuse)
    assert qeed_lab.track(sim_transmon).report.with_name("checks.jsonl").read_text()
    assert "too many volts" in caplog.text


@pytest.mark.parametrize("has_its_run", [False, True])
def test_the_signals_of_a_released_store_go_with_the_tone(has_its_run):
    file = edited_station("sim_lab")
    run = qeed_lab.run(FLIP, file).path.parent.name if has_its_run else "gone"
    for number, more in (1, {}), (2, {"t1": 50e-6}):
        settings = SIGNALS | more
        old = Version(
            run="gone" if more else run,
            settings={"q0": settings},
            replaces={"q0": dict.fromkeys(SIGNALS)},
        )
        write_version(CalibrationStore(file).folder / f"000{number}.yaml", old)
    for millivolts in (7, 20, 7) if has_its_run else (20, 7, 20):
        edit = "readout_amplitude: 20 mV", f"readout_amplitude: {millivolts} mV"
        with open_station(edited_station("sim_lab", edit)) as station:
            assert (station.q0.signal_0() is None) == (millivolts == 7)
